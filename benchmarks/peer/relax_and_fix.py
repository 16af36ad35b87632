"""Relax-and-fix: solve for a few periods at a time, with earlier periods fixed and later periods relaxed."""

import math
import time

import numpy as np

from benchmarks.peer.highs import Solution, Solver
from benchmarks.peer.model import Model

_MAX_STAGES = 16


def run_relax_and_fix(model: Model, solver: Solver, time_budget: float, deadline: float) -> Solution | None:
    """Solve in stages that share `time_budget` seconds. Return the final solution, or None if a stage finds none.

    A stage with no solution at its time limit continues until its first solution or until `deadline`.
    """
    period_count, integer_columns = model.case.period_count, solver.integer_columns
    column_periods, stage_length = (
        np.array([model.period_by_column[column] for column in integer_columns]),
        math.ceil(period_count / _MAX_STAGES),
    )
    solution = None
    for first_period in range(0, period_count, stage_length):
        solver.set_integrality(integer_columns, column_periods < first_period + 2 * stage_length)
        solution = solver.run(min(time_budget * stage_length / period_count, deadline - time.perf_counter()))
        solution = solution or solver.run(deadline - time.perf_counter(), stop_at_first_solution=True)
        if not solution:
            return None
        stage_columns = integer_columns[
            (column_periods >= first_period) & (column_periods < first_period + stage_length)
        ]
        values = np.round(solution.values[stage_columns])
        solver.set_bounds(stage_columns, values, values)
    solver.set_bounds(integer_columns, solver.lower_bounds[integer_columns], solver.upper_bounds[integer_columns])
    return solution
