"""Tests of the Dixon-Silver heuristic, including the results published by Parveen (1999)."""

import numpy as np
import pytest

import lotwise
from tests.support.plants import EXAMPLES, build_plant, load_example

PUBLISHED_COSTS = {"base": 96_495.90, "setup-times": 97_612.33, "max-lot": 118_758.19}


def run_dixon_silver(plant):
    return lotwise.plan(plant, method="dixon-silver", effort=1)


def evaluate_published_plan(variant):
    return lotwise.evaluate(load_example(f"dixon-silver-{variant}"), EXAMPLES / f"dixon-silver-{variant}" / "published")


@pytest.mark.parametrize(
    ("variant", "expected_overload_hours"), [("base", 11 / 3600), ("setup-times", 1.15), ("max-lot", 11 / 3600)]
)
def test_published_plans_match_thesis_cost_and_slightly_exceed_capacity(variant, expected_overload_hours):
    evaluation = evaluate_published_plan(variant)
    assert evaluation.cost == pytest.approx(PUBLISHED_COSTS[variant], abs=0.01)
    assert evaluation.overtime.max() == pytest.approx(expected_overload_hours, rel=0.1)


@pytest.mark.parametrize("variant", PUBLISHED_COSTS)
def test_plan_is_complete_and_within_one_percent_of_published_cost(variant):
    result = run_dixon_silver(load_example(f"dixon-silver-{variant}"))
    assert result.complete
    assert result.cost <= 1.01 * PUBLISHED_COSTS[variant]


def test_base_variant_matches_table_4_4_within_rounding():
    assert run_dixon_silver(load_example("dixon-silver-base")).plan.orders == pytest.approx(
        evaluate_published_plan("base").plan.orders, abs=5
    )


def test_first_period_matches_table_3_4_corrected_for_setup_time():
    expected_orders = np.array([3592, 0, 37814, 0, 31184, 61147, 18493, 23102, 30987, 0, 0, 0], float)
    expected_orders[2] -= 1.15 * 245
    assert run_dixon_silver(load_example("dixon-silver-setup-times")).plan.orders[:, 0] == pytest.approx(
        expected_orders, abs=2
    )


def test_plan_is_complete_with_setup_times_and_max_lot():
    assert run_dixon_silver(load_example("dixon-silver-both")).complete


def build_single_machine_plant(item_rows, demand_rows, capacity):
    routings = [{"item": item_row.split(",")[0], "resource": "M", "hours_per_unit": 1} for item_row in item_rows]
    return build_plant(
        items="\n".join(["item,setup_cost,holding_cost", *item_rows]),
        demand="\n".join(["item,1,2", *demand_rows]),
        resources=f"resource,capacity\nM,{capacity}",
        routings=routings,
    )


def test_slack_is_allocated_to_lot_with_highest_saving_per_hour():
    # Extending the lot of A saves 2 per hour, and extending the lot of B saves 5.5 per hour.
    plant = build_single_machine_plant(["A,100,1", "B,60,1"], ["A,10,20", "B,10,5"], capacity=40)
    assert run_dixon_silver(plant).plan.orders.tolist() == [[10, 20], [15, 0]]


def test_overload_is_advanced_from_item_with_lowest_holding_cost():
    plant = build_single_machine_plant(["A,0,2", "B,0,1"], ["A,5,20", "B,5,20"], capacity=30)
    assert run_dixon_silver(plant).plan.orders.tolist() == [[5, 20], [15, 10]]


def test_error_names_every_unsupported_feature():
    with pytest.raises(lotwise.NotApplicableError, match=r"more than one resource.*lot_multiple \(0041 and 19"):
        run_dixon_silver(load_example("tablets"))
