"""Timed runs of the built-in peer, or of any command that writes a plan directory."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.comparison.commands import format_command, run_command
from benchmarks.comparison.plants import REPOSITORY_ROOT
from benchmarks.comparison.runs import Run, Trial
from benchmarks.comparison.validation import InvalidPlanError, PlanValidator

PEER_PYTHON = REPOSITORY_ROOT / "build" / "peer" / "bin" / "python"
FLAGS_BY_MODE = {"plain": [], "strong": ["--strong"], "windows": ["--windows"], "rolling": ["--rolling"]}


def choose_default_modes(validator: PlanValidator) -> list[str]:
    """Return the peer modes to run.

    The strong formulation is used only for plants with one resource, because it usually slows the search on others.
    """
    return ["strong" if validator.case and validator.case.resource_count == 1 else "plain", "windows", "rolling"]


def run_peer(validator: PlanValidator, trial: Trial, python_path: Path) -> Run:
    """Run the peer for `trial`. The cost of the result is infinity if the plan is missing, invalid or incomplete."""
    with TemporaryDirectory() as directory:
        output_directory, start_time = Path(directory, "plan"), time.perf_counter()
        if trial.mode in FLAGS_BY_MODE:
            peer_result = _run_builtin_peer(validator.plant_path, trial, python_path, output_directory)
        else:
            run_command(
                format_command(trial.mode, plant=validator.plant_path, seconds=trial.limit, out=output_directory)
            )
            peer_result = {}
        seconds = peer_result.get("seconds") or time.perf_counter() - start_time
        cost = _evaluate_peer_cost(validator, trial, output_directory)
    # With shelf life the MIP is a relaxation, so the status "Optimal" alone does not prove the plan optimal.
    lower_bound = peer_result.get("lower_bound")
    is_proven = (
        peer_result.get("status") == "Optimal"
        and lower_bound is not None
        and cost - lower_bound <= 2e-4 * abs(lower_bound)
    )
    return Run(trial, cost, lower_bound, seconds, is_proven, checked=validator.case is not None)


def _run_builtin_peer(plant_path: Path, trial: Trial, python_path: Path, output_directory: Path) -> dict[str, Any]:
    command = [str(python_path.absolute()), "-m", "benchmarks.peer", str(plant_path), "--out", str(output_directory)]
    command += ["--seconds", str(trial.limit), *FLAGS_BY_MODE[trial.mode]]
    timeout = 2 * trial.limit + 60  # HiGHS can overrun its limit, and a large program takes long to build.
    try:
        return dict(json.loads(run_command(command, REPOSITORY_ROOT, timeout).splitlines()[-1]))
    except subprocess.TimeoutExpired:
        print(f"{trial.plant}: the peer ({trial.mode}) was stopped after {timeout:g} s", file=sys.stderr)
        return {}


def _evaluate_peer_cost(validator: PlanValidator, trial: Trial, output_directory: Path) -> float:
    try:
        return validator.evaluate_cost(output_directory) if (output_directory / "orders.csv").exists() else math.inf
    except InvalidPlanError as error:
        print(f"{trial.plant}: the plan of the peer ({trial.mode}) is invalid: {error}", file=sys.stderr)
        return math.inf
