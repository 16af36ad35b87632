"""Operators that call the MIP solver, on all of a small problem or on a neighbourhood of any problem."""

from abc import abstractmethod
from weakref import WeakSet

import numpy as np

from lotwise_model.arrays import BoolArray
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.mip.full_model import FullModelResult, solve_full_model
from lotwise_smoothing.mip.improver import Improver
from lotwise_smoothing.patterns.groups import compute_routes_per_setup
from lotwise_smoothing.search.operators.solver_budget import allocate_solver_budget, is_root_within_budget
from lotwise_smoothing.search.operators.solver_trial import TrialStopEvent, should_start_trial
from lotwise_smoothing.search.parameters import clamp
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.regions import build_order_mask
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


def _has_annealed_enough(search: Search, *, is_linear: bool = False) -> bool:
    """Return whether annealing has run long enough for the solver to start. Annealing improves faster at first."""
    parameters, size_limits = search.parameters.solver, search.parameters.size_limits
    min_seconds = parameters.linear_delay_seconds if is_linear else parameters.delay_seconds
    is_past_threshold = (
        search.elapsed_seconds > min_seconds and search.depth > parameters.depth_per_delay_second * min_seconds
    )
    return is_past_threshold or (
        search.order_count <= size_limits.max_tiny_orders and search.depth > parameters.tiny_plant_depth
    )


def _is_linear(search: Search) -> bool:
    """Return whether the problem has no set-ups and no lot rules. It may still have `max_items` limits."""
    nonlinear_values = (search.scales.setup_cost, search.scales.setup_hours, search.problem.routes.min_order)
    return not any(route_values.any() for route_values in nonlinear_values)


def _count_integer_orders(search: Search) -> int:
    """Return the number of orders with a lot multiple, which need branching even when the set-ups are fixed."""
    return int(np.count_nonzero(search.problem.routes.lot_multiple)) * search.problem.horizon


def _count_branching_orders(search: Search) -> int:
    """Return the number of orders to branch on, which is 0 if the problem is a linear programme."""
    return 0 if _is_linear(search) and np.isinf(search.problem.resources.max_items).all() else search.order_count


class BranchAndBound(Operator):
    """Solve the full model with the MIP solver. The first call is brief if the shortfall is not proven minimal.

    If the solver is not expected to close the gap, it gets one trial run to improve the bound.
    """

    is_exclusive = True
    is_adaptive = False

    def __init__(self, search: Search) -> None:
        self.weight = search.parameters.branch_and_bound.weight
        self._run_count = 0
        self._next_run_time = 0.0
        self._has_run_trial = False

    def is_applicable(self, search: Search) -> bool:
        return self._can_prove_optimality(search) or (not self._has_run_trial and should_start_trial(search))

    def _can_prove_optimality(self, search: Search) -> bool:
        """Return whether a solver call on the full model is due, and is likely to prove optimality."""
        parameters, size_limits = search.parameters.branch_and_bound, search.parameters.size_limits
        is_linear = _is_linear(search)
        if search.order_count > (size_limits.max_solver_orders if is_linear else size_limits.max_small_orders):
            return False
        if not _has_annealed_enough(search, is_linear=is_linear):
            return False
        best_candidate = search.best_candidate
        is_gap_narrow = best_candidate.cost - search.cost_bound < parameters.max_gap * search.scales.cost_scale.mean()
        is_promising = (
            is_gap_narrow
            or is_linear
            or not search.is_shortfall_minimal
            or search.order_count <= 2 * size_limits.max_tiny_orders
        )
        return (
            is_promising
            and search.elapsed_seconds > self._next_run_time
            and is_root_within_budget(search, _count_branching_orders(search))
        )

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.branch_and_bound
        self._run_count += 1
        time_limit = parameters.base_seconds + parameters.elapsed_multiple * search.elapsed_seconds
        if self._run_count == 1 and not search.is_shortfall_minimal:
            time_limit = parameters.shortfall_seconds
        solve_parameters = allocate_solver_budget(
            search, thread, time_limit, _count_branching_orders(search), gap=search.options.gap
        )
        is_trial = should_start_trial(search) and not self._can_prove_optimality(search)
        trial_event = TrialStopEvent(search, search.parameters.trial) if is_trial else None
        self._has_run_trial |= is_trial

        latest_plan, improvements = search.best_candidate.plan, list[float]()

        def on_result(result: FullModelResult) -> None:
            nonlocal latest_plan
            if result.plan is not latest_plan:
                latest_plan = result.plan
                improvements.append(search.incumbent.offer_candidate(search.evaluate_candidate(latest_plan)))
            search.add_proof(result.proof)
            if trial_event:
                trial_event.record_result(result)

        stop_event = trial_event or search.stop_event
        result = solve_full_model(
            search.problem,
            solve_parameters,
            stop_event,
            latest_plan,
            search.previous_quantities,
            search.change_cost,
            on_result,
            is_bound_only=bool(trial_event),
        )
        on_result(result)
        if result.is_optimal:
            search.stop()
        self._next_run_time = parameters.backoff_factor * search.elapsed_seconds
        return sum(improvements)


class _NeighbourhoodOperator(Operator):
    """Re-optimise a subset of the set-ups with the solver.

    The subset grows while the solver proves optimality quickly.
    """

    def __init__(self, search: Search, improver: Improver) -> None:
        parameters = search.parameters.neighbourhood
        self.weight, self.estimated_seconds = parameters.weight, parameters.time_limit
        self._improver, self.neighbourhood_size = (
            improver,
            parameters.initial_size * compute_routes_per_setup(search.problem),
        )

    def is_applicable(self, search: Search) -> bool:
        is_solvable = search.order_count <= search.parameters.size_limits.max_solver_orders
        return (
            is_solvable
            and _has_annealed_enough(search)
            and is_root_within_budget(search, self._count_model_orders(search))
        )

    def _count_model_orders(self, search: Search) -> int:
        """Return the order count that a solver call is budgeted for.

        The solver generates cuts for every resizable order, even if only a few orders are free.
        """
        return min(_count_branching_orders(search), search.parameters.size_limits.max_small_orders)

    @abstractmethod
    def choose_free_orders(self, search: Search, thread: SearchThread, base_candidate: Candidate) -> BoolArray:
        """Return a `[route, period]` mask of the orders whose set-ups the solver may change."""

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.neighbourhood
        base_candidate, start_time, problem = search.best_candidate, search.elapsed_seconds, search.problem
        free_mask = self.choose_free_orders(search, thread, base_candidate)
        route, period = divmod(int(np.argmax(free_mask)), problem.horizon)
        cell_count = search.parameters.size_limits.max_small_orders * search.cell_count // search.order_count
        surrounding_region = search.region_sampler.sample_region(
            int(problem.routes.point[route]), period, cell_count, problem.horizon, thread.rng
        )
        resizable_mask = build_order_mask(problem, surrounding_region) | free_mask.any(axis=1, keepdims=True)
        solve_parameters = allocate_solver_budget(
            search,
            thread,
            parameters.time_limit,
            self._count_model_orders(search),
            free_order_count=int(free_mask.sum()),
        )
        result = self._improver.optimise_neighbourhood(
            base_candidate.plan, free_mask, solve_parameters, search.stop_event, resizable_mask
        )
        is_solved_quickly = result.is_optimal and search.elapsed_seconds - start_time < parameters.time_limit / 2
        size_factor = (
            parameters.growth_factor if is_solved_quickly else 1.0 if result.is_optimal else parameters.shrink_factor
        )
        self.neighbourhood_size = clamp(self.neighbourhood_size * size_factor, (parameters.min_size, search.cell_count))
        return search.offer_improvement(
            thread, search.evaluate_candidate(result.plan) if result.plan else None, base_candidate
        )


class FixAndOptimise(_NeighbourhoodOperator):
    """Re-optimise the set-ups of a region."""

    def __init__(self, search: Search, improver: Improver, period_count: int) -> None:
        super().__init__(search, improver)
        self._period_count = period_count

    def choose_free_orders(self, search: Search, thread: SearchThread, base_candidate: Candidate) -> BoolArray:
        point, period = search.choose_region_centre(thread, base_candidate)
        focus = search.region_sampler.sample_region(
            point, period, int(self.neighbourhood_size), self._period_count, thread.rng
        )
        return build_order_mask(search.problem, focus)


class Crossover(_NeighbourhoodOperator):
    """Re-optimise the set-ups in which the incumbent and the elite plans differ."""

    def __init__(self, search: Search, improver: Improver) -> None:
        super().__init__(search, improver)
        self.weight = search.parameters.neighbourhood.crossover_weight

    def is_applicable(self, search: Search) -> bool:
        is_small = search.order_count <= search.parameters.size_limits.max_small_orders
        return super().is_applicable(search) and is_small and len(search.incumbent.elite_pool) > 2

    def choose_free_orders(self, search: Search, thread: SearchThread, base_candidate: Candidate) -> BoolArray:
        elite_pool, has_order, point_by_route = (
            search.incumbent.elite_pool,
            base_candidate.plan.quantities > 0,
            search.problem.routes.point,
        )
        free_mask = np.zeros(has_order.shape, np.bool_)
        for elite_index in thread.rng.permutation(len(elite_pool)):
            if np.count_nonzero(free_mask) < self.neighbourhood_size:
                free_mask |= has_order != (elite_pool[elite_index].plan.quantities > 0)
        max_size = search.parameters.neighbourhood.max_crossover_ratio * self.neighbourhood_size
        if np.count_nonzero(free_mask) > max_size:  # A single plan may differ in hundreds of set-ups.
            sorted_points = search.region_sampler.sort_points_by_distance(
                int(point_by_route[thread.rng.choice(np.nonzero(free_mask)[0])]), thread.rng
            )
            free_counts = np.bincount(point_by_route, free_mask.sum(axis=1), len(sorted_points))[sorted_points]
            free_mask[
                np.isin(point_by_route, sorted_points[free_counts.cumsum() - free_counts >= self.neighbourhood_size])
            ] = False
        return free_mask


class Resize(Operator):
    """Optimise the quantities of the incumbent, or of one of the best elite plans, with its set-ups fixed."""

    is_exclusive = True

    def __init__(self, search: Search, improver: Improver) -> None:
        self._improver, self.weight = improver, search.parameters.resize.weight
        self._resized_candidates: WeakSet[Candidate] = WeakSet()

    def is_applicable(self, search: Search) -> bool:
        integer_order_count, size_limits = _count_integer_orders(search), search.parameters.size_limits
        is_solvable = (
            search.order_count <= size_limits.max_solver_orders and integer_order_count <= size_limits.max_small_orders
        )
        return (
            is_solvable
            and is_root_within_budget(search, integer_order_count)
            and _has_annealed_enough(search)
            and self._find_next_candidate(search) is not None
        )

    def _find_next_candidate(self, search: Search) -> Candidate | None:
        is_quick_to_solve = (
            search.order_count <= search.parameters.size_limits.max_small_orders and not _count_integer_orders(search)
        )
        elite_pool = search.incumbent.elite_pool[: search.parameters.resize.elite_count] if is_quick_to_solve else ()
        return next(
            (
                candidate
                for candidate in (search.best_candidate, *elite_pool)
                if candidate not in self._resized_candidates
            ),
            None,
        )

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.resize
        base_candidate = self._find_next_candidate(search) or search.best_candidate
        self._resized_candidates.add(base_candidate)
        time_limit = parameters.base_seconds + parameters.seconds_per_order * search.order_count
        result = self._improver.optimise_quantities(
            base_candidate.plan,
            allocate_solver_budget(search, thread, time_limit, _count_integer_orders(search)),
            search.stop_event,
        )
        if result.plan is None:
            return 0.0
        resized_candidate = search.evaluate_candidate(result.plan)
        self._resized_candidates.add(resized_candidate)
        if base_candidate not in search.incumbent.elite_pool:
            return search.offer_improvement(thread, resized_candidate, base_candidate)
        search.incumbent.add_to_elite_pool(resized_candidate, replaced_candidate=base_candidate)
        return search.incumbent.offer_candidate(resized_candidate)
