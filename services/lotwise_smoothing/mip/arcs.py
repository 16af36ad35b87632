"""The changeover arcs of a programme: all feasible ones, or only those near a given plan."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, compute_tolerance
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.grids import count_by_group, reduce_any_by_group

_MAX_REORDERED_RUNS = 6
"""A sequence of at most this many runs may be reordered completely if an order in its period is free."""


class SequenceFreedom(NamedTuple):
    """How the sequences may change. All grids are `[step, period]`."""

    is_movable: BoolArray  # The step may take any position in its sequence.
    fixed_position: IntArray  # The 1-based position among the running steps that are not movable; 0 for other steps.
    must_run: BoolArray  # The step runs in every solution.

    @classmethod
    def from_mask(cls, can_run: BoolArray) -> Self:
        """Return a `SequenceFreedom` in which every step in the `[step, period]` mask `can_run` is movable."""
        return cls(can_run, np.zeros(can_run.shape, np.int64), np.zeros(can_run.shape, np.bool_))

    @classmethod
    def from_positions(cls, problem: Problem, can_run: BoolArray, positions: IntArray, free_mask: BoolArray) -> Self:
        """Return a freedom in which only the free orders may join or leave a plan's sequences.

        A sequence without a free order is fixed. A sequence with a free order and at most `_MAX_REORDERED_RUNS` runs
        may be reordered completely.

        Args:
            problem: The problem of the plan.
            can_run: A `[step, period]` mask of the steps that have sequence columns.
            positions: The plan's sequence positions, `[step, period]`; 0 if the step does not run.
            free_mask: A `[route, period]` mask of the orders that may change.
        """
        resource_by_step, resource_count = problem.steps.resource, len(problem.resources)
        is_running, is_free = (positions > 0) & can_run, free_mask[problem.steps.route] & can_run
        is_short_sequence = count_by_group(resource_by_step, is_running, resource_count) <= _MAX_REORDERED_RUNS
        is_movable = is_free | (
            is_running
            & (is_short_sequence & reduce_any_by_group(resource_by_step, is_free, resource_count))[resource_by_step]
        )
        return cls(is_movable, assign_positions(problem, is_running & ~is_movable, positions), is_running & ~is_free)


@dataclass(frozen=True, eq=False)
class Arcs:
    """Arcs from a resource's set-up state to the step that it changes over to. The masks are `[arc, period]`."""

    source_state: IntArray  # A step index or, for "no set-up", the step count plus the resource index.
    target_step: IntArray
    hours: FloatArray
    cost: FloatArray
    can_start: BoolArray  # The period may open in `source_state`, with `target_step` as its first run.
    can_follow: BoolArray  # `target_step` may run directly after the source step in the period.
    is_pinned: BoolArray  # Both steps may run in the period, but the source step must run first.
    can_open: BoolArray  # [set-up state, period], with the states indexed as in `source_state`.

    @classmethod
    def from_problem(cls, problem: Problem, resource_mask: BoolArray, freedom: SequenceFreedom) -> Self:
        """Build the arcs on the resources in `resource_mask` that fit the capacity and that `freedom` allows."""
        steps, (is_movable, fixed_position, _) = problem.steps, freedom
        can_run, can_open = is_movable | (fixed_position > 0), _find_opening_states(problem, resource_mask, freedom)
        source_state, target_step = _list_candidate_arcs(problem, can_run, can_open)
        is_source_step, source_step = source_state < len(steps), np.minimum(source_state, len(steps) - 1)
        hours, cost = problem.get_changeover(np.where(is_source_step, source_state, NO_INDEX), target_step)

        routes, resource_by_arc = problem.routes, steps.resource[target_step]
        min_order = np.where(routes.is_firm, routes.firm_quantity, routes.min_order[:, None])[steps.route]
        min_hours = min_order * steps.hours_per_unit[:, None]
        slack_hours = (
            (problem.load_limit + 2 * compute_tolerance(problem.load_limit))[resource_by_arc]
            - hours[:, None]
            - min_hours[target_step]
        )
        can_start = can_open[source_state] & (is_movable | (fixed_position == 1))[target_step] & (slack_hours >= 0)

        item_by_step = problem.points.item[routes.point[steps.route]]
        is_exclusive = (
            (problem.resources.max_items[resource_by_arc] == 1)
            & (item_by_step[source_step] != item_by_step[target_step])
        )[:, None]
        can_both_run = (
            (is_source_step & (source_state != target_step))[:, None] & can_run[source_step] & can_run[target_step]
        )
        can_move = is_movable[source_step] | is_movable[target_step]
        can_follow = (
            can_both_run
            & (can_move | (fixed_position[target_step] == fixed_position[source_step] + 1))
            & (slack_hours >= min_hours[source_step])
        )
        can_follow &= ~(is_exclusive & (min_order > 0)[source_step] & (min_order > 0)[target_step])
        is_pinned = np.zeros(can_follow.shape, np.bool_)
        if steps.pinned_position.any():
            can_both_run &= (steps.pinned_position[source_step] > 0) & (steps.pinned_position[target_step] > 0)
            is_pinned = can_both_run & (steps.pinned_position[source_step] < steps.pinned_position[target_step])
            is_pinned &= reduce_any_by_group(steps.resource, is_movable, len(problem.resources))[resource_by_arc]
            can_follow &= ~(can_both_run & (steps.pinned_position[source_step] > steps.pinned_position[target_step]))
        is_used = (can_start | can_follow | is_pinned).any(axis=1)
        return cls(
            source_state[is_used],
            target_step[is_used],
            hours[is_used],
            cost[is_used],
            can_start[is_used],
            can_follow[is_used],
            is_pinned[is_used],
            can_open,
        )

    def find_reverse_arcs(self) -> IntArray:
        """Return the index of each arc's reverse arc, or NO_INDEX if it has none."""
        state_count = len(self.can_open)
        arc_keys, reverse_keys = (
            self.source_state * state_count + self.target_step,
            self.target_step * state_count + self.source_state,
        )
        sort_order = np.argsort(arc_keys)
        candidate_arcs = sort_order[
            np.minimum(np.searchsorted(arc_keys, reverse_keys, sorter=sort_order), len(arc_keys) - 1)
        ]
        return np.where(arc_keys[candidate_arcs] == reverse_keys, candidate_arcs, NO_INDEX)


def assign_positions(problem: Problem, is_in_sequence: BoolArray, sort_key: FloatArray | IntArray) -> IntArray:
    """Return the 1-based position of each step within its resource and period, `[step, period]`.

    Steps in the mask `is_in_sequence` are numbered in ascending order of `sort_key`. Other steps get 0.
    """
    step_indices, period_indices = np.nonzero(is_in_sequence)
    sequence_key = problem.steps.resource[step_indices] * problem.horizon + period_indices
    sort_order = np.lexsort((sort_key[step_indices, period_indices], sequence_key))
    positions = np.zeros(is_in_sequence.shape, np.int64)
    sequence_starts = np.searchsorted(sequence_key[sort_order], sequence_key[sort_order])
    positions[step_indices[sort_order], period_indices[sort_order]] = np.arange(len(sort_order)) - sequence_starts + 1
    return positions


def _find_opening_states(problem: Problem, resource_mask: BoolArray, freedom: SequenceFreedom) -> BoolArray:
    """Return a `[state, period]` mask of the set-up states that each period can open with.

    A period opens with the set-up of the previous period's last run. If the previous period had no runs, its opening
    state is kept.
    """
    steps, resources, (is_movable, fixed_position, must_run) = problem.steps, problem.resources, freedom
    resource_by_state = np.append(steps.resource, np.arange(len(resources)))
    sequence_length = np.zeros(resources.capacity.shape, np.int64)
    np.maximum.at(sequence_length, steps.resource, fixed_position)
    can_run_last = is_movable | ((fixed_position > 0) & (fixed_position == sequence_length[steps.resource]))
    can_run_last &= resources.carry_over[steps.resource, None]
    can_keep_setup = ~reduce_any_by_group(steps.resource, must_run, len(resources)) | ~resources.carry_over[:, None]
    can_open = np.zeros((len(resource_by_state), problem.horizon), np.bool_)
    initial_state = np.where(
        problem.initial_step == NO_INDEX, len(steps) + np.arange(len(resources)), problem.initial_step
    )
    can_open[initial_state[resource_mask], 0] = True
    for period in range(1, problem.horizon):
        can_open[:, period] = can_open[:, period - 1] & can_keep_setup[resource_by_state, period - 1]
        can_open[: len(steps), period] |= can_run_last[:, period - 1]
    return can_open


def _list_candidate_arcs(problem: Problem, can_run: BoolArray, can_open: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the source states and the target steps of all pairs that share a resource."""
    resource_by_state = np.append(problem.steps.resource, np.arange(len(problem.resources)))
    target_steps = np.flatnonzero(can_run.any(axis=1))
    source_states = np.union1d(target_steps, np.flatnonzero(can_open.any(axis=1)))
    arc_blocks = [np.zeros((2, 0), np.int64)]
    for resource_index in np.unique(resource_by_state[target_steps]).tolist():
        endpoints = np.meshgrid(
            source_states[resource_by_state[source_states] == resource_index],
            target_steps[resource_by_state[target_steps] == resource_index],
        )
        arc_blocks.append(np.reshape(endpoints, (2, -1)))
    source_state, target_step = np.concatenate(arc_blocks, axis=1)
    return source_state, target_step
