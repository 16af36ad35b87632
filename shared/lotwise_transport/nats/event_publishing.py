"""Encoding and publishing of outgoing CloudEvents."""

import json
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from itertools import accumulate, takewhile

from google.protobuf.message import Message

from lotwise_transport.conversion.messages import to_json
from lotwise_transport.nats.broker import Broker
from lotwise_transport.nats.events import (
    MESSAGE_ID_HEADER,
    PLANNER_SOURCE,
    STRUCTURED_CONTENT_TYPE,
    SUBJECT_PREFIX,
    build_subject,
)
from lotwise_transport.telemetry import tracing
from lotwise_transport.v1.store_pb2 import StoredEvent


def build_event(plant_id: str, kind: str, data: Message, *, event_id: str, source: str = PLANNER_SOURCE) -> StoredEvent:
    """Return an outgoing event with the current trace context.

    Args:
        plant_id: The id of the plant that the event is about.
        kind: The event kind, such as "plan.published".
        data: The event's data, which is encoded as JSON.
        event_id: The CloudEvents `id` attribute.
        source: The CloudEvents `source` attribute.
    """
    attributes = {"id": event_id, "source": source, "datacontenttype": "application/json"}
    body = encode_envelope(kind, attributes | {"subject": plant_id}, to_json(data))
    return StoredEvent(subject=build_subject(plant_id, kind), id=event_id, body=body)


def encode_envelope(kind: str, attributes: Mapping[str, str], data: object = None) -> bytes:
    """Return a structured-mode CloudEvent, with the current trace context, as JSON bytes.

    Args:
        kind: The event kind, such as "plan.published".
        attributes: The CloudEvents attributes, such as `id` and `source`. They override the generated attributes.
        data: The JSON-serialisable data, or None to omit the `data` member.
    """
    timestamp = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    event: dict[str, object] = {"specversion": "1.0", "type": f"{SUBJECT_PREFIX}.{kind}", "time": timestamp}
    event |= tracing.get_trace_carrier() | dict(attributes) | ({} if data is None else {"data": data})
    return json.dumps(event, separators=(",", ":")).encode()


def count_fitting_values(values: Iterable[object], max_bytes: int) -> int:
    """Return how many leading values fit in a JSON list of limited size.

    Args:
        values: The JSON-serialisable values, in order.
        max_bytes: The maximum size of the list.
    """
    cumulative_sizes = accumulate(len(json.dumps(value)) + 1 for value in values)
    return sum(1 for _ in takewhile(lambda size: size <= max_bytes, cumulative_sizes))


async def publish_event(broker: Broker, event: StoredEvent, expected_last_sequence: int | None = None) -> int:
    """Publish `event` and return its sequence number.

    If `expected_last_sequence` is given, the write fails unless that is the last sequence on the event's subject.
    """
    headers = {"Content-Type": STRUCTURED_CONTENT_TYPE, MESSAGE_ID_HEADER: event.id}
    if expected_last_sequence is not None:
        headers["Nats-Expected-Last-Subject-Sequence"] = str(expected_last_sequence)
    return (await broker.js.publish(event.subject, event.body, headers=headers)).seq
