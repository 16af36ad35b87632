"""The NATS connection, and the classification and retrying of its errors."""

import asyncio
import json
import random
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

import nats.errors
import nats.js.errors
import structlog
from nats.js import JetStreamContext
from nats.js.api import PubAck, StreamConfig

from lotwise_transport.config.settings import Settings, redact_credentials
from lotwise_transport.errors import BusyError, ConflictError, StartError, StoreFullError, UnavailableError
from lotwise_transport.nats.client import HardenedClient
from lotwise_transport.nats.login import ServerPolicy, build_login_options
from lotwise_transport.telemetry import metrics

log = structlog.get_logger()

T = TypeVar("T")

_CONNECTION_ERRORS = (
    TimeoutError,
    ConnectionError,
    nats.errors.ConnectionClosedError,
    nats.errors.ConnectionDrainingError,
    nats.errors.ConnectionReconnectingError,
    nats.errors.NoRespondersError,
    nats.errors.NoServersError,
    nats.errors.OutboundBufferLimitError,
    nats.errors.StaleConnectionError,
    nats.js.errors.NoStreamResponseError,
    nats.js.errors.ServiceUnavailableError,
    nats.js.errors.ServerError,
)
# JetStream's error codes.
_STORE_FULL_CODES = {10002, 10023, 10047, 10077}  # The storage is full.
_TRANSIENT_CODES = {10005, 10118, 10158, 10167}  # The cluster is degraded, or a stream has too many requests.
WRONG_LAST_SEQUENCE_CODES = {10071, 10164}  # A conditional write conflicted with another write.

CLUSTER_REPLICA_COUNT = 3
_MAX_RETRY_DELAY = 5.0  # Seconds.
_TIMEOUT_SECONDS = 10.0


class _JetStream(JetStreamContext):
    is_stalled = False  # True while the broker ignores writes. Buckets also write through `publish`.

    async def publish(self, *args: Any, **kwargs: Any) -> PubAck:
        if self.is_stalled:
            raise StoreFullError("the broker does not accept writes; its disk is full or has failed")
        return await super().publish(*args, **kwargs)


class Broker:
    """A NATS connection. `on_change` is awaited whenever the connection is lost or restored."""

    def __init__(self, settings: Settings, on_change: Callable[[], Awaitable[None]] | None = None) -> None:
        self.client = HardenedClient(ServerPolicy(settings).check_server)
        self.js = _JetStream(self.client, timeout=_TIMEOUT_SECONDS)
        # Set when the connection has ended and the client will not reconnect.
        self.closed_event = asyncio.Event()
        self.settings = settings
        self._on_change = on_change
        self._last_error: str | None = None

    @property
    def replica_count(self) -> int:
        """The replica count for new streams."""
        return self.settings.nats_replicas or (CLUSTER_REPLICA_COUNT if self.client.server_info.is_clustered else 1)

    async def connect(self, client_name: str, *, retry_forever: bool) -> None:
        """Connect to NATS.

        Args:
            client_name: The name to report to the server.
            retry_forever: Whether to retry without limit, both now and after any disconnection.

        Raises:
            StartError: If the server does not satisfy ServerPolicy.
            UnavailableError: If the connection fails.
        """
        urls = self.settings.nats_urls
        error_prefix = f"cannot connect to NATS at {redact_credentials(','.join(urls))}"
        try:
            await self.client.connect(
                urls,
                name=client_name,
                max_reconnect_attempts=-1 if retry_forever else 1,
                reconnect_time_wait=0.5 if retry_forever else 0.05,  # type: ignore[arg-type]
                ping_interval=5,
                max_outstanding_pings=3,
                pending_size=64 << 20,
                flush_timeout=_TIMEOUT_SECONDS,
                error_cb=self._on_error,
                disconnected_cb=self._on_connection_change,
                reconnected_cb=self._on_connection_change,
                closed_cb=self._on_closed,
                **build_login_options(self.settings),
            )
        except StartError as start_error:
            raise StartError(f"{error_prefix}: {start_error}") from None
        except (OSError, nats.errors.Error) as error:
            raise UnavailableError(f"{error_prefix}: {self._last_error or error}") from None
        await self._on_connection_change()

    async def close(self) -> None:
        with suppress(OSError, nats.errors.Error):
            await asyncio.wait_for(self.client.close(), 2)

    async def ensure_stream(self, config: StreamConfig) -> None:
        """Create the stream if it is missing. An existing stream keeps its current configuration."""
        try:
            await self.js.stream_info(str(config.name))
        except nats.js.errors.NotFoundError:
            await self.js.add_stream(replace(config, num_replicas=self.replica_count))

    async def list_streams(self) -> list[str]:
        """Return the name of every stream in the account."""
        stream_names: list[str] = []
        while page := (await self.call_api("STREAM.NAMES", offset=len(stream_names)))["streams"]:
            stream_names += page
        return stream_names

    async def call_api(self, endpoint: str, /, **arguments: object) -> dict[str, Any]:
        """Call a JetStream API endpoint that nats-py does not wrap.

        Args:
            endpoint: The subject after "$JS.API.", such as "STREAM.NAMES".
            **arguments: The members of the JSON request.

        Returns:
            The parsed JSON response.

        Raises:
            APIError: If the response has an `error` field.
        """
        reply = await self.client.request(f"$JS.API.{endpoint}", json.dumps(arguments).encode(), _TIMEOUT_SECONDS)
        response: dict[str, Any] = json.loads(reply.data)
        if "error" in response:
            nats.js.errors.APIError.from_error(response["error"])
        return response

    async def _on_error(self, error: Exception) -> None:
        reason = str(error) or type(error).__name__
        if reason != self._last_error and self._on_change:
            log.warning("broker connection error", reason=reason)
        self._last_error = reason

    async def _on_connection_change(self) -> None:
        if self.client.is_connected:
            self._last_error = None
        else:
            self.client.fail_pending_requests()
        if self._on_change:
            await self._on_change()

    async def _on_closed(self) -> None:
        self.closed_event.set()


@asynccontextmanager
async def connect_broker(settings: Settings) -> AsyncIterator[Broker]:
    """Open a connection for the duration of one command. Fail immediately if the broker is unreachable.

    Raises:
        InputError: If `settings` are invalid.
        StartError: If the server does not satisfy ServerPolicy.
        UnavailableError: If the broker is unreachable.
    """
    settings.validate()
    broker = Broker(settings)
    try:
        await broker.connect("lotwise", retry_forever=False)
        yield broker
    except nats.errors.Error as error:
        raise to_service_error(error) from None
    finally:
        await broker.close()


def to_service_error(error: Exception) -> Exception:
    """Convert a transient broker failure to StoreFullError or UnavailableError. Return any other error unchanged."""
    code = error.err_code if isinstance(error, nats.js.errors.APIError) else None
    if code in _STORE_FULL_CODES:
        metrics.STORE_FULL.inc()
        return StoreFullError(f"the broker's storage is full ({getattr(error, 'description', '')})")
    if code in _TRANSIENT_CODES or isinstance(error, _CONNECTION_ERRORS):
        return UnavailableError(f"the broker did not answer ({str(error) or 'timeout'})")
    return error


def is_transient(error: Exception) -> bool:
    """Return whether the operation that raised `error` may succeed if it is retried unchanged."""
    return isinstance(to_service_error(error), UnavailableError | ConflictError | BusyError | StoreFullError)


async def retry_transient_errors(operation: Callable[[], Awaitable[T]]) -> T:
    """Await `operation` and return its result. Retry transient errors without limit, with exponential backoff."""
    delay, next_warning_time = 0.05, 0.0
    while True:
        try:
            return await operation()
        except Exception as error:
            if not is_transient(error):
                raise
            if time.monotonic() >= next_warning_time:
                log.warning("retrying after transient error", reason=str(error) or type(error).__name__)
                next_warning_time = time.monotonic() + 60
        raise_if_cancelled()
        await asyncio.sleep(delay * random.uniform(0.5, 1))
        delay = min(2 * delay, _MAX_RETRY_DELAY)


def raise_if_cancelled() -> None:
    """Raise CancelledError if the current task has a pending cancellation.

    Call this in every infinite loop. Python 3.11 discards a cancellation that arrives at the same time as an awaited
    reply.
    """
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
