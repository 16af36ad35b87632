"""The columns and rows for set-up groups: the set-up state of each resource, and the cost of changing it.

In each period a group has three binary decisions: whether it runs, whether it has a new set-up, and whether it ends the
period set up. A path models them exactly with one state bit. If possible, the group uses the path of its route, so that
lot sizes and carry-over are optimised together. Any other group has its own path, and a row for each of its steps
allows the step to run only if the group runs.
"""

from collections.abc import Callable

import numpy as np

from lotwise_model.arrays import BoolArray, IntArray
from lotwise_smoothing.lagrangian.grids import compute_ranks_within_groups, reduce_min_by_group
from lotwise_smoothing.lagrangian.matrix import NO_COLUMN, SLACK_SEGMENT, MatrixBuilder, RowScale, Segment
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.setup_groups import COST_INDEX, HOURS_INDEX, ExtraChangeovers
from lotwise_smoothing.lagrangian.shortest_path import ENDS_SET_UP, HAS_NEW_SETUP, HAS_RUN, MODE_COUNT, OPENS_SET_UP


def _build_mode_mask(predicate: Callable[[bool, bool, bool, bool], bool]) -> int:
    """Return a bit mask of the modes for which `predicate(opens_set_up, ends_set_up, has_run, has_setup)` is true."""
    flags = (OPENS_SET_UP, ENDS_SET_UP, HAS_RUN, HAS_NEW_SETUP)
    return sum(1 << mode for mode in range(MODE_COUNT) if predicate(*(bool(mode & flag) for flag in flags)))


# Bit masks of modes. A stage allows the intersection of all the masks that apply to it.
ANY_MODE = _build_mode_mask(lambda opens_set_up, ends_set_up, has_run, has_setup: True)
NO_SETUP_GROUP = _build_mode_mask(lambda opens_set_up, ends_set_up, has_run, has_setup: not has_setup)
MUST_RUN = _build_mode_mask(lambda opens_set_up, ends_set_up, has_run, has_setup: has_run)
_NEEDS_SETUP = _build_mode_mask(
    lambda opens_set_up, ends_set_up, has_run, has_setup: opens_set_up or has_setup or not (has_run or ends_set_up)
)
_SETUP_NEEDS_RUN = _build_mode_mask(lambda opens_set_up, ends_set_up, has_run, has_setup: has_run or not has_setup)
_SETUP_NEEDS_RUN_OR_CARRY = _build_mode_mask(
    lambda opens_set_up, ends_set_up, has_run, has_setup: has_run or ends_set_up or not has_setup
)
_ONLY_RUN_OF_PERIOD = _build_mode_mask(
    lambda opens_set_up, ends_set_up, has_run, has_setup: (
        (ends_set_up or not has_run) and not (opens_set_up and has_setup)
    )
)

_BINARY_SEGMENT = Segment(0.0, 1.0)


class SetupRows:
    """Adds the set-up columns, which are `[group, period]` grids, and their rows."""

    def __init__(
        self, builder: MatrixBuilder, data: RelaxationData, route_run_columns: IntArray, hour_rows: IntArray
    ) -> None:
        self._builder, self._data, self._hour_rows = builder, data, hour_rows
        problem, groups = data.problem, data.setup_groups
        steps, shape = problem.steps, (len(groups), problem.horizon)
        self.group_route: IntArray = steps.route[groups.first_step]
        self.has_carry_over: BoolArray = problem.resources.carry_over[groups.resource]
        self.is_in_route_path = self._select_route_path_groups()
        is_single_run = self._find_single_run_resources()
        self.allowed_modes = self._compute_allowed_modes(is_single_run)

        self.new_setup_columns = builder.add_columns(
            np.ones(shape, np.bool_), Segment(0.0, 1.0, groups.entry_setup[:, COST_INDEX, None])
        )
        builder.add_entries(
            hour_rows[groups.resource], self.new_setup_columns, groups.entry_setup[:, HOURS_INDEX, None]
        )
        self.closing_setup_columns = builder.add_columns(
            np.broadcast_to(self.has_carry_over[:, None], shape), _BINARY_SEGMENT
        )
        self._opening_setup_columns = np.hstack(
            [np.full((len(groups), 1), NO_COLUMN), self.closing_setup_columns[:, :-1]]
        )
        self.run_columns = self._add_run_columns(route_run_columns)
        self._add_item_changeovers(route_run_columns)
        self.fixed_cost = -float(groups.item_setup[groups.is_initial, COST_INDEX].sum())

        self._resource_scale = data.order_scales.compute_row_scales(
            groups.resource, self.group_route, np.ones(len(groups)), len(problem.resources)
        )
        self._group_scale = data.order_scales.compute_route_row_scales(self.group_route, 1.0)
        has_competing_groups = problem.resources.carry_over & (
            np.bincount(groups.resource, minlength=len(is_single_run)) > 1
        )
        self._limit_carried_setups(has_competing_groups)
        self.retained_setup_columns = self._add_retained_setup_columns(has_competing_groups & ~is_single_run)
        self.first_changeover_column, self.end_changeover_column = np.zeros((2, *shape), np.int64)
        for table in data.modelled_changeovers:
            self._add_group_changeovers(table)

    def _select_route_path_groups(self) -> BoolArray:
        """Return a mask of the groups that are modelled in the path of their route.

        Each route contributes its most expensive one-step group. A path holds at most `max_setup_states` groups with
        carry-over.
        """
        data, groups = self._data, self._data.setup_groups
        resources, typical_setups = data.problem.resources, data.order_scales.group_setups
        hour_cost = np.maximum(resources.overtime_cost, 1e-9)[groups.resource]
        candidate_groups = np.argsort(
            -(typical_setups[:, COST_INDEX] + hour_cost * typical_setups[:, HOURS_INDEX]), kind="stable"
        )
        candidate_groups = candidate_groups[groups.step_counts[candidate_groups] == 1]
        candidate_groups = candidate_groups[compute_ranks_within_groups(self.group_route[candidate_groups]) == 0]
        carried_groups = candidate_groups[self.has_carry_over[candidate_groups]]
        exceeds_bit_limit = (
            compute_ranks_within_groups(data.path_of_route[self.group_route[carried_groups]])
            >= data.parameters.max_setup_states
        )
        return np.isin(np.arange(len(groups)), np.setdiff1d(candidate_groups, carried_groups[exceeds_bit_limit]))

    def _find_single_run_resources(self) -> BoolArray:
        """Return a mask of the sequenced carry-over resources that can run at most one step per period."""
        problem, groups = self._data.problem, self._data.setup_groups
        steps, routes, resources = problem.steps, problem.routes, problem.resources
        resource_count = len(resources)

        def find_resources_with_steps(step_mask: BoolArray) -> BoolArray:
            return np.bincount(steps.resource, step_mask, resource_count) > 0

        min_run_hours = reduce_min_by_group(
            steps.resource, steps.hours_per_unit * routes.min_order[steps.route], resource_count
        )
        is_limited_by_hours = 2 * min_run_hours > 1.001 * problem.load_limit.max(axis=1)
        is_limited_by_hours &= ~find_resources_with_steps(routes.firm_quantity.sum(axis=1)[steps.route] > 0)
        pair_key = problem.points.item[routes.point[steps.route]] * resource_count + steps.resource
        is_limited_by_items = (resources.max_items == 1) & ~find_resources_with_steps(
            compute_ranks_within_groups(pair_key) > 0
        )
        has_families = np.bincount(groups.resource, groups.step_counts > 1, resource_count) > 0
        allows_empty_run = find_resources_with_steps(routes.min_order[steps.route] == 0)
        is_single_run: BoolArray = (
            resources.is_sequenced
            & resources.carry_over
            & (is_limited_by_hours | is_limited_by_items)
            & ~has_families
            & ~allows_empty_run
        )
        return is_single_run

    def _compute_allowed_modes(self, is_single_run: BoolArray) -> IntArray:
        """Return the bit mask of the allowed modes of each group. `is_single_run` is indexed by resource."""
        problem, groups = self._data.problem, self._data.setup_groups
        is_sequenced = problem.resources.is_sequenced[groups.resource]
        has_lot_rules = (problem.routes.min_order[self.group_route] > 0) & (groups.step_counts == 1)
        empty_run_modes = np.where(
            is_sequenced, np.where(has_lot_rules, _SETUP_NEEDS_RUN, ANY_MODE), _SETUP_NEEDS_RUN_OR_CARRY
        )
        modes: IntArray = (
            _NEEDS_SETUP & empty_run_modes & np.where(is_single_run[groups.resource], _ONLY_RUN_OF_PERIOD, ANY_MODE)
        )
        return modes

    def _add_run_columns(self, route_run_columns: IntArray) -> IntArray:
        """Return the run columns of each group, `[group, period]`.

        A group in its route's path reuses `route_run_columns`. Any other group gets new columns, and rows that allow
        its steps to run only if the group runs.
        """
        builder, groups, steps = self._builder, self._data.setup_groups, self._data.problem.steps
        group_run_columns = builder.add_columns(
            np.broadcast_to(~self.is_in_route_path[:, None], self.new_setup_columns.shape), _BINARY_SEGMENT
        )
        step_indices = np.flatnonzero(groups.is_grouped)
        step_indices = step_indices[~self.is_in_route_path[groups.step_group[step_indices]]]
        group_by_step, step_run_columns = groups.step_group[step_indices], route_run_columns[steps.route[step_indices]]
        cost_per_step = (groups.entry_setup[:, COST_INDEX] / groups.step_counts)[group_by_step, None]
        scale = self._data.order_scales.compute_route_row_scales(steps.route[step_indices], 1.0)
        rows, _ = builder.add_rows(step_run_columns != NO_COLUMN, 0.0, scale, multiplier=cost_per_step)
        builder.add_entries(rows, step_run_columns, 1.0)
        builder.add_entries(rows, group_run_columns[group_by_step], -1.0)
        return np.where(self.is_in_route_path[:, None], route_run_columns[self.group_route], group_run_columns)

    def _add_item_changeovers(self, route_run_columns: IntArray) -> None:
        """Charge the within-group changeover to each item that runs.

        One such changeover is credited to the group that is set up at the start of the period.
        """
        builder, groups, steps = self._builder, self._data.setup_groups, self._data.problem.steps
        group_by_step = groups.step_group[groups.is_grouped]
        for columns, resource_indices, setups in (
            (
                route_run_columns[steps.route[groups.is_grouped]],
                groups.resource[group_by_step],
                groups.item_setup[group_by_step],
            ),
            (self._opening_setup_columns, groups.resource, -groups.item_setup),
        ):
            builder.add_cost(columns, setups[:, COST_INDEX, None])
            builder.add_entries(self._hour_rows[resource_indices], columns, setups[:, HOURS_INDEX, None])

    def _limit_carried_setups(self, resource_mask: BoolArray) -> None:
        """Add rows that allow at most one closing set-up per period on each resource in `resource_mask`."""
        rows, _ = self._builder.add_rows(
            np.broadcast_to(resource_mask[:, None], self._hour_rows.shape), 1.0, self._resource_scale
        )
        self._builder.add_entries(rows[self._data.setup_groups.resource], self.closing_setup_columns, 1.0)

    def _add_retained_setup_columns(self, resource_mask: BoolArray) -> IntArray:
        """Add and return the retained set-up columns of the groups on the resources in `resource_mask`.

        A group keeps its set-up through a period only if no group has a new set-up in it. For each group, the
        resource's sum of retained set-ups plus the group's new set-up is therefore at most 1.
        """
        builder, resource_by_group = self._builder, self._data.setup_groups.resource
        group_mask = np.broadcast_to(resource_mask[resource_by_group, None], self.new_setup_columns.shape)
        retained_setup_columns = builder.add_columns(group_mask, _BINARY_SEGMENT)
        conflict_rows, _ = builder.add_rows(group_mask, 1.0, self._group_scale)
        sum_rows, (retained_sum_columns,) = builder.add_rows(
            np.broadcast_to(resource_mask[:, None], self._hour_rows.shape), 0.0, self._resource_scale, [_BINARY_SEGMENT]
        )
        builder.add_entries(sum_rows[resource_by_group], retained_setup_columns, 1.0)
        builder.add_entries(conflict_rows, retained_sum_columns[resource_by_group], 1.0)
        builder.add_entries(conflict_rows, self.new_setup_columns, 1.0)
        return retained_setup_columns

    def _add_group_changeovers(self, table: ExtraChangeovers) -> None:
        """Add the changeover columns of `table`, and a flow row for each group and period.

        Each new set-up takes the changeover with the lowest reduced cost. The flow row is:

            changeovers from the group + closing set-up <= opening set-up + new set-up

        A resource starts from "no set-up" at most once or, if it has no carry-over, once per period.
        """
        builder, groups, group_indices = self._builder, self._data.setup_groups, table.group_indices
        resource, horizon = groups.resource[group_indices[0]], self._data.problem.horizon
        scale = RowScale(*(np.asarray(array)[group_indices] for array in self._group_scale))
        outflow_rows, _ = builder.add_rows(
            np.ones((len(group_indices), horizon), np.bool_), groups.initial_setups[group_indices], scale
        )
        for columns, coefficient in (
            (self.closing_setup_columns, 1.0),
            (self._opening_setup_columns, -1.0),
            (self.new_setup_columns, -1.0),
        ):
            builder.add_entries(outflow_rows, columns[group_indices], coefficient)
        start_periods = np.arange(horizon) * (not self.has_carry_over[group_indices[0]])
        scale = RowScale(*(np.asarray(array)[resource] for array in self._resource_scale))
        no_setup_rows, _ = builder.add_rows(np.arange(horizon) == start_periods, 1.0, scale)

        # [next group, period, previous group]
        excess = table.excess.transpose(1, 0, 2)[:, None]
        is_possible = np.broadcast_to(
            np.isfinite(excess[..., COST_INDEX]), (len(group_indices), horizon, len(group_indices) + 1)
        )
        columns = builder.add_columns(is_possible, Segment(0.0, 1.0, excess[..., COST_INDEX]))
        builder.add_entries(self._hour_rows[resource, :, None], columns, excess[..., HOURS_INDEX])
        builder.add_entries(np.vstack([outflow_rows, no_setup_rows[start_periods]]).T, columns, 1.0)
        self._add_cluster_rows(table, columns)
        self.end_changeover_column[group_indices] = columns.max(axis=2) + 1
        self.first_changeover_column[group_indices] = self.end_changeover_column[group_indices] - is_possible.sum(
            axis=2
        )

    def _add_cluster_rows(self, table: ExtraChangeovers, changeover_columns: IntArray) -> None:
        """Add rows that allow a group to run only if the group's cluster is reached.

        A cluster is reached if the period opens set up for one of its groups, or if a changeover enters the cluster.
        Without these rows, a cluster's cheap changeovers would form a subtour. The first segment of a cluster's row is
        -1 if the cluster is reached.
        """
        builder, groups, horizon = self._builder, self._data.setup_groups, self._data.problem.horizon
        for is_member in table.cluster_masks:
            member_groups = table.group_indices[is_member]
            scale = RowScale(*(np.asarray(array)[member_groups] for array in self._group_scale))
            run_rows, _ = builder.add_rows(np.ones((len(member_groups), horizon), np.bool_), 0.0, scale)
            entry_rows, (reached_columns, _) = builder.add_rows(
                np.ones((1, horizon), np.bool_),
                groups.initial_setups[member_groups].sum(axis=0),
                RowScale(float(np.sum(scale.unit)), float(np.mean(scale.violation_scale))),
                [Segment(-1.0, 0.0), SLACK_SEGMENT],
            )
            builder.add_entries(run_rows, self.run_columns[member_groups], 1.0)
            builder.add_entries(run_rows, reached_columns, 1.0)
            builder.add_entries(entry_rows, self._opening_setup_columns[member_groups], -1.0)
            builder.add_entries(
                entry_rows[..., None], changeover_columns[is_member][..., np.append(~is_member, True)], -1.0
            )
