"""Measure the latency from `demand.revised` to both `report.ready` events, locally and with default settings.

Each revision scales one item's demand in all periods by up to 20%. It is sent after the reports of the previous
revision have arrived.
"""

import argparse
import asyncio
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import lotwise
from lotwise._cli.output import print_table
from lotwise._launcher.local_stack import LocalStack, run_stack
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import connect_broker
from lotwise_transport.nats.event_publishing import encode_envelope

EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"
TIMEOUT_SECONDS = 300


def build_revision(plant: lotwise.Plant, rng: np.random.Generator) -> dict[str, Any]:
    item_index = rng.choice(np.flatnonzero(plant.demand.ordinary.any(axis=1)))
    quantities = np.round(plant.demand.ordinary[item_index] * rng.uniform(0.8, 1.2))
    period_quantities = zip(plant.periods.ids, quantities.tolist(), strict=True)
    return {
        "lines": [
            {"item": plant.items.ids[item_index], "period": period_id, "quantity": quantity}
            for period_id, quantity in period_quantities
        ]
    }


async def measure_latencies(
    local_stack: LocalStack, plant_id: str, plant: lotwise.Plant, revision_count: int
) -> list[tuple[float, float]]:
    """Publish `revision_count` demand revisions, one at a time.

    Returns:
        A tuple (plan_latency, report_latency) for each revision: the seconds from publication to `plan.published`, and
        to the last `report.ready`.
    """
    rng, latencies = np.random.default_rng(1), []
    async with connect_broker(Settings(nats=local_stack.nats_url)) as broker:
        subscription = await broker.client.subscribe(events.build_subject(plant_id, ">"))
        for revision_index in range(revision_count):
            body = encode_envelope(
                "demand.revised", {"id": str(revision_index), "source": "erp"}, build_revision(plant, rng)
            )
            start_time, plan_latency, plan_id, pending_reports = time.perf_counter(), 0.0, None, {"variance", "weeks"}
            await broker.js.publish(events.build_subject(plant_id, "demand.revised"), body)
            while pending_reports:
                message = await subscription.next_msg(timeout=TIMEOUT_SECONDS)
                kind, data = events.split_subject(message.subject)[1], json.loads(message.data)["data"]
                if kind in ("change.rejected", "plan.failed"):
                    raise SystemExit(f"{kind}: {data}")
                if kind == "plan.published" and str(revision_index) in data["caused_by"]:
                    plan_latency, plan_id = time.perf_counter() - start_time, data["plan_id"]
                if kind == "report.ready" and data["plan_id"] == plan_id:
                    pending_reports.discard(data["report"])
            latencies.append((plan_latency, time.perf_counter() - start_time))
    return latencies


def measure_plant(local_stack: LocalStack, plant_path: Path, revision_count: int) -> list[object]:
    plant, plant_id = lotwise.read(plant_path), plant_path.stem
    with lotwise.Client(local_stack.get_address(Service.PLANNER)) as client:
        client.wait(plant_id, client.push(plant, plant_id).revision)
        plan_latencies, report_latencies = np.array(
            asyncio.run(measure_latencies(local_stack, plant_id, plant, revision_count))
        ).T
        replan_summaries = [plan.summary for plan in client.plans(plant_id)][:-1]
    planning_seconds = np.median([summary.seconds for summary in replan_summaries])
    statistics = (planning_seconds, np.median(plan_latencies), *np.percentile(report_latencies, [50, 95, 100]))
    return [plant_id, revision_count, *(f"{seconds:.2f}" for seconds in statistics)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "plants", nargs="*", type=Path, default=[EXAMPLES_DIRECTORY / "pharma-70", EXAMPLES_DIRECTORY / "pharma-1000"]
    )
    parser.add_argument("--revisions", type=int, default=40)
    parser.add_argument("--port", type=int, default=8460)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as directory,
        Path(directory, "services.log").open("w") as log,
        run_stack(Settings(port=arguments.port), Path(directory, "data"), log) as local_stack,
    ):
        rows = [measure_plant(local_stack, path, arguments.revisions) for path in arguments.plants]
    headers = [
        "Plant",
        ">Revisions",
        ">Planning",
        ">To the plan",
        ">To both reports",
        ">95th percentile",
        ">Worst",
    ]
    print_table(headers, rows, title="Seconds; medians unless stated")


if __name__ == "__main__":
    main()
