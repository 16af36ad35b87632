"""A weekly simulation on the real services, with revisions, quotes, imperfect actuals, closes and a frozen week.

It runs 13 weeks by default. LOTWISE_TEST_WEEKS=52 runs the full year.
"""

import json
import os
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
import pytest

import lotwise
from lotwise_model.results.orders import list_route_keys, tabulate_orders_by_route
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.v1.reporting_pb2 import RenderReportRequest, ReportFilter
from lotwise_transport.v1.reporting_pb2_grpc import ReportingServiceStub
from tests.support.causes import has_less_shortfall, relax_cause
from tests.support.plants import load_example

pytestmark = pytest.mark.slow

WEEKS = [f"{year}-W{week:02}" for year in (2027, 2028) for week in range(1, 53)]
SIMULATED_WEEK_COUNT = int(os.environ.get("LOTWISE_TEST_WEEKS", 13))
STOPPAGE_WEEKS = (2, 30)  # In these weeks, the orders of two products are not made at all.
MAX_CAUSES_PER_WEEK = 1  # Checking a cause requires a search, and a week can have twenty causes.


def assert_close(actual, expected, label=""):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-3, err_msg=label)


class WeeklySimulation:
    """Simulates the user and the factory, and tracks stock and pending receipts independently of the planner."""

    def __init__(self, client, reporting_stub, plant_id, plant, *, uses_sales_orders):
        self.client, self.reporting_stub, self.plant_id, self.uses_sales_orders = (
            client,
            reporting_stub,
            plant_id,
            uses_sales_orders,
        )
        self.rng, self.items, self.period_count = np.random.default_rng(13), plant.items, len(plant.periods)
        self.product_points = np.flatnonzero(plant.outside_demand.any(axis=1))
        self.base_demand = np.tile(plant.outside_demand, len(WEEKS) // self.period_count)
        self.stock = plant.items.opening_stock.copy()
        self.scheduled_arrivals = np.pad(plant.problem.points.receipt_quantity, ((0, 0), (0, len(WEEKS))))
        self.coverage = {"causes": 0, "waste": 0.0, "late orders": 0}

        client.push(replace(plant, settings=replace(plant.settings, frozen_periods=1)), plant_id)
        forecast_lines = [
            self.build_line(point, week, self.base_demand[point, week])
            for point in self.product_points
            for week in range(self.period_count, 80)
        ]
        client.revise_demand(plant_id, forecast_lines)
        self.apply_change("budget.set", plan_id="current")
        self.budget = self.fetch_budget_values(self.fetch_report("costs"))

    def build_line(self, point, week, quantity, metric="quantity"):
        cell = {"item": self.items.code[point], "site": self.items.site[point], "period": WEEKS[week]}
        return cell | {metric: float(quantity)}

    def apply_change(self, kind, **data):
        self.client.wait(self.plant_id, self.client.send(self.plant_id, kind, data).revision)
        self.result = self.client.result(self.plant_id)

    def fetch_report(self, report_name, first_week=0):
        report_filter = ReportFilter(first=WEEKS[first_week])
        request = RenderReportRequest(plant_id=self.plant_id, report=report_name, filter=report_filter, format="json")
        tables = json.loads(self.reporting_stub.RenderReport(request).content)["tables"]
        return {
            key: [row for row in table["rows"] if row.get("level", "detail") == "detail"]
            for key, table in tables.items()
        }

    def build_grid(self, rows, metric, week):
        """Return the `metric` column of the report `rows` as [stock point, week], over closed and open weeks."""
        grid = np.zeros((len(self.items), week + self.period_count))
        point_by_key = {key: point for point, key in enumerate(zip(self.items.code, self.items.site, strict=True))}
        for row in rows:
            if row["period"] != "total":
                grid[point_by_key[row["item"], row["site"]], WEEKS.index(row["period"])] += row[metric] or 0
        return grid

    def fetch_budget_values(self, cost_tables):
        tables = self.fetch_report("variance") | {"costs": cost_tables["budget"]}
        return {
            (table_key, row.get("item"), row.get("site"), row.get("resource"), row.get("part")): row["budget"]
            for table_key in ("production", "sales", "hours", "costs")
            for row in tables[table_key]
            if row["budget"]
        }

    def revise_demand(self, week):
        old_result, rng = self.result, self.rng
        cells = zip(rng.choice(self.product_points, 3, replace=False), week + rng.integers(0, 6, 3), strict=True)
        lines = [
            self.build_line(point, due_week, round(self.base_demand[point, due_week] * rng.uniform(0.7, 1.4)))
            for point, due_week in cells
        ]
        if self.uses_sales_orders:
            orders = [line | {"order": f"SO-{week}-{index}"} for index, line in enumerate(lines[1:])]
            self.client.revise_demand(self.plant_id, lines[:1])
            self.apply_change("sales_orders.revised", lines=orders)
        else:
            self.apply_change("demand.revised", lines=lines)
        if week % 9 == 4:
            rush_line = self.build_line(rng.choice(self.product_points), week + 3, 80)
            quote = self.client.quote(self.plant_id, rush_line["item"], rush_line["period"], 80, site=rush_line["site"])
            assert quote.on_time == (quote.quantity_on_time == 80)
            self.apply_change("scenario.adopted", scenario_id=quote.scenario.scenario_id)
            assert self.result.cost == pytest.approx(quote.scenario.plan.summary.cost)
        assert_close(self.result.plan.quantities[:, 0], old_result.plan.quantities[:, 0], "the frozen week")
        if old_result.plan.positions is not None:
            assert get_run_sequence(self.result) == get_run_sequence(old_result)

    def execute_and_close_week(self, week):
        """Record actuals and close `week`. Some orders underproduce, and one stock count shows a deficit."""
        plant, rng = self.result.plant, self.rng
        problem, routes, released_quantities = (
            plant.problem,
            plant.problem.routes,
            self.result.plan.quantities[:, 0].copy(),
        )
        is_not_consumed_now = (routes.arrival_period[:, 0] > 0) | ~problem.is_input[routes.point]
        can_underproduce = (
            is_not_consumed_now
            & (released_quantities > 0)
            & (np.isin(routes.point, self.product_points) | (week not in STOPPAGE_WEEKS))
        )
        lines = []
        for route in rng.permutation(np.flatnonzero(can_underproduce))[:2]:
            released_quantities[route] = np.floor(released_quantities[route] * rng.uniform(0.85, 1)) * (
                week not in STOPPAGE_WEEKS
            )
            line = self.build_line(routes.point[route], week, released_quantities[route], "production")
            lines.append(line | {"route": routes.name[route]})
        np.add.at(
            self.scheduled_arrivals,
            (routes.point, week + routes.arrival_period[:, 0]),
            released_quantities * routes.yields,
        )
        usage = np.zeros(len(self.items))
        np.add.at(usage, problem.inputs.point, released_quantities[problem.inputs.route] * problem.inputs.quantity)
        supply = np.maximum(self.stock, 0) + self.scheduled_arrivals[:, week] - usage
        # Sales are recorded only for products. A component's backlog from missing stock is served in full.
        sales_fractions = np.ones(len(supply))
        sales_fractions[self.product_points] = rng.choice([1, 1, 0.9], len(supply))[self.product_points]
        sales = np.clip(supply, 0, plant.outside_demand[:, 0] * sales_fractions)
        lines += [self.build_line(point, week, sales[point], "sales") for point in self.product_points]
        remaining_stock, counted_point = supply - sales, rng.choice(self.product_points)
        counted_quantity = np.floor(
            max(min(remaining_stock[counted_point], self.result.evaluation.stock[counted_point, 0]), 0) * 0.97
        )
        lines.append(self.build_line(counted_point, week, counted_quantity, "closing_stock"))

        self.client.send(self.plant_id, "actuals.recorded", {"lines": lines})
        self.apply_change("period.closed", period=WEEKS[week])
        self.plan_rows = self.fetch_report("plan", week)["items"]
        waste = self.build_grid(self.plan_rows, "waste", week + 1)[:, week]
        assert not waste[np.isinf(self.items.shelf_life)].any()
        self.stock = remaining_stock - waste
        self.stock[counted_point] = counted_quantity
        self.coverage["waste"] += waste.sum()
        self.coverage["late orders"] += np.count_nonzero(self.result.plant.sales_orders.periods_late)

    def check_stock(self, week):
        plant = self.result.plant
        assert plant.periods.ids == tuple(WEEKS[week : week + self.period_count])
        assert_close(plant.problem.points.on_hand, np.maximum(self.stock, 0), "stock")
        assert_close(
            plant.problem.points.receipt_quantity,
            self.scheduled_arrivals[:, week : week + self.period_count],
            "scheduled receipts",
        )
        assert_close(
            plant.demand.ordinary[:, -1], self.base_demand[:, week + self.period_count - 1], "the new week's forecast"
        )
        order_numbers = [
            *plant.receipts.order,
            *(order.id for order in self.client.record(self.plant_id).plan.orders),
        ]
        assert len(set(order_numbers) - {""}) == len(order_numbers) - order_numbers.count("")

        def get_grid(metric):
            return self.build_grid(self.plan_rows, metric, week)

        net_flows = (
            get_grid("arrivals")
            - get_grid("usage")
            - get_grid("sent")
            - get_grid("sales")
            - get_grid("waste")
            + get_grid("count_difference")
        )
        opening_stock, closing_stock = (
            get_grid("opening_stock")[:, week - 1 :],
            get_grid("closing_stock")[:, week - 1 :],
        )
        assert_close(opening_stock[:, 0] + net_flows[:, week - 1], closing_stock[:, 0], "the closed week's balance")
        assert_close(
            opening_stock[:, 1:], np.maximum(closing_stock[:, :-1], 0), "opening stock equals previous closing stock"
        )
        assert_close(get_grid("closing_stock")[:, week:], self.result.evaluation.stock, "the plan's stock")
        assert_close(get_grid("sales")[:, week:], self.result.evaluation.sales, "the plan's sales")

    def check_reports(self, week):
        result, open_weeks = self.result, WEEKS[week : week + self.period_count]
        cost_tables = self.fetch_report("costs")
        assert self.fetch_budget_values(cost_tables) == pytest.approx(self.budget)
        order_rows = self.fetch_report("orders", week - 1)["orders"]
        planned_orders = tabulate_orders_by_route(result.plant, result.plan).to_orders(open_weeks)
        reported_orders = {
            (row["item"], row["period"], row["site"], row["route"]): row["quantity"] for row in order_rows
        }
        assert {key: quantity for key, quantity in reported_orders.items() if key[1] in open_weeks} == pytest.approx(
            planned_orders
        )
        production_rows = [row for row in order_rows if row["supply"] != "ship"]
        assert_close(
            self.build_grid(production_rows, "quantity", week),
            self.build_grid(self.plan_rows, "production", week),
            "orders and plan",
        )
        cover_rows = self.fetch_report("weeks", week - 1)["items"]
        assert_close(
            self.build_grid(cover_rows, "opening_stock", week),
            self.build_grid(self.plan_rows, "opening_stock", week),
            "cover",
        )
        assert sum(row["cost"] for row in cost_tables["parts"] if row["period"] in open_weeks) == pytest.approx(
            result.cost
        )
        for report_name, table_key in (("utilization", "resources"), ("schedule", "runs")):
            hours = sum(
                row["hours"] for row in self.fetch_report(report_name, week)[table_key] if row["period"] in open_weeks
            )
            assert hours == pytest.approx(result.evaluation.load.sum()), report_name

    def check_causes(self):
        result = self.result
        assert result.causes or result.complete
        # Skip causes of late demand that has a backlog cost. Such lateness can be optimal, so relaxing the cause may
        # not change the plan.
        causes = [cause for cause in result.causes if cause.obstacles and " late in " not in cause.message]
        for cause in Random(result.cost).sample(causes, min(len(causes), MAX_CAUSES_PER_WEEK)):
            relaxed_plant = relax_cause(result.plant, cause)
            replanned_results = (
                lotwise.plan(relaxed_plant, previous=result.plan, effort=effort) for effort in (1, 4, 16)
            )
            assert any(
                has_less_shortfall(replanned_result.evaluation, result.evaluation)
                for replanned_result in replanned_results
            ), cause.message
            self.coverage["causes"] += 1


def get_run_sequence(result):
    steps, positions, route_keys = (
        result.plant.problem.steps,
        result.plan.positions[:, 0],
        list_route_keys(result.plant),
    )
    run_steps = np.flatnonzero(positions * (result.plan.quantities[steps.route, 0] > 0))
    return [
        route_keys[steps.route[step]]
        for step in sorted(run_steps, key=lambda step: (steps.resource[step], positions[step]))
    ]


def load_foods_with_backlog():
    """Return the foods example with lost sales at two depots and backlog at the third."""
    plant = load_example("foods-8")
    backlog_costs = np.where(np.array(plant.items.site) == "CITY", 1.0, np.inf)
    return replace(plant, items=replace(plant.items, backlog_cost=backlog_costs))


@pytest.mark.usefixtures("deterministic_search")
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("load_plant", "uses_sales_orders"),
    [(partial(load_example, "sauces"), False), (load_foods_with_backlog, True)],
    ids=["sauces", "foods"],
)
def test_stock_reports_and_causes_stay_consistent_over_weekly_closes(
    services, client, plant_id, load_plant, uses_sales_orders
):
    with open_channel(services.get_address(Service.REPORTING), Credentials()) as channel:
        simulation = WeeklySimulation(
            client, ReportingServiceStub(channel), plant_id, load_plant(), uses_sales_orders=uses_sales_orders
        )
        for week in range(SIMULATED_WEEK_COUNT):
            simulation.revise_demand(week)
            simulation.execute_and_close_week(week)
            simulation.check_stock(week + 1)
            simulation.check_reports(week + 1)
            simulation.check_causes()
    expected_cases = ("waste", "late orders") if uses_sales_orders else ("causes",)
    assert all(simulation.coverage[case_name] for case_name in expected_cases), (
        f"the simulation did not cover every expected case: {simulation.coverage}"
    )
