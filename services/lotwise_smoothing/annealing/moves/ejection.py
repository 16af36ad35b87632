"""Ejection chains, which shift another order out of an overloaded slot."""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.hours import compute_load_change_cost
from lotwise_smoothing.annealing.costs.lots import (
    compute_deferrable_quantity,
    compute_route_slack,
    get_route_view,
    is_period_open,
    round_shift_up,
)
from lotwise_smoothing.annealing.moves.order_moves import draw_target_period
from lotwise_smoothing.annealing.moves.route_moves import eject_order_to_other_route
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.parameters import EJECTION
from lotwise_smoothing.annealing.sampling import draw_index, draw_uniform
from lotwise_smoothing.annealing.state import MOVE, SearchState
from lotwise_smoothing.common.records import Record


@compile_helper
def find_worst_overload(state: SearchState) -> int:
    """Return the undo-log index of the overloaded slot whose cost the current move increased most, or NO_INDEX."""
    worst_log_index, max_cost_increase = NO_INDEX, 0.0
    for log_index in range(state.totals[MOVE].slot_count):
        old_slot = state.old_slots[log_index]
        slot = state.slots[old_slot.resource, old_slot.period]
        cost_increase = slot.cost + slot.surcharge - old_slot.cost - old_slot.surcharge
        if cost_increase > max_cost_increase and (slot.excess or slot.load > slot.capacity):
            worst_log_index, max_cost_increase = log_index, cost_increase
    return worst_log_index


@compile_helper
def eject_order(state: SearchState, slot: Record, protected_route_index: int, vacated_period: int) -> None:
    """Sample a few shifts out of `slot`, and apply the shift with the lowest estimated cost.

    With probability `FACTORY_PROBABILITIES.eject_to_route`, rerouting an order is tried first.

    Args:
        state: The search state.
        slot: The overloaded slot.
        protected_route_index: The route that has just entered the slot and is not ejected, or NO_INDEX.
        vacated_period: The period that the move came from, which is a likely target, or NO_INDEX.
    """
    control, source_period = state.control[0], slot.period
    excess_hours = slot.excess or slot.load - slot.capacity
    if eject_order_to_other_route(state, slot, excess_hours, protected_route_index):
        return
    best_route_index, best_target_period, best_quantity, min_estimated_cost = NO_INDEX, NO_INDEX, 0.0, math.inf
    candidate_count = 0
    for _ in range(EJECTION.max_draws):
        step = state.steps[state.members[draw_index(control, slot.first_member, slot.end_member)]]
        view = get_route_view(state, step.route)
        order = view.orders[source_period]
        if step.route == protected_route_index or not order.quantity or not order.is_free:
            continue
        is_swap = vacated_period != NO_INDEX and draw_uniform(control) < EJECTION.swap_probability
        target_period = vacated_period if is_swap else draw_target_period(control, view.orders, source_period)
        if target_period == source_period or not is_period_open(view.orders, target_period):
            continue
        has_too_many_items = slot.max_items == 1 or slot.item_count > slot.max_items
        should_move_full_order = (
            has_too_many_items or not step.hours_per_unit or draw_uniform(control) < EJECTION.full_order_probability
        )
        quantity = round_shift_up(
            view,
            source_period,
            target_period,
            order.quantity if should_move_full_order else excess_hours / step.hours_per_unit,
        )
        should_limit_to_slack = (
            target_period > source_period and draw_uniform(control) < EJECTION.within_stock_probability
        )
        if should_limit_to_slack and not (control.is_strict and target_period == state.horizon):
            quantity = min(quantity, compute_deferrable_quantity(view, source_period, target_period))
        if quantity > 0:
            estimated_cost = _estimate_shift_cost(state, step, source_period, target_period, quantity)
            if estimated_cost < min_estimated_cost:
                best_route_index, best_target_period, best_quantity, min_estimated_cost = (
                    step.route,
                    target_period,
                    quantity,
                    estimated_cost,
                )
            candidate_count += 1
            if candidate_count == EJECTION.candidate_count:
                break
    if best_route_index != NO_INDEX:
        shift_order(state, best_route_index, source_period, best_target_period, best_quantity)


@compile_helper
def _estimate_shift_cost(
    state: SearchState, step: Record, source_period: int, target_period: int, quantity: float
) -> float:
    """Estimate the cost of a shift, considering only the resource of `step` and no other BOM level."""
    view, price_weight = get_route_view(state, step.route), state.control[0].price_weight
    route, orders, stocks = view
    is_source_emptied = int(quantity >= orders[source_period].quantity)
    cost: float = (
        route.added_holding_cost * quantity * (source_period - target_period)
        - is_source_emptied * route.total_setup_cost
    )
    production_hours = quantity * step.hours_per_unit
    freed_hours = production_hours + is_source_emptied * step.setup_hours
    cost += compute_load_change_cost(
        state.slots[step.resource, source_period], -freed_hours, -is_source_emptied, price_weight
    )
    if target_period < state.horizon:
        is_target_new = int(not orders[target_period].quantity)
        cost += is_target_new * route.total_setup_cost
        added_hours = production_hours + is_target_new * step.setup_hours
        cost += compute_load_change_cost(
            state.slots[step.resource, target_period], added_hours, is_target_new, price_weight
        )
    if target_period > source_period:
        late_quantity = max(quantity - max(compute_route_slack(view, source_period, target_period), 0.0), 0.0)
        cost += (
            late_quantity
            * (target_period - source_period)
            * (stocks[source_period].backlog_cost + EJECTION.lateness_factor * route.added_holding_cost)
        )
    return cost
