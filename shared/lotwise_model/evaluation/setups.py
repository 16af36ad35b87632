"""Computation of a plan's set-ups: by the carry-over rule or, on sequenced resources, from changeovers."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.problem import Problem


class Setups(NamedTuple):
    """The number, hours and cost of set-ups, each as `[step, period]`."""

    counts: FloatArray
    hours: FloatArray
    cost: FloatArray  # Without the routes' own setup_cost.


class RunSequence(NamedTuple):
    """The entries of all sequences as columns, sorted by resource, period and position."""

    step: IntArray
    period: IntArray
    previous_step: IntArray  # The step that the resource was set up for, or NO_INDEX.
    hours: FloatArray  # The hours of the changeover to this entry.
    cost: FloatArray


class CarryOver(NamedTuple):
    """The result of the carry-over rule, as `[step, period]` grids."""

    is_carried_in: BoolArray  # The period starts set up for the step, so its first run is free.
    setup_counts: FloatArray  # The number of set-ups that the step's runs need.
    can_carry_out: BoolArray  # The set-up can be carried into the next period at no extra cost.


def apply_carry_over(problem: Problem, runs: FloatArray, carried_routes: IntArray) -> CarryOver:
    """Apply the carry-over rule to any number of periods.

    Args:
        problem: The problem that defines the steps.
        runs: The number of runs, as `[route, period]`.
        carried_routes: The route that each resource starts set up for, as `[resource, period]`.

    Returns:
        The set-ups that the runs need, and which set-ups are carried in and can be carried out.
    """
    steps = problem.steps
    setup_counts = runs[steps.route]
    if (carried_routes == NO_INDEX).all():
        return CarryOver(np.zeros(setup_counts.shape, np.bool_), setup_counts, setup_counts > 0)
    is_carried_in = carried_routes[steps.resource] == steps.route[:, None]
    setup_counts = np.maximum(setup_counts - is_carried_in, 0.0)
    has_no_setups = sum_rows_by_group(steps.resource, setup_counts, len(problem.resources))[steps.resource] == 0
    return CarryOver(is_carried_in, setup_counts, (setup_counts > 0) | (is_carried_in & has_no_setups))


def build_run_sequence(problem: Problem, positions: IntArray) -> RunSequence:
    """Return the runs on sequenced resources in order, with their changeover hours and costs.

    Args:
        problem: The problem that defines the steps and changeovers.
        positions: Each step's 1-based position as `[step, period]`, or 0 if it is not in the sequence.
    """
    steps = problem.steps
    step_indices, period_indices = np.nonzero(positions * problem.resources.is_sequenced[steps.resource, None])
    sort_order = np.lexsort((positions[step_indices, period_indices], period_indices, steps.resource[step_indices]))
    step_indices, period_indices = step_indices[sort_order], period_indices[sort_order]
    resource_indices = steps.resource[step_indices]
    previous_step_indices = np.where(
        np.diff(resource_indices, prepend=NO_INDEX) == 0,
        np.roll(step_indices, 1),
        problem.initial_step[resource_indices],
    )
    loses_setup = ~problem.resources.carry_over[resource_indices] & (np.diff(period_indices, prepend=NO_INDEX) != 0)
    previous_step_indices[loses_setup] = NO_INDEX
    return RunSequence(
        step_indices,
        period_indices,
        previous_step_indices,
        *problem.get_changeover(previous_step_indices, step_indices),
    )


def compute_setups(
    problem: Problem, runs: FloatArray, carried_routes: IntArray, sequence: RunSequence | None
) -> Setups:
    """Return the number, hours and cost of the set-ups of each step.

    Args:
        problem: The problem that defines the steps.
        runs: The number of runs, as `[route, period]`.
        carried_routes: The route that each unsequenced resource starts set up for, as `[resource, period]`.
        sequence: The runs on sequenced resources, or None if no resource is sequenced.
    """
    steps = problem.steps
    is_carried_in, setup_counts, can_carry_out = apply_carry_over(problem, runs, carried_routes)
    if is_carried_in.any():
        setup_counts[:, :-1] += (
            is_carried_in[:, 1:] & ~can_carry_out[:, :-1]
        )  # Add a set-up at the end of the previous period if none can be carried out of it.
    if sequence is not None:  # The changeover replaces the first run's set-up.
        is_sequenced = problem.resources.is_sequenced[steps.resource]
        setup_counts[is_sequenced] = np.maximum(runs[steps.route[is_sequenced]] - 1, 0.0)
    setups = Setups(
        setup_counts,
        _scale_setup_counts(steps.setup_hours, setup_counts),
        _scale_setup_counts(steps.setup_cost, setup_counts),
    )
    if sequence is not None:
        entries = sequence.step, sequence.period
        setups.counts[entries] += (sequence.hours > 0) | (sequence.cost > 0)
        setups.hours[entries] += sequence.hours
        setups.cost[entries] += sequence.cost
    return setups


def _scale_setup_counts(step_values: FloatArray, setup_counts: FloatArray) -> FloatArray:
    """Return `step_values × setup_counts`. If all `step_values` are 0, return `np.zeros`, which allocates lazily."""
    return step_values[:, None] * setup_counts if step_values.any() else np.zeros(setup_counts.shape)
