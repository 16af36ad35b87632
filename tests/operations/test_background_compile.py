"""The smoothing service compiles missing kernels in one process, which ends with the service."""

import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from lotwise_smoothing.search import precompile
from tests.support.stack import has_exited, wait_until

pytestmark = pytest.mark.integration

# Imitates a solver process: each input line is a call for a plant whose kernels are not compiled.
SOLVER_SCRIPT = """
import sys
from lotwise_smoothing.search import precompile
for _ in sys.stdin:
    print(precompile.compile_in_background(precompile._get_sample_problem(has_factory_moves=True)), flush=True)
"""


def find_compiler_processes(parent_processes):
    return [
        child_process
        for parent_process in parent_processes
        for child_process in parent_process.children()
        if precompile.__name__ in child_process.cmdline()
    ]


def call_solver(solver):
    print(file=solver.stdin, flush=True)
    assert solver.stdout.readline() == "True\n"


def test_single_compiler_exits_with_parent_and_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with ExitStack() as exit_stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        solvers = [
            exit_stack.enter_context(psutil.Popen([sys.executable, "-c", SOLVER_SCRIPT], **pipes)) for _ in range(2)
        ]
        first_solver, second_solver = solvers
        call_solver(first_solver)
        (compiler,) = wait_until(lambda: find_compiler_processes(solvers))
        for solver in (second_solver, first_solver, second_solver):
            call_solver(solver)
        assert find_compiler_processes(solvers) == [compiler]

        first_solver.kill()
        first_solver.wait()
        wait_until(lambda: has_exited(compiler))
        assert not list(tmp_path.rglob("anneal.run_sweeps-*")), (
            "the compiler finished instead of exiting with its parent"
        )

        call_solver(second_solver)
        wait_until(lambda: find_compiler_processes([second_solver]))
