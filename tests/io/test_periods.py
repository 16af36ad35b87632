import pytest

from tests.support.spreadsheets import read_error_text, read_plant_with_notices

MONTHS = "period\n2027-02\n2027-03\n2027-04"
WEEKS = "period\n2027-W08\n2027-W09\n2027-W10"


def build_long_tables(*period_labels):
    return {
        "items": "item\nA",
        "demand": [{"item": "A", "period": period_label, "quantity": 1} for period_label in period_labels],
    }


def build_wide_tables(*period_labels):
    return {"items": "item\nA", "demand": [{"item": "A"} | dict.fromkeys(period_labels, 1)]}


@pytest.mark.parametrize("build_tables", [build_long_tables, build_wide_tables])
@pytest.mark.parametrize(
    ("periods_csv", "spelling"),
    [
        *(
            (MONTHS, text)
            for text in [
                "2027-3",
                "Mar 2027",
                "Mar-27",
                "March 2027",
                "03/2027",
                "03.2027",
                "202703",
                "2027 03",
                "2027M03",
                "Mrz 27",
            ]
        ),
        *(
            (MONTHS, text)
            for text in [
                "2027-03-15",
                "2027-03-15 00:00:00",
                "15/03/2027",
                "3/15/27",
                "1.3.2027",
                "46461",
                "20270315",
            ]
        ),
        *((MONTHS, text) for text in ["15-Mar-2027", "Mar 15, 2027", "2027年3月", "март 2027", "Mar", "2027-W11"]),
        *(
            (WEEKS, text)
            for text in [
                "2027W9",
                "W9 2027",
                "W09-27",
                "KW 09/2027",
                "Week 9, 2027",
                "202709",
                "2027-03-07",
                "W9",
            ]
        ),
        *(("period\nW01\nW02\nW03", text) for text in ("w2", "Week 2", "2", "2.0")),
        ("period,start\nLent,2027-02-10\nEaster,2027-03-28\nSummer,2027-06-21", "2027-05-01"),
    ],
)
@pytest.mark.slow
def test_period_spellings_resolve_to_same_period(build_tables, periods_csv, spelling):
    plant, _ = read_plant_with_notices(**build_tables(spelling), periods=periods_csv)
    assert plant.demand.ordinary.tolist() == [[0, 1, 0]]


@pytest.mark.parametrize("build_tables", [build_long_tables, build_wide_tables])
@pytest.mark.parametrize(
    ("demand_labels", "expected_labels", "expected_days"),
    [
        ("Apr 2027|Jan 2027|2027-02", "2027-01 2027-02 2027-03 2027-04", [31, 28, 31, 30]),
        ("W2 2027|W52 2026", "2026-W52 2026-W53 2027-W01 2027-W02", [7] * 4),
        ("202712|202714", "2027-W12 2027-W13 2027-W14", [7] * 3),
        ("01.01.2027|01.03.2027", "2027-01 2027-02 2027-03", [31, 28, 31]),
        ("2027-01-01|2027-03-01", "2027-01-01 2027-02-01 2027-03-01", [31, 28, 31]),
        ("31/01/2027|28/02/2027", "2027-01 2027-02", [31, 28]),
        ("2027-03-01|2027-03-15", "2027-03-01 2027-03-08 2027-03-15", [7] * 3),
        ("2027-03-02|2027-03-04", "2027-03-02 2027-03-03 2027-03-04", [1] * 3),
        ("10|11|8", "8 9 10 11", [7] * 4),
        ("P03|P01", "P01 P02 P03", [7] * 3),
        ("W51|W52|W02|W01", "W51 W52 W01 W02", [7] * 4),
        ("Nov|Dec|Jan|Mar", "Nov Dec Jan Feb Mar", [7] * 5),
    ],
)
@pytest.mark.slow
def test_horizon_spans_demand_without_gaps_when_periods_table_is_absent(
    build_tables, demand_labels, expected_labels, expected_days
):
    plant, _ = read_plant_with_notices(**build_tables(*demand_labels.split("|")))
    assert (plant.periods.ids, plant.periods.days.tolist()) == (tuple(expected_labels.split()), expected_days)
    assert plant.demand.ordinary.sum() == len(demand_labels.split("|"))


def test_ambiguous_date_is_rejected_unless_date_order_is_set():
    tables = build_long_tables("03/04/2027") | {"periods": MONTHS}
    assert "is ambiguous, 2027-04-03 or 2027-03-04: set dates to day-first or month-first" in read_error_text(**tables)
    assert read_plant_with_notices(**tables, settings="key,value\ndates,day-first")[0].demand.ordinary.tolist() == [
        [0, 0, 1]
    ]
    assert read_plant_with_notices(**tables, conventions={"dates": "month-first"})[0].demand.ordinary.tolist() == [
        [0, 1, 0]
    ]
    assert "ambiguous" in read_error_text(**build_wide_tables("01/01/2027", "01/02/2027", "01/03/2027"))


@pytest.mark.parametrize(
    ("dates", "expected_demand"),
    [
        ("03/04/2027 25/02/2027", [1, 0, 1]),
        ("03/04/2027 02/25/2027", [1, 1, 0]),
        ("01/03/2027 01/04/2027", [0, 1, 1]),
    ],
)
def test_date_order_is_inferred_from_whole_column(dates, expected_demand):
    assert read_plant_with_notices(**build_long_tables(*dates.split()), periods=MONTHS)[0].demand.ordinary.tolist() == [
        expected_demand
    ]


@pytest.mark.parametrize(
    "periods_csv",
    ["period,days\n01/01/2027,31\n01/02/2027,28", "period,start\n2027-01,1/1/2027\n2027-02,2/1/2027"],
)
def test_date_order_is_inferred_from_other_period_columns(periods_csv):
    plant, notices = read_plant_with_notices(**build_long_tables("2027-02-20"), periods=periods_csv)
    assert plant.demand.ordinary.tolist() == [[0, 1]]
    assert "as only that order matches the periods" in notices


def test_past_demand_is_due_in_first_period_and_future_demand_is_retained():
    plant, notices = read_plant_with_notices(**build_long_tables("2026-12", "2027-01-31", "2027-05-01"), periods=MONTHS)
    assert plant.demand.ordinary.tolist() == [[2, 0, 0]]
    assert "is before the horizon, 2027-02 to 2027-04, and is due in the first period (and 1 more" in notices
    assert "row 4, column period: '2027-05-01': is after the horizon, 2027-02 to 2027-04, and is kept" in notices


def test_wide_table_keeps_years_separate():
    plant, _ = read_plant_with_notices(items="item\nA", demand="item,year,Jan,Dec\nA,2027,1,2\nA,2028,3,4")
    assert plant.demand.ordinary[0, [0, 11, 12, 23]].tolist() == [1, 2, 3, 4]


def test_year_column_is_combined_with_months_and_weeks():
    monthly_plant, _ = read_plant_with_notices(items="item\nA", demand="item,year,month,qty\nA,2027,12,1\nA,2028,Jan,2")
    weekly_plant, _ = read_plant_with_notices(items="item\nA", demand="item,year,week,qty\nA,2027,1,1\nA,2027,2,2")
    assert (monthly_plant.periods.ids, weekly_plant.periods.ids) == (("2027-12", "2028-01"), ("2027-W01", "2027-W02"))


@pytest.mark.parametrize(
    ("file_labels", "expected_labels"),
    [("2027-04 2027-03", "2027-03 2027-04"), ("1 10 2", "1 2 10"), ("12 1 2", "12 1 2")],
)
def test_periods_are_sorted_only_if_order_is_unambiguous(file_labels, expected_labels):
    plant, _ = read_plant_with_notices(
        **build_long_tables(file_labels.split()[0]), periods="\n".join(["period", *file_labels.split()])
    )
    assert plant.periods.ids == tuple(expected_labels.split())


@pytest.mark.parametrize(
    ("tables", "expected_message"),
    [
        (
            build_long_tables("2027-03") | {"periods": WEEKS, "receipts": "item,period,quantity\nA,2027-03,1"},
            "a month is longer than the periods",
        ),
        (
            build_long_tables("2027-03") | {"periods": "period\n2027-02\n2027-04"},
            "falls between the periods 2027-02 and 2027-04",
        ),
        (build_long_tables("2027-03-01") | {"periods": "period\nW01"}, "have no dates"),
        (build_long_tables("2027-02-30") | {"periods": MONTHS}, "expected a date, or a period from 2027-02 to 2027-04"),
        (build_long_tables("2027-03") | {"periods": "period\n2027-03\nMar 2027"}, "row 2 has the same period"),
        (build_long_tables("2027-03", "2027-W20"), "mixes months and weeks"),
        (build_long_tables("spring", "autumn"), "need a periods table"),
        (build_long_tables("2027-03", "2207-04"), "more periods than the limit"),
        (build_wide_tables("2027-01", "2027-13", "2027-03"), "column 2027-13: expected a period"),
        (build_wide_tables("Jan 2027", "Febuary 2027"), "'Febuary 2027': expected a period"),
        ({"items": "item\nA", "demand": "item,Jan,Jan\nA,1,1"}, "two columns have this name"),
    ],
)
def test_unresolvable_period_is_rejected(tables, expected_message):
    assert expected_message in read_error_text(**tables)
