"""A route is closed in the periods in which none of its BOM lines is valid."""

import pytest

import lotwise
from lotwise_io.reading import read_plant
from tests.support.plants import build_plant, build_uploads

TABLES = {
    "periods": "period\n2027-W09\n2027-W10\n2027-W11\n2027-W12",
    "items": "item,source,unit_cost,holding_cost\nA,make,,0.1\nOLD,buy,5,0.1\nNEW,buy,5,0.1",
    "demand": "item,period,quantity\nA,2027-W12,100",
}
BOM_HEADER = "parent,component,quantity,valid_from,valid_to\n"
FUTURE_BOM, EXPIRED_BOM = BOM_HEADER + "A,NEW,2,2027-03-15,", BOM_HEADER + "A,OLD,2,,2027-02-15"
BOM_WITH_GAP = BOM_HEADER + "A,OLD,2,,2027-03-05\nA,NEW,2,2027-03-15,"


@pytest.mark.parametrize("method", ["auto", "mip", "lp", "mrp"])
@pytest.mark.parametrize("bom", [FUTURE_BOM, BOM_WITH_GAP], ids=["new-product", "gap"])
def test_components_are_bought_when_a_period_has_no_valid_line(bom, method):
    result = lotwise.plan(build_plant(**TABLES, bom=bom), method=method, effort=1)
    assert result.plan.orders.tolist() == [[0, 0, 0, 100], [0, 0, 0, 0], [0, 0, 0, 200]]
    assert result.cost == pytest.approx(1000)


def test_expired_bom_is_reported_as_shortage_cause():
    result = lotwise.plan(build_plant(**TABLES, bom=EXPIRED_BOM), effort=1)
    assert (result.status, result.plan.orders.sum()) == ("short", 0)
    assert "no line of its bill of materials is valid in 2027-W09 to 2027-W12" in result.causes[0].message


def test_demand_in_bom_gap_is_produced_earlier():
    demand = "item,period,quantity\nA,2027-W10,100"
    result = lotwise.plan(build_plant(**TABLES | {"demand": demand}, bom=BOM_WITH_GAP), effort=1)
    assert result.plan.orders[:, 0].tolist() == [100, 200, 0]


@pytest.mark.parametrize(
    ("bom", "expected"),
    [
        (BOM_WITH_GAP, [0, 20, 0]),
        (FUTURE_BOM, [0, 0, 20]),
        (EXPIRED_BOM, [0, 20, 0]),
        (BOM_HEADER + "A,NEW,2,2028-01-01,", [0, 0, 20]),
    ],
)
def test_firm_order_in_a_gap_uses_the_nearest_valid_lines(bom, expected):
    problem = build_plant(**TABLES, bom=bom, firm_orders="item,period,quantity\nA,2027-W10,10").problem
    assert problem.compute_usage(problem.routes.firm_quantity)[:, 1].tolist() == expected


def test_only_the_route_without_valid_lines_is_closed():
    bom = "parent,route,component,quantity,valid_to\nA,old,OLD,2,2027-W09\nA,new,NEW,2,"
    assert build_plant(**TABLES, bom=bom).problem.routes.is_open[:2].sum(axis=1).tolist() == [1, 4]


def test_bom_gap_produces_warning():
    warnings = []
    read_plant(build_uploads(**TABLES, bom=BOM_WITH_GAP), on_warning=warnings.append)
    assert "'A': has no valid line in 2027-W10, so it cannot be made then" in str(warnings[0])
