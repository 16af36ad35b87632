"""Scaling of a programme, so that its coefficients suit the solver's tolerances.

HiGHS's tolerances are absolute, near 10^-7. With quantities near 10^9 and costs near 10^-7, it treats real costs as
zero and proves false bounds. Each column, each row and the objective therefore get a unit that brings their values into
a target range. Units are powers of two, which add no rounding error. Values that are already in the range keep the unit
1.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.solver_types import SolverProgress, SolverResult

_AMOUNT_RANGE = (1.0, 2.0**14)
_COST_RANGE = (2.0**-4, 2.0**16)


def choose_unit(magnitude: FloatArray, target_range: tuple[float, float] = _AMOUNT_RANGE) -> FloatArray:
    """Return the power of two that scales `magnitude` into `target_range`, or 1 where `magnitude` is 0."""
    magnitude = np.where(magnitude > 0, magnitude, target_range[0])
    unit: FloatArray = np.exp2(np.round(np.log2(magnitude / np.clip(magnitude, *target_range))))
    return unit


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """A scaled programme and its units. An original value is the scaled value times its unit."""

    program: Program
    column_unit: FloatArray
    row_unit: FloatArray
    cost_unit: float

    @classmethod
    def from_program(cls, program: Program) -> Self:
        """Scale `program`.

        A row's unit is chosen from its largest amount term. A row that has only counts and fractions is not scaled.
        """
        column_unit = choose_unit(program.magnitude)
        row_magnitude = np.zeros(len(program.row_lower))
        np.maximum.at(
            row_magnitude, program.entry_rows, np.abs(program.coefficients) * program.magnitude[program.entry_columns]
        )
        row_unit = choose_unit(row_magnitude)
        cost = program.cost * column_unit
        cost_unit = _choose_cost_unit(np.abs(cost[cost != 0]))
        scaled_program = replace(
            program,
            cost=cost / cost_unit,
            offset=program.offset / cost_unit,
            lower=program.lower / column_unit,
            upper=program.upper / column_unit,
            magnitude=program.magnitude / column_unit,
            coefficients=program.coefficients * column_unit[program.entry_columns] / row_unit[program.entry_rows],
            row_lower=program.row_lower / row_unit,
            row_upper=program.row_upper / row_unit,
        )
        return cls(scaled_program, column_unit, row_unit, cost_unit)

    def unscale_progress(self, progress: SolverProgress) -> SolverProgress:
        values = None if progress.values is None else progress.values * self.column_unit
        return SolverProgress(values, progress.bound * self.cost_unit)

    def unscale_result(self, result: SolverResult) -> SolverResult:
        return replace(
            result,
            values=None if result.values is None else result.values * self.column_unit,
            objective=result.objective * self.cost_unit,
            bound=result.bound * self.cost_unit,
            duals=None if result.duals is None else result.duals * self.cost_unit / self.row_unit,
        )


def _choose_cost_unit(costs: FloatArray) -> float:
    """Return the objective's unit, chosen from the lower quartile of `costs`.

    The lower quartile is used because the solver treats costs below its tolerance as zero.
    """
    return float(choose_unit(np.quantile(costs, [0.25]), _COST_RANGE)[0]) if len(costs) else 1.0
