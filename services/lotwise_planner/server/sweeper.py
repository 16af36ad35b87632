"""Deletes objects orphaned by crashed planners, and reissues lost replan tickets.

Every planner runs the sweep. Each step is safe to run concurrently with any other work, so no lock is needed.
"""

import asyncio
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import structlog

from lotwise_model.issues import InputError
from lotwise_planner.server.deletion import remove_unused_head
from lotwise_planner.server.heads import HeadDraft, HeadManager
from lotwise_transport.nats.broker import retry_transient_errors
from lotwise_transport.storage.records import NewerFormatError
from lotwise_transport.storage.store import REPLAN_SUBJECT, REPORTS_SUFFIX
from lotwise_transport.v1.store_pb2 import StoredHead

log = structlog.get_logger()

SWEEP_INTERVAL = 600.0  # Seconds.
INITIAL_DELAY = 30.0  # Seconds after start-up, so that queued changes are processed first.
ORPHAN_AGE = timedelta(hours=1)  # A newer object may be about to be referenced by a head.
_MAX_ORPHANS = 1000  # Per plant and sweep, so that the head stays small.


async def sweep_store_periodically(head_manager: HeadManager) -> None:
    await asyncio.sleep(INITIAL_DELAY)
    while True:
        try:
            await retry_transient_errors(lambda: sweep_store(head_manager))
        except Exception:
            log.exception("sweep failed")
        await asyncio.sleep(SWEEP_INTERVAL)


async def sweep_store(head_manager: HeadManager) -> None:
    """Delete orphaned objects and chunks that are older than ORPHAN_AGE, and reissue lost replan tickets."""
    store, cutoff_time = head_manager.store, datetime.now(UTC) - ORPHAN_AGE
    object_names_by_plant: dict[str, set[str]] = defaultdict(set)
    for object_name in await store.objects.list_object_names():
        object_names_by_plant[object_name.partition("/")[0]].add(object_name)
    orphan_count = 0
    for plant_id in sorted({*await store.list_plant_ids(), *object_names_by_plant}):
        with suppress(NewerFormatError, InputError):  # Skip plants that this version cannot read.
            orphan_count += await _sweep_plant(head_manager, plant_id, object_names_by_plant[plant_id], cutoff_time)
    for bucket in (store.objects, store.uploads):
        orphan_count += await bucket.delete_orphaned_chunks(cutoff_time)
    if orphan_count:
        log.info("orphaned objects deleted", count=orphan_count)


async def _sweep_plant(head_manager: HeadManager, plant_id: str, object_names: set[str], cutoff_time: datetime) -> int:
    """Delete the unreferenced objects in `object_names` that predate `cutoff_time`, and return the number deleted.

    The deletions go through the head's outbox, so the compare-and-set of any planner that is about to reference one of
    the objects fails. If the plant needs a replan but has no ticket, a new ticket is issued.
    """
    store = head_manager.store

    async def prune_orphans(draft: HeadDraft) -> int:
        referenced_names = _get_referenced_names(draft.head)
        orphan_names = [
            object_name
            for object_name in sorted(object_names)
            if object_name.removesuffix(REPORTS_SUFFIX) not in referenced_names
        ]
        for object_name in orphan_names[:_MAX_ORPHANS]:
            if (
                object_info := await store.objects.get_object_info(object_name)
            ) and object_info.write_time < cutoff_time:
                draft.head.outbox.pruned.append(object_name)
        if draft.head.info.planning and not await store.tickets.get_last_message(f"{REPLAN_SUBJECT}.{plant_id}"):
            log.warning("replan had no ticket", plant=plant_id)
            draft.request_replan()
        return len(draft.head.outbox.pruned)

    orphan_count = await head_manager.update_head(plant_id, prune_orphans)  # This also flushes any abandoned outbox.
    await remove_unused_head(store, plant_id)
    return orphan_count


def _get_referenced_names(head: StoredHead) -> set[str]:
    return {head.replan.adopted, *(entry.name for entry in (*head.revisions, *head.plans, *head.scenarios))}
