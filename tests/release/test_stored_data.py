"""Data stored by each release loads intact, and planning continues from it. store.py wrote the samples."""

import json
from contextlib import contextmanager
from pathlib import Path
from shutil import unpack_archive

import numpy as np
import pytest

import lotwise
from lotwise_transport.config.settings import Service
from tests.release.store import SERVICES, describe_plans, read_history
from tests.support import command
from tests.support.stack import ThreadStack

pytestmark = pytest.mark.integration

SAMPLES_DIRECTORY = Path(__file__).parent
RELEASE_DIRECTORIES = sorted(path.parent for path in SAMPLES_DIRECTORY.glob("*/backup.zip"))


def unpack_data_directory(release_directory, data_directory):
    unpack_archive(release_directory / "data.zip", data_directory)


def restore_backup(release_directory, data_directory):
    assert command.run_cli("restore", release_directory / "backup.zip", "--data", data_directory).code == 0


class StoredPlant:
    """A plant that an earlier release stored, served by the current version."""

    def __init__(self, release_directory, client, server_address):
        self.client, self.server_address, self.history = client, server_address, read_history(release_directory)
        self.id, self.plans = self.history.plant_id, json.loads((release_directory / "plans.json").read_text())

    def fetch_report(self, report_name, *flags):
        result = command.run_cli(
            "report", report_name, "--json", "--plant", self.id, "--server", self.server_address, *flags
        )
        assert result.code == 0, result.stderr
        return result.json

    def fetch_report_row(self, report_name, table_key, period_id, **cells):
        rows = self.fetch_report(report_name, "--from", period_id, "--to", period_id)["tables"][table_key]["rows"]
        return next(row for row in rows if cells.items() <= row.items())

    def apply_change(self, kind, data):
        return self.client.wait(self.id, self.client.send(self.id, kind, data).revision)

    def assert_history_is_intact(self):
        changes, pending_plan = self.history.changes, self.client.wait(self.id)
        assert pending_plan.caused_by == ["waiting"]
        assert pending_plan.plan_id.split("-")[:2] == ["plan", str(len(changes) + 2)]
        for plan_id, actual in describe_plans(self.client, self.history).items():
            expected = self.plans[plan_id] | {"cost": pytest.approx(self.plans[plan_id]["cost"])}
            assert {key: actual[key] for key in expected} == expected, plan_id
        assert self.client.send(self.id, *changes["forecast"], request_id="forecast").repeated
        assert [revision.changes[0].id for revision in self.client.revisions(self.id)][-2:0:-1] == list(changes)
        assert self.fetch_report("weeks", "--plan", "plan-1")["tables"]["items"]["rows"]


@pytest.fixture(params=[unpack_data_directory, restore_backup])
def open_stored_release(request, tmp_path):
    @contextmanager
    def open_stored_plant(version):
        request.param(SAMPLES_DIRECTORY / version, tmp_path / "data")
        with ThreadStack(tmp_path, SERVICES) as stack:
            server_address = stack.get_address(Service.PLANNER)
            with lotwise.Client(server_address) as client:
                stored_plant = StoredPlant(SAMPLES_DIRECTORY / version, client, server_address)
                stored_plant.assert_history_is_intact()
                yield stored_plant

    return open_stored_plant


def test_monthly_plant_from_0_1_0_loads_and_accepts_changes(open_stored_release):
    with open_stored_release("0.1.0") as stored_plant:
        client, plant = stored_plant.client, stored_plant.client.plant(stored_plant.id)
        stool_index, lathe_index = plant.items.index["stool"], plant.resources.index["lathe"]
        assert plant.periods.ids[0] == "2027-02"
        # The first period includes 3 units of backlog.
        assert plant.outside_demand[stool_index].tolist() == [25 + 3, 30, 32, 35, 44, 28]
        assert plant.capacity[lathe_index].tolist() == [40, 40, 30, 40, 40, 40]
        assert stored_plant.fetch_report_row("variance", "sales", "2027-01", item="stool")["actual"] == 17

        order_id_by_key = {
            (item, period): order_id for order_id, item, period, _ in stored_plant.plans["plan-8"]["orders"]
        }
        for order in client.record(stored_plant.id).plan.orders:
            previous_id = order_id_by_key.get((order.item, order.period))
            assert order.id == previous_id if previous_id else order.id not in order_id_by_key.values()

        stored_plant.apply_change("scenario.adopted", {"scenario_id": "scenario-benches"})
        assert client.plant(stored_plant.id).outside_demand[plant.items.index["bench"], 4] == 25
        for period in plant.periods.ids[:3]:
            result_before_close = client.result(stored_plant.id)
            assert stored_plant.apply_change("period.closed", {"period": period}).summary.complete
            row = stored_plant.fetch_report_row("plan", "items", period, item="stool")
            assert row["closing_stock"] == pytest.approx(result_before_close.evaluation.stock[stool_index, 0])
        # The period 0 order for bench is firm, so replanning keeps its quantity.
        assert client.result(stored_plant.id).plan.orders[plant.items.index["bench"], 0] == 15
        _, item, period, quantity = stored_plant.plans["budget"]["orders"][-1]
        assert stored_plant.fetch_report_row("variance", "production", period, item=item)["budget"] == pytest.approx(
            quantity
        )


def test_multi_site_plant_from_0_2_0_loads_and_accepts_changes(open_stored_release):
    with open_stored_release("0.2.0") as stored_plant:
        client, plant = stored_plant.client, stored_plant.client.plant(stored_plant.id)
        berry_index = plant.items.index["berry@Dairy"]
        assert plant.periods.ids[0] == "2027-W06"
        open_orders = dict(zip(plant.sales_orders.order, plant.sales_orders.open_quantity, strict=True))
        assert open_orders == {"SO-2": 150, "SO-3": 50 - 35, "SO-4": 40, "SO-5": 95}
        # Batch B-17 supplied 30 of SO-3's 35 units.
        assert ("B-18", 85 - 5) in plant.stock.iterate_rows("batch", "quantity")
        assert {("PO-7", 100), ("PO-8", 1500), ("TO-1", 50)} <= set(plant.receipts.iterate_rows("order", "quantity"))
        assert list(plant.as_released.iterate_rows("item", "order", "quantity")) == [(berry_index, "WO-3", 120)]
        assert plant.outside_demand[berry_index].tolist() == [70 + 15, 80 - 25, 95, 60, 110, 70, 80, 100]

        # 0.2.0 stored this report with an older definition_version, so the service must recompute it. A filtered
        # request is always recomputed, so the two results must match.
        report_arguments = ("weeks", "--plan", "plan-1")
        assert stored_plant.fetch_report(*report_arguments) == stored_plant.fetch_report(
            *report_arguments, "--from", "2027-W05"
        )

        schedule_report = stored_plant.fetch_report(
            "schedule", "--line", "Filler 1", "--from", "2027-W07", "--to", "2027-W07"
        )
        assert [row["item"] for row in schedule_report["tables"]["runs"]["rows"][:2]] == ["berry", "plain"]

        stored_plant.apply_change("scenario.adopted", {"scenario_id": "scenario-rush"})
        assert client.plant(stored_plant.id).rush_demand.sum() == 40
        for period in plant.periods.ids[:2]:
            stored_plant.apply_change("period.closed", {"period": period})
        assert stored_plant.fetch_report_row("plan", "items", "2027-W07", item="berry")["production"] == 120
        assert "SO-3" not in client.plant(stored_plant.id).sales_orders.order


@pytest.mark.parametrize("release_directory", RELEASE_DIRECTORIES, ids=lambda release_directory: release_directory.name)
def test_stored_plan_directory_loads_and_seeds_replan(release_directory, tmp_path):
    unpack_archive(release_directory / "plan.zip", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for plan_path in (tmp_path, tmp_path / "plan.xlsx"):
        evaluation = lotwise.evaluate(release_directory / "plant", plan_path)
        # The samples predate the derived safety stock penalty.
        cost = evaluation.cost - evaluation.costs.penalty
        assert (evaluation.valid, cost) == (True, pytest.approx(summary["cost"]))
    replan_result = lotwise.plan(release_directory / "plant", previous=tmp_path, effort=1)
    assert np.allclose(replan_result.plan.orders, evaluation.plan.orders)
