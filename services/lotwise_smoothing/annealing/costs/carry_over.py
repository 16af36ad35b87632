"""The carry-over rule, and the moves that choose which set-up a resource carries into the next period."""

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.hours import charge_setups, log_slot, reprice_slot
from lotwise_smoothing.annealing.costs.lots import count_runs
from lotwise_smoothing.annealing.parameters import PROBABILITIES
from lotwise_smoothing.annealing.sampling import draw_index, draw_uniform
from lotwise_smoothing.annealing.state import MOVE, SearchState
from lotwise_smoothing.annealing.totals import ADD, REMOVE
from lotwise_smoothing.common.records import Record


@compile_helper
def update_closing_setup(state: SearchState, slot: Record) -> None:
    """Charge a closing set-up unless the slot's runs leave the resource set up for the next carried step."""
    closing_step = _get_next_carried_step(state, slot)
    if closing_step != NO_INDEX:
        route_index, is_carried_in = state.steps[closing_step].route, slot.carried_step == closing_step
        has_paid_setup = count_runs(state.routes[route_index], state.orders[route_index, slot.period].quantity) > int(
            is_carried_in
        )
        if has_paid_setup or (is_carried_in and slot.setup_count == 0):
            closing_step = NO_INDEX
    if closing_step != slot.closing_step:
        if slot.closing_step != NO_INDEX:
            charge_setups(state.totals[MOVE], slot, state.steps[slot.closing_step], REMOVE)
        if closing_step != NO_INDEX:
            charge_setups(state.totals[MOVE], slot, state.steps[closing_step], ADD)
        slot.closing_step = closing_step


@compile_helper
def _get_next_carried_step(state: SearchState, slot: Record) -> int:
    return (
        int(state.slots[slot.resource, slot.period + 1].carried_step) if slot.period + 1 < state.horizon else NO_INDEX
    )


@compile_helper
def _has_order(state: SearchState, step_index: int, period: int) -> bool:
    return step_index != NO_INDEX and bool(state.orders[state.steps[step_index].route, period].quantity > 0)


@compile_helper
def _set_carried_step(state: SearchState, resource_index: int, period: int, step_index: int) -> None:
    """Make a resource start `period` set up for `step_index`. `period` must not be the first."""
    totals = state.totals[MOVE]
    if state.slots[resource_index, period].carried_step == step_index:
        return
    slot = log_slot(state, resource_index, period)
    for changed_step, setup_count_change in ((slot.carried_step, 1), (step_index, -1)):
        if _has_order(state, changed_step, period):
            slot.setup_count += setup_count_change
            charge_setups(totals, slot, state.steps[changed_step], setup_count_change)
    slot.carried_step = step_index
    for affected_slot in (slot, log_slot(state, resource_index, period - 1)):
        update_closing_setup(state, affected_slot)
        reprice_slot(totals, affected_slot, state.control[0].price_weight)


@compile_helper
def change_carry_over(state: SearchState, route_index: int, period: int) -> None:
    """Draw a step of `route_index`, and carry its set-up from the resource's last period with a run into `period`.

    If that step is already carried, the carry-over is removed with probability `PROBABILITIES.remove_carry_over`.
    """
    route, control = state.routes[route_index], state.control[0]
    step_index = draw_index(control, route.first_step, route.end_step)
    resource_index = state.steps[step_index].resource
    if not state.slots[resource_index, period].has_carry_over:
        return
    if (
        state.slots[resource_index, period].carried_step == step_index
        and draw_uniform(control) < PROBABILITIES.remove_carry_over
    ):
        step_index = NO_INDEX
    while period > 0:
        _set_carried_step(state, resource_index, period, step_index)
        period -= 1
        if state.slots[resource_index, period].item_count:
            break


@compile_helper
def repair_carry_overs(state: SearchState, first_shift_index: int) -> None:
    """Reselect the carried steps around each order created or removed by the shifts from `first_shift_index` on."""
    for shift_index in range(first_shift_index, state.totals[MOVE].shift_count):
        shift = state.shifts[shift_index]
        route = state.routes[shift.route]
        if not route.has_carry_over:
            continue
        for period, is_toggled in (
            (shift.source_period, shift.old_source_quantity == shift.quantity),
            (shift.target_period, shift.old_target_quantity == 0),
        ):
            for step_index in range(route.first_step, route.end_step if is_toggled else route.first_step):
                resource_index = state.steps[step_index].resource
                if period < state.horizon and state.slots[resource_index, period].has_carry_over:
                    for opening_period in range(max(period, 1), min(period + 2, state.horizon)):
                        _reselect_carried_step(state, resource_index, opening_period)


@compile_helper
def _reselect_carried_step(state: SearchState, resource_index: int, period: int) -> None:
    """Carry the step that saves the most into `period`, unless the current carried step already saves a set-up."""
    slot, previous_slot = state.slots[resource_index, period], state.slots[resource_index, period - 1]
    next_carried_step = _get_next_carried_step(state, slot)
    is_carry_over_used = _has_order(state, slot.carried_step, period) or (
        slot.carried_step == next_carried_step and not slot.setup_count
    )
    if slot.carried_step != NO_INDEX and is_carry_over_used and previous_slot.closing_step == NO_INDEX:
        return
    best_step, max_saving = (slot.carried_step if is_carry_over_used else NO_INDEX), 0.0
    for member_index in range(slot.first_member, slot.end_member):
        step_index = state.members[member_index]
        if _has_order(state, step_index, period) and (step_index != next_carried_step or slot.item_count == 1):
            can_carry = (
                not previous_slot.setup_count
                if step_index == previous_slot.carried_step
                else _has_order(state, step_index, period - 1)
            )
            saving = state.steps[step_index].setup_cost + slot.penalty * state.steps[step_index].setup_hours
            if can_carry and saving > max_saving:
                best_step, max_saving = step_index, saving
    _set_carried_step(state, resource_index, period, best_step)
