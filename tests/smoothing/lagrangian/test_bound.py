"""Tests of the Lagrangian bound, hour prices and suggested orders on small plants with known optima."""

import math

import numpy as np
import pytest

from lotwise_smoothing.lagrangian.echelon import plan_latest_orders
from lotwise_smoothing.lagrangian.parameters import BoundParameters, SubgradientRound
from tests.support.bounds import compute_converged_bound
from tests.support.plants import build_plant, load_example


def compute_bound(plant):
    return compute_converged_bound(plant.problem).lower_bound


def make_optimum_matcher(optimum):
    """Return a matcher for `optimum`, with a 0.2% tolerance because subgradient steps converge only in the limit."""
    return pytest.approx(optimum, rel=2e-3)


def get_orders_by_route(problem, quantities):
    return {
        problem.format_route_label(route): row.round(6).tolist() for route, row in enumerate(quantities) if row.any()
    }


def test_bound_equals_wagner_whitin_cost_for_uncapacitated_item():
    plant = build_plant(items="item,setup_cost,holding_cost\nA,500,2", demand="item,1,2,3,4\nA,90,120,80,70")
    assert compute_bound(plant) == pytest.approx(1380)


def test_bound_limits_order_size_to_capacity():
    # At 40 units per period, 100 units need three set-ups. The last two orders are 40 each, so 20 + 60 units are held.
    plant = build_plant(
        items="item,setup_cost,holding_cost\nA,500,1",
        demand="item,1,2,3,4\nA,0,0,0,100",
        resources="resource,capacity\nM,40",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    assert compute_bound(plant) == pytest.approx(3 * 500 + 80)


def test_bound_is_near_optimum_with_tight_capacity():
    assert 0.99 * 87_610.86 < compute_bound(load_example("dixon-silver-base")) < 87_610.86


@pytest.mark.parametrize("example_name", ["wheels-rush", "wheels-overloaded"])
def test_bound_is_infinite_without_complete_plan(example_name):
    assert compute_bound(load_example(example_name)) == math.inf


def test_bound_enforces_min_lot():
    # Orders of 60 and 50 leave 30, 0 and 20 in stock.
    plant = build_plant(items="item,min_lot,holding_cost\nA,50,1", demand="item,1,2,3\nA,30,30,30")
    assert compute_bound(plant) == pytest.approx(50)


def test_opening_stock_raises_ceiling_only_until_consumed():
    # The opening stock of 100 is consumed in period 2. After that `max_stock` is 5, so periods 3 and 4 each need an
    # order.
    plant = build_plant(
        items="item,opening_stock,max_stock,setup_cost\nA,100,5,7", demand="item,1,2,3,4\nA,0,100,10,10"
    )
    assert compute_bound(plant) == pytest.approx(14)


def test_bound_charges_carried_setup():
    plant = build_plant(
        items="item,holding_cost\nA,100\nB,100",
        demand="item,1,2,3,4\nA,10,10,0,0\nB,0,0,10,10",
        resources="resource,capacity,carry_over\nM,40,yes",
        routings="item,resource,hours_per_unit,setup_cost\nA,M,1,30\nB,M,1,50",
    )
    assert compute_bound(plant) == make_optimum_matcher(80)


def test_bound_uses_expensive_route_when_cheap_route_is_full():
    problem = build_plant(
        items="item\nA",
        demand="item,1\nA,150",
        routes="item,route,unit_cost\nA,cheap,1\nA,dear,3",
        resources="resource,capacity\nL1,100\nL2,100",
        routings="item,route,resource,hours_per_unit\nA,cheap,L1,1\nA,dear,L2,1",
    ).problem
    bound = compute_converged_bound(problem)
    assert bound.lower_bound == make_optimum_matcher(100 + 50 * 3)
    assert get_orders_by_route(problem, bound.quantities) == {"A (cheap)": [100], "A (dear)": [50]}


def test_bound_omits_component_when_parent_can_be_bought():
    plant = build_plant(
        items="item,setup_cost\nA,0\nPART,1000",
        demand="item,1\nA,10",
        routes="item,route,source,unit_cost\nA,own,make,1\nA,bought,buy,5",
        bom="parent,component,quantity\nA,PART,1",
    )
    assert compute_bound(plant) == make_optimum_matcher(50)


TWO_SITE_TABLES = {
    "items": "item,site,setup_cost,holding_cost\nA,N,100,50\nA,S,120,50",
    "demand": "item,site,1,2\nA,N,10,10\nA,S,10,200",
    "lanes": "from_site,to_site,unit_cost\nN,S,2\nS,N,2",
}


def test_bound_charges_transport_or_second_setup_across_sites():
    # North produces the demand of both sites in period 1, and South in period 2.
    problem = build_plant(**TWO_SITE_TABLES).problem
    bound = compute_converged_bound(problem)
    assert bound.lower_bound == make_optimum_matcher(100 + 20 + 120 + 20)
    assert sorted(get_orders_by_route(problem, bound.quantities).values()) == [[0, 10], [0, 210], [10, 0], [20, 0]]


def test_multi_site_bound_holds_without_facility_location_form():
    assert 200 <= compute_converged_bound(build_plant(**TWO_SITE_TABLES).problem, max_assignments=0).lower_bound <= 260


def test_bound_charges_cheapest_lost_sales():
    plant = build_plant(
        items="item,unmet_cost\nA,9\nB,2",
        demand="item,1\nA,100\nB,100",
        resources="resource,capacity\nM,100",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
    )
    bound = compute_converged_bound(plant.problem)
    assert bound.lower_bound == make_optimum_matcher(200)
    assert 2 * 0.99 <= bound.hour_prices[0, 0] <= 9


def test_bound_charges_write_off_and_replacement_of_expired_stock():
    # 60 units are held for one period, and 40 units are written off. Period 3 needs an order.
    plant = build_plant(
        items="item,holding_cost,waste_cost,setup_cost\nA,1,2,500",
        demand="item,1,2,3\nA,20,20,20",
        stock="item,quantity,expires\nA,80,2",
    )
    assert 500 + 2 * 40 <= compute_bound(plant) <= 500 + 2 * 40 + 60


def test_storage_capacity_prevents_large_orders():
    plant = build_plant(
        items="item,setup_cost,storage\nA,100,shed",
        demand="item,1,2\nA,10,10",
        storage="storage,capacity\nshed,0",
    )
    assert compute_bound(plant) == make_optimum_matcher(200)


def test_hour_limit_moves_orders_to_supplier():
    plant = build_plant(
        items="item\nA",
        demand="item,1,2\nA,10,10",
        routes="item,route,source,unit_cost\nA,own,make,1\nA,bought,buy,4",
        resources="resource,capacity\nM,40",
        routings="item,resource,hours_per_unit\nA,M,1",
        hour_limits="resource,max_hours\nM,15",
    )
    assert compute_bound(plant) == make_optimum_matcher(15 + 5 * 4)


def test_bound_charges_asymmetric_changeovers():
    # There is one run per period, starting from dark, so the expensive changeover to light is unavoidable.
    plant = build_plant(
        items="item,lot_multiple\nlight,1\nmedium,1\ndark,1",
        demand="item,1,2\nlight,1,0\nmedium,0,1",
        resources="resource,capacity,initial_setup\nM,1,dark",
        routings="item,resource,hours_per_unit\nlight,M,1\nmedium,M,1\ndark,M,1",
        changeovers="resource,from,to,cost\nM,dark,light,50\nM,light,medium,7\nM,*,*,1",
    )
    assert compute_bound(plant) == make_optimum_matcher(57)


def test_items_in_same_setup_group_share_one_setup():
    plant = build_plant(
        items="item\nA\nB",
        demand="item,1\nA,10\nB,10",
        resources="resource,capacity,carry_over\nM,40,no",
        routings="item,resource,hours_per_unit,setup_cost,setup_group\nA,M,1,90,F\nB,M,1,90,F",
    )
    assert compute_bound(plant) == make_optimum_matcher(90)


def test_latest_orders_use_first_open_route_and_lot_multiple():
    problem = build_plant(
        items="item,opening_stock,lead_time\nA,5,0\nPART,0,1",
        demand="item,1,2,3\nA,0,12,20",
        routes="item,route,valid_to,lot_multiple\nA,old,2,10\nA,new,,",
        bom="parent,component,quantity\nA,PART,2",
    ).problem
    expected_orders = {"A (old)": [0, 10, 0], "A (new)": [0, 0, 17], "PART": [20, 34, 0]}
    assert get_orders_by_route(problem, plan_latest_orders(problem)) == expected_orders


def test_bound_is_zero_without_demand():
    bound = compute_converged_bound(build_plant(items="item,setup_cost\nA,5", demand="item,1\nA,0").problem)
    assert bound.lower_bound == 0
    assert not np.any(bound.quantities)


def test_parameters_reject_round_without_steps():
    with pytest.raises(ValueError, match="step_count must be >= 1, got 0"):
        SubgradientRound(0, 0.1, 0.01)
    with pytest.raises(ValueError, match="rounds must not be empty"):
        BoundParameters(rounds=())
