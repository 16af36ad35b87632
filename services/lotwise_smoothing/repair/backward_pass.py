"""The backward pass of a repair, which releases the overload of each period one period earlier."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.repair.period import PeriodRepair


def advance_overloads(problem: Problem, plan: Plan) -> Plan:
    """Return `plan` with each overload moved one period earlier, from the last period to the first.

    The result may still violate any rule. It contains no firm orders and no sequence positions.
    """
    can_order, positions = problem.routes.can_order, Evaluation(problem, plan).positions
    quantities = np.where(can_order, plan.quantities, 0.0)
    no_setups = np.full(len(problem.resources), NO_INDEX)
    for period_index in range(problem.horizon - 1, 0, -1):
        period_repair, requested_quantities = (
            PeriodRepair(problem, period_index, no_setups, positions),
            quantities[:, period_index],
        )
        retained_quantities = period_repair.enforce_capacity(
            period_repair.enforce_max_items(requested_quantities), problem.load_limit[:, period_index]
        )
        advanced_quantities = np.where(can_order[:, period_index - 1], requested_quantities - retained_quantities, 0.0)
        quantities[:, period_index] -= advanced_quantities
        quantities[:, period_index - 1] += advanced_quantities
        _advance_inputs(period_repair, quantities, advanced_quantities)
    return Plan.from_route_quantities(problem, quantities, plan.carried_routes)


def _advance_inputs(period_repair: PeriodRepair, quantities: FloatArray, advanced_quantities: FloatArray) -> None:
    """Release the inputs of `advanced_quantities` one period earlier too, on their first routes.

    `quantities`, `[route, period]`, and `advanced_quantities`, `[route]`, are modified in place.
    """
    problem = period_repair.problem
    routes, inputs = problem.routes, problem.inputs
    release_periods = np.full(len(routes), period_repair.period_index)
    for level in range(1, int(problem.levels.max()) + 1):
        usage, usage_periods = period_repair.compute_usage(advanced_quantities), np.zeros(len(problem.points), np.int64)
        np.maximum.at(usage_periods, inputs.point, np.where(advanced_quantities > 0, release_periods, 0)[inputs.route])
        point_indices = np.flatnonzero((problem.levels == level) & (usage > 0) & (problem.first_route != NO_INDEX))
        supply_routes = problem.first_route[point_indices]
        release_periods[supply_routes] = problem.find_latest_releases(supply_routes)[
            np.arange(len(supply_routes)), usage_periods[point_indices]
        ]
        supply_routes = supply_routes[release_periods[supply_routes] > 0]
        supply_routes = supply_routes[routes.can_order[supply_routes, release_periods[supply_routes] - 1]]
        requested_quantities = quantities[supply_routes, release_periods[supply_routes]]
        retained_quantities = np.zeros(len(routes))
        retained_quantities[supply_routes] = (
            requested_quantities - usage[routes.point[supply_routes]] / routes.yields[supply_routes]
        )
        advanced_quantities[supply_routes] = (
            requested_quantities - period_repair.round_down_to_lots(retained_quantities)[supply_routes]
        )
        quantities[supply_routes, release_periods[supply_routes]] -= advanced_quantities[supply_routes]
        quantities[supply_routes, release_periods[supply_routes] - 1] += advanced_quantities[supply_routes]
