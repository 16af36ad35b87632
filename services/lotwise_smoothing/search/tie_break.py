"""Tie-breaking among plans of equal cost, which prefers higher-priority routes and then later arrivals."""

from collections.abc import Callable

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import mark_changed_orders
from lotwise_smoothing.annealing.annealer import Annealer, Schedule
from lotwise_smoothing.common.finalization import finalize_plan
from lotwise_smoothing.search.parameters import clamp
from lotwise_smoothing.search.regions import build_full_focus
from lotwise_smoothing.search.search import Search

_RELATIVE_COST_TOLERANCE = 1e-8  # Relative cost increase that still counts as a tie.


def break_ties(search: Search, annealer: Annealer, is_past_deadline: Callable[[], bool]) -> Evaluation | None:
    """Run a descent from the best plan, with a tiny unit cost for earliness and for the route's rank.

    Args:
        search: The finished search.
        annealer: The annealer to use. Its unit costs are changed permanently, so it must not be reused.
        is_past_deadline: Checked after each iteration. The descent stops when it returns True.

    Returns:
        The evaluation of the finalized plan, or None if that plan is invalid or worse than the best plan.
    """
    parameters = search.parameters.tie_break
    problem, scales, best_candidate = search.problem, search.scales, search.best_candidate
    point_by_route, horizon = problem.routes.point, problem.horizon
    route_rank = np.arange(len(point_by_route)) - problem.first_route[point_by_route]
    penalty_periods = np.maximum(horizon - problem.routes.arrival_period, 0) + horizon * route_rank[:, None]
    annealer.resume(
        parameters.earliness_cost * (scales.cost_scale / scales.lot_size)[point_by_route, None] * penalty_periods
    )
    annealer.load_plan(best_candidate.plan, is_strict=True)
    sweep_count = int(clamp(parameters.moves_per_iteration / search.cell_count, parameters.sweep_range))
    descent_schedule = Schedule(
        sweep_count, initial_temperature=0.0, final_temperature=0.0, replan_probability=parameters.replan_probability
    )
    plan, unchanged_iteration_count = best_candidate.plan, 0
    for _ in range(parameters.max_iterations):
        annealer.anneal(build_full_focus(problem), descent_schedule)
        previous_plan, plan = plan, annealer.get_current_plan()
        unchanged_iteration_count = (
            0 if mark_changed_orders(plan.quantities, previous_plan.quantities).any() else unchanged_iteration_count + 1
        )
        if unchanged_iteration_count == parameters.max_iterations_without_change or is_past_deadline():
            break
    evaluation = Evaluation(problem, finalize_plan(problem, plan))
    is_no_worse = (
        search.make_candidate(evaluation).compute_improvement_over(best_candidate) >= -_RELATIVE_COST_TOLERANCE
        and evaluation.valid
    )
    return evaluation if is_no_worse else None
