import numpy as np
import pytest

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.results.orders import OrderKey
from lotwise_model.results.result import Changes
from lotwise_planner.changes.demand import revise_demand
from lotwise_planner.difference import Difference, OrderDifference, RushOrder, Slip
from tests.support.plants import build_plant


def evaluate_orders(plant, orders):
    return Evaluation(plant, Plan.of(plant, np.array(orders, float)))


def test_orders_are_matched_by_name_over_later_horizon():
    old_evaluation = evaluate_orders(
        build_plant(items="item\nA\nGONE", demand="item,1,2,3\nA,1,1,1"), [[1, 1, 1], [0, 5, 0]]
    )
    new_evaluation = evaluate_orders(
        build_plant(items="item\nNEW\nA", demand="item,2,3,4\nA,1,1,1"), [[0, 0, 2], [1, 2, 0]]
    )
    difference = Difference(old_evaluation, new_evaluation)
    assert difference.counts == Changes(added=1, changed=1, dropped=1)
    expected_differences = [
        OrderDifference("", "GONE", "2", 5, 0),
        OrderDifference("order-3", "A", "3", 1, 2),
        OrderDifference("", "NEW", "4", 0, 2),
    ]
    assert difference.item_differences.list_differences({OrderKey("A", "3"): "order-3"}) == expected_differences
    assert (
        Difference(old_evaluation, new_evaluation, search="ne").item_differences.list_differences({}, slice(1, 5))
        == expected_differences[2:]
    )


@pytest.mark.parametrize(
    ("orders", "expected_on_time_quantity", "expected_complete_period", "expected_slips"),
    [
        ([0, 18, 0], 8, "2", []),
        ([0, 10, 8], 8, "2", [Slip("A", "2", 8)]),
        ([0, 5, 13], 5, "3", [Slip("A", "2", 10)]),
        ([0, 5, 0], 5, "", [Slip("A", "2", 10), Slip("A", "3", 10)]),
    ],
)
def test_quote_separates_rush_order_from_displaced_demand(
    orders, expected_on_time_quantity, expected_complete_period, expected_slips
):
    plant = build_plant(items="item,unit_cost\nA,2", demand="item,1,2,3\nA,0,10,0")
    changed_plant = revise_demand(plant, [{"item": "A", "period": "2", "quantity": 8, "rush": True}]).plant
    evaluations = evaluate_orders(plant, [[0, 10, 0]]), evaluate_orders(changed_plant, [orders])
    difference = Difference(*evaluations, rush_order=RushOrder(0, 1, 8))
    quote = difference.quote
    assert (quote.quantity_on_time, quote.complete_period, difference.list_slips()) == (
        expected_on_time_quantity,
        expected_complete_period,
        expected_slips,
    )
