"""The facility-location formulation across sites: each site's demand is split into shares among all sites' orders.

A share follows a path from the stock point and period of the order's arrival to the stock point and period of the
demand. One row per item requires the item's holding and transport costs to be at least the cost of the cheapest such
paths.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, shift_grid
from lotwise_smoothing.mip.grids import mask_last_period, reduce_any_by_group
from lotwise_smoothing.mip.network import assign_pools, compute_transfer_point_mask
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.stocks import StockColumns
from lotwise_smoothing.mip.tightening.shares import MAX_SHARES, Suppliers


def add_cross_site_shares(stocks: StockColumns, orders: OrderColumns, lookahead: int) -> BoolArray:
    """Add the cross-site share rows, unless they would need more than `MAX_SHARES` columns.

    Return a mask of the stock points that these rows cover fully. Such stock points need no echelon shares.
    """
    problem, points, routes = stocks.problem, stocks.problem.points, stocks.problem.routes
    is_pooled = compute_transfer_point_mask(problem)
    pool_by_point, is_supplier = (
        assign_pools(problem, is_pooled),
        (routes.origin == NO_INDEX) & orders.is_free.max(axis=1),
    )
    has_setups = reduce_any_by_group(
        pool_by_point[routes.point], is_supplier & (orders.enabling_columns != NO_INDEX).max(axis=1), len(pool_by_point)
    )[pool_by_point]
    demand_points = np.flatnonzero(is_pooled & has_setups & points.outside_demand.any(axis=1))
    supplier_routes = np.flatnonzero(is_supplier & np.isin(pool_by_point[routes.point], pool_by_point[demand_points]))
    link_count = np.bincount(pool_by_point[routes.point[supplier_routes]], minlength=len(pool_by_point))[
        pool_by_point[demand_points]
    ].sum()
    lookahead = min(lookahead, MAX_SHARES // max(int(link_count) * problem.horizon, 1))
    if not link_count or lookahead < min(3, problem.horizon):
        return np.zeros(len(pool_by_point), np.bool_)
    _PathShares(stocks, orders, pool_by_point, demand_points, supplier_routes, lookahead)
    is_component = reduce_any_by_group(
        problem.inputs.point, routes.origin[problem.inputs.route] == NO_INDEX, len(pool_by_point)
    )
    needs_echelon_rows = is_component | (problem.fixed_supply[:, -1] > 0) | points.floor.any(axis=1)
    needs_echelon_rows |= ((stocks.unserved_columns != NO_INDEX) & ~stocks.has_lost_sales).any(axis=1)
    is_fully_covered: BoolArray = (
        np.isin(pool_by_point, pool_by_point[demand_points])
        & ~reduce_any_by_group(pool_by_point, needs_echelon_rows, len(pool_by_point))[pool_by_point]
    )
    return is_fully_covered


class _PathShares:
    """Adds the share columns and rows that assign the demand of `demand_points` to `supplier_routes`."""

    def __init__(
        self,
        stocks: StockColumns,
        orders: OrderColumns,
        pool_by_point: IntArray,
        demand_points: IntArray,
        supplier_routes: IntArray,
        lookahead: int,
    ) -> None:
        self._stocks, self._builder, self._problem = stocks, stocks.builder, stocks.problem
        self._pool_by_point, self._demand_points = pool_by_point, demand_points
        self._axis, self._demand = (
            GridKind.TIGHTENING.make_axis(demand_points),
            stocks.problem.points.outside_demand[demand_points],
        )
        self._demand_rows = stocks.builder.add_equations("path_share_sum", self._axis, self._demand > 0, rhs=1)
        self._path_costs_by_pool = {
            pool_index: _PathCosts(stocks.problem, pool_by_point == pool_index)
            for pool_index in np.unique(pool_by_point[demand_points]).tolist()
        }
        self._cost_rows = self._add_cost_rows(orders)
        self._add_order_shares(Suppliers(stocks.builder, stocks.problem, orders, supplier_routes, "path_"), lookahead)
        self._add_fixed_supply_shares()
        self._add_late_shares()

    def _add_cost_rows(self, orders: OrderColumns) -> IntArray:
        """Add one cost row per pool, and return a `[point, period]` grid of the row of each stock point's pool."""
        problem, routes, pool_by_point = self._problem, self._problem.routes, self._pool_by_point
        mask = mask_last_period(
            np.isin(np.arange(len(pool_by_point)), pool_by_point[self._demand_points]), problem.horizon
        )
        rows = self._builder.add_rows("path_cost", GridKind.TIGHTENING, mask, lower=0)
        rows = np.repeat(rows[pool_by_point, -1:], problem.horizon, axis=1)
        self._builder.add_terms(rows, (problem.points.holding_cost, self._stocks.stock_columns))
        is_lane = routes.origin != NO_INDEX
        self._builder.add_terms(
            rows[routes.point[is_lane]], (routes.variable_cost[is_lane], orders.quantity_columns[is_lane])
        )
        return rows

    def _add_order_shares(self, suppliers: Suppliers, lookahead: int) -> None:
        periods = np.arange(self._problem.horizon)
        demand_indices, supplier_indices, cost = self._build_source_pairs(
            self._problem.routes.point[suppliers.route_indices], suppliers.can_arrive
        )
        for lag in range(lookahead):
            path_cost = np.where(periods >= lag, cost[:, np.maximum(periods - lag, 0), periods], np.inf)
            share_columns = self._add_shares(f"path{lag}", demand_indices, path_cost)
            self._builder.add_terms(
                shift_grid(suppliers.supply_rows[supplier_indices], -lag),
                (-self._demand[demand_indices], share_columns),
            )
            suppliers.require_setups(f"path{lag}", share_columns, supplier_indices, -lag)
        distant_cost = np.full(self._demand.shape, np.inf)  # Shares beyond the lookahead are not linked to orders.
        np.minimum.at(
            distant_cost, demand_indices, np.where(periods[:, None] <= periods - lookahead, cost, np.inf).min(axis=1)
        )
        self._add_shares("path_distant_share", np.arange(len(distant_cost)), distant_cost)

    def _add_fixed_supply_shares(self) -> None:
        """Add the shares of the fixed supply.

        In an elastic model this includes the allowed input shortage of firm orders, which can be transferred like
        stock.
        """
        problem = self._problem
        fixed_supply = problem.fixed_supply + (self._stocks.is_elastic * problem.allowed_input_shortage).max(
            axis=1, keepdims=True
        )
        source_points = np.flatnonzero(
            (fixed_supply[:, -1] > 0) & np.isin(self._pool_by_point, self._pool_by_point[self._demand_points])
        )
        demand_indices, source_indices, cost = self._build_source_pairs(
            source_points, np.diff(fixed_supply[source_points], axis=1, prepend=0.0) > 0
        )
        share_columns = self._add_shares("path_from_stock", demand_indices, cost.min(axis=1))
        mask = mask_last_period(np.ones(len(source_points), np.bool_), problem.horizon)
        rows = self._builder.add_rows(
            "path_stock", GridKind.TIGHTENING.make_axis(source_points), mask, upper=fixed_supply[source_points]
        )
        self._builder.add_terms(
            np.repeat(rows[source_indices, -1:], problem.horizon, axis=1), (self._demand[demand_indices], share_columns)
        )

    def _add_late_shares(self) -> None:
        stocks, demand_points = self._stocks, self._demand_points
        unserved_columns, late_rush_columns = (
            stocks.unserved_columns[demand_points],
            stocks.late_rush_columns[demand_points],
        )
        mask = (self._demand > 0) & ((unserved_columns != NO_INDEX) | (late_rush_columns != NO_INDEX))
        late_share_columns = self._add_shares("path_late", np.arange(len(demand_points)), np.where(mask, 0.0, np.inf))
        previous_loss_columns = np.where(
            stocks.has_lost_sales[demand_points], shift_grid(unserved_columns, -1), NO_INDEX
        )
        backlog_terms = (
            (1, unserved_columns),
            (-1, previous_loss_columns),
            (1, late_rush_columns),
            (-self._demand, late_share_columns),
        )
        self._builder.add_rows("path_backlog", self._axis, mask, *backlog_terms, lower=0)

    def _build_source_pairs(
        self, source_points: IntArray, has_supply: BoolArray
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """Pair each demand point with each of `source_points` in the same pool.

        Args:
            source_points: The stock points at which supply arrives.
            has_supply: A `[source, period]` mask of the periods in which supply can arrive.

        Returns:
            A tuple `(demand_indices, source_indices, cost)` with one entry per pair.
            `demand_indices` are indices into `_demand_points`.
            `source_indices` are indices into `source_points`.
            `cost` is the unit cost, `[pair, supply period, demand period]`; it is infinite without a supply or a path.
        """
        pool_by_point, horizon = self._pool_by_point, self._problem.horizon
        demand_indices, source_indices = np.nonzero(
            pool_by_point[self._demand_points, None] == pool_by_point[source_points]
        )
        endpoints = zip(
            source_points[source_indices].tolist(), self._demand_points[demand_indices].tolist(), strict=True
        )
        cost = np.reshape(
            [
                self._path_costs_by_pool[pool_by_point[source_point]].get_costs(source_point, demand_point)
                for source_point, demand_point in endpoints
            ],
            (-1, horizon, horizon),
        )
        return demand_indices, source_indices, np.where(has_supply[source_indices, :, None], cost, np.inf)

    def _add_shares(self, name: str, demand_indices: IntArray, cost: FloatArray) -> IntArray:
        """Add and return the share columns of the demands `demand_indices`.

        `cost` is the unit cost of each share's path, `[entry, demand period]`. A cell with an infinite cost or no
        demand gets no column.
        """
        demand, point_indices = self._demand[demand_indices], self._demand_points[demand_indices]
        share_columns = self._builder.add_unit_interval_columns(
            name, GridKind.TIGHTENING.make_axis(point_indices), (demand > 0) & np.isfinite(cost)
        )
        self._builder.add_terms(self._demand_rows[demand_indices], (1, share_columns))
        self._builder.add_terms(
            self._cost_rows[point_indices], (-demand * np.where(np.isfinite(cost), cost, 0.0), share_columns)
        )
        return share_columns


class _PathCosts:
    """The minimum holding and transport cost per unit between any two stock points of a pool."""

    def __init__(self, problem: Problem, member_mask: BoolArray) -> None:
        routes, horizon, member_count = problem.routes, problem.horizon, np.count_nonzero(member_mask)
        self._member_index = member_index = np.cumsum(member_mask) - 1
        lanes = np.flatnonzero((routes.origin != NO_INDEX) & member_mask[routes.point])
        can_ship = routes.can_order | ((routes.firm_quantity > 0) & (routes.arrival_period < horizon))
        # [destination, demand period, origin, supply period]
        self._cost = cost = np.full((member_count, horizon, member_count, horizon), np.inf)
        for period in range(horizon):
            cost[np.arange(member_count), period, np.arange(member_count), period] = 0.0
            open_lanes = lanes[can_ship[lanes, period]]
            origin_indices, destination_cells = (
                member_index[routes.origin[open_lanes]],
                (member_index[routes.point[open_lanes]], routes.arrival_period[open_lanes, period]),
            )
            for _ in range(member_count):  # A unit may pass through every site within one period.
                previous_cost = cost[:, period].copy()
                np.minimum.at(
                    cost,
                    destination_cells,
                    previous_cost[origin_indices] + routes.variable_cost[open_lanes, period, None, None],
                )
                if np.array_equal(previous_cost, cost[:, period]):
                    break
            if period + 1 < horizon:
                cost_with_holding = cost[:, period] + problem.points.holding_cost[member_mask, period, None, None]
                cost[:, period + 1] = np.minimum(cost[:, period + 1], cost_with_holding)

    def get_costs(self, source_point: int, target_point: int) -> FloatArray:
        """Return the unit cost from `source_point` to `target_point`, `[supply period, demand period]`.

        The cost is infinite if there is no path.
        """
        cost: FloatArray = self._cost[self._member_index[target_point], :, self._member_index[source_point]].T
        return cost
