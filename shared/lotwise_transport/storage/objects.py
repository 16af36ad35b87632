"""A JetStream object store of immutable objects.

nats-py writes the objects. This module implements reading and deletion, because nats-py blocks forever on missing
chunks and leaves a tombstone for each deleted object.
"""

import base64
import binascii
import io
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from nats.js import errors as js_errors
from nats.js.api import ObjectMeta, ObjectMetaOptions, ObjectStoreConfig
from nats.js.object_store import ObjectStore

from lotwise_transport.errors import LimitError, NotFoundError, UnavailableError
from lotwise_transport.nats.broker import Broker
from lotwise_transport.nats.streams import Stream

_MAX_CHUNK_BYTES = 512 * 1024  # The broker syncs each chunk to disk, so large chunks are faster.
_MAX_PUT_SECONDS = 600.0  # Far less than the age at which orphaned chunks are deleted.


@dataclass(frozen=True)
class ObjectInfo:
    sequence: int  # The sequence number of the object's metadata message.
    write_time: datetime
    size_bytes: int
    chunk_subject: str


class ObjectBucket:
    def __init__(self, broker: Broker, bucket_name: str, store: ObjectStore) -> None:
        self.stream = Stream(broker, f"OBJ_{bucket_name}")
        self._bucket_name, self._store = bucket_name, store

    @classmethod
    async def open(cls, broker: Broker, bucket_name: str, retention_seconds: float | None = None) -> Self:
        """Open the bucket `bucket_name`, creating it if it is missing.

        A new bucket expires objects after `retention_seconds`, or never if that is None.
        """
        try:
            store = await broker.js.object_store(bucket_name)
        except js_errors.BucketNotFoundError:
            config = ObjectStoreConfig(bucket=bucket_name, ttl=retention_seconds, replicas=broker.replica_count)
            store = await broker.js.create_object_store(bucket_name, config)
        return cls(broker, bucket_name, store)

    async def put_object(self, object_name: str, data: bytes) -> None:
        """Store `data` under `object_name`.

        Raises:
            UnavailableError: If the write took longer than _MAX_PUT_SECONDS.
        """
        start_time = time.time()
        chunk_bytes = min(_MAX_CHUNK_BYTES, self.stream.broker.client.max_payload // 2, len(data) + 1)
        await self._store.put(object_name, data, ObjectMeta(options=ObjectMetaOptions(max_chunk_size=chunk_bytes)))
        if time.time() - start_time > _MAX_PUT_SECONDS:
            raise UnavailableError(
                f"writing {object_name} took over {_MAX_PUT_SECONDS:g} s; chunks may have been purged"
            )

    async def get_object_info(self, object_name: str) -> ObjectInfo | None:
        """Return the metadata of the object `object_name`.

        Returns:
            The metadata, or None if the object is missing or deleted, or if its metadata is malformed or refers to
            another object by a link or a wildcard.
        """
        if message := await self.stream.get_last_message(self._get_metadata_subject(object_name)):
            with suppress(ValueError, TypeError, KeyError, AttributeError):
                metadata = json.loads(message.body)
                if metadata["nuid"].isalnum() and not (
                    metadata.get("deleted") or (metadata.get("options") or {}).get("link")
                ):
                    chunk_subject = f"$O.{self._bucket_name}.C.{metadata['nuid']}"
                    return ObjectInfo(message.sequence, message.time, int(metadata.get("size") or 0), chunk_subject)
        return None

    async def get_object(self, object_name: str, max_bytes: float = float("inf")) -> bytes:
        """Return the contents of the object `object_name`.

        Raises:
            NotFoundError: If the object or any of its chunks is missing.
            LimitError: If the object is larger than `max_bytes`.
        """
        if object_info := await self.get_object_info(object_name):
            check_object_size(object_name, object_info.size_bytes, max_bytes)
            content, after_sequence = io.BytesIO(), 0
            while content.tell() < object_info.size_bytes and (
                chunk := await self.stream.get_next_message(object_info.chunk_subject, after_sequence)
            ):
                content.write(chunk.body)
                after_sequence = chunk.sequence
            if content.tell() >= object_info.size_bytes:  # Chunks are missing after a write that timed out.
                return content.getvalue()
        raise NotFoundError(f"{self._bucket_name} holds no object {object_name}")

    async def list_object_names(self) -> list[str]:
        object_names = []
        for subject in await self.stream.list_subjects(f"$O.{self._bucket_name}.M.*"):
            with suppress(binascii.Error, UnicodeError):
                object_names.append(base64.urlsafe_b64decode(subject.rpartition(".")[2]).decode())
        return object_names

    async def delete_object(self, object_name: str, max_sequence: int | None = None) -> None:
        """Delete the object `object_name`, unless its sequence number is greater than `max_sequence`."""
        if object_info := await self.get_object_info(object_name):
            await self.stream.purge_subject(self._get_metadata_subject(object_name), max_sequence)
            if max_sequence is None or object_info.sequence <= max_sequence:
                await self.stream.purge_subject(object_info.chunk_subject)

    async def delete_orphaned_chunks(self, cutoff_time: datetime) -> int:
        """Delete chunks that have no metadata and predate `cutoff_time`, and return the number of objects affected.

        A writer that crashes before it stores an object's metadata leaves such chunks.
        """
        orphaned_subjects, object_names = (
            set(await self.stream.list_subjects(f"$O.{self._bucket_name}.C.*")),
            await self.list_object_names(),
        )
        if len(orphaned_subjects) <= len(object_names):
            return 0
        for object_name in object_names:
            if object_info := await self.get_object_info(object_name):
                orphaned_subjects.discard(object_info.chunk_subject)
        expired_subjects = [
            subject
            for subject in orphaned_subjects
            if (last_chunk := await self.stream.get_last_message(subject)) and last_chunk.time < cutoff_time
        ]
        for subject in expired_subjects:
            await self.stream.purge_subject(subject)
        return len(expired_subjects)

    def _get_metadata_subject(self, object_name: str) -> str:
        return f"$O.{self._bucket_name}.M.{base64.urlsafe_b64encode(object_name.encode()).decode()}"


def check_object_size(object_name: str, size_bytes: int, max_bytes: float) -> None:
    """Check an object's size against a limit.

    Args:
        object_name: The name to show in the error message.
        size_bytes: The object's size.
        max_bytes: The maximum permitted size.

    Raises:
        LimitError: If `size_bytes` exceeds `max_bytes`.
    """
    if size_bytes > max_bytes:
        raise LimitError(
            f"{object_name} has {size_bytes:,} bytes, and the limit is {max_bytes:,} (--max-message-bytes)"
        )
