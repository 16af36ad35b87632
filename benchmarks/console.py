"""Measure the response time of each console view, and the time to render the plan's HTML file.

With --cpu, measure the CPU time of the services instead, excluding their solvers. Each round starts with a new plan.
The overview is requested first, so its time includes fetching that plan. The item views use the item with the most
orders on the deepest BOM level, because it has the largest pegging.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import psutil

import lotwise
from lotwise._cli.output import print_table
from lotwise._launcher.local_stack import LocalStack, run_stack
from lotwise_console.links import Links
from lotwise_console.plan_file import render_plan_html
from lotwise_reporting.catalogue import REPORTS
from lotwise_transport.config.settings import Service, Settings

EXAMPLES_DIRECTORY = Path(__file__).parents[1] / "examples" / "plants"
REPORT_DELAY_SECONDS = 3  # Lets the reporting service finish with a new plan.


def build_view_urls(links: Links, result: lotwise.Result, scenario_id: str) -> dict[str, str]:
    plant, load = result.plant, result.evaluation.load
    item_id = plant.items.ids[np.lexsort((np.count_nonzero(result.plan.orders, axis=1), plant.problem.levels))[-1]]
    resource, period = np.unravel_index(load.argmax(), load.shape)
    cell_parameters = {"resource": plant.resources.ids[resource], "period": plant.periods.ids[period]}
    return {
        "Overview, of a new plan": links.build_url(),
        "Overview": links.build_url(),
        "Plants": "/",
        "Today": links.build_url("today"),
        "Grid": links.build_url("grid"),
        "Grid, of a what-if": links.build_url("grid", plan=scenario_id),
        "Lines": links.build_url("lines"),
        "Flows": links.build_url("flows"),
        "Shortages": links.build_url("why"),
        "Cycle": links.build_url("cycle"),
        "Actuals": links.build_url("close", period=plant.periods.ids[0]),
        "Capacity": links.build_url("capacity"),
        "Capacity, a cell": links.build_url("capacity", **cell_parameters),
        "An hour's worth": links.build_url("worth", **cell_parameters),
        "Items": links.build_url("items"),
        "Items, searched": links.build_url("items", search=item_id[:3]),
        "Item": links.build_item_url(item_id),
        "Pegging": links.build_url("pegging", item=item_id),
        **{f"Report {entry.name}": links.build_url(f"reports/{entry.name}") for entry in REPORTS},
        "What-if": links.build_url("what-if"),
        "Scenario": links.build_url(f"what-if/{scenario_id}"),
        "History": links.build_url("history"),
        "Comparison": links.build_url("compare", before="plan-1", after="current"),
    }


def get_services_cpu_seconds() -> float:
    return float(sum(sum(process.cpu_times()[:2]) for process in psutil.Process().children()))


def measure_views(
    local_stack: LocalStack, plant_path: Path, round_count: int, method: str | None, clock: Callable[[], float]
) -> dict[str, list[float]]:
    """Return the duration in seconds of each of `round_count` requests, by view name. `clock` times the requests."""
    plant, plant_id = lotwise.read(plant_path), plant_path.stem
    plant = replace(plant, settings=replace(plant.settings, method=method))
    demand_line = {"item": plant.items.ids[0], "period": plant.periods.ids[-1], "quantity": 100, "add": True}
    durations_by_view: dict[str, list[float]] = defaultdict(list)
    with (
        lotwise.Client(local_stack.get_address(Service.PLANNER)) as client,
        httpx.Client(base_url=local_stack.console_url, timeout=300, trust_env=False) as http_client,
    ):
        client.wait(plant_id, client.push(plant, plant_id).revision)
        scenario = client.what_if(plant_id, [("demand.revised", {"lines": [demand_line]})]).scenario
        for _ in range(round_count):
            client.wait(plant_id, client.revise_demand(plant_id, [demand_line]).revision)
            result = client.result(plant_id)
            time.sleep(REPORT_DELAY_SECONDS)
            for view_name, url in build_view_urls(Links(plant_id), result, scenario.scenario_id).items():
                start_time = clock()
                http_client.get(url).raise_for_status()
                durations_by_view[view_name].append(clock() - start_time)
            start_time = time.process_time()
            render_plan_html(result)
            durations_by_view["plan.html"].append(time.process_time() - start_time)
    return durations_by_view


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", type=Path, default=[EXAMPLES_DIRECTORY / "pharma-1000"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--method", help="How the plants are planned. Default: auto.")
    parser.add_argument("--port", type=int, default=18_400)
    parser.add_argument("--cpu", action="store_true", help="Measure CPU time instead of wall-clock time.")
    arguments = parser.parse_args()
    clock = get_services_cpu_seconds if arguments.cpu else time.perf_counter
    with (
        tempfile.TemporaryDirectory() as directory,
        Path(directory, "log").open("w") as log,
        run_stack(Settings(port=arguments.port), Path(directory, "data"), log) as local_stack,
    ):
        timings_by_plant = [
            measure_views(local_stack, path, arguments.rounds, arguments.method, clock) for path in arguments.plants
        ]
    print_table(
        ["View", *(f">{path.stem}" for path in arguments.plants)],
        (
            [view, *(f"{np.median(timings[view]):.2f} ({max(timings[view]):.2f})" for timings in timings_by_plant)]
            for view in timings_by_plant[0]
        ),
        title="Seconds: the median, and the worst",
    )


if __name__ == "__main__":
    main()
