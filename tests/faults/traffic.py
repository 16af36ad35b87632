"""A seeded stream of changes, and a sender that delays and repeats them as a real ERP system does."""

import asyncio
import json
from dataclasses import dataclass
from itertools import cycle

import grpc
import httpx
import nats.errors

from lotwise_transport.nats.events import STRUCTURED_CONTENT_TYPE
from lotwise_transport.v1 import planner_pb2
from tests.support.plants import build_plant

ITEMS, PERIODS = ("frame", "wheel", "bike"), ("2027-01", "2027-02", "2027-03", "2027-04")
# "add" detects a change that is applied twice, and "set" detects one that is applied out of order.
EFFECTS = 30 * ["add"] + 12 * ["set"] + 5 * ["count"] + 2 * ["unknown"] + ["garbage"]
TRANSPORTS = 8 * ["nats"] + ["grpc", "http"]


def build_small_plant():
    """Return a plant with zero demand and zero stock."""
    return build_plant(
        items="item,setup_cost,holding_cost\nframe,60,1\nwheel,40,1\nbike,90,3",
        bom="parent,component,quantity\nbike,frame,1\nbike,wheel,2",
        resources="resource,capacity,overtime_cost\nline,160,20",
        routings="item,resource,setup_hours,hours_per_unit\nframe,line,4,0.2\nbike,line,2,0.3",
        demand=[{"item": "bike", "period": period, "quantity": 0} for period in PERIODS],
    )


@dataclass(frozen=True)
class Change:
    id: str
    plant_id: str
    effect: str  # set, add, count, unknown (an undefined item) or garbage (not a CloudEvent).
    item: str
    period: str
    quantity: int

    @property
    def is_valid(self):
        return self.effect in ("set", "add", "count")

    @property
    def kind(self):
        return "stock.counted" if self.effect == "count" else "demand.revised"

    @property
    def subject(self):
        return f"lotwise.v1.{self.plant_id}.{self.kind}"

    @property
    def body(self):
        if self.effect == "garbage":
            return f"garbage {self.id}".encode()
        line = {"item": "sled" if self.effect == "unknown" else self.item, "quantity": self.quantity}
        if self.effect != "count":
            line |= {"period": self.period, "add": self.effect == "add"}
        event = {"specversion": "1.0", "id": self.id, "source": "erp", "type": f"lotwise.v1.{self.kind}"}
        return json.dumps(event | {"data": {"lines": [line]}}).encode()


def generate_change(rng, sequence_number, plant_id, effects=EFFECTS):
    effect, item, period = rng.choice(effects), rng.choice(ITEMS), rng.choice(PERIODS)
    return Change(f"change-{sequence_number}", plant_id, effect, item, period, rng.randint(1, 40))


class Sender:
    def __init__(self, broker, planner_stub, http_client, console_addresses):
        self.acknowledged_changes = {}
        self._broker, self._planner_stub, self._http_client, self._console_addresses = (
            broker,
            planner_stub,
            http_client,
            cycle(console_addresses),
        )

    async def send(self, change, *, delay=0.0, transport="nats"):
        """Send `change` after `delay` seconds, and retry until it is acknowledged.

        A failed attempt may still have been delivered. An invalid change is always sent over NATS.
        """
        await asyncio.sleep(delay)
        while True:
            try:
                await self._send_change_once(transport if change.is_valid else "nats", change)
                break
            except (TimeoutError, nats.errors.Error, grpc.RpcError, httpx.HTTPError):
                await asyncio.sleep(0.5)
        self.acknowledged_changes[change.id] = change

    async def _send_change_once(self, transport, change):
        match transport:
            case "nats":
                await self._broker.js.publish(change.subject, change.body, timeout=3)
            case "grpc":
                request = planner_pb2.SubmitEventRequest(plant_id=change.plant_id, body=change.body)
                await self._planner_stub.SubmitEvent(request, timeout=15)
            case "http":
                url = f"http://{next(self._console_addresses)}/v1/plants/{change.plant_id}/events"
                response = await self._http_client.post(
                    url, content=change.body, headers={"content-type": STRUCTURED_CONTENT_TYPE}
                )
                response.raise_for_status()
