"""A what-if shows only the effect of its change, even if the live plan is far from optimal."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise._api.local import PORTS
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.options import Method, Options
from lotwise_model.results.result import Result, Status
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.pipeline import make_plan
from lotwise_planner.what_if import plan_what_if, plan_what_if_from_start_plan
from tests.support.plants import build_plant, load_example

pytestmark = pytest.mark.slow


def make_plan_with_fixed_effort(plant, options, previous_plan):
    return make_plan(PORTS, plant, replace(options, effort=6), previous_plan)


def add_rush_demand(plant, item_id, period_id, quantity):
    line = {"item": item_id, "period": period_id, "quantity": quantity, "rush": True, "add": True}
    return revise_demand(plant, [line]).plant


@pytest.mark.parametrize(("effort", "max_changed_fraction"), [(40, 0.1), (10, 0.25)], ids=["high effort", "low effort"])
def test_small_order_saves_nothing_and_changes_few_orders(effort, max_changed_fraction):
    plant = load_example("sauces")
    live_result = make_plan(PORTS, plant, Options(effort=effort))
    for item_id, period_id in (("1001", "2027-W06"), ("2003", "2027-W10"), ("1004", "2027-W20")):
        result, unrelated_saving = plan_what_if(
            make_plan_with_fixed_effort, live_result, add_rush_demand(plant, item_id, period_id, 80)
        )
        holding_cost = plant.problem.points.holding_cost[plant.items.index[item_id]]
        max_holding_saving = 80 * holding_cost.sum()  # The maximum saving from using surplus stock.
        assert -max_holding_saving <= result.cost - live_result.cost + unrelated_saving < 0.005 * live_result.cost
        assert result.changes.count <= max_changed_fraction * (live_result.plan.quantities > 0).sum()


@pytest.mark.parametrize("change_cost", [0, 1])
def test_unaffected_item_keeps_suboptimal_orders(change_cost):
    plant = build_plant(
        items="item,setup_cost,holding_cost,unit_cost\nA,0,1,2\nB,100,1,0",
        demand="item,1,2,3\nA,5,5,5\nB,5,5,5",
        settings=f"key,value\nchange_cost,{change_cost}",
    )
    lot_for_lot_plant = replace(plant, items=replace(plant.items, lot_rule=("lot-for-lot",) * 2))
    suboptimal_result = make_plan(PORTS, lot_for_lot_plant, Options(Method.MRP))
    live_result = replace(suboptimal_result, method=Method.AUTO, status=Status.FEASIBLE)
    result, unrelated_saving = plan_what_if(
        make_plan_with_fixed_effort, live_result, add_rush_demand(plant, "A", "2", 3)
    )
    assert (result.plan.orders.tolist(), unrelated_saving) == ([[5, 8, 5], [5, 5, 5]], 0)


def test_effect_excludes_repair_of_avoidable_shortfall():
    plant = build_plant(items="item,unit_cost,holding_cost\nA,2,1\nB,7,1", demand="item,1,2\nA,5,5\nB,5,5")
    short_evaluation = Evaluation(plant, Plan.of(plant, np.array([[5.0, 5], [5, 0]])))
    live_result = Result(evaluation=short_evaluation, status=Status.SHORT, method=Method.AUTO, seconds=0)
    result, unrelated_saving = plan_what_if(
        make_plan_with_fixed_effort, live_result, add_rush_demand(plant, "A", "2", 3)
    )
    assert result.complete
    assert result.cost - live_result.cost + unrelated_saving == pytest.approx(3 * 2)


def test_start_plan_does_not_override_frozen_orders():
    plant = build_plant(
        items="item,holding_cost\nA,1", demand="item,1,2\nA,5,5", settings="key,value\nfrozen_periods,1"
    )
    live_result, start_plan = make_plan(PORTS, plant, Options(effort=1)), Plan.of(plant, np.array([[9.0, 4]]))
    result = plan_what_if_from_start_plan(
        make_plan_with_fixed_effort, live_result, add_rush_demand(plant, "A", "2", 3), start_plan
    ).result
    assert result.plan.orders.tolist() == [[5, 8]]


def test_effect_excludes_saving_from_start_plan():
    plant = build_plant(
        items="item,setup_cost,holding_cost,unit_cost\nA,0,1,2\nB,100,1,0",
        demand="item,1,2\nA,5,5\nB,5,5",
        settings="key,value\nchange_cost,0",
    )
    lot_for_lot_evaluation = Evaluation(plant, Plan.of(plant, np.full((2, 2), 5.0)))
    live_result = Result(evaluation=lot_for_lot_evaluation, status=Status.FEASIBLE, method=Method.AUTO, seconds=0)
    start_plan = Plan.of(plant, np.array([[5.0, 8], [10, 0]]))
    result, unrelated_saving = plan_what_if_from_start_plan(
        make_plan_with_fixed_effort, live_result, add_rush_demand(plant, "A", "2", 3), start_plan
    )
    assert unrelated_saving == pytest.approx(100 - 5)  # Saves one set-up (100) and holds 5 units at 1 each.
    assert result.cost - live_result.cost + unrelated_saving == pytest.approx(3 * 2)
