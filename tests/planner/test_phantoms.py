"""Integration tests of stock counts, receipts and closes on a plant with phantoms."""

import pytest

from lotwise_model.text.measures import ItemType, Measures
from lotwise_transport.config.settings import Service
from tests.support.command import run_cli
from tests.support.plants import build_plant

BOM = "parent,component,quantity\nA,P,1\nP,R,2"


@pytest.fixture
def run_command(services, plant_id):
    def invoke_command(*arguments):
        result = run_cli(*arguments, "--plant", plant_id, "--server", services.get_address(Service.PLANNER))
        assert result.code == 0, result.stderr

    return invoke_command


@pytest.fixture
def push_plant(client, plant_id):
    def push_plant_and_wait(phantom_stock, *, bom=BOM, component_stock=0, nested_stock=0, frozen_periods=0):
        plant = build_plant(
            items="item,phantom,unit_cost,opening_stock,holding_cost\n"
            f"A,,,,5\nP,yes,,{phantom_stock},\nR,,5,{component_stock},1\nQ,yes,,{nested_stock},",
            bom=bom,
            demand="item,1,2,3\nA,100,100,0",
            settings=f"key,value\nmethod,mip\nfrozen_periods,{frozen_periods}",
        )
        client.wait(plant_id, client.push(plant, plant_id).revision)

    return push_plant_and_wait


def fetch_first_period_orders(client, plant_id):
    """Return the first period's orders of A, P and R."""
    result = client.result(plant_id)
    assert result.complete
    return result.plan.orders[:3, 0].tolist()


@pytest.mark.parametrize(
    "change", [("stock", "item=P,quantity=30"), ("receipts", "item=P,period=1,quantity=30,order=PO-1")]
)
def test_phantom_supply_sent_after_push_is_netted(change, push_plant, run_command, client, plant_id):
    push_plant(0)
    assert fetch_first_period_orders(client, plant_id) == [100, 0, 200]
    run_command("send", *change)
    assert fetch_first_period_orders(client, plant_id) == [100, 70, 140]


@pytest.mark.parametrize(("initial_stock", "counted_stock", "expected_order"), [(0, 30, 70), (30, 0, 0), (30, 10, 90)])
def test_frozen_phantom_order_adjusts_to_stock_count(
    initial_stock, counted_stock, expected_order, push_plant, run_command, client, plant_id
):
    push_plant(initial_stock, component_stock=1000, frozen_periods=1)
    run_command("send", "stock", f"item=P,quantity={counted_stock}")
    assert fetch_first_period_orders(client, plant_id) == [100, expected_order, 0]


@pytest.mark.parametrize(
    ("phantom_stock", "production", "expected_stock", "expected_usage"),
    [
        (30, {"A": 50}, 0, 40),
        (30, {"A": 200}, 0, 340),
        (30, {"A": 10}, 20, 0),
        (30, {"A": 50, "P": 70}, 50, 140),
        (0, {"A": 50}, 0, 100),
        (0, {"A": 50, "P": 70}, 20, 140),
    ],
)
def test_close_derives_phantom_production_unless_recorded(
    phantom_stock, production, expected_stock, expected_usage, push_plant, run_command, client, plant_id
):
    push_plant(phantom_stock, component_stock=1000)
    run_command(
        "send",
        "actuals",
        *(f"item={item_id},period=1,production={quantity}" for item_id, quantity in production.items()),
    )
    run_command("close", "1")
    assert client.result(plant_id).plant.problem.points.on_hand[1:3].tolist() == [
        expected_stock,
        1000 - expected_usage,
    ]


def test_close_derives_nested_phantoms_top_down(push_plant, run_command, client, plant_id):
    push_plant(30, bom="parent,component,quantity\nA,P,1\nP,Q,2\nQ,R,3", component_stock=5000, nested_stock=10)
    run_command("send", "actuals", "item=A,period=1,production=50")
    run_command("close", "1")
    assert client.result(plant_id).plant.problem.points.on_hand[1:].tolist() == [
        0,
        5000 - 3 * (2 * (50 - 30) - 10),
        0,
    ]


def test_phantom_has_no_orders_after_stock_is_depleted(push_plant, run_command, client, plant_id):
    push_plant(30, frozen_periods=2)
    run_command("close", "1")
    assert fetch_first_period_orders(client, plant_id) == [100, 0, 200]


def test_depleted_phantom_is_not_made_to_stock(push_plant, run_command, client, plant_id):
    """Making the phantom would save the holding cost of R and preserve an order of the previous plan."""
    push_plant(30, component_stock=1000)
    run_command("close", "1")
    result = client.result(plant_id)
    assert not result.plan.orders[1].any()
    measures = Measures.from_plant(result.plant)
    assert measures.distinct_measures[measures.index_by_point[1]].item_type is ItemType.PART
