"""Tests of the heuristic lot rules and of batch validation."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest

from lotwise_lotsizing.batch_sizing import size_lots
from lotwise_model.issues import InputError
from lotwise_model.lot_rules import LotBatch, LotMethod, parse_lot_rule
from tests.support.lots import build_batch, compute_total_cost, generate_batch

RULES = [f"{method}{suffix}" for method in LotMethod for suffix in ("", "+look-ahead-back")]


def compute_orders(requirements, rule, **overrides):
    return size_lots(build_batch(requirements, rule, **overrides))[0].tolist()


# The set-up cost is 100, the holding cost 1 and the mean requirement 30, so the EOQ is √6000 = 77.46. A lot in period 1
# that covers 1, 2, 3, 4 periods has size 10, 50, 60, 100 and carrying cost 0, 40, 60, 180.
@pytest.mark.parametrize(
    ("rule", "expected_orders"),
    [
        ("lot-for-lot", [10, 40, 10, 40, 70, 10]),
        ("eoq", [77.46, 0, 0, 77.46, 77.46, 0]),
        ("poq", [60, 0, 0, 120, 0, 0]),  # 77.46 ÷ 30 is nearest to 3 periods.
        ("part-period", [60, 0, 0, 120, 0, 0]),  # Carrying cost 60 is the last up to 100. Next lot: 0, 70, 90.
        ("least-total-cost", [60, 0, 0, 120, 0, 0]),  # Carrying cost 60 is nearer to 100 than 180 is.
        ("least-unit-cost", [60, 0, 0, 110, 0, 10]),  # Per unit: 10, 2.8, 2.67, 2.8; then 2.5, 1.55, 1.58.
        ("silver-meal", [60, 0, 0, 120, 0, 0]),  # Cost per period: 100, 70, 53, 70; then 100, 85, 63.
        ("wagner-whitin", [60, 0, 0, 120, 0, 0]),
    ],
)
def test_rule_matches_textbook_answer(rule, expected_orders):
    requirements = [10, 40, 10, 40, 70, 10]
    assert compute_orders(requirements, rule, setup_cost=100, holding_cost=1) == pytest.approx(
        expected_orders, abs=0.01
    )


def test_least_total_cost_can_exceed_setup_cost_unlike_part_period():
    costs = {"setup_cost": 100, "holding_cost": 1}  # Covering 1, 2, 3 periods has carrying cost 0, 20, 110.
    assert compute_orders([50, 20, 45], "least-total-cost", **costs) == [115, 0, 0]
    assert compute_orders([50, 20, 45], "part-period", **costs) == [70, 0, 45]


def test_silver_meal_stops_at_first_local_minimum():
    costs = {"setup_cost": 100, "holding_cost": 1}  # Covering 1, 2, 3 periods costs 100, 55, 56.7 per period.
    assert compute_orders([10, 10, 30], "silver-meal", **costs) == [20, 0, 30]
    assert compute_orders([10, 10, 30], "wagner-whitin", **costs) == [50, 0, 0]


def test_poq_uses_fixed_cycle_with_uneven_requirements():
    assert compute_orders([10, 10, 150, 10, 0, 0], "poq", setup_cost=100, holding_cost=1) == [170, 0, 0, 10, 0, 0]


def test_look_ahead_moves_order_to_larger_requirement():
    requirements, costs = [10, 10, 10, 5, 100, 100], {"setup_cost": 150, "holding_cost": 1}
    assert compute_orders(requirements, "poq", **costs) == [30, 0, 0, 205, 0, 0]
    assert compute_orders(requirements, "poq+look-ahead-back", **costs) == [35, 0, 0, 0, 200, 0]


def test_look_back_merges_orders_to_save_setup():
    assert compute_orders([10, 10], "lot-for-lot+look-ahead-back", setup_cost=100, holding_cost=1) == [20, 0]


@pytest.mark.parametrize("rule", RULES)
def test_rule_is_feasible_and_no_cheaper_than_optimum(rule):
    for seed in range(60):
        batch = replace(generate_batch(seed, rule), room=np.full((1, 6), math.inf))
        optimal_cost = compute_total_cost(batch, size_lots(replace(batch, rule=("wagner-whitin",)))[0])
        assert optimal_cost - 1e-6 <= compute_total_cost(batch, size_lots(batch)[0]) < math.inf, seed


@pytest.mark.parametrize("method", LotMethod)
def test_look_ahead_back_never_increases_cost(method):
    for seed in range(60):
        base_batch, refined_batch = generate_batch(seed, method), generate_batch(seed, f"{method}+look-ahead-back")
        assert (
            compute_total_cost(base_batch, size_lots(refined_batch)[0])
            <= compute_total_cost(base_batch, size_lots(base_batch)[0]) + 1e-6
        ), seed


@pytest.mark.parametrize("rule", RULES)
def test_rule_respects_ceiling(rule):
    orders = compute_orders([10] * 6, rule, setup_cost=1000, holding_cost=1, room=15)
    assert np.cumsum(np.array(orders) - 10).max() <= 15


@pytest.mark.parametrize("rule", RULES)
def test_rule_orders_lot_for_lot_with_zero_costs(rule):
    assert compute_orders([5, 0, 7], rule) == [5, 0, 7]


def test_batched_orders_match_individual_orders():
    single_batches = [generate_batch(seed, rule) for seed, rule in enumerate(RULES * 3)]
    columns = {
        field.name: np.concatenate([getattr(batch, field.name) for batch in single_batches])
        for field in fields(LotBatch)
    }
    combined_batch = LotBatch(**columns | {"rule": tuple(RULES * 3)})
    assert size_lots(combined_batch).tolist() == [size_lots(batch)[0].tolist() for batch in single_batches]


@pytest.mark.parametrize(
    ("batch", "expected_source"),
    [
        (build_batch([1, 2], "golden-ratio"), "rule"),
        (build_batch([1, -2]), "need"),
        (build_batch([1, 2], holding_cost=math.nan), "holding_cost"),
        (build_batch([1, 2], max_lot=0), "max_lot"),
        (build_batch([1, 2], may_order=[False, True]), "need"),
        (replace(build_batch([1, 2]), room=np.ones((1, 3))), "room"),
    ],
)
def test_invalid_batch_error_names_field(batch, expected_source):
    with pytest.raises(InputError) as error_info:
        size_lots(batch)
    assert [issue.source for issue in error_info.value.faults] == [expected_source]


def test_parse_lot_rule_ignores_case_and_spaces():
    assert str(parse_lot_rule("Silver Meal + Look-ahead/Look-back")) == "silver-meal+look-ahead-back"
    assert str(parse_lot_rule("")) == "wagner-whitin"
