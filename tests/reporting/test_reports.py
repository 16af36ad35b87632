"""Each report, on a plant that is small enough to calculate by hand."""

import pytest

import lotwise
from lotwise_model.issues import InputError
from lotwise_model.ledgers import budgets
from tests.support.plants import build_plant
from tests.support.reports import build_test_report, evaluate_orders, select_values

TABLES = {
    "periods": "period,days,working_days\n1,7,5\n2,14,10\n3,7,5",
    "items": """item,group,business,opening_stock,safety_stock,unit_cost,holding_cost,labour_cost,lead_time
                A,tab,human,15,5,10,1,2,0
                B,cap,human,0,0,100,0,3,0
                PART,raw,animal,100,0,1,0,0,1""",
    "bom": "parent,component,quantity\nA,PART,2",
    "demand": "item,1,2,3\nA,10,20,10\nB,1,1,1",
    "resources": "resource,kind,hours_per_day,count,overtime_cost\nPRESS,machine,4,1,50\nCREW,labour,8,2,",
    "routings": "item,resource,hours_per_unit,setup_hours\nA,PRESS,1,2\nB,PRESS,3,1\nA,CREW,4,0",
}
BUDGET = {"budget": "item,period,production,sales\nA,1,10,10\nA,2,30,25\nB,1,2,1"}
ORDERS = [[0, 30, 0], [3, 0, 0], [0, 7, 0]]  # A opens with 15 units and closes with 5, 15 and 5.


def build_small_report(report_name, orders=ORDERS, tables=None, **query):
    return build_test_report(evaluate_orders(build_plant(**TABLES | (tables or {})), orders), report_name, **query)


def test_plan_report_balances_stock_production_and_sales():
    table = build_small_report("plan")["items"]
    assert select_values(table, "opening_stock", item="A") == [15, 5, 15]
    assert select_values(table, "sales", item="A") == [10, 20, 10]
    assert select_values(table, "arrivals", item="PART") == [0, 0, 7]
    assert select_values(table, "closing_stock", item="PART") == [100, 40, 47]


def test_period_totals_include_flows_but_not_stock():
    table = build_small_report("plan")["items"]
    assert select_values(table, "sales", item="A", period="total") == [40]
    assert select_values(table, "opening_stock", item="A", period="total") == [None]


def test_report_has_totals_at_each_aggregation_level():
    table, total_filters = build_small_report("plan")["items"], {"key": "production", "period": "total"}
    assert select_values(table, level="group", **total_filters) == [30, 3, 7]
    assert select_values(table, level="business", **total_filters) == [33, 7]
    assert select_values(table, level="group_and_business", group="cap", business="human", **total_filters) == [3]
    assert select_values(build_small_report("costs")["items"], level="overall", **total_filters) == [300 + 300 + 7]


def test_sorting_keeps_blanks_and_totals_last():
    table = build_small_report("variance", tables=BUDGET)["production"]
    assert table.sort_rows("difference_percent")["item"].texts[:4] == ["B", "A", "PART", ""]
    assert table.sort_rows("-difference_percent")["item"].texts[:4] == ["A", "B", "PART", ""]


def test_filters_restrict_rows_and_totals():
    table = build_small_report("plan", first="2", last="3", businesses=("human",))["items"]
    assert select_values(table, "item", level="detail", period="2") == ["A", "B"]
    assert select_values(table, "sales", level="overall") == [21, 11]


def test_unmatched_filter_raises_error_with_choices():
    with pytest.raises(InputError) as exception_info:
        build_small_report("plan", first="9", groups=("gel",))
    assert [issue.value for issue in exception_info.value.faults] == ["9", "gel"]
    assert "tab, cap, raw" in exception_info.value.faults[1].message


def test_reversed_period_range_is_rejected():
    with pytest.raises(InputError, match="ends before it starts"):
        build_small_report("plan", first="3", last="1")


def test_period_filter_accepts_alternative_spelling():
    plant = build_plant(items="item\nA", demand="item,2027-01,2027-02\nA,1,2")
    assert build_test_report(evaluate_orders(plant, [[1, 2]]), "plan", first="Feb 2027")["items"].periods == (
        "2027-02",
    )


def test_cover_uses_days_of_each_period():
    # A's 15 units cover period 1 (7 days) and a quarter of period 2 (3.5 days).
    table = build_small_report("weeks")["items"]
    assert select_values(table, "weeks", item="A", period="1") == [1.5]
    assert select_values(table, "periods", item="A", period="1") == [1.25]


def test_cover_beyond_horizon_is_marked_estimated():
    table = build_small_report("weeks")["items"]
    assert select_values(table, "weeks_estimated", item="A") == [False, False, True]
    assert select_values(table, "periods", item="A", period="3") == pytest.approx([1 + 5 / 40 * 3])


def test_total_cover_is_weighted_by_value():
    # A's unit value is 12, including its components. The total has a stock value of 180 and a demand value of 220. The
    # covers of A and B alone are 1.25 and 0.
    table = build_small_report("weeks")["items"]
    assert select_values(table, "periods", level="business", business="human", period="1") == pytest.approx([180 / 220])


def test_utilization_counts_setups_overtime_and_idle_time():
    table = build_small_report("utilization", orders=[[20, 10, 0], [3, 0, 0], [0, 0, 0]])["resources"]
    press_values = {
        key: select_values(table, key, resource="PRESS") for key in ("hours", "setup_hours", "overtime", "idle")
    }
    assert press_values == {
        "hours": [32, 12, 0],
        "setup_hours": [3, 2, 0],
        "overtime": [12, 0, 0],
        "idle": [0, 28, 20],
    }
    assert select_values(table, "utilization", resource="PRESS", period="total") == [55]


def test_manpower_converts_labour_hours_to_headcount():
    table = build_small_report("manpower")["resources"]
    assert select_values(table, "resource", level="detail", period="1") == ["CREW"]
    assert select_values(table, "people", resource="CREW") == [0, 1.5, 0]


def test_schedule_shows_capacity_share_and_stock_of_run():
    table, run_filters = build_small_report("schedule")["runs"], {"resource": "PRESS", "item": "A"}
    keys = ("period", "quantity", "share", "opening_stock", "closing_stock")
    assert [select_values(table, key, **run_filters)[0] for key in keys] == ["2", 30, 80, 5, 15]


def test_purchases_report_lists_only_bought_items():
    table = build_small_report("purchases")["orders"]
    assert [select_values(table, key, level="detail") for key in ("item", "period", "due", "value")] == [
        ["PART"],
        ["2"],
        ["3"],
        [7],
    ]


def test_empty_table_has_no_totals():
    assert not len(build_small_report("purchases", groups=("tab",))["orders"])


def test_catalogues_list_routings_by_resource_and_item():
    assert select_values(build_small_report("machines")["routings"], "item", level="detail") == ["A", "B", "A"]
    assert select_values(build_small_report("products")["routings"], "resource", level="detail") == [
        "PRESS",
        "CREW",
        "PRESS",
    ]


def test_exceptions_are_sorted_by_severity_and_size():
    table = build_small_report("exceptions", orders=[[0, 0, 23], [2, 0, 0], [0, 0, 0]])["exceptions"]
    rows = list(zip(*(select_values(table, key) for key in ("problem", "period", "amount")), strict=True))
    assert rows[:4] == [
        ("Demand short", "2", 15),
        ("Demand short", "3", 2),
        ("Demand short", "3", 1),
        ("Overloaded", "3", 12),
    ]
    assert rows[4:] == [("Below safety stock", "2", 5), ("Below safety stock", "3", 5)]


def test_safety_stock_holding_cost_has_separate_column():
    table = build_small_report("costs")["items"]
    assert select_values(table, "safety_holding", item="A") == [5, 5, 5]
    assert select_values(table, "holding", item="A") == [0, 10, 0]


def test_variance_is_budget_minus_actual_with_open_periods_as_planned():
    variance_report = build_small_report("variance", tables=BUDGET)
    assert select_values(variance_report["production"], "difference", level="detail") == [10, -1, -7]
    assert select_values(variance_report["production"], "difference_percent", level="detail") == [25, -50, None]
    assert select_values(variance_report["sales"], "difference", item="A") == [5]
    assert select_values(variance_report["hours"], "difference", resource="PRESS") == [(12 + 32 + 7) - (32 + 10)]


def test_variance_omits_and_names_unbudgeted_periods():
    variance_report = build_small_report("variance", tables=BUDGET)
    assert select_values(variance_report["sales"], "actual", item="A") == [30]
    assert "Sales in 3: omitted because there is no budget." in variance_report.notes


def test_labour_variance_is_split_into_quantity_and_cost():
    actuals = {"actuals": "item,period,production,labour_amount\nB,1,4,20"}
    table = build_small_report("variance", tables=BUDGET | actuals)["production"]
    assert select_values(table, "labour_difference", level="detail") == [20, 6 - 20, 0]
    assert select_values(table, "difference_at_standard", level="detail") == [20, -6, 0]
    assert select_values(table, "standard_share", item="A") == [pytest.approx(100 * 20 / 14)]


def test_unrecorded_hours_are_derived_from_recorded_production():
    table = build_small_report("variance", tables={"actuals": "item,period,production\nB,1,5"})["hours"]
    assert select_values(table, "actual", resource="PRESS") == [(1 + 15) + 32]


def test_first_plan_is_baseline_without_budget():
    baseline = budgets.build_plan_ledger(evaluate_orders(build_plant(**TABLES), [[0, 35, 0], [3, 0, 0], [0, 7, 0]]))
    variance_report = build_small_report("variance", first_plan=baseline)
    assert select_values(variance_report["production"], "difference", item="A") == [5]
    assert "the baseline is the first plan." in variance_report.notes[0]
    assert select_values(build_small_report("costs", first_plan=baseline)["budget"], "difference", level="overall") == [
        5 * 10 + 2 * 5
    ]


def test_python_api_returns_flat_rows():
    plant = build_plant(**TABLES)
    report_data = lotwise.report("plan", plant, evaluate_orders(plant, ORDERS).plan, groups="cap", last="1")
    assert (report_data["tables"]["items"]["rows"][0]["item"], report_data["headline"]["production"]) == ("B", 3)
