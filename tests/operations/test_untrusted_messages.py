"""The services handle malformed headers, subjects and reused ids without stopping."""

import asyncio
import json
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import httpx
import pytest

from lotwise import Client, InputError
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.storage.store import Store
from lotwise_transport.storage.uploads import put_upload
from tests.faults.traffic import build_small_plant
from tests.support.bus import build_demand_change, connect_event_bus
from tests.support.command import run_cli
from tests.support.stack import wait_until

DEMAND_INCREASE = build_demand_change(1, "bike", "2027-02", add=True)
STOCK_COUNT = {"lines": [{"item": "bike", "quantity": 5}]}


@pytest.fixture
def client(stack):
    with Client(stack.get_address(Service.PLANNER), timeout=120) as connection:
        yield connection


@pytest.fixture
async def bus(stack, client, plant_id):
    client.push(build_small_plant(), plant_id)
    async with connect_event_bus(stack.nats_url, plant_id) as connection:
        yield connection
    assert stack.up.restart_exited_processes() == {}
    client.delete(plant_id)


@asynccontextmanager
async def open_raw_publisher(url):
    """Yield a function that publishes unvalidated bytes and waits for JetStream to store them."""
    reader, writer = await asyncio.open_connection(urlsplit(url).hostname, urlsplit(url).port)
    writer.write(b'CONNECT {"verbose":false,"headers":true,"pedantic":false}\r\nSUB stored 1\r\n')

    async def publish_raw_message(subject, headers, body):
        sizes = len(headers), len(headers + body)
        writer.write(b"HPUB %s stored %d %d\r\n%s\r\n" % (subject, *sizes, headers + body))
        await asyncio.wait_for(reader.readuntil(b'"seq":'), 60)

    yield publish_raw_message
    writer.close()


async def test_event_is_applied_despite_malformed_headers(stack, bus, client, plant_id):
    header_blocks = [
        b"NATS/1.0\r\nStatus: Released\r\n\r\n",
        b"NATS/1.0\r\nStatus: 408\r\nDescription: Request Timeout\r\n\r\n",
        b"NATS/1.0\r\nNats-Pin-Id: 7\r\n\r\n",
        b"NATS/1.0 100 Idle Heartbeat\r\n\r\n",
        b"NATS/1.0 \xff\xfe\r\n\xff: \xff\r\nno colon\r\nname: \xff\r\n\r\n",
        b"N",
    ]
    event_stream = client.watch(plant_id)
    async with open_raw_publisher(stack.nats_url) as publish_raw_message:
        for index, header_block in enumerate(header_blocks):
            body = json.dumps(bus.build_event("demand.revised", DEMAND_INCREASE, id=f"odd-{index}")).encode()
            await publish_raw_message(bus.build_subject("demand.revised").encode(), header_block, body)
            # Check after each event, because a later delivery would also apply a skipped one.
            wait_until(lambda revision=index + 2: client.status(plant_id).revision == revision)
    assert client.plant(plant_id).demand.ordinary.sum() == len(header_blocks)
    assert any(f"odd-{len(header_blocks) - 1}".encode() in event.body for event in event_stream)
    event_stream.close()


async def test_services_survive_malformed_subjects(stack, bus):
    plant_ids = [b"a\xffb", b"a\x0cb", b"a\x0bb", b"a\x00b", b"a" * 4050]
    async with open_raw_publisher(stack.nats_url) as publish_raw_message:
        for plant_id in plant_ids:
            await publish_raw_message(b"lotwise.v1.%s.x" % plant_id, b"NATS/1.0\r\n\r\n", b"{}")
        for plant_id in plant_ids[:-1]:
            await publish_raw_message(
                b"lotwise.v1.%s.plan.published" % plant_id, b"NATS/1.0\r\nStatus: x\r\n\r\n", b"{}"
            )
    await bus.wait_for_report(await bus.apply_change("demand.revised", DEMAND_INCREASE), "weeks")

    def list_dead_letters():
        return run_cli("dead-letters", "list", "--json", "--nats", stack.nats_url).json["dead_letters"]

    dead_letters = await asyncio.to_thread(
        wait_until, lambda: (current_dead_letters := list_dead_letters())[8:] and current_dead_letters
    )
    assert len(dead_letters) == 2 * len(plant_ids) - 1
    await asyncio.to_thread(run_cli, "dead-letters", "drop", "--all", "--nats", stack.nats_url)


async def test_non_utf8_ids_are_rejected_separately(stack, bus):
    async with open_raw_publisher(stack.nats_url) as publish_raw_message:
        for event_id in (b"\xfe", b"%FF"):
            headers = b"NATS/1.0\r\nce-specversion: 1.0\r\nce-source: erp\r\nce-type: lotwise.v1.demand.revised"
            header_block = b"%s\r\nce-id: %s\r\n\r\n" % (headers, event_id)
            await publish_raw_message(
                bus.build_subject("demand.revised").encode(), header_block, json.dumps(DEMAND_INCREASE).encode()
            )
    assert (await bus.apply_change("demand.revised", DEMAND_INCREASE))["revision"] == 2
    assert [rejection["faults"][0]["source"] for rejection in bus.list_event_data("change.rejected")] == ["id", "id"]


async def test_repeated_nats_msg_id_drops_no_event(stack, bus, client):
    async def send_with_message_id(target_bus, data):
        body = json.dumps(target_bus.build_event("demand.revised", data, id="fc-7")).encode()
        await target_bus.js.publish(target_bus.build_subject("demand.revised"), body, headers={"Nats-Msg-Id": "fc-7"})

    client.push(build_small_plant(), other_plant_id := f"{bus.plant_id}-2")
    async with connect_event_bus(stack.nats_url, other_plant_id) as other_bus:
        for target_bus, data in (
            (bus, build_demand_change(1, "sled")),
            (bus, DEMAND_INCREASE),
            (other_bus, DEMAND_INCREASE),
            (bus, DEMAND_INCREASE),
        ):
            await send_with_message_id(target_bus, data)
        await other_bus.wait_for_plan("fc-7")
    await bus.wait_for_rejection("fc-7")
    assert (await bus.apply_change("stock.counted", STOCK_COUNT))["revision"] == 3
    client.delete(other_plant_id)


async def test_reused_id_with_different_change_is_rejected_over_nats_and_http(stack, bus, client, plant_id):
    for kind, data in (
        ("demand.revised", DEMAND_INCREASE),
        ("stock.counted", STOCK_COUNT),
        ("demand.revised", build_demand_change(2, "bike", "2027-02")),
    ):
        await bus.send_event(kind, data, id="1")
    equivalent_change = {"lines": [{"add": "yes", "quantity": "1", "period": "2027-02", "item": "bike"}]}
    await bus.send_event("demand.revised", equivalent_change, id="1")
    assert (await bus.apply_change("stock.counted", STOCK_COUNT, id="2"))["revision"] == 3
    messages = [rejection["faults"][0]["message"] for rejection in bus.list_event_data("change.rejected")]
    assert ["id of another change (Demand for bike" in message for message in messages] == [True, True]

    async with httpx.AsyncClient(base_url=stack.console_url, trust_env=False, timeout=120) as http_client:
        for query in ({}, {"validate_only": "true"}):
            events = (bus.build_event("stock.counted", STOCK_COUNT, id=event_id) for event_id in "12")
            conflict_response, duplicate_response = [
                await http_client.post(f"/v1/plants/{plant_id}/events", json=event, params=query) for event in events
            ]
            assert (conflict_response.status_code, conflict_response.json()["faults"][0]["source"]) == (400, "id")
            assert duplicate_response.json()["repeated"]


@pytest.mark.usefixtures("bus")
def test_reused_id_with_different_change_is_rejected_by_cli_and_client(stack, client, plant_id):
    flags = "--plant", plant_id, "--server", stack.get_address(Service.PLANNER), "--id", "1", "--no-wait"
    assert run_cli("send", "demand", "item=bike,period=2027-02,quantity=3", *flags).code == 0
    assert "applied before" in run_cli("send", "demand", "item=bike,period=2027-02,quantity=3", *flags).stdout
    result = run_cli("send", "stock", "item=bike,quantity=5", *flags)
    assert (result.code, "another change" in result.stderr) == (2, True)
    with pytest.raises(InputError, match="another change"):
        client.push(build_small_plant(), plant_id, request_id="1")


async def test_duplicate_is_detected_after_upload_deletion(stack, bus, plant_id):
    async with connect_broker(Settings(nats=stack.nats_url)) as broker:
        upload_name = await put_upload(
            (await Store.open(broker)).uploads, plant_id, json.dumps(DEMAND_INCREASE).encode()
        )
    upload_store = await bus.js.object_store("LOTWISE_UPLOADS")
    await bus.apply_change("demand.revised", None, id="large", dataref=upload_name)
    await upload_store.delete(upload_name)
    await bus.send_event("demand.revised", None, id="large", dataref=upload_name)
    assert (await bus.apply_change("stock.counted", STOCK_COUNT))["revision"] == 3
    assert bus.list_event_data("change.rejected") == []
