"""The charges that keep a replan close to the previous plan.

There is one charge for each changed order, and one for each run whose predecessor has changed.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.evaluation.setups import build_run_sequence
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing.annealer import ReferencePlan
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.search.parameters import ChangeCostParameters


def build_reference_plan(
    problem: Problem,
    scales: Scales,
    previous_plan: Plan,
    change_cost: float | None,
    parameters: ChangeCostParameters,
) -> ReferencePlan:
    """Return `previous_plan` with the charges for changing it.

    A `change_cost` below the default applies only to the first few changes. Without that limit, a replan would change
    many orders for savings that are unrelated to the changed input.

    Args:
        problem: The problem to replan.
        scales: The typical magnitudes of `problem`.
        previous_plan: The plan that the replan starts from.
        change_cost: The charge per changed order, or None to derive a default from the problem.
        parameters: The parameters of the default and of the limit.
    """
    default_change_cost = _compute_default_change_cost(problem, scales, previous_plan, parameters)
    change_cost = default_change_cost if change_cost is None else change_cost
    discounted_order_count = int(parameters.discounted_fraction * np.count_nonzero(previous_plan.quantities))
    return ReferencePlan(
        previous_plan.quantities,
        _find_predecessors(problem, previous_plan),
        change_cost,
        change_threshold=max(discounted_order_count, parameters.min_discounted_orders),
        extra_change_cost=max(min(default_change_cost, parameters.max_cost_ratio * change_cost) - change_cost, 0.0),
        succession_cost=parameters.sequence_change_ratio * change_cost,
    )


def _compute_default_change_cost(
    problem: Problem, scales: Scales, previous_plan: Plan, parameters: ChangeCostParameters
) -> float:
    """Return the default charge per changed order, to two significant digits.

    It is the larger of a fraction of the median cost scale and a fraction of the mean order value.
    """
    order_count = max(int(np.count_nonzero(previous_plan.quantities)), 1)
    mean_order_value = float((problem.routes.variable_cost * previous_plan.quantities).sum()) / order_count
    setup_based_cost = parameters.cost_scale_fraction * np.median(scales.cost_scale)
    return float(f"{max(setup_based_cost, parameters.order_cost_fraction * mean_order_value):.2g}")


def compute_change_charge(problem: Problem, reference_plan: ReferencePlan, plan: Plan) -> float:
    """Return the search's charge for the differences between `plan` and `reference_plan`.

    The charge is not part of the plan's cost.
    """
    predecessors = _find_predecessors(problem, plan)
    changed_succession_count = np.count_nonzero(
        (predecessors != NO_INDEX) & (predecessors != reference_plan.predecessors)
    )
    changed_order_count = count_changed_orders(reference_plan, plan)
    return float(
        compute_mean_change_cost(reference_plan, changed_order_count) * changed_order_count
        + reference_plan.succession_cost * changed_succession_count
    )


def count_changed_orders(reference_plan: ReferencePlan, plan: Plan) -> int:
    return int(np.count_nonzero(mark_changed_orders(plan.quantities, reference_plan.quantities)))


def compute_mean_change_cost(reference_plan: ReferencePlan, changed_order_count: int) -> float:
    """Return the mean charge per changed order if `changed_order_count` orders are changed."""
    return reference_plan.change_cost + reference_plan.extra_change_cost * max(
        changed_order_count - reference_plan.change_threshold, 0
    ) / max(changed_order_count, 1)


def _find_predecessors(problem: Problem, plan: Plan) -> IntArray:
    """Return the step that immediately precedes each step in its period, or NO_INDEX, as `[step, period]`."""
    predecessors = np.full((len(problem.steps), problem.horizon), NO_INDEX)
    if plan.positions is not None:
        step_indices, period_indices, previous_step_indices, *_ = build_run_sequence(problem, plan.positions)
        predecessors[step_indices, period_indices] = np.where(
            plan.positions[step_indices, period_indices] > 1, previous_step_indices, NO_INDEX
        )
    return predecessors
