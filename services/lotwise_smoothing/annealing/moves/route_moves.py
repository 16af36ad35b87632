"""The moves that transfer quantity from one route to another: to another line, supplier or site."""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.estimates import compute_remaining_capacity, estimate_order_cost
from lotwise_smoothing.annealing.costs.lots import (
    choose_partial_quantity,
    compute_stock_slack,
    find_next_order,
    find_previous_order,
    get_route_view,
    is_period_open,
    round_shift_down,
    round_shift_up,
)
from lotwise_smoothing.annealing.costs.sequences import update_route_changeovers
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.moves.sourcing import (
    add_supply,
    cancel_surplus,
    cover_period_range,
    estimate_addition_cost,
    estimate_input_cost,
)
from lotwise_smoothing.annealing.parameters import (
    EJECTION,
    FACTORY_PROBABILITIES,
    PROBABILITIES,
    REROUTE_TARGET_THRESHOLDS,
)
from lotwise_smoothing.annealing.sampling import draw_distance, draw_index, draw_uniform
from lotwise_smoothing.annealing.state import SearchState, compile_factory_helper
from lotwise_smoothing.common.records import Record


@compile_helper
def draw_other_route(state: SearchState, route_index: int) -> int:
    """Return a random route of the same stock point other than `route_index`."""
    point = state.points[state.routes[route_index].point]
    other_route_index = draw_index(state.control[0], point.first_route, point.end_route - 1)
    return other_route_index + int(other_route_index >= route_index)


@compile_helper
def switch_route(
    state: SearchState, route_index: int, period: int, target_route_index: int, target_period: int, quantity: float
) -> None:
    """Move quantity from an order to another route of the same stock point.

    The added quantity is converted by the yields and rounded up to the lot rules. Any resulting surplus is cancelled.

    Args:
        state: The search state.
        route_index: The route of the order to reduce.
        period: The release period of the order to reduce.
        target_route_index: The route that receives the quantity.
        target_period: The release period on the receiving route.
        quantity: The quantity to remove from the order.
    """
    route, view = state.routes[route_index], get_route_view(state, target_route_index)
    added_quantity = round_shift_up(view, state.horizon, target_period, quantity * route.yields / view.route.yields)
    shift_order(state, target_route_index, state.horizon, target_period, added_quantity)
    shift_order(state, route_index, period, state.horizon, quantity)
    if added_quantity * view.route.yields > quantity * route.yields + route.epsilon:
        cancel_surplus(state, route.point, view.orders[target_period].arrival_period)


@compile_helper
def reroute_order(state: SearchState, route_index: int, period: int) -> None:
    """Move all or part of the order in `period` to a random other route, with the same or a nearby arrival period."""
    view, control, target_route_index = (
        get_route_view(state, route_index),
        state.control[0],
        draw_other_route(state, route_index),
    )
    orders, arrival_period, random_value = (
        state.orders[target_route_index],
        view.orders[period].arrival_period,
        draw_uniform(control),
    )
    target_period = orders[arrival_period].latest_release
    if random_value > REROUTE_TARGET_THRESHOLDS.later_period:
        target_period -= draw_distance(control)
    elif random_value > REROUTE_TARGET_THRESHOLDS.next_order:
        target_period += draw_distance(control)
    elif random_value > REROUTE_TARGET_THRESHOLDS.previous_order:
        target_period = find_next_order(orders, max(target_period, NO_INDEX))
    elif random_value > REROUTE_TARGET_THRESHOLDS.same_arrival:
        target_period = find_previous_order(orders, target_period + 1)
    if target_period >= state.horizon or not is_period_open(orders, target_period):
        return
    quantity = view.orders[period].quantity
    if draw_uniform(control) > FACTORY_PROBABILITIES.full_order:
        quantity = _draw_reroute_quantity(state, route_index, period, target_route_index, target_period)
    if orders[target_period].arrival_period > arrival_period:
        stock_slack = compute_stock_slack(
            view.stocks, view.route.shelf_life, arrival_period, orders[target_period].arrival_period
        )
        quantity = round_shift_down(view, period, state.horizon, min(quantity, stock_slack / view.route.yields))
    if quantity > 0:
        switch_route(state, route_index, period, target_route_index, target_period, quantity)


@compile_helper
def _draw_reroute_quantity(
    state: SearchState, route_index: int, period: int, target_route_index: int, target_period: int
) -> float:
    """Draw the quantity to reroute from the order in `period`.

    The candidates, in order of preference, are the overload quantity, the remaining capacity of the target route, the
    stock left after the arrival period, and a random fraction of the order.
    """
    view, control = get_route_view(state, route_index), state.control[0]
    should_include_overtime, arrival_period = (
        draw_uniform(control) < PROBABILITIES.with_overtime,
        view.orders[period].arrival_period,
    )
    overload_quantity = -compute_remaining_capacity(state, route_index, period, should_include_overtime)
    if overload_quantity > view.route.epsilon and draw_uniform(control) < FACTORY_PROBABILITIES.overload:
        return round_shift_up(view, period, state.horizon, overload_quantity)
    max_quantity = (
        compute_remaining_capacity(state, target_route_index, target_period, should_include_overtime)
        * state.routes[target_route_index].yields
        / view.route.yields
    )
    if not view.route.epsilon < max_quantity < view.orders[period].quantity:
        max_quantity = (view.stocks[arrival_period].net_stock - view.stocks[arrival_period].floor) / view.route.yields
    if not view.route.epsilon < max_quantity < view.orders[period].quantity:
        return round_shift_up(
            view,
            period,
            state.horizon,
            choose_partial_quantity(view.route, view.orders[period].quantity, draw_uniform(control)),
        )
    return round_shift_down(view, period, state.horizon, max_quantity)


@compile_helper
def cancel_order(state: SearchState, route_index: int, period: int) -> None:
    """Cancel the order in `period`, and cover each period that the order supplied from the cheapest alternative.

    With probability `FACTORY_PROBABILITIES.reroute_exports`, the sites supplied by transfers from this stock point also
    switch to another source. This corresponds to closing a facility in facility location.
    """
    route, orders, stocks = get_route_view(state, route_index)
    point, uncovered_quantity = state.points[route.point], orders[period].quantity * route.yields
    should_reroute_exports = draw_uniform(state.control[0]) < FACTORY_PROBABILITIES.reroute_exports
    shift_order(state, route_index, period, state.horizon, orders[period].quantity)
    for requirement_period in range(orders[period].arrival_period, state.horizon):
        for usage_link in state.links[point.first_use : point.end_use if should_reroute_exports else point.first_use]:
            export_view, shortage = (
                get_route_view(state, usage_link.route),
                stocks[requirement_period].floor - stocks[requirement_period].net_stock,
            )
            order, destination_point = export_view.orders[requirement_period], state.points[export_view.route.point]
            if (
                export_view.route.origin != NO_INDEX
                and order.quantity
                and order.is_free
                and not destination_point.has_one_route
                and shortage > point.epsilon
            ):
                quantity = round_shift_up(export_view, requirement_period, state.horizon, shortage)
                shift_order(state, usage_link.route, requirement_period, state.horizon, quantity)
                uncovered_quantity -= quantity
                cover_period_range(
                    state, export_view.route.point, order.arrival_period, state.horizon, quantity, usage_link.route
                )
        shortage = min(stocks[requirement_period].floor - stocks[requirement_period].net_stock, uncovered_quantity)
        if shortage > point.epsilon:
            uncovered_quantity -= add_supply(state, route.point, requirement_period, shortage, route_index)
    cancel_surplus(state, route.point, orders[period].arrival_period)


@compile_factory_helper(False)
def eject_order_to_other_route(
    state: SearchState, slot: Record, excess_hours: float, protected_route_index: int
) -> bool:
    """Reroute the best of a few sampled orders in `slot`, with probability `FACTORY_PROBABILITIES.eject_to_route`.

    Args:
        state: The search state.
        slot: The overloaded slot.
        excess_hours: The hours to free.
        protected_route_index: The route that has just entered the slot and is not ejected, or NO_INDEX.

    Returns:
        Whether an order was rerouted.
    """
    control, period = state.control[0], slot.period
    if draw_uniform(control) > FACTORY_PROBABILITIES.eject_to_route:
        return False
    best_route_index, best_target_route_index, best_target_period, best_quantity, min_estimated_cost = (
        NO_INDEX,
        NO_INDEX,
        NO_INDEX,
        0.0,
        math.inf,
    )
    candidate_count = 0
    for _ in range(EJECTION.max_draws):
        step = state.steps[state.members[draw_index(control, slot.first_member, slot.end_member)]]
        view = get_route_view(state, step.route)
        order = view.orders[period]
        if (
            step.route == protected_route_index
            or not order.quantity
            or not order.is_free
            or state.points[view.route.point].has_one_route
        ):
            continue
        target_route_index = draw_other_route(state, step.route)
        target_period = state.orders[target_route_index, order.arrival_period].latest_release
        if not is_period_open(state.orders[target_route_index], target_period):
            continue
        should_move_full_order = (
            slot.item_count > slot.max_items
            or not step.hours_per_unit
            or draw_uniform(control) < EJECTION.full_order_probability
        )
        quantity = round_shift_up(
            view,
            period,
            state.horizon,
            order.quantity if should_move_full_order else excess_hours / step.hours_per_unit,
        )
        added_quantity = round_shift_up(
            get_route_view(state, target_route_index),
            state.horizon,
            target_period,
            quantity * view.route.yields / state.routes[target_route_index].yields,
        )
        update_route_changeovers(state, step.route, period)
        saving = estimate_order_cost(state, step.route, period, order.quantity) - estimate_order_cost(
            state, step.route, period, order.quantity - quantity
        )
        estimated_cost = (
            estimate_addition_cost(state, target_route_index, target_period, added_quantity)
            - saving
            - estimate_input_cost(state, step.route, period, quantity)
        )
        if quantity > 0 and estimated_cost < min_estimated_cost:
            best_route_index, best_target_route_index, best_target_period, best_quantity, min_estimated_cost = (
                step.route,
                target_route_index,
                target_period,
                quantity,
                estimated_cost,
            )
        candidate_count += 1
        if candidate_count == EJECTION.candidate_count:
            break
    if best_route_index != NO_INDEX:
        switch_route(state, best_route_index, period, best_target_route_index, best_target_period, best_quantity)
    return best_route_index != NO_INDEX
