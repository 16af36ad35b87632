"""The effect of the flags that the commands for a running planner share."""

from itertools import chain

import pytest

from lotwise_io.writing.plant import write_plant
from lotwise_transport.config.settings import Service
from tests.support.bus import build_demand_change
from tests.support.command import run_cli
from tests.support.conventions import PERIOD, write_ambiguous_plant
from tests.support.plants import build_plant


@pytest.fixture
def run_command(services, plant_id, tmp_path, monkeypatch):
    """A function that runs a command line on the test's plant, in `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    server = services.get_address(Service.PLANNER)
    return lambda command, *flags: run_cli(*command.split(), *flags, "--plant", plant_id, "--server", server)


@pytest.mark.usefixtures("first_plan")
@pytest.mark.parametrize("command", ["push plant", "close 1", "budget", "replan", "adopt scenario-more"])
def test_id_flag_applies_change_once_and_wait_flag_returns_plan(run_command, make_small_plant, tmp_path, command):
    write_plant(make_small_plant(capacity=90), tmp_path / "plant")
    run_command("what-if --demand item=A,period=2,quantity=11 --name more")
    receipt = run_command(command, "--id", "once", "--no-wait", "--json").json
    assert (receipt["revision"], receipt["plan"]) == (2, None)
    receipt = run_command(command, "--id", "once", "--wait", "--json").json
    assert (receipt["repeated"], receipt["revision"], receipt["plan"]["revision"]) == (True, 2, 2)


@pytest.mark.usefixtures("first_plan")
@pytest.mark.parametrize("command", ["push plant", "close 1"])
def test_dry_run_flag_stores_no_revision(run_command, make_small_plant, tmp_path, command):
    write_plant(make_small_plant(capacity=90), tmp_path / "plant")
    assert run_command(command, "--dry-run").code == 0
    assert run_command("status --json").json["revision"] == 1


@pytest.mark.parametrize("command", ["push plant", "send demand orders.csv", "what-if --demand orders.csv"])
def test_ambiguous_input_is_sent_only_with_file_flags(run_command, tmp_path, command):
    file_flags = list(chain(*write_ambiguous_plant(tmp_path).items()))
    run_command("push plant", *file_flags)
    assert run_command(command).code == 2
    assert run_command(command, *file_flags).code == 0


def test_close_reads_demand_with_file_flags(run_command, client, plant_id, tmp_path):
    file_flags = list(chain(*write_ambiguous_plant(tmp_path).items()))
    run_command("push plant", *file_flags)
    demand_path = tmp_path / "orders.csv"
    demand_path.write_bytes(demand_path.read_bytes().replace(b"03/04", b"10/04"))
    command = f"close {PERIOD} --next 2027-04-10 --demand orders.csv"
    assert run_command(command).code == 2
    result = run_command(command, *file_flags)
    assert result.code == 0, result.stderr
    assert client.plant(plant_id).outside_demand.tolist() == [[1234]]


@pytest.mark.usefixtures("first_plan")
@pytest.mark.parametrize(("flag", "invalid_value"), [("--seconds", 0), ("--gap", 5), ("--seed", -1)])
def test_replan_search_flag_is_validated_by_planner(run_command, flag, invalid_value):
    result = run_command("replan", flag, invalid_value)
    assert (result.code, flag.removeprefix("--") in result.stderr) == (2, True)


@pytest.mark.usefixtures("first_plan")
@pytest.mark.parametrize(
    "command",
    [
        "actions",
        "factors demand --effort 1",
        "headroom --item A --effort 1",
        "mps --out plant.mps",
        "peg A",
        "prices --effort 1",
        "sweep demand 1 --effort 1",
    ],
    ids=lambda command: command.split()[0],
)
def test_analysis_plan_flag_selects_stored_plan(run_command, command):
    assert run_command(command, "--plan", "plan-1").code == 0
    result = run_command(command, "--plan", "plan-9")
    assert (result.code, "plan-9" in result.stderr) == (2, True)


def test_diff_all_flag_lists_every_order(run_command, client, plant_id):
    item_ids = [f"P{index}" for index in range(25)]
    plant = build_plant(
        items=[{"item": item_id} for item_id in item_ids],
        demand=[{"item": item_id, "period": 2, "quantity": 1} for item_id in item_ids],
        settings="key,value\nmethod,mrp",
    )
    client.wait(plant_id, client.push(plant, plant_id).revision)
    lines = [line for item_id in item_ids for line in build_demand_change(2, item_id)["lines"]]
    client.wait(plant_id, client.revise_demand(plant_id, lines).revision)
    assert run_command("diff").stdout.count("order-") == 20
    assert run_command("diff --all").stdout.count("order-") == 25


@pytest.mark.usefixtures("first_plan")
def test_json_flag_identifies_exported_revision_and_fetched_plan(run_command, plant_id):
    assert run_command("export --out plant --json").json == {"plant_id": plant_id, "revision": 1, "out": "plant"}
    assert run_command("fetch --out plan --json").json["plan_id"] == "plan-1"
