"""Applies a plant's changes from the stream, in order and exactly once.

A delivered message is only a signal. The changes are read from the stream starting at the head's cursor, so the
result does not depend on which planner receives which message, or in what order.
"""

import asyncio
import re
from contextlib import suppress

import structlog
from nats.aio.msg import Msg

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_planner.server.authors import AuthorSigner
from lotwise_planner.server.batch import ChangeBatch, format_rejection_id
from lotwise_planner.server.heads import HeadDraft, HeadManager, is_planning_resolved
from lotwise_planner.server.rejections import encode_rejection
from lotwise_transport.config.settings import Settings
from lotwise_transport.errors import NotFoundError
from lotwise_transport.nats import event_stream, events
from lotwise_transport.nats.event_parsing import MalformedEventError, parse_event
from lotwise_transport.nats.event_publishing import build_event
from lotwise_transport.telemetry import metrics, tracing

log = structlog.get_logger()

# The broker closes the connection of a client that publishes on a subject that is too long.
_SUBJECT_TOKEN_PATTERN = re.compile(r"[^\s*>\x00-\x1f\x7f]{1,256}")


class ChangeIntake:
    def __init__(self, head_manager: HeadManager, author_signer: AuthorSigner, settings: Settings) -> None:
        self._head_manager, self._author_signer, self._settings = head_manager, author_signer, settings
        # Maps each plant id to the stream sequence number up to which all its changes are processed.
        self._cursors: dict[str, int] = {}
        # Limiting the number of concurrent plants gives larger batches under load, and leaves time for replans.
        self._semaphore = asyncio.Semaphore(settings.workers + 1)

    async def handle_message(self, message: Msg) -> None:
        """Process `message`. Return only when its effect is stored, because the consumer then acknowledges it."""
        plant_id, kind = events.split_subject(message.subject)
        if not events.is_change_kind(kind):
            return
        try:
            events.check_plant_id(plant_id)
            if not kind:
                raise InputError([ValidationIssue(f"expected {events.build_subject('PLANT', 'NOUN.VERB')}", "subject")])
        except InputError as error:
            await self._reject_subject(message, error)
            raise
        await self.process_pending_changes(plant_id, message.metadata.sequence.stream)

    async def process_pending_changes(self, plant_id: str, target_sequence: int) -> None:
        """Process the changes of `plant_id` up to at least the stream sequence number `target_sequence`."""
        while self._cursors.get(plant_id, 0) < target_sequence:
            async with self._semaphore:
                batch = await self.process_batch(plant_id)
            if batch.cursor >= target_sequence or batch.is_drained:
                return
            if batch.is_waiting_for_plan:
                with suppress(NotFoundError):  # The plant was deleted meanwhile.
                    await self._head_manager.wait_for_head(plant_id, is_planning_resolved)

    async def process_batch(self, plant_id: str) -> ChangeBatch:
        """Store the next changes of `plant_id` as one revision, and return the batch."""

        async def fill_batch(draft: HeadDraft) -> ChangeBatch:
            batch = ChangeBatch(self._head_manager.store, self._settings, self._author_signer, draft)
            await batch.process_events()
            return batch

        batch = await self._head_manager.update_head(plant_id, fill_batch)
        if batch.draft.head.info.revision:
            self._cursors[plant_id] = batch.cursor
        else:
            self._cursors.pop(plant_id, None)
        for outcome in batch.outcomes:
            metrics.record_change(outcome.kind if outcome.kind in events.INCOMING_TYPES else "unknown", outcome.status)
            with tracing.start_span("commit change", outcome.trace_carrier):
                log.info(
                    f"change {outcome.status}",
                    plant=plant_id,
                    kind=outcome.kind,
                    detail=outcome.detail,
                    author=outcome.author,
                )
        return batch

    async def _reject_subject(self, message: Msg, error: InputError) -> None:
        """Publish the rejection of a message with an invalid subject. It belongs to no plant, so no head is written."""
        plant_id, kind = events.split_subject(message.subject)
        if _SUBJECT_TOKEN_PATTERN.fullmatch(plant_id):
            try:
                attributes = parse_event(kind, message.headers, message.data).attributes
            except MalformedEventError as parse_error:
                attributes = parse_error.attributes
            sequence, arrival_time = message.metadata.sequence.stream, message.metadata.timestamp
            event_id = (
                # Sequences repeat after a restore.
                f"{format_rejection_id(sequence)}/{arrival_time:%Y%m%d%H%M%S%f}"
            )
            rejection_event = build_event(
                plant_id, "change.rejected", encode_rejection(attributes, error), event_id=event_id
            )
            await event_stream.publish_events_once(
                self._head_manager.store.broker, [rejection_event], after_sequence=sequence
            )
