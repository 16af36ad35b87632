"""Tests that limits in weeks of cover use the forecasts and sales orders after the horizon."""

import pytest

import lotwise
from tests.support.plants import build_plant

PERIODS = [{"period": f"2027-W{week:02}"} for week in range(5, 11)]


def list_weekly_demand(item_id, quantities):
    return [
        {"item": item_id, "period": f"2027-W{week:02}", "quantity": quantity}
        for week, quantity in enumerate(quantities, 5)
    ]


def make_floor_matcher(plant, item_id):
    return pytest.approx(plant.problem.points.floor[plant.items.index[item_id]].tolist())


@pytest.mark.parametrize(
    ("later_quantities", "expected_floor"),
    [
        ([], [200, 200]),
        ([400] * 9, [500, 800]),
        ([400], [500, 800]),
        ([0, 0, 0], [100, 0]),
        ([0, 300], [100, 300]),
    ],
)
def test_minimum_cover_follows_later_forecasts(later_quantities, expected_floor):
    demand = list_weekly_demand("A", [100] * 6 + later_quantities) + list_weekly_demand("B", [10] * 6)
    plant = build_plant(items="item,min_cover_weeks\nA,2\nB,2", periods=PERIODS, demand=demand)
    assert (make_floor_matcher(plant, "A"), make_floor_matcher(plant, "B")) == ([200] * 4 + expected_floor, [20] * 6)


def test_phased_out_item_is_not_bought_for_cover():
    items = "item,opening_stock,unit_cost,backlog_cost,min_cover_weeks\nOLD,200,10,5,2"
    plant = build_plant(items=items, periods=PERIODS, demand=list_weekly_demand("OLD", [100] * 4 + [0] * 5))
    assert lotwise.plan(plant, effort=1).plan.orders.sum() == pytest.approx(200)


def test_maximum_cover_allows_stock_for_a_later_peak():
    plant = build_plant(
        items="item,max_cover_weeks\nA,1", periods=PERIODS, demand=list_weekly_demand("A", [100] * 6 + [900])
    )
    assert plant.problem.points.ceiling[0, -1] == pytest.approx(900)


def test_component_cover_uses_parent_forecast_offset_by_lead_time():
    plant = build_plant(
        items="item,lead_time,min_cover_weeks\nA,1,\nPART,0,1",
        bom="parent,component,quantity\nA,PART,2",
        periods=PERIODS,
        demand=list_weekly_demand("A", [100] * 6 + [300, 500]),
    )
    assert make_floor_matcher(plant, "PART") == [200, 200, 200, 200, 600, 1000]


def test_monthly_forecast_is_extrapolated_through_final_partial_week():
    """March has 23 working days, of which weeks 11 and 12 have 10 and week 13 has 3."""
    plant = build_plant(
        items="item,min_cover_weeks\nA,4",
        periods=PERIODS,
        demand="item,period,quantity\nA,2027-02,40\nA,2027-03,460",
        settings="key,value\nwork_week,Mon-Fri",
    )
    assert plant.problem.points.floor[0, -1] == pytest.approx(400)


def test_cover_includes_later_sales_order_above_forecast():
    plant = build_plant(
        items="item,min_cover_weeks\nA,2",
        periods=PERIODS,
        demand=list_weekly_demand("A", [100] * 6),
        sales_orders="item,period,quantity\nA,2027-W11,60\nA,2027-W12,700\nA,2040-01-02,9000",
    )
    assert plant.problem.points.floor[0, -1] == pytest.approx(100 + 700)


def test_cover_uses_later_forecast_with_numbered_periods():
    plant = build_plant(items="item,min_cover_weeks\nA,1", periods="period\nP1\nP2", demand="item,P1,P2,P3\nA,1,2,7")
    assert make_floor_matcher(plant, "A") == [2, 7]


def test_forecast_ending_in_zero_is_not_extrapolated():
    demand = list_weekly_demand("A", [100] * 7 + [0])
    plant = build_plant(items="item,min_cover_weeks\nA,4", periods=PERIODS, demand=demand)
    assert make_floor_matcher(plant, "A") == [400, 400, 400, 300, 200, 100]


@pytest.mark.parametrize(
    ("last_week", "old_floor", "new_floor"),
    [
        (7, [200, 100, 0, 0, 0, 0], [0, 100, 200, 200, 200, 200]),
        (11, [200, 200, 200, 200, 200, 100], [0, 0, 0, 0, 0, 100]),
    ],
)
def test_component_cover_follows_bom_dates(last_week, old_floor, new_floor):
    plant = build_plant(
        items="item,min_cover_weeks\nA,\nOLD,2\nNEW,2",
        bom="parent,component,quantity,valid_from,valid_to\n"
        f"A,OLD,1,,2027-W{last_week:02}\nA,NEW,1,2027-W{last_week + 1:02},9999-12-31",
        periods=PERIODS,
        demand=list_weekly_demand("A", [100] * 6),
    )
    assert (make_floor_matcher(plant, "OLD"), make_floor_matcher(plant, "NEW")) == (old_floor, new_floor)
