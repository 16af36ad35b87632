"""Every report is consistent with the plan and with the other reports, on random plants and plans."""

import random
from collections import Counter
from dataclasses import asdict
from functools import cache

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.report import FILTERS, Format, Level
from lotwise_planner.changes.budget import set_budget_from_plan
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_reporting.catalogue import REPORTS
from lotwise_reporting.filters import get_filter_choices
from lotwise_reporting.rendering.document import render_report
from lotwise_reporting.rendering.records import to_records
from tests.support.factories import FACTORY_FEATURES, generate_factory_tables
from tests.support.plants import build_plant
from tests.support.reports import build_test_report

pytestmark = pytest.mark.parametrize("seed", range(10))

STOCK_BALANCE_SIGNS = dict.fromkeys(("opening_stock", "arrivals", "count_difference"), 1) | dict.fromkeys(
    ("usage", "sent", "sales", "waste", "closing_stock"), -1
)
KEYS_BY_LEVEL = {level: (level,) for level in Level} | {
    Level.GROUP_AND_BUSINESS: ("group", "business"),
    Level.TYPE_AND_UNIT: ("item_type", "unit"),
    Level.LANE: ("from_site", "site"),
}


def make_approx_matcher(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-3)


@cache
def build_random_evaluation(seed):
    """Evaluate random orders on a random plant, so that some plans are late, exceed limits or break rules."""
    rng = random.Random(seed)
    tables = generate_factory_tables(
        seed, item_count=4, included_features=FACTORY_FEATURES if seed % 2 else None, excluded_features=["ledgers"]
    )
    unit_by_item = {row["item"]: rng.choice(["case", "case", "kg"]) for row in tables["items"]}
    for row in tables["items"]:
        row |= {"unit": unit_by_item[row["item"]], "price": rng.randint(20, 40)}
    tables["sales_orders"] = [
        row | {"quantity": rng.randint(1, 20), "order": f"SO-{index}", "customer": rng.choice(["Ada", "Bo"])}
        for index, row in enumerate(rng.choices(tables["demand"], k=6))
    ]
    plant = build_plant(**tables)
    routes, numpy_rng = plant.problem.routes, np.random.default_rng(seed)
    free_quantities = numpy_rng.integers(1, 50, routes.firm_quantity.shape) * (
        numpy_rng.random(routes.firm_quantity.shape) < 0.4
    )
    return Evaluation(
        plant, Plan.from_route_quantities(plant.problem, free_quantities * routes.can_order + routes.firm_quantity)
    )


class ReportSet:
    """All reports on one evaluation, with helpers that read their detail rows."""

    def __init__(self, evaluation, **query):
        self.plant = evaluation.plant
        self.report_by_name = {entry.name: build_test_report(evaluation, entry.name, **query) for entry in REPORTS}

    def select_rows(self, report_name, table_key, **filters):
        return [
            row
            for row in to_records(self.report_by_name[report_name][table_key])
            if row.get("level", "detail") == "detail"
            and row.get("period") != "total"
            and all(row[key] == value for key, value in filters.items())
        ]

    def sum_column(self, report_name, table_key, key, **filters):
        return sum(row[key] or 0 for row in self.select_rows(report_name, table_key, **filters))

    def build_grid(self, report_name, table_key, key, entity_key="item", **filters):
        """Sum the column `key` into `[stock point, period]` if `entity_key` is "item", or else `[resource, period]`."""
        periods, entities = (
            self.plant.history.periods,
            self.plant.items if entity_key == "item" else self.plant.resources,
        )
        grid = np.zeros((len(entities), len(periods)))
        for row in self.select_rows(report_name, table_key, **filters):
            entity_id = f"{row['item']}@{row['site']}" if entity_key == "item" and row["site"] else row[entity_key]
            grid[entities.index[entity_id], periods.index[row["period"]]] += row[key] or 0
        return grid


@cache
def build_open_reports(seed):
    return ReportSet(build_random_evaluation(seed))


@cache
def build_reports_after_period_close(seed):
    """Set the plan as the budget, close the first period as planned, and report on a plan with only firm orders."""
    evaluation = build_random_evaluation(seed)
    plant = close_period(
        set_budget_from_plan(evaluation.plant, evaluation, "plan-1").plant, evaluation.plan, {}, CloseRequest()
    ).plant
    return ReportSet(Evaluation(plant, Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity)))


@pytest.fixture(params=[build_open_reports, build_reports_after_period_close], ids=["open", "closed"])
def reports(request, seed):
    return request.param(seed)


def test_quantities_and_hours_match_evaluation(seed):
    evaluation, reports = build_random_evaluation(seed), build_open_reports(seed)
    assert reports.build_grid("orders", "orders", "quantity") == make_approx_matcher(evaluation.plan.orders)
    assert reports.build_grid("plan", "items", "closing_stock") == make_approx_matcher(evaluation.stock)
    assert reports.build_grid("plan", "items", "sales") == make_approx_matcher(evaluation.sales)
    assert reports.build_grid("plan", "items", "waste") == make_approx_matcher(evaluation.waste)
    assert reports.build_grid("service", "items", "lost") == make_approx_matcher(evaluation.lost_sales)
    assert reports.build_grid("utilization", "resources", "hours", "resource") == make_approx_matcher(evaluation.load)
    assert reports.sum_column("storage", "stores", "used") == make_approx_matcher(evaluation.storage_usage.sum())
    assert reports.sum_column("storage", "stores", "excess") == make_approx_matcher(evaluation.storage_excess.sum())
    sequence = evaluation.sequence
    for key in ("hours", "cost"):
        assert reports.sum_column("changeovers", "pairs", key) == make_approx_matcher(
            getattr(sequence, key).sum() if sequence else 0
        )


def test_costs_match_evaluation(seed):
    reports = build_open_reports(seed)
    for component, cost in asdict(build_random_evaluation(seed).costs).items():
        table_key = "resources" if component in ("overtime", "idle") else "items"
        safety_holding_cost = reports.sum_column("costs", table_key, "safety_holding") if component == "holding" else 0
        assert reports.sum_column("costs", table_key, component) + safety_holding_cost == make_approx_matcher(cost), (
            component
        )
    assert reports.sum_column("costs", "parts", "cost") == make_approx_matcher(build_random_evaluation(seed).cost)


def test_exceptions_include_every_shortfall_and_stock_excess(seed):
    evaluation, reports = build_random_evaluation(seed), build_open_reports(seed)

    def sum_amounts(*codes):
        return sum(reports.build_grid("exceptions", "exceptions", "amount", code=code) for code in codes)

    assert sum_amounts("rush_late") == make_approx_matcher(evaluation.late_rush_demand)
    assert sum_amounts("unmet", "missing").sum() == make_approx_matcher(evaluation.shortfall.short)
    assert sum_amounts("unmet", "late") == make_approx_matcher(evaluation.backlog)
    assert sum_amounts("lost") == make_approx_matcher(evaluation.lost_sales)
    assert sum_amounts("waste") == make_approx_matcher(evaluation.waste)
    assert sum_amounts("below_floor") == make_approx_matcher(evaluation.floor_gap)
    excess = np.maximum(evaluation.stock - evaluation.problem.points.max_stock, 0)
    assert sum_amounts("above_ceiling", "above_limit") == make_approx_matcher(excess)


def test_customers_report_matches_exceptions(seed):
    reports, period_ids = build_open_reports(seed), build_random_evaluation(seed).plant.periods.ids
    for order in reports.select_rows("customers", "orders"):
        order_exceptions = reports.select_rows("exceptions", "exceptions", order=order["order"])
        assert bool(order_exceptions) == (order["status"] != "on time")
        missed_quantity = sum(row["amount"] for row in order_exceptions if row["period"] == order["promised"])
        assert order["quantity"] - order["on_time"] == make_approx_matcher(missed_quantity)
        if order["status"] == "late":
            assert period_ids.index(order["planned"]) == 1 + max(
                period_ids.index(row["period"]) for row in order_exceptions
            )
    missed_total = reports.sum_column("service", "items", "late") + reports.sum_column("service", "items", "lost")
    assert reports.sum_column("exceptions", "items", "not_on_time") == make_approx_matcher(missed_total)


@pytest.mark.slow
def test_stock_balances_within_and_between_periods(seed, reports):
    grids = {
        key: reports.build_grid("plan", "items", key)
        for key in reports.select_rows("plan", "items")[0]
        if key in STOCK_BALANCE_SIGNS
    }
    residual = sum(sign * grids[key] for key, sign in STOCK_BALANCE_SIGNS.items())
    first_open_period = len(reports.plant.closed)
    input_shortage = reports.build_grid("exceptions", "exceptions", "amount", code="missing")
    assert residual + np.diff(input_shortage, axis=1, prepend=0) == make_approx_matcher(np.zeros_like(residual))
    assert grids["opening_stock"][:, 1:] == make_approx_matcher(np.maximum(grids["closing_stock"][:, :-1], 0))
    assert not grids["count_difference"][:, first_open_period:].any()


def test_reports_are_mutually_consistent(seed, reports):
    build_grid, sum_column = reports.build_grid, reports.sum_column
    made_quantities, bought_quantities, shipped_quantities = (
        build_grid("orders", "orders", "quantity", supply=supply_type) for supply_type in ("make", "buy", "ship")
    )
    assert build_grid("plan", "items", "production") == make_approx_matcher(made_quantities + bought_quantities)
    assert build_grid("purchases", "orders", "quantity") == make_approx_matcher(bought_quantities)
    assert (
        build_grid("transfers", "orders", "quantity")
        == make_approx_matcher(shipped_quantities)
        == build_grid("transfers", "lanes", "quantity")
    )
    assert sum_column("plan", "items", "sent") == make_approx_matcher(shipped_quantities.sum())
    assert sum_column("purchases", "suppliers", "value") == make_approx_matcher(
        sum_column("orders", "orders", "value", supply="buy")
    )
    assert sum_column("transfers", "lanes", "value") == make_approx_matcher(sum_column("costs", "items", "transport"))
    variable_costs = build_grid("costs", "items", "production") + build_grid("costs", "items", "transport")
    assert build_grid("orders", "orders", "value") == make_approx_matcher(variable_costs)
    assert sum_column("service", "items", "unmet_cost") <= sum_column("costs", "items", "unmet") + 1e-6
    assert build_grid("weeks", "items", "opening_stock") == make_approx_matcher(
        build_grid("plan", "items", "opening_stock")
    )
    assert sum_column("storage", "items", "used") == make_approx_matcher(sum_column("storage", "stores", "used"))
    assert sum_column("costs", "budget", "actual") + sum_column(
        "costs", "budget", "not_budgeted"
    ) == make_approx_matcher(sum_column("costs", "parts", "cost"))
    for key in ("hours", "setups", "setup_hours"):
        resource_grid = build_grid("utilization", "resources", key, "resource")
        assert build_grid("schedule", "runs", key, "resource") == make_approx_matcher(resource_grid)
        assert build_grid("utilization", "items", key, "resource") == make_approx_matcher(resource_grid)
    assert sum_column("machines", "routings", "hours") == make_approx_matcher(
        sum_column("utilization", "resources", "hours")
    )
    assert sum_column("changeovers", "lines", "hours") == make_approx_matcher(
        sum_column("changeovers", "pairs", "hours")
    )


def test_schedule_runs_are_contiguous(seed, reports):
    run_counts, elapsed_hours = Counter(), Counter()
    for run in reports.select_rows("schedule", "runs"):
        resource_and_period = run["resource"], run["period"]
        run_counts[resource_and_period] += 1
        assert (run["position"], run["start"]) == make_approx_matcher(
            (run_counts[resource_and_period], elapsed_hours[resource_and_period])
        )
        elapsed_hours[resource_and_period] += run["hours"]
        assert run["end"] == make_approx_matcher(elapsed_hours[resource_and_period])
        assert run["start_date"] <= run["end_date"]


def test_close_preserves_planned_period_and_budget(seed):
    open_reports, closed_reports = build_open_reports(seed), build_reports_after_period_close(seed)
    for report_name, table_key, key, entity_key in (
        ("orders", "orders", "value", "item"),
        ("plan", "items", "arrivals", "item"),
        ("plan", "items", "usage", "item"),
        ("plan", "items", "waste", "item"),
        ("costs", "items", "setup", "item"),
        ("costs", "resources", "cost", "resource"),
        ("utilization", "resources", "setups", "resource"),
        ("utilization", "resources", "capacity", "resource"),
        ("changeovers", "lines", "cost", "resource"),
    ):
        assert closed_reports.build_grid(report_name, table_key, key, entity_key)[:, 0] == make_approx_matcher(
            open_reports.build_grid(report_name, table_key, key, entity_key)[:, 0]
        ), key
    # Compare lost sales plus backlog, because the close carries late sales orders forward but turns unserved forecast
    # into lost sales.
    missed_demand_before, missed_demand_after = (
        (reports.build_grid("service", "items", "lost") + reports.build_grid("service", "items", "backlog"))[:, 0]
        for reports in (open_reports, closed_reports)
    )
    assert missed_demand_after == make_approx_matcher(missed_demand_before)
    assert closed_reports.build_grid("service", "items", "demand")[:, 0] == make_approx_matcher(
        open_reports.build_grid("service", "items", "demand")[:, 0]
    )
    points = build_random_evaluation(seed).problem.points
    is_derived = points.has_derived_price
    derived_penalty = (points.floor_gap_cost[is_derived] * build_random_evaluation(seed).floor_gap[is_derived]).sum()
    assert closed_reports.sum_column("costs", "budget", "budget") == make_approx_matcher(
        build_random_evaluation(seed).cost - derived_penalty
    )
    assert closed_reports.sum_column("variance", "production", "budget") == make_approx_matcher(
        open_reports.sum_column("plan", "items", "production")
    )


def test_totals_sum_detail_rows_of_same_measure_only(seed):
    for report in build_open_reports(seed).report_by_name.values():
        for table in (
            candidate
            for candidate in report.tables
            if "item_type" in [column.key for column in candidate.columns] and candidate.levels
        ):
            is_detail = np.array([level is Level.DETAIL for level in table.levels])
            texts = {column.key: np.array(column.texts) for column in table.columns if column.kind.is_text}
            value_columns = [
                column for column in table.columns if column.key in ("quantity", "production", "sales", "value")
            ]
            for row in np.flatnonzero(~is_detail):
                keys = KEYS_BY_LEVEL[table.levels[row]]
                is_member = np.all(
                    [is_detail, *(texts[key] == texts[key][row] for key in keys if key in texts)], axis=0
                )
                has_one_measure = len({*zip(texts["item_type"][is_member], texts["unit"][is_member], strict=True)}) == 1
                for column in value_columns:
                    if column.kind == "quantity" and not has_one_measure:
                        assert np.isnan(column.numbers[row]).all()
                    elif (report.name, column.key) != ("orders", "quantity"):
                        assert column.numbers[row] == make_approx_matcher(column.numbers[is_member].sum(axis=0))


@pytest.mark.slow
def test_filter_selects_subset_of_orders_and_runs(seed):
    evaluation, all_reports, rng = build_random_evaluation(seed), build_open_reports(seed), random.Random(seed)
    filter_name, choices = rng.choice(
        [
            (filter_name, choices)
            for filter_name, choices in get_filter_choices(evaluation.plant).items()
            if any(choices)
        ]
    )
    filter_value = rng.choice([filter_value for filter_value in choices if filter_value])
    filtered_reports = ReportSet(evaluation, **{FILTERS[filter_name]: (filter_value,)})

    def matches_filter(order):
        return filter_value in (
            *order[filter_name].split(" + "),
            order["route"].removeprefix("from ") * (filter_name == "site"),
        )

    assert filtered_reports.select_rows("orders", "orders") == list(
        filter(matches_filter, all_reports.select_rows("orders", "orders"))
    )
    assert all(
        run in all_reports.select_rows("schedule", "runs") for run in filtered_reports.select_rows("schedule", "runs")
    )
    for report in filtered_reports.report_by_name.values():
        assert render_report(report, rng.choice([Format.TABLE, Format.JSON, Format.CSV, Format.HTML])).content
