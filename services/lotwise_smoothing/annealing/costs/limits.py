"""Limits that span several slots or routes: `hour_limits`, and `max_items` for an item with several routes."""

import math

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.hours import HOURS_EPSILON
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.annealing.state import MOVE, SearchState, compile_factory_helper
from lotwise_smoothing.annealing.totals import clip_excess
from lotwise_smoothing.common.records import Record


@compile_factory_helper(False)
def has_sibling_order(state: SearchState, step_index: int, period: int) -> bool:
    """Return whether another route of the same item has an order in `period` on the resource of `step_index`."""
    sibling_index = state.steps[step_index].sibling_step
    while sibling_index != step_index and not state.orders[state.steps[sibling_index].route, period].quantity:
        sibling_index = state.steps[sibling_index].sibling_step
    return bool(sibling_index != step_index)


@compile_factory_helper()
def update_all_hour_limit_usage(state: SearchState) -> None:
    for limit in state.factory.limits:
        limit.excess = limit.policy_shortfall = 0.0
        _update_hour_limit_usage(state, limit)


@compile_factory_helper()
def update_affected_hour_limit_usage(state: SearchState) -> None:
    """Recompute the usage of each row of `hour_limits` whose resource the current move has modified."""
    for limit in state.factory.limits:
        for log_index in range(state.totals[MOVE].slot_count):
            if state.old_slots[log_index].resource == limit.resource:
                _update_hour_limit_usage(state, limit)
                break


@compile_helper
def _update_hour_limit_usage(state: SearchState, limit: Record) -> None:
    """Recompute the hours, overtime, excess and policy shortfall of `limit`, and update the move's totals."""
    totals, used_hours, used_overtime = state.totals[MOVE], 0.0, 0.0
    for slot in state.slots[limit.resource, limit.first_period : limit.end_period]:
        used_hours += slot.load
        used_overtime += max(slot.load - slot.capacity, 0.0)
    epsilon = HOURS_EPSILON * max(used_hours, 1.0)
    excess_hours = clip_excess(used_hours - limit.max_hours, epsilon) + clip_excess(
        used_overtime - limit.max_overtime, epsilon
    )
    policy_shortfall = clip_excess(min(used_hours, limit.max_hours) - limit.configured_max_hours, epsilon)
    policy_shortfall += clip_excess(min(used_overtime, limit.max_overtime) - limit.configured_max_overtime, epsilon)
    totals.policy_shortfall += policy_shortfall - limit.policy_shortfall
    totals.surcharge += limit.penalty * (excess_hours - limit.excess)
    totals.overload_count += int(excess_hours > 0) - int(limit.excess > 0)
    limit.hours, limit.overtime, limit.excess, limit.policy_shortfall = (
        used_hours,
        used_overtime,
        excess_hours,
        policy_shortfall,
    )


@compile_factory_helper(math.inf)
def compute_remaining_hours(state: SearchState, slot: Record) -> float:
    """Return how many more hours the rows of `hour_limits` allow in `slot`."""
    remaining_hours = math.inf
    for limit in state.factory.limits:
        if limit.resource == slot.resource and limit.first_period <= slot.period < limit.end_period:
            regular_hours = max(slot.capacity - slot.load, 0.0)
            remaining_hours = min(
                remaining_hours, limit.max_hours - limit.hours, regular_hours + limit.max_overtime - limit.overtime
            )
    return remaining_hours


@compile_factory_helper()
def adjust_factory_penalties(state: SearchState, penalty_growth: float, penalty_decay: float) -> None:
    """Update the penalties of the hour limits and the stores.

    A penalty is multiplied by `penalty_growth` during an excess and otherwise by `penalty_decay`, but never falls below
    its base value. Excess space in a store is a shortfall, so its penalty is capped at the shortfall weight.
    """
    control = state.control[0]
    for limit in state.factory.limits:
        penalty = max(limit.penalty * (penalty_growth if limit.excess else penalty_decay), limit.base_penalty)
        limit.penalty = min(penalty, WALK.max_penalty_factor * limit.base_penalty)
    for store_index in range(len(state.factory.stores)):
        for cell in state.factory.stores[store_index]:
            penalty = (
                math.inf
                if control.is_strict
                else max(cell.penalty * (penalty_growth if cell.excess else penalty_decay), cell.base_penalty)
            )
            cell.penalty = min(penalty, control.shortfall_weight)
