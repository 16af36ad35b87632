"""Converts the planner's comparison of two plans to rows and tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_console.request_context import Paging
from lotwise_model.arrays import TOLERANCE
from lotwise_model.results.report import Table
from lotwise_model.text.number_format import Kind, choose_decimal_places
from lotwise_reporting.labels import COST_COMPONENT_LABELS, SHORTFALL_LABELS
from lotwise_transport.conversion.shared_costs import get_comparable_costs
from lotwise_transport.v1.history_pb2 import Difference, OrderDifference


class MetricPair(NamedTuple):
    """The values of one metric in two plans. Lower is better."""

    label: str
    unit: str
    old_value: float
    new_value: float
    is_cost_component: bool = False

    @property
    def decimal_places(self) -> int:
        return choose_decimal_places(
            np.array([self.old_value, self.new_value]), Kind.HOURS if self.unit == "h" else Kind.MONEY
        )


@dataclass(frozen=True)
class Comparison:
    difference: Difference
    paging: Paging  # The paging of the orders table.

    def list_metric_pairs(self, currency: str) -> list[MetricPair]:
        """Return the total cost, followed by each other metric that is non-zero in either plan."""
        old_summary, new_summary = self.difference.before.summary, self.difference.after.summary
        costs = get_comparable_costs(self.difference)
        detail_pairs = [
            MetricPair(
                label, currency, getattr(costs.before, component, 0.0), getattr(costs.after, component, 0.0), True
            )
            for component, label in COST_COMPONENT_LABELS.items()
        ]
        if not costs.period_range:  # Sums over the horizon are comparable only if the horizons are equal.
            detail_pairs += [
                *(
                    MetricPair(label, "", getattr(old_summary.shortfall, kind), getattr(new_summary.shortfall, kind))
                    for kind, label in SHORTFALL_LABELS.items()
                ),
                MetricPair("Overtime", "h", old_summary.overtime_hours, new_summary.overtime_hours),
            ]
        return [
            MetricPair(costs.label, currency, costs.before.total, costs.after.total),
            *(pair for pair in detail_pairs if max(pair.old_value, pair.new_value) > TOLERANCE),
        ]

    @property
    def order_table(self) -> Table:
        return build_order_difference_table(
            (self.difference.route_orders or self.difference.orders)[: self.paging.page_size]
        )

    @property
    def slip_table(self) -> Table:
        column_kinds = {"item": Kind.ITEM, "site": Kind.TEXT, "period": Kind.PERIOD, "more_late": Kind.QUANTITY}
        rows = (
            (slip.item, slip.site, slip.period, slip.quantity)
            for slip in self.difference.slips[: self.paging.page_size]
        )
        return Table.from_rows("slips", "What slips", column_kinds, rows).hide_blank_columns()

    @property
    def late_order_table(self) -> Table:
        column_kinds = {
            "order": Kind.TEXT,
            "customer": Kind.TEXT,
            "item": Kind.ITEM,
            "site": Kind.TEXT,
            "due": Kind.PERIOD,
        }
        column_kinds |= {"late": Kind.QUANTITY, "complete_in": Kind.PERIOD}
        rows = (
            (
                order.order,
                order.customer,
                order.item,
                order.site,
                order.period,
                order.quantity,
                order.complete_period or "Not in the horizon",
            )
            for order in self.difference.late_orders[: self.paging.page_size]
        )
        return Table.from_rows("late", "Customers' orders that slip", column_kinds, rows).hide_blank_columns()


def build_order_difference_table(orders: Iterable[OrderDifference]) -> Table:
    column_kinds = {
        "item": Kind.ITEM,
        "site": Kind.TEXT,
        "route": Kind.TEXT,
        "period": Kind.PERIOD,
        "order": Kind.TEXT,
    }
    column_kinds |= dict.fromkeys(("before", "after", "change"), Kind.QUANTITY)
    rows = (
        (
            order.item,
            order.site,
            order.route,
            order.period,
            _classify_order_change(order),
            order.before,
            order.after,
            order.after - order.before,
        )
        for order in orders
    )
    return Table.from_rows("orders", "Orders that differ", column_kinds, rows).hide_blank_columns()


def _classify_order_change(order: OrderDifference) -> str:
    return "Added" if not order.before else "Resized" if order.after else "Dropped"
