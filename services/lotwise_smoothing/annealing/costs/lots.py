"""Queries on one route's orders, its lot rules and the stock that it supplies."""

import math

import numpy as np

from lotwise_model.arrays import TOLERANCE
from lotwise_model.jit.decorators import compile_helper, compile_inline_helper
from lotwise_smoothing.annealing.parameters import SIZING
from lotwise_smoothing.annealing.state import RouteView, SearchState
from lotwise_smoothing.common.records import Record, Records


@compile_inline_helper
def get_route_view(state: SearchState, route_index: int) -> RouteView:
    return RouteView(
        state.routes[route_index], state.orders[route_index], state.stocks[state.routes[route_index].point]
    )


@compile_helper
def count_runs(route: Record, quantity: float) -> int:
    if quantity <= route.max_lot:
        return int(quantity > 0)
    return int(np.ceil(quantity / route.max_lot - TOLERANCE))


@compile_helper
def round_up_to_lot(route: Record, quantity: float) -> float:
    """Round a finite `quantity` up to the route's lot multiple, if it has one."""
    if not route.lot_multiple:
        return quantity
    return float(math.ceil((quantity - route.epsilon) / route.lot_multiple) * route.lot_multiple)


@compile_helper
def choose_partial_quantity(route: Record, order_quantity: float, fraction: float) -> float:
    """Return one lot if `order_quantity` is at most `SIZING.max_discrete_lots` lots, else `fraction` of the order."""
    return float(
        route.lot_multiple
        if order_quantity <= SIZING.max_discrete_lots * route.lot_multiple
        else order_quantity * fraction
    )


@compile_helper
def is_quantity_changed(order: Record, quantity: float) -> int:
    """Return 1 if `quantity` differs from the order's quantity in the reference plan, and otherwise 0."""
    return int(abs(quantity - order.reference_quantity) > TOLERANCE * max(order.reference_quantity, 1.0))


@compile_helper
def get_arrival_period(orders: Records, period: int) -> int:
    """Return the arrival period of an order released in `period`. The horizon maps to itself."""
    return int(orders[period].arrival_period) if period < len(orders) else len(orders)


@compile_helper
def get_usage_period(link: Record, period: int, horizon: int) -> int:
    """Return `period` if an order released in it consumes the input `link`, and otherwise `horizon`."""
    return period if link.first_period <= period < link.end_period else horizon


@compile_helper
def find_previous_order(orders: Records, period: int) -> int:
    """Return the period of the last non-zero free order before `period`, or a negative number if there is none."""
    period -= 1
    while period >= 0 and not (orders[period].quantity > 0 and orders[period].is_free):
        period -= 1
    return period


@compile_helper
def find_next_order(orders: Records, period: int) -> int:
    """Return the period of the first non-zero free order after `period`, or the horizon if there is none."""
    period += 1
    while period < len(orders) and not (orders[period].quantity > 0 and orders[period].is_free):
        period += 1
    return period


@compile_helper
def is_period_open(orders: Records, period: int) -> bool:
    """Return whether `period` may be the source or the target of a shift."""
    return period == len(orders) or (0 <= period < len(orders) and bool(orders[period].is_free))


@compile_helper
def compute_stock_slack(stocks: Records, shelf_life: int, first_period: int, end_period: int) -> float:
    """Return the quantity that could arrive later without stock falling below its floor.

    A negative result is the quantity that must arrive earlier. Stock that would expire counts as slack, and a lost sale
    counts as a shortage in all later periods.

    Args:
        stocks: The stock cells of one stock point, by period.
        shelf_life: The shelf life in periods.
        first_period: The current arrival period.
        end_period: The later arrival period.
    """
    min_slack, waste_and_lost_sales_offset = math.inf, 0.0
    for period in range(first_period, end_period):
        cell = stocks[period]
        if period >= first_period + shelf_life:
            waste_and_lost_sales_offset += cell.waste
        min_slack = min(min_slack, cell.net_stock - cell.floor + waste_and_lost_sales_offset)
        waste_and_lost_sales_offset -= cell.lost_sales
    return min_slack


@compile_helper
def compute_route_slack(view: RouteView, first_period: int, end_period: int) -> float:
    """Return the quantity that the route could release in `end_period` instead of `first_period`.

    See `compute_stock_slack`.
    """
    route, orders, stocks = view
    return float(
        compute_stock_slack(
            stocks, route.shelf_life, get_arrival_period(orders, first_period), get_arrival_period(orders, end_period)
        )
        / route.yields
    )


@compile_helper
def round_shift_up(view: RouteView, source_period: int, target_period: int, quantity: float) -> float:
    """Return the smallest shift of at least `quantity` that the lot rules allow, capped at the full source order.

    Args:
        view: The route and its orders.
        source_period: The period that loses the quantity, or the horizon for additional quantity.
        target_period: The period that gains the quantity, or the horizon to cancel it.
        quantity: The requested quantity.
    """
    route, orders, _ = view
    if quantity <= route.epsilon:
        return 0.0
    quantity = round_up_to_lot(route, quantity)
    if target_period < len(orders):
        quantity = max(quantity, route.min_order - orders[target_period].quantity)
    if source_period < len(orders) and orders[source_period].quantity - quantity < route.min_order - route.epsilon:
        return float(orders[source_period].quantity)
    return quantity


@compile_helper
def round_shift_down(view: RouteView, source_period: int, target_period: int, quantity: float) -> float:
    """Return the largest shift of at most `quantity` that the lot rules allow, which may be 0.

    Args:
        view: The route and its orders.
        source_period: The period that loses the quantity, or the horizon for additional quantity.
        target_period: The period that gains the quantity, or the horizon to cancel it.
        quantity: The requested quantity.
    """
    route, orders, _ = view
    if source_period < len(orders):
        if quantity >= orders[source_period].quantity - route.epsilon:
            return float(orders[source_period].quantity)
        quantity = min(quantity, orders[source_period].quantity - route.min_order)
    if route.lot_multiple and quantity > 0:
        quantity = math.floor((quantity + route.epsilon) / route.lot_multiple) * route.lot_multiple
    is_too_small = (
        target_period < len(orders) and orders[target_period].quantity + quantity < route.min_order - route.epsilon
    )
    return 0.0 if quantity <= route.epsilon or is_too_small else quantity


@compile_helper
def compute_deferrable_quantity(view: RouteView, source_period: int, target_period: int) -> float:
    """Return the largest part of the order in `source_period` that can be deferred to `target_period`.

    The stock floor and the lot rules limit the result.
    """
    return round_shift_down(view, source_period, target_period, compute_route_slack(view, source_period, target_period))
