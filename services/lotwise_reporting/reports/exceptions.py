"""The `exceptions` report: a plan's exceptions, sorted by the severity of their kind and then by value and amount."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, compute_tolerance
from lotwise_model.evaluation.deliveries import Deliveries
from lotwise_model.results.report import Metric, Table
from lotwise_model.text.customer_service import compute_missed_demand, compute_sales_values
from lotwise_model.text.number_format import Kind
from lotwise_model.text.plan_exceptions import EntityType, Finding, list_broken_rules, list_findings
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.quantity_rows import QuantityRows
from lotwise_reporting.tables.rows import build_total_metric

_COLUMNS = {
    "severity": Kind.TEXT,
    "problem": Kind.TEXT,
    "item": Kind.ITEM,
    "site": Kind.TEXT,
    "description": Kind.TEXT,
    "resource": Kind.RESOURCE,
    "storage": Kind.TEXT,
    "order": Kind.TEXT,
    "customer": Kind.TEXT,
    "period": Kind.PERIOD,
    "amount": Kind.QUANTITY,
    "unit": Kind.TEXT,
    "value": Kind.MONEY,
    "reason": Kind.TEXT,
    "code": Kind.TEXT,
}
_DEMAND_KEYS = ("rush_late", "unmet", "lost", "late")
_HEADLINE_KEYS = ("not_on_time", "rush_late", "unmet", "below_floor")

ExceptionRow = dict[str, Any]


def build_exceptions_report(scope: Scope) -> ReportContent:
    evaluation = scope.timeline.evaluation
    plan_findings, deliveries = list(list_findings(evaluation)), Deliveries(evaluation)
    rows = [
        row
        for finding in (*list_broken_rules(evaluation), *plan_findings)
        for row in sorted(_iter_exception_rows(scope, finding, deliveries), key=_get_sort_key)
    ]
    cells = ([row.get(key) for key in _COLUMNS] for row in rows)
    exceptions_table = Table.from_rows("exceptions", "Exceptions, worst first", _COLUMNS, cells, scope.currency)
    item_rows, item_table = _build_item_table(
        scope, [finding for finding in plan_findings if finding.entity_type is EntityType.ITEM]
    )
    missed_demand_metrics, *other_metrics = (
        item_rows.build_headline(item_table[key], skip_zero_totals=True) for key in _HEADLINE_KEYS
    )
    headline = [
        *missed_demand_metrics,
        Metric("exceptions", "Exceptions", Kind.COUNT, len(exceptions_table)),
        *(metric for metrics in other_metrics for metric in metrics),
        *(
            build_total_metric(column)
            for key in ("lost_value", "waste_value")
            if (column := item_table[key]).is_visible
        ),
    ]
    note = (
        "Demand that is not on time counts once. The other amounts by item are summed over the periods, "
        "so a unit that is late for three periods counts three times."
    )
    return ReportContent(
        (exceptions_table.hide_blank_columns().hide_columns("code"), item_table),
        headline,
        notes=[note] * bool(len(item_rows.entity_indices)),
    )


def _iter_exception_rows(scope: Scope, finding: Finding, deliveries: Deliveries) -> Iterator[ExceptionRow]:
    """Yield a row for each selected cell in which `finding` is non-zero. Demand findings are split by sales order."""
    plant, closed_period_count = scope.plant, scope.timeline.closed_period_count
    entity_ids, unit_values = finding.entity_type.get_ids(scope.problem), _get_unit_values(scope, finding.key)
    entity_indices, timeline_periods = scope.find_nonzero_cells(
        scope.timeline.join_periods(0.0, finding.amounts), _get_selected_indices(scope, finding.entity_type)
    )
    affected_orders = (
        _find_affected_orders(finding.key, deliveries) if len(entity_indices) and finding.key in _DEMAND_KEYS else {}
    )
    for entity_index, period in zip(
        entity_indices.tolist(), (timeline_periods - closed_period_count).tolist(), strict=True
    ):
        cells: ExceptionRow = {
            "severity": finding.severity,
            "problem": finding.label,
            "code": finding.key,
            finding.entity_type: entity_ids[entity_index],
            "period": plant.periods.ids[period],
            "unit": finding.get_unit(plant, entity_index),
            "reason": finding.describe_reason(entity_index, period),
        }
        if finding.entity_type is EntityType.ITEM:
            items = plant.items
            cells |= {
                "item": items.code[entity_index],
                "site": items.site[entity_index],
                "description": items.description[entity_index],
            }
        for order_cells in _split_by_order(
            finding.amounts[entity_index, period], affected_orders.get((entity_index, period), [])
        ):
            yield cells | order_cells | {"value": order_cells["amount"] * unit_values[entity_index, period] or None}


def _get_sort_key(row: ExceptionRow) -> tuple[float, float]:
    return -(row["value"] or 0.0), -row["amount"]


def _get_selected_indices(scope: Scope, entity_type: EntityType) -> IntArray:
    if entity_type is EntityType.STORAGE:
        return scope.store_indices
    return scope.resource_indices if entity_type is EntityType.RESOURCE else np.flatnonzero(scope.point_mask)


def _get_unit_values(scope: Scope, finding_key: str) -> FloatArray:
    """Return the value per unit of the finding `finding_key`, as `[stock point, period]`.

    Demand findings use the sales value, and waste uses the stock value. Other findings have zero value.
    """
    points = scope.problem.points
    if finding_key in _DEMAND_KEYS:
        return np.broadcast_to(compute_sales_values(scope.plant)[:, None], points.floor.shape)
    return scope.plant.stock_value if finding_key == "waste" else np.broadcast_to(0.0, points.floor.shape)


def _find_affected_orders(finding_key: str, deliveries: Deliveries) -> dict[tuple[int, int], list[ExceptionRow]]:
    """Return the sales orders that the finding `finding_key` affects, by (stock point, period)."""
    orders = deliveries.orders
    amounts = deliveries.overdue_quantity * (orders.rush == (finding_key == "rush_late"))[:, None]
    if finding_key == "lost":
        amounts = deliveries.lost_quantity[:, None] * (np.arange(amounts.shape[1]) == orders.period[:, None])
    affected_orders: dict[tuple[int, int], list[ExceptionRow]] = {}
    for order_index, period in np.argwhere(amounts).tolist():
        order_cells = {
            "order": orders.order[order_index],
            "customer": orders.customer[order_index],
            "amount": amounts[order_index, period],
        }
        affected_orders.setdefault((int(orders.item[order_index]), period), []).append(order_cells)
    return affected_orders


def _split_by_order(amount: float, order_rows: list[ExceptionRow]) -> list[ExceptionRow]:
    """Return `order_rows`, plus one row for the part of `amount` that they do not account for, if any."""
    remainder = amount - sum(order_row["amount"] for order_row in order_rows)
    return (
        [*order_rows, {"amount": remainder}]
        if not order_rows or remainder > compute_tolerance(np.array(amount))
        else order_rows
    )


def _build_item_table(scope: Scope, plan_findings: list[Finding]) -> tuple[QuantityRows, Table]:
    """Return the row builder and the table of each stock point's `plan_findings`, summed over the reported periods."""

    def sum_over_periods(grid: FloatArray) -> FloatArray:
        point_totals: FloatArray = scope.timeline.join_periods(0.0, grid)[:, scope.period_slice].sum(axis=1)
        return point_totals

    labelled_amounts_by_key = {
        "not_on_time": ("Demand not on time", sum_over_periods(compute_missed_demand(scope.timeline.evaluation)))
    }
    labelled_amounts_by_key |= {
        finding.key: (finding.label, sum_over_periods(finding.amounts)) for finding in plan_findings
    }
    is_affected = np.any([amount for _, amount in labelled_amounts_by_key.values()], axis=0)
    rows = scope.build_quantity_rows(np.flatnonzero(is_affected & scope.point_mask))
    columns = [
        rows.build_sum_column(key, label, Kind.QUANTITY, amount[rows.entity_indices], hide_if_zero=True)
        for key, (label, amount) in labelled_amounts_by_key.items()
    ]
    for finding in plan_findings:
        if finding.key in ("lost", "waste"):
            value = sum_over_periods(finding.amounts * _get_unit_values(scope, finding.key))[rows.entity_indices]
            columns.append(
                rows.build_sum_column(
                    f"{finding.key}_value", f"{finding.label}, by value", Kind.MONEY, value, hide_if_zero=True
                )
            )
    return rows, rows.build_table("items", "By item, summed over the periods", *rows.name_columns, *columns)
