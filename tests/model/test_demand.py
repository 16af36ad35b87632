"""Tests of multi-period forecasts, forecasts after the horizon, and their consumption by sales orders."""

import random
from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.calendar.horizon import create_next_period
from lotwise_model.demand.forecasts import apply_forecasts, is_dated_demand
from lotwise_model.demand.rolling import apply_calendar, assign_pending_rows
from lotwise_model.reindexing import reindex_table
from lotwise_model.tables import DatedDemand, Demand
from tests.support.plants import build_plant

FIVE_DAY_WEEK = "key,value\nwork_week,Mon-Fri"


def build_weekly_plant(first_week, last_week, demand, **tables):
    """Return a plant with the weeks `first_week` to `last_week` of 2027.

    March has 23 working days and ends on the Wednesday of week 13. April has 22 and ends with week 17.
    """
    periods = [{"period": f"2027-W{week:02}"} for week in range(first_week, last_week + 1)]
    return build_plant(items="item\nA", periods=periods, demand=demand, **{"settings": FIVE_DAY_WEEK} | tables)


def revise_forecast(plant, label, quantity, **options):
    return apply_forecasts(plant, DatedDemand(np.array([0]), (label,), np.array([float(quantity)])), **options)


def roll_horizon(plant):
    new_period = apply_calendar(plant, create_next_period(plant.periods))
    rolled_plant = replace(
        plant,
        closed=plant.closed.concatenate_rows(plant.periods.select_rows([0])),
        periods=plant.periods.select_rows(slice(1, None)).concatenate_rows(new_period),
        demand=Demand(*(np.pad(grid[:, 1:], ((0, 0), (0, 1))) for grid in vars(plant.demand).values())),
    )
    table_names = ("dated_demand", "receipts", "sales_orders")
    return assign_pending_rows(
        replace(
            rolled_plant,
            **{
                table_name: reindex_table(getattr(plant, table_name), plant, rolled_plant) for table_name in table_names
            },
        )
    )


def make_demand_matcher(plant):
    return pytest.approx(plant.ordinary_demand[0].tolist())


def test_month_is_distributed_over_weeks_by_working_days():
    assert make_demand_matcher(build_weekly_plant(9, 14, "item,2027-03,Apr 2027\nA,230,440")) == [
        50,
        50,
        50,
        50,
        70,
        100,
    ]
    holiday_plant = build_weekly_plant(9, 13, "item,2027-03\nA,180", holidays="from\n2027-W10")
    assert make_demand_matcher(holiday_plant) == [50, 0, 50, 50, 30]


def test_month_is_distributed_by_explicit_working_days():
    periods = "period,working_days\n2027-W05,5\n2027-W06,0\n2027-W07,2\n2027-W08,3"
    assert make_demand_matcher(build_plant(items="item\nA", periods=periods, demand="item,2027-02\nA,100")) == [
        50,
        0,
        20,
        30,
    ]


def test_month_without_working_days_is_distributed_by_calendar_days():
    assert make_demand_matcher(build_weekly_plant(5, 8, "item,2027-02\nA,100", holidays="from\n2027-02")) == [25] * 4


def test_month_revision_preserves_other_month_in_shared_week():
    plant = build_weekly_plant(12, 14, "item,2027-04\nA,440")
    for _ in range(2):
        plant = revise_forecast(plant, "2027-03", 23)
        assert make_demand_matcher(plant) == [
            20,
            43,
            100,
        ]  # The first period includes the three weeks before the horizon.
    assert make_demand_matcher(revise_forecast(plant, "2027-04", 0)) == [20, 3, 0]
    assert make_demand_matcher(revise_forecast(plant, "2027-04", 22, is_additive=True)) == [20, 45, 105]


def test_month_revision_replaces_overlapping_days_of_weekly_forecast():
    plant = build_weekly_plant(13, 14, "item,2027-W13,2027-W14,2027-W15,2027-W18\nA,50,50,50,50")
    plant = revise_forecast(plant, "2027-04", 22)
    assert make_demand_matcher(plant) == [32, 5]
    for _ in range(4):
        plant = roll_horizon(plant)
    assert make_demand_matcher(plant) == [5, 50]


def test_month_revision_excludes_closed_weeks_and_preserves_backlog():
    plant = roll_horizon(roll_horizon(build_weekly_plant(9, 11, "item,2027-03\nA,230")))
    assert make_demand_matcher(revise_forecast(plant, "2027-03", 23, backlog=np.array([[7.0], [0.0]]))) == [12, 5, 3]


def test_pending_demand_and_receipts_enter_rolled_horizon():
    plant = build_weekly_plant(
        11,
        12,
        "item,period,quantity\nA,2027-04,440\nA,2027-04-07,1",
        receipts="item,period,quantity\nA,2027-W14,9",
        sales_orders="item,period,quantity\nA,2027-04-01,45",
    )
    assert (make_demand_matcher(plant), plant.problem.points.receipt_quantity.sum()) == ([0, 0], 0)
    plant = roll_horizon(roll_horizon(plant))
    receipt_quantities = plant.problem.points.receipt_quantity.tolist()
    # The order of 45 consumes April's 40 in W13 and 5 in W14.
    assert (make_demand_matcher(plant), receipt_quantities) == ([45, 101 - 5], [[0, 9]])


def test_numbered_future_period_is_retained_and_revisable():
    plant = build_plant(items="item\nA", periods="period\nP1\nP2", demand="item,P2,P3\nA,1,5")
    assert [is_dated_demand(plant, label) for label in ("P2", "P3")] == [False, True]
    assert make_demand_matcher(roll_horizon(revise_forecast(plant, "P3", 7))) == [1, 7]


@pytest.mark.parametrize("seed", range(10))
def test_total_demand_equals_last_revision_of_each_month(seed):
    rng, quantity_by_month = random.Random(seed), {"2027-03": 0, "2027-04": 0, "2027-05": 0}
    holidays = f"from,to\n2027-03-{rng.randint(10, 31)},2027-04-{rng.randint(1, 9):02}"
    plant = build_weekly_plant(9, rng.randint(9, 16), "item,period,quantity", holidays=holidays)
    for month in rng.choices(list(quantity_by_month), k=8):
        quantity_by_month[month] = rng.randint(0, 500)
        plant = revise_forecast(plant, month, quantity_by_month[month])
    total = 0.0
    for _ in range(14):
        total, plant = total + plant.ordinary_demand[0, 0], roll_horizon(plant)
    assert total == pytest.approx(sum(quantity_by_month.values()))
    assert not plant.ordinary_demand.any()
    assert len(plant.dated_demand) == 0


def build_plant_with_orders(orders, settings=""):
    return build_plant(
        items="item\nA",
        demand="item,1,2,3\nA,100,100,100",
        sales_orders=f"item,period,quantity,rush,shipped\n{orders}",
        settings=settings and f"key,value\n{settings}",
    )


@pytest.mark.parametrize(
    ("orders", "settings", "expected_demand"),
    [
        ("A,2,130,,", "", [100, 130, 100]),
        ("A,2,130,,", "consume_back,1", [70, 130, 100]),
        ("A,2,130,,", "consume_ahead,1", [100, 130, 70]),
        ("A,2,230,,", "consume_back,1\nconsume_ahead,1", [0, 230, 70]),
        ("A,3,150,,", "consume_back,2", [100, 50, 150]),
        ("A,2,100,,\nA,1,150,,", "consume_ahead,1", [150, 100, 50]),
        ("A,1,30,,", "demand_fence,2", [30, 0, 100]),
        ("A,2,60,,60", "", [100, 40, 100]),
        ("A,2,60,yes,", "", [100, 40, 100]),
        ("A,4,500,,", "consume_back,3", [100, 100, 100]),
    ],
)
def test_sales_orders_consume_the_forecast(orders, settings, expected_demand):
    plant = build_plant_with_orders(orders, settings)
    assert make_demand_matcher(plant) == expected_demand
    assert plant.rush_demand.sum() == 60 * ("yes" in orders)


def test_carried_order_consumes_only_unconsumed_quantity():
    plant = build_plant_with_orders("A,1,130,,", "consume_ahead,1")
    assert plant.consumption.first_period_consumption.tolist() == [100]
    carried_orders = replace(plant.sales_orders, consumed=np.array([100.0]), periods_late=np.array([1]))
    assert make_demand_matcher(replace(plant, sales_orders=carried_orders)) == [200, 100, 100]


@pytest.mark.parametrize("name", ["sales_orders", "Customer orders", "sales orders March"])
def test_sales_orders_are_demand_without_forecast_and_consume_forecast_otherwise(name):
    tables = {"items": "item\nA", name: "item,period,quantity\nA,1,30"}
    assert (make_demand_matcher(build_plant(**tables)), len(build_plant(**tables).sales_orders)) == ([30], 0)
    plant_with_forecast = build_plant(**tables, forecast="item,period,quantity\nA,1,100")
    assert (make_demand_matcher(plant_with_forecast), len(plant_with_forecast.sales_orders)) == ([100], 1)


def test_shipped_quantity_is_not_subtracted_from_open_quantity():
    orders = "item,period,Open quantity,Delivered quantity\nA,1,30,90"
    assert make_demand_matcher(build_plant(items="item\nA", demand="item,1\nA,100", sales_orders=orders)) == [30]
