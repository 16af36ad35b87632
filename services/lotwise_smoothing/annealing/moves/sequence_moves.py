"""The moves that reorder a period's runs, or move several runs of a line at once."""

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.lots import (
    compute_deferrable_quantity,
    compute_route_slack,
    find_next_order,
    find_previous_order,
    get_route_view,
    is_period_open,
    round_shift_up,
)
from lotwise_smoothing.annealing.costs.sequences import insert_entry, remove_entry
from lotwise_smoothing.annealing.moves.order_moves import draw_target_period, slide_order_earlier, slide_order_later
from lotwise_smoothing.annealing.moves.route_moves import draw_other_route, switch_route
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.parameters import FACTORY_PROBABILITIES
from lotwise_smoothing.annealing.sampling import draw_distance, draw_index, draw_uniform
from lotwise_smoothing.annealing.state import SearchState
from lotwise_smoothing.annealing.totals import NO_INDEX_INT64, ZERO
from lotwise_smoothing.common.records import Record


@compile_helper
def move_segment(state: SearchState, step_index: int, period: int) -> None:
    """Move a segment of the sequence to a random position in `period` (or-opt), sometimes reversing it.

    The segment is `step_index` and a few following runs, or the full campaign of its set-up group. Pinned runs do not
    move.
    """
    control, entries = state.control[0], state.factory.entries[:, period]
    slot, group = state.slots[state.steps[step_index].resource, period], state.steps[step_index].group
    first_step, last_step, segment_length = step_index, step_index, 1
    should_move_full_group = draw_uniform(control) < FACTORY_PROBABILITIES.full_group
    while (
        should_move_full_group
        and entries[first_step].predecessor != NO_INDEX
        and state.steps[entries[first_step].predecessor].group == group
    ):
        first_step, segment_length = entries[first_step].predecessor, segment_length + 1
    while entries[last_step].successor != NO_INDEX:
        should_extend = (
            state.steps[entries[last_step].successor].group == group
            if should_move_full_group
            else draw_uniform(control) < FACTORY_PROBABILITIES.extend_segment
        )
        if not should_extend:
            break
        last_step, segment_length = entries[last_step].successor, segment_length + 1
    anchor_step, position_count, other_step = NO_INDEX, 1, slot.first_entry
    while other_step != NO_INDEX:  # Sample uniformly among the positions outside the segment.
        if other_step == first_step:
            other_step = last_step
        else:
            position_count += 1
            anchor_step = other_step if draw_index(control, ZERO, position_count) == 0 else anchor_step
        other_step = entries[other_step].successor
    is_reversed = draw_uniform(control) < FACTORY_PROBABILITIES.reverse_segment
    for _ in range(segment_length):
        next_step = entries[first_step].successor
        if not entries[first_step].pinned_position:
            remove_entry(state, first_step, period)
            insert_entry(state, first_step, period, anchor_step)
            anchor_step = anchor_step if is_reversed else first_step
        first_step = next_step


@compile_helper
def link_periods(state: SearchState, step_index: int, period: int) -> None:
    """Make `step_index` the first entry of `period` and the last entry of the previous period.

    If the step has no order in the previous period, a set-up without an order is added there, or removed if it exists.
    """
    entries, route_index = state.factory.entries, state.steps[step_index].route
    if period == 0 or entries[step_index, period].pinned_position or entries[step_index, period - 1].pinned_position:
        return
    if entries[step_index, period].predecessor != NO_INDEX:
        remove_entry(state, step_index, period)
        insert_entry(state, step_index, period, NO_INDEX_INT64)
    was_in_sequence, has_previous_order = (
        entries[step_index, period - 1].is_in_sequence,
        state.orders[route_index, period - 1].quantity > 0,
    )
    if was_in_sequence:
        remove_entry(state, step_index, period - 1)
    if has_previous_order or not (was_in_sequence or state.routes[route_index].min_order):
        insert_entry(
            state, step_index, period - 1, state.slots[state.steps[step_index].resource, period - 1].last_entry
        )


@compile_helper
def toggle_setup(state: SearchState, step_index: int, period: int) -> None:
    """Remove the set-up of `step_index` in `period`, or insert one at a random position.

    The step must have no order in `period`.
    """
    entries, route_index = state.factory.entries[:, period], state.steps[step_index].route
    if entries[step_index].is_in_sequence:
        remove_entry(state, step_index, period)
    elif not state.routes[route_index].min_order and not entries[step_index].pinned_position:
        anchor_step = state.slots[state.steps[step_index].resource, period].last_entry
        while anchor_step != NO_INDEX and draw_uniform(state.control[0]) < FACTORY_PROBABILITIES.extend_segment:
            anchor_step = entries[anchor_step].predecessor
        insert_entry(state, step_index, period, anchor_step)


@compile_helper
def move_family(state: SearchState, step_index: int, period: int) -> None:
    """Shift all runs in `period` that share the set-up group of `step_index` to another period or another line."""
    control, reference_step = state.control[0], state.steps[step_index]
    slot, target_resource_index = state.slots[reference_step.resource, period], NO_INDEX
    target_period, should_move_full_order = (
        draw_target_period(control, state.orders[reference_step.route], period),
        draw_uniform(control) < FACTORY_PROBABILITIES.full_order,
    )
    if (
        not state.points[state.routes[reference_step.route].point].has_one_route
        and draw_uniform(control) < FACTORY_PROBABILITIES.to_other_line
    ):
        other_route = state.routes[draw_other_route(state, reference_step.route)]
        target_resource_index = (
            state.steps[other_route.first_step].resource if other_route.first_step < other_route.end_step else NO_INDEX
        )
    if target_resource_index == NO_INDEX and not 0 <= target_period < state.horizon:
        return
    for member_step_index in state.members[slot.first_member : slot.end_member]:
        route_index = state.steps[member_step_index].route
        view = get_route_view(state, route_index)
        if state.steps[member_step_index].group != reference_step.group or not (
            view.orders[period].quantity and view.orders[period].is_free
        ):
            continue
        if target_resource_index != NO_INDEX:
            _move_order_to_line(state, route_index, period, target_resource_index)
        elif target_period < period:
            slide_order_earlier(state, route_index, period, target_period)
        elif should_move_full_order:
            slide_order_later(state, route_index, period, target_period)
        elif is_period_open(view.orders, target_period):
            shift_order(
                state, route_index, period, target_period, compute_deferrable_quantity(view, period, target_period)
            )


@compile_helper
def _move_order_to_line(state: SearchState, route_index: int, period: int, resource: int) -> None:
    point = state.points[state.routes[route_index].point]
    for other_route_index in range(point.first_route, point.end_route):
        route, target_period = (
            state.routes[other_route_index],
            state.orders[other_route_index, state.orders[route_index, period].arrival_period].latest_release,
        )
        is_on_line = route.first_step < route.end_step and state.steps[route.first_step].resource == resource
        if (
            is_on_line
            and other_route_index != route_index
            and is_period_open(state.orders[other_route_index], target_period)
        ):
            switch_route(
                state, route_index, period, other_route_index, target_period, state.orders[route_index, period].quantity
            )
            return


@compile_helper
def rotate_periods(state: SearchState, step_index: int, period: int) -> None:
    """Move the only run of `period` to another period, and slide the runs in between to close the gap.

    The run is often extended to a campaign of several periods, and is often placed next to another run of its route.
    """
    control, route_index, slots = (
        state.control[0],
        state.steps[step_index].route,
        state.slots[state.steps[step_index].resource],
    )
    view, direction = get_route_view(state, route_index), 1 if draw_uniform(control) < 0.5 else -1
    leading_period, campaign_length = period, 1  # The campaign's first period in `direction`, and its length.
    while _is_sole_run(state, step_index, leading_period + direction):
        leading_period += direction
    should_move_full_campaign = draw_uniform(control) < FACTORY_PROBABILITIES.full_order
    while _is_sole_run(state, step_index, leading_period - campaign_length * direction) and (
        should_move_full_campaign or draw_uniform(control) < FACTORY_PROBABILITIES.extend_segment
    ):
        campaign_length += 1
    target_period = leading_period + direction * (draw_distance(control) + draw_distance(control) - 1)
    if draw_uniform(control) < FACTORY_PROBABILITIES.adjacent_to_same_route:
        target_period = (
            find_next_order(view.orders, leading_period)
            if direction > 0
            else find_previous_order(view.orders, leading_period)
        ) - direction
    if target_period == leading_period or not 0 <= target_period < state.horizon:
        return
    quantity = view.orders[leading_period].quantity
    if (
        direction > 0
        and not view.stocks[leading_period].can_backlog
        and compute_route_slack(view, leading_period, target_period) < quantity - view.route.epsilon
    ):
        return
    idle_period = target_period  # Only the runs between the target and the nearest idle period slide.
    while idle_period != leading_period and (campaign_length > 1 or slots[idle_period].item_count):
        idle_period -= direction
    for source_period in range(idle_period + direction, target_period + direction, direction):
        _shift_slot_orders(state, slots[source_period], source_period - direction * campaign_length)
    for offset in range(0, campaign_length * direction, direction):
        if is_period_open(view.orders, target_period - offset):
            requested_quantity = min(quantity, view.orders[leading_period - offset].quantity)
            shift_order(
                state,
                route_index,
                leading_period - offset,
                target_period - offset,
                round_shift_up(view, leading_period - offset, target_period - offset, requested_quantity),
            )


@compile_helper
def _is_sole_run(state: SearchState, step_index: int, period: int) -> bool:
    """Return whether `step_index` has a free order in `period`, and no other item runs in the same slot."""
    if not 0 <= period < state.horizon:
        return False
    order = state.orders[state.steps[step_index].route, period]
    return bool(
        order.quantity and order.is_free and state.slots[state.steps[step_index].resource, period].item_count == 1
    )


@compile_helper
def _shift_slot_orders(state: SearchState, slot: Record, target_period: int) -> None:
    """Shift every free order in the sequence of `slot` to `target_period`."""
    step_index, period = slot.first_entry, slot.period
    while step_index != NO_INDEX:
        route_index, step_index = state.steps[step_index].route, state.factory.entries[step_index, period].successor
        if state.orders[route_index, period].is_free and is_period_open(state.orders[route_index], target_period):
            shift_order(state, route_index, period, target_period, state.orders[route_index, period].quantity)
