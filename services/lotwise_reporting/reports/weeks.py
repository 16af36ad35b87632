"""The `weeks` report: how long opening stock covers future requirements (Varol's appendix G).

The cover of a total row is weighted by value; it is not the mean of its items' cover. It compares the value of the
items' stock with the value of their external requirements, which exclude flows between those items. Stock and
requirements are both priced at the unit values of the period in which the stock is counted.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, remove_rounding_error, sum_rows_by_group
from lotwise_model.demand.outlook import DemandSeries
from lotwise_model.evaluation.cover import Cover, compute_cover, project_later_requirements
from lotwise_model.problem_tables import Inputs
from lotwise_model.results.report import Chart, Metric
from lotwise_model.text.measures import ItemType
from lotwise_model.text.number_format import Kind
from lotwise_reporting.accounting.in_transit import compute_in_transit_stock
from lotwise_reporting.rendering.layout import ESTIMATE_MARK
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.quantity_rows import QuantityRows
from lotwise_reporting.tables.rows import get_total_series


class _Requirements(NamedTuple):
    """Requirements over the closed, open and post-horizon periods.

    `period_days` is `[period]`. The grids are `[detail row, period]`.
    """

    period_days: FloatArray
    total_quantities: FloatArray
    external_by_level: list[FloatArray]  # One grid per aggregation level, excluding flows within a total row.


def build_weeks_report(scope: Scope) -> ReportContent:
    timeline, rows = scope.timeline, scope.build_quantity_rows()
    on_hand_stock, in_transit_stock, unit_value = (
        grid[rows.entity_indices]
        for grid in (timeline.opening_stock, compute_in_transit_stock(timeline), timeline.rates.stock_value)
    )
    stock, requirements, period_slice = (
        on_hand_stock + in_transit_stock,
        _compute_requirements(scope, rows),
        scope.period_slice,
    )
    demand_value = np.vstack(
        [
            (requirements.total_quantities[:, period_slice] * unit_value[:, period_slice]),
            *(
                totals.sum_rows(external_requirements[:, period_slice] * unit_value[:, period_slice])
                for totals, external_requirements in zip(rows.totals, requirements.external_by_level, strict=True)
            ),
        ]
    )
    cover, has_value = _compute_row_cover(scope, rows, stock, unit_value, requirements), unit_value.any()
    table = rows.build_table(
        "items",
        "Cover of opening stock",
        *rows.name_columns,
        rows.build_snapshot_column("opening_stock", "Opening stock", Kind.QUANTITY, on_hand_stock[:, period_slice]),
        rows.build_snapshot_column(
            "in_transit", "In transit to it", Kind.QUANTITY, in_transit_stock[:, period_slice], hide_if_zero=True
        ),
        rows.build_snapshot_column(
            "stock_value", "Stock value", Kind.MONEY, (stock * unit_value)[:, period_slice], hide_if_zero=True
        ),
        rows.build_column("demand_value", "Demand value", Kind.MONEY, demand_value, bool(demand_value.any())),
        replace(
            rows.build_column("weeks", "Weeks of cover", Kind.DECIMAL, cover.weeks),
            estimated_mask=cover.exceeds_horizon,
        ),
        replace(
            rows.build_column("periods", "Periods of cover", Kind.DECIMAL, cover.periods),
            estimated_mask=cover.exceeds_horizon,
        ),
    )
    current_period, headline_row = scope.first_open_index, -1 if has_value else rows.measure_total_rows[0][1]
    qualify_label = str if has_value else rows.qualify_label
    headline = [
        Metric(
            column.key,
            f"{qualify_label(column.label)}, {scope.period_ids[current_period]}",
            column.kind,
            float(column.numbers[headline_row, current_period]),
            column.unit,
        )
        for column in (table["weeks"], table["periods"], table["stock_value"])
    ]
    headline += _build_finished_goods_metrics(scope, rows, cover) if has_value else []
    charts = [
        Chart(qualify_label("Weeks of cover"), scope.period_ids, table["weeks"].select_rows(np.array([headline_row])))
    ]
    if has_value:
        stock_series, demand_series = get_total_series(table["stock_value"]), get_total_series(table["demand_value"])
        charts.append(Chart("Stock and demand", scope.period_ids, stock_series, (demand_series,)))
    return ReportContent((table,), headline, charts, list(_iter_notes(scope, unit_value, in_transit_stock, cover)))


def _build_finished_goods_metrics(scope: Scope, rows: QuantityRows, cover: Cover) -> list[Metric]:
    """Return the weeks of cover of finished goods as a list of one metric.

    The list is empty unless the finished goods have exactly one unit and the report also has other item types.
    """
    total_row_indices = [
        row
        for measure_index, row in rows.measure_total_rows
        if scope.measures.distinct_measures[measure_index].item_type is ItemType.FINISHED
    ]
    if len(total_row_indices) != 1 or len(rows.measure_total_rows) == 1:
        return []
    weeks_covered = float(cover.weeks[total_row_indices[0], scope.first_open_index])
    return [Metric("finished_weeks", "Weeks of cover, finished goods alone", Kind.DECIMAL, weeks_covered)]


def _compute_requirements(scope: Scope, rows: QuantityRows) -> _Requirements:
    """Return the total and external requirements of `rows`.

    External requirements exclude the flows between stock points that belong to the same total row.
    """
    timeline = scope.timeline
    later_requirements = project_later_requirements(timeline.evaluation)
    total_requirements = np.hstack([timeline.requirements, later_requirements.point_requirements])[rows.entity_indices]
    row_by_point = np.full(len(scope.plant.items), NO_INDEX)
    row_by_point[rows.entity_indices] = np.arange(len(rows.entity_indices))

    def sum_internal_flows(inputs: Inputs, flows: FloatArray, total_index_by_row: IntArray) -> FloatArray:
        source_rows, target_rows = row_by_point[inputs.point], row_by_point[scope.problem.routes.point[inputs.route]]
        is_internal = (
            (source_rows != NO_INDEX)
            & (target_rows != NO_INDEX)
            & (total_index_by_row[source_rows] == total_index_by_row[target_rows])
        )
        return sum_rows_by_group(source_rows[is_internal], flows[is_internal], len(total_requirements))

    inputs_and_flows = (
        (scope.problem.inputs, timeline.usage_by_input),
        (later_requirements.inputs, later_requirements.input_usage),
    )
    external_requirements = [
        remove_rounding_error(
            total_requirements
            - np.hstack(
                [sum_internal_flows(*input_flows, totals.total_index_by_row) for input_flows in inputs_and_flows]
            ),
            total_requirements,
        )
        for totals in rows.totals
    ]
    return _Requirements(
        np.append(timeline.periods.days, later_requirements.days), total_requirements, external_requirements
    )


def _compute_row_cover(
    scope: Scope, rows: QuantityRows, stock: FloatArray, unit_value: FloatArray, requirements: _Requirements
) -> Cover:
    """Compute the cover of each row: by quantity for detail rows, and by value for total rows.

    A total row whose items all have zero value is weighted by quantity instead. Its cover is NaN if those items have
    different measures.
    """
    has_value = rows.append_totals(unit_value) > 0

    def compute_weighted_totals(grids: list[FloatArray], period: int) -> Iterator[FloatArray]:
        period_unit_value = unit_value[:, [period]]
        for totals, grid in zip(rows.totals, grids, strict=True):
            yield totals.sum_rows(
                grid
                * np.where(totals.sum_rows(period_unit_value)[totals.total_index_by_row] > 0, period_unit_value, 1.0)
            )

    covers: list[Cover] = []
    for period in range(scope.period_slice.start, scope.period_slice.stop):
        if not covers or not np.array_equal(unit_value[:, period], unit_value[:, period - 1]):
            demand = np.vstack(
                [requirements.total_quantities, *compute_weighted_totals(requirements.external_by_level, period)]
            )
        period_stock = stock[:, [period]]
        row_stock = np.vstack([period_stock, *compute_weighted_totals([period_stock] * len(rows.totals), period)])[:, 0]
        series = DemandSeries(demand, requirements.period_days)
        covers.append(compute_cover(row_stock, series, period, len(scope.timeline.periods)))
    cover = Cover.from_periods(covers)
    is_blank: BoolArray = rows.mixed_measure_mask[:, None] & ~has_value[:, scope.period_slice]
    return Cover(
        np.where(is_blank, np.nan, cover.weeks),
        np.where(is_blank, np.nan, cover.periods),
        cover.exceeds_horizon & ~is_blank,
    )


def _iter_notes(scope: Scope, unit_value: FloatArray, in_transit_stock: FloatArray, cover: Cover) -> Iterator[str]:
    if not unit_value.any():
        yield "No item has a value, so total cover is weighted by quantity."
    elif unit_value.any(axis=1).all():
        yield "Total cover is weighted by value."
    else:
        yield "Total cover is weighted by value, or by quantity if no item in the total has a value."
    if len(scope.problem.inputs):
        yield "A total's demand excludes usage and transfers between its own items."
    if in_transit_stock.any():
        yield "Goods in transit count in the value and the cover of their destination site."
    yield from scope.item_notes
    if cover.exceeds_horizon.any():
        yield (
            f"{ESTIMATE_MARK} Outlasts the horizon. Demand then follows an item's later forecasts and "
            "orders, or else continues at its daily mean."
        )
