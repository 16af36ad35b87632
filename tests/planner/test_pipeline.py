import time
from dataclasses import replace

import numpy as np
import pytest

from lotwise._api.local import PORTS
from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.plan import Plan
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import Changes
from lotwise_model.results.solve_request import Solution
from lotwise_planner.pipeline import InvalidPlanError, make_plan
from lotwise_transport.conversion.plan import decode_result, encode_result
from tests.support.plants import build_plant, generate_plant

MRP_OPTIONS = Options(Method.MRP)


def build_tables(demand="10,10,10", **overrides):
    return {
        "items": "item,holding_cost,unit_cost\nA,1,1",
        "resources": "resource,capacity\nM,20",
        "routings": "item,resource,hours_per_unit\nA,M,1",
        "demand": f"item,1,2,3\nA,{demand}",
    } | overrides


def create_stub_ports(plant, orders, **solution_fields):
    """Return ports whose smoothing stage returns `orders` for the single item."""
    plan = Plan.of(plant, np.array([orders], float))
    return replace(PORTS, smooth=lambda request, callbacks: Solution(plan, **solution_fields))


def test_plain_mrp_skips_smoothing_and_lists_overloads():
    result = make_plan(replace(PORTS, smooth=None), build_plant(**build_tables("0,25,0")), MRP_OPTIONS)
    assert (result.status, result.complete, result.gap) == ("infinite-capacity", False, None)
    assert [(breach["rule"], breach["period"], breach["amount"]) for breach in result.summary()["breaches"]] == [
        ("capacity", "2", 5)
    ]


def test_plain_mrp_reports_past_due_components():
    plant = build_plant(
        items="item,lead_time\nA,0\nB,1", bom="parent,component,quantity\nA,B,1", demand="item,1,2\nA,5,0"
    )
    summary = make_plan(PORTS, plant, MRP_OPTIONS).summary()
    assert summary["past_due"] == [{"item": "B", "period": "1", "quantity": 5}]
    assert [breach["message"] for breach in summary["breaches"]] == [
        "B in 1: 5 units are used before they are in stock"
    ]


def test_hard_rule_violation_raises_invalid_plan_error():
    plant = build_plant(**build_tables())
    with pytest.raises(InvalidPlanError, match="M in 1: 10 hours more"):
        make_plan(create_stub_ports(plant, [30, 0, 0]), plant)


def test_smoothing_evaluation_is_reused():
    plant = build_plant(**build_tables())
    cached_evaluation = Evaluation(plant.problem, Plan.of(plant, np.array([[20.0, 0, 10]])))
    stock, ports = (
        cached_evaluation.stock,
        replace(PORTS, smooth=lambda *_: Solution(cached_evaluation.plan, evaluation=cached_evaluation)),
    )
    assert make_plan(ports, plant).evaluation.stock is stock


@pytest.mark.parametrize(("orders", "capacity"), [([10, 10, 10], 20), ([30, 0, 0], 30)])
def test_evaluation_of_other_plan_or_plant_is_not_reused(orders, capacity):
    plant = build_plant(**build_tables())
    other_plant = plant if capacity == 20 else build_plant(**build_tables(resources=f"resource,capacity\nM,{capacity}"))
    cached_evaluation = Evaluation(other_plant.problem, Plan.of(other_plant, np.array([orders], float)))
    assert cached_evaluation.valid
    solution = Solution(
        replace(cached_evaluation.plan, quantities=np.array([[30.0, 0, 0]])), evaluation=cached_evaluation
    )
    with pytest.raises(InvalidPlanError, match="M in 1: 10 hours more"):
        make_plan(replace(PORTS, smooth=lambda *_: solution), plant)


@pytest.mark.parametrize(
    ("orders", "lower_bound", "expected_status", "expected_gap"),
    [
        ([10, 10, 10], 30, "optimal", 0),
        ([10, 10, 10], 29.7, "optimal", 0.01),
        ([20, 0, 10], 30, "feasible", 0.25),
        ([10, 10, 10], None, "feasible", None),
        ([10, 10, 0], 30, "short", None),
    ],
)
def test_optimal_status_requires_complete_plan_within_gap(orders, lower_bound, expected_status, expected_gap):
    plant = build_plant(**build_tables())
    result = make_plan(create_stub_ports(plant, orders, lower_bound=lower_bound), plant, Options(gap=0.02))
    assert (result.status, result.gap) == (expected_status, pytest.approx(expected_gap))


def test_rounding_error_is_removed_and_fractions_are_preserved():
    plant = build_plant(**build_tables())
    result = make_plan(create_stub_ports(plant, [9.99999999999994, 31 / 3, 29 / 3]), plant)
    assert result.plan.orders.tolist() == [[10, 31 / 3, 29 / 3]]


def test_explosion_time_is_deducted_from_time_limit():
    requests = []

    def explode_plant_with_delay(plant):
        time.sleep(0.1)
        return PORTS.explode(plant)

    def record_request(request, callbacks):
        requests.append(request)
        return Solution(request.draft)

    make_plan(
        replace(PORTS, explode=explode_plant_with_delay, smooth=record_request),
        build_plant(**build_tables()),
        Options(seconds=60),
    )
    assert requests[0].options.seconds <= 59.9


def test_replan_counts_added_changed_and_dropped_orders():
    plant = build_plant(**build_tables("0,12,5"))
    previous_plan = Plan.of(plant, np.array([[10.0, 10.0, 0.0]]))
    assert make_plan(PORTS, plant, MRP_OPTIONS, previous_plan).changes == Changes(added=1, changed=1, dropped=1)


@pytest.mark.parametrize("method", [Method.MRP, Method.AUTO])
def test_frozen_orders_are_preserved_and_reported_once_as_cause(method):
    plant = build_plant(**build_tables("15,10,10", settings="key,value\nfrozen_periods,1"))
    result = make_plan(PORTS, plant, Options(method, effort=2), Plan.of(plant, np.array([[10.0, 10.0, 10.0]])))
    assert result.plan.orders.tolist() == [[10, 15, 10]]
    assert [cause.message for cause in result.causes] == [
        "A is 5 short in period 1: the orders of A are frozen to the end of period 1"
    ]


@pytest.mark.parametrize("method", [Method.AUTO, Method.MIP])
@pytest.mark.parametrize("stock", [10, 6])
def test_frozen_order_does_not_permit_later_order_without_components(method, stock):
    # If the frozen order were treated as a user's firm order, hard rule 3 would allow the order in period 2 to consume
    # 10 units of B that are not available.
    plant = build_plant(
        items=f"item,opening_stock,lead_time\nA,0,0\nB,{stock},3",
        bom="parent,component,quantity\nA,B,1",
        demand="item,period,quantity,rush\nA,1,10,yes\nA,2,10,yes",
        settings="key,value\nfrozen_periods,1",
    )
    previous_plan = Plan.of(plant, np.array([[10.0, 10.0], [0.0, 0.0]]))
    result = make_plan(PORTS, plant, Options(method, effort=2), previous_plan)
    assert result.plan.orders.tolist() == [[10, 0], [0, 0]]
    assert result.evaluation.input_shortage[1].tolist() == [10 - stock] * 2


def test_new_firm_order_overrides_frozen_order():
    firm_orders_csv = "item,period,quantity\nA,1,15"
    plant = build_plant(**build_tables("15,10,10", settings="key,value\nfrozen_periods,2", firm_orders=firm_orders_csv))
    result = make_plan(PORTS, plant, MRP_OPTIONS, Plan.of(plant, np.array([[10.0, 12.0, 8.0]])))
    assert result.plan.orders.tolist() == [[15, 12, 8]]


@pytest.mark.parametrize("seed", range(30, 45))
@pytest.mark.slow
def test_frozen_replan_after_demand_change_is_valid_on_unfrozen_plant(seed):
    plant = generate_plant(seed, excluded_features=["firm_orders"])
    previous_plan = make_plan(PORTS, plant, Options(effort=1)).plan
    demand = replace(plant.demand, ordinary=3 * plant.demand.ordinary, rush=3 * plant.demand.rush)
    plant = replace(plant, demand=demand, settings=replace(plant.settings, frozen_periods=2))
    plan = make_plan(PORTS, plant, Options(effort=1), previous_plan).plan
    assert plan.orders[:, :2] == pytest.approx(previous_plan.orders[:, :2])
    assert Evaluation(plant, plan).breaches == ()


def test_shortfall_bound_round_trips_through_protobuf():
    plant, min_shortfall = build_plant(**build_tables("30,0,0")), Shortfall(0, 10, 0)
    ports = create_stub_ports(plant, [20, 10, 0], bound_at_shortfall=27.0, least_shortfall=min_shortfall)
    result = decode_result(encode_result(make_plan(ports, plant)))
    assert (result.is_shortfall_minimal, result.gap_at_shortfall) == (True, pytest.approx(0.1))
    assert result.summary()["least_shortfall"] == {"rush_late": 0, "short": 10, "policy": 0}
    assert not make_plan(
        create_stub_ports(plant, [15, 15, 0], least_shortfall=min_shortfall), plant
    ).is_shortfall_minimal


def test_bound_at_shortfall_equals_lower_bound_for_complete_plan():
    plant = build_plant(**build_tables())
    result = make_plan(create_stub_ports(plant, [10, 10, 10], lower_bound=28.0), plant)
    assert (result.bound_at_shortfall, result.least_shortfall) == (28, Shortfall(0, 0, 0))
