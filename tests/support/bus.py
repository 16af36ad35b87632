"""A client for one plant's events that uses only nats-py and json, as an external integrator would."""

import asyncio
import json
import uuid
from contextlib import asynccontextmanager

import nats


class EventBusClient:
    def __init__(self, connection, plant_id):
        self.js, self.plant_id = connection.jetstream(timeout=60), plant_id
        self.received_events = []  # The events that lotwise published, in stream order.
        self._arrival_signal = asyncio.Event()

    def build_subject(self, kind):
        return f"lotwise.v1.{self.plant_id}.{kind}"

    def build_event(self, kind, data, **attributes):
        event = {"specversion": "1.0", "id": uuid.uuid4().hex, "source": "erp", "type": f"lotwise.v1.{kind}"}
        return event | attributes | {"data": data}

    async def send_event(self, kind, data, **attributes):
        event = self.build_event(kind, data, **attributes)
        await self.js.publish(self.build_subject(kind), json.dumps(event).encode())
        return event["id"]

    def list_event_data(self, kind):
        return [event["data"] for event in self.received_events if event["type"] == f"lotwise.v1.{kind}"]

    async def wait_for_event(self, kind, condition=lambda _: True):
        """Return the data of the first event of `kind` that satisfies `condition`, waiting for it if necessary."""
        async with asyncio.timeout(120):
            while not (matches := list(filter(condition, self.list_event_data(kind)))):
                self._arrival_signal.clear()
                await self._arrival_signal.wait()
        return matches[0]

    async def wait_for_plan(self, event_id):
        return await self.wait_for_event("plan.published", lambda plan: event_id in plan["caused_by"])

    async def wait_for_rejection(self, event_id):
        return await self.wait_for_event("change.rejected", lambda rejection: rejection["id"] == event_id)

    async def apply_change(self, kind, data, **attributes):
        """Send a change, and return the `plan.published` data of the plan that includes it."""
        return await self.wait_for_plan(await self.send_event(kind, data, **attributes))

    async def wait_for_report(self, plan_data, report_name):
        expected_key = plan_data["plan_id"], report_name
        return await self.wait_for_event("report.ready", lambda data: (data["plan_id"], data["report"]) == expected_key)

    async def subscribe_to_events(self):
        async def record_event(message):
            if message.subject.endswith((".published", ".failed", ".rejected", ".ready")):
                assert len(message.data) < 64 * 1024
                self.received_events.append(json.loads(message.data))
                self._arrival_signal.set()

        await self.js.subscribe(self.build_subject(">"), cb=record_event, ordered_consumer=True)


@asynccontextmanager
async def connect_event_bus(nats_url, plant_id):
    connection = await nats.connect(nats_url)
    try:
        bus = EventBusClient(connection, plant_id)
        await bus.subscribe_to_events()
        yield bus
    finally:
        await connection.close()


def build_demand_change(quantity, item="A", period="2", **extra_fields):
    return {"lines": [{"item": item, "period": period, "quantity": quantity, **extra_fields}]}
