"""Integer order quantities for the methods that support only continuous quantities."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import TOLERANCE, FloatArray
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.solve_request import Solution, SolveCallbacks, SolveRequest
from lotwise_smoothing.repair import fit_to_capacity


def solve_with_rounded_orders(
    solve_function: Callable[[SolveRequest, SolveCallbacks], Solution], request: SolveRequest, callbacks: SolveCallbacks
) -> Solution:
    """Run `solve_function` with continuous quantities, round the orders up, and repair any resulting violation.

    The method's bound remains valid and is returned, unless integer units have raised a stock ceiling.
    """
    plant, problem = request.plant, request.plant.problem
    continuous_plant = replace(plant, items=replace(plant.items, unit=("",) * len(plant.items)))
    solution = solve_function(replace(request, plant=continuous_plant), callbacks)
    continuous_plan = solution.plan
    plan = Plan.from_route_quantities(
        problem,
        _round_up_orders(problem, continuous_plan.quantities),
        continuous_plan.carried_routes,
        continuous_plan.positions,
    )
    solution = replace(solution, plan=fit_to_capacity(problem, plan))
    if np.array_equal(problem.points.ceiling, continuous_plant.problem.points.ceiling):
        return solution
    return Solution(solution.plan, change_cost=solution.change_cost, causes=solution.causes)


def _round_up_orders(problem: Problem, quantities: FloatArray) -> FloatArray:
    """Round each route's cumulative quantity up, so that it exceeds the original by less than one unit.

    BOM levels are processed from the top. The extra usage of rounded parents is added to each input's first order.
    """
    routes, rounded_quantities = problem.routes, quantities.copy()
    for level in np.unique(problem.levels).tolist():
        extra_usage = np.cumsum(problem.compute_usage(rounded_quantities - quantities), axis=1).max(axis=1)
        route_indices = np.flatnonzero(problem.levels[routes.point] == level)
        free_quantities = np.where(routes.is_firm[route_indices], 0.0, quantities[route_indices])
        nonzero_row_indices = np.flatnonzero(free_quantities.any(axis=1))
        first_row_indices = nonzero_row_indices[
            np.unique(routes.point[route_indices[nonzero_row_indices]], return_index=True)[1]
        ]
        extra_quantities = (
            np.maximum(extra_usage[routes.point[route_indices[first_row_indices]]], 0.0)
            / routes.yields[route_indices[first_row_indices]]
        )
        free_quantities[first_row_indices, (free_quantities[first_row_indices] > 0).argmax(axis=1)] += extra_quantities
        integer_quantities = np.diff(
            np.ceil(np.cumsum(free_quantities, axis=1) - TOLERANCE).clip(min=0.0), axis=1, prepend=0.0
        )
        free_quantities = np.where(routes.in_whole_units[route_indices, None], integer_quantities, free_quantities)
        rounded_quantities[route_indices] = np.where(
            routes.is_firm[route_indices], quantities[route_indices], free_quantities
        )
    return rounded_quantities
