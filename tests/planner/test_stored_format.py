"""Data stored by any release must be readable by every later release.

stored/format-1.json is a broker's complete store, message by message: the small plant after a revision, a budget,
a close and a scenario. Never modify it. Add a new sample for each new format.
"""

import base64
import json
from pathlib import Path

import pytest

from lotwise import Client
from lotwise_transport.config.settings import Service
from lotwise_transport.errors import PreconditionError
from lotwise_transport.nats import events
from lotwise_transport.storage import records
from lotwise_transport.storage.store import HEADS_BUCKET, Store
from lotwise_transport.v1.store_pb2 import StoredRecord
from tests.support.bus import build_demand_change
from tests.support.stack import run_service

SAMPLE_PATHS = sorted(Path(__file__).with_name("stored").glob("format-*.json"))


async def load_sample(broker, sample_path):
    await Store.open(broker)
    for message in json.loads(sample_path.read_text()):
        await broker.js.publish(message["subject"], base64.b64decode(message["data"]))
    # The planner recreates the stream, starting after the sample's cursor.
    await broker.js.delete_stream(events.STREAM)


def test_every_format_has_sample():
    assert [sample_path.stem for sample_path in SAMPLE_PATHS] == [
        f"format-{index + 1}" for index in range(records.FORMAT_VERSION)
    ]


@pytest.mark.parametrize("sample_path", SAMPLE_PATHS, ids=lambda sample_path: sample_path.stem)
async def test_stored_sample_loads_and_accepts_changes(broker, nats_url, sample_path):
    await load_sample(broker, sample_path)
    with (
        run_service(Service.LOTSIZING) as lotsizing_address,
        run_service(Service.MRP, lotsizing=lotsizing_address) as mrp_address,
        run_service(Service.PLANNER, nats=nats_url, mrp=mrp_address) as planner_address,
        Client(planner_address) as client,
    ):
        plant = client.plant("sample")
        assert (plant.closed.ids, plant.demand.ordinary[0].tolist()) == (("1",), [12, 10, 10, 0])
        assert plant.budget.production[0, :4].tolist() == [10, 12, 10, 10]
        assert [plan.plan_id for plan in client.plans("sample")] == ["plan-4", "plan-3", "plan-2", "plan-1"]
        assert client.result("sample", "budget").cost == 364
        assert client.record("sample").plan.orders[0].id == "order-2"
        assert [scenario.scenario_id for scenario in client.scenarios("sample")] == ["scenario-more"]
        assert client.revise_demand("sample", build_demand_change(99)["lines"], request_id="forecast").repeated

        receipt = client.send("sample", "actuals.recorded", {"lines": [{"item": "A", "period": "2", "sales": 1}]})
        assert client.wait("sample", receipt.revision).plan_id == "plan-5"


async def test_newer_format_is_rejected_and_unmodified(broker, nats_url):
    await Store.open(broker)
    heads_bucket, newer_record = (
        await broker.js.key_value(HEADS_BUCKET),
        StoredRecord(format=records.FORMAT_VERSION + 1, body=b"?"),
    )
    await heads_bucket.put("acme", newer_record.SerializeToString())
    with run_service(Service.PLANNER, nats=nats_url) as address, Client(address) as client:
        for call in (client.status, lambda plant_id: client.revise_demand(plant_id, build_demand_change(1)["lines"])):
            with pytest.raises(PreconditionError, match="run the newer version"):
                call("acme")
    assert (await heads_bucket.get("acme")).value == newer_record.SerializeToString()
