"""Write samples of the data that this version stores, so that later versions can be tested against them.

    python -m tests.release.store tests/release/VERSION

The directory must contain `plant/` and `history.json`, which lists the changes, scenarios and quotes to create. Run
this once for each release, and never modify its output.
"""

import json
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from zipfile import ZIP_DEFLATED, ZipFile

from lotwise import Client
from lotwise._cli.output import ExitCode
from lotwise_transport.config.settings import Service
from tests.support.command import run_cli
from tests.support.stack import ThreadStack

SERVICES = [service for service in Service if service is not Service.CONSOLE]


def read_history(release_directory):
    return SimpleNamespace(**json.loads((release_directory / "history.json").read_text()))


def describe_plans(client, history):
    """Return a JSON-serialisable description of each plan, by plan id.

    The result covers the budget, the scenarios, the quotes, and the plans made before the change `history.waiting`.
    """
    scenario_ids = [f"scenario-{name}" for name in (*history.scenarios, *history.quotes)]
    plan_ids = [f"plan-{plan_index + 1}" for plan_index in range(len(history.changes) + 1)]
    return {
        plan_id: _describe_plan(client, history.plant_id, plan_id) for plan_id in ["budget", *scenario_ids, *plan_ids]
    }


def _describe_plan(client, plant_id, plan_id):
    result, plan = client.result(plant_id, plan_id), client.record(plant_id, plan_id).plan
    return {
        "cost": result.cost,
        "status": result.status,
        "complete": result.complete,
        "orders": [[order.id, order.item, order.period, order.quantity] for order in plan.orders],
        "route_orders": [
            [order.id, order.item, order.site, order.route, order.period, order.quantity] for order in plan.route_orders
        ],
        "sequence": [[run.resource, run.period, run.position, run.item, run.route] for run in plan.sequence],
    }


def write_samples(release_directory, temporary_directory):
    result = run_cli("plan", release_directory / "plant", "--effort", 5, "--out", temporary_directory / "plan")
    assert result.code in (ExitCode.DONE, ExitCode.INCOMPLETE), result.stderr
    _write_zip(temporary_directory / "plan", "*", release_directory / "plan.zip")

    history = read_history(release_directory)
    plant_id = history.plant_id
    with ThreadStack(temporary_directory, SERVICES) as stack, Client(stack.get_address(Service.PLANNER)) as client:
        client.wait(plant_id, client.push(release_directory / "plant", plant_id).revision)
        for request_id, change in history.changes.items():
            client.wait(plant_id, client.send(plant_id, *change, request_id=request_id).revision)
        for request_id, change in history.scenarios.items():
            client.what_if(plant_id, [change], title=request_id, request_id=request_id)
        for request_id, order in history.quotes.items():
            client.quote(plant_id, **order, request_id=request_id)
        plans = describe_plans(client, history)
        lines = (f"{json.dumps(plan_id)}: {json.dumps(plan)}" for plan_id, plan in plans.items())
        (release_directory / "plans.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    # Omit the smoothing service, so that the change `history.waiting` is stored but its replan stays pending.
    remaining_services = [service for service in SERVICES if service is not Service.SMOOTHING]
    with (
        ThreadStack(temporary_directory, remaining_services) as stack,
        Client(stack.get_address(Service.PLANNER)) as client,
    ):
        client.send(plant_id, *history.waiting, request_id="waiting")
        assert client.status(plant_id).planning
    assert run_cli("backup", release_directory / "backup.zip", "--data", temporary_directory / "data").code == 0
    # Archive only jetstream/, because the log and the configuration contain absolute paths.
    _write_zip(temporary_directory / "data", "jetstream/**/*", release_directory / "data.zip")


def _write_zip(directory, pattern, archive_path):
    with ZipFile(archive_path, "w", ZIP_DEFLATED) as archive:
        for path in sorted(directory.glob(pattern)):
            archive.write(path, path.relative_to(directory))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary_directory:
        write_samples(Path(sys.argv[1]), Path(temporary_directory))
