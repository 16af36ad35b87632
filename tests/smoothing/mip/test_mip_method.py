import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.arrays import NO_INDEX
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import SolveCallbacks, SolveRequest
from lotwise_model.tables import Demand
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.full_model import compute_relaxation_bound
from lotwise_smoothing.mip.method import solve_mip
from lotwise_smoothing.mip.parameters import MipParameters, MipTieBreakParameters
from lotwise_smoothing.mip.solver_types import SolveParameters
from lotwise_smoothing.repair import repair_plan
from tests.support.plants import build_plant, generate_plant, generate_plant_tables, load_example

pytestmark = pytest.mark.slow

LOT_SIZE, MAX_LOTS = 15, 3


def solve_and_evaluate_plant(plant, previous_plan=None, callbacks=None, **options):
    options = Options(Method.MIP, **{"seconds": 200, "gap": 0.0, **options})
    solution = solve_mip(SolveRequest(plant, options, previous_plan=previous_plan), callbacks or SolveCallbacks())
    return solution, Evaluation(plant, solution.plan)


def triple_demand(plant):
    return replace(plant, demand=Demand(3 * plant.demand.ordinary, 3 * plant.demand.rush))


def test_single_item_plan_matches_wagner_whitin():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    solution, evaluation = solve_and_evaluate_plant(plant)
    assert solution.plan.orders.tolist() == [[210, 0, 150, 0]]
    assert evaluation.cost == 1380
    assert solution.lower_bound == pytest.approx(1380)


@pytest.mark.parametrize(
    ("example_name", "expected_cost"),
    [("wheels", 42_209_889.5144), ("wheels-full-disc-line", 43_951_886.1572), ("tablets", 11_205_932_126.84)],
)
def test_optimum_is_proven_on_example_plants(example_name, expected_cost):
    solution, evaluation = solve_and_evaluate_plant(load_example(example_name))
    assert evaluation.valid
    assert evaluation.complete
    assert (evaluation.cost, solution.lower_bound) == pytest.approx((expected_cost, expected_cost), rel=1e-9)


@pytest.mark.parametrize(
    ("example_name", "expected_shortfall"), [("wheels-rush", (1420, 0, 0)), ("wheels-overloaded", (16_236, 1764, 0))]
)
def test_shortfalls_are_minimised_in_order_of_severity(example_name, expected_shortfall):
    solution, evaluation = solve_and_evaluate_plant(load_example(example_name))
    assert evaluation.valid
    assert evaluation.objective_values[:3] == pytest.approx(expected_shortfall, rel=1e-9)
    assert solution.is_infeasible


@pytest.mark.parametrize("seed", range(16))
def test_plan_is_valid_and_cost_equals_lower_bound(seed):
    plant = generate_plant(seed, item_count=3, period_count=4)
    plant = triple_demand(plant) if seed % 2 else plant
    solution, evaluation = solve_and_evaluate_plant(plant)
    assert evaluation.valid
    assert solution.is_infeasible != evaluation.complete
    if evaluation.complete:
        assert solution.lower_bound == pytest.approx(evaluation.cost, rel=1e-6)
        assert compute_relaxation_bound(plant.problem, SolveParameters()) <= evaluation.cost * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_encoded_plan_is_feasible_and_matches_evaluator(seed):
    plant, rng = generate_plant(seed), np.random.default_rng(seed)
    random_plan = Plan.of(plant, rng.integers(0, 40, plant.shape) * rng.integers(0, 2, plant.shape) * 1.0)
    random_plan.carried_routes[:, 1:] = rng.integers(
        NO_INDEX, len(plant.items), random_plan.carried_routes[:, 1:].shape
    )
    evaluation = Evaluation(plant, repair_plan(plant.problem, random_plan))
    model = Formulation(plant.problem, is_elastic=True, min_order_limits=np.full(plant.shape, 1000.0))
    values = model.encode_plan(evaluation.plan)
    assert model.program.compute_max_violation(values) < 1e-6
    assert (*model.sum_shortfalls(values), model.program.compute_objective(values)) == pytest.approx(
        evaluation.objective_values, abs=1e-6
    )


def enumerate_plans(plant):
    free_cells = np.nonzero(plant.problem.routes.can_order)
    carry_candidates = [
        plant.routings.item[plant.routings.resource == 0].tolist() * bool(plant.resources.carry_over[0])
    ]
    for lot_counts in itertools.product(range(MAX_LOTS + 1), repeat=len(free_cells[0])):
        orders = plant.problem.routes.firm_quantity.copy()
        orders[free_cells] = LOT_SIZE * np.array(lot_counts)
        for carried_items in itertools.product([NO_INDEX, *carry_candidates[0]], repeat=plant.shape[1] - 1):
            plan = Plan.of(plant, orders)
            plan.carried_routes[0, 1:] = carried_items
            yield plan


def build_plant_with_lot_multiples(seed, period_count):
    tables = generate_plant_tables(seed, item_count=2, period_count=period_count, resource_count=1)
    return build_plant(**tables | {"items": [item_row | {"lot_multiple": LOT_SIZE} for item_row in tables["items"]]})


@pytest.mark.parametrize("seed", range(14))
def test_plan_is_no_worse_than_brute_force(seed):
    plant = build_plant_with_lot_multiples(seed, period_count=2)
    evaluations = (Evaluation(plant, plan) for plan in enumerate_plans(plant))
    best_objective_values = min(
        tuple(np.round(evaluation.objective_values, 6)) for evaluation in evaluations if evaluation.valid
    )
    _, evaluation = solve_and_evaluate_plant(plant)
    assert evaluation.valid
    if evaluation.plan.orders[plant.problem.routes.can_order].max(initial=0) <= LOT_SIZE * MAX_LOTS:
        assert evaluation.objective_values == pytest.approx(best_objective_values, abs=1e-5)
    else:
        assert tuple(np.round(evaluation.objective_values, 6)) <= best_objective_values


def test_order_is_kept_when_saving_is_below_change_cost():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    previous_plan = Plan.of(plant, np.array([[360.0, 0, 0, 0]]))  # One order costs 1,480, the optimum 1,380.
    high_cost_solution, _ = solve_and_evaluate_plant(plant, previous_plan, change_cost=51.0)
    low_cost_solution, _ = solve_and_evaluate_plant(plant, previous_plan, change_cost=49.0)
    assert [
        mark_changed_orders(solution.plan.orders, previous_plan.orders).sum()
        for solution in (high_cost_solution, low_cost_solution)
    ] == [0, 2]
    assert high_cost_solution.lower_bound <= 1380 + 1e-6


def test_plan_is_deterministic_at_fixed_effort():
    plant = generate_plant(3, item_count=4, period_count=5)
    first_solution, second_solution = (solve_and_evaluate_plant(plant, seconds=None, effort=1)[0] for _ in range(2))
    np.testing.assert_array_equal(first_solution.plan.orders, second_solution.plan.orders)


def test_stop_event_keeps_best_plan_and_bound():
    stop_event, updates = threading.Event(), []

    def record_progress_and_stop(progress):
        if progress.complete and progress.lower_bound:
            updates.append(progress)
            stop_event.set()

    solution, evaluation = solve_and_evaluate_plant(
        load_example("flashlight"), callbacks=SolveCallbacks(record_progress_and_stop, stop_event)
    )
    assert evaluation.valid
    assert evaluation.complete
    assert updates[0].lower_bound <= solution.lower_bound < 8014.75 <= evaluation.cost <= updates[0].cost


def test_plan_is_valid_with_negligible_time_limit():
    solution, evaluation = solve_and_evaluate_plant(load_example("assembly-40"), seconds=0.001)
    assert evaluation.valid
    assert not solution.is_infeasible


@pytest.mark.parametrize("seed", range(3))
def test_optimum_is_proven_with_single_unit_lots(seed):
    tables = generate_plant_tables(seed, item_count=3, period_count=3)
    solution, evaluation = solve_and_evaluate_plant(
        build_plant(**tables | {"items": [row | {"lot_multiple": 1} for row in tables["items"]]})
    )
    assert evaluation.valid
    assert solution.bound_at_shortfall == pytest.approx(evaluation.cost, rel=1e-6)


def test_solve_mip_passes_tuning_to_solver(monkeypatch):
    original_solve, recorded_limits = highs.solve_program, set()

    def record_limits(program, parameters, *args, **kwargs):
        recorded_limits.add((parameters.node_limit, parameters.grace_seconds))
        return original_solve(program, parameters, *args, **kwargs)

    monkeypatch.setattr(highs, "solve_program", record_limits)
    tuning = MipParameters(nodes_per_effort=7, grace_seconds=0.5, tie_break=MipTieBreakParameters(max_nodes=3))
    solve_mip(
        SolveRequest(load_example("jam-two-lines"), Options(method=Method.MIP, effort=2)), SolveCallbacks(), tuning
    )
    assert {(14, 0.5), (3, 0.5)} <= recorded_limits
