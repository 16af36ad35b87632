"""Detection of stock points and resources that may be unable to supply both demand and safety stock."""

import numpy as np

from lotwise_model.arrays import TOLERANCE, BoolArray, FloatArray, IntArray
from lotwise_model.bom import group_by_level
from lotwise_model.problem import Problem


def find_scarce_supplies(problem: Problem) -> tuple[BoolArray, BoolArray]:
    """Return masks of the scarce stock points and the scarce resources, based on a lot-for-lot plan.

    The plan has no firm orders. A stock point is scarce if it is perishable, or if it is needed before a new order can
    arrive. A resource is scarce if the plan exceeds its regular hours in any period, or if it has `max_items` or an
    hour limit.
    """
    routes, steps, resources = problem.routes, problem.steps, problem.resources
    net_requirements = _compute_net_requirements(problem, problem.points.floor)
    can_arrive = np.cumsum(problem.compute_arrivals(routes.can_order.astype(np.float64)), axis=1) > 0
    is_scarce_point: BoolArray = ((net_requirements > TOLERANCE) & ~can_arrive).any(axis=1) | problem.is_perishable

    quantities = np.diff(
        _compute_cumulative_releases(problem, net_requirements, np.arange(len(routes))), axis=1, prepend=0.0
    )
    quantities = np.maximum(quantities, routes.min_order[:, None]) * (quantities > TOLERANCE)
    longest_changeover = np.nan_to_num(problem.changeovers.hours).max(initial=0.0)
    setup_hours = np.maximum(steps.setup_hours, longest_changeover * resources.is_sequenced[steps.resource])
    load = problem.compute_load(quantities, setup_hours[:, None] * problem.count_runs(quantities)[steps.route])
    is_scarce_resource: BoolArray = (load > resources.capacity).any(axis=1) | np.isfinite(resources.max_items)
    is_scarce_resource[problem.hour_limits.resource] = True
    return is_scarce_point, is_scarce_resource


def find_surplus_points(problem: Problem) -> BoolArray:
    """Return a mask of the stock points whose fixed supply exceeds their total requirements, ignoring floors."""
    has_surplus: BoolArray = _compute_net_requirements(problem, np.zeros(problem.point_shape))[:, -1] < -TOLERANCE
    return has_surplus


def _compute_net_requirements(problem: Problem, floor: FloatArray) -> FloatArray:
    """Return the cumulative quantity that new orders must deliver, as `[point, period]`, netted level by level.

    This is an overestimate, because each of a parent's routes is assumed to supply the parent's full requirement.
    """
    points, routes, inputs = problem.points, problem.routes, problem.inputs
    parent_points = routes.point[inputs.route]
    net_requirements = np.cumsum(points.outside_demand, axis=1) + floor - problem.fixed_supply
    downward_lines = np.flatnonzero(problem.levels[parent_points] < problem.levels[inputs.point])
    for level_rows in group_by_level(problem.levels[parent_points[downward_lines]]):
        lines = downward_lines[level_rows]
        releases = _compute_cumulative_releases(problem, net_requirements, inputs.route[lines])
        np.add.at(net_requirements, inputs.point[lines], inputs.quantity[lines, None] * releases)
    return net_requirements


def _compute_cumulative_releases(problem: Problem, net_requirements: FloatArray, route_indices: IntArray) -> FloatArray:
    """Return the cumulative quantity that each route must start to meet the cumulative `net_requirements`.

    The result has a row for each of `route_indices`. A positive quantity is increased by the route's `min_order`.
    """
    routes = problem.routes
    required_by_arrival = np.maximum.accumulate(net_requirements[routes.point[route_indices]], axis=1)
    required_by_release = np.take_along_axis(
        required_by_arrival, routes.arrival_period[route_indices].clip(max=problem.horizon - 1), axis=1
    )
    release_quantity = required_by_release / routes.yields[route_indices, None] + routes.min_order[route_indices, None]
    return np.where(required_by_release > TOLERANCE, release_quantity, 0.0)
