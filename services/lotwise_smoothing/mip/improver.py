"""Fix-and-optimise: solve part of a plan exactly while the rest is fixed."""

import threading
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip.formulation_pair import FormulationPair
from lotwise_smoothing.mip.lexicographic_search import LexicographicSearch, Neighbourhood
from lotwise_smoothing.mip.solver_types import SolveParameters, TimeBudget
from lotwise_smoothing.mip.tightening import choose_lookahead

# Feasibility jump spends many milliseconds looking for a first solution, which the start plan already provides.
_WARM_START_OPTIONS = {"mip_heuristic_run_feasibility_jump": False}


class ImprovementResult(NamedTuple):
    plan: Plan | None  # A valid plan that is better than the start plan, or None if none was found.
    is_optimal: bool  # The neighbourhood has no better plan, apart from the rounding to single units.


class Improver:
    """Improves valid plans, complete or not.

    Args:
        problem: The problem of the plans.
        previous_quantities: The order quantities of the previous plan, `[route, period]`.
        change_cost: The cost of each order that differs from `previous_quantities`.
        lookahead: The number of periods that the `tightening` rows span. By default it depends on the plant's size.
    """

    def __init__(
        self,
        problem: Problem,
        previous_quantities: FloatArray | None = None,
        change_cost: float = 0.0,
        lookahead: int | None = None,
    ) -> None:
        self._formulations = FormulationPair(
            problem, choose_lookahead(problem) if lookahead is None else lookahead, previous_quantities, change_cost
        )

    def optimise_quantities(
        self,
        plan: Plan,
        parameters: SolveParameters,
        stop_event: threading.Event | None = None,
        resize_mask: BoolArray | None = None,
    ) -> ImprovementResult:
        """Optimise the order quantities while the set-ups and sequences of `plan` stay fixed.

        The programme is linear unless there are lot multiples.

        Args:
            plan: A valid plan.
            parameters: The solver limits for the entire search.
            stop_event: An event that ends the search early.
            resize_mask: A `[route, period]` mask of the quantities that may change. By default all may change.

        Returns:
            The improved plan, if any, and whether optimality is proven.
        """
        empty_mask = np.zeros(plan.quantities.shape, np.bool_)
        return self.optimise_neighbourhood(
            plan, empty_mask, parameters, stop_event, ~empty_mask if resize_mask is None else resize_mask
        )

    def optimise_neighbourhood(
        self,
        plan: Plan,
        free_mask: BoolArray,
        parameters: SolveParameters,
        stop_event: threading.Event | None = None,
        resize_mask: BoolArray | None = None,
    ) -> ImprovementResult:
        """Find the best plan that differs from `plan` only in the selected orders.

        Args:
            plan: A valid plan.
            free_mask: A `[route, period]` mask of the orders that may change in any way, including their sequence
                position. A sequence without a free order is unchanged.
            parameters: The solver limits for the entire search.
            stop_event: An event that ends the search early.
            resize_mask: A `[route, period]` mask of further orders whose quantity may change.

        Returns:
            The improved plan, if any, and whether optimality is proven.
        """
        start_evaluation, budget = (
            Evaluation(self._formulations.problem, plan),
            TimeBudget(parameters.add_default_options(_WARM_START_OPTIONS), stop_event),
        )
        self._formulations = formulations = self._formulations.widen_order_limits(start_evaluation)
        search = LexicographicSearch(
            formulations,
            start_evaluation,
            budget,
            Neighbourhood(free_mask, free_mask if resize_mask is None else resize_mask),
        )
        search.minimise_goals(*Goal)
        return ImprovementResult(
            None if search.incumbent is start_evaluation else search.incumbent.plan, search.is_optimal
        )
