import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverStatus
from tests.support.plants import load_example
from tests.support.stack import kill_processes, wait_until

pytestmark = pytest.mark.integration

REPOSITORY_ROOT = Path(__file__).parents[3]


def list_solver_processes(parent_pid=None):
    return [process for process in psutil.Process(parent_pid).children() if is_solver_process(process)]


def is_solver_process(process):
    try:
        return any("mip.mathopt" in argument for argument in process.cmdline())
    except psutil.Error:
        return False


def build_hard_program():
    """Return a programme that HiGHS cannot solve within the duration of a test."""
    return Formulation(load_example("assembly-40").problem).program


def can_solve_small_program():
    return (
        highs.solve_program(Formulation(load_example("wheels").problem).program, SolveParameters()).status
        is SolverStatus.OPTIMAL
    )


def test_solver_crash_returns_failed_status_and_next_solve_succeeds(solver_failures):
    result = highs.solve_program(
        build_hard_program(), SolveParameters(), on_progress=lambda _: kill_processes(list_solver_processes())
    )
    assert result.status is SolverStatus.FAILED
    assert "exit code" in result.detail
    assert solver_failures.pop().kind == "crashed"
    assert can_solve_small_program()


def test_hung_solver_is_killed_at_deadline():
    assert can_solve_small_program()
    suspended_processes = list_solver_processes()
    for process in suspended_processes:
        process.suspend()
    try:
        assert highs.solve_program(build_hard_program(), SolveParameters(time_limit=0.2)).status is SolverStatus.UNKNOWN
        wait_until(lambda: not all(map(is_solver_process, suspended_processes)))
    finally:
        for process in filter(is_solver_process, suspended_processes):
            process.resume()


def test_stop_event_ends_solve_without_time_limit():
    stop_event = threading.Event()
    assert (
        highs.solve_program(build_hard_program(), SolveParameters(), stop_event, lambda _: stop_event.set()).status
        is SolverStatus.UNKNOWN
    )


def test_solver_process_exits_when_parent_is_killed():
    script = (
        "from tests.smoothing.mip.test_highs import *\n"
        "highs.solve_program(build_hard_program(), SolveParameters(), on_progress=lambda _: print(1, flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=REPOSITORY_ROOT
    ) as parent_process:
        try:
            assert parent_process.stdout.readline()
            (solver_process,) = list_solver_processes(parent_process.pid)
        finally:
            parent_process.kill()
    wait_until(lambda: not is_solver_process(solver_process))
