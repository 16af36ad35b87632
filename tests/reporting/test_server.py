"""The reporting service, with a real broker and planner."""

import asyncio
import json

import pytest

from lotwise import Client
from lotwise_model.issues import InputError
from lotwise_model.results.report import Query, Window
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import NotFoundError, UnavailableError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.reporting import ReportingClient
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.nats import event_publishing, events
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.storage.store import Store
from lotwise_transport.v1.reporting_pb2 import GetReportRequest, PlanReports
from lotwise_transport.v1.reporting_pb2_grpc import ReportingServiceStub
from tests.support.bus import connect_event_bus
from tests.support.command import run_cli
from tests.support.plants import build_plant
from tests.support.reports import select_values
from tests.support.stack import ThreadStack, run_service

RETAINED_PLAN_COUNT = 6
PLANT_TABLES = {
    "items": "item,unit_cost\nA,2\nB,3\nC,4",
    "demand": "item,1,2,3\nA,10,10,10\nB,20,20,20\nC,5,5,5",
    "settings": "key,value\nmethod,mrp",
}


@pytest.fixture(scope="module")
def service_stack(tmp_path_factory):
    """The planner, MRP and lot sizing services. Each test starts and stops the reporting service itself."""
    other_services = [Service.PLANNER, Service.MRP, Service.LOTSIZING]
    with ThreadStack(tmp_path_factory.mktemp("services"), other_services, keep_history=RETAINED_PLAN_COUNT) as stack:
        yield stack


@pytest.fixture
def client(service_stack, plant_id):
    with Client(service_stack.get_address(Service.PLANNER), timeout=200) as connection:
        connection.wait(plant_id, connection.push(build_plant(**PLANT_TABLES), plant_id).revision)
        yield connection


@pytest.fixture
def reporting_address(service_stack):
    with run_service(Service.REPORTING, nats=service_stack.nats_url) as service_address:
        yield service_address


@pytest.fixture
def channel(reporting_address):
    with open_channel(reporting_address, Credentials()) as connection:
        yield connection


def revise_demand_and_wait(client, plant_id, quantity):
    receipt = client.revise_demand(plant_id, [{"item": "A", "period": "2", "quantity": quantity}])
    return client.wait(plant_id, receipt.revision)


def receive_ready_events(services, plant_id, event_count):
    """Return the plant's first `event_count` `report.ready` events. Assert that each event's report is stored."""

    async def receive_events():
        async with connect_broker(Settings(nats=services.nats_url)) as broker:
            store, ready_events = await Store.open(broker), []
            subscription = await broker.js.subscribe(
                events.build_subject(plant_id, "report.ready"), ordered_consumer=True
            )
            for _ in range(event_count):
                ready_events.append(data := json.loads((await subscription.next_msg(60)).data)["data"])
                assert await store.load_reports(await store.load_plan(plant_id, data["plan_id"]), PlanReports)
            return ready_events

    return asyncio.run(receive_events())


def test_plans_published_during_downtime_get_reports(service_stack, client, plant_id):
    revise_demand_and_wait(client, plant_id, 25)
    with run_service(Service.REPORTING, nats=service_stack.nats_url):
        ready_events = receive_ready_events(service_stack, plant_id, 4)
    expected_reports = [
        (plan_id, report_name) for plan_id in ("plan-1", "plan-2") for report_name in ("variance", "weeks")
    ]
    assert [(event["plan_id"], event["report"]) for event in ready_events] == expected_reports
    assert ready_events[2]["headline"]["production_difference"] == -15


@pytest.mark.slow
async def test_pruned_plan_publishes_report_failed(service_stack, client, plant_id):
    for quantity in range(RETAINED_PLAN_COUNT + 1):
        revise_demand_and_wait(client, plant_id, quantity)
    with run_service(Service.REPORTING, nats=service_stack.nats_url):
        async with connect_event_bus(service_stack.nats_url, plant_id) as bus:
            await bus.wait_for_report({"plan_id": f"plan-{RETAINED_PLAN_COUNT + 2}"}, "weeks")
    (failure,) = bus.list_event_data("report.failed")
    assert failure == {"plan_id": "plan-2", "revision": 2, "reason": f"plan-2 of {plant_id} has been pruned"}


@pytest.mark.slow
def test_plan_from_before_restart_keeps_baseline_until_pruned(client, plant_id, channel):
    revise_demand_and_wait(client, plant_id, 25)
    client.wait(plant_id, client.push(build_plant(**PLANT_TABLES), plant_id, restart=True).revision)
    for quantity in range(RETAINED_PLAN_COUNT - 2):
        revise_demand_and_wait(client, plant_id, quantity)
    report = ReportingClient(channel).get_report_page(plant_id, "plan-2", "variance", Query(), Window())
    assert select_values(report["sales"], "difference", item="A") == [-15]
    revise_demand_and_wait(client, plant_id, 99)
    assert [plan.plan_id for plan in client.plans(plant_id) if plan.pruned] == ["plan-2", "plan-1"]


@pytest.mark.slow
def test_two_replicas_publish_each_report_once(service_stack, client, plant_id, reporting_address):
    with run_service(Service.REPORTING, nats=service_stack.nats_url):
        for quantity in range(11, 15):
            revise_demand_and_wait(client, plant_id, quantity)
        ready_events = receive_ready_events(service_stack, plant_id, 10)
    assert len({(event["plan_id"], event["report"]) for event in ready_events}) == 10


def test_failure_between_report_events_causes_no_loss_or_duplicate(service_stack, client, plant_id, monkeypatch):
    original_publish, pending_errors = event_publishing.publish_event, [UnavailableError("cut off")]

    async def publish_with_one_failure(broker, event, *condition):
        if event.id.endswith("/weeks") and pending_errors:
            raise pending_errors.pop()
        return await original_publish(broker, event, *condition)

    monkeypatch.setattr(event_publishing, "publish_event", publish_with_one_failure)
    with run_service(Service.REPORTING, nats=service_stack.nats_url):
        assert [event["report"] for event in receive_ready_events(service_stack, plant_id, 2)] == ["variance", "weeks"]
    assert not pending_errors


def test_reports_show_actuals_of_closed_periods(client, plant_id, channel):
    client.send(plant_id, "actuals.recorded", {"lines": [{"item": "A", "period": "1", "production": 14, "sales": 9}]})
    client.wait(plant_id, client.send(plant_id, "period.closed", {"period": "1"}).revision)

    def fetch_table(report_name, table_key, **query):
        return ReportingClient(channel).get_report_page(plant_id, "", report_name, Query(**query), Window())[table_key]

    assert fetch_table("plan", "items").periods == ("1", "2", "3", "4")
    assert select_values(fetch_table("plan", "items"), "sales", item="A", period="1") == [9]
    assert select_values(fetch_table("weeks", "items"), "opening_stock", item="A")[:2] == [0, 5]
    assert select_values(fetch_table("variance", "sales", last="1"), "difference", item="A") == [1]
    for entry in ReportingClient(channel).list_reports():
        assert ReportingClient(channel).get_report_page(plant_id, "", entry.name, Query(), Window()).query.first == "1"


def test_diff_after_close_compares_shared_periods(client, plant_id, service_stack):
    client.wait(plant_id, client.send(plant_id, "period.closed", {"period": "1"}).revision)
    shared_costs = client.difference(plant_id, "plan-1").shared
    assert (shared_costs.periods, shared_costs.before.production, shared_costs.after.production) == (
        ["2", "3"],
        200,
        200,
    )
    output = run_cli("diff", "--plant", plant_id, "--server", service_stack.get_address(Service.PLANNER)).stdout
    assert "Cost in 2 to 3" in output
    assert "300" not in output


def test_send_output_reports_late_customer_demand(client, plant_id, service_stack):
    flags = "--plant", plant_id, "--server", service_stack.get_address(Service.PLANNER)
    output = run_cli("send", "firm", "item=A,period=1,quantity=0", *flags).stdout
    assert "Customer demand for 1 item is late or lost." in output


def test_site_line_and_supplier_filters_are_sent_to_service(client, plant_id, channel):
    with pytest.raises(InputError) as exception_info:
        ReportingClient(channel).get_report_page(
            plant_id, "", "orders", Query(sites=("a",), lines=("b",), suppliers=("c",)), Window()
        )
    assert [(issue.source, issue.value) for issue in exception_info.value.faults] == [
        ("site", "a"),
        ("line", "b"),
        ("supplier", "c"),
    ]


def test_page_token_pins_plan_when_newer_plan_is_published(client, plant_id, channel):
    stub, request = (
        ReportingServiceStub(channel),
        GetReportRequest(plant_id=plant_id, report="plan", page_size=2),
    )
    first_page = stub.GetReport(request)
    revise_demand_and_wait(client, plant_id, 99)
    request.page_token = first_page.next_page_token
    second_page = stub.GetReport(request)
    assert [list(page.report.tables[0].columns[0].texts) for page in (first_page, second_page)] == [
        ["A", "B"],
        ["C", ""],
    ]
    assert (second_page.plan_id, second_page.next_page_token) == ("plan-1", "")


@pytest.mark.parametrize(
    ("request_fields", "error_type"),
    [
        ({"report": "profit"}, InputError),
        ({"page_token": "next"}, InputError),
        ({"page_size": -1}, InputError),
        ({"filter": {"groups": ["none"]}}, InputError),
        ({"plan_id": "plan-9"}, NotFoundError),
    ],
)
@pytest.mark.slow
def test_bad_request_raises_matching_error(client, plant_id, channel, request_fields, error_type):
    with pytest.raises(error_type), translate_rpc_errors():
        ReportingServiceStub(channel).GetReport(
            GetReportRequest(**{"plant_id": plant_id, "report": "weeks", **request_fields})
        )


@pytest.mark.slow
def test_report_command_needs_only_planner_address(service_stack, client, plant_id):
    with run_service(
        Service.REPORTING, nats=service_stack.nats_url, port=Service.REPORTING.get_port(service_stack.port)
    ):
        server_flags = "--server", service_stack.get_address(Service.PLANNER)
        assert run_cli("report", "plan", "--plant", plant_id, *server_flags, "--json").json["headline"]["sales"] == 105
        assert run_cli("report", "plan", "--plant", "nowhere", *server_flags).code == 2
        assert "expected one of variance" in run_cli("report", "profit", "--plant", plant_id, *server_flags).stderr
    assert "cannot reach the reporting service" in run_cli("report", "plan", "--plant", plant_id, *server_flags).stderr
