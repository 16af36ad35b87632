"""Tests of the services' requirements on a NATS server, stream replication, and recovery from a broker outage."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import partial

import grpc
import httpx
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from nats.js.errors import NotFoundError

from lotwise import Client
from lotwise_transport.config.settings import LOOPBACK, Service, Settings
from lotwise_transport.nats.broker import connect_broker, retry_transient_errors
from lotwise_transport.nats.embedded import prepare_broker_command
from lotwise_transport.nats.replication import replicate_streams
from lotwise_transport.storage.store import Store
from tests.support.stack import (
    NatsServer,
    ThreadStack,
    allocate_ports,
    run_service,
    start_service_in_background,
    wait_until,
    wait_until_async,
)

pytestmark = pytest.mark.integration


@pytest.fixture
def cluster_url(tmp_path):
    ports = [allocate_ports() for _ in range(3)]
    routes = [f"nats://{LOOPBACK}:{port}" for port in ports]
    with ExitStack() as exit_stack:
        for port in ports:
            cluster_config = {"name": "test", "listen": f"{LOOPBACK}:{port}", "routes": routes}
            server = exit_stack.enter_context(
                NatsServer(tmp_path / str(port), server_name=f"n{port}", cluster=cluster_config)
            )
        yield server.url


async def get_replica_counts(url):
    async with connect_broker(Settings(nats=url)) as broker:
        stream_names = await retry_transient_errors(broker.list_streams)

        async def get_stream_info(stream_name):
            with suppress(NotFoundError):  # A cluster lists a stream before its servers have created it.
                return await retry_transient_errors(partial(broker.js.stream_info, stream_name))

        return {
            (await wait_until_async(partial(get_stream_info, stream_name))).config.num_replicas
            for stream_name in stream_names
        }


@pytest.mark.parametrize("service", ["planner", "reporting"])
def test_service_with_tokens_rejects_unauthenticated_broker(service, nats_url):
    port = allocate_ports(2)
    flags = ["--port", str(port), "--metrics-port", str(port + 1), "--nats", nats_url, "--write-token", "t"]
    command = [sys.executable, "-m", "lotwise", "serve", service, *flags]
    process = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert process.returncode == 1
    assert "requires no login" in process.stderr


def test_allow_insecure_accepts_unauthenticated_broker(nats_url):
    settings = {"nats": nats_url, "write_token": "t", "allow_insecure": True}
    with run_service(Service.PLANNER, **settings) as address, Client(address, token="t") as client:
        assert not list(client.plants())


def test_service_does_not_reconnect_after_broker_drops_authentication(tmp_path, caplog):
    auth_config = {"authorization": {"token": "nats-token"}}
    with (
        NatsServer(tmp_path, **auth_config) as server,
        start_service_in_background(
            Service.REPORTING, nats=server.url, nats_token="nats-token", write_token="t"
        ) as runtime,
    ):

        def restart_broker(config):
            server.stop()
            prepare_broker_command(tmp_path, server.port, config)
            server.start()

        wait_until(lambda: runtime.is_ready)
        restart_broker({})
        wait_until(lambda: "requires no login" in caplog.text)
        assert not runtime.is_ready
        restart_broker(auth_config)
        wait_until(lambda: runtime.is_ready)


async def test_new_streams_on_cluster_have_three_replicas(cluster_url):
    with run_service(Service.PLANNER, nats=cluster_url):
        assert await get_replica_counts(cluster_url) == {3}


async def test_existing_streams_are_replicated_unless_count_is_explicit(cluster_url):
    async def is_replicated():
        return await get_replica_counts(cluster_url) == {3}

    with run_service(Service.PLANNER, nats=cluster_url, nats_replicas=1):
        assert await get_replica_counts(cluster_url) == {1}
    with run_service(Service.PLANNER, nats=cluster_url):
        await wait_until_async(is_replicated)


async def test_replication_continues_after_listed_stream_is_not_found(cluster_url, monkeypatch):
    async with connect_broker(Settings(nats=cluster_url)) as broker:
        await retry_transient_errors(partial(broker.js.add_stream, name="LOTWISE_OLD", num_replicas=1))
        stale_listings, list_streams = [["LOTWISE_DELETED", "LOTWISE_OLD"]], broker.list_streams

        async def list_stale_streams_once():
            return stale_listings.pop() if stale_listings else await list_streams()

        monkeypatch.setattr(broker, "list_streams", list_stale_streams_once)
        await replicate_streams(broker)
    assert await get_replica_counts(cluster_url) == {3}


async def test_leaf_node_is_not_treated_as_cluster(tmp_path):
    port = allocate_ports()
    with (
        NatsServer(tmp_path / "hub", leafnodes={"listen": f"{LOOPBACK}:{port}"}),
        NatsServer(
            tmp_path / "leaf",
            server_name="leaf",
            leafnodes={"remotes": [{"url": f"nats://{LOOPBACK}:{port}"}]},
        ) as leaf_server,
    ):
        async with connect_broker(Settings(nats=leaf_server.url)) as broker:
            await Store.open(broker)
        assert await get_replica_counts(leaf_server.url) == {1}


def test_console_recovers_with_planner_after_broker_outage(tmp_path):
    """Each gRPC channel watches the planner health, and closing one must not cancel the watch of another."""
    with ThreadStack(tmp_path, [Service.PLANNER, Service.CONSOLE]) as stack:
        planner_runtime, planner_address = stack.runtimes[Service.PLANNER], stack.get_address(Service.PLANNER)

        def get_plants():
            return httpx.get(f"{stack.console_url}/v1/plants", trust_env=False, timeout=30)

        assert get_plants().status_code == 200
        stack.nats.stop()
        wait_until(lambda: not planner_runtime.is_ready and get_plants().status_code == 503)
        with grpc.insecure_channel(planner_address) as channel:
            health_stream = HealthStub(channel).Watch(HealthCheckRequest())
            assert next(health_stream).status == HealthCheckResponse.NOT_SERVING
        stack.nats.start()
        wait_until(lambda: planner_runtime.is_ready)
        wait_until(lambda: get_plants().status_code == 200)
