"""A test cluster of broker and service processes, connected through TCP proxies that can drop connections."""

import asyncio
import os
import signal
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from lotwise._launcher.processes import Process, ProcessGroup
from lotwise_transport.config.settings import LOOPBACK, Service, Settings
from lotwise_transport.nats.embedded import prepare_broker_command
from lotwise_transport.telemetry.probes import is_listening, is_ready
from tests.faults import traps
from tests.support.stack import allocate_ports, wait_until_async

NATS = "nats"
TIMEOUT_SECONDS = 300


class TcpProxy:
    """Relays TCP connections to `target_port` on the loopback interface."""

    def __init__(self, target_port):
        self.port, self._target_port, self._writers = allocate_ports(), target_port, set()

    async def open(self):
        self._server = await asyncio.start_server(self._relay_connection, LOOPBACK, self.port)

    def drop_connections(self):
        """Abort every connection, discarding any data in transit."""
        for writer in list(self._writers):
            writer.transport.abort()

    def close(self):
        self._server.close()
        self.drop_connections()

    async def _relay_connection(self, client_reader, client_writer):
        with suppress(OSError, asyncio.CancelledError):
            target_reader, target_writer = await asyncio.open_connection(LOOPBACK, self._target_port)
            await asyncio.gather(
                self._copy_stream(client_reader, target_writer), self._copy_stream(target_reader, client_writer)
            )
        client_writer.close()

    async def _copy_stream(self, reader, writer):
        self._writers.add(writer)
        try:
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
        finally:
            self._writers.discard(writer)
            writer.close()


@dataclass(eq=False)
class ClusterMember:
    """One broker or one replica of a service."""

    kind: str
    name: str
    port: int  # port + 1 is a service's metrics port or a broker's cluster port.
    proxy: TcpProxy
    command: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    process: Process | None = None
    fault_lock: asyncio.Lock = field(default_factory=asyncio.Lock)  # Allows one fault at a time.

    async def is_ready(self):
        assert self.process.poll() is None, f"{self.name} exited unexpectedly with code {self.process.returncode}"
        if self.kind == NATS:
            return is_listening(LOOPBACK, self.port)
        return await asyncio.to_thread(is_ready, LOOPBACK, self.port + 1)


class Cluster:
    def __init__(
        self,
        directory: Path,
        process_group: ProcessGroup,
        node_count: int,
        replica_count: int,
        planner_module: str | None,
    ):
        self.directory, self._process_group, self.members = directory, process_group, []
        self.trap_directory = directory / "traps"
        self.trap_directory.mkdir()
        for kind in (NATS, *Service):
            for ordinal in range(1, 1 + (node_count if kind == NATS else replica_count)):
                port = allocate_ports(2)
                self.members.append(ClusterMember(kind, f"{kind}-{ordinal}", port, TcpProxy(port)))
        addresses = {kind: self.get_addresses(kind) for kind in (NATS, *Service) if kind is not Service.CONSOLE}
        for member in self.members:
            if member.kind == NATS:
                member.command = prepare_broker_command(
                    directory / member.name, member.port, self._build_cluster_config(member)
                )
            else:
                module_name = planner_module if planner_module and member.kind is Service.PLANNER else traps.__name__
                member.command = [sys.executable, "-m", module_name, "serve", member.kind]
                member.environment = Settings(
                    port=member.port, metrics_port=member.port + 1, nats_replicas=node_count, **addresses
                ).to_environment() | {traps.TRAP_DIRECTORY_VARIABLE: str(self.trap_directory)}

    def get_members(self, kind):
        return [member for member in self.members if member.kind == kind]

    def get_addresses(self, kind):
        return ",".join(f"{LOOPBACK}:{member.proxy.port}" for member in self.get_members(kind))

    def start_member(self, member):
        with (self.directory / f"{member.name}.log").open("a") as log_file:
            member.process = self._process_group.start_process(
                member.command, os.environ | member.environment, log_file
            )

    async def kill_and_restart_member(self, member, downtime_seconds):
        async with member.fault_lock:
            assert member.process.poll() is None, f"{member.name} exited unexpectedly"
            member.process.kill()
            await asyncio.to_thread(member.process.wait)
            await asyncio.sleep(downtime_seconds)
            self.start_member(member)

    async def pause_member(self, member, seconds):
        async with member.fault_lock:
            member.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(seconds)
            member.process.send_signal(signal.SIGCONT)

    async def wait_until_ready(self):
        for member in self.members:
            await wait_until_async(member.is_ready, TIMEOUT_SECONDS)

    def _build_cluster_config(self, member):
        if len(brokers := self.get_members(NATS)) == 1:
            return {}
        cluster_config = {
            "name": "soak",
            "listen": f"{LOOPBACK}:{member.port + 1}",
            "routes": [f"nats://{LOOPBACK}:{node.port + 1}" for node in brokers],
            "no_advertise": True,  # Otherwise clients would discover addresses that bypass the proxies.
        }
        return {"server_name": member.name, "cluster": cluster_config}


@asynccontextmanager
async def run_cluster(directory, *, node_count, replica_count, planner_module):
    """Start a cluster and yield it when it is ready.

    The brokers start last, to test that the start order does not matter.
    """
    with ProcessGroup() as process_group:
        cluster = Cluster(directory, process_group, node_count, replica_count, planner_module)
        try:
            for member in reversed(cluster.members):
                await member.proxy.open()
                cluster.start_member(member)
            await cluster.wait_until_ready()
            yield cluster
        finally:
            for member in cluster.members:
                member.proxy.close()
