"""OpenTelemetry spans and the correlation id, propagated from an event or call to the work that it causes."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from opentelemetry import context, trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

if TYPE_CHECKING:
    from opentelemetry.sdk.trace import TracerProvider

_PROPAGATOR = TraceContextTextMapPropagator()
_CORRELATION_ID_KEY = context.create_key("correlationid")
_INVALID_CHARACTER_PATTERN = re.compile(r"[^ -~]")
_MAX_ID_LENGTH = 256


@cache
def _get_provider() -> "TracerProvider":
    """Return the process's tracer provider. The SDK is imported here because clients never start a span."""
    from opentelemetry.sdk.trace import TracerProvider

    return TracerProvider()


@cache
def _get_tracer() -> trace.Tracer:
    return _get_provider().get_tracer("lotwise")


def configure_span_export(service_name: str) -> None:
    """Export spans by OTLP over gRPC if the standard environment variables name an endpoint.

    Args:
        service_name: The name of the service. It is exported with the prefix "lotwise-" unless OTEL_SERVICE_NAME is
            set.
    """
    if os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT") or os.environ.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"):
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.trace.export import BatchSpanProcessor

        os.environ.setdefault("OTEL_SERVICE_NAME", f"lotwise-{service_name}")
        _get_provider().add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))


@contextmanager
def start_span(span_name: str, carrier: Mapping[str, object]) -> Iterator[None]:
    """Run the body of the `with` statement in a new span.

    Args:
        span_name: The name of the span.
        carrier: Event attributes or request headers. The span continues the trace in `carrier["traceparent"]`, or
            starts a new trace if that entry is missing or invalid. The correlation id is `carrier["correlationid"]`, or
            the trace id if that entry is missing.
    """
    headers = {key: text for key in _PROPAGATOR.fields if (text := _get_sanitized_value(carrier, key))}
    span = _get_tracer().start_span(span_name, _PROPAGATOR.extract(headers))
    trace_id = trace.format_trace_id(span.get_span_context().trace_id)
    correlation_id = _get_sanitized_value(carrier, "correlationid")[:_MAX_ID_LENGTH] or trace_id
    previous_context = context.get_current()
    context.attach(context.set_value(_CORRELATION_ID_KEY, correlation_id, trace.set_span_in_context(span)))
    try:
        yield
    finally:
        span.end()
        context.attach(previous_context)  # detach() would fail if a generator is closed from another context.


def get_trace_carrier() -> dict[str, str]:
    """Return the current span as CloudEvents attributes, gRPC metadata or HTTP headers. It is empty without a span."""
    if (correlation_id := context.get_value(_CORRELATION_ID_KEY)) is None:
        return {}
    carrier = {"correlationid": str(correlation_id)}
    _PROPAGATOR.inject(carrier)
    return carrier


def get_log_fields() -> dict[str, str]:
    """Return the correlation, trace and span ids of the current span, or no fields outside a span."""
    if (correlation_id := context.get_value(_CORRELATION_ID_KEY)) is None:
        return {}
    span_context = trace.get_current_span().get_span_context()
    return {
        "correlation_id": str(correlation_id),
        "trace_id": trace.format_trace_id(span_context.trace_id),
        "span_id": trace.format_span_id(span_context.span_id),
    }


def _get_sanitized_value(carrier: Mapping[str, object], key: str) -> str:
    """Return `carrier[key]` as printable ASCII, with "?" for other characters. Return "" if it is not a string."""
    value = carrier.get(key)
    return _INVALID_CHARACTER_PATTERN.sub("?", value).strip() if isinstance(value, str) else ""
