"""Tests that the derived safety stock penalty never displaces a sale and otherwise maintains the stock."""

import random

import numpy as np
import pytest

import lotwise
from lotwise_mrp.shortfall.hard_shortages import remove_shortage_prices
from lotwise_planner.frozen_periods import apply_frozen_periods
from tests.support import command
from tests.support.plants import build_plant, load_example, write_tables

SHARED_LINE_TABLES = {
    "items": "item,safety_stock,unmet_cost\nA,100,\nB,,50",
    "demand": "item,1\nB,100",
    "resources": "resource,capacity\nLINE,100",
    "routings": "item,resource,hours_per_unit\nA,LINE,1\nB,LINE,1",
}


@pytest.mark.parametrize("method", ["auto", "mip", "lp"])
def test_sale_has_priority_over_other_item_safety_stock(method):
    result = lotwise.plan(build_plant(**SHARED_LINE_TABLES), method=method, effort=1)
    assert result.plan.orders.tolist() == [[0], [100]]


def test_hard_safety_stock_has_priority_over_sale():
    result = lotwise.plan(build_plant(**SHARED_LINE_TABLES, settings="key,value\nhard_safety_stock,yes"), effort=1)
    assert result.plan.orders.tolist() == [[100], [0]]


def test_explicit_penalty_is_preserved():
    items = "item,safety_stock,safety_stock_penalty,unmet_cost\nA,100,60,\nB,,,50"
    assert lotwise.plan(build_plant(**SHARED_LINE_TABLES | {"items": items}), effort=1).plan.orders.tolist() == [
        [100],
        [0],
    ]


def test_safety_stock_gap_is_shortfall_without_shortage_prices():
    plant = build_plant(**SHARED_LINE_TABLES | {"items": "item,safety_stock\nA,100\nB,"})
    assert lotwise.plan(plant, effort=1).evaluation.shortfall.policy == 100


def test_check_command_shows_derived_safety_stock_price(tmp_path):
    plant_directory = write_tables(tmp_path, **SHARED_LINE_TABLES)
    (price_record,) = command.run_cli("check", plant_directory, "--json").json["derived_safety_stock_prices"]
    assert (price_record["item"], price_record["safety_stock_penalty"]) == ("A", pytest.approx(0.8 * 50 / 2))
    assert command.run_cli("check", plant_directory).stdout.splitlines()[-1].split() == ["A", "20.00", "20.00"]


@pytest.mark.parametrize("method", ["next-best-path", "dixon-silver", "iterated-lp"])
def test_classic_methods_accept_derived_price(method):
    tables = SHARED_LINE_TABLES | {
        "items": "item,safety_stock,backlog_cost\nA,10,\nB,,5",
        "demand": "item,1,2\nB,50,50",
    }
    assert lotwise.plan(build_plant(**tables), method=method, seconds=200).evaluation.stock[0].tolist() == [10, 10]


def test_late_component_is_expedited_for_its_parents_safety_stock():
    plant = build_plant(
        items="item,safety_stock,lead_time,backlog_cost\nA,10,0,5\nPART,,3,",
        bom="parent,component,quantity\nA,PART,1",
        demand="item,1,2,3\nA,0,0,1",
        receipts="item,period,quantity,order\nPART,3,11,PO-1",
    )
    actions = lotwise.plan(plant, effort=1).actions
    assert [(action.order, action.to_period) for action in actions if action.kind == "expedite"] == [("PO-1", "1")]


@pytest.mark.parametrize(
    ("routing", "exclusive_cell"), [("A,LINE,0,10", "no"), ("A,LINE,0,60", "no"), ("A,LINE,0.001,0", "yes")]
)
def test_sale_has_priority_when_safety_stock_needs_setup_or_exclusive_resource(routing, exclusive_cell):
    plant = build_plant(
        items="item,safety_stock,unmet_cost,unit_cost\nA,1000,,10\nB,,50,10",
        demand="item,1,2,3,4\nB,100,0,0,0",
        resources=f"resource,capacity,exclusive\nLINE,100,{exclusive_cell}",
        routings=f"item,resource,hours_per_unit,setup_hours\n{routing}\nB,LINE,1,0",
    )
    assert lotwise.plan(plant, effort=1).plan.orders.tolist() == [[0, 1000, 0, 0], [100, 0, 0, 0]]


@pytest.mark.parametrize(("part_stock", "demand", "expected_stock"), [(0, [101, 0], 100), (500, [100, 100], 0)])
def test_expensive_input_neither_prevents_safety_stock_nor_displaces_sale(part_stock, demand, expected_stock):
    items = f"item,safety_stock,unmet_cost,unit_cost,opening_stock\nA,100,,,\nB,,50,10,\nR,,,500,{part_stock}"
    tables = {"items": items, "bom": "parent,component,quantity\nA,R,1"}
    tables["demand"] = f"item,1,2\nB,{demand[0]},{demand[1]}"
    assert lotwise.plan(build_plant(**SHARED_LINE_TABLES | tables), effort=1).evaluation.stock[0, -1] == expected_stock


def test_safety_stock_without_demand_is_produced_despite_setup_cost():
    items = "item,safety_stock,backlog_cost,unit_cost,setup_cost\nA,100,,10,200\nB,,0.5,10,"
    plant = build_plant(**SHARED_LINE_TABLES | {"items": items, "demand": "item,1,2,3,4\nB,110,0,0,0"})
    assert lotwise.plan(plant, effort=1).evaluation.stock[0, -1] == 100


def generate_tables(seed, bottleneck=None):
    """Return tables in which products on two BOM levels share two resources and a component at very different rates.

    `bottleneck` names the resource or component whose supply is limited.
    """
    rng, periods = random.Random(seed), range(1, 7)
    products = [f"P{index}" for index in range(4)]
    items = [
        {"item": name, "unit_cost": rng.uniform(1, 8), "holding_cost": rng.uniform(0.01, 0.3)}
        | {"safety_stock": rng.choice([0, 40, 300])}
        for name in (*products, "SUB", "PART")
    ]
    for row in items[:3]:
        row |= rng.choice([{"backlog_cost": rng.uniform(1, 9)}, {"unmet_cost": rng.uniform(200, 400)}])
    items[-1] |= {"lead_time": 2, "opening_stock": 600 if bottleneck == "PART" else 100_000, "source": "buy"}
    bom = [{"parent": name, "component": rng.choice(["SUB", "PART"])} for name in products]
    bom.append({"parent": "SUB", "component": "PART"})
    return {
        "items": items,
        "bom": [line | {"quantity": rng.choice([0.1, 1, 3])} for line in bom],
        "demand": [
            {"item": name, "period": period, "quantity": rng.randint(20, 120)}
            for name in products[:3]
            for period in periods
        ],
        "resources": [
            {"resource": name, "capacity": 350 if name == bottleneck else 100_000} for name in ("CREW", "MACHINE")
        ],
        "routings": [
            {"item": name, "resource": resource, "hours_per_unit": rng.choice([0.02, 0.5, 2])}
            for name in (*products, "SUB")
            for resource in ("CREW", "MACHINE")
        ],
    }


def measure_missed_sales(tables):
    """Return the shortfall, the lost sales by item, and the cost of lateness."""
    evaluation = lotwise.plan(build_plant(**tables), method="lp", seconds=200).evaluation
    return evaluation.shortfall.short, evaluation.lost_sales.sum(axis=1), evaluation.costs.backlog


@pytest.mark.parametrize("bottleneck", ["MACHINE", "PART"])
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.slow
def test_safety_stock_does_not_increase_missed_sales(seed, bottleneck):
    """The tolerance is 1%, because safety stock also changes the trade-off between early production and backlog."""
    tables = generate_tables(seed, bottleneck)
    baseline_tables = tables | {"items": [row | {"safety_stock": 0} for row in tables["items"]]}
    for actual, expected in zip(measure_missed_sales(tables), measure_missed_sales(baseline_tables), strict=True):
        assert np.all(actual <= 1.01 * expected + 1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_safety_stock_is_kept_to_the_last_period_where_capacity_allows(seed):
    evaluation = lotwise.plan(build_plant(**generate_tables(seed)), method="lp", seconds=200).evaluation
    assert evaluation.problem.points.has_derived_price.any()
    assert not evaluation.floor_gap.any()


def test_removing_sale_prices_preserves_safety_stock_price():
    plant = build_plant(**SHARED_LINE_TABLES)
    assert remove_shortage_prices(plant, ["unmet_cost"]).problem.points.below_floor_cost[0] == pytest.approx(20)
    assert remove_shortage_prices(plant, ["safety_stock_penalty"]).problem.points.below_floor_cost[0] == np.inf


def test_freezing_a_period_changes_no_price():
    plant = load_example("sauces")
    frozen_plant = apply_frozen_periods(plant, lotwise.plan(plant, effort=1).plan)
    assert frozen_plant.problem.frozen_periods
    assert np.array_equal(frozen_plant.problem.points.floor_gap_cost, plant.problem.points.floor_gap_cost)
