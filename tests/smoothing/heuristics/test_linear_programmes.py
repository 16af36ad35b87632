"""Tests of the `lp` and `iterated-lp` methods."""

import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.options import Options
from lotwise_model.results.solve_request import NotApplicableError, SolveCallbacks, SolveRequest
from lotwise_smoothing.heuristics.iterated_lp import solve_iterated_lp
from lotwise_smoothing.heuristics.lp import solve_lp
from tests.support.plants import build_plant, load_example


def solve_and_evaluate_plant(solve_function, plant, callbacks=None):
    solution = solve_function(SolveRequest(plant, Options(seconds=200)), callbacks or SolveCallbacks())
    return solution, Evaluation(plant, solution.plan)


def test_lp_matches_utilisation_published_by_inal():
    plant = load_example("wheels")
    solution, evaluation = solve_and_evaluate_plant(solve_lp, plant)
    utilisation = dict(
        zip(plant.resources.ids, 100 * evaluation.load.sum(axis=1) / plant.capacity.sum(axis=1), strict=True)
    )
    expected_utilisation = {
        "RING": 12.04,
        "TRUCK": 24.625,
        "ASSY2": 24.625,
        "DISC": 76.89,
        "ASSY1": 23.68,
        "TRACTOR": 66.97,
        "ASSY3": 66.97,
    }
    assert utilisation == pytest.approx(expected_utilisation, abs=0.006)
    assert (evaluation.cost, solution.lower_bound) == pytest.approx((42_209_889.5144,) * 2, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "example_name", "feature"),
    [
        ("lp", "flashlight", "set-ups"),
        ("lp", "wheels-one-part-a-day", "exclusive"),
        ("iterated-lp", "tablets", "lot_multiple"),
    ],
)
def test_error_names_nonlinear_feature(method, example_name, feature):
    with pytest.raises(NotApplicableError, match=feature):
        lotwise.plan(load_example(example_name), method=method, effort=1)


@pytest.mark.parametrize(("carry_over", "expected_orders"), [("no", [4, 8]), ("yes", [2, 10])])
def test_setup_hours_reduce_capacity_unless_carried_over(carry_over, expected_orders):
    plant = build_plant(
        items="item,holding_cost\nA,1",
        demand="item,1,2\nA,2,10",
        resources=f"resource,capacity,carry_over\nM,10,{carry_over}",
        routings="item,resource,hours_per_unit,setup_hours\nA,M,1,2",
    )
    solution, evaluation = solve_and_evaluate_plant(solve_iterated_lp, plant)
    assert solution.plan.orders[0] == pytest.approx(expected_orders)
    assert evaluation.valid


def test_iterated_lp_converges_to_complete_plan_on_flashlight():
    progress_reports = []
    solution, evaluation = solve_and_evaluate_plant(
        solve_iterated_lp, load_example("flashlight"), SolveCallbacks(progress_reports.append)
    )
    assert evaluation.valid
    assert evaluation.complete
    assert 1 < len(progress_reports) < 30
    assert solution.lower_bound <= 8014.75
