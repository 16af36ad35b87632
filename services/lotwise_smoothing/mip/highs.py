"""Calls to the HiGHS solver.

HiGHS runs in worker processes because it can overrun its time limit, cannot be interrupted and can crash. This module
does not import OR-Tools.
"""

import contextlib
import threading
import time
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import TOLERANCE
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.cpu_count import count_usable_cores
from lotwise_smoothing.common.failures import FailureKind
from lotwise_smoothing.common.process_pool import ProcessPool, WorkerDiedError, WorkerTimeoutError
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.solver_types import (
    HighsOptions,
    ProgressCallback,
    SolveParameters,
    SolverRequest,
    SolverResult,
    SolverStatus,
    TimeBudget,
)

STRICT_INTEGRALITY: HighsOptions = {"mip_feasibility_tolerance": 1e-9}
"""By default HiGHS treats 0.000001 set-ups as zero, which can allow several units to be made without a set-up."""

NO_PRESOLVE: HighsOptions = {"presolve": "off"}

NO_SUB_MIPS: HighsOptions = {
    "mip_allow_restart": False,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}
"""Disables restarts and sub-MIP heuristics, whose work the node limit does not count."""

QUICK_BRANCHING: HighsOptions = {"mip_pscost_minreliable": 2}
"""Reduces strong branching below HiGHS's default."""

_MAX_ENTRIES_FOR_REUSE = 2_000_000  # A worker that has solved a larger matrix retains too much memory to be reused.

_pool = ProcessPool("lotwise_smoothing.mip.mathopt", max_idle_workers=max(count_usable_cores(), 2))


def solve_program(
    program: Program,
    parameters: SolveParameters,
    stop_event: threading.Event | None = None,
    on_progress: ProgressCallback | None = None,
) -> SolverResult:
    """Solve `program` in a worker process.

    Args:
        program: The programme to solve.
        parameters: The solver's limits, hint and options.
        stop_event: An event that ends the solve early.
        on_progress: Called with each improved solution and bound, so that they survive if the worker is killed.

    Returns:
        The result. A solver failure raises no exception: it is recorded, and the status is FAILED.
    """
    stop_event = stop_event or threading.Event()
    if not len(program.cost):
        return _solve_empty_program(program)
    if parameters.time_limit <= 0 or stop_event.is_set():
        return SolverResult(SolverStatus.UNKNOWN, detail="the time limit expired before the solve started")
    request = SolverRequest(
        program, parameters, time.monotonic() + parameters.time_limit, reports_progress=on_progress is not None
    )
    try:
        with _pool.acquire_worker() as worker:
            callback = on_progress or (lambda _: None)
            result: SolverResult = worker.call(
                request, callback, stop_event, parameters.time_limit, parameters.grace_seconds, cancel_timeout=0.0
            )
            if result.status is SolverStatus.FAILED or len(program.coefficients) > _MAX_ENTRIES_FOR_REUSE:
                worker.kill()
    except WorkerTimeoutError:
        return SolverResult(SolverStatus.UNKNOWN, detail="the solver was stopped")
    except (WorkerDiedError, MemoryError) as error:
        return _record_failure(FailureKind.CRASHED, str(error) or "the solver ran out of memory")
    return _record_failure(FailureKind.ERROR, result.detail) if result.status is SolverStatus.FAILED else result


def solve_and_verify(
    program: Program,
    parameters: SolveParameters,
    stop_event: threading.Event | None = None,
    on_progress: ProgressCallback | None = None,
    *,
    is_known_feasible: bool = False,
) -> SolverResult:
    """Solve `program` like `solve_program`, and verify a status or bound that will be used as a proof.

    A good plan leaves little slack, and presolve sometimes rounds it away. HiGHS then reports "infeasible" or, with a
    hint, "optimal" with a bound that differs from the objective. In both cases the programme is solved again without
    presolve.

    Args:
        program: The programme to solve.
        parameters: The solver's limits, hint and options. Both solves share the time limit.
        stop_event: An event that ends the solve early.
        on_progress: Called with each improved solution and bound.
        is_known_feasible: Whether a solution is known to exist. A second "infeasible" is then recorded as a failure.

    Returns:
        The result. An "optimal" status that the bound does not confirm is downgraded to FEASIBLE.
    """
    budget = TimeBudget(parameters, stop_event)
    first_result = solve_program(program, parameters, stop_event, on_progress)
    if first_result.status is not SolverStatus.INFEASIBLE and not _is_unproven_optimum(first_result, parameters.gap):
        return first_result
    result = solve_program(
        program, budget.allocate_solve_parameters().add_default_options(NO_PRESOLVE), stop_event, on_progress
    )
    if first_result.status is SolverStatus.OPTIMAL and result.values is None:
        result = first_result
    if _is_unproven_optimum(result, parameters.gap):
        return replace(result, status=SolverStatus.FEASIBLE, bound=-np.inf)
    if first_result.status is SolverStatus.INFEASIBLE and result.values is not None:
        failures.record_failure(FailureKind.FALSE_INFEASIBLE, "presolve wrongly reported infeasible; solved without it")
    elif is_known_feasible and result.status is SolverStatus.INFEASIBLE:
        return _record_failure(FailureKind.FALSE_INFEASIBLE, "the solver reported a feasible programme as infeasible")
    return result


def _is_unproven_optimum(result: SolverResult, gap: float) -> bool:
    """Return whether the status is "optimal" although the bound differs from the objective by more than `gap`."""
    tolerance = (gap + 10 * TOLERANCE) * max(abs(result.objective), 1.0)
    return result.status is SolverStatus.OPTIMAL and not abs(result.objective - result.bound) <= tolerance


def prestart_worker() -> None:
    """Ensure that a worker process is idle or starting, without waiting for it."""
    _pool.prestart_worker()


def wait_for_worker() -> None:
    """Wait until a worker process has started, so that its start-up time does not count against a time limit."""
    with contextlib.suppress(WorkerDiedError), _pool.acquire_worker() as worker:  # A solve will report the failure.
        worker.started_event.wait()


def _record_failure(kind: FailureKind, detail: str) -> SolverResult:
    failures.record_failure(kind, detail)
    return SolverResult(SolverStatus.FAILED, detail=detail)


def _solve_empty_program(program: Program) -> SolverResult:
    """Solve a programme without columns. It is feasible if the bounds of every row include 0."""
    empty_values = np.zeros(0)
    if program.compute_max_violation(empty_values) > 0:
        return SolverResult(SolverStatus.INFEASIBLE)
    return SolverResult(
        SolverStatus.OPTIMAL, empty_values, program.offset, program.offset, np.zeros(len(program.row_lower))
    )
