"""The moves on one route's orders. Each makes one or two shifts, which propagation.py then propagates.

Unless a function states otherwise, `period` is the release period of a free order of `route_index`.
"""

import math

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.estimates import compute_input_limit, compute_remaining_capacity
from lotwise_smoothing.annealing.costs.lots import (
    choose_partial_quantity,
    compute_deferrable_quantity,
    compute_route_slack,
    count_runs,
    find_next_order,
    find_previous_order,
    get_route_view,
    is_period_open,
    is_quantity_changed,
    round_shift_down,
    round_shift_up,
)
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.parameters import (
    FILL_QUANTITY_THRESHOLDS,
    ORDER_MOVE_THRESHOLDS,
    PROBABILITIES,
    SHIFT_QUANTITY_THRESHOLDS,
    SHORTAGE_QUANTITY_THRESHOLDS,
    TARGET_PERIOD_THRESHOLDS,
)
from lotwise_smoothing.annealing.sampling import draw_distance, draw_index, draw_uniform
from lotwise_smoothing.annealing.state import SearchState
from lotwise_smoothing.common.records import Record, Records


@compile_helper
def change_order(state: SearchState, route_index: int, period: int) -> None:
    """Apply a random move, drawn from `OrderMoves`, to the order in `period`."""
    random_value = draw_uniform(state.control[0])
    if random_value < ORDER_MOVE_THRESHOLDS.merge:
        merge_order(state, route_index, period)
    elif random_value < ORDER_MOVE_THRESHOLDS.split:
        split_order(state, route_index, period)
    elif random_value < ORDER_MOVE_THRESHOLDS.slide_earlier:
        slide_order_earlier(state, route_index, period, period - draw_distance(state.control[0]))
    elif random_value < ORDER_MOVE_THRESHOLDS.slide_later:
        slide_order_later(state, route_index, period, min(period + draw_distance(state.control[0]), state.horizon))
    elif random_value < ORDER_MOVE_THRESHOLDS.defer_surplus:
        defer_surplus(state, route_index, period)
    else:
        shift_partial_order(state, route_index, period)


@compile_helper
def merge_order(state: SearchState, route_index: int, period: int) -> None:
    """Merge the order in `period` into the previous order."""
    previous_release = find_previous_order(state.orders[route_index], period)
    if previous_release >= 0:
        shift_order(state, route_index, period, previous_release, state.orders[route_index, period].quantity)


@compile_helper
def split_order(state: SearchState, route_index: int, period: int) -> None:
    """Move the deferrable part of the order in `period` to a random later period, no later than the next order."""
    view = get_route_view(state, route_index)
    target_period = draw_index(state.control[0], period + 1, find_next_order(view.orders, period) + 1)
    if is_period_open(view.orders, target_period):
        shift_order(state, route_index, period, target_period, compute_deferrable_quantity(view, period, target_period))


@compile_helper
def slide_order_earlier(state: SearchState, route_index: int, period: int, target_period: int) -> None:
    """Move an order to an earlier period, together with the part of the previous order that can be deferred to it.

    Args:
        state: The search state.
        route_index: The route of the order.
        period: The current release period.
        target_period: The earlier release period. Nothing changes if it is not open.
    """
    view = get_route_view(state, route_index)
    if is_period_open(view.orders, target_period):
        previous_release = find_previous_order(view.orders, period)
        shift_order(state, route_index, period, target_period, view.orders[period].quantity)
        if 0 <= previous_release < target_period:
            shift_order(
                state,
                route_index,
                previous_release,
                target_period,
                compute_deferrable_quantity(view, previous_release, target_period),
            )


@compile_helper
def slide_order_later(state: SearchState, route_index: int, period: int, target_period: int) -> None:
    """Move an order to a later period, and increase the previous order to cover the periods in between.

    Args:
        state: The search state.
        route_index: The route of the order.
        period: The current release period.
        target_period: The later release period. Nothing changes if it is not open.
    """
    view = get_route_view(state, route_index)
    if is_period_open(view.orders, target_period):
        previous_release = find_previous_order(view.orders, period)
        if previous_release >= 0:
            required_quantity = view.orders[period].quantity - compute_route_slack(view, period, target_period)
            shift_order(
                state,
                route_index,
                period,
                previous_release,
                round_shift_up(view, period, previous_release, required_quantity),
            )
        shift_order(state, route_index, period, target_period, view.orders[period].quantity)


@compile_helper
def defer_surplus(state: SearchState, route_index: int, period: int) -> None:
    """Move the deferrable part of the order in `period` to the next order, or cancel it if there is no next order."""
    view = get_route_view(state, route_index)
    next_release = find_next_order(view.orders, period)
    shift_order(state, route_index, period, next_release, compute_deferrable_quantity(view, period, next_release))


@compile_helper
def shift_partial_order(state: SearchState, route_index: int, period: int) -> None:
    """Shift a random part of the order in `period` to a nearby period."""
    target_period = draw_target_period(state.control[0], state.orders[route_index], period)
    if is_period_open(state.orders[route_index], target_period):
        shift_order(
            state, route_index, period, target_period, _draw_partial_quantity(state, route_index, period, target_period)
        )


@compile_helper
def increase_order(state: SearchState, route_index: int, period: int) -> None:
    """Add a random quantity in `period`, which must be free but need not have an order.

    The quantity covers a shortage if there is one, and otherwise uses idle hours or surplus inputs. It is either new or
    taken from the next order.
    """
    view, control = get_route_view(state, route_index), state.control[0]
    source_period = (
        state.horizon
        if draw_uniform(control) < PROBABILITIES.add_new_quantity
        else find_next_order(view.orders, period)
    )
    shortage = -compute_route_slack(view, period, draw_index(control, period + 1, source_period + 1))
    random_value, input_limit = draw_uniform(control), compute_input_limit(state, route_index, period, source_period)
    if shortage > view.route.epsilon and random_value < SHORTAGE_QUANTITY_THRESHOLDS.full_shortage:
        quantity = round_shift_up(view, source_period, period, shortage)
    elif shortage > view.route.epsilon:
        remaining_capacity = compute_remaining_capacity(
            state, route_index, period, random_value < SHORTAGE_QUANTITY_THRESHOLDS.within_overtime
        )
        quantity = round_shift_down(view, source_period, period, min(shortage, remaining_capacity, input_limit))
    else:
        should_fill_capacity = random_value < FILL_QUANTITY_THRESHOLDS.up_to_capacity
        max_quantity = (
            compute_remaining_capacity(
                state, route_index, period, random_value < FILL_QUANTITY_THRESHOLDS.up_to_overtime
            )
            if should_fill_capacity
            else input_limit
        )
        quantity = round_shift_down(view, source_period, period, max_quantity) if max_quantity < math.inf else 0.0
    shift_order(state, route_index, source_period, period, quantity)


@compile_helper
def cover_shortage(state: SearchState, route_index: int, period: int) -> None:
    """Cover the first shortage at or after `period`, and all later shortages, by increasing one order.

    `period` need not have an order. The increased order is the last order that arrives in time, or a new order. Moving
    later orders earlier would only postpone the shortage.
    """
    view = get_route_view(state, route_index)
    route, orders, stocks = view
    while period < state.horizon and not (
        stocks[period].net_stock < stocks[period].floor - route.epsilon and orders[period].latest_release >= 0
    ):
        period += 1
    if period == state.horizon:
        return
    target_period = latest_release = orders[period].latest_release
    while target_period < state.horizon and not orders[target_period].is_free:
        target_period += 1
    existing_release = find_previous_order(orders, latest_release + 1)
    if target_period < state.horizon:
        shortage = -compute_route_slack(view, target_period, state.horizon)
        holding_cost = shortage * route.added_holding_cost * (target_period - existing_release)
        if existing_release >= max(
            target_period - route.shelf_life, 0
        ) and holding_cost < route.total_setup_cost * 2 * draw_uniform(state.control[0]):
            target_period = existing_release
        shift_order(
            state,
            route_index,
            state.horizon,
            target_period,
            round_shift_up(view, state.horizon, target_period, shortage),
        )


@compile_helper
def restore_order(state: SearchState, route_index: int, period: int) -> None:
    """Reset the first changed order at or after `period` to its reference quantity.

    A neighbouring changed order, if there is one, absorbs the difference.
    """
    view = get_route_view(state, route_index)
    orders = view.orders
    while period < state.horizon and not (
        orders[period].is_free and is_quantity_changed(orders[period], orders[period].quantity)
    ):
        period += 1
    if period == state.horizon:
        return
    direction = -1 if draw_uniform(state.control[0]) < PROBABILITIES.restore_backwards else 1
    other_period = period + direction
    while 0 <= other_period < state.horizon and not (
        orders[other_period].is_free and is_quantity_changed(orders[other_period], orders[other_period].quantity)
    ):
        other_period += direction
    other_period, quantity_difference = (
        other_period if other_period >= 0 else state.horizon,
        orders[period].quantity - orders[period].reference_quantity,
    )
    source_period, target_period = (period, other_period) if quantity_difference > 0 else (other_period, period)
    shift_order(
        state,
        route_index,
        source_period,
        target_period,
        round_shift_up(view, source_period, target_period, abs(quantity_difference)),
    )


@compile_helper
def draw_target_period(control: Record, orders: Records, period: int) -> int:
    """Return the period of the previous or next order, or a random period near `period`. The result may not be open."""
    random_value = draw_uniform(control)
    if random_value < TARGET_PERIOD_THRESHOLDS.previous_order:
        return find_previous_order(orders, period)
    if random_value < TARGET_PERIOD_THRESHOLDS.next_order:
        return find_next_order(orders, period)
    return (
        period - draw_distance(control)
        if random_value < TARGET_PERIOD_THRESHOLDS.earlier_period
        else min(period + draw_distance(control), len(orders))
    )


@compile_helper
def _draw_partial_quantity(state: SearchState, route_index: int, source_period: int, target_period: int) -> float:
    """Draw the quantity to shift from `source_period` to `target_period`.

    The quantity is usually a breakpoint of the cost function. See `ShiftQuantities`.
    """
    view, control = get_route_view(state, route_index), state.control[0]
    route, orders, _ = view
    order_quantity, random_value = orders[source_period].quantity, draw_uniform(control)
    if random_value < SHIFT_QUANTITY_THRESHOLDS.full_order:
        return float(order_quantity)
    if random_value < SHIFT_QUANTITY_THRESHOLDS.overload:
        return round_shift_up(
            view,
            source_period,
            target_period,
            -compute_remaining_capacity(
                state, route_index, source_period, draw_uniform(control) < PROBABILITIES.with_overtime
            ),
        )
    if random_value < SHIFT_QUANTITY_THRESHOLDS.last_run and order_quantity > route.max_lot:
        return round_shift_up(
            view, source_period, target_period, order_quantity - (count_runs(route, order_quantity) - 1) * route.max_lot
        )
    if random_value < SHIFT_QUANTITY_THRESHOLDS.random_lot:
        return round_shift_up(
            view, source_period, target_period, choose_partial_quantity(route, order_quantity, draw_uniform(control))
        )
    if random_value < SHIFT_QUANTITY_THRESHOLDS.shortage and target_period < source_period:
        return round_shift_up(
            view,
            source_period,
            target_period,
            -compute_route_slack(view, draw_index(control, target_period, source_period), source_period),
        )
    max_quantity = order_quantity
    if target_period < state.horizon:
        max_quantity = compute_remaining_capacity(
            state, route_index, target_period, draw_uniform(control) < PROBABILITIES.with_overtime
        )
    if target_period > source_period and random_value < SHIFT_QUANTITY_THRESHOLDS.within_stock:
        max_quantity = min(max_quantity, compute_route_slack(view, source_period, target_period))
    elif target_period < source_period and random_value < SHIFT_QUANTITY_THRESHOLDS.within_inputs:
        max_quantity = min(max_quantity, compute_input_limit(state, route_index, target_period, source_period))
    return round_shift_down(view, source_period, target_period, max_quantity)
