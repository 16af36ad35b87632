"""The columns for orders, lost sales and waste, and the rows that involve only orders."""

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, group_rows
from lotwise_smoothing.lagrangian.grids import list_group_members
from lotwise_smoothing.lagrangian.levels import LevelLimits, Levels, compute_binding_minimum_mask
from lotwise_smoothing.lagrangian.matrix import NO_COLUMN, MatrixBuilder, Segment
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.stock_rows import StockRows

_MIN_LIMIT_RATIO = 0.9
"""An order limit needs no row if the limit that the path enforces is at least this fraction as tight."""


class OrderColumns:
    """The column grids for orders, `[route, period]`, and for lost sales and waste, `[point, period]`.

    `quantity_columns` hold the delivery of each non-firm order. `run_columns` are 1 if there is any order.
    """

    def __init__(
        self,
        builder: MatrixBuilder,
        data: RelaxationData,
        limits: LevelLimits,
        levels: Levels,
        stock_rows: StockRows,
        hour_rows: IntArray,
    ) -> None:
        self._builder, self._data = builder, data
        problem, echelons = data.problem, data.echelons
        routes, steps, inputs, horizon = problem.routes, problem.steps, problem.inputs, problem.horizon
        self.is_free: BoolArray = data.supply.max_order > 0
        self.is_free[echelons.is_internal & limits.uses_facility_form[echelons.route_echelon]] = False
        self.is_firm: BoolArray = routes.firm_quantity > 0
        self.fixed_cost = float(
            (
                routes.variable_cost * routes.firm_quantity
                + routes.setup_cost[:, None] * problem.count_runs(routes.firm_quantity)
            ).sum()
        )

        # The set-ups of grouped steps are charged by `SetupRows` instead.
        is_ungrouped, inverse_yield = ~data.setup_groups.is_grouped, 1 / routes.yields
        setup_cost = routes.setup_cost + np.bincount(steps.route, steps.setup_cost * is_ungrouped, len(routes))
        runs_per_unit = data.has_fractional_runs / routes.max_lot
        runs_per_order = self.is_free * ~data.has_fractional_runs[:, None]
        epsilon = limits.epsilon[echelons.route_echelon, 0]
        min_delivery = levels.min_delivery[echelons.route_echelon]
        min_delivery = (
            np.where(routes.min_order * routes.yields >= min_delivery, min_delivery, 0.0) * echelons.is_supplier
        )
        max_delivery = np.where(echelons.is_supplier, levels.max_delivery[echelons.route_echelon], np.inf)
        self.quantity_columns = builder.add_columns(
            self.is_free,
            Segment(
                np.maximum(min_delivery - epsilon, 0.0)[:, None],
                (max_delivery + epsilon)[:, None],
                (routes.variable_cost + (setup_cost * runs_per_unit)[:, None]) * inverse_yield[:, None],
            ),
        )
        self.run_columns = builder.add_columns(
            self.is_free | self.is_firm, Segment(0.0, 1.0, setup_cost[:, None] * runs_per_order)
        )

        setup_hours = steps.setup_hours * is_ungrouped
        hours_per_unit = (steps.hours_per_unit + setup_hours * runs_per_unit[steps.route]) * inverse_yield[steps.route]
        builder.add_entries(hour_rows[steps.resource], self.quantity_columns[steps.route], hours_per_unit[:, None])
        builder.add_entries(
            hour_rows[steps.resource], self.run_columns[steps.route], setup_hours[:, None] * runs_per_order[steps.route]
        )
        arrival_rows = stock_rows.balance_rows[routes.point[:, None], np.minimum(routes.arrival_period, horizon - 1)]
        builder.add_entries(arrival_rows, self.quantity_columns, 1.0, is_cumulative=True)
        usage = inputs.get_unit_quantities(horizon) * inverse_yield[inputs.route, None]
        builder.add_entries(
            stock_rows.balance_rows[inputs.point], self.quantity_columns[inputs.route], -usage, is_cumulative=True
        )
        links = echelons.links
        bypass_columns = np.where(links.is_bypass_open, self.quantity_columns[links.bypass_route], NO_COLUMN)
        stock_rows.add_bypass_entries(links.bypass_link, bypass_columns, routes.arrival_period[links.bypass_route])

        self._add_loss_columns(stock_rows)
        self._add_max_item_rows()
        self._add_order_size_rows(limits, min_delivery, max_delivery)

    def _add_loss_columns(self, stock_rows: StockRows) -> None:
        """Add lost sales as a supply at `unmet_cost`, and waste as an outflow at `waste_cost`."""
        builder, data, points = self._builder, self._data, self._data.problem.points
        echelons, periods = data.echelons, np.arange(data.problem.horizon)
        self.lost_sales_columns = builder.add_columns(
            points.has_lost_sales[:, None] & (points.ordinary_demand > 0),
            Segment(0.0, np.inf, points.unmet_cost[:, None]),
        )
        self.waste_columns = builder.add_columns(
            periods >= data.supply.first_expiry[:, None],
            Segment(0.0, np.inf, points.waste_cost[:, None]),
        )
        builder.add_entries(stock_rows.balance_rows, self.lost_sales_columns, 1.0, is_cumulative=True)
        builder.add_entries(stock_rows.balance_rows, self.waste_columns, -1.0, is_cumulative=True)
        lost_sale_points = np.flatnonzero(self.lost_sales_columns.any(axis=1))
        parent_starts, link_order = group_rows(echelons.links.parent_echelon, len(echelons))
        point_positions, link_positions = list_group_members(parent_starts, echelons.point_echelon[lost_sale_points])
        stock_rows.add_bypass_entries(
            link_order[link_positions],
            self.lost_sales_columns[lost_sale_points[point_positions]],
            np.tile(periods, (len(link_positions), 1)),
        )

    def _add_max_item_rows(self) -> None:
        """Add the `max_items` rows. If an item has n routes on a resource, each counts as 1/n of an item."""
        problem, steps, resources = (
            self._data.problem,
            self._data.problem.steps,
            self._data.problem.resources,
        )
        pair_keys = problem.points.item[problem.routes.point[steps.route]] * len(resources) + steps.resource
        _, pair_indices, route_counts = np.unique(pair_keys, return_inverse=True, return_counts=True)
        step_weights = 1 / route_counts[pair_indices]
        can_bind = np.bincount(steps.resource, step_weights, len(resources)) > resources.max_items
        if can_bind.any():
            rows, _ = self._builder.add_rows(
                np.broadcast_to(can_bind[:, None], resources.capacity.shape),
                resources.max_items[:, None],
                self._data.order_scales.compute_row_scales(steps.resource, steps.route, step_weights, len(resources)),
            )
            self._builder.add_entries(rows[steps.resource], self.run_columns[steps.route], step_weights[:, None])

    def _add_order_size_rows(self, limits: LevelLimits, min_delivery: FloatArray, max_delivery: FloatArray) -> None:
        """Add the rows min order × runs ≤ quantity ≤ max order × runs.

        A limit gets a row only if it can bind and the path does not enforce it.
        """
        data, routes, builder = self._data, self._data.problem.routes, self._builder
        typical_lot, yields = data.order_scales.typical_lot * routes.yields, routes.yields[:, None]
        max_order, min_order = data.supply.max_order * yields, routes.min_order[:, None] * yields
        needs_max_row = (
            max_order
            < np.minimum(data.parameters.max_order_enforce_ratio * typical_lot, _MIN_LIMIT_RATIO * max_delivery)[
                :, None
            ]
        )
        needs_min_row = compute_binding_minimum_mask(data, limits)[:, None] & (
            _MIN_LIMIT_RATIO * min_order > min_delivery[:, None]
        )
        scale = data.order_scales.compute_route_row_scales(np.arange(len(routes)), typical_lot)
        for mask, limit, sign in ((needs_max_row, max_order, 1.0), (needs_min_row, min_order, -1.0)):
            if (mask & self.is_free).any():
                rows, _ = builder.add_rows(mask & self.is_free, 0.0, scale)
                builder.add_entries(rows, self.quantity_columns, sign)
                builder.add_entries(rows, self.run_columns, -sign * limit)
