"""Tests of the behaviour that all methods share, through the full pipeline."""

import threading
from contextlib import suppress

import numpy as np
import pytest

import lotwise
from lotwise._api.local import PORTS
from lotwise_model.results.options import Method, Options
from lotwise_model.results.solve_request import SolveCallbacks
from lotwise_planner.pipeline import make_plan
from tests.support.plants import build_plant, generate_plant

pytestmark = pytest.mark.slow

SMOOTHING_METHODS = [method for method in Method if method is not Method.MRP]
parametrize_all_methods = pytest.mark.parametrize("method", Method)
parametrize_smoothing_methods = pytest.mark.parametrize("method", SMOOTHING_METHODS)


def build_simple_plant(demand="A,10,10,10\nB,5,0,5", capacity=100, item_a_columns=None, **extra_tables):
    """Build a plant that every method supports: one level, one machine and no set-ups."""
    return build_plant(
        items=[
            {"item": "A", "unit_cost": 3, "holding_cost": 1} | (item_a_columns or {}),
            {"item": "B", "unit_cost": 3, "holding_cost": 2},
        ],
        resources=f"resource,capacity\nM,{capacity}",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
        demand=f"item,1,2,3\n{demand}",
        **extra_tables,
    )


def run_method(plant, method):
    return lotwise.plan(plant, method=method, effort=1)


def make_item_a_orders_matcher(method, **plant_options):
    """Plan the simple plant with `method`, and return an approximate matcher for the orders of item A."""
    return pytest.approx(run_method(build_simple_plant(**plant_options), method).plan.orders[0].tolist(), abs=1e-5)


@parametrize_all_methods
def test_orders_are_just_in_time_with_slack_capacity(method):
    result = run_method(build_simple_plant(), method)
    assert (result.method, result.complete) == (method, True)
    assert result.plan.orders == pytest.approx(np.array([[10, 10, 10], [5, 0, 5]]))
    assert result.cost == pytest.approx(120)


@parametrize_all_methods
def test_zero_demand_gives_no_orders(method):
    result = run_method(build_simple_plant("A,0,0,0"), method)
    assert (result.complete, result.cost, result.plan.orders.any()) == (True, 0, False)


@parametrize_all_methods
def test_single_period_plant_without_resources_is_planned(method):
    plant = build_plant(items="item,unit_cost\nA,2", demand="item,1\nA,7")
    assert run_method(plant, method).plan.orders == pytest.approx(np.array([[7]]))


@parametrize_all_methods
def test_netting_uses_stock_and_receipts_and_keeps_safety_stock(method):
    receipts = "item,period,quantity\nA,2,4"
    assert make_item_a_orders_matcher(
        method, item_a_columns={"opening_stock": 14, "safety_stock": 3}, receipts=receipts
    ) == [
        0,
        5,
        10,
    ]


@parametrize_all_methods
def test_orders_account_for_lead_time_and_yield(method):
    assert make_item_a_orders_matcher(method, demand="A,0,8,16", item_a_columns={"lead_time": 1, "yield": 0.8}) == [
        10,
        20,
        0,
    ]


@parametrize_all_methods
def test_firm_order_is_preserved(method):
    assert make_item_a_orders_matcher(method, firm_orders="item,period,quantity\nA,2,4") == [16, 4, 10]


@parametrize_smoothing_methods
def test_peak_demand_is_produced_early_to_fit_capacity(method):
    assert make_item_a_orders_matcher(method, demand="A,0,0,10\nB,0,0,10", capacity=10) == [0, 10, 0]


@parametrize_smoothing_methods
def test_excess_demand_gives_valid_short_plan_naming_resource(method):
    result = run_method(build_simple_plant("A,0,0,40", capacity=10), method)
    assert (result.status, result.evaluation.valid) == ("short", True)
    assert result.evaluation.shortfall.short == pytest.approx(10)
    assert [(cause.item, cause.blamed) for cause in result.causes] == [("A", "M")]


@parametrize_all_methods
def test_demand_within_lead_time_is_reported_past_due(method):
    result = run_method(build_simple_plant(item_a_columns={"lead_time": 1}), method)
    assert not result.complete
    assert [
        (requirement.item, requirement.period, requirement.quantity) for requirement in result.past_due_actions
    ] == [("A", "1", 10)]


@parametrize_smoothing_methods
def test_method_returns_valid_plan_when_stopped_immediately(method):
    stop_event = threading.Event()
    stop_event.set()
    plant = build_simple_plant("A,0,0,10\nB,0,0,10", capacity=10)
    assert make_plan(PORTS, plant, Options(method), callbacks=SolveCallbacks(stop_event=stop_event)).evaluation.valid


@parametrize_all_methods
def test_plan_is_deterministic_for_seed_and_effort(method):
    plant = build_simple_plant("A,3,9,14\nB,2,8,11", capacity=17)
    assert run_method(plant, method).plan.orders.tolist() == run_method(plant, method).plan.orders.tolist()


@pytest.mark.parametrize("seed", range(16))
def test_applicable_methods_give_valid_plans_above_every_bound(seed):
    excluded_features = [
        (),
        ("bom", "exclusive", "min_utilization"),
        ("bom", "exclusive", "min_utilization", "lots", "ceilings"),
        ("setups", "lots", "max_lot", "exclusive", "carry_over"),
    ][seed % 4]
    plant, results = generate_plant(seed, resource_count=1 + seed % 2, excluded_features=excluded_features), []
    for method in SMOOTHING_METHODS:
        with suppress(lotwise.NotApplicableError):
            results.append(run_method(plant, method))
    assert len(results) >= 2 + bool(excluded_features)
    assert all(result.evaluation.valid for result in results)
    max_lower_bound = max(result.lower_bound or 0 for result in results)
    assert all(result.cost >= max_lower_bound * (1 - 1e-6) for result in results if result.complete)
