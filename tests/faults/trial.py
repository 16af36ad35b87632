"""A fault-injection trial: send changes while killing, pausing and disconnecting processes, and then gather evidence.

The seed determines the changes and the faults. The operation that a random fault interrupts depends on scheduling.
"""

import asyncio
import random
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

import httpx
import nats.errors
import structlog

from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.grpc.channels import open_aio_channel
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import Broker, retry_transient_errors
from lotwise_transport.storage.store import REPLANS_STREAM
from lotwise_transport.v1 import planner_pb2
from lotwise_transport.v1.planner_pb2_grpc import PlannerServiceStub
from tests.faults.audit import gather_evidence
from tests.faults.cluster import NATS, TIMEOUT_SECONDS, run_cluster
from tests.faults.targeted import TargetedFault, inject_fault
from tests.faults.traffic import TRANSPORTS, Sender, build_small_plant, generate_change
from tests.support.stack import wait_until_async

log = structlog.get_logger()

KILL_TARGETS = (NATS, Service.PLANNER, *Service)  # The planner provides the guarantees, so it is listed twice.
PLAN_TIMEOUT_SECONDS = 120  # Measured from the end of a targeted fault.
_KILLS_PER_ROUND = 2
_CONSUMERS = ((events.STREAM, "planner"), (REPLANS_STREAM, "replans"), (events.STREAM, "reporting"))


@dataclass(frozen=True)
class TrialConfig:
    event_count: int
    kill_count: int
    seed: int = 1
    plant_count: int = 3
    replica_count: int = 1
    node_count: int = 1
    round_seconds: float = 1.5  # Also the maximum duration of a random pause.
    outage_seconds: float = 0  # The duration for which all brokers are stopped.
    targeted_faults: tuple[TargetedFault, ...] = ()
    targeted_pause_seconds: float = 0.2
    planner_module: str | None = None  # A module to run as the planner.


async def run_trial(config, directory):
    """Run the trial `config` in `directory`. Return the evidence for each plant, and counts of the injected faults."""
    async with (
        run_cluster(
            directory,
            node_count=config.node_count,
            replica_count=config.replica_count,
            planner_module=config.planner_module,
        ) as cluster,
        open_aio_channel(cluster.get_addresses(Service.PLANNER), Credentials()) as channel,
        httpx.AsyncClient(trust_env=False, timeout=15) as http_client,
    ):
        broker, planner_stub = Broker(Settings(nats=cluster.get_addresses(NATS))), PlannerServiceStub(channel)
        await broker.connect("trial", retry_forever=True)
        sender = Sender(broker, planner_stub, http_client, cluster.get_addresses(Service.CONSOLE).split(","))
        try:
            return await Trial(config, cluster, broker, planner_stub, sender).run()
        finally:
            await broker.close()


class Trial:
    def __init__(self, config, cluster, broker, planner_stub, sender):
        self._config, self._cluster = config, cluster
        self._broker, self._planner_stub, self._sender = broker, planner_stub, sender
        self._rng, self._change_numbers, self._counters = random.Random(config.seed), count(1), Counter()
        self._plant_ids = [f"plant-{plant_number}" for plant_number in range(1, config.plant_count + 1)]

    async def run(self):
        config, acknowledged_changes = self._config, self._sender.acknowledged_changes
        for plant_id in self._plant_ids:
            await _call_with_retries(partial(self._push_plant, plant_id))
        kill_targets = list(islice(self._iter_kill_targets(), config.kill_count))
        rounds = [
            kill_targets[start_index : start_index + _KILLS_PER_ROUND]
            for start_index in range(0, config.kill_count, _KILLS_PER_ROUND)
        ] or [[]]
        for round_index, target_kinds in enumerate(rounds):
            change_count = len(range(round_index, config.event_count, len(rounds)))
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await asyncio.gather(*self._generate_traffic(change_count), *self._generate_faults(target_kinds))
            await self._cluster.wait_until_ready()
            log.info("round done", round=f"{round_index + 1}/{len(rounds)}", killed=" ".join(target_kinds))
        for fault in config.targeted_faults:
            await self._run_targeted_fault(fault)
        if config.outage_seconds:
            await self._simulate_outage(config.outage_seconds)
        await self._kill_planners_after_last_ack()
        self._counters["changes"] = len(acknowledged_changes)
        evidence = await _call_with_retries(
            partial(gather_evidence, self._broker, self._planner_stub, self._plant_ids, acknowledged_changes)
        )
        return evidence, self._counters

    def _iter_kill_targets(self):
        while True:
            yield from self._rng.sample(KILL_TARGETS, len(KILL_TARGETS))

    async def _push_plant(self, plant_id):
        change = {"plant": encode_plant(build_small_plant())}
        request = planner_pb2.PushPlantRequest(plant_id=plant_id, change=change, request_id="push")
        await self._planner_stub.PushPlant(request, timeout=TIMEOUT_SECONDS)

    def _sample_delay(self):
        return self._rng.uniform(0, self._config.round_seconds)

    def _generate_traffic(self, change_count):
        """Return coroutines that send `change_count` new changes, plus duplicates of some new and earlier changes."""
        rng, earlier_changes = (
            self._rng,
            sorted(self._sender.acknowledged_changes.values(), key=lambda change: change.id),
        )
        new_changes = [
            generate_change(rng, next(self._change_numbers), rng.choice(self._plant_ids)) for _ in range(change_count)
        ]
        duplicates = rng.sample(new_changes, change_count // 10) + rng.sample(
            earlier_changes, min(change_count // 10, len(earlier_changes))
        )
        self._counters["repeats"] += len(duplicates)
        return [
            self._sender.send(change, delay=self._sample_delay(), transport=rng.choice(TRANSPORTS))
            for change in new_changes + duplicates
        ]

    def _generate_faults(self, target_kinds):
        for kind in target_kinds:
            yield self._kill_member(
                self._rng.choice(self._cluster.get_members(kind)), self._sample_delay(), self._sample_delay() / 3
            )
        if target_kinds:
            paused_member, disconnected_member = (
                self._rng.choice(self._cluster.get_members(self._rng.choice(KILL_TARGETS))) for _ in range(2)
            )
            yield self._pause_member(paused_member, self._sample_delay() / 2, self._sample_delay())
            yield self._drop_connections(
                [disconnected_member, self._rng.choice(self._cluster.get_members(NATS))], self._sample_delay()
            )

    async def _kill_member(self, member, delay, downtime_seconds):
        await asyncio.sleep(delay)
        if member.kind == NATS and (leader := await self._find_stream_leader()):
            member = leader
            self._counters["kills of the event stream leader"] += 1
        self._counters["kills"] += 1
        await self._cluster.kill_and_restart_member(member, downtime_seconds)

    async def _pause_member(self, member, delay, seconds):
        await asyncio.sleep(delay)
        self._counters["pauses"] += 1
        await self._cluster.pause_member(member, seconds)

    async def _drop_connections(self, members, delay):
        await asyncio.sleep(delay)
        for member in members:
            self._counters["disconnections"] += 1
            member.proxy.drop_connections()

    async def _run_targeted_fault(self, fault):
        await self._wait_until_idle()
        pid_by_planner = {member: member.process.pid for member in self._cluster.get_members(Service.PLANNER)}
        trapped_member = await inject_fault(
            self._cluster, fault, self._config.targeted_pause_seconds, self._change_every_plant
        )
        start_time = time.monotonic()
        await self._cluster.wait_until_ready()
        with suppress(TimeoutError):
            async with asyncio.timeout(PLAN_TIMEOUT_SECONDS):
                await wait_until_async(lambda: self._are_consumers_idle(2 * _CONSUMERS), TIMEOUT_SECONDS)
        unplanned_plant_ids = await _call_with_retries(self._list_unplanned_plant_ids)
        assert not unplanned_plant_ids, f"{unplanned_plant_ids} got no plan after {fault}"
        restarted_planners = {member for member, pid in pid_by_planner.items() if member.process.pid != pid}
        assert restarted_planners <= ({trapped_member} if fault.action == "kill" else set())
        recovery_seconds, recovery_key = round(time.monotonic() - start_time, 1), "slowest recovery, in seconds"
        self._counters["targeted faults"] += 1
        self._counters[recovery_key] = max(self._counters[recovery_key], recovery_seconds)
        log.info(
            "targeted fault done",
            stage=fault.stage,
            fault=fault.action,
            trapped=trapped_member.name,
            seconds=recovery_seconds,
        )

    async def _change_every_plant(self):
        changes = [
            generate_change(self._rng, next(self._change_numbers), plant_id, ["add"]) for plant_id in self._plant_ids
        ]
        await asyncio.gather(*map(self._sender.send, changes))

    async def _list_unplanned_plant_ids(self):
        response = await self._planner_stub.ListPlants(
            planner_pb2.ListPlantsRequest(page_size=500), timeout=TIMEOUT_SECONDS
        )
        return [
            plant_info.plant_id for plant_info in response.plants if plant_info.plan.revision != plant_info.revision
        ]

    async def _find_stream_leader(self):
        if self._config.node_count == 1:
            return None
        stream_info = await retry_transient_errors(lambda: self._broker.js.stream_info(events.STREAM))
        return next((node for node in self._cluster.get_members(NATS) if node.name == stream_info.cluster.leader), None)

    async def _simulate_outage(self, seconds):
        async def assert_services_not_ready():
            await asyncio.sleep(0.9 * seconds)
            for member in [*self._cluster.get_members(Service.PLANNER), *self._cluster.get_members(Service.REPORTING)]:
                assert not await member.is_ready(), f"{member.name} reports ready without a broker"

        await asyncio.gather(
            assert_services_not_ready(),
            *(self._cluster.kill_and_restart_member(node, seconds) for node in self._cluster.get_members(NATS)),
        )
        start_time = time.monotonic()
        await self._cluster.wait_until_ready()
        self._counters["seconds to be ready after the outage"] = round(time.monotonic() - start_time, 1)

    async def _kill_planners_after_last_ack(self):
        """Kill the planners just after each plant's last change is acknowledged.

        No later change can then mask the loss of that change.
        """
        await self._wait_until_idle()
        await self._change_every_plant()
        await wait_until_async(lambda: self._are_consumers_idle(_CONSUMERS[:1]), TIMEOUT_SECONDS)
        await asyncio.gather(
            *(self._kill_member(member, 0, 0) for member in self._cluster.get_members(Service.PLANNER))
        )
        await self._wait_until_idle()

    async def _wait_until_idle(self):
        """Wait until all consumers are idle.

        Each consumer is checked twice, because one consumer passes work to the next before it acknowledges its message.
        """
        await self._cluster.wait_until_ready()
        await wait_until_async(lambda: self._are_consumers_idle(2 * _CONSUMERS), TIMEOUT_SECONDS)

    async def _are_consumers_idle(self, consumers):
        with suppress(TimeoutError, nats.errors.Error):
            consumer_infos = [await self._broker.js.consumer_info(*consumer) for consumer in consumers]
            return not any(
                consumer_info.num_pending or consumer_info.num_ack_pending for consumer_info in consumer_infos
            )
        return False


async def _call_with_retries(operation):
    async def call_once():
        with translate_rpc_errors():
            return await operation()

    async with asyncio.timeout(TIMEOUT_SECONDS):
        return await retry_transient_errors(call_once)
