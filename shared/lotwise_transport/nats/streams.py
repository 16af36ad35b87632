"""Access to streams by sequence. The stream's leader serves reads, so they see every acknowledged write."""

import base64
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime

from nats.js.errors import NotFoundError

from lotwise_transport.nats.broker import Broker
from lotwise_transport.nats.headers import parse_headers

DATA_STREAM_NAME = re.compile(r"(KV_|OBJ_)?LOTWISE_[A-Z_]+")  # Matches the streams that hold lotwise's data.


@dataclass(frozen=True)
class StreamMessage:
    sequence: int
    time: datetime
    subject: str
    headers: dict[str, str]
    body: bytes


@dataclass(frozen=True)
class Stream:
    """A JetStream stream. Every `subject` argument may contain wildcards."""

    broker: Broker
    name: str

    async def get_message(self, sequence: int) -> StreamMessage | None:
        """Return the message at `sequence`, or None if it does not exist."""
        return await self._fetch_message(seq=sequence)

    async def get_next_message(self, subject: str, after_sequence: int = 0) -> StreamMessage | None:
        """Return the first message on `subject` after `after_sequence`, or None if there is none."""
        return await self._fetch_message(seq=after_sequence + 1, next_by_subj=subject)

    async def get_last_message(self, subject: str) -> StreamMessage | None:
        """Return the newest message on `subject`, or None if there is none."""
        return await self._fetch_message(last_by_subj=subject)

    async def iter_messages(self, subject: str, after_sequence: int = 0) -> AsyncIterator[StreamMessage]:
        """Yield the messages on `subject` after `after_sequence`, in order."""
        while message := await self.get_next_message(subject, after_sequence):
            yield message
            after_sequence = message.sequence

    async def get_last_sequence(self) -> int:
        return (await self.broker.js.stream_info(self.name)).state.last_seq

    async def list_subjects(self, subject_filter: str) -> list[str]:
        """Return the subjects that match `subject_filter` and have at least one message."""
        subjects: list[str] = []
        while True:
            page = await self.broker.call_api(
                f"STREAM.INFO.{self.name}", subjects_filter=subject_filter, offset=len(subjects)
            )
            page_subjects = page["state"].get("subjects") or {}
            subjects += page_subjects
            if not page_subjects or len(subjects) >= page["total"]:
                return subjects

    async def purge_subject(self, subject: str, max_sequence: int | None = None) -> None:
        """Delete the messages on `subject`, up to and including `max_sequence` if it is given."""
        if max_sequence != 0:
            first_retained_sequence = None if max_sequence is None else max_sequence + 1
            await self.broker.js.purge_stream(self.name, subject=subject, seq=first_retained_sequence)

    async def _fetch_message(self, **selector: object) -> StreamMessage | None:
        try:
            message = (await self.broker.call_api(f"STREAM.MSG.GET.{self.name}", **selector))["message"]
        except NotFoundError:
            return None
        return StreamMessage(
            sequence=message["seq"],
            time=datetime.fromisoformat(message["time"]),
            subject=message["subject"],
            headers=parse_headers(base64.b64decode(message.get("hdrs", ""))),
            body=base64.b64decode(message.get("data", "")),
        )
