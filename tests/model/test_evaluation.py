"""Tests of each rule in docs/reference/model.md, on plants small enough to verify by hand."""

from dataclasses import astuple

import numpy as np
import pytest

from lotwise_io.reading import read_plan
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rules import Rule
from lotwise_model.plan import Plan
from tests.support.plants import EXAMPLES, build_plant, load_example

NO_DEMAND = "item,1,2,3\nA,0,0,0"
SHARED_MACHINE_TABLES = {
    "items": "item\nA\nB",
    "routings": "item,resource,hours_per_unit,setup_hours,setup_cost\nA,M,1,2,10\nB,M,1,3,100",
}


def evaluate_orders(*orders, carried_points=None, demand=NO_DEMAND, **tables):
    plant = build_plant(demand=demand, **tables)
    plan = Plan.of(plant, np.array(orders, float))
    return Evaluation(
        plant, plan if carried_points is None else Plan(plant.problem, plan.quantities, np.array([carried_points]))
    )


def list_breaches(evaluation):
    return [(breach.rule, breach.subject, breach.period) for breach in evaluation.breaches]


def test_arrival_applies_lead_time_and_yield():
    assert evaluate_orders([100, 0, 0], items="item,lead_time,yield\nA,1,0.9").stock[0].tolist() == [0, 90, 90]


def test_lot_size_and_late_arrival_are_breaches():
    evaluation = evaluate_orders([10, 25, 30], items="item,lot_multiple,min_lot,lead_time\nA,10,20,1")
    assert list_breaches(evaluation) == [
        (Rule.LOT_SIZE, "A", "1"),
        (Rule.LOT_SIZE, "A", "2"),
        (Rule.IN_HORIZON, "A", "3"),
    ]


def test_firm_order_is_mandatory_and_exempt_from_lot_rules():
    tables = {"items": "item,lot_multiple\nA,10", "firm_orders": "item,period,quantity\nA,1,7\nA,2,0"}
    assert evaluate_orders([7, 0, 0], **tables).valid
    assert list_breaches(evaluate_orders([7, 10, 0], **tables)) == [(Rule.FIRM_ORDER, "A", "2")]


def test_setup_cost_is_charged_per_max_lot_run():
    assert evaluate_orders([100, 101, 0], items="item,max_lot,setup_cost\nA,50,10").costs.setup == 50


def test_load_above_max_overtime_is_breach():
    resources = "resource,capacity,max_overtime,overtime_cost,idle_cost\nM,10,5,7,1"
    evaluation = evaluate_orders([13, 14, 0], [0, 0, 0], resources=resources, **SHARED_MACHINE_TABLES)
    assert list_breaches(evaluation) == [(Rule.CAPACITY, "M", "2")]
    assert (evaluation.costs.overtime, evaluation.costs.idle) == (7 * (5 + 6), 10)


def test_firm_order_overload_is_shortfall_not_breach():
    tables = {"resources": "resource,capacity\nM,10", "firm_orders": "item,period,quantity\nA,1,12"}
    evaluation = evaluate_orders([12, 0, 0], [0, 0, 0], **tables, **SHARED_MACHINE_TABLES)
    assert evaluation.valid
    assert astuple(evaluation.shortfall) == (0, 0, 4)


def test_exclusive_resource_allows_one_item_per_period():
    resources = "resource,capacity,exclusive\nM,99,yes"
    evaluation = evaluate_orders([1, 1, 0], [0, 1, 1], resources=resources, **SHARED_MACHINE_TABLES)
    assert list_breaches(evaluation) == [(Rule.EXCLUSIVE, "M", "2")]


@pytest.mark.parametrize(
    ("orders_a", "orders_b", "carried_points", "expected_hours"),
    [
        pytest.param([1, 1, 0], [0, 0, 0], [-1, 0, -1], [3, 1, 0], id="from the period before"),
        pytest.param([1, 0, 1], [0, 0, 0], [-1, 0, 0], [3, 0, 1], id="through an idle period"),
        pytest.param([0, 1, 0], [0, 0, 0], [-1, 0, -1], [2, 1, 0], id="set up as the period before closes"),
        pytest.param([1, 1, 1], [0, 1, 0], [-1, 0, 0], [3, 7, 1], id="set up again after another item"),
    ],
)
def test_load_accounts_for_carried_setups(orders_a, orders_b, carried_points, expected_hours):
    resources = "resource,capacity,carry_over\nM,99,yes"
    assert (
        evaluate_orders(orders_a, orders_b, carried_points=carried_points, resources=resources, **SHARED_MACHINE_TABLES)
        .load[0]
        .tolist()
        == expected_hours
    )


def test_missing_component_is_breach():
    evaluation = evaluate_orders([5, 0, 0], [0, 10, 0], items="item\nA\nB", bom="parent,component,quantity\nA,B,2")
    assert list_breaches(evaluation) == [(Rule.COMPONENTS, "B", "1")]


def test_stock_is_reserved_for_later_rush_demand():
    demand = "item,period,quantity,rush\nA,1,10,\nA,2,8,yes\nA,3,0,"
    evaluation = evaluate_orders([10, 0, 8], items="item,backlog_cost\nA,3", demand=demand)
    assert (evaluation.stock[0].tolist(), evaluation.backlog[0].tolist()) == ([8, 0, 0], [8, 8, 0])
    assert evaluation.complete
    assert evaluation.costs.backlog == 3 * 16


def test_final_backlog_is_shortfall():
    evaluation = evaluate_orders([0, 0, 4], items="item,backlog_cost\nA,3", demand="item,1,2,3\nA,10,0,0")
    assert astuple(evaluation.shortfall) == (0, 6, 0)


def test_stock_outside_floor_and_ceiling_is_policy_shortfall():
    items = "item,safety_stock,closing_stock,max_stock,surplus_cost\nA,5,8,20,2"
    evaluation = evaluate_orders([3, 7, 13], items=items)
    assert astuple(evaluation.shortfall) == (0, 0, 2 + 3)
    assert evaluation.costs.surplus == 2 * 15


def test_cover_limit_equals_demand_of_following_weeks():
    plant = build_plant(items="item,max_cover_weeks\nA,1.5", demand="item,1,2,3\nA,10,20,60")
    ceiling = plant.problem.points.ceiling[0]
    # Demand after the horizon is the mean, 30 per week.
    assert ceiling == pytest.approx([20 + 30, 60 + 15, 45])


@pytest.mark.parametrize(
    ("example_name", "expected_cost"),
    [
        ("dixon-silver-base", 96_495.90),
        ("dixon-silver-setup-times", 97_612.33),
        ("dixon-silver-max-lot", 118_758.19),
    ],
)
def test_parveen_plans_match_published_costs(example_name, expected_cost):
    plant = load_example(example_name)
    assert Evaluation(plant, read_plan(EXAMPLES / example_name / "published", plant)).cost == pytest.approx(
        expected_cost, abs=0.01
    )
