"""Propagation of a shift to the other levels of the bill of materials and to other sites.

Releasing an order earlier pulls its missing inputs earlier. Releasing it later allows its inputs to be delayed, and
delays the parent orders that would have a shortage. Each of those changes is also a shift, so the shift log serves as
the work queue.
"""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.lots import (
    compute_deferrable_quantity,
    compute_route_slack,
    compute_stock_slack,
    find_next_order,
    find_previous_order,
    get_arrival_period,
    get_route_view,
    get_usage_period,
    is_period_open,
    round_shift_up,
)
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.moves.sourcing import cover_period_range, find_last_supply_route
from lotwise_smoothing.annealing.parameters import PROBABILITIES, SIZING, STYLE_THRESHOLDS
from lotwise_smoothing.annealing.sampling import draw_index, draw_uniform
from lotwise_smoothing.annealing.state import MOVE, RouteView, SearchState
from lotwise_smoothing.common.records import Record

# Propagation styles: what a route does when it has no order in the period where one is now required.
CHEAPEST = 0  # Use whichever of the next three styles has the lowest estimated cost.
INCREASE_EXISTING = 1  # Increase an existing order.
MOVE_FULL_ORDER = 2  # Move the full order.
SPLIT = 3  # Create a new order.
NO_DELAY = 4  # Like INCREASE_EXISTING, but an input is not delayed when its parent is released later.


@compile_helper
def draw_propagation_style(control: Record) -> int:
    random_value = draw_uniform(control)
    if random_value < STYLE_THRESHOLDS.cheapest:
        return CHEAPEST
    if random_value < STYLE_THRESHOLDS.move_full_order:
        return MOVE_FULL_ORDER
    return (
        INCREASE_EXISTING
        if random_value < STYLE_THRESHOLDS.increase_existing
        else SPLIT
        if random_value < STYLE_THRESHOLDS.split
        else NO_DELAY
    )


@compile_helper
def _compute_fan_in_factor(route: Record) -> float:
    """Return min(1, `SIZING.wide_route_inputs` / the route's input count)."""
    return float(SIZING.wide_route_inputs / max(route.end_input - route.first_input, SIZING.wide_route_inputs))


@compile_helper
def propagate_shifts(state: SearchState, next_shift_index: int, style: int) -> None:
    """Propagate every logged shift from `next_shift_index` on, including the shifts that propagation adds."""
    totals, control = state.totals[MOVE], state.control[0]
    while next_shift_index < totals.shift_count:
        shift = state.shifts[next_shift_index]
        route = state.routes[shift.route]
        point = state.points[route.point]
        next_shift_index += 1
        if (
            shift.target_period > shift.source_period
            and totals.input_shortage_count > 0
            and point.first_use < point.end_use
        ):
            _delay_parents(state, shift, style)
        for link in state.links[route.first_input : route.end_input]:
            input_point, usage = state.points[link.point], shift.quantity * link.quantity
            input_style = (
                style
                if draw_uniform(control) > PROBABILITIES.other_style * _compute_fan_in_factor(route)
                else draw_propagation_style(control)
            )
            old_period, new_period = (
                get_usage_period(link, shift.source_period, state.horizon),
                get_usage_period(link, shift.target_period, state.horizon),
            )
            if new_period < old_period and input_point.has_one_route:
                if not _pull_input(state, input_point.first_route, new_period, old_period, usage, input_style):
                    return
            elif new_period < old_period:
                cover_period_range(state, link.point, new_period, old_period, usage, shift.route)
            elif new_period > old_period and input_style != NO_DELAY:
                supply_route_index = (
                    input_point.first_route
                    if input_point.has_one_route
                    else find_last_supply_route(state, link.point, old_period)
                )
                if supply_route_index != NO_INDEX:
                    _delay_input(state, supply_route_index, old_period, new_period, input_style)


@compile_helper
def _pull_input(
    state: SearchState, route_index: int, first_period: int, end_period: int, usage: float, style: int
) -> bool:
    """Release `route_index` earlier, because a parent now consumes `usage` in `first_period` instead of `end_period`.

    Return False if the input cannot arrive in time, which violates the components rule.
    """
    view = get_route_view(state, route_index)
    route, orders, stocks = view
    for period in range(first_period, end_period):
        for _ in range(state.horizon):  # Each iteration shifts quantity from one later order.
            if stocks[period].net_stock >= stocks[period].floor - route.epsilon or usage <= route.epsilon:
                break
            target_period = orders[period].latest_release
            while target_period >= 0 and not orders[target_period].is_free:
                target_period -= 1
            if target_period < 0:
                if stocks[period].net_stock < stocks[period].min_net_stock - route.epsilon:
                    return False
                break
            is_new_quantity = (
                end_period == state.horizon
                and stocks[end_period - 1].net_stock < stocks[end_period - 1].floor - route.epsilon
            )
            source_period = state.horizon if is_new_quantity else find_next_order(orders, target_period)
            shortage = -compute_stock_slack(
                stocks, route.shelf_life, period, min(get_arrival_period(orders, source_period), end_period)
            )
            target_period, requested_quantity = _choose_pull_target(
                view, source_period, target_period, min(shortage, usage) / route.yields, style
            )
            quantity = round_shift_up(view, source_period, target_period, max(requested_quantity, 2 * route.epsilon))
            shift_order(state, route_index, source_period, target_period, quantity)
            usage -= quantity * route.yields
    return True


@compile_helper
def _choose_pull_target(
    view: RouteView, source_period: int, latest_release: int, required_quantity: float, style: int
) -> tuple[int, float]:
    """Return the target period and quantity of a shift that releases `required_quantity` by `latest_release`."""
    route, orders, stocks = view
    existing_release, order_quantity = (
        find_previous_order(orders, latest_release + 1),
        orders[source_period].quantity if source_period < len(orders) else 0.0,
    )
    if existing_release == latest_release:
        return latest_release, required_quantity
    if existing_release < latest_release - route.shelf_life:
        existing_release = NO_INDEX
    if style == CHEAPEST:  # The holding cost that all three styles share is omitted.
        holding_cost = stocks[latest_release].holding_cost * route.yields
        split_cost = route.total_setup_cost * (order_quantity > required_quantity + route.epsilon or not order_quantity)
        move_cost = (
            (order_quantity - required_quantity) * holding_cost * (source_period - latest_release)
            if order_quantity
            else math.inf
        )
        increase_cost = (
            required_quantity * holding_cost * (latest_release - existing_release) + split_cost - route.total_setup_cost
        )
        if existing_release >= 0 and increase_cost < min(move_cost, split_cost):
            return existing_release, required_quantity
        return latest_release, order_quantity if move_cost < split_cost else required_quantity
    if style == MOVE_FULL_ORDER and order_quantity:
        return latest_release, order_quantity
    return (latest_release if style == SPLIT or existing_release < 0 else existing_release), required_quantity


@compile_helper
def _delay_input(state: SearchState, route_index: int, old_period: int, new_period: int, style: int) -> None:
    """Release an input route later, because a parent now consumes it in `new_period` instead of `old_period`.

    A `new_period` equal to the horizon means that the parent no longer consumes it.
    """
    view = get_route_view(state, route_index)
    route, orders, stocks = view
    source_period = find_previous_order(orders, orders[old_period].latest_release + 1)
    target_period = existing_release = state.horizon
    if new_period < state.horizon:
        target_period = orders[new_period].latest_release
        existing_release = find_previous_order(orders, target_period + 1)
    if style != SPLIT and existing_release > source_period and existing_release >= target_period - route.shelf_life:
        target_period = existing_release
    if source_period < 0 or target_period <= source_period or not is_period_open(orders, target_period):
        return
    order_quantity, deferrable_quantity = (
        orders[source_period].quantity,
        compute_deferrable_quantity(view, source_period, target_period),
    )
    if target_period != existing_release and deferrable_quantity < order_quantity and style != SPLIT:
        if style != CHEAPEST:
            return
        # Other parents still need the remainder. Leave it in place, or move it to the previous order.
        holding_cost, previous_release = (
            stocks[source_period].holding_cost * route.yields,
            find_previous_order(orders, source_period),
        )
        no_delay_cost = (
            deferrable_quantity * holding_cost * (target_period - source_period)
            if new_period - source_period <= route.shelf_life
            else math.inf
        )
        cover_cost = (
            (order_quantity - deferrable_quantity) * holding_cost * (source_period - previous_release)
            if previous_release >= 0
            else math.inf
        )
        if no_delay_cost <= min(cover_cost, route.total_setup_cost):
            return
        if cover_cost < route.total_setup_cost and target_period - previous_release <= route.shelf_life:
            shift_order(
                state,
                route_index,
                source_period,
                previous_release,
                round_shift_up(view, source_period, previous_release, order_quantity - deferrable_quantity),
            )
            deferrable_quantity = orders[source_period].quantity
    shift_order(state, route_index, source_period, target_period, deferrable_quantity)


@compile_helper
def _delay_parents(state: SearchState, causing_shift: Record, style: int) -> None:
    """Release parent orders later until they consume no more than is available after `causing_shift`."""
    route, orders, stocks = get_route_view(state, causing_shift.route)
    point, arrival_period = state.points[route.point], get_arrival_period(orders, causing_shift.target_period)
    use_count = point.end_use - point.first_use
    start_offset = draw_index(state.control[0], point.first_use, point.end_use)
    for period in range(get_arrival_period(orders, causing_shift.source_period), arrival_period):
        for offset in range(use_count):
            input_shortage = stocks[period].min_net_stock - stocks[period].net_stock
            if input_shortage <= point.epsilon:
                break
            usage_link = state.links[point.first_use + (start_offset + offset) % use_count]
            parent_view = get_route_view(state, usage_link.route)
            order_quantity = parent_view.orders[period].quantity
            if (
                order_quantity > 0
                and parent_view.orders[period].is_free
                and usage_link.first_period <= period < usage_link.end_period
            ):
                if (
                    _compute_fan_in_factor(parent_view.route) < 1
                    and draw_uniform(state.control[0]) > _compute_fan_in_factor(parent_view.route) ** 2
                ):
                    return  # Delaying a parent with many inputs for one component is slow and rarely helps.
                target_period = arrival_period if is_period_open(parent_view.orders, arrival_period) else state.horizon
                requested_quantity = (
                    order_quantity if style == MOVE_FULL_ORDER else input_shortage / usage_link.quantity
                )
                if style == CHEAPEST:
                    requested_quantity = max(
                        requested_quantity, min(order_quantity, compute_route_slack(parent_view, period, target_period))
                    )
                shift_order(
                    state,
                    usage_link.route,
                    period,
                    target_period,
                    round_shift_up(parent_view, period, target_period, requested_quantity),
                )
