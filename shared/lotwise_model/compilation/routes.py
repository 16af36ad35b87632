"""Compilation of routes: lot rules, costs, arrival periods and firm orders."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, mark_nonempty
from lotwise_model.compilation.dates import compute_working_days, find_offset_periods
from lotwise_model.compilation.phantoms import find_idle_phantoms
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.problem_tables import Routes, Steps
from lotwise_model.tables.units import mark_discrete_units


def compile_routes(plant: PlantWithDemand, route_list: RouteList, steps: Steps, lacks_bom: BoolArray) -> Routes:
    """Compile the routes of `plant`, with a `transit_cost` of 0 until `add_transit_cost` sets it.

    Args:
        plant: The plant to compile.
        route_list: The plant's routes in index order.
        steps: The compiled steps.
        lacks_bom: A `[route, period]` mask that is true where a route has no valid BOM, and so is closed.
    """
    is_open = _compute_open_route_mask(plant, route_list, steps) & ~lacks_bom
    if plant.bom.phantom.any():
        # Close the routes of an idle phantom unless it is the origin of a lane.
        is_open[find_idle_phantoms(plant)[route_list.point] & ~np.isin(route_list.point, route_list.origin)] = False
    firm_quantities, is_firm = _compile_firm_orders(plant, route_list, is_open)
    imported_cost = np.outer(route_list.get_effective_values("imported_cost"), plant.periods.exchange_rate)
    lot_multiple = route_list.get_effective_values("lot_multiple")
    has_discrete_unit = (lot_multiple == 0) & mark_discrete_units(plant.items.unit)[route_list.point]
    return Routes(
        point=route_list.point,
        name=route_list.name,
        source=route_list.source,
        supplier=tuple(np.array([*plant.routes.supplier, ""], object)[route_list.row]),
        origin=route_list.origin,
        yields=route_list.get_effective_values("yields", transfer_default=1.0),
        lot_multiple=np.where(has_discrete_unit, 1.0, lot_multiple),
        in_whole_units=has_discrete_unit,
        min_lot=route_list.get_effective_values("min_lot"),
        max_lot=route_list.get_effective_values("max_lot"),
        setup_cost=route_list.get_effective_values("setup_cost"),
        unit_cost=route_list.get_effective_values("unit_cost")[:, None] + imported_cost,
        transit_cost=np.broadcast_to(0.0, firm_quantities.shape),
        arrival_period=_compute_arrival_periods(plant, route_list),
        is_open=is_open,
        lacks_bom=lacks_bom,
        firm_quantity=firm_quantities,
        is_firm=is_firm,
    )


def _compute_arrival_periods(plant: PlantWithDemand, route_list: RouteList) -> IntArray:
    """Return the arrival period of each order, as `[route, release period]`.

    `lead_days` overrides `lead_time`, except that a route's `lead_time` overrides its item's `lead_days`.
    """
    arrival_periods = (
        np.arange(len(plant.periods)) + route_list.get_effective_values("lead_time").astype(np.int64)[:, None]
    )
    lead_days = np.where(
        np.isnan(route_list.get_explicit_values("lead_time")),
        route_list.get_effective_values("lead_days"),
        route_list.get_explicit_values("lead_days"),
    )
    if (has_lead_days := ~np.isnan(lead_days)).any():
        arrival_periods[has_lead_days] = find_offset_periods(plant, lead_days[has_lead_days], round_up=True)
    return arrival_periods


def _compute_open_route_mask(plant: PlantWithDemand, route_list: RouteList, steps: Steps) -> BoolArray:
    """Return a `[route, period]` mask that is true if the route is valid and an order can be released.

    A route without a resource needs a working day at its own site or, for a transfer, at the origin site.
    """
    release_sites = np.array(plant.items.site, object)[
        np.where(route_list.origin == NO_INDEX, route_list.point, route_list.origin)
    ]
    has_resource = np.bincount(steps.route, minlength=len(route_list)) > 0
    return route_list.is_valid & (has_resource[:, None] | (compute_working_days(plant, release_sites.tolist()) > 0))


def find_firm_order_routes(plant: PlantWithDemand, route_list: RouteList, is_open: BoolArray) -> IntArray:
    """Return the route index of each firm order.

    An order with a blank route name defaults to its item's first route that `is_open` (`[route, period]`), or to the
    first route if none is open. If another firm order in that period names the default route, the item's unnamed route
    is used instead, if it has one.
    """
    firm_orders = plant.firm_orders
    route_indices, route_starts = (
        route_list.find_routes(firm_orders.item, firm_orders.route),
        np.searchsorted(route_list.point, firm_orders.item),
    )
    route_counts = np.searchsorted(route_list.point, firm_orders.item, side="right") - route_starts
    is_unnamed = ~mark_nonempty(firm_orders.route) & (route_counts > 0)
    explicit_orders = set(zip(route_indices.tolist(), firm_orders.period.tolist(), strict=True))
    route_indices[is_unnamed] = route_starts[is_unnamed]
    for row in np.flatnonzero(is_unnamed & (route_counts > 1)).tolist():
        point_routes, period = slice(route_starts[row], route_starts[row] + route_counts[row]), firm_orders.period[row]
        route_indices[row] += is_open[point_routes, period].argmax()
        if (route_indices[row], period) in explicit_orders and "" in route_list.name[point_routes]:
            route_indices[row] = point_routes.start + route_list.name[point_routes].index("")
    return route_indices


def _compile_firm_orders(
    plant: PlantWithDemand, route_list: RouteList, is_open: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Return the firm quantities and the mask of firm cells, both as `[route, period]`.

    A firm order without a route name also fixes the stock point's other routes at 0, unless they have firm orders.
    """
    firm_orders, route_indices = plant.firm_orders, find_firm_order_routes(plant, route_list, is_open)
    is_point_firm, is_unnamed = np.zeros(plant.shape, np.bool_), ~mark_nonempty(firm_orders.route)
    is_point_firm[firm_orders.item[is_unnamed], firm_orders.period[is_unnamed]] = True
    firm_quantities, is_firm, has_route = (
        np.zeros(is_open.shape),
        is_point_firm[route_list.point],
        route_indices != NO_INDEX,
    )
    np.add.at(
        firm_quantities, (route_indices[has_route], firm_orders.period[has_route]), firm_orders.quantity[has_route]
    )
    is_firm[route_indices[has_route], firm_orders.period[has_route]] = True
    return firm_quantities, is_firm


def add_transit_cost(routes: Routes, holding_cost: FloatArray) -> Routes:
    """Return `routes` with `transit_cost` set.

    A transfer is charged its origin's `holding_cost`, a `[point, period]` grid, for each period end that it spends in
    transit within the horizon.
    """
    transit_routes = np.flatnonzero(
        (routes.origin != NO_INDEX) & (routes.arrival_period > np.arange(holding_cost.shape[1])).any(1)
    )
    if not len(transit_routes):
        return routes
    cumulative_cost = np.pad(np.cumsum(holding_cost[routes.origin[transit_routes]], axis=1), ((0, 0), (1, 0)))
    arrival_periods, transit_cost = (
        np.minimum(routes.arrival_period[transit_routes], holding_cost.shape[1]),
        np.zeros(routes.firm_quantity.shape),
    )
    transit_cost[transit_routes] = (
        np.take_along_axis(cumulative_cost, arrival_periods, axis=1) - cumulative_cost[:, :-1]
    )
    return replace(routes, transit_cost=transit_cost)
