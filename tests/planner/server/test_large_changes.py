"""Large changes can be sent by a NATS user with minimal permissions, and use memory proportional to their size."""

import json
import tracemalloc

import nats
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lotwise import Client, InputError
from lotwise_planner.server import reviser
from lotwise_transport.config.settings import Service
from lotwise_transport.nats import json_data
from lotwise_transport.nats.event_parsing import parse_event
from lotwise_transport.nats.event_publishing import encode_envelope
from lotwise_transport.v1.changes_pb2 import DemandRevised
from tests.support.bus import EventBusClient, build_demand_change
from tests.support.stack import NatsServer, run_service


@pytest.mark.integration
async def test_restricted_user_can_send_large_change_in_parts(tmp_path, make_small_plant):
    permissions = {"publish": "lotwise.v1.acme.>", "subscribe": ["lotwise.v1.acme.>", "_INBOX_acme.>"]}
    users = [{"user": "lotwise", "password": "a"}, {"user": "erp", "password": "b", "permissions": permissions}]
    with (
        NatsServer(tmp_path, authorization={"users": users}) as server,
        run_service(Service.LOTSIZING) as lotsizing_address,
        run_service(Service.MRP, lotsizing=lotsizing_address) as mrp_address,
        run_service(Service.PLANNER, nats=server.url.replace("//", "//lotwise:a@"), mrp=mrp_address) as planner_address,
        Client(planner_address, timeout=120) as client,
    ):
        client.push(make_small_plant(), "acme")
        erp_connection = await nats.connect(server.url, user="erp", password="b", inbox_prefix="_INBOX_acme")
        bus, rejection_subscription = (
            EventBusClient(erp_connection, "acme"),
            await erp_connection.subscribe("lotwise.v1.acme.change.rejected"),
        )
        data = json.dumps({"lines": build_demand_change(1)["lines"] * 25_000}).encode()
        parts = [data[offset : offset + 500_000] for offset in range(0, len(data), 500_000)]
        assert len(data) > erp_connection.max_payload

        for part_number, part in enumerate(parts[:-1], 1):
            await bus.js.publish(bus.build_subject(f"parts.fc-1.{part_number}"), part)
        await bus.send_event("demand.revised", None, id="fc-1", dataref="fc-1", dataparts=len(parts))
        assert b"parts.fc-1.3" in (await rejection_subscription.next_msg(120)).data

        await bus.js.publish(bus.build_subject(f"parts.fc-1.{len(parts)}"), parts[-1])
        await bus.send_event("demand.revised", None, id="fc-1", dataref="fc-1", dataparts=len(parts))
        await erp_connection.close()
        assert client.revise_demand("acme", build_demand_change(1, "B")["lines"]).revision == 3
        assert client.plant("acme").demand.ordinary[0, 1] == 25_000


@pytest.mark.slow
def test_parsing_long_event_has_bounded_peak_memory(monkeypatch):
    monkeypatch.setattr(json_data, "BATCH_SIZE", 200)
    monkeypatch.setattr(json_data, "LAZY_PARSING_THRESHOLD", 0)
    body = encode_envelope(
        "demand.revised", {"id": "1", "source": "erp"}, {"lines": build_demand_change(1)["lines"] * 10_000}
    )
    tracemalloc.start()
    try:
        change = parse_event(None, None, body).parse_data(DemandRevised)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(change.lines) == 10_000
    assert peak_bytes < 2 * len(body)


LINES_STRATEGY = st.lists(
    st.sampled_from([*build_demand_change(1)["lines"], *build_demand_change("x")["lines"], {"item": "],"}, 7]),
    max_size=7,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    LINES_STRATEGY, st.sampled_from([None, 1]), st.integers(0, 400), st.sampled_from(["", "", ",", "]", "}", '"', " "])
)
def test_batched_parsing_matches_full_parsing(lines, indent, offset, inserted_text):
    text = json.dumps({"id": "1", "data": {"lines": lines}, "source": "erp"}, indent=indent)
    text = text[:offset] + inserted_text + text[offset:]

    def parse_text():
        try:
            event = json_data.parse_json(text, "event")
        except InputError:
            return "no JSON"
        try:
            return json_data.to_message(DemandRevised, event.get("data"))
        except InputError as error:
            return error.faults

    expected_result = parse_text()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_data, "LAZY_PARSING_THRESHOLD", 0)
        patch.setattr(json_data, "BATCH_SIZE", 2)
        assert parse_text() == expected_result


def test_applying_many_lines_bounds_memory_and_issue_count(make_small_plant):
    plant, change = make_small_plant(), DemandRevised(lines=build_demand_change(1)["lines"] * 12_000)
    tracemalloc.start()
    try:
        assert reviser._apply_lines(plant, change).plant.demand.ordinary[0, 1] == 12_000
        assert tracemalloc.get_traced_memory()[1] < change.ByteSize()
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError) as exc_info:
        reviser._apply_lines(plant, DemandRevised(lines=build_demand_change(1, "Z")["lines"] * 12_000))
    assert len(exc_info.value.faults) == 10_001
