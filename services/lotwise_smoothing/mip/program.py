"""A linear or mixed-integer programme as plain arrays."""

from dataclasses import dataclass, replace
from math import inf
from typing import Self

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, compute_tolerance

_TOLERANCE_FACTOR = 100
"""The evaluator's tolerance is relative to an item's total supply, so it can be this many times a row's tolerance."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset, subject to lower ≤ x ≤ upper and row_lower ≤ matrix × x ≤ row_upper.

    The matrix is in coordinate form (`entry_rows`, `entry_columns`, `coefficients`). Its entries are sorted by row and
    then by column, with no zeros and no duplicates.
    """

    cost: FloatArray
    lower: FloatArray
    upper: FloatArray
    is_integer: BoolArray
    magnitude: FloatArray  # [column]: a typical value, or 0 for a count or a fraction. See `scaling`.
    entry_rows: IntArray
    entry_columns: IntArray
    coefficients: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    offset: float = 0.0

    def compute_objective(self, values: FloatArray) -> float:
        return float((self.cost * values).sum()) + self.offset

    def compute_max_violation(self, values: FloatArray) -> float:
        """Return the largest violation of a column bound or a row bound by the column `values`."""
        activity = self._sum_terms_by_row(self.coefficients * values[self.entry_columns])
        excess = (
            self.lower - values,
            values - self.upper,
            self.row_lower - activity,
            activity - self.row_upper,
        )
        return float(np.concatenate(excess).max(initial=0.0))

    def adjust_bounds_to_solution(self, values: FloatArray) -> Self:
        """Return a copy whose bounds are shifted to remove the rounding-size violations of the solution `values`.

        A valid plan can violate a bound by more than the solver's tolerance, which would make the programme infeasible.
        Larger violations remain.
        """
        terms = self.coefficients * values[self.entry_columns]
        row_shifts = _compute_rounding_violation(
            self._sum_terms_by_row(terms), self.row_lower, self.row_upper, self._sum_terms_by_row(np.abs(terms))
        )
        column_shifts = _compute_rounding_violation(values, self.lower, self.upper, np.abs(values))
        return replace(
            self,
            lower=self.lower + np.minimum(column_shifts, 0.0),
            upper=self.upper + np.maximum(column_shifts, 0.0),
            row_lower=self.row_lower + row_shifts,
            row_upper=self.row_upper + row_shifts,
        )

    def relax_integrality(self) -> Self:
        """Return the linear relaxation."""
        return replace(self, is_integer=np.zeros_like(self.is_integer))

    def append_row(self, columns: IntArray, weights: FloatArray, lower: float = -inf, upper: float = inf) -> Self:
        """Return a copy with the extra row `lower ≤ weights · x[columns] ≤ upper`.

        Args:
            columns: The column indices, in ascending order.
            weights: The coefficient of each of `columns`.
            lower: The row's lower bound.
            upper: The row's upper bound.
        """
        return replace(
            self,
            entry_rows=np.append(self.entry_rows, np.full(len(columns), len(self.row_lower))),
            entry_columns=np.append(self.entry_columns, columns),
            coefficients=np.append(self.coefficients, weights),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def fix_columns(self, columns: IntArray, values: FloatArray) -> Self:
        """Return a copy of the same shape in which both bounds of `columns` equal `values`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def eliminate_columns(self, columns: IntArray, values: FloatArray) -> "ReducedProgram":
        """Fix `columns` at `values` and return the programme without its fixed columns and redundant rows."""
        program = self.fix_columns(columns, values)
        free_columns = np.arange(len(self.cost))
        fixed_values = np.zeros(len(self.cost))
        while True:
            is_fixed = program.lower == program.upper
            fixed_values[free_columns[is_fixed]] = program.lower[is_fixed]
            free_columns = free_columns[~is_fixed]
            program = program._remove_columns(is_fixed)._remove_trivial_rows()
            # Stop when at most 5% of the columns are fixed.
            if np.count_nonzero(program.lower == program.upper) * 20 <= len(free_columns):
                return ReducedProgram(program, free_columns, fixed_values)

    def _remove_columns(self, is_fixed: BoolArray) -> "Program":
        values, is_free = np.where(is_fixed, self.lower, 0.0), ~is_fixed
        fixed_activity = self._sum_terms_by_row(self.coefficients * values[self.entry_columns])
        entry_indices = np.flatnonzero(is_free[self.entry_columns])
        # A row with no free column depends only on the fixed values, so widen it by their rounding error.
        is_empty = np.bincount(self.entry_rows[entry_indices], minlength=len(fixed_activity)) == 0
        tolerance = is_empty * (
            1e-5 + 1e-10 * self._sum_terms_by_row(np.abs(self.coefficients * values[self.entry_columns]))
        )
        return Program(
            cost=self.cost[is_free],
            lower=self.lower[is_free],
            upper=self.upper[is_free],
            is_integer=self.is_integer[is_free],
            magnitude=self.magnitude[is_free],
            entry_rows=self.entry_rows[entry_indices],
            entry_columns=(np.cumsum(is_free) - 1)[self.entry_columns[entry_indices]],
            coefficients=self.coefficients[entry_indices],
            row_lower=self.row_lower - fixed_activity - tolerance,
            row_upper=self.row_upper - fixed_activity + tolerance,
            offset=self.compute_objective(values),
        )

    def _remove_trivial_rows(self) -> "Program":
        """Convert rows with one entry into column bounds, and remove the rows that the column bounds imply."""
        entry_count = np.bincount(self.entry_rows, minlength=len(self.row_lower))
        lower, upper = self._compute_implied_bounds(np.flatnonzero(entry_count[self.entry_rows] == 1))
        term_bounds = self.coefficients * lower[self.entry_columns], self.coefficients * upper[self.entry_columns]
        can_bind = self._sum_terms_by_row(np.minimum(*term_bounds)) < self.row_lower
        can_bind |= self._sum_terms_by_row(np.maximum(*term_bounds)) > self.row_upper
        is_needed = can_bind & (entry_count != 1)
        has_crossed_bounds = lower > upper
        # Keep these rows, so the solver reports infeasibility.
        is_needed[self.entry_rows[has_crossed_bounds[self.entry_columns]]] = True
        entry_indices = np.flatnonzero(is_needed[self.entry_rows])
        return replace(
            self,
            lower=np.where(has_crossed_bounds, self.lower, lower),
            upper=np.where(has_crossed_bounds, self.upper, upper),
            entry_rows=(np.cumsum(is_needed) - 1)[self.entry_rows[entry_indices]],
            entry_columns=self.entry_columns[entry_indices],
            coefficients=self.coefficients[entry_indices],
            row_lower=self.row_lower[is_needed],
            row_upper=self.row_upper[is_needed],
        )

    def _compute_implied_bounds(self, entry_indices: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the lower and upper column bounds, tightened by singleton rows.

        Each of `entry_indices` must be the only matrix entry in its row.
        """
        entry_rows, entry_columns, coefficients = (
            self.entry_rows[entry_indices],
            self.entry_columns[entry_indices],
            self.coefficients[entry_indices],
        )
        row_bounds = self.row_lower[entry_rows] / coefficients, self.row_upper[entry_rows] / coefficients
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, entry_columns, np.minimum(*row_bounds))
        np.minimum.at(upper, entry_columns, np.maximum(*row_bounds))
        lower = np.where(self.is_integer, np.ceil(lower - 1e-6), lower)
        upper = np.where(self.is_integer, np.floor(upper + 1e-6), upper)
        is_barely_crossed = (lower > upper) & (lower - upper <= compute_tolerance(upper))
        lower[is_barely_crossed] = upper[is_barely_crossed] = np.maximum(upper, self.lower)[is_barely_crossed]
        return lower, upper

    def _sum_terms_by_row(self, terms: FloatArray) -> FloatArray:
        return np.bincount(self.entry_rows, terms, len(self.row_lower)).astype(np.float64, copy=False)


def _compute_rounding_violation(
    values: FloatArray, lower: FloatArray, upper: FloatArray, magnitude: FloatArray
) -> FloatArray:
    """Return the signed distance of `values` from [lower, upper], or 0 where the distance exceeds a rounding error.

    `magnitude` scales the tolerance.
    """
    violation = values - np.clip(values, lower, upper)
    return np.where(np.abs(violation) <= _TOLERANCE_FACTOR * compute_tolerance(magnitude), violation, 0.0)


@dataclass(frozen=True, eq=False)
class ReducedProgram:
    """A programme with some columns eliminated, and the mapping between its columns and those of the full programme."""

    program: Program
    free_columns: IntArray
    fixed_values: FloatArray

    @classmethod
    def from_program(cls, program: Program) -> Self:
        """Wrap `program` without eliminating any column."""
        return cls(program, np.arange(len(program.cost)), np.zeros(len(program.cost)))

    def restrict_values(self, values: FloatArray) -> FloatArray:
        """Convert `values` of the full programme to values of the reduced one."""
        return values[self.free_columns]

    def expand_values(self, values: FloatArray) -> FloatArray:
        """Convert `values` of the reduced programme to values of the full one."""
        full_values = self.fixed_values.copy()
        full_values[self.free_columns] = values
        return full_values
