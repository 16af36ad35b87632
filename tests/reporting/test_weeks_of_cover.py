"""Weeks of cover and stock value, on plants that are small enough to calculate by hand."""

import math

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.open_orders import revise_receipts
from lotwise_reporting.rendering.records import to_records
from tests.support.plants import build_plant, load_example
from tests.support.reports import build_test_report, evaluate_orders, select_values

WEEKS = [f"2027-W{week:02}" for week in range(5, 11)]
PERIODS = [{"period": week} for week in WEEKS]


def build_demand_rows(item_id, quantities, **extra_cells):
    return [
        {"item": item_id, "period": f"2027-W{week:02}", "quantity": quantity, **extra_cells}
        for week, quantity in enumerate(quantities, 5)
    ]


def compute_headline(evaluation, **query):
    return {metric.key: metric.value for metric in build_test_report(evaluation, "weeks", **query).headline}


def test_tutorial_plant_totals_match_filtered_reports():
    evaluation = lotwise.plan(load_example("foods-8"), effort=1).evaluation
    headline = compute_headline(evaluation)
    # `weeks` exceeds `finished_weeks` because raw materials are 39% of the stock value.
    assert (headline["finished_weeks"], headline["weeks"]) == pytest.approx((2.3, 3.7), abs=0.05)
    filter_name_by_level = {"site": "sites", "group": "groups", "business": "businesses"}
    total_rows = [
        row
        for row in to_records(build_test_report(evaluation, "weeks")["items"])
        if row["level"] in filter_name_by_level
    ]
    assert {row["site"] for row in total_rows} >= {"EAST", "NORTH"}
    for row in total_rows:
        query = {
            filter_name_by_level[row["level"]]: (row[row["level"]],),
            "first": row["period"],
            "last": row["period"],
        }
        filtered_headline = compute_headline(evaluation, **query)
        filtered_headline.pop("finished_weeks", None)
        assert filtered_headline == pytest.approx({key: row[key] for key in filtered_headline}), row


def test_total_demand_excludes_internal_usage():
    plant = build_plant(
        items="item,opening_stock,stock_value\nFG,100,10\nBASE,0,10\nRM,300,10",
        bom="parent,component,quantity\nFG,BASE,1\nBASE,RM,1",
        demand=build_demand_rows("FG", [100] * 6),
    )
    orders = [[100] * 6, [100] * 6, [0, 0, 0, 100, 100, 100]]
    assert compute_headline(evaluate_orders(plant, orders)) == pytest.approx(
        {"weeks": 4, "periods": 4, "stock_value": 4000, "finished_weeks": 1}
    )


@pytest.mark.parametrize(
    ("tables", "expected_stock_value"),
    [
        ({}, 100 * (0.25 + 2 * 10)),
        ({"routes": "item,route,unit_cost\nRM,supplier,7"}, 100 * (0.25 + 2 * 7)),
        ({"routes": "item,route,unit_cost,valid_to\nRM,old,7,2027-W04\nRM,new,8,"}, 100 * (0.25 + 2 * 8)),
        ({"bom": "parent,component,quantity,valid_to\nFG,RM,2,2027-W04"}, 100 * (0.25 + 2 * 10)),
    ],
)
def test_stock_value_is_derived_from_route_and_components(tables, expected_stock_value):
    default_tables = {
        "items": "item,opening_stock,unit_cost\nFG,100,0.25\nRM,0,10",
        "bom": "parent,component,quantity\nFG,RM,2",
    }
    plant = build_plant(**default_tables | tables, demand=build_demand_rows("FG", [10] * 6))
    evaluation = Evaluation(plant, Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity))
    assert compute_headline(evaluation)["stock_value"] == pytest.approx(expected_stock_value)


@pytest.mark.parametrize("source", ["transfer", "buy"])
def test_goods_in_transit_count_as_stock_before_and_after_close(source):
    plant = build_plant(
        items=f"item,site,source,opening_stock,stock_value\nA,PLANT,buy,300,10\nA,DEPOT,{source},100,10",
        lanes="from_site,to_site,lead_time\nPLANT,DEPOT,2",
        periods=PERIODS,
        demand=build_demand_rows("A", [0] + [100] * 5, site="DEPOT"),
        firm_orders="item,site,route,period,quantity\nA,DEPOT,from PLANT,2027-W05,300",
    )
    plan = Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity)
    closed_plant = close_period(plant, plan, {}, CloseRequest()).plant
    closed_evaluation = Evaluation(
        closed_plant, Plan.from_route_quantities(closed_plant.problem, closed_plant.problem.routes.firm_quantity)
    )
    for evaluation in (Evaluation(plant, plan), closed_evaluation):
        table = build_test_report(evaluation, "weeks")["items"]
        assert select_values(table, "stock_value", level="overall")[:5] == [4000, 4000, 3000, 2000, 1000]
        assert select_values(table, "in_transit", level="detail", site="DEPOT")[:4] == [0, 300, 300, 0]
    assert compute_headline(closed_evaluation)["weeks"] == 4

    receipt_fields = {"item": "A", "site": "DEPOT", "period": "2027-W07", "quantity": 120}
    revised_plant = revise_receipts(closed_plant, [receipt_fields]).plant
    assert compute_headline(Evaluation(revised_plant, closed_evaluation.plan))["stock_value"] == 2200


@pytest.mark.parametrize(
    ("later_forecasts", "expected_weeks"),
    [
        ([], 14),
        ([400] * 9, 8),
        ([400], 8),
        ([0, 300], 6 + 2 + 500 / 150),
        ([300, 0], math.inf),
        ([0] * 3, math.inf),
    ],
)
def test_cover_beyond_horizon_uses_later_forecasts(later_forecasts, expected_weeks):
    plant = build_plant(
        items="item,opening_stock\nA,1400", periods=PERIODS, demand=build_demand_rows("A", [100] * 6 + later_forecasts)
    )
    assert compute_headline(evaluate_orders(plant, [[0] * 6]))["weeks"] == pytest.approx(expected_weeks)


def test_later_forecast_explodes_through_planned_routes():
    plant = build_plant(
        items="item,opening_stock\nA,0\nFIRST,50\nSECOND,1000",
        bom="parent,route,component,quantity\nA,one,FIRST,1\nA,two,SECOND,1",
        periods=PERIODS,
        demand=build_demand_rows("A", [100] * 6 + [200]),
    )
    quantities = np.outer([0, 100, 0, 0], np.ones(6))
    table = build_test_report(Evaluation(plant, Plan.from_route_quantities(plant.problem, quantities)), "weeks")[
        "items"
    ]
    assert select_values(table, "weeks", level="detail", period=WEEKS[0]) == [0, None, 8]


def compute_opening_cover(evaluation):
    return select_values(build_test_report(evaluation, "weeks")["items"], "weeks", level="detail", period=WEEKS[0])


def test_component_has_later_demand_when_parent_stock_covers_horizon():
    plant = build_plant(
        items="item,opening_stock\nA,600\nR,1000",
        bom="parent,component,quantity\nA,R,1",
        periods=PERIODS,
        demand=build_demand_rows("A", [100] * 6),
    )
    assert compute_opening_cover(evaluate_orders(plant, np.zeros((2, 6)))) == pytest.approx([6, 6 + 10])


def test_component_cover_follows_bom_change_after_horizon():
    plant = build_plant(
        items="item,opening_stock\nA,0\nOLD,1000\nNEW,1000",
        bom="parent,component,quantity,valid_from,valid_to\nA,OLD,1,,2027-W12\nA,NEW,1,2027-W13,",
        periods=PERIODS,
        demand=build_demand_rows("A", [100] * 6),
    )
    orders = [[100] * 6, [0] * 6, [0] * 6]
    assert compute_opening_cover(evaluate_orders(plant, orders)) == [
        0,
        None,
        pytest.approx(8 + 10),
    ]  # The report gives None for infinite cover.


def test_depot_stock_is_valued_by_lane_after_first_route_expires():
    plant = build_plant(
        items="item,site,source,opening_stock,unit_cost\nA,N,make,0,10\nA,S,buy,200,",
        routes="item,site,route,source,unit_cost,valid_to\nA,S,old,buy,3,2026-W50",
        lanes="from_site,to_site,lead_time,unit_cost\nN,S,1,1",
        periods=PERIODS,
        demand=build_demand_rows("A", [100] * 6, site="S"),
    )
    assert plant.stock_value[:, 0].tolist() == [10, 11]


@pytest.mark.parametrize(("phantom_stock", "expected_weeks"), [(0, [0, 0, None, 18]), (100, [0, 1, None, 18])])
def test_cover_follows_phantom_bom_change_after_horizon(phantom_stock, expected_weeks):
    plant = build_plant(
        items=f"item,opening_stock,phantom\nA,0,\nP,{phantom_stock},yes\nOLD,1000,\nNEW,1000,",
        bom="parent,component,quantity,valid_from,valid_to\nA,P,1,,\nP,OLD,1,,2027-W12\nP,NEW,1,2027-W13,",
        periods=PERIODS,
        demand=build_demand_rows("A", [100] * 6),
    )
    assert compute_opening_cover(lotwise.plan(plant, method="mrp").evaluation) == expected_weeks
