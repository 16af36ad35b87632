"""The simulated annealing kernel of the pattern search. It accepts only feasible patterns."""

import math

from lotwise_model.jit.by_reference import by_reference
from lotwise_model.jit.decorators import compile_helper, compile_lean_kernel
from lotwise_smoothing.annealing.sampling import draw_index, draw_uniform
from lotwise_smoothing.annealing.totals import ZERO
from lotwise_smoothing.patterns.basis import restore_basis, save_basis, update_basic_values
from lotwise_smoothing.patterns.columns import price_nodes
from lotwise_smoothing.patterns.moves import apply_random_move
from lotwise_smoothing.patterns.parameters import MOVE_PARAMETERS, SIMPLEX, TEMPERATURE_CONTROL
from lotwise_smoothing.patterns.setups import charge_setups, clear_move_log, undo_move
from lotwise_smoothing.patterns.simplex import initialise_basis, solve_pattern
from lotwise_smoothing.patterns.state import PatternState


@compile_lean_kernel
def run_walk(search_state: PatternState, work_budget: int, uphill_fraction: float) -> None:
    """Apply moves until `work_budget` is spent, adjusting the temperature so that `uphill_fraction` of them are uphill.

    The walk ends early, with an infinite cost, if the current pattern has no feasible solution.
    """
    state = by_reference(search_state)
    control, (group_count, horizon) = state.control[0], state.setups.shape
    work_limit = control.work + work_budget
    while True:
        if control.pivot_count > SIMPLEX.refresh_interval:
            _rebuild_basis_and_solve_pattern(state)
        if control.work >= work_limit or control.cost == math.inf:
            return
        apply_random_move(state, draw_index(control, ZERO, group_count), draw_index(control, ZERO, horizon))
        control.work += horizon
        if control.flip_count:
            is_uphill = _finish_move(state) > TEMPERATURE_CONTROL.uphill_threshold * control.temperature
            adjusted_temperature = control.temperature * math.exp(
                TEMPERATURE_CONTROL.adjustment_rate * (uphill_fraction - is_uphill)
            )
            control.temperature = min(adjusted_temperature, control.max_temperature)


@compile_helper
def _rebuild_basis_and_solve_pattern(state: PatternState) -> None:
    control = state.control[0]
    charge_setups(state, MOVE_PARAMETERS.strong_carry_over_bias * control.cost_scale)
    clear_move_log(state)
    control.cost, control.pivot_count = math.inf, 0
    if initialise_basis(state):
        max_pricings = SIMPLEX.max_pricings + 10 * len(state.rows)
        control.cost = solve_pattern(state, math.inf, SIMPLEX.min_gain * control.cost_scale, max_pricings)
        _save_solution(state)
    control.pivot_count = 0


@compile_helper
def _finish_move(state: PatternState) -> float:
    """Accept the current move by the Metropolis criterion or undo it, and return the change in cost."""
    control = state.control[0]
    cutoff = control.cost - control.temperature * math.log(1.0 - draw_uniform(control))
    carry_over_bias = (
        MOVE_PARAMETERS.weak_carry_over_bias
        if draw_uniform(control) < MOVE_PARAMETERS.reselect_carry_overs
        else MOVE_PARAMETERS.strong_carry_over_bias
    )
    charge_setups(state, carry_over_bias * control.cost_scale)
    old_pivot_count, old_cost, cost = control.pivot_count, control.cost, math.inf
    if price_nodes(state) <= cutoff:  # Otherwise the bound at the previous duals rejects the move.
        cost = solve_pattern(
            state, cutoff, TEMPERATURE_CONTROL.precision * control.temperature, SIMPLEX.max_pricings + ZERO
        )
        if cost > cutoff:
            restore_basis(state)
            control.pivot_count = old_pivot_count
    if cost <= cutoff:
        control.cost = cost
        _save_solution(state)
    else:
        undo_move(state)
    clear_move_log(state)
    return float(control.cost - old_cost)


@compile_helper
def _save_solution(state: PatternState) -> None:
    """Save the basis, and also the plan if it is the best so far."""
    control = state.control[0]
    if control.cost < control.best_cost < math.inf:  # Solve a new best pattern to full precision.
        exact_cost = solve_pattern(state, math.inf, SIMPLEX.min_gain * control.cost_scale, SIMPLEX.max_pricings + ZERO)
        control.cost = exact_cost
    save_basis(state)
    if control.cost >= control.best_cost:
        return
    control.best_cost = control.cost
    update_basic_values(state)
    for activity_index in range(len(state.best_activity_levels)):
        state.best_activity_levels[activity_index] = 0.0
    for basic_variable in state.basis.basic_variables:
        if basic_variable.value > SIMPLEX.epsilon:
            for use in state.uses[basic_variable.column, : state.columns[basic_variable.column].use_count]:
                state.best_activity_levels[use.index] += basic_variable.value * use.amount
    for slots in state.slots:
        for slot in slots:
            slot.best_carried_charge = slot.carried_charge
