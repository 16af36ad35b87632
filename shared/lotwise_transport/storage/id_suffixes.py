"""Suffixes that keep plan ids and order ids unique when their counters restart.

A restore rewinds the counters and a deletion resets them. Each leaves a marker in the journal, and a plant
that is created while a marker applies to it gets a random suffix. Marker keys start with "_", which no plant
id does, so deleting a plant does not purge them.
"""

import hashlib
import secrets

from google.protobuf.empty_pb2 import Empty

from lotwise_transport.storage.records import pack_record
from lotwise_transport.storage.store import Store

MARKER_RECORD = pack_record(Empty())
RESTORE_MARKER_KEY = "_restored"


def get_deletion_marker_key(plant_id: str) -> str:
    """Return the journal key that marks `plant_id` as deleted. The key is a hash, so the id itself is not retained."""
    return f"_deleted.{hashlib.sha256(plant_id.encode()).hexdigest()[:32]}"


def generate_id_suffix() -> str:
    return f"-{secrets.token_hex(3)}"


async def choose_id_suffix(store: Store, plant_id: str) -> str:
    """Return the id suffix for a new plant.

    Args:
        store: The store whose journal holds the markers.
        plant_id: The id of the new plant.

    Returns:
        A random suffix if the store was restored or a plant with this id was deleted, otherwise "".
    """
    for marker_key in (RESTORE_MARKER_KEY, get_deletion_marker_key(plant_id)):
        if await store.get_journal_entry(Empty, marker_key) is not None:
            return generate_id_suffix()
    return ""
