"""Backup of all lotwise streams to a zip file of JetStream snapshots, and restore into an empty broker.

A snapshot preserves the consumers' progress and each message's sequence number, which the heads refer to.
"""

import asyncio
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from nats.js import errors as js_errors

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.errors import ConflictError, NotFoundError, PreconditionError, UnavailableError
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import Broker
from lotwise_transport.nats.streams import DATA_STREAM_NAME
from lotwise_transport.storage.id_suffixes import MARKER_RECORD, RESTORE_MARKER_KEY, generate_id_suffix
from lotwise_transport.storage.records import NewerFormatError
from lotwise_transport.storage.store import HEADS_BUCKET, Store

FORMAT_VERSION = 1
MAX_ATTEMPTS = 5
_MANIFEST_FILENAME = "manifest.json"
_CHUNK_BYTES = 128 << 10
_TIMEOUT_SECONDS = 120.0  # The broker verifies the entire stream before it replies to the last chunk.

StreamDescription = dict[str, Any]  # A stream's `config` and `state`, as JetStream gives them.


@dataclass(frozen=True)
class StreamSummary:
    stream: str
    messages: int
    bytes: int


async def create_backup(broker: Broker, path: Path) -> list[StreamSummary]:
    """Write a backup of all lotwise streams.

    Streams are copied one at a time, so an attempt is valid only if no stream changed during it. The event stream is
    exempt and is copied last: an event that has not been applied yet is applied after the restore.

    Args:
        broker: The NATS connection.
        path: The zip file to write. It is replaced atomically.

    Returns:
        A summary of each stream.

    Raises:
        NotFoundError: If the broker has no lotwise streams.
        ConflictError: If streams changed during every attempt.
    """
    for attempt in range(MAX_ATTEMPTS):
        await asyncio.sleep(attempt)
        if not (initial_sequences := await _get_last_sequences(broker)):
            raise NotFoundError("this broker has no lotwise streams")
        with suppress(ConflictError), _open_atomic_file(path) as file, ZipFile(file, "w") as archive:
            stream_names = sorted(initial_sequences, key=lambda stream_name: stream_name == events.STREAM)
            stream_descriptions = {
                stream_name: await _write_snapshot(broker, stream_name, archive) for stream_name in stream_names
            }
            if (await _get_last_sequences(broker)) | {events.STREAM: 0} != initial_sequences | {events.STREAM: 0}:
                raise ConflictError
            timestamp = datetime.now(UTC).isoformat(timespec="seconds")
            archive.writestr(
                _MANIFEST_FILENAME,
                json.dumps({"format": FORMAT_VERSION, "time": timestamp, "streams": stream_descriptions}),
            )
            return _summarize_streams(stream_descriptions)
    raise ConflictError(
        f"plants changed during each of {MAX_ATTEMPTS} attempts; stop the planners while you back up, "
        "and changes will wait in their stream"
    )


async def restore_backup(broker: Broker, path: Path) -> list[StreamSummary]:
    """Restore all streams of a backup with the broker's replica count. After a failure, no stream is left restored.

    Args:
        broker: The connection to a broker that holds no lotwise data.
        path: The zip file that `create_backup` wrote.

    Returns:
        A summary of each stream.

    Raises:
        InputError: If the file is unreadable, damaged or in a newer format.
        PreconditionError: If the broker holds lotwise data, is in use by services, or rejects a snapshot.
    """
    with _open_backup(path) as (archive, stream_descriptions):
        await _delete_empty_streams(broker)
        try:
            for stream_name, description in stream_descriptions.items():
                with archive.open(stream_name) as snapshot:
                    await _restore_stream(broker, stream_name, description, snapshot)
            if f"KV_{HEADS_BUCKET}" in stream_descriptions:
                await _renew_id_suffixes(broker)
        except BaseException:
            for stream_name in stream_descriptions:
                with suppress(js_errors.NotFoundError):
                    await broker.js.delete_stream(stream_name)
            raise
    return _summarize_streams(stream_descriptions)


async def _renew_id_suffixes(broker: Broker) -> None:
    """Assign a new id suffix to every restored plant, and write the restore marker.

    The marker gives a suffix to every plant that is created later, because a plant with the same id may have existed
    after the backup was taken.
    """
    store, suffix = await Store.open(broker), generate_id_suffix()
    await store.put_journal_entry(RESTORE_MARKER_KEY, MARKER_RECORD)
    for plant_id in await store.list_plant_ids():
        with suppress(NewerFormatError):
            head = await store.get_head(plant_id)
            head.record.id_suffix = suffix
            await store.swap_head(head)


async def _get_last_sequences(broker: Broker) -> dict[str, int]:
    """Return the last sequence number of each lotwise stream, by name."""
    stream_names = filter(DATA_STREAM_NAME.fullmatch, await broker.list_streams())
    return {stream_name: (await broker.js.stream_info(stream_name)).state.last_seq for stream_name in stream_names}


async def _write_snapshot(broker: Broker, stream_name: str, archive: ZipFile) -> StreamDescription:
    """Write a snapshot of the stream `stream_name` to `archive`, and return the stream's configuration and state."""
    subscription = await broker.client.subscribe(broker.client.new_inbox())
    response = await broker.call_api(
        f"STREAM.SNAPSHOT.{stream_name}", deliver_subject=subscription.subject, chunk_size=_CHUNK_BYTES, jsck=True
    )
    with archive.open(stream_name, "w", force_zip64=True) as snapshot_file:
        while (chunk := await subscription.next_msg(_TIMEOUT_SECONDS)).data:
            snapshot_file.write(chunk.data)
            if chunk.reply:
                await chunk.respond(b"")  # Flow control: requests the next chunks.
    await subscription.unsubscribe()
    if (final_headers := chunk.headers or {}).get("Status", "204") != "204":
        raise UnavailableError(f"the broker aborted the snapshot of {stream_name}: {final_headers.get('Description')}")
    return {"config": response["config"], "state": response["state"]}


async def _delete_empty_streams(broker: Broker) -> None:
    """Delete the empty streams that services create on a new broker. Raise PreconditionError if any is in use."""
    last_sequences = await _get_last_sequences(broker)
    if any(last_sequences.values()):
        raise PreconditionError("this broker already holds data from lotwise; restore into an empty broker")
    for stream_name in last_sequences:
        if any(consumer.num_waiting for consumer in await broker.js.consumers_info(stream_name)):
            raise PreconditionError("services are using this broker; stop them, restore, and start them")
    for stream_name in last_sequences:
        await broker.js.delete_stream(stream_name)


async def _restore_stream(
    broker: Broker, stream_name: str, description: StreamDescription, snapshot: IO[bytes]
) -> None:
    config = description["config"] | {"num_replicas": broker.replica_count}
    session = await broker.call_api(f"STREAM.RESTORE.{stream_name}", config=config, state=description["state"])
    while chunk := snapshot.read(_CHUNK_BYTES):
        if error_body := (await broker.client.request(session["deliver_subject"], chunk, _TIMEOUT_SECONDS)).data:
            raise PreconditionError(f"the broker refused {stream_name}: {error_body.decode(errors='replace')}")
    response = json.loads((await broker.client.request(session["deliver_subject"], b"", _TIMEOUT_SECONDS)).data)
    if "error" in response:
        raise PreconditionError(f"the broker refused {stream_name}: {response['error']['description']}")


@contextmanager
def _open_atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file, readable only by its owner, that replaces `path` once it is written and synced."""
    path.parent.mkdir(parents=True, exist_ok=True)
    file_descriptor, temporary_path = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(file_descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file_descriptor)
        Path(temporary_path).replace(path)
    finally:
        Path(temporary_path).unlink(missing_ok=True)


@contextmanager
def _open_backup(path: Path) -> Iterator[tuple[ZipFile, dict[str, StreamDescription]]]:
    """Yield the zip archive at `path` and the stream descriptions in its manifest, by stream name.

    Raises:
        InputError: If the file is unreadable, damaged or in a newer format.
    """

    def create_error(message: str) -> InputError:
        return InputError([ValidationIssue(message, str(path))])

    try:
        with ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST_FILENAME))
            if (format_version := manifest["format"]) > FORMAT_VERSION:
                raise create_error(
                    f"the backup has format {format_version}, and this version reads up to {FORMAT_VERSION}"
                )
            stream_descriptions = manifest["streams"]
            is_intact = not archive.testzip() and set(stream_descriptions) <= set(
                filter(DATA_STREAM_NAME.fullmatch, archive.namelist())
            )
    except OSError as error:
        raise create_error(f"cannot be read: {error.strerror}") from None
    except (BadZipFile, KeyError, TypeError, json.JSONDecodeError):
        raise create_error("expected a complete file from `lotwise backup`") from None
    if not is_intact:
        raise create_error("the backup is damaged")
    with ZipFile(path) as archive:
        yield archive, stream_descriptions


def _summarize_streams(stream_descriptions: dict[str, StreamDescription]) -> list[StreamSummary]:
    return [
        StreamSummary(stream_name, description["state"]["messages"], description["state"]["bytes"])
        for stream_name, description in stream_descriptions.items()
    ]
