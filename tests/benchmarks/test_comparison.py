"""Tests of `benchmarks.optimiser`: its trials, its run log and its output."""

import csv
import math

import pytest

from benchmarks.comparison.runs import LOTWISE, PEER, Run, RunLog, Trial, downsample_progress
from benchmarks.comparison.validation import InvalidPlanError, PlanValidator
from benchmarks.optimiser import main
from tests.support.plants import write_tables

pytestmark = pytest.mark.integration

# Producing in one run costs 50 for the set-up and 10 for holding. Two runs cost 100.
PLANT_TABLES = {
    "periods": "period,days\n W1,7\n W2,7",
    "items": "item,setup_cost,holding_cost,min_lot\n A,50,1,10",
    "demand": "item,W1,W2\n A,10,10",
}
# A stub for the Python that has highspy. It finds a plan only with --windows.
PEER_STUB_SCRIPT = """#!/bin/sh
case "$*" in
*--windows) mkdir "$5"; printf 'item,period,quantity\\nA,W1,10\\nA,W2,10\\n' > "$5/orders.csv"
    echo '{"seconds": 1}';;
*) echo '{"seconds": 1, "lower_bound": 55}';;
esac
"""


@pytest.fixture
def plant_directory(tmp_path):
    return write_tables(tmp_path / "tiny", **PLANT_TABLES)


@pytest.fixture
def benchmark_runner(capsys):
    def run_benchmark(*arguments):
        main(list(map(str, arguments)))
        headers, _, *lines = (line[2:-2].split(" | ") for line in capsys.readouterr().out.splitlines())
        return [dict(zip(headers, line, strict=True)) for line in lines]

    return run_benchmark


def test_resumed_benchmark_does_not_repeat_runs(tmp_path, plant_directory, benchmark_runner):
    python_path, runs_path = tmp_path / "python", tmp_path / "runs.csv"
    python_path.write_text(PEER_STUB_SCRIPT)
    python_path.chmod(0o755)
    common_arguments = plant_directory, "--seconds", 1, "--seeds", 2, "--threads", 1, "--runs", runs_path
    (row_without_peer,) = benchmark_runner(*common_arguments, "--no-peer")
    (row_with_peer,) = benchmark_runner(*common_arguments, "--peer-python", python_path)
    assert (row_without_peer["Plant"], row_without_peer["Cost"], row_without_peer["Peer"]) == (
        "`tiny`, 1 thread",
        "60",
        "",
    )
    assert (row_with_peer["Peer"], row_with_peer["Mode"], row_with_peer["Peer's bound"]) == ("+66.67", "windows", "55")
    assert benchmark_runner("--table", "--runs", runs_path) == [row_with_peer]
    with runs_path.open() as file:
        logged_runs = [(row["mode"], row["seed"], row["cost"], row["checked"]) for row in csv.DictReader(file)]
    assert logged_runs == [
        ("auto", "0", "60.0", "yes"),
        ("auto", "1", "60.0", "yes"),
        ("plain", "", "", "yes"),
        ("windows", "", "100.0", "yes"),
        ("rolling", "", "", "yes"),
    ]


@pytest.mark.parametrize(
    ("orders", "expected_cell"), [("A,W1,20", "+0.00"), ("A,W1,10", "no plan"), ("A,W1,15\n A,W2,5", "no plan")]
)
def test_external_peer_counts_only_with_valid_complete_plan(
    tmp_path, plant_directory, benchmark_runner, orders, expected_cell
):
    plan_directory = write_tables(tmp_path / "plan", orders=f"item,period,quantity\n{orders}")
    (row,) = benchmark_runner(plant_directory, "--seeds", 0, "--peer", f"cp -r {plan_directory} {{out}}")
    assert row["Peer"] == expected_cell


def test_plan_is_rejected_when_only_checker_fails(tmp_path, plant_directory):
    plan_directory = write_tables(tmp_path / "plan", orders="item,period,quantity\n A,W1,20")
    (plan_directory / "summary.json").write_text('{"lower_bound": 61}')
    with pytest.raises(InvalidPlanError, match="lower bound of 61"):
        PlanValidator(plant_directory).evaluate_cost(plan_directory)


def test_table_shows_median_and_worst_relative_to_best_known_cost(tmp_path, benchmark_runner):
    log = RunLog(tmp_path / "runs.csv")
    for limit, costs in ((1.0, (110, 120, math.inf)), (5.0, (999, 102, 104))):
        for seed, cost in enumerate(costs):
            log.add_run(Run(Trial("p", LOTWISE, "auto", limit, seed), cost, 51, limit, progress=((2, 105),)))
    # This run replaces the one that cost 999.
    log.add_run(Run(Trial("p", LOTWISE, "auto", 5.0, 0), 101, 51, 5, progress=((2, 105),)))
    log.add_run(Run(Trial("p", PEER, "plain", 60.0), 106, 90, 75))
    write_tables(tmp_path, known="case,best_known\n p,100")
    (row,) = benchmark_runner("--table", "--runs", tmp_path / "runs.csv", "--reference", tmp_path / "known.csv")
    assert list(row.values()) == [
        *("`p`", "+20.00 / short", "+2.00 / +4.00", "102", "51", "50.00%", ""),
        *("+6.00", "plain", "90", "30×"),
    ]


def test_downsampling_keeps_last_improvement_per_time_bucket():
    assert downsample_progress([(1.01, 9), (1.02, 8), (2, 8.5), (3, 7)]) == ((1.02, 8), (3, 7))


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [
        ("plant,cost\n", r"runs.csv, line 1: expected the columns"),
        (None, r"runs.csv, line 3: expected 13 cells, not 2"),
    ],
)
def test_corrupt_run_log_is_rejected_with_line_number(tmp_path, text, expected_message):
    path = tmp_path / "runs.csv"
    RunLog(path).add_run(Run(Trial("p", PEER, "plain", 1.0), 1, None, 1))
    path.write_text(text or path.read_text() + "p,peer")
    with pytest.raises(SystemExit, match=expected_message):
        main(["--table", "--runs", str(path)])


def test_unknown_plant_is_rejected_before_any_run():
    with pytest.raises(SystemExit, match="lines-41: neither a plant"):
        main(["wheels", "lines-41", "--no-peer"])
