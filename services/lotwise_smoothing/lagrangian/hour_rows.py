"""The capacity rows of each resource, and the rows for `hour_limits`.

A capacity row states that load = capacity + the sum of the row's segments. The segments are positive for overtime and
negative for idle hours.
"""

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, sum_rows_by_group
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.lagrangian.grids import reduce_max_by_group
from lotwise_smoothing.lagrangian.matrix import SLACK_SEGMENT, MatrixBuilder, RowScale, Segment
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.setup_groups import HOURS_INDEX
from lotwise_smoothing.lagrangian.shortfall_ranges import ShortfallRanges


class HourRows:
    """Adds the hour rows. `capacity_rows` is `[resource, period]`; `fixed_cost` is the firm orders' set-up cost."""

    def __init__(
        self, builder: MatrixBuilder, data: RelaxationData, ranges: ShortfallRanges, budget_rows: IntArray
    ) -> None:
        self._data = data
        problem, order_scales, groups = data.problem, data.order_scales, data.setup_groups
        steps, resources, limits = problem.steps, problem.resources, problem.hour_limits
        capacity, idle_cost, overtime_cost = (
            resources.capacity,
            resources.idle_cost[:, None],
            resources.overtime_cost[:, None],
        )
        hours_per_lot = steps.hours_per_unit * order_scales.typical_lot[steps.route] + order_scales.setup_hours
        scale = order_scales.compute_row_scales(steps.resource, steps.route, hours_per_lot, len(resources))

        limit_scale = RowScale(*(np.asarray(array)[limits.resource] for array in scale))
        (hour_limit_rows, (_, excess_hour_columns)), (overtime_limit_rows, (_, excess_overtime_columns)) = (
            builder.add_rows(
                np.isfinite(limit)[:, None],
                limit[:, None],
                limit_scale,
                [SLACK_SEGMENT, Segment(*(bound[:, None] for bound in excess_range))],
            )
            for limit, excess_range in (
                (limits.max_hours - limits.sum_hours(capacity), ranges.hour_limit_excess),
                (limits.max_overtime, ranges.overtime_limit_excess),
            )
        )

        # A set-up group counts the first run of a firm order. Under the carry-over rule it counts the second
        # too, which may be the one that leaves the resource set up.
        grouped_runs = groups.is_grouped * np.where(resources.is_sequenced[steps.resource], 1, 2)
        firm_setups = np.maximum(
            problem.count_runs(problem.routes.firm_quantity)[steps.route] - grouped_runs[:, None], 0.0
        )
        self.fixed_cost = float((steps.setup_cost[:, None] * firm_setups).sum())
        firm_load = problem.compute_load(problem.routes.firm_quantity, steps.setup_hours[:, None] * firm_setups)
        firm_load -= sum_rows_by_group(
            groups.resource, groups.item_setup[:, HOURS_INDEX, None] * groups.initial_setups, len(resources)
        )
        self.capacity_rows, (idle_columns, underuse_columns, overtime_columns, overload_columns, _) = builder.add_rows(
            np.ones(capacity.shape, np.bool_),
            capacity - firm_load,
            scale,
            [
                Segment((resources.min_utilization[:, None] - 1) * capacity, 0.0, -idle_cost),
                Segment(-ranges.underuse.upper, -ranges.underuse.lower, -idle_cost),
                Segment(0.0, resources.max_overtime, overtime_cost),
                Segment(*ranges.overload, overtime_cost),
                Segment(-self._compute_uncounted_hours(), 0.0),
            ],
        )
        periods = np.arange(problem.horizon)
        is_in_range = (periods >= limits.first_period[:, None]) & (periods < limits.end_period[:, None])
        for columns in (idle_columns, underuse_columns, overtime_columns, overload_columns):
            builder.add_entries(hour_limit_rows, columns[limits.resource], is_in_range)
        for columns in (overtime_columns, overload_columns):
            builder.add_entries(overtime_limit_rows, columns[limits.resource], is_in_range)
        if ranges.pinned_count <= Goal.POLICY:
            builder.add_entries(budget_rows[Goal.POLICY], underuse_columns, -1.0)
            for columns in (overload_columns, excess_hour_columns, excess_overtime_columns):
                builder.add_entries(budget_rows[Goal.POLICY], columns, 1.0)

    def _compute_uncounted_hours(self) -> FloatArray:
        """Return an upper bound on the set-up hours that the relaxation omits, by resource and period.

        For every resource, the bound includes the item set-up that is credited at the start of a period. For a resource
        that penalises idle hours, the bound also includes the extra runs that `max_lot` requires, and the changeovers
        that are longer than the relaxation assumes.
        """
        data, problem, groups = self._data, self._data.problem, self._data.setup_groups
        steps, routes, resources = problem.steps, problem.routes, problem.resources
        credited_hours = reduce_max_by_group(groups.resource, groups.item_setup[:, HOURS_INDEX], len(resources))[
            :, None
        ]
        has_idle_penalty = (resources.idle_cost > 0) | (resources.min_utilization > 0)
        if not has_idle_penalty.any():
            return credited_hours
        max_order = np.minimum(data.supply.max_order, (data.max_useful_delivery / routes.yields)[:, None])
        extra_runs = np.maximum(problem.count_runs(max_order + routes.firm_quantity) - 1, 0.0)
        extra_runs[data.has_fractional_runs] = 1.0
        hours = sum_rows_by_group(steps.resource, steps.setup_hours[:, None] * extra_runs[steps.route], len(resources))
        is_inexact = ~data.has_exact_changeovers[groups.resource]
        hours += np.bincount(groups.resource, groups.max_setup_hours * groups.step_counts * is_inexact, len(resources))[
            :, None
        ]
        return np.minimum(hours, problem.load_limit) * has_idle_penalty[:, None] + credited_hours
