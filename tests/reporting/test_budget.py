"""Later changes to a plant modify neither its budget nor its closed periods."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.ledgers import budgets
from lotwise_model.ledgers.ledgers import create_empty_ledger
from lotwise_model.plan import Plan
from lotwise_model.tables import AsRun, ClosingLedger, CostLedger
from lotwise_planner.changes.budget import set_budget_from_plan
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.push import push_tables
from tests.support.plants import assert_same_plant, build_plant
from tests.support.reports import build_test_report, select_values

TABLES = {
    "items": "item,unit_cost,holding_cost,backlog_cost,labour_cost\nA,2,1,3,1\nB,5,1,,",
    "demand": "item,1,2,3\nA,10,10,10\nB,0,0,4",
    "resources": "resource,capacity,overtime_cost,carry_over,initial_setup\nM,30,7,yes,A",
    "capacity": "resource,period,capacity\nM,1,5",
    "routings": "item,resource,hours_per_unit,setup_hours,setup_cost\nA,M,1,2,100\nB,M,1,2,100",
}
HIGHER_COSTS = {
    "items": "item,unit_cost,holding_cost,backlog_cost,labour_cost\nA,20,9,30,8\nB,50,9,,8",
    "routings": "item,resource,hours_per_unit,setup_hours,setup_cost\nA,M,3,5,900\nB,M,3,5,900",
}
QUANTITY_BUDGET = "item,period,production\nA,1,10\nA,2,10\nB,2,4"


def evaluate_with_carry_over(plant, orders=((6, 14, 10), (0, 0, 4))):
    """Evaluate `orders` with A's set-up carried over on the machine in every period.

    With the default `orders`, only B incurs a set-up, and 4 units of A are one period late.
    """
    carried_routes = np.zeros((1, len(plant.periods)), np.int64)
    return Evaluation(plant, Plan.from_route_quantities(plant.problem, np.array(orders, float), carried_routes))


def build_budgeted_plant():
    plant = build_plant(**TABLES)
    return set_budget_from_plan(plant, evaluate_with_carry_over(plant), "plan-1").plant


def compute_budget_totals(evaluation, baseline=None):
    table = build_test_report(evaluation, "costs", baseline)["budget"]
    costs = {
        component: cost
        for component, cost in zip(table["part"].texts, table["budget"].numbers, strict=True)
        if component and cost
    }
    variance_report = build_test_report(evaluation, "variance")
    return costs | {
        "hours": variance_report["hours"]["budget"].numbers[-1],
        "labour": variance_report["production"]["labour_budget"].numbers[-1],
    }


PLANNED_TOTALS = {"Production": 80, "Set-up": 100, "Backlog": 12, "Overtime": 7, "hours": 36, "labour": 30}


def test_plan_with_backlog_has_no_variance_against_own_budget():
    evaluation = evaluate_with_carry_over(build_budgeted_plant())
    assert compute_budget_totals(evaluation) == PLANNED_TOTALS
    assert not build_test_report(evaluation, "costs")["budget"]["difference"].numbers.any()


def test_budget_is_unchanged_by_new_plan_or_prices():
    plant = push_tables(build_budgeted_plant(), build_plant(**TABLES | HIGHER_COSTS)).plant
    assert compute_budget_totals(evaluate_with_carry_over(plant, [[0, 0, 30], [4, 0, 0]])) == PLANNED_TOTALS


def test_quantity_budget_is_priced_when_set():
    plant = push_tables(None, build_plant(**TABLES, budget=QUANTITY_BUDGET)).plant
    expected_totals = {"Production": 60, "Set-up": 300, "Overtime": 49, "hours": 30, "labour": 20}
    assert compute_budget_totals(evaluate_with_carry_over(plant)) == expected_totals
    assert (
        compute_budget_totals(
            evaluate_with_carry_over(
                push_tables(plant, build_plant(**TABLES | HIGHER_COSTS, budget=QUANTITY_BUDGET)).plant
            )
        )
        == expected_totals
    )


def test_pushed_budget_change_reprices_only_its_period():
    plant = push_tables(build_budgeted_plant(), build_plant(**TABLES, budget="item,period,production\nB,3,9")).plant
    assert compute_budget_totals(evaluate_with_carry_over(plant)) == PLANNED_TOTALS | {
        "Production": 105,
        "Set-up": 200,
        "hours": 43,
    }


def test_budget_stored_without_costs_uses_costs_of_its_plan():
    plant = build_budgeted_plant()
    blank_costs = {
        field_name: getattr(create_empty_ledger(CostLedger, plant), field_name)
        for field_name in budgets.COST_FIELDS.values()
    }
    evaluation = evaluate_with_carry_over(
        replace(plant, budget=replace(plant.budget, **blank_costs)), [[0, 0, 30], [4, 0, 0]]
    )
    assert compute_budget_totals(evaluation, baseline=plant.budget) == PLANNED_TOTALS
    assert compute_budget_totals(evaluation)["Set-up"] == 400
    assert "at today's rates" in build_test_report(evaluation, "costs").notes[1]


def build_closed_plant(**tables):
    plant = build_plant(**TABLES | tables)
    return close_period(
        set_budget_from_plan(plant, evaluate_with_carry_over(plant), "").plant,
        evaluate_with_carry_over(plant).plan,
        {},
        CloseRequest(),
    ).plant


def compute_first_period_values(plant, report_name, table_key, *keys, **filters):
    report_table = build_test_report(evaluate_with_carry_over(plant, [[14, 10, 0], [0, 4, 0]]), report_name)[table_key]
    return [select_values(report_table, key, period="1", **filters)[0] for key in keys]


def test_closed_period_keeps_setups_capacity_and_costs_after_push():
    plant = push_tables(build_closed_plant(), build_plant(**TABLES | HIGHER_COSTS)).plant
    assert compute_first_period_values(
        plant, "utilization", "resources", "setups", "hours", "capacity", resource="M"
    ) == [
        0,
        6,
        5,
    ]
    assert compute_first_period_values(plant, "costs", "parts", "cost", level="overall") == [6 * 2 + 4 * 3 + 7]


def test_stock_count_is_reported_as_count_difference():
    plant = build_closed_plant(actuals="item,period,sales,closing_stock\nA,1,1,2")
    keys = ("arrivals", "count_difference", "closing_stock")
    assert compute_first_period_values(plant, "plan", "items", *keys, item="A") == [6, -3, 2]
    recounted_plant = replace(plant, items=replace(plant.items, opening_stock=np.array([9.0, 0.0])))
    assert compute_first_period_values(recounted_plant, "plan", "items", *keys, item="A") == [6, 4, 9]


@pytest.mark.parametrize(("production", "sales", "expected_lost"), [(6, 6, 4), (10, 3, 0)])
def test_sales_are_lost_only_if_stock_is_insufficient(production, sales, expected_lost):
    plant = build_closed_plant(
        items="item,unmet_cost\nA,5\nB,", actuals=f"item,period,production,sales\nA,1,{production},{sales}"
    )
    assert compute_first_period_values(plant, "plan", "items", "lost", item="A") == [expected_lost]
    assert compute_first_period_values(plant, "costs", "items", "unmet", item="A") == [5 * expected_lost]


def test_closed_period_without_run_records_uses_standard_rates():
    plant = build_closed_plant()
    retained_fields = ("production", "sales", "labour_amount", "closing_stock", "hours", "opening_stock", "backlog")
    closing_ledger = replace(
        create_empty_ledger(ClosingLedger, plant),
        **{field_name: getattr(plant.as_closed, field_name) for field_name in retained_fields},
    )
    plant = replace(plant, as_closed=closing_ledger, as_run=AsRun())
    assert compute_first_period_values(plant, "plan", "items", "production", "arrivals", item="A") == [6, 6]
    assert compute_first_period_values(plant, "costs", "items", "production", "setup", "backlog", item="A") == [
        12,
        100,
        12,
    ]


def test_cost_totals_name_their_periods_after_close():
    evaluation = evaluate_with_carry_over(build_closed_plant(), [[14, 10, 0], [0, 4, 0]])
    assert [(metric.label, metric.value) for metric in build_test_report(evaluation, "costs").headline[:3]] == [
        ("Planned, 2 to 4", evaluation.cost),
        ("Closed, 1", 31),
        ("Total cost, 1 to 4", pytest.approx(evaluation.cost + 31)),
    ]


def test_export_preserves_budget_and_closed_periods(tmp_path):
    write_plant(build_closed_plant(), tmp_path / "plant")
    assert_same_plant(read_plant(tmp_path / "plant"), build_closed_plant())
