"""A simulation of twelve months on a real broker, checked against independently computed balances."""

import calendar
import json

import numpy as np
import pytest

from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.v1.reporting_pb2 import RenderReportRequest
from lotwise_transport.v1.reporting_pb2_grpc import ReportingServiceStub
from tests.support.plants import build_plant

MONTHS = [f"{year}-{month:02}" for year in (2027, 2028) for month in range(1, 13)]
DAYS_PER_MONTH = np.array([calendar.monthrange(int(month[:4]), int(month[5:]))[1] for month in MONTHS])
ITEM_IDS = ["BOLT", "NUT", "ROD"]  # A bolt consumes 2 rods, which have a lead time of one month.
UNIT_COST, LABOUR_COST = np.array([9.0, 4, 1]), np.array([2.0, 1, 0])
HOURS_PER_UNIT, SETUP_HOURS = np.array([0.5, 0.25, 0]), np.array([4.0, 2, 0])
OPENING_STOCK = np.array([60.0, 40, 600])
BREAKDOWN_MONTH, RUSH_MONTH = 4, 7


def build_lines(month_index, **columns):
    return [
        {
            "item": item_id,
            "period": MONTHS[month_index],
            **{column_name: float(column[item_index]) for column_name, column in columns.items()},
        }
        for item_index, item_id in enumerate(ITEM_IDS)
    ]


def compute_usage(production):
    return np.array([0, 0, 2])[:, None] * production[0]


def compute_weeks_of_cover(stock, requirements, period_day_counts):
    """Return the number of weeks until `requirements` deplete `stock`, or None if `stock` outlasts the horizon."""
    covered_days = 0.0
    for requirement, day_count in zip(requirements, period_day_counts, strict=True):
        if stock <= requirement + 1e-6:
            return (covered_days + (day_count * stock / requirement if requirement else 0)) / 7
        stock, covered_days = stock - requirement, covered_days + day_count
    return None


@pytest.fixture
def fetch_report_rows(services, plant_id):
    with open_channel(services.get_address(Service.REPORTING), Credentials()) as channel:

        def fetch_rows(plan, report_name, table_key):
            request = RenderReportRequest(plant_id=plant_id, plan_id=plan["plan_id"], report=report_name, format="json")
            report = json.loads(ReportingServiceStub(channel).RenderReport(request).content)
            return [row for row in report["tables"][table_key]["rows"] if row.get("level", "detail") == "detail"]

        yield fetch_rows


@pytest.mark.usefixtures("deterministic_search")
async def test_stock_balances_and_reports_match_over_one_year(bus, client, plant_id, fetch_report_rows):
    rng = np.random.default_rng(27)
    forecast = np.round(rng.uniform(80, 140, (3, 24))) * [[1], [1], [0]]
    plant = build_plant(
        periods=[{"period": month, "days": days} for month, days in zip(MONTHS[:12], DAYS_PER_MONTH, strict=False)],
        items=[
            {
                "item": item_id,
                "unit_cost": UNIT_COST[item_index],
                "labour_cost": LABOUR_COST[item_index],
                "opening_stock": OPENING_STOCK[item_index],
            }
            | {"setup_cost": 60, "holding_cost": 0.4, "lead_time": int(item_id == "ROD")}
            | {"backlog_cost": 30}
            for item_index, item_id in enumerate(ITEM_IDS)
        ],
        bom="parent,component,quantity\nBOLT,ROD,2",
        resources="resource,capacity\nPRESS,170",
        routings="item,resource,hours_per_unit,setup_hours\nBOLT,PRESS,0.5,4\nNUT,PRESS,0.25,2",
        demand=[line for month in range(12) for line in build_lines(month, quantity=forecast[:, month])],
    )
    client.push(plant, plant_id)
    await bus.apply_change("budget.set", {"plan_id": "current"})
    budget_evaluation = client.result(plant_id, "budget").evaluation
    budget = {"production": budget_evaluation.plan.orders, "sales": budget_evaluation.sales}

    actual_production, actual_sales, opening_stocks = np.zeros((3, 3, 12))
    stock, backlog, in_transit_quantity = OPENING_STOCK, np.zeros(3), 0.0
    for month_index in range(12):
        forecast[:2, month_index : month_index + 2] += np.round(rng.uniform(-15, 15, (2, 2)))
        revised_lines = build_lines(month_index, quantity=forecast[:, month_index]) + build_lines(
            month_index + 1, quantity=forecast[:, month_index + 1]
        )
        await bus.apply_change("demand.revised", {"lines": revised_lines})
        if month_index == BREAKDOWN_MONTH:
            await bus.apply_change(
                "capacity.changed",
                {"lines": [{"resource": "PRESS", "period": MONTHS[month_index], "capacity": 20}]},
            )
            assert client.result(plant_id).evaluation.load[0, 0] <= 20 + 1e-4
        if month_index == RUSH_MONTH:
            quote = client.quote(plant_id, "NUT", MONTHS[month_index], 90)
            assert quote.on_time
            await bus.apply_change("scenario.adopted", {"scenario_id": quote.scenario.scenario_id})
            backlog[1] += 90

        # Actual production is slightly below plan, and sales are limited by stock.
        actual_production[:, month_index] = np.floor(
            client.result(plant_id).plan.orders[:, 0] * rng.uniform(0.85, 1, 3)
        )
        opening_stocks[:, month_index] = stock
        stock = (
            stock
            + np.append(actual_production[:2, month_index], in_transit_quantity)
            - compute_usage(actual_production[:, [month_index]])[:, 0]
        )
        actual_sales[:, month_index] = np.minimum(stock, backlog + forecast[:, month_index])
        stock, backlog, in_transit_quantity = (
            stock - actual_sales[:, month_index],
            backlog + forecast[:, month_index] - actual_sales[:, month_index],
            actual_production[2, month_index],
        )
        await bus.send_event(
            "actuals.recorded",
            {
                "lines": build_lines(
                    month_index, production=actual_production[:, month_index], sales=actual_sales[:, month_index]
                )
            },
        )
        close_data = {
            "period": MONTHS[month_index],
            "demand": build_lines(month_index + 12, quantity=forecast[:, month_index + 12]),
        }
        plan_event_data = await bus.apply_change("period.closed", close_data)

        evaluation, closed_months = client.result(plant_id).evaluation, slice(month_index + 1)
        assert evaluation.plant.periods.ids == tuple(MONTHS[month_index + 1 : month_index + 13])
        assert evaluation.plant.items.opening_stock == pytest.approx(stock)
        assert evaluation.plant.outside_demand[:, 0] == pytest.approx(forecast[:, month_index + 1] + backlog)
        assert evaluation.plant.problem.points.receipt_quantity[2, 0] == pytest.approx(in_transit_quantity)

        production, sales = (
            np.hstack([actual_production[:, closed_months], evaluation.plan.orders]),
            np.hstack([actual_sales[:, closed_months], evaluation.sales]),
        )
        for metric, actual_quantities in (("production", production), ("sales", sales)):
            expected_differences = budget[metric].sum(axis=1) - actual_quantities[:, :12].sum(axis=1)
            assert [
                row["difference"] for row in fetch_report_rows(plan_event_data, "variance", metric)
            ] == pytest.approx(expected_differences, abs=1e-5)
            headline = (await bus.wait_for_report(plan_event_data, "variance"))["headline"]
            product_difference = expected_differences[:2].sum()  # The headline excludes ROD, which is purchased.
            assert headline[f"{metric}_difference"] == pytest.approx(product_difference, abs=1e-5)
        production_difference = budget["production"] - production[:, :12]
        setup_difference = (budget["production"] > 0).sum(axis=1) - (production[:, :12] > 0).sum(axis=1)
        assert headline["labour_difference"] == pytest.approx(LABOUR_COST @ production_difference.sum(axis=1), abs=1e-5)
        assert headline["hours_difference"] == pytest.approx(
            HOURS_PER_UNIT @ production_difference.sum(axis=1) + SETUP_HOURS @ setup_difference, abs=1e-5
        )

        projected_opening_stocks = np.column_stack([opening_stocks[:, closed_months], stock, evaluation.stock[:, :-1]])
        requirements = np.hstack([actual_sales[:, closed_months], evaluation.plant.outside_demand]) + compute_usage(
            production
        )
        for row in fetch_report_rows(plan_event_data, "weeks", "items"):
            item_index, period_index = ITEM_IDS.index(row["item"]), MONTHS.index(row["period"])
            assert row["opening_stock"] == pytest.approx(projected_opening_stocks[item_index, period_index], abs=1e-5)
            expected_weeks = compute_weeks_of_cover(
                projected_opening_stocks[item_index, period_index],
                requirements[item_index, period_index:],
                DAYS_PER_MONTH[period_index : month_index + 13],
            )
            assert (
                row["weeks_estimated"]
                if expected_weeks is None
                else row["weeks"] == pytest.approx(expected_weeks, abs=1e-3)
            )

    assert not bus.list_event_data("change.rejected") + bus.list_event_data("plan.failed")
    assert (actual_sales[:2] < forecast[:2, :12]).any(), (
        "sales never fell below the forecast, so backlog carry-over was not tested"
    )
