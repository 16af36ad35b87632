"""Set-ups that depend on a resource's other orders, through carry-over or changeovers.

On such a resource, each step belongs to a set-up group. With carry-over only, every step is its own group. The
relaxation allows at most one changeover to each group per period, whereas a real sequence may return to a group of
several steps. Omitting such a return must not increase the cost, so a changeover is charged as the cheapest path
through such groups.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.problem import Problem
from lotwise_smoothing.lagrangian.grids import reduce_max_by_group, reduce_min_by_group

HOURS_INDEX, COST_INDEX = range(2)
"""The indices of a set-up's hours and cost on the last axis of an array."""

_CLUSTER_MARGIN = 0.1
"""Entering a cluster must cost more than its internal links by this fraction of the mean extra changeover."""


@dataclass(frozen=True, eq=False)
class ExtraChangeovers:
    """The changeovers of one resource, as the excess over the cheapest changeover to the same group."""

    group_indices: IntArray
    # [from group, to group, hours or cost]. The last row is from "no set-up". Impossible changeovers are infinite.
    excess: FloatArray

    @cached_property
    def cluster_masks(self) -> list[BoolArray]:
        """A mask over `group_indices` for each cluster, found by single linkage.

        A cluster is a set of groups whose internal changeovers are much cheaper than any changeover into the set.
        """
        group_count, finite_excess = len(self.group_indices), np.where(np.isfinite(self.excess), self.excess, 0.0)
        distance = (self.excess / np.maximum(finite_excess.mean(axis=(0, 1)), 1e-12)).sum(axis=2)
        round_trip_distance = distance[:group_count] + distance[:group_count].T
        cluster_labels, cluster_masks = np.arange(group_count), []
        for pair_index in np.argsort(round_trip_distance, axis=None, kind="stable").tolist():
            first_group, second_group = divmod(pair_index, group_count)
            if cluster_labels[first_group] != cluster_labels[second_group]:
                cluster_labels[cluster_labels == cluster_labels[second_group]] = cluster_labels[first_group]
                is_member = cluster_labels == cluster_labels[first_group]
                entry_distance = distance[np.append(~is_member, is_member.all())][:, is_member].min()
                if round_trip_distance[first_group, second_group] / 2 + _CLUSTER_MARGIN < entry_distance < np.inf:
                    cluster_masks.append(is_member)
        return cluster_masks


class SetupGroups:
    """The set-up groups of `problem`, with the minimum hours and cost of their changeovers."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        steps, resources = problem.steps, problem.resources
        self.is_grouped: BoolArray = (resources.carry_over | resources.is_sequenced)[steps.resource]
        group_labels = np.where(resources.is_sequenced[steps.resource], steps.group, np.arange(len(steps)))
        keys = (steps.resource * (group_labels.max(initial=0) + 1) + group_labels)[self.is_grouped]
        _, first_members, group_indices = np.unique(keys, return_index=True, return_inverse=True)
        self.step_group = np.full(len(steps), NO_INDEX)
        self.step_group[self.is_grouped] = group_indices

        # By group
        self.first_step: IntArray = np.flatnonzero(self.is_grouped)[first_members]
        self.resource: IntArray = steps.resource[self.first_step]
        self.step_counts: IntArray = np.bincount(group_indices, minlength=len(first_members))
        self.is_initial: BoolArray = np.isin(np.arange(len(first_members)), self._find_initial_groups())
        self._step_setups = np.stack([steps.setup_hours, steps.setup_cost], axis=1)
        # The minimum hours and cost of a changeover into the group, minus `item_setup`.
        self.entry_setup = reduce_min_by_group(group_indices, self._step_setups[self.is_grouped], len(first_members))
        self.item_setup = np.zeros(self.entry_setup.shape)  # The minimum hours and cost of each item that runs.
        # The longest set-up of any step in the group.
        self.max_setup_hours = reduce_max_by_group(
            group_indices, steps.setup_hours[self.is_grouped], len(first_members)
        )
        self.changeovers: list[ExtraChangeovers] = []
        for resource_index in np.unique(self.resource[resources.is_sequenced[self.resource]]).tolist():
            self._update_changeover_minima(resource_index)

    def __len__(self) -> int:
        return len(self.resource)

    @property
    def initial_setups(self) -> FloatArray:
        """A `[group, period]` grid that is 1 in the first period for the groups that are set up initially."""
        return np.outer(self.is_initial, np.arange(self.problem.horizon) == 0) * 1.0

    def _find_initial_groups(self) -> IntArray:
        initial_steps = self.problem.initial_step
        group_indices: IntArray = self.step_group[initial_steps[initial_steps != NO_INDEX]]
        return group_indices

    def _update_changeover_minima(self, resource_index: int) -> None:
        """Update `entry_setup`, `item_setup` and `max_setup_hours` for the groups on a sequenced resource.

        If any changeover exceeds the minimum for its target group, append the excess over those minima to
        `self.changeovers`.
        """
        problem, steps, changeover_table = self.problem, self.problem.steps, self.problem.changeovers
        group_indices = np.flatnonzero(self.resource == resource_index)
        group_count, group_labels, default_setups = (
            len(group_indices),
            steps.group[self.first_step[group_indices]],
            self.entry_setup[group_indices],
        )
        entry_indices = (
            changeover_table.offsets[resource_index]
            + group_labels[:, None] * changeover_table.group_counts[resource_index]
            + group_labels
        )
        table_values = np.stack([changeover_table.hours[entry_indices], changeover_table.cost[entry_indices]], axis=2)
        self.max_setup_hours[group_indices] = np.fmax(
            self.max_setup_hours[group_indices], np.fmax.reduce(table_values[..., HOURS_INDEX], axis=0)
        )
        changeover_matrix = np.where(np.isnan(table_values[..., :1]), default_setups, table_values)
        step_indices = np.flatnonzero(steps.resource == resource_index)
        item_by_step, group_by_step = (
            problem.points.item[problem.routes.point[steps.route[step_indices]]],
            self.step_group[step_indices] - group_indices[0],
        )
        # Routes of the same item need no changeover.
        for repeated_item in np.flatnonzero(np.bincount(item_by_step) > 1).tolist():
            changeover_matrix[
                np.ix_(group_by_step[item_by_step == repeated_item], group_by_step[item_by_step == repeated_item])
            ] = 0.0

        has_no_initial_setup = not self.is_initial[group_indices].any()
        changeover_matrix = np.concatenate(
            [changeover_matrix, default_setups[None] if has_no_initial_setup else np.full((1, group_count, 2), np.inf)]
        )
        has_multiple_steps = self.step_counts[group_indices] > 1
        item_setups = np.where(has_multiple_steps[:, None], changeover_matrix.min(axis=0), 0.0)
        changeover_matrix -= item_setups
        for intermediate_group in np.flatnonzero(has_multiple_steps).tolist():
            changeover_matrix = np.minimum(
                changeover_matrix,
                changeover_matrix[:, intermediate_group, None] + changeover_matrix[intermediate_group],
            )
        changeover_matrix[np.arange(group_count), np.arange(group_count)] = np.inf
        entry_setups = np.nan_to_num(changeover_matrix.min(axis=0), posinf=0.0)
        self.entry_setup[group_indices], self.item_setup[group_indices] = entry_setups, item_setups
        excess = changeover_matrix - entry_setups
        if excess[np.isfinite(excess)].any():
            self.changeovers.append(ExtraChangeovers(group_indices, excess))

    @cached_property
    def min_firm_load(self) -> FloatArray:
        """The hours of the firm orders and their unavoidable set-ups, `[resource, period]`."""
        problem, steps, resources = self.problem, self.problem.steps, self.problem.resources
        if not problem.routes.firm_quantity.any():
            return np.zeros(resources.capacity.shape)
        runs = problem.count_runs(problem.routes.firm_quantity)[steps.route]
        ungrouped_setups = np.maximum(runs - self.is_grouped[:, None], 0.0)
        load = problem.compute_load(problem.routes.firm_quantity, steps.setup_hours[:, None] * ungrouped_setups)
        item_counts = sum_rows_by_group(self.step_group[self.is_grouped], np.sign(runs[self.is_grouped]), len(self))
        first_item_hours = np.sign(item_counts) * (self.entry_setup + self.item_setup)[:, HOURS_INDEX, None]
        other_item_hours = np.maximum(item_counts - 1, 0.0) * self.item_setup[:, HOURS_INDEX, None]
        can_carry_in = resources.carry_over[self.resource, None] & (
            self.is_initial[:, None] | (np.arange(problem.horizon) > 0)
        )
        saved_hours = reduce_max_by_group(self.resource, first_item_hours * can_carry_in, len(resources))
        return (
            load + sum_rows_by_group(self.resource, first_item_hours + other_item_hours, len(resources)) - saved_hours
        )

    def compute_max_load(self, max_order: FloatArray) -> FloatArray:
        """Return an upper bound on the load, `[resource, period]`, given the largest non-firm orders `max_order`."""
        problem, steps = self.problem, self.problem.steps
        finite_order = np.minimum(max_order, 1e18)
        setup_hours = steps.setup_hours[:, None] * problem.count_runs(finite_order)[steps.route]
        changeover_hours = np.bincount(self.resource, self.max_setup_hours * self.step_counts, len(problem.resources))
        return problem.firm_load + problem.compute_load(finite_order, setup_hours) + changeover_hours[:, None]
