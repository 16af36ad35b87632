"""Receipts, which record that an event's source and id have been applied, and to which change."""

import hashlib
import json

from google.protobuf.message import Message

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_planner.server.heads import get_journal_entry
from lotwise_transport.conversion.messages import truncate_value
from lotwise_transport.nats.event_parsing import Event
from lotwise_transport.storage.store import Store
from lotwise_transport.v1.history_pb2 import Revision
from lotwise_transport.v1.store_pb2 import StoredHead, StoredReceipt


def get_receipt_key(event: Event) -> str:
    """Return the journal key of the receipt for `event`. It is a hash, because keys allow fewer characters than ids."""
    return f"receipts.{hashlib.sha256(json.dumps([event.source, event.id]).encode()).hexdigest()[:32]}"


def compute_change_digest(change: Message) -> bytes:
    """Return a digest of `change` that does not depend on whether it was sent as JSON or protobuf."""
    digest = hashlib.sha256(change.DESCRIPTOR.full_name.encode())
    digest.update(change.SerializeToString(deterministic=True))
    return digest.digest()[:16]


async def find_receipt(store: Store, head: StoredHead, event: Event) -> StoredReceipt | None:
    """Return the receipt for `event`, or None. Receipts of a deleted plant with the same id are ignored."""
    receipt = await get_journal_entry(store, head, StoredReceipt, get_receipt_key(event))
    return receipt if receipt and head.info.revision and receipt.sequence >= head.created_sequence else None


async def check_same_change(
    store: Store, head: StoredHead, receipt: StoredReceipt, event: Event, digest: bytes
) -> None:
    """Check that `event` contains the same change as the applied event that had the same source and id.

    Args:
        store: The store that holds the journal.
        head: The plant's head.
        receipt: The receipt of the change that was applied.
        event: The new event.
        digest: The digest of the new event's change.

    Raises:
        InputError: If `event` contains a different change.
    """
    if receipt.digest:
        is_same_change = receipt.digest == digest
    else:  # Release 0.1.0 stored no digest, so only the type can be compared.
        revision = await get_journal_entry(store, head, Revision, f"revisions.{receipt.revision}") or Revision()
        event_types = {
            change.type for change in revision.changes if (change.source, change.id) == (event.source, event.id)
        }
        is_same_change = event_types <= {event.attributes["type"]}
    if not is_same_change:
        reason = (
            f"is already the id of another change ({receipt.description}, in revision {receipt.revision}); "
            "use a new id for this change"
        )
        raise InputError([ValidationIssue(reason, "id", value=truncate_value(event.id))])
