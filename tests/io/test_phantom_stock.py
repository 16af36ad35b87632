"""A phantom's stock is netted before its components are ordered."""

import pytest

import lotwise
from lotwise_io.writing.plant import write_plant
from tests.support.plants import build_plant

BOM = "parent,component,quantity\nA,P,1\nP,C,2"
ITEMS = """item,phantom,opening_stock,lead_time,min_lot,setup_cost,holding_cost,unit_cost
    A,,,,,,1,
    P,yes,{},3,500,90,,7
    C,,,,,,1,"""


@pytest.mark.parametrize("method", ["auto", "mrp"])
@pytest.mark.parametrize(
    ("opening_stock", "tables", "expected_orders"),
    [
        (100, {}, [0, 0]),
        (70, {}, [0, 60]),
        (0, {}, [100, 100]),
        (0, {"stock": "item,quantity,batch\nP,70,B-1"}, [0, 60]),
        (0, {"receipts": "item,period,quantity\nP,2,20"}, [100, 60]),
    ],
)
def test_components_are_ordered_net_of_phantom_stock(opening_stock, tables, expected_orders, method):
    plant = build_plant(
        items=ITEMS.format(opening_stock),
        bom=BOM,
        demand="item,1,2\nA,50,50",
        resources="resource,capacity\nM,1",
        routings="item,resource,hours_per_unit\nP,M,1",
        **tables,
    )
    result = lotwise.plan(plant, method=method, effort=1)
    assert (result.complete, result.cost, result.plan.orders[2].tolist()) == (True, 0, expected_orders)


def test_phantom_is_not_built_early_to_avoid_component_holding_cost():
    items_csv = "item,phantom,opening_stock,holding_cost\nA,,,5\nP,yes,10,\nC,,200,1"
    result = lotwise.plan(build_plant(items=items_csv, bom=BOM, demand="item,1,2\nA,0,50"), effort=1)
    assert result.plan.orders[1].tolist() == [0, 40]


def test_item_keeps_lead_time_when_phantom_on_only_one_line():
    bom_csv = "parent,component,quantity,phantom\nA,P,1,yes\nB,P,1,\nP,C,2,"
    plant = build_plant(
        items="item,opening_stock,lead_time\nA,,\nB,,\nP,5,1\nC,,", bom=bom_csv, demand="item,1,2\nA,0,3\nB,0,9"
    )
    assert lotwise.plan(plant, method="mrp").plan.orders[2:].tolist() == [[4, 0], [8, 6]]


PERIODS = "period\n2027-W01\n2027-W02\n2027-W03\n2027-W04"
DEMAND = "item,period,quantity\nA,2027-W01,100"


@pytest.mark.parametrize(
    ("bom_rows", "expected_open_mask"),
    [
        ("A,P,1,,\nA,BOX,1,,\nP,R,2,2027-W03,", [False, False, True, True]),
        ("A,P,1,,2027-W02\nP,R,2,2027-W03,", [False, False, False, False]),
        ("A,P,1,,2027-W02\nA,BOX,1,,\nP,R,2,2027-W04,", [False, False, True, True]),
        ("A,P,1,,\nP,BOX,1,,\nP,Q,1,,\nQ,R,2,2027-W02,2027-W03", [False, True, True, False]),
    ],
)
def test_parent_route_is_closed_while_phantom_has_no_valid_bom_line(bom_rows, expected_open_mask):
    plant = build_plant(
        periods=PERIODS,
        items="item,phantom,unit_cost\nA,,\nP,yes,\nQ,yes,\nR,,5\nBOX,,1",
        bom=f"parent,component,quantity,valid_from,valid_to\n{bom_rows}",
        demand=DEMAND,
    )
    assert plant.problem.routes.is_open[0].tolist() == expected_open_mask
    result = lotwise.plan(plant, effort=1)
    assert (result.complete, result.plan.orders[0, 0]) == (False, 0)
    assert "a phantom in it, has no valid line in 2027-W01" in str(result.causes)


@pytest.mark.parametrize(
    "bom_rows",
    [
        "A,P,1,,\nP,R,2,2027-W03,",
        "A,P,1,2027-W03,\nP,R,9,,2027-W02\nP,R,2,2027-W03,",
        "A,P,1,2027-W09,\nP,R,2,,",
        "A,P,1,,2026-W50\nP,R,2,2027-W03,",
    ],
)
def test_firm_order_uses_nearest_valid_phantom_bom_lines(bom_rows):
    plant = build_plant(
        periods=PERIODS,
        items="item,phantom\nA,\nP,yes\nR,",
        bom=f"parent,component,quantity,valid_from,valid_to\n{bom_rows}",
        demand=DEMAND,
        firm_orders=DEMAND,
    )
    assert lotwise.plan(plant, effort=1).plan.orders[:, 0].tolist() == [100, 0, 200]


@pytest.mark.parametrize("method", ["auto", "mip", "mrp"])
def test_phantom_receipt_after_last_use_stays_in_stock(method):
    plant = build_plant(
        periods=PERIODS,
        items="item,phantom,unit_cost,holding_cost\nA,,,1\nP,yes,,\nR,,5,1\nX,,100,",
        bom="parent,component,quantity\nA,P,1\nA,X,1\nP,R,2",
        demand=DEMAND,
        receipts="item,period,quantity\nP,2027-W03,50",
    )
    result = lotwise.plan(plant, method=method, effort=1)
    assert (result.complete, result.cost) == (True, 11_000)
    assert result.evaluation.stock[:2].tolist() == [[0, 0, 0, 0], [0, 0, 50, 50]]


def test_later_receipt_is_used_before_components_in_stock():
    plant = build_plant(
        items="item,phantom,opening_stock,holding_cost\nA,,,5\nP,yes,,\nC,,400,1",
        bom=BOM,
        demand="item,1,2,3\nA,50,50,50",
        receipts="item,period,quantity\nP,2,20",
    )
    result = lotwise.plan(plant, effort=1)
    assert (result.complete, result.plan.orders[1].tolist()) == (True, [50, 30, 50])


def test_phantom_without_stock_gets_no_safety_stock_orders():
    items_csv = "item,phantom,safety_stock\nA,,\nP,yes,40\nC,,"
    result = lotwise.plan(build_plant(items=items_csv, bom=BOM, demand="item,1\nA,50"), effort=1)
    assert (result.complete, result.plan.orders[:, 0].tolist()) == (True, [50, 0, 100])


def test_named_routes_of_phantom_with_stock_are_ignored():
    plant = build_plant(
        items="item,phantom,opening_stock,lot_rule\nA,,,\nP,yes,20,eoq\nC,,,",
        bom=BOM,
        demand="item,1\nA,50",
        resources="resource,capacity\nM,1",
        routes="item,route,source,lead_time,unit_cost\nP,supplier,buy,2,9",
        routings="item,route,resource,hours_per_unit\nP,line,M,1",
    )
    result = lotwise.plan(plant, method="mrp")
    assert (result.complete, result.cost, result.plan.orders[:, 0].tolist()) == (True, 0, [50, 30, 60])


@pytest.mark.filterwarnings("ignore:.*is a phantom")
@pytest.mark.parametrize(("opening_stock", "expected_orders"), [(0, [50, 0, 100]), (20, [50, 30, 60])])
def test_phantom_flag_round_trips_through_files(opening_stock, expected_orders, tmp_path):
    write_plant(build_plant(items=ITEMS.format(opening_stock), bom=BOM, demand="item,1\nA,50"), tmp_path / "plant")
    plant = lotwise.read(tmp_path / "plant")
    assert plant.bom.phantom.tolist() == [True, False]
    assert lotwise.plan(plant, method="mrp").plan.orders[:, 0].tolist() == expected_orders
