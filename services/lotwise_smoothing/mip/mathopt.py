"""The main module of a worker process, which calls HiGHS through MathOpt's protocol buffers."""

import contextlib
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    parameters_pb2,
    result_pb2,
    solution_pb2,
)
from ortools.math_opt.core.python import solver

from lotwise_model.arrays import FloatArray
from lotwise_smoothing.common.process_pool import serve_requests
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.scaling import ScaledProgram
from lotwise_smoothing.mip.solver_types import (
    HighsOptions,
    ProgressCallback,
    SolverProgress,
    SolverRequest,
    SolverResult,
    SolverStatus,
)

_STATUS_BY_REASON = {
    result_pb2.TERMINATION_REASON_OPTIMAL: SolverStatus.OPTIMAL,
    result_pb2.TERMINATION_REASON_FEASIBLE: SolverStatus.FEASIBLE,
    result_pb2.TERMINATION_REASON_INFEASIBLE: SolverStatus.INFEASIBLE,
    result_pb2.TERMINATION_REASON_UNBOUNDED: SolverStatus.UNBOUNDED,
    result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED: SolverStatus.UNKNOWN,
    result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND: SolverStatus.UNKNOWN,
}
_UNLIMITED_SECONDS = timedelta(days=365).total_seconds()
# In a log line, the bound follows the explored percentage of the tree.
_LOG_BOUND_PATTERN = re.compile(r"\d\.\d\d% +(-?\d[\d.e+-]*) ")
_LOG_ROUNDING_TOLERANCE = 1e-8


def solve_request(
    request: SolverRequest, send_progress: ProgressCallback, _stop_event: threading.Event
) -> SolverResult:
    """Scale and solve the request's programme. Progress and the result are converted back to the original units."""
    scaling, hint = ScaledProgram.from_program(request.program), request.parameters.hint
    parameters = replace(request.parameters, hint=None if hint is None else hint / scaling.column_unit)
    request = replace(request, program=scaling.program, parameters=parameters)
    return scaling.unscale_result(
        _call_highs(request, lambda progress: send_progress(scaling.unscale_progress(progress)))
    )


def _call_highs(request: SolverRequest, send_progress: ProgressCallback) -> SolverResult:
    program = request.program
    has_integers = bool(program.is_integer.any())
    try:
        with contextlib.ExitStack() as stack:
            model, options, read_log = _build_model(program), {"threads": 1, **request.parameters.options}, None
            if request.reports_progress and has_integers:
                options["mip_improving_solution_file"] = stack.enter_context(
                    _open_solution_pipe(program, send_progress)
                )
                options["mip_min_logging_interval"], read_log = 0.5, _make_log_reader(send_progress)
            result = solver.solve(
                model,
                parameters_pb2.SOLVER_TYPE_HIGHS,
                parameters_pb2.SolverInitializerProto(),
                _build_parameters(request, options),
                _build_hint(program, request.parameters.hint if has_integers else None),
                read_log,
                callback_pb2.CallbackRegistrationProto(),
                None,
                None,
            )
    except Exception as error:  # MathOpt's own error type is private to its bindings.
        return SolverResult(SolverStatus.FAILED, detail=f"{type(error).__name__}: {error}")
    return _convert_result(result)


# MathOpt does not expose HiGHS's callbacks, so progress is read from HiGHS's solution file and log.


@contextlib.contextmanager
def _open_solution_pipe(program: Program, send_progress: ProgressCallback) -> Iterator[str]:
    """Yield the path of a pipe for HiGHS's solutions, and pass each solution to `send_progress`.

    A solution is a line "# Columns n", followed by one line for each column's value.
    """
    read_fd, write_fd = os.pipe()

    def read_solutions() -> None:
        with os.fdopen(read_fd) as lines:
            for line in lines:
                if line.startswith("# Columns"):
                    send_progress(SolverProgress(np.array([next(lines).split()[-1] for _ in program.cost], np.float64)))

    reader_thread = threading.Thread(target=read_solutions, daemon=True)
    reader_thread.start()
    try:
        yield f"/dev/fd/{write_fd}"
    finally:
        os.close(write_fd)
        reader_thread.join()


def _make_log_reader(send_progress: ProgressCallback) -> Callable[[list[str]], None]:
    """Return a callback that parses the bounds in HiGHS's log lines and passes each to `send_progress`."""

    def read_bounds(lines: list[str]) -> None:
        for match in filter(None, map(_LOG_BOUND_PATTERN.search, lines)):
            bound = float(match[1])
            send_progress(SolverProgress(bound=bound - _LOG_ROUNDING_TOLERANCE * max(abs(bound), 1.0)))

    return read_bounds


def _build_model(program: Program) -> Any:
    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(len(program.cost)))
    model.variables.lower_bounds.extend(program.lower.tolist())
    model.variables.upper_bounds.extend(program.upper.tolist())
    model.variables.integers.extend(program.is_integer.tolist())
    cost_columns = np.flatnonzero(program.cost)
    model.objective.offset = program.offset
    model.objective.linear_coefficients.ids.extend(cost_columns.tolist())
    model.objective.linear_coefficients.values.extend(program.cost[cost_columns].tolist())
    model.linear_constraints.ids.extend(range(len(program.row_lower)))
    model.linear_constraints.lower_bounds.extend(program.row_lower.tolist())
    model.linear_constraints.upper_bounds.extend(program.row_upper.tolist())
    model.linear_constraint_matrix.row_ids.extend(program.entry_rows.tolist())
    model.linear_constraint_matrix.column_ids.extend(program.entry_columns.tolist())
    model.linear_constraint_matrix.coefficients.extend(program.coefficients.tolist())
    return model


def _build_parameters(request: SolverRequest, options: HighsOptions) -> Any:
    limits, remaining_seconds = request.parameters, request.deadline - time.monotonic()
    parameters = parameters_pb2.SolveParametersProto(relative_gap_tolerance=limits.gap, random_seed=limits.seed % 2**31)
    if remaining_seconds < _UNLIMITED_SECONDS:
        parameters.time_limit.FromTimedelta(timedelta(seconds=max(remaining_seconds, 1e-3)))
    if limits.node_limit is not None and request.program.is_integer.any():
        parameters.node_limit = min(limits.node_limit, 2**31 - 1)
    highs_options = parameters.highs
    options_by_type = {
        bool: highs_options.bool_options,
        int: highs_options.int_options,
        float: highs_options.double_options,
    }
    for option_name, option_value in options.items():
        options_by_type.get(type(option_value), highs_options.string_options)[option_name] = option_value
    return parameters


def _build_hint(program: Program, values: FloatArray | None) -> Any:
    """Return model parameters with `values` as the hint, clipped because HiGHS rejects a hint outside the bounds."""
    parameters = model_parameters_pb2.ModelSolveParametersProto()
    if values is not None:
        hint = parameters.solution_hints.add().variable_values
        hint.ids.extend(range(len(values)))
        hint.values.extend(np.clip(values, program.lower, program.upper).tolist())
    return parameters


def _convert_result(result: Any) -> SolverResult:
    termination = result.termination
    status, bound = (
        _STATUS_BY_REASON.get(termination.reason, SolverStatus.FAILED),
        termination.objective_bounds.dual_bound,
    )
    if status not in (SolverStatus.OPTIMAL, SolverStatus.FEASIBLE):
        return SolverResult(status, bound=bound, detail=termination.detail)
    primal_solution, dual_solution = result.solutions[0].primal_solution, result.solutions[0].dual_solution
    has_duals = dual_solution.feasibility_status == solution_pb2.SOLUTION_STATUS_FEASIBLE
    return SolverResult(
        status,
        np.array(primal_solution.variable_values.values, np.float64),
        primal_solution.objective_value,
        bound,
        np.array(dual_solution.dual_values.values, np.float64) if has_duals else None,
    )


if __name__ == "__main__":
    serve_requests(lambda: solve_request)
