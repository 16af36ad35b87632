import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.mip.solver_types import SolveParameters
from lotwise_smoothing.repair import repair_plan
from tests.support.plants import build_plant, generate_plant

pytestmark = pytest.mark.slow


def test_optimise_quantities_splits_lot_among_existing_setups():
    plant = build_plant(
        items="item,setup_cost,holding_cost\nA,100,1",
        demand="item,1,2,3\nA,10,10,30",
        resources="resource,capacity\nM,25",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    improver = Improver(plant.problem)
    result = improver.optimise_quantities(Plan.of(plant, np.array([[20.0, 20.0, 10.0]])), SolveParameters())
    assert result.plan.orders.tolist() == [[10, 15, 25]]
    assert improver.optimise_quantities(result.plan, SolveParameters()) == (None, True)


@pytest.mark.parametrize("seed", range(15))
def test_optimise_neighbourhood_improves_plan_and_changes_only_free_orders(seed):
    plant = generate_plant(seed)
    initial_evaluation = Evaluation(
        plant, repair_plan(plant.problem, Plan.of(plant, 1.5 * plant.problem.exploded_demand))
    )
    free_mask = np.random.default_rng(seed).random(plant.shape) < 0.6
    result = Improver(plant.problem).optimise_neighbourhood(
        initial_evaluation.plan, free_mask, SolveParameters(gap=0.0)
    )
    final_evaluation = Evaluation(plant, result.plan)
    assert final_evaluation.valid
    assert tuple(np.round(final_evaluation.objective_values, 5)) < tuple(
        np.round(initial_evaluation.objective_values, 5)
    )
    assert not mark_changed_orders(final_evaluation.plan.orders, initial_evaluation.plan.orders)[~free_mask].any()


def test_single_unit_orders_stay_integral_and_within_capacity():
    plant = build_plant(
        items="item,setup_cost,holding_cost,lot_multiple\nA,100,1,1",
        demand="item,1,2,3\nA,100,100,400",
        resources="resource,capacity\nM,100",
        routings="item,resource,hours_per_unit\nA,M,0.3",
    )
    result = Improver(plant.problem).optimise_quantities(Plan.of(plant, np.full((1, 3), 200.0)), SolveParameters())
    assert result.plan.orders.tolist() == [[100, 167, 333]]
