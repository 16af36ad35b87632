"""Tests of netting, lot sizing and explosion in plain MRP."""

import numpy as np
import pytest

from lotwise_lotsizing.batch_sizing import size_lots
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rules import Rule
from lotwise_model.plan import Plan
from lotwise_mrp.explosion import explode_requirements
from lotwise_mrp.netting import net_all_points
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, generate_plant, load_example


def run_explosion(**tables):
    plant = build_plant(**tables)
    explosion = explode_requirements(plant, size_lots)
    requirements = explosion.past_due
    past_due = [
        (plant.items.ids[item_index], plant.periods.ids[period], quantity)
        for item_index, period, quantity in zip(*vars(requirements).values(), strict=True)
    ]
    return dict(zip(plant.items.ids, explosion.orders.tolist(), strict=True)), past_due


def test_releases_are_offset_by_cumulative_lead_time():
    orders, past_due = run_explosion(
        items="item,lead_time\nA,1\nB,2",
        bom="parent,component,quantity\nA,B,3",
        demand="item,1,2,3,4\nA,0,0,0,10",
    )
    assert (orders, past_due) == ({"A": [0, 0, 10, 0], "B": [30, 0, 0, 0]}, [])


def test_yield_increases_started_quantity_and_component_usage():
    orders, _ = run_explosion(
        items="item,yield\nA,0.8\nB,0.5", bom="parent,component,quantity\nA,B,1", demand="item,1\nA,80"
    )
    assert orders == {"A": [100], "B": [200]}


def test_component_requirements_follow_parent_lots():
    orders, _ = run_explosion(
        items="item,lot_multiple\nA,50\nB,",
        bom="parent,component,quantity\nA,B,2",
        demand="item,1,2,3\nA,20,20,20",
    )
    assert orders == {"A": [50, 0, 50], "B": [100, 0, 100]}


def test_receipts_and_firm_orders_are_netted():
    orders, _ = run_explosion(
        items="item,holding_cost\nA,1",
        demand="item,1,2,3\nA,10,10,10",
        receipts="item,period,quantity\nA,1,4",
        firm_orders="item,period,quantity\nA,2,15",
    )
    assert orders == {"A": [6, 15, 5]}


def test_requirement_beyond_firm_order_is_ordered_earlier():
    orders, past_due = run_explosion(
        items="item\nA", demand="item,1,2,3\nA,0,10,10", firm_orders="item,period,quantity\nA,2,0\nA,3,4"
    )
    assert (orders, past_due) == ({"A": [16, 0, 4]}, [])


def test_requirement_within_lead_time_is_past_due_and_released_immediately():
    orders, past_due = run_explosion(items="item,lead_time,opening_stock\nA,2,3", demand="item,1,2,3,4\nA,5,7,0,1")
    assert orders == {"A": [9, 1, 0, 0]}
    assert past_due == [("A", "1", 2), ("A", "2", 7)]


def test_requirement_is_past_due_when_lead_time_exceeds_horizon():
    assert run_explosion(items="item,lead_time\nA,5", demand="item,1,2\nA,0,7") == ({"A": [0, 0]}, [("A", "2", 7)])


def test_late_receipt_is_not_reordered():
    orders, past_due = run_explosion(
        items="item,lead_time\nA,2", demand="item,1,2,3\nA,10,0,0", receipts="item,period,quantity\nA,2,10"
    )
    assert (orders, past_due) == ({"A": [0, 0, 0]}, [("A", "1", 10)])


def test_lots_use_item_lot_rule_and_routing_setup_cost():
    orders, _ = run_explosion(
        items="item,holding_cost,lot_rule\nA,1,\nB,1,lot-for-lot",
        resources="resource,capacity\nM,1",
        routings="item,resource,hours_per_unit,setup_cost\nA,M,1,50\nB,M,1,50",
        demand="item,1,2\nA,5,5\nB,5,5",
    )
    assert orders == {"A": [10, 0], "B": [5, 5]}


def test_lots_are_sized_in_one_call_for_each_level():
    plant, batch_sizes = load_example("assembly-40"), []

    def record_and_size_batch(batch):
        batch_sizes.append(len(batch.rule))
        return size_lots(batch)

    explode_requirements(plant, record_and_size_batch)
    assert batch_sizes == np.bincount(plant.problem.levels).tolist()


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_short_items_equal_past_due_items_on_random_plants(seed):
    plant = generate_plant(seed, item_count=6, period_count=6)
    explosion = explode_requirements(plant, size_lots)
    evaluation = Evaluation(plant, Plan.of(plant, explosion.orders))
    assert {breach.rule for breach in evaluation.breaches} <= {Rule.CAPACITY, Rule.EXCLUSIVE, Rule.COMPONENTS}
    shortage = evaluation.late_rush_demand + evaluation.backlog + evaluation.input_shortage + evaluation.floor_gap
    assert set(np.flatnonzero(shortage.max(axis=1) > 1e-6)) == set(explosion.past_due.item)


def test_net_requirements_match_parveen_table_3_3():
    net_requirements = net_all_points(load_example("dixon-silver-setup-times").problem).net_requirements
    legible_periods = [0, 1, 2, 3, 4, 5, 6, 7, 8, 11]
    assert net_requirements[:, legible_periods].tolist() == [
        [0, 3592, 10501, 13365, 13365, 11456, 8592, 1909, 1909, 23666],
        [0, 0, 0, 27344, 61977, 53124, 39842, 8854, 8854, 135758],
        [0, 16315, 16591, 21116, 21116, 18099, 13574, 3016, 3016, 46258],
        [0, 0, 5694, 10792, 10792, 9250, 6938, 1542, 1542, 23637],
        [0, 31184, 36250, 46137, 46137, 39546, 29659, 6591, 6591, 101065],
        [25951, 18363, 16833, 21423, 21423, 18363, 13772, 3060, 3060, 47184],
        [0, 2319, 4562, 5806, 5806, 4976, 3732, 829, 829, 8514],
        [23102, 41690, 38216, 48638, 48638, 41690, 31267, 6948, 6948, 46527],
        [30987, 32816, 30081, 38285, 38285, 32816, 24612, 5469, 5469, 88857],
        [0, 0, 59646, 112868, 112868, 96745, 72559, 16124, 16124, 247237],
        [0, 0, 40144, 139088, 139088, 119220, 89415, 19870, 19870, 304668],
        [0, 19785, 25405, 32333, 32333, 27715, 20786, 4619, 4619, 70822],
    ]


def test_orders_are_not_released_on_non_working_days():
    orders, _ = run_explosion(
        periods="period,days,working_days\nFri,1,1\nSat,1,0\nSun,1,0\nMon,1,1",
        items="item\nMADE\nBOUGHT\nRUSHED",
        resources="resource,capacity\nM,1\nN,1",
        capacity="resource,period,capacity\nN,Sat,4",
        routings="item,resource,hours_per_unit\nMADE,M,1\nRUSHED,N,1",
        demand="item,Fri,Sat,Sun,Mon\nMADE,0,0,5,1\nBOUGHT,0,0,5,1\nRUSHED,0,0,5,1",
    )
    assert orders == {"MADE": [5, 0, 0, 1], "BOUGHT": [5, 0, 0, 1], "RUSHED": [0, 5, 0, 1]}


def test_site_nets_own_stock_before_transfer():
    orders, _ = run_explosion(
        items="item,site,source,opening_stock\nA,Works,make,3\nA,Depot,transfer,4",
        lanes="from_site,to_site,lead_time\nWorks,Depot,1",
        demand="item,site,1,2,3\nA,Depot,0,10,10",
    )
    assert orders == {"A@Works": [3, 10, 0], "A@Depot": [6, 10, 0]}


def test_next_route_nets_lot_remainder_of_closed_route():
    plant = build_plant(
        items="item\nA",
        routes="item,route,source,valid_to,lead_time,lot_multiple\nA,old,buy,2,0,25\nA,new,buy,,1,4",
        demand="item,1,2,3,4,5\nA,10,10,10,30,10",
    )
    assert explode_requirements(plant, size_lots).plan.quantities.tolist() == [[25, 25, 0, 0, 0], [0, 0, 12, 8, 0]]


def test_lane_replacing_closed_route_is_netted_at_origin():
    orders, _ = run_explosion(
        items="item,site\nA,N\nA,S",
        routes="item,site,route,valid_to\nA,S,own,1",
        lanes="from_site,to_site\nN,S",
        demand="item,site,1,2\nA,S,5,7",
    )
    assert orders == {"A@N": [0, 7], "A@S": [5, 7]}


def test_dated_bom_component_is_ordered_only_while_valid():
    orders, _ = run_explosion(
        items="item\nA\nOLD\nNEW",
        bom="parent,component,quantity,valid_from,valid_to\nA,OLD,1,,2\nA,NEW,1,3,",
        demand="item,1,2,3\nA,5,6,7",
    )
    assert (orders["OLD"], orders["NEW"]) == ([5, 6, 0], [0, 0, 7])


def test_lead_days_apply_across_unequal_periods():
    orders, _ = run_explosion(
        periods="period,days\nW1,7\nW2,7\nW3,7\nW4,7\nM2,28\nM3,28",
        items="item,lead_days\nA,21",
        demand="item,W1,W2,W3,W4,M2,M3\nA,0,0,0,1,2,3",
    )
    assert orders == {"A": [1, 2, 0, 0, 3, 0]}


def test_expired_stock_is_replaced():
    orders, _ = run_explosion(items="item\nA", stock="item,quantity,expires\nA,50,1", demand="item,1,2\nA,10,30")
    assert orders == {"A": [0, 30]}


def test_lot_with_one_period_shelf_life_is_made_every_second_period():
    orders, _ = run_explosion(items="item,lot_multiple,shelf_life\nA,100,1", demand="item,1,2,3,4,5\nA,20,20,20,20,20")
    assert orders == {"A": [100, 0, 100, 0, 100]}


def test_lot_cover_is_limited_by_shelf_life():
    items = "item,setup_cost,holding_cost,shelf_life\nA,1000,1,2"
    assert run_explosion(items=items, demand="item,1,2,3,4,5,6\nA,5,5,5,5,5,5")[0] == {"A": [15, 0, 0, 15, 0, 0]}


def test_lost_sale_is_not_produced_later():
    orders, past_due = run_explosion(items="item,lead_time,unmet_cost\nA,1,9", demand="item,1,2\nA,5,7")
    assert (orders, past_due) == ({"A": [7, 0]}, [("A", "1", 5)])


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_only_past_due_items_are_short_on_random_factories(seed):
    plant = generate_factory(seed, item_count=4, period_count=6)
    explosion = explode_requirements(plant, size_lots)
    evaluation = Evaluation(plant, explosion.plan)
    assert {breach.rule for breach in evaluation.breaches} <= {
        *(Rule.CAPACITY, Rule.HOUR_LIMIT, Rule.EXCLUSIVE, Rule.MAX_ITEMS, Rule.COMPONENTS)
    }
    shortage = (
        evaluation.rush_backlog
        + evaluation.backlog
        + evaluation.lost_sales
        + evaluation.input_shortage
        + evaluation.floor_gap
    )
    assert set(np.flatnonzero(shortage.max(axis=1) > 1e-5)) <= set(explosion.past_due.item)


def test_lot_cover_is_limited_by_max_stock():
    items = "item,lot_multiple,max_stock,setup_cost,holding_cost\nA,100,20,500,1"
    assert run_explosion(items=items, demand="item,1,2\nA,100,100")[0] == {"A": [100, 100]}
