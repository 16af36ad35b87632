"""The files in deploy/ are secure by default. The Kubernetes pods run as real processes."""

import json
import re
import socket

import pytest
from cryptography import x509

from lotwise_transport.config.settings import Service
from tests.deploy import manifests
from tests.deploy.access import Secrets, assert_replan_succeeds
from tests.deploy.host import run_containers
from tests.support.stack import wait_until

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return Secrets(tmp_path_factory.mktemp("secrets"))


@pytest.fixture(scope="module")
def cluster(secrets, tmp_path_factory):
    with run_containers(
        manifests.load_kubernetes_containers(secrets.directory), tmp_path_factory.mktemp("pods")
    ) as host:
        yield host


def test_kubernetes_pods_plan_with_three_replicas(cluster, secrets):
    assert_replan_succeeds(cluster.addresses["lotwise-planner"], secrets)
    metrics_url = f"{cluster.addresses['lotwise-reporting']}:9400/metrics"
    wait_until(lambda: 'report="weeks"}' in secrets.fetch_url(metrics_url, "metrics-token").text)
    assert secrets.fetch_url(metrics_url).status_code == 401
    (account,) = cluster.send_get_request("lotwise-nats", 8222, "/jsz", streams="true", config="true").json()[
        "account_details"
    ]
    assert {stream["config"]["num_replicas"] for stream in account["stream_detail"]} == {3}


def test_console_accepts_personal_token_but_not_service_token(cluster, secrets):
    url = f"{cluster.addresses['lotwise-console']}:8400/v1/plants"
    assert [secrets.fetch_url(url, name).status_code for name in ("write-tokens", "service-token")] == [200, 401]


def test_cluster_port_requires_login(cluster, secrets):
    address = cluster.addresses["lotwise-nats-0"]
    context = secrets.create_tls_context()
    context.load_cert_chain(secrets.directory / "tls.crt", secrets.directory / "tls.key")
    with (
        socket.create_connection((address, 6222), timeout=60) as connection,
        context.wrap_socket(connection, server_hostname=address) as tls_socket,
    ):
        tls_socket.sendall(f"CONNECT {json.dumps({'name': 'anonymous', 'cluster': 'lotwise'})}\r\n".encode())
        assert b"Authorization Violation" in tls_socket.makefile("rb").read()


@pytest.mark.parametrize("load_containers", [manifests.load_compose_containers, manifests.load_kubernetes_containers])
def test_services_use_tls_with_certificate_for_every_host_name(load_containers, secrets):
    """Check the manifests statically, because the hosted processes use loopback addresses instead of host names."""
    certificate = x509.load_pem_x509_certificate((secrets.directory / "tls.crt").read_bytes())
    alternative_names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    containers = load_containers(secrets.directory)
    service_environments = [container.environment for container in containers if container.command[0] == "lotwise"]
    assert len(service_environments) == len(Service)
    for environment in service_environments:
        assert {"LOTWISE_TLS_CERT", "LOTWISE_NATS_TLS_CA", "LOTWISE_WRITE_TOKEN_FILE"} <= set(environment)
        assert "LOTWISE_ALLOW_INSECURE" not in environment
    text = " ".join(
        argument for container in containers for argument in (*container.command, *container.environment.values())
    )
    assert set(re.findall(r"[a-z][\w.-]*(?=:\d)", text)) <= set(alternative_names.get_values_for_type(x509.DNSName))


def test_solver_memory_limits_fit_within_container_limit(secrets):
    """The worst case is a factor sweep, which runs one search per core and one solver process per core for each."""
    (pod,) = (
        container
        for container in manifests.load_kubernetes_containers(secrets.directory)
        if container.command[-1] == "smoothing"
    )
    process_count = int(pod.environment["LOTWISE_WORKERS"]) * (1 + int(pod.limits["cpu"]) ** 2) + 1
    solver_bytes = process_count * int(pod.environment["LOTWISE_SOLVER_MEMORY_BYTES"])
    assert solver_bytes + 2**30 <= int(pod.limits["memory"].removesuffix("Gi")) * 2**30


def test_created_secrets_are_distinct_private_and_not_overwritten(tmp_path):
    def create_and_read_secrets():
        directory = manifests.create_secrets(tmp_path / "secrets")
        return {path.name: path.read_text() for path in directory.rglob("*") if path.is_file()}

    files = create_and_read_secrets()
    assert len(set(files.values())) == len(files)
    assert "ca.key" not in files
    assert (tmp_path / "secrets").stat().st_mode & 0o777 == 0o700
    assert create_and_read_secrets() == files
