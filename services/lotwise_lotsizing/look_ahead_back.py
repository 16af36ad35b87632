"""Look-ahead and look-back refinement of any rule's lots. Source: Parveen (1999), section 2.2.5.

Look-ahead moves an order to the next period with a requirement, and the previous lot covers the gap. Look-back moves it
to the previous such period. An order that moves onto another order saves its set-up, as in the variant that Parveen
credits to Aucamp and Fogarty. Moves are repeated until none reduces the cost.
"""

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_lotsizing.rules import compute_setup_cost
from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.jit.decorators import compile_kernel

_EPSILON = 1e-9


@compile_kernel
def refine_orders(limits: CumulativeLimits, orders: FloatArray) -> None:
    """Improve `orders`, a `[row, period]` solution to `limits`, in place."""
    horizon = orders.shape[1]
    has_order, candidate_orders = np.empty(horizon, np.bool_), np.empty(horizon)
    for row in range(len(orders)):
        best_orders, has_improved = orders[row], True
        while has_improved:
            has_improved = False
            for period in range(horizon):
                for direction in (1, -1):
                    if best_orders[period] > 0:
                        _move_order(limits.min_total[row], best_orders, period, direction, has_order)
                        if _size_orders(limits, row, has_order, candidate_orders) and _is_candidate_better(
                            limits, row, candidate_orders, best_orders
                        ):
                            for other_period in range(horizon):
                                best_orders[other_period] = candidate_orders[other_period]
                            has_improved = True


@compile_kernel
def _move_order(min_total: FloatArray, orders: FloatArray, period: int, direction: int, has_order: BoolArray) -> None:
    """Set the mask `has_order` to the order periods that result from moving the order in `period`.

    The order moves to the nearest period with a requirement in `direction`, which is 1 (later) or -1 (earlier).
    """
    for other_period in range(len(orders)):
        has_order[other_period] = orders[other_period] > 0 and other_period != period
    period += direction
    while 0 < period < len(min_total) and min_total[period] == min_total[period - 1]:
        period += direction
    if 0 < period < len(min_total):
        has_order[period] = True


@compile_kernel
def _size_orders(limits: CumulativeLimits, row: int, has_order: BoolArray, orders: FloatArray) -> bool:
    """Size `orders` so that each lasts until the next period in `has_order`. Return False if a requirement is unmet."""
    min_total, ordered_total = limits.min_total[row], 0.0
    for period in range(len(orders)):
        orders[period] = 0.0
        if has_order[period]:
            last_period = period
            while last_period + 1 < len(orders) and not has_order[last_period + 1]:
                last_period += 1
            if min_total[last_period] > ordered_total * (1 + _EPSILON):
                orders[period] = max(min_total[last_period] - ordered_total, limits.min_order[row])
                ordered_total += orders[period]
        if min_total[period] > ordered_total * (1 + _EPSILON):
            return False
    return True


@compile_kernel
def _is_candidate_better(
    limits: CumulativeLimits, row: int, candidate_orders: FloatArray, best_orders: FloatArray
) -> bool:
    candidate_excess, candidate_cost = _evaluate_orders(limits, row, candidate_orders)
    best_excess, best_cost = _evaluate_orders(limits, row, best_orders)
    return candidate_excess <= best_excess and candidate_cost < best_cost * (1 - _EPSILON)


@compile_kernel
def _evaluate_orders(limits: CumulativeLimits, row: int, orders: FloatArray) -> tuple[float, float]:
    """Return the total stock above the ceilings and the total cost of `orders`."""
    ordered_total = excess = cost = 0.0
    for period in range(len(orders)):
        if orders[period] > 0:
            ordered_total += orders[period]
            cost += compute_setup_cost(limits, row, orders[period])
            cost += limits.unit_cost[row, period] * orders[period]
        excess += max(ordered_total * (1 - _EPSILON) - limits.max_total[row, period], 0.0)
        cost += limits.holding_cost[row, period] * max(ordered_total - limits.min_total[row, period], 0.0)
    return excess, cost
