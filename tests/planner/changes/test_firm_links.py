"""Freeing a firm order also frees the firm orders of 0 that are linked to it."""

import pytest

from lotwise_planner.changes.edits import revise_firm_orders
from tests.support.plants import build_plant


def build_firm_line(period, quantity=None, link=""):
    values = {"unfirm": True} if quantity is None else {"quantity": quantity, "link": link}
    return {"item": "A", "period": str(period), **values}


MOVE_LINES = [build_firm_line(1, 0, "move"), build_firm_line(2, 5, "move")]


@pytest.mark.parametrize(
    ("changes", "expected_quantities"),
    [
        pytest.param([MOVE_LINES, [build_firm_line(2)]], {}, id="freed with its order"),
        pytest.param([MOVE_LINES, [build_firm_line(2, 8)], [build_firm_line(2)]], {}, id="order resized first"),
        pytest.param([MOVE_LINES, [build_firm_line(1)]], {2: 5}, id="zero freed alone"),
        pytest.param([MOVE_LINES, [build_firm_line(1, 0)], [build_firm_line(2)]], {1: 0}, id="zero set again by user"),
        pytest.param(
            [[build_firm_line(1, 0)], MOVE_LINES, [build_firm_line(2)]], {1: 0}, id="zero set by user before move"
        ),
        pytest.param([MOVE_LINES, [build_firm_line(3, 4)], [build_firm_line(3)]], {1: 0, 2: 5}, id="other order freed"),
    ],
)
def test_linked_zero_is_freed_only_with_linked_order(changes, expected_quantities):
    plant = build_plant(items="item\nA", demand="item,1,2,3\nA,5,5,5")
    for lines in changes:
        plant = revise_firm_orders(plant, lines).plant
    assert {
        period + 1: quantity for period, quantity in plant.firm_orders.iterate_rows("period", "quantity")
    } == expected_quantities
