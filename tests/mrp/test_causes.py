"""Tests of the causes that are reported for a plan's shortfall."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.plan import Plan
from lotwise_model.tables import Demand, HourLimitRows
from lotwise_mrp.shortfall.causes import find_causes
from lotwise_planner.frozen_periods import apply_frozen_periods
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.causes import has_less_shortfall, relax_cause
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, generate_plant, load_example

RESOURCE_TABLES = {"resources": "resource,capacity\nM,10\nN,100"}


def compute_causes(orders, **tables):
    plant = build_plant(**tables)
    evaluation = Evaluation(plant, Plan.of(plant, np.array(orders, float)))
    assert evaluation.valid
    return find_causes(evaluation)


def summarize_causes(causes):
    return [(cause.kind, cause.item, cause.periods, cause.amount, cause.blamed) for cause in causes]


def test_complete_plan_has_no_causes():
    assert compute_causes([[5, 0]], items="item\nA", demand="item,1,2\nA,5,0") == ()


def test_cause_names_only_the_full_resource():
    routings = "item,resource,hours_per_unit\nA,N,1\nA,M,1"
    causes = compute_causes(
        [[10, 10]], items="item,unit\nA,kg", demand="item,1,2\nA,5,25", routings=routings, **RESOURCE_TABLES
    )
    assert [cause.message for cause in causes] == ["A is 10 kg short in period 2: M has no room in periods 1 to 2"]


def test_cause_is_lead_time_before_first_arrival_and_capacity_after():
    routings = "item,resource,hours_per_unit\nA,M,1"
    causes = compute_causes(
        [[10, 0]], items="item,lead_time\nA,1", demand="item,1,2\nA,4,20", routings=routings, **RESOURCE_TABLES
    )
    assert summarize_causes(causes) == [("capacity", "A", ("2",), 14, "M"), ("lead_time", "A", ("1",), 4, "A")]


def test_cause_traces_to_component_lead_time():
    causes = compute_causes(
        [[3, 0], [3, 0], [0, 0]],
        items="item,lead_time,opening_stock\nA,0,0\nB,0,0\nC,2,3",
        bom="parent,component,quantity\nA,B,1\nB,C,1",
        demand="item,1,2\nA,0,5",
    )
    assert summarize_causes(causes) == [("component", "A", ("2",), 2, "C")]


def test_cause_traces_to_component_resource():
    causes = compute_causes(
        [[5], [10]],
        items="item\nA\nB",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1\nA,8",
        routings="item,resource,hours_per_unit\nA,N,1\nB,M,1",
        **RESOURCE_TABLES,
    )
    assert summarize_causes(causes) == [("capacity", "A", ("1",), 3, "M")]
    assert "its component B" in causes[0].message


def test_firm_order_causes_cover_shortage_components_and_overload():
    causes = compute_causes(
        [[12], [0]],
        items="item,lead_time\nA,0\nB,1",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1\nA,20",
        firm_orders="item,period,quantity\nA,1,12",
        routings="item,resource,hours_per_unit\nA,M,1",
        **RESOURCE_TABLES,
    )
    assert summarize_causes(causes) == [
        ("firm_order", "A", ("1",), 8, "A"),
        ("lead_time", "B", ("1",), 12, "B"),
        ("firm_order", "A", ("1",), 2, "M"),
    ]


def test_unconstrained_shortage_has_search_cause():
    assert summarize_causes(compute_causes([[1]], items="item\nA", demand="item,1\nA,5")) == [
        ("search", "A", ("1",), 4, "")
    ]


def test_policy_violations_have_causes():
    causes = compute_causes(
        [[9]],
        items="item,max_stock\nA,2",
        demand="item,1\nA,5",
        resources="resource,capacity,min_utilization\nM,20,0.5",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    assert summarize_causes(causes) == [("policy", "A", ("1",), 2, ""), ("policy", "", ("1",), 1, "M")]


def compute_causes_with_frozen_period(orders, **tables):
    plant = build_plant(settings="key,value\nfrozen_periods,1", **tables)
    plan = Plan.of(plant, np.array(orders, float))
    return find_causes(Evaluation(apply_frozen_periods(plant, plan), plan))


@pytest.mark.parametrize("sugar_stock_cells", ["1000,0", "1000,1000"])
def test_cause_omits_stocked_frozen_component_and_unloaded_resource(sugar_stock_cells):
    causes = compute_causes_with_frozen_period(
        [[0, 100, 0], [0, 10, 0]],
        items=f"item,lead_time,opening_stock,safety_stock\nSAUCE,1,0,100\nSUGAR,0,{sugar_stock_cells}",
        bom="parent,component,quantity\nSAUCE,SUGAR,0.1",
        demand="item,1,2,3\nSAUCE,0,0,0",
        routings="item,resource,hours_per_unit\nSAUCE,N,0.63",
        **RESOURCE_TABLES,
    )
    assert [cause.message for cause in causes] == [
        "SAUCE is 100 below its safety stock in period 1: with a lead time of 1 period, no order can arrive by then",
        "SAUCE is 100 below its safety stock in period 2: the orders of SAUCE are frozen to the end of period 1",
    ]


def test_cause_omits_component_already_supplied_for_later_order():
    (cause,) = compute_causes_with_frozen_period(
        [[0, 10], [0, 0]],
        items="item,lead_time,opening_stock\nA,0,0\nB,5,10",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1,2\nA,10,0",
    )
    assert [(obstacle.kind, obstacle.subject) for obstacle in cause.obstacles] == [("frozen", "A")]


def test_jointly_binding_constraints_share_one_cause():
    (cause,) = compute_causes(
        [[10], [10]],
        items="item,lead_time,opening_stock\nA,0,0\nB,0,0",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1\nA,15",
        routings="item,resource,hours_per_unit\nA,M,1\nB,N,10",
        **RESOURCE_TABLES,
    )
    assert [(obstacle.kind, obstacle.subject) for obstacle in cause.obstacles] == [("capacity", "M"), ("capacity", "N")]
    assert cause.message.endswith("M and N have no room for it and its components in period 1")


def test_cause_explains_insufficient_remaining_hours():
    (cause,) = compute_causes(
        [[6], [0]],
        items="item,min_lot\nA,0\nB,5",
        demand="item,1\nA,6\nB,2",
        routings="item,resource,hours_per_unit,setup_hours\nA,M,1,0\nB,M,1,2",
        **RESOURCE_TABLES,
    )
    assert cause.message.endswith("M has 4 h left in period 1, where a run with its set-up takes 7 h")


def test_cause_suggests_longer_search_only_for_unproven_shortfall():
    routings = "item,resource,hours_per_unit\nA,M,1"
    plant = build_plant(items="item\nA", demand="item,1\nA,15", routings=routings, **RESOURCE_TABLES)
    evaluation = Evaluation(plant, Plan.of(plant, np.array([[10.0]])))
    assert "a longer search may help" in find_causes(evaluation, Shortfall(0, 2, 0))[0].message
    assert "longer search" not in find_causes(evaluation, Shortfall(0, 5, 0))[0].message


def test_shortages_beyond_work_budget_are_counted():
    plant = build_plant(items="item\nA\nB", demand="item,1\nA,5\nB,4")
    causes = find_causes(Evaluation(plant, Plan.of(plant, np.zeros((2, 1)))), thoroughness=0)
    assert [(cause.kind, cause.item) for cause in causes] == [("search", "A"), ("unexamined", "")]
    assert "1 less severe shortfall" in causes[1].message


TWO_LINE_TABLES = {
    "items": "item\nA",
    "demand": "item,1\nA,30",
    "resources": "resource,capacity\nL1,10\nL2,10",
    "routings": "item,route,resource,hours_per_unit\nA,one,L1,1\nA,two,L2,1",
}


def compute_causes_by_route(quantities, **tables):
    plant = build_plant(**tables)
    evaluation = Evaluation(plant, Plan.from_route_quantities(plant.problem, np.array(quantities, float)))
    assert evaluation.valid
    return [(cause.kind, cause.message) for cause in find_causes(evaluation)]


def test_capacity_is_cause_only_when_all_routes_are_full():
    assert compute_causes_by_route([[10], [0]], **TWO_LINE_TABLES)[0][0] == "search"
    assert compute_causes_by_route([[10], [10]], **TWO_LINE_TABLES) == [
        (
            "capacity",
            "A is 10 short in period 1: L1 has no room in period 1 (the other route of A cannot supply it)",
        )
    ]


def test_depot_shortage_traces_to_origin_resource():
    ((_, message),) = compute_causes_by_route(
        [[10], [10]],
        items="item,site,source\nA,Works,make\nA,Depot,transfer",
        lanes="from_site,to_site\nWorks,Depot",
        demand="item,site,1\nA,Depot,15",
        routings="item,site,resource,hours_per_unit\nA,Works,M,1",
        **RESOURCE_TABLES,
    )
    assert message == "A@Depot is 5 short in period 1: M has no room for its source A@Works in period 1"


def test_cause_names_hour_limit():
    plant = load_example("wheels")
    hour_limits = HourLimitRows(resource=np.array([plant.resources.index["DISC"]]), max_hours=np.array([100.0]))
    causes = find_causes(solve_min_shortfall(replace(plant, hour_limits=hour_limits)))
    assert {(cause.kind, cause.blamed) for cause in causes} == {("hour_limit", "DISC")}
    assert "under its limit of 100 h for D01 to D20" in causes[0].message


def test_cause_names_max_items_and_changeovers():
    tables = {
        "items": "item\nA\nB",
        "demand": "item,1\nA,5\nB,2",
        "routings": "item,resource,hours_per_unit\nA,M,1\nB,M,1",
    }
    ((_, max_items_message),) = compute_causes_by_route(
        [[5], [0]], resources="resource,capacity,max_items\nM,10,1", **tables
    )
    assert max_items_message.endswith("M runs at most 1 item a period, and is at that limit in period 1")
    changeovers = "resource,from,to,hours\nM,A,B,8\nM,B,A,6"
    ((_, changeover_message),) = compute_causes_by_route(
        [[5], [0]], resources="resource,capacity\nM,10", changeovers=changeovers, **tables
    )
    assert changeover_message.endswith("M has 5 h left in period 1, where a run with its changeover takes 6 h")


def test_cause_names_store_when_overfull_or_limiting_safety_stock():
    tables = {"demand": "item,1\nA,0", "storage": "storage,capacity\nCOLD,10"}
    assert compute_causes_by_route([[0]], items="item,storage,opening_stock\nA,COLD,14", **tables) == [
        ("policy", "The store COLD is 4 over its capacity in period 1: A takes the most space")
    ]
    ((_, message),) = compute_causes_by_route([[10]], items="item,storage,safety_stock\nA,COLD,14", **tables)
    assert message.endswith("the store COLD has no space for more in period 1")


def test_cause_names_expiry_when_stock_expires_before_demand():
    tables = {
        "items": "item,lead_time\nA,5",
        "demand": "item,1,2\nA,0,8",
        "stock": "item,quantity,expires\nA,20,1",
    }
    ((kind, message),) = compute_causes_by_route([[0, 0]], **tables)
    assert (kind, "stock of 20 expires in period 1" in message) == ("expiry", True)
    ((_, message),) = compute_causes_by_route([[0]], items="item,shelf_life,safety_stock\nA,0,3", demand="item,1\nA,0")
    assert message.endswith("with a shelf life of 0 periods, none can be kept")


def solve_min_shortfall(plant):
    return Evaluation(plant, solve_full_model(plant.problem, SolveParameters(gap=1e-7)).plan)


def apply_demand_shock(plant, seed):
    """Return `plant` with its demand reversed in time and multiplied by `1 + seed % 3`.

    For an odd `seed`, the first period of the original optimal plan is frozen.
    """
    plan = solve_min_shortfall(plant).plan
    plant = replace(plant, settings=replace(plant.settings, frozen_periods=seed % 2))
    demand = Demand((1 + seed % 3) * plant.demand.ordinary[:, ::-1], plant.demand.rush)
    return apply_frozen_periods(replace(plant, demand=demand), plan)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("plant_generator", [generate_plant, generate_factory])
@pytest.mark.slow
def test_relaxing_each_cause_reduces_shortfall(plant_generator, seed):
    plant = apply_demand_shock(
        plant_generator(seed, item_count=3, period_count=3, excluded_features=["overtime"]), seed
    )
    baseline = solve_min_shortfall(plant)
    causes = find_causes(baseline)
    assert causes or baseline.complete
    for cause in causes:
        if " late in " not in cause.message:  # An optimal plan may keep backlog that has a cost.
            assert cause.obstacles, cause
            assert has_less_shortfall(solve_min_shortfall(relax_cause(plant, cause)), baseline), cause
