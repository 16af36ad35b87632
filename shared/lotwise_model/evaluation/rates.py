"""A plant's prices and capacity in its closed and open periods together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, sum_rows_by_group
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source
from lotwise_model.tables import Periods


@dataclass(frozen=True, eq=False)
class Rates:
    """Cost rates and capacities as grids with a column for each closed and each open period, like a ledger.

    A closed period uses the rates of the first open period, adjusted for its own exchange rate. These are for computing
    values that were not recorded when the period was closed.
    """

    plant: Plant

    @property
    def periods(self) -> Periods:
        return self.plant.history.periods

    @cached_property
    def is_transfer(self) -> BoolArray:
        """A mask of the routes that are transfers."""
        return np.asarray(self.plant.problem.routes.source == Source.TRANSFER)

    @cached_property
    def unit_cost(self) -> FloatArray:
        """The cost per unit started, as `[route, period]`."""
        routes = self.plant.problem.routes
        return self._prepend_closed_periods(
            routes.unit_cost, self.plant.items.imported_cost[routes.point] * ~self.is_transfer
        )

    @cached_property
    def transit_cost(self) -> FloatArray:
        """The holding cost per unit in transit, as `[route, period]`."""
        return self._prepend_closed_periods(self.plant.problem.routes.transit_cost)

    @cached_property
    def holding_cost(self) -> FloatArray:
        imported_cost = self.plant.items.holding_rate * self._imported_part_of_stock_value
        return self._prepend_closed_periods(self.plant.problem.points.holding_cost, imported_cost)

    @cached_property
    def floor(self) -> FloatArray:
        return self._prepend_closed_periods(self.plant.problem.points.floor)

    @cached_property
    def stock_value(self) -> FloatArray:
        return self._prepend_closed_periods(self.plant.stock_value, self._imported_part_of_stock_value)

    @property
    def _imported_part_of_stock_value(self) -> FloatArray:
        return np.where(np.isnan(self.plant.items.stock_value), self.plant.items.imported_cost, 0.0)

    @cached_property
    def base_capacity(self) -> FloatArray:
        """The capacity without the per-period overrides of the `capacity` table."""
        resources, working_days = self.plant.resources, self.periods.working_days
        working_hours = np.outer(resources.hours_per_day * resources.count, working_days)
        return np.where(
            np.isnan(resources.capacity)[:, None], working_hours, resources.capacity[:, None] * (working_days > 0)
        )

    @cached_property
    def capacity(self) -> FloatArray:
        closed_capacity = self.base_capacity[:, : len(self.plant.closed)]
        return np.hstack([closed_capacity, self.plant.problem.resources.capacity])

    def assign_production_to_routes(self, production: FloatArray) -> FloatArray:
        """Convert `production` from `[point, period]` to `[route, period]`, using the first open non-transfer route."""
        routes, route_count = self.plant.problem.routes, len(self.is_transfer)
        is_open = np.pad(routes.is_open, ((0, 0), (len(self.plant.closed), 0)), mode="edge")
        rank = np.arange(route_count)[:, None] + route_count * ~is_open
        best_rank = np.full(production.shape, 2 * route_count)
        np.minimum.at(best_rank, routes.point[~self.is_transfer], rank[~self.is_transfer])
        return np.where(best_rank[routes.point] == rank, production[routes.point], 0.0)

    def sum_production(self, quantities: FloatArray) -> FloatArray:
        """Sum the make and buy `quantities` by stock point. Transferred goods count as production at their origin."""
        return self.plant.problem.sum_by_point(np.where(self.is_transfer[:, None], 0.0, quantities))

    def sum_transfers_out(self, quantities: FloatArray) -> FloatArray:
        """Sum the transfer `quantities` by origin stock point."""
        problem = self.plant.problem
        is_lane = problem.routes.origin != NO_INDEX
        return sum_rows_by_group(problem.routes.origin[is_lane], quantities[is_lane], len(problem.points))

    def _prepend_closed_periods(self, grid: FloatArray, imported_cost: FloatArray | None = None) -> FloatArray:
        """Prepend a copy of the first column of `grid` for each closed period.

        If `imported_cost` is given by row, each copy is adjusted for its period's exchange rate and clipped at 0.
        """
        closed_columns = np.repeat(grid[:, :1], len(self.plant.closed), axis=1)
        if imported_cost is not None:
            exchange_rate_change = self.plant.closed.exchange_rate - self.plant.periods.exchange_rate[0]
            closed_columns = np.maximum(closed_columns + imported_cost[:, None] * exchange_rate_change, 0.0)
        return np.hstack([closed_columns, grid])
