import base64
import json

import pytest

from lotwise_model.issues import InputError
from lotwise_transport.nats import events
from lotwise_transport.nats.event_parsing import MalformedEventError, parse_event
from lotwise_transport.v1.changes_pb2 import ActualsRecorded, CapacityChanged, DemandRevised, StockCounted

ATTRIBUTES = {"specversion": "1.0", "id": "fc-1", "source": "erp", "type": "lotwise.v1.demand.revised"}
CHANGE_DATA = {"lines": [{"item": "0041", "period": "1991-02", "quantity": 52000}]}
CHANGE = DemandRevised(**CHANGE_DATA)
BINARY_MODE_HEADERS = {f"ce-{name}": value for name, value in ATTRIBUTES.items()}


def build_structured_event(**members):
    return json.dumps(ATTRIBUTES | members).encode()


def parse_event_data(data, message_type=DemandRevised):
    return parse_event("demand.revised", None, build_structured_event(data=data)).parse_data(message_type)


@pytest.mark.parametrize(
    ("headers", "body"),
    [
        (None, build_structured_event(data=CHANGE_DATA)),
        (
            {"Content-Type": "application/cloudevents+json; charset=utf-8", "ce-id": "other"},
            build_structured_event(data=CHANGE_DATA),
        ),
        (None, b"\xef\xbb\xbf" + build_structured_event(data=CHANGE_DATA)),
        (None, build_structured_event(data=json.dumps(CHANGE_DATA))),
        (None, build_structured_event(data_base64=base64.b64encode(CHANGE.SerializeToString()).decode())),
        (BINARY_MODE_HEADERS, json.dumps(CHANGE_DATA).encode()),
        (BINARY_MODE_HEADERS, b"\n" + json.dumps(CHANGE_DATA).encode()),
        (BINARY_MODE_HEADERS, CHANGE.SerializeToString()),
        ({name.title(): value for name, value in BINARY_MODE_HEADERS.items()}, json.dumps(CHANGE_DATA).encode()),
        (BINARY_MODE_HEADERS | {"CONTENT-TYPE": "application/x-protobuf"}, CHANGE.SerializeToString()),
        (BINARY_MODE_HEADERS | {"ce-datacontenttype": "application/protobuf"}, CHANGE.SerializeToString()),
        (BINARY_MODE_HEADERS | {"ce-id": "fc%2D1"}, json.dumps(CHANGE_DATA).encode()),
        (BINARY_MODE_HEADERS | {"ce-id": r'"\fc%2D1"', "ce-specversion": '"1.0"'}, json.dumps(CHANGE_DATA).encode()),
    ],
)
def test_all_content_modes_parse_to_same_change(headers, body):
    event = parse_event("demand.revised", headers, body)
    assert (event.id, event.source, event.parse_data(DemandRevised)) == ("fc-1", "erp", CHANGE)


def test_protobuf_with_json_like_prefix_is_parsed_as_protobuf():
    change = DemandRevised(lines=[{"item": "x" * 109, "period": "1", "quantity": 1}])
    assert change.SerializeToString().startswith(b"\n{")
    assert (
        parse_event("demand.revised", BINARY_MODE_HEADERS, change.SerializeToString()).parse_data(DemandRevised)
        == change
    )


def test_json_accepts_camel_case_and_numeric_strings():
    change = parse_event_data(
        {"lines": [{"resource": 7, "period": 3, "maxOvertime": " 1.5e1", "reset": "yes"}]}, CapacityChanged
    )
    assert change == CapacityChanged(lines=[{"resource": "7", "period": "3", "max_overtime": 15, "reset": True}])


def test_stock_count_accepts_opening_stock_alias():
    assert parse_event_data({"lines": [{"item": "A", "opening_stock": 4}]}, StockCounted).lines[0].quantity == 4


def test_parse_error_lists_every_issue_with_location():
    lines = [{"item": "A", "qantity": 1}, {"quantity": "13,75"}, "A", {"item": ["A"], "rush": "perhaps"}]
    with pytest.raises(InputError) as exc_info:
        parse_event_data({"lines": lines, "plant": "acme"})
    locations = [(issue.source, issue.row, issue.column) for issue in exc_info.value.faults]
    assert locations == [
        ("lines", 1, "qantity"),
        ("lines", 2, "quantity"),
        ("lines", 3, ""),
        ("lines", 4, "item"),
        ("lines", 4, "rush"),
        ("data", None, "plant"),
    ]
    assert "did you mean quantity?" in str(exc_info.value)


def test_unknown_protobuf_field_is_rejected():
    with pytest.raises(InputError, match="DemandRevised has no field 9"):
        parse_event("demand.revised", BINARY_MODE_HEADERS, CHANGE.SerializeToString() + b"\x48\x01").parse_data(
            DemandRevised
        )


@pytest.mark.parametrize(
    ("body", "expected_source"),
    [
        (b"\xff\x00", "event"),
        (b"[" * 100_000, "event"),
        (b'{"id": "a", "id": "b"}', "event"),
        (build_structured_event(id=""), "id"),
        (build_structured_event(id="x" * 257), "id"),
        (build_structured_event(source=None), "source"),
        (build_structured_event(specversion="0.3"), "specversion"),
        (build_structured_event(type="lotwise.v1.stock.counted"), "type"),
        (build_structured_event(**CHANGE_DATA), "lines"),
        (build_structured_event(data_base64="?"), "data_base64"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_cloud_event_is_rejected(body, expected_source):
    with pytest.raises(MalformedEventError) as exc_info:
        parse_event("demand.revised", None, body)
    assert [issue.source for issue in exc_info.value.faults] == [expected_source]


def test_missing_plant_id_is_reported_as_subject_error():
    _, kind = events.split_subject("lotwise.v1.demand.revised")
    with pytest.raises(MalformedEventError, match=r"subject: expected lotwise\.v1\.PLANT\.demand\.revised"):
        parse_event(kind, None, build_structured_event(data=CHANGE_DATA))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-9"])
def test_xml_is_decoded_with_declared_encoding(encoding):
    document = f'<?xml version="1.0" encoding="{encoding}"?><a>İş</a>'
    headers = BINARY_MODE_HEADERS | {"ce-type": "lotwise.v1.actuals.recorded", "content-type": "application/xml"}
    assert parse_event(None, headers, document.encode(encoding)).parse_data(ActualsRecorded).b2mml == document
    structured_body = build_structured_event(type=headers["ce-type"], data=document)
    assert parse_event(None, None, structured_body).parse_data(ActualsRecorded).b2mml == document


@pytest.mark.parametrize("plant_id", ["", "a.b", "*", ">", "a/b", "../a", "a b", "-a", "é", "a\n", "a" * 65])
def test_unsafe_plant_id_is_rejected(plant_id):
    with pytest.raises(InputError, match="plant id"):
        events.check_plant_id(plant_id)
