"""Tie-breaking among plans of equal cost: prefer routes of higher priority, and then later orders."""

import threading
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation_pair import FormulationPair, find_first_differing_goal
from lotwise_smoothing.mip.neighbourhood import build_neighbourhood_program
from lotwise_smoothing.mip.network import estimate_typical_amounts
from lotwise_smoothing.mip.parameters import DEFAULT_MIP_PARAMETERS, MipTieBreakParameters
from lotwise_smoothing.mip.solver_types import SolveParameters, TimeBudget

_COST_TOLERANCE = 1e-9  # Relative to the cost.


def can_have_ties(problem: Problem) -> bool:
    """Return whether a stock point has several routes, or a unit can be made early at no cost."""
    routes, inputs, holding_cost = problem.routes, problem.inputs, problem.points.holding_cost
    input_holding_cost = sum_rows_by_group(
        inputs.route, holding_cost[inputs.point] * inputs.get_unit_quantities(problem.horizon), len(routes)
    )
    added_holding_cost = holding_cost[routes.point] * routes.yields[:, None] - input_holding_cost
    has_zero_added_cost = (np.abs(added_holding_cost) <= _COST_TOLERANCE * input_holding_cost) & routes.can_order
    return bool(has_zero_added_cost.any() or (np.diff(problem.route_starts) > 1).any())


def break_ties(
    problem: Problem,
    plan: Plan,
    parameters: SolveParameters,
    stop_event: threading.Event | None = None,
    previous_quantities: FloatArray | None = None,
    change_cost: float = 0.0,
    tuning: MipTieBreakParameters = DEFAULT_MIP_PARAMETERS.tie_break,
) -> Plan:
    """Return the preferred plan among those that rank no worse than `plan`.

    The first solve keeps the set-ups of `plan`. On a small plant, a second solve may change them.

    Args:
        problem: The problem of the plan.
        plan: A valid plan.
        parameters: The solver limits for both solves.
        stop_event: An event that ends the search early.
        previous_quantities: The order quantities of the previous plan, `[route, period]`.
        change_cost: The cost of each order that differs from `previous_quantities`.
        tuning: The node limit and the preference weights.
    """
    if not can_have_ties(problem):
        return plan
    budget, best_evaluation = (
        TimeBudget(
            replace(parameters, node_limit=tuning.max_nodes, gap=0.0).add_default_options(highs.NO_SUB_MIPS), stop_event
        ),
        Evaluation(problem, plan),
    )
    formulations, weights = (
        FormulationPair(problem, 0, previous_quantities, change_cost).widen_order_limits(best_evaluation),
        _compute_weights(problem, tuning),
    )
    full_mask = np.ones(problem.route_shape, np.bool_)
    free_masks = [~full_mask, *[full_mask] * (full_mask.size <= tuning.max_branching_orders)]
    for free_mask in free_masks:
        model = formulations.select_formulation(best_evaluation).restrict_sequences(best_evaluation, free_mask)
        start_values = model.encode_plan(best_evaluation.plan)
        program = model.build_goal_program(Goal.COST, model.sum_shortfalls(start_values))
        cost_columns, preference_cost = np.flatnonzero(program.cost), np.zeros(len(start_values))
        preference_cost[model.orders.quantity_columns] = weights
        program = program.append_row(cost_columns, program.cost[cost_columns], upper=float(program.cost @ start_values))
        subproblem = build_neighbourhood_program(
            model,
            start_values,
            replace(program, cost=preference_cost, offset=0.0).adjust_bounds_to_solution(start_values),
            free_mask,
            full_mask,
        )
        call_parameters = replace(
            budget.allocate_solve_parameters(), hint=subproblem.restrict_values(start_values)
        ).add_default_options(highs.STRICT_INTEGRALITY)
        if (
            values := highs.solve_and_verify(
                subproblem.program, call_parameters, stop_event, is_known_feasible=True
            ).values
        ) is not None:
            candidate = Evaluation(problem, model.decode_plan(subproblem.expand_values(values)))
            is_preferred = (weights * (best_evaluation.plan.quantities - candidate.plan.quantities)).sum() > 1e-6
            if is_preferred and candidate.valid and _is_no_worse(formulations, candidate, best_evaluation):
                best_evaluation = candidate
        if budget.is_expired or not model.program.is_integer.any():
            break
    return best_evaluation.plan


def _is_no_worse(formulations: FormulationPair, evaluation: Evaluation, baseline: Evaluation) -> bool:
    if (goal := find_first_differing_goal(evaluation, baseline)) is not Goal.COST:
        return evaluation.objective_values[goal] < baseline.objective_values[goal]
    return formulations.compute_total_cost(evaluation) <= formulations.compute_total_cost(baseline) * (
        1 + _COST_TOLERANCE
    )


def _compute_weights(problem: Problem, tuning: MipTieBreakParameters) -> FloatArray:
    """Return the penalty per unit started, `[route, period]`, for early arrival and low route priority."""
    routes, horizon = problem.routes, problem.horizon
    route_rank = (np.arange(len(routes)) - problem.route_starts[routes.point])[:, None]
    release_weight = tuning.release_weight * (horizon - np.arange(horizon)) / horizon
    earliness = np.maximum(horizon - routes.arrival_period, 0) * (routes.origin == NO_INDEX)[:, None]
    magnitude = estimate_typical_amounts(problem)[routes.point]
    scaled_yield = routes.yields / np.where(magnitude > 0, magnitude, 1.0)
    weights: FloatArray = (earliness + tuning.priority_weight * horizon * route_rank + release_weight) * scaled_yield[
        :, None
    ]
    return weights
