"""Tests of simulated annealing on the pattern of set-ups."""

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.mip.solver_types import SolveParameters
from lotwise_smoothing.patterns.annealer import PatternAnnealer
from lotwise_smoothing.patterns.groups import build_setup_groups, find_suitable_routes
from lotwise_smoothing.patterns.layout import PatternLayout
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, load_example
from tests.support.problems import parametrize_seeds

pytestmark = pytest.mark.slow

UNMODELLED_FEATURES = ("ceilings", "storage", "shelf_life", "batches", "penalties", "unmet_cost")
"""Features that the network does not model, and that only the evaluator checks."""


def build_pattern_annealer(problem, plan, route_mask=None, seed=0):
    plan = Plan.from_route_quantities(
        problem, plan.quantities, plan.carried_routes, Evaluation(problem, plan).positions
    )
    return PatternAnnealer(
        PatternLayout(problem, plan, find_suitable_routes(problem) if route_mask is None else route_mask), seed
    )


def anneal_and_evaluate_plan(plant, quantities, work_budget=3_000_000):
    problem = plant.problem
    annealer = build_pattern_annealer(problem, Plan.from_route_quantities(problem, np.array(quantities, float)))
    for uphill_fraction in (0.1, 0.03, 0.001):
        annealer.anneal(work_budget, uphill_fraction)
    evaluation = Evaluation(problem, annealer.get_best_plan())
    assert evaluation.valid
    assert evaluation.complete
    return evaluation


def test_single_item_gets_wagner_whitin_plan():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    assert anneal_and_evaluate_plan(plant, [[90, 120, 80, 70]]).plan.orders.tolist() == [[210, 0, 150, 0]]


def test_shared_family_setup_is_removed_for_all_items():
    plant = build_plant(
        items="item,holding_cost\nA,1\nB,1\nC,1",
        demand="item,1,2\nA,10,10\nB,10,10\nC,10,10",
        resources="resource,capacity,carry_over\nM,100,no",
        routings="item,resource,hours_per_unit,setup_cost,setup_group\nA,M,1,50,F\nB,M,1,50,F\nC,M,1,50,F",
    )
    assert anneal_and_evaluate_plan(plant, np.full((3, 2), 10)).cost == pytest.approx(50 + 30)


@pytest.mark.parametrize(("max_overtime", "expected_cost"), [(0, 10 * 3), (4, 6 * 3 + 4 * 2), ("", 10 * 2)])
def test_overtime_is_used_up_to_limit_when_cheaper_than_holding(max_overtime, expected_cost):
    plant = build_plant(
        items="item,holding_cost\nA,3",
        demand="item,1,2\nA,0,30",
        resources=f"resource,capacity,max_overtime,overtime_cost\nM,20,{max_overtime},2",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    assert anneal_and_evaluate_plan(plant, [[15, 15]]).cost == pytest.approx(expected_cost)


def test_setup_is_carried_over_when_cheaper():
    plant = build_plant(
        items="item,holding_cost\nA,100\nB,100",
        demand="item,1,2,3\nA,5,5,0\nB,0,5,5",
        resources="resource,capacity,carry_over\nM,100,yes",
        routings="item,resource,hours_per_unit,setup_cost\nA,M,1,7\nB,M,1,11",
    )
    evaluation = anneal_and_evaluate_plan(plant, [[5, 5, 0], [0, 5, 5]])
    assert evaluation.cost == pytest.approx(7 + 11)
    assert evaluation.plan.carried[0, 1:].tolist() == [0, 1]


def test_component_stock_is_used_before_production():
    plant = build_plant(
        items="item,opening_stock,holding_cost,setup_cost\nA,0,5,0\nPART,25,1,10",
        bom="parent,component,quantity\nA,PART,2",
        demand="item,1,2\nA,10,10",
    )
    assert anneal_and_evaluate_plan(plant, [[10, 10], [20, 20]]).plan.orders.round(9).tolist() == [[10, 10], [0, 15]]


@pytest.mark.parametrize(
    ("shortage_cost_cells", "expected_orders"),
    [("1,", [0, 20]), ("9,", [10, 10]), (",1", [0, 0]), (",9", [10, 10]), ("1,,2", [12, 10])],
    ids=["cheap backlog", "expensive backlog", "cheap lost sales", "expensive lost sales", "safety stock"],
)
def test_demand_is_backlogged_or_lost_when_cheaper_than_setup(shortage_cost_cells, expected_orders):
    plant = build_plant(
        items=f"item,holding_cost,backlog_cost,unmet_cost,safety_stock\nA,2,{shortage_cost_cells}",
        demand="item,1,2\nA,10,10",
        resources="resource,capacity\nM,30",
        routings="item,resource,hours_per_unit,setup_cost\nA,M,1,15",
    )
    assert anneal_and_evaluate_plan(plant, [[12, 10]]).plan.orders.round(9).tolist() == [expected_orders]


def test_fixed_routes_keep_their_orders():
    plant = load_example("flashlight")
    initial_plan, route_mask = lotwise.plan(plant, effort=1).plan, np.arange(len(plant.problem.routes)) % 2 == 0
    annealer = build_pattern_annealer(plant.problem, initial_plan, route_mask)
    assert annealer.anneal(5_000_000, 0.01)
    np.testing.assert_array_equal(
        annealer.get_best_plan().quantities[~route_mask], initial_plan.quantities[~route_mask]
    )
    assert Evaluation(plant.problem, annealer.get_best_plan()).complete


@pytest.mark.parametrize("example_name", ["flashlight", "dixon-silver-setup-times"])
def test_best_pattern_quantities_match_solver_optimum(example_name):
    plant = load_example(example_name)
    annealer = build_pattern_annealer(plant.problem, lotwise.plan(plant, effort=1).plan)
    annealer.anneal(20_000_000, 0.01)
    best_plan = annealer.get_best_plan()
    resized_plan = Improver(plant.problem).optimise_quantities(best_plan, SolveParameters()).plan or best_plan
    assert Evaluation(plant.problem, best_plan).cost == pytest.approx(
        Evaluation(plant.problem, resized_plan).cost, rel=1e-6
    )


@parametrize_seeds(12)
def test_plans_are_valid_and_complete_on_random_factories(seed):
    excluded_features = (
        *UNMODELLED_FEATURES,
        "rush",
        "exclusive",
        "max_items",
        "min_utilization",
        "changeovers",
        "hour_limits",
    )
    for factory_seed in range(seed, 10**6, 1000):
        problem = generate_factory(
            factory_seed, item_count=4, period_count=5, excluded_features=excluded_features
        ).problem
        if find_suitable_routes(problem).any():
            initial_evaluation = solve_full_model(problem, SolveParameters(gap=0.3, node_limit=20)).evaluation
            annealer = build_pattern_annealer(problem, initial_evaluation.plan, seed=seed)
            if initial_evaluation.complete and annealer.anneal(0, 0.0):
                break
    for uphill_fraction in (0.2, 0.01):
        assert annealer.anneal(1_000_000, uphill_fraction)
        evaluation = Evaluation(problem, annealer.get_best_plan())
        assert evaluation.valid
        assert evaluation.complete


def test_fixed_routes_are_not_competitors():
    problem = load_example("line-30").problem
    groups = build_setup_groups(problem, np.arange(30) < 3, resource_indices=np.array([0]))
    assert sorted(map(len, groups.competitor_indices)) == [0] * 27 + [2] * 3
