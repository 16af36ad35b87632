"""The optimal quantities for a pattern, by the primal simplex method with column generation.

A new pattern starts from the previous pattern's basis. Columns that the new pattern excludes stay in the basis with a
penalty, which rises until they leave the basis. Each pricing pass gives a lower bound, so a poor pattern is rejected
early.
"""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.patterns.basis import enter_column, get_key_position, initialise_basis_from_keys, update_duals
from lotwise_smoothing.patterns.columns import (
    compute_priced_cost,
    generate_column,
    get_column_cost,
    mark_excluded_columns,
    price_nodes,
)
from lotwise_smoothing.patterns.parameters import SIMPLEX
from lotwise_smoothing.patterns.state import PatternState


@compile_helper
def initialise_basis(state: PatternState) -> bool:
    """Build a basis from the cheapest columns at the current duals. Return False if a demand cannot be met."""
    if price_nodes(state) == math.inf:
        return False
    for column in state.columns:
        column.is_in_basis = column.is_in_saved_basis = False
    for demand_index in range(len(state.demands)):
        column_index = generate_column(state, demand_index)
        if column_index == NO_INDEX:
            return False
        (
            state.basis.basic_variables[get_key_position(state, demand_index)].column,
            state.columns[column_index].is_in_basis,
        ) = (
            column_index,
            True,
        )
    initialise_basis_from_keys(state)
    return True


@compile_helper
def solve_pattern(state: PatternState, cutoff: float, precision: float, max_pricings: int) -> float:
    """Return the minimum cost of the current pattern.

    Args:
        state: The pattern search state, whose basis is updated.
        cutoff: The search is abandoned once the cost is unlikely to fall below this value.
        precision: The acceptable difference between the cost and its lower bound.
        max_pricings: The maximum number of pricing passes. If it is reached, the result may be less precise.

    Returns:
        The cost, or infinity if the pattern is infeasible or the search was abandoned.
    """
    control = state.control[0]
    control.exclusion_penalty = SIMPLEX.initial_exclusion_penalty * control.cost_scale
    mark_excluded_columns(state)
    update_duals(state)
    previous_cost, previous_gain = math.inf, 0.0
    for remaining_pricings in range(max_pricings - 1, -1, -1):
        if not _enforce_dual_bounds(state):
            break
        bound, (cost, excluded_value_sum) = price_nodes(state), _compute_objective(state)
        gain = max(previous_cost - cost, SIMPLEX.gain_decay * previous_gain)
        if bound == math.inf or max(bound, cost - SIMPLEX.projected_pricings * gain) > cutoff:
            break
        previous_cost, previous_gain = cost, gain if gain < math.inf else 0.0
        if remaining_pricings and cost - bound > precision and _enter_columns(state):
            continue
        if excluded_value_sum <= SIMPLEX.epsilon:
            return cost if _is_feasible(state) else math.inf
        control.exclusion_penalty *= SIMPLEX.exclusion_penalty_growth
        update_duals(state)
        previous_cost = math.inf
    return math.inf


@compile_helper
def _is_feasible(state: PatternState) -> bool:
    """Return whether no hard row limit is exceeded."""
    row_count, is_exceeded = len(state.rows), False
    for basic_variable in state.basis.basic_variables[:row_count]:
        if row_count <= basic_variable.column < 2 * row_count and basic_variable.value > SIMPLEX.epsilon:
            is_exceeded |= state.rows[basic_variable.column - row_count].is_hard
    return not is_exceeded


@compile_helper
def _enforce_dual_bounds(state: PatternState) -> bool:
    """Enter slack and excess columns until each row's dual is between zero and its penalty. Return False on failure."""
    duals, row_count = state.basis.duals, len(state.rows)
    for _ in range(10 * row_count + 1):
        column_index, min_reduced_cost = NO_INDEX, -SIMPLEX.min_gain * state.control[0].cost_scale
        for row_index in range(row_count):
            if duals[row_index] < min_reduced_cost:
                column_index, min_reduced_cost = row_index, duals[row_index]
            if state.rows[row_index].penalty - duals[row_index] < min_reduced_cost:
                column_index, min_reduced_cost = row_count + row_index, state.rows[row_index].penalty - duals[row_index]
        if column_index == NO_INDEX or state.columns[column_index].is_in_basis:
            return True
        if not enter_column(state, column_index, min_reduced_cost):
            break
    return False


@compile_helper
def _compute_objective(state: PatternState) -> tuple[float, float]:
    """Return the objective value, and the total value of the excluded basic columns."""
    cost, excluded_value_sum = state.control[0].setup_cost, 0.0
    for basic_variable in state.basis.basic_variables:
        cost += basic_variable.value * get_column_cost(state, basic_variable.column)
        excluded_value_sum += basic_variable.value * state.columns[basic_variable.column].is_excluded
    return cost, excluded_value_sum


@compile_helper
def _enter_columns(state: PatternState) -> bool:
    """Enter the cheapest columns of the demands with the highest gains. Return False if no column entered."""
    basic_variables, max_gain, has_entered = state.basis.basic_variables, 0.0, False
    min_gain = SIMPLEX.min_gain * state.control[0].cost_scale
    for demand_index, demand in enumerate(state.demands):
        key_cost = compute_priced_cost(state, basic_variables[get_key_position(state, demand_index)].column)
        demand.gain = key_cost - demand.amount * state.prices[demand.node]
        max_gain = max(max_gain, demand.gain)
    for demand_index, demand in enumerate(state.demands):
        column_index = (
            generate_column(state, demand_index)
            if demand.gain > max(SIMPLEX.entering_gain_fraction * max_gain, min_gain)
            else NO_INDEX
        )
        if column_index != NO_INDEX:
            gain = compute_priced_cost(
                state, basic_variables[get_key_position(state, demand_index)].column
            ) - compute_priced_cost(state, column_index)
            if gain > max(SIMPLEX.remaining_gain_fraction * demand.gain, min_gain):
                has_entered |= enter_column(state, column_index, -gain)
    return has_entered
