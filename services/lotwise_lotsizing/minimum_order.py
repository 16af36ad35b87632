"""Optimal lot sizing with a `min_lot`, for costs at which buying ahead never offsets its holding cost.

With such costs, an order is placed only when stock runs out. If an order exceeds `min_lot` and some of it remains when
the next order arrives, that part could move to the next order. So each order is either exactly `min_lot` or runs out
exactly at the end of a period. The recursion therefore needs only the Wagner-Whitin states, the cumulative
requirements, with a series of minimum orders between two states. An order is extended only until splitting it would be
cheaper. The worst case is O(T³) for T periods.
"""

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.jit.decorators import compile_kernel

_EPSILON = 1e-12  # Totals that differ by less than this fraction of the largest are equal.


def solve_lots_with_min_lot(limits: CumulativeLimits) -> tuple[FloatArray, BoolArray]:
    """Compute orders that satisfy `min_lot` and ignore `max_lot`.

    A row is left unsolved if it has no `min_lot`, if its unit cost rises by more than the holding cost from one period
    to the next, or if its ceiling is infeasible.

    Returns:
        A tuple `(orders, is_solved)`. `orders` is `[row, period]`, and is optimal for the rows in the mask `is_solved`.
    """
    # Holding is charged on the total ordered so far, so a unit ordered in t costs c[t] + h[t] + ... + h[T].
    effective_unit_cost = limits.unit_cost + np.cumsum(limits.holding_cost[:, ::-1], axis=1)[:, ::-1]
    orders: FloatArray = np.zeros(effective_unit_cost.shape)
    is_solved = np.diff(effective_unit_cost, axis=1).max(axis=1, initial=0.0) <= 0
    is_solved &= limits.min_order > limits.is_discrete  # A minimum of one lot is not a constraint.
    _solve_rows(limits, effective_unit_cost, orders, is_solved)
    return orders, is_solved


@compile_kernel
def _solve_rows(
    limits: CumulativeLimits, effective_unit_cost: FloatArray, orders: FloatArray, is_solved: BoolArray
) -> None:
    """Write the optimal `orders` for the rows in `is_solved`, and clear that flag for infeasible rows.

    In state s, the total ordered equals the requirements of the first s periods. In state T + 1, where T is the period
    count, it exceeds the requirements of all periods.
    """
    horizon = orders.shape[1]
    state_costs = np.empty(horizon + 2)
    predecessors, min_order_counts = np.empty(horizon + 2, np.int64), np.empty(horizon + 2, np.int64)
    for row in range(len(orders)):
        if not is_solved[row]:
            continue
        min_total, min_order, setup_cost = limits.min_total[row], limits.min_order[row], limits.setup_cost[row]
        tolerance = _EPSILON * (min_total[-1] + min_order)
        state_costs[:] = np.inf
        state_costs[0] = 0.0
        for state in range(horizon):
            ordered_total, path_cost = min_total[state - 1] if state else 0.0, state_costs[state]
            period, order_count = _find_next_requirement(min_total, state, ordered_total + tolerance), 0
            while path_cost < np.inf and period < horizon:
                max_total, path_cost = limits.max_total[row, period] + tolerance, path_cost + setup_cost
                split_period = 0  # The first period whose requirement a second order could cover.
                for last_period in range(period, horizon):
                    if (
                        not split_period
                        and last_period > period
                        and min_total[last_period] > min_total[last_period - 1] >= ordered_total + min_order
                    ):
                        split_period = last_period
                    split_quantity = min_total[last_period] - min_total[split_period - 1] if split_period else 0.0
                    saving = (
                        effective_unit_cost[row, period] - effective_unit_cost[row, split_period]
                    ) * split_quantity
                    if min_total[last_period] > max_total or (split_quantity >= min_order and saving > setup_cost):
                        break
                    candidate_cost = path_cost + effective_unit_cost[row, period] * (
                        min_total[last_period] - ordered_total
                    )
                    if (
                        min_total[last_period] - ordered_total >= min_order - tolerance
                        and candidate_cost < state_costs[last_period + 1]
                    ):
                        (
                            state_costs[last_period + 1],
                            predecessors[last_period + 1],
                            min_order_counts[last_period + 1],
                        ) = (
                            candidate_cost,
                            state,
                            order_count,
                        )
                ordered_total, path_cost, order_count = (
                    ordered_total + min_order,
                    path_cost + effective_unit_cost[row, period] * min_order,
                    order_count + 1,
                )
                if not min_total[period] - tolerance <= ordered_total <= max_total:
                    break
                period = _find_next_requirement(min_total, period, ordered_total + tolerance)
                if period == horizon and path_cost < state_costs[-1]:
                    state_costs[-1], predecessors[-1], min_order_counts[-1] = path_cost, state, order_count

        state = horizon + 1 if state_costs[-1] < state_costs[horizon] else horizon
        is_solved[row] = state_costs[state] < np.inf
        while is_solved[row] and state > 0:
            period = predecessors[state]
            ordered_total = min_total[period - 1] if period else 0.0
            for _ in range(min_order_counts[state]):
                period = _find_next_requirement(min_total, period, ordered_total + tolerance)
                orders[row, period], ordered_total = min_order, ordered_total + min_order
            if state <= horizon:
                orders[row, _find_next_requirement(min_total, period, ordered_total + tolerance)] = (
                    min_total[state - 1] - ordered_total
                )
            state = predecessors[state]


@compile_kernel
def _find_next_requirement(min_total: FloatArray, period: int, ordered_total: float) -> int:
    """Return the first period from `period` on whose `min_total` exceeds `ordered_total`, or the period count."""
    while period < len(min_total) and min_total[period] <= ordered_total:
        period += 1
    return period
