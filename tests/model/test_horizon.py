"""Tests of period lookup by label or date, and of the creation of the next period."""

from datetime import date

import pytest

from lotwise_model.calendar.horizon import Horizon, OutsideHorizonError, create_next_period
from lotwise_model.tables.names import NoMatchError
from tests.support.plants import build_plant


def build_periods(*labels, header="period"):
    first_label = labels[0].partition(",")[0]
    return build_plant(items="item\nA", demand=f"item,{first_label}\nA,1", periods="\n".join([header, *labels])).periods


def test_period_indices_span_closed_and_open_periods():
    horizon = Horizon(build_periods("2027-01"), build_periods("2027-02", "2027-03"))
    assert [horizon.find_period(text) for text in ("Jan 27", "2027-02-28", "25/03/2027")] == [0, 1, 2]


@pytest.mark.parametrize(("text", "is_before"), [("2026-12-31", True), ("Mar 2027", False)])
def test_outside_horizon_error_reports_side(text, is_before):
    with pytest.raises(OutsideHorizonError) as error_info:
        Horizon(build_periods("2027-01", "2027-02")).find_period(text)
    assert error_info.value.is_before is is_before


def test_ambiguous_date_is_rejected():
    with pytest.raises(NoMatchError, match="could be 2027-02-01 or 2027-01-02"):
        Horizon(build_periods("2027-01", "2027-02")).find_period("01/02/2027")


@pytest.mark.parametrize(
    ("labels", "expected_label", "expected_days"),
    [
        ("2027-12 2028-01", "2028-02", 29),
        ("2026-W51 2026-W52", "2026-W53", 7),
        ("2027-01-01 2027-02-01", "2027-03-01", 31),
        ("2027-03-01 2027-03-08", "2027-03-15", 7),
        ("P08 P09", "P10", 7),
        ("Nov Dec", "Jan", 7),
    ],
)
def test_next_period_follows_calendar_or_numbering(labels, expected_label, expected_days):
    period = create_next_period(build_periods(*labels.split()))
    assert (period.ids, period.days.tolist()) == ((expected_label,), [expected_days])


def test_next_period_inherits_working_day_fraction_and_exchange_rate():
    period = create_next_period(
        build_periods("2027-02,2027-02-01,20,1.5", header="period,start,working_days,exchange_rate")
    )
    assert (period.start, period.working_days[0], period.exchange_rate[0]) == ((date(2027, 3, 1),), 22, 1.5)


@pytest.mark.parametrize(
    ("last_label", "label", "expected_message"),
    [
        ("2027-02", "2027-04", "starts on 2027-03-01"),
        ("P1", "p1", "already"),
        ("Spring", "", "name the new period"),
    ],
)
def test_next_period_rejects_duplicate_or_nonconsecutive_label(last_label, label, expected_message):
    with pytest.raises(NoMatchError, match=expected_message):
        create_next_period(build_periods(last_label), label)
