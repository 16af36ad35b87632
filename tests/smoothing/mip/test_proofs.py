"""Tests that proofs of infeasibility and optimality remain correct when presolve is faulty."""

from math import inf

import pytest

from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.full_model import compute_relaxation_bound, solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverResult, SolverStatus
from tests.support.plants import build_plant

PLANT_TABLES = {
    "items": "item,setup_cost,holding_cost\nA,10,1\nB,10,1",
    "demand": "item,1,2\nA,0,8\nB,0,8",
    "resources": "resource,capacity\nM,10",
    "routings": "item,resource,hours_per_unit,setup_hours\nA,M,1,1\nB,M,1,1",
}
OPTIMAL_COST = 10 + 10 + 8  # One of the two items is made a period early.


def inject_faulty_presolve(monkeypatch, reported_bound, *, should_always_fail=False):
    """Simulate a presolve that removes every solution.

    The solver then reports "infeasible" or, if it has a hint, "optimal" with `reported_bound`. If `should_always_fail`
    is True, solves without presolve fail too, and "infeasible" becomes "unknown".
    """
    original_solve = highs.solve_program

    def solve_program_with_fault(program, parameters, *arguments):
        if parameters.options.get("presolve") == "off" and not should_always_fail:
            return original_solve(program, parameters, *arguments)
        if parameters.hint is None:
            return SolverResult(SolverStatus.UNKNOWN if should_always_fail else SolverStatus.INFEASIBLE)
        return SolverResult(
            SolverStatus.OPTIMAL, parameters.hint, program.compute_objective(parameters.hint), reported_bound
        )

    monkeypatch.setattr(highs, "solve_program", solve_program_with_fault)


@pytest.mark.parametrize("bound", [-inf, inf])
def test_false_presolve_result_is_corrected_by_retry_without_presolve(monkeypatch, solver_failures, bound):
    inject_faulty_presolve(monkeypatch, bound)
    result = solve_full_model(build_plant(**PLANT_TABLES).problem, SolveParameters())
    assert (result.is_infeasible, result.evaluation.complete) == (False, True)
    assert (result.evaluation.cost, result.lower_bound) == pytest.approx((OPTIMAL_COST, OPTIMAL_COST), rel=1e-3)
    assert {failure.kind for failure in solver_failures} == {"false_infeasible"}
    solver_failures.clear()


@pytest.mark.parametrize("bound", [-inf, inf])
def test_optimal_status_with_mismatched_bound_is_not_a_proof(monkeypatch, bound):
    inject_faulty_presolve(monkeypatch, bound, should_always_fail=True)
    result = solve_full_model(build_plant(**PLANT_TABLES).problem, SolveParameters())
    assert (result.evaluation.complete, result.is_infeasible, result.is_optimal) == (False, False, False)


def test_relaxation_bound_survives_false_presolve_infeasibility(monkeypatch, solver_failures):
    inject_faulty_presolve(monkeypatch, -inf)
    assert compute_relaxation_bound(build_plant(**PLANT_TABLES).problem, SolveParameters()) <= OPTIMAL_COST
    solver_failures.clear()


def test_real_infeasibility_is_proven():
    plant = build_plant(**PLANT_TABLES | {"resources": "resource,capacity\nM,8"})
    result = solve_full_model(plant.problem, SolveParameters())
    assert (result.is_infeasible, result.least_shortfall.short) == (True, pytest.approx(2))
