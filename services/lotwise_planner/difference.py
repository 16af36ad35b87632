"""Comparison of two plans: changed orders, late demand and the quote for a rush order."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import (
    NO_INDEX,
    TOLERANCE,
    BoolArray,
    FloatArray,
    IntArray,
    compute_tolerance,
    find_indices,
    select_cells,
)
from lotwise_model.evaluation.deliveries import Deliveries
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import mark_changed_orders
from lotwise_model.results.orders import OrderGrid, OrderIds, tabulate_orders_by_item, tabulate_orders_by_route
from lotwise_model.results.result import Changes
from lotwise_model.tables.names import format_stock_point_id

_FULL_SLICE = slice(None)


@dataclass(frozen=True)
class OrderDifference:
    id: str
    item: str
    period: str
    before: float
    after: float
    site: str = ""
    route: str = ""


@dataclass(frozen=True)
class Slip:
    item: str
    period: str
    quantity: float  # The increase in backlog at the end of the period, plus lost sales in it.
    site: str = ""


@dataclass(frozen=True)
class LateOrder:
    order: str
    customer: str
    item: str
    site: str
    period: str
    quantity: float  # The quantity that does not ship in the order's period.
    complete_period: str  # Empty if the order is not completed within the horizon.


@dataclass(frozen=True)
class Quote:
    quantity_on_time: float
    complete_period: str  # Empty if the order is not completed within the horizon.


class RushOrder(NamedTuple):
    point: int
    period: int
    quantity: float


@dataclass(frozen=True, eq=False)
class OrderDifferences:
    """The order quantities of two plans, aligned on the same rows and periods, and the cells that differ."""

    old_quantities: FloatArray
    new_orders: OrderGrid
    period_ids: tuple[str, ...]
    changed_cells: IntArray  # (period, row) pairs, sorted by period.

    def __len__(self) -> int:
        return len(self.changed_cells)

    def list_differences(self, order_ids: OrderIds, page: slice = _FULL_SLICE) -> list[OrderDifference]:
        differences = []
        for period, row in self.changed_cells[page].tolist():
            key = self.new_orders.get_key(row, self.period_ids[period])
            old_quantity, new_quantity = (
                float(self.old_quantities[row, period]),
                float(self.new_orders.quantities[row, period]),
            )
            differences.append(
                OrderDifference(order_ids.get(key, ""), before=old_quantity, after=new_quantity, **key._asdict())
            )
        return differences


@dataclass(frozen=True, eq=False)
class Difference:
    """A comparison of two evaluated plans.

    It covers the periods of `new_evaluation`, so orders in closed periods do not count as dropped.
    """

    old_evaluation: Evaluation
    new_evaluation: Evaluation
    search: str = ""  # Only items whose id contains this text are listed.
    # The order that `new_evaluation` adds. Its own lateness is not counted as a slip.
    rush_order: RushOrder | None = None

    @property
    def counts(self) -> Changes:
        return Changes.from_orders(self.route_differences.old_quantities, self.route_differences.new_orders.quantities)

    @cached_property
    def route_differences(self) -> OrderDifferences:
        return self._compare_orders(
            *(
                tabulate_orders_by_route(evaluation.plant, evaluation.plan)
                for evaluation in (self.old_evaluation, self.new_evaluation)
            )
        )

    @cached_property
    def item_differences(self) -> OrderDifferences:
        return self._compare_orders(
            *(
                tabulate_orders_by_item(evaluation.plant, evaluation.plan)
                for evaluation in (self.old_evaluation, self.new_evaluation)
            )
        )

    @cached_property
    def slip_cells(self) -> IntArray:
        """The (period, stock point) pairs at which more demand is late, sorted by period."""
        plant = self.new_evaluation.plant
        is_late = self._lateness_increase > compute_tolerance(np.cumsum(plant.outside_demand, axis=1))
        return np.argwhere(is_late.T & self._mark_search_matches(plant.items.ids))

    def list_slips(self, page: slice = _FULL_SLICE) -> list[Slip]:
        items, period_ids = self.new_evaluation.plant.items, self.new_evaluation.plant.periods.ids
        return [
            Slip(
                items.code[point], period_ids[period], float(self._lateness_increase[point, period]), items.site[point]
            )
            for period, point in self.slip_cells[page].tolist()
        ]

    def list_late_orders(self) -> list[LateOrder]:
        """Return the sales orders whose late quantity has increased or whose completion period is later."""
        old_orders = {
            (order.order, order.item, order.site, order.period): order
            for order in _find_late_orders(self.old_evaluation)
        }
        period_index_by_id, worsened_orders = self.new_evaluation.plant.periods.index, []
        for new_order in _find_late_orders(self.new_evaluation):
            old_order = old_orders.get((new_order.order, new_order.item, new_order.site, new_order.period))
            is_worse = old_order is None or (
                new_order.quantity > old_order.quantity * (1 + TOLERANCE)
                or period_index_by_id.get(new_order.complete_period, inf)
                > period_index_by_id.get(old_order.complete_period, inf)
            )
            if is_worse and self._mark_search_matches((format_stock_point_id(new_order.item, new_order.site),))[0]:
                worsened_orders.append(new_order)
        return sorted(worsened_orders, key=lambda order: period_index_by_id[order.period])

    @property
    def quote(self) -> Quote:
        assert self.rush_order
        point, period, quantity = self.rush_order
        remaining_period_ids = self.new_evaluation.plant.periods.ids[
            period + np.count_nonzero(self._rush_order_backlog) :
        ]
        return Quote(
            quantity - float(self._rush_order_backlog[point, period]),
            remaining_period_ids[0] if remaining_period_ids else "",
        )

    def _compare_orders(self, old_orders: OrderGrid, new_orders: OrderGrid) -> OrderDifferences:
        row_keys = list(dict.fromkeys(new_orders.row_keys + old_orders.row_keys))
        old_quantities = select_cells(
            old_orders.quantities, find_indices(row_keys, old_orders.row_keys), self._old_period_indices, 0.0
        )
        new_quantities = np.pad(new_orders.quantities, ((0, len(row_keys) - len(new_orders.row_keys)), (0, 0)))
        is_match = self._mark_search_matches(
            tuple(format_stock_point_id(item_code, site) for item_code, site, _ in row_keys)
        )
        changed_cells = np.argwhere(mark_changed_orders(new_quantities, old_quantities).T & is_match)
        return OrderDifferences(
            old_quantities, OrderGrid(row_keys, new_quantities), self.new_evaluation.plant.periods.ids, changed_cells
        )

    @cached_property
    def _old_period_indices(self) -> IntArray:
        return find_indices(self.new_evaluation.plant.periods.ids, self.old_evaluation.plant.periods.ids)

    @cached_property
    def _rush_order_backlog(self) -> FloatArray:
        """The backlog of `rush_order`, as `[point, period]`. Existing rush orders are served before `rush_order`."""
        backlog = np.zeros(self.new_evaluation.plant.shape)
        if self.rush_order:
            point, period, quantity = self.rush_order
            late_quantities = np.minimum.accumulate(
                np.minimum(self.new_evaluation.rush_backlog[point, period:], quantity)
            )
            backlog[point, period:] = np.where(
                late_quantities > compute_tolerance(np.array(quantity)), late_quantities, 0.0
            )
        return backlog

    @cached_property
    def _lateness_increase(self) -> FloatArray:
        old_lateness, new_lateness = (
            evaluation.backlog + evaluation.rush_backlog + evaluation.lost_sales
            for evaluation in (self.old_evaluation, self.new_evaluation)
        )
        old_point_indices = find_indices(self.new_evaluation.plant.items.ids, self.old_evaluation.plant.items.ids)
        return (
            new_lateness
            - select_cells(old_lateness, old_point_indices, self._old_period_indices, 0.0)
            - self._rush_order_backlog
        )

    def _mark_search_matches(self, point_ids: tuple[str, ...]) -> BoolArray:
        return np.array([self.search.casefold() in point_id.casefold() for point_id in point_ids])


def _find_late_orders(evaluation: Evaluation) -> list[LateOrder]:
    items, period_ids, orders = (
        evaluation.plant.items,
        evaluation.plant.periods.ids,
        evaluation.plant.sales_orders,
    )
    if not len(orders):
        return []
    deliveries = Deliveries(evaluation)
    late_quantities = np.where(orders.period == NO_INDEX, 0.0, orders.open_quantity - deliveries.on_time_quantity)
    return [
        LateOrder(
            order=orders.order[row],
            customer=orders.customer[row],
            item=items.code[orders.item[row]],
            site=items.site[orders.item[row]],
            period=period_ids[orders.period[row]],
            quantity=float(late_quantities[row]),
            complete_period=(*period_ids, "")[deliveries.completion_period[row]],
        )
        for row in np.flatnonzero(late_quantities > 0).tolist()
    ]
