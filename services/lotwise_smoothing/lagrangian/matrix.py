"""The rows and columns of the relaxation, built from grids.

A column is a decision variable. A row is a constraint that couples columns, and it has a multiplier:

    sum of coefficient × column  =  constant + sum of the row's segments

A segment is a bounded column that belongs to one row, such as overtime, stock above the floor, or slack. The segments
make the cost of the row's activity piecewise linear. A segment may have entries in earlier rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_smoothing.common.records import Records, create_records, define_record

ScalarOrArray = NDArray[Any] | float
"""A grid, or a value that broadcasts to one."""

NO_COLUMN = 0
"""The index of a dummy column with no cost and no entries, used where a decision variable does not exist."""

ROW = define_record(
    constant=float,
    unit=float,  # The typical magnitude of the multiplier. If it is 0, the multiplier is constant.
    violation_scale=float,  # Violations below this size give less than a full step.
    best_multiplier=float,  # The multiplier that gave the best bound.
    mean_activity=float,  # The running mean of the activity.
    variance=float,  # The running mean of the squared subgradient.
    first_segment=int,
    end_segment=int,
    has_next_period=bool,  # The next row is the same constraint in the next period.
)


class Matrix(NamedTuple):
    """The arrays that the kernels read and write.

    `multipliers` and `activity` have two elements for row r. Index 2r is for that row only. Index 2r + 1 is for the row
    together with its later periods, because an order counts in the stock rows of all later periods.
    """

    rows: Records
    multipliers: FloatArray
    activity: FloatArray
    # By column
    cost: FloatArray
    reduced_cost: FloatArray  # cost + sum of coefficient × multiplier
    lower: FloatArray
    upper: FloatArray
    zero_level: FloatArray  # For a segment in a subproblem: the level at which the segment is zero.
    first_entry: IntArray
    # By entry
    multiplier_index: IntArray
    coefficient: FloatArray


class Segment(NamedTuple):
    """The bounds and the cost of a column. `zero_level` is the path level at which the column is zero."""

    lower: ScalarOrArray
    upper: ScalarOrArray
    cost: ScalarOrArray = 0.0
    zero_level: ScalarOrArray = 0.0


SLACK_SEGMENT = Segment(-np.inf, 0.0)
"""The slack that turns a row into an inequality."""


class RowScale(NamedTuple):
    """The step scaling of some rows. The field names must match those of `ROW`."""

    unit: ScalarOrArray
    violation_scale: ScalarOrArray


class MatrixBuilder:
    """Builds a `Matrix`. The methods take grids and return grids of the indices of the new rows or columns."""

    def __init__(self) -> None:
        self._rows: list[Records] = []
        self._columns: list[FloatArray] = [np.zeros((len(Segment._fields), 1))]
        self._entries: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._costs: list[tuple[IntArray, FloatArray]] = []
        self._row_count, self._column_count = 0, 1

    def add_columns(self, mask: BoolArray, segment: Segment) -> IntArray:
        """Add a column with the bounds and cost of `segment` for each true cell of `mask`.

        Return the grid of column indices, with NO_COLUMN outside `mask`.
        """
        self._columns.append(np.array([_select_cells(values, mask) for values in segment], np.float64))
        columns = np.full(mask.shape, NO_COLUMN)
        first_column, self._column_count = self._column_count, self._column_count + int(mask.sum())
        columns[mask] = np.arange(first_column, self._column_count)
        return columns

    def add_segments(self, mask: BoolArray, segments: Sequence[Segment]) -> tuple[list[IntArray], IntArray, IntArray]:
        """Add `segments` for each true cell of `mask`, except where both bounds are zero.

        Returns:
            A tuple `(columns, first_column, end_column)`.
            `columns` has a grid of column indices for each of `segments`.
            `first_column` and `end_column` are grids that give the half-open range of each cell's columns.
        """
        segment_masks = [
            mask & (np.not_equal(segment.lower, 0) | np.not_equal(segment.upper, 0)) for segment in segments
        ]
        segment_counts = np.sum(segment_masks, axis=0)
        end_column = self._column_count + np.cumsum(segment_counts).reshape(mask.shape)
        block, columns, next_column = (
            np.zeros((len(Segment._fields), segment_counts.sum())),
            [],
            end_column - segment_counts,
        )
        for segment, is_present in zip(segments, segment_masks, strict=True):
            columns.append(np.where(is_present, next_column, NO_COLUMN))
            if is_present.any():
                block[:, next_column[is_present] - self._column_count] = [
                    _select_cells(attribute, is_present) for attribute in segment
                ]
                next_column = next_column + is_present
        self._columns.append(block)
        self._column_count += block.shape[1]
        return columns, end_column - segment_counts, end_column

    def add_rows(
        self,
        mask: BoolArray,
        constant: ScalarOrArray,
        scale: RowScale,
        segments: Sequence[Segment] = (SLACK_SEGMENT,),
        multiplier: ScalarOrArray = 0.0,
    ) -> tuple[IntArray, list[IntArray]]:
        """Add a row for each true cell of `mask`.

        Args:
            mask: The cells that get a row. The last axis is the period.
            constant: The rows' constants.
            scale: The step scaling of the rows' multipliers.
            segments: The segments of each row. The default makes the row a ≤ inequality.
            multiplier: The initial multipliers.

        Returns:
            The grid of row indices, with NO_INDEX outside `mask`, and a grid of column indices for each segment.
        """
        columns, first_segment, end_segment = self.add_segments(mask, segments)
        has_next_period = np.zeros(mask.shape, np.bool_)
        has_next_period[..., :-1] = mask[..., 1:]
        fields = {
            "constant": constant,
            "best_multiplier": multiplier,
            "has_next_period": has_next_period,
            **scale._asdict(),
        }
        fields |= {"first_segment": first_segment, "end_segment": end_segment}
        row_count = int(mask.sum())
        self._rows.append(
            create_records(
                ROW, row_count, **{field_name: _select_cells(grid, mask) for field_name, grid in fields.items()}
            )
        )
        rows = np.full(mask.shape, NO_INDEX)
        rows[mask] = self._row_count + np.arange(row_count)
        self._row_count += row_count
        return rows, columns

    def add_entries(
        self, rows: IntArray, columns: IntArray, coefficient: ScalarOrArray, *, is_cumulative: bool = False
    ) -> None:
        """Add `coefficient` × `columns` to `rows`. The three arguments broadcast together.

        Args:
            rows: The row indices. Cells that are NO_INDEX are skipped.
            columns: The column indices. Cells that are NO_COLUMN are skipped.
            coefficient: The coefficients.
            is_cumulative: Whether each entry also counts in the rows of all later periods.
        """
        is_present = (rows != NO_INDEX) & (columns != NO_COLUMN) & np.not_equal(coefficient, 0)
        if is_present.any():
            multiplier_indices = (2 * _select_cells(rows, is_present) + is_cumulative).astype(np.uint32)
            self._entries.append(
                (
                    _select_cells(columns, is_present).astype(np.int32),
                    multiplier_indices,
                    _select_cells(coefficient, is_present),
                )
            )

    def add_cost(self, columns: IntArray, cost: ScalarOrArray) -> None:
        is_present = (columns != NO_COLUMN) & np.not_equal(cost, 0)
        self._costs.append((_select_cells(columns, is_present), _select_cells(cost, is_present)))

    def build_matrix(self) -> Matrix:
        """Assemble the matrix and clear the builder."""
        rows, column_count = np.concatenate(self._rows, dtype=ROW), self._column_count
        lower, upper, cost, zero_level = np.concatenate(self._columns, axis=1)
        for columns, added_cost in self._costs:
            np.add.at(cost, columns, added_cost)
        empty_entries = (np.zeros(0, np.int32), np.zeros(0, np.uint32), np.zeros(0))
        entry_columns, multiplier_index, coefficient = map(
            np.concatenate, zip(empty_entries, *self._entries, strict=True)
        )
        for buffer in (self._rows, self._columns, self._entries, self._costs):
            buffer.clear()  # On a large plant these buffers use hundreds of megabytes.
        column_order = np.argsort(entry_columns, kind="stable")
        return Matrix(
            rows=rows,
            multipliers=np.zeros(2 * len(rows)),
            activity=np.zeros(2 * len(rows)),
            cost=cost,
            reduced_cost=np.zeros(column_count),
            lower=lower,
            upper=upper,
            zero_level=zero_level,
            first_entry=np.append(0, np.cumsum(np.bincount(entry_columns, minlength=column_count))).astype(np.uint32),
            multiplier_index=multiplier_index[column_order],
            coefficient=coefficient[column_order],
        )


def _select_cells(values: ScalarOrArray, mask: BoolArray) -> Records:
    return np.broadcast_to(values, mask.shape)[mask]
