"""/metrics is protected like the console, and only the probes are open."""

import ssl
from contextlib import contextmanager

import httpx
import pytest

from lotwise_transport.config.settings import LOOPBACK, Service
from tests.support.credentials import CertificateAuthority
from tests.support.stack import REMOTE_HOST, allocate_ports, run_service

pytestmark = pytest.mark.integration

TOKEN_SETTINGS = {"token": "services", "write_token": "writer", "read_token": "reader\nconfined plants=acme"}


@pytest.fixture
def certificate_authority(tmp_path):
    return CertificateAuthority(tmp_path, "site")


@contextmanager
def serve_metrics(**settings):
    """Yield a function that requests a path from the metrics port and returns the status code."""

    def get_status_code(path, token=None, host=LOOPBACK, tls_context=None):
        headers = {"host": host} | ({"authorization": f"Bearer {token}"} if token else {})
        url = f"{'https' if tls_context else 'http'}://{LOOPBACK}:{port}{path}"
        response = httpx.get(url, headers=headers, verify=tls_context or False, trust_env=False, timeout=30)
        assert ("lotwise_ready" in response.text) == (path == "/metrics" and response.is_success)
        return response.status_code

    port = allocate_ports()
    with run_service(Service.CONSOLE, metrics_port=port, **settings):
        assert [get_status_code(path, host="other.example") for path in ("/healthz", "/readyz")] == [200, 200]
        yield get_status_code


def test_metrics_require_unrestricted_token():
    expected_status_by_token = {None: 401, "wrong": 401, "confined": 403, "reader": 200, "writer": 200}
    with serve_metrics(**TOKEN_SETTINGS) as get_status_code:
        assert {
            token: get_status_code("/metrics", token) for token in expected_status_by_token
        } == expected_status_by_token


def test_metrics_without_tokens_require_loopback_host_header():
    expected_status_by_host = {"other.example": 403, "[": 403, "localhost:8408": 200, "[::1]:8408": 200}
    with serve_metrics() as get_status_code:
        assert {
            host: get_status_code("/metrics", host=host) for host in expected_status_by_host
        } == expected_status_by_host


def test_metrics_beyond_loopback_require_tls(certificate_authority):
    tls_context = ssl.create_default_context(cafile=certificate_authority.ca)
    tls_settings = {"tls_cert": certificate_authority.cert, "tls_key": certificate_authority.key}
    with serve_metrics(host=REMOTE_HOST, **tls_settings, **TOKEN_SETTINGS) as get_status_code:
        assert get_status_code("/metrics", "reader") == 403
        assert get_status_code("/metrics", tls_context=tls_context) == 401
        assert get_status_code("/metrics", "reader", tls_context=tls_context) == 200


def test_metrics_under_mutual_tls_require_client_certificate(certificate_authority):
    anonymous_context, authenticated_context = (
        ssl.create_default_context(cafile=certificate_authority.ca) for _ in range(2)
    )
    authenticated_context.load_cert_chain(certificate_authority.cert, certificate_authority.key)
    tls_settings = {
        "tls_cert": certificate_authority.cert,
        "tls_key": certificate_authority.key,
        "tls_client_ca": certificate_authority.ca,
    }
    with serve_metrics(**tls_settings) as get_status_code:
        assert [
            get_status_code("/metrics", tls_context=tls_context)
            for tls_context in (None, anonymous_context, authenticated_context)
        ] == [403, 403, 200]
