"""Tests on small plants with analytically known optima, for the methods that support the full model."""

from dataclasses import astuple, replace

import numpy as np
import pytest

import lotwise
from lotwise_model.tables import HourLimitRows
from lotwise_smoothing.mip import formulation, method
from tests.support.plants import build_plant, load_example


@pytest.fixture(params=["mip", "auto"])
def plant_planner(request):
    """A function that plans a plant with the parametrised method, and checks that the plan is valid."""

    def plan_and_validate_plant(plant=None, effort=3, **tables):
        plant = plant or build_plant(**tables)
        result = lotwise.plan(plant, method=request.param, effort=effort)
        assert result.evaluation.valid
        return result

    return plan_and_validate_plant


def get_orders_by_route(result):
    """Return the order quantities of each route that has any, keyed by route label."""
    indexed_quantities = enumerate(np.round(result.plan.quantities, 4).tolist())
    return {
        result.plant.problem.format_route_label(route): route_quantities
        for route, route_quantities in indexed_quantities
        if any(route_quantities)
    }


def get_item_sequences(result):
    """Return the items of each period in run order, for a plant with one resource."""
    problem, sequence = result.plant.problem, result.evaluation.sequence
    item_ids = np.array(problem.points.ids)[problem.routes.point[problem.steps.route[sequence.step]]]
    return [item_ids[sequence.period == period].tolist() for period in range(problem.horizon)]


TWO_LINE_TABLES = {
    "resources": "resource,capacity\nL1,100\nL2,100",
    "routings": "item,route,resource,hours_per_unit\nA,one,L1,1\nA,two,L2,1",
}


def test_expensive_line_takes_overflow_of_cheap_line(plant_planner):
    routes = "item,route,unit_cost\nA,one,1\nA,two,2"
    result = plant_planner(items="item\nA", routes=routes, demand="item,1\nA,150", **TWO_LINE_TABLES)
    assert get_orders_by_route(result) == {"A (one)": [100], "A (two)": [50]}


def test_fast_supplier_is_used_only_until_cheap_supplier_delivers(plant_planner):
    result = plant_planner(
        items="item,source,holding_cost\nA,buy,0.1",
        routes="item,route,unit_cost,lead_time\nA,cheap,1,3\nA,dear,2,1",
        demand="item,1,2,3,4\nA,0,10,0,20",
    )
    assert get_orders_by_route(result) == {"A (cheap)": [20, 0, 0, 0], "A (dear)": [10, 0, 0, 0]}


def test_surplus_stock_is_transferred_instead_of_produced(plant_planner):
    result = plant_planner(
        items="item,site,opening_stock,unit_cost\nX,A,50,5\nX,B,0,5",
        lanes="from_site,to_site,unit_cost\nA,B,1",
        demand="item,site,1\nX,B,30",
    )
    assert get_orders_by_route(result) == {"X@B (from A)": [30]}


def test_capacity_is_allocated_to_item_with_higher_unmet_cost(plant_planner):
    result = plant_planner(
        items="item,unit_cost,unmet_cost\nA,1,9\nB,1,2",
        resources="resource,capacity\nM,100",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
        demand="item,1\nA,100\nB,100",
    )
    assert (get_orders_by_route(result), result.complete, result.cost) == ({"A": [100]}, True, pytest.approx(300))


def test_components_are_ordered_only_while_bom_line_is_valid(plant_planner):
    result = plant_planner(
        items="item,unit_cost,holding_cost\nA,1,2\nOld,1,1\nNew,1,1",
        bom="parent,component,quantity,valid_from,valid_to\nA,Old,1,,2\nA,New,2,3,",
        demand="item,1,2,3,4\nA,5,5,5,5",
    )
    assert get_orders_by_route(result) == {"A": [5, 5, 5, 5], "Old": [5, 5, 0, 0], "New": [0, 0, 10, 10]}


def test_binding_hour_limit_is_reported_as_shortfall_cause(plant_planner):
    wheels_plant = load_example("wheels")
    hour_limit = HourLimitRows(np.array([wheels_plant.resources.index["DISC"]]), max_hours=np.array([100.0]))
    result = plant_planner(replace(wheels_plant, hour_limits=hour_limit))
    assert result.status == "short"
    assert {(cause.kind, cause.blamed) for cause in result.causes} == {("hour_limit", "DISC")}


def build_paint_shop(demand, capacity=100):
    """Build a plant with three shades.

    A changeover takes 1 h to a darker shade and 5 h to a lighter one, and costs 10 per hour.
    """
    shades = ["light", "medium", "dark"]
    return build_plant(
        items=[{"item": shade, "holding_cost": 100} for shade in reversed(shades)],
        resources=f"resource,capacity\nM,{capacity}",
        routings=[{"item": shade, "resource": "M", "hours_per_unit": 1} for shade in reversed(shades)],
        changeovers=[
            {"resource": "M", "from": from_shade, "to": to_shade, "hours": hours, "cost": 10 * hours}
            for from_index, from_shade in enumerate(shades)
            for to_index, to_shade in enumerate(shades)
            if (hours := 1 if from_index < to_index else 5) and from_index != to_index
        ],
        demand=demand,
    )


def test_sequence_minimises_changeover_cost(plant_planner):
    result = plant_planner(build_paint_shop("item,1\ndark,10\nlight,10\nmedium,10"))
    assert (get_item_sequences(result), result.cost) == ([["light", "medium", "dark"]], pytest.approx(20))


def test_last_run_of_period_is_first_run_of_next_period(plant_planner):
    result = plant_planner(build_paint_shop("item,1,2\nlight,10,0\nmedium,10,10\ndark,0,10"))
    assert get_item_sequences(result) == [["light", "medium"], ["medium", "dark"]]
    assert result.cost == pytest.approx(20)


def test_plan_is_complete_when_only_one_sequence_fits(plant_planner):
    assert plant_planner(build_paint_shop("item,1\ndark,10\nlight,10\nmedium,10", capacity=32)).complete


def test_pinned_sequence_is_kept_despite_higher_cost(plant_planner):
    plant = build_paint_shop("item,1\ndark,10\nlight,10\nmedium,10")
    # `dark` is pinned before `light`.
    pinned_sequences = type(plant.pinned_sequences)(*np.array([[0, 0], [0, 0], [1, 2], [0, 2]]))
    result = plant_planner(replace(plant, pinned_sequences=pinned_sequences))
    (sequence,) = get_item_sequences(result)
    assert sequence.index("dark") < sequence.index("light")
    assert result.cost == pytest.approx(60)


@pytest.mark.parametrize(("carry_over", "expected_setup_count"), [("no", 3), ("yes", 2)])
def test_items_of_one_family_share_one_setup(plant_planner, carry_over, expected_setup_count):
    result = plant_planner(
        items="item,holding_cost\nA,100\nB,100\nC,100",
        resources=f"resource,capacity,carry_over\nM,100,{carry_over}",
        routings="item,resource,hours_per_unit,setup_cost,setup_group\nA,M,1,50,F\nC,M,1,50,G\nB,M,1,50,F",
        demand="item,1,2\nA,10,10\nB,10,10\nC,10,0",
    )
    assert result.cost == pytest.approx(50 * expected_setup_count)


def test_lead_days_apply_across_periods_of_different_length(plant_planner):
    periods = "period,days\n1,7\n2,7\n3,7\n4,7\n5,30\n6,30"
    items = "item,lead_days,unit_cost,holding_cost\nA,21,1,1"
    result = plant_planner(periods=periods, items=items, demand="item,1,2,3,4,5,6\nA,0,0,0,10,20,30")
    assert result.evaluation.arrivals == pytest.approx(np.array([[0, 0, 0, 10, 20, 30]]))
    assert get_orders_by_route(result)["A"][:2] == [10, 20]


def test_expired_stock_is_written_off_and_replaced(plant_planner):
    result = plant_planner(
        items="item,unit_cost,holding_cost\nA,1,0.1",
        stock="item,quantity,expires\nA,50,2",
        demand="item,1,2,3\nA,10,0,40",
    )
    assert get_orders_by_route(result) == {"A": [0, 0, 40]}
    assert result.evaluation.waste == pytest.approx(np.array([[0, 40, 0]]))


def test_shelf_life_of_one_period_forces_order_every_second_period(plant_planner):
    result = plant_planner(
        items="item,lot_multiple,shelf_life,unit_cost,holding_cost\nA,100,1,1,0.1",
        demand="item,1,2,3,4,5,6\nA,20,20,20,20,20,20",
    )
    assert get_orders_by_route(result) == {"A": [100, 0, 100, 0, 100, 0]}
    assert result.evaluation.waste == pytest.approx(np.array([[0, 60] * 3]))


def test_full_store_forces_overtime_instead_of_early_production(plant_planner):
    result = plant_planner(
        items="item,storage,space,holding_cost\nA,cold,2,0.1",
        storage="storage,capacity\ncold,10",
        resources="resource,capacity,overtime_cost\nM,10,5",
        routings="item,resource,hours_per_unit\nA,M,1",
        demand="item,1,2\nA,0,20",
    )
    assert get_orders_by_route(result) == {"A": [5, 15]}


def test_safety_stock_is_consumed_when_cheaper_than_overtime(plant_planner):
    result = plant_planner(
        items="item,opening_stock,safety_stock,safety_stock_penalty\nA,10,10,1",
        resources="resource,capacity,overtime_cost\nM,10,5",
        routings="item,resource,hours_per_unit\nA,M,1",
        demand="item,1,2\nA,14,0",
    )
    assert (get_orders_by_route(result), result.complete) == ({"A": [10, 4]}, True)


def test_cost_tie_prefers_latest_orders(plant_planner):
    result = plant_planner(
        items="item\nA\nPart",
        bom="parent,component,quantity\nA,Part,1",
        resources="resource,capacity\nM,8",
        routings="item,resource,hours_per_unit,setup_hours\nA,M,1,0.5",
        demand="item,1,2,3,4,5,6\nA,0,0,0,10,0,10",
    )
    assert get_orders_by_route(result) == {item_id: [0, 0, 2.5, 7.5, 2.5, 7.5] for item_id in ("A", "Part")}


def test_cost_tie_prefers_highest_priority_route(plant_planner):
    routes = "item,route,priority\nA,one,2\nA,two,1"
    result = plant_planner(
        items="item,unit_cost\nA,1", routes=routes, demand="item,1,2,3\nA,150,30,120", **TWO_LINE_TABLES
    )
    assert get_orders_by_route(result) == {"A (two)": [100, 50, 100], "A (one)": [50, 0, 0]}


@pytest.mark.slow
def test_short_plan_includes_shortfall_and_cost_bounds(plant_planner):
    result = plant_planner(load_example("wheels-overloaded"), effort=10)
    assert astuple(result.least_shortfall) == pytest.approx((16_236, 1764, 0))
    assert 0.99 * result.cost <= result.bound_at_shortfall <= result.cost * (1 + 1e-6)
    assert result.lower_bound is None


def test_arc_limit_rejects_mip_and_fixes_sequences_in_headroom(monkeypatch):
    plant = build_paint_shop("item,1\ndark,10\nlight,10\nmedium,10")
    plan = lotwise.plan(plant, method="mip", seconds=200).plan
    for module in (method, formulation):
        monkeypatch.setattr(module, "MAX_ARCS", 8)
    with pytest.raises(lotwise.NotApplicableError, match="among 9 changeovers"):
        lotwise.plan(plant, method="mip", seconds=200)
    headroom = lotwise.headroom(plant, plan, effort=1)
    assert (headroom.quantity, headroom.at_most) == (pytest.approx(68), None)


def test_demand_is_not_backlogged_to_let_old_stock_expire(plant_planner):
    result = plant_planner(
        items="item,holding_cost,backlog_cost,unit_cost\nA,5,1,1",
        stock="item,quantity,expires\nA,10,1",
        receipts="item,period,quantity\nA,2,10",
        demand="item,1,2,3\nA,10,0,0",
    )
    assert (result.cost, result.evaluation.waste.sum()) == (pytest.approx(100), 0)
