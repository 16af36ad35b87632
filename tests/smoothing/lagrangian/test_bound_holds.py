"""Tests that every bound that the relaxation proves holds for the MIP solver's best plan."""

import random
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.bounds import compute_converged_bound
from tests.support.factories import generate_factory
from tests.support.plants import build_plant, generate_plant
from tests.support.problems import generate_problem, parametrize_seeds

pytestmark = pytest.mark.slow


def assert_bound_holds(problem, **parameters):
    evaluation = solve_full_model(problem, SolveParameters(gap=1e-3, node_limit=100)).evaluation
    bound = compute_converged_bound(problem, evaluation.objective_values, round_count=3, **parameters)
    for goal, goal_value in zip(Goal, evaluation.objective_values, strict=True):
        assert bound.proof.get_bound(goal, evaluation.objective_values) <= goal_value * (1 + 1e-6) + 1e-4, goal
    assert bound.proof.get_bound_at_shortfall(evaluation.objective_values) is not None
    assert np.isfinite(bound.hour_prices).all()
    assert (bound.quantities >= problem.routes.firm_quantity).all()
    assert (bound.quantities == problem.routes.firm_quantity)[~problem.routes.can_order].all()


@parametrize_seeds(10)
def test_bound_holds_on_random_plants(seed):
    assert_bound_holds(generate_plant(seed).problem)


@parametrize_seeds(10)
def test_bound_holds_on_random_factories(seed):
    assert_bound_holds(generate_factory(seed, period_count=3).problem)


@parametrize_seeds(10)
def test_bound_holds_with_all_features(seed):
    assert_bound_holds(generate_problem(seed, period_count=3))


@parametrize_seeds(10)
def test_bound_holds_with_changeovers_and_families(seed):
    included_features, excluded_features = ("setup_groups", "changeovers"), ("bom", "ceilings")
    problem = generate_factory(
        seed,
        item_count=4,
        period_count=3,
        resource_count=1,
        included_features=included_features,
        excluded_features=excluded_features,
    ).problem
    assert_bound_holds(problem, **({"max_changeovers": 0, "max_setup_states": 0} if seed % 3 == 0 else {}))


@parametrize_seeds(10)
def test_bound_holds_with_two_way_lanes(seed):
    included_features, excluded_features = ("sites", "two_way_lanes"), ("backlog", "rush", "ceilings", "firm_orders")
    assert_bound_holds(
        generate_factory(
            seed, item_count=2, period_count=3, included_features=included_features, excluded_features=excluded_features
        ).problem
    )


def test_bound_holds_with_initial_safety_stock_shortfall():
    plant = build_plant(
        items="""item,site,safety_stock,lead_time,holding_cost,setup_cost,storage
            A,N,50,2,1,10,shed
            A,S,0,0,1,10,
            PART,S,0,0,5,1,
            B,N,0,0,1,99,shed""",
        bom="parent,component,quantity,site\nA,PART,1,S",
        demand="item,site,1,2,3\nA,S,5,5,5\nB,N,0,0,0",
        lanes="from_site,to_site,item,unit_cost,lead_time\nN,S,A,2,2\nS,N,A,2,2",
        storage="storage,capacity\nshed,60",
    )
    assert_bound_holds(plant.problem)
    assert_bound_holds(replace(plant.problem, points=replace(plant.problem.points, store=np.full(4, -1))))


def build_two_cluster_problem(seed, carry_over):
    """Return a problem in which a changeover costs at most 3 within a colour and 100 between colours."""
    rng, item_ids = random.Random(seed), ["red1", "red2", "red3", "blue1", "blue2"]
    return build_plant(
        items=[{"item": item_id, "holding_cost": rng.choice([20, 500]) if seed else 500} for item_id in item_ids],
        demand=[{"item": item_id, "period": period, "quantity": 1} for item_id in item_ids for period in (1, 2, 3)],
        resources=[{"resource": "L", "capacity": 100, "carry_over": carry_over}],
        routings=[{"item": item_id, "resource": "L", "hours_per_unit": 1, "setup_cost": 50} for item_id in item_ids],
        changeovers=[
            {
                "resource": "L",
                "from": from_item,
                "to": to_item,
                "cost": rng.randint(1, 3) if from_item[0] == to_item[0] else 100,
            }
            for from_item, to_item in permutations(item_ids, 2)
        ],
    ).problem


@parametrize_seeds(4)
@pytest.mark.parametrize("carry_over", ["yes", "no"])
def test_bound_holds_with_changeover_clusters(seed, carry_over):
    assert_bound_holds(build_two_cluster_problem(seed, carry_over))


def test_bound_excludes_subtours_within_changeover_cluster():
    # Each period must enter both clusters, for at least 50 each. Subtours alone would cost under 15 per period.
    assert compute_converged_bound(build_two_cluster_problem(0, "no")).lower_bound > 3 * (50 + 50)
