"""Heuristic sequencing for plans that have no sequence, such as plain MRP's or one from a planner's workbook.

On each resource, consecutive periods are linked by the set-up that one leaves to the next. Several candidate sequences
are generated for each period, with different first and last runs. A shortest path through the periods then selects one
candidate per period.
"""

from itertools import pairwise, permutations

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.problem import Problem

_MAX_RUNS_TO_ENUMERATE = 6
_MAX_END_RUNS = 8
"""For a sequence that is too long to enumerate, twice this many choices of first and last run are tried."""
_MAX_RUNS_TO_IMPROVE = 40
_OVERLOAD_WEIGHT = 1e6
"""The penalty per hour above the load limit, as a multiple of the highest candidate's changeover cost."""


def choose_sequence_positions(problem: Problem, quantities: FloatArray) -> IntArray:
    """Return `Plan.positions` for `quantities`, minimising overload first and then cost, heuristically."""
    steps = problem.steps
    positions = np.zeros((len(steps), problem.horizon), np.int64)
    extra_runs = np.maximum(problem.count_runs(quantities)[steps.route] - 1, 0.0)
    load = problem.compute_load(quantities, steps.setup_hours[:, None] * extra_runs)
    for resource in np.flatnonzero(problem.resources.is_sequenced).tolist():
        resource_steps = np.flatnonzero(steps.resource == resource)
        steps_by_period = [
            resource_steps[quantities[steps.route[resource_steps], period] > 0] for period in range(problem.horizon)
        ]
        for period, sequence in enumerate(_find_cheapest_sequences(problem, resource, steps_by_period, load[resource])):
            positions[sequence, period] = np.arange(1, len(sequence) + 1)
    return positions


def _find_cheapest_sequences(
    problem: Problem, resource: int, steps_by_period: list[IntArray], load: FloatArray
) -> list[IntArray]:
    """Return one sequence of steps per period for `resource`, chosen by dynamic programming over the last step.

    `steps_by_period` holds the steps that run in each period. `load` holds the hours per period before changeovers.
    """
    resources = problem.resources
    last_steps, path_costs = (
        problem.initial_step[[resource]],
        np.zeros(1),
    )  # Both arrays have one entry per path through the earlier periods.
    stages = []
    for period, step_indices in enumerate(steps_by_period):
        if not len(step_indices):
            stages.append((np.zeros((len(last_steps), 0), np.int64), np.arange(len(last_steps))))
            continue
        sequences = _generate_candidates(problem, step_indices, period)
        hours, cost = (matrix.sum(axis=1) for matrix in problem.get_changeover(sequences[:, :-1], sequences[:, 1:]))
        first_hours, first_cost = problem.get_changeover(*np.broadcast_arrays(last_steps[:, None], sequences[:, 0]))
        hours, cost = load[period] + hours + first_hours, cost + first_cost
        excess_hours = hours - resources.capacity[resource, period]
        overload = np.maximum(hours - problem.load_limit[resource, period] - 1e-9, 0.0)
        total_costs = path_costs[:, None] + cost + _OVERLOAD_WEIGHT * (cost.max() + 1) * overload + 1e-9 * hours
        total_costs += np.maximum(
            resources.overtime_cost[resource] * excess_hours, -resources.idle_cost[resource] * excess_hours
        )
        min_costs = total_costs.min(axis=0)
        cost_order = np.argsort(min_costs, kind="stable")
        retained_indices = cost_order[np.unique(sequences[cost_order, -1], return_index=True)[1]]
        stages.append((sequences[retained_indices], total_costs.argmin(axis=0)[retained_indices]))
        path_costs = min_costs[retained_indices]
        last_steps = (
            sequences[retained_indices, -1]
            if resources.carry_over[resource]
            else np.full(len(retained_indices), NO_INDEX)
        )
    selected_sequences, candidate_index = [], int(path_costs.argmin())
    for sequences, predecessors in reversed(stages):
        selected_sequences.append(sequences[candidate_index])
        candidate_index = predecessors[candidate_index]
    return selected_sequences[::-1]


def _generate_candidates(problem: Problem, step_indices: IntArray, period: int) -> IntArray:
    """Return candidate sequences of `step_indices`, one per row, each with the pinned steps in their required order."""
    if len(step_indices) <= _MAX_RUNS_TO_ENUMERATE:
        sequences: IntArray = step_indices[np.array(list(permutations(range(len(step_indices)))))]
    else:
        hours, cost = problem.get_changeover(*np.broadcast_arrays(step_indices[:, None], step_indices))
        combined_weights = hours / (hours.max() or 1.0) + cost / (cost.max() or 1.0)
        sequences = step_indices[
            np.array([path for weights in (combined_weights, hours) for path in _find_short_paths(weights)])
        ]
    pinned_positions = problem.steps.pinned_position[:, period]
    if (is_pinned := pinned_positions[sequences] > 0).any():
        pinned_steps = step_indices[np.argsort(pinned_positions[step_indices], kind="stable")][
            -np.count_nonzero(pinned_positions[step_indices]) :
        ]
        sequences[is_pinned] = np.tile(pinned_steps, len(sequences))
    return sequences


def _find_short_paths(weights: FloatArray) -> list[list[int]]:
    """Return short paths through all runs, given the `[from run, to run]` changeover `weights`.

    One short tour is built, and each path results from cutting it at one of its most expensive changeovers.
    """
    tour, unvisited_runs = [0], set(range(1, len(weights)))
    while unvisited_runs:  # Nearest neighbour.
        tour.append(min(unvisited_runs, key=weights[tour[-1]].__getitem__))
        unvisited_runs.remove(tour[-1])
    if len(tour) <= _MAX_RUNS_TO_IMPROVE:
        tour = _improve_tour_with_or_opt(weights, tour)
    cut_indices = np.argsort(
        [-weights[from_run, to_run] for from_run, to_run in pairwise([tour[-1], *tour])], kind="stable"
    )
    return [tour[cut_index:] + tour[:cut_index] for cut_index in cut_indices[: 2 * _MAX_END_RUNS].tolist()]


def _improve_tour_with_or_opt(weights: FloatArray, tour: list[int]) -> list[int]:
    """Relocate segments of up to three runs within `tour` until no relocation reduces its total weight."""
    stall_count = 0
    while stall_count < len(tour):
        tour, stall_count = tour[1:] + tour[:1], stall_count + 1
        for segment_length in (1, 2, 3):
            segment, remaining_runs = tour[:segment_length], tour[segment_length:]
            predecessors = np.roll(remaining_runs, 1)
            insertion_costs = (
                weights[predecessors, segment[0]]
                + weights[segment[-1], remaining_runs]
                - weights[predecessors, remaining_runs]
            )
            if insertion_costs[insertion_index := int(insertion_costs.argmin())] < insertion_costs[0] - 1e-12:
                tour, stall_count = remaining_runs[:insertion_index] + segment + remaining_runs[insertion_index:], 0
    return tour
