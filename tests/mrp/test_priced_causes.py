"""Tests of the causes reported for shortages that have a cost."""

import lotwise
from lotwise_mrp.shortfall.causes import find_priced_causes
from tests.support.plants import build_plant
from tests.support.reports import evaluate_orders

RESOURCE_TABLES = {"resources": "resource,capacity\nM,10", "routings": "item,resource,hours_per_unit\nA,M,1"}


def list_cause_messages(orders, **tables):
    return [
        cause.message
        for cause in find_priced_causes(evaluate_orders(build_plant(**RESOURCE_TABLES | tables), [orders]))
    ]


def test_lost_sale_is_explained_in_its_own_period_only():
    messages = list_cause_messages([10, 10, 0, 0], items="item,unmet_cost\nA,9", demand="item,1,2,3,4\nA,0,50,0,0")
    assert messages == ["A loses sales of 30 in period 2: M has no room in periods 1 to 2"]


def test_cause_names_capacity_when_only_part_of_shortage_fits():
    (message,) = list_cause_messages([8], items="item,unmet_cost\nA,9", demand="item,1\nA,50")
    assert message.endswith("42 in period 1: M has 2 h left in period 1, where the missing quantity takes 42 h")


def test_cause_explains_constraint_in_later_period():
    plant = build_plant(
        items="item,unmet_cost,opening_stock\nA,9,\nPART,,10",
        bom="parent,component,quantity\nA,PART,1",
        demand="item,1,2\nA,5,0\nPART,0,10",
        resources="resource,capacity\nM,0",
        routings="item,resource,hours_per_unit\nPART,M,1",
    )
    (cause,) = find_priced_causes(evaluate_orders(plant, [[0, 0], [0, 0]]))
    assert "more would use stock that later orders need" in cause.message


def test_feasible_lost_sale_is_explained_by_price():
    (message,) = list_cause_messages([0], items="item,unmet_cost,unit_cost\nA,9,20", demand="item,1\nA,5")
    assert "either supplying it costs more than the price of the shortage" in message


def test_why_short_explains_a_priced_shortage():
    items = "item,unmet_cost,safety_stock\nA,9,5"
    diagnosis = lotwise.why_short(build_plant(**RESOURCE_TABLES, items=items, demand="item,1\nA,50"), effort=1)
    assert diagnosis.message.startswith("The plan misses customer demand for 1 item, first in period 1: 40 units")
    assert [cause.message.partition(":")[0] for cause in diagnosis.causes] == [
        "A loses sales of 40 in period 1",
        "A is 5 below its safety stock in period 1",
    ]
