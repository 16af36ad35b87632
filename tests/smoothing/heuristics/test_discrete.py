"""Tests of the beam search for lines that produce one lot per period."""

import random

import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.heuristics.discrete import DiscreteLine, find_discrete_lines
from lotwise_smoothing.lagrangian.echelon import plan_latest_orders
from tests.support.plants import build_plant
from tests.support.problems import parametrize_seeds


def build_line_plant(seed, item_count=3, period_count=9, demand_probability=0.7, **table_overrides):
    """Build a random discrete line.

    Changeovers take up to 2 hours, so that some need overtime and some are infeasible.
    """
    rng, item_ids = random.Random(seed), [f"P{item_index}" for item_index in range(item_count)]
    tables = {
        "periods": [{"period": period} for period in range(1, period_count + 1)],
        "items": [{"item": item_id, "holding_cost": rng.randint(1, 3), "lot_multiple": 5} for item_id in item_ids],
        "demand": [
            {
                "item": rng.choice(item_ids),
                "period": rng.randint(period, min(period + 3, period_count)),
                "quantity": 5,
            }
            for period in range(2, period_count + 1)
            if rng.random() < demand_probability or period == 2
        ],
        "resources": [{"resource": "L", "capacity": 6, "max_overtime": 1, "overtime_cost": 9, "initial_setup": "P0"}],
        "routings": [{"item": item_id, "resource": "L", "hours_per_unit": 1} for item_id in item_ids],
        "changeovers": [
            {"resource": "L", "from": from_item, "to": to_item, "hours": rng.randint(0, 2), "cost": rng.randint(10, 60)}
            for from_item in item_ids
            for to_item in item_ids
            if from_item != to_item
        ],
    }
    return build_plant(**tables | table_overrides)


def run_beam_search(problem, beam_width=1000, should_stop=lambda: False):
    line = DiscreteLine(problem, 0, plan_latest_orders(problem))
    schedule = line.find_schedule(beam_width, 0.5, np.random.default_rng(0), should_stop)
    empty_plan = Plan.from_route_quantities(
        problem, np.zeros(problem.route_shape), None, np.zeros(problem.route_shape, np.int64)
    )
    return None if schedule is None else Evaluation(problem, line.apply_schedule(empty_plan, schedule))


@parametrize_seeds(6)
def test_exhaustive_beam_matches_mip_optimum(seed):
    plant = build_line_plant(seed)
    evaluation = run_beam_search(plant.problem)
    assert evaluation.valid
    assert evaluation.complete
    assert evaluation.cost == pytest.approx(lotwise.plan(plant, method="mip", gap=0, seconds=200).cost)


def test_beam_of_width_one_meets_all_demand():
    assert run_beam_search(
        build_line_plant(1, item_count=6, period_count=60, demand_probability=0.95).problem, beam_width=1
    ).complete


@pytest.mark.parametrize("demand", ["item,1,2\nP0,5,0\nP1,5,0", "item,1,2\nP0,0,5000000"])
def test_search_returns_none_when_demand_exceeds_capacity(demand):
    assert run_beam_search(build_line_plant(0, demand=demand).problem) is None


def test_search_returns_none_when_stopped():
    assert run_beam_search(build_line_plant(0).problem, should_stop=lambda: True) is None


@pytest.mark.parametrize(
    ("table_overrides", "expected_lines"),
    [
        ({}, [0]),
        ({"resources": "resource,capacity\nL,10"}, []),
        ({"bom": "parent,component,quantity\nP0,P1,1"}, []),
        ({"firm_orders": "item,period,quantity\nP0,1,5"}, []),
    ],
    ids=["one lot fits", "two lots fit", "a component", "a firm order"],
)
def test_find_discrete_lines_returns_only_eligible_lines(table_overrides, expected_lines):
    assert find_discrete_lines(build_line_plant(0, **table_overrides).problem) == expected_lines


def test_optimiser_matches_beam_search_at_low_effort():
    plant = build_line_plant(2, item_count=8, period_count=60, demand_probability=0.95)
    assert lotwise.plan(plant, effort=3).cost <= run_beam_search(plant.problem).cost * 1.01
