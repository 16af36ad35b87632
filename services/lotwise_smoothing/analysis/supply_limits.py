"""Upper bounds on each item's extra supply with the rest of a plan fixed, and the constraints that set them."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.bom import group_by_level
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem


class SupplyLimits(NamedTuple):
    """Upper bounds on extra supply and their causes, as `[point, arrival period]` grids.

    If a stock point has several routes, the last three fields describe the route with the largest extra supply.
    """

    extra_supply: FloatArray  # An upper bound, since free hours and components count for every item.
    limiting_point: IntArray  # The stock point, or its direct or indirect input, whose supply is the limit.
    release_period: IntArray  # The last useful release period for `limiting_point`; negative if before the horizon.
    limiting_resource: IntArray  # The resource with the least remaining capacity for `limiting_point`, or NO_INDEX.


def compute_supply_limits(evaluation: Evaluation, *, respect_capacity: bool) -> SupplyLimits:
    """Return the supply limits of the evaluated plan.

    Unless `respect_capacity` is True, only lead times, closed routes and firm orders limit supply.
    """
    problem, routes, inputs = evaluation.problem, evaluation.problem.routes, evaluation.problem.inputs
    max_extra_quantity, limiting_resource = (
        np.where(routes.can_order, np.inf, 0.0),
        np.full(problem.route_shape, NO_INDEX),
    )
    if respect_capacity:
        _limit_quantity_by_hours(evaluation, max_extra_quantity, limiting_resource)
    route_grid, period_grid = np.indices(problem.route_shape)
    route_limits = SupplyLimits(
        np.cumsum(max_extra_quantity, axis=1), routes.point[route_grid], period_grid.copy(), limiting_resource
    )
    available_stock = evaluation.stock + np.cumsum(evaluation.waste, axis=1)
    undated_lines = np.flatnonzero(
        (inputs.quantity > 0) & (inputs.first_period <= 0) & (inputs.end_period >= problem.horizon)
    )
    for level_lines in reversed(group_by_level(problem.levels[routes.point[inputs.route[undated_lines]]])):
        line_indices = undated_lines[level_lines]
        component_points, row_of_line = np.unique(inputs.point[line_indices], return_inverse=True)
        parent_routes, component_limits = (
            inputs.route[line_indices],
            [grid[row_of_line] for grid in _aggregate_limits_by_arrival(problem, route_limits, component_points)],
        )
        component_limit = (available_stock[inputs.point[line_indices]] + component_limits[0]) / inputs.quantity[
            line_indices, None
        ]
        is_tighter = component_limit < route_limits.extra_supply[parent_routes]
        np.minimum.at(route_limits.extra_supply, parent_routes, component_limit)
        line_positions, periods = np.nonzero(is_tighter & (component_limit == route_limits.extra_supply[parent_routes]))
        for target_grid, source_grid in zip(route_limits[1:], component_limits[1:], strict=True):
            target_grid[parent_routes[line_positions], periods] = source_grid[line_positions, periods]
    return _aggregate_limits_by_arrival(problem, route_limits, np.arange(len(problem.points)))


def _aggregate_limits_by_arrival(problem: Problem, route_limits: SupplyLimits, point_indices: IntArray) -> SupplyLimits:
    """Convert `route_limits` from `[route, release period]` to `[point, arrival period]` grids.

    The result has one row for each of `point_indices`, which must be ascending.
    """
    route_indices = np.flatnonzero(np.isin(problem.routes.point, point_indices))
    row_of_route, release_period = (
        np.searchsorted(point_indices, problem.routes.point[route_indices]),
        problem.find_latest_releases(route_indices),
    )
    extra_supply = (
        np.take_along_axis(route_limits.extra_supply[route_indices], release_period, 1)
        * problem.routes.yields[route_indices, None]
    )
    extra_supply[release_period == NO_INDEX] = 0.0
    shape = len(point_indices), problem.horizon
    lead_time = np.append(problem.routes.arrival_period[:, 0], problem.horizon)[problem.first_route[point_indices]]
    limits = SupplyLimits(
        sum_rows_by_group(row_of_route, extra_supply, len(point_indices)),
        np.repeat(point_indices[:, None], problem.horizon, axis=1),
        np.arange(problem.horizon) - lead_time[:, None],
        np.full(shape, NO_INDEX),
    )
    max_supply = np.zeros(shape)
    np.maximum.at(max_supply, row_of_route, extra_supply)
    best_routes, period_indices = np.nonzero((extra_supply == max_supply[row_of_route]) & (release_period != NO_INDEX))
    for target_grid, source_grid in zip(limits[1:], route_limits[1:], strict=True):
        target_grid[row_of_route[best_routes], period_indices] = source_grid[
            route_indices[best_routes], release_period[best_routes, period_indices]
        ]
    return limits


def _limit_quantity_by_hours(
    evaluation: Evaluation, max_extra_quantity: FloatArray, limiting_resource: IntArray
) -> None:
    """Reduce `max_extra_quantity` to the quantity that the free hours allow.

    `limiting_resource` receives the resource with the lowest cumulative limit. Both are `[route, period]` and are
    modified in place.
    """
    problem, routes, steps = evaluation.problem, evaluation.problem.routes, evaluation.problem.steps
    is_running = evaluation.runs[steps.route] > 0
    setup_hours = steps.setup_hours * ~problem.resources.is_sequenced[steps.resource]  # A changeover may be free.
    free_hours = (problem.load_limit - evaluation.load)[steps.resource] - setup_hours[:, None] * ~is_running
    is_blocked = (evaluation.item_counts >= problem.resources.max_items[:, None])[steps.resource] & ~is_running
    hours_per_unit = np.broadcast_to(steps.hours_per_unit[:, None], free_hours.shape)
    step_limit = np.divide(free_hours, hours_per_unit, out=np.full(free_hours.shape, np.inf), where=hours_per_unit > 0)
    min_increase = np.where(is_running, routes.lot_multiple[steps.route, None], routes.min_order[steps.route, None])
    step_limit[is_blocked | (free_hours < 0) | (step_limit < min_increase) | ~routes.can_order[steps.route]] = 0.0
    np.minimum.at(max_extra_quantity, steps.route, step_limit)

    cumulative_limit, route_limit = np.cumsum(step_limit, axis=1), np.full(problem.route_shape, np.inf)
    np.minimum.at(route_limit, steps.route, cumulative_limit)
    step_indices, period_indices = np.nonzero(
        np.isfinite(cumulative_limit) & (cumulative_limit == route_limit[steps.route])
    )
    limiting_resource[steps.route[step_indices], period_indices] = steps.resource[step_indices]
