"""Tests of the independent checker, on plans whose expected costs are derived in the tests."""

import json

import pytest

from benchmarks.case.loading import UnsupportedPlantError, load_case
from benchmarks.checker.verdict import check_plan_directory
from lotwise_io.reading import read_plan
from lotwise_model.evaluation.evaluator import Evaluation
from tests.support.plants import EXAMPLES, load_example, write_tables

PLANT_TABLES = {
    "periods": "period,days\n W1,7\n W2,7",
    "items": "item,setup_cost,holding_cost,min_lot\n jam,50,2,10\n sugar,0,1,",
    "bom": "parent,component,quantity\n jam,sugar,2",
    "resources": "resource,capacity,max_overtime,overtime_cost\n pan,30,5,7",
    "routings": "item,resource,hours_per_unit,setup_hours\n jam,pan,1,3",
    "demand": "item,W1,W2\n jam,10,20",
}


def check_orders_text(tmp_path, order_rows, **summary):
    plan_directory = write_tables(tmp_path / "plan", orders=f"item,period,quantity\n{order_rows}")
    (plan_directory / "summary.json").write_text(json.dumps(summary))
    return check_plan_directory(load_case(write_tables(tmp_path / "plant", **PLANT_TABLES)), plan_directory)


def test_cost_includes_setups_holding_and_overtime(tmp_path):
    verdict = check_orders_text(tmp_path, "jam,W1,30\n sugar,W1,60")
    assert (verdict.valid, verdict.complete) == (True, True)
    assert {component: cost for component, cost in verdict.costs.items() if cost} == {
        "setup": 50,
        "holding": 2 * 20,
        "overtime": 7 * 3,
    }


def test_unmet_demand_is_shortfall_and_not_violation(tmp_path):
    verdict = check_orders_text(tmp_path, "jam,W1,25\n sugar,W1,50")
    assert (verdict.valid, verdict.shortfall["short"]) == (True, 5)


@pytest.mark.parametrize(
    ("orders", "expected_violation"),
    [
        ("jam,W1,33\n sugar,W1,66", "over capacity: pan in W1"),
        ("jam,W1,25\n jam,W2,5\n sugar,W1,60", "below min_lot: jam in W2"),
        ("jam,W1,30\n sugar,W2,60", "component used before it is available: sugar in W1"),
    ],
)
def test_violation_names_rule_and_location(tmp_path, orders, expected_violation):
    assert check_orders_text(tmp_path, orders).broken == [expected_violation]


@pytest.mark.parametrize(
    ("summary", "expected_valid"),
    [({"cost": 111, "lower_bound": 111}, True), ({"cost": 110}, False), ({"lower_bound": 112}, False)],
)
def test_summary_with_wrong_cost_or_bound_is_invalid(tmp_path, summary, expected_valid):
    assert check_orders_text(tmp_path, "jam,W1,30\n sugar,W1,60", **summary).valid is expected_valid


@pytest.mark.parametrize("name", ["tablets", "dixon-silver-max-lot"])
def test_checker_matches_evaluator_on_published_plan(name):
    plant, plan_directory = load_example(name), EXAMPLES / name / "published"
    evaluation = Evaluation(plant, read_plan(plan_directory, plant))
    verdict = check_plan_directory(load_case(EXAMPLES / name), plan_directory)
    assert (verdict.cost, verdict.valid) == (pytest.approx(evaluation.cost), evaluation.valid)


@pytest.mark.parametrize(
    ("table_overrides", "expected_message"),
    [
        ({"periods": ""}, "there is no periods.csv"),
        ({"holidays": "from\n 2027-01-01"}, "it uses holidays"),
        ({"routings": "item,resource\n jam,kettle"}, "'kettle'"),
    ],
)
def test_unsupported_plant_is_rejected(tmp_path, table_overrides, expected_message):
    with pytest.raises(UnsupportedPlantError, match=expected_message):
        load_case(write_tables(tmp_path, **PLANT_TABLES | table_overrides))
