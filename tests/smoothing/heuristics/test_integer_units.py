"""Tests that items counted in pieces are ordered in integer quantities."""

import numpy as np
import pytest

import lotwise
from lotwise_model.plan import Plan
from tests.support.plants import build_plant

SINGLE_LEVEL_TABLES = {
    "items": "item,unit,yield,holding_cost\nA,pcs,0.9,1\nB,Case,,1\nC,kg,,1",
    "demand": "item,1,2,3\nA,10,0.15,10\nB,0.15,0.15,0.9\nC,0.15,0.15,0.15",
    "resources": "resource,capacity\nR,40",
    "routings": "item,resource,hours_per_unit\nA,R,1\nB,R,1\nC,R,1",
}


@pytest.mark.parametrize("method", ["auto", "mrp", "mip", "lp", "iterated-lp", "next-best-path", "dixon-silver"])
def test_countable_units_get_integer_orders(method):
    result = lotwise.plan(build_plant(**SINGLE_LEVEL_TABLES), method=method, effort=1)
    assert result.evaluation.complete
    assert result.plan.orders[:2].tolist() == [[12, 0, 11], [1, 0, 1]]
    assert result.plan.orders[2] == pytest.approx(0.15)


@pytest.mark.parametrize("method", ["auto", "lp"])
def test_components_cover_rounded_parent_orders(method):
    plant = build_plant(
        items="item,unit,holding_cost\nA,each,9\nB,ea,3\nC,kg,1",
        demand="item,1,2\nA,0.5,1",
        bom="parent,component,quantity\nA,B,2.5\nB,C,0.3",
    )
    result = lotwise.plan(plant, method=method, effort=1)
    assert result.evaluation.complete
    assert result.plan.orders[0].tolist() == [1, 1]
    assert np.array_equal(result.plan.orders[1], result.plan.orders[1].round())


def test_explicit_lot_multiple_overrides_integer_units():
    plant = build_plant(items="item,unit,lot_multiple\nA,case,0.25", demand="item,1\nA,0.15")
    assert lotwise.plan(plant, method="mrp").plan.orders.tolist() == [[0.25]]


def test_user_plan_with_fractional_quantities_is_valid():
    plant = build_plant(items="item,unit\nA,pcs", demand="item,1\nA,0.15")
    assert lotwise.Evaluation(plant, Plan.of(plant, np.array([[0.15]]))).valid
