"""The typical magnitudes of a problem's decisions. Temperatures, penalties and price steps are multiples of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.bom import group_by_level
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing.parameters import SIZING

_EPSILON = 1e-12


@dataclass(frozen=True, eq=False)
class Scales:
    # By route
    setup_cost: FloatArray  # The sum for the route, its steps and a typical changeover.
    added_holding_cost: FloatArray  # The cost of releasing a unit one period earlier, net of its inputs.
    # By step
    setup_hours: FloatArray  # The step's set-up hours, or those of a typical changeover.
    # By stock point
    lot_size: FloatArray  # A typical order: the economic order quantity, within limits.
    cost_scale: FloatArray  # The larger of an order's set-up cost and a fraction of its holding cost.
    # By resource
    hour_value: FloatArray  # The typical cost of moving one hour of work to another period.
    price_step: FloatArray  # The price increase that would move one hour of load off the resource.

    @property
    def lateness_cost(self) -> float:
        """The cost per unit of shortage and period, such that a shortage of one typical lot costs one cost scale."""
        return float(np.median(self.cost_scale / self.lot_size))

    @property
    def prohibitive_cost(self) -> float:
        """A cost per unit of shortfall that outweighs any saving."""
        return SIZING.shortfall_weight_factor * float(self.cost_scale.mean())

    @classmethod
    def from_problem(cls, problem: Problem) -> Self:
        points, routes, inputs, steps = problem.points, problem.routes, problem.inputs, problem.steps
        route_count, resources = len(routes), problem.resources
        setup_hours, step_setup_cost = _compute_typical_setups(problem)
        setup_cost = routes.setup_cost + np.bincount(steps.route, step_setup_cost, route_count)
        point_holding_cost = points.holding_cost.mean(axis=1)
        holding_cost = point_holding_cost[routes.point]
        added_holding_cost = holding_cost * routes.yields - np.bincount(
            inputs.route, inputs.quantity * point_holding_cost[inputs.point], route_count
        )
        added_holding_cost = np.maximum(added_holding_cost, SIZING.min_added_holding_fraction * holding_cost)
        demand_rate = problem.exploded_demand.mean(axis=1) + points.floor[:, -1] / problem.horizon
        demand_rate = np.where(demand_rate[routes.point] > 0, demand_rate[routes.point] / routes.yields, 1.0)
        order_interval = np.sqrt(2 * setup_cost / np.maximum(added_holding_cost * demand_rate, _EPSILON))  # In periods.
        max_interval = np.minimum(max(problem.horizon / 2, 1), points.shelf_life[routes.point] + 1)
        lot_size = np.maximum(demand_rate * np.clip(order_interval, 1, max_interval), routes.min_order)
        hour_cost = SIZING.setup_hour_cost_fraction * (resources.overtime_cost + resources.idle_cost)[steps.resource]
        route_scale = setup_cost + np.bincount(steps.route, setup_hours * hour_cost, route_count)
        route_scale = np.maximum(route_scale, SIZING.holding_fraction * holding_cost * lot_size)
        route_scale = np.where(route_scale > 0, route_scale, (route_scale.mean() if route_count else 0.0) or 1.0)
        lot_hours = steps.hours_per_unit * lot_size[steps.route] + setup_hours
        resource_cost_scale = np.bincount(steps.resource, route_scale[steps.route], len(resources))
        resource_hours = np.bincount(steps.resource, lot_hours, len(resources))
        point_scale = _average_by_point(problem, route_scale, setup_cost)
        hour_value = np.where(
            resource_hours > 0, resource_cost_scale / np.maximum(resource_hours, _EPSILON), point_scale.mean()
        )
        hours_freed_per_price = np.bincount(steps.resource, lot_hours**2 / route_scale[steps.route], len(resources))
        price_step = 1 / np.where(hours_freed_per_price > 0, hours_freed_per_price, np.inf)
        return cls(
            setup_cost,
            added_holding_cost,
            setup_hours,
            _average_by_point(problem, lot_size, setup_cost),
            point_scale,
            hour_value,
            price_step,
        )


def _average_by_point(problem: Problem, route_values: FloatArray, setup_cost: FloatArray) -> FloatArray:
    """Return the mean of `route_values` for each stock point, or 1 for a stock point with no route.

    If any route of a stock point has a set-up cost, only the routes with a set-up cost are included.
    """
    point_indices, point_count = problem.routes.point, len(problem.points)
    has_setups = np.bincount(point_indices, setup_cost, point_count) > 0
    is_included = (setup_cost > 0) | ~has_setups[point_indices]
    route_counts = np.bincount(point_indices, is_included, point_count)
    return np.where(
        route_counts > 0,
        np.bincount(point_indices, route_values * is_included, point_count) / np.maximum(route_counts, 1),
        1.0,
    )


def _compute_typical_setups(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """Return the set-up hours and cost of each step.

    A good sequence avoids expensive changeovers, so a sequenced step gets the mean of the cheaper half of its
    changeovers.
    """
    steps = problem.steps
    setup_hours, setup_cost = steps.setup_hours.copy(), steps.setup_cost.copy()
    for resource in np.flatnonzero(problem.resources.is_sequenced).tolist():
        resource_steps = np.flatnonzero(steps.resource == resource)
        predecessors = resource_steps[:: len(resource_steps) // SIZING.max_sampled_predecessors + 1]
        if not problem.resources.carry_over[resource]:
            predecessors = np.append(predecessors, NO_INDEX)
        if len(predecessors) > 1:
            changeover_matrices = problem.get_changeover(*np.broadcast_arrays(predecessors[:, None], resource_steps))
            for typical_values, matrix in zip((setup_hours, setup_cost), changeover_matrices, strict=True):
                typical_values[resource_steps] = np.sort(matrix, axis=0)[1 : len(predecessors) // 2 + 2].mean(axis=0)
    return setup_hours, setup_cost


def compute_unit_values(problem: Problem) -> tuple[FloatArray, FloatArray]:
    """Return the unit cost of each stock point on its cheapest route, and the input cost per unit of each route."""
    routes, inputs = problem.routes, problem.inputs
    variable_cost = routes.variable_cost.mean(axis=1)
    unit_quantities = inputs.get_unit_quantities(problem.horizon).mean(axis=1)
    point_values, input_values = np.where(problem.first_route == NO_INDEX, 0.0, np.inf), np.zeros(len(routes))
    # Each iteration fixes one more BOM level, from the bottom.
    for _ in range(len(group_by_level(problem.levels)) + 1):
        input_costs = unit_quantities * np.nan_to_num(point_values, posinf=1e30)[inputs.point]
        input_values[:] = np.bincount(inputs.route, input_costs, len(routes))
        np.minimum.at(point_values, routes.point, (variable_cost + input_values) / routes.yields)
    return point_values, input_values
