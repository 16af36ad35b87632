"""The columns for hours on the resources, with the rules on capacity, hour_limits and max_items."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, Term
from lotwise_smoothing.mip.grids import repeat_mask_over_periods
from lotwise_smoothing.mip.orders import OrderColumns


class HourColumns:
    """The column and row grids for hours, `[resource, period]`.

    Attributes:
        capacity_rows: The rows to which each set-up model adds its hours.
        hour_limit_rows: One row per limit, in the last period of the limit's range. The first axis lists the
            `max_hours` limits and then the `max_overtime` limits.
        limit_period_mask: A `[limit, period]` mask of the periods in each limit's range.
    """

    def __init__(self, builder: ProgramBuilder, problem: Problem, orders: OrderColumns, is_elastic: bool) -> None:
        self._builder, self._problem, self._orders, self._is_elastic = builder, problem, orders, is_elastic
        self.overtime_columns, self.idle_columns, self.capacity_rows = self._add_capacity_rows()
        self.overload_columns, self.underuse_columns = self._add_overload_columns(), self._add_underuse_columns()

        limits, periods = problem.hour_limits, np.arange(problem.horizon)
        self.limit_axis = GridKind.HOURS.make_axis(np.tile(limits.resource, 2))
        self.limit_period_mask = np.tile(
            (periods >= limits.first_period[:, None]) & (periods < limits.end_period[:, None]), (2, 1)
        )
        self.hour_limit_rows, self.limit_excess_columns = self._add_hour_limits()
        # The load weights follow from load = capacity + overtime − idle.
        self.add_hour_limit_terms(self.overtime_columns, load_weight=1, overtime_weight=1)
        self.add_hour_limit_terms(self.idle_columns, load_weight=-1, overtime_weight=0)
        self._add_max_item_rows()

    def add_hour_limit_terms(self, hour_columns: IntArray, *, load_weight: float, overtime_weight: float) -> None:
        """Add `hour_columns`, `[resource, period]`, to the hour limit rows.

        Their coefficient is `load_weight` in the `max_hours` rows and `overtime_weight` in the `max_overtime` rows.
        """
        rows = np.where(self.limit_period_mask, self.hour_limit_rows.max(axis=1, keepdims=True), NO_INDEX)
        weights = np.repeat([load_weight, overtime_weight], len(self._problem.hour_limits))[:, None]
        self._builder.add_terms(rows, (weights, hour_columns[self.limit_axis.entity_indices]))

    def compute_limit_excess(self, evaluation: Evaluation) -> FloatArray:
        """Return the hours by which the plan exceeds each limit, `[limit, 1]`, in the order of `hour_limit_rows`."""
        limits = self._problem.hour_limits
        total_hours = np.append(limits.sum_hours(evaluation.load), limits.sum_hours(evaluation.overtime))
        return np.maximum(total_hours - np.append(limits.max_hours, limits.max_overtime), 0.0)[:, None]

    def _add_capacity_rows(self) -> tuple[IntArray, IntArray, IntArray]:
        """Add and return the overtime columns, the idle columns and the capacity rows."""
        builder, problem, orders = self._builder, self._problem, self._orders
        steps, resources = problem.steps, problem.resources
        capacity, all_cells = resources.capacity, np.ones(resources.capacity.shape, np.bool_)
        overtime_columns = builder.add_columns(
            "overtime",
            GridKind.HOURS,
            all_cells,
            lambda evaluation: evaluation.overtime,
            cost=resources.overtime_cost[:, None],
            upper=problem.load_limit - capacity if self._is_elastic else resources.max_overtime,
        )
        max_idle = (1 - resources.min_utilization[:, None]) * capacity
        idle_columns = builder.add_columns(
            "idle",
            GridKind.HOURS,
            all_cells,
            lambda evaluation: evaluation.idle,
            cost=resources.idle_cost[:, None],
            upper=np.where(self._is_elastic | (resources.min_utilization[:, None] == 0), np.inf, max_idle),
        )
        rows = builder.add_equations(
            "capacity", GridKind.HOURS, all_cells, (-1, overtime_columns), (1, idle_columns), rhs=capacity
        )
        builder.add_terms(rows[steps.resource], (steps.hours_per_unit[:, None], orders.quantity_columns[steps.route]))
        extra_run_hours = (steps.setup_hours * resources.is_sequenced[steps.resource])[:, None]
        builder.add_terms(
            rows[steps.resource],
            (extra_run_hours, orders.run_columns[steps.route]),
            (-extra_run_hours, orders.indicator_columns[steps.route]),
        )
        return overtime_columns, idle_columns, rows

    def _add_overload_columns(self) -> IntArray:
        """Add and return columns for the hours by which firm orders exceed capacity plus overtime."""
        builder, resources = self._builder, self._problem.resources
        max_overtime = resources.max_overtime
        mask = self._is_elastic & (self._problem.load_limit > resources.capacity + max_overtime)
        overload_columns = builder.add_columns(
            "overload", GridKind.HOURS, mask, lambda evaluation: np.maximum(evaluation.overtime - max_overtime, 0.0)
        )
        builder.add_rows(
            "max_overtime", GridKind.HOURS, mask, (1, self.overtime_columns), (-1, overload_columns), upper=max_overtime
        )
        return overload_columns

    def _add_underuse_columns(self) -> IntArray:
        """Add and return columns for the hours by which the load is below `min_utilization`."""
        builder, resources = self._builder, self._problem.resources
        min_load = resources.min_utilization[:, None] * resources.capacity
        mask = self._is_elastic & (min_load > 0)
        shortfall_columns = builder.add_columns(
            "underuse", GridKind.HOURS, mask, lambda evaluation: np.maximum(min_load - evaluation.load, 0.0)
        )
        max_idle = resources.capacity - min_load
        builder.add_rows(
            "min_utilization", GridKind.HOURS, mask, (1, self.idle_columns), (-1, shortfall_columns), upper=max_idle
        )
        return shortfall_columns

    def _add_hour_limits(self) -> tuple[IntArray, IntArray]:
        """Add and return the limit rows and their excess columns. Only firm orders can cause an excess."""
        limits = self._problem.hour_limits
        nominal_limit = np.append(limits.max_hours, limits.max_overtime)[:, None]
        effective_limit = np.append(*self._problem.effective_hour_limits)[:, None]
        is_last_period = np.arange(self._problem.horizon) == np.tile(limits.end_period, 2)[:, None] - 1
        mask = np.isfinite(nominal_limit) & self.limit_period_mask & is_last_period
        forced_excess = np.subtract(
            effective_limit, nominal_limit, out=np.zeros(nominal_limit.shape), where=effective_limit > nominal_limit
        )
        can_exceed = self._is_elastic & mask & (forced_excess > 0)
        excess_columns = self._builder.add_columns(
            "hour_limit_excess", self.limit_axis, can_exceed, self.compute_limit_excess, upper=forced_excess
        )
        regular_hours = np.append(limits.sum_hours(self._problem.resources.capacity), np.zeros(len(limits)))[:, None]
        return self._builder.add_rows(
            "hour_limit", self.limit_axis, mask, (-1, excess_columns), upper=nominal_limit - regular_hours
        ), excess_columns

    def _add_max_item_rows(self) -> None:
        """Add rows that limit the number of items on each resource in each period.

        An item with several routes counts once. An `exclusive` resource has a limit of 1.
        """
        builder, problem, steps = self._builder, self._problem, self._problem.steps
        max_items = problem.resources.max_items
        limited_steps = np.flatnonzero(np.isfinite(max_items[steps.resource]))
        route_by_step, resource_by_step = steps.route[limited_steps], steps.resource[limited_steps]
        pair_keys = problem.points.item[problem.routes.point[route_by_step]] * len(max_items) + resource_by_step
        _, first_steps, pair_indices, route_counts = np.unique(
            pair_keys, return_index=True, return_inverse=True, return_counts=True
        )

        def compute_item_order_mask(evaluation: Evaluation) -> BoolArray:
            return sum_rows_by_group(pair_indices, evaluation.runs[route_by_step], len(first_steps)) > 0

        order_indicator_columns, has_multiple_routes = (
            self._orders.indicator_columns[route_by_step],
            repeat_mask_over_periods(route_counts > 1, problem.horizon),
        )
        item_indicator_columns = builder.add_unit_interval_columns(
            "item_indicator",
            GridKind.HOURS.make_axis(resource_by_step[first_steps]),
            has_multiple_routes,
            compute_item_order_mask,
        )
        terms: tuple[Term, Term] = (1, order_indicator_columns), (-1, item_indicator_columns[pair_indices])
        builder.add_rows(
            "item_indicator_link",
            GridKind.HOURS.make_axis(resource_by_step),
            has_multiple_routes[pair_indices] & (order_indicator_columns != NO_INDEX),
            *terms,
            upper=0,
        )
        can_bind = np.bincount(resource_by_step[first_steps], minlength=len(max_items)) > max_items
        rows = builder.add_rows(
            "max_items", GridKind.HOURS, repeat_mask_over_periods(can_bind, problem.horizon), upper=max_items[:, None]
        )
        builder.add_terms(
            rows[resource_by_step[first_steps]],
            (1, np.where(has_multiple_routes, item_indicator_columns, order_indicator_columns[first_steps])),
        )
