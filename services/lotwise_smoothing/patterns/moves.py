"""The moves on a pattern. Each starts from one group's set-up in one period."""

from typing import NamedTuple

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.sampling import draw_distance, draw_index, draw_uniform
from lotwise_smoothing.annealing.totals import ZERO
from lotwise_smoothing.patterns.parameters import MOVE_PARAMETERS, MOVE_THRESHOLDS
from lotwise_smoothing.patterns.setups import set_setup
from lotwise_smoothing.patterns.state import PatternState


class Propagation(NamedTuple):
    """The directions in the bill of materials in which a move is propagated."""

    includes_inputs: bool
    includes_parents: bool


@compile_helper
def apply_random_move(state: PatternState, group_index: int, period: int) -> None:
    """Apply a move drawn from `PatternMoves`, starting from the set-up of `group_index` in `period`."""
    control = state.control[0]
    random_value, propagation = (
        draw_uniform(control),
        Propagation(
            draw_uniform(control) < MOVE_PARAMETERS.propagate_to_inputs,
            draw_uniform(control) < MOVE_PARAMETERS.propagate_to_parents,
        ),
    )
    if random_value < MOVE_THRESHOLDS.toggle:
        toggle_setup(state, group_index, period, propagation)
    elif random_value > MOVE_THRESHOLDS.rotate:
        reorder_periods(state, period)
    elif random_value > MOVE_THRESHOLDS.merge:
        rotate_setups(state, group_index, period, propagation)
    else:
        period = _find_next_setup(state, group_index, period)
        if period == state.setups.shape[1]:
            return
        target_period = period + _draw_period_offset(state)
        if random_value < MOVE_THRESHOLDS.slide:
            slide_setup(state, group_index, period, target_period, propagation)
        elif random_value < MOVE_THRESHOLDS.substitute:
            substitute_setup(state, group_index, period, propagation)
        elif random_value < MOVE_THRESHOLDS.split:
            split_setup(state, group_index, period, propagation)
        else:
            merge_setups(state, group_index, period, propagation)


@compile_helper
def toggle_setup(state: PatternState, group_index: int, period: int, propagation: Propagation) -> None:
    """Toggle a set-up, and apply the same change to related set-ups.

    An input's set-up is turned off only if none of its parents remains on. Each parent changes with probability 1 / the
    number of parents.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        period: The period of the set-up.
        propagation: The BOM directions in which the change is propagated.
    """
    control, horizon = state.control[0], state.setups.shape[1]
    is_on, next_flip_index = not state.setups[group_index, period].is_on, control.flip_count
    set_setup(state, group_index, period, is_on)
    while next_flip_index < control.flip_count:
        flipped_group, period = (
            state.groups[state.flips[next_flip_index] // horizon],
            state.flips[next_flip_index] % horizon,
        )
        next_flip_index += 1
        for child in state.members[flipped_group.first_child : flipped_group.end_child]:
            should_propagate = propagation.includes_inputs and period >= child.lag
            if should_propagate and (is_on or not _has_active_parent(state, child.index, period - child.lag)):
                set_setup(state, child.index, period - child.lag, is_on)
        for parent in state.members[flipped_group.first_parent : flipped_group.end_parent]:
            parent_count = flipped_group.end_parent - flipped_group.first_parent
            if (
                propagation.includes_parents
                and period + parent.lag < horizon
                and draw_uniform(control) * parent_count < 1
            ):
                set_setup(state, parent.index, period + parent.lag, is_on)


@compile_helper
def slide_setup(
    state: PatternState, group_index: int, period: int, target_period: int, propagation: Propagation
) -> None:
    """Move a set-up to another period.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        period: The current period of the set-up.
        target_period: The new period. Nothing changes unless its set-up is off and free.
        propagation: The BOM directions in which the change is propagated.
    """
    if _can_turn_on(state, group_index, target_period):
        toggle_setup(state, group_index, target_period, propagation)
        toggle_setup(state, group_index, period, propagation)


@compile_helper
def substitute_setup(state: PatternState, group_index: int, period: int, propagation: Propagation) -> None:
    """Replace a set-up with the set-up of a random competitor.

    Three further changes are drawn independently: the group is set up in a nearby period, the competitor's set-up in a
    nearby period is removed, and a third group is toggled.

    Args:
        state: The pattern search state.
        group_index: The set-up group to replace.
        period: The period of the set-up.
        propagation: The BOM directions in which the change is propagated.
    """
    competitor_index = _draw_competitor(state, group_index, period, False)
    if competitor_index == group_index:
        return
    third_group_index = _draw_competitor(state, group_index, period, draw_uniform(state.control[0]) < 0.5)
    toggle_setup(state, competitor_index, period, propagation)
    toggle_setup(state, group_index, period, propagation)
    for moved_group_index in (group_index, competitor_index):
        nearby_period = period + _draw_period_offset(state)
        should_slide = (
            0 <= nearby_period < state.setups.shape[1]
            and draw_uniform(state.control[0]) < MOVE_PARAMETERS.slide_on_substitute
        )
        if should_slide and state.setups[moved_group_index, nearby_period].is_on == (
            moved_group_index == competitor_index
        ):
            toggle_setup(state, moved_group_index, nearby_period, propagation)
    if (
        third_group_index != group_index
        and third_group_index != competitor_index
        and draw_uniform(state.control[0]) < MOVE_PARAMETERS.toggle_third_group
    ):
        toggle_setup(state, third_group_index, period, propagation)


@compile_helper
def split_setup(state: PatternState, group_index: int, period: int, propagation: Propagation) -> None:
    """Replace a set-up with two: one in a random earlier period and one in a random later period.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        period: The period of the set-up.
        propagation: The BOM directions in which the change is propagated.
    """
    earlier_period, later_period = period - draw_distance(state.control[0]), period + draw_distance(state.control[0])
    if _can_turn_on(state, group_index, earlier_period) and _can_turn_on(state, group_index, later_period):
        toggle_setup(state, group_index, earlier_period, propagation)
        slide_setup(state, group_index, period, later_period, propagation)


@compile_helper
def merge_setups(state: PatternState, group_index: int, period: int, propagation: Propagation) -> None:
    """Replace a set-up and the group's next set-up with one set-up in a random period between them.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        period: The period of the first set-up.
        propagation: The BOM directions in which the change is propagated.
    """
    next_setup_period = _find_next_setup(state, group_index, period + 1)
    if period + 1 < next_setup_period < state.setups.shape[1]:
        slide_setup(
            state, group_index, period, draw_index(state.control[0], period + 1, next_setup_period), propagation
        )
        toggle_setup(state, group_index, next_setup_period, propagation)


@compile_helper
def rotate_setups(state: PatternState, group_index: int, first_period: int, propagation: Propagation) -> None:
    """Slide all of a group's set-ups in a random span by one period, in one random direction.

    Args:
        state: The pattern search state.
        group_index: The set-up group.
        first_period: The first period of the span.
        propagation: The BOM directions in which the change is propagated.
    """
    last_period = _draw_span_end(state, first_period, 2)
    direction = 1 if draw_uniform(state.control[0]) < 0.5 else -1
    for offset in range(last_period - first_period):
        period = last_period - 1 - offset if direction > 0 else first_period + 1 + offset
        if state.setups[group_index, period].is_on:
            slide_setup(state, group_index, period, period + direction, propagation)


@compile_helper
def reorder_periods(state: PatternState, first_period: int) -> None:
    """Rotate or reverse a random span of periods that starts at `first_period`, for all groups at once."""
    control, last_period = state.control[0], _draw_span_end(state, first_period, 1)
    is_reversal, is_forward = draw_uniform(control) < MOVE_PARAMETERS.reverse_periods, draw_uniform(control) < 0.5
    for offset in range((last_period - first_period + 1) // 2 if is_reversal else last_period - first_period):
        period = first_period + offset if is_reversal or is_forward else last_period - 1 - offset
        other_period = last_period - offset if is_reversal else period + 1
        for group_index, setups in enumerate(state.setups):
            was_on = setups[period].is_on
            if setups[period].is_free and setups[other_period].is_free:
                set_setup(state, group_index, period, setups[other_period].is_on)
                set_setup(state, group_index, other_period, was_on)


@compile_helper
def _draw_period_offset(state: PatternState) -> int:
    """Return a random positive or negative number of periods."""
    return draw_distance(state.control[0]) * (1 if draw_uniform(state.control[0]) < 0.5 else -1)


@compile_helper
def _draw_span_end(state: PatternState, first_period: int, stride: int) -> int:
    last_period = first_period + stride
    while draw_uniform(state.control[0]) < MOVE_PARAMETERS.extend_span:
        last_period += stride
    return int(min(last_period, state.setups.shape[1] - 1))


@compile_helper
def _can_turn_on(state: PatternState, group_index: int, period: int) -> bool:
    """Return whether `period` is within the horizon, and its set-up is off and free to change."""
    setups = state.setups[group_index]
    return bool(0 <= period < len(setups) and setups[period].is_free and not setups[period].is_on)


@compile_helper
def _find_next_setup(state: PatternState, group_index: int, period: int) -> int:
    """Return the first period at or after `period` whose set-up is on and free to change, or the horizon."""
    setups = state.setups[group_index]
    while period < len(setups) and not (setups[period].is_on and setups[period].is_free):
        period += 1
    return period


@compile_helper
def _has_active_parent(state: PatternState, group_index: int, period: int) -> bool:
    """Return whether a parent of `group_index` is set up to consume the output that the group releases in `period`."""
    group, has_active_parent = state.groups[group_index], False
    for parent in state.members[group.first_parent : group.end_parent]:
        if period + parent.lag < state.setups.shape[1]:
            has_active_parent |= state.setups[parent.index, period + parent.lag].is_on
    return has_active_parent


@compile_helper
def _draw_competitor(state: PatternState, group_index: int, period: int, is_on: bool) -> int:
    """Return a random competitor whose set-up is free and equals `is_on`, or `group_index` if there is none."""
    group = state.groups[group_index]
    competitor_count = group.end_competitor - group.first_competitor
    start_offset = draw_index(state.control[0], ZERO, competitor_count)
    for offset in range(competitor_count):
        competitor_index = state.members[group.first_competitor + (start_offset + offset) % competitor_count].index
        if state.setups[competitor_index, period].is_free and state.setups[competitor_index, period].is_on == is_on:
            return int(competitor_index)
    return group_index
