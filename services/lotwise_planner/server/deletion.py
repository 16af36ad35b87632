"""Deletion of a plant and all its stored data.

One compare-and-set clears the head, after which the plant no longer exists. The remaining data is purged through
the head's outbox, so if this planner crashes, the next one to read the head completes the deletion.
"""

import structlog

from lotwise_planner.server.heads import HeadDraft, HeadManager, check_etag
from lotwise_transport.config import callers
from lotwise_transport.errors import NotFoundError
from lotwise_transport.nats import events
from lotwise_transport.storage.id_suffixes import MARKER_RECORD, get_deletion_marker_key
from lotwise_transport.storage.store import Store
from lotwise_transport.v1.history_pb2 import PlantInfo
from lotwise_transport.v1.store_pb2 import StoredHead

log = structlog.get_logger()


async def delete_plant(head_manager: HeadManager, plant_id: str, etag: str, *, allow_missing: bool) -> None:
    """Delete a plant, including its changes that are still queued in the stream.

    Args:
        head_manager: The manager of the plants' heads.
        plant_id: The id of the plant to delete.
        etag: The etag that the plant must have, or "" to delete unconditionally.
        allow_missing: Whether to succeed if the plant does not exist.

    Raises:
        StaleEtagError: If `etag` is not empty and differs from the plant's etag.
        NotFoundError: If the plant does not exist and `allow_missing` is false.
    """

    async def clear_head(draft: HeadDraft) -> int:
        if deleted_revision := draft.head.info.revision:
            check_etag(etag, draft.head)
            last_sequences = await head_manager.store.get_last_sequences()
            draft.head.CopyFrom(StoredHead(info=PlantInfo(plant_id=plant_id), cursor=last_sequences[events.STREAM]))
            draft.head.outbox.erase_through.update(last_sequences)
            draft.head.outbox.entries[get_deletion_marker_key(plant_id)] = MARKER_RECORD
        return deleted_revision

    # If an earlier call was interrupted, its purge is still in the outbox.
    was_in_progress = bool((await head_manager.store.get_head(plant_id)).record.outbox.erase_through)
    deleted_revision = await head_manager.update_head(plant_id, clear_head)
    await remove_unused_head(head_manager.store, plant_id)
    if deleted_revision or was_in_progress:
        log.warning("plant deleted", plant=plant_id, author=callers.get_current_caller().name)
    elif not allow_missing:
        raise NotFoundError(f"there is no plant {plant_id}")


async def remove_unused_head(store: Store, plant_id: str) -> None:
    """Delete the head of `plant_id` if the plant does not exist and no event up to the cursor remains in the stream."""
    head = await store.get_head(plant_id)
    if head.version and not head.record.info.revision and not head.record.HasField("outbox"):
        oldest_message = await store.events.get_next_message(events.build_subject(plant_id, ">"))
        if not oldest_message or oldest_message.sequence > head.record.cursor:
            await store.remove_head(head)
