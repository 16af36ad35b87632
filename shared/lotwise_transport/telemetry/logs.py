"""Logging to standard error as JSON lines, with the trace context added and secrets redacted."""

import logging
import sys
from collections.abc import Iterable

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from lotwise_transport.config.settings import LogLevel
from lotwise_transport.telemetry import tracing


def configure_logging(service_name: str, level: LogLevel, secrets: Iterable[str] = ()) -> None:
    """Send lotwise's logs, library logs and Python warnings through one JSON formatter.

    Args:
        service_name: The service name to add to each entry.
        level: The minimum level of lotwise's logs. Libraries log from WARNING.
        secrets: Strings to replace with asterisks.
    """
    sorted_secrets = sorted(secrets, key=len, reverse=True)

    def add_log_context(_: WrappedLogger, __: str, entry: EventDict) -> EventDict:
        entry["service"] = service_name
        entry.update(tracing.get_log_fields())
        return entry

    def redact_secrets(value: object) -> object:
        if isinstance(value, dict):
            return {key: redact_secrets(element) for key, element in value.items()}
        if isinstance(value, list | tuple):
            return [redact_secrets(element) for element in value]
        if value is None or isinstance(value, int | float):
            return value
        text = str(value)
        for secret in sorted_secrets:
            text = text.replace(secret, "***")
        return text

    processors: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.contextvars.merge_contextvars,
        add_log_context,
        structlog.processors.format_exc_info,
        structlog.stdlib.ProcessorFormatter.remove_processors_meta,
        lambda _, __, entry: {key: redact_secrets(value) for key, value in entry.items()},
        structlog.processors.JSONRenderer(),
    ]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processors=processors))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)

    logger = logging.getLogger("lotwise")
    logger.setLevel(level.upper())
    structlog.configure(
        processors=[structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: logger,
        wrapper_class=structlog.make_filtering_bound_logger(logger.level),
    )
