"""The `service` report: on-time, late and lost demand, as recorded in closed periods and planned in open ones."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.ledgers.budgets import mark_periods_with_values
from lotwise_model.ledgers.closing_record import compute_overdue_demand
from lotwise_model.results.report import Chart, Column
from lotwise_model.text.customer_service import compute_sales_values
from lotwise_model.text.number_format import Kind
from lotwise_reporting.accounting.corrections import ClosedService, compute_closed_service
from lotwise_reporting.accounting.timeline import Timeline
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import build_total_metric


class _ServiceGrids(NamedTuple):
    """Grids as [stock point, timeline period]. Demand counts once, in the period in which it is due."""

    demand: FloatArray
    late_demand: FloatArray
    lost_sales: FloatArray
    backlog: FloatArray
    unmet_cost: FloatArray


def build_service_report(scope: Scope) -> ReportContent:
    """Build the report for the stock points that have demand or backlog in the reported periods."""
    is_recorded = _compute_recorded_mask(scope.timeline)[scope.period_slice]
    closed_service = compute_closed_service(scope.timeline)
    grids = [
        grid[:, scope.period_slice] * is_recorded for grid in _compute_service_grids(scope.timeline, closed_service)
    ]
    rows = scope.build_quantity_rows(np.flatnonzero(scope.point_mask & np.any(grids, axis=(0, 2))))
    demand, late_demand, lost_sales, backlog, unmet_cost = (grid[rows.entity_indices] for grid in grids)
    price = compute_sales_values(scope.plant)[rows.entity_indices, None]
    demand_column = rows.build_sum_column("demand", "Demand", Kind.QUANTITY, demand)
    table = rows.build_table(
        "items",
        "Demand and what ships",
        *rows.name_columns,
        demand_column,
        rows.build_percent_column(
            "on_time", "On time", rows.append_totals(demand - late_demand - lost_sales), demand_column.numbers
        ),
        rows.build_sum_column("late", "Late", Kind.QUANTITY, late_demand),
        rows.build_snapshot_column("backlog", "Owed at the end", Kind.QUANTITY, backlog, hide_if_zero=True),
        rows.build_sum_column("lost", "Lost", Kind.QUANTITY, lost_sales, hide_if_zero=True),
        rows.build_sum_column("late_value", "Late, by value", Kind.MONEY, late_demand * price, hide_if_zero=True),
        rows.build_sum_column("lost_value", "Lost, by value", Kind.MONEY, lost_sales * price, hide_if_zero=True),
        rows.build_sum_column(
            "unmet_cost", "Cost of what is never delivered", Kind.MONEY, unmet_cost, hide_if_zero=True
        ),
    )
    headline = [
        *rows.build_headline(table["late"]),
        *(rows.build_headline(table["lost"]) if table["lost"].is_visible else ()),
        *(
            build_total_metric(table[key])
            for key in ("lost_value", "late_value", "unmet_cost")
            if table[key].is_visible
        ),
    ]
    table = replace(table, columns=tuple(_mask_periods(column, ~is_recorded) for column in table.columns))
    charts = [
        Chart(rows.qualify_label(title), rows.period_ids, rows.get_chart_series(table[key]))
        for key, title, grid in (("late", "Late demand", late_demand), ("lost", "Lost sales", lost_sales))
        if grid.any()
    ]
    notes = ["Demand counts once, in the period in which it falls due, however long it then waits."]
    if scope.period_slice.start < scope.timeline.closed_period_count:
        notes.append("A closed period's demand is what was shipped, carried forward or lost.")
    if closed_service.is_corrected[rows.entity_indices, scope.period_slice].any():
        notes.append("Sales corrected after a close change the closed periods, but not the plan's backlog.")
    if not is_recorded.all():
        notes.append(f"Omitted because no demand was recorded: {', '.join(compress(scope.period_ids, ~is_recorded))}.")
    if price.any():
        notes.append("A unit's value is its item's `price`, or else its `unmet_cost`.")
    return ReportContent((table,), headline if is_recorded.any() else (), charts, [*notes, *scope.item_notes])


def _compute_recorded_mask(timeline: Timeline) -> BoolArray:
    """Return a mask of the timeline's periods that have demand data.

    A period has no demand data if it was closed before version 0.3.0, or was pushed as already closed.
    """
    return mark_periods_with_values(timeline.closing_ledger.demand) | (
        np.arange(len(timeline.periods)) >= timeline.closed_period_count
    )


def _compute_service_grids(timeline: Timeline, closed_service: ClosedService) -> _ServiceGrids:
    """Join `closed_service` with the planned values of the open periods.

    The oldest demand ships first, so a period's late quantity is the minimum of its demand and its backlog.
    """
    evaluation, points = timeline.evaluation, timeline.problem.points
    period_demand = np.stack([points.ordinary_demand, points.rush_demand])
    period_demand[:, :, 0] -= compute_overdue_demand(timeline.plant)
    planned_backlog = np.stack([evaluation.backlog, evaluation.rush_backlog])
    planned_late_demand = evaluation.clip_quantity_excess(np.minimum(planned_backlog, period_demand).sum(axis=0))

    return _ServiceGrids(
        demand=timeline.join_periods(closed_service.demand, period_demand.sum(axis=0)),
        late_demand=timeline.join_periods(closed_service.late_demand, planned_late_demand),
        lost_sales=timeline.join_periods(
            closed_service.lost_sales, timeline.lost_sales[:, timeline.closed_period_count :]
        ),
        backlog=timeline.join_periods(
            closed_service.backlog, evaluation.clip_quantity_excess(planned_backlog.sum(axis=0))
        ),
        unmet_cost=timeline.join_periods(
            closed_service.unmet_cost, timeline.costs["unmet"][:, timeline.closed_period_count :]
        ),
    )


def _mask_periods(column: Column, is_blank: BoolArray) -> Column:
    """Return `column` with NaN in the periods where `is_blank` is True. A column without periods is unchanged."""
    return replace(column, values=np.where(is_blank, np.nan, column.numbers)) if column.is_by_period else column
