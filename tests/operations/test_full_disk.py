"""A broker with a full disk acknowledges no writes, and loses none that it acknowledged earlier."""

import asyncio
import resource
import sys

import pytest
from prometheus_client import REGISTRY

from lotwise import Client
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import StoreFullError, UnavailableError
from lotwise_transport.nats import disk_check
from lotwise_transport.nats.broker import connect_broker
from tests.faults.traffic import Change, build_small_plant
from tests.support.stack import ThreadStack, wait_until

pytestmark = pytest.mark.integration

DEMAND_INCREASE = [{"item": "bike", "period": "2027-02", "quantity": 1, "add": True}]


async def publish_change(url, change):
    async with connect_broker(Settings(nats=url)) as broker:
        await broker.js.publish(change.subject, change.body, timeout=0.5)


def get_store_full_count():
    return REGISTRY.get_sample_value("lotwise_store_full_total")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_full_disk_rejects_changes_without_data_loss(tmp_path, monkeypatch):
    with ThreadStack(tmp_path, [Service.PLANNER]) as stack, Client(stack.get_address(Service.PLANNER)) as client:
        client.push(build_small_plant(), "acme")
        client.revise_demand("acme", DEMAND_INCREASE, request_id="before")

        # NATS handles a write beyond this limit like a write to a full disk.
        resource.prlimit(stack.nats.process.pid, resource.RLIMIT_FSIZE, (0, 0))
        initial_count, default_interval = get_store_full_count(), disk_check.CHECK_INTERVAL
        # The interval is also a timeout, so a short one could mistake a slow broker for a full disk at other times.
        monkeypatch.setattr(disk_check, "CHECK_INTERVAL", 0.4)
        with pytest.raises(UnavailableError):
            asyncio.run(publish_change(stack.nats_url, Change("event", "acme", "add", "bike", "2027-02", 100)))
        wait_until(lambda: get_store_full_count() > initial_count)
        with pytest.raises(StoreFullError, match="disk is full"):
            client.revise_demand("acme", DEMAND_INCREASE, request_id="during")
        assert client.status("acme").revision == 2

    monkeypatch.setattr(disk_check, "CHECK_INTERVAL", default_interval)
    with ThreadStack(tmp_path, [Service.PLANNER]) as stack, Client(stack.get_address(Service.PLANNER)) as client:
        assert not client.revise_demand("acme", DEMAND_INCREASE, request_id="during").repeated
        assert client.plant("acme").demand.ordinary.sum() == 2
