"""The linear algebra of the simplex method, with pivots on an explicit inverse."""

import math

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.jit.decorators import compile_helper, compile_vector_helper
from lotwise_smoothing.patterns.columns import get_column_cost
from lotwise_smoothing.patterns.parameters import SIMPLEX
from lotwise_smoothing.patterns.state import Basis, PatternState


@compile_helper
def get_key_position(state: PatternState, demand_index: int) -> int:
    """Return the position in `basis.basic_variables` of the key column of `demand_index`."""
    return len(state.rows) + demand_index


@compile_helper
def _get_demand_index(state: PatternState, position: int) -> int:
    return int(state.columns[state.basis.basic_variables[position].column].demand)


@compile_helper
def enter_column(state: PatternState, column_index: int, reduced_cost: float) -> bool:
    """Pivot a column into the basis. Return False if the step is unbounded, which only rounding errors can cause."""
    basic_variables, direction, entering_demand_index = (
        state.basis.basic_variables,
        state.direction,
        state.columns[column_index].demand,
    )
    row_count = len(direction)
    _update_direction(state, column_index)
    leaving_position, step_length = _run_ratio_test(state, entering_demand_index)
    if leaving_position == NO_INDEX:
        return False
    for position in range(row_count):
        basic_variables[position].value -= step_length * direction[position]
    for demand_index in range(len(state.demands)):
        basic_variables[row_count + demand_index].value -= step_length * state.demands[demand_index].key_decrease_rate
    if leaving_position >= row_count:
        leaving_position = _move_key_to_working_basis(state, leaving_position - row_count)
    if leaving_position < row_count:
        _pivot_inverse(state, leaving_position, reduced_cost)
    state.columns[basic_variables[leaving_position].column].is_in_basis, state.columns[column_index].is_in_basis = (
        False,
        True,
    )
    basic_variables[leaving_position].column, basic_variables[leaving_position].value = column_index, step_length
    return True


@compile_helper
def _update_direction(state: PatternState, column_index: int) -> None:
    """Set `state.direction` to the inverse × (the column - the key column of its demand)."""
    direction, demand_index = state.direction, state.columns[column_index].demand
    for position in range(len(direction)):
        direction[position] = 0.0
    _add_column_to_direction(state, column_index, 1.0)
    if demand_index != NO_INDEX:
        _add_column_to_direction(state, state.basis.basic_variables[get_key_position(state, demand_index)].column, -1.0)


@compile_helper
def _add_column_to_direction(state: PatternState, column_index: int, sign: float) -> None:
    for entry in state.entries[column_index, : state.columns[column_index].entry_count]:
        _add_scaled_row(state.direction, state.basis.inverse[entry.index], sign * entry.amount)


@compile_helper
def _run_ratio_test(state: PatternState, entering_demand_index: int) -> tuple[int, float]:
    """Return the position of the first basic column to reach zero, and the step length.

    In a near tie, the column whose value decreases fastest is chosen. The position is NO_INDEX if the step is
    unbounded.
    """
    basic_variables, direction, demands = state.basis.basic_variables, state.direction, state.demands
    row_count = len(direction)
    for demand_index in range(len(demands)):
        demands[demand_index].key_decrease_rate = demand_index == entering_demand_index
    for position in range(row_count):
        if direction[position] and _get_demand_index(state, position) != NO_INDEX:
            demands[_get_demand_index(state, position)].key_decrease_rate -= direction[position]
    leaving_position, min_ratio, step_length = NO_INDEX, math.inf, 0.0
    for position in range(len(basic_variables)):
        decrease_rate = direction[position] if position < row_count else demands[position - row_count].key_decrease_rate
        if decrease_rate > SIMPLEX.min_pivot:
            value = max(basic_variables[position].value, 0.0)
            if value + 0.01 * SIMPLEX.epsilon < min_ratio * decrease_rate:
                leaving_position, min_ratio, step_length = (
                    position,
                    (value + 0.01 * SIMPLEX.epsilon) / decrease_rate,
                    value / decrease_rate,
                )
    return leaving_position, step_length


@compile_helper
def _move_key_to_working_basis(state: PatternState, demand_index: int) -> int:
    """Swap the key column of `demand_index` with one of that demand's columns in the working basis, if any exists.

    Return the new position of the old key column.
    """
    basic_variables, inverse, key_position = (
        state.basis.basic_variables,
        state.basis.inverse,
        get_key_position(state, demand_index),
    )
    swap_position = NO_INDEX
    for position in range(len(inverse)):
        if _get_demand_index(state, position) != demand_index:
            continue
        for row_index in range(len(inverse)):
            state.rows[row_index].has_changed |= inverse[row_index, position] != 0
            if swap_position == NO_INDEX:
                inverse[row_index, position] = -inverse[row_index, position]
            else:
                inverse[row_index, swap_position] -= inverse[row_index, position]
        swap_position = position if swap_position == NO_INDEX else swap_position
    if swap_position == NO_INDEX:
        return key_position
    basic_variables[key_position].column, basic_variables[swap_position].column = (
        basic_variables[swap_position].column,
        basic_variables[key_position].column,
    )
    basic_variables[key_position].value, state.direction[swap_position] = (
        basic_variables[swap_position].value,
        state.demands[demand_index].key_decrease_rate,
    )
    return swap_position


@compile_helper
def _pivot_inverse(state: PatternState, leaving_position: int, reduced_cost: float) -> None:
    direction, control = state.direction, state.control[0]
    control.pivot_count += 1
    for row_index in range(len(direction)):
        row = state.basis.inverse[row_index]
        if abs(row[leaving_position]) > 1e-14:
            factor = row[leaving_position] / direction[leaving_position]
            _add_scaled_row(row, direction, -factor)
            row[leaving_position], state.rows[row_index].has_changed = factor, True
            state.basis.duals[row_index] -= reduced_cost * factor
            control.work += len(direction) // 8
    control.work += 4 * len(state.basis.basic_variables)


@compile_helper
def update_duals(state: PatternState) -> None:
    """Recompute the duals, which is necessary after column costs have changed."""
    basic_variables, costs = state.basis.basic_variables, state.direction
    for position in range(len(costs)):
        demand_index, costs[position] = (
            _get_demand_index(state, position),
            get_column_cost(state, basic_variables[position].column),
        )
        if demand_index != NO_INDEX:
            costs[position] -= get_column_cost(state, basic_variables[get_key_position(state, demand_index)].column)
    for row_index in range(len(costs)):
        state.basis.duals[row_index] = -_compute_dot_product(state.basis.inverse[row_index], costs)
    state.control[0].work += len(costs) ** 2 // 8


@compile_helper
def initialise_basis_from_keys(state: PatternState) -> None:
    """Build a basis in which each key meets its full demand. The working basis holds each row's slack or excess."""
    basic_variables, inverse, row_count = state.basis.basic_variables, state.basis.inverse, len(state.rows)
    for row_index in range(row_count):
        basic_variables[row_index].value = state.rows[row_index].limit
    for key_variable in basic_variables[row_count:]:
        key_variable.value = 1.0
        for entry in state.entries[key_variable.column, : state.columns[key_variable.column].entry_count]:
            basic_variables[entry.index].value -= entry.amount
    for row_index in range(row_count):
        is_exceeded = basic_variables[row_index].value < 0
        basic_variables[row_index].column, basic_variables[row_index].value = (
            row_index + row_count * is_exceeded,
            abs(basic_variables[row_index].value),
        )
        for position in range(row_count):
            inverse[row_index, position] = 0.0
        inverse[row_index, row_index], state.rows[row_index].has_changed = -1.0 if is_exceeded else 1.0, True
    for column in state.columns:
        column.is_in_basis = False
    for basic_variable in basic_variables:
        state.columns[basic_variable.column].is_in_basis = True


@compile_helper
def update_basic_values(state: PatternState) -> None:
    """Recompute the values of the basic columns from the inverse. This removes the rounding errors of earlier steps."""
    basic_variables, residuals, row_count = state.basis.basic_variables, state.prices, len(state.rows)
    for row_index in range(row_count):
        residuals[row_index], state.direction[row_index] = state.rows[row_index].limit, 0.0
    for key_variable in basic_variables[row_count:]:
        key_variable.value = 1.0
        for entry in state.entries[key_variable.column, : state.columns[key_variable.column].entry_count]:
            residuals[entry.index] -= entry.amount
    for row_index in range(row_count):
        _add_scaled_row(state.direction, state.basis.inverse[row_index], residuals[row_index])
    for position in range(row_count):
        basic_variables[position].value = state.direction[position]
        if _get_demand_index(state, position) != NO_INDEX:
            basic_variables[get_key_position(state, _get_demand_index(state, position))].value -= state.direction[
                position
            ]


@compile_helper
def save_basis(state: PatternState) -> None:
    for basic_variable in state.saved_basis.basic_variables:
        state.columns[basic_variable.column].is_in_saved_basis = False
    _copy_basis(state, state.basis, state.saved_basis)
    for basic_variable in state.saved_basis.basic_variables:
        state.columns[basic_variable.column].is_in_saved_basis = True


@compile_helper
def restore_basis(state: PatternState) -> None:
    for basic_variable in state.basis.basic_variables:
        state.columns[basic_variable.column].is_in_basis = False
    _copy_basis(state, state.saved_basis, state.basis)
    for basic_variable in state.basis.basic_variables:
        state.columns[basic_variable.column].is_in_basis = True


@compile_helper
def _copy_basis(state: PatternState, source_basis: Basis, target_basis: Basis) -> None:
    """Copy `source_basis` to `target_basis`. Only the changed rows of the inverse are copied."""
    for position in range(len(source_basis.basic_variables)):
        target_basis.basic_variables[position] = source_basis.basic_variables[position]
    for row_index, row in enumerate(state.rows):
        target_basis.duals[row_index] = source_basis.duals[row_index]
        if row.has_changed:
            source_row, target_row, row.has_changed = (
                source_basis.inverse[row_index],
                target_basis.inverse[row_index],
                False,
            )
            for position in range(len(source_row)):
                target_row[position] = source_row[position]
            state.control[0].work += len(source_row) // 8


@compile_vector_helper
def _add_scaled_row(accumulator: FloatArray, row: FloatArray, factor: float) -> None:
    for position in range(len(accumulator)):
        accumulator[position] += factor * row[position]


@compile_vector_helper
def _compute_dot_product(first_vector: FloatArray, second_vector: FloatArray) -> float:
    dot_product = 0.0
    for position in range(len(first_vector)):
        dot_product += first_vector[position] * second_vector[position]
    return dot_product
