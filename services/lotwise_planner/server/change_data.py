"""Reading of a change's data, which is inline in the event, in an upload, or in parts on the plant's subjects."""

import asyncio
import io
import re
from dataclasses import replace

from google.protobuf.message import Message

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.conversion.messages import truncate_value
from lotwise_transport.errors import NotFoundError
from lotwise_transport.nats import events
from lotwise_transport.nats.event_parsing import Event
from lotwise_transport.storage.objects import check_object_size
from lotwise_transport.storage.store import Store
from lotwise_transport.storage.uploads import get_upload, is_upload_name

_PARTS_DATAREF_PATTERN = re.compile(r"[A-Za-z0-9_-]{1,128}")
_MAX_PARTS = 10_000


class MissingDataError(InputError):
    """The event refers to data that the broker does not have."""


async def read_change(store: Store, plant_id: str, event: Event, max_bytes: int) -> Message:
    """Return the change message that an event contains or refers to.

    Args:
        store: The store that holds uploads and parts.
        plant_id: The id of the plant that the event is about.
        event: The incoming event.
        max_bytes: The maximum size of data that is passed by reference.

    Raises:
        InputError: If the data is missing or invalid.
        LimitError: If referenced data exceeds `max_bytes`.
    """
    if dataref := event.attributes.get("dataref"):
        if event.data:
            raise InputError(
                [ValidationIssue("cannot be combined with inline data", "dataref", value=truncate_value(dataref))]
            )
        if part_count_text := event.attributes.get("dataparts"):
            event = replace(event, data=await _join_parts(store, plant_id, dataref, part_count_text, max_bytes))
        else:
            event = replace(event, data=await _read_upload(store, plant_id, dataref, max_bytes))
    return await asyncio.to_thread(event.parse_data, events.INCOMING_TYPES[event.kind])


async def _read_upload(store: Store, plant_id: str, dataref: str, max_bytes: int) -> bytes:
    if not is_upload_name(dataref, plant_id):
        reason = f"expected dataparts as well: publish the data on lotwise.v1.{plant_id}.parts.DATAREF.NUMBER"
        raise InputError([ValidationIssue(reason, "dataref", value=truncate_value(dataref))])
    try:
        return await get_upload(store.uploads, dataref, max_bytes)
    except NotFoundError as error:
        raise MissingDataError([ValidationIssue(str(error), "dataref")]) from None


async def _join_parts(store: Store, plant_id: str, dataref: str, part_count_text: str, max_bytes: int) -> bytes:
    """Return the concatenated parts of `dataref`. If a part was published twice, the newer message is used."""
    if not _PARTS_DATAREF_PATTERN.fullmatch(dataref):
        reason = "with dataparts, expected 1 to 128 letters, digits, - and _"
        raise InputError([ValidationIssue(reason, "dataref", value=truncate_value(dataref))])
    if not (re.fullmatch(r"[0-9]{1,5}", part_count_text) and 1 <= int(part_count_text) <= _MAX_PARTS):
        reason = f"expected a whole number from 1 to {_MAX_PARTS:,}"
        raise InputError([ValidationIssue(reason, "dataparts", value=truncate_value(part_count_text))])
    content = io.BytesIO()
    for part_number in range(1, int(part_count_text) + 1):
        subject = events.build_subject(plant_id, f"{events.PARTS_TOKEN}.{dataref}.{part_number}")
        if not (part := await store.events.get_last_message(subject)):
            raise MissingDataError([ValidationIssue(f"nothing has been published on {subject}", "dataparts")])
        content.write(part.body)
        check_object_size(dataref, content.tell(), max_bytes)
    return content.getvalue()
