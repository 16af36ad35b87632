"""Rounding of the solver's values to exact integers."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.solver_types import TimeBudget

_MIN_TIME_LIMIT_SECONDS = 0.05  # A rounding solve gets this much time even after the deadline.
_SEARCH_RADIUS = 3
_NODE_LIMIT = 30
_MIN_RELATIVE_GAP = 1e-5


def polish_solution(program: Program, values: FloatArray, budget: TimeBudget) -> FloatArray:
    """Round the integer columns and re-solve the continuous ones, if `values` are not exactly integral and feasible.

    Return `values` unchanged if the solve finds no solution.
    """
    integer_columns = np.flatnonzero(program.is_integer)
    rounded_values = np.round(values[integer_columns])
    is_integral = np.abs(rounded_values - values[integer_columns]).max(initial=0.0) < 1e-11
    if not len(integer_columns) or (is_integral and program.compute_max_violation(values) < 1e-9):
        return values
    linear_program, budget_parameters = (
        program.eliminate_columns(integer_columns, rounded_values),
        budget.allocate_solve_parameters(),
    )
    parameters = replace(
        budget_parameters,
        time_limit=max(budget_parameters.time_limit, _MIN_TIME_LIMIT_SECONDS),
        grace_seconds=_MIN_TIME_LIMIT_SECONDS,
    )
    solution = highs.solve_program(linear_program.program, parameters, budget.stop_event).values
    return values if solution is None else linear_program.expand_values(solution)


def round_unit_columns(
    program: Program, values: FloatArray, unit_mask: BoolArray, budget: TimeBudget
) -> FloatArray | None:
    """Return an integer solution near `values`, or None if a short search finds none.

    Args:
        program: The programme, with its integrality constraints.
        values: A solution that is feasible, except that the columns in `unit_mask` may be fractional.
        unit_mask: A mask of the columns to round. Each may move by about `_SEARCH_RADIUS`.
        budget: The remaining time.
    """
    lower = np.where(unit_mask, np.maximum(program.lower, np.floor(values) - _SEARCH_RADIUS), program.lower)
    upper = np.where(unit_mask, np.minimum(program.upper, np.ceil(values) + _SEARCH_RADIUS), program.upper)
    other_integer_columns = np.flatnonzero(program.is_integer & ~unit_mask)
    subproblem = replace(program, lower=lower, upper=upper).eliminate_columns(
        other_integer_columns, np.round(values[other_integer_columns])
    )
    budget_parameters = budget.allocate_solve_parameters()
    parameters = replace(
        budget_parameters,
        time_limit=max(budget_parameters.time_limit, _MIN_TIME_LIMIT_SECONDS),
        node_limit=_NODE_LIMIT,
        gap=max(budget_parameters.gap, _MIN_RELATIVE_GAP),
    )
    solution = highs.solve_program(subproblem.program, parameters, budget.stop_event).values
    return None if solution is None else polish_solution(program, subproblem.expand_values(solution), budget)
