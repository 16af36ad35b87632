"""The `customers` report: the promised and planned dates of each open sales order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, parse_period_label
from lotwise_model.evaluation.deliveries import Deliveries
from lotwise_model.results.dates import WorkingDays
from lotwise_model.results.report import Column, Level, Metric
from lotwise_model.text.number_format import Kind
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.quantity_rows import QuantityRows
from lotwise_reporting.tables.totals import Totals


def build_customers_report(scope: Scope) -> ReportContent:
    deliveries, orders = Deliveries(scope.timeline.evaluation), scope.plant.sales_orders
    last_period = len(scope.timeline.periods) - 1
    timeline_periods = np.where(
        orders.period == NO_INDEX, last_period, orders.period + scope.timeline.closed_period_count
    )
    is_in_range = (timeline_periods >= scope.period_slice.start) & (timeline_periods < scope.period_slice.stop)
    order_indices = np.flatnonzero(scope.point_mask[orders.item] & is_in_range & (orders.open_quantity > 0))
    periods_late = _compute_periods_late(scope, deliveries)
    order_indices = order_indices[
        np.lexsort(
            (
                orders.period[order_indices] == NO_INDEX,
                timeline_periods[order_indices],
                ~(periods_late[order_indices] > 0),
            )
        )
    ]

    customer_totals = Totals.from_names(Level.CUSTOMER, order_indices, customer=orders.customer)
    rows = scope.build_quantity_rows(orders.item[order_indices], *[customer_totals] * any(orders.customer))
    price, is_late = scope.plant.items.price[rows.entity_indices], periods_late[order_indices] > 0
    table = rows.build_table(
        "orders",
        "Open sales orders, the late ones first",
        replace(rows.build_text_column("order", orders.order, order_indices), is_visible=True),
        rows.build_text_column("customer", orders.customer, order_indices),
        *rows.name_columns,
        *_build_date_columns(scope, rows, deliveries, order_indices, is_late),
        rows.build_sum_column("quantity", "Open quantity", Kind.QUANTITY, orders.open_quantity[order_indices]),
        rows.build_sum_column(
            "on_time", "Ships in its period", Kind.QUANTITY, deliveries.on_time_quantity[order_indices]
        ),
        rows.build_sum_column(
            "lost", "Lost", Kind.QUANTITY, deliveries.lost_quantity[order_indices], hide_if_zero=True
        ),
        rows.build_detail_column(
            "periods_late",
            "Periods late",
            Kind.COUNT,
            np.where(np.isinf(periods_late), np.nan, periods_late)[order_indices],
        ),
        rows.build_sum_column(
            "value", "Value", Kind.MONEY, orders.open_quantity[order_indices] * price, hide_if_zero=True
        ),
    )
    headline = [
        Metric("late_orders", "Order lines not on time", Kind.COUNT, int(is_late.sum())),
        Metric("orders", "Open order lines", Kind.COUNT, len(order_indices)),
    ]
    note = "Rush orders ship first, and otherwise the oldest. In each period, orders come before the forecast."
    return ReportContent((table,), headline, notes=[note if len(orders) else "The plant has no `sales_orders` table."])


def _compute_periods_late(scope: Scope, deliveries: Deliveries) -> FloatArray:
    """Return each sales order's delay in periods.

    The delay is infinite if the order does not complete within the horizon, and NaN if it is due after the horizon.
    """
    orders = deliveries.orders
    initial_delay = np.maximum(orders.periods_late, scope.plant.locate_periods(orders.due, 0) < 0)
    delay = np.where(
        deliveries.completion_period == NO_INDEX, np.inf, deliveries.completion_period - orders.period + initial_delay
    )
    return np.where(orders.period == NO_INDEX, np.nan, delay)


def _build_date_columns(
    scope: Scope, rows: QuantityRows, deliveries: Deliveries, order_indices: IntArray, is_late: BoolArray
) -> Iterator[Column]:
    """Yield the status and date columns.

    The planned date of an on-time order is its promised date. The planned date of a late order is the last working day
    of the period in which it completes.
    """
    plant, orders, working_days = scope.plant, deliveries.orders, WorkingDays(scope.plant)
    period_ids, closed_period_count = plant.history.periods.ids, len(plant.closed)
    due_periods = plant.locate_periods(orders.due, 0)
    date_rows = []
    for order_index, is_order_late in zip(order_indices.tolist(), is_late.tolist(), strict=True):
        site, completion_period = (
            plant.items.site[orders.item[order_index]],
            int(deliveries.completion_period[order_index]),
        )
        due_period = closed_period_count + int(
            due_periods[order_index]
            if orders.due[order_index]
            else orders.period[order_index] - orders.periods_late[order_index]
        )
        promised_period = period_ids[due_period] if 0 <= due_period < len(period_ids) else orders.due[order_index]
        promised_date = _parse_day(orders.due[order_index]) or working_days.get_last_day(due_period, site)
        if completion_period == NO_INDEX:
            status = (
                "lost"
                if deliveries.lost_quantity[order_index]
                else "not complete within the horizon"
                if is_order_late
                else "due after the horizon"
            )
            date_rows.append((status, promised_period, promised_date, "", ""))
        else:
            planned_date = (
                working_days.get_last_day(closed_period_count + completion_period, site)
                if is_order_late
                else promised_date
            )
            date_rows.append(
                (
                    "late" if is_order_late else "on time",
                    promised_period,
                    promised_date,
                    period_ids[closed_period_count + completion_period],
                    planned_date,
                )
            )
    column_keys = ("status", "promised", "promised_date", "planned", "planned_date")
    for index, key in enumerate(column_keys):
        yield rows.build_text_column(key, [date_row[index] for date_row in date_rows], np.arange(len(date_rows)))


def _parse_day(text: str) -> str:
    """Return `text` as an ISO date, or "" if it does not denote a single day."""
    span = parse_period_label(text) if text else None
    return span.first_day.isoformat() if isinstance(span, DateSpan) and span.unit is CalendarUnit.DAY else ""
