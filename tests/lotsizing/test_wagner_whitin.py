"""Tests that the Wagner-Whitin solver finds optimal orders."""

import math
from dataclasses import replace

import numpy as np
import pytest

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_lotsizing.minimum_order import solve_lots_with_min_lot
from lotwise_lotsizing.wagner_whitin import solve_wagner_whitin
from tests.support.lots import build_batch, compute_order_cost, compute_total_cost, generate_batch


def solve_batch(batch):
    limits = CumulativeLimits.from_batch(batch)
    return limits.to_quantities(solve_wagner_whitin(limits))[0]


def compute_brute_force_cost(batch):
    cost_by_stock = {0: 0.0}
    for period, requirement in enumerate(batch.need[0]):
        next_costs = {}
        for stock, cost in cost_by_stock.items():
            for closing_stock in range(int(min(batch.room[0, period], batch.need[0, period:].sum() + 10)) + 1):
                if closing_stock + requirement >= stock:
                    total_cost = cost + compute_order_cost(batch, period, closing_stock + requirement - stock)
                    next_costs[closing_stock] = min(
                        next_costs.get(closing_stock, math.inf),
                        total_cost + batch.holding_cost[0, period] * closing_stock,
                    )
        cost_by_stock = {stock: cost for stock, cost in next_costs.items() if cost < math.inf}
    return min(cost_by_stock.values(), default=math.inf)


def test_solution_matches_textbook_example():
    batch = build_batch([90, 120, 80, 70], setup_cost=500, holding_cost=2)
    assert solve_batch(batch).tolist() == [210, 0, 150, 0]
    assert compute_total_cost(batch, solve_batch(batch)) == 1380


def test_cost_matches_brute_force_on_random_batches():
    comparison_count = 0
    for seed in range(300):
        batch = generate_batch(seed)
        if (min_cost := compute_brute_force_cost(batch)) < math.inf:
            orders = solve_batch(batch)
            assert compute_total_cost(batch, orders) == pytest.approx(min_cost), seed
            assert (np.cumsum(orders - batch.need[0]) <= batch.room[0] + 1e-9).all(), seed
            comparison_count += 1
    assert comparison_count > 280


def test_min_lot_recursion_matches_brute_force_at_constant_price():
    solved_count = 0
    for seed in range(150):
        batch = generate_batch(seed, period_count=8)
        batch = replace(batch, unit_cost=np.ones((1, 8)), min_lot=np.array([5.0 + seed % 5]))
        batch = replace(batch, max_lot=np.array([math.inf]))
        limits = CumulativeLimits.from_batch(batch)
        orders, (is_solved,) = solve_lots_with_min_lot(limits)
        if is_solved:
            actual_cost = compute_total_cost(batch, limits.to_quantities(orders)[0])
            assert actual_cost == pytest.approx(compute_brute_force_cost(batch)), seed
            solved_count += 1
    assert solved_count > 140


def test_order_before_price_rise_is_limited_by_ceiling():
    batch = build_batch([10, 10, 10], unit_cost=[1, 5, 5], holding_cost=1, room=15)
    assert solve_batch(batch).tolist() == [25, 0, 5]


def test_run_is_filled_to_save_later_setup():
    assert solve_batch(build_batch([70, 130], setup_cost=100, holding_cost=1, max_lot=100)).tolist() == [100, 100]


def test_cost_tie_prefers_less_stock():
    assert solve_batch(build_batch([5, 0, 7, 3])).tolist() == [5, 0, 7, 3]


def test_ceiling_is_relaxed_when_min_lot_is_infeasible():
    assert solve_batch(build_batch([1, 1], min_lot=10, room=2)).tolist() == [10, 0]
