"""Operators that anneal the full problem from a plan other than the incumbent."""

import math
from dataclasses import replace

from lotwise_smoothing.annealing.anneal import Focus
from lotwise_smoothing.annealing.annealer import Annealer, Schedule
from lotwise_smoothing.repair import repair_plan
from lotwise_smoothing.search.initial_plans import prepare_for_annealing
from lotwise_smoothing.search.parameters import clamp
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.regions import build_full_focus
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.sweep_timer import SweepTimer
from lotwise_smoothing.search.thread import SearchThread


def _compute_scaled_gap(search: Search) -> float:
    """Return the absolute gap divided by the sum of the stock points' cost scales, capped at `max_gap`.

    The wider the gap, the less informative the hour prices are.
    """
    gap = math.inf if search.is_reducing_shortfall else search.best_candidate.cost - search.cost_bound
    return clamp(gap / float(search.scales.cost_scale.sum()), (0.0, search.parameters.restart.max_gap))


def _compute_lagrangian_fraction(search: Search) -> float:
    """Return the fraction of the restart weight that goes to `LagrangianHeuristic`. It decreases as the gap widens."""
    restart_parameters = search.parameters.restart
    return clamp(
        1 / (1 + (_compute_scaled_gap(search) / restart_parameters.break_even_gap) ** 2),
        restart_parameters.lagrangian_fraction_range,
    )


class _WalkOperator(Operator):
    # Not adaptive: one walk rarely improves the refined incumbent, but every incumbent derives from a walk.
    is_adaptive = False

    def __init__(self, sweep_timer: SweepTimer, weight: float = 1.0) -> None:
        self._sweep_timer, self.weight = sweep_timer, weight
        self._weight_factor = 1.0  # Reduced if the last walk ended much worse than the incumbent.

    def _run_walk(self, search: Search, annealer: Annealer, schedule: Schedule, focus: Focus | None = None) -> float:
        """Anneal the loaded plan, offer the result, and return the incumbent's relative improvement.

        If the walk ends overloaded and less shortfall may be possible, its final plan is repaired and offered too.
        """
        parameters = search.parameters.restart
        focus = focus or build_full_focus(search.problem)
        self._sweep_timer.time_annealing(annealer, focus, schedule)
        annealer.quench(focus, schedule)
        improvement = 0.0
        if candidate := annealer.get_best_candidate():
            improvement = search.incumbent.offer_candidate(candidate)
            search.incumbent.add_to_elite_pool(candidate)
            relative_deficit = (
                search.best_candidate.compute_improvement_over(candidate)
                if candidate.has_same_shortfall(search.best_candidate)
                else 0.0
            )
            weight_fraction = 1 / (1 + (relative_deficit / parameters.half_weight_excess) ** 2)
            self._weight_factor = max(weight_fraction, parameters.min_weight_fraction)
        if annealer.is_overloaded and not search.is_shortfall_minimal and not search.stop_event.is_set():
            improvement += search.incumbent.offer_candidate(
                search.evaluate_candidate(repair_plan(search.problem, annealer.get_current_plan()))
            )
        return improvement


class InitialAnneal(_WalkOperator):
    """One short, low-temperature walk that produces a good plan quickly."""

    _has_run = False

    def is_applicable(self, search: Search) -> bool:
        return not self._has_run and not search.reference_plan

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.initial_anneal
        self._has_run = True
        sweep_count = int(clamp(parameters.move_count // search.cell_count, parameters.sweep_range))
        schedule = replace(parameters.schedule, sweep_count=sweep_count)
        if schedule.sweep_count <= parameters.max_unpriced_sweeps:
            schedule = replace(schedule, price_weight=0.0)
        thread.annealer.load_plan(search.initial_plan, penalty_factor=parameters.penalty)
        return self._run_walk(search, thread.annealer, schedule)


class NetChange(_WalkOperator):
    """In a replan, restart from the previous plan, add orders for its new shortages, and remove the overloads."""

    _has_run = False

    def is_applicable(self, search: Search) -> bool:
        return search.reference_plan is not None and (not self._has_run or search.change_cost > 0)

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.net_change
        is_first_run, self._has_run, annealer = not self._has_run, True, thread.annealer
        penalty_factor = parameters.first_penalty if is_first_run else thread.draw_log_uniform(parameters.penalty_range)
        annealer.load_plan(search.initial_plan, penalty_factor=penalty_factor)
        focus = build_full_focus(search.problem)
        annealer.anneal(focus, parameters.shortage_schedule)
        if is_first_run:
            return self._run_walk(search, annealer, parameters.first_schedule)
        is_point_changed = search.find_changed_cells(annealer.get_current_plan()).sum(axis=1) > 0
        if thread.rng.random() < parameters.widen_probability:
            is_point_changed |= search.find_changed_cells(search.best_candidate.plan).sum(axis=1) > 0
        focus = (
            focus._replace(point_indices=focus.point_indices[is_point_changed[focus.point_indices]])
            if is_point_changed.any()
            else focus
        )
        schedule = Schedule(
            int(thread.draw_log_uniform(parameters.sweep_range)),
            initial_temperature=thread.draw_log_uniform(parameters.temperature_range),
        )
        return self._run_walk(search, annealer, schedule, focus)


class Restart(_WalkOperator):
    """Anneal from a high temperature, for longer each time.

    This finds complete plans for tight plants and fills the elite pool.
    """

    def is_applicable(self, search: Search) -> bool:
        parameters = search.parameters.restart
        is_restartable = search.cell_count <= search.parameters.size_limits.max_restart_cells
        if not search.is_shortfall_minimal:
            if search.change_cost:
                return search.depth > parameters.replan_min_depth
            return is_restartable or search.depth > parameters.large_plant_min_depth
        return is_restartable and not search.change_cost

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters, min_moves = search.parameters.restart, search.parameters.initial_anneal.move_count
        sweep_count = max(min_moves / search.cell_count, parameters.sweeps_per_depth * search.depth)
        profile = parameters.shortfall_profile if search.is_reducing_shortfall else parameters.cost_profile
        schedule = Schedule(
            sweep_count=self._sweep_timer.fit_sweep_count(
                search,
                min(sweep_count, parameters.max_sweeps),
                len(search.problem.points),
                max(profile.max_extension * self._weight_factor, 1),
            ),
            initial_temperature=thread.draw_log_uniform(profile.initial_temperature_range),
            final_temperature=profile.final_temperature,
            replan_probability=thread.draw_log_uniform(profile.replan_probability_range),
            price_weight=thread.draw_log_uniform(parameters.price_weight_range),
            price_decay_exponent=profile.price_decay_exponent,
            penalty_growth=profile.penalty_growth,
        )
        initial_plan = search.initial_plan if search.reference_plan else search.lot_for_lot_plan
        thread.annealer.load_plan(
            initial_plan, penalty_factor=thread.draw_log_uniform(parameters.penalty_range), prices=search.hour_prices
        )
        improvement = self._run_walk(search, thread.annealer, schedule)
        self.weight = parameters.weight * (1 - _compute_lagrangian_fraction(search)) * self._weight_factor
        return improvement


class LagrangianHeuristic(_WalkOperator):
    """Anneal from the relaxation's solution, while the cost of hours moves from Lagrangian prices to true costs."""

    def is_applicable(self, search: Search) -> bool:
        is_promising = (
            search.cell_count <= search.parameters.size_limits.max_restart_cells
            or not search.is_shortfall_minimal
            or search.gap < search.parameters.lagrangian_heuristic.max_gap
        )
        return search.relaxed_plan is not None and not search.change_cost and is_promising

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters, restart_parameters = search.parameters.lagrangian_heuristic, search.parameters.restart
        initial_plan = prepare_for_annealing(search.problem, search.relaxed_plan or search.initial_plan)
        self.is_exclusive = is_large = search.cell_count > search.parameters.size_limits.max_restart_cells
        sweep_count = clamp(
            parameters.sweeps_per_depth[is_large] * search.depth, (parameters.min_sweeps, restart_parameters.max_sweeps)
        )
        sweep_count = self._sweep_timer.fit_sweep_count(
            search, sweep_count, len(search.problem.points), parameters.max_extension[is_large]
        )
        initial_temperature = self._choose_temperature(search, thread)
        thread.annealer.load_plan(
            initial_plan, penalty_factor=thread.draw_log_uniform(parameters.penalty_range), prices=search.hour_prices
        )
        moves_per_cell = parameters.moves_per_cell if len(search.problem.inputs) else 0.0
        final_temperature = initial_temperature / parameters.cooling_ratio
        schedule = Schedule(
            sweep_count,
            initial_temperature,
            final_temperature,
            moves_per_cell,
            replan_probability=1.0,
            price_weight=parameters.price_weight,
        )
        if not search.is_reducing_shortfall and sweep_count > parameters.long_run_sweeps:
            schedule = replace(schedule, penalty_growth=parameters.long_run_penalty_growth)
        improvement = self._run_walk(search, thread.annealer, schedule)
        self.weight = restart_parameters.weight * _compute_lagrangian_fraction(search) * self._weight_factor
        return improvement

    def _choose_temperature(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.lagrangian_heuristic
        if search.depth < parameters.early_depth or search.is_reducing_shortfall:
            return parameters.early_temperature
        temperature = clamp(parameters.temperature_per_gap * _compute_scaled_gap(search), parameters.temperature_range)
        return temperature * thread.draw_log_uniform(parameters.temperature_jitter)
