"""Selection among a stock point's routes: which route supplies additional quantity, and which order is reduced."""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.estimates import estimate_order_cost
from lotwise_smoothing.annealing.costs.hours import compute_load_change_cost
from lotwise_smoothing.annealing.costs.lots import (
    compute_deferrable_quantity,
    compute_stock_slack,
    find_previous_order,
    get_route_view,
    round_shift_up,
)
from lotwise_smoothing.annealing.costs.sequences import update_route_changeovers
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.sampling import draw_index
from lotwise_smoothing.annealing.state import SearchState, compile_factory_helper
from lotwise_smoothing.annealing.totals import ZERO


@compile_helper
def estimate_input_cost(state: SearchState, route_index: int, period: int, quantity: float) -> float:
    """Estimate the cost of the inputs of additional quantity.

    For a transfer, this is the cost to the origin site. If the origin has enough surplus stock, the cost is minus the
    saved holding cost. Otherwise it is the cost of the cheapest increase of an existing or new order at the origin.

    Args:
        state: The search state.
        route_index: The route that consumes the inputs.
        period: The release period.
        quantity: The additional quantity.
    """
    route = state.routes[route_index]
    if route.origin == NO_INDEX:
        return float(quantity * route.input_value)
    origin_point, stocks = state.points[route.origin], state.stocks[route.origin]
    if compute_stock_slack(stocks, origin_point.shelf_life, period, state.horizon) >= quantity:
        return -float(quantity * stocks[period].holding_cost * (state.horizon - period))
    min_cost = math.inf
    for supply_route_index in range(origin_point.first_route, origin_point.end_route):
        supply_route, orders = state.routes[supply_route_index], state.orders[supply_route_index]
        if supply_route.origin != NO_INDEX or orders[period].latest_release < 0:
            continue
        latest_release, released_quantity = orders[period].latest_release, quantity / supply_route.yields
        for release_period in (find_previous_order(orders, latest_release + 1), latest_release):
            if (
                release_period >= 0
                and orders[release_period].is_free
                and period - orders[release_period].arrival_period <= supply_route.shelf_life
            ):
                is_new_order = int(not orders[release_period].quantity)
                cost = (
                    released_quantity * (orders[release_period].unit_cost + supply_route.input_value)
                    + is_new_order * supply_route.total_setup_cost
                )
                cost += quantity * stocks[period].holding_cost * (period - orders[release_period].arrival_period)
                for step in state.steps[supply_route.first_step : supply_route.end_step]:
                    added_hours = released_quantity * step.hours_per_unit + is_new_order * step.setup_hours
                    cost += compute_load_change_cost(
                        state.slots[step.resource, release_period],
                        added_hours,
                        is_new_order,
                        state.control[0].price_weight,
                    )
                min_cost = min(min_cost, cost)
    return (
        min_cost
        if min_cost < math.inf
        else float(2 * quantity * origin_point.unit_value + origin_point.temperature_scale)
    )


@compile_helper
def estimate_addition_cost(state: SearchState, route_index: int, period: int, quantity: float) -> float:
    """Estimate the cost of increasing an order, including the cost of its inputs.

    Args:
        state: The search state.
        route_index: The route of the order.
        period: The release period of the order.
        quantity: The additional quantity.
    """
    current_quantity = state.orders[route_index, period].quantity
    if not current_quantity:
        update_route_changeovers(state, route_index, period)
    direct_cost = estimate_order_cost(state, route_index, period, current_quantity + quantity) - estimate_order_cost(
        state, route_index, period, current_quantity
    )
    return direct_cost + estimate_input_cost(state, route_index, period, quantity)


@compile_helper
def add_supply(
    state: SearchState, point_index: int, period: int, required_quantity: float, causing_route_index: int
) -> float:
    """Create or increase the order with the lowest estimated cost that covers a shortage.

    Args:
        state: The search state.
        point_index: The stock point with the shortage.
        period: The period by which the quantity must arrive.
        required_quantity: The quantity to deliver.
        causing_route_index: The route whose shift caused the shortage. It gets no new order, and no transfer is taken
            from its stock point.

    Returns:
        The delivered quantity after lot rounding, or 0 if no route can deliver.
    """
    point, stocks, served_point_index = (
        state.points[point_index],
        state.stocks[point_index],
        state.routes[causing_route_index].point,
    )
    best_route_index, best_release, best_quantity, min_cost = NO_INDEX, NO_INDEX, 0.0, math.inf
    for route_index in range(point.first_route, point.end_route):
        view = get_route_view(state, route_index)
        latest_release = view.orders[period].latest_release
        while latest_release >= 0 and not view.orders[latest_release].is_free:
            latest_release -= 1
        if latest_release < 0 or view.route.origin == served_point_index:
            continue
        existing_release = find_previous_order(view.orders, latest_release + 1)
        for option_index in range(1 if existing_release == latest_release or route_index == causing_route_index else 2):
            release_period = latest_release if option_index else existing_release
            if release_period >= 0 and period - view.orders[release_period].arrival_period <= point.shelf_life:
                quantity = round_shift_up(
                    view, state.horizon, release_period, max(required_quantity / view.route.yields, 2 * point.epsilon)
                )
                # The surplus is held until a later period uses it.
                surplus = quantity * view.route.yields - required_quantity
                cost = estimate_addition_cost(state, route_index, release_period, quantity) - surplus * point.unit_value
                cost += stocks[period].holding_cost * (
                    required_quantity * (period - view.orders[release_period].arrival_period)
                    + surplus * surplus / required_quantity / 2
                )
                if cost < min_cost:
                    best_route_index, best_release, best_quantity, min_cost = (
                        route_index,
                        release_period,
                        quantity,
                        cost,
                    )
    if best_route_index == NO_INDEX:
        return 0.0
    shift_order(state, best_route_index, state.horizon, best_release, best_quantity)
    return float(best_quantity * state.routes[best_route_index].yields)


@compile_helper
def cancel_surplus(state: SearchState, point_index: int, period: int) -> None:
    """Reduce the orders that arrive after `period` by the quantity that is never needed."""
    point, stocks = state.points[point_index], state.stocks[point_index]
    for arrival_period in range(period + 1, state.horizon):
        if (
            compute_stock_slack(stocks, point.shelf_life, state.horizon - 1, state.horizon) <= point.epsilon
            and not point.is_perishable
        ):
            return
        for route_index in range(point.first_route, point.end_route):
            release_period = state.orders[route_index, arrival_period].latest_release
            if release_period >= 0 and state.orders[route_index, release_period].arrival_period == arrival_period:
                order = state.orders[route_index, release_period]
                if order.quantity and order.is_free:
                    shift_order(
                        state,
                        route_index,
                        release_period,
                        state.horizon,
                        compute_deferrable_quantity(get_route_view(state, route_index), release_period, state.horizon),
                    )


@compile_factory_helper()
def cover_period_range(
    state: SearchState,
    point_index: int,
    first_period: int,
    end_period: int,
    max_quantity: float,
    causing_route_index: int,
) -> None:
    """Cover the shortages in a range of periods with `add_supply`, and cancel the resulting surplus.

    Args:
        state: The search state.
        point_index: The stock point with the shortages.
        first_period: The first period to cover.
        end_period: The period after the last period to cover.
        max_quantity: The maximum total shortage to cover.
        causing_route_index: The route whose shift caused the shortages.
    """
    point, stocks, first_shortage_period = state.points[point_index], state.stocks[point_index], NO_INDEX
    for period in range(first_period, end_period):
        shortage = min(stocks[period].floor - stocks[period].net_stock, max_quantity)
        if shortage > point.epsilon:
            max_quantity -= add_supply(state, point_index, period, shortage, causing_route_index)
            first_shortage_period = period if first_shortage_period == NO_INDEX else first_shortage_period
    if first_shortage_period != NO_INDEX:
        cancel_surplus(state, point_index, first_shortage_period)


@compile_factory_helper(NO_INDEX)
def find_last_supply_route(state: SearchState, point_index: int, period: int) -> int:
    """Return the route of the last free order that arrives by `period`, or NO_INDEX."""
    point, best_route_index, latest_arrival = state.points[point_index], NO_INDEX, NO_INDEX
    route_count = point.end_route - point.first_route
    start_offset = draw_index(state.control[0], ZERO, route_count)
    for offset in range(route_count):
        route_index = point.first_route + (start_offset + offset) % route_count
        release_period = find_previous_order(
            state.orders[route_index], state.orders[route_index, period].latest_release + 1
        )
        if release_period >= 0 and state.orders[route_index, release_period].arrival_period > latest_arrival:
            best_route_index, latest_arrival = route_index, state.orders[route_index, release_period].arrival_period
    return best_route_index
