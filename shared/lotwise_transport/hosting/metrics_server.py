"""A service's metrics port. /metrics is protected like the console; the health probes need no credentials."""

import socket
import ssl
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from typing import Any, Self

from prometheus_client import MetricsHandler

from lotwise_transport.config.security import Access, TokenRegistry, check_host_header, parse_bearer_token
from lotwise_transport.config.settings import Settings
from lotwise_transport.errors import ForbiddenError, ServiceError
from lotwise_transport.telemetry.probes import open_listener

_SOCKET_TIMEOUT_SECONDS = 10.0
_TLS_HANDSHAKE_BYTE = b"\x16"  # The first byte that a TLS client sends.


class MetricsServer(ThreadingHTTPServer):
    """A context manager that serves from a thread, so that a busy event loop does not delay a scrape.

    With a certificate it accepts both TLS and plain HTTP, because a probe has no CA to verify the certificate.
    `probes` maps each probe's path to a function that returns whether the probe passes.
    """

    def __init__(
        self, settings: Settings, tokens: TokenRegistry, port: int, probes: Mapping[str, Callable[[], bool]]
    ) -> None:
        super().__init__((settings.host, port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = open_listener(settings.host, port)
        self.settings, self.tokens, self.probes = settings, tokens, probes
        self._tls_context = _create_tls_context(settings) if settings.tls_cert else None

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.05,), name="metrics", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def finish_request(self, request: Any, client_address: Any) -> None:
        request.settimeout(_SOCKET_TIMEOUT_SECONDS)
        if self._tls_context and request.recv(1, socket.MSG_PEEK) == _TLS_HANDSHAKE_BYTE:
            request = self._tls_context.wrap_socket(request, server_side=True)
        with request:
            super().finish_request(request, client_address)

    def handle_error(self, *_: object) -> None:
        """Log nothing for a client that disconnects early or fails the TLS handshake."""


class _Handler(MetricsHandler):
    server: MetricsServer

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if probe := self.server.probes.get(path):
            self._send_status(HTTPStatus.OK if probe() else HTTPStatus.SERVICE_UNAVAILABLE)
        elif path != "/metrics":
            self._send_status(HTTPStatus.NOT_FOUND)
        else:
            try:
                self._authorize_scrape()
            except ServiceError as error:
                self._send_status(HTTPStatus(error.http_status), str(error))
            else:
                super().do_GET()

    def _authorize_scrape(self) -> None:
        settings, tokens = self.server.settings, self.server.tokens
        is_encrypted = isinstance(self.connection, ssl.SSLSocket)
        if settings.requires_tls and not is_encrypted:
            raise ForbiddenError("/metrics requires HTTPS")
        if settings.tls_client_ca and not (is_encrypted and self.connection.getpeercert()):
            raise ForbiddenError("/metrics requires HTTPS with a client certificate")
        check_host_header(self.headers.get("host", ""), settings, tokens, is_encrypted=is_encrypted)
        if (
            tokens.authorize_token(parse_bearer_token(self.headers.get("authorization")), Access.READ).plant_ids
            is not None
        ):
            raise ForbiddenError("/metrics covers all plants, but this token is confined to specific plants")

    def _send_status(self, status: HTTPStatus, reason: str = "") -> None:
        body = f"{reason or status.phrase}\n".encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/plain")
        self.send_header("Content-Length", str(len(body)))
        if status is HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        self.end_headers()
        self.wfile.write(body)


def _create_tls_context(settings: Settings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(str(settings.tls_cert), settings.tls_key)
    if settings.tls_client_ca:
        context.load_verify_locations(settings.tls_client_ca)
        context.verify_mode = ssl.CERT_OPTIONAL  # Only /metrics requires a client certificate.
    return context
