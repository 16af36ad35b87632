"""The subgradient method, with each multiplier's step scaled as in Adam (Kingma and Ba, 2015).

Rows are in hours, units or set-ups, and their variances differ widely. Each multiplier therefore moves by about the
same fraction of its own typical magnitude, along a running mean of its subgradient. For any multipliers m,

    bound = sum of the subproblems' minimum reduced costs
          + sum over segments of the minimum of (reduced cost - m) × segment
          - sum over rows of m × constant.
"""

import math

from lotwise_model.jit.by_reference import by_reference
from lotwise_model.jit.decorators import compile_helper, compile_lean_kernel
from lotwise_smoothing.common.records import Record, Records, define_record
from lotwise_smoothing.lagrangian.columns import add_activity, update_reduced_cost
from lotwise_smoothing.lagrangian.matrix import Matrix
from lotwise_smoothing.lagrangian.shortest_path import Paths, solve_path

PROGRESS = define_record(
    bound=float,  # The highest bound of any step so far.
    step_length=float,  # The fraction of its typical magnitude by which a multiplier moves.
    step_decay=float,  # The factor applied to `step_length` after each step.
    is_first_step=bool,  # There are no running means yet.
    # From BoundParameters
    mean_smoothing=float,
    variance_smoothing=float,
    scale_growth=float,
)


@compile_lean_kernel
def run_subgradient_steps(matrix_value: Matrix, paths_value: Paths, progress_table: Records, step_count: int) -> None:
    """Run `step_count` subgradient steps, or stop early if a subproblem is infeasible.

    Args:
        matrix_value: The matrix, whose multipliers are updated in place.
        paths_value: The subproblems, which receive the latest solutions.
        progress_table: One `PROGRESS` record, updated in place.
        step_count: The number of steps to run.
    """
    matrix, paths = by_reference(matrix_value), by_reference(paths_value)
    progress, rows, activity = progress_table[0], matrix.rows, matrix.activity
    for _ in range(step_count):
        bound = _compute_row_bound(matrix)
        for path in paths.paths:
            bound += solve_path(matrix, paths, path)
        if bound == math.inf:
            progress.bound = bound
            return
        cumulative_activity = 0.0
        for row_index in range(len(rows)):
            cumulative_activity += activity[2 * row_index + 1]
            activity[2 * row_index] += cumulative_activity
            if not rows[row_index].has_next_period:
                cumulative_activity = 0.0
        # Iterate backwards, because segments add to the activity of earlier rows.
        for row_index in range(len(rows) - 1, -1, -1):
            if bound > progress.bound:
                rows[row_index].best_multiplier = matrix.multipliers[2 * row_index]
            if rows[row_index].unit:
                _update_multiplier(matrix, row_index, progress)
        progress.bound, progress.is_first_step = max(progress.bound, bound), False
        progress.step_length *= progress.step_decay


@compile_helper
def _compute_row_bound(matrix: Matrix) -> float:
    """Clip the multipliers, reset the activities, and return the rows' contribution to the bound."""
    rows, multipliers, bound = matrix.rows, matrix.multipliers, 0.0
    for row_index in range(len(rows)):
        row, multiplier = rows[row_index], multipliers[2 * row_index]
        for segment in range(row.first_segment, row.end_segment):
            cost = update_reduced_cost(matrix, segment)
            # An unbounded segment must not lower the cost, or the bound would be minus infinity.
            if matrix.upper[segment] == math.inf:
                multiplier = min(multiplier, cost)
            if matrix.lower[segment] == -math.inf:
                multiplier = max(multiplier, cost)
        for segment in range(row.first_segment, row.end_segment):
            cost = matrix.reduced_cost[segment] - multiplier
            if cost:
                bound += cost * (matrix.lower[segment] if cost > 0 else matrix.upper[segment])
        bound -= multiplier * row.constant
        multipliers[2 * row_index] = multiplier
        matrix.activity[2 * row_index] = matrix.activity[2 * row_index + 1] = 0.0
    suffix_sum = 0.0
    for row_index in range(len(rows) - 1, -1, -1):
        suffix_sum = multipliers[2 * row_index] + (suffix_sum if rows[row_index].has_next_period else 0.0)
        multipliers[2 * row_index + 1] = suffix_sum
    return bound


@compile_helper
def _update_multiplier(matrix: Matrix, row_index: int, progress: Record) -> None:
    """Update the multiplier of row `row_index` with a proximal step.

    The multiplier stays equal to a segment's reduced cost while the mean activity lies within that segment.
    """
    row, multiplier, cost = matrix.rows[row_index], matrix.multipliers[2 * row_index], matrix.reduced_cost
    activity = matrix.activity[2 * row_index] - row.constant
    min_activity = max_activity = total_upper = min_cost = max_cost = 0.0
    for segment in range(row.first_segment, row.end_segment):
        min_activity += matrix.upper[segment] if cost[segment] < multiplier else matrix.lower[segment]
        max_activity += matrix.upper[segment] if cost[segment] <= multiplier else matrix.lower[segment]
        total_upper += matrix.upper[segment]
        min_cost, max_cost = min(min_cost, matrix.cost[segment]), max(max_cost, matrix.cost[segment])
    subgradient = activity - min(max(activity, min_activity), max_activity)
    row.mean_activity += (1.0 if progress.is_first_step else progress.mean_smoothing) * (activity - row.mean_activity)
    row.variance += (1.0 if progress.is_first_step else progress.variance_smoothing) * (
        subgradient * subgradient - row.variance
    )
    magnitude = row.unit + progress.scale_growth * max(multiplier - max_cost, min_cost - multiplier, 0.0)
    step_size = progress.step_length * magnitude / (math.sqrt(row.variance) + row.violation_scale)

    # Solve new_multiplier = multiplier + step_size × (mean_activity - the sum of the segments chosen at
    # new_multiplier).
    new_multiplier = multiplier + step_size * (row.mean_activity - total_upper)
    for segment in range(row.first_segment, row.end_segment):
        activity_at_lower = _sum_other_segments(matrix, row, segment) + matrix.lower[segment]
        new_multiplier = max(
            new_multiplier, min(cost[segment], multiplier + step_size * (row.mean_activity - activity_at_lower))
        )
    matrix.multipliers[2 * row_index] = new_multiplier

    segment_total = row.mean_activity - (new_multiplier - multiplier) / step_size
    for segment in range(row.first_segment, row.end_segment):
        if matrix.first_entry[segment] < matrix.first_entry[segment + 1]:
            amount = segment_total - _sum_other_segments(matrix, row, segment)
            add_activity(matrix, segment, min(max(amount, matrix.lower[segment]), matrix.upper[segment]))


@compile_helper
def _sum_other_segments(matrix: Matrix, row: Record, segment: int) -> float:
    """Return the sum of the segments of `row` other than `segment`.

    Segments with a lower reduced cost count at their upper bound, and the others at their lower bound. Ties are broken
    by index.
    """
    segment_sum, cost = 0.0, matrix.reduced_cost
    for other_segment in range(row.first_segment, row.end_segment):
        if cost[other_segment] < cost[segment] or (cost[other_segment] == cost[segment] and other_segment < segment):
            segment_sum += matrix.upper[other_segment]
        elif other_segment != segment:
            segment_sum += matrix.lower[other_segment]
    return segment_sum
