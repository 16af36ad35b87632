"""Mixing-set rows: the stock before period k plus runs of `max_lot` in periods k to l cover the requirement of k to l.

For each k these constraints form a mixing set, and the rows describe its convex hull, after Günlük and Pochet (2001):
the stock is an integer number of runs plus the remainder of one of the requirements.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, shift_grid
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.tightening.echelon import Requirements

_MAX_LOOKAHEAD = 12


def add_mixing_sets(
    builder: ProgramBuilder, problem: Problem, orders: OrderColumns, requirements: Requirements, lookahead: int
) -> None:
    """Add the mixing-set rows for each route that is the only supplier of a non-deferrable requirement.

    Args:
        builder: The builder to add the rows to.
        problem: The problem to formulate.
        orders: The order columns.
        requirements: The echelon requirements.
        lookahead: The maximum number of periods that a row spans. It is limited to `_MAX_LOOKAHEAD`.
    """
    routes, horizon, pool_by_route = problem.routes, problem.horizon, requirements.pool_by_point[problem.routes.point]
    is_supplier = (routes.origin == NO_INDEX) & routes.can_order.max(axis=1)
    is_sole_supplier = is_supplier & (
        np.bincount(pool_by_route, is_supplier, len(requirements.pool_by_point))[pool_by_route] == 1
    )
    run_columns = np.where(routes.can_order, orders.run_columns, NO_INDEX)
    has_multiple_runs = ((orders.max_runs > 1) & (run_columns != NO_INDEX)).any(axis=1)
    route_indices = np.flatnonzero(
        is_sole_supplier & has_multiple_runs & (requirements.deferral_columns[pool_by_route] == NO_INDEX).all(axis=1)
    )
    if not len(route_indices):
        return
    axis, mask = (
        GridKind.TIGHTENING.make_axis(routes.point[route_indices]),
        np.ones((len(route_indices), horizon), np.bool_),
    )
    run_size, run_columns = routes.max_lot[route_indices, None], run_columns[route_indices]
    cumulative_requirement = (
        requirements.cumulative_quantity[
            pool_by_route[route_indices, None], requirements.covered_period[pool_by_route[route_indices]]
        ]
        / routes.yields[route_indices, None]
    )
    requirement = np.diff(cumulative_requirement, axis=1, prepend=0.0)
    stock_columns, order_columns = (
        builder.add_columns("mixing_stock", axis, mask),
        np.where(routes.can_order, orders.quantity_columns, NO_INDEX)[route_indices],
    )
    builder.add_equations(
        "mixing_balance",
        axis,
        mask,
        (1, shift_grid(stock_columns, -1)),
        (1, order_columns),
        (-1, stock_columns),
        rhs=requirement,
    )

    stock_run_columns = builder.add_columns("mixing_stock_runs", axis, mask, is_amount=False)
    stock_rows = builder.add_rows(
        "mixing_stock_split", axis, mask, (1, shift_grid(stock_columns, -1)), (-run_size, stock_run_columns), lower=0
    )
    remainder_rows = builder.add_rows("remainder_sum", axis, mask, upper=1)
    span_records, periods = [], np.arange(horizon)
    for span in range(min(lookahead, _MAX_LOOKAHEAD)):
        exact_runs = (
            cumulative_requirement[:, np.minimum(periods + span, horizon - 1)] - cumulative_requirement + requirement
        ) / run_size
        min_runs = np.ceil(exact_runs - 1e-6)
        remainder = np.minimum(exact_runs - min_runs + 1, 1.0)
        span_mask = (periods + span < horizon) & (min_runs > 0)
        remainder_columns = builder.add_columns(f"remainder{span}", axis, span_mask, is_amount=False)
        rows = builder.add_rows(f"mixing_min_runs{span}", axis, span_mask, (1, stock_run_columns), lower=min_runs)
        builder.add_terms(rows, *((1, shift_grid(run_columns, offset)) for offset in range(span + 1)))
        builder.add_terms(stock_rows, (-run_size * remainder, remainder_columns))
        builder.add_terms(remainder_rows, (1, remainder_columns))
        span_records.append((rows, remainder, remainder_columns))
    for rows, remainder, _ in span_records:
        builder.add_terms(
            rows,
            *(
                (other_remainder >= remainder - 1e-9, remainder_columns)
                for _, other_remainder, remainder_columns in span_records
            ),
        )
