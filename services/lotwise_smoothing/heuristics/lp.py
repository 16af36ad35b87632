"""The `lp` method, which solves a plant without set-ups as a linear programme."""

from dataclasses import replace

from lotwise_model.results.solve_request import Solution, SolveCallbacks, SolveRequest
from lotwise_smoothing.mip.method import solve_mip


def solve_lp(request: SolveRequest, callbacks: SolveCallbacks) -> Solution:
    """Solve the linear programme to optimality. `change_cost` is ignored, because it is not linear."""
    return solve_mip(replace(request, options=replace(request.options, gap=0.0, change_cost=0.0)), callbacks)
