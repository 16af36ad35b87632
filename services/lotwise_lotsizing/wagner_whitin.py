"""Optimal single-item lot sizing: the Wagner-Whitin algorithm, extended to ceilings, `min_lot` and `max_lot`.

Wagner and Whitin order only when stock has run out, so the cumulative quantity ordered always equals the cumulative
requirement of some period. A more general form of that argument holds with ceilings and lot limits. In some optimal
plan, between two periods in which the cumulative quantity is at a limit, every order but one is zero, the minimum
order, or a number of full runs. The possible cumulative quantities can therefore be enumerated in advance, and dynamic
programming over them is exact for any period-dependent costs.
"""

from typing import NamedTuple

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_lotsizing.minimum_order import solve_lots_with_min_lot
from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.jit.decorators import compile_kernel

_MAX_STEPS = 20_000_000
"""The limit on states × periods. Above it, long series of equal orders are omitted and the optimum may be missed."""

_EPSILON = 1e-12  # Totals that differ by less than this fraction of the largest are one state.
_TIE_BREAK_FACTOR = 1e-10
_RUN_RESOLUTION = 1e8


class _States(NamedTuple):
    """The possible cumulative order quantities in ascending order, one row per item.

    The number of runs of an order from one total to another is the difference of their `full_runs`, plus one if the
    second total has the larger remainder. `full_runs` and `remainder_rank` are empty if one run can make any order.
    """

    totals: FloatArray
    full_runs: FloatArray
    remainder_rank: IntArray  # 1 for the largest remainder.


def solve_wagner_whitin(limits: CumulativeLimits) -> FloatArray:
    """Solve each row's lot-sizing problem to optimality, breaking ties in favour of less stock.

    Faster recursions that ignore a lot limit run first, and their result is used if it satisfies that limit.

    Args:
        limits: The problems, one per row.

    Returns:
        The orders as `[row, period]`, in multiples of `limits.unit`.
    """
    limits = limits._replace(holding_cost=limits.holding_cost + _compute_tie_break_cost(limits))
    orders, is_solved = solve_lots_with_min_lot(limits)
    if not is_solved.all():
        orders[~is_solved] = _solve_rows_without_lot_limits(limits.select_rows(~is_solved))
    violates_min_order = ~is_solved & (orders.min(axis=1, where=orders > 0, initial=np.inf) < limits.min_order)
    for row in np.flatnonzero(violates_min_order | (orders > limits.max_lot[:, None]).any(axis=1)).tolist():
        orders[row : row + 1] = _solve_item_with_lot_limits(limits.select_rows(slice(row, row + 1)))
    return orders


def _compute_tie_break_cost(limits: CumulativeLimits) -> FloatArray:
    cost_per_unit = limits.unit_cost[:, 0] + limits.holding_cost[:, 0]
    scale = cost_per_unit + limits.setup_cost / np.maximum(limits.min_total[:, -1], 1.0)
    return _TIE_BREAK_FACTOR * np.where(scale > 0, scale, 1.0)[:, None]


def _solve_rows_without_lot_limits(limits: CumulativeLimits) -> FloatArray:
    """Solve ignoring `min_lot` and `max_lot`, so that the only states are the cumulative limits."""
    row_count, total_requirement = len(limits.unit), limits.min_total[:, -1:]
    totals = np.hstack([np.zeros((row_count, 1)), limits.min_total])
    if (limits.max_total < total_requirement).any():
        totals = np.sort(np.hstack([totals, np.minimum(limits.max_total, total_requirement)]))
    orders = np.zeros(limits.min_total.shape)
    states = _States(totals, np.zeros((row_count, 0)), np.zeros((row_count, 0), np.int64))
    _find_shortest_paths(limits._replace(min_order=np.zeros(row_count)), states, orders)
    return orders


def _solve_item_with_lot_limits(item_limits: CumulativeLimits) -> FloatArray:
    """Solve one item with its lot limits.

    If `min_lot` makes the ceilings infeasible, they are raised to admit the lot-for-lot plan.
    """
    lot_for_lot_totals, ordered_total = np.zeros(item_limits.min_total.shape), 0.0
    for period, min_total in enumerate(item_limits.min_total[0].tolist()):
        if min_total > ordered_total * (1 + _EPSILON):
            ordered_total = max(min_total, ordered_total + float(item_limits.min_order[0]))
        lot_for_lot_totals[0, period] = ordered_total
    orders = np.zeros(item_limits.min_total.shape)
    if not _find_shortest_paths(item_limits, _enumerate_states(item_limits, lot_for_lot_totals[0]), orders):
        item_limits = item_limits._replace(max_total=np.maximum(item_limits.max_total, lot_for_lot_totals))
        _find_shortest_paths(item_limits, _enumerate_states(item_limits, lot_for_lot_totals[0]), orders)
    return orders


def _enumerate_states(item_limits: CumulativeLimits, feasible_totals: FloatArray) -> _States:
    """Return one item's states: each cumulative limit plus or minus a sum of lots, and all `feasible_totals`."""
    max_lot, max_total = float(item_limits.max_lot[0]), float(item_limits.min_total[0, -1] + item_limits.min_order[0])
    limit_totals = np.unique(
        np.concatenate(
            [[0.0], item_limits.min_total[0], item_limits.max_total[0][item_limits.max_total[0] < max_total]]
        )
    )
    lot_sums = _enumerate_lot_sums(
        item_limits, max_total, _MAX_STEPS // (2 * len(limit_totals) * item_limits.min_total.shape[1]) + 1
    )
    if item_limits.is_discrete[0] and max_total < 2 * len(limit_totals) * len(lot_sums):
        totals = np.arange(max_total + 1)
    else:
        reachable_totals = np.add.outer(limit_totals, np.concatenate([lot_sums, -lot_sums]))
        totals = np.unique(
            np.concatenate(
                [reachable_totals[(reachable_totals >= 0) & (reachable_totals <= max_total)], feasible_totals]
            )
        )
    if max_lot >= max_total:
        return _States(totals[None], np.zeros((1, 0)), np.zeros((1, 0), np.int64))
    full_runs, remainder = np.divmod(np.rint(totals / max_lot * _RUN_RESOLUTION), _RUN_RESOLUTION)
    return _States(totals[None], full_runs[None], np.unique(-remainder, return_inverse=True)[1][None] + 1)


def _enumerate_lot_sums(item_limits: CumulativeLimits, max_total: float, max_count: int) -> FloatArray:
    """Return the quantities that can be formed from any number of minimum orders and full runs.

    `max_total` is the approximate upper limit of the quantities, and `max_count` is the approximate limit on their
    number.
    """
    min_order, max_lot, horizon = (
        float(item_limits.min_order[0]),
        float(item_limits.max_lot[0]),
        item_limits.min_total.shape[1],
    )
    lot_sums = np.zeros(1)
    if min_order > float(item_limits.is_discrete[0]):
        lot_sums = min_order * np.arange(min(horizon, max_total // min_order, max_count) + 1)
    if max_lot < max_total:
        run_totals = max_lot * np.arange(min(max_total // max_lot + 2, max_count // len(lot_sums) + 1))
        # Rounding each order down to an integer lot count loses less than one lot.
        if item_limits.is_discrete[0]:
            rounding_losses = np.arange(1 if np.isclose(max_lot, round(max_lot), rtol=1e-9) else horizon + 1)
            integer_totals = np.subtract.outer(np.floor(run_totals * (1 + 1e-9)), rounding_losses).clip(0)
            run_totals = np.unique(integer_totals)[: max_count // len(lot_sums) + 1]
        lot_sums = np.add.outer(lot_sums, run_totals).ravel()
    return lot_sums


@compile_kernel
def _find_shortest_paths(limits: CumulativeLimits, states: _States, orders: FloatArray) -> bool:
    """Write the orders of each row's cheapest path through `states` into `orders`. Return False if a row has none."""
    horizon, state_count = orders.shape[1], states.totals.shape[1]
    has_run_limit = states.full_runs.shape[1] > 0
    state_costs, start_cost = np.empty(state_count), np.empty(state_count)
    predecessors = np.empty((horizon, state_count), np.int32)
    fenwick_tree = np.empty(state_count + 1, np.int64)
    for row in range(len(orders)):
        totals, setup_cost = states.totals[row], limits.setup_cost[row]
        tolerance = _EPSILON * totals[-1]
        min_order = max(limits.min_order[row] - tolerance, tolerance + 1e-300)
        state_costs[:] = np.inf
        state_costs[0] = 0.0
        first_state, end_state = 0, 1
        for period in range(horizon):
            # An order's cost is linear in its start and end totals, so a running minimum gives the best start state.
            unit_cost, holding_cost = limits.unit_cost[row, period], limits.holding_cost[row, period]
            start_state, end_start_state, best_state = (
                first_state,
                end_state if limits.can_order[row, period] else first_state,
                NO_INDEX,
            )
            for state in range(start_state, end_start_state):
                start_cost[state] = state_costs[state] - unit_cost * totals[state]
                if has_run_limit:
                    start_cost[state] -= setup_cost * states.full_runs[row, state]
            if has_run_limit:
                fenwick_tree[:] = NO_INDEX
            while totals[first_state] < limits.min_total[row, period] - tolerance:
                first_state += 1
            while end_state < state_count and totals[end_state] <= limits.max_total[row, period] + tolerance:
                end_state += 1

            for state in range(first_state, end_state):
                while start_state < end_start_state and totals[start_state] <= totals[state] - min_order:
                    if best_state == NO_INDEX or start_cost[start_state] < start_cost[best_state]:
                        best_state = start_state
                    if has_run_limit:
                        _update_fenwick_tree(
                            fenwick_tree, states.remainder_rank[row, start_state], start_state, start_cost
                        )
                    start_state += 1
                predecessors[period, state] = state
                if best_state != NO_INDEX:
                    source_state, candidate_cost = best_state, start_cost[best_state] + setup_cost
                    if has_run_limit:
                        no_extra_run_state = _query_fenwick_tree(
                            fenwick_tree, states.remainder_rank[row, state], start_cost
                        )
                        if no_extra_run_state != NO_INDEX and start_cost[no_extra_run_state] < candidate_cost:
                            source_state, candidate_cost = no_extra_run_state, start_cost[no_extra_run_state]
                        candidate_cost += setup_cost * states.full_runs[row, state]
                    candidate_cost += unit_cost * totals[state]
                    if candidate_cost < state_costs[state]:
                        state_costs[state], predecessors[period, state] = candidate_cost, source_state
                state_costs[state] += holding_cost * totals[state]

        state = first_state
        for other_state in range(first_state, end_state):
            if state_costs[other_state] < state_costs[state]:
                state = other_state
        if state_costs[state] == np.inf:
            return False
        for period in range(horizon - 1, -1, -1):
            previous_state = int(predecessors[period, state])
            orders[row, period] = totals[state] - totals[previous_state]
            state = previous_state
    return True


@compile_kernel
def _update_fenwick_tree(tree: IntArray, rank: int, state: int, cost: FloatArray) -> None:
    """Insert `state` at `rank` into a Fenwick tree that stores the cheapest state for each prefix of ranks."""
    while rank < len(tree):
        if tree[rank] == NO_INDEX or cost[state] < cost[tree[rank]]:
            tree[rank] = state
        rank += rank & -rank


@compile_kernel
def _query_fenwick_tree(tree: IntArray, rank: int, cost: FloatArray) -> int:
    """Return the cheapest state in `tree` with a rank of at most `rank`, or NO_INDEX."""
    best_state = NO_INDEX
    while rank > 0:
        if tree[rank] != NO_INDEX and (best_state == NO_INDEX or cost[tree[rank]] < cost[best_state]):
            best_state = tree[rank]
        rank -= rank & -rank
    return best_state
