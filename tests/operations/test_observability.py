"""The logs, events and metrics that real service processes produce for one revision."""

import asyncio
import json
import re
from pathlib import Path

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import lotwise
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.nats.broker import connect_broker
from tests.deploy import manifests
from tests.faults.traffic import Change, build_small_plant
from tests.support.stack import wait_until

TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736"
MONITORING_DOC_TEXT = (Path(__file__).parents[2] / "docs/operations/monitoring.md").read_text()


@pytest.fixture(scope="module")
def resulting_events(stack):
    """The events that result from one revision with a trace context."""

    async def send_revision():
        change = Change("fc-1", "watched", "set", "bike", "2027-02", 30)
        async with connect_broker(Settings(nats=stack.nats_url)) as broker:
            subscription = await broker.client.subscribe("lotwise.v1.watched.*.*")
            headers = {"traceparent": f"00-{TRACE_ID}-00f067aa0ba902b7-01"}
            await broker.js.publish(change.subject, change.body, headers=headers)
            events = []
            while len(events) < 3:
                event = json.loads((await subscription.next_msg(120)).data)
                events += [event] * (event["data"].get("revision") == 2)
            return events

    with lotwise.Client(stack.get_address(Service.PLANNER)) as client:
        client.push(build_small_plant(), "watched")
        client.wait("watched")
    return asyncio.run(send_revision())


def scrape_metric_families(stack):
    return [family for service in Service for family in text_string_to_metric_families(stack.fetch_metrics(service))]


def test_plan_and_reports_carry_revision_trace(resulting_events):
    assert [event["type"].partition("v1.")[2] for event in resulting_events] == [
        "plan.published",
        *["report.ready"] * 2,
    ]
    assert {(event["traceparent"][3:35], event["correlationid"]) for event in resulting_events} == {(TRACE_ID, "fc-1")}


def test_all_backend_services_log_same_trace_and_correlation_id(stack, resulting_events):
    def get_logged_ids():
        log_entries = (log_entry for log_entry in stack.read_logs() if log_entry.get("trace_id") == TRACE_ID)
        return {(log_entry["service"], log_entry["correlation_id"]) for log_entry in log_entries}

    wait_until(lambda: get_logged_ids() == {(service, "fc-1") for service in Service if service != "console"})


def test_dashboard_and_alerts_reference_only_exported_series(stack, resulting_events):
    referenced_series = manifests.extract_metric_names(
        [*manifests.load_panel_queries().values(), *manifests.load_alert_queries().values()]
    )
    wait_until(
        lambda: (
            referenced_series <= {sample.name for family in scrape_metric_families(stack) for sample in family.samples}
        )
    )


def test_manual_documents_every_alert_and_metric(stack, resulting_events):
    metric_names = {
        family.name + "_total" * (family.type == "counter")
        for family in scrape_metric_families(stack)
        if family.name.startswith("lotwise_")
    }
    assert set(re.findall(r"`(Lotwise[A-Z]\w+)`", MONITORING_DOC_TEXT)) == set(manifests.load_alert_queries())
    assert set(re.findall(r"`(lotwise_\w+)`", MONITORING_DOC_TEXT)) == metric_names


def test_cpu_and_memory_metrics_include_solver_processes(stack, resulting_events):
    families = text_string_to_metric_families(stack.fetch_metrics(Service.SMOOTHING))
    samples = {sample.name: sample.value for family in families for sample in family.samples}
    solver_processes = psutil.Process(stack.up.processes[Service.SMOOTHING].pid).children()
    max_solver_rss = max(solver.memory_info().rss for solver in solver_processes)
    assert samples["lotwise_resident_memory_bytes"] > samples["process_resident_memory_bytes"] + max_solver_rss / 2
    assert samples["lotwise_cpu_seconds_total"] > samples["process_cpu_seconds_total"] + 0.1


def test_service_down_alert_covers_every_service():
    assert set(re.findall(r'service="(\w+)"', manifests.load_alert_queries()["LotwiseServiceDown"])) == set(Service)
