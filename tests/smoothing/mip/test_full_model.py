"""Differential tests of the programme against the evaluator, on problems that mix every feature."""

import itertools
from dataclasses import astuple

import numpy as np
import pytest

from lotwise_model.arrays import NO_INDEX
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.arcs import assign_positions
from lotwise_smoothing.mip.families import compute_family_resource_mask
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.formulation_pair import FormulationPair
from lotwise_smoothing.mip.full_model import prove_relaxation_bounds, solve_full_model
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.mip.lexicographic_search import LexicographicSearch
from lotwise_smoothing.mip.solver_types import SolveParameters, TimeBudget
from lotwise_smoothing.mip.ties import break_ties
from lotwise_smoothing.repair import repair_plan
from tests.support.problems import generate_problem, parametrize_seeds

pytestmark = pytest.mark.slow

EXACT_PARAMETERS = SolveParameters(gap=0.0)
LOT_SIZE, MAX_LOTS = 15.0, 2


def evaluate_random_plan(problem, seed):
    rng, shape = np.random.default_rng(seed), problem.route_shape
    carried_routes = Plan.from_route_quantities(problem, problem.routes.firm_quantity).carried_routes
    carried_routes[:, 1:] = rng.integers(NO_INDEX, len(problem.routes), carried_routes[:, 1:].shape)
    quantities = rng.integers(0, 40, shape) * rng.integers(0, 2, shape) * 1.0
    return Evaluation(problem, repair_plan(problem, Plan.from_route_quantities(problem, quantities, carried_routes)))


def is_no_worse(evaluation, baseline):
    """Return whether `evaluation` is lexicographically no worse than `baseline`, within a tolerance."""
    for value, baseline_value in zip(evaluation.objective_values, baseline.objective_values, strict=True):
        # The tolerance allows for the cost of token orders.
        if value != pytest.approx(baseline_value, rel=1e-6, abs=0.01):
            return value < baseline_value
    return True


@parametrize_seeds(120)
def test_plan_encoding_round_trips_and_matches_evaluator(seed):
    problem = generate_problem(seed, period_count=5)
    evaluation = evaluate_random_plan(problem, seed)
    model = Formulation(problem, is_elastic=True, min_order_limits=np.full(problem.route_shape, 1000.0))
    values = model.encode_plan(evaluation.plan)
    assert model.program.compute_max_violation(values) < 1e-6
    decoded_evaluation = Evaluation(problem, model.decode_plan(values))
    assert decoded_evaluation.valid
    assert (*model.sum_shortfalls(values), model.program.compute_objective(values)) == pytest.approx(
        decoded_evaluation.objective_values, abs=1e-6
    )
    if compute_family_resource_mask(problem).any():  # Encoding groups the runs by family, which may improve the plan.
        assert is_no_worse(decoded_evaluation, evaluation)
    else:
        assert decoded_evaluation.objective_values == pytest.approx(evaluation.objective_values, abs=1e-6)


@parametrize_seeds(7)
def test_order_limits_and_tightening_preserve_proven_optimum(seed):
    problem = generate_problem(seed, period_count=3)
    result = solve_full_model(problem, EXACT_PARAMETERS)
    optimum = result.evaluation
    assert (optimum.valid, result.is_optimal, result.is_infeasible) == (True, True, not optimum.complete)
    assert (*astuple(result.least_shortfall), result.bound_at_shortfall) == pytest.approx(
        optimum.objective_values, abs=1e-3
    )

    unrestricted_search = LexicographicSearch(
        FormulationPair(problem, min_order_limits=np.full(problem.route_shape, 300.0)),
        optimum,
        TimeBudget(EXACT_PARAMETERS),
    )
    unrestricted_search.minimise_goals(*Goal)
    assert is_no_worse(optimum, unrestricted_search.incumbent)
    for lookahead in (2, problem.horizon):
        model = FormulationPair(problem, lookahead).select_formulation(optimum)
        optimal_values = model.encode_plan(optimum.plan)
        program = model.build_goal_program(Goal.COST).fix_columns(
            model.orders.quantity_columns.ravel(), optimum.plan.quantities.ravel()
        )
        assert (
            highs.solve_program(program, EXACT_PARAMETERS).objective <= program.compute_objective(optimal_values) + 1e-3
        )
    relaxation_result = prove_relaxation_bounds(optimum, EXACT_PARAMETERS)
    assert all(
        relaxation_result.proof.get_bound(goal, optimum.objective_values) <= optimum.objective_values[goal] + 1e-3
        for goal in Goal
    )
    assert is_no_worse(Evaluation(problem, break_ties(problem, optimum.plan, EXACT_PARAMETERS)), optimum)


def enumerate_plans(problem):
    steps, resources, free_cells = problem.steps, problem.resources, np.nonzero(problem.routes.can_order)
    has_carry_over = resources.carry_over & ~resources.is_sequenced
    carry_candidates = [
        [NO_INDEX, *steps.route[(steps.resource == resource) & has_carry_over[resource]]]
        for resource in range(len(resources))
    ]
    for lot_counts in itertools.product(range(MAX_LOTS + 1), repeat=len(free_cells[0])):
        quantities = problem.routes.firm_quantity.copy()
        quantities[free_cells] = LOT_SIZE * np.array(lot_counts)
        for opening_routes, positions in itertools.product(
            itertools.product(*carry_candidates), enumerate_sequences(problem, quantities)
        ):
            carried_routes = Plan.from_route_quantities(problem, quantities).carried_routes
            carried_routes[:, 1] = opening_routes
            yield Plan.from_route_quantities(problem, quantities, carried_routes, positions)


def enumerate_sequences(problem, quantities):
    steps = problem.steps
    is_in_sequence = (quantities[steps.route] > 0) & problem.resources.is_sequenced[steps.resource, None]
    sequences = [
        (np.flatnonzero(is_in_sequence[:, period] & (steps.resource == resource)), period)
        for resource, period in np.ndindex(problem.resources.capacity.shape)
    ]
    for permutations in itertools.product(
        *(itertools.permutations(range(len(step_indices))) for step_indices, _ in sequences)
    ):
        sort_key = np.zeros(is_in_sequence.shape)
        for cells, permutation in zip(sequences, permutations, strict=True):
            sort_key[cells] = permutation
        yield assign_positions(problem, is_in_sequence, sort_key)


def build_tiny_problem(seed):
    problems = (
        generate_problem(f"{seed} {attempt}", item_count=2, period_count=2, lot_multiple=LOT_SIZE)
        for attempt in itertools.count()
    )
    return next(problem for problem in problems if problem.routes.can_order.sum() == 4)


@parametrize_seeds(8)
def test_optimum_matches_brute_force(seed):
    problem = build_tiny_problem(seed)
    evaluations = (Evaluation(problem, plan) for plan in enumerate_plans(problem))
    expected_evaluation = min(
        (evaluation for evaluation in evaluations if evaluation.valid),
        key=lambda evaluation: tuple(np.round(evaluation.objective_values, 6)),
    )
    actual_evaluation = solve_full_model(problem, EXACT_PARAMETERS).evaluation
    assert actual_evaluation.valid
    assert is_no_worse(actual_evaluation, expected_evaluation)
    assert (
        is_no_worse(expected_evaluation, actual_evaluation)
        or actual_evaluation.plan.quantities.max() > LOT_SIZE * MAX_LOTS
    )


@parametrize_seeds(8)
def test_neighbourhood_changes_only_selected_orders_and_sequences(seed):
    problem = generate_problem(seed, item_count=4, period_count=5)
    initial_evaluation, rng = evaluate_random_plan(problem, seed), np.random.default_rng(seed)
    free_mask = (rng.random(problem.route_shape) < 0.7) & (rng.random(problem.horizon) < 0.6)
    resize_mask = free_mask | (rng.random(problem.route_shape) < 0.3)
    result = Improver(problem).optimise_neighbourhood(
        initial_evaluation.plan, free_mask, EXACT_PARAMETERS, resize_mask=resize_mask
    )
    final_evaluation = Evaluation(problem, result.plan or initial_evaluation.plan)
    assert (result.is_optimal, final_evaluation.valid, is_no_worse(final_evaluation, initial_evaluation)) == (
        True,
        True,
        True,
    )
    assert not mark_changed_orders(final_evaluation.plan.quantities, initial_evaluation.plan.quantities)[
        ~resize_mask
    ].any()
    if initial_evaluation.positions is not None:
        is_fixed = ~free_mask.any(axis=0) & ~compute_family_resource_mask(problem)[problem.steps.resource, None]
        assert (final_evaluation.positions == initial_evaluation.positions)[is_fixed].all()
