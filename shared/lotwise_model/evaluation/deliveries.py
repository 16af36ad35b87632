"""Allocation of shipments to individual sales orders.

The evaluator ships rush demand before ordinary demand, and older demand first within each kind. Within a period, the
backlog of a negative opening stock ships first, then sales orders by date, then the forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.tables import SalesOrders


def sort_orders_by_shipping_priority(orders: SalesOrders) -> list[int]:
    """Return the row indices of `orders` in shipping order within a period: most overdue first, then by due date."""
    return sorted(range(len(orders)), key=lambda row: (-orders.periods_late[row], orders.due[row] or "~"))


@dataclass(frozen=True, eq=False)
class Deliveries:
    """The shipments of a plan by sales order. Every array has one row per sales order."""

    evaluation: Evaluation

    @property
    def orders(self) -> SalesOrders:
        return self.evaluation.plant.sales_orders

    @cached_property
    def overdue_quantity(self) -> FloatArray:
        """The quantity that is due but not shipped at the end of each period, as `[sales order, period]`."""
        evaluation, orders, points = self.evaluation, self.orders, self.evaluation.problem.points
        backlog, demand = (
            np.where(orders.rush[:, None], rush_grid[orders.item], ordinary_grid[orders.item])
            for rush_grid, ordinary_grid in (
                (evaluation.rush_backlog, evaluation.backlog),
                (points.rush_demand, points.ordinary_demand),
            )
        )
        periods = np.arange(evaluation.problem.horizon)
        later_demand = np.cumsum(demand * (periods > orders.period[:, None]), axis=1)
        is_due = (periods >= orders.period[:, None]) & (orders.period != NO_INDEX)[:, None]
        return np.where(
            is_due, self._clip_to_open_quantity(backlog - later_demand - self._lower_priority_demand[:, None]), 0.0
        )

    @cached_property
    def lost_quantity(self) -> FloatArray:
        """The quantity of each order that is never shipped because its stock point has lost sales."""
        orders = self.orders
        lost_sales = self.evaluation.lost_sales[orders.item, orders.period] - self._lower_priority_demand
        return np.where(
            orders.rush | (orders.period == NO_INDEX), 0.0, self._clip_to_open_quantity(lost_sales[:, None])[:, 0]
        )

    @cached_property
    def on_time_quantity(self) -> FloatArray:
        """The quantity of each order that ships in its due period."""
        orders = self.orders
        late_quantity = self.overdue_quantity[np.arange(len(orders)), orders.period] + self.lost_quantity
        return np.where(orders.period == NO_INDEX, 0.0, orders.open_quantity - late_quantity)

    @cached_property
    def completion_period(self) -> IntArray:
        """The period in which each order finishes shipping, or NO_INDEX if that does not happen within the horizon."""
        period = self.orders.period + np.count_nonzero(self.overdue_quantity, axis=1)
        is_incomplete = (
            (self.orders.period == NO_INDEX) | (period >= self.evaluation.problem.horizon) | (self.lost_quantity > 0)
        )
        return np.where(is_incomplete, NO_INDEX, period)

    @cached_property
    def _lower_priority_demand(self) -> FloatArray:
        """For each order, the demand of the same stock point, period and kind that ships after it."""
        orders, plant, points = self.orders, self.evaluation.plant, self.evaluation.problem.points
        opening_backlog = np.maximum(-plant.items.opening_stock, 0.0)[orders.item] * (orders.period == 0)
        cell = orders.item, orders.period
        later_demand: FloatArray = np.where(
            orders.rush, points.rush_demand[cell], points.ordinary_demand[cell] - opening_backlog
        )
        keys, quantities = list(orders.iterate_rows("item", "period", "rush")), orders.open_quantity.tolist()
        cumulative_quantity = dict.fromkeys(keys, 0.0)
        for row in sort_orders_by_shipping_priority(orders):
            cumulative_quantity[keys[row]] += quantities[row]
            later_demand[row] -= cumulative_quantity[keys[row]]
        return later_demand

    def _clip_to_open_quantity(self, quantities: FloatArray) -> FloatArray:
        """Cap each row of `quantities` at its order's open quantity, and zero negative values and rounding errors."""
        magnitude = self.evaluation.problem.points.outside_demand.sum(axis=1)[self.orders.item, None]
        clipped_quantities = np.minimum(quantities, self.orders.open_quantity[:, None])
        return np.where(clipped_quantities > compute_tolerance(magnitude), clipped_quantities, 0.0)
