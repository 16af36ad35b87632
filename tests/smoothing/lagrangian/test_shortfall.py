"""Tests of the lower bounds for plans that have a shortfall."""

import math

import pytest

from lotwise_model.evaluation.evaluator import Shortfall
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.lagrangian.bound import LagrangianBound
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.bounds import compute_converged_bound
from tests.support.plants import build_plant, load_example

MACHINE_TABLES = {"resources": "resource,capacity\nM,10", "routings": "item,resource,hours_per_unit\nA,M,1"}
HUGE_SHORTFALL = (1e9, 1e9, 1e9)

CELLWISE_CASES = {
    "safety stock before the first order can arrive": (
        {"items": "item,opening_stock,safety_stock,lead_time\nA,30,25,2", "demand": "item,1,2,3\nA,10,10,10"},
        (0, 0, 5 + 15),
    ),
    "demand before a component can arrive": (
        {
            "items": "item,lead_time,opening_stock\nA,0,0\nPART,2,8",
            "bom": "parent,component,quantity\nA,PART,2",
            "demand": "item,1,2,3\nA,10,0,0",
        },
        (0, 6 + 6, 0),
    ),
    "a component's safety stock that its parent needs": (
        {
            "items": "item,lead_time,opening_stock,safety_stock\nA,0,0,0\nPART,1,12,10",
            "bom": "parent,component,quantity\nA,PART,1",
            "demand": "item,1,2\nA,9,9",
        },
        (0, 0, 7),
    ),
    "a rush order that is too large for its machine": (
        {"items": "item\nA", "demand": "item,period,quantity,rush\nA,1,25,yes\nA,3,1,no", **MACHINE_TABLES}
        | {"periods": "period\n1\n2\n3"},
        (15 + 5, 0, 0),
    ),
    "a firm order that overloads its machine": (
        {"items": "item\nA", "demand": "item,1,2\nA,5,5", "firm_orders": "item,period,quantity\nA,1,14"}
        | MACHINE_TABLES,
        (0, 0, 4),
    ),
    "a firm order that lacks a component": (
        {
            "items": "item,lead_time\nA,0\nPART,1",
            "bom": "parent,component,quantity\nA,PART,1",
            "demand": "item,1,2\nA,5,5",
            "firm_orders": "item,period,quantity\nA,1,5",
        },
        (0, 5, 0),
    ),
    "a frozen period in which a line is idle": (
        {
            "items": "item\nA",
            "demand": "item,1,2\nA,0,8",
            "firm_orders": "item,period,quantity\nA,1,0",
            **MACHINE_TABLES,
            "resources": "resource,capacity,min_utilization\nM,10,0.5",
        },
        (0, 0, 5),
    ),
    "opening stock above the storage capacity": (
        {
            "items": "item,opening_stock,storage\nA,50,shed",
            "demand": "item,1,2,3\nA,10,10,10",
            "storage": "storage,capacity\nshed,25",
        },
        (0, 0, 15 + 5),
    ),
    "stock that expires before an order can replace it": (
        {"items": "item,lead_time\nA,2", "demand": "item,1,2,3\nA,10,10,10"}
        | {"stock": "item,quantity,expires\nA,100,1"},
        (0, 10, 0),
    ),
}


@pytest.mark.parametrize(("tables", "expected_shortfall"), CELLWISE_CASES.values(), ids=CELLWISE_CASES)
def test_cellwise_shortfall_is_proven_before_first_step(tables, expected_shortfall):
    bound = LagrangianBound(build_plant(**tables).problem)
    assert bound.proof.compute_min_shortfall(expected_shortfall) == Shortfall(*expected_shortfall)
    assert bound.lower_bound == math.inf
    assert not bound.has_converged


def test_bound_and_orders_are_exact_at_cellwise_shortfall():
    # Stock is 20 and 10 until the order arrives. The order covers the last two periods, in which stock is 35 and 25.
    problem = build_plant(
        items="item,opening_stock,safety_stock,lead_time,setup_cost,holding_cost\nA,30,25,2,100,1",
        demand="item,1,2,3,4\nA,10,10,10,10",
    ).problem
    bound = compute_converged_bound(problem)
    assert bound.proof.get_bound(Goal.COST, (0, 0, 20)) == pytest.approx(100 + 20 + 10 + 35 + 25)
    assert bound.quantities.tolist() == [[35, 0, 0, 0]]
    assert bound.proof.get_bound(Goal.COST, (0, 0, 21)) == -math.inf


@pytest.fixture
def shared_capacity_problem():
    """A problem with two items that each fit the capacity, but together exceed it by 6 units.

    No single cell has a provable shortfall. Item B is cheaper than item A.
    """
    return build_plant(
        items="item,unit_cost\nA,5\nB,1",
        demand="item,1\nA,8\nB,8",
        resources="resource,capacity\nM,10",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
    ).problem


def test_multipliers_prove_shortfall_from_shared_capacity(shared_capacity_problem):
    assert LagrangianBound(shared_capacity_problem).proof.compute_min_shortfall(HUGE_SHORTFALL) == Shortfall(0, 0, 0)
    bound = compute_converged_bound(shared_capacity_problem, target_shortfall=(0, 6, 0))
    assert bound.lower_bound == math.inf
    assert 5.99 <= bound.proof.get_bound(Goal.SHORT, (0, 6, 0)) <= 6 + 1e-9
    assert 17.9 <= bound.proof.get_bound(Goal.COST, (0, 6, 0)) <= 2 * 5 + 8 + 1e-9


def test_proof_holds_below_target_shortfall(shared_capacity_problem):
    proof = compute_converged_bound(shared_capacity_problem, target_shortfall=(0, 7, 0)).proof
    assert proof.get_bound(Goal.COST, (0, 7, 0)) == pytest.approx(13, abs=0.05)
    assert proof.get_bound(Goal.COST, (0, 6, 0)) == pytest.approx(18, abs=0.2)


def test_new_target_shortfall_resumes_converged_bound(shared_capacity_problem):
    bound = compute_converged_bound(shared_capacity_problem, target_shortfall=(0, 12, 0))
    bound.set_target_shortfall((0, 6, 0))
    assert not bound.has_converged


@pytest.mark.slow
def test_bound_is_tight_on_overloaded_plant():
    problem = load_example("wheels-overloaded").problem
    evaluation = solve_full_model(problem, SolveParameters()).evaluation
    proof = compute_converged_bound(problem, evaluation.objective_values).proof
    assert (
        0.99 * evaluation.cost
        <= proof.get_bound(Goal.COST, evaluation.objective_values)
        <= evaluation.cost * (1 + 1e-6)
    )
    assert (
        0.99 * evaluation.objective_values[0]
        <= proof.get_bound(Goal.RUSH_LATE, evaluation.objective_values)
        <= evaluation.objective_values[0] * (1 + 1e-6)
    )
