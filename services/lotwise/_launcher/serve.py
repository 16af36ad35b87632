"""Runs one service as a process, with logging and signal handling."""

import asyncio
import signal
from importlib import import_module

import structlog

from lotwise_model.issues import InputError
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import StartError
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.telemetry import logs, tracing

log = structlog.get_logger()


async def start_service(runtime: Runtime) -> None:
    """Import and start the service. The import can take seconds, so it runs after the ports are listening."""
    server_module = await asyncio.to_thread(import_module, f"lotwise_{runtime.service}.server")
    await server_module.start_service(runtime)


def run_service(service: Service, settings: Settings) -> bool:
    """Run `service` until SIGTERM or SIGINT. Return False if it failed, after logging the exception."""
    logs.configure_logging(service, settings.log_level, settings.iter_secrets())
    tracing.configure_span_export(service)
    # Not asyncio.run(), which would wait for threads that cannot be cancelled.
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(_run_until_stopped(service, settings))
    except (InputError, StartError):
        raise
    except Exception:
        log.exception("failed")
        return False
    return True


async def _run_until_stopped(service: Service, settings: Settings) -> None:
    runtime = Runtime(service, settings)
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, runtime.stop)
    await runtime.run(start_service)
