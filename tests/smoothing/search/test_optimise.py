"""Tests of the `auto` method: quality, determinism, stopping and replanning."""

import threading
from concurrent.futures import Future
from dataclasses import astuple, replace
from unittest.mock import Mock

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation import evaluator
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import SolveCallbacks, SolveRequest
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.common.proof import Goal, Proof
from lotwise_smoothing.mip import highs
from lotwise_smoothing.search import optimise
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.stop_criterion import StopCriterion
from lotwise_smoothing.search.tie_break import break_ties
from lotwise_smoothing.smooth import smooth_capacity
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, generate_plant, load_example

pytestmark = pytest.mark.slow


def plan_and_evaluate_plant(plant, previous_plan=None, **options):
    return Evaluation(plant, smooth_capacity(SolveRequest(plant, Options(**options), previous_plan=previous_plan)).plan)


@pytest.mark.parametrize("seed", range(100, 130))
@pytest.mark.parametrize("generate_plant", [generate_plant, generate_factory])
def test_auto_matches_mip_rank(generate_plant, seed):
    plant = generate_plant(seed)
    solution = smooth_capacity(SolveRequest(plant, Options(effort=20, gap=1e-6)))
    actual_evaluation, expected_evaluation = (
        Evaluation(plant, solution.plan),
        plan_and_evaluate_plant(plant, method=Method.MIP, gap=0, seconds=200),
    )
    assert actual_evaluation.valid
    assert actual_evaluation.objective_values == pytest.approx(expected_evaluation.objective_values, rel=1e-4, abs=1e-3)
    assert not (expected_evaluation.complete and solution.is_infeasible)
    assert not expected_evaluation.complete or solution.lower_bound <= expected_evaluation.cost * (1 + 1e-6) + 1e-6


@pytest.mark.parametrize(
    ("example_name", "expected_shortfall"), [("wheels-rush", (1420, 0, 0)), ("wheels-overloaded", (16_236, 1764, 0))]
)
def test_overloaded_plant_gets_minimum_shortfall_and_causes(example_name, expected_shortfall):
    solution = smooth_capacity(SolveRequest(load_example(example_name), Options(effort=40)))
    assert astuple(Evaluation(load_example(example_name), solution.plan).shortfall) == pytest.approx(
        expected_shortfall, abs=0.01
    )
    assert solution.is_infeasible
    assert solution.causes


def test_plan_is_deterministic_for_seed_and_effort():
    first_plan, repeated_plan, other_seed_plan = (
        plan_and_evaluate_plant(load_example("assembly-40"), effort=4, seed=seed).plan for seed in (7, 7, 8)
    )
    np.testing.assert_array_equal(first_plan.orders, repeated_plan.orders)
    assert (first_plan.orders != other_seed_plan.orders).any()


@pytest.fixture
def mip_calls(monkeypatch):
    """The solve parameters of each solver call whose programme has integer variables."""
    recorded_parameters, original_solve = [], highs.solve_program

    def record_and_solve_program(program, parameters, *arguments):
        if program.is_integer.any():
            recorded_parameters.append(parameters)
        return original_solve(program, parameters, *arguments)

    monkeypatch.setattr(highs, "solve_program", record_and_solve_program)
    return recorded_parameters


@pytest.mark.parametrize("example_name", ["pharma-70", "line-30"])
def test_solver_is_skipped_when_effort_is_below_root_cost(example_name, mip_calls):
    assert plan_and_evaluate_plant(load_example(example_name), effort=30).complete
    assert not mip_calls


def test_solver_calls_under_effort_are_node_limited_and_deterministic(mip_calls):
    first_plan, repeated_plan = (
        plan_and_evaluate_plant(load_example("dixon-silver-base"), effort=35).plan for _ in range(2)
    )
    assert mip_calls
    assert all(
        parameters.node_limit and highs.NO_SUB_MIPS.items() <= parameters.options.items() for parameters in mip_calls
    )
    np.testing.assert_array_equal(first_plan.orders, repeated_plan.orders)


def test_more_effort_never_gives_worse_plan():
    ranks = [
        plan_and_evaluate_plant(load_example("flashlight"), effort=effort).objective_values for effort in (1, 3, 9)
    ]
    assert ranks == sorted(ranks, reverse=True)
    assert ranks[-1] < ranks[0]


def test_progress_is_monotonic_in_completeness_cost_and_bound():
    progress_reports = []
    smooth_capacity(
        SolveRequest(load_example("assembly-40"), Options(effort=10)), SolveCallbacks(progress_reports.append)
    )
    complete_reports = progress_reports[
        next(index for index, progress in enumerate(progress_reports) if progress.complete) :
    ]
    assert all(progress.complete for progress in complete_reports)
    assert [progress.cost for progress in complete_reports] == sorted(
        (progress.cost for progress in complete_reports), reverse=True
    )
    assert [progress.lower_bound or 0 for progress in progress_reports] == sorted(
        progress.lower_bound or 0 for progress in progress_reports
    )


def test_stop_event_returns_incumbent():
    plant, stop_event, progress_reports = load_example("pharma-70"), threading.Event(), []

    def stop_search_when_complete(progress):
        progress_reports.append(progress)
        if progress.complete:
            stop_event.set()

    solution = smooth_capacity(
        SolveRequest(plant, Options(seconds=3600)), SolveCallbacks(stop_search_when_complete, stop_event)
    )
    assert Evaluation(plant, solution.plan).cost == pytest.approx(progress_reports[-1].cost)
    assert Evaluation(plant, solution.plan).complete


def test_plan_is_valid_with_near_zero_time_limit():
    assert plan_and_evaluate_plant(load_example("assembly-40"), seconds=1e-6).valid


def test_search_ends_when_optimality_is_proven():
    solution = smooth_capacity(SolveRequest(load_example("tablets"), Options(seconds=3600)))
    assert solution.lower_bound == pytest.approx(11_205_932_126.84)
    assert Evaluation(load_example("tablets"), solution.plan).cost == pytest.approx(11_205_932_126.84, rel=1e-4)


@pytest.mark.parametrize("thread_count", [1, 8])
def test_plan_is_valid_for_any_thread_count(thread_count):
    assert plan_and_evaluate_plant(load_example("foods-8"), seconds=0.5, threads=thread_count).valid


def test_feasible_draft_is_returned_with_near_zero_time_limit():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    assert lotwise.plan(plant, seconds=1e-6).cost == 1380


def test_parent_lot_size_accounts_for_setups_of_many_components():
    component_ids = [f"P{index}" for index in range(300)]
    plant = build_plant(
        items=[
            {"item": "TOP", "setup_cost": 20, "holding_cost": 5},
            *({"item": component_id, "setup_cost": 10, "holding_cost": 0.1} for component_id in component_ids),
        ],
        bom=[{"parent": "TOP", "component": component_id, "quantity": 1} for component_id in component_ids],
        demand=[{"item": "TOP", "period": week, "quantity": 10} for week in range(1, 9)],
    )
    assert lotwise.plan(plant, effort=4).plan.orders[0].tolist() == [80, 0, 0, 0, 0, 0, 0, 0]


def test_stalled_search_continues_until_shortfall_is_proven_minimal():
    search = Search(SolveRequest(load_example("wheels-overloaded")), thread_count=1)
    stop_criterion, shortfall = StopCriterion(search, should_break_ties=False), search.best_candidate.shortfall
    search.relaxed_plan, search.threads[0].annealer.state.control["work"] = search.best_candidate.plan, 10**6
    assert not stop_criterion.should_stop()
    search.threads[0].other_work_seconds = 100.0
    assert not stop_criterion.should_stop()
    proof = Proof()
    for goal, amount in zip(Goal, shortfall, strict=False):
        proof.add_bound(goal, shortfall[:goal], amount)
    search.add_proof(proof)
    assert stop_criterion.should_stop()


def test_invalid_incumbent_is_repaired_and_recorded_as_failure(monkeypatch, solver_failures):
    def corrupt_incumbent(search, *_):
        orders = search.best_candidate.plan.quantities * 1000
        search.incumbent.best_candidate = Candidate(
            Plan.from_route_quantities(search.problem, orders), (0.0, 0.0, 0.0), 0.0
        )

    monkeypatch.setattr(optimise, "_supervise_search", corrupt_incumbent)
    assert plan_and_evaluate_plant(load_example("flashlight"), seconds=1e-6).valid
    assert [failure.kind for failure in solver_failures] == ["wrong_solution"]
    solver_failures.clear()


def test_thread_error_after_search_ends_is_recorded(solver_failures):
    pending_future = Future()
    assert optimise._wait_for_threads([pending_future], timeout=0) == [False]
    pending_future.set_exception(ZeroDivisionError())
    assert "ZeroDivisionError" in solver_failures.pop().detail


def scale_demand(plant, cell_selector, factor):
    demand = plant.demand.ordinary.copy()
    demand[cell_selector] *= factor
    return replace(plant, demand=replace(plant.demand, ordinary=demand))


def test_replan_keeps_ninety_percent_of_orders_after_small_demand_change():
    plant = load_example("sauces")
    previous_plan = plan_and_evaluate_plant(plant, effort=40).plan
    replan_evaluation = plan_and_evaluate_plant(
        scale_demand(plant, ([0, 3, 5], [8, 12, 20]), 1.2),
        previous_plan,
        effort=8,
        change_cost=plant.settings.change_cost,
    )
    assert replan_evaluation.complete
    assert mark_changed_orders(
        replan_evaluation.plan.quantities, previous_plan.quantities
    ).sum() <= 0.1 * np.count_nonzero(previous_plan.quantities)


def test_replan_keeps_sequences_when_input_is_unchanged():
    plant = load_example("foods-8")
    initial_evaluation = plan_and_evaluate_plant(plant, effort=10)
    replan_evaluation = plan_and_evaluate_plant(plant, initial_evaluation.plan, effort=4, seed=1)
    np.testing.assert_array_equal(replan_evaluation.positions, initial_evaluation.positions)


@pytest.mark.parametrize("unmet_cost", ["", 90])
def test_replan_covers_new_demand_with_near_zero_time_limit(unmet_cost):
    items = f"item,setup_cost,holding_cost,unmet_cost\nA,500,2,{unmet_cost}"
    plant = build_plant(items=items, demand="item,1,2,3,4\nA,90,120,80,70")
    replan_evaluation = plan_and_evaluate_plant(plant, Plan.of(plant, np.array([[210.0, 0, 80, 0]])), seconds=1e-6)
    assert replan_evaluation.sales.tolist() == [[90, 120, 80, 70]]


def test_replan_of_one_item_changes_few_orders_of_other_items():
    plant = load_example("pharma-70")
    previous_plan = plan_and_evaluate_plant(plant, effort=20).plan
    replan_evaluation = plan_and_evaluate_plant(scale_demand(plant, 5, 1.2), previous_plan, effort=4)
    other_item_changes = np.delete(mark_changed_orders(replan_evaluation.plan.orders, previous_plan.orders), 5, axis=0)
    assert replan_evaluation.complete
    assert other_item_changes.sum() <= 0.1 * np.count_nonzero(previous_plan.orders)
    assert replan_evaluation.cost <= 1.002 * plan_and_evaluate_plant(scale_demand(plant, 5, 1.2), effort=20).cost


def test_plan_from_tie_breaking_is_evaluated_once(monkeypatch):
    plant = load_example("wheels")
    compute_stock_flow = Mock(wraps=evaluator.compute_stock_flow)

    def record_break_ties(*arguments):
        monkeypatch.setattr(evaluator, "compute_stock_flow", compute_stock_flow)
        return break_ties(*arguments)

    monkeypatch.setattr("lotwise_smoothing.search.optimise.break_ties", record_break_ties)
    assert lotwise.plan(plant, effort=1).complete
    assert compute_stock_flow.call_count == 1
