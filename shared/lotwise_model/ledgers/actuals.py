"""Production by route in the open periods, with recorded actuals overriding the plan."""

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.evaluation.phantom_orders import compute_sales, derive_phantom_orders
from lotwise_model.ledgers.ledgers import fill_nan
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source


def compute_actual_quantities(plant: Plant, planned_quantities: FloatArray) -> FloatArray:
    """Apply the recorded production of the open periods to a plan's quantities.

    A phantom's quantities are derived from its parents' usage, in the first period and up to the last period with
    actuals.

    Args:
        plant: The plant with the actuals.
        planned_quantities: The plan's orders, as `[route, period]`.

    Returns:
        The quantities started, as `[route, period]`. Cells without actuals keep their planned value.
    """
    quantities = _overlay_actuals(plant, planned_quantities)
    if not plant.bom.phantom.any():
        return quantities
    sales, is_recorded = compute_sales(plant.problem, planned_quantities), find_recorded_production(plant)
    last_period = np.flatnonzero(is_recorded.any(axis=0)).max(initial=0)
    if plant.actuals:
        sales = fill_nan(plant.actuals.sales[:, len(plant.closed) :], sales)
    is_derived = ~is_recorded & (np.arange(len(plant.periods)) <= last_period)
    return derive_phantom_orders(plant, quantities, sales, is_derived)


def find_recorded_production(plant: Plant) -> BoolArray:
    """Return a `[point, open period]` mask of the cells whose production is recorded, in total or by route."""
    is_recorded = np.zeros(plant.shape, np.bool_)
    is_recorded[plant.actuals_by_route.item, plant.actuals_by_route.period] = True
    if plant.actuals:
        is_recorded |= ~np.isnan(plant.actuals.production[:, len(plant.closed) :])
    return is_recorded


def _overlay_actuals(plant: Plant, planned_quantities: FloatArray) -> FloatArray:
    """Return `planned_quantities` with the recorded quantities substituted.

    An item's recorded total covers its make and buy routes. The total minus the per-route records is distributed over
    the routes without a record, in the plan's proportions. If the plan has no orders on those routes, the first open
    route gets it all.
    """
    problem, route_actuals = plant.problem, plant.actuals_by_route
    routes, quantities, is_recorded = (
        problem.routes,
        planned_quantities.copy(),
        np.zeros(planned_quantities.shape, np.bool_),
    )
    for point, route_name, period, quantity in route_actuals.iterate_rows("item", "route", "period", "quantity"):
        for route in range(*problem.route_starts[point : point + 2]):
            if routes.name[route] == route_name:
                quantities[route, period], is_recorded[route, period] = quantity, True
    if plant.actuals is None:
        return quantities

    recorded_totals = plant.actuals.production[:, len(plant.closed) :]
    is_local = routes.source != Source.TRANSFER
    for point, period in np.argwhere(~np.isnan(recorded_totals)).tolist():
        point_routes = np.arange(*problem.route_starts[point : point + 2])
        local_routes = (
            point_routes[is_local[point_routes]] if is_local[point_routes].any() else point_routes
        )  # A depot has only transfer routes.
        recorded_routes, target_routes = (
            local_routes[is_recorded[local_routes, period]],
            local_routes[~is_recorded[local_routes, period]],
        )
        remainder = recorded_totals[point, period] - quantities[recorded_routes, period].sum()
        if remainder < 0 or not len(target_routes):  # The total overrides the per-route records.
            quantities[target_routes, period], target_routes, remainder = (
                0.0,
                recorded_routes,
                recorded_totals[point, period],
            )
        weights = quantities[target_routes, period]
        if not weights.any():
            weights[routes.is_open[target_routes, period].argmax()] = 1.0
        quantities[target_routes, period] = remainder * (weights / weights.sum())
    return quantities
