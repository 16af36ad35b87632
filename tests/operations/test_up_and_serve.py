"""`lotwise up` and `lotwise serve` as processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path

import psutil
import pytest

from lotwise import Client
from lotwise._launcher.credentials import add_credentials
from lotwise_transport.config.credentials import get_flag_name
from lotwise_transport.config.settings import LOOPBACK, STACK_PORT_COUNT, Service, Settings
from lotwise_transport.telemetry.probes import is_ready
from tests.faults.traffic import build_small_plant
from tests.support.command import run_cli
from tests.support.credentials import CertificateAuthority
from tests.support.stack import allocate_ports, has_exited, read_json_lines, wait_until


@contextmanager
def start_command(log_path, *arguments, **variables):
    with log_path.open("w") as stderr:
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        command = [sys.executable, "-m", "lotwise", *map(str, arguments)]
        process = psutil.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=stderr)
    with process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.mark.integration
@pytest.mark.slow
def test_up_starts_survives_sigkill_and_stops_on_sigterm(tmp_path):
    """This is one test because each start launches six interpreters. Environment variables set TLS and tokens."""
    port, data_directory, log_path = allocate_ports(STACK_PORT_COUNT), tmp_path / "data", tmp_path / "log"
    certificate_authority, arguments = (
        CertificateAuthority(tmp_path, "site"),
        ("up", "--data", data_directory, "--port", port, "--json"),
    )
    security_variables = {
        "LOTWISE_TLS_CERT": certificate_authority.cert,
        "LOTWISE_TLS_KEY": certificate_authority.key,
        "LOTWISE_TLS_CA": certificate_authority.ca,
        "LOTWISE_NATS_TLS_CA": certificate_authority.ca,
        "LOTWISE_NATS_TOKEN": "1s3cret",
        "LOTWISE_WRITE_TOKEN": "2s3cret name=ada plants=acme",
    }

    def create_client():
        return Client(f"{LOOPBACK}:{port + 2}", token="2s3cret", tls_ca=certificate_authority.ca)

    with start_command(log_path, *arguments, **security_variables) as up_process, create_client() as client:
        startup_info = json.loads(up_process.stdout.readline() or pytest.fail(log_path.read_text()))
        assert [startup_info[name] for name in ("console", "nats", "planner")] == [
            f"https://{LOOPBACK}:{port}",
            f"nats://{LOOPBACK}:{port + 1}",
            f"{LOOPBACK}:{port + 2}",
        ]
        listening_sockets = [
            connection
            for child in up_process.children()
            for connection in child.net_connections()
            if connection.status == "LISTEN"
        ]
        listen_addresses = {
            (connection.laddr.ip.removeprefix("::ffff:"), connection.laddr.port) for connection in listening_sockets
        }
        assert listen_addresses == {(LOOPBACK, port + offset) for offset in range(STACK_PORT_COUNT)}

        same_data_result = run_cli("up", "--data", data_directory, "--port", allocate_ports(STACK_PORT_COUNT))
        assert (same_data_result.code, f"process {up_process.pid}" in same_data_result.stderr) == (1, True)
        same_ports_result = run_cli("up", "--data", tmp_path / "other", "--port", port)
        assert (same_ports_result.code, f"{port}: address already in use" in same_ports_result.stderr) == (1, True)

        next(child for child in up_process.children() if child.cmdline()[-1] == "mrp").kill()
        client.push(build_small_plant(), "acme")
        assert client.wait("acme").revision == 1

        descendants = up_process.children(recursive=True)
        up_process.kill()
        wait_until(lambda: all(map(has_exited, descendants)))
        assert "s3cret" not in log_path.read_text()
        assert not (data_directory / "nats-token").exists()

    del security_variables["LOTWISE_NATS_TOKEN"]
    with start_command(log_path, *arguments, **security_variables) as up_process, create_client() as client:
        startup_info = json.loads(up_process.stdout.readline() or pytest.fail(log_path.read_text()))
        assert client.status("acme").plan.revision == 1
        assert next(client.revisions("acme")).changes[0].author == "ada"

        token_file = data_directory / "nats-token"
        assert startup_info["nats_token_file"] == str(token_file)
        assert f"NATS requires the token in {token_file}" in log_path.read_text()
        assert token_file.read_text() not in log_path.read_text()
        nats_command = (
            "dead-letters",
            "list",
            "--nats",
            startup_info["nats"],
            "--nats-tls-ca",
            certificate_authority.ca,
        )
        assert "requires a login; set --nats-token-file" in run_cli(*nats_command).stderr
        assert run_cli(*nats_command, "--nats-token", "wrong").code == 1
        assert run_cli(*nats_command, "--nats-token-file", token_file).code == 0
        up_process.terminate()
        assert up_process.wait(120) == 0
    assert {line["service"] for line in read_json_lines(log_path) if line["event"] == "stopped"} == set(Service)


def test_generated_tokens_are_private_and_survive_restart(tmp_path):
    settings = Settings(write_token="personal\nother name=ada", token="personal")
    first_settings, second_settings = (add_credentials(settings, tmp_path) for _ in range(2))
    assert first_settings == second_settings
    assert len({first_settings.service_token, *first_settings.load_tokens("nats_token"), "personal"}) == 3
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


def test_plain_up_creates_no_credentials(tmp_path):
    assert add_credentials(Settings(), tmp_path) == Settings()
    assert not list(tmp_path.iterdir())


@pytest.mark.integration
def test_service_without_broker_is_not_ready_and_stops_cleanly(tmp_path):
    port, log_path = allocate_ports(3), tmp_path / "log"
    variables = {"LOTWISE_PORT": port, "LOTWISE_METRICS_PORT": port + 1, "LOTWISE_NATS": f"{LOOPBACK}:{port + 2}"}
    with start_command(log_path, "serve", "reporting", **variables) as service_process:
        wait_until(lambda: "broker connection error" in log_path.read_text())
        assert not is_ready(LOOPBACK, port + 1)
        service_process.send_signal(signal.SIGTERM)
        assert service_process.wait(60) == 0
    assert [json.loads(line)["event"] for line in log_path.read_text().splitlines()][-1] == "stopped"


def test_manual_documents_every_flag():
    docs_directory = Path(__file__).parents[2] / "docs/operations"
    docs_text = (docs_directory / "deployment.md").read_text() + (docs_directory / "security.md").read_text()
    assert [setting.name for setting in fields(Settings) if f"`{get_flag_name(setting.name)}`" not in docs_text] == []


@pytest.mark.parametrize(
    ("flags", "expected_message"),
    [
        (["--port", "65530"], "--port"),
        (["--tls-cert", __file__], "needs --tls-key"),
        (["--nats", "http://erp:s3cret@bus"], "expected nats://HOST:PORT"),
        (["--nats-nkey", __file__], "also set --nats"),
        (["--host", "0.0.0.0", "--write-token", "s3cret"], "set --tls-cert"),
        (["--workers", "0"], "--workers"),
    ],
)
def test_up_error_names_invalid_setting(tmp_path, flags, expected_message):
    result = run_cli("up", "--data", tmp_path, "--port", allocate_ports(STACK_PORT_COUNT), *flags)
    assert result.code == 2
    assert expected_message in result.stderr
    assert "s3cret" not in result.stderr
