"""The kinds of CloudEvent on NATS, and their subjects."""

import re

from google.protobuf.message import Message

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.conversion.messages import truncate_value
from lotwise_transport.v1 import changes_pb2, events_pb2

STREAM = "LOTWISE_EVENTS"
SUBJECT_PREFIX = "lotwise.v1"
PLANNER_SOURCE = "lotwise/planner"  # The source of the planner's events.
RPC_SOURCE = "lotwise/rpc"  # The source of the changes that came as RPCs.
STRUCTURED_CONTENT_TYPE = "application/cloudevents+json"
PROTOBUF_CONTENT_TYPE = "application/protobuf"
MESSAGE_ID_HEADER = "Nats-Msg-Id"
PARTS_TOKEN = "parts"  # The messages on lotwise.v1.PLANT.parts.NAME.NUMBER hold a large change's data.
MAX_DATA_BYTES = 56 * 1024  # With its envelope, an outgoing event stays within 64 KiB.

INCOMING_TYPES: dict[str, type[Message]] = {
    "plant.pushed": changes_pb2.PlantPushed,
    "demand.revised": changes_pb2.DemandRevised,
    "stock.counted": changes_pb2.StockCounted,
    "receipts.revised": changes_pb2.ReceiptsRevised,
    "capacity.changed": changes_pb2.CapacityChanged,
    "limits.changed": changes_pb2.LimitsChanged,
    "orders.firmed": changes_pb2.OrdersFirmed,
    "orders.released": changes_pb2.OrdersReleased,
    "sales_orders.revised": changes_pb2.SalesOrdersRevised,
    "batches.revised": changes_pb2.BatchesRevised,
    "holidays.revised": changes_pb2.HolidaysRevised,
    "sequence.pinned": changes_pb2.SequencePinned,
    "actuals.recorded": changes_pb2.ActualsRecorded,
    "budget.set": changes_pb2.BudgetSet,
    "period.closed": changes_pb2.PeriodClosed,
    "plan.requested": changes_pb2.PlanRequested,
    "scenario.adopted": changes_pb2.ScenarioAdopted,
}
OUTGOING_TYPES: dict[str, type[Message]] = {
    "change.rejected": events_pb2.ChangeRejected,
    "plan.published": events_pb2.PlanPublished,
    "plan.failed": events_pb2.PlanFailed,
    "report.ready": events_pb2.ReportReady,
    "report.failed": events_pb2.ReportFailed,
}
KIND_BY_TYPE = {message_type: kind for kind, message_type in (INCOMING_TYPES | OUTGOING_TYPES).items()}

_PLANT_ID_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def build_subject(plant_id: str, kind: str) -> str:
    """Return the NATS subject for events of `kind` about `plant_id`."""
    return f"{SUBJECT_PREFIX}.{plant_id}.{kind}"


def split_subject(subject: str) -> tuple[str, str]:
    """Return the plant id and the event kind in `subject`."""
    plant_id, _, kind = subject.removeprefix(f"{SUBJECT_PREFIX}.").partition(".")
    return plant_id, kind


def is_change_kind(kind: str) -> bool:
    """Return whether the planner treats a subject that ends in `kind` as a change. Unknown kinds are included."""
    return kind not in OUTGOING_TYPES and not is_part_kind(kind)


def is_part_kind(kind: str) -> bool:
    """Return whether a subject that ends in `kind` carries one part of a large change."""
    return kind.startswith(f"{PARTS_TOKEN}.")


def check_plant_id(plant_id: str) -> None:
    """Raise InputError unless `plant_id` is safe to embed in subjects, keys and object names."""
    if not _PLANT_ID_PATTERN.fullmatch(plant_id):
        reason = "expected 1 to 64 letters, digits, - and _, the first a letter or a digit"
        raise InputError([ValidationIssue(reason, "plant id", value=truncate_value(plant_id))])
