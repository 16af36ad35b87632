"""The simulated annealing kernel. Overloads are allowed, at a penalty that rises while they persist."""

import math
from typing import NamedTuple

from lotwise_model.arrays import NO_INDEX, TOLERANCE, IntArray
from lotwise_model.jit.by_reference import by_reference
from lotwise_model.jit.decorators import compile_helper, compile_lean_kernel
from lotwise_smoothing.annealing.bookkeeping import SavedPlan, commit_move
from lotwise_smoothing.annealing.costs.carry_over import change_carry_over, repair_carry_overs
from lotwise_smoothing.annealing.costs.hours import reprice_slot
from lotwise_smoothing.annealing.costs.limits import adjust_factory_penalties, update_affected_hour_limit_usage
from lotwise_smoothing.annealing.costs.lots import find_next_order
from lotwise_smoothing.annealing.moves.ejection import eject_order, find_worst_overload
from lotwise_smoothing.annealing.moves.move_selection import draw_route, try_factory_move, try_point_replan
from lotwise_smoothing.annealing.moves.order_moves import change_order, cover_shortage, increase_order, restore_order
from lotwise_smoothing.annealing.moves.propagation import draw_propagation_style, propagate_shifts
from lotwise_smoothing.annealing.moves.route_replan import replan_route
from lotwise_smoothing.annealing.moves.shift import undo_move
from lotwise_smoothing.annealing.parameters import EJECTION, PROBABILITIES, WALK
from lotwise_smoothing.annealing.sampling import draw_index, draw_uniform
from lotwise_smoothing.annealing.state import MOVE, PLAN, SearchState
from lotwise_smoothing.annealing.totals import (
    NO_INDEX_INT64,
    ZERO,
    clear_totals,
    compute_energy,
    compute_weighted_shortfall,
)
from lotwise_smoothing.common.records import Record


class Focus(NamedTuple):
    """The stock points, and the periods from `first_period` to `end_period - 1`, in which moves start.

    Propagation is not restricted to the focus.
    """

    point_indices: IntArray
    first_period: int
    end_period: int


class KernelSchedule(NamedTuple):
    """A `Schedule` converted to the types that the kernel takes."""

    sweep_count: int
    moves_per_point: int  # For each stock point of the focus, in each sweep.
    replan_probability: float
    temperature: float
    cooling_factor: float  # Multiplies the temperature after each sweep.
    price_weight: float
    price_decay_exponent: float
    penalty_growth: float
    penalty_decay: float
    should_cover_shortage: bool


@compile_lean_kernel
def run_sweeps(search_state: SearchState, best_plan: SavedPlan, focus: Focus, schedule: KernelSchedule) -> None:
    """Anneal the loaded plan.

    Each sweep visits the stock points of `focus`, then the *fringe*: the other stock points that have changed since the
    last save. Finally it ejects orders from overloaded slots.

    Args:
        search_state: The state that holds the loaded plan. It is modified in place.
        best_plan: Updated whenever a better valid plan is found.
        focus: The stock points and periods in which moves start.
        schedule: The number of sweeps, the temperatures and the penalty factors.
    """
    state, saved_plan = by_reference(search_state), by_reference(best_plan)
    control = state.control[0]
    for point_index in focus.point_indices:
        state.points[point_index].is_in_focus = True
    for sweep_index in range(schedule.sweep_count):
        temperature = schedule.temperature * schedule.cooling_factor**sweep_index
        _adjust_penalties(state, schedule, sweep_index)
        for visit_index in range(len(focus.point_indices) + control.unsaved_point_count):
            if control.is_halted:
                return
            is_fringe = visit_index >= len(focus.point_indices)
            point_index = (
                saved_plan.unsaved_points[visit_index - len(focus.point_indices)]
                if is_fringe
                else focus.point_indices[visit_index]
            )
            point = state.points[point_index]
            if (is_fringe and point.is_in_focus) or point.first_route == point.end_route:
                continue
            point_temperature = (
                temperature * point.temperature_scale * (WALK.fringe_temperature_factor if is_fringe else 1.0)
            )
            if schedule.should_cover_shortage:
                cover_shortage(
                    state,
                    point.first_route if point.has_one_route else draw_route(state, point, focus.first_period),
                    focus.first_period,
                )
                _finish_move(state, saved_plan, point_temperature, ZERO)
            if draw_uniform(control) < schedule.replan_probability:
                _finish_move(state, saved_plan, point_temperature, _start_replan(state, point_index, point_temperature))
            for _ in range(schedule.moves_per_point):
                _start_move(state, point, draw_index(control, focus.first_period, focus.end_period))
                _finish_move(state, saved_plan, point_temperature, ZERO)
        for resource in range(len(state.slots) if state.totals[PLAN].overload_count else 0):
            for slot in state.slots[resource]:
                for _ in range(EJECTION.attempts_per_sweep):
                    if slot.excess:
                        eject_order(state, slot, NO_INDEX_INT64, NO_INDEX_INT64)
                        _finish_move(state, saved_plan, temperature * slot.temperature_scale, ZERO)


@compile_helper
def _adjust_penalties(state: SearchState, schedule: KernelSchedule, sweep_index: int) -> None:
    """Update the price weight, the prices and the penalties for the sweep `sweep_index`.

    Late in a walk, no penalty decreases while there is an overload, so that the walk ends in a feasible plan.
    """
    control = state.control[0]
    price_weight = schedule.price_weight * (
        1 - min(sweep_index / (WALK.pricing_end * schedule.sweep_count), 1.0) ** schedule.price_decay_exponent
    )
    decay_progress = (
        sweep_index / (WALK.penalty_decay_end * schedule.sweep_count) if state.totals[PLAN].overload_count else 0.0
    )
    penalty_decay = schedule.penalty_decay ** max(1 - decay_progress, 0.0)
    has_weight_changed, control.price_weight = price_weight != control.price_weight, price_weight
    for resource in range(len(state.slots)):
        for slot in state.slots[resource]:
            penalty = slot.penalty * (schedule.penalty_growth if slot.excess else penalty_decay)
            slot.penalty = min(max(penalty, slot.base_penalty), WALK.max_penalty_factor * slot.base_penalty)
            if has_weight_changed or slot.excess:
                slot.price = _compute_next_price(slot)
                reprice_slot(state.totals[MOVE], slot, price_weight)
    adjust_factory_penalties(state, schedule.penalty_growth, penalty_decay)
    clear_totals(state.totals[MOVE])


@compile_helper
def _compute_next_price(slot: Record) -> float:
    """Return the slot's price after one subgradient step.

    The price is at least `-slot.idle_cost`. It rises above `slot.overtime_cost` only while the load exceeds
    `slot.load_limit`.
    """
    price = slot.price + slot.price_step * (slot.load - slot.capacity)
    if price > slot.overtime_cost:
        return float(max(slot.overtime_cost, slot.price + slot.price_step * (slot.load - slot.load_limit)))
    return float(max(price, -slot.idle_cost))


@compile_helper
def _start_replan(state: SearchState, point_index: int, noise_amplitude: float) -> int:
    """Replan a stock point over the full horizon, and return the index of the first shift to propagate."""
    point = state.points[point_index]
    state.control[0].work += state.horizon
    if try_point_replan(state, point_index, noise_amplitude):
        return 0
    replan_route(state, point.first_route if point.has_one_route else draw_route(state, point, ZERO), noise_amplitude)
    return int(state.totals[MOVE].shift_count)


@compile_helper
def _start_move(state: SearchState, point: Record, period: int) -> None:
    """Make the initial shifts of a random move on one route of `point`, at or after `period`."""
    route_index = point.first_route if point.has_one_route else draw_route(state, point, period)
    route, orders = state.routes[route_index], state.orders[route_index]
    if route.change_cost and draw_uniform(state.control[0]) < PROBABILITIES.restore:
        restore_order(state, route_index, period)
        return
    if route.has_factory_moves and try_factory_move(state, route_index, period):
        return
    avoidable_shortfall = compute_weighted_shortfall(state.totals[PLAN]) - state.control[0].unavoidable_shortfall * (
        1 + TOLERANCE
    )
    random_value, has_avoidable_shortfall = (
        draw_uniform(state.control[0]),
        avoidable_shortfall > WALK.shortfall_tolerance,
    )
    if random_value < (
        PROBABILITIES.increase_order_if_short if has_avoidable_shortfall else PROBABILITIES.increase_order
    ):
        if draw_uniform(state.control[0]) < PROBABILITIES.cover_shortage:
            cover_shortage(state, route_index, period)
        elif orders[period].is_free:
            increase_order(state, route_index, period)
    elif random_value > 1 - PROBABILITIES.change_carry_over and route.has_carry_over:
        if orders[period].quantity:
            change_carry_over(state, route_index, period)
    else:
        period = find_next_order(orders, period - 1)
        if period < state.horizon:
            change_order(state, route_index, period)


@compile_helper
def _finish_move(state: SearchState, saved_plan: SavedPlan, temperature: float, next_shift_index: int) -> None:
    """Propagate the current move from `next_shift_index` on, then accept or undo it by the Metropolis criterion.

    If only the cost of hours prevents acceptance, other orders are first ejected from the overloaded slots.
    """
    totals, control = state.totals[MOVE], state.control[0]
    control.work += 1
    if not totals.shift_count and not totals.slot_count:
        return
    acceptance_threshold = -temperature * math.log(1.0 - draw_uniform(control))
    style = draw_propagation_style(control)
    for ejection_count in range(EJECTION.max_per_move + 1):
        propagate_shifts(state, next_shift_index, style)
        repair_carry_overs(state, next_shift_index if ejection_count else ZERO)
        update_affected_hour_limit_usage(state)
        if compute_energy(totals, control) <= acceptance_threshold:
            commit_move(state, saved_plan)
            break
        energy_without_hours = (
            totals.cost - totals.hours_cost + control.shortfall_weight * compute_weighted_shortfall(totals)
        )
        can_eject = (
            ejection_count < EJECTION.max_per_move
            and next_shift_index < totals.shift_count
            and not totals.input_shortage_count
        )
        log_index = (
            find_worst_overload(state) if can_eject and energy_without_hours < acceptance_threshold else NO_INDEX
        )
        if log_index == NO_INDEX:
            undo_move(state)
            break
        causing_shift, next_shift_index = state.shifts[next_shift_index], totals.shift_count
        old_slot = state.old_slots[log_index]
        eject_order(
            state, state.slots[old_slot.resource, old_slot.period], causing_shift.route, state.shifts[0].source_period
        )
    control.work += totals.shift_count
    clear_totals(totals)
