"""Tests of the Next Best Path heuristic."""

import pytest

import lotwise
from tests.support.plants import build_plant, load_example


def plan_two_items(resource_columns, item_rows=("A,1,", "B,2,"), **extra_tables):
    """Return the orders for two items that each need 10 hours in period 2, on a 12-hour machine.

    With the default `item_rows`, A has the lower holding cost.
    """
    plant = build_plant(
        items="\n".join(["item,holding_cost,max_stock", *item_rows]),
        demand="item,1,2\nA,0,10\nB,0,10",
        resources=[{"resource": "M", "capacity": 12} | resource_columns],
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
        **extra_tables,
    )
    return lotwise.plan(plant, method="next-best-path", effort=1).plan.orders.tolist()


def test_item_with_largest_saving_is_moved_from_overloaded_period():
    assert plan_two_items({"overtime_cost": 5}) == [[10, 0], [0, 10]]


def test_overtime_is_kept_when_cheaper_than_any_move():
    assert plan_two_items({"overtime_cost": 1}) == [[0, 10], [0, 10]]


def test_move_saving_includes_idle_cost():
    assert plan_two_items({"overtime_cost": 1, "idle_cost": 1}) == [[10, 0], [0, 10]]


def test_hours_above_overtime_limit_are_moved_regardless_of_cost():
    assert plan_two_items({"overtime_cost": 0.1, "max_overtime": 2}) == [[10, 0], [0, 10]]


def test_paths_respect_max_stock():
    assert plan_two_items({"overtime_cost": 5}, item_rows=("A,1,4", "B,2,")) == [[0, 10], [10, 0]]


def test_rising_exchange_rate_advances_full_lots():
    plant = build_plant(
        periods="period,exchange_rate\n1,1\n2,1.5",
        items="item,imported_cost,holding_rate,lot_multiple\nA,10,0.1,4",
        demand="item,1,2\nA,3,6",
    )
    assert lotwise.plan(plant, method="next-best-path", effort=1).plan.orders.tolist() == [[12, 0]]


def test_smoothing_reduces_overtime_and_cost_on_thesis_size_plant():
    mrp_result, smoothed_result = (
        lotwise.plan(load_example("pharma-70"), method=method, effort=1) for method in ("mrp", "next-best-path")
    )
    assert smoothed_result.complete
    assert smoothed_result.cost < mrp_result.cost
    assert smoothed_result.evaluation.overtime.sum() < mrp_result.evaluation.overtime.sum()


def test_tighter_covers_give_complete_plan_without_overtime():
    assert lotwise.plan(load_example("dixon-silver-base"), method="next-best-path", effort=1).complete


def test_multi_level_plant_is_rejected():
    with pytest.raises(lotwise.NotApplicableError, match="a bill of materials"):
        lotwise.plan(load_example("flashlight"), method="next-best-path", effort=1)
