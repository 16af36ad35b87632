"""A wrapper around HiGHS. This is the only module that imports highspy."""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from benchmarks.case.tables import BoolArray, FloatArray, IntArray
from benchmarks.peer.program import Program

_FEASIBLE = 2  # The HiGHS primal_solution_status of a feasible solution.
_UNLIMITED = 2**31 - 1


@dataclass(frozen=True)
class Solution:
    cost: float
    values: FloatArray
    highs_solution: Any  # For use as a warm start.


class Solver:
    def __init__(self, program: Program, relative_gap: float) -> None:
        _, self.lower_bounds, self.upper_bounds, is_integer = np.array(program.columns).T
        self.integer_columns: IntArray = np.flatnonzero(is_integer)
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = len(program.columns), len(program.row_bounds)
        lp.col_cost_ = [column.cost for column in program.columns]
        lp.col_lower_, lp.col_upper_ = self.lower_bounds.tolist(), self.upper_bounds.tolist()
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in is_integer]
        lp.row_lower_, lp.row_upper_ = map(list, zip(*program.row_bounds, strict=True))
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = program.row_starts
        lp.a_matrix_.index_, lp.a_matrix_.value_ = map(list, zip(*program.entries, strict=True))
        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.passModel(lp)
        self._highs.setOptionValue("mip_rel_gap", relative_gap)

    def run(
        self, time_limit: float, stop_at_first_solution: bool = False, warm_start: Solution | None = None
    ) -> Solution | None:
        """Solve for at most `time_limit` seconds, and return the best feasible solution, or None if there is none."""
        self._highs.setOptionValue("time_limit", max(float(time_limit), 0.0))
        self._highs.setOptionValue("mip_max_improving_sols", 1 if stop_at_first_solution else _UNLIMITED)
        if warm_start:
            self._highs.setSolution(warm_start.highs_solution)
        self._highs.run()
        info = self._highs.getInfo()
        if info.primal_solution_status != _FEASIBLE:
            return None
        highs_solution = self._highs.getSolution()
        return Solution(info.objective_function_value, np.array(highs_solution.col_value), highs_solution)

    def set_bounds(self, columns: IntArray, lower_bounds: FloatArray, upper_bounds: FloatArray) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower_bounds, upper_bounds)

    def set_integrality(self, columns: IntArray, is_integer: BoolArray) -> None:
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), is_integer.astype(np.uint8))

    @property
    def status(self) -> str:
        return str(self._highs.modelStatusToString(self._highs.getModelStatus()))

    @property
    def lower_bound(self) -> float | None:
        info = self._highs.getInfo()
        if not len(self.integer_columns):  # HiGHS gives no bound for a linear program.
            return info.objective_function_value if self.status == "Optimal" else None
        return info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else None
