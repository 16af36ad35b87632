"""The flags of `serve`, `up` and the commands that connect to NATS.

Each flag must set its field of `Settings`. The effect of a field is tested with the code that reads it, or in this
module if no other test sets the field.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from lotwise._launcher import local_stack, serve
from lotwise_model.results.options import Options
from lotwise_model.results.solve_request import SolveCallbacks, SolveRequest
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import LOOPBACK, Service, Settings
from lotwise_transport.errors import ForbiddenError, LimitError, StartError, UnauthenticatedError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.smoothing import SmoothingClient
from lotwise_transport.nats import broker
from lotwise_transport.telemetry.probes import is_ready
from tests.release.surface import read_recorded_surface
from tests.support.command import run_cli
from tests.support.plants import load_example
from tests.support.stack import allocate_ports, read_json_lines, run_service, wait_until
from tests.support.stub_planner import create_stub_service, open_stub_client

# Each value differs from the default and from every other value.
VALUE_BY_FLAG = {
    "--host": "::1",
    "--port": 9000,
    "--metrics-port": 9100,
    "--log-level": "debug",
    **{f"--{service}": f"{service}:9000" for service in ("planner", "mrp", "lotsizing", "smoothing", "reporting")},
    "--nats": "nats://localhost:9001",
    "--nats-replicas": 3,
    **{f"--{name}": f"{name}-secret" for name in ("token", "read-token", "write-token", "nats-token")},
    **{f"--{name}-file": Path(name) for name in ("token", "read-token", "write-token", "nats-token")},
    **{f"--{name}": Path(name) for name in ("tls-cert", "tls-key", "tls-ca", "tls-client-ca")},
    **{f"--nats-{name}": Path(f"nats-{name}") for name in ("creds", "nkey", "tls-ca", "tls-cert", "tls-key")},
    "--max-message-bytes": 4096,
    "--max-solve-seconds": 1.5,
    "--max-plants": 5,
    "--keep-history": 7,
    "--workers": 9,
    "--max-queue": 11,
    "--solver-memory-bytes": 1 << 30,
}


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("serve", ["planner"]),
        ("up", []),
        ("backup", ["backup.zip"]),
        ("restore", ["backup.zip"]),
        ("dead-letters list", []),
        ("dead-letters replay", ["--all"]),
        ("dead-letters drop", ["--all"]),
    ],
)
def test_released_flags_set_matching_settings(monkeypatch, command, arguments):
    captured_settings = []

    def capture_settings(*call_arguments):
        captured_settings.extend(argument for argument in call_arguments if isinstance(argument, Settings))
        raise StartError("stopped by the test")

    monkeypatch.setattr(serve, "run_service", capture_settings)
    monkeypatch.setattr(local_stack, "run_stack", capture_settings)
    monkeypatch.setattr(broker, "connect_broker", capture_settings)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    surface = read_recorded_surface()
    value_by_flag = {
        flag: value for flag, value in VALUE_BY_FLAG.items() if f"command lotwise {command} {flag}" in surface
    }
    assert value_by_flag

    run_cli(
        *command.split(), *arguments, "--allow-insecure", *(f"{flag}={value}" for flag, value in value_by_flag.items())
    )
    expected_fields = {flag.removeprefix("--").replace("-", "_"): value for flag, value in value_by_flag.items()}
    assert captured_settings == [Settings(allow_insecure=True, **expected_fields)]


@pytest.mark.integration
@pytest.mark.parametrize(("log_level", "expected_levels"), [("info", {"info"}), ("warning", set())])
def test_log_level_filters_log_entries(tmp_path, log_level, expected_levels):
    port, log_path = allocate_ports(2), tmp_path / "log"
    flags = [f"--port={port}", f"--metrics-port={port + 1}", f"--log-level={log_level}"]
    with (
        log_path.open("w") as log_file,
        subprocess.Popen([sys.executable, "-m", "lotwise", "serve", "lotsizing", *flags], stderr=log_file) as process,
    ):
        try:
            wait_until(lambda: is_ready(LOOPBACK, port + 1), timeout=200)
        finally:
            process.terminate()
    assert {entry["level"] for entry in read_json_lines(log_path)} & {"debug", "info"} == expected_levels


@pytest.mark.integration
def test_token_files_grant_access_by_token_type(tmp_path):
    token_files = {name: tmp_path / name for name in ("read_token_file", "token_file")}
    token_files["read_token_file"].write_text("reader\n")
    token_files["token_file"].write_text("service\n")
    with run_service(Service.PLANNER, create_stub_service(), **token_files) as address:
        with open_stub_client(address, token="service") as client:
            client.call_write_method()
        with open_stub_client(address, token="reader") as client:
            assert client.call_read_method("acme") == "acme"
            with pytest.raises(ForbiddenError):
                client.call_write_method()
        with open_stub_client(address, token="unknown") as client, pytest.raises(UnauthenticatedError):
            client.call_read_method()


@pytest.mark.integration
def test_max_solve_seconds_rejects_longer_time_limit():
    request = SolveRequest(load_example("flashlight"), Options(seconds=3))
    with (
        run_service(Service.SMOOTHING, max_solve_seconds=2) as address,
        open_channel(address, Credentials()) as channel,
        pytest.raises(LimitError, match="the limit is 2 s"),
    ):
        SmoothingClient(channel).smooth_capacity(request, SolveCallbacks())


@pytest.mark.integration
def test_smoothing_service_does_not_start_with_too_little_solver_memory():
    with (
        pytest.raises(StartError, match="--solver-memory-bytes"),
        run_service(Service.SMOOTHING, solver_memory_bytes=1 << 20),
    ):
        pass
