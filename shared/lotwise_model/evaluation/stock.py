"""Allocation of each stock point's supply to orders, rush demand and ordinary demand."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.problem import Problem


class StockFlow(NamedTuple):
    """Stock movements as `[point, period]` grids. All except `waste` are cumulative."""

    available_supply: FloatArray  # Supply minus order usage and waste. Negative if an input is missing.
    rush_shipments: FloatArray
    ordinary_shipments: FloatArray
    lost_sales: FloatArray  # Ordinary demand that will never be shipped, where sales can be lost.
    waste: FloatArray  # Written off in the period.


def compute_stock_flow(problem: Problem, arrivals: FloatArray, usage: FloatArray) -> StockFlow:
    """Allocate supply to the usage of orders first, then to rush demand, then to ordinary demand.

    Demand gets no stock that higher-priority demand needs in the same or a later period. With A for `available_supply`,
    cumulative shipments are `S[t] = min(cumulative demand, min(A[u] for u >= t))`. Perishable stock is instead
    simulated batch by batch.

    Args:
        problem: The problem with the demand and the fixed supply.
        arrivals: The quantity that orders deliver, as `[point, period]`.
        usage: The quantity that orders consume, as `[point, period]`.
    """
    points = problem.points
    available_supply = problem.compute_cumulative_supply(arrivals)
    available_supply -= np.cumsum(usage, axis=1)
    flow = StockFlow(available_supply, *(np.zeros(available_supply.shape) for _ in range(4)))
    if len(point_indices := points.rush_demand_points):
        flow.rush_shipments[point_indices] = _compute_shipments(
            np.cumsum(points.rush_demand[point_indices], axis=1), available_supply[point_indices]
        )
    point_indices = points.ordinary_demand_points
    cumulative_demand = np.cumsum(points.ordinary_demand[point_indices], axis=1)
    shipments = _compute_shipments(
        cumulative_demand, available_supply[point_indices] - flow.rush_shipments[point_indices]
    )
    if (has_lost_sales := points.has_lost_sales[point_indices]).any():
        flow.lost_sales[point_indices[has_lost_sales]] = lost_sales = np.maximum.accumulate(
            (cumulative_demand - shipments)[has_lost_sales], axis=1
        )
        shipments[has_lost_sales] = cumulative_demand[has_lost_sales] - lost_sales
    flow.ordinary_shipments[point_indices] = shipments
    if len(point_indices := np.flatnonzero(problem.is_perishable)):
        for grid, fefo_grid in zip(flow, _simulate_fefo(problem, arrivals, usage), strict=True):
            grid[point_indices] = fefo_grid
    return flow


def _compute_shipments(cumulative_demand: FloatArray, available_supply: FloatArray) -> FloatArray:
    """Return the cumulative shipments, overwriting `available_supply` with them."""
    np.minimum.accumulate(available_supply[:, ::-1], axis=1, out=available_supply[:, ::-1])
    return np.clip(available_supply, 0.0, cumulative_demand, out=available_supply)


class PerishableStock:
    """A period-by-period simulation of the perishable stock points.

    Stock is issued first expired, first out, and is never reserved for later demand. Array arguments have an entry for
    every stock point, and results have one for each of `points`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.points = problem, np.flatnonzero(problem.is_perishable)
        # Indexed by last period of use. The last column expires after the horizon.
        self._stock_by_expiry = np.zeros((len(self.points), problem.horizon + 1))
        self._backlog = np.zeros((3, len(self.points)))  # Rows: order usage, rush demand, ordinary demand.

    @property
    def net_stock(self) -> FloatArray:
        """The stock on hand minus the unmet usage of orders."""
        net_stock: FloatArray = self._stock_by_expiry.sum(axis=1) - self._backlog[0]
        return net_stock

    def receive_supply(self, period: int, arrivals: FloatArray) -> None:
        """Add the receipts of `period` and the orders' `arrivals`, plus the stock on hand in period 0."""
        points, batches = self._problem.points, self._problem.batches
        arrives_now, fresh_quantity = (
            batches.period == period,
            points.receipt_quantity[:, period] + points.on_hand * (period == 0),
        )
        last_use_periods = np.clip(batches.last_use_period[arrives_now], period, self._problem.horizon)
        np.add.at(
            self._stock_by_expiry,
            (np.searchsorted(self.points, batches.point[arrives_now]), last_use_periods),
            batches.quantity[arrives_now],
        )
        np.subtract.at(fresh_quantity, batches.point[arrives_now], batches.quantity[arrives_now])
        self.add_fresh_stock(period, np.maximum(fresh_quantity, 0.0) + arrivals)

    def add_fresh_stock(self, period: int, fresh_quantity: FloatArray) -> None:
        """Add `fresh_quantity`, which arrives in `period` with its full shelf life."""
        last_use_periods = np.minimum(period + self._problem.points.shelf_life[self.points], self._problem.horizon)
        self._stock_by_expiry[np.arange(len(self.points)), last_use_periods.astype(np.int64)] += fresh_quantity[
            self.points
        ]

    def serve_demand(self, period: int, usage: FloatArray) -> FloatArray:
        """Issue stock for `usage` and the demand of `period`, then write off the stock that expires.

        Returns:
            An array with four rows: rush shipments, ordinary shipments, lost sales and waste.
        """
        points, stock_by_expiry, backlog = self._problem.points, self._stock_by_expiry, self._backlog
        backlog += np.stack([usage, points.rush_demand[:, period], points.ordinary_demand[:, period]])[:, self.points]
        issued_quantity = np.clip(stock_by_expiry.sum(axis=1) - (np.cumsum(backlog, axis=0) - backlog), 0.0, backlog)
        backlog -= issued_quantity
        stock_by_expiry[:] = np.clip(
            np.cumsum(stock_by_expiry, axis=1) - issued_quantity.sum(axis=0)[:, None], 0.0, stock_by_expiry
        )
        flows = np.stack(
            [
                issued_quantity[1],
                issued_quantity[2],
                backlog[2] * points.has_lost_sales[self.points],
                stock_by_expiry[:, period],
            ]
        )
        backlog[2] -= flows[2]
        stock_by_expiry[:, period] = 0.0
        return flows


def _simulate_fefo(problem: Problem, arrivals: FloatArray, usage: FloatArray) -> StockFlow:
    stock = PerishableStock(problem)
    flows, net_stock = (
        np.zeros((4, len(stock.points), problem.horizon)),
        np.zeros((len(stock.points), problem.horizon)),
    )
    for period in range(problem.horizon):
        stock.receive_supply(period, arrivals[:, period])
        flows[:, :, period] = stock.serve_demand(period, usage[:, period])
        net_stock[:, period] = stock.net_stock
    rush_shipments, ordinary_shipments, lost_sales = np.cumsum(flows[:3], axis=2)
    return StockFlow(
        net_stock + rush_shipments + ordinary_shipments, rush_shipments, ordinary_shipments, lost_sales, flows[3]
    )
