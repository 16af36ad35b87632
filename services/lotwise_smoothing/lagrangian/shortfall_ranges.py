"""Lower and upper bounds on the shortfall in each cell.

Some shortfall can be proven cell by cell, such as missing safety stock before the first order can arrive, or an
overload from frozen orders. If a plan's total of one kind equals the sum of these minima, it has exactly the minimum in
every cell. Such a kind is *pinned*. Kinds are pinned in order of severity. With all three pinned, the plant is as easy
to bound as one that has a complete plan.
"""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, compute_tolerance, sum_rows_by_group
from lotwise_smoothing.common.proof import SHORTFALL_GOALS, Goal
from lotwise_smoothing.lagrangian.grids import compute_suffix_min
from lotwise_smoothing.lagrangian.requirements import compute_min_requirements
from lotwise_smoothing.lagrangian.setup_groups import SetupGroups
from lotwise_smoothing.lagrangian.supply import Supply

ALL_PINNED = len(SHORTFALL_GOALS)


class Range(NamedTuple):
    lower: FloatArray
    upper: FloatArray


class ShortfallRanges:
    """A `Range` of grids for each shortfall, over the valid plans whose first `pinned_count` kinds are pinned."""

    def __init__(self, supply: Supply, setup_groups: SetupGroups, pinned_count: int) -> None:
        self.supply, self.problem, self.pinned_count = supply, supply.problem, pinned_count
        self.min_shortfall = np.zeros(ALL_PINNED)  # For each kind, the sum of the cells' minima.
        self._initialise_backlog_ranges()
        self._initialise_stock_ranges()
        self._initialise_storage_range()
        self._initialise_hour_ranges(setup_groups)

    @property
    def min_net_stock(self) -> FloatArray:
        """A lower bound on stock minus backlog, `[point, period]`."""
        return self.problem.points.floor - self.floor_gap.upper - self._max_backlog

    @property
    def max_net_stock(self) -> FloatArray:
        """An upper bound on stock minus backlog, `[point, period]`."""
        min_backlog = self.backlog.lower + self.rush_backlog.lower + self.input_shortage.lower
        floor = self.problem.points.floor
        return np.where(self.floor_gap.lower > 0, floor - self.floor_gap.lower, self.max_stock) - min_backlog

    @property
    def _max_backlog(self) -> FloatArray:
        return self.backlog.upper + self.rush_backlog.upper + self.input_shortage.upper

    def _record_shortfall_range(
        self,
        goal: Goal,
        lower: FloatArray,
        upper: FloatArray | float,
        magnitude: FloatArray,
        is_shortfall: object = True,
    ) -> Range:
        """Clip `lower` to [0, `upper`], add its sum to `min_shortfall[goal]`, and return the range.

        Args:
            goal: The kind of shortfall.
            lower: The lower bound in each cell.
            upper: The upper bound in each cell.
            magnitude: Scales the rounding tolerance. Lower bounds within the tolerance are not summed.
            is_shortfall: A mask of the cells to sum and pin. In the other cells the violation is a cost.

        Returns:
            `Range(lower, upper)`. If `goal` is pinned, the upper bound equals `lower` in the cells of `is_shortfall`.
        """
        lower = np.clip(lower, 0.0, upper)
        self.min_shortfall[goal] += lower[(lower > compute_tolerance(magnitude)) & np.asarray(is_shortfall)].sum()
        return Range(lower, np.where(np.asarray(is_shortfall) & (goal < self.pinned_count), lower, upper))

    def _initialise_backlog_ranges(self) -> None:
        problem, supply, points = self.problem, self.supply, self.problem.points
        max_backlog = supply.ordinary_demand - supply.max_lost_sales
        self.max_supply = supply.compute_max_supply(-supply.rush_demand - max_backlog - problem.allowed_input_shortage)
        available_stock = (
            supply.base_net_stock + supply.rush_demand + supply.ordinary_demand + self.max_supply.net_supply
        )
        # Only non-perishable stock is reserved for later claims.
        is_perishable = problem.is_perishable[:, None]
        max_shipments = np.maximum(np.where(is_perishable, available_stock, compute_suffix_min(available_stock)), 0.0)
        max_ordinary_shipments = np.where(
            is_perishable, max_shipments, compute_suffix_min(np.maximum(max_shipments - supply.rush_demand, 0.0))
        )
        self._magnitude = magnitude = problem.fixed_supply + self.max_supply.net_supply
        self.rush_backlog = self._record_shortfall_range(
            Goal.RUSH_LATE, supply.rush_demand - max_shipments, supply.rush_demand, magnitude
        )
        self.backlog = self._record_shortfall_range(
            Goal.SHORT, max_backlog - max_ordinary_shipments, max_backlog, magnitude, ~points.can_backlog
        )
        self.input_shortage = self._record_shortfall_range(
            Goal.SHORT, -available_stock, problem.allowed_input_shortage, magnitude
        )
        if self.pinned_count and (problem.allowed_input_shortage.any() or supply.can_reserve_stock.any()):
            self.max_supply = supply.compute_max_supply(-self._max_backlog)

    def _initialise_stock_ranges(self) -> None:
        problem, supply, points = self.problem, self.supply, self.problem.points
        echelons, floor = supply.echelons, points.floor
        reserved_stock = supply.can_reserve_stock[:, None] * (self.backlog.upper + self.rush_backlog.upper)
        # Stock is at most `base_stock` plus the deliveries of non-firm orders.
        base_stock = np.where(
            supply.can_reserve_stock[:, None],
            np.maximum(supply.base_net_stock + reserved_stock + supply.max_lost_sales, 0.0),
            supply.firm_stock,
        )
        stock = supply.base_net_stock + reserved_stock + supply.max_lost_sales + self.max_supply.net_supply
        if floor[problem.is_input].any():
            usage = compute_min_requirements(supply, -self._max_backlog).usage
            stock -= (usage * (echelons.point_counts == 1)[:, None])[echelons.point_echelon]
        stock = np.minimum(stock, base_stock + self.max_supply.gross_supply)
        is_shortfall = np.isinf(points.below_floor_cost)[:, None]
        self.floor_gap = self._record_shortfall_range(Goal.POLICY, floor - stock, floor, self._magnitude, is_shortfall)

        # Demand is backlogged only if stock is zero in this period or, if stock is reserved, in a later one.
        has_positive_stock = np.where(self.floor_gap.upper < floor, 1.0, 0.0)
        forbids_backlog = (
            np.where(supply.can_reserve_stock[:, None], compute_suffix_min(has_positive_stock), has_positive_stock) > 0
        )
        self.backlog, self.rush_backlog, self.input_shortage = (
            Range(lower, np.where(forbids_backlog, lower, upper))
            for lower, upper in (self.backlog, self.rush_backlog, self.input_shortage)
        )

        # Stock above the ceiling counts only up to the deliveries of non-firm orders.
        self.ceiling: FloatArray = np.maximum(np.maximum(points.ceiling, floor), base_stock)
        is_hard_ceiling = np.isinf(points.above_ceiling_cost)[:, None] & (self.pinned_count > Goal.POLICY)
        self.max_stock: FloatArray = np.where(is_hard_ceiling, self.ceiling, np.inf)

    def _initialise_storage_range(self) -> None:
        problem, supply, points = self.problem, self.supply, self.problem.points
        stock = np.where(supply.can_reserve_stock[:, None], np.maximum(supply.base_net_stock, 0.0), supply.firm_stock)
        has_store, capacity = points.store != NO_INDEX, problem.stores.capacity[:, None]
        space = (points.space[:, None] * stock * supply.is_unused)[has_store]
        used_space = sum_rows_by_group(points.store[has_store], space, len(problem.stores))
        self.storage_excess = self._record_shortfall_range(Goal.POLICY, used_space - capacity, np.inf, capacity)

    def _initialise_hour_ranges(self, setup_groups: SetupGroups) -> None:
        problem, resources, limits = self.problem, self.problem.resources, self.problem.hour_limits
        capacity, min_load = resources.capacity, setup_groups.min_firm_load
        required_load = resources.min_utilization[:, None] * capacity
        max_load = setup_groups.compute_max_load(self.supply.max_order) if required_load.any() else capacity
        self.underuse = self._record_shortfall_range(Goal.POLICY, required_load - max_load, required_load, capacity)
        max_hours = capacity + resources.max_overtime
        forced_overload = np.maximum(problem.firm_load - max_hours, 0.0)
        self.overload = self._record_shortfall_range(Goal.POLICY, min_load - max_hours, forced_overload, capacity)
        min_hours, min_overtime = limits.sum_hours(min_load), limits.sum_hours(np.maximum(min_load - capacity, 0.0))
        self.hour_limit_excess, self.overtime_limit_excess = (
            self._record_shortfall_range(Goal.POLICY, min_total - limit, np.maximum(firm_total - limit, 0.0), min_hours)
            for min_total, limit, firm_total in (
                (min_hours, limits.max_hours, limits.sum_hours(problem.firm_load)),
                (min_overtime, limits.max_overtime, limits.sum_hours(np.maximum(problem.firm_load - capacity, 0.0))),
            )
        )
