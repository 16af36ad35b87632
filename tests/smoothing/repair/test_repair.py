"""Tests of the repair heuristics."""

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.repair import fit_to_capacity, repair_plan
from lotwise_smoothing.repair.forward_pass import postpone_orders
from tests.support.plants import build_plant, generate_plant

ONE_MACHINE_TABLES = {
    "items": "item\nA",
    "demand": "item,1,2,3\nA,0,100,0",
    "resources": "resource,capacity\nM,60",
    "routings": "item,resource,hours_per_unit\nA,M,1",
}


@pytest.mark.parametrize("repair_function", [repair_plan, fit_to_capacity])
@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow
def test_repair_makes_random_plan_valid(repair_function, seed):
    plant, rng = generate_plant(seed, item_count=6, period_count=6, resource_count=3), np.random.default_rng(seed)
    orders = rng.uniform(-20, 80, plant.shape) * (rng.random(plant.shape) < 0.6)
    carried_routes = rng.integers(-1, len(plant.items), plant.capacity.shape)
    assert Evaluation(plant, repair_function(plant.problem, Plan(plant.problem, orders, carried_routes))).breaches == ()


@pytest.mark.parametrize("repair_function", [repair_plan, fit_to_capacity])
def test_repair_returns_valid_plan_unchanged(repair_function):
    plant = build_plant(**ONE_MACHINE_TABLES)
    plan = Plan.of(plant, np.array([[50.0, 50.0, 0.0]]))
    assert repair_function(plant.problem, plan) is plan


@pytest.mark.parametrize(
    ("repair_function", "expected_orders"), [(repair_plan, [0, 60, 40]), (fit_to_capacity, [40, 60, 0])]
)
def test_repair_moves_overload_without_dropping_quantity(repair_function, expected_orders):
    plant = build_plant(**ONE_MACHINE_TABLES)
    assert repair_function(plant.problem, Plan.of(plant, np.array([[0.0, 100.0, 0.0]]))).orders[0] == pytest.approx(
        expected_orders
    )


def test_fit_to_capacity_advances_components_with_parent():
    plant = build_plant(**ONE_MACHINE_TABLES | {"items": "item\nA\nB", "bom": "parent,component,quantity\nA,B,2"})
    repaired_plan = fit_to_capacity(plant.problem, Plan.of(plant, np.array([[0.0, 100.0, 0.0], [0.0, 200.0, 0.0]])))
    np.testing.assert_allclose(repaired_plan.orders, [[40, 60, 0], [80, 120, 0]])


def test_tiny_component_shortage_removes_full_parent_lot():
    plant = build_plant(
        items="item,lot_multiple,opening_stock\nA,15000,0\nB,,59999.999998",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1\nA,60000",
    )
    plan = Plan.of(plant, np.array([[60000.0], [0.0]]))
    assert postpone_orders(plant.problem, plan, should_enforce_capacity=False).orders.tolist() == [[45000], [0]]
