"""The lifecycle of a service: listening, start-up, readiness and shutdown."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Any

import grpc
import structlog

from lotwise_transport.config.security import TokenRegistry, check_listener_security
from lotwise_transport.config.settings import Service, Settings, format_address
from lotwise_transport.errors import UnavailableError
from lotwise_transport.grpc.channels import open_aio_channel, open_channel
from lotwise_transport.grpc.server import GrpcServer
from lotwise_transport.hosting.metrics_server import MetricsServer
from lotwise_transport.hosting.worker_pool import WorkerPool
from lotwise_transport.nats import disk_check, replication
from lotwise_transport.nats.broker import Broker
from lotwise_transport.telemetry import metrics

log = structlog.get_logger()

AnyCoroutine = Coroutine[Any, Any, object]
_SHUTDOWN_GRACE_SECONDS = 5.0  # Seconds for calls in progress to finish.
LIVENESS_TIMEOUT = 60.0  # Seconds without an event-loop heartbeat after which /healthz fails.


class Runtime:
    """Owns a service's servers, connections and background tasks. It is passed to the service's start function."""

    def __init__(self, service: Service, settings: Settings) -> None:
        settings.validate()
        check_listener_security(settings)
        self.service = service
        self.settings = settings
        self.port = settings.port or service.get_port()
        self.tokens = TokenRegistry.from_settings(settings)
        self._credentials = settings.credentials
        self.workers = WorkerPool(settings.workers, settings.max_queue)
        self.exit_stack = AsyncExitStack()
        self.is_ready = False
        self._server = GrpcServer(settings, self.tokens)
        self._broker: Broker | None = None
        self._tasks: set[asyncio.Task[object]] = set()
        self._is_started = False
        self._last_heartbeat_time = time.monotonic()
        self._stop_event = asyncio.Event()
        self._failure: BaseException | None = None

    def add_servicer(self, add_to_server: Callable[[Any, Any], None], servicer: object) -> None:
        """Register `servicer` by calling `add_to_server`, the registration function that grpcio generated for it."""
        self._server.add_servicer(add_to_server, servicer)

    def spawn_task(self, coroutine: AnyCoroutine) -> None:
        """Run `coroutine` in the background until the service stops. If it raises, the service fails."""
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)

    def open_service_channel(self, service: Service) -> grpc.Channel:
        """Open a blocking channel to `service`. It is closed at shutdown."""
        channel = open_channel(getattr(self.settings, service), self._credentials)
        self.exit_stack.callback(channel.close)
        return channel

    def open_service_aio_channel(self, service: Service) -> grpc.aio.Channel:
        """Open an asyncio channel to `service`. It is closed at shutdown."""
        channel = open_aio_channel(getattr(self.settings, service), self._credentials)
        self.exit_stack.push_async_callback(channel.close, None)
        return channel

    async def connect_broker(self) -> Broker:
        """Return the NATS connection, waiting for it on the first call.

        After the first call, the service is ready only while it is connected.
        """
        if self._broker is None:
            self._broker = Broker(self.settings, self._update_readiness)
            self.exit_stack.push_async_callback(self._broker.close)
            await self._broker.connect(f"lotwise-{self.service}", retry_forever=True)
            self.spawn_task(_raise_on_broker_close(self._broker))
            self.spawn_task(disk_check.monitor_disk(self._broker))
            self.spawn_task(replication.replicate_streams(self._broker))
        return self._broker

    async def run(self, start_service: Callable[["Runtime"], AnyCoroutine]) -> None:
        """Call `start_service` with this runtime, and serve until `stop` is called.

        If a background task fails, shut down and raise its exception.
        """
        metrics_port = self.settings.metrics_port or self.service.get_metrics_port()
        probes = {"/healthz": self._is_alive, "/readyz": lambda: self.is_ready}
        with MetricsServer(self.settings, self.tokens, metrics_port, probes):
            async with self.exit_stack:
                self.exit_stack.callback(self.workers.close)
                if self.service is not Service.CONSOLE:
                    await self._server.start(self.port)
                log.info("starting", address=format_address(self.settings.host, self.port), metrics_port=metrics_port)
                self.spawn_task(self._record_heartbeats())
                self.spawn_task(self._start_service(start_service))
                try:
                    await self._stop_event.wait()
                finally:
                    await self._shut_down()
        if self._failure:
            raise self._failure
        log.info("stopped")

    def stop(self) -> None:
        self._stop_event.set()

    async def _start_service(self, start_service: Callable[["Runtime"], AnyCoroutine]) -> None:
        await start_service(self)
        self._is_started = True
        await self._update_readiness()

    async def _record_heartbeats(self) -> None:
        while True:
            self._last_heartbeat_time = time.monotonic()
            await asyncio.sleep(LIVENESS_TIMEOUT / 10)

    def _is_alive(self) -> bool:
        return time.monotonic() - self._last_heartbeat_time < LIVENESS_TIMEOUT

    async def _shut_down(self) -> None:
        self.stop()
        await self._update_readiness()
        await self._server.stop(_SHUTDOWN_GRACE_SECONDS)
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_SHUTDOWN_GRACE_SECONDS)

    async def _update_readiness(self) -> None:
        is_connected = self._broker is None or self._broker.client.is_connected
        is_ready = self._is_started and is_connected and not self._stop_event.is_set()
        if is_ready != self.is_ready:
            await self._server.set_ready(is_ready)
            self.is_ready = is_ready
            metrics.READY.set(is_ready)
            log.info("ready" if is_ready else "not ready")

    def _on_task_done(self, task: asyncio.Task[object]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (failure := task.exception()):
            self._failure = self._failure or failure
            self.stop()


async def _raise_on_broker_close(broker: Broker) -> None:
    """Wait until the connection to `broker` closes permanently, then raise UnavailableError.

    The subscriptions are lost with the connection, so the service must restart.
    """
    await broker.closed_event.wait()
    raise UnavailableError(f"NATS closed the connection: {broker.client.last_error}")
