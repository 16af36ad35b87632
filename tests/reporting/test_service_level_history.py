"""The service report shows the recorded values of closed periods, and marks periods that have no record."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.plan import Plan
from lotwise_model.results.report import Format
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.open_orders import revise_sales_orders
from lotwise_reporting.catalogue import REPORTS
from lotwise_reporting.rendering.document import render_report
from tests.support.plants import build_plant
from tests.support.reports import build_test_report, evaluate_orders, select_values

WEEKS = ["2027-W05", "2027-W06", "2027-W07"]


def build_single_item_plant(shortage_costs_csv="50,", opening_stock=0, **tables):
    """Build a plant with one item. `shortage_costs_csv` is the item's `backlog_cost,unmet_cost` cells as CSV."""
    default_tables = {
        "demand": "item,period,quantity",
        "sales_orders": "item,period,quantity,order\nA,2027-02-02,100,SO1",
    }
    return build_plant(
        items=f"item,opening_stock,price,backlog_cost,unmet_cost\nA,{opening_stock},30,{shortage_costs_csv}",
        periods=[{"period": week} for week in WEEKS],
        **default_tables | tables,
    )


def close_first_period(plant, sales, **options):
    plant = record_actuals(plant, [{"item": "A", "period": plant.periods.ids[0], "sales": sales}]).plant
    return close_period(plant, Plan.of(plant, np.zeros(plant.shape)), {}, CloseRequest(**options)).plant


def compute_service_columns(plant, orders, *keys):
    table = build_test_report(evaluate_orders(plant, [orders]), "service", last=WEEKS[-1])["items"]
    return [select_values(table, key, level="detail") for key in keys]


@pytest.mark.parametrize("orders", [[100, 0, 0], [0, 100, 0]])
def test_missed_order_is_late_only_in_due_period(orders):
    plant = close_first_period(build_single_item_plant(), sales=0)
    assert compute_service_columns(plant, orders, "demand", "late", "late_value", "on_time", "backlog") == [
        [100, 0, 0],
        [100, 0, 0],
        [3000, 0, 0],
        [0, None, None],
        [100, orders[1], 0],
    ]
    assert (
        compute_service_columns(close_first_period(plant, sales=0), [100, 0, 0], "demand", "late") == [[100, 0, 0]] * 2
    )


def test_carried_demand_is_not_counted_again():
    plant = build_single_item_plant(opening_stock=60, sales_orders="", demand=f"item,{WEEKS[0]},{WEEKS[1]}\nA,100,20")
    plant = close_first_period(plant, sales=60)
    assert compute_service_columns(plant, [50, 10, 0], "demand", "late") == [[100, 20, 0], [40, 10, 0]]


def test_cancelling_late_order_keeps_next_period_demand():
    sales_orders = "item,period,quantity,order\nA,2027-02-02,100,SO1\nA,2027-02-09,30,SO2"
    plant = close_first_period(build_single_item_plant(opening_stock=30, sales_orders=sales_orders), sales=0)
    plant = revise_sales_orders(plant, [{"item": "A", "period": "2027-02-02", "quantity": 0, "order": "SO1"}]).plant
    assert compute_service_columns(close_first_period(plant, 30), [0, 0, 0], "demand", "late") == [
        [100, 30, 0],
        [100, 0, 0],
    ]


def test_unshipped_order_is_lost_despite_available_stock():
    plant = close_first_period(build_single_item_plant(shortage_costs_csv=",40", opening_stock=100), sales=25)
    assert compute_service_columns(plant, [0, 0, 0], "demand", "lost") == [[100, 0, 0], [75, 0, 0]]


@pytest.mark.parametrize(
    ("opening_stock", "expected_columns"), [(500, [[60, 0, 0], [0, 0, 0]]), (60, [[100, 0, 0], [40, 0, 0]])]
)
def test_dropped_forecast_is_lost_only_if_stock_is_insufficient(opening_stock, expected_columns):
    plant = build_single_item_plant(opening_stock=opening_stock, sales_orders="", demand=f"item,{WEEKS[0]}\nA,100")
    assert (
        compute_service_columns(close_first_period(plant, 60, drop_unmet=True), [0, 0, 0], "demand", "lost")
        == expected_columns
    )


def test_unrecorded_period_is_blank_and_listed_in_notes():
    plant = close_first_period(build_single_item_plant(), sales=0)
    plant = replace(plant, as_closed=replace(plant.as_closed, demand=plant.as_closed.demand * np.nan))
    assert compute_service_columns(plant, [0, 100, 0], "demand", "late") == [[None, 100, 0]] * 2
    report = build_test_report(evaluate_orders(plant, [[0, 100, 0]]), "service", last=WEEKS[0])
    assert not report.headline
    assert f"Omitted because no demand was recorded: {WEEKS[0]}." in report.notes


@pytest.mark.parametrize("report_name", [entry.name for entry in REPORTS])
def test_every_report_renders_range_of_closed_periods(report_name):
    plant = close_first_period(close_first_period(build_single_item_plant(), sales=0), sales=0)
    report = build_test_report(evaluate_orders(plant, [[100, 0, 0]]), report_name, last=WEEKS[0])
    assert report.query.last == WEEKS[0]
    assert all(render_report(report, output_format).content for output_format in Format)


def correct_actuals(plant, period_id, **actuals):
    return record_actuals(plant, [{"item": "A", "period": period_id, **actuals}]).plant


def compute_first_period_values(plant):
    table = build_test_report(evaluate_orders(plant, [[0, 0, 0]]), "service", last=WEEKS[0])["items"]
    keys = ("demand", "on_time", "late", "backlog", "lost", "lost_value", "unmet_cost")
    return {key: select_values(table, key, level="detail") for key in keys}


def test_corrected_sales_are_no_longer_lost():
    plant = build_single_item_plant(shortage_costs_csv=",50", sales_orders="", demand=f"item,{WEEKS[0]}\nA,100")
    plant = close_first_period(plant, sales=0)
    assert compute_service_columns(plant, [0, 0, 0], "lost", "unmet_cost") == [[100, 0, 0], [5000, 0, 0]]
    plant = correct_actuals(plant, WEEKS[0], production=100, sales=100)
    assert compute_service_columns(plant, [0, 0, 0], "demand", "lost", "unmet_cost") == [[100, 0, 0], [0] * 3, [0] * 3]


@pytest.mark.parametrize("shortage_costs_csv", ["50,", ",40"])
@pytest.mark.parametrize("order_quantity", [0, 80, 100])
@pytest.mark.parametrize("drop_unmet", [False, True])
@pytest.mark.parametrize(("recorded_sales", "corrected_sales"), [(0, 100), (0, 30), (100, 60), (90, 130), (130, 110)])
@pytest.mark.slow
def test_sales_correction_matches_close_with_corrected_sales(
    shortage_costs_csv, order_quantity, drop_unmet, recorded_sales, corrected_sales
):
    sales_orders = f"item,period,quantity\nA,{WEEKS[0]},{order_quantity}" if order_quantity else ""
    plant = build_single_item_plant(
        shortage_costs_csv, opening_stock=500, sales_orders=sales_orders, demand=f"item,{WEEKS[0]}\nA,100"
    )
    closed_plant, expected_plant = (
        close_first_period(plant, sales, drop_unmet=drop_unmet) for sales in (recorded_sales, corrected_sales)
    )
    assert compute_first_period_values(
        correct_actuals(closed_plant, WEEKS[0], sales=corrected_sales)
    ) == compute_first_period_values(expected_plant)


def test_sales_not_covered_by_corrected_production_are_lost():
    plant = build_single_item_plant(shortage_costs_csv=",50", sales_orders="", demand=f"item,{WEEKS[0]}\nA,100")
    plant = close_first_period(correct_actuals(plant, WEEKS[0], production=100), sales=100)
    plant = correct_actuals(plant, WEEKS[0], production=60, sales=60)
    assert compute_service_columns(plant, [0, 0, 0], "demand", "lost", "unmet_cost") == [
        [100, 0, 0],
        [40, 0, 0],
        [2000, 0, 0],
    ]


@pytest.mark.parametrize(
    ("recorded_sales", "corrected_sales", "expected_late", "expected_backlog"),
    [(0, 100, [0, 0], [0, 0]), (100, 60, [40, 0], [40, 40])],
)
def test_corrected_backlog_carries_through_later_closed_periods(
    recorded_sales, corrected_sales, expected_late, expected_backlog
):
    plant = build_single_item_plant(opening_stock=500, sales_orders="", demand=f"item,{WEEKS[0]},{WEEKS[1]}\nA,100,100")
    plant = close_first_period(close_first_period(plant, recorded_sales), sales=100)
    columns = compute_service_columns(
        correct_actuals(plant, WEEKS[0], sales=corrected_sales), [0, 0, 0], "demand", "late", "backlog"
    )
    assert [column[:2] for column in columns] == [[100, 100], expected_late, expected_backlog]
