"""The planner's guarantees under restarts, multiple replicas, full storage and unavailable services."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import pytest

from lotwise import Client
from lotwise._api import client as client_module
from lotwise_mrp.server import MrpServicer
from lotwise_planner.server import pipeline_runner, replans
from lotwise_transport.config.settings import Service
from lotwise_transport.errors import LimitError, StoreFullError, UnavailableError
from lotwise_transport.nats import event_publishing, events
from lotwise_transport.telemetry.probes import is_listening
from lotwise_transport.v1.events_pb2 import PlanPublished
from tests.support.bus import build_demand_change, connect_event_bus
from tests.support.plants import assert_same_plant
from tests.support.stack import (
    NatsServer,
    allocate_ports,
    run_service,
    start_service_in_background,
    wait_until,
    wait_until_async,
)


@pytest.fixture(scope="module")
def mrp_address():
    with (
        run_service(Service.LOTSIZING) as lotsizing_address,
        run_service(Service.MRP, lotsizing=lotsizing_address) as address,
    ):
        yield address


@pytest.fixture
def start_planner(nats_url, mrp_address):
    def start_planner_with_client(**settings):
        exit_stack = ExitStack()
        address = exit_stack.enter_context(
            run_service(Service.PLANNER, **{"nats": nats_url, "mrp": mrp_address} | settings)
        )
        client = exit_stack.enter_context(Client(address, timeout=120))
        client.stop = exit_stack.close
        return planner_exit_stack.enter_context(exit_stack) and client

    with ExitStack() as planner_exit_stack:
        yield start_planner_with_client


async def test_next_planner_publishes_plan_stored_before_shutdown(
    start_planner, nats_url, make_small_plant, monkeypatch
):
    original_publish = event_publishing.publish_event

    async def block_plan_events(broker, event, *args):
        return await (
            asyncio.Future()
            if event.subject.endswith(events.KIND_BY_TYPE[PlanPublished])
            else original_publish(broker, event, *args)
        )

    first_client = start_planner()
    async with connect_event_bus(nats_url, "acme") as bus:
        with monkeypatch.context() as patch:
            patch.setattr(event_publishing, "publish_event", block_plan_events)
            patch.setattr("lotwise_transport.nats.consumer._SHUTDOWN_GRACE_SECONDS", 0)
            first_client.wait("acme", first_client.push(make_small_plant(), "acme").revision)
            first_client.stop()
        assert not bus.received_events
        start_planner()
        assert (await bus.wait_for_event("plan.published"))["plan_id"] == "plan-1"


async def test_changes_sent_during_downtime_are_applied_after_restart(start_planner, nats_url, make_small_plant):
    first_client = start_planner()
    first_client.wait("acme", first_client.push(make_small_plant(), "acme").revision)
    first_client.stop()
    async with connect_event_bus(nats_url, "acme") as bus:
        event_ids = [await bus.send_event("demand.revised", build_demand_change(1, add=True)) for _ in range(5)]
        second_client = start_planner()
        assert (await bus.wait_for_plan(event_ids[-1]))["caused_by"] == event_ids
    assert second_client.plant("acme").demand.ordinary[0, 1] == 15


async def test_multiple_planners_apply_changes_once_and_in_order(start_planner, nats_url, make_small_plant):
    clients = [start_planner() for _ in range(3)]
    clients[0].push(make_small_plant(), "acme")
    async with connect_event_bus(nats_url, "acme") as bus:
        for index in range(60):
            lines = build_demand_change(1, add=True)["lines"] + build_demand_change(index, "B")["lines"]
            for _ in range(2):
                await bus.send_event("demand.revised", {"lines": lines}, id=str(index))
            await asyncio.sleep(0.08 * (index % 10 == 0))
        await bus.wait_for_plan("59")
    plans = bus.list_event_data("plan.published")
    assert [event_id for plan in plans for event_id in plan["caused_by"]][1:] == list(map(str, range(60)))
    assert [plan["plan_id"] for plan in plans] == [f"plan-{index + 1}" for index in range(len(plans))]
    assert clients[1].plant("acme").demand.ordinary[:, 1].tolist() == [70, 59]


async def test_slow_plan_does_not_replace_newer_plan_or_block_other_plants(
    start_planner, nats_url, make_small_plant, monkeypatch
):
    original_plan_revision, blocked_signal, resume_signal = pipeline_runner.PipelineRunner.plan_revision, [], []

    async def block_first_call(self, *args):
        if not blocked_signal:
            blocked_signal.append(True)
            await wait_until_async(lambda: resume_signal)
        return await original_plan_revision(self, *args)

    monkeypatch.setattr(pipeline_runner.PipelineRunner, "plan_revision", block_first_call)
    slow_client = start_planner()
    slow_client.push(make_small_plant(), "acme")
    await wait_until_async(lambda: blocked_signal)
    assert slow_client.wait("other", slow_client.push(make_small_plant(), "other").revision).plan_id == "plan-1"

    fast_client = start_planner()
    async with connect_event_bus(nats_url, "acme") as bus:
        # Each request creates a ticket, so the second planner eventually receives one.
        while not bus.list_event_data("plan.published"):
            fast_client.send("acme", "plan.requested", {})
            await asyncio.sleep(0.3)
        resume_signal.append(True)
        await bus.apply_change("demand.revised", build_demand_change(1))
    revisions = [plan["revision"] for plan in bus.list_event_data("plan.published")]
    assert revisions == sorted(set(revisions))
    assert revisions[0] > 1


async def test_unavailable_service_publishes_failure_then_plan_after_recovery(
    start_planner, nats_url, make_small_plant, monkeypatch
):
    monkeypatch.setattr(replans, "UNAVAILABLE_TIMEOUT", 0)
    port = allocate_ports(2)
    start_planner(mrp=f"127.0.0.1:{port}").push(make_small_plant(), "acme")
    async with connect_event_bus(nats_url, "acme") as bus:
        assert "retrying: calling mrp" in (await bus.wait_for_event("plan.failed"))["reason"]
        with (
            run_service(Service.LOTSIZING) as lotsizing_address,
            run_service(Service.MRP, port=port, lotsizing=lotsizing_address),
        ):
            assert (await bus.wait_for_event("plan.published"))["revision"] == 1
    assert len(bus.list_event_data("plan.failed")) == 1


async def test_plan_is_published_after_one_hang_and_one_error(start_planner, nats_url, make_small_plant, monkeypatch):
    async def block_forever():
        monkeypatch.setattr(
            pipeline_runner, "BASE_TIMEOUT", default_timeout
        )  # Only the hung call has a short deadline.
        await asyncio.Event().wait()

    async def raise_error():
        monkeypatch.setattr(pipeline_runner, "BASE_TIMEOUT", 1.0)
        raise ZeroDivisionError

    original_explode, default_timeout, pending_faults = (
        MrpServicer.Explode,
        pipeline_runner.BASE_TIMEOUT,
        [block_forever, raise_error],
    )

    async def inject_fault(*args):
        return await (pending_faults.pop()() if pending_faults else original_explode(*args))

    monkeypatch.setattr(MrpServicer, "Explode", inject_fault)
    with (
        run_service(Service.LOTSIZING) as lotsizing_address,
        run_service(Service.MRP, lotsizing=lotsizing_address) as mrp_address,
    ):
        start_planner(mrp=mrp_address).push(make_small_plant(), "acme")
        async with connect_event_bus(nats_url, "acme") as bus:
            assert (await bus.wait_for_event("plan.published"))["revision"] == 1
    assert not pending_faults


def test_what_if_error_names_unavailable_service(start_planner, make_small_plant):
    with (
        run_service(Service.LOTSIZING) as lotsizing_address,
        run_service(Service.MRP, lotsizing=lotsizing_address) as mrp_address,
    ):
        client = start_planner(mrp=mrp_address)
        client.wait("acme", client.push(make_small_plant(), "acme").revision)
    with pytest.raises(UnavailableError, match=r"^calling mrp"):
        client.quote("acme", "A", "2", 5)


def test_full_store_rejects_change_and_preserves_plant(start_planner, make_small_plant, tmp_path):
    jetstream_config = {"store_dir": str(tmp_path), "max_file_store": 3 * 2**20}
    with NatsServer(tmp_path, jetstream=jetstream_config) as server:
        client = start_planner(nats=server.url)
        client.wait("acme", client.push(plant := make_small_plant(), "acme").revision)
        oversized_plant = replace(plant, items=replace(plant.items, description=("x" * 2**22, "")))
        with pytest.raises(StoreFullError):
            client.push(oversized_plant, "acme")
        assert_same_plant(client.plant("acme"), plant)
        client.stop()


def test_max_plants_limit_is_enforced(start_planner, make_small_plant):
    client = start_planner(max_plants=1)
    client.push(make_small_plant(), "one")
    with pytest.raises(LimitError, match="--max-plants"):
        client.push(make_small_plant(), "two")
    assert client.push(make_small_plant(), "one").revision == 2


async def test_changes_apply_after_event_stream_loss(start_planner, broker, make_small_plant):
    first_client = start_planner()
    first_client.wait("acme", first_client.push(make_small_plant(), "acme").revision)
    first_client.stop()
    await broker.js.delete_stream(events.STREAM)
    assert start_planner().revise_demand("acme", build_demand_change(1)["lines"]).revision == 2


def test_client_waits_for_starting_planner(nats_server, monkeypatch):
    """The broker starts only after the planner has refused a call, so the client must retry."""
    is_planner_unreachable, start_broker_once = client_module._is_planner_unreachable, cache(nats_server.start)

    def start_broker_on_refusal(error):
        start_broker_once()
        return is_planner_unreachable(error)

    monkeypatch.setattr(client_module, "_is_planner_unreachable", start_broker_on_refusal)
    monkeypatch.setattr(client_module, "_STARTUP_TIMEOUT_SECONDS", 120)
    nats_server.stop()
    with (
        start_service_in_background(Service.PLANNER, nats=nats_server.url) as runtime,
        Client(f"127.0.0.1:{runtime.port}") as client,
    ):
        wait_until(lambda: is_listening("127.0.0.1", runtime.port))
        assert list(client.plants()) == []
