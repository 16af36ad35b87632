"""Changes to the pattern, and the resulting updates of closed orders, carry-overs and set-up hours."""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.patterns.state import PatternState


@compile_helper
def set_setup(state: PatternState, group_index: int, period: int, is_on: bool) -> None:
    """Turn a set-up on or off, and log the change. Nothing changes if the set-up is fixed or the log is full.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        period: The period of the set-up.
        is_on: The new value.
    """
    control, setup = state.control[0], state.setups[group_index, period]
    if setup.is_free and setup.is_on != is_on and control.flip_count < len(state.flips):
        state.flips[control.flip_count] = group_index * state.setups.shape[1] + period
        control.flip_count += 1
        _flip_setup(state, group_index, period)


@compile_helper
def _flip_setup(state: PatternState, group_index: int, period: int) -> None:
    group, setup = state.groups[group_index], state.setups[group_index, period]
    setup.is_on = not setup.is_on
    sign = 1 if setup.is_on else -1
    state.control[0].setup_cost += sign * group.cost
    for route_member in state.members[group.first_route : group.end_route]:
        if state.orders[route_member.index, period] != NO_INDEX:
            state.activities[state.orders[route_member.index, period]].closed_setup_count -= sign
    for resource_setup in state.charges[group.first_charge : group.end_charge]:
        state.lines[resource_setup.line].is_modified = True


@compile_helper
def charge_setups(state: PatternState, carry_over_bias: float) -> None:
    """Recompute the set-up hours and costs of each resource that the current move has modified.

    When carry-overs are selected, an existing carry-over gets a bonus of `carry_over_bias`, and a new one gets half of
    that.
    """
    horizon = state.setups.shape[1]
    for resource_index, resource in enumerate(state.lines):
        if not resource.is_modified:
            continue
        for period, slot in enumerate(state.slots[resource_index]):
            slot.old_carried_charge, slot.old_hours = (
                slot.carried_charge,
                state.terms[resource_index * horizon + period].amount,
            )
        if resource.has_carry_over:
            _choose_carry_overs(state, resource_index, carry_over_bias)
        resource.old_cost, resource.cost = resource.cost, 0.0
        for period, slot in enumerate(state.slots[resource_index]):
            hours = 0.0
            for setup_reference in state.members[resource.first_charge : resource.end_charge]:
                resource_setup = state.charges[setup_reference.index]
                if state.setups[resource_setup.group, period].is_on and setup_reference.index != slot.carried_charge:
                    hours += resource_setup.hours
                    resource.cost += resource_setup.cost
            state.terms[resource_index * horizon + period].amount = hours
        state.control[0].setup_cost += resource.cost - resource.old_cost


@compile_helper
def _choose_carry_overs(state: PatternState, resource_index: int, carry_over_bias: float) -> None:
    """Select the carry-overs that save the most at the current duals, by dynamic programming over the periods.

    `savings[i]` is the maximum cumulative saving if the set-up `state.charges[i]` is carried into the period.
    `savings[NO_INDEX]` is the saving with no carry-over.

    Args:
        state: The pattern search state.
        resource_index: The resource's index in `state.lines`.
        carry_over_bias: The bonus added to the saving of an existing carry-over. A new one gets half of it.
    """
    resource, slots, savings = state.lines[resource_index], state.slots[resource_index], state.savings
    setup_references = state.members[resource.first_charge : resource.end_charge]
    savings[NO_INDEX] = -math.inf
    for setup_reference in setup_references:
        savings[setup_reference.index] = -math.inf
    savings[slots[0].carried_charge], best_setup_index = 0.0, NO_INDEX
    for period, slot in enumerate(slots):
        best_setup_index, second_best_setup_index, active_count = NO_INDEX, NO_INDEX, 0
        for setup_reference in setup_references:
            setup_index, resource_setup = setup_reference.index, state.charges[setup_reference.index]
            if state.setups[resource_setup.group, period].is_on:
                dual = max(state.basis.duals[resource_index * len(slots) + period], 0.0)
                savings[setup_index] += (
                    resource_setup.cost
                    + dual * resource_setup.hours
                    + carry_over_bias * (1 + (setup_index == slot.carried_charge)) / 2
                )
                active_count += 1
            if savings[setup_index] > savings[best_setup_index]:
                best_setup_index, second_best_setup_index = setup_index, best_setup_index
            elif savings[setup_index] > savings[second_best_setup_index]:
                second_best_setup_index = setup_index
        best_saving, second_best_saving = savings[best_setup_index], savings[second_best_setup_index]
        for setup_reference in setup_references:
            setup_index, is_on = (
                setup_reference.index,
                state.setups[state.charges[setup_reference.index].group, period].is_on,
            )
            saving_if_kept = savings[setup_index] if active_count == int(is_on) else -math.inf
            saving_if_set_up = (
                (second_best_saving if setup_index == best_setup_index else best_saving) if is_on else -math.inf
            )
            savings[setup_index] = max(saving_if_kept, saving_if_set_up)
            state.back_pointers[setup_index, period] = (
                setup_index
                if saving_if_kept >= saving_if_set_up
                else second_best_setup_index
                if setup_index == best_setup_index
                else best_setup_index
            )
        savings[NO_INDEX], state.back_pointers[NO_INDEX, period] = best_saving, best_setup_index
    for period in range(len(slots) - 1, 0, -1):
        slots[period].carried_charge, best_setup_index = (
            best_setup_index,
            state.back_pointers[best_setup_index, period - 1],
        )


@compile_helper
def undo_move(state: PatternState) -> None:
    """Undo the current move. `charge_setups` must have been called for it."""
    control, horizon = state.control[0], state.setups.shape[1]
    for flat_setup_index in state.flips[: control.flip_count]:
        _flip_setup(state, flat_setup_index // horizon, flat_setup_index % horizon)
    for resource_index, resource in enumerate(state.lines):
        if resource.is_modified:
            control.setup_cost += resource.old_cost - resource.cost
            resource.cost = resource.old_cost
            for period, slot in enumerate(state.slots[resource_index]):
                slot.carried_charge, state.terms[resource_index * horizon + period].amount = (
                    slot.old_carried_charge,
                    slot.old_hours,
                )


@compile_helper
def clear_move_log(state: PatternState) -> None:
    state.control[0].flip_count = 0
    for resource in state.lines:
        resource.is_modified = False
