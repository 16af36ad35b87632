"""Validation of the search parameters, and their effect on a search."""

import math

import pytest

from lotwise_model.results.options import Options
from lotwise_model.results.solve_request import SolveCallbacks, SolveRequest
from lotwise_smoothing.lagrangian.parameters import BoundParameters, SubgradientRound
from lotwise_smoothing.search.optimise import optimise_plan
from lotwise_smoothing.search.parameters import ChangeCostParameters, SearchParameters, TieBreakParameters
from tests.support.plants import load_example


@pytest.mark.parametrize(
    ("parameter_class", "field_name", "value"),
    [
        (TieBreakParameters, "max_iterations", -1),
        (TieBreakParameters, "earliness_cost", math.nan),
        (TieBreakParameters, "moves_per_iteration", 0),
        (TieBreakParameters, "replan_probability", 1.5),
        (TieBreakParameters, "sweep_range", (10, 1)),
        (SearchParameters, "repair_penalty", 0),
        (BoundParameters, "mean_smoothing", 0),
    ],
)
def test_out_of_range_value_raises_value_error(parameter_class, field_name, value):
    with pytest.raises(ValueError, match=f"{parameter_class.__name__}.{field_name} must be"):
        parameter_class(**{field_name: value})


def test_optimise_plan_applies_custom_parameters():
    plant, options = load_example("flashlight"), Options(effort=2)
    initial_solution = optimise_plan(SolveRequest(plant, options), SolveCallbacks())
    replan_request = SolveRequest(plant, options, previous_plan=initial_solution.plan)
    parameters = SearchParameters(
        change_cost=ChangeCostParameters(cost_scale_fraction=0, order_cost_fraction=0),
        bound=BoundParameters(rounds=(SubgradientRound(1, 0.1, 0.1),)),
    )
    baseline_solution, tuned_solution = (
        optimise_plan(replan_request, SolveCallbacks()),
        optimise_plan(replan_request, SolveCallbacks(), parameters),
    )
    assert tuned_solution.change_cost == 0 < baseline_solution.change_cost
    assert tuned_solution.lower_bound < baseline_solution.lower_bound
