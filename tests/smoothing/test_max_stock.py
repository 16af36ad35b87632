"""Tests of maximum stock limits under each general method."""

import pytest

import lotwise
from tests.support.plants import build_plant

METHODS = ["auto", "mip", "mrp"]


@pytest.mark.parametrize("method", METHODS)
def test_ceiling_forbids_holding_full_extra_lot(method):
    plant = build_plant(
        items="item,lot_multiple,max_stock,setup_cost,holding_cost\nA,100,20,500,1",
        demand="item,1,2\nA,100,100",
    )
    assert lotwise.plan(plant, method=method, effort=1).plan.orders.tolist() == [[100, 100]]


@pytest.mark.parametrize("method", METHODS)
def test_immediately_consumed_firm_order_does_not_raise_ceiling(method):
    plant = build_plant(
        items="item,max_stock,setup_cost,holding_cost\nA,0,,9\nPART,0,500,1",
        demand="item,1,2,3\nA,50,10,10",
        bom="parent,component,quantity\nA,PART,1",
        firm_orders="item,period,quantity\nPART,1,50",
    )
    result = lotwise.plan(plant, method=method, effort=1)
    assert result.evaluation.complete
    assert result.plan.orders[1] == pytest.approx([50, 10, 10])
