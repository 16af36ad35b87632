"""A harness that runs single moves in the interpreter, because Python cannot call a compiled helper."""

import sys

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.annealing import anneal
from lotwise_smoothing.annealing.annealer import Annealer
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.annealing.state import MOVE, PLAN
from lotwise_smoothing.search.change_costs import build_reference_plan
from lotwise_smoothing.search.parameters import ChangeCostParameters
from tests.support.plants import build_plant


def _to_recarrays(arrays):
    """Convert structured arrays to recarrays, whose fields can be read as attributes, as they are in Numba."""
    if isinstance(arrays, tuple):
        return type(arrays)(*map(_to_recarrays, arrays))
    return arrays.view(np.recarray) if isinstance(arrays, np.ndarray) and arrays.dtype.names else arrays


class MoveHarness:
    def __init__(self, monkeypatch, quantities, positions=None, previous_quantities=None, **tables):
        self.problem = problem = build_plant(**tables).problem
        self._monkeypatch, self._scales = monkeypatch, Scales.from_problem(problem)
        self._plan = Plan.from_route_quantities(
            problem, np.array(quantities, float), None, positions and np.array(positions)
        )
        previous_plan = previous_quantities and Plan.from_route_quantities(
            problem, np.array(previous_quantities, float)
        )
        self._reference_plan = previous_plan and build_reference_plan(
            problem, self._scales, previous_plan, 1.0, ChangeCostParameters()
        )

    def apply_move(self, move, seed=0):
        """Return the plan after `move`. Without a reference plan, also check the move's cost against the evaluator."""
        annealer = Annealer(self.problem, self._scales, self._reference_plan, seed)
        annealer.load_plan(self._plan)
        with self._monkeypatch.context() as scoped_monkeypatch, np.errstate(over="ignore", invalid="ignore"):
            self._patch_compiled_helpers(scoped_monkeypatch, annealer.state.factory is not None)
            move(_to_recarrays(annealer.state))
        plan, cost_totals = annealer.get_current_plan(), annealer.state.totals["cost"]
        if not self._reference_plan:
            assert cost_totals[PLAN] + cost_totals[MOVE] == pytest.approx(Evaluation(self.problem, plan).cost)
        return plan

    def compute_quantities(self, move, seed=0):
        """Return the order quantities after `move`, as rounded nested lists."""
        return np.round(self.apply_move(move, seed).quantities, 6).tolist()

    def sample_quantities(self, move, seed_count=40):
        """Return the order quantities after `move` for each of `seed_count` seeds."""
        return [self.compute_quantities(move, seed) for seed in range(seed_count)]

    @staticmethod
    def _patch_compiled_helpers(monkeypatch, has_factory_state):
        """Replace each compiled helper of the annealing package with its Python function or its default result."""
        modules = (module for name, module in sys.modules.items() if name.startswith(anneal.__package__))
        for module in modules:
            for name, value in list(vars(module).items()):
                if hasattr(value, "otherwise") and not has_factory_state:
                    monkeypatch.setattr(module, name, lambda *_, default=value.otherwise: default)
                elif hasattr(value, "py_func"):
                    monkeypatch.setattr(module, name, value.py_func)


@pytest.fixture
def harness_factory(monkeypatch):
    return lambda *plan_arguments, **tables: MoveHarness(monkeypatch, *plan_arguments, **tables)
