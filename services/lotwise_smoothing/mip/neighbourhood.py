"""The subproblem that optimises part of a plan while the rest is fixed."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_smoothing.mip.builder import GridKind, IndexGrid, decode_binaries
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.grids import reduce_any_by_group
from lotwise_smoothing.mip.program import Program, ReducedProgram


def build_neighbourhood_program(
    model: Formulation, values: FloatArray, program: Program, free_mask: BoolArray, resize_mask: BoolArray
) -> ReducedProgram:
    """Fix all columns of `program` that lie outside a neighbourhood, and eliminate them.

    Args:
        model: The formulation that built `program`.
        values: The column values of the current plan.
        program: The programme to reduce.
        free_mask: A `[route, period]` mask of the orders that may change in any way.
        resize_mask: A `[route, period]` mask of the orders that may change only in quantity.

    Returns:
        The reduced programme.
    """
    problem, can_change = model.problem, free_mask | resize_mask
    steps, inputs, routes, item_by_point = problem.steps, problem.inputs, problem.routes, problem.points.item
    route_mask, full_mask = can_change.max(axis=1), np.ones((len(problem.points) + len(problem.stores), 1), np.bool_)
    point_mask = reduce_any_by_group(routes.point, route_mask, len(item_by_point)) | reduce_any_by_group(
        inputs.point, route_mask[inputs.route], len(item_by_point)
    )
    resource_mask = reduce_any_by_group(steps.resource, route_mask[steps.route], len(problem.resources))
    has_free_order = reduce_any_by_group(steps.resource, free_mask[steps.route], len(problem.resources))
    window_mask = has_free_order.copy()  # Carry-over links a period to the previous and the next one.
    window_mask[:, 1:] |= has_free_order[:, :-1]
    window_mask[:, :-1] |= has_free_order[:, 1:]
    active_masks: dict[GridKind, BoolArray] = {
        GridKind.QUANTITY: can_change,
        GridKind.SETUP: free_mask,
        GridKind.STOCK: point_mask[:, None],
        GridKind.DEFERRED: full_mask[: len(item_by_point)],
        GridKind.TIGHTENING: np.isin(item_by_point, item_by_point[routes.point[free_mask.max(axis=1)]])[:, None],
        GridKind.STORAGE: full_mask[len(item_by_point) :],
        GridKind.CARRY_OVER: _find_active_carry_overs(model, values, free_mask, window_mask[steps.resource]),
        GridKind.FAMILY: window_mask[steps.resource],
        GridKind.SEQUENCE: has_free_order.max(axis=1)[steps.resource, None],
        GridKind.HOURS: resource_mask[:, None],
    }
    fixed_columns = _collect_inactive_indices(model.column_grids, active_masks)
    setup_masks = dict.fromkeys(
        (GridKind.CARRY_OVER, GridKind.FAMILY, GridKind.SEQUENCE), resource_mask[steps.resource, None]
    )
    inactive_rows = _collect_inactive_indices(model.row_grids, active_masks | setup_masks)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[inactive_rows], row_upper[inactive_rows] = -np.inf, np.inf
    return replace(program, row_lower=row_lower, row_upper=row_upper).eliminate_columns(
        fixed_columns, values[fixed_columns]
    )


def _find_active_carry_overs(
    model: Formulation, values: FloatArray, free_mask: BoolArray, window_mask: BoolArray
) -> BoolArray:
    """Return a `[step, period]` mask of the carry-over columns that may change.

    These are the cells in `window_mask` whose step has a free order or is carried in the solution `values`.
    """
    is_carried = decode_binaries(values, model.carry_over.opening_setup_columns)
    is_involved = (free_mask[model.problem.steps.route] | (is_carried & window_mask)).any(axis=1, keepdims=True)
    is_active: BoolArray = is_involved & window_mask
    return is_active


def _collect_inactive_indices(grids: list[IndexGrid], active_masks: dict[GridKind, BoolArray]) -> IntArray:
    inactive_indices = [
        grid.indices[(grid.indices != NO_INDEX) & ~active_masks[grid.axis.kind][grid.axis.entity_indices]]
        for grid in grids
    ]
    return np.concatenate(inactive_indices).astype(np.int64, copy=False)
