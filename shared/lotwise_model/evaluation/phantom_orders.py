"""Derivation of phantoms' orders, which are not decisions but follow from their parents' usage."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, remove_rounding_error
from lotwise_model.bom import group_by_level
from lotwise_model.compilation.phantoms import find_idle_phantoms, find_netted_phantoms
from lotwise_model.evaluation.stock import StockFlow, compute_stock_flow
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem


def compute_sales(problem: Problem, quantities: FloatArray) -> FloatArray:
    """Return the shipments to customers, as `[point, period]`.

    Args:
        problem: The problem with the demand and the fixed supply.
        quantities: The quantity started, as `[route, period]`.
    """
    flow = _compute_flow(problem, quantities)
    return np.diff(flow.rush_shipments + flow.ordinary_shipments, axis=1, prepend=0.0)


def derive_phantom_orders(plant: Plant, quantities: FloatArray, sales: FloatArray, is_derived: BoolArray) -> FloatArray:
    """Recompute the phantoms' orders so that they cover the usage and sales that exceed their supply.

    Args:
        plant: The plant that the orders are for.
        quantities: The orders, as `[route, period]`.
        sales: The shipments to customers, as `[point, period]`.
        is_derived: A `[point, period]` mask of the cells in which a phantom's order may be replaced.

    Returns:
        A copy of `quantities` with the phantoms' orders replaced.
    """
    problem, routes, is_netted = plant.problem, plant.problem.routes, find_netted_phantoms(plant)
    is_derived = is_derived & (is_netted | find_idle_phantoms(plant))[:, None]
    local_routes = np.flatnonzero(routes.origin == NO_INDEX)
    quantities, cumulative_sales = quantities.copy(), sales.cumsum(axis=1)
    quantities[local_routes] *= ~is_derived[routes.point[local_routes]]

    point_indices, first_indices = np.unique(routes.point[local_routes], return_index=True)
    netted_routes = local_routes[first_indices][is_netted[point_indices]]
    routes_by_level = [
        netted_routes[rows] for rows in group_by_level(problem.levels[routes.point[netted_routes]]) if len(rows)
    ]
    for period in np.flatnonzero(is_derived[is_netted].any(axis=0)).tolist():
        for level_routes in routes_by_level:
            available_supply = _compute_flow(problem, quantities).available_supply[:, period]
            deficit = remove_rounding_error(
                cumulative_sales[:, period] - available_supply, problem.fixed_supply[:, period]
            )
            for route in level_routes[(is_derived[:, period] & (deficit > 0))[routes.point[level_routes]]].tolist():
                required_quantity = deficit[routes.point[route]] / routes.yields[route]
                quantities[route, period] = routes.round_up_quantity(route, required_quantity)
    return quantities


def _compute_flow(problem: Problem, quantities: FloatArray) -> StockFlow:
    return compute_stock_flow(problem, problem.compute_arrivals(quantities), problem.compute_usage(quantities))
