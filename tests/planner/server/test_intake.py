"""A change is applied atomically, exactly once and in stream order, whether it arrives by event or by RPC."""

import asyncio
import hashlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lotwise import InputError
from lotwise_planner.server import reviser, submissions
from lotwise_transport.config.settings import Settings
from lotwise_transport.errors import BusyError, ConflictError, LimitError, NotFoundError
from lotwise_transport.nats import dead_letters
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.v1.changes_pb2 import DemandRevised, StockCounted
from tests.support.bus import build_demand_change, connect_event_bus
from tests.support.plants import assert_same_plant, build_plant

pytestmark = pytest.mark.usefixtures("first_plan")


async def list_plant_dead_letters(services, bus):
    async with connect_broker(Settings(nats=services.nats_url)) as broker:
        return [
            dead_letter
            for dead_letter in await dead_letters.list_dead_letters(broker)
            if bus.plant_id in dead_letter.subject
        ]


async def test_change_with_invalid_line_is_rejected_atomically(bus, client, plant_id):
    original_plant = client.plant(plant_id)
    lines = [
        *build_demand_change(1)["lines"],
        *build_demand_change(2, item="Z")["lines"],
        *build_demand_change(-3)["lines"],
    ]
    rejection = await bus.wait_for_rejection(await bus.send_event("demand.revised", {"lines": lines}))
    assert [(issue["row"], issue["value"]) for issue in rejection["faults"]] == [(2, "Z"), (3, "-3")]
    assert client.status(plant_id).revision == 1
    assert_same_plant(client.plant(plant_id), original_plant)


async def test_parse_error_does_not_hide_validation_issues(bus):
    lines = [
        *build_demand_change(1, item="Z")["lines"],
        *build_demand_change("1,200", period="soon")["lines"],
        *build_demand_change(None)["lines"],
    ]
    rejection = await bus.wait_for_rejection(await bus.send_event("demand.revised", {"lines": lines}))
    locations = [(issue["row"], issue["column"]) for issue in rejection["faults"]]
    assert locations == [(1, "item"), (2, "quantity"), (2, "period"), (3, "quantity")]


async def test_late_duplicate_event_is_applied_once(bus, client, plant_id):
    await bus.apply_change("demand.revised", build_demand_change(11), id="x")
    await bus.apply_change("demand.revised", build_demand_change(12))
    await bus.send_event("demand.revised", build_demand_change(11), id="x")
    plan = await bus.apply_change("demand.revised", build_demand_change(5, item="B"), id="x", source="another erp")
    plan = await bus.apply_change("stock.counted", {"lines": [{"item": "A", "quantity": 1}]})
    assert plan["revision"] == 5
    assert client.plant(plant_id).demand.ordinary[:, 1].tolist() == [12, 5]


def test_call_over_pending_limit_is_rejected_and_not_applied(client, plant_id, monkeypatch):
    monkeypatch.setattr(submissions, "MAX_PENDING_CALLS", 1)
    started_event, rejected_event, original_apply_lines = threading.Event(), threading.Event(), reviser._apply_lines

    def apply_lines_after_signal(*args):
        started_event.set()
        rejected_event.wait(60)
        return original_apply_lines(*args)

    monkeypatch.setattr(reviser, "_apply_lines", apply_lines_after_signal)
    with ThreadPoolExecutor() as executor:
        executor.submit(client.send, plant_id, "demand.revised", build_demand_change(1))
        assert started_event.wait(60)
        with pytest.raises(BusyError, match="pending changes"):
            client.send(plant_id, "demand.revised", build_demand_change(2))
        rejected_event.set()
    assert client.send(plant_id, "demand.revised", build_demand_change(3)).revision == 3


async def test_corrected_event_can_reuse_rejected_id(bus):
    await bus.wait_for_rejection(await bus.send_event("demand.revised", build_demand_change(1, item="Z"), id="x"))
    assert (await bus.apply_change("demand.revised", build_demand_change(1), id="x"))["revision"] == 2


async def test_burst_applies_in_order_with_few_replans(bus, client, plant_id):
    events = [bus.build_event("demand.revised", build_demand_change(quantity)) for quantity in range(150)]
    await asyncio.gather(
        *(bus.js.publish(bus.build_subject("demand.revised"), json.dumps(event).encode()) for event in events)
    )
    await bus.wait_for_plan(events[-1]["id"])
    _, *plans = bus.list_event_data("plan.published")
    assert [event_id for plan in plans for event_id in plan["caused_by"]] == [event["id"] for event in events]
    assert len(plans) < 10
    assert client.plant(plant_id).demand.ordinary[0, 1] == 149


async def test_empty_lines_are_accepted_and_missing_data_is_rejected(bus):
    assert (await bus.apply_change("demand.revised", {"lines": []}))["orders_changed"] == 0
    assert (await bus.wait_for_rejection(await bus.send_event("demand.revised", None)))["faults"][0]["source"] == "data"


async def test_binary_mode_accepts_protobuf(bus):
    headers = {
        "CE-SpecVersion": "1.0",
        "Ce-Id": "b",
        "ce-source": "mes",
        "ce-type": "lotwise.v1.demand.revised",
    }
    await bus.js.publish(
        bus.build_subject("demand.revised"),
        DemandRevised(**build_demand_change(50)).SerializeToString(),
        headers=headers,
    )
    assert (await bus.wait_for_plan("b"))["orders_changed"] == 1


async def test_malformed_event_becomes_dead_letter_without_blocking(bus, services):
    await bus.js.publish(bus.build_subject("demand.revised"), b"\xff not JSON")
    await bus.send_event("demand.revized", build_demand_change(1), id="misspelt")
    await bus.apply_change("demand.revised", build_demand_change(1))
    assert [rejection["id"] for rejection in bus.list_event_data("change.rejected")] == ["", "misspelt"]
    assert ["expected JSON" in dead_letter.reason for dead_letter in await list_plant_dead_letters(services, bus)] == [
        True,
        False,
    ]


async def test_internal_error_creates_dead_letter_without_blocking(bus, services, monkeypatch):
    monkeypatch.setitem(reviser._LINE_HANDLERS, StockCounted, lambda plant, lines: 1 / 0)
    rejection = await bus.wait_for_rejection(
        await bus.send_event("stock.counted", {"lines": [{"item": "A", "quantity": 1}]})
    )
    assert rejection["code"] == "INTERNAL"
    assert (await bus.apply_change("demand.revised", build_demand_change(1)))["revision"] == 2
    assert len(await list_plant_dead_letters(services, bus)) == 1


async def test_large_rejection_is_truncated_with_omitted_count(bus):
    lines = [{"item": f"unknown {index}", "period": "1", "quantity": 1} for index in range(5000)]
    rejection = await bus.wait_for_rejection(await bus.send_event("demand.revised", {"lines": lines}))
    assert len(rejection["faults"]) + rejection["omitted_faults"] == 5000


@pytest.mark.parametrize(("unknown_plant_id", "expected_code"), [("nobody", "NOT_FOUND"), ("a/b", "INVALID_ARGUMENT")])
async def test_change_to_unknown_plant_is_rejected(services, client, unknown_plant_id, expected_code):
    async with connect_event_bus(services.nats_url, unknown_plant_id) as bus:
        assert (await bus.wait_for_rejection(await bus.send_event("demand.revised", build_demand_change(1))))[
            "code"
        ] == expected_code
    assert unknown_plant_id not in [plant_info.plant_id for plant_info in client.plants()]


async def test_upload_store_serves_rpcs_but_not_event_senders(bus, client, plant_id):
    uploads = await bus.js.object_store("LOTWISE_UPLOADS")
    lines = build_demand_change(1)["lines"] * 30_000
    data = json.dumps({"lines": lines}).encode()
    assert len(data) > 2**20
    suffix = f"{'0' * 32}.{hashlib.sha256(data).hexdigest()}"
    for upload_name in (f"{plant_id}/forecast", f"other/{suffix}"):
        await uploads.put(upload_name, data)
    for upload_name in (f"{plant_id}/forecast", f"other/{suffix}", f"{plant_id}/{suffix}"):
        rejection = await bus.wait_for_rejection(await bus.send_event("demand.revised", None, dataref=upload_name))
        assert rejection["faults"][0]["source"] == "dataref"
    assert client.revise_demand(plant_id, lines).revision == 2
    assert client.plant(plant_id).demand.ordinary[0, 1] == 30_000


async def test_rpc_change_behaves_like_event(bus, client, plant_id):
    first_receipt, second_receipt = (
        client.revise_demand(plant_id, build_demand_change(7, add=True)["lines"], request_id="r") for _ in "12"
    )
    assert (first_receipt.revision, first_receipt.repeated, second_receipt.revision, second_receipt.repeated) == (
        2,
        False,
        2,
        True,
    )
    assert (await bus.wait_for_plan("r"))["revision"] == 2
    assert client.plant(plant_id).demand.ordinary[0, 1] == 17

    with pytest.raises(InputError) as exc_info:
        client.revise_demand(plant_id, build_demand_change(1, item="Z")["lines"], request_id="bad")
    (issue,) = (await bus.wait_for_rejection("bad"))["faults"]
    assert exc_info.value.faults[0].message == issue["message"]


def test_stale_etag_is_rejected(client, plant_id):
    etag = client.status(plant_id).etag
    client.revise_demand(plant_id, build_demand_change(1)["lines"], etag=etag)
    with pytest.raises(ConflictError, match="the plant has changed"):
        client.revise_demand(plant_id, build_demand_change(2)["lines"], etag=etag)


def test_dry_run_validates_without_changing_plant(client, plant_id):
    assert (
        client.send(plant_id, "period.closed", {}, validate_only=True).description
        == "Closed 1 and added 5, which has no demand yet"
    )
    with pytest.raises(InputError):
        client.revise_demand(plant_id, build_demand_change(1, item="Z")["lines"], validate_only=True)
    assert client.status(plant_id).revision == 1


@pytest.mark.parametrize("unsafe_id", ["", "a.b", ">", "*", "../other", "a b"])
def test_unsafe_id_cannot_access_other_plant(client, plant_id, make_small_plant, unsafe_id):
    for call in (
        client.status,
        client.plant,
        client.result,
        lambda unsafe_id: client.push(make_small_plant(), unsafe_id),
    ):
        with pytest.raises(InputError, match="plant id"):
            call(unsafe_id)
    with pytest.raises(NotFoundError):
        client.result(plant_id, f"{unsafe_id}/plan-1")


def test_time_limit_above_max_solve_seconds_is_rejected(client, plant_id, make_small_plant):
    with pytest.raises(LimitError, match="--max-solve-seconds"):
        client.push(make_small_plant(seconds=601), plant_id)
    with pytest.raises(LimitError, match="--max-solve-seconds"):
        client.send(plant_id, "plan.requested", {"options": {"seconds": 601}})


def test_plant_above_default_message_limits_is_planned_and_fetched(client):
    quantities = np.random.default_rng(0).uniform(1, 2, (40, 4))
    descriptions = [np.random.default_rng(item_index).bytes(60_000).hex() for item_index in range(40)]
    plant = build_plant(
        items=[
            {"item": f"I{item_index}", "description": description}
            for item_index, description in enumerate(descriptions)
        ],
        demand=[
            {"item": f"I{item_index}", **dict(zip("1234", item_quantities, strict=True))}
            for item_index, item_quantities in enumerate(quantities)
        ],
        settings="key,value\nmethod,mrp",
    )
    client.wait("large", client.push(plant, "large").revision)
    record = client.record("large")
    assert record.ByteSize() > 4 * 2**20
    assert_same_plant(client.plant("large"), plant)
    np.testing.assert_allclose(client.result("large").plan.orders.sum(axis=1), quantities.sum(axis=1))
