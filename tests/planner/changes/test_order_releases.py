"""A released order is protected from later changes, and is not counted twice."""

import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.results.orders import OrderKey
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.edits import revise_firm_orders
from lotwise_planner.changes.open_orders import revise_receipts
from lotwise_planner.changes.push import push_tables
from lotwise_planner.changes.releases import release_orders
from lotwise_planner.order_ids import assign_order_ids
from tests.support.plants import build_plant

TABLES = {
    "items": "item,lead_time\nJAM,1\nSUGAR,1",
    "bom": "parent,component,quantity\nJAM,SUGAR,1",
    "routes": "item,route,source\nSUGAR,near,buy\nSUGAR,far,buy",
    "demand": "item,1,2,3\nJAM,0,10,10",
}
JAM_ORDER = {"item": "JAM", "period": "1", "quantity": 10, "order": "WO-1"}
SUGAR_ORDER = {"item": "SUGAR", "period": "1", "route": "far", "quantity": 25, "order": "PO-1"}


@pytest.fixture
def plant():
    return release_orders(build_plant(**TABLES), [JAM_ORDER, SUGAR_ORDER]).plant


def get_firm_quantities(plant):
    routes = plant.problem.routes
    return {
        plant.problem.format_route_label(route): routes.firm_quantity[route, 0]
        for route in routes.is_firm[:, 0].nonzero()[0]
    }


def test_released_order_is_firm_until_withdrawn(plant):
    assert get_firm_quantities(plant) == {"JAM": 10, "SUGAR (far)": 25}
    assert get_firm_quantities(release_orders(plant, [SUGAR_ORDER]).plant) == get_firm_quantities(plant)
    revised_plant = release_orders(plant, [SUGAR_ORDER | {"withdraw": True}]).plant
    assert (get_firm_quantities(revised_plant), revised_plant.as_released.order) == ({"JAM": 10}, ("WO-1",))


@pytest.mark.parametrize(
    ("change_function", "line", "expected_message"),
    [
        (revise_firm_orders, JAM_ORDER | {"quantity": 12}, "withdraw the release first"),
        (revise_firm_orders, JAM_ORDER | {"unfirm": True}, "withdraw the release first"),
        (revise_firm_orders, {"item": "SUGAR", "period": "1", "quantity": 25}, "withdraw the release first"),
        (release_orders, JAM_ORDER | {"quantity": 12}, "released with 10"),
        (release_orders, JAM_ORDER | {"period": "2", "quantity": 0}, "above 0"),
        (release_orders, JAM_ORDER | {"period": "2", "withdraw": True}, "no such order"),
        (release_orders, SUGAR_ORDER | {"route": ""}, "expected one of near, far"),
    ],
)
def test_change_to_released_order_is_rejected(plant, change_function, line, expected_message):
    with pytest.raises(InputError, match=expected_message):
        change_function(plant, [line])


def test_release_is_preserved_by_push_and_export(plant, tmp_path):
    pushed_plant = push_tables(plant, build_plant(**TABLES, firm_orders="item,period,quantity\nJAM,1,3")).plant
    write_plant(pushed_plant, tmp_path / "export")
    for checked_plant in (pushed_plant, read_plant(tmp_path / "export")):
        assert (get_firm_quantities(checked_plant), checked_plant.as_released.order) == (
            get_firm_quantities(plant),
            ("WO-1", "PO-1"),
        )
    result = push_tables(plant, build_plant(**TABLES | {"routes": "item,route,source\nSUGAR,near,buy"}))
    assert "dropped 1 released order whose item, route or period" in result.description


def test_released_order_reported_as_receipt_is_counted_once(plant):
    lines = [
        {key: order[key] for key in ("item", "quantity", "order")} | {"period": "3"}
        for order in (JAM_ORDER, SUGAR_ORDER)
    ]
    revised_plant = revise_receipts(plant, lines).plant
    assert get_firm_quantities(revised_plant) == {"JAM": 10, "SUGAR (far)": 0}
    assert (revised_plant.receipts.order, revised_plant.as_released.order) == (("PO-1",), ("WO-1",))


def test_release_number_becomes_order_id_and_receipt_number(plant):
    plan = Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity)
    order_ids, _ = assign_order_ids(plant, plan, {OrderKey("JAM", "1"): "order-1"}, 1)
    new_plant = close_period(plant, plan, order_ids, CloseRequest()).plant
    assert list(new_plant.receipts.iterate_rows("order", "quantity")) == [("WO-1", 10), ("PO-1", 25)]
    assert not len(new_plant.as_released)


def test_release_stays_on_unnamed_route_despite_higher_priority_lane():
    plant = build_plant(
        items="item,site\nJAM,east\nJAM,west",
        lanes="from_site,to_site,priority\neast,west,0",
        demand="item,site,1,2\nJAM,west,5,5",
    )
    production_line, transfer_line = (
        JAM_ORDER | {"site": "west"},
        JAM_ORDER | {"site": "west", "route": "from east", "quantity": 4},
    )
    assert get_firm_quantities(release_orders(plant, [production_line]).plant) == {
        "JAM@west (from east)": 0,
        "JAM@west": 10,
    }
    for change_function in (release_orders, revise_firm_orders):
        assert get_firm_quantities(change_function(plant, [production_line, transfer_line]).plant) == {
            "JAM@west (from east)": 4,
            "JAM@west": 10,
        }
