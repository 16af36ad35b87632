"""The stock of each stock point as segments, and the rows that link it to orders.

    net stock = base net stock + deliveries - usage + lost sales - waste = floor + sum of the segments

If a stock point's stock depends only on its own supply, the segments are part of its subproblem. Otherwise the equation
is a row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group, to_finite_prices
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.lagrangian.grids import reduce_min_by_group
from lotwise_smoothing.lagrangian.levels import LevelLimits
from lotwise_smoothing.lagrangian.matrix import (
    NO_COLUMN,
    SLACK_SEGMENT,
    MatrixBuilder,
    RowScale,
    ScalarOrArray,
    Segment,
)
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.shortfall_ranges import ShortfallRanges


class _StockSegment(NamedTuple):
    """A segment of net stock (stock − backlog)."""

    segment: Segment
    is_stock: bool
    is_below_floor: bool
    goal: Goal
    is_shortfall: ScalarOrArray


class StockRows:
    """Adds the stock balance, lag and storage rows, and the stock segments of the echelons' paths."""

    def __init__(
        self,
        builder: MatrixBuilder,
        data: RelaxationData,
        ranges: ShortfallRanges,
        limits: LevelLimits,
        budget_rows: IntArray,
    ) -> None:
        self._builder, self._data, self._ranges, self._limits = builder, data, ranges, limits
        problem, supply, echelons = data.problem, data.supply, data.echelons
        points, has_own_stock = problem.points, data.has_own_stock
        self.fixed_cost = float(
            (points.holding_cost * points.floor + points.waste_cost[:, None] * supply.unavoidable_waste).sum()
        )
        self._holding_cost = points.holding_cost.copy()
        self._holding_cost[:, -1] += points.surplus_cost
        stock_segments, scale = self._build_stock_segments(), self._compute_row_scales()
        # One stock point per echelon. An echelon with its own stock has only one; for others, any gives a scale.
        self._echelon_point = np.zeros(len(echelons), np.int64)
        self._echelon_point[echelons.point_echelon] = np.arange(len(points))

        store_rows = self._add_store_rows(budget_rows)
        lag_mask = np.broadcast_to(
            (limits.can_lag.any(axis=1) & ~has_own_stock[self._echelon_point])[:, None], limits.min_level.shape
        )
        lag_scale = RowScale(*(np.asarray(array)[self._echelon_point] for array in scale))
        initial_multipliers = self._compute_initial_lag_multipliers(np.asarray(lag_scale.unit)[:, 0], lag_mask[:, 0])
        self.lag_rows, _ = builder.add_rows(
            lag_mask, -limits.clipped_excess, lag_scale, multiplier=initial_multipliers[:, None]
        )
        self.balance_rows, row_columns = builder.add_rows(
            np.broadcast_to(
                ~(has_own_stock | limits.uses_facility_form[echelons.point_echelon])[:, None], problem.point_shape
            ),
            points.floor - supply.base_net_stock,
            scale,
            [stock_segment.segment for stock_segment in stock_segments],
            self._compute_initial_multipliers(),
        )
        path_columns = self._add_path_segments(stock_segments)
        for stock_segment, columns, echelon_columns in zip(stock_segments, row_columns, path_columns, strict=True):
            columns = np.where(has_own_stock[:, None], echelon_columns[echelons.point_echelon], columns)
            if not columns.any():
                continue
            if stock_segment.goal >= ranges.pinned_count:
                sign = -1.0 if stock_segment.is_below_floor else 1.0
                builder.add_entries(budget_rows[stock_segment.goal], columns, sign * stock_segment.is_shortfall)
            if stock_segment.is_stock and len(problem.stores):
                builder.add_entries(store_rows, columns, points.space[:, None])
            if stock_segment.is_below_floor:
                builder.add_entries(self.lag_rows[echelons.point_echelon], columns, 1.0)

    def _build_stock_segments(self) -> list[_StockSegment]:
        ranges, supply, points = self._ranges, self._data.supply, self._data.problem.points
        floor, ceiling, reaches_floor = points.floor, ranges.ceiling, ranges.floor_gap.lower == 0
        backlog_cost = np.repeat(to_finite_prices(points.backlog_cost), floor.shape[1], axis=1)
        backlog_cost[:, -1:] += to_finite_prices(points.unmet_cost)
        max_backlog = supply.ordinary_demand - supply.max_lost_sales
        width_to_ceiling = np.where(reaches_floor, ceiling - floor, 0.0)
        width_above_ceiling = np.where(reaches_floor & np.isfinite(ceiling) & np.isinf(ranges.max_stock), np.inf, 0.0)

        def make_upper_segment(
            width: FloatArray, cost: FloatArray, zero_level: FloatArray, is_shortfall: ScalarOrArray
        ) -> _StockSegment:
            """Return a segment of stock above the floor.

            Args:
                width: The segment's upper bound.
                cost: The cost per unit.
                zero_level: The net stock at which the segment starts.
                is_shortfall: Whether the segment counts as policy shortfall.
            """
            return _StockSegment(Segment(0.0, width, cost, zero_level), True, False, Goal.POLICY, is_shortfall)

        def make_lower_segment(
            gap_range: tuple[FloatArray, FloatArray],
            cost: ScalarOrArray,
            zero_level: ScalarOrArray,
            goal: Goal,
            is_shortfall: ScalarOrArray,
        ) -> _StockSegment:
            """Return a segment of net stock below the floor. Its values are zero or negative.

            Args:
                gap_range: The minimum and the maximum distance below `zero_level`.
                cost: The cost per unit of the segment's value.
                zero_level: The net stock at which the segment is zero.
                goal: The kind of shortfall.
                is_shortfall: Whether the segment counts as shortfall of that kind.
            """
            return _StockSegment(
                Segment(-gap_range[1], -gap_range[0], cost, zero_level), goal == Goal.POLICY, True, goal, is_shortfall
            )

        below_floor_cost, above_ceiling_cost = points.below_floor_cost, points.above_ceiling_cost
        return [
            make_upper_segment(width_to_ceiling, self._holding_cost, floor, 0.0),
            make_upper_segment(
                width_above_ceiling,
                self._holding_cost + to_finite_prices(above_ceiling_cost),
                ceiling,
                np.isinf(above_ceiling_cost)[:, None],
            ),
            make_lower_segment(
                ranges.floor_gap,
                points.holding_cost - to_finite_prices(points.floor_gap_cost),
                floor,
                Goal.POLICY,
                np.isinf(below_floor_cost)[:, None],
            ),
            make_lower_segment(ranges.backlog, -backlog_cost, 0.0, Goal.SHORT, ~points.can_backlog),
            make_lower_segment(ranges.rush_backlog, 0.0, -max_backlog, Goal.RUSH_LATE, 1.0),
            make_lower_segment(ranges.input_shortage, 0.0, -max_backlog - supply.rush_demand, Goal.SHORT, 1.0),
        ]

    def _add_path_segments(self, stock_segments: list[_StockSegment]) -> list[IntArray]:
        """Add the stock and lag segments that end each period of an echelon's path.

        Return the columns of each of `stock_segments`, `[echelon, period]`.
        """
        data, limits, links = self._data, self._limits, self._data.echelons.links
        has_own_stock, shape = data.has_own_stock[self._echelon_point, None], data.problem.point_shape
        segments = []
        for stock_segment in stock_segments:
            lower, upper, cost, zero_level = (
                np.broadcast_to(array, shape)[self._echelon_point] for array in stock_segment.segment
            )
            zero_level = zero_level - data.supply.base_net_stock[self._echelon_point]
            segments.append(
                Segment(np.where(has_own_stock, lower, 0.0), np.where(has_own_stock, upper, 0.0), cost, zero_level)
            )
        tracks_lag = self.lag_rows[:, 0] != NO_INDEX
        tracks_lag |= np.bincount(links.parent_echelon, tracks_lag[links.component_echelon], len(tracks_lag)) > 0
        max_lag = np.where(limits.can_lag & tracks_lag[:, None], limits.reference_level - limits.min_level, 0.0)
        self._segments = [*segments, Segment(-max_lag, 0.0, 0.0, limits.reference_level)]
        all_cells = np.ones(max_lag.shape, np.bool_)
        (*columns, lag_columns), self.first_segment, self.end_segment = self._builder.add_segments(
            all_cells, self._segments
        )

        # lag + clipped_excess <= own shortage + sum over parents of usage_ratio × (parent's lag + parent's bypasses)
        self._builder.add_entries(self.lag_rows, lag_columns, -1.0)
        parent_lag_columns = np.where(limits.reference_level > 0, lag_columns, NO_COLUMN)[
            links.parent_echelon[:, None], links.covered_period
        ]
        self._builder.add_entries(
            self.lag_rows[links.component_echelon],
            parent_lag_columns,
            links.usage_ratio[:, None] * (links.covered_period >= 0),
        )
        return columns

    def iter_breakpoints(self) -> Iterator[FloatArray]:
        """Yield grids of the levels at which the slope of a path's cost changes."""
        for lower, upper, _, zero_level in self._segments:
            if (has_width := np.not_equal(lower, upper)).any():
                with np.errstate(invalid="ignore"):
                    yield from (np.where(has_width, np.add(zero_level, bound), np.inf) for bound in (lower, upper))

    def add_bypass_entries(self, link_indices: IntArray, columns: IntArray, arrival_grid: IntArray) -> None:
        """Add bypass supplies to the lag rows. A bypass supplies a link's parent without using its component.

        Args:
            link_indices: The link of each bypass.
            columns: The supply columns, `[bypass, period]`.
            arrival_grid: The arrival period of each of `columns`.
        """
        links, horizon = self._data.echelons.links, self._data.problem.horizon
        first_period = np.array(
            [
                links.covered_period[link_index].searchsorted(arrival_periods)
                for link_index, arrival_periods in zip(link_indices, arrival_grid, strict=True)
            ]
        )
        if len(link_indices):
            rows = self.lag_rows[links.component_echelon[link_indices, None], np.minimum(first_period, horizon - 1)]
            self._builder.add_entries(
                rows, columns, -links.usage_ratio[link_indices, None] * (first_period < horizon), is_cumulative=True
            )

    def _add_store_rows(self, budget_rows: IntArray) -> IntArray:
        """Add the storage rows, and return the row of each stock point's store, `[point, period]`."""
        problem, order_scales = self._data.problem, self._data.order_scales
        points, routes, store_count = problem.points, problem.routes, len(problem.stores)
        has_store = points.store != NO_INDEX
        floor_space = sum_rows_by_group(
            points.store[has_store], (points.space[:, None] * points.floor)[has_store], store_count
        )
        route_indices = np.flatnonzero(has_store[routes.point])
        point_indices = routes.point[route_indices]
        rows, (_, overflow_columns) = self._builder.add_rows(
            np.ones(floor_space.shape, np.bool_),
            problem.stores.capacity[:, None] - floor_space,
            order_scales.compute_row_scales(
                points.store[point_indices],
                route_indices,
                points.space[point_indices] * order_scales.typical_lot[route_indices],
                store_count,
            ),
            [SLACK_SEGMENT, Segment(*self._ranges.storage_excess)],
        )
        if self._ranges.pinned_count <= Goal.POLICY:
            self._builder.add_entries(budget_rows[Goal.POLICY], overflow_columns, 1.0)
        return np.vstack([rows, np.full(problem.horizon, NO_INDEX)])[points.store]

    def _compute_row_scales(self) -> RowScale:
        problem, order_scales = self._data.problem, self._data.order_scales
        routes, inputs = problem.routes, problem.inputs
        return order_scales.compute_row_scales(
            np.append(routes.point, inputs.point),
            np.append(np.arange(len(routes)), inputs.route),
            np.append(order_scales.typical_lot, inputs.quantity * order_scales.typical_lot[inputs.route]),
            len(problem.points),
        )

    def _compute_initial_multipliers(self) -> FloatArray:
        """Return the initial multipliers of the stock balance rows, `[point, period]`.

        Each multiplier is the stock point's holding cost, reduced if necessary so that no parent has a negative echelon
        holding cost.
        """
        problem, echelons, holding_cost = self._data.problem, self._data.echelons, self._holding_cost
        routes, inputs, multipliers = problem.routes, problem.inputs, self._holding_cost.copy()
        for level_lines in echelons.split_indices_by_level(echelons.route_echelon[inputs.route]):
            supplier_lines = level_lines[echelons.is_supplier[inputs.route[level_lines]]]
            parent_routes, route_positions = np.unique(inputs.route[supplier_lines], return_inverse=True)
            input_points = inputs.point[supplier_lines]
            input_cost = sum_rows_by_group(
                route_positions, inputs.quantity[supplier_lines, None] * holding_cost[input_points], len(parent_routes)
            )
            parent_cost = multipliers[routes.point[parent_routes]] * routes.yields[parent_routes, None]
            # Otherwise making and discarding the parent would appear to save the inputs' holding cost.
            parent_cost[self._data.supply.can_expire[echelons.route_echelon[parent_routes]]] = 0.0
            fraction = np.divide(parent_cost, input_cost, out=np.ones_like(input_cost), where=input_cost > parent_cost)
            np.minimum.at(multipliers, input_points, fraction[route_positions] * holding_cost[input_points])
        return multipliers

    def _compute_initial_lag_multipliers(self, multiplier_unit: FloatArray, has_rows: BoolArray) -> FloatArray:
        """Return the initial multiplier of each echelon's lag rows.

        A multiplier raises the cost of the component's lag and lowers the cost of the parents' lag. The initial value
        is high enough to prevent the component's lag, but is limited by the parents' shortage cost. `has_rows` is a
        mask of the echelons that have lag rows.
        """
        echelons, points = self._data.echelons, self._data.problem.points
        links, echelon_count, horizon = echelons.links, len(echelons), self._data.problem.horizon
        base_price = self._data.parameters.initial_lag_price * multiplier_unit
        target_price, links_by_level = base_price.copy(), echelons.split_indices_by_level(links.parent_echelon)
        for level_links in reversed(links_by_level):
            component_echelons = links.component_echelon[level_links]
            np.add.at(
                target_price,
                links.parent_echelon[level_links],
                links.usage_ratio[level_links] * target_price[component_echelons] * has_rows[component_echelons],
            )
        shortage_cost = np.where(points.has_lost_sales, points.unmet_cost / horizon, points.backlog_cost)
        fraction = np.minimum(
            reduce_min_by_group(echelons.point_echelon, shortage_cost, echelon_count) / target_price, 1.0
        )
        fraction[links.parent_echelon[links.bypass_link]] = 0.0
        for level_links in links_by_level:
            np.minimum.at(fraction, links.component_echelon[level_links], fraction[links.parent_echelon[level_links]])
        multipliers: FloatArray = fraction * target_price
        return multipliers
