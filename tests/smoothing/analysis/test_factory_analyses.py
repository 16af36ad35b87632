"""Tests of the analyses on plants with several routes, sites, hour limits and storage limits."""

from dataclasses import replace

import pytest

import lotwise
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.options import Method, Options
from lotwise_smoothing.analysis.diagnosis import diagnose_shortfall
from lotwise_smoothing.analysis.edits import apply_remedy_steps, replace_demand
from lotwise_smoothing.analysis.factors import apply_factor
from lotwise_smoothing.analysis.headroom import find_headroom
from lotwise_smoothing.analysis.prices import find_prices
from lotwise_smoothing.analysis.results import Factor, RemedyStep, StepKind
from lotwise_smoothing.mip.full_model import solve_full_model
from lotwise_smoothing.mip.solver_types import SolveParameters
from tests.support.factories import generate_factory_tables
from tests.support.plants import build_plant
from tests.support.problems import parametrize_seeds

MIP_OPTIONS = Options(Method.MIP, effort=20)


def solve_and_evaluate_plant(plant):
    return Evaluation(plant, solve_full_model(plant.problem, SolveParameters(gap=0.01)).plan)


def run_analysis(analysis, plant, **arguments):
    return analysis(plant, solve_and_evaluate_plant(plant).plan, options=MIP_OPTIONS, **arguments)


def diagnose_plant(plant):
    return diagnose_shortfall(plant, solve_and_evaluate_plant(plant).plan, MIP_OPTIONS)


def build_two_line_plant(demand, **tables):
    """Return a plant with two lines, of which the second costs 3 more per unit."""
    return build_plant(
        items="item,holding_cost\nA,10",
        routes="item,route,unit_cost\nA,one,1\nA,two,4",
        resources="resource,capacity\nL1,100\nL2,100",
        routings="item,route,resource,hours_per_unit\nA,one,L1,1\nA,two,L2,1",
        demand=f"item,1,2\nA,{demand}",
        **tables,
    )


def build_cold_store_plant(demand, overtime_cost=""):
    return build_plant(
        items="item,storage,space,holding_cost\nA,cold,2,1",
        storage="storage,capacity\ncold,10",
        resources=f"resource,capacity,overtime_cost\nM,10,{overtime_cost}",
        routings="item,resource,hours_per_unit\nA,M,1",
        demand=f"item,1,2\nA,{demand}",
    )


def test_hour_value_equals_cost_difference_between_lines():
    prices = run_analysis(find_prices, build_two_line_plant("150,50"))
    assert [hour_price.worth for hour_price in prices.hours] == [3, 0, 0, 0]
    assert [unit_cost.cost for unit_cost in prices.units] == [4, 1]


def test_binding_hour_limit_is_priced_instead_of_capacity():
    plant = build_two_line_plant("150,50", hour_limits="resource,max_hours\nL1,120")
    prices = run_analysis(find_prices, plant, resource="L1")
    assert [hour_price.worth for hour_price in prices.hours] == [0, 0]
    (limit_price,) = prices.limits
    assert (limit_price.kind, limit_price.name, limit_price.periods, limit_price.used, limit_price.worth) == (
        "hour_limit",
        "L1",
        ("1", "2"),
        120,
        3,
    )


def test_storage_value_equals_saved_overtime():
    limit_prices = run_analysis(find_prices, build_cold_store_plant("0,20", overtime_cost=5), item="A").limits
    assert [(limit_price.name, limit_price.used, limit_price.worth) for limit_price in limit_prices] == [
        ("cold", 10, 2),
        ("cold", 0, 0),
    ]


def test_headroom_counts_every_route_and_names_an_hour_limit():
    headroom = run_analysis(find_headroom, build_two_line_plant("150,50", hour_limits="resource,max_hours\nL1,120"))
    assert headroom.quantity == pytest.approx(120)
    assert headroom.message.endswith("What stops more: L2 and the limit on the hours of L1.")


def test_depot_headroom_respects_transfer_lead_time():
    plant = build_plant(
        items="item,site,source\nX,works,make\nX,depot,transfer",
        lanes="from_site,to_site,lead_time\nworks,depot,1",
        resources="resource,capacity\nM,10",
        routings="item,site,resource,hours_per_unit\nX,works,M,1",
        demand="item,site,1,2,3\nX,depot,0,4,4",
    )
    headroom = run_analysis(find_headroom, plant, items=["X"])
    assert (headroom.quantity, {increment.item for increment in headroom.extras}) == (pytest.approx(12), {"X@depot"})
    assert [(bottleneck.name, bottleneck.periods) for bottleneck in headroom.bottlenecks] == [("M", ("1", "2"))]


def test_remedy_raises_binding_hour_limit():
    plant = build_two_line_plant("190,190", hour_limits="resource,max_hours\nL1,150")
    remedy = diagnose_plant(plant).remedies[0]
    assert remedy.steps == (RemedyStep(StepKind.HOUR_LIMIT, "L1", "2", 30, first_period="1"),)
    assert (remedy.message, remedy.smallest) == (
        "Raise the limit on the hours of L1 by 30 h in periods 1 to 2.",
        True,
    )


def test_remedy_enlarges_binding_store():
    remedies = diagnose_plant(build_cold_store_plant("0,20")).remedies
    assert [remedy.message for remedy in remedies] == [
        "Make room for 10 more in cold in period 1.",
        "Add 5 h to M in period 2.",
        "Cut the demand for A by 5 in period 2.",
    ]


def test_firm_order_remedy_names_route():
    plant = build_two_line_plant("150,0", firm_orders="item,period,quantity,route\nA,1,20,two")
    (step,) = diagnose_plant(plant).remedies[0].steps
    assert (step.kind, step.route) == (StepKind.FIRM_ORDER, "two")
    assert solve_and_evaluate_plant(apply_remedy_steps(plant, [step])).complete


def test_hour_limit_sweep_moves_orders_to_cheap_line():
    plant = build_two_line_plant("100,100", hour_limits="resource,max_hours\nL1,100")
    assert [run.cost for run in lotwise.sweep(plant, "hour-limit", [1, 1.5], method="lp").runs] == [500, 350]
    assert "hour_limits of L1 stay" in lotwise.sweep(plant, "capacity", [1], method="lp").notes[0]


def test_factors_scale_routes_changeovers_and_sales_orders():
    plant = build_plant(
        items="item\nA\nB",
        routes="item,route,setup_cost\nA,one,10",
        resources="resource,capacity\nM,100",
        routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
        changeovers="resource,from,to,hours,cost\nM,*,*,2,30",
        demand="item,1\nA,10\nB,10",
        sales_orders="item,period,quantity\nA,1,25",
    )
    assert solve_and_evaluate_plant(apply_factor(plant, Factor.SETUP_COST, 2)).cost == 80
    assert solve_and_evaluate_plant(apply_factor(plant, Factor.SETUP_TIME, 2)).load.sum() == 39
    assert apply_factor(plant, Factor.DEMAND, 2).ordinary_demand.tolist() == [[50], [20]]


@parametrize_seeds(4)
@pytest.mark.slow
def test_remedies_suffice_and_headroom_is_deliverable_on_random_factories(seed):
    plant = build_plant(**generate_factory_tables(seed, item_count=2, period_count=3, excluded_features=["overtime"]))
    plant = replace_demand(plant, (1 + 4 * (seed % 2)) * plant.ordinary_demand, plant.rush_demand)
    base_evaluation = solve_and_evaluate_plant(plant)
    assert len(find_prices(plant, base_evaluation.plan, options=MIP_OPTIONS).units) == plant.ordinary_demand.size
    remedies = diagnose_shortfall(plant, base_evaluation.plan, MIP_OPTIONS).remedies
    assert bool(remedies) != base_evaluation.complete
    for remedy in remedies:
        assert solve_and_evaluate_plant(apply_remedy_steps(plant, remedy.steps)).complete, remedy

    demand = plant.ordinary_demand.copy()
    for increment in find_headroom(plant, base_evaluation.plan, options=MIP_OPTIONS).extras:
        demand[plant.items.index[increment.item], plant.periods.index[increment.period]] += increment.quantity
    extended_problem = replace(plant.problem, points=replace(plant.problem.points, ordinary_demand=demand))
    extended_evaluation = solve_full_model(extended_problem, SolveParameters(gap=0.5)).evaluation
    assert [round(amount, 3) for amount in extended_evaluation.objective_values[:3]] <= [
        round(amount, 3) for amount in base_evaluation.objective_values[:3]
    ]
