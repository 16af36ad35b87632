"""Formats an event as one line of text or as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from google.protobuf.message import Message
from rich.text import Text

from lotwise._cli.remote import format_order_counts
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.conversion.messages import decode_dataclass, to_json, truncate_value
from lotwise_transport.nats import events
from lotwise_transport.nats.event_parsing import parse_event
from lotwise_transport.v1.events_pb2 import ChangeRejected, PlanFailed, PlanPublished, ReportFailed, ReportReady
from lotwise_transport.v1.plan_pb2 import OrderCounts

_STYLE_BY_EVENT_KIND = dict.fromkeys(events.OUTGOING_TYPES, "red") | {
    "plan.published": "green",
    "report.ready": "green",
}


@dataclass(frozen=True)
class ObservedEvent:
    plant_id: str
    kind: str
    attributes: Mapping[str, str]
    data: Message | None  # None if the data is unparsable or stored as an upload.

    @classmethod
    def from_message(cls, subject: str, headers: Mapping[str, str] | None, body: bytes) -> Self:
        plant_id, kind = events.split_subject(subject)
        attributes: Mapping[str, str] = {}
        try:
            event = parse_event(kind, headers, body)
            attributes = event.attributes
            data = (
                None
                if "dataref" in attributes
                else event.parse_data((events.INCOMING_TYPES | events.OUTGOING_TYPES)[kind])
            )
        except InputError as error:
            attributes, data = getattr(error, "attributes", attributes), None
        return cls(plant_id, kind, attributes, data)

    def to_json(self) -> dict[str, Any]:
        subject = events.build_subject(self.plant_id, self.kind)
        return {**self.attributes, "subject": subject, "data": to_json(self.data) if self.data else None}

    def format_line(self) -> Text:
        arrow = "←" if self.kind in events.OUTGOING_TYPES else "→"
        summary = "".join(character if character.isprintable() else "?" for character in self._format_summary())
        return Text.assemble((f"{arrow} {self.kind:<16}", _STYLE_BY_EVENT_KIND.get(self.kind, "cyan")), "  ", summary)

    def _format_summary(self) -> str:
        match data := self.data:
            case PlanPublished():
                counts = OrderCounts(added=data.orders_added, changed=data.orders_changed, dropped=data.orders_dropped)
                order_counts_text = f": {format_order_counts(counts)}" if data.previous_plan_id else ""
                return f"{data.plan_id} is {data.status}{order_counts_text}"
            case ReportReady():
                return f"{data.report} for {data.plan_id}"
            case ReportFailed():
                return f"{data.plan_id}: {data.reason}"
            case PlanFailed():
                return f"revision {data.revision}: {data.reason}"
            case ChangeRejected():
                other_issue_count = len(data.faults) + data.omitted_faults - 1
                first_issue = decode_dataclass(ValidationIssue, data.faults[0]) if data.faults else ""
                return f"{data.id}: {first_issue}" + (
                    f" (and {other_issue_count:,} more)" if other_issue_count > 0 else ""
                )
        if "id" not in self.attributes:
            return "not a CloudEvent"
        line_count = len(getattr(data, "lines", ()))
        size_suffix = f", {line_count:,} line{'s' * (line_count > 1)}" if line_count else ""
        event_source = truncate_value(self.attributes.get("source", "?"))
        return f"{truncate_value(self.attributes['id'])} from {event_source}{size_suffix}"
