import asyncio
import json

import pytest

from lotwise_transport.config.settings import LOOPBACK, Settings
from lotwise_transport.errors import StartError
from lotwise_transport.nats import event_stream
from lotwise_transport.nats.broker import connect_broker, is_transient, retry_transient_errors
from lotwise_transport.nats.event_publishing import build_event
from lotwise_transport.storage.store import Store
from lotwise_transport.v1.events_pb2 import PlanFailed
from tests.support.stack import allocate_ports


async def test_request_fails_immediately_on_connection_loss(nats_server, broker):
    subscription = await broker.client.subscribe("silence")
    request_task = asyncio.create_task(broker.client.request("silence", timeout=3600))
    await subscription.next_msg(60)
    nats_server.process.kill()
    with pytest.raises(TimeoutError) as exc_info:
        await request_task
    assert is_transient(exc_info.value)


@pytest.mark.parametrize("version", ["2.9.25", "2.10.26", "2.12.8", "2.13.0"])
async def test_connect_rejects_old_server_version(version):
    async def send_server_info(reader, writer):
        writer.write(f"INFO {json.dumps({'version': version})}\r\n".encode())
        await reader.read()
        writer.close()

    port = allocate_ports()
    async with await asyncio.start_server(send_server_info, LOOPBACK, port):
        with pytest.raises(StartError, match=rf"has version {version.rpartition('.')[0]},.* 2\.14 or later"):
            async with connect_broker(Settings(nats=f"{LOOPBACK}:{port}")):
                pass


async def test_write_is_retried_when_broker_is_overloaded(broker):
    responses = [
        {"stream": "S", "seq": 1},
        {"error": {"code": 429, "err_code": 10167, "description": "too many"}},
    ]

    async def send_response(request):
        await request.respond(json.dumps(responses.pop()).encode())

    await broker.client.subscribe("busy", cb=send_response)
    assert (await retry_transient_errors(lambda: broker.js.publish("busy", b""))).seq == 1


async def test_concurrent_replicas_publish_each_event_once(broker):
    store = await Store.open(broker)
    outgoing_events = [build_event("acme", "plan.failed", PlanFailed(), event_id=str(index)) for index in range(5)]
    await asyncio.gather(
        *(event_stream.publish_events_once(broker, outgoing_events, after_sequence=0) for _ in range(3))
    )
    stored_ids = [message.headers["Nats-Msg-Id"] async for message in store.events.iter_messages(">")]
    assert stored_ids == [event.id for event in outgoing_events]
