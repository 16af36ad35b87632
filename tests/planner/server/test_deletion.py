"""Deletion of a plant with all its data, and sweeping of orphaned objects."""

import asyncio
import base64
from datetime import timedelta

import pytest
from prometheus_client import REGISTRY

from lotwise_planner.server import pipeline_runner, sweeper
from lotwise_planner.server.heads import HeadManager
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import ConflictError, NotFoundError, UnavailableError
from lotwise_transport.nats import dead_letters
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.nats.streams import Stream
from lotwise_transport.storage.id_suffixes import get_deletion_marker_key
from lotwise_transport.storage.store import JOURNAL_BUCKET, Store
from tests.support.bus import build_demand_change
from tests.support.command import run_cli
from tests.support.stack import wait_until_async


@pytest.fixture
async def store(services):
    async with connect_broker(Settings(nats=services.nats_url)) as broker:
        yield await Store.open(broker)


async def list_stored_subjects(store):
    """Return the subjects of every lotwise stream, with object names decoded."""
    subjects = set()
    for stream_name in (await store.broker.call_api("STREAM.NAMES"))["streams"]:
        for subject in await Stream(store.broker, stream_name).list_subjects(">") if "LOTWISE" in stream_name else ():
            prefix, metadata_separator, encoded_name = subject.partition(".M.")
            subjects.add(
                f"{prefix}/{base64.urlsafe_b64decode(encoded_name).decode()}" if metadata_separator else subject
            )
    return subjects


async def test_delete_removes_all_plant_data_and_preserves_other_plants(bus, client, store, plant_id, make_small_plant):
    other_plant_id = f"{plant_id}-2"
    client.wait(other_plant_id, client.push(make_small_plant(), other_plant_id).revision)
    await wait_until_async(lambda: store.events.get_next_message(f"lotwise.v1.{other_plant_id}.report.ready"))

    async def is_idle():
        consumer_info = await store.broker.js.consumer_info(store.events.name, "reporting")
        return not (
            consumer_info.num_pending or consumer_info.num_ack_pending or await store.tickets.list_subjects(">")
        )

    await wait_until_async(is_idle)
    initial_subjects = await list_stored_subjects(store)

    client.push(make_small_plant(), plant_id)
    await bus.js.publish(bus.build_subject("demand.revised"), b"no event")
    await store.uploads.put_object(f"{plant_id}/forecast", b"{}")
    await bus.wait_for_report(await bus.apply_change("budget.set", {"plan_id": "current"}), "weeks")
    client.quote(plant_id, "A", "2", 5)
    await wait_until_async(is_idle)
    assert await dead_letters.list_dead_letters(store.broker)
    assert REGISTRY.get_sample_value("lotwise_plan_cost", {"plant": plant_id})

    client.delete(plant_id)
    assert await list_stored_subjects(store) == initial_subjects | {
        f"$KV.{JOURNAL_BUCKET}.{get_deletion_marker_key(plant_id)}"
    }
    await wait_until_async(lambda: REGISTRY.get_sample_value("lotwise_plan_cost", {"plant": plant_id}) is None)
    assert client.result(other_plant_id).cost > 0
    with pytest.raises(NotFoundError):
        client.delete(plant_id)
    client.delete(plant_id, allow_missing=True)


async def test_recreated_plant_has_no_history(bus, client, plant_id, make_small_plant):
    await bus.wait_for_plan(client.push(make_small_plant(), plant_id, request_id="push").event_id)
    client.delete(plant_id)
    assert not client.push(make_small_plant(capacity=90), plant_id, request_id="push").repeated
    await wait_until_async(lambda: len(bus.list_event_data("plan.published")) == 2)
    assert [(plan["previous_plan_id"], plan["revision"]) for plan in bus.list_event_data("plan.published")] == [
        ("", 1)
    ] * 2
    assert len({event["id"] for event in bus.received_events}) == len(bus.received_events)


async def test_in_flight_plan_is_not_published_for_recreated_plant(client, plant_id, make_small_plant, monkeypatch):
    original_plan_revision, start_signal, resume_signal = pipeline_runner.PipelineRunner.plan_revision, [], []

    async def plan_revision_after_signal(*args):
        start_signal.append(True)
        await wait_until_async(lambda: resume_signal)
        return await original_plan_revision(*args)

    monkeypatch.setattr(pipeline_runner.PipelineRunner, "plan_revision", plan_revision_after_signal)
    client.push(make_small_plant(capacity=100), plant_id)
    await wait_until_async(lambda: start_signal)
    client.delete(plant_id)
    client.push(make_small_plant(capacity=77), plant_id)
    resume_signal.append(True)
    client.wait(plant_id)
    assert client.result(plant_id).plant.resources.capacity.max() == 77


@pytest.mark.usefixtures("first_plan")
async def test_sweep_completes_interrupted_deletion(client, store, plant_id, monkeypatch):
    async def raise_unavailable_error(*_):
        raise UnavailableError("the broker is unreachable")

    # Reports that are stored after the deletion are swept only once they are an hour old.
    await wait_until_async(lambda: store.events.get_next_message(f"lotwise.v1.{plant_id}.report.ready"))

    with monkeypatch.context() as patch:
        patch.setattr(Store, "purge_plant", raise_unavailable_error)
        with pytest.raises(UnavailableError):
            client.delete(plant_id)
        assert plant_id not in [plant_info.plant_id for plant_info in client.plants()]
    await sweeper.sweep_store(HeadManager(store))

    async def is_purged():
        return not [
            subject
            for subject in await list_stored_subjects(store)
            if plant_id in subject and ".report." not in subject
        ]

    await wait_until_async(is_purged)


@pytest.mark.usefixtures("first_plan")
def test_delete_requires_current_etag_and_confirmation(client, services, plant_id):
    etag = client.status(plant_id).etag
    client.revise_demand(plant_id, build_demand_change(1)["lines"])
    with pytest.raises(ConflictError):
        client.delete(plant_id, etag=etag)
    command = "delete", "--plant", plant_id, "--server", services.get_address(Service.PLANNER)
    assert "add --yes" in run_cli(*command).stderr
    assert run_cli(*command, "--yes", "--json").json == {"plant_id": plant_id, "deleted": True}
    assert run_cli(*command, "--yes").code == 2


async def test_sweep_deletes_only_old_orphans(bus, client, store, plant_id, make_small_plant, monkeypatch):
    client.push(make_small_plant(), plant_id)
    await bus.wait_for_report(await bus.apply_change("budget.set", {"plan_id": "current"}), "weeks")
    scenario_id = client.quote(plant_id, "A", "2", 5).scenario.scenario_id
    object_subjects = {
        subject for subject in await list_stored_subjects(store) if plant_id in subject and subject.startswith("$O.")
    }

    for object_name in (f"{plant_id}/lost", f"{plant_id}/lost/reports", "never-created/lost"):
        await store.objects.put_object(object_name, b"orphan")
    await store.broker.js.publish("$O.LOTWISE_OBJECTS.C.halfwritten", b"chunk")

    async def list_orphans():
        return {
            subject
            for subject in await list_stored_subjects(store)
            if "/lost" in subject or "halfwritten" in subject or "never-" in subject
        }

    await sweeper.sweep_store(HeadManager(store))
    assert len(await list_orphans()) == 4
    monkeypatch.setattr(sweeper, "ORPHAN_AGE", timedelta(0))
    await sweeper.sweep_store(HeadManager(store))
    assert await list_orphans() == set()
    assert object_subjects <= await list_stored_subjects(store)
    assert await store.load_plan(plant_id, scenario_id)


async def test_plan_swept_before_publication_is_recomputed(client, store, plant_id, make_small_plant, monkeypatch):
    original_put_plan, stored_plans, sweep_signal = Store.put_plan, [], []

    async def put_plan_and_wait(*args):
        stored_plans.append(await original_put_plan(*args))
        await wait_until_async(lambda: sweep_signal)
        return stored_plans[-1]

    monkeypatch.setattr(Store, "put_plan", put_plan_and_wait)
    monkeypatch.setattr(sweeper, "ORPHAN_AGE", timedelta(0))
    client.push(make_small_plant(), plant_id)
    await wait_until_async(lambda: stored_plans)
    sweep_signal.append(await sweeper.sweep_store(HeadManager(store)))
    await asyncio.to_thread(client.wait, plant_id)
    assert (await store.load_plan(plant_id)).object_name != stored_plans[0].object_name


@pytest.mark.usefixtures("first_plan")
async def test_sweep_reissues_lost_replan_ticket(client, store, plant_id, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("lotwise_planner.server.heads.HeadDraft.request_replan", lambda _: None)
        await wait_until_async(lambda: is_stream_empty(store.tickets))
        revision = client.revise_demand(plant_id, build_demand_change(1)["lines"]).revision
    assert client.status(plant_id).planning
    await sweeper.sweep_store(HeadManager(store))
    assert client.wait(plant_id).revision == revision


async def test_sweep_removes_unused_head_after_events_expire(bus, store, plant_id):
    await bus.wait_for_rejection(await bus.send_event("demand.revised", build_demand_change(1)))
    await sweeper.sweep_store(HeadManager(store))
    assert plant_id in await store.list_plant_ids()
    await store.events.purge_subject(bus.build_subject(">"))
    await sweeper.sweep_store(HeadManager(store))
    assert plant_id not in await store.list_plant_ids()


async def is_stream_empty(stream):
    return not await stream.list_subjects(">")
