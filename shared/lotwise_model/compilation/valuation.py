"""Stock valuation. Every result is a value per unit, as a `[point, open period]` grid."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray
from lotwise_model.bom import group_by_level
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.problem import Problem


def compute_direct_value(plant: PlantWithDemand) -> FloatArray:
    """Return each item's `stock_value` or, if that is blank, the unit cost in its row of `items`."""
    items = plant.items
    unit_cost = items.unit_cost[:, None] + items.imported_cost[:, None] * plant.periods.exchange_rate
    return np.where(np.isnan(items.stock_value)[:, None], unit_cost, items.stock_value[:, None])


def compute_rolled_up_value(plant: PlantWithDemand, problem: Problem) -> FloatArray:
    """Return each item's `stock_value`, or else its route's unit cost plus the value of the route's inputs.

    If that sum is 0, the unit cost from the `items` table is used.
    """
    is_blank, direct_value = np.isnan(plant.items.stock_value), compute_direct_value(plant)
    route_weight = is_blank[problem.routes.point].astype(np.float64)
    rolled_up_value = _roll_up_value(problem, route_weight, direct_value * ~is_blank[:, None])
    return np.where(rolled_up_value > 0, rolled_up_value, direct_value)


def compute_replacement_cost(problem: Problem, is_free_input: BoolArray | None = None) -> FloatArray:
    """Return the cost of producing one more unit, summed over all BOM levels, after yield and without set-ups.

    `is_free_input` is a mask of the stock points that are valued at 0 when used as an input.
    """
    return _roll_up_value(problem, 1 / problem.routes.yields, np.zeros(problem.point_shape), is_free_input)


def _roll_up_value(
    problem: Problem, route_weight: FloatArray, base_value: FloatArray, is_free_input: BoolArray | None = None
) -> FloatArray:
    """Compute `base_value + route_weight × (unit cost + Σ quantity × input's value)`, components before parents.

    The unit cost and the inputs are those of the stock point's first open route.
    """
    routes, inputs, unit_quantities = (
        problem.routes,
        problem.inputs,
        problem.inputs.get_unit_quantities(problem.horizon),
    )
    parent_points = routes.point[inputs.route]
    if is_free_input is not None:
        unit_quantities = unit_quantities * ~is_free_input[inputs.point, None]

    def add_route_costs(weights: FloatArray, direct_value: FloatArray) -> FloatArray:
        value = direct_value + problem.sum_by_point(weights * routes.unit_cost)
        weighted_lines = np.flatnonzero(weights.max(axis=1)[inputs.route])
        for level_rows in reversed(group_by_level(problem.levels[parent_points[weighted_lines]])):
            lines = weighted_lines[level_rows]
            np.add.at(
                value,
                parent_points[lines],
                weights[inputs.route[lines]] * unit_quantities[lines] * value[inputs.point[lines]],
            )
        return value

    # A fallback lane (one that is not its stock point's first route) may form a cycle. `origin_value` is therefore
    # computed in a separate pass without fallback lanes.
    route_indices, first_route = np.arange(len(routes))[:, None], problem.first_route[routes.point, None]
    is_first_open = problem.first_open_route[routes.point] == route_indices
    is_fallback_lane = is_first_open & (routes.origin != NO_INDEX)[:, None] & (route_indices != first_route)
    weights = route_weight[:, None] * (is_first_open & ~is_fallback_lane)
    if not is_fallback_lane.any():
        return add_route_costs(weights, base_value)
    uses_lane = problem.sum_by_point(is_fallback_lane.astype(np.float64))[routes.point] > 0
    origin_value = add_route_costs(
        weights + route_weight[:, None] * (uses_lane & (route_indices == first_route)), base_value
    )
    lane_value = route_weight[:, None] * is_fallback_lane * (routes.unit_cost + origin_value[routes.origin])
    return add_route_costs(weights, base_value + problem.sum_by_point(lane_value))
