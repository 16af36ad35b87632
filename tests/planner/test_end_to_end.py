"""End-to-end tests on the processes of `lotwise up`, from a forecast revision to its plan and reports."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from lotwise import Client
from lotwise_transport.config.settings import Service
from lotwise_transport.nats import events
from tests.support.bus import build_demand_change, connect_event_bus
from tests.support.command import run_cli
from tests.support.plants import EXAMPLES, assert_same_plant
from tests.support.stack import Stack, wait_until

pytestmark = pytest.mark.integration

REPOSITORY_ROOT = Path(__file__).parents[2]
FORECAST_CHANGE = build_demand_change(52000, "0041", "1991-02")


@pytest.fixture(scope="module")
def process_stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("up")) as running_stack:
        yield running_stack


@pytest.fixture
def tablets_plant_id(process_stack, plant_id):
    result = run_cli(
        "push", EXAMPLES / "tablets", "--plant", plant_id, "--server", process_stack.get_address(Service.PLANNER)
    )
    assert result.code == 0, result.stderr
    return plant_id


def run_example(script_name, *arguments):
    command = [sys.executable, REPOSITORY_ROOT / "examples" / script_name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)


async def test_revision_produces_plan_and_reports_and_survives_restart(process_stack, tablets_plant_id):
    async with connect_event_bus(process_stack.nats_url, tablets_plant_id) as bus:
        plan = await bus.apply_change("demand.revised", FORECAST_CHANGE, id="fc-1991-01")
        assert plan["status"] in ("optimal", "feasible")
        assert 0 < plan["lower_bound"] <= plan["cost"]
        assert (await bus.wait_for_report(plan, "variance"))["headline"]["sales_difference"] == pytest.approx(-7000)
        assert (await bus.wait_for_report(plan, "weeks"))["headline"]["weeks"] > 0
        rejection = await bus.wait_for_rejection(
            await bus.send_event("demand.revised", build_demand_change(1, "9999", "1991-02"))
        )
        assert rejection["faults"][0]["value"] == "9999"

    expected_services = {"planner", "mrp", "lotsizing", "smoothing", "reporting"}
    wait_until(
        lambda: (
            {
                log_entry["service"]
                for log_entry in process_stack.read_logs()
                if log_entry.get("correlation_id") == "fc-1991-01"
            }
            == expected_services
        )
    )
    assert f'lotwise_plan_cost{{plant="{tablets_plant_id}"}}' in process_stack.fetch_metrics(Service.PLANNER)
    with Client(process_stack.get_address(Service.PLANNER)) as client:
        state_before_restart = client.plant(tablets_plant_id), client.record(tablets_plant_id)

    process_stack.restart()
    with Client(process_stack.get_address(Service.PLANNER)) as client:
        assert_same_plant(client.plant(tablets_plant_id), state_before_restart[0])
        assert client.record(tablets_plant_id) == state_before_restart[1]
    async with connect_event_bus(process_stack.nats_url, tablets_plant_id) as bus:
        await bus.send_event("demand.revised", FORECAST_CHANGE, id="fc-1991-01")
        assert (await bus.apply_change("demand.revised", FORECAST_CHANGE))["revision"] == 3


def test_example_erp_and_mes_work_without_importing_lotwise(process_stack, tablets_plant_id, tmp_path):
    connection_flags = "--plant", tablets_plant_id, "--nats", process_stack.nats_url
    erp_result = run_example("erp.py", REPOSITORY_ROOT / "examples/forecast.csv", *connection_flags)
    assert (erp_result.returncode, erp_result.stdout.split()[0], "weeks: " in erp_result.stdout) == (
        0,
        "plan-2",
        True,
    ), erp_result.stderr

    (tmp_path / "bad.csv").write_text("item,period,quantity\n41,1991-02,1\n")
    assert "did you mean '0041'" in run_example("erp.py", tmp_path / "bad.csv", *connection_flags).stdout

    mes_result = run_example("mes.py", *connection_flags, "--console", process_stack.console_url, "--made", 0.9)
    assert (mes_result.returncode, "1990-12 is closed" in mes_result.stdout) == (0, True), mes_result.stderr
    with Client(process_stack.get_address(Service.PLANNER)) as client:
        planned_orders = client.result(tablets_plant_id, "plan-2").plan.orders[:, 0]
        assert client.plant(tablets_plant_id).as_closed.production[:, 0] == pytest.approx(0.9 * planned_orders)
    assert not any(
        "import lotwise" in script_path.read_text() for script_path in (REPOSITORY_ROOT / "examples").glob("*.py")
    )


async def test_published_events_match_asyncapi_schema(process_stack, plant_id, make_small_plant):
    asyncapi_document = yaml.safe_load((REPOSITORY_ROOT / "docs/reference/asyncapi.yaml").read_text())
    channel_name_by_subject = {
        channel["address"].format(plant=plant_id): channel_name
        for channel_name, channel in asyncapi_document["channels"].items()
    }
    cell = {"item": "A", "period": "2"}
    with Client(process_stack.get_address(Service.PLANNER)) as client:
        stream = client.watch(plant_id)
        client.push(make_small_plant(), plant_id)
        client.what_if(plant_id, [("demand.revised", build_demand_change(1))], request_id="one")
        for kind, data in {
            "scenario.adopted": {"scenario_id": "scenario-one"},
            "demand.revised": build_demand_change(3),
            "stock.counted": {"lines": [{"item": "A", "quantity": 1}]},
            "receipts.revised": build_demand_change(3),
            "orders.firmed": build_demand_change(3),
            "orders.released": {"lines": [{"item": "A", "period": "1", "quantity": 3}]},
            "capacity.changed": {"lines": [{"resource": "M", "period": "2", "capacity": 90}]},
            "limits.changed": {"lines": [cell | {"safety_stock": 1}]},
            "sales_orders.revised": build_demand_change(3),
            "batches.revised": {"lines": [{"item": "A", "quantity": 1, "batch": "L-7"}]},
            "holidays.revised": {"lines": [{"from": "2027-12-24"}]},
            "sequence.pinned": {"lines": [{"resource": "M", "period": "2", "unpin": True}]},
            "actuals.recorded": {"lines": [cell | {"sales": 1}]},
            "budget.set": {"plan_id": "current"},
            "period.closed": {"period": "1"},
            "plan.requested": {"options": {"method": "lp", "seed": 3}},
        }.items():
            client.send(plant_id, kind, data)
        async with connect_event_bus(process_stack.nats_url, plant_id) as bus:
            await bus.send_event("demand.revised", build_demand_change(1, item="Z"))
            # An unknown plan id behaves like a pruned plan.
            await bus.send_event("plan.published", {"plan_id": "plan-99"})

        remaining_subjects = set(channel_name_by_subject)
        assert len(remaining_subjects) == len(events.KIND_BY_TYPE)
        while remaining_subjects:
            message = next(stream)
            components = asyncapi_document["components"]
            schema = components["messages"][channel_name_by_subject[message.subject]]["payload"] | {
                "components": components
            }
            Draft7Validator(schema).validate(json.loads(message.body))
            remaining_subjects.discard(message.subject)
