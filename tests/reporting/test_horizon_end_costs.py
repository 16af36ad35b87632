"""Surplus costs and derived penalties depend on the horizon. A close must not report their change as a saving."""

import numpy as np

from lotwise_model.evaluation.cost_components import sum_costs_in_periods
from lotwise_model.plan import Plan
from lotwise_planner.changes.budget import set_budget_from_plan
from lotwise_planner.changes.closing import CloseRequest, close_period
from tests.support.plants import build_plant
from tests.support.reports import build_test_report, evaluate_orders, select_values

NO_ORDERS = np.zeros((2, 3))


def evaluate_before_and_after_close():
    """Return the evaluations of a budgeted plant before and after its first period is closed.

    Item A stays about 50 units below its safety stock, and item B keeps a surplus of 30 units.
    """
    plant = build_plant(
        items="item,opening_stock,safety_stock,unit_cost,unmet_cost,surplus_cost\nA,60,100,10,40,\nB,30,,,,2",
        demand="item,1,2,3\nA,10,0,1",
    )
    budgeted_plant = set_budget_from_plan(plant, open_evaluation := evaluate_orders(plant, NO_ORDERS), "plan-1").plant
    closed_plant = close_period(budgeted_plant, Plan.of(budgeted_plant, NO_ORDERS), {}, CloseRequest()).plant
    return open_evaluation, evaluate_orders(closed_plant, NO_ORDERS)


def test_executed_plan_has_no_budget_variance():
    _, closed_evaluation = evaluate_before_and_after_close()
    table = build_test_report(closed_evaluation, "costs")["budget"]
    assert select_values(table, "not_budgeted", part="Stock outside its limits")[0] > 50 * 10
    assert not any(select_values(table, "difference"))


def test_shared_periods_of_two_plans_have_equal_penalty():
    open_evaluation, closed_evaluation = evaluate_before_and_after_close()
    assert min(open_evaluation.costs.penalty, closed_evaluation.costs.penalty) > 0
    assert (
        sum_costs_in_periods(open_evaluation, {"2", "3"}).penalty
        == sum_costs_in_periods(closed_evaluation, {"2", "3"}).penalty
        == 0
    )
