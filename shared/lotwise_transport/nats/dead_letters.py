"""Events that could not be processed, kept with the reason until an operator replays or drops them."""

import base64
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

import structlog
from nats.js import errors as js_errors
from nats.js.api import StreamConfig

from lotwise_transport.errors import NotFoundError, PreconditionError
from lotwise_transport.nats.broker import WRONG_LAST_SEQUENCE_CODES, Broker
from lotwise_transport.nats.streams import Stream, StreamMessage
from lotwise_transport.telemetry import metrics

log = structlog.get_logger()

STREAM = "LOTWISE_DEAD_LETTERS"
FORMAT_VERSION = 1
_SUBJECT_PREFIX = "lotwise.dead"  # Not under lotwise.v1, because the token after that prefix is a plant id.
_METADATA_HEADER = "Lotwise-Dead-Letter"  # Describes the failure. The message body is the original event's body.
_MAX_REASON_LENGTH = 1000
_HEADER_OVERHEAD_BYTES = 1024


@dataclass(frozen=True)
class DeadLetter:
    number: int  # The sequence number in the dead-letter stream.
    time: str
    consumer: str
    stream: str
    sequence: int  # The event's sequence number in its original stream.
    subject: str
    reason: str
    headers: Mapping[str, str]
    whole: bool  # False if the event's data and headers were omitted because of their size.
    data: bytes


async def ensure_stream(broker: Broker) -> None:
    """Create the dead-letter stream if it is missing."""
    await broker.ensure_stream(StreamConfig(name=STREAM, subjects=[f"{_SUBJECT_PREFIX}.>"]))


async def add_dead_letter(
    broker: Broker,
    *,
    subject: str,
    data: bytes,
    headers: Mapping[str, str] | None,
    stream_name: str,
    sequence: int,
    consumer_name: str,
    reason: str,
) -> None:
    """Store an event as a dead letter. Repeated calls for the same event and consumer store it once.

    If the dead letter would exceed the broker's size limits, the event's data and headers are omitted.

    Args:
        broker: The NATS connection.
        subject: The event's subject.
        data: The event's body.
        headers: The event's headers.
        stream_name: The name of the stream that holds the event.
        sequence: The event's sequence number in that stream.
        consumer_name: The name of the consumer that failed to process the event.
        reason: The cause of the failure. It is truncated to _MAX_REASON_LENGTH characters.
    """
    sender_headers = _strip_nats_headers(headers)
    timestamp = datetime.now(UTC).isoformat(timespec="seconds")
    dead_letter = DeadLetter(
        0,
        timestamp,
        consumer_name,
        stream_name,
        sequence,
        subject,
        reason[:_MAX_REASON_LENGTH],
        sender_headers,
        True,
        data,
    )
    metadata = _encode_metadata(dead_letter)
    if len(metadata) > 60_000 or len(metadata) + len(data) + _HEADER_OVERHEAD_BYTES > broker.client.max_payload:
        metadata, data = _encode_metadata(dead_letter, headers={}, whole=False), b""
    await ensure_stream(broker)
    try:
        await broker.js.publish(
            f"{_SUBJECT_PREFIX}.{consumer_name}.{stream_name}.{sequence}",
            data,
            headers={_METADATA_HEADER: metadata, "Nats-Expected-Last-Subject-Sequence": "0"},
        )
    except js_errors.APIError as error:
        if error.err_code not in WRONG_LAST_SEQUENCE_CODES:
            raise
    else:
        metrics.EVENTS.labels(consumer_name, "buried").inc()
        log.error("event sent to the dead letters", subject=subject, sequence=sequence, reason=reason)


async def count_dead_letters(broker: Broker, consumer_name: str) -> int:
    """Return the number of dead letters of the consumer `consumer_name`."""
    return len(await Stream(broker, STREAM).list_subjects(f"{_SUBJECT_PREFIX}.{consumer_name}.>"))


async def list_dead_letters(broker: Broker) -> list[DeadLetter]:
    """Return all dead letters, oldest first."""
    return [
        _decode_dead_letter(message) async for message in Stream(broker, STREAM).iter_messages(f"{_SUBJECT_PREFIX}.>")
    ]


async def get_dead_letter(broker: Broker, letter_number: int) -> DeadLetter:
    """Return one dead letter.

    Args:
        broker: The NATS connection.
        letter_number: The sequence number in the dead-letter stream.

    Raises:
        NotFoundError: If the dead letter does not exist.
    """
    if letter_number < 1 or not (message := await Stream(broker, STREAM).get_message(letter_number)):
        raise NotFoundError(f"there is no dead letter {letter_number}")
    return _decode_dead_letter(message)


async def replay_dead_letter(broker: Broker, dead_letter: DeadLetter) -> None:
    """Republish the event in `dead_letter` on its original subject, then delete the dead letter.

    Args:
        broker: The NATS connection.
        dead_letter: The dead letter to replay.

    Raises:
        NotFoundError: If `dead_letter` omits the event's data and the original message no longer exists.
    """
    headers, data = dict(dead_letter.headers), dead_letter.data
    if not dead_letter.whole:
        if not (original_message := await Stream(broker, dead_letter.stream).get_message(dead_letter.sequence)):
            raise NotFoundError(f"the event of dead letter {dead_letter.number} is no longer in its stream")
        headers, data = _strip_nats_headers(original_message.headers), original_message.body
    await broker.js.publish(dead_letter.subject, data, headers=headers or None)
    await delete_dead_letter(broker, dead_letter)


async def delete_dead_letter(broker: Broker, dead_letter: DeadLetter) -> None:
    """Delete a dead letter without replaying it.

    Args:
        broker: The NATS connection.
        dead_letter: The dead letter to delete.
    """
    await broker.js.delete_msg(STREAM, dead_letter.number)


async def delete_plant_dead_letters(broker: Broker, plant_id: str, max_sequence: int) -> None:
    """Delete the dead letters of `plant_id` whose number is at most `max_sequence`."""
    stream = Stream(broker, STREAM)
    async for message in stream.iter_messages(f"{_SUBJECT_PREFIX}.>"):
        if message.sequence <= max_sequence and _decode_dead_letter(message).subject.split(".")[2:3] == [plant_id]:
            await stream.purge_subject(message.subject, max_sequence)


def _strip_nats_headers(headers: Mapping[str, str] | None) -> dict[str, str]:
    """Return `headers` without the Nats-* headers, which applied only to the original publication."""
    return {name: value for name, value in (headers or {}).items() if not name.lower().startswith("nats-")}


def _encode_metadata(dead_letter: DeadLetter, **overrides: object) -> str:
    fields = {name: value for name, value in asdict(dead_letter).items() if name not in ("number", "data")}
    return base64.b64encode(json.dumps({"format": FORMAT_VERSION, **fields, **overrides}).encode()).decode()


def _decode_dead_letter(message: StreamMessage) -> DeadLetter:
    metadata = json.loads(base64.b64decode(message.headers[_METADATA_HEADER]))
    if (format_version := metadata.pop("format")) > FORMAT_VERSION:
        raise PreconditionError(
            f"dead letter {message.sequence} has format {format_version}; this version reads up to {FORMAT_VERSION}"
        )
    return DeadLetter(number=message.sequence, data=message.body, **metadata)
