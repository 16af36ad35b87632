"""The gRPC server, with health checks, reflection and TLS.

Every call is wrapped with authentication, tracing, metrics and error translation.
"""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import aclosing, asynccontextmanager
from typing import Any

import grpc
import structlog
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import MethodOptions
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

from lotwise_transport.config.callers import Caller, bind_caller
from lotwise_transport.config.credentials import read_setting_bytes
from lotwise_transport.config.security import Access, TokenRegistry
from lotwise_transport.config.settings import Settings, format_address
from lotwise_transport.errors import ServiceError, StartError, UnavailableError
from lotwise_transport.grpc.status import (
    DEFAULT_DETAILS_BYTES,
    DETAILS_KEY,
    DETAILS_LIMIT_KEY,
    MAX_DETAILS_BYTES,
    ClientVisibleError,
    to_status,
)
from lotwise_transport.nats.broker import to_service_error
from lotwise_transport.telemetry import metrics, tracing

log = structlog.get_logger()

Handler = Any  # grpc.RpcMethodHandler, which is a named tuple.
Context = grpc.aio.ServicerContext[Any, Any]

LIVENESS_SERVICE_NAME = "liveness"  # The health-check service name that tests only whether the process responds.
# Methods that the console polls. They are logged at debug level.
_POLLING_METHOD_PATTERN = re.compile("/(Get|List|Wait)")


class GrpcServer(grpc.GenericRpcHandler):
    """A server that listens before its servicers are added, so that it can report that it is still starting."""

    def __init__(self, settings: Settings, tokens: TokenRegistry) -> None:
        self._settings = settings
        self._tokens = tokens
        self._is_ready = False
        self._handlers: dict[str, Handler] = {}
        self._service_names: list[str] = []
        self._unary_call_tasks: set[asyncio.Task[Any]] = set()
        self._health_servicer: Any = health.aio.HealthServicer()
        options = [
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", settings.max_message_bytes),
            ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
            ("grpc.max_connection_age_ms", 120_000),  # Forces clients to reconnect and discover new replicas.
        ]
        self._server = grpc.aio.server(handlers=[self], options=options)
        health_pb2_grpc.add_HealthServicer_to_server(self._health_servicer, self._server)

    async def start(self, port: int) -> None:
        """Listen on `port` in the not-ready state. Raise StartError if the address cannot be bound."""
        listen_address = format_address(self._settings.host, port)
        try:
            if tls_credentials := _create_server_credentials(self._settings):
                self._server.add_secure_port(listen_address, tls_credentials)
            else:
                self._server.add_insecure_port(listen_address)
        except RuntimeError:
            raise StartError(f"cannot listen on {listen_address}: the address is in use or not local") from None
        await self._health_servicer.set(LIVENESS_SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        await self.set_ready(False)
        await self._server.start()

    async def set_ready(self, is_ready: bool) -> None:
        self._is_ready = is_ready
        for service_name in ("", *self._service_names):
            await self._health_servicer.set(service_name, "SERVING" if is_ready else "NOT_SERVING")

    async def stop(self, grace_seconds: float) -> None:
        """Wait up to `grace_seconds` for unary calls to finish, then stop the server and cancel all streaming calls."""
        await self.set_ready(False)
        if self._unary_call_tasks:
            await asyncio.wait(self._unary_call_tasks, timeout=grace_seconds)
        await self._server.stop(0.05)

    def add_servicer(self, add_to_server: Callable[[Any, Any], None], servicer: object) -> None:
        """Register `servicer` by calling `add_to_server`, the registration function that grpcio generated for it."""
        add_to_server(servicer, self)
        service_names = [*self._service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection_pb2_grpc.add_ServerReflectionServicer_to_server(  # type: ignore[no-untyped-call]
            reflection.aio.ReflectionServicer(service_names), self
        )

    # Generated code calls both of the next two methods with the same servicer, so the first does nothing.
    def add_generic_rpc_handlers(self, _: Iterable[grpc.GenericRpcHandler]) -> None:
        pass

    def add_registered_method_handlers(self, service_name: str, handlers: Mapping[str, Handler]) -> None:
        is_lotwise_service = service_name != reflection.SERVICE_NAME
        if is_lotwise_service:
            self._service_names.append(service_name)
        for method_name, handler in handlers.items():
            access = _get_required_access(f"{service_name}.{method_name}") if is_lotwise_service else Access.READ
            self._handlers[f"/{service_name}/{method_name}"] = self._wrap_handler(
                handler, f"{service_name}/{method_name}", access
            )

    def service(self, details: grpc.HandlerCallDetails) -> Handler | None:
        if not self._service_names and not details.method.startswith(f"/{health.SERVICE_NAME}/"):
            return grpc.stream_stream_rpc_method_handler(_reject_call_during_startup)
        return self._handlers.get(details.method)

    def _wrap_handler(self, handler: Handler, method_name: str, access: Access) -> Handler:
        """Return a copy of `handler` that runs each call inside `_intercept_call`, with the required `access` level."""
        rpc_type = "_".join(
            "stream" if is_streaming else "unary"
            for is_streaming in (handler.request_streaming, handler.response_streaming)
        )
        implementation = getattr(handler, rpc_type)

        async def handle_unary(request: Any, context: Context) -> Any:
            if task := asyncio.current_task():
                self._unary_call_tasks.add(task)
                task.add_done_callback(self._unary_call_tasks.discard)
            async with self._intercept_call(method_name, access, request, context):
                return await implementation(request, context)

        async def handle_stream(request: Any, context: Context) -> None:
            async with (
                self._intercept_call(method_name, access, request, context),
                aclosing(implementation(request, context)) as responses,
            ):
                async for response in responses:
                    await context.write(response)

        return handler._replace(**{rpc_type: handle_stream if handler.response_streaming else handle_unary})

    @asynccontextmanager
    async def _intercept_call(
        self, method_name: str, access: Access, request: Any, context: Context
    ) -> AsyncIterator[None]:
        """Authenticate, trace, time and log one call, and convert any exception to a gRPC status."""
        metadata = {key: value for key, value in context.invocation_metadata() or () if isinstance(value, str)}
        start_time, code, caller = time.monotonic(), grpc.StatusCode.CANCELLED, Caller()
        with tracing.start_span(method_name, metadata):
            try:
                caller = self._tokens.authorize_call(metadata, access)
                # Calls that list plants filter their own results.
                if plant_id := getattr(request, "plant_id", ""):
                    caller.check_access(plant_id)
                if not self._is_ready:
                    raise UnavailableError(
                        "the service is not ready: it is starting, stopping or disconnected from NATS"
                    )
                with bind_caller(caller):
                    yield
                code = grpc.StatusCode.OK
            except Exception as error:
                if context.done():
                    return
                code, status = to_status(_to_client_error(error, method_name), _get_details_limit(metadata))
                await context.abort(code, status.message, ((DETAILS_KEY, status.SerializeToString()),))
            finally:
                elapsed_seconds = time.monotonic() - start_time
                metrics.CALLS.labels(method_name, code.name).inc()
                metrics.CALL_SECONDS.labels(method_name).observe(elapsed_seconds)
                is_polling = code is grpc.StatusCode.OK and _POLLING_METHOD_PATTERN.search(method_name)
                (log.debug if is_polling else log.info)(
                    "call ended",
                    method=method_name,
                    code=code.name,
                    seconds=round(elapsed_seconds, 4),
                    caller=caller.name,
                )


async def _reject_call_during_startup(_: object, context: Context) -> None:
    await context.abort(grpc.StatusCode.UNAVAILABLE, "the service is starting")


def _get_required_access(method_name: str) -> Access:
    options = descriptor_pool.Default().FindMethodByName(method_name).GetOptions()
    return Access.READ if options.idempotency_level == MethodOptions.NO_SIDE_EFFECTS else Access.WRITE


def _to_client_error(error: Exception, method_name: str) -> ClientVisibleError:
    """Return the error to send to the caller. An unexpected `error` is logged and replaced by a generic one."""
    if isinstance(service_error := to_service_error(error), ClientVisibleError):
        return service_error
    log.error("call failed", method=method_name, exc_info=error)
    return ServiceError(
        f"internal error; see the service's log for correlation id {tracing.get_trace_carrier()['correlationid']}"
    )


def _get_details_limit(metadata: Mapping[str, str]) -> int:
    """Return the maximum size in bytes of the error details that the client accepts."""
    requested_bytes = metadata.get(DETAILS_LIMIT_KEY, "")[:10]
    return min(int(requested_bytes), MAX_DETAILS_BYTES) if requested_bytes.isdecimal() else DEFAULT_DETAILS_BYTES


def _create_server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not (settings.tls_cert and settings.tls_key):
        return None
    key_pair = read_setting_bytes("tls_key", settings.tls_key), read_setting_bytes("tls_cert", settings.tls_cert)
    client_ca = read_setting_bytes("tls_client_ca", settings.tls_client_ca) if settings.tls_client_ca else None
    return grpc.ssl_server_credentials([key_pair], client_ca, require_client_auth=client_ca is not None)
