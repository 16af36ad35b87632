"""The commands that call a running planner."""

import csv
import json
import subprocess
import sys
from xml.etree.ElementTree import parse

import pytest

from lotwise_io.reading import read_plant
from lotwise_io.writing.plant import write_plant
from lotwise_transport.config.settings import STACK_PORT_COUNT, Service
from tests.support.bus import build_demand_change
from tests.support.command import run_cli
from tests.support.plants import assert_same_plant
from tests.support.stack import allocate_ports

pytestmark = pytest.mark.integration


@pytest.fixture
def run_command(services, plant_id, make_small_plant, tmp_path):
    """A function that runs a command on the small plant, which has already been pushed."""

    def invoke_command(*arguments, expected_exit_code=0):
        result = run_cli(*arguments, "--plant", plant_id, "--server", services.get_address(Service.PLANNER))
        assert result.code == expected_exit_code, result.stderr
        return result

    write_plant(make_small_plant(), tmp_path / "plant")
    assert "plan-1" in invoke_command("push", tmp_path / "plant").stdout
    return invoke_command


@pytest.mark.parametrize(
    ("change_type", "csv_text", "get_value"),
    [
        ("demand", "Item;1;2\nA;10;7,5", lambda plant: plant.demand.ordinary[0, 1]),
        ("stock", "item,opening_stock\nA,7.5", lambda plant: plant.items.opening_stock[0]),
        (
            "receipts",
            "item,period,quantity,order\nA,2,7.5,PO-1",
            lambda plant: plant.problem.points.receipt_quantity[0, 1],
        ),
        ("capacity", "resource;period;capacity\nM;2;7,5", lambda plant: plant.capacity[0, 1]),
        ("limits", "item,period,safety_stock\nA,2,7.5", lambda plant: plant.problem.points.floor[0, 1]),
        ("firm", "item,period,quantity\nA,2,7.5", lambda plant: plant.problem.routes.firm_quantity[0, 1]),
        ("actuals", "item,period,sales\nA,1,7.5", lambda plant: plant.actuals.sales[0, 0]),
        ("budget", "item,period,production\nA,2,7.5", lambda plant: plant.budget.production[0, 1]),
    ],
)
def test_send_applies_each_change_type_from_csv(
    run_command, client, plant_id, tmp_path, change_type, csv_text, get_value
):
    (tmp_path / "change.csv").write_text(csv_text)
    assert run_command("send", change_type, tmp_path / "change.csv", "--json").json["plan"]["revision"] == 2
    assert get_value(client.plant(plant_id)) == 7.5


def test_send_reports_invalid_inline_line_as_input_error(run_command):
    (issue,) = run_command("send", "demand", "item=Z,period=2,quantity=1", "--json", expected_exit_code=2).json[
        "faults"
    ]
    assert (issue["row"], issue["column"], issue["value"]) == (1, "item", "Z")
    assert (
        "expected a number"
        in run_command("send", "demand", "item=A,period=2,quantity=1,5", expected_exit_code=2).stderr
    )
    assert "expected a file" in run_command("send", "demand", "no-such.csv", expected_exit_code=2).stderr


def test_close_adds_new_period_demand_and_appears_in_history(run_command, client, plant_id, tmp_path):
    (tmp_path / "next.csv").write_text("item,period,quantity\nA,5,14\n")
    run_command("budget")
    assert (
        "Closed 1 and added 5" in run_command("close", 1, "--demand", tmp_path / "next.csv", "--working-days", 4).stdout
    )
    assert (
        client.plant(plant_id).demand.ordinary[0, -1],
        client.plant(plant_id).periods.working_days[-1],
    ) == (14, 4)
    assert "the period is closed" in run_command("close", 1, expected_exit_code=2).stderr
    history_output = run_command("history").stdout
    assert [text in history_output for text in ("plan-1 as the budget", "Closed 1", "plan-3")] == [True] * 3
    assert run_command("diff", "budget", "--json").json["counts"]["added"] == 1
    assert "2 to 5" in run_command("status").stdout


def test_fetch_writes_directory_with_order_ids_or_b2mml(run_command, tmp_path):
    run_command("fetch", "--out", tmp_path / "plan")
    with (tmp_path / "plan/orders.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["order"] == "order-1"
    assert run_cli("evaluate", tmp_path / "plant", tmp_path / "plan").code == 0
    run_command("fetch", "plan-1", "--out", tmp_path / "plan.xml")
    assert len(parse(tmp_path / "plan.xml").findall("{*}OperationsRequest")) == 8
    assert (
        "has no plan or scenario"
        in run_command("fetch", "plan-9", "--out", tmp_path / "none", expected_exit_code=2).stderr
    )


def test_export_round_trips_and_repush_changes_no_order(run_command, client, plant_id, tmp_path):
    run_command("send", "firm", "item=A,period=3,quantity=30")
    run_command("export", "--out", tmp_path / "out.xlsx")
    assert_same_plant(read_plant(tmp_path / "out.xlsx"), client.plant(plant_id))

    run_command("budget")
    run_command("send", "actuals", "item=A,period=1,sales=4")
    run_command("close", 1)
    original_plant = client.plant(plant_id)
    run_command("export", "--out", tmp_path / "later")
    assert "none changed" in run_command("push", tmp_path / "later").stdout
    assert_same_plant(client.plant(plant_id), original_plant)


def test_scenario_can_be_created_listed_adopted_and_dropped(run_command):
    output = run_command("what-if", "--demand", "item=A,period=2,quantity=15", "--name", "more").stdout
    assert "lotwise adopt scenario-more" in output
    assert "Yes: all 5 of B can ship in 3" in run_command("quote", "B", 3, 5, "--name", "rush").stdout
    run_command("drop", "scenario-rush")
    assert [scenario["title"] for scenario in run_command("scenarios", "--json").json["scenarios"]] == [
        "Demand for A in 2"
    ]
    assert "1 changed" in run_command("adopt", "scenario-more").stdout
    assert (
        run_command("replan", "--method", "auto", "--effort", 1, "--json").json["plan"]["summary"]["method"] == "auto"
    )


@pytest.mark.parametrize(
    ("flag", "line", "get_value"),
    [
        ("--capacity", "resource=M,period=2,capacity=7.5", lambda plant: plant.capacity[0, 1]),
        ("--firm", "item=A,period=2,quantity=7.5", lambda plant: plant.problem.routes.firm_quantity[0, 1]),
        ("--stock", "item=A,quantity=7.5", lambda plant: plant.items.opening_stock[0]),
        ("--receipts", "item=A,period=2,quantity=7.5", lambda plant: plant.problem.points.receipt_quantity[0, 1]),
        ("--limits", "item=A,period=2,safety_stock=7.5", lambda plant: plant.problem.points.floor[0, 1]),
    ],
)
def test_what_if_leaves_live_plant_unchanged(run_command, client, plant_id, flag, line, get_value):
    scenario = run_command("what-if", flag, line, "--title", "A trial", "--json").json["scenario"]
    assert scenario["title"] == "A trial"
    assert get_value(client.result(plant_id, scenario["scenario_id"]).plant) == 7.5
    assert get_value(client.plant(plant_id)) != 7.5


def test_new_tables_work_with_what_if_and_restart(run_command, client, plant_id, make_small_plant, tmp_path):
    write_plant(make_small_plant(capacity=70), tmp_path / "other")
    run_command("what-if", "--tables", tmp_path / "other", "--name", "other")
    assert client.result(plant_id, "scenario-other").plant.capacity[0, 0] == 70
    run_command("close", 1)
    run_command("push", tmp_path / "other", "--restart")
    assert_same_plant(client.plant(plant_id), make_small_plant(capacity=70))
    run_command("export", "--revision", 1, "--out", tmp_path / "first")
    assert_same_plant(read_plant(tmp_path / "first"), make_small_plant())


def test_send_supports_dry_run_id_and_no_wait(run_command, client, plant_id):
    send_arguments = ("send", "demand", "item=A,period=2,quantity=1,add=yes")
    assert "nothing was changed" in run_command(*send_arguments, "--dry-run").stdout
    assert run_command(*send_arguments, "--id", "once", "--no-wait", "--json").json["plan"] is None
    assert run_command(*send_arguments, "--id", "once", "--wait", "--json").json["plan"]["revision"] == 2
    assert client.plant(plant_id).outside_demand[0, 1] == 11
    assert [revision["number"] for revision in run_command("history", "--last", 1, "--json").json["revisions"]] == [2]


def test_close_accepts_new_period_values_and_setups(run_command, client, plant_id, tmp_path):
    (tmp_path / "plant/resources.csv").write_text("resource,capacity,carry_over\nM,100,yes\n")
    run_command("push", tmp_path / "plant")
    run_command("send", "actuals", "item=A,period=1,sales=4")
    new_period_flags = ("--next", "later", "--days", 14, "--exchange-rate", 2)
    run_command("close", 1, *new_period_flags, "--setup", "resource=M,item=B", "--drop-unmet")
    plant = client.plant(plant_id)
    assert (plant.periods.ids[-1], plant.periods.days[-1], plant.periods.exchange_rate[-1]) == (
        "later",
        14,
        2,
    )
    assert (client.result(plant_id).plan.carried[0, 0], plant.outside_demand[0, 0]) == (1, 10)


def test_replan_changes_orders_only_at_low_change_cost(run_command, tmp_path):
    (tmp_path / "plant/items.csv").write_text("item,setup_cost,holding_cost\nA,500,1\nB,5,1\n")
    (tmp_path / "plant/settings.csv").write_text("key,value\nmethod,auto\nchange_cost,100000\n")
    run_command("push", tmp_path / "plant")
    assert "none changed" in run_command("replan", "--effort", 1).stdout
    assert "3 dropped" in run_command("replan", "--effort", 1, "--change-cost", 0).stdout


def test_report_is_limited_to_requested_periods(run_command):
    output = run_command("report", "plan", "--first", 2, "--last", 3, "--format", "csv").stdout
    assert {row["period"] for row in csv.DictReader(output.splitlines())} == {"2", "3", "total"}


@pytest.mark.usefixtures("run_command")
def test_watch_streams_events(services, client, plant_id):
    connection_flags = ["--plant", plant_id, "--server", services.get_address(Service.PLANNER)]
    command = [sys.executable, "-m", "lotwise", "watch", "--count", "2", "--json", *connection_flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "watching" in process.stderr.readline()
        client.revise_demand(plant_id, build_demand_change(1)["lines"], request_id="seen")
        revision_event, plan_event = map(json.loads, process.stdout)
    assert (revision_event["id"], plan_event["data"]["caused_by"], process.returncode) == ("seen", ["seen"], 0)


def test_command_reports_unreachable_planner():
    result = run_cli("status", "--server", f"127.0.0.1:{allocate_ports()}")
    assert (result.code, "is `lotwise up` running?" in result.stderr) == (1, True)


def test_demo_json_flag_prints_one_document(tmp_path):
    command = [sys.executable, "-m", "lotwise", "demo", "--json"]
    output = json.loads(subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout)
    assert output["plan"]["plan_id"] == "plan-2"
    assert {"variance", "weeks"} <= set(output["reports"])


def test_demo_prints_plan_and_reports_and_leaves_no_files(tmp_path):
    port, output = allocate_ports(STACK_PORT_COUNT), ""
    command = [sys.executable, "-u", "-m", "lotwise", "demo", "--stay", "--port", str(port)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo_process:
        try:
            while "Ctrl-C" not in output:
                output += demo_process.stdout.readline() or pytest.fail(output)
            assert "acme" in run_cli("status", "--server", f"127.0.0.1:{port + 2}").stdout
        finally:
            demo_process.terminate()
        demo_process.communicate()
    assert demo_process.returncode == 0
    for expected_text in ("plan.published", "variance for plan-2", "weeks for plan-2", "TAO 500 MG", "Weeks of stock"):
        assert expected_text in output
    assert not list(tmp_path.iterdir())
