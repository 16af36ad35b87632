"""Tests of working days, lead times and shelf lives in days, and rows dated outside the horizon."""

import time
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from lotwise_model.calendar.horizon import Horizon, create_next_period
from lotwise_model.calendar.working_days import parse_work_week
from lotwise_model.demand.rolling import apply_calendar, replace_holidays
from lotwise_model.tables import Holidays, Periods
from tests.support.plants import build_plant

FIVE_DAY_WEEK = "key,value\nwork_week,Mon-Fri"
WEEKS_THEN_MONTHS = "2027-W01 2027-W02 2027-W03 2027-W04 2027-02 2027-03 2027-04 2027-05 2027-06"


def build_dated_plant(labels, items="item\nA", **tables):
    periods = "period\n" + labels.replace(" ", "\n")
    return build_plant(**{"periods": periods, "items": items, "demand": "item,period,quantity"} | tables)


@pytest.mark.parametrize(
    ("text", "expected_days"),
    [
        ("Mon-Fri", "1111100"),
        ("sun – thu", "1111001"),
        ("Monday to Wednesday, Sat", "1110010"),
        ("Tu Th", "0101000"),
        ("", "1111111"),
    ],
)
def test_work_week_parses_ranges_and_single_days(text, expected_days):
    assert "".join(str(int(day)) for day in parse_work_week(text)) == expected_days


@pytest.mark.parametrize("text", ["5", "Mon-", "T", "Mon-Wed-Fri"])
def test_invalid_work_week_is_rejected(text):
    with pytest.raises(ValueError, match="such as Mon-Fri"):
        parse_work_week(text)


@pytest.mark.parametrize("time_zone", ["UTC", "Pacific/Kiritimati", "America/Sao_Paulo"])
def test_working_days_across_year_end_ignore_time_zone(time_zone, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", time_zone)
        time.tzset()
        holidays = "from,to\n2026-12-24,2026-12-25\n31.12.2026,01.01.2027"
        plant = build_dated_plant("2026-W52 2026-W53 2027-W01", settings=FIVE_DAY_WEEK, holidays=holidays)
    time.tzset()
    assert plant.periods.working_days.tolist() == [3, 3, 5]


def test_leap_day_is_working_day():
    assert build_dated_plant("2028-02 2028-03", settings=FIVE_DAY_WEEK).periods.working_days.tolist() == [21, 23]


def test_holiday_period_has_no_hours_or_releases_unless_overridden():
    problem = build_dated_plant(
        "2027-W01 2027-W02 2027-W03",
        items="item\nA\nBOUGHT",
        holidays="from\n2027-W02",
        resources="resource,capacity,max_overtime\nR,40,5\nS,40,5",
        routings="item,resource,hours_per_unit\nA,S,1",
        capacity="resource,period,capacity\nS,2027-W02,8",
    ).problem
    assert problem.resources.capacity.tolist() == [[40, 0, 40], [40, 8, 40]]
    assert problem.resources.max_overtime.tolist() == [[5, 0, 5], [5, 0, 5]]
    assert problem.routes.is_open.tolist() == [[True, True, True], [True, False, True]]


def test_holiday_applies_to_named_site_or_resource():
    problem = build_dated_plant(
        "2027-W01 2027-W02",
        items="item,site\nA,X\nA,Y\nBOUGHT,X",
        settings=FIVE_DAY_WEEK,
        holidays="from,to,site,resource\n2027-01-04,2027-01-08,X,\n2027-01-12,,,S",
        resources="resource,hours_per_day\nR,1\nS,1",
        routings="item,site,resource,hours_per_unit\nA,X,R,1\nA,Y,S,1",
    ).problem
    assert problem.resources.capacity.tolist() == [[0, 5], [5, 4]]
    assert problem.routes.is_open[2].tolist() == [False, True]


def test_new_holidays_preserve_explicit_working_days():
    plant = build_dated_plant(
        "", periods="period,working_days\n2027-W01,5\n2027-W02,\n2027-W03,6", settings=FIVE_DAY_WEEK
    )
    holiday_plant = replace_holidays(plant, Holidays((date(2027, 1, 1),), (date(2027, 1, 27),)))
    assert holiday_plant.periods.working_days.tolist() == [5, 0, 6]
    assert apply_calendar(holiday_plant, create_next_period(holiday_plant.periods)).working_days.tolist() == [2]
    assert replace_holidays(holiday_plant, Holidays()).periods.working_days.tolist() == [5, 5, 6]


def test_lead_days_apply_in_periods_of_different_lengths():
    plant = build_dated_plant(WEEKS_THEN_MONTHS, items="item,Lead time (days)\nA,21")
    assert plant.problem.routes.arrival_period.tolist() == [[3, 4, 5, 5, 5, 6, 7, 8, 9]]


def test_route_lead_time_overrides_item_lead_days():
    routes = "item,route,lead_time,lead_days\nA,usual,,\nA,by periods,1,\nA,by days,,8"
    plant = build_dated_plant("2027-W01 2027-W02", items="item,lead_days\nA,21", routes=routes)
    assert plant.problem.routes.arrival_period[:, 0].tolist() == [3, 1, 2]


def test_lead_days_count_days_omitted_from_daily_horizon():
    plant = build_dated_plant("2027-01-07 2027-01-08 2027-01-11 2027-01-12", items="item,lead_days\nA,3")
    assert plant.problem.routes.arrival_period[0, :2].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("labels", "header", "value", "expected_periods"),
    [
        ("2027-W01 2027-W02", "shelf_days", 20, 2),
        ("2027-W01 2027-W02", "Shelf life (days)", 21, 3),
        ("2027-01 2027-02 2027-03", "shelf_days", 30, 0),
        ("2027-01 2027-02 2027-03", "Shelf life (months)", 1, 1),
    ],
)
def test_shelf_days_round_down_to_periods(labels, header, value, expected_periods):
    assert build_dated_plant(labels, items=f"item,{header}\nA,{value}").problem.points.shelf_life.tolist() == [
        expected_periods
    ]


def test_unexpired_batches_add_to_opening_stock():
    problem = build_dated_plant(
        "2027-W01 2027-W02",
        items="item,opening_stock\nA,1",
        stock="item,quantity,expires\nA,10,2027-01-12\nA,20,\nA,40,2026-W53\nA,80,2028-01-01",
    ).problem
    assert problem.points.on_hand.tolist() == [111]
    assert (problem.batches.quantity.tolist(), problem.batches.last_use_period.tolist()) == ([10, 80], [1, 2])


def test_receipts_outside_horizon_keep_due_dates():
    receipts = "item,period,quantity\nA,2026-11-02,1\nA,2027-01-12,2\nA,2027-W03,4"
    plant = build_dated_plant("2027-W01 2027-W02", receipts=receipts)
    assert list(plant.receipts.iterate_rows("period", "due")) == [(0, "2026-11-02"), (1, "")]
    assert list(plant.later_receipts.iterate_rows("quantity", "due")) == [(4, "2027-W03")]
    assert plant.problem.points.receipt_quantity.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("labels", "expected_label"),
    [
        ("2026-W51 2026-W52", "2027-W01"),
        ("2027-11 2027-12", "2028-02"),
        ("P8 P9", "P11"),
        ("Sow Reap", "Reap+2"),
    ],
)
def test_future_period_label_resolves_after_horizon_is_extended(labels, expected_label):
    periods = build_dated_plant(labels).periods
    assert Horizon(periods).get_label(3) == expected_label
    assert Horizon(periods).locate_period(expected_label) >= 2
    for period_label in ("One", "Two"):
        periods = periods.concatenate_rows(create_next_period(periods, period_label if "+" in expected_label else ""))
    assert Horizon(periods).locate_period(expected_label) == 3


def test_new_period_keeps_working_days_without_calendar():
    plant = build_dated_plant("", periods="period,working_days\n2027-W01,5")
    new_period = replace(Periods(("2027-W02",)), working_days=np.array([5.0]))
    assert apply_calendar(plant, new_period).working_days.tolist() == [5]


def test_fiscal_months_are_located_by_label():
    periods = "period,start,days\n2027-01,2027-01-04,35\n2027-02,2027-02-08,56"
    plant = build_dated_plant("", periods=periods, demand="item,2027-03\nA,5")
    assert plant.locate_periods(["2026-12", "2027-03", "2027-03-10"], 0, use_last_day=True).tolist() == [-1, 2, 1]
    assert (plant.outside_demand.sum(), plant.dated_demand.due) == (0, ("2027-03",))
