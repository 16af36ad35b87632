"""A vectorised builder that adds one grid of columns or rows to a programme at a time.

A grid of columns or rows is an array of their indices, with NO_INDEX in the cells that have no column or row. Terms in
those cells are skipped, so a disabled feature needs no special case.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.mip.program import Program

ScalarOrArray = float | NDArray[Any]  # One number, or an array that broadcasts over the grid.
Term = tuple[ScalarOrArray, IntArray]  # A coefficient and its columns.
ValueExtractor = Callable[[Evaluation], ScalarOrArray]  # Computes the values of a grid of columns from a plan.


class GridKind(Enum):
    """The category of a grid, which determines its first axis. The second axis is always the period.

    The comment on each member names the entities on the first axis.
    """

    QUANTITY = auto()  # Routes
    SETUP = auto()  # Routes
    STOCK = auto()  # Stock points
    DEFERRED = auto()  # Stock points
    TIGHTENING = auto()  # Stock points
    STORAGE = auto()  # Stores
    CARRY_OVER = auto()  # Steps
    FAMILY = auto()  # Steps
    SEQUENCE = auto()  # Steps
    HOURS = auto()  # Resources

    def make_axis(self, entity_indices: IntArray) -> "Axis":
        """Return a custom axis. `entity_indices[i]` is the index of entry i on this kind's default axis."""
        return Axis(self, entity_indices)


class Axis(NamedTuple):
    """A custom first axis of a grid, such as pairs of steps.

    `entity_indices` maps each entry to an index on the default axis of `kind`.
    """

    kind: GridKind
    entity_indices: IntArray | slice = slice(None)


@dataclass(frozen=True, eq=False)
class IndexGrid:
    """A named grid of column or row indices, `[axis entry, period]`."""

    name: str
    axis: Axis
    indices: IntArray
    extract_values: ValueExtractor | None = None


class ProgramBuilder:
    """Accumulates grids of columns and rows, and assembles them into a `Program`."""

    def __init__(self, magnitudes: Mapping[GridKind, FloatArray]) -> None:
        """Create an empty builder.

        Args:
            magnitudes: A typical value for each entity, by grid kind. Kinds without amount columns may be omitted.
        """
        self.column_grids: list[IndexGrid] = []
        self.row_grids: list[IndexGrid] = []
        self.objective_offset = 0.0
        self._magnitudes = magnitudes
        self._column_blocks: list[FloatArray] = [np.zeros((5, 0))]
        self._row_blocks: list[FloatArray] = [np.zeros((2, 0))]
        self._entries: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._column_count = self._row_count = 0

    def add_columns(
        self,
        name: str,
        kind_or_axis: GridKind | Axis,
        mask: BoolArray,
        extract_values: ValueExtractor | None = None,
        *,
        cost: ScalarOrArray = 0.0,
        lower: ScalarOrArray = 0.0,
        upper: ScalarOrArray = inf,
        is_integer: bool = False,
        is_amount: bool = True,
    ) -> IntArray:
        """Add a column for each true cell of `mask`.

        Args:
            name: The grid's name, which appears in MPS files.
            kind_or_axis: The grid's kind, or a custom first axis.
            mask: The cells that get a column, `[axis entry, period]`.
            extract_values: Computes the columns' values from an evaluated plan. If None, a plan encodes them as 0.
            cost: The objective coefficients.
            lower: The lower bounds.
            upper: The upper bounds.
            is_integer: Whether the columns are integer.
            is_amount: Whether to scale the columns by their entities' typical values. Integer columns are never scaled.

        Returns:
            The grid of column indices, with NO_INDEX outside `mask`.
        """
        columns, column_count = _assign_indices(mask, self._column_count)
        if column_count:
            axis = _to_axis(kind_or_axis)
            magnitude = self._magnitudes[axis.kind][axis.entity_indices, None] if is_amount and not is_integer else 0.0
            self._column_count += column_count
            self._column_blocks.append(_stack_cells(mask, cost, lower, upper, float(is_integer), magnitude))
            self.column_grids.append(IndexGrid(name, axis, columns, extract_values))
        return columns

    def add_binary_columns(
        self,
        name: str,
        axis: GridKind | Axis,
        mask: BoolArray,
        extract_values: ValueExtractor,
        cost: ScalarOrArray = 0.0,
    ) -> IntArray:
        """Add a binary column for each true cell of `mask`.

        Args:
            name: The grid's name, which appears in MPS files.
            axis: The grid's kind, or a custom first axis.
            mask: The cells that get a column, `[axis entry, period]`.
            extract_values: Computes the columns' values from an evaluated plan.
            cost: The objective coefficients.

        Returns:
            The grid of column indices, with NO_INDEX outside `mask`.
        """
        return self.add_columns(name, axis, mask, extract_values, cost=cost, upper=1.0, is_integer=True)

    def add_unit_interval_columns(
        self,
        name: str,
        axis: GridKind | Axis,
        mask: BoolArray,
        extract_values: ValueExtractor | None = None,
        cost: ScalarOrArray = 0.0,
    ) -> IntArray:
        """Add a continuous column in [0, 1] for each true cell of `mask`.

        Args:
            name: The grid's name, which appears in MPS files.
            axis: The grid's kind, or a custom first axis.
            mask: The cells that get a column, `[axis entry, period]`.
            extract_values: Computes the columns' values from an evaluated plan. If None, a plan encodes them as 0.
            cost: The objective coefficients.

        Returns:
            The grid of column indices, with NO_INDEX outside `mask`.
        """
        return self.add_columns(name, axis, mask, extract_values, cost=cost, upper=1.0, is_amount=False)

    def add_rows(
        self,
        name: str,
        axis: GridKind | Axis,
        mask: BoolArray,
        *terms: Term,
        lower: ScalarOrArray = -inf,
        upper: ScalarOrArray = inf,
    ) -> IntArray:
        """Add the row `lower ≤ sum(terms) ≤ upper` for each true cell of `mask`.

        Args:
            name: The grid's name, which appears in MPS files.
            axis: The grid's kind, or a custom first axis.
            mask: The cells that get a row, `[axis entry, period]`.
            *terms: Pairs of a coefficient and a grid of columns.
            lower: The lower bounds.
            upper: The upper bounds.

        Returns:
            The grid of row indices, with NO_INDEX outside `mask`.
        """
        rows, row_count = _assign_indices(mask, self._row_count)
        if row_count:
            self._row_count += row_count
            self._row_blocks.append(_stack_cells(mask, lower, upper))
            self.row_grids.append(IndexGrid(name, _to_axis(axis), rows))
            self.add_terms(rows, *terms)
        return rows

    def add_equations(
        self, name: str, axis: GridKind | Axis, mask: BoolArray, *terms: Term, rhs: ScalarOrArray = 0.0
    ) -> IntArray:
        """Add the row `sum(terms) = rhs` for each true cell of `mask`.

        Args:
            name: The grid's name, which appears in MPS files.
            axis: The grid's kind, or a custom first axis.
            mask: The cells that get a row, `[axis entry, period]`.
            *terms: Pairs of a coefficient and a grid of columns.
            rhs: The right-hand sides.

        Returns:
            The grid of row indices, with NO_INDEX outside `mask`.
        """
        return self.add_rows(name, axis, mask, *terms, lower=rhs, upper=rhs)

    def add_terms(self, rows: IntArray, *terms: Term) -> None:
        """Add `terms` to existing `rows`, skipping the cells whose row or column is NO_INDEX.

        Each term's columns have the shape of `rows`. The same row may occur in several cells.
        """
        for coefficient, columns in terms:
            is_present = (rows != NO_INDEX) & (columns != NO_INDEX)
            if is_present.any():
                entry_rows, entry_columns, coefficients = (
                    _select_cells(is_present, array) for array in (rows, columns, coefficient)
                )
                self._entries.append((entry_rows, entry_columns, coefficients))

    def clone(self) -> Self:
        """Return a copy that can be extended without changing this builder."""
        builder_copy = copy(self)
        builder_copy.column_grids, builder_copy.row_grids = [*self.column_grids], [*self.row_grids]
        builder_copy._column_blocks, builder_copy._row_blocks, builder_copy._entries = (
            [*self._column_blocks],
            [*self._row_blocks],
            [*self._entries],
        )
        return builder_copy

    def build_program(self) -> Program:
        """Assemble the programme, summing the coefficients that have the same row and column."""
        cost, lower, upper, integer_flags, magnitude = np.concatenate(self._column_blocks, axis=1)
        row_lower, row_upper = np.concatenate(self._row_blocks, axis=1)
        entry_rows, entry_columns, coefficients = (
            np.concatenate(arrays) for arrays in zip(*self._entries, strict=True)
        )
        cell_key = entry_rows * len(cost) + entry_columns
        sort_order = np.argsort(cell_key, kind="stable")
        cell_starts = np.flatnonzero(np.diff(cell_key[sort_order], prepend=-1))
        sorted_coefficients = coefficients[sort_order].astype(np.float64, copy=False)
        coefficients = np.add.reduceat(sorted_coefficients, cell_starts)
        # Drop the entries whose coefficients cancel.
        is_nonzero = np.abs(coefficients) > 1e-12 * np.add.reduceat(np.abs(sorted_coefficients), cell_starts)
        entry_indices = sort_order[cell_starts[is_nonzero]]
        return Program(
            cost,
            lower,
            upper,
            integer_flags > 0,
            magnitude,
            entry_rows[entry_indices],
            entry_columns[entry_indices],
            coefficients[is_nonzero],
            row_lower,
            row_upper,
            self.objective_offset,
        )


def shift_grid(grid: IntArray, offset: int | IntArray) -> IntArray:
    """Return `grid[i, t + offset]` for each cell, or NO_INDEX outside the horizon.

    `offset` is a scalar or has one value per row of `grid`.
    """
    return take_periods(grid, np.arange(grid.shape[1]) + np.reshape(offset, (-1, 1)))


def take_periods(grid: IntArray, periods: IntArray) -> IntArray:
    """Return `grid[i, periods[i, t]]` for each cell, or NO_INDEX outside the horizon."""
    periods = np.broadcast_to(periods, grid.shape)
    is_in_horizon = (periods >= 0) & (periods < grid.shape[1])
    return np.where(is_in_horizon, np.take_along_axis(grid, periods * is_in_horizon, axis=1), NO_INDEX)


def decode_binaries(values: FloatArray, binary_columns: IntArray) -> BoolArray:
    """Return a mask of the cells of `binary_columns` that have a column and are 1 in the solution `values`."""
    is_set: BoolArray = (binary_columns != NO_INDEX) & (values[binary_columns] > 0.5)
    return is_set


def _to_axis(kind_or_axis: GridKind | Axis) -> Axis:
    return Axis(kind_or_axis) if isinstance(kind_or_axis, GridKind) else kind_or_axis


def _assign_indices(mask: BoolArray, first_index: int) -> tuple[IntArray, int]:
    """Number the true cells of `mask` from `first_index`, and return the grid of indices and their count."""
    indices, cell_count = np.full(mask.shape, NO_INDEX, np.int64), int(np.count_nonzero(mask))
    indices[mask] = np.arange(first_index, first_index + cell_count)
    return indices, cell_count


def _stack_cells(mask: BoolArray, *attributes: ScalarOrArray) -> FloatArray:
    """Return the values of each of `attributes` in the true cells of `mask`, `[attribute, cell]`."""
    return np.array([_select_cells(mask, attribute) for attribute in attributes], np.float64)


def _select_cells(mask: BoolArray, values: ScalarOrArray) -> NDArray[Any]:
    if not isinstance(values, np.ndarray):
        return np.full(np.count_nonzero(mask), values)
    cells: NDArray[Any] = np.broadcast_to(values, mask.shape)[mask]
    return cells
