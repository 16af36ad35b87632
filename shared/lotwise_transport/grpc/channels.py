"""gRPC channels that balance calls over healthy replicas and attach the token, caller and trace context."""

import asyncio
import json
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import grpc

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config import callers
from lotwise_transport.config.credentials import Credentials, read_setting_bytes
from lotwise_transport.config.settings import is_loopback
from lotwise_transport.grpc.status import DETAILS_LIMIT_KEY, MAX_DETAILS_BYTES
from lotwise_transport.telemetry import tracing

_TLS_SCHEME = "tls://"  # Selects TLS with the system's certificate authorities.
_SERVICE_CONFIG = {"loadBalancingConfig": [{"round_robin": {}}], "healthCheckConfig": {"serviceName": ""}}
_RETRY_DELAYS = (0.1, 0.2, 0.4)  # Seconds before each retry of a call that failed with UNAVAILABLE.
_CHANNEL_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.service_config", json.dumps(_SERVICE_CONFIG)),
    # With gRPC's built-in retries, a stream whose server dies before its first response hangs, even past its deadline
    # (seen in grpcio 1.86). They are disabled, and the interceptors retry unary calls instead.
    ("grpc.enable_retries", 0),
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_metadata_size", 2 * MAX_DETAILS_BYTES),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    ("grpc.dns_min_time_between_resolutions_ms", 5_000),
    # A frozen or partitioned replica does not close its connection, so only pings detect it.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]


def open_channel(target: str, credentials: Credentials) -> grpc.Channel:
    """Open a blocking channel to a service.

    Args:
        target: HOST:PORT, where HOST may resolve to several replicas, or a comma-separated list of such addresses.
            The prefix tls:// enables TLS.
        credentials: The token and TLS files to use.

    Raises:
        InputError: If `target` or the TLS files are invalid, or the token would be sent unencrypted beyond loopback.
    """
    target_uri, options, tls_credentials = _build_channel_config(target, credentials)
    channel = (
        grpc.secure_channel(target_uri, tls_credentials, options)
        if tls_credentials
        else grpc.insecure_channel(target_uri, options)
    )
    return grpc.intercept_channel(channel, _BlockingInterceptor(credentials.token))


def open_aio_channel(target: str, credentials: Credentials) -> grpc.aio.Channel:
    """Open an asyncio channel to a service. The arguments and errors are those of `open_channel`."""
    target_uri, options, tls_credentials = _build_channel_config(target, credentials)
    interceptors: list[Any] = [_UnaryInterceptor(credentials.token), _StreamInterceptor(credentials.token)]
    if tls_credentials:
        return grpc.aio.secure_channel(target_uri, tls_credentials, options, interceptors=interceptors)
    return grpc.aio.insecure_channel(target_uri, options, interceptors=interceptors)


def uses_tls(target: str, credentials: Credentials) -> bool:
    """Return whether a channel to `target` with `credentials` uses TLS."""
    return bool(credentials.tls_ca or credentials.tls_cert or target.startswith(_TLS_SCHEME))


def parse_replica_addresses(target: str) -> list[tuple[str, str]]:
    """Return the (host, port) of each comma-separated address in `target`."""
    return [_parse_address(address.strip()) for address in target.removeprefix(_TLS_SCHEME).split(",")]


class _ChannelConfig(NamedTuple):
    target_uri: str
    options: list[tuple[str, int | str]]
    tls_credentials: grpc.ChannelCredentials | None


def _build_channel_config(target: str, credentials: Credentials) -> _ChannelConfig:
    tls_paths = {setting_name: getattr(credentials, setting_name) for setting_name in ("tls_ca", "tls_key", "tls_cert")}
    if bool(credentials.tls_cert) != bool(credentials.tls_key):
        raise InputError([ValidationIssue("a certificate and its key must be given together", "--tls-cert")])
    tls_credentials = None
    if uses_tls(target, credentials):
        tls_credentials = grpc.ssl_channel_credentials(
            *(path and read_setting_bytes(setting_name, path) for setting_name, path in tls_paths.items())
        )

    replica_addresses = parse_replica_addresses(target)
    is_local = all(is_loopback(host) for host, _ in replica_addresses)
    if credentials.token and not (tls_credentials or is_local or credentials.allow_insecure):
        reason = (
            "the token would cross the network unencrypted; "
            "set LOTWISE_TLS_CA or use tls://HOST:PORT, or else set LOTWISE_ALLOW_INSECURE=1"
        )
        raise InputError([ValidationIssue(reason, "server address", value=target)])
    first_address = ":".join(replica_addresses[0])
    if len(replica_addresses) == 1:
        return _ChannelConfig(f"dns:///{first_address}", _CHANNEL_OPTIONS, tls_credentials)
    resolved_addresses = ",".join(f"{_resolve_ipv4(host)}:{port}" for host, port in replica_addresses)
    return _ChannelConfig(
        f"ipv4:{resolved_addresses}", [*_CHANNEL_OPTIONS, ("grpc.default_authority", first_address)], tls_credentials
    )


def _parse_address(address: str) -> tuple[str, str]:
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError([ValidationIssue("expected HOST:PORT", "server address", value=address)])
    return host, port


def _resolve_ipv4(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except OSError:
        raise InputError(
            [ValidationIssue("expected a host with an IPv4 address", "server address", value=host)]
        ) from None


class _Interceptor:
    def __init__(self, token: str | None) -> None:
        self._static_metadata = {DETAILS_LIMIT_KEY: str(MAX_DETAILS_BYTES)} | (
            {"authorization": f"Bearer {token}"} if token else {}
        )

    def add_metadata(self, call_details: Any) -> Any:
        metadata = (
            self._static_metadata
            | tracing.get_trace_carrier()
            | callers.get_caller_metadata()
            | dict(tuple(call_details.metadata or ()))
        )
        return call_details._replace(metadata=grpc.aio.Metadata(*metadata.items()))


def _reduce_timeout(call_details: Any, start_time: float) -> Any:
    """Subtract the time since `start_time` from the timeout in `call_details`, so retries share one deadline."""
    if call_details.timeout is None:
        return call_details
    return call_details._replace(timeout=call_details.timeout - (time.monotonic() - start_time))


class _BlockingInterceptor(_Interceptor, grpc.UnaryUnaryClientInterceptor, grpc.UnaryStreamClientInterceptor):
    def intercept_unary_unary(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        call_details, start_time = self.add_metadata(client_call_details), time.monotonic()
        call = continuation(call_details, request)
        for delay in _RETRY_DELAYS:
            if call.code() is not grpc.StatusCode.UNAVAILABLE:
                break
            time.sleep(delay)
            call = continuation(_reduce_timeout(call_details, start_time), request)
        return call

    def intercept_unary_stream(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        return continuation(self.add_metadata(client_call_details), request)


# An asynchronous channel uses each interceptor for one kind of call only.
class _UnaryInterceptor(_Interceptor, grpc.aio.UnaryUnaryClientInterceptor):
    async def intercept_unary_unary(self, continuation: Callable[..., Any], details: Any, request: Any) -> Any:
        details, start_time = self.add_metadata(details), time.monotonic()
        call = await continuation(details, request)
        try:
            for delay in _RETRY_DELAYS:
                if await call.code() is not grpc.StatusCode.UNAVAILABLE:
                    break
                await asyncio.sleep(delay)
                call = await continuation(_reduce_timeout(details, start_time), request)
        except asyncio.CancelledError:
            call.cancel()
            raise
        return call


class _StreamInterceptor(_Interceptor, grpc.aio.UnaryStreamClientInterceptor):
    async def intercept_unary_stream(self, continuation: Callable[..., Any], details: Any, request: Any) -> Any:
        return await continuation(self.add_metadata(details), request)
