"""Tests of the peer's MIP. SCIP solves it here, because highspy cannot share a process with ortools."""

from itertools import pairwise

import numpy as np
import pytest
from ortools.linear_solver import pywraplp

from benchmarks.case.case import Case
from benchmarks.case.plan import write_plan
from benchmarks.checker.verdict import check_plan_directory
from benchmarks.peer.formulation import build_model
from lotwise_io.reading import read_plan, read_plant
from lotwise_model.evaluation.evaluator import Evaluation
from tests.support.plants import write_tables

pytestmark = pytest.mark.slow

BASE_TABLES = {
    "periods": "period,days\n W1,7\n W2,7\n W3,7",
    "items": "item,holding_cost\n A,1\n B,1",
    "resources": "resource,capacity\n line,100",
    "routings": "item,resource,hours_per_unit,setup_cost\n A,line,1,50\n B,line,1,50",
    "demand": "item,W1,W2,W3\n A,10,10,10\n B,10,0,0",
}
OPTIMUM_CASES = {
    # One run per item; A's holding cost is 20 + 10.
    "plain": ({}, 130),
    # B runs first, and A's set-up is carried over.
    "carry-over": ({"resources": "resource,capacity,carry_over\n line,100,yes"}, 100),
    # One set-up and the cheap changeover from A to B, so A is held in stock.
    "changeovers": ({"changeovers": "resource,from,to,cost\n line,A,B,5\n line,B,A,70"}, 85),
    # A and B are in one set-up group, so they share one set-up.
    "family": (
        {
            "resources": "resource,capacity,carry_over\n line,100,no",
            "routings": "item,resource,hours_per_unit,setup_cost,setup_group\n A,line,1,50,g\n B,line,1,50,g",
        },
        80,
    ),
    # A's shelf life is one week, so it needs two runs.
    "shelf life": ({"items": "item,holding_cost,shelf_life\n A,1,1\n B,1,"}, 160),
    # Losing B's sale is cheaper than its set-up.
    "lost sales": ({"items": "item,holding_cost,unmet_cost\n A,1,\n B,1,2"}, 100),
}


def solve_with_scip(model):
    solver = pywraplp.Solver.CreateSolver("SCIP")
    columns = [
        solver.Var(float(lower_bound), float(upper_bound), is_integer, "")
        for _, lower_bound, upper_bound, is_integer in model.columns
    ]
    for (lower_bound, upper_bound), (start, end) in zip(model.row_bounds, pairwise(model.row_starts), strict=True):
        row = solver.Constraint(float(lower_bound), float(upper_bound))
        for column, coefficient in model.entries[start:end]:
            row.SetCoefficient(columns[column], float(coefficient))
    solver.Minimize(
        sum(float(definition.cost) * column for definition, column in zip(model.columns, columns, strict=True))
    )
    assert solver.Solve() == solver.OPTIMAL
    return solver.Objective().Value(), np.array([column.solution_value() for column in columns])


@pytest.mark.parametrize("is_strong", [False, True])
@pytest.mark.parametrize("case_name", OPTIMUM_CASES)
def test_mip_optimum_matches_checker_and_evaluator(tmp_path, case_name, is_strong):
    table_overrides, expected_cost = OPTIMUM_CASES[case_name]
    plant_directory, output_directory = (
        write_tables(tmp_path / "plant", **BASE_TABLES | table_overrides),
        tmp_path / "plan",
    )
    model = build_model(Case(plant_directory), is_strong)
    cost, values = solve_with_scip(model)
    write_plan(model.case, model.extract_plan(values), output_directory)
    plant, verdict = read_plant(plant_directory), check_plan_directory(model.case, output_directory)
    evaluation = Evaluation(plant, read_plan(output_directory, plant))
    assert all([verdict.valid, verdict.complete, evaluation.valid, evaluation.complete])
    assert [cost, verdict.cost, evaluation.cost] == pytest.approx([expected_cost] * 3)
