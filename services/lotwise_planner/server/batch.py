"""A batch of changes stored in one compare-and-set. Each is applied, rejected or skipped as a duplicate."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import structlog
from google.protobuf.message import Message

from lotwise_model.issues import InputError
from lotwise_planner.server.authors import AuthorSigner
from lotwise_planner.server.change_data import MissingDataError, read_change
from lotwise_planner.server.heads import HeadDraft, StaleEtagError, check_etag, generate_etag, is_planning_resolved
from lotwise_planner.server.receipts import check_same_change, compute_change_digest, find_receipt, get_receipt_key
from lotwise_planner.server.rejections import encode_rejection
from lotwise_planner.server.reviser import Reviser, requires_current_plan
from lotwise_transport.config.settings import Settings
from lotwise_transport.conversion.messages import PartialParseError, truncate_value
from lotwise_transport.errors import ServiceError
from lotwise_transport.nats import dead_letters, events
from lotwise_transport.nats.broker import is_transient
from lotwise_transport.nats.event_parsing import Event, MalformedEventError, parse_event
from lotwise_transport.nats.event_publishing import count_fitting_values
from lotwise_transport.nats.streams import StreamMessage
from lotwise_transport.storage.id_suffixes import choose_id_suffix
from lotwise_transport.storage.records import NewerFormatError
from lotwise_transport.storage.store import Store
from lotwise_transport.telemetry import tracing
from lotwise_transport.v1.history_pb2 import AppliedChange, Revision
from lotwise_transport.v1.store_pb2 import StoredObject, StoredReceipt

log = structlog.get_logger()

CONSUMER_NAME = "planner"
# A batch ends at either limit, so that the head stays well below the maximum NATS message size.
_MAX_CHANGES = 100
_MAX_OUTBOX_BYTES = 100_000
_MAX_FILE_NAME_LENGTH = 200


@dataclass(frozen=True)
class ChangeOutcome:
    status: str  # "applied", "rejected" or "repeated".
    kind: str
    detail: str
    author: str
    trace_carrier: dict[str, str] = field(default_factory=tracing.get_trace_carrier)


class _AppliedEvent(NamedTuple):
    arrival_time: datetime  # The time at which the event reached the stream.
    change: AppliedChange
    receipt: StoredReceipt


class ChangeBatch:
    def __init__(self, store: Store, settings: Settings, author_signer: AuthorSigner, draft: HeadDraft) -> None:
        self.draft = draft
        self.outcomes: list[ChangeOutcome] = []
        self.is_drained = False
        self.is_waiting_for_plan = False
        self._store, self._settings, self._author_signer = store, settings, author_signer
        self._reviser: Reviser | None = None
        self._applied_events: dict[str, _AppliedEvent] = {}  # By receipt key.

    @property
    def cursor(self) -> int:
        return self.draft.head.cursor

    async def process_events(self) -> None:
        """Process the plant's events after the cursor, and add the applied changes to the draft as one revision.

        Stop at the end of the stream, at a batch limit, or at a change that must wait for a plan.
        """
        head, sequence = self.draft.head, self.cursor
        while len(self.outcomes) < _MAX_CHANGES and head.outbox.ByteSize() < _MAX_OUTBOX_BYTES:
            message = await self._store.events.get_next_message(
                events.build_subject(self.draft.plant_id, ">"), sequence
            )
            if message is None:
                self.is_drained = True
                break
            if events.is_change_kind(kind := events.split_subject(message.subject)[1]):
                await self._process_message(message, kind)
                if self.is_waiting_for_plan:
                    break
                head.cursor = message.sequence
            sequence = message.sequence
        if self._applied_events:
            await self._add_revision()

    async def _process_message(self, message: StreamMessage, kind: str) -> None:
        event, author = None, ""
        try:
            event = await asyncio.to_thread(parse_event, kind, message.headers, message.body)
            author = self._author_signer.get_verified_author(self.draft.plant_id, event)
            with tracing.start_span("apply change", event.trace_carrier):
                if await self._is_duplicate(event):
                    self.outcomes.append(ChangeOutcome("repeated", kind, event.id, author))
                else:
                    await self._apply_event(message, event, author)
        except Exception as error:
            if isinstance(error, NewerFormatError) or (is_transient(error) and not isinstance(error, StaleEtagError)):
                raise
            attributes = event.attributes if event else getattr(error, "attributes", {})
            with tracing.start_span("reject change", {"correlationid": attributes.get("id"), **attributes}):
                reason = await self._reject_message(message, attributes, error)
                self.outcomes.append(
                    ChangeOutcome("rejected", truncate_value(kind), truncate_value(reason, 300), author)
                )

    async def _read_change(self, event: Event) -> Message:
        return await read_change(self._store, self.draft.plant_id, event, self._settings.max_message_bytes)

    async def _is_duplicate(self, event: Event) -> bool:
        """Return whether `event` was already applied. Raise InputError if another change used its source and id."""
        head, applied_event = self.draft.head, self._applied_events.get(get_receipt_key(event))
        receipt = applied_event.receipt if applied_event else await find_receipt(self._store, head, event)
        if receipt is None:
            return False
        try:
            digest = compute_change_digest(await self._read_change(event))
        except MissingDataError:
            if receipt.digest and receipt.dataref != event.attributes["dataref"]:
                raise
            return True  # The event refers to the same upload as before, which has since been deleted.
        await check_same_change(self._store, head, receipt, event, digest)
        return True

    async def _apply_event(self, message: StreamMessage, event: Event, author: str) -> None:
        head = self.draft.head
        self._reviser = self._reviser or await Reviser.from_head(self._store, self._settings, head)
        try:
            change = await self._read_change(event)
        except PartialParseError as error:
            raise await self._reviser.collect_all_issues(error) from None
        if requires_current_plan(change) and not is_planning_resolved(head):
            self.is_waiting_for_plan = True
            return
        check_etag(event.attributes.get("etag", ""), head)
        digest = compute_change_digest(change)
        id_suffix = head.id_suffix
        if not head.info.revision:
            id_suffix = await choose_id_suffix(self._store, self.draft.plant_id)
        description = truncate_value(await self._reviser.apply_change(change), 300)
        head.info.etag = generate_etag(head.info.revision)
        if head.info.revision == 1:
            head.created_sequence, head.id_suffix = message.sequence, id_suffix
        applied_change = AppliedChange(
            id=event.id,
            source=event.source,
            type=event.attributes["type"],
            description=description,
            author=author,
            file_name=truncate_value(event.attributes.get("filename", ""), _MAX_FILE_NAME_LENGTH),
        )
        receipt = StoredReceipt(
            sequence=message.sequence,
            revision=head.info.revision,
            description=description,
            digest=digest,
            dataref=event.attributes.get("dataref", ""),
        )
        self._applied_events[get_receipt_key(event)] = _AppliedEvent(message.time, applied_change, receipt)
        self.outcomes.append(ChangeOutcome("applied", event.kind, description, author))

    async def _reject_message(self, message: StreamMessage, attributes: Mapping[str, str], error: Exception) -> str:
        """Add `change.rejected` to the outbox and return the reason.

        A malformed event or an internal error also produces a dead letter.
        """
        reason = str(error)
        if not isinstance(error, InputError | ServiceError):
            log.error("change failed", subject=message.subject, exc_info=error)
            reason = f"{type(error).__name__}: {error}"
            error = ServiceError("internal error; the event was stored as a dead letter")
        if type(error) in (MalformedEventError, ServiceError):
            await dead_letters.add_dead_letter(
                self._store.broker,
                subject=message.subject,
                data=message.body,
                headers=message.headers,
                stream_name=events.STREAM,
                sequence=message.sequence,
                consumer_name=CONSUMER_NAME,
                reason=truncate_value(reason, 1000),
            )
        self.draft.enqueue_event(encode_rejection(attributes, error), format_rejection_id(message.sequence))
        return reason

    async def _add_revision(self) -> None:
        """Store the revised plant, add its revision and receipts to the draft, and request a replan if needed."""
        assert self._reviser
        assert self._reviser.plant
        draft, head, plant = self.draft, self.draft.head, self._reviser.plant
        plant_info, revision_number = head.info, head.info.revision
        draft.created_object_names.append(await self._store.put_plant(draft.plant_id, plant))
        revision_entry = StoredObject(id=str(revision_number), name=draft.created_object_names[-1])
        draft.append_and_prune_entries(head.revisions, revision_entry, self._settings.keep_history)

        plant_info.name, plant_info.currency = plant.settings.name, plant.settings.currency
        plant_info.item_count, plant_info.periods[:] = len(plant.items), plant.periods.ids
        plant_info.update_time.GetCurrentTime()
        revision = Revision(number=revision_number, create_time=plant_info.update_time)
        for receipt_key, applied_event in self._applied_events.items():
            revision.changes.append(applied_event.change)
            applied_event.receipt.revision, applied_event.receipt.etag = revision_number, plant_info.etag
            draft.enqueue_journal_entry(receipt_key, applied_event.receipt)
        draft.enqueue_journal_entry(f"revisions.{revision_number}", revision)

        unplanned_ids = [*head.unplanned, *(change.id for change in revision.changes)]
        head.unplanned[:] = unplanned_ids[
            -count_fitting_values(reversed(unplanned_ids), events.MAX_DATA_BYTES - 2000) :
        ]
        head.replan.trace.clear()
        head.replan.trace.update(
            [outcome for outcome in self.outcomes if outcome.status == "applied"][-1].trace_carrier
        )
        if not plant_info.planning:
            head.replan.since.FromDatetime(next(iter(self._applied_events.values())).arrival_time)
        if not plant_info.planning or head.replan.requested_revision > revision_number - len(self._applied_events):
            draft.request_replan()
        plant_info.planning = True


def format_rejection_id(sequence: int) -> str:
    return f"rejection-{sequence}"
