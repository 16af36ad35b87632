"""Changes submitted by RPC. Each is published to the plant's stream as an event, and the call returns its outcome."""

import asyncio
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from google.protobuf.message import Message

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_planner.server.authors import AuthorSigner
from lotwise_planner.server.batch import format_rejection_id
from lotwise_planner.server.change_data import read_change
from lotwise_planner.server.heads import HeadManager, check_etag, is_planning_resolved
from lotwise_planner.server.intake import ChangeIntake
from lotwise_planner.server.receipts import check_same_change, compute_change_digest, find_receipt
from lotwise_planner.server.rejections import decode_rejection
from lotwise_planner.server.reviser import Reviser, requires_current_plan
from lotwise_transport.config import callers
from lotwise_transport.config.settings import Settings
from lotwise_transport.conversion.messages import PartialParseError, check_no_unknown_fields, to_json
from lotwise_transport.errors import BusyError, NotFoundError, ServiceError
from lotwise_transport.nats import events
from lotwise_transport.nats.event_parsing import Event, MalformedEventError, parse_event
from lotwise_transport.nats.event_publishing import encode_envelope
from lotwise_transport.storage.uploads import put_upload
from lotwise_transport.v1.changes_pb2 import PlantPushed
from lotwise_transport.v1.events_pb2 import ChangeRejected
from lotwise_transport.v1.planner_pb2 import Receipt
from lotwise_transport.v1.store_pb2 import StoredHead, StoredReceipt

MAX_PENDING_CALLS = 1000  # Calls that may wait for one plant on one replica.
_FORWARDED_ATTRIBUTES = ("id", "source", "etag", "filename", "correlationid", "traceparent", "tracestate")
_REJECTED_KIND = events.KIND_BY_TYPE[ChangeRejected]


class ChangeSubmitter:
    def __init__(
        self, head_manager: HeadManager, intake: ChangeIntake, author_signer: AuthorSigner, settings: Settings
    ) -> None:
        self._head_manager, self._store, self._intake, self._settings = (
            head_manager,
            head_manager.store,
            intake,
            settings,
        )
        self._author_signer, self._pending_counts = author_signer, Counter[str]()

    async def submit_change(
        self, plant_id: str, change: Message, request_id: str, etag: str, file_name: str, *, dry_run: bool
    ) -> Receipt:
        """Apply a change and return its receipt.

        Args:
            plant_id: The id of the plant to change.
            change: The change message.
            request_id: The idempotency key, or "" to generate one.
            etag: The etag that the plant must have, or "" to apply the change unconditionally.
            file_name: The name of the file that the change came from, or "". It is recorded in the history.
            dry_run: Whether to only validate the change.
        """
        await asyncio.to_thread(check_no_unknown_fields, change)
        attributes = {"id": request_id or uuid.uuid4().hex, "source": events.RPC_SOURCE}
        attributes |= {name: value for name, value in (("etag", etag), ("filename", file_name)) if value}
        event = parse_event(None, {}, encode_envelope(events.KIND_BY_TYPE[type(change)], attributes))
        return await self._dispatch_change(plant_id, event, change, dry_run=dry_run)

    async def submit_event(self, plant_id: str, headers: dict[str, str], body: bytes, *, dry_run: bool) -> Receipt:
        """Apply the change in a CloudEvent and return its receipt.

        Args:
            plant_id: The id of the plant to change.
            headers: The event's headers.
            body: The event's body.
            dry_run: Whether to only validate the change.
        """
        event = await asyncio.to_thread(parse_event, None, headers, body)
        if event.kind not in events.INCOMING_TYPES:
            raise InputError([ValidationIssue("only lotwise sends this event", "type", value=event.attributes["type"])])
        events.check_plant_id(plant_id)
        try:
            change = await read_change(self._store, plant_id, event, self._settings.max_message_bytes)
        except PartialParseError as error:
            reviser = await Reviser.from_head(
                self._store, self._settings, (await self._store.get_head(plant_id)).record
            )
            raise await reviser.collect_all_issues(error) from None
        event = replace(event, data=None)  # Frees the text of a large change.
        return await self._dispatch_change(plant_id, event, change, dry_run=dry_run)

    async def preview_change(self, plant_id: str, change: Message) -> tuple[Receipt, Plant]:
        """Apply `change` to a copy of the newest revision. Return its receipt and the resulting plant."""
        await asyncio.to_thread(check_no_unknown_fields, change)
        return await self._simulate_change(await self._store.get_existing_head(plant_id), change, etag="")

    async def _dispatch_change(self, plant_id: str, event: Event, change: Message, *, dry_run: bool) -> Receipt:
        events.check_plant_id(plant_id)
        with self._reserve_queue_slot(plant_id):
            return await (self._validate_change if dry_run else self._publish_change)(plant_id, event, change)

    @contextmanager
    def _reserve_queue_slot(self, plant_id: str) -> Iterator[None]:
        """Count one pending call for `plant_id`. At the limit, raise BusyError before anything is published."""
        if self._pending_counts[plant_id] >= MAX_PENDING_CALLS:
            raise BusyError(
                f"{plant_id} has reached the limit of {MAX_PENDING_CALLS:,} pending changes; try again later"
            )
        self._pending_counts[plant_id] += 1
        try:
            yield
        finally:
            self._pending_counts -= Counter([plant_id])  # Leaves no entry for a count of 0.

    async def _publish_change(self, plant_id: str, event: Event, change: Message) -> Receipt:
        """Publish `change` to the plant's event stream, wait until it is processed, and return the receipt."""
        attributes = {"correlationid": event.id}
        attributes |= {name: event.attributes[name] for name in _FORWARDED_ATTRIBUTES if name in event.attributes}
        attributes |= self._author_signer.build_attributes(plant_id, event, callers.get_current_caller().name)
        upload_name, body = "", b""
        if change.ByteSize() < events.MAX_DATA_BYTES and not isinstance(change, PlantPushed):
            body = encode_envelope(event.kind, attributes, to_json(change))
        if not 0 < len(body) < events.MAX_DATA_BYTES:
            upload_name = await put_upload(self._store.uploads, plant_id, change.SerializeToString())
            body = encode_envelope(
                event.kind, attributes | {"dataref": upload_name, "datacontenttype": events.PROTOBUF_CONTENT_TYPE}
            )
        subject = events.build_subject(plant_id, event.kind)
        ack = await self._store.broker.js.publish(
            subject, body, headers={"Content-Type": events.STRUCTURED_CONTENT_TYPE}
        )
        await self._intake.process_pending_changes(plant_id, ack.seq)
        if upload_name:
            await self._store.uploads.delete_object(upload_name)
        return await self._read_outcome(plant_id, event, compute_change_digest(change), ack.seq)

    async def _validate_change(self, plant_id: str, event: Event, change: Message) -> Receipt:
        """Return the receipt for a dry run of `change`, or the stored receipt if `event` has already been applied."""
        head = (await self._store.get_head(plant_id)).record
        if stored_receipt := await find_receipt(self._store, head, event):
            await check_same_change(self._store, head, stored_receipt, event, compute_change_digest(change))
            return _build_receipt(head, event, stored_receipt, is_duplicate=True)
        receipt, _ = await self._simulate_change(head, change, event.attributes.get("etag", ""))
        receipt.event_id = event.id
        return receipt

    async def _simulate_change(self, head: StoredHead, change: Message, etag: str) -> tuple[Receipt, Plant]:
        """Apply `change` to `head` in memory, and return the receipt and the revised plant. Nothing is stored."""
        if requires_current_plan(change):
            head = await self._head_manager.wait_for_head(head.info.plant_id, is_planning_resolved)
        check_etag(etag, head)
        receipt = Receipt(revision=head.info.revision, etag=head.info.etag)
        reviser = await Reviser.from_head(self._store, self._settings, head)
        receipt.description = await reviser.apply_change(change)
        assert reviser.plant
        return receipt, reviser.plant

    async def _read_outcome(self, plant_id: str, event: Event, digest: bytes, sequence: int) -> Receipt:
        """Return the receipt of the event at the stream position `sequence`, or raise the error that rejected it."""
        head = (await self._store.get_head(plant_id)).record
        if (stored_receipt := await find_receipt(self._store, head, event)) and stored_receipt.sequence <= sequence:
            await check_same_change(self._store, head, stored_receipt, event, digest)
            return _build_receipt(head, event, stored_receipt, is_duplicate=stored_receipt.sequence != sequence)
        async for message in self._store.events.iter_messages(events.build_subject(plant_id, _REJECTED_KIND), sequence):
            with suppress(MalformedEventError):
                rejection_event = parse_event(_REJECTED_KIND, message.headers, message.body)
                if rejection_event.id.split("/")[:2] == [plant_id, format_rejection_id(sequence)]:
                    raise decode_rejection(rejection_event.parse_data(ChangeRejected))
        if not head.info.revision or head.created_sequence > sequence:
            raise NotFoundError(f"{plant_id} has been deleted, so this change was discarded")
        raise ServiceError(f"the outcome of event {event.id} is unknown; send it again with the same id")


def _build_receipt(head: StoredHead, event: Event, stored_receipt: StoredReceipt, *, is_duplicate: bool) -> Receipt:
    # Receipts stored by earlier releases have no etag. An empty etag would make the next change unconditional.
    default_etag = head.info.etag if stored_receipt.revision == head.info.revision else str(stored_receipt.revision)
    return Receipt(
        event_id=event.id,
        revision=stored_receipt.revision,
        etag=stored_receipt.etag or default_etag,
        repeated=is_duplicate,
        description=stored_receipt.description,
    )
