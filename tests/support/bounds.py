"""A test helper that runs the Lagrangian bound to convergence."""

from lotwise_smoothing.lagrangian.bound import LagrangianBound
from lotwise_smoothing.lagrangian.parameters import DEFAULT_BOUND_PARAMETERS, BoundParameters


def compute_converged_bound(problem, target_shortfall=None, round_count=4, **parameters):
    bound = LagrangianBound(problem, BoundParameters(DEFAULT_BOUND_PARAMETERS.rounds[:round_count], **parameters))
    if target_shortfall is not None:
        bound.set_target_shortfall(target_shortfall)
    while not bound.has_converged:
        bound.run_steps(10_000)
    return bound
