"""Array operations on grids, whose second axis is the period."""

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, sum_rows_by_group


def compute_suffix_sum(grid: FloatArray) -> FloatArray:
    """Return, for each period, the sum over that period and all later ones."""
    return np.flip(np.cumsum(np.flip(grid, axis=1), axis=1), axis=1)


def compute_suffix_max(grid: FloatArray) -> FloatArray:
    return np.flip(np.maximum.accumulate(np.flip(grid, axis=1), axis=1), axis=1)


def compute_suffix_any(grid: BoolArray) -> BoolArray:
    return np.flip(np.logical_or.accumulate(np.flip(grid, axis=1), axis=1), axis=1)


def reduce_any_by_group(group_indices: IntArray, mask: BoolArray, group_count: int) -> BoolArray:
    """Return a mask of the groups that have a true row in `mask`.

    `group_indices` gives each row's group. If `mask` has a period axis, the result is `[group, period]`.
    """
    group_mask = np.zeros((group_count, *mask.shape[1:]), np.bool_)
    row_indices, *period_indices = np.nonzero(mask)
    group_mask[(group_indices[row_indices], *period_indices)] = True
    return group_mask


def count_by_group(group_indices: IntArray, mask: BoolArray, group_count: int) -> FloatArray:
    """Count the True values of `mask` along axis 0, by group.

    `group_indices` gives each row's group. If `mask` has a period axis, the result is `[group, period]`.
    """
    return sum_rows_by_group(group_indices, mask.astype(np.float64), group_count)


def lag_values(grid: FloatArray, lag: int | IntArray) -> FloatArray:
    """Return `grid[i, t - lag]` for each cell, or 0 where `t - lag` is negative.

    `lag` is a scalar or has one value per row of `grid`.
    """
    source_period = np.broadcast_to(np.arange(grid.shape[1]) - np.reshape(lag, (-1, 1)), grid.shape)
    return np.where(source_period >= 0, np.take_along_axis(grid, np.maximum(source_period, 0), axis=1), 0.0)


def repeat_mask_over_periods(row_mask: BoolArray, horizon: int) -> BoolArray:
    return np.repeat(row_mask[:, None], horizon, axis=1)


def mask_last_period(row_mask: BoolArray, horizon: int) -> BoolArray:
    """Return a `[row, period]` mask that equals `row_mask` in the last period and is false elsewhere."""
    return np.outer(row_mask, np.arange(horizon) == horizon - 1)
