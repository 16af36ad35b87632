"""No plan id, order id or etag is reused after a deletion or a restore. The services run as processes."""

import pytest

from lotwise import Client
from lotwise_transport.config.settings import Service
from lotwise_transport.errors import ConflictError, NotFoundError
from tests.support.bus import build_demand_change
from tests.support.command import run_cli
from tests.support.stack import Stack

pytestmark = pytest.mark.integration


def collect_ids(client, plant_id, receipt):
    plan = client.wait(plant_id, receipt.revision)
    assert receipt.etag == client.status(plant_id).etag
    return {receipt.etag, plan.plan_id, *(order.id for order in client.record(plant_id).plan.orders)}


def test_recreated_plant_reuses_no_id_and_survives_retried_delete(stack, plant_id, make_small_plant):
    with Client(stack.get_address(Service.PLANNER), timeout=120) as client:
        used_ids, deleted_etags = set(), []
        for _ in range(3):
            receipt = client.push(make_small_plant(), plant_id)
            new_ids = collect_ids(client, plant_id, receipt)
            assert new_ids.isdisjoint(used_ids)
            used_ids |= new_ids
            for etag in deleted_etags:
                with pytest.raises(ConflictError):
                    client.delete(plant_id, etag=etag, allow_missing=True)
            client.delete(plant_id, etag=receipt.etag)
            deleted_etags.append(receipt.etag)
        assert {"plan-1", "order-1"} < used_ids
        assert "plan-1" in collect_ids(client, f"{plant_id}-2", client.push(make_small_plant(), f"{plant_id}-2"))


def test_restore_reuses_no_lost_id_and_preserves_restored_ids(tmp_path, make_small_plant):
    def generate_new_ids(client, quantity):
        receipt = client.revise_demand("acme", build_demand_change(quantity)["lines"])
        revised_ids = {receipt.etag, client.wait("acme", receipt.revision).plan_id}
        return revised_ids, collect_ids(client, "late", client.push(make_small_plant(), "late"))

    backup_path = tmp_path / "backup.zip"
    for directory_name in ("old", "new"):
        (tmp_path / directory_name).mkdir()
    with Stack(tmp_path / "old") as stack, Client(stack.get_address(Service.PLANNER), timeout=120) as client:
        first_receipt = client.push(make_small_plant(), "acme", request_id="first")
        cost = client.wait("acme").summary.cost
        assert run_cli("backup", backup_path, "--nats", stack.nats_url).code == 0
        lost_ids = generate_new_ids(client, 11)
    assert "plan-2" in lost_ids[0]

    assert run_cli("restore", backup_path, "--data", tmp_path / "new" / "data").code == 0
    with Stack(tmp_path / "new") as stack, Client(stack.get_address(Service.PLANNER), timeout=120) as client:
        for old_ids, new_ids in zip(lost_ids, generate_new_ids(client, 12), strict=True):
            assert old_ids.isdisjoint(new_ids)
        assert client.result("acme", "plan-1").cost == cost
        assert client.push(make_small_plant(), "acme", request_id="first").etag == first_receipt.etag
        with pytest.raises(NotFoundError, match="lost in a restore"):
            client.result("acme", "plan-2")
