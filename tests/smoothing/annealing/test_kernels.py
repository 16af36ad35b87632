"""Tests that the kernels' incremental totals match the evaluator."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.annealing.annealer import Annealer, Schedule
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.annealing.state import PLAN
from lotwise_smoothing.repair import repair_plan
from lotwise_smoothing.search.change_costs import build_reference_plan, compute_change_charge
from lotwise_smoothing.search.parameters import ChangeCostParameters
from lotwise_smoothing.search.regions import build_full_focus
from tests.support.factories import generate_factory
from tests.support.plants import generate_plant, load_example
from tests.support.problems import generate_problem

pytestmark = pytest.mark.slow

PROBLEM_GENERATORS = {
    "one site": lambda seed: generate_plant(seed, item_count=6, period_count=7, resource_count=3).problem,
    "factory": lambda seed: generate_factory(seed, item_count=5, period_count=6, resource_count=3).problem,
    "unrestricted": generate_problem,
}


def build_random_valid_plan(problem, seed):
    rng = np.random.default_rng(seed)
    quantities = rng.uniform(0, 40, problem.route_shape) * (rng.random(problem.route_shape) < 0.4)
    valid_plan = repair_plan(problem, Plan.from_route_quantities(problem, quantities))
    return replace(valid_plan, positions=Evaluation(problem, valid_plan).positions)


def assert_matches_evaluator(candidate, problem, change_charge=0.0):
    evaluation = Evaluation(problem, candidate.plan)
    assert evaluation.breaches == ()
    assert candidate.cost == pytest.approx(evaluation.cost + change_charge, rel=1e-6, abs=1e-3)
    assert candidate.shortfall == pytest.approx(astuple(evaluation.shortfall), abs=1e-2)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize("generator_name", PROBLEM_GENERATORS)
def test_running_cost_matches_evaluator_after_long_walk(generator_name, seed, is_strict):
    problem = PROBLEM_GENERATORS[generator_name](seed)
    scales = Scales.from_problem(problem)
    annealer = Annealer(problem, scales, seed=seed)
    annealer.load_plan(
        build_random_valid_plan(problem, seed),
        is_strict=is_strict,
        shortfall_weight=scales.lateness_cost if is_strict else None,
    )
    assert_matches_evaluator(annealer.get_best_candidate(), problem)
    annealer.anneal(
        build_full_focus(problem), Schedule(300, initial_temperature=2.0, final_temperature=0.5, price_weight=0.5)
    )
    assert_matches_evaluator(annealer.get_best_candidate(), problem)
    current_evaluation = Evaluation(problem, annealer.get_current_plan())
    assert annealer.state.totals[PLAN]["cost"] == pytest.approx(current_evaluation.cost, rel=1e-6, abs=1e-3)
    assert annealer.is_overloaded == (not current_evaluation.valid)


@pytest.mark.parametrize("example_name", ["assembly-40", "flashlight", "pharma-70", "dixon-silver-both"])
def test_running_cost_matches_evaluator_on_example_plants(example_name):
    problem = load_example(example_name).problem
    annealer = Annealer(problem, Scales.from_problem(problem))
    annealer.load_plan(build_random_valid_plan(problem, 0))
    annealer.anneal(build_full_focus(problem), Schedule(300))
    assert_matches_evaluator(annealer.get_best_candidate(), problem)


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("generator_name", PROBLEM_GENERATORS)
def test_running_cost_includes_change_charges(generator_name, seed):
    problem = PROBLEM_GENERATORS[generator_name](seed)
    previous_plan = build_random_valid_plan(problem, seed)
    reference_plan = replace(
        build_reference_plan(problem, Scales.from_problem(problem), previous_plan, 3.0, ChangeCostParameters()),
        change_threshold=2,
        extra_change_cost=1.5,
    )
    annealer = Annealer(problem, Scales.from_problem(problem), reference_plan, seed=seed)
    annealer.load_plan(previous_plan)
    annealer.anneal(build_full_focus(problem), Schedule(200))
    best_candidate = annealer.get_best_candidate()
    assert_matches_evaluator(
        best_candidate, problem, compute_change_charge(problem, reference_plan, best_candidate.plan)
    )
