"""The operators that raise the lower bounds, and compute the prices that guide the other operators."""

import math

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_smoothing.lagrangian.bound import LagrangianBound
from lotwise_smoothing.mip.full_model import prove_relaxation_bounds
from lotwise_smoothing.search.operators.solver_budget import allocate_solver_budget
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


class SubgradientSteps(Operator):
    """Subgradient steps on the Lagrangian relaxation."""

    is_exclusive = True
    is_adaptive = False

    def __init__(self, search: Search) -> None:
        self.weight = search.parameters.bounding.initial_weight
        self._bound: LagrangianBound | None = None
        self._converged_shortfall: tuple[float, ...] | None = None
        self._bound_before_round, self._is_bound_rising = -math.inf, True

    def is_applicable(self, search: Search) -> bool:
        parameters = search.parameters.bounding
        seconds_per_order = parameters.build_seconds_per_order if self._bound else parameters.proof_seconds_per_order
        return search.best_candidate.shortfall != self._converged_shortfall and self._has_enough_time(
            search, seconds_per_order
        )

    def _has_enough_time(self, search: Search, seconds_per_order: float) -> bool:
        """Return whether `seconds_per_order * search.order_count` fits in the remaining time.

        The result is always True if `search.cost_bound` is finite, because only the first iteration is slow.
        """
        remaining_seconds = search.options.time_limit - search.wall_seconds
        return search.cost_bound > -math.inf or seconds_per_order * search.order_count < remaining_seconds

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.bounding
        bound = self._bound = self._bound or LagrangianBound(search.problem, search.parameters.bound)
        bound.set_target_shortfall(shortfall := search.best_candidate.shortfall)
        search.add_proof(bound.proof)
        if not self._has_enough_time(search, parameters.build_seconds_per_order):
            return 0.0
        for _ in range(parameters.batches_per_run):
            if search.stop_event.is_set() or bound.has_converged:
                break
            step_work = bound.step_work
            step_count = bound.run_steps(max(parameters.batch_states // step_work, 1))
            thread.other_work_seconds += step_count * step_work * search.parameters.work_model.seconds_per_bound_state
            search.add_proof(bound.proof)
            if bound.is_between_rounds:
                self._is_bound_rising = (
                    not search.cost_bound - self._bound_before_round
                    < parameters.min_bound_increase * search.best_candidate.cost
                )
                self._bound_before_round = search.cost_bound
                search.hour_prices = bound.hour_prices
                search.relaxed_plan = Plan.from_route_quantities(search.problem, bound.quantities)
                if search.cost_bound > -math.inf or not bound.is_cellwise_bound_likely_loose:
                    break
        if self._is_bound_rising:
            is_early = search.elapsed_seconds <= parameters.rising_after_seconds
            self.weight = parameters.initial_weight if is_early else parameters.rising_weight
        elif search.relaxed_plan is not None:
            self.weight = parameters.stalled_weight
        self._converged_shortfall = shortfall if bound.has_converged else None
        return 0.0


class ShortfallProof(Operator):
    """Linear programmes that bound the shortfall of a large plant, once the shortfall has stopped decreasing.

    If items compete for hours or components, subgradient steps only approach the minimum shortfall. A linear programme
    reaches it exactly, which allows the search to end.
    """

    is_exclusive = True
    is_adaptive = False

    def __init__(self, search: Search) -> None:
        self.weight = search.parameters.bounding.stalled_weight
        self._last_shortfall: tuple[float, ...] = ()
        self._next_run_time = math.inf

    def is_applicable(self, search: Search) -> bool:
        sizes, parameters = search.parameters.size_limits, search.parameters.bounding
        if not sizes.max_small_orders < search.order_count <= sizes.max_solver_orders or search.is_shortfall_minimal:
            return False
        if (shortfall := search.best_candidate.shortfall) != self._last_shortfall:
            self._last_shortfall, self._next_run_time = shortfall, parameters.lp_backoff * search.elapsed_seconds
        return search.elapsed_seconds >= max(
            self._next_run_time, parameters.lp_delay_seconds_per_order * search.order_count
        )

    def run(self, search: Search, thread: SearchThread) -> float:
        self._next_run_time = math.inf
        solve_parameters = allocate_solver_budget(search, thread, 2 * search.elapsed_seconds, 0)
        evaluation = Evaluation(search.problem, search.best_candidate.plan)
        search.add_proof(prove_relaxation_bounds(evaluation, solve_parameters, search.stop_event).proof)
        return 0.0
