"""Capacity smoothing: the single entry point to every finite-capacity planning method."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module

from lotwise_model.plant import Plant
from lotwise_model.results.causes import Cause
from lotwise_model.results.options import Method
from lotwise_model.results.solve_request import NotApplicableError, Solution, SolveCallbacks, SolveRequest
from lotwise_mrp.shortfall.causes import find_causes
from lotwise_smoothing.common import failures
from lotwise_smoothing.common.failures import Failure
from lotwise_smoothing.common.features import SUPPORTED_FEATURES, Feature, require_support
from lotwise_smoothing.common.finalization import evaluate_solution
from lotwise_smoothing.heuristics.integer_rounding import solve_with_rounded_orders

# Methods are imported on demand, because some load Numba, which takes longer than planning a small plant.
_METHOD_ENTRY_POINTS = {
    Method.AUTO: ("search.optimise", "optimise_plan"),
    Method.MIP: ("mip.method", "solve_mip"),
    Method.LP: ("heuristics.lp", "solve_lp"),
    Method.ITERATED_LP: ("heuristics.iterated_lp", "solve_iterated_lp"),
    Method.NEXT_BEST_PATH: ("heuristics.next_best_path", "solve_next_best_path"),
    Method.DIXON_SILVER: ("heuristics.dixon_silver", "solve_dixon_silver"),
}


def smooth_capacity(request: SolveRequest, callbacks: SolveCallbacks | None = None) -> Solution:
    """Compute a valid plan with the method in `request.options`.

    Args:
        request: The plant, the options, and optionally a draft and a previous plan.
        callbacks: The progress callback and the stop event.

    Returns:
        The plan with its evaluation and bounds and, if it is incomplete, the causes of the shortfall.

    Raises:
        NotApplicableError: If the method ignores capacity or does not support a feature of the plant.
    """
    if request.options.method not in _METHOD_ENTRY_POINTS:
        raise NotApplicableError(f"{request.options.method} ignores capacity, so it has nothing to smooth")
    require_support(request.plant.problem, request.options.method)
    module_name, function_name = _METHOD_ENTRY_POINTS[request.options.method]
    solve_function: Callable[[SolveRequest, SolveCallbacks], Solution] = getattr(
        import_module(f"lotwise_smoothing.{module_name}"), function_name
    )
    if (
        Feature.LOT_MULTIPLE not in SUPPORTED_FEATURES[request.options.method]
        and request.plant.problem.routes.in_whole_units.any()
    ):
        solve_function = partial(solve_with_rounded_orders, solve_function)
    solver_failures: list[Failure] = []
    with failures.capture_failures(solver_failures.append):
        solution = solve_function(request, callbacks or SolveCallbacks())
    if solution.lower_bound is not None and not math.isfinite(solution.lower_bound):
        solution = replace(solution, lower_bound=None)
    evaluation = evaluate_solution(request.plant, solution)
    has_shortfall_bound = request.options.method in (Method.AUTO, Method.MIP)
    causes = solution.causes + find_causes(evaluation, solution.least_shortfall if has_shortfall_bound else None)
    if solver_failures and not (evaluation.complete or solution.is_infeasible):
        causes = (_build_solver_failure_cause(solver_failures[0]), *causes)
    return replace(solution, causes=causes, evaluation=evaluation)


def _build_solver_failure_cause(failure: Failure) -> Cause:
    message = (
        f"The solver failed ({failure.detail}), so this shortfall may be avoidable. "
        "The cause is an error in lotwise or its host, not in the plant data"
    )
    return Cause("solver", "", (), 0.0, "", message)


def load_kernels(plant: Plant | None = None) -> None:
    """Load or compile the optimiser's kernels, so that this does not count against a plan's time limit.

    Args:
        plant: The plant whose kernels are needed. With None, the kernels for factory features are omitted.
    """
    from lotwise_smoothing.search import precompile

    precompile.load_kernels(plant.problem if plant else None)


def is_compiled(plant: Plant | None = None) -> bool:
    """Check whether `load_kernels` can run without compiling.

    Args:
        plant: The plant whose kernels are needed. With None, the kernels for factory features are ignored.

    Returns:
        True if every required kernel is loaded or cached on disk.
    """
    from lotwise_smoothing.search import precompile

    return precompile.is_compiled(plant.problem if plant else None)
