"""Real servers for tests: a broker, a single service, or the full stack."""

import asyncio
import fcntl
import json
import os
import socket
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import httpx
import psutil
import pytest

from lotwise._launcher import serve as _serve
from lotwise._launcher.local_stack import run_stack
from lotwise._launcher.processes import ProcessGroup, stop_processes
from lotwise_transport.config.settings import LOOPBACK, STACK_PORT_COUNT, Service, Settings
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.nats.embedded import prepare_broker_command
from lotwise_transport.telemetry.probes import is_listening

REMOTE_HOST = "127.1"  # Resolves to 127.0.0.1, but lotwise treats it as a host beyond loopback.
_PORT_RANGE = range(12_000, 32_000)  # Below the kernel's ephemeral port range.


def allocate_ports(count=1):
    """Return the first of `count` consecutive free ports. A file lock keeps test processes from sharing ports."""
    with (Path(tempfile.gettempdir()) / f"lotwise-test-ports-{os.getuid()}").open("a+") as counter_file:
        fcntl.flock(counter_file, fcntl.LOCK_EX)
        counter_file.seek(0)
        first_port = int(counter_file.read() or _PORT_RANGE.start)
        while not all(port in _PORT_RANGE and _is_port_free(port) for port in range(first_port, first_port + count)):
            first_port = first_port + count if first_port in _PORT_RANGE else _PORT_RANGE.start
        counter_file.truncate(0)
        counter_file.write(str(first_port + count))
        return first_port


def _is_port_free(port):
    with suppress(OSError), socket.create_server((LOOPBACK, port)):
        return True
    return False


def wait_until(condition, timeout=60):
    """Poll `condition()` and return its first truthy value. Fail after `timeout` seconds."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out after {timeout} s waiting for {condition}"
        time.sleep(0.05)
    return value


def has_exited(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def kill_processes(processes):
    """Kill `processes` and wait until their parent has reaped them, so that it cannot assign work to a dead process."""
    processes = list(processes)
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_until(lambda: not any(process.is_running() for process in processes))


async def wait_until_async(condition, timeout=60):  # noqa: ASYNC109
    """Poll like `wait_until` without blocking the event loop. `condition` may return a coroutine."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, f"timed out after {timeout} s waiting for {condition}"
        await asyncio.sleep(0.05)


def fetch_from_metrics_port(port, path):
    """GET `path` from a service's metrics port and return the response, or None if nothing is listening."""
    with suppress(httpx.TransportError):
        return httpx.get(f"http://{LOOPBACK}:{port}{path}", verify=False, trust_env=False, timeout=30)
    return None


def read_json_lines(path):
    lines = path.read_text().splitlines(keepends=True)
    return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]


class NatsServer:
    """A real broker, which can be stopped and started again on the same port and data."""

    def __init__(self, directory, **config):
        self.port = allocate_ports()
        self.url = f"nats://{LOOPBACK}:{self.port}"
        self._command = prepare_broker_command(directory, self.port, config)

    def __enter__(self):
        self._group = ProcessGroup()
        self.start()
        return self

    def __exit__(self, *_):
        self._group.__exit__()

    def start(self):
        self.process = self._group.start_process(self._command)
        wait_until(lambda: is_listening(LOOPBACK, self.port))

    def stop(self):
        stop_processes([self.process])


@cache
def _get_background_loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


@contextmanager
def start_service_in_background(service, start_service=_serve.start_service, **settings):
    """Run `service` on a thread of this process, and yield its Runtime, which may not be ready yet."""
    port = allocate_ports(2)

    async def start_runtime():
        runtime = Runtime(service, Settings(**{"port": port, "metrics_port": port + 1, **settings}))
        return runtime, asyncio.create_task(runtime.run(start_service))

    async def stop_runtime():
        runtime.stop()
        await task

    runtime, task = asyncio.run_coroutine_threadsafe(start_runtime(), _get_background_loop()).result()
    runtime.has_ended = task.done
    try:
        yield runtime
    finally:
        asyncio.run_coroutine_threadsafe(stop_runtime(), _get_background_loop()).result()


@contextmanager
def run_service(service, start_service=_serve.start_service, **settings):
    """Run `service` on a thread of this process, and yield its address once it is ready."""
    with start_service_in_background(service, start_service, **settings) as runtime:
        _wait_until_ready(runtime)
        yield f"{LOOPBACK}:{runtime.port}"


def _wait_until_ready(runtime):
    wait_until(lambda: runtime.is_ready or runtime.has_ended(), timeout=200)
    assert runtime.is_ready


class ThreadStack:
    """A real broker, and the real services on a thread of this process, which starts faster than subprocesses."""

    def __init__(self, directory, services=tuple(Service), **settings):
        self.port = allocate_ports(STACK_PORT_COUNT)
        if Settings(**settings).requires_authentication:
            self.nats = NatsServer(directory / "data", authorization={"token": "nats-token"})
            self.nats_url = self.nats.url.replace("//", "//nats-token@")
        else:
            self.nats = NatsServer(directory / "data")
            self.nats_url = self.nats.url
        self.console_url = f"http://{self.get_address(Service.CONSOLE)}"
        service_addresses = {str(name): self.get_address(name) for name in Service if name is not Service.CONSOLE}
        self._services = services
        self._settings = {"nats": self.nats_url, **service_addresses, **settings}

    def __enter__(self):
        with ExitStack() as exit_stack:
            exit_stack.enter_context(self.nats)
            self.runtimes = {
                service: exit_stack.enter_context(
                    start_service_in_background(service, port=service.get_port(self.port), **self._settings)
                )
                for service in sorted(self._services, key=list(Service).index, reverse=True)
            }
            for runtime in self.runtimes.values():
                _wait_until_ready(runtime)
            self._exit_stack = exit_stack.pop_all()
        return self

    def __exit__(self, *_):
        self._exit_stack.close()

    def restart(self):
        self.__exit__()
        self.__enter__()

    def get_address(self, service):
        return f"{LOOPBACK}:{service.get_port(self.port)}"


class Stack:
    """The broker and service processes that `lotwise up` runs."""

    def __init__(self, directory, **settings):
        self.port = settings.pop("port", None) or allocate_ports(STACK_PORT_COUNT)
        self.data_directory = directory / "data"
        self.log_path = directory / "services.log"
        self._settings = Settings(port=self.port, **settings)

    def __enter__(self):
        with ExitStack() as exit_stack:
            log_file = exit_stack.enter_context(self.log_path.open("a"))
            try:
                self.up = exit_stack.enter_context(run_stack(self._settings, self.data_directory, log_file))
            except Exception as error:
                error.add_note(self.log_path.read_text()[-5000:])
                raise
            self._exit_stack = exit_stack.pop_all()
        self.nats_url, self.console_url, self.get_address = self.up.nats_url, self.up.console_url, self.up.get_address
        return self

    def __exit__(self, *_):
        self._exit_stack.close()

    def restart(self):
        self.__exit__()
        self.__enter__()

    def fetch_metrics(self, service):
        return fetch_from_metrics_port(service.get_metrics_port(self.port), "/metrics").text

    def read_logs(self):
        return read_json_lines(self.log_path)


@pytest.fixture
def nats_server(tmp_path_factory):
    with NatsServer(tmp_path_factory.mktemp("nats")) as server:
        yield server


@pytest.fixture
def nats_url(nats_server):
    return nats_server.url


@pytest.fixture
async def broker(nats_url):
    async with connect_broker(Settings(nats=nats_url)) as connection:
        yield connection


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as shared_stack:
        yield shared_stack


@pytest.fixture
def plant_id():
    return f"plant-{uuid.uuid4().hex[:8]}"
