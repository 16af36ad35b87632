"""The textbook lot rules. Source: Parveen (1999), section 2.2.

Each rule starts a lot where stock would run out and decides how many periods it covers. In addition to the textbook
definitions, no lot is extended past a ceiling, every lot is at least `min_lot`, and each run of `max_lot` pays a
set-up.
"""

import math

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_model.arrays import FloatArray
from lotwise_model.jit.decorators import compile_kernel
from lotwise_model.lot_rules import LotMethod

_EPSILON = 1e-9

# Kernels identify a rule by an integer code.
_LOT_FOR_LOT, _EOQ, _POQ, _PART_PERIOD, _LEAST_UNIT_COST, _LEAST_TOTAL_COST, _SILVER_MEAL = range(7)
_RULE_CODES = {
    LotMethod.LOT_FOR_LOT: _LOT_FOR_LOT,
    LotMethod.EOQ: _EOQ,
    LotMethod.POQ: _POQ,
    LotMethod.PART_PERIOD: _PART_PERIOD,
    LotMethod.LEAST_UNIT_COST: _LEAST_UNIT_COST,
    LotMethod.LEAST_TOTAL_COST: _LEAST_TOTAL_COST,
    LotMethod.SILVER_MEAL: _SILVER_MEAL,
}


def compute_rule_orders(limits: CumulativeLimits, method: LotMethod) -> FloatArray:
    """Return the `[row, period]` orders that the heuristic `method` gives for `limits`."""
    orders = np.zeros(limits.min_total.shape)
    _apply_rule(limits, _RULE_CODES[method], orders)
    return orders


@compile_kernel
def _apply_rule(limits: CumulativeLimits, rule_code: int, orders: FloatArray) -> None:
    for row in range(len(orders)):
        min_total, ordered_total = limits.min_total[row], 0.0
        for start_period in range(len(min_total)):
            if min_total[start_period] <= ordered_total * (1 + _EPSILON):
                continue
            if rule_code == _LOT_FOR_LOT or limits.setup_cost[row] == 0:
                lot_size = min_total[start_period] - ordered_total
            elif rule_code == _EOQ:
                economic_quantity = _compute_eoq(limits, row, start_period, min_total[-1] - ordered_total)
                lot_size = min(
                    max(economic_quantity, min_total[start_period] - ordered_total),
                    limits.max_total[row, start_period] - ordered_total,
                )
            else:
                lot_size = (
                    min_total[_find_last_covered_period(limits, rule_code, row, start_period, ordered_total)]
                    - ordered_total
                )
            lot_size = max(lot_size, limits.min_order[row])
            orders[row, start_period] = np.ceil(lot_size * (1 - _EPSILON)) if limits.is_discrete[row] else lot_size
            ordered_total += orders[row, start_period]


@compile_kernel
def _find_last_covered_period(
    limits: CumulativeLimits, rule_code: int, row: int, start_period: int, ordered_total: float
) -> int:
    """Return the last period that the lot ordered in `start_period` covers under the rule `rule_code`."""
    min_total = limits.min_total[row]
    cycle_length = 0.0
    if rule_code == _POQ:
        cycle_length = np.floor(
            _compute_eoq(limits, row, start_period, np.inf) / _compute_mean_requirement(limits, row) + 0.5
        )
    lot_size, carrying_cost, unit_carrying_cost = min_total[start_period] - ordered_total, 0.0, 0.0
    for period in range(start_period + 1, len(min_total)):
        unit_carrying_cost += limits.holding_cost[row, period - 1]
        extended_lot_size = min_total[period] - ordered_total
        extended_carrying_cost = carrying_cost + unit_carrying_cost * (extended_lot_size - lot_size)
        setup_cost, extended_setup_cost = (
            compute_setup_cost(limits, row, lot_size),
            compute_setup_cost(limits, row, extended_lot_size),
        )
        cost, extended_cost, period_count = (
            setup_cost + carrying_cost,
            extended_setup_cost + extended_carrying_cost,
            period - start_period,
        )

        if rule_code == _POQ:  # The lot lasts as long as an economic order quantity would.
            should_stop = period_count >= cycle_length
        elif rule_code == _PART_PERIOD:  # The carrying cost may not exceed the set-up cost.
            should_stop = extended_carrying_cost > extended_setup_cost
        elif rule_code == _LEAST_TOTAL_COST:  # Minimise the difference between carrying and set-up cost.
            should_stop = (
                extended_carrying_cost - extended_setup_cost > max(setup_cost - carrying_cost, 0.0)
                or carrying_cost > setup_cost
            )
        elif rule_code == _LEAST_UNIT_COST:  # The cost per unit may not rise.
            should_stop = extended_cost / extended_lot_size > cost / lot_size
        else:  # Silver-Meal: the cost per period may not rise.
            should_stop = extended_cost / (period_count + 1) > cost / period_count
        if should_stop or min_total[period] > limits.max_total[row, start_period]:
            return period - 1
        lot_size, carrying_cost = extended_lot_size, extended_carrying_cost
    return len(min_total) - 1


@compile_kernel
def _compute_eoq(limits: CumulativeLimits, row: int, period: int, default_quantity: float) -> float:
    """Return `sqrt(2 × set-up cost × mean requirement / holding cost)`, capped at `max_lot`.

    The requirement and holding cost are per period. If the holding cost is 0, `default_quantity` replaces the formula.
    """
    holding_cost, quantity = limits.holding_cost[row, period], default_quantity
    if holding_cost > 0:
        quantity = math.sqrt(2 * limits.setup_cost[row] * _compute_mean_requirement(limits, row) / holding_cost)
    return float(min(quantity, limits.max_lot[row]))


@compile_kernel
def _compute_mean_requirement(limits: CumulativeLimits, row: int) -> float:
    """Return the mean requirement per period, up to the last period in which an order is allowed."""
    period_count = limits.min_total.shape[1]
    while not limits.can_order[row, period_count - 1]:
        period_count -= 1
    return float(limits.min_total[row, -1] / period_count)


@compile_kernel
def compute_setup_cost(limits: CumulativeLimits, row: int, lot_size: float) -> float:
    """Return the set-up cost of an order of `lot_size`, with one set-up per run of `max_lot`."""
    return float(limits.setup_cost[row] * max(np.ceil(lot_size / limits.max_lot[row] - _EPSILON), 1.0))
