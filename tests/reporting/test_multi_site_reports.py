"""Reports on a multi-site plant that is small enough to calculate by hand."""

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.text.customer_service import describe_missed_demand
from lotwise_reporting.rendering.markup.tables import render_table_html
from lotwise_reporting.rendering.text import render_table_text
from tests.support import command
from tests.support.plants import build_plant, write_tables
from tests.support.reports import build_test_report, evaluate_orders, select_values

WEEK_1, WEEK_2, WEEK_3 = "2026-W52", "2026-W53", "2027-W01"
TABLES = {
    "settings": "key,value\nwork_week,Mon-Fri\ncurrency,EUR",
    "holidays": "from,to,site\n2026-12-25,2026-12-28,\n2027-01-01,,\n2027-01-04,,north",
    "items": """
                item,site,unit,source,unit_cost,price,backlog_cost,unmet_cost,opening_stock,storage,space,shelf_life
                LIGHT,works,case,,2,10,1,,,,,
                DARK,works,case,,2,12,,5,,,,
                LIGHT,north,case,transfer,2,10,1,,,shed,2,
                MILK,works,l,buy,1,,,,30,,,0
                LID,works,ea,buy,,,,,,,,""",
    "storage": "storage,capacity\nshed,15",
    "bom": "parent,component,quantity\nLIGHT,LID,1\nDARK,MILK,1\nDARK,LID,1",
    "routes": """item,site,route,source,supplier,unit_cost,lead_time
                 LID,works,cheap,buy,Acme,0.1,1
                 LID,works,quick,buy,Bolt,0.3,0""",
    "lanes": "from_site,to_site,lead_time,unit_cost\nworks,north,1,0.5",
    "resources": "resource,hours_per_day\nFILLER,8",
    "routings": "item,site,resource,hours_per_unit\nLIGHT,works,FILLER,0.5\nDARK,works,FILLER,0.25",
    "changeovers": "resource,from,to,hours,cost\nFILLER,LIGHT,DARK,1,10\nFILLER,DARK,LIGHT,5,50",
    "demand": f"item,site,{WEEK_1},{WEEK_2},{WEEK_3}\nLIGHT,works,30,0,0\nDARK,works,20,6,0\nLIGHT,north,0,0,10",
    "sales_orders": """item,site,period,quantity,order,customer
                       LIGHT,works,2026-12-23,15,SO-2,Bo
                       LIGHT,works,2026-12-22,10,SO-1,Ada
                       LIGHT,works,2027-03-01,7,SO-3,Ada""",
}
ORDERS = {
    "LIGHT@works": [20, 20, 0],
    "DARK@works": [20, 0, 0],
    "LIGHT@north (from works)": [0, 10, 0],
    "LID@works (cheap)": [20, 0, 0],
    "LID@works (quick)": [40, 0, 0],
}


def evaluate_multi_site_plant(orders=ORDERS, **tables):
    plant = build_plant(**TABLES | tables)
    problem = plant.problem
    quantities = [orders.get(problem.format_route_label(route), [0, 0, 0]) for route in range(len(problem.routes))]
    positions = np.array([[1, 1, 0], [2, 0, 0]])  # Week 1 runs LIGHT then DARK; week 2 runs LIGHT.
    return Evaluation(plant, Plan.from_route_quantities(problem, np.array(quantities, float), positions=positions))


def select_detail_rows(table, *keys, **filters):
    filters |= {"level": "detail"} if table.levels else {}
    return list(zip(*(select_values(table, key, **filters) for key in keys), strict=True))


def test_totals_do_not_mix_units():
    report = build_test_report(evaluate_multi_site_plant(), "plan")
    total_filters = {"key": "production", "period": "total"}
    assert select_values(report["items"], level="overall", **total_filters) == [None]
    assert select_values(report["items"], level="type_and_unit", **total_filters) == [60, 0, 60]
    assert select_values(report["items"], "unit", level="type_and_unit", period="total") == ["case", "l", "ea"]
    assert [(metric.label, metric.value, metric.unit) for metric in report.headline[:1]] == [
        ("Production, finished goods", 60, "case")
    ]


def test_blank_total_rows_are_hidden():
    lines = render_table_text(
        build_test_report(evaluate_multi_site_plant(), "variance")["sales"].select_totals()
    ).splitlines()
    assert [line.split()[:2] for line in lines[2:]] == [
        ["Site", "total"],
        ["Total", "finished"],
        *[["Total", "purchased"]] * 2,
    ]


def test_headline_has_one_metric_per_finished_goods_unit():
    plant = build_plant(items="item,unit\nA,kg\nB,Case\nC,case", demand="item,1\nA,1\nB,2\nC,4")
    assert lotwise.report("plan", plant, evaluate_orders(plant, [[1], [2], [4]]).plan)["headline"] == {
        "production": 6,
        "production_kg": 1,
        "sales": 6,
        "sales_kg": 1,
    }


def test_order_dates_are_working_days_of_site():
    table = build_test_report(evaluate_multi_site_plant(), "orders")["orders"]
    assert select_detail_rows(table, "supply", "release_date", "due_date") == [
        ("make", "2026-12-21", "2026-12-24"),  # Christmas Day is a holiday.
        ("make", "2026-12-21", "2026-12-24"),
        ("buy", "2026-12-21", "2026-12-29"),  # The following Monday is a holiday too.
        ("buy", "2026-12-21", "2026-12-21"),
        ("make", "2026-12-29", "2026-12-31"),
        ("ship", "2026-12-29", "2027-01-05"),  # Only the north site is closed on 4 January.
    ]


def test_order_arriving_in_holiday_week_is_due_before_holidays():
    table = build_test_report(evaluate_multi_site_plant(holidays="from,to\n2026-12-28,2027-01-03"), "purchases")[
        "orders"
    ]
    assert select_values(table, "due_date", route="cheap") == ["2026-12-25"]


def test_five_day_week_without_calendar_ends_on_friday():
    plant = build_plant(
        periods="period,working_days\n2028-W09,5",
        items="item\nA",
        demand="item,2028-W09\nA,1",
        resources="resource,capacity\nM,9",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    table = build_test_report(evaluate_orders(plant, [[1]]), "orders")["orders"]
    # Spans 29 February.
    assert select_detail_rows(table, "release_date", "due_date") == [("2028-02-28", "2028-03-03")]


def test_purchases_are_grouped_by_supplier():
    assert select_detail_rows(
        build_test_report(evaluate_multi_site_plant(), "purchases")["suppliers"], "supplier", "value", period="total"
    ) == [
        ("Acme", 2),
        ("Bolt", 12),
    ]
    assert select_detail_rows(
        build_test_report(evaluate_multi_site_plant(), "purchases", suppliers=("bolt",))["orders"], "quantity"
    ) == [(40,)]


def test_transfers_are_grouped_by_lane_and_match_both_sites():
    for site in ("works", "north"):
        table = build_test_report(evaluate_multi_site_plant(), "transfers", sites=(site,))["lanes"]
        assert select_detail_rows(table, "from_site", "to_site", "quantity", "value", period=WEEK_2) == [
            ("works", "north", 10, 5)
        ]


def test_total_demand_excludes_internal_transfers():
    table = build_test_report(evaluate_multi_site_plant(), "weeks")["items"]
    light_value, dark_value = 2 + 0.1, 2 + 1 + 0.1  # Both include a LID; DARK also includes MILK.
    works_demand_value = select_values(table, "demand_value", level="site", site="works", period=WEEK_2)
    assert works_demand_value == pytest.approx([6 * dark_value + 10 * light_value])
    assert select_values(table, "demand_value", level="overall", period=WEEK_2) == pytest.approx([6 * dark_value])


def test_schedule_includes_changeover_in_run_times():
    keys = ("item", "position", "after", "setup_hours", "start", "end", "start_date", "end_date")
    assert select_detail_rows(build_test_report(evaluate_multi_site_plant(), "schedule")["runs"], *keys) == [
        ("LIGHT", 1, "", 0, 0, 10, "2026-12-21", "2026-12-22"),
        ("DARK", 2, "LIGHT", 1, 10, 16, "2026-12-22", "2026-12-22"),
        ("LIGHT", 1, "DARK", 5, 0, 15, "2026-12-29", "2026-12-30"),
    ]


def test_changeovers_are_grouped_by_line_and_pair():
    report = build_test_report(evaluate_multi_site_plant(), "changeovers")
    assert select_detail_rows(report["pairs"], "from", "to", "hours", "cost") == [
        ("DARK", "LIGHT", 5, 50),
        ("LIGHT", "DARK", 1, 10),
    ]
    assert select_values(report["lines"], "share", resource="FILLER") == pytest.approx([100 / 32, 500 / 24, 0])


def test_storage_report_shows_excess_over_capacity():
    evaluation = evaluate_multi_site_plant(ORDERS | {"LIGHT@north (from works)": [10, 0, 0]})
    assert select_detail_rows(build_test_report(evaluation, "storage")["stores"], "used", "excess") == [
        (0, 0),
        (20, 5),
        (0, 0),
    ]
    assert select_detail_rows(
        build_test_report(evaluation, "exceptions")["exceptions"], "storage", "amount", code="overfull"
    ) == [("shed", 5)]


def test_customers_report_shows_promised_and_planned_dates():
    keys = ("order", "status", "promised_date", "planned_date", "on_time")
    assert select_detail_rows(build_test_report(evaluate_multi_site_plant(), "customers")["orders"], *keys) == [
        ("SO-2", "late", "2026-12-23", "2026-12-31", 10),
        ("SO-1", "on time", "2026-12-22", "2026-12-22", 10),
        ("SO-3", "due after the horizon", "2027-03-01", "", 0),
    ]


def test_exceptions_list_customer_orders_first_and_include_expiry():
    report = build_test_report(evaluate_multi_site_plant(), "exceptions")
    assert select_detail_rows(report["exceptions"], "problem", "item", "order", "customer", "amount", "value") == [
        ("Sales lost", "DARK", "", "", 6, 72),
        ("Demand late", "LIGHT", "SO-2", "Bo", 5, 50),
        ("Demand late", "LIGHT", "", "", 5, 50),
        ("Stock expires", "MILK", "", "", 10, 10),
    ]
    assert (report.headline[0].label, report.headline[0].value) == ("Demand not on time, finished goods", 16)
    assert (
        describe_missed_demand(evaluate_multi_site_plant())
        == f"The plan misses customer demand for 2 items, first in {WEEK_1}: "
        "6 case of finished goods will not be delivered, and 10 case of finished goods will be late."
    )


def test_service_headline_includes_lost_sales_value():
    headline = {
        metric.key: metric.value for metric in build_test_report(evaluate_multi_site_plant(), "service").headline
    }
    assert headline == {"late": 10, "lost": 6, "lost_value": 72, "late_value": 100, "unmet_cost": 30}


def test_late_demand_sorts_before_larger_safety_stock_gap():
    plant = build_plant(items="item,safety_stock,backlog_cost\nA,500,\nB,,1", demand="item,1,2\nB,3,0")
    table = build_test_report(evaluate_orders(plant, [[0, 0], [0, 3]]), "exceptions")["exceptions"]
    assert select_values(table, "problem") == ["Demand late", "Below safety stock", "Below safety stock"]


@pytest.mark.parametrize(
    ("item_fields", "tables", "order_quantity", "expected_reason"),
    [
        ({"opening_stock": 100}, {}, 0, "the opening stock is not used up yet"),
        ({}, {"receipts": "item,period,quantity,order\nA,1,500,PO-7"}, 0, "the receipt of PO-7 brings more"),
        ({}, {"firm_orders": "item,period,quantity\nA,1,90"}, 90, "a firm or frozen order brings more"),
        ({"safety_stock": 80}, {}, 90, "the safety stock is above it"),
        ({"lot_multiple": 100}, {}, 100, "the lot size leaves more over"),
        ({}, {}, 90, "the plan orders it ahead of need"),
    ],
)
def test_stock_excess_is_reported_with_reason(item_fields, tables, order_quantity, expected_reason):
    plant = build_plant(items=[{"item": "A", "max_stock": 60, **item_fields}], demand="item,1\nA,10", **tables)
    evaluation = evaluate_orders(plant, [[order_quantity]])
    assert select_detail_rows(build_test_report(evaluation, "exceptions")["exceptions"], "amount", "reason") == [
        (evaluation.stock[0, 0] - 60, f"The limit is 60; {expected_reason}")
    ]


def test_unknown_site_line_or_supplier_raises_error_with_choices():
    with pytest.raises(InputError) as exception_info:
        build_test_report(evaluate_multi_site_plant(), "orders", sites=("south",), lines=("OVEN",), suppliers=("Zed",))
    assert [issue.message for issue in exception_info.value.faults] == [
        "no such site; expected one of works, north",
        "no such line; expected one of FILLER",
        "no such supplier; expected one of Acme, Bolt",
    ]


def test_item_link_uses_site_of_row():
    html = render_table_html(
        build_test_report(evaluate_multi_site_plant(), "transfers")["orders"], lambda cell: cell.stock_point
    )
    assert '<a href="LIGHT@north">LIGHT</a>' in html


def test_route_actuals_are_combined_with_plan_of_other_routes():
    tables = {"actuals_by_route": f"item,site,route,period,quantity\nLID,works,quick,{WEEK_1},25"}
    assert select_values(
        build_test_report(evaluate_multi_site_plant(**tables), "variance")["production"], "actual", item="LID"
    ) == [45]


@pytest.mark.filterwarnings("ignore::lotwise.InputNotice")
def test_cli_and_python_api_accept_site_line_and_supplier_filters(tmp_path):
    plant_directory, plan_path = write_tables(tmp_path / "plant", **TABLES), tmp_path / "orders.csv"
    plan_path.write_text(f"item,site,route,period,quantity\nLID,works,quick,{WEEK_1},4\nDARK,works,,{WEEK_1},3")
    for flags, filters, expected_item in (
        (["--supplier", "Bolt", "--site", "works"], {"suppliers": "Bolt", "sites": "works"}, "LID"),
        (["--line", "FILLER"], {"lines": "FILLER"}, "DARK"),
    ):
        report_data = command.run_cli("report", "orders", plant_directory, plan_path, *flags, "--json").json
        assert report_data["tables"] == lotwise.report("orders", plant_directory, plan_path, **filters)["tables"]
        assert [row["item"] for row in report_data["tables"]["orders"]["rows"] if row["level"] == "detail"] == [
            expected_item
        ]
