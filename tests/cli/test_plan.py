import csv
import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from tests.support.command import run_cli
from tests.support.plants import EXAMPLES, write_tables

TABLETS_DIRECTORY = EXAMPLES / "tablets"


def write_press_plant(directory, demand="10,10,10", **extra_tables):
    return write_tables(
        directory / "plant",
        items="item,holding_cost,setup_cost\nA,1,5",
        resources="resource,capacity\nPRESS,20",
        routings="item,resource,hours_per_unit\nA,PRESS,1",
        demand=f"item,1,2,3\nA,{demand}",
        **extra_tables,
    )


def read_orders(plan_directory):
    with (plan_directory / "orders.csv").open(encoding="utf-8-sig") as file:
        return {row["period"]: float(row["quantity"]) for row in csv.DictReader(file)}


def test_plan_writes_orders_summary_and_html(tmp_path):
    result = run_cli("plan", write_press_plant(tmp_path, "0,0,30"), "--out", tmp_path / "plan", "--effort", 1)
    assert result.code == 0
    assert result.stdout.startswith("The plan is complete")
    assert read_orders(tmp_path / "plan") == pytest.approx({"2": 10, "3": 20})
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["cost"] == pytest.approx(20)
    assert "PRESS" in (tmp_path / "plan" / "plan.html").read_text()


def test_plan_json_output_equals_summary_file(tmp_path):
    result = run_cli("plan", TABLETS_DIRECTORY, "--out", tmp_path, "--effort", 1, "--json")
    assert result.json == json.loads((tmp_path / "summary.json").read_text())
    assert result.json["method"] == "auto"


def test_plan_with_shortfall_is_written_with_cause_and_exits_with_3(tmp_path):
    result = run_cli("plan", write_press_plant(tmp_path, "30,0,0"), "--out", tmp_path / "plan", "--effort", 1)
    assert result.code == 3
    assert "falls short" in result.stdout
    assert "PRESS" in result.stdout
    assert read_orders(tmp_path / "plan") == pytest.approx({"1": 20, "2": 10})


@pytest.mark.parametrize(("demand", "expected_exit_code"), [("10,10,10", 0), ("0,0,30", 3)])
def test_plain_mrp_exits_with_3_and_lists_breaches_only_if_invalid(tmp_path, demand, expected_exit_code):
    result = run_cli("plan", write_press_plant(tmp_path, demand), "--method", "mrp")
    assert result.code == expected_exit_code
    assert ("PRESS in period 3: 10 hours more than capacity" in result.stdout) == bool(expected_exit_code)


def test_method_flag_overrides_plant_setting(tmp_path):
    plant_directory = write_press_plant(tmp_path, settings="key,value\nmethod,mrp")
    assert run_cli("plan", plant_directory, "--json").json["method"] == "mrp"
    assert run_cli("plan", plant_directory, "--method", "dixon-silver", "--json").json["method"] == "dixon-silver"


def test_replan_prints_order_changes(tmp_path):
    run_cli("plan", write_press_plant(tmp_path), "--out", tmp_path / "plan", "--effort", 1)
    revised_plant_directory = write_press_plant(tmp_path, "10,10,14")
    result = run_cli(
        "plan", revised_plant_directory, "--from", tmp_path / "plan", "--out", tmp_path / "plan", "--effort", 1
    )
    assert "0 added, 1 resized, 0 dropped" in result.stdout


@pytest.mark.parametrize(
    ("flags", "expected_text"),
    [
        (["--seconds", "0"], "seconds"),
        (["--seconds", "nan"], "seconds"),
        (["--gap", "5"], "0.01 for 1%"),
        (["--method", "magic"], "dixon-silver"),
        (["--method", "wagner-whitin"], "lot_rule column"),
        (["--method", "dixon-silver"], "lot_multiple"),
        (["--from", "no-such-plan"], "no-such-plan"),
    ],
)
def test_plan_rejects_bad_input_with_exit_code_2_and_writes_nothing(tmp_path, flags, expected_text):
    result = run_cli("plan", TABLETS_DIRECTORY, "--out", tmp_path / "plan", *flags)
    assert (result.code, result.stdout) == (2, "")
    assert expected_text in result.stderr
    assert not (tmp_path / "plan").exists()


def test_plan_reports_input_errors_as_json(tmp_path):
    result = run_cli("plan", write_press_plant(tmp_path, "10,many,10"), "--json")
    assert result.code == 2
    assert [(issue["row"], issue["value"]) for issue in result.json["faults"]] == [(2, "many")]


def test_plan_does_not_overwrite_plant_directory(tmp_path):
    plant_directory = write_press_plant(tmp_path)
    assert run_cli("plan", plant_directory, "--out", plant_directory).code == 2
    assert not (plant_directory / "orders.csv").exists()


def test_plan_does_not_overwrite_start_workbook(tmp_path):
    plant_directory, plan_directory = write_press_plant(tmp_path), tmp_path / "plan"
    run_cli("plan", plant_directory, "--out", plan_directory, "--method", "mrp")
    assert run_cli("plan", plant_directory, "--from", plan_directory / "plan.xlsx", "--out", plan_directory).code == 2


@pytest.mark.integration
def test_plan_shows_progress_on_terminal_and_writes_best_plan_on_sigint(tmp_path):
    master_fd, slave_fd = pty.openpty()
    command = [sys.executable, "-m", "lotwise", "plan", EXAMPLES / "assembly-40", "--out", tmp_path]
    with subprocess.Popen(
        [*command, "--seconds", "600", "--gap", "0"],
        stdout=subprocess.DEVNULL,
        stderr=slave_fd,
        env=os.environ | {"TERM": "xterm"},
        start_new_session=True,
    ) as process:
        os.close(slave_fd)
        output = b""
        while b"bound" not in output:
            output += os.read(master_fd, 4096)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(120) == 0
    os.close(master_fd)
    assert b"s left" in output
    assert run_cli("evaluate", EXAMPLES / "assembly-40", tmp_path).code == 0


@pytest.mark.integration
def test_compile_notice_is_printed_only_on_first_run(tmp_path):
    command = [sys.executable, "-m", "lotwise", "plan", write_press_plant(tmp_path), "--method", "mrp", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    first_run, second_run = (subprocess.run(command, capture_output=True, text=True, env=environment) for _ in range(2))
    assert "compiling" in first_run.stderr
    assert (second_run.returncode, second_run.stderr) == (0, "")


@pytest.mark.integration
def test_compile_notice_mentions_every_run_without_writable_cache(tmp_path):
    command = [sys.executable, "-m", "lotwise", "plan", write_press_plant(tmp_path), "--method", "mrp", "--json"]
    # Root can write anywhere, so Numba is limited to one directory, which cannot be created.
    cache_environment = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": f"{__file__}/cache",
    }
    process = subprocess.run(command, capture_output=True, text=True, env=os.environ | cache_environment)
    assert process.returncode == 0
    assert "on every run" in process.stderr


def test_evaluate_matches_plan_summary(tmp_path):
    summary = run_cli("plan", EXAMPLES / "flashlight", "--out", tmp_path, "--effort", 1, "--json").json
    result = run_cli("evaluate", EXAMPLES / "flashlight", tmp_path, "--json")
    assert (result.code, result.json["valid"]) == (0, True)
    assert result.json["costs"] == pytest.approx(summary["costs"])


@pytest.mark.parametrize(
    ("order_csv_rows", "expected_text"),
    [
        ("A,1,30", "PRESS in period 1: 10 hours more than capacity"),
        ("A,1,14", "A in periods 2 to 3: demand short (up to 16)"),
    ],
)
def test_evaluate_describes_problems_of_edited_plan_and_exits_with_3(tmp_path, order_csv_rows, expected_text):
    plan_directory = write_tables(tmp_path / "plan", orders=f"item,period,quantity\n{order_csv_rows}")
    result = run_cli("evaluate", write_press_plant(tmp_path), plan_directory)
    assert result.code == 3
    assert expected_text in result.stdout


def test_evaluate_merges_repeated_breaches_and_lists_lot_sizes(tmp_path):
    plant_directory = write_tables(
        tmp_path / "plant",
        items="item,lot_multiple,min_lot\nA,5,20\nB,,",
        bom="parent,component,quantity\nA,B,1",
        demand="item,1,2,3\nA,12,0,0",
    )
    plan_directory = write_tables(tmp_path / "plan", orders="item,period,quantity\nA,1,12")
    assert run_cli("evaluate", plant_directory, plan_directory).stdout.splitlines()[-2:] == [
        "  A in period 1: an order of 12 breaks its lot_multiple or min_lot; expected a multiple of 5 and at least 20",
        "  B in periods 1 to 3: 12 units are used before they are in stock",
    ]


def test_replan_prints_frozen_periods(tmp_path):
    plant_directory = write_press_plant(tmp_path, settings="key,value\nfrozen_periods,2")
    previous_plan_directory = write_tables(tmp_path / "plan", orders="item,period,quantity\nA,1,20")
    result = run_cli("plan", plant_directory, "--from", previous_plan_directory, "--method", "mrp")
    assert "Its orders in periods 1 to 2 are frozen, and count as firm." in result.stdout
