"""The `variance` report: budget against actual, for production, sales and hours (Varol's appendix E).

A variance is budget minus actual. The labour variance has two causes:

- The quantity produced differs from the budget. The column `difference_at_standard` shows this part.
- The labour cost per unit differs from the standard cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.results.report import Chart, Column, Table
from lotwise_model.text.measures import Measure
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_reporting.accounting.budget import compute_variance
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import Rows, build_total_metric


@dataclass(frozen=True, eq=False)
class BudgetComparison:
    """The budget and actual values of one metric, as [row, period]. Both are zero in periods without a budget."""

    metric_name: str
    kind: Kind
    budget: FloatArray
    actual: FloatArray
    is_covered: BoolArray  # A mask of the periods that have a budget.

    def build_columns(self, rows: Rows) -> tuple[Column, Column, Column, Column]:
        """Return the budget, actual, difference and percentage difference columns, summed over the periods."""
        budget_column = rows.build_sum_column("budget", "Budget", self.kind, self.budget.sum(axis=1))
        actual_column = rows.build_sum_column("actual", "Actual", self.kind, self.actual.sum(axis=1))
        variance = compute_variance(budget_column.numbers, actual_column.numbers)
        return (
            budget_column,
            actual_column,
            rows.build_column("difference", "Difference", self.kind, variance),
            rows.build_column(
                "difference_percent", "Difference", Kind.PERCENT, compute_percent(variance, budget_column.numbers)
            ),
        )

    def compute_total_series(self, rows: Rows, row_index: int, measure: Measure | None = None) -> "ComparisonSeries":
        """Return the total row `row_index` by period, with NaN in the periods without a budget."""
        nan_offset = np.where(self.is_covered, 0.0, np.nan)
        budget, actual = (rows.append_totals(grid)[row_index] + nan_offset for grid in (self.budget, self.actual))
        return ComparisonSeries(self.metric_name, *measure or ("", self.kind.unit), budget, actual)


class ComparisonSeries(NamedTuple):
    """The budget and actual values of one total row, by period."""

    metric_name: str
    item_type: str
    unit: str
    budget: FloatArray
    actual: FloatArray


def build_variance_report(scope: Scope) -> ReportContent:
    budget, item_rows, resource_rows = scope.budget, scope.build_quantity_rows(), scope.build_resource_rows()

    def build_comparison(metric_name: str, field_name: str, kind: Kind, row_indices: IntArray) -> BudgetComparison:
        """Return the budgeted and actual values of one metric in the reported periods.

        Args:
            metric_name: The display name of the metric.
            field_name: The `BudgetValues` field that holds the metric.
            kind: The kind of number, which selects the format.
            row_indices: The stock point or resource indices to include.
        """
        base_field_name = "sales" if field_name == "sales" else "production"
        is_covered = budget.compute_period_mask(field_name, base_field_name)[scope.period_slice]
        budget_values, actual_values = (
            scope.slice_grid(getattr(values, field_name), row_indices) * is_covered
            for values in (budget.budgeted_values, budget.actual_values)
        )
        return BudgetComparison(metric_name, kind, budget_values, actual_values, is_covered)

    production_comparison = build_comparison("Production", "production", Kind.QUANTITY, item_rows.entity_indices)
    labour_comparison = build_comparison("Labour", "labour_amount", Kind.MONEY, item_rows.entity_indices)
    sales_comparison = build_comparison("Sales", "sales", Kind.QUANTITY, item_rows.entity_indices)
    hours_comparison = build_comparison("Hours", "hours", Kind.HOURS, resource_rows.entity_indices)

    production_table = item_rows.build_table(
        "production",
        "Production",
        *item_rows.name_columns,
        *production_comparison.build_columns(item_rows),
        *_build_labour_columns(item_rows, production_comparison, labour_comparison),
    )
    sales_table = item_rows.build_table(
        "sales", "Sales", *item_rows.name_columns, *sales_comparison.build_columns(item_rows)
    )
    hours_table = resource_rows.build_table(
        "hours", "Resource hours", *resource_rows.name_columns, *hours_comparison.build_columns(resource_rows)
    )
    headline = (
        *item_rows.build_headline(production_table["budget"], "Production budget", "production_budget"),
        *item_rows.build_headline(production_table["difference"], "Production difference", "production_difference"),
        *item_rows.build_headline(sales_table["difference"], "Sales difference", "sales_difference"),
        build_total_metric(hours_table["difference"], "Hours difference", "hours_difference"),
        build_total_metric(production_table["labour_difference"]),
    )
    production_series, sales_series = (
        [
            comparison.compute_total_series(item_rows, row, scope.measures.distinct_measures[measure_index])
            for measure_index, row in item_rows.measure_total_rows
        ]
        for comparison in (production_comparison, sales_comparison)
    )
    hours_series = hours_comparison.compute_total_series(resource_rows, -1)
    chart_inputs = (
        (production_comparison, production_series[0], item_rows.qualify_label(production_comparison.metric_name)),
        (sales_comparison, sales_series[0], item_rows.qualify_label(sales_comparison.metric_name)),
        (hours_comparison, hours_series, hours_comparison.metric_name),
    )
    charts = [
        _build_chart(scope, title, comparison.kind, series)
        for comparison, series, title in chart_inputs
        if comparison.is_covered.any() and len(comparison.budget)
    ]
    extra_series = [
        candidate
        for candidate in production_series[1:] + sales_series[1:]
        if np.nan_to_num([candidate.budget, candidate.actual]).any()
    ]
    period_table = _build_period_table(scope, [production_series[0], sales_series[0], hours_series, *extra_series])
    return ReportContent(
        (production_table, sales_table, hours_table, period_table),
        headline,
        charts,
        list(_iter_notes(scope, (production_comparison, sales_comparison, hours_comparison))),
    )


def _build_labour_columns(
    rows: Rows, production_comparison: BudgetComparison, labour_comparison: BudgetComparison
) -> tuple[Column, ...]:
    budget_column, actual_column, variance_column, _ = labour_comparison.build_columns(rows)
    quantity_variance = compute_variance(
        production_comparison.budget.sum(axis=1), production_comparison.actual.sum(axis=1)
    )
    standard_variance = rows.append_totals(
        quantity_variance * rows.plant.phantom_resolved_plant.items.labour_cost[rows.entity_indices]
    )
    columns = (
        replace(budget_column, key="labour_budget", label="Labour budget"),
        replace(actual_column, key="labour_actual", label="Labour actual"),
        replace(variance_column, key="labour_difference", label="Labour difference"),
        rows.build_column("difference_at_standard", "At standard", Kind.MONEY, standard_variance),
        rows.build_column(
            "labour_share", "Share", Kind.PERCENT, compute_percent(variance_column.numbers, variance_column.numbers[-1])
        ),
        rows.build_column(
            "standard_share",
            "Share at standard",
            Kind.PERCENT,
            compute_percent(standard_variance, standard_variance[-1]),
        ),
    )
    has_labour = bool(budget_column.numbers.any() or actual_column.numbers.any())
    return tuple(replace(column, is_visible=has_labour) for column in columns)


def _build_period_table(scope: Scope, series: list[ComparisonSeries]) -> Table:
    metric_names, item_types, units, *grids = zip(*series, strict=True)
    budget, actual = map(np.array, grids)
    columns = (
        Column("figure", "Figure", Kind.TEXT, metric_names),
        Column("item_type", "Type", Kind.TEXT, list(map(str, item_types)), is_visible=len(set(item_types) - {""}) > 1),
        Column("unit", "Unit", Kind.TEXT, units),
        Column("budget", "Budget", Kind.QUANTITY, budget),
        Column("actual", "Actual", Kind.QUANTITY, actual),
        Column("difference", "Difference", Kind.QUANTITY, compute_variance(budget, actual)),
    )
    return Table("periods", "By period", columns, scope.period_ids)


def _build_chart(scope: Scope, title: str, kind: Kind, series: ComparisonSeries) -> Chart:
    actual_column = Column("actual", "Actual or planned", kind, series.actual[None], series.unit)
    budget_column = Column("budget", "Budget", kind, series.budget[None], series.unit)
    return Chart(title, scope.period_ids, actual_column, (budget_column,))


def _iter_notes(scope: Scope, comparisons: tuple[BudgetComparison, ...]) -> Iterator[str]:
    yield from scope.budget.notes
    yield "Differences are budget minus actual. Open periods count as planned, except for recorded actuals."
    for comparison in comparisons:
        if omitted_periods := list(compress(scope.period_ids, ~comparison.is_covered)):
            yield f"{comparison.metric_name} in {', '.join(omitted_periods)}: omitted because there is no budget."
    yield from scope.item_notes
    if scope.is_filtered:
        yield "Resource hours include all items; the item filters do not apply."
