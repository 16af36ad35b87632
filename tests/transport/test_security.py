"""Authentication with valid and invalid credentials of each kind."""

import json
import ssl
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from starlette.responses import PlainTextResponse

from lotwise import Client
from lotwise._launcher.credentials import add_credentials
from lotwise_model.issues import InputError
from lotwise_transport import errors
from lotwise_transport.config.security import check_listener_security
from lotwise_transport.config.settings import LOOPBACK, Service, Settings
from lotwise_transport.hosting.http import serve_http
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.nats.embedded import build_security_config
from tests.support.command import run_cli
from tests.support.credentials import CertificateAuthority, NKey, Operator
from tests.support.stack import REMOTE_HOST, NatsServer, allocate_ports, run_service
from tests.support.stub_planner import create_stub_service, open_stub_client

pytestmark = pytest.mark.integration

SECRET, WRONG_SECRET = "right-s3cret", "wrong-s3cret"


@pytest.fixture(scope="module")
def trusted_authority(tmp_path_factory):
    return CertificateAuthority(tmp_path_factory.mktemp("tls"), "trusted")


@pytest.fixture(scope="module")
def untrusted_authority(tmp_path_factory):
    return CertificateAuthority(tmp_path_factory.mktemp("tls"), "untrusted")


@pytest.fixture
def write_secret_file(tmp_path):
    def write_file(text, encoding="utf-8"):
        path = tmp_path / f"secret-{len(list(tmp_path.iterdir()))}"
        path.write_text(text, encoding)
        return path

    return write_file


def can_call_service(address, **credentials):
    with open_stub_client(address, **credentials) as client:
        try:
            return client.call_read_method("answer") == "answer"
        except errors.UnavailableError:
            return False


@contextmanager
def run_secured_broker(directory, **config):
    """Run NATS with `config`, and yield a function that returns whether a command can connect with given flags."""

    def can_connect_to_broker(*flags, url_credentials=""):
        result = run_cli("dead-letters", "list", "--nats", server.url.replace("//", f"//{url_credentials}"), *flags)
        assert "s3cret" not in result.stdout + result.stderr
        assert result.code == 0 or result.stderr.startswith("error: cannot connect to NATS")
        return result.code == 0

    with NatsServer(directory / "nats", **config) as server:
        yield can_connect_to_broker


def test_token_type_determines_read_and_write_access(write_secret_file):
    token_settings = {"write_token_file": write_secret_file("\ufeffold\r\n\r\nnew\r\n"), "read_token": "reader"}
    with run_service(Service.PLANNER, create_stub_service(), **token_settings) as address:
        for token in ("old", "new"):
            with open_stub_client(address, token=token) as client:
                client.call_write_method()
                client.call_read_method()
        with open_stub_client(address, token="reader") as client:
            assert client.call_read_method("read") == "read"
            with pytest.raises(errors.ForbiddenError):
                client.call_write_method()
        for token in (None, WRONG_SECRET, "ol"):
            with open_stub_client(address, token=token) as client:
                for call in (client.call_read_method, client.call_write_method, client.call_stream_method):
                    with pytest.raises(errors.UnauthenticatedError) as exc_info:
                        call()
                    assert WRONG_SECRET not in str(exc_info.value)


def test_grpc_tls_requires_client_to_trust_server_ca(trusted_authority, untrusted_authority):
    with run_service(
        Service.PLANNER, create_stub_service(), tls_cert=trusted_authority.cert, tls_key=trusted_authority.key
    ) as address:
        assert can_call_service(address, tls_ca=trusted_authority.ca)
        assert not can_call_service(address, tls_ca=untrusted_authority.ca)
        assert not can_call_service(address)


def test_grpc_mutual_tls_requires_trusted_client_certificate(trusted_authority, untrusted_authority):
    tls_settings = {"tls_cert": trusted_authority.cert, "tls_key": trusted_authority.key}
    with run_service(
        Service.PLANNER, create_stub_service(), tls_client_ca=trusted_authority.ca, **tls_settings
    ) as address:
        assert can_call_service(address, tls_ca=trusted_authority.ca, **tls_settings)
        assert not can_call_service(
            address, tls_ca=trusted_authority.ca, tls_cert=untrusted_authority.cert, tls_key=untrusted_authority.key
        )
        assert not can_call_service(address, tls_ca=trusted_authority.ca)


def test_client_error_diagnoses_tls_misconfiguration(trusted_authority, untrusted_authority):
    def get_error_message(server_address, **tls_paths):
        with Client(server_address, **tls_paths) as client, pytest.raises(errors.UnavailableError) as exc_info:
            client.status("acme")
        assert "lotwise up" not in str(exc_info.value)
        return str(exc_info.value)

    tls_settings = {
        "tls_cert": trusted_authority.cert,
        "tls_key": trusted_authority.key,
        "tls_client_ca": trusted_authority.ca,
    }
    with run_service(Service.PLANNER, create_stub_service(), **tls_settings) as address:
        assert "as it does if it uses TLS" in get_error_message(address)
        assert "LOTWISE_TLS_CA did not sign it" in get_error_message(address, tls_ca=untrusted_authority.ca)
        assert "may require LOTWISE_TLS_CERT" in get_error_message(address, tls_ca=trusted_authority.ca)
    with run_service(
        Service.PLANNER,
        create_stub_service(),
        host="127.0.0.2",
        tls_cert=trusted_authority.cert,
        tls_key=trusted_authority.key,
    ) as address:
        assert "not for this host name" in get_error_message(
            address.replace("127.0.0.1", "127.0.0.2"), tls_ca=trusted_authority.ca
        )
    with run_service(Service.PLANNER, create_stub_service()) as address:
        assert "does not use TLS" in get_error_message(address, tls_ca=trusted_authority.ca)


def test_http_mutual_tls_requires_trusted_client_certificate(trusted_authority, untrusted_authority):
    def fetch_page(client_authority):
        context = ssl.create_default_context(cafile=trusted_authority.ca)
        context.load_cert_chain(client_authority.cert, client_authority.key)
        return httpx.get(f"https://{address}", verify=context, trust_env=False, timeout=30).text

    tls_settings = {
        "tls_cert": trusted_authority.cert,
        "tls_key": trusted_authority.key,
        "tls_client_ca": trusted_authority.ca,
    }
    app = PlainTextResponse("page")
    with run_service(Service.CONSOLE, lambda runtime: serve_http(runtime, app), **tls_settings) as address:
        assert fetch_page(trusted_authority) == "page"
        with pytest.raises((httpx.TransportError, ssl.SSLError)):
            fetch_page(untrusted_authority)


def test_nats_login_requires_valid_token(tmp_path, write_secret_file):
    with run_secured_broker(tmp_path, authorization={"token": SECRET}) as can_connect_to_broker:
        assert can_connect_to_broker("--nats-token", SECRET)
        assert can_connect_to_broker("--nats-token-file", write_secret_file(SECRET + "\r\n", "utf-16"))
        assert not can_connect_to_broker("--nats-token", WRONG_SECRET)
        assert not can_connect_to_broker()


def test_nats_login_requires_valid_url_password(tmp_path):
    with run_secured_broker(tmp_path, authorization={"user": "erp", "password": SECRET}) as can_connect_to_broker:
        assert can_connect_to_broker(url_credentials=f"erp:{SECRET}@")
        assert not can_connect_to_broker(url_credentials=f"erp:{WRONG_SECRET}@")


def test_nats_login_requires_valid_nkey(tmp_path, write_secret_file):
    user_key = NKey()
    with run_secured_broker(
        tmp_path, authorization={"users": [{"nkey": user_key.public_key}]}
    ) as can_connect_to_broker:
        assert can_connect_to_broker("--nats-nkey", write_secret_file(user_key.seed + "\n"))
        assert not can_connect_to_broker("--nats-nkey", write_secret_file(NKey().seed))


def test_nats_login_requires_valid_credentials_file(tmp_path, write_secret_file):
    operator = Operator()
    with run_secured_broker(tmp_path, **operator.config) as can_connect_to_broker:
        assert can_connect_to_broker("--nats-creds", write_secret_file(operator.issue_credentials()))
        assert not can_connect_to_broker("--nats-creds", write_secret_file(Operator().issue_credentials()))


def test_nats_mutual_tls_requires_trusted_certificates(tmp_path, trusted_authority, untrusted_authority):
    def build_tls_flags(server_authority, client_authority):
        return (
            "--nats-tls-ca",
            server_authority.ca,
            "--nats-tls-cert",
            client_authority.cert,
            "--nats-tls-key",
            client_authority.key,
        )

    tls_settings = {
        "cert_file": str(trusted_authority.cert),
        "key_file": str(trusted_authority.key),
        "ca_file": str(trusted_authority.ca),
        "verify": True,
    }
    with run_secured_broker(tmp_path, tls=tls_settings) as can_connect_to_broker:
        assert can_connect_to_broker(*build_tls_flags(trusted_authority, trusted_authority))
        assert not can_connect_to_broker(*build_tls_flags(untrusted_authority, trusted_authority))
        assert not can_connect_to_broker(*build_tls_flags(trusted_authority, untrusted_authority))


def test_tls_client_rejects_plaintext_broker(tmp_path, trusted_authority):
    with run_secured_broker(tmp_path, authorization={"token": SECRET}) as can_connect_to_broker:
        assert not can_connect_to_broker("--nats-token", SECRET, "--nats-tls-ca", trusted_authority.ca)


@pytest.mark.parametrize("flag", ["--nats-token-file", "--nats-creds", "--nats-nkey", "--nats-tls-ca"])
def test_invalid_credential_file_error_names_flag_and_omits_secret(flag, write_secret_file, nats_url):
    for path in (write_secret_file(f"a {SECRET}"), SECRET):
        result = run_cli("dead-letters", "list", "--nats", nats_url, flag, path)
        assert result.code == 2
        assert flag.removesuffix("-file") in result.stderr
        assert SECRET not in result.stderr


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "planner"])
def test_listening_beyond_loopback_requires_credentials_and_tls(host, trusted_authority):
    tls_settings = {"tls_cert": trusted_authority.cert, "tls_key": trusted_authority.key}
    for insecure_settings, expected_flag in (
        ({}, "--tls-cert"),
        (tls_settings, "--write-token"),
        ({"write_token": SECRET}, "--tls-cert"),
    ):
        with pytest.raises(InputError, match=f"{expected_flag}.*--allow-insecure"):
            Runtime(Service.MRP, Settings(host=host, **insecure_settings))
    for accepted_settings in (
        {"write_token": SECRET, **tls_settings},
        {"tls_client_ca": trusted_authority.ca, **tls_settings},
        {"allow_insecure": True},
    ):
        check_listener_security(Settings(host=host, **accepted_settings))


def test_embedded_broker_beyond_loopback_requires_token_and_tls(tmp_path, trusted_authority):
    tls_settings = {
        "tls_cert": trusted_authority.cert,
        "tls_key": trusted_authority.key,
        "tls_ca": trusted_authority.ca,
    }
    settings = add_credentials(Settings(host="0.0.0.0", write_token=SECRET, **tls_settings), tmp_path)
    token_flags, ca_flags = ("--nats-token-file", tmp_path / "nats-token"), ("--nats-tls-ca", settings.nats_tls_ca)
    with run_secured_broker(tmp_path, **build_security_config(settings) | {"host": LOOPBACK}) as can_connect_to_broker:
        assert (
            can_connect_to_broker(*token_flags, *ca_flags),
            can_connect_to_broker(*token_flags),
            can_connect_to_broker(*ca_flags),
        ) == (
            True,
            False,
            False,
        )


def test_nats_login_is_not_sent_beyond_loopback_without_tls(tmp_path):
    with NatsServer(tmp_path, authorization={"token": SECRET}) as server:
        command = ("dead-letters", "list", "--nats", f"{SECRET}@{REMOTE_HOST}:{server.port}")
        result = run_cli(*command)
        assert (result.code, "unencrypted" in result.stderr) == (1, True)
        assert run_cli(*command, "--allow-insecure").code == 0


def test_client_token_is_not_sent_beyond_loopback_without_tls(monkeypatch, trusted_authority):
    server_address = f"{REMOTE_HOST}:{allocate_ports()}"
    with pytest.raises(InputError, match=r"unencrypted.*LOTWISE_ALLOW_INSECURE"):
        Client(server_address, token=SECRET)
    Client(server_address).close()
    Client(server_address, token=SECRET, tls_ca=trusted_authority.ca).close()
    monkeypatch.setenv("LOTWISE_ALLOW_INSECURE", "1")
    Client(server_address, token=SECRET).close()


def test_secrets_are_redacted_from_service_and_library_logs(write_secret_file):
    script = f"""
import logging, pathlib, structlog
from lotwise_transport.telemetry import logs
from lotwise_transport.config.settings import Settings
tokens = pathlib.Path({str(write_secret_file(SECRET))!r})
settings = Settings(nats="nats://erp:url-s3cret@nats:4222", write_token_file=tokens)
logs.configure_logging("planner", settings.log_level, settings.iter_secrets())
structlog.get_logger().info("service", settings=settings, nested={{"list": [settings.nats]}})
logging.getLogger("library").error("library", exc_info=ValueError("{SECRET}"))
"""
    log_output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert [json.loads(line)["event"] for line in log_output.splitlines()] == ["service", "library"]
    assert "s3cret" not in log_output


def test_token_file_in_legacy_encoding_is_rejected(write_secret_file):
    with pytest.raises(InputError, match="UTF-8"):
        Settings(write_token_file=write_secret_file("token name=Ayşe", "cp1254")).validate()
