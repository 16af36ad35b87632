"""Tests of upward and downward pegging."""

from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest

from lotwise_lotsizing.batch_sizing import size_lots
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_mrp.allocation import Allocations
from lotwise_mrp.explosion import explode_requirements
from lotwise_mrp.pegging import compute_pegging
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, generate_plant


def make_mrp_plan(plant):
    return explode_requirements(plant, size_lots).plan


@pytest.fixture(scope="module")
def bicycle_case():
    """A three-level plant and its MRP plan.

    The plan orders 10 BIKE in period 3, 16 WHEEL in period 2, 400 SPOKE in period 1 and 200 SPOKE in period 2.
    """
    plant = build_plant(
        items="""item,opening_stock,closing_stock,lead_time,lot_multiple
                 BIKE,,,,
                 WHEEL,4,,1,
                 SPOKE,50,80,1,200""",
        bom="parent,component,quantity\nBIKE,WHEEL,2\nWHEEL,SPOKE,30",
        demand="item,1,2,3\nBIKE,0,0,10",
        receipts="item,period,quantity,order\nSPOKE,2,30,PO-7",
    )
    return plant, make_mrp_plan(plant)


def test_order_is_pegged_to_demand_safety_stock_and_lot_rounding(bicycle_case):
    assert [astuple(use)[:6] for use in compute_pegging(*bicycle_case, "SPOKE").serves] == [
        ("1", 400, "demand", "BIKE", "3", pytest.approx(400 / 60)),
        ("2", 80, "safety_stock", "SPOKE", "3", 80),
        ("2", 120, "lot_rounding", "SPOKE", "3", 120),
    ]


def test_demand_is_pegged_to_stock_receipts_and_orders(bicycle_case):
    assert [astuple(supply)[1:6] for supply in compute_pegging(*bicycle_case, "BIKE", "3").depends_on] == [
        ("order", "BIKE", "3", 10, ""),
        ("stock", "WHEEL", "", 4, ""),
        ("order", "WHEEL", "2", 16, ""),
        ("stock", "SPOKE", "", 50, ""),
        ("receipt", "SPOKE", "2", 30, "PO-7"),
        ("order", "SPOKE", "1", 400, ""),
    ]


def test_rush_demand_is_served_first_and_unserved_demand_is_missing():
    plant = build_plant(items="item\nA", demand="item,period,quantity,rush\nA,1,10,\nA,2,6,yes")
    pegging = compute_pegging(plant, Plan.of(plant, np.array([[8.0, 0.0]])), "A")
    assert [(use.kind, use.quantity) for use in pegging.serves] == [("demand", 2), ("rush", 6)]
    assert [(supply.demand_period, supply.kind, supply.quantity) for supply in pegging.depends_on] == [
        ("1", "order", 2),
        ("1", "missing", 8),
        ("2", "order", 6),
    ]


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("is_perturbed", [False, True])
@pytest.mark.slow
def test_pegs_sum_to_orders_and_demand(seed, is_perturbed):
    plant = generate_plant(seed, item_count=6, period_count=5)
    orders = make_mrp_plan(plant).orders
    if is_perturbed:
        orders = orders * np.random.default_rng(seed).choice([0, 0.5, 1, 2], orders.shape)
    for point, point_id in enumerate(plant.items.ids):
        pegging, served_quantities, supplied_quantities = (
            compute_pegging(plant, Plan.of(plant, orders), point_id),
            Counter(),
            Counter(),
        )
        for use in pegging.serves:
            served_quantities[use.order_period] += use.quantity
        for supply in pegging.depends_on:
            supplied_quantities[supply.demand_period] += supply.quantity * (supply.item == point_id)
        assert [served_quantities[period] for period in plant.periods.ids] == pytest.approx(orders[point])
        assert [supplied_quantities[period] for period in plant.periods.ids] == pytest.approx(
            plant.outside_demand[point]
        )


@pytest.mark.parametrize("seed", range(15))
def test_upward_and_downward_pegging_agree(seed):
    plant = generate_plant(seed, item_count=6, period_count=5)
    plan, upward_totals, downward_totals = make_mrp_plan(plant), Counter(), Counter()
    for point, point_id in enumerate(plant.items.ids):
        pegging = compute_pegging(plant, plan, point_id)
        for use in (use for use in pegging.serves if use.kind in ("demand", "rush")):
            upward_totals[point_id, use.order_period, use.item, use.period] += use.quantity * plant.items.yields[point]
        for supply in (supply for supply in pegging.depends_on if supply.kind == "order"):
            downward_totals[supply.item, supply.period, point_id, supply.demand_period] += supply.quantity
    assert upward_totals == pytest.approx(downward_totals)


def test_order_arriving_after_horizon_is_pegged():
    plant = build_plant(
        items="item,lead_time\nA,1", demand="item,1,2\nA,0,0", firm_orders="item,period,quantity\nA,2,5"
    )
    assert [(use.kind, use.quantity) for use in compute_pegging(plant, make_mrp_plan(plant), "A").serves] == [
        ("after_horizon", 5)
    ]


def test_unknown_item_error_suggests_closest_name(bicycle_case):
    with pytest.raises(InputError, match="WHEEL"):
        compute_pegging(*bicycle_case, "WHELE")


def test_pegging_crosses_sites_and_names_sales_order():
    plant = build_plant(
        items="item,site,source\nA,Works,make\nA,Depot,transfer\nB,Works,buy",
        lanes="from_site,to_site,lead_time\nWorks,Depot,1",
        bom="parent,component,quantity\nA,B,2",
        demand="item,site,1,2\nA,Depot,0,10",
        sales_orders="item,site,period,quantity,order,customer\nA,Depot,2,4,SO-1,Acme",
    )
    plan = make_mrp_plan(plant)
    assert [
        (use.quantity, use.item, use.item_quantity, use.sales_order, use.customer)
        for use in compute_pegging(plant, plan, "B").serves
    ] == [
        (8, "A@Depot", 4, "SO-1", "Acme"),
        (12, "A@Depot", 6, "", ""),
    ]
    supplies = compute_pegging(plant, plan, "A", site="Depot").depends_on
    assert [(supply.item, supply.route, supply.quantity) for supply in supplies if supply.sales_order] == [
        ("A@Depot", "from Works", 4),
        ("A@Works", "", 4),
        ("B@Works", "", 8),
    ]
    with pytest.raises(InputError, match="Works, Depot"):
        compute_pegging(plant, plan, "A")


def test_pegging_uses_earliest_expiry_first_and_reports_write_offs():
    plant = build_plant(
        items="item,lot_multiple,shelf_life\nA,100,0",
        demand="item,1,2,3\nA,8,7,20",
        stock="item,quantity,expires,batch\nA,10,2,NEW\nA,5,1,OLD",
    )
    pegging = compute_pegging(plant, make_mrp_plan(plant), "A")
    assert [(supply.demand_period, supply.batch, supply.quantity) for supply in pegging.depends_on] == [
        ("1", "OLD", 5),
        ("1", "NEW", 3),
        ("2", "NEW", 7),
        ("3", "", 20),
    ]
    assert [(use.kind, use.quantity) for use in pegging.serves] == [("demand", 20), ("expires", 80)]


def test_pegging_terminates_on_transfer_cycle():
    plant = build_plant(items="item,site\nA,N\nA,S", lanes="from_site,to_site\nN,S\nS,N", demand="item,site,1\nA,N,4")
    quantities = np.array([[4.0], [10], [0], [10]])  # N makes 4, and 10 go to S and back.
    pegging = compute_pegging(plant, Plan.from_route_quantities(plant.problem, quantities), "A", site="N")
    assert sum(use.quantity for use in pegging.serves) == pytest.approx(14)
    assert "loop" in {use.kind for use in pegging.serves}
    assert pegging.depends_on


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_pegs_sum_to_orders_demand_and_write_offs_on_random_factories(seed):
    plant, rng = generate_factory(seed), np.random.default_rng(seed)
    problem = plant.problem
    quantities = make_mrp_plan(plant).quantities * rng.choice([0.5, 1, 1, 2], problem.route_shape)
    plan = Plan.from_route_quantities(problem, quantities + rng.choice([0, 0, 0, 7], problem.route_shape))
    evaluation = Evaluation(plant, plan)
    for point, point_id in enumerate(plant.items.ids):
        pegging, served_quantities, supplied_quantities = (
            compute_pegging(plant, plan, point_id),
            np.zeros(problem.horizon),
            np.zeros(problem.horizon),
        )
        for use in pegging.serves:
            served_quantities[plant.periods.index[use.order_period]] += use.quantity
        for supply in (supply for supply in pegging.depends_on if supply.item == point_id):
            supplied_quantities[plant.periods.index[supply.demand_period]] += supply.quantity
        assert served_quantities == pytest.approx(plan.orders[point])
        # Stock that returns from another site is counted each time it arrives.
        if point in problem.routes.origin:
            assert (supplied_quantities >= plant.outside_demand[point] - 1e-9).all()
        else:
            assert supplied_quantities == pytest.approx(plant.outside_demand[point])
        pegs = Allocations(evaluation)[point].pegs
        expired_quantity = sum(point_peg.quantity for point_peg in pegs if point_peg.claim.kind == "expires")
        assert expired_quantity == pytest.approx(evaluation.waste[point].sum(), abs=1e-6)
