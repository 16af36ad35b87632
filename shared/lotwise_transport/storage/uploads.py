"""The data of RPCs that are too large for an event, passed between planners through an object store.

NATS permissions cannot confine an object store to one plant, so only the services use it. Senders publish
large changes in parts, on their own plant's subjects. An upload's name ends in the SHA-256 digest of its
data, which binds the event to that data.
"""

import hashlib
import re
import uuid

from lotwise_transport.errors import NotFoundError
from lotwise_transport.storage.objects import ObjectBucket


async def put_upload(uploads: ObjectBucket, plant_id: str, data: bytes) -> str:
    """Store the data of a large change.

    Args:
        uploads: The bucket of uploads.
        plant_id: The id of the plant that the change applies to.
        data: The serialised change.

    Returns:
        The upload's name, for the event's `dataref` attribute.
    """
    upload_name = f"{plant_id}/{uuid.uuid4().hex}.{hashlib.sha256(data).hexdigest()}"
    await uploads.put_object(upload_name, data)
    return upload_name


def is_upload_name(upload_name: str, plant_id: str) -> bool:
    """Return whether a name has the form that `put_upload` generates.

    Args:
        upload_name: The name to test.
        plant_id: The plant id that the name must start with.
    """
    return bool(re.fullmatch(rf"{re.escape(plant_id)}/[0-9a-f]{{32}}\.[0-9a-f]{{64}}", upload_name))


async def get_upload(uploads: ObjectBucket, upload_name: str, max_bytes: int) -> bytes:
    """Return the data that `put_upload` stored.

    Args:
        uploads: The bucket of uploads.
        upload_name: The name that `put_upload` returned.
        max_bytes: The maximum permitted size.

    Raises:
        NotFoundError: If the upload was deleted or overwritten.
        LimitError: If the upload is larger than `max_bytes`.
    """
    data = await uploads.get_object(upload_name, max_bytes)
    if not upload_name.endswith(hashlib.sha256(data).hexdigest()):
        raise NotFoundError(f"upload {upload_name} was overwritten: its data does not match its digest")
    return data
