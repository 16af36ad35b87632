import asyncio
import json
import os
from zipfile import ZipFile

import pytest
from nats.js.api import StreamConfig

from lotwise import Client
from lotwise_transport.config.settings import Service
from lotwise_transport.errors import ConflictError
from lotwise_transport.nats import events
from lotwise_transport.storage import backup
from tests.faults.traffic import build_small_plant
from tests.support.bus import build_demand_change, connect_event_bus
from tests.support.command import run_cli
from tests.support.plants import assert_same_plant
from tests.support.stack import NatsServer, ThreadStack, wait_until

pytestmark = pytest.mark.integration

SERVICES = [service for service in Service if service is not Service.CONSOLE]
DEMAND_INCREASE = [{"item": "bike", "period": "2027-02", "quantity": 30, "add": True}]


@pytest.fixture
async def backup_path(broker, tmp_path):
    """A backup of two streams; LOTWISE_LARGE spans many chunks. The broker also has the unrelated stream ERP."""
    for stream_name in ("LOTWISE_LARGE", "LOTWISE_SMALL", "ERP"):
        await broker.ensure_stream(StreamConfig(name=stream_name, subjects=[stream_name]))
    for _ in range(20):
        await broker.js.publish("LOTWISE_LARGE", os.urandom(500_000))
    await backup.create_backup(broker, tmp_path / "saved.zip")
    return tmp_path / "saved.zip"


def rewrite_zip_member(path, member_name, transform):
    with ZipFile(path) as source_zip, ZipFile(path.with_name("rewritten.zip"), "w") as target_zip:
        for current_member_name in source_zip.namelist():
            target_zip.writestr(
                current_member_name,
                transform(source_zip.read(current_member_name))
                if current_member_name == member_name
                else source_zip.read(current_member_name),
            )
    return target_zip.filename


def test_restored_planner_resumes_from_backup_state(tmp_path):
    backup_file = tmp_path / "monday.zip"
    with ThreadStack(tmp_path / "old", SERVICES) as old_stack, Client(old_stack.get_address(Service.PLANNER)) as client:
        client.push(build_small_plant(), "acme")
        client.revise_demand("acme", DEMAND_INCREASE, request_id="before")
        plan, plant = client.wait("acme"), client.plant("acme")
        assert run_cli("backup", backup_file, "--nats", old_stack.nats_url).code == 0
    assert backup_file.stat().st_mode & 0o077 == 0

    assert run_cli("restore", backup_file, "--data", tmp_path / "new" / "data").code == 0
    with ThreadStack(tmp_path / "new", SERVICES) as new_stack, Client(new_stack.get_address(Service.PLANNER)) as client:
        assert client.status("acme").plan == plan
        assert_same_plant(client.plant("acme"), plant)
        assert client.revise_demand("acme", DEMAND_INCREASE, request_id="before").repeated
        client.revise_demand("acme", DEMAND_INCREASE, request_id="after")
        assert client.wait("acme").previous_plan_id == plan.plan_id
        assert client.plant("acme").demand.ordinary.sum() == 60


async def test_restore_does_not_reuse_lost_ids(tmp_path):
    async def generate_new_ids(stack, quantity):
        with Client(stack.get_address(Service.PLANNER)) as client:
            async with connect_event_bus(stack.nats_url, "acme") as bus:
                await bus.wait_for_rejection(await bus.send_event("demand.revised", build_demand_change(1, "sled")))
                plan = await bus.apply_change("demand.revised", build_demand_change(quantity, "bike", "2027-02"))
                await bus.wait_for_report(plan, "weeks")
            event_ids = {event["id"] for event in bus.received_events if event["data"].get("revision") != 1}
            assert len(event_ids) == 4
            return {
                *event_ids,
                client.status("acme").etag,
                *(order.id for order in client.record("acme").plan.orders),
            }

    backup_file = tmp_path / "monday.zip"
    with ThreadStack(tmp_path / "old", SERVICES) as old_stack, Client(old_stack.get_address(Service.PLANNER)) as client:
        client.wait("acme", client.push(build_small_plant(), "acme").revision)
        await asyncio.to_thread(run_cli, "backup", backup_file, "--nats", old_stack.nats_url)
        lost_ids = await generate_new_ids(old_stack, 10)
    await asyncio.to_thread(run_cli, "restore", backup_file, "--data", tmp_path / "new" / "data")
    with ThreadStack(tmp_path / "new", SERVICES) as new_stack:
        assert await generate_new_ids(new_stack, 20) & lost_ids == set()


def test_backup_has_only_lotwise_streams_and_restore_never_overwrites(backup_path, tmp_path):
    restored_streams = run_cli("restore", backup_path, "--data", tmp_path / "data", "--json").json["streams"]
    assert {stream["stream"]: stream["messages"] for stream in restored_streams} == {
        "LOTWISE_LARGE": 20,
        "LOTWISE_SMALL": 0,
    }
    assert "already holds data" in run_cli("restore", backup_path, "--data", tmp_path / "data").stderr
    assert run_cli("backup", backup_path, "--data", tmp_path / "data", "--json").json["streams"] == restored_streams


def test_restore_accepts_empty_streams_after_services_stop(backup_path, tmp_path):
    with ThreadStack(tmp_path, [Service.REPORTING]) as stack:
        wait_until(lambda: stack.runtimes[Service.REPORTING].is_ready)
        assert "stop them" in run_cli("restore", backup_path, "--nats", stack.nats_url).stderr
    assert run_cli("restore", backup_path, "--data", tmp_path / "data").code == 0


def test_failed_restore_is_rolled_back(backup_path, tmp_path):
    with NatsServer(tmp_path / "empty") as empty_server:
        corrupt_path = rewrite_zip_member(backup_path, "LOTWISE_SMALL", lambda _: b"no snapshot")
        assert "refused LOTWISE_SMALL" in run_cli("restore", corrupt_path, "--nats", empty_server.url).stderr
        assert run_cli("restore", backup_path, "--nats", empty_server.url).code == 0


def test_damaged_or_newer_backup_is_rejected(backup_path, nats_url):
    def get_restore_error(path):
        result = run_cli("restore", path, "--nats", nats_url)
        assert result.code == 2
        return result.stderr

    newer_path = rewrite_zip_member(
        backup_path, "manifest.json", lambda text: json.dumps(json.loads(text) | {"format": 2})
    )
    assert "has format 2" in get_restore_error(newer_path)
    original_bytes = backup_path.read_bytes()
    backup_path.write_bytes(original_bytes[:5000] + bytes(100) + original_bytes[5100:])
    assert "damaged" in get_restore_error(backup_path)
    backup_path.write_bytes(original_bytes[:-100])
    assert "expected a complete file" in get_restore_error(backup_path)
    assert "cannot be read" in get_restore_error(backup_path.with_name("missing.zip"))


@pytest.mark.parametrize(("written_stream", "should_succeed"), [(events.STREAM, True), ("LOTWISE_SMALL", False)])
async def test_backup_tolerates_concurrent_writes_only_to_event_stream(
    broker, backup_path, monkeypatch, written_stream, should_succeed
):
    async def write_snapshot_after_publish(*args):
        await broker.js.publish(written_stream, b"")
        return await original_write_snapshot(*args)

    original_write_snapshot, original_bytes = backup._write_snapshot, backup_path.read_bytes()
    monkeypatch.setattr(backup, "_write_snapshot", write_snapshot_after_publish)
    monkeypatch.setattr(backup, "MAX_ATTEMPTS", 1)
    await broker.ensure_stream(StreamConfig(name=events.STREAM, subjects=[events.STREAM]))
    if should_succeed:
        assert (await backup.create_backup(broker, backup_path))[-1].stream == events.STREAM
    else:
        with pytest.raises(ConflictError, match="stop the planners"):
            await backup.create_backup(broker, backup_path)
        assert backup_path.read_bytes() == original_bytes
    assert list(backup_path.parent.iterdir()) == [backup_path]
