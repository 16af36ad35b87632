"""Tests that a solver failure is logged and counted, and is not mistaken for an infeasible plant."""

from dataclasses import replace

import numpy as np

import lotwise
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverResult, SolverStatus
from tests.support.plants import build_plant

FEASIBLE_PROGRAM = Program(
    cost=np.ones(1),
    lower=np.zeros(1),
    upper=np.full(1, 5.0),
    is_integer=np.zeros(1, bool),
    magnitude=np.ones(1),
    entry_rows=np.zeros(1, int),
    entry_columns=np.zeros(1, int),
    coefficients=np.ones(1),
    row_lower=np.full(1, 2.0),
    row_upper=np.full(1, np.inf),
)
INFEASIBLE_PROGRAM = replace(FEASIBLE_PROGRAM, upper=np.ones(1))


def pop_failure_kinds(failures):
    failure_kinds = {failure.kind for failure in failures}
    failures.clear()
    return failure_kinds


def test_rejected_program_is_logged_as_failure(solver_failures, caplog):
    result = highs.solve_program(FEASIBLE_PROGRAM, SolveParameters(options={"no_such_option": 1}))
    assert result.status is SolverStatus.FAILED
    assert pop_failure_kinds(solver_failures) == {"error"}
    assert "The solver failed" in caplog.text


def test_infeasible_program_is_not_a_failure():
    assert highs.solve_and_verify(INFEASIBLE_PROGRAM, SolveParameters()).status is SolverStatus.INFEASIBLE


def test_false_infeasibility_is_recorded_and_solved_again(solver_failures, monkeypatch):
    original_solve = highs.solve_program

    def solve_program_with_faulty_presolve(program, parameters, *arguments):
        uses_presolve = parameters.options.get("presolve") != "off"
        return (
            SolverResult(SolverStatus.INFEASIBLE) if uses_presolve else original_solve(program, parameters, *arguments)
        )

    monkeypatch.setattr(highs, "solve_program", solve_program_with_faulty_presolve)
    assert highs.solve_and_verify(FEASIBLE_PROGRAM, SolveParameters()).objective == 2
    assert pop_failure_kinds(solver_failures) == {"false_infeasible"}


def test_infeasible_status_is_failure_when_solution_is_known(solver_failures):
    assert (
        highs.solve_and_verify(INFEASIBLE_PROGRAM, SolveParameters(), is_known_feasible=True).status
        is SolverStatus.FAILED
    )
    assert pop_failure_kinds(solver_failures) == {"false_infeasible"}


def test_incomplete_plan_reports_solver_failure_as_cause(solver_failures, monkeypatch):
    original_solve = highs.solve_program
    monkeypatch.setattr(
        highs,
        "solve_program",
        lambda program, parameters, *arguments: original_solve(
            program, parameters.add_default_options({"no_such_option": 1}), *arguments
        ),
    )
    plant = build_plant(
        items="item\nA",
        resources="resource,capacity\nM,10",
        routings="item,resource,hours_per_unit\nA,M,1",
        demand="item,1,2\nA,0,30",
    )
    result = lotwise.plan(plant, method="mip", effort=1)
    assert result.evaluation.valid
    assert result.causes[0].kind == "solver"
    assert pop_failure_kinds(solver_failures) == {"error"}
