"""Serving of an ASGI application on a service's address, with TLS and trace propagation."""

import asyncio
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send

from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.telemetry import tracing
from lotwise_transport.telemetry.probes import open_listener


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Install no signal handlers, because the runtime handles signals."""
        yield


async def serve_http(runtime: Runtime, app: ASGIApp) -> None:
    """Start an HTTP server in a background task, and return immediately.

    Args:
        runtime: The service's runtime, which supplies the address and TLS settings and owns the task.
        app: The ASGI application to serve.

    Raises:
        StartError: If the port cannot be bound.
    """

    async def handle_with_trace(scope: Scope, receive: Receive, send: Send) -> None:
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope.get("headers", ())}
        with tracing.start_span(scope.get("method", scope["type"]), headers):
            await app(scope, receive, send)

    settings = runtime.settings
    config = uvicorn.Config(
        handle_with_trace,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=1,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_ca_certs=str(settings.tls_client_ca) if settings.tls_client_ca else None,
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
    )
    server = _Server(config)
    listener = open_listener(settings.host, runtime.port)
    # TCP_NODELAY avoids a 40 ms delay before each response body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server_task = asyncio.create_task(server.serve([listener]))

    async def serve_until_cancelled() -> None:
        try:
            await asyncio.shield(server_task)
        finally:
            server.should_exit = True
            await server_task

    runtime.spawn_task(serve_until_cancelled())
