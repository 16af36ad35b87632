"""Send a steady stream of revisions to `lotwise up`, and measure whether backlog and memory stay bounded.

A final phase adds one huge plant, to measure its effect on the small ones.
"""

import argparse
import asyncio
import json
import random
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from nats.aio.msg import Msg

import lotwise
from benchmarks.mrp import write_plant
from lotwise._cli.output import print_table
from lotwise._launcher.local_stack import LocalStack, run_stack
from lotwise_model.examples import EXAMPLE_PLANT
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import Broker, connect_broker
from lotwise_transport.nats.event_publishing import encode_envelope

HUGE_PLANT_ID = "huge"
PHASE_COUNT = 5  # The phases before the one with the huge plant.
TIMEOUT_SECONDS = 300


class ResourceUsage(NamedTuple):
    """The memory and CPU time of a process and its children."""

    memory_mb: float
    cpu_seconds: float


@dataclass
class Phase:
    """The measurements for the revisions that were sent during one interval."""

    name: str
    revisions_per_second: float = 0.0
    max_backlog: int = 0  # The peak number of events queued for the planner.
    latencies: list[float] = field(default_factory=list)  # Seconds from each revision to the plan that includes it.
    memory_mb_by_process: dict[str, float] = field(default_factory=dict)  # Measured at the end of the phase.
    cpu_cores_by_process: dict[str, float] = field(default_factory=dict)


class LoadGenerator:
    def __init__(self, local_stack: LocalStack, broker: Broker, plants: dict[str, lotwise.Plant]) -> None:
        self.failure_count = 0
        self.pending_revisions: dict[str, dict[str, tuple[float, Phase]]] = defaultdict(dict)  # By plant and event.
        self._local_stack, self._broker, self._plants = local_stack, broker, plants
        self._rng = random.Random(1)

    async def handle_plan_event(self, message: Msg) -> None:
        plant_id, kind = events.split_subject(message.subject)
        self.failure_count += kind == "plan.failed"
        for event_id in json.loads(message.data)["data"]["caused_by"]:
            if pending_revision := self.pending_revisions[plant_id].pop(event_id, None):
                pending_revision[1].latencies.append(time.monotonic() - pending_revision[0])

    async def send_revisions(
        self, phase: Phase, plant_ids: list[str], revisions_per_second: float, duration_seconds: float
    ) -> Phase:
        """Send revisions to random `plant_ids` for `duration_seconds`, and return `phase` with its measurements.

        The revisions follow a fixed schedule of `revisions_per_second`, regardless of how slowly the broker responds.
        """
        start_time, initial_usage = time.monotonic(), self._measure_service_usage()
        async with asyncio.TaskGroup() as task_group:
            for revision_index in range(revision_count := max(round(revisions_per_second * duration_seconds), 1)):
                await asyncio.sleep(start_time + revision_index / revisions_per_second - time.monotonic())
                task_group.create_task(self._publish_revision(self._rng.choice(plant_ids), phase))
                if revision_index % max(int(revisions_per_second), 1) == 0:
                    task_group.create_task(self._sample_backlog(phase))
        elapsed_seconds = time.monotonic() - start_time
        phase.revisions_per_second = revision_count / elapsed_seconds
        for process_name, usage in self._measure_service_usage().items():
            phase.memory_mb_by_process[process_name] = usage.memory_mb
            phase.cpu_cores_by_process[process_name] = round(
                (usage.cpu_seconds - initial_usage[process_name].cpu_seconds) / elapsed_seconds, 2
            )
        return phase

    async def wait_until_drained(self) -> float:
        """Wait until every revision has a plan or TIMEOUT_SECONDS have passed, and return the elapsed seconds."""
        start_time = time.monotonic()
        deadline = start_time + TIMEOUT_SECONDS
        while any(self.pending_revisions.values()) and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return time.monotonic() - start_time

    def _measure_service_usage(self) -> dict[str, ResourceUsage]:
        return {
            process_name: _measure_process_usage(process.pid)
            for process_name, process in self._local_stack.processes.items()
        }

    async def _publish_revision(self, plant_id: str, phase: Phase) -> None:
        plant, rng = self._plants[plant_id], self._rng
        item_index, period = rng.randrange(len(plant.items)), rng.randrange(len(plant.periods.ids))
        quantity = round((plant.demand.ordinary[item_index, period] or 10) * rng.uniform(0.8, 1.2))
        line = {"item": plant.items.ids[item_index], "period": plant.periods.ids[period], "quantity": quantity}
        event_id = f"{rng.getrandbits(64):x}"
        self.pending_revisions[plant_id][event_id] = time.monotonic(), phase
        body = encode_envelope("demand.revised", {"id": event_id, "source": "load"}, {"lines": [line]})
        await self._broker.js.publish(events.build_subject(plant_id, "demand.revised"), body, timeout=TIMEOUT_SECONDS)

    async def _sample_backlog(self, phase: Phase) -> None:
        consumer_info = await self._broker.js.consumer_info(events.STREAM, "planner", timeout=TIMEOUT_SECONDS)
        phase.max_backlog = max(
            phase.max_backlog, (consumer_info.num_pending or 0) + (consumer_info.num_ack_pending or 0)
        )


async def run_load_test(local_stack: LocalStack, options: argparse.Namespace, huge_plant: lotwise.Plant) -> bool:
    """Run all phases and print the results. Return False if a replan failed or a revision got no plan."""
    small_plant_ids = [f"plant-{plant_index}" for plant_index in range(options.plants)]
    plants = dict.fromkeys(small_plant_ids, lotwise.read(EXAMPLE_PLANT)) | {HUGE_PLANT_ID: huge_plant}
    with lotwise.Client(local_stack.get_address(Service.PLANNER), timeout=TIMEOUT_SECONDS) as client:
        for plant_id in small_plant_ids:
            client.push(plants[plant_id], plant_id)
        for plant_id in small_plant_ids:
            client.wait(plant_id)

        async with connect_broker(Settings(nats=local_stack.nats_url)) as broker:
            generator, phase_seconds, phases = (
                LoadGenerator(local_stack, broker, plants),
                options.seconds / PHASE_COUNT,
                [],
            )
            for kind in ("plan.published", "plan.failed"):
                await broker.client.subscribe(events.build_subject("*", kind), cb=generator.handle_plan_event)
            for phase_number in range(1, PHASE_COUNT + 1):
                phases.append(
                    await generator.send_revisions(
                        Phase(f"to {phase_number * phase_seconds:g} s"), small_plant_ids, options.rate, phase_seconds
                    )
                )
            mixed_phase, huge_plant_phase = await asyncio.gather(
                generator.send_revisions(Phase("beside the huge plant"), small_plant_ids, options.rate, phase_seconds),
                _push_and_revise_huge_plant(client, generator, huge_plant, phase_seconds),
            )
            drain_seconds = await generator.wait_until_drained()

    _print_phases([*phases, mixed_phase])
    print(f"\nThe huge plant's revisions waited up to {max(huge_plant_phase.latencies, default=np.nan):.1f} s.")
    unplanned_count = sum(map(len, generator.pending_revisions.values()))
    print(
        f"{drain_seconds:.1f} s after the last revision: {unplanned_count} revisions had no plan; "
        f"{generator.failure_count} replans failed."
    )
    return not (unplanned_count or generator.failure_count)


async def _push_and_revise_huge_plant(
    client: lotwise.Client, generator: LoadGenerator, huge_plant: lotwise.Plant, duration_seconds: float
) -> Phase:
    await asyncio.to_thread(client.push, huge_plant, HUGE_PLANT_ID)
    return await generator.send_revisions(Phase(HUGE_PLANT_ID), [HUGE_PLANT_ID], 0.2, duration_seconds)


def _measure_process_usage(pid: int) -> ResourceUsage:
    memory_mb = cpu_seconds = 0.0
    for tree_process in [process := psutil.Process(pid), *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            memory_mb += tree_process.memory_info().rss / 1e6
            cpu_seconds += sum(tree_process.cpu_times()[:4])
    return ResourceUsage(memory_mb, cpu_seconds)


def _print_phases(phases: list[Phase]) -> None:
    def compute_percentiles(phase: Phase) -> list[float]:
        return [round(float(latency), 1) for latency in np.percentile(phase.latencies or [np.nan], [50, 95])]

    print_table(
        ["", ">Revisions/s", ">Max backlog", ">Median latency (s)", ">95th percentile"],
        [
            (phase.name, round(phase.revisions_per_second), phase.max_backlog, *compute_percentiles(phase))
            for phase in phases
        ],
    )
    headers = ["", *(f">{process_name}" for process_name in phases[0].memory_mb_by_process)]
    print_table(
        headers,
        [(phase.name, *map(round, phase.memory_mb_by_process.values())) for phase in phases],
        title="\nMemory, MB",
    )
    print_table(
        headers, [(phase.name, *phase.cpu_cores_by_process.values()) for phase in phases], title="\nCores in use"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=200, help="revisions per second")
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--huge-items", type=int, default=5000)
    parser.add_argument("--port", type=int, default=8500)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory(prefix="lotwise-load-") as temporary_directory:
        directory = Path(temporary_directory)
        write_plant(directory, options.huge_items, week_count=52)
        huge_plant = lotwise.read(directory)
        with (
            (directory / "log").open("w") as log,
            run_stack(Settings(port=options.port), directory / "data", log) as local_stack,
        ):
            raise SystemExit(not asyncio.run(run_load_test(local_stack, options, huge_plant)))


if __name__ == "__main__":
    main()
