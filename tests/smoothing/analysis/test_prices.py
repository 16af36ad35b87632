import numpy as np
import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.analysis import fixed_plan
from lotwise_smoothing.analysis.edits import replace_capacity, replace_demand
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.plants import build_plant, generate_plant, load_example

NONLINEAR_FEATURES = ("setups", "lots", "exclusive", "ceilings", "min_utilization", "floors")


def evaluate_optimal_plan(plant):
    return Evaluation(plant, solve_full_model(plant.problem, SolveParameters(gap=0.0)).plan)


def increment_cell(grid, row, period):
    grid = grid.copy()
    grid[row, period] += 1
    return grid


def build_capacitated_plant(items="item,unit_cost,holding_cost\nA,10,2", demand="item,1,2\nA,4,26"):
    routings = "item,resource,hours_per_unit\nA,M,0.5"
    return build_plant(items=items, demand=demand, resources="resource,capacity\nM,10", routings=routings)


def test_hour_value_equals_saved_holding_cost():
    prices = lotwise.prices(build_capacitated_plant(), evaluate_optimal_plan(build_capacitated_plant()).plan)
    # An extra hour in period 2 avoids holding two units, at a holding cost of 2 each.
    assert [hour_price.worth for hour_price in prices.hours] == [0, 4]
    assert [unit_cost.cost for unit_cost in prices.units] == [10, 12]
    assert not prices.setups_fixed


def test_prices_ignore_single_unit_lot_multiple():
    plant = build_capacitated_plant("item,unit_cost,holding_cost,lot_multiple\nA,10,2,1")
    prices = lotwise.prices(plant, evaluate_optimal_plan(plant).plan)
    assert ([hour_price.worth for hour_price in prices.hours], [unit_cost.cost for unit_cost in prices.units]) == (
        [0, 4],
        [10, 12],
    )
    assert not prices.setups_fixed


def test_prices_report_fixed_setups_and_unsuppliable_periods():
    plant = build_capacitated_plant("item,unit_cost,holding_cost,setup_cost\nA,10,2,50", "item,1,2\nA,0,15")
    prices = lotwise.prices(plant, Plan.of(plant, np.array([[0.0, 15.0]])))
    assert [unit_cost.cost for unit_cost in prices.units] == [None, 10]
    assert prices.setups_fixed
    assert "set-ups" in prices.notes[0]


def test_hour_relief_is_reported_for_short_plan():
    plant = build_capacitated_plant(demand="item,1,2\nA,0,50")
    assert [
        hour_price.relief for hour_price in lotwise.prices(plant, evaluate_optimal_plan(plant).plan, resource="M").hours
    ] == [2, 2]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_prices_match_cost_change_after_replan(seed):
    plant = generate_plant(seed, item_count=3, period_count=3, excluded_features=NONLINEAR_FEATURES)
    base_evaluation = evaluate_optimal_plan(plant)
    prices = lotwise.prices(plant, base_evaluation.plan, seconds=200)
    assert base_evaluation.complete
    for hour_price in prices.hours:
        capacity = increment_cell(
            plant.capacity, plant.resources.index[hour_price.resource], plant.periods.index[hour_price.period]
        )
        new_evaluation = evaluate_optimal_plan(replace_capacity(plant, capacity, plant.problem.resources.max_overtime))
        assert base_evaluation.cost - new_evaluation.cost == pytest.approx(hour_price.worth, abs=1e-5)
    for unit_cost in prices.units:
        demand = increment_cell(
            plant.ordinary_demand, plant.items.index[unit_cost.item], plant.periods.index[unit_cost.period]
        )
        new_evaluation = evaluate_optimal_plan(replace_demand(plant, demand, plant.demand.rush))
        assert (new_evaluation.cost - base_evaluation.cost if new_evaluation.complete else None) == pytest.approx(
            unit_cost.cost, abs=1e-5
        )


@pytest.mark.parametrize("example_name", ["wheels", "wheels-full-disc-line"])
@pytest.mark.slow
def test_full_price_table_matches_single_row_query(example_name):
    plant = load_example(example_name)
    plan = evaluate_optimal_plan(plant).plan
    all_prices = lotwise.prices(plant, plan, seconds=200)
    selected_prices = lotwise.prices(plant, plan, resource="DISC", item="W04", seconds=200)
    assert [hour_price.worth for hour_price in all_prices.hours if hour_price.resource == "DISC"] == pytest.approx(
        [hour_price.worth for hour_price in selected_prices.hours]
    )
    assert [unit_cost.cost for unit_cost in all_prices.units if unit_cost.item == "W04"] == pytest.approx(
        [unit_cost.cost for unit_cost in selected_prices.units]
    )


def test_large_plant_is_priced_from_nearby_orders(monkeypatch):
    monkeypatch.setattr(fixed_plan, "_LARGE_PLANT_CELL_COUNT", 0)
    prices = lotwise.prices(
        build_capacitated_plant(), evaluate_optimal_plan(build_capacitated_plant()).plan, resource="M", period="2"
    )
    assert [hour_price.worth for hour_price in prices.hours] == [4]
    assert "large" in prices.notes[0]


def test_prices_reject_invalid_plan():
    with pytest.raises(lotwise.InputError, match=r"M in period 2: 3 hours more.*needs a valid plan"):
        lotwise.prices(build_capacitated_plant(), Plan.of(build_capacitated_plant(), np.array([[4.0, 26.0]])))


def test_prices_accept_plan_valid_within_tolerance():
    # Each of the 1,000 units of A needs one hour and one B. The stock of B is 0.0005 units too low, within the
    # tolerance.
    plant = build_plant(
        items="item,holding_cost,opening_stock,lead_time\nA,1,0,0\nB,0,999.9995,2",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1,2\nA,0,1000",
        resources="resource,capacity\nM,600",
        routings="item,resource,hours_per_unit\nA,M,1",
    )
    plan = Plan.of(plant, np.array([[400.0, 600.0], [0.0, 0.0]]))
    assert [hour_price.worth for hour_price in lotwise.prices(plant, plan, resource="M").hours] == pytest.approx([0, 1])
