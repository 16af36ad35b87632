"""Array operations on grids of quantities, whose second axis is the period."""

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, round_to_lots

_LOT_TOLERANCE = 1e-7
"""A fraction of a lot below this value is treated as a rounding error."""


def compute_suffix_min(grid: FloatArray) -> FloatArray:
    return np.minimum.accumulate(grid[:, ::-1], axis=1)[:, ::-1]


def take_periods(grid: FloatArray, periods: IntArray) -> FloatArray:
    """Return `grid[i, periods[i, t]]` for each cell, or 0 where the period is negative."""
    return np.where(periods < 0, 0.0, np.take_along_axis(grid, np.maximum(periods, 0), axis=1))


def round_quantity_up(quantity: FloatArray, lot_multiple: FloatArray, min_order: FloatArray) -> FloatArray:
    """Round `quantity` up to `lot_multiple` and to at least `min_order`. A non-positive quantity gives 0."""
    rounded_quantity = round_to_lots(quantity, lot_multiple, round_up=True)
    return np.where(rounded_quantity > _LOT_TOLERANCE, np.maximum(rounded_quantity, min_order), 0.0)


def round_quantity_down(quantity: FloatArray, lot_multiple: FloatArray, min_order: FloatArray) -> FloatArray:
    """Round `quantity` down to `lot_multiple`. A result below `min_order` becomes 0."""
    rounded_quantity = round_to_lots(quantity, lot_multiple, round_up=False)
    return np.where(rounded_quantity >= min_order * (1 - _LOT_TOLERANCE), rounded_quantity, 0.0)


def reduce_min_by_group(group_indices: IntArray, rows: FloatArray, group_count: int) -> FloatArray:
    """Return the minimum of the `rows` in each group, or infinity for an empty group.

    `group_indices` gives each row's group.
    """
    minima = np.full((group_count, *rows.shape[1:]), np.inf)
    if np.bincount(group_indices).max(initial=0) == 1:
        minima[group_indices] = rows
    else:
        np.minimum.at(minima, group_indices, rows)
    return minima


def reduce_max_by_group(group_indices: IntArray, rows: FloatArray, group_count: int) -> FloatArray:
    """Return the maximum of 0 and the `rows` in each group. `group_indices` gives each row's group."""
    return np.maximum(-reduce_min_by_group(group_indices, -rows, group_count), 0.0)


def list_group_members(group_starts: IntArray, group_indices: IntArray) -> tuple[IntArray, IntArray]:
    """List the members of the groups `group_indices`.

    Group g has the members `range(group_starts[g], group_starts[g + 1])`.

    Returns:
        A tuple `(group_positions, member_indices)` with one entry per member. `group_positions` is the position of the
        member's group in `group_indices`.
    """
    member_counts = group_starts[group_indices + 1] - group_starts[group_indices]
    group_positions = np.repeat(np.arange(len(group_indices)), member_counts)
    return group_positions, np.arange(len(group_positions)) + (
        group_starts[group_indices] - np.cumsum(member_counts) + member_counts
    )[group_positions]


def compute_ranks_within_groups(group_indices: IntArray) -> IntArray:
    """Return, for each entry of `group_indices`, the number of earlier entries with the same value."""
    sort_order = np.argsort(group_indices, kind="stable")
    ranks = np.empty(len(group_indices), np.int64)
    ranks[sort_order] = np.arange(len(group_indices)) - np.searchsorted(
        group_indices[sort_order], group_indices[sort_order]
    )
    return ranks
