"""Netting cases that MRP systems commonly get wrong. Each plant has four periods, with demand in the first."""

import pytest

import lotwise
from tests.support.plants import build_plant

pytestmark = pytest.mark.parametrize("method", ["auto", "mrp"])


def plan_first_period_orders(method, items, demand, bom=()):
    """Plan a plant and return an approximate matcher for its first-period order quantities, by item id."""
    plant = build_plant(
        periods="period\n1\n2\n3\n4",
        items=[{"item": item_id, "unit_cost": 10, "holding_cost": 1} | columns for item_id, columns in items.items()],
        demand=[{"item": item_id, "period": 1, "quantity": quantity} for item_id, quantity in demand],
        bom=[{"parent": parent, "component": component, "quantity": quantity} for parent, component, quantity in bom],
    )
    result = lotwise.plan(plant, method=method, effort=1)
    assert result.complete
    assert not result.plan.orders[:, 1:].any()
    return pytest.approx(dict(zip(plant.items.ids, result.plan.orders[:, 0], strict=True)))


def test_stock_reduces_requirements_on_all_lower_levels(method):
    items = {"A": {}, "B": {"opening_stock": 20}, "C": {"opening_stock": 20}}
    orders = plan_first_period_orders(method, items, [("A", 100)], [("A", "B", 1), ("B", "C", 1)])
    assert orders == {"A": 100, "B": 80, "C": 60}


def test_shared_component_stock_is_not_double_counted(method):
    items = {"A": {}, "B": {}, "PART": {"opening_stock": 12}}
    orders = plan_first_period_orders(method, items, [("A", 1), ("B", 1)], [("A", "PART", 12), ("B", "PART", 1)])
    assert orders == {"A": 1, "B": 1, "PART": 1}


def test_demand_rows_are_summed_before_min_lot(method):
    assert plan_first_period_orders(method, {"A": {"min_lot": 100}}, [("A", 20)] * 3) == {"A": 100}


def test_component_on_two_levels_is_netted_once(method):
    items = {"PART": {"opening_stock": 15}, "A": {}, "B": {}}
    orders = plan_first_period_orders(method, items, [("A", 10)], [("A", "PART", 1), ("A", "B", 1), ("B", "PART", 1)])
    assert orders == {"A": 10, "B": 10, "PART": 5}


def test_safety_stock_is_replenished_without_demand(method):
    assert plan_first_period_orders(method, {"A": {"opening_stock": 4, "safety_stock": 10}}, [("A", 0)]) == {"A": 6}


def test_rounding_error_does_not_add_lot(method):
    assert plan_first_period_orders(method, {"A": {"lot_multiple": 362.15}}, [("A", 362.15)]) == {"A": 362.15}
    assert plan_first_period_orders(method, {"A": {"lot_multiple": 0.3}}, [("A", 0.1)] * 3) == {"A": 0.3}
