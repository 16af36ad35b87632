"""Runs the broker and every service on one machine, each in its own process."""

import fcntl
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from lotwise._launcher.credentials import add_credentials
from lotwise._launcher.processes import Process, ProcessGroup, stop_processes
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.security import check_listener_security
from lotwise_transport.config.settings import (
    DEFAULT_PORT,
    LOOPBACK,
    STACK_PORT_COUNT,
    Service,
    Settings,
    format_address,
    get_nats_port,
    redact_credentials,
)
from lotwise_transport.errors import StartError
from lotwise_transport.nats import embedded
from lotwise_transport.telemetry.probes import is_listening, is_ready, open_listener

BROKER_PROCESS_NAME = "nats"
_BROKER_START_TIMEOUT = 600.0  # Seconds. After a crash, NATS verifies all its data before it listens.
_LOOPBACK_BY_WILDCARD = {"0.0.0.0": LOOPBACK, "::": "::1"}


class LocalStack:
    """The processes of `lotwise up`, and their addresses."""

    def __init__(
        self, settings: Settings, data_directory: Path, process_group: ProcessGroup, log_file: IO[Any] | None
    ) -> None:
        self.port = settings.port or DEFAULT_PORT
        self.processes: dict[str, Process] = {}
        self._host = _LOOPBACK_BY_WILDCARD.get(settings.host, settings.host)
        self._scheme = "https" if settings.tls_cert else "http"
        self._data_directory, self._process_group, self._log_file = data_directory, process_group, log_file
        self._broker_command = None
        if settings.nats is None:
            self._broker_command = embedded.prepare_broker_command(
                data_directory, get_nats_port(self.port), embedded.build_security_config(settings)
            )
        addresses: dict[str, Any] = {
            service: self.get_address(service) for service in Service if service is not Service.CONSOLE
        }
        nats_url = settings.nats or f"nats://{format_address(self._host, get_nats_port(self.port))}"
        self._settings = replace(settings, nats=nats_url, **addresses)

    @property
    def console_url(self) -> str:
        return f"{self._scheme}://{self.get_address(Service.CONSOLE)}"

    @property
    def nats_url(self) -> str:
        return redact_credentials(",".join(self._settings.nats_urls))

    @property
    def nats_token_file(self) -> Path | None:
        return self._settings.nats_token_file

    def get_address(self, service: Service) -> str:
        return format_address(self._host, service.get_port(self.port))

    def get_metrics_url(self, service: Service) -> str:
        return f"{self._scheme}://{format_address(self._host, service.get_metrics_port(self.port))}/metrics"

    def start(self) -> None:
        for process_name in [BROKER_PROCESS_NAME] * bool(self._broker_command) + list(Service):
            self._launch_process(process_name)

    def wait_until_ready(self) -> None:
        """Wait until every service is ready, and raise StartError if a process exits.

        There is no timeout, because an external broker may start much later.
        """
        for service in Service:
            while not is_ready(self._host, service.get_metrics_port(self.port)):
                for process_name, exit_code in self._poll_exit_codes().items():
                    log_hint = (
                        f"see {self._data_directory / embedded.LOG_FILENAME}"
                        if process_name == BROKER_PROCESS_NAME
                        else "see its log"
                    )
                    raise StartError(f"{process_name} exited with code {exit_code} during startup; {log_hint}")
                time.sleep(0.1)

    def restart_exited_processes(self) -> dict[str, int]:
        """Restart the processes that have exited, and return their exit codes by name."""
        exit_codes = self._poll_exit_codes()
        for process_name in exit_codes:
            self._launch_process(process_name)
        return exit_codes

    def stop(self) -> None:
        """Stop the console, planner and reporting services, then the services that they call, and then the broker."""
        calling_services = (Service.CONSOLE, Service.PLANNER, Service.REPORTING)
        for process_names in (calling_services, Service, (BROKER_PROCESS_NAME,)):
            stop_processes(
                self.processes.pop(process_name) for process_name in process_names if process_name in self.processes
            )

    def _launch_process(self, process_name: str) -> None:
        if self._broker_command and process_name == BROKER_PROCESS_NAME:
            self.processes[process_name] = self._process_group.start_process(
                self._broker_command, log_file=self._log_file
            )
            return
        service = Service(process_name)
        service_settings = replace(
            self._settings, port=service.get_port(self.port), metrics_port=service.get_metrics_port(self.port)
        )
        command = [sys.executable, "-P", "-m", "lotwise", "serve", service]
        self.processes[process_name] = self._process_group.start_process(
            command, os.environ | service_settings.to_environment(), self._log_file
        )

    def _poll_exit_codes(self) -> dict[str, int]:
        return {
            process_name: exit_code
            for process_name, process in self.processes.items()
            if (exit_code := process.poll()) is not None
        }


@contextmanager
def run_stack(settings: Settings, data_directory: Path, log_file: IO[Any] | None = None) -> Iterator[LocalStack]:
    """Start the stack, and yield it when it is ready. The services log to `log_file`, or else to standard error."""
    settings.validate()
    check_listener_security(settings)
    with ExitStack() as exit_stack:
        if settings.nats is None:
            exit_stack.enter_context(_lock_data_directory(data_directory, "give another --data"))
        _check_ports_available(settings)
        local_stack = LocalStack(
            add_credentials(settings, data_directory),
            data_directory,
            exit_stack.enter_context(ProcessGroup()),
            log_file,
        )
        exit_stack.callback(local_stack.stop)
        local_stack.start()
        local_stack.wait_until_ready()
        yield local_stack


@contextmanager
def run_standalone_broker(data_directory: Path) -> Iterator[Settings]:
    """Run only the embedded broker, on a free port with a random token. Yield the settings to connect to it."""
    with open_listener(LOOPBACK, 0) as listener:
        port = listener.getsockname()[1]
    settings = Settings(nats=f"nats://{LOOPBACK}:{port}", nats_token=secrets.token_hex())
    with _lock_data_directory(data_directory, "reach its broker with --nats"), ProcessGroup() as process_group:
        broker_process = process_group.start_process(
            embedded.prepare_broker_command(data_directory, port, embedded.build_security_config(settings))
        )
        try:
            deadline = time.monotonic() + _BROKER_START_TIMEOUT
            while not is_listening(LOOPBACK, port):
                if time.monotonic() > deadline:
                    raise StartError(
                        f"timed out after {_BROKER_START_TIMEOUT:g} s waiting for NATS; "
                        f"see {data_directory / embedded.LOG_FILENAME}"
                    )
                if broker_process.poll() is not None:
                    raise StartError(f"NATS exited during startup; see {data_directory / embedded.LOG_FILENAME}")
                time.sleep(0.05)
            yield settings
        finally:
            stop_processes([broker_process])


@contextmanager
def _lock_data_directory(data_directory: Path, error_hint: str) -> Iterator[None]:
    """Hold an exclusive lock on `data_directory`. If it is locked, raise StartError that ends with `error_hint`."""
    data_directory.mkdir(parents=True, exist_ok=True)
    with (data_directory / "lock").open("a+") as lock_file:
        try:
            fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock_file.seek(0)
            holder_text = f"another lotwise (process {lock_file.read()})"
            raise StartError(f"{data_directory} is in use by {holder_text}; stop it, or {error_hint}") from None
        lock_file.truncate(0)
        lock_file.write(str(os.getpid()))
        lock_file.flush()
        yield


def _check_ports_available(settings: Settings) -> None:
    """Raise StartError if a port of the stack is in use, or InputError if the port range exceeds 65535."""
    first_port = settings.port or DEFAULT_PORT
    ports = range(first_port, first_port + STACK_PORT_COUNT)
    if ports[-1] > 65535:
        raise InputError(
            [ValidationIssue(f"expected {len(ports)} consecutive ports up to 65535", "--port", value=str(first_port))]
        )
    for port in ports:
        if settings.nats is None or port != get_nats_port(first_port):
            try:
                open_listener(settings.host, port).close()
            except StartError as error:
                raise StartError(
                    f"{error}; lotwise needs ports {first_port} to {ports[-1]}, or another --port"
                ) from None
