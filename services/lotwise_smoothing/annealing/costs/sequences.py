"""The order of runs on sequenced resources, and the cost of their changeovers.

The entries of each slot form a doubly linked list, and are identified by their step index. `predecessor` and
`successor` are step indices. An `anchor_step` is the index of the step after which an entry is inserted, or NO_INDEX
for the start of the period.
"""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.hours import compute_load_change_cost, log_slot, reprice_slot
from lotwise_smoothing.annealing.state import MOVE, SearchState, compile_factory_helper
from lotwise_smoothing.annealing.totals import ADD, REMOVE, ZERO
from lotwise_smoothing.common.records import Record, Records

_TIE_BREAK_WEIGHT = 1e-3
"""The fraction of the base penalty charged per hour, so that the faster of two equally cheap positions is chosen."""


@compile_helper
def _get_changeover(steps: Records, changeovers: Records, predecessor: int, successor: int) -> tuple[float, float]:
    """Return the hours and cost of the changeover from `predecessor` to `successor`.

    The result is (0, 0) if `successor` is NO_INDEX or makes the same item as `predecessor`.
    """
    if successor == NO_INDEX or (predecessor != NO_INDEX and steps[predecessor].item == steps[successor].item):
        return 0.0, 0.0
    if predecessor != NO_INDEX:
        changeover = changeovers[steps[predecessor].changeover_row + steps[successor].group]
        if not math.isnan(changeover.hours):
            return changeover.hours, changeover.cost
    return steps[successor].setup_hours, steps[successor].setup_cost


@compile_helper
def _find_opening_step_and_next_period(state: SearchState, slot: Record) -> tuple[int, int]:
    """Return the step that is set up at the start of `slot`, and the next period in which the resource has a run.

    The first changeover of that later period depends on the last run of `slot`. The period is the horizon if there is
    no later run. If the resource does not keep its set-up between periods, the result is (NO_INDEX, horizon).
    """
    line, slots = state.factory.lines[slot.resource], state.slots[slot.resource]
    if not line.keeps_setup:
        return NO_INDEX, state.horizon
    previous_period, next_period = slot.period - 1, slot.period + 1
    while previous_period >= 0 and slots[previous_period].last_entry == NO_INDEX:
        previous_period -= 1
    while next_period < state.horizon and slots[next_period].first_entry == NO_INDEX:
        next_period += 1
    return (slots[previous_period].last_entry if previous_period >= 0 else line.initial_step), next_period


@compile_helper
def _compute_insertion_cost(
    steps: Records, changeovers: Records, predecessor: int, step_index: int, successor: int
) -> tuple[float, float, float]:
    """Return the effect of running `step_index` between `predecessor` and `successor`.

    Returns:
        incoming_hours: The changeover hours from `predecessor` to the step.
        outgoing_hours: The change in the changeover hours before `successor`.
        cost: The change in the total changeover cost.
    """
    incoming_hours, incoming_cost = _get_changeover(steps, changeovers, predecessor, step_index)
    outgoing_hours, outgoing_cost = _get_changeover(steps, changeovers, step_index, successor)
    direct_hours, direct_cost = _get_changeover(steps, changeovers, predecessor, successor)
    return incoming_hours, outgoing_hours - direct_hours, incoming_cost + outgoing_cost - direct_cost


@compile_helper
def _compute_succession_cost(
    state: SearchState, predecessor: int, step_index: int, successor: int, period: int
) -> float:
    """Return the replan charge for running `step_index` between `predecessor` and `successor`.

    `predecessor` and `successor` may be NO_INDEX.
    """
    entries = state.factory.entries
    change_count = int(predecessor != NO_INDEX and predecessor != entries[step_index, period].reference_predecessor)
    if successor != NO_INDEX:
        reference_predecessor = entries[successor, period].reference_predecessor
        change_count += int(step_index != reference_predecessor) - int(
            predecessor != NO_INDEX and predecessor != reference_predecessor
        )
    return float(change_count * state.control[0].succession_cost)


@compile_helper
def _charge_changeovers(state: SearchState, step_index: int, period: int, sign: int) -> None:
    """Add the changeovers of a linked entry to the loads and the cost, or subtract them if `sign` is -1."""
    totals, entry, resource = (
        state.totals[MOVE],
        state.factory.entries[step_index, period],
        state.steps[step_index].resource,
    )
    slot, predecessor, successor, successor_period = (
        state.slots[resource, period],
        entry.predecessor,
        entry.successor,
        period,
    )
    if predecessor == NO_INDEX or successor == NO_INDEX:
        opening_step, next_period = _find_opening_step_and_next_period(state, slot)
        predecessor = opening_step if predecessor == NO_INDEX else predecessor
        if successor == NO_INDEX and next_period < state.horizon:
            successor, successor_period = state.slots[resource, next_period].first_entry, next_period
    incoming_hours, outgoing_hours, cost = _compute_insertion_cost(
        state.steps, state.factory.changeovers, predecessor, step_index, successor
    )
    totals.cost += sign * (
        cost + _compute_succession_cost(state, entry.predecessor, step_index, entry.successor, period)
    )
    slot.load += sign * incoming_hours
    if successor_period == period:
        slot.load += sign * outgoing_hours
    elif outgoing_hours:
        log_slot(state, resource, successor_period).load += sign * outgoing_hours
        reprice_slot(totals, state.slots[resource, successor_period], state.control[0].price_weight)
    reprice_slot(totals, slot, state.control[0].price_weight)


@compile_helper
def _link_entry(entries: Records, slot: Record, step_index: int, anchor_step: int) -> None:
    entry = entries[step_index, slot.period]
    entry.is_in_sequence, entry.predecessor = True, anchor_step
    if anchor_step == NO_INDEX:
        entry.successor, slot.first_entry = slot.first_entry, step_index
    else:
        entry.successor, entries[anchor_step, slot.period].successor = (
            entries[anchor_step, slot.period].successor,
            step_index,
        )
    if entry.successor == NO_INDEX:
        slot.last_entry = step_index
    else:
        entries[entry.successor, slot.period].predecessor = step_index


@compile_helper
def _unlink_entry(entries: Records, slot: Record, step_index: int) -> None:
    entry = entries[step_index, slot.period]
    entry.is_in_sequence = False
    if entry.predecessor == NO_INDEX:
        slot.first_entry = entry.successor
    else:
        entries[entry.predecessor, slot.period].successor = entry.successor
    if entry.successor == NO_INDEX:
        slot.last_entry = entry.predecessor
    else:
        entries[entry.successor, slot.period].predecessor = entry.predecessor


@compile_helper
def _log_edit(state: SearchState, step_index: int, period: int, anchor_step: int, is_insertion: bool) -> Record:
    """Record a sequence edit and its slot in the undo logs, and return the slot."""
    totals = state.totals[MOVE]
    edit = state.factory.edits[totals.edit_count]
    edit.step, edit.period, edit.predecessor, edit.is_insertion = step_index, period, anchor_step, is_insertion
    totals.edit_count += 1
    return log_slot(state, state.steps[step_index].resource, period)


@compile_helper
def insert_entry(state: SearchState, step_index: int, period: int, anchor_step: int) -> None:
    """Insert a step into a sequence, log the edit and charge its changeovers.

    Args:
        state: The search state.
        step_index: The step to insert, which must not be in the sequence.
        period: The period of the sequence.
        anchor_step: The step after which to insert, or NO_INDEX for the start of the period.
    """
    _link_entry(
        state.factory.entries,
        _log_edit(state, step_index, period, anchor_step, step_index != NO_INDEX),
        step_index,
        anchor_step,
    )
    _charge_changeovers(state, step_index, period, ADD)


@compile_helper
def remove_entry(state: SearchState, step_index: int, period: int) -> None:
    """Remove `step_index` from the sequence of `period`, log the edit and subtract its changeovers."""
    slot = _log_edit(
        state, step_index, period, state.factory.entries[step_index, period].predecessor, step_index == NO_INDEX
    )
    _charge_changeovers(state, step_index, period, REMOVE)
    _unlink_entry(state.factory.entries, slot, step_index)


@compile_helper
def find_best_anchor_step(state: SearchState, step_index: int, period: int) -> int:
    """Return the step after which `step_index` is cheapest to insert, or NO_INDEX for the start of `period`.

    `step_index` must not be in the sequence. The pinned order is respected. The changeover hours and cost at the best
    position are cached in the entry of `step_index`.
    """
    entries, price_weight = state.factory.entries, state.control[0].price_weight
    slots, entry = state.slots[state.steps[step_index].resource], entries[step_index, period]
    slot = slots[period]
    predecessor, next_period = _find_opening_step_and_next_period(state, slot)
    next_first_step = slots[next_period].first_entry if next_period < state.horizon else NO_INDEX
    anchor_step, successor, best_anchor_step, min_score = NO_INDEX, slot.first_entry, NO_INDEX, math.inf
    while True:
        is_last = successor == NO_INDEX
        current_period_hours, next_period_hours, cost = _compute_insertion_cost(
            state.steps, state.factory.changeovers, predecessor, step_index, next_first_step if is_last else successor
        )
        current_period_hours, next_period_hours = (
            (current_period_hours, next_period_hours) if is_last else (current_period_hours + next_period_hours, 0.0)
        )
        score = cost + _TIE_BREAK_WEIGHT * slot.base_penalty * (current_period_hours + next_period_hours)
        score += _compute_succession_cost(state, anchor_step, step_index, successor, period)
        if current_period_hours:
            score += compute_load_change_cost(slot, current_period_hours, ZERO, price_weight)
        if next_period_hours:
            score += compute_load_change_cost(slots[next_period], next_period_hours, ZERO, price_weight)
        if score < min_score:
            best_anchor_step, min_score, entry.hours, entry.cost = anchor_step, score, current_period_hours, cost
        pinned_position = 0 if is_last else entries[successor, period].pinned_position
        if is_last or pinned_position > entry.pinned_position > 0:
            return best_anchor_step
        if entry.pinned_position > pinned_position > 0:  # The step is pinned after this successor.
            min_score = math.inf
        anchor_step = predecessor = successor
        successor = entries[successor, period].successor


@compile_factory_helper()
def update_entry(state: SearchState, step_index: int, period: int, has_order: bool) -> None:
    """Insert a step at its best position, or remove it from the sequence.

    Args:
        state: The search state.
        step_index: A step on a sequenced resource.
        period: The period of the sequence.
        has_order: True to insert the step if it is absent, and False to remove it.
    """
    if has_order and not state.factory.entries[step_index, period].is_in_sequence:
        insert_entry(state, step_index, period, find_best_anchor_step(state, step_index, period))
    elif not has_order:
        remove_entry(state, step_index, period)


@compile_factory_helper()
def undo_edits(state: SearchState) -> None:
    for edit_index in range(state.totals[MOVE].edit_count - 1, -1, -1):
        edit = state.factory.edits[edit_index]
        slot = state.slots[state.steps[edit.step].resource, edit.period]
        if edit.is_insertion:
            _unlink_entry(state.factory.entries, slot, edit.step)
        else:
            _link_entry(state.factory.entries, slot, edit.step, edit.predecessor)


# Cached changeover estimates


@compile_factory_helper(0.0)
def update_changeover_estimate(state: SearchState, step_index: int, period: int) -> float:
    """Cache the changeover hours and cost of `step_index` at its current or best position, and return the hours."""
    entry, slots = state.factory.entries[step_index, period], state.slots[state.steps[step_index].resource]
    if not entry.is_in_sequence:
        find_best_anchor_step(state, step_index, period)
        return float(entry.hours)
    opening_step, next_period = _find_opening_step_and_next_period(state, slots[period])
    next_first_step = slots[next_period].first_entry if next_period < state.horizon else NO_INDEX
    predecessor, successor = (
        opening_step if entry.predecessor == NO_INDEX else entry.predecessor,
        next_first_step if entry.successor == NO_INDEX else entry.successor,
    )
    current_period_hours, next_period_hours, entry.cost = _compute_insertion_cost(
        state.steps, state.factory.changeovers, predecessor, step_index, successor
    )
    entry.hours = current_period_hours if entry.successor == NO_INDEX else current_period_hours + next_period_hours
    return float(entry.hours)


@compile_factory_helper()
def update_route_changeovers(state: SearchState, route_index: int, period: int) -> None:
    """Refresh the cached changeover estimate of each sequenced step of a route in `period`."""
    for step_index in range(state.routes[route_index].first_step, state.routes[route_index].end_step):
        if state.steps[step_index].is_sequenced:
            update_changeover_estimate(state, step_index, period)


@compile_factory_helper((0.0, 0.0))
def get_changeover_estimate(state: SearchState, step_index: int, period: int) -> tuple[float, float]:
    """Return the hours and cost last cached by `update_changeover_estimate`."""
    return state.factory.entries[step_index, period].hours, state.factory.entries[step_index, period].cost


# Loading and saving


@compile_factory_helper()
def load_sequences(state: SearchState) -> None:
    """Insert the entries at their saved positions. All slots must be empty."""
    entries, totals = state.factory.entries, state.totals[MOVE]
    for step_index in range(len(entries)):
        for entry in entries[step_index]:
            entry.is_in_sequence = False
    state.control[0].unsaved_slot_count = 0
    for resource in range(len(state.slots)):
        for slot in state.slots[resource]:
            slot.is_unsaved = False
            if slot.first_member < slot.end_member and state.steps[state.members[slot.first_member]].is_sequenced:
                _mark_slot_unsaved(state, slot)
                position, period, is_found = 1, slot.period, True
                while is_found:
                    is_found = False
                    for step_index in state.members[slot.first_member : slot.end_member]:
                        if entries[step_index, period].saved_position == position:
                            insert_entry(state, step_index, period, slot.last_entry)
                            totals.slot_count = totals.edit_count = 0
                            position, is_found = position + 1, True


@compile_factory_helper()
def mark_sequences_unsaved(state: SearchState) -> None:
    """Mark the sequences that the current move has changed as unsaved."""
    for edit in state.factory.edits[: state.totals[MOVE].edit_count]:
        _mark_slot_unsaved(state, state.slots[state.steps[edit.step].resource, edit.period])


@compile_helper
def _mark_slot_unsaved(state: SearchState, slot: Record) -> None:
    if not slot.is_unsaved:
        slot.is_unsaved = True
        state.factory.unsaved_slots[state.control[0].unsaved_slot_count] = slot.resource * state.horizon + slot.period
        state.control[0].unsaved_slot_count += 1


@compile_factory_helper()
def save_sequences(state: SearchState) -> None:
    entries = state.factory.entries
    for slot_index in state.factory.unsaved_slots[: state.control[0].unsaved_slot_count]:
        slot = state.slots[slot_index // state.horizon, slot_index % state.horizon]
        for member_step_index in state.members[slot.first_member : slot.end_member]:
            entries[member_step_index, slot.period].saved_position = 0
        slot.is_unsaved, step_index, position = False, slot.first_entry, 1
        while step_index != NO_INDEX:
            entries[step_index, slot.period].saved_position = position
            step_index, position = entries[step_index, slot.period].successor, position + 1
    state.control[0].unsaved_slot_count = 0
