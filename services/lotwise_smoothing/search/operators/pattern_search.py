"""The operator that anneals the pattern of set-ups, with optimal quantities for each pattern."""

import math
import threading

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.common.parameter_types import Range
from lotwise_smoothing.patterns.annealer import PatternAnnealer
from lotwise_smoothing.patterns.groups import compute_routes_per_setup, find_suitable_routes
from lotwise_smoothing.patterns.layout import PatternLayout
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


class _PatternWalk:
    """One walk of the pattern search.

    The start and end times are fixed values of `Search.elapsed_seconds`, so the walk also cools while it is paused.
    """

    def __init__(
        self, base_candidate: Candidate, annealer: PatternAnnealer, time_span: Range, uphill_fraction: float
    ) -> None:
        self._base_candidate, self._annealer, (self.start_time, self._end_time) = base_candidate, annealer, time_span
        self._initial_uphill_fraction, self._is_quenched = uphill_fraction, False
        self.has_ended, self.has_improved = not self._annealer.anneal(0, 0.0), False
        self._initial_pattern_cost, self._offered_cost = self._annealer.best_cost, math.inf

    def run_time_slice(self, search: Search, thread: SearchThread) -> float:
        """Continue the walk for one time slice, offer its best plan, and return the relative improvement."""
        parameters = search.parameters.pattern_search
        annealer, slice_end_time = self._annealer, search.elapsed_seconds + parameters.time_slice_seconds
        while not self.has_ended and search.elapsed_seconds < slice_end_time:
            progress = (search.elapsed_seconds - self.start_time) / (self._end_time - self.start_time)
            if progress > parameters.quench_start_fraction and not self._is_quenched:
                annealer.quench()
                self._is_quenched = True
            uphill_fraction = (
                self._initial_uphill_fraction
                * (parameters.final_uphill_rate / self._initial_uphill_fraction) ** progress
            )
            self.has_ended = (
                not annealer.anneal(parameters.batch_work, uphill_fraction)
                or progress >= 1
                or search.stop_event.is_set()
            )
            thread.other_work_seconds += parameters.batch_work * search.parameters.work_model.seconds_per_pattern_work
        plan = annealer.get_best_plan() if annealer.best_cost < self._offered_cost else None
        self._offered_cost = annealer.best_cost
        if plan is None or not Evaluation(search.problem, plan).valid:
            return 0.0
        candidate = search.evaluate_candidate(plan)
        improvement = search.offer_improvement(thread, candidate, self._base_candidate)
        if self.has_ended:
            search.incumbent.add_to_elite_pool(candidate)
        # Better quantities for the initial pattern do not count, because any annealed plan can be resized.
        self.has_improved |= (
            improvement > 0
            and self._initial_pattern_cost - self._offered_cost > parameters.min_improvement * candidate.cost
        )
        return improvement


class PatternSearch(Operator):
    """Anneal the set-up pattern. This is effective if there are few set-ups and the quantities are tightly constrained.

    If families share set-ups, this operator gets most of the time, because single-order moves decide shared set-ups
    poorly. Otherwise its weight increases after a walk that improves the incumbent, and decreases after any other walk.
    """

    is_adaptive = False

    def __init__(self, search: Search) -> None:
        problem = search.problem
        self._problem, self._paused_walks, self._lock = problem, list[_PatternWalk](), threading.Lock()
        can_order = problem.routes.can_order
        self._parameters = parameters = search.parameters.pattern_search
        can_run = search.order_count <= search.parameters.size_limits.max_solver_orders and not search.change_cost
        self._is_route_suitable = find_suitable_routes(problem) if can_run else np.zeros(1, np.bool_)
        self._suitable_fraction = float(self._is_route_suitable.mean()) if len(self._is_route_suitable) else 0.0
        has_few_setups = can_order[problem.routes.origin == NO_INDEX].sum() <= parameters.max_small_setups
        self._profile = parameters.small_profile if has_few_setups else parameters.large_profile
        is_supported = self._suitable_fraction >= parameters.min_supported_fraction
        if is_supported and compute_routes_per_setup(problem) > parameters.family_threshold:
            self._profile = parameters.family_profile
        elif search.order_count > parameters.max_large_orders:
            self._suitable_fraction = 0.0
        self.is_exclusive = self._profile is not parameters.family_profile
        self._set_weight(self._profile.initial_weight)

    def _set_weight(self, weight: float) -> None:
        min_weight, max_weight = self._profile.weight_range
        self.weight = min(
            max(weight, min_weight), max(max_weight * self._suitable_fraction**self._parameters.support_exponent, 1.0)
        )

    def is_applicable(self, search: Search) -> bool:
        has_enough_routes = self._suitable_fraction >= self._parameters.min_supported_fraction
        return has_enough_routes and search.best_candidate.is_complete and search.depth > self._parameters.min_depth

    def run(self, search: Search, thread: SearchThread) -> float:
        """Run one time slice of a new or paused walk, and return the incumbent's relative improvement.

        A long walk is split into several time slices, so that other operators can run in between.
        """
        with self._lock:
            self._paused_walks.sort(key=lambda walk: walk.start_time)
            paused_walk = self._paused_walks.pop(0) if self._paused_walks else None
        thread.other_work_seconds += search.order_count * search.parameters.work_model.evaluation_seconds_per_order
        if (walk := paused_walk or self._start_walk(search, thread)) is None:
            return 0.0
        improvement = walk.run_time_slice(search, thread)
        with self._lock:
            if walk.has_ended:
                weight_factor = self._parameters.weight_factor
                self._set_weight(self.weight * (weight_factor if walk.has_improved else 1 / weight_factor))
            else:
                self._paused_walks.append(walk)
        return improvement

    def _start_walk(self, search: Search, thread: SearchThread) -> _PatternWalk | None:
        """Return a new walk, or disable the operator and return None if the walk's linear programme is too large.

        The limit is `max_rows` rows. The row count depends on the data, because each receipt adds a row.
        """
        base_candidate, start_time, elite_pool = (
            search.best_candidate,
            search.elapsed_seconds,
            search.incumbent.elite_pool,
        )
        if len(elite_pool) > 1 and thread.rng.random() < self._profile.elite_probability:
            base_candidate = elite_pool[thread.rng.integers(len(elite_pool))]
        layout = PatternLayout(self._problem, base_candidate.plan, self._choose_free_routes(search, thread))
        if layout.row_count > self._parameters.max_rows:
            self._suitable_fraction = 0.0
            return None
        annealer = PatternAnnealer(layout, int(thread.rng.integers(2**63)))
        uphill_rate = thread.draw_log_uniform(self._profile.initial_uphill_rate_range)
        return _PatternWalk(
            base_candidate, annealer, (start_time, start_time + self._compute_walk_seconds(search)), uphill_rate
        )

    def _compute_walk_seconds(self, search: Search) -> float:
        """Return the duration of a new walk. A walk that would end near the time limit fills the remaining time."""
        planned_seconds = (
            self._profile.duration_ratio * search.elapsed_seconds * self.weight / self._profile.weight_range[1]
        )
        planned_seconds = max(planned_seconds, self._parameters.min_run_seconds)
        if search.options.seconds is None or search.options.effort is not None:
            return planned_seconds
        remaining_seconds = self._parameters.time_fraction * (search.options.seconds - search.wall_seconds)
        return max(
            remaining_seconds if remaining_seconds < self._profile.max_extension * planned_seconds else planned_seconds,
            1e-3,
        )

    def _choose_free_routes(self, search: Search, thread: SearchThread) -> BoolArray:
        """Return a `[route]` mask of the routes that a walk may change.

        These are the suitable routes. If the linear programme would be too large, only the routes nearest to a random
        stock point are included.
        """
        problem, steps = self._problem, self._problem.steps
        max_slots, max_orders = self._parameters.max_region_slots, self._parameters.max_region_orders
        start_point = problem.routes.point[thread.rng.choice(np.flatnonzero(self._is_route_suitable))]
        distances = np.argsort(search.region_sampler.sort_points_by_distance(int(start_point), thread.rng))[
            problem.routes.point
        ]
        distances = np.where(self._is_route_suitable, distances, len(problem.points))
        resource_distances = np.full(len(problem.resources), len(problem.points))
        np.minimum.at(resource_distances, steps.resource, distances[steps.route])
        max_distance = min(
            np.sort(np.append(distance_values, len(problem.points)))[
                min(max_count // problem.horizon, len(distance_values))
            ]
            for distance_values, max_count in ((resource_distances, max_slots), (distances, max_orders))
        )
        free_mask: BoolArray = distances < max(max_distance, 1)
        return free_mask
