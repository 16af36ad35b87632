"""A nats-py client that survives malformed messages and fails pending requests when it disconnects.

The server stores and forwards subjects and headers without validating them, and nats-py trusts both. A byte that
is not UTF-8 ends its read loop, and it treats a sender's `Status` header as a status from the server.
"""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import nats.errors
from nats.aio.client import Client, ServerVersion
from nats.aio.msg import Msg
from nats.protocol import parser

from lotwise_transport.errors import StartError
from lotwise_transport.nats.headers import decode_text, format_headers, parse_headers

_LOTWISE_SUBJECT_PREFIX = b"lotwise."  # Server status messages arrive only on inbox subjects, never on these.
_RESERVED_HEADERS = ("Status", "Nats-Pin-Id")

# nats-py splits a message's first line at any whitespace, but a subject may contain a form feed. These patterns split
# only at spaces.
_MESSAGE_PREFIX_PATTERN = rb" +([^ \r\n]+) +(\d+) +(([^ \r\n]+) +)?"
parser.MSG_RE = re.compile(rb"\AMSG" + _MESSAGE_PREFIX_PATTERN + rb"(\d+)\r\n")
parser.HMSG_RE = re.compile(rb"\AHMSG" + _MESSAGE_PREFIX_PATTERN + rb"(\d+) +(\d+)\r\n")


@dataclass(frozen=True)
class ServerInfo:
    """The properties of a server that are known from its INFO message, before any credential is sent."""

    host: str
    version: tuple[int, int]
    requires_login: bool
    is_encrypted: bool
    is_clustered: bool


class HardenedClient(Client):
    """A NATS client that calls `check_server`, which may raise StartError, before every login."""

    def __init__(self, check_server: Callable[[ServerInfo], None]) -> None:
        super().__init__()
        self._check_server = check_server
        self._pending_deadlines: set[asyncio.Timeout] = set()

    @property
    def server_info(self) -> ServerInfo:
        assert self._current_server
        info, version = self._server_info, ServerVersion(self._server_info["version"])
        return ServerInfo(
            host=self._current_server.uri.hostname or "",
            version=(version.major, version.minor),
            requires_login=bool(info.get("auth_required") or info.get("tls_verify")),
            is_encrypted=self._transport_encrypted,
            # A single leaf node reports its own name as the name of its cluster.
            is_clustered=info.get("cluster") not in (None, info.get("server_name")),
        )

    def _connect_command(self) -> bytes:
        try:
            self._check_server(self.server_info)
        except StartError as error:
            if self._reconnection_task_future:  # The reconnect loop catches only nats-py's own errors.
                raise nats.errors.Error(str(error)) from None
            raise
        return super()._connect_command()

    async def request(self, *args: Any, **kwargs: Any) -> Msg:
        async with asyncio.timeout(None) as deadline:
            self._pending_deadlines.add(deadline)
            try:
                return await super().request(*args, **kwargs)
            finally:
                self._pending_deadlines.discard(deadline)

    def fail_pending_requests(self) -> None:
        """Time out all pending requests now. After a disconnection, nats-py would wait for each full timeout."""
        while self._pending_deadlines:
            self._pending_deadlines.pop().reschedule(0)

    async def _process_msg(self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes) -> None:
        if subject.startswith(_LOTWISE_SUBJECT_PREFIX):
            subject, reply = decode_text(subject).encode(), decode_text(reply).encode()
            sender_headers = {
                name: value for name, value in parse_headers(headers or b"").items() if name not in _RESERVED_HEADERS
            }
            headers = format_headers(sender_headers) if sender_headers else b""
        await super()._process_msg(sid, subject, reply, data, headers)
