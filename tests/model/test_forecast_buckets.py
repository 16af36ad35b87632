"""A sales order consumes the forecast of its whole bucket, such as a month on a horizon of weeks."""

import random
from datetime import date, timedelta

import numpy as np
import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from lotwise_model.plan import Plan
from lotwise_planner.changes.actuals import record_actuals
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.changes.open_orders import revise_sales_orders
from lotwise_planner.changes.push import push_tables
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from tests.support.plants import build_plant


def build_weekly_plant(last_week, forecast, orders, settings="", first_week=5):
    """Return a one-item weekly plant. February 2027 is weeks 5 to 8, and March ends on the Wednesday of week 13."""
    return build_plant(
        items="item,opening_stock,backlog_cost\nA,100000,5",
        periods=[{"period": f"2027-W{week:02}"} for week in range(first_week, last_week + 1)],
        demand=f"item,period,quantity\n{forecast}",
        sales_orders=f"item,period,quantity,order,shipped\n{orders}",
        settings=f"key,value\nwork_week,Mon-Fri\n{settings}",
    )


def make_demand_matcher(plant):
    return pytest.approx(plant.outside_demand[0].tolist())


def close_first_period(plant, sales=None):
    if sales is not None:
        plant = record_actuals(plant, [{"item": "A", "period": plant.periods.ids[0], "sales": sales}]).plant
    return close_period(plant, Plan.of(plant, np.zeros(plant.shape)), {}, CloseRequest()).plant


def revise_month(plant, month, quantity):
    return revise_demand(plant, [{"item": "A", "period": month, "quantity": quantity}]).plant


@pytest.mark.parametrize(
    ("order", "expected_demand"),
    [
        ("A,2027-02-15,500,S1", [250, 0, 500, 250]),
        ("A,2027-02-01,600,S1", [600, 0, 150, 250]),
        ("A,2027-W08,1200,S1", [0, 0, 0, 1200]),
    ],
)
def test_order_consumes_own_week_then_earlier_then_later_weeks(order, expected_demand):
    assert make_demand_matcher(build_weekly_plant(8, "A,2027-02,1000", order)) == expected_demand


@pytest.mark.parametrize(("window", "expected_march_demand"), [(0, 460), (3, 460), (5, 260)])
def test_consumption_window_includes_only_fully_contained_buckets(window, expected_march_demand):
    settings = f"consume_back,{window}\nconsume_ahead,{window}"
    plant = build_weekly_plant(13, "A,2027-02,1000\nA,2027-03,460", "A,2027-02-22,1200,S1", settings)
    assert (plant.outside_demand[0, :4].sum(), plant.outside_demand[0, 4:].sum()) == pytest.approx(
        (1200, expected_march_demand)
    )


@pytest.mark.parametrize(
    ("day", "expected_demand"), [("2027-03-31", [0, 500 + 40, 100]), ("2027-04-01", [200, 30 + 500, 0])]
)
def test_order_date_selects_month_in_shared_week(day, expected_demand):
    plant = build_weekly_plant(14, "A,2027-03,230\nA,2027-04,440", f"A,{day},500,S1", first_week=12)
    assert make_demand_matcher(plant) == expected_demand


def test_order_after_horizon_consumes_open_part_of_month():
    assert make_demand_matcher(build_weekly_plant(6, "A,2027-02,1000", "A,2027-02-24,800,S1")) == [200, 0]


@pytest.mark.parametrize(("revised_quantity", "expected_remainder"), [(500, 250), (200, 0), (2000, 1500)])
def test_mid_month_revision_counts_shipped_quantity(revised_quantity, expected_remainder):
    """A quarter of the month's forecast lies in the closed week, so a revision to 2,000 leaves 1,500, not 1,750."""
    plant = close_first_period(build_weekly_plant(10, "A,2027-02,400\nA,2027-03,460", "A,2027-02-02,250,SO1"), 250)
    assert plant.outside_demand[0, :3].sum() == pytest.approx(150)
    assert revise_month(plant, "2027-02", revised_quantity).outside_demand[0, :3].sum() == pytest.approx(
        expected_remainder
    )


def test_shipped_order_consumes_until_its_month_ends_and_is_then_dropped():
    plant = build_weekly_plant(10, "A,2027-02,400\nA,2027-03,460", "A,2027-02-02,350,SO1\nA,2027-03-30,1,SO2")
    for expected in ([0, 0, 50], [0, 50], [50]):
        plant = close_first_period(plant)
        assert plant.outside_demand[0, : len(expected)].tolist() == pytest.approx(expected)
    plant = close_first_period(plant)
    assert (plant.sales_orders.order, plant.forecast_buckets.first_day) == (("SO2",), (date(2027, 3, 1),))


def test_month_revision_splits_quarter_bucket():
    plant = revise_month(build_weekly_plant(26, "A,2027-Q2,650", "A,2027-05-12,400,S1", first_week=14), "2027-05", 300)
    assert [day.month for day in plant.forecast_buckets.first_day] == [4, 5, 6]
    assert plant.outside_demand.sum() == pytest.approx(220 + 400 + 220)


def test_buckets_are_preserved_by_protobuf_export_and_push(tmp_path):
    plant = build_weekly_plant(8, "A,2027-02,1000", "A,2027-02-15,500,S1")
    write_plant(plant, tmp_path / "export")
    for plant_copy in (decode_plant(encode_plant(plant)), read_plant(tmp_path / "export")):
        assert make_demand_matcher(plant_copy) == [250, 0, 500, 250]
    assert make_demand_matcher(push_tables(close_first_period(plant), plant).plant) == [0, 500, 250, 0]


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.slow
def test_monthly_demand_is_max_of_forecast_and_orders(seed):
    """The orders are known from the start, and each week is closed as planned."""
    rng = random.Random(seed)
    forecast = {month: rng.randint(0, 900) for month in (2, 3, 4)}
    days = [date(2027, 2, 1) + timedelta(rng.randrange(89)) for _ in range(8)]
    orders = [(day, rng.randint(1, 400)) for day in days]
    plant = build_weekly_plant(
        rng.randint(9, 18),
        "\n".join(f"A,2027-0{month},{forecast[month]}" for month in forecast),
        "A,2028-01-03,1,LAST",
    )
    order_rows = [
        {"item": "A", "period": str(day), "quantity": quantity, "order": f"S{index}"}
        for index, (day, quantity) in enumerate(orders)
    ]
    plant, total = revise_sales_orders(plant, order_rows).plant, 0.0
    for _ in range(14):
        total, plant = total + plant.outside_demand[0, 0], close_first_period(plant)
    order_totals = {month: sum(quantity for day, quantity in orders if day.month == month) for month in forecast}
    assert total == pytest.approx(sum(max(forecast[month], order_totals[month]) for month in forecast))


TWO_MONTH_FORECAST = "A,2027-02,1000\nA,2027-03,1150"


def revise_sales_order(plant, day, quantity, order_number="S1", **columns):
    order_row = {"item": "A", "period": day, "quantity": quantity, "order": order_number, **columns}
    return revise_sales_orders(plant, [order_row]).plant


def make_total_demand_matcher(plant, first_period=0, end_period=None):
    return pytest.approx(plant.outside_demand[0, first_period:end_period].sum())


@pytest.mark.parametrize("forecast", ["A,2027-02,1000", "\n".join(f"A,2027-W0{week},250" for week in range(5, 9))])
@pytest.mark.parametrize("settings", ["", "consume_ahead,8"])
@pytest.mark.parametrize("shipped_quantity", [600, 200, 0])
def test_order_of_an_earlier_bucket_consumes_no_later_forecast(forecast, settings, shipped_quantity):
    plant = build_weekly_plant(8, forecast, f"A,2027-01-12,600,S1,{shipped_quantity}", settings)
    assert make_demand_matcher(plant) == [250 + 600 - shipped_quantity, 250, 250, 250]
    assert make_demand_matcher(close_first_period(plant, sales=0)) == [250 + 600 - shipped_quantity, 250, 250, 0]


def test_order_before_the_horizon_consumes_its_own_month():
    assert (
        make_total_demand_matcher(build_weekly_plant(8, "A,2027-02,1000", "A,2027-02-03,600,S1,600", first_week=7))
        == 400
    )


@pytest.mark.parametrize(("order_quantity", "expected_remainder"), [(500, 200), (900, 0)])
def test_overdue_order_consumes_the_overdue_forecast(order_quantity, expected_remainder, tmp_path):
    plant = build_weekly_plant(8, "A,2027-01,700\nA,2027-02,1000", f"A,2027-01-12,{order_quantity},S1,{order_quantity}")
    write_plant(plant, tmp_path / "export")
    for plant_copy in (plant, read_plant(tmp_path / "export"), revise_month(plant, "2027-02", 1000)):
        assert make_demand_matcher(plant_copy) == [250 + expected_remainder, 250, 250, 250]


def test_overdue_order_consumes_overdue_forecast_in_wide_format():
    plant = build_plant(
        items="item\nB\nA",
        periods="period\n2027-02\n2027-03",
        demand="item,2027-01,2027-02,2027-03\nB,1,2,3\nA,70,100,100",
        sales_orders="item,period,quantity,shipped\nA,2027-01-12,90,90",
    )
    assert plant.outside_demand.tolist() == [[3, 3], [100, 100]]


def test_order_moved_to_another_month_consumes_full_quantity():
    plant = close_first_period(build_weekly_plant(13, TWO_MONTH_FORECAST, "A,2027-02-24,1000,S1"), sales=0)
    plant = revise_sales_order(plant, "2027-03-10", 1000)
    assert (make_total_demand_matcher(plant, 0, 3), make_total_demand_matcher(plant, 3)) == (750, 1150)


def test_order_moved_within_month_keeps_consumed_quantity():
    plant = close_first_period(build_weekly_plant(13, TWO_MONTH_FORECAST, "A,2027-02-02,600,S1"), sales=0)
    assert make_total_demand_matcher(revise_sales_order(plant, "2027-02-17", 600), 0, 3) == 600 + 400


def test_shipped_part_of_moved_order_does_not_consume_later_month():
    plant = close_first_period(build_weekly_plant(13, TWO_MONTH_FORECAST, "A,2027-02-02,1000,S1"), sales=200)
    plant = revise_sales_order(plant, "2027-03-10", 1000)
    assert (plant.sales_orders.open_quantity.tolist(), make_total_demand_matcher(plant, 3)) == ([800], 1150)
    assert make_total_demand_matcher(revise_sales_order(plant, "2027-03-10", 1000), 3) == 1150


def test_rescheduled_late_order_consumes_new_week_forecast():
    plant = build_weekly_plant(7, "A,2027-W05,100\nA,2027-W06,100\nA,2027-W07,100", "A,2027-02-02,100,S1")
    assert make_demand_matcher(revise_sales_order(close_first_period(plant, sales=0), "2027-02-16", 100)) == [
        100,
        100,
        0,
    ]


@pytest.mark.parametrize(("quantity", "expected_remainder"), [(100, 750), (250, 750), (400, 600)])
def test_order_reported_after_close_consumes_closed_forecast(quantity, expected_remainder, tmp_path):
    plant = close_first_period(build_weekly_plant(8, TWO_MONTH_FORECAST, "A,2027-03-24,1,S0"), sales=0)
    write_plant(plant, tmp_path / "export")
    for plant_copy in (plant, decode_plant(encode_plant(plant)), read_plant(tmp_path / "export")):
        assert (
            make_total_demand_matcher(revise_sales_order(plant_copy, "2027-02-03", quantity, shipped=quantity), 0, 3)
            == expected_remainder
        )


def test_closed_forecast_is_consumed_once_and_released_by_cancellation():
    plant = close_first_period(build_weekly_plant(8, TWO_MONTH_FORECAST, "A,2027-02-02,200,S1"), sales=0)
    plant = revise_sales_order(plant, "2027-02-03", 150, "S2", shipped=150)
    assert make_total_demand_matcher(plant, 0, 3) == 200 + 650
    assert make_total_demand_matcher(revise_sales_order(plant, "2027-02-02", 0), 0, 3) == 750


def test_resending_an_order_after_a_close_changes_no_demand():
    plant = close_first_period(build_weekly_plant(8, TWO_MONTH_FORECAST, "A,2027-03-24,1,S0"), sales=0)
    plant = close_first_period(revise_sales_order(plant, "2027-02-09", 600), sales=600)
    assert make_total_demand_matcher(plant, 0, 2) == 150
    assert make_total_demand_matcher(revise_sales_order(plant, "2027-02-09", 600), 0, 2) == 150


def test_shipped_order_reported_for_a_closed_week_consumes_no_later_week():
    plant = build_weekly_plant(6, "A,2027-W05,100\nA,2027-W06,100", "A,2027-06-01,1,S0", "consume_ahead,1")
    plant = revise_sales_order(close_first_period(plant, sales=0), "2027-02-03", 100, shipped=100)
    assert make_demand_matcher(plant) == [100, 0]


def test_added_forecast_increases_closed_forecast():
    plant = close_first_period(build_weekly_plant(8, TWO_MONTH_FORECAST, "A,2027-02-02,600,S1"), sales=600)
    plant = revise_demand(plant, [{"item": "A", "period": "2027-02", "quantity": 200, "add": True}]).plant
    assert make_total_demand_matcher(plant, 0, 3) == 600


@pytest.mark.parametrize("revised_quantity", [0, 700, 1000, 3000])
@pytest.mark.parametrize(("last_week", "close_count"), [(8, 1), (8, 2), (7, 2)])
def test_push_of_older_tables_restores_closed_forecast(revised_quantity, last_week, close_count):
    plant = original_plant = build_weekly_plant(last_week, TWO_MONTH_FORECAST, "A,2027-02-02,600,S1")
    for _ in range(close_count):
        plant = close_first_period(plant)
    plant = push_tables(revise_month(plant, "2027-02", revised_quantity), original_plant).plant
    assert make_total_demand_matcher(plant, 0, 4 - close_count) == 400


def test_push_of_older_tables_counts_the_closed_periods_after_their_horizon():
    plant = original_plant = build_weekly_plant(6, TWO_MONTH_FORECAST, "A,2027-02-02,900,S1")
    for _ in range(3):
        plant = close_first_period(plant)
    assert (
        make_total_demand_matcher(push_tables(revise_month(plant, "2027-02", 400), original_plant).plant, 0, 1) == 100
    )
