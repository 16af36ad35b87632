"""Configuration of the event stream, and idempotent publishing of lotwise's events.

JetStream drops a message whose `Nats-Msg-Id` it has recently seen on any subject of the stream. Senders set that header
to their event's id, so a corrected event, or the same id for another plant, would be lost silently. Deduplication is
therefore disabled. Instead, receipts detect duplicate incoming events, and `publish_events_once` prevents duplicate
outgoing events.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from nats.js.api import DiscardPolicy, StreamConfig
from nats.js.errors import APIError

from lotwise_transport.nats import event_publishing, events
from lotwise_transport.nats.broker import WRONG_LAST_SEQUENCE_CODES, Broker
from lotwise_transport.nats.streams import Stream
from lotwise_transport.v1.store_pb2 import StoredEvent

RETENTION_SECONDS = 90 * 24 * 3600

# The server can disable deduplication only for a stream that has a source. This source stays empty.
_EMPTY_SUBJECT = "lotwise.empty"
_EMPTY_SOURCE = StreamConfig(name="lotwise-empty", subjects=[_EMPTY_SUBJECT], max_msgs=1, max_bytes=1024)
_MAX_SCANNED_EVENTS = 200  # In a longer backlog, a rare duplicate costs less than scanning every event.


async def create_stream(broker: Broker, first_sequence: int | None) -> None:
    """Create the event stream if it is missing. Its sequence numbers start at `first_sequence`, if given."""
    config = StreamConfig(
        name=events.STREAM,
        subjects=[f"{events.SUBJECT_PREFIX}.>"],
        max_age=RETENTION_SECONDS,
        discard=DiscardPolicy.NEW,
        first_seq=first_sequence,
    )
    await broker.ensure_stream(config)


async def disable_deduplication(broker: Broker) -> None:
    """Set the stream's duplicate window to 0, and preserve the rest of its configuration."""
    config: dict[str, Any] = (await broker.call_api(f"STREAM.INFO.{events.STREAM}"))["config"]
    await broker.ensure_stream(_EMPTY_SOURCE)
    if config.get("duplicate_window"):
        # The subject filter saves the server from scanning every event at start-up for the source's last message.
        sources = config.get("sources") or [{"name": _EMPTY_SOURCE.name, "filter_subject": _EMPTY_SUBJECT}]
        config |= {"duplicate_window": 0, "sources": sources}
        await broker.call_api(f"STREAM.UPDATE.{events.STREAM}", **config)


async def publish_events_once(broker: Broker, outgoing_events: Iterable[StoredEvent], after_sequence: int) -> None:
    """Publish each of `outgoing_events` that is not already in the stream after `after_sequence`.

    The caller guarantees that none was published at or before `after_sequence`. Each write is conditional on the
    subject's last sequence, so concurrent replicas publish an event only once.
    """
    events_by_subject: dict[str, list[StoredEvent]] = defaultdict(list)
    for event in outgoing_events:
        events_by_subject[event.subject].append(event)
    for subject, subject_events in events_by_subject.items():
        while True:
            try:
                await _publish_missing_events(Stream(broker, events.STREAM), subject, subject_events, after_sequence)
                break
            except APIError as error:
                if error.err_code not in WRONG_LAST_SEQUENCE_CODES:
                    raise


async def _publish_missing_events(
    stream: Stream, subject: str, subject_events: Sequence[StoredEvent], after_sequence: int
) -> None:
    """Publish each of `subject_events` whose id is not found on `subject` after `after_sequence`.

    At most _MAX_SCANNED_EVENTS messages are searched.
    """
    last_message = await stream.get_last_message(subject)
    last_sequence, published_ids = last_message.sequence if last_message else 0, set[str | None]()
    for _ in range(_MAX_SCANNED_EVENTS):
        if after_sequence >= last_sequence or not (message := await stream.get_next_message(subject, after_sequence)):
            break
        published_ids.add(message.headers.get(events.MESSAGE_ID_HEADER))
        after_sequence = message.sequence
    for event in subject_events:
        if event.id not in published_ids:
            last_sequence = await event_publishing.publish_event(stream.broker, event, last_sequence)
