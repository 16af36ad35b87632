"""Transactional updates of a plant's head: one compare-and-set that includes an outbox of side effects.

If a planner crashes after the write, the outbox remains in the head. The message that it was handling is
redelivered, and the planner that receives it flushes the outbox first.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from google.protobuf.message import Message

from lotwise_planner.server import gauges
from lotwise_transport.conversion.messages import M, truncate_value
from lotwise_transport.errors import ConflictError
from lotwise_transport.nats import event_publishing, event_stream, events
from lotwise_transport.storage.records import pack_record, unpack_record
from lotwise_transport.storage.store import REPLAN_SUBJECT, Head, Store
from lotwise_transport.v1.store_pb2 import StoredHead, StoredObject

T = TypeVar("T")

_OUTBOX_GRACE_SECONDS = 0.1  # How long an outbox's writer has to flush it before another planner does.
_POLL_INTERVAL = 0.1  # Seconds between reads of a head that another planner may change.


@dataclass
class HeadDraft:
    """A mutable copy of a head that has not been committed."""

    head: StoredHead
    created_object_names: list[str] = field(default_factory=list)  # Objects that only this draft refers to.

    @property
    def plant_id(self) -> str:
        return self.head.info.plant_id

    def enqueue_event(self, data: Message, id_prefix: str) -> None:
        """Add an event with `data` to the outbox.

        The event id consists of the plant id, `id_prefix` and a random suffix. The suffix is needed because `id_prefix`
        can repeat after a restore or a deletion.
        """
        event_id = f"{self.plant_id}/{id_prefix}/{secrets.token_hex(6)}"
        event = event_publishing.build_event(self.plant_id, events.KIND_BY_TYPE[type(data)], data, event_id=event_id)
        self.head.outbox.events.append(event)

    def is_same_plant(self, earlier_head: StoredHead) -> bool:
        """Return False if the plant was deleted after `earlier_head` was read, even if its id has been reused."""
        return bool(self.head.info.revision) and self.head.created_sequence == earlier_head.created_sequence

    def enqueue_journal_entry(self, key: str, entry: Message) -> None:
        self.head.outbox.entries[f"{self.plant_id}.{key}"] = pack_record(entry)

    def request_replan(self) -> None:
        """Add a ticket for the shared replan queue to the outbox."""
        self.head.outbox.events.add(subject=f"{REPLAN_SUBJECT}.{self.plant_id}", id=secrets.token_hex(8), body=b"{}")

    def append_and_prune_entries(self, entries: Any, entry: StoredObject, max_count: int) -> None:
        """Append `entry` to `entries`, and prune all but the newest `max_count` entries.

        `entries` is the head's list of revisions, plans or scenarios. Draft scenarios are counted separately from the
        others. Plans that reports need are never pruned.
        """
        entries.append(entry)
        protected_ids = {self.head.info.budget_plan_id, self.head.info.first_plan_id}
        # Plans from before a restart still use their original first plan as the baseline.
        protected_ids |= {
            stored_object.first_plan_id for stored_object in (*self.head.plans[-max_count:], *self.head.scenarios)
        }
        same_kind_entries = [candidate_entry for candidate_entry in entries if candidate_entry.draft == entry.draft]
        for expired_entry in [
            candidate_entry
            for candidate_entry in same_kind_entries[:-max_count]
            if candidate_entry.id not in protected_ids
        ]:
            self.head.outbox.pruned.append(expired_entry.name)
            entries.remove(expired_entry)


class HeadManager:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._change_events: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()

    async def update_head(self, plant_id: str, edit_draft: Callable[[HeadDraft], Awaitable[T]]) -> T:
        """Call `edit_draft` on a draft of the head, commit the draft and flush its outbox.

        `edit_draft` is called again if a concurrent write causes a conflict. Return the result of its last call.
        """
        async with self._locks.setdefault(plant_id, asyncio.Lock()):
            while True:
                stored_head = await self._read_and_flush_head(plant_id)
                draft = HeadDraft(StoredHead())
                draft.head.CopyFrom(stored_head.record)
                draft.head.ClearField("outbox")
                result = await edit_draft(draft)
                if draft.head == stored_head.record:
                    return result
                try:
                    new_head = await self.store.swap_head(Head(draft.head, stored_head.version))
                except ConflictError:
                    await asyncio.gather(*map(self.store.delete_object, draft.created_object_names))
                    continue
                await self._finish_commit(new_head)
                return result

    async def wait_for_head(self, plant_id: str, condition: Callable[[StoredHead], bool]) -> StoredHead:
        """Wait until the head of `plant_id` satisfies `condition`, and return that head.

        Raises:
            NotFoundError: If the plant does not exist.
        """
        while True:
            change_event = self._change_events.setdefault(plant_id, asyncio.Event())
            if condition(head := await self.store.get_existing_head(plant_id)):
                return head
            with suppress(TimeoutError):
                await asyncio.wait_for(change_event.wait(), _POLL_INTERVAL)

    async def _read_and_flush_head(self, plant_id: str) -> Head:
        """Return the stored head of `plant_id`, after flushing any outbox that an earlier write left in it."""
        if (head := await self.store.get_head(plant_id)).record.HasField("outbox"):
            await asyncio.sleep(_OUTBOX_GRACE_SECONDS)
            head = await self.store.get_head(plant_id)
            await self._flush_outbox(head.record)
        return head

    async def _finish_commit(self, head: Head) -> None:
        gauges.update_gauges(head.record)
        if change_event := self._change_events.pop(head.record.info.plant_id, None):
            change_event.set()
        if head.record.HasField("outbox"):
            await self._flush_outbox(head.record)
            head.record.ClearField("outbox")
            with suppress(ConflictError):  # The concurrent writer has already cleared the outbox.
                await self.store.swap_head(head)

    async def _flush_outbox(self, head: StoredHead) -> None:
        outbox, broker = head.outbox, self.store.broker
        if outbox.erase_through:
            await self.store.purge_plant(head.info.plant_id, outbox.erase_through)
        outgoing_events = [event for event in outbox.events if event.subject.startswith(events.SUBJECT_PREFIX)]
        await event_stream.publish_events_once(broker, outgoing_events, after_sequence=head.cursor)
        for ticket in (event for event in outbox.events if event.subject.startswith(REPLAN_SUBJECT)):
            await event_publishing.publish_event(broker, ticket)
        journal_writes = (
            self.store.put_journal_entry(key, packed_record) for key, packed_record in outbox.entries.items()
        )
        await asyncio.gather(*journal_writes, *map(self.store.delete_object, outbox.pruned))


def is_planning_resolved(head: StoredHead) -> bool:
    """Return whether the newest revision has a published plan or a published failure."""
    return head.info.revision in (head.info.plan.revision, head.info.failure.revision)


async def get_journal_entry(store: Store, head: StoredHead, message_type: type[M], key: str) -> M | None:
    """Return one of a plant's journal entries, or None if it does not exist.

    Args:
        store: The store that holds the journal.
        head: The plant's head. Its unflushed outbox is searched first.
        message_type: The class of the entry.
        key: The entry's key, without the plant id prefix.
    """
    key = f"{head.info.plant_id}.{key}"
    if key in head.outbox.entries:
        return unpack_record(message_type, head.outbox.entries[key])
    return await store.get_journal_entry(message_type, key)


class StaleEtagError(ConflictError):
    """The plant has changed since the etag was read. Unlike other conflicts, a retry cannot succeed."""


def generate_etag(revision: int) -> str:
    """Return `revision` plus a random suffix. Revision numbers alone can repeat after a restore or a deletion."""
    return f"{revision}-{secrets.token_hex(6)}"


def check_etag(etag: str, head: StoredHead) -> None:
    if etag and etag != head.info.etag:
        raise StaleEtagError(f"the plant has changed: its etag is {head.info.etag}, not {truncate_value(etag)}")
