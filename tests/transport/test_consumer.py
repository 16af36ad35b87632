import asyncio
from contextlib import asynccontextmanager

import pytest
from nats.js.api import StreamConfig

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import UnavailableError
from lotwise_transport.nats import consumer, dead_letters
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.nats.consumer import Consumer
from tests.support.stack import NatsServer, start_service_in_background, wait_until_async
from tests.support.stub_planner import create_stub_service

pytestmark = pytest.mark.integration

STREAM_NAME = "LOTWISE_TEST"


@pytest.fixture
async def broker(broker):
    await broker.ensure_stream(StreamConfig(name=STREAM_NAME, subjects=["lotwise.v1.>"]))
    return broker


def create_consumer(broker, handler):
    return Consumer(broker, stream_name=STREAM_NAME, consumer_name="test", subjects=["lotwise.v1.>"], handler=handler)


@asynccontextmanager
async def run_consumer(broker, handler):
    task = asyncio.create_task(create_consumer(broker, handler).run())
    yield
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


async def publish_change(broker, plant_id, body, headers=None):
    await broker.js.publish(f"lotwise.v1.{plant_id}.demand.revised", body, headers=headers)


async def get_ack_floor(broker):
    return (await broker.js.consumer_info(STREAM_NAME, "test")).ack_floor.stream_seq


async def test_slow_event_blocks_only_own_plant_and_stays_unacknowledged(broker):
    handled_bodies, release_event = [], asyncio.Event()

    async def handle_message(message):
        if message.data == b"a1":
            await release_event.wait()
        handled_bodies.append(message.data)

    for body in (b"a1", b"a2", b"b1", b"b2"):
        await publish_change(broker, body[:1].decode(), body)
    async with run_consumer(broker, handle_message):
        await wait_until_async(lambda: len(handled_bodies) == 2)
        assert await get_ack_floor(broker) == 0
        release_event.set()
        await wait_until_async(lambda: len(handled_bodies) == 4)
    assert handled_bodies == [b"b1", b"b2", b"a1", b"a2"]


async def test_event_is_not_redelivered_during_slow_handler(broker):
    """The broker's clock cannot be replaced. A shorter ACK_WAIT would let a stalled machine miss a progress signal."""
    done_event = asyncio.Event()

    async def handle_message(_):
        await asyncio.sleep(consumer.ACK_WAIT_SECONDS + 1)
        done_event.set()

    await publish_change(broker, "a", b"long")
    async with run_consumer(broker, handle_message):
        await done_event.wait()
    assert (await broker.js.consumer_info(STREAM_NAME, "test")).delivered.consumer_seq == 1


async def test_transient_error_is_retried_without_dead_letter(broker):
    pending_errors = [UnavailableError("unavailable")] * (consumer.MAX_ATTEMPTS + 1)

    async def handle_message(_):
        if pending_errors:
            raise pending_errors.pop()

    await publish_change(broker, "a", b"1")
    async with run_consumer(broker, handle_message):
        await wait_until_async(lambda: not pending_errors)
        await wait_until_async(lambda: get_ack_floor(broker))
    assert await dead_letters.list_dead_letters(broker) == []


@pytest.mark.parametrize(
    ("error", "expected_reason", "expected_attempt_count"),
    [(InputError([ValidationIssue("never")]), "never", 1), (KeyError("bug"), "KeyError: 'bug'", consumer.MAX_ATTEMPTS)],
)
async def test_failing_event_becomes_replayable_dead_letter_without_blocking_plant(
    broker, error, expected_reason, expected_attempt_count
):
    deliveries, recovery_event = [], asyncio.Event()

    async def handle_message(message):
        deliveries.append((message.data, (message.headers or {}).get("ce-id")))
        if message.data == b"bad" and not recovery_event.is_set():
            raise error

    await publish_change(broker, "a", b"bad", {"ce-id": "7", "Nats-Msg-Id": "7"})
    await publish_change(broker, "a", b"good")
    async with run_consumer(broker, handle_message):
        await wait_until_async(lambda: (b"good", None) in deliveries)
        (dead_letter,) = await dead_letters.list_dead_letters(broker)
        assert (dead_letter.reason, dead_letter.sequence, len(deliveries)) == (
            expected_reason,
            1,
            expected_attempt_count + 1,
        )

        recovery_event.set()
        await dead_letters.replay_dead_letter(broker, dead_letter)
        await wait_until_async(lambda: len(deliveries) == expected_attempt_count + 2)
    assert deliveries[-1] == (b"bad", "7")
    assert await dead_letters.list_dead_letters(broker) == []


async def test_max_size_dead_letter_is_stored_once_and_replayed_intact(broker):
    body = b"x" * broker.client.max_payload
    await publish_change(broker, "a", body)
    for _ in range(2):
        await dead_letters.add_dead_letter(
            broker,
            subject="lotwise.v1.a.demand.revised",
            data=body,
            headers=None,
            stream_name=STREAM_NAME,
            sequence=1,
            consumer_name="test",
            reason="too\r\nlarge",
        )
    (dead_letter,) = await dead_letters.list_dead_letters(broker)
    await dead_letters.replay_dead_letter(broker, dead_letter)
    assert (await broker.js.get_msg(STREAM_NAME, 2)).data == body


async def test_event_becomes_dead_letter_after_max_deliveries(broker, monkeypatch):
    monkeypatch.setattr(consumer, "MAX_DELIVERIES", 2)
    monkeypatch.setattr(consumer, "_SHUTDOWN_GRACE_SECONDS", 0.01)
    await publish_change(broker, "a", b"fatal")
    delivery_queue = asyncio.Queue()

    async def handle_message(message):
        await delivery_queue.put(message)
        await asyncio.Event().wait()

    for _ in range(2):
        async with run_consumer(broker, handle_message):
            await delivery_queue.get()
    async with run_consumer(broker, handle_message):
        (dead_letter,) = await wait_until_async(lambda: dead_letters.list_dead_letters(broker))
    assert "never finished" in dead_letter.reason


async def test_service_waits_for_broker_and_survives_outage(tmp_path):
    handled_bodies = []

    async def on_start(runtime):
        broker = await runtime.connect_broker()
        await broker.ensure_stream(StreamConfig(name=STREAM_NAME, subjects=["lotwise.v1.>"]))

        async def handle_message(message):
            handled_bodies.append(message.data)

        runtime.spawn_task(create_consumer(broker, handle_message).run())

    with NatsServer(tmp_path) as server:
        server.stop()
        with start_service_in_background(
            Service.PLANNER, create_stub_service(on_start=on_start), nats=server.url
        ) as runtime:
            for body in (b"first", b"second"):
                await wait_until_async(lambda: not runtime.is_ready)
                server.start()
                await wait_until_async(lambda: runtime.is_ready)
                async with connect_broker(Settings(nats=server.url)) as broker:
                    await publish_change(broker, "a", body)
                await wait_until_async(lambda body=body: body in handled_bodies)
                server.stop()
