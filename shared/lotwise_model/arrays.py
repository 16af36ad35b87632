"""Array type aliases, and array operations that NumPy does not provide."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
_Scalar = TypeVar("_Scalar", bound=np.generic)

NO_INDEX = -1
"""The sentinel for a missing index, such as that of an item, a route or a period."""

TOLERANCE = 1e-6
"""The relative tolerance of every comparison of quantities or hours."""


def compute_tolerance(magnitude: FloatArray) -> FloatArray:
    """Return the absolute tolerance for values of `magnitude`: `TOLERANCE * max(abs(magnitude), 1)`."""
    return TOLERANCE * np.maximum(np.abs(magnitude), 1.0)


def round_to_lots(
    quantity: FloatArray, lot_multiple: FloatArray, *, round_up: bool, tolerance: float = 1e-7
) -> FloatArray:
    """Round quantities to their lot multiples.

    Args:
        quantity: The quantities to round.
        lot_multiple: The lot multiples, broadcast against `quantity`. 0 leaves a quantity unchanged.
        round_up: True to round up, or False to round down.
        tolerance: The fraction of a lot that is ignored as floating-point error.

    Returns:
        The rounded quantities, or `quantity` itself if no multiple is positive.
    """
    if not lot_multiple.any():
        return quantity
    lot_size = np.where(lot_multiple > 0, lot_multiple, 1.0)
    lot_count = np.ceil(quantity / lot_size - tolerance) if round_up else np.floor(quantity / lot_size + tolerance)
    return np.where(lot_multiple > 0, lot_count * lot_size, quantity)


def remove_rounding_error(difference: FloatArray, magnitude: FloatArray) -> FloatArray:
    """Zero the entries of `difference` that are floating-point error, so that they do not become demand or stock.

    Args:
        difference: The result of a subtraction.
        magnitude: The size of the operands, which is passed to `compute_tolerance`.

    Returns:
        A copy of `difference` with 0 for each entry that is within the tolerance.
    """
    return np.where(np.abs(difference) > compute_tolerance(magnitude), difference, 0.0)


def to_finite_prices(price: FloatArray) -> FloatArray:
    """Return `price` as a 2-D array with each infinite price replaced by 0.

    An infinite price marks a shortfall rather than a cost. A 1-D array becomes a single column.
    """
    finite_price = np.where(np.isfinite(price), price, 0.0)
    return finite_price if finite_price.ndim == 2 else finite_price[:, None]


def multiply_by_price(price: FloatArray, grid: FloatArray) -> FloatArray:
    """Return the cost of each cell of `grid`.

    Args:
        price: The unit price, per row or per cell. An infinite price counts as 0.
        grid: The quantities, as `[row, period]`.
    """
    return to_finite_prices(price) * grid


def sum_rows_by_group(group_index: IntArray, rows: FloatArray, group_count: int) -> FloatArray:
    """Sum the rows of a 2-D array by group.

    Args:
        group_index: The group of each row.
        rows: The values, as `[row, column]`.
        group_count: The number of groups.

    Returns:
        The sums, as `[group, column]`.
    """
    column_count = rows.shape[1]
    flat_indices = group_index[:, None] * column_count + np.arange(column_count)
    group_sums = np.bincount(flat_indices.ravel(), rows.ravel(), group_count * column_count)
    return group_sums.astype(np.float64, copy=False).reshape(group_count, column_count)


def sum_by_group(group_index: IntArray, values: FloatArray, group_count: int) -> FloatArray:
    """Return the sum of `values` for each group.

    Args:
        group_index: The group of each value.
        values: A 1-D array.
        group_count: The number of groups, and so the length of the result.
    """
    return np.bincount(group_index, values, group_count).astype(np.float64)


def group_rows(group_index: IntArray, group_count: int) -> tuple[IntArray, IntArray]:
    """Group row indices with a stable sort.

    Args:
        group_index: The group of each row.
        group_count: The number of groups.

    Returns:
        `(starts, rows)`, where `rows[starts[g]:starts[g + 1]]` are the rows of group `g` in their original order.
    """
    starts = np.concatenate([[0], np.cumsum(np.bincount(group_index, minlength=group_count))])
    return starts, np.argsort(group_index, kind="stable")


def expand_groups(sizes: IntArray) -> tuple[IntArray, IntArray]:
    """Return each element's group index and its offset in the group, for consecutive groups of the given `sizes`.

    For sizes `[2, 1]`, the result is `([0, 0, 1], [0, 1, 0])`.
    """
    group_index = np.repeat(np.arange(len(sizes)), sizes)
    return group_index, np.arange(len(group_index)) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def factorize_values(values: Sequence[Hashable]) -> IntArray:
    """Return an integer code for each of `values`. Codes count from 0 in order of first appearance."""
    code_by_value = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return np.fromiter(map(code_by_value.__getitem__, values), np.int64, len(values))


def find_indices(names: Sequence[Hashable], candidates: Sequence[Hashable]) -> IntArray:
    """Look up `names` in `candidates`.

    Args:
        names: The values to find.
        candidates: The sequence to search. If a value is repeated, its last index is used.

    Returns:
        The index of each name, or NO_INDEX if it is absent.
    """
    index_by_name = {name: index for index, name in enumerate(candidates)}
    return np.array([index_by_name.get(name, NO_INDEX) for name in names], np.int64)


def select_cells(grid: NDArray[_Scalar], rows: IntArray, columns: IntArray, fill_value: float) -> NDArray[_Scalar]:
    """Return the submatrix of `grid` at `rows` and `columns`.

    Args:
        grid: A 2-D array.
        rows: The row indices to select.
        columns: The column indices to select.
        fill_value: The value of the cells whose row or column index is NO_INDEX.
    """
    return np.pad(grid, ((0, 1), (0, 1)), constant_values=fill_value)[np.ix_(rows, columns)]


def mark_duplicates(*key_columns: IntArray) -> BoolArray:
    """Return a mask of the rows whose values in `key_columns` equal those of an earlier row."""
    sort_order = np.lexsort(key_columns)
    is_duplicate = np.zeros(len(sort_order), np.bool_)
    is_duplicate[sort_order[1:]] = np.all(
        [column[sort_order[1:]] == column[sort_order[:-1]] for column in key_columns], axis=0
    )
    return is_duplicate


def apply_overrides(grid: FloatArray, row: IntArray, column: IntArray, value: FloatArray) -> FloatArray:
    """Set `grid[row, column] = value` in place, and return `grid`.

    Args:
        grid: The 2-D array to modify.
        row: The row index of each override.
        column: The column index of each override.
        value: The value of each override. NaN leaves the cell unchanged.
    """
    has_value = ~np.isnan(value)
    grid[row[has_value], column[has_value]] = value[has_value]
    return grid


def mark_nonempty(texts: Sequence[object]) -> BoolArray:
    """Return a mask of the entries of `texts` that are neither empty nor None."""
    return np.fromiter(map(bool, texts), np.bool_, len(texts))


def create_empty_floats() -> FloatArray:
    return np.zeros(0)


def create_empty_ints() -> IntArray:
    return np.zeros(0, np.int64)
