"""The iterated linear programme of Muñoz (2007), section 3.1 and appendix A.

The linear programme is first solved without set-ups. The set-up hours of its plan are then subtracted from capacity,
and it is solved again. The longest set-up that can be carried into each period is not subtracted. Muñoz stops when the
cost converges or cycles; this implementation stops when any earlier cost recurs. The last plan may still overload a
resource, and is then repaired.
"""

import time
from dataclasses import replace
from math import isclose

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.solve_request import Progress, Solution, SolveCallbacks, SolveRequest
from lotwise_smoothing.mip.full_model import FullModelResult, solve_full_model
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.mip.method import build_solve_parameters, to_solution
from lotwise_smoothing.mip.overproduction import compute_setup_incentive_mask
from lotwise_smoothing.mip.solver_types import TimeBudget
from lotwise_smoothing.mip.ties import break_ties
from lotwise_smoothing.repair import fit_to_capacity

_MAX_ROUNDS = 100
_ITERATION_TIME_FRACTION = 0.9  # The remaining time is for repairing the plan.


def solve_iterated_lp(request: SolveRequest, callbacks: SolveCallbacks) -> Solution:
    """Plan `request` by the iterated linear programme, and repair any remaining overload."""
    problem, start_time = request.plant.problem, time.monotonic()
    overall_budget = TimeBudget(build_solve_parameters(request.options), callbacks.stop_event)
    iteration_budget = overall_budget.allocate_budget(_ITERATION_TIME_FRACTION)

    def solve_round(setup_hours: FloatArray) -> tuple[FullModelResult, float]:
        linear_problem = _remove_setups(problem, setup_hours)
        result = solve_full_model(
            linear_problem, replace(iteration_budget.allocate_solve_parameters(), gap=0.0), callbacks.stop_event
        )
        if result.is_optimal:
            result = replace(
                result,
                evaluation=Evaluation(
                    linear_problem,
                    break_ties(
                        linear_problem, result.plan, iteration_budget.allocate_solve_parameters(), callbacks.stop_event
                    ),
                ),
            )
        return result, result.evaluation.cost

    first_result, cost = solve_round(np.zeros(problem.resources.capacity.shape))
    initial_plan = first_result.plan if first_result.is_optimal or request.draft is None else request.draft
    round_costs, evaluation = [cost], _evaluate_quantities_with_carry_overs(problem, initial_plan.quantities)
    for _ in range(_MAX_ROUNDS):
        callbacks.on_progress(
            Progress(time.monotonic() - start_time, evaluation.cost, evaluation.valid and evaluation.complete, None)
        )
        result, cost = solve_round(problem.compute_load(np.zeros(problem.route_shape), evaluation.setup_hours))
        if not result.is_optimal:  # The solver was interrupted.
            break
        evaluation = _evaluate_quantities_with_carry_overs(problem, result.plan.quantities)
        if any(isclose(cost, earlier_cost, rel_tol=1e-9) for earlier_cost in round_costs):
            break
        round_costs.append(cost)

    plan = _resize_orders_if_incomplete(Evaluation(problem, fit_to_capacity(problem, evaluation.plan)), overall_budget)
    # The first programme is a relaxation, unless a set-up can pay for itself in saved idle cost.
    if compute_setup_incentive_mask(problem).any():
        return Solution(plan)
    return to_solution(FullModelResult(Evaluation(problem, plan), first_result.proof, first_result.is_infeasible))


def _resize_orders_if_incomplete(evaluation: Evaluation, budget: TimeBudget) -> Plan:
    """Return the evaluated plan if it is complete, and otherwise re-optimise its quantities with the set-ups fixed."""
    if evaluation.complete:
        return evaluation.plan
    resize_result = Improver(evaluation.problem, lookahead=0).optimise_quantities(
        evaluation.plan, budget.allocate_solve_parameters(), budget.stop_event
    )
    return resize_result.plan or evaluation.plan


def _remove_setups(problem: Problem, setup_hours: FloatArray) -> Problem:
    """Return `problem` without set-ups, and with `setup_hours`, `[resource, period]`, removed from the available hours.

    The hours are subtracted from capacity first, and any remainder from the maximum overtime.
    """
    resources, zero_by_step = problem.resources, np.zeros(len(problem.steps))
    remaining_capacity = resources.capacity - setup_hours
    overtime = np.maximum(resources.max_overtime + np.minimum(remaining_capacity, 0.0), 0.0)
    return replace(
        problem,
        routes=replace(problem.routes, setup_cost=np.zeros(len(problem.routes))),
        steps=replace(problem.steps, setup_hours=zero_by_step, setup_cost=zero_by_step),
        resources=replace(resources, capacity=np.maximum(remaining_capacity, 0.0), max_overtime=overtime),
    )


def _evaluate_quantities_with_carry_overs(problem: Problem, quantities: FloatArray) -> Evaluation:
    """Evaluate `quantities` with carry-overs.

    Of the routes that run in two consecutive periods, the route with the longest set-up is carried over.
    """
    steps, carried_routes = problem.steps, Plan.from_route_quantities(problem, quantities).carried_routes
    for resource in np.flatnonzero(problem.resources.carry_over):
        step_indices = np.flatnonzero(steps.resource == resource)
        route_indices = steps.route[
            step_indices[np.lexsort((-steps.setup_cost[step_indices], -steps.setup_hours[step_indices]))]
        ]
        for period in range(1, problem.horizon):
            has_previous_run = quantities[route_indices, period - 1] > 0
            can_be_last = (route_indices != carried_routes[resource, period - 1]) | (has_previous_run.sum() == 1)
            candidate_routes = route_indices[has_previous_run & can_be_last & (quantities[route_indices, period] > 0)]
            carried_routes[resource, period] = candidate_routes[0] if len(candidate_routes) else NO_INDEX
    return Evaluation(problem, Plan.from_route_quantities(problem, quantities, carried_routes))
