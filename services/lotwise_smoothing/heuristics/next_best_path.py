"""The Next Best Path heuristic of Varol (1991), section 2.1.3.

Each item starts on its Wagner-Whitin path, which respects its lot sizes and cover limits. Its next best path for a
period is the cheapest path with no order in that period. Items on overloaded resources switch to those paths for as
long as that lowers the total cost, including overtime and idle cost.

Varol's overtime is unlimited. If a plant limits it, excess hours take priority over cost, and any excess that remains
is repaired at the end. If the repaired plan has a shortfall, long lots have used capacity that earlier requirements
needed, so the method runs again with tighter cover limits.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_lotsizing.wagner_whitin import solve_wagner_whitin
from lotwise_model.arrays import TOLERANCE, FloatArray, IntArray, compute_tolerance, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.lot_rules import LotBatch
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.solve_request import Solution, SolveCallbacks, SolveRequest
from lotwise_mrp.netting import net_all_points
from lotwise_smoothing.repair import fit_to_capacity

_MIN_RELATIVE_SAVING = 1e-6
"""The minimum fraction of the total cost that counts as an improvement."""

_FALLBACK_COVER_PERIODS = (4, 2, 1, 0)  # Tried in order while the repaired plan has a shortfall.


class _Paths(NamedTuple):
    """One path for each item."""

    orders: FloatArray
    run_counts: FloatArray
    cost: FloatArray  # Of set-ups, production and holding.
    ceiling_excess: FloatArray


def solve_next_best_path(request: SolveRequest, callbacks: SolveCallbacks) -> Solution:
    """Solve `request` with the Next Best Path heuristic, and repair any remaining overload."""
    plant, problem = request.plant, request.plant.problem
    deadline = time.perf_counter() + request.options.time_limit
    batch = net_all_points(plant.problem).build_batch()

    def should_continue() -> bool:
        return time.perf_counter() < deadline and not callbacks.stop_event.is_set()

    evaluations = []
    for cover_periods in (problem.horizon, *_FALLBACK_COVER_PERIODS):
        plan = Plan.from_route_quantities(
            problem, _smooth_paths(problem, _limit_cover(cover_periods, batch), should_continue)
        )
        evaluations.append(repaired_evaluation := Evaluation(problem, fit_to_capacity(problem, plan)))
        if repaired_evaluation.plan is plan or repaired_evaluation.complete or not should_continue():
            break
    return Solution(min(evaluations, key=lambda evaluation: evaluation.objective_values).plan)


def _smooth_paths(problem: Problem, batch: LotBatch, should_continue: Callable[[], bool]) -> FloatArray:
    """Return the orders, `[item, period]`, after switching paths until no switch improves the plan."""
    paths = _find_cheapest_paths(problem, batch, batch)
    load = problem.compute_load(
        paths.orders, problem.steps.setup_hours[:, None] * paths.run_counts[problem.steps.route]
    )

    @cache
    def find_next_best_paths(period: int) -> _Paths:
        return _find_cheapest_paths(problem, batch, _forbid_period(batch, period))

    period = 0
    while period < problem.horizon and should_continue():
        overloaded_resources = _find_overloaded_resources(problem, load, period)
        item_index = None
        if overloaded_resources:
            item_index = _select_item_to_move(
                problem, load, paths, find_next_best_paths(period), overloaded_resources, period
            )
        if item_index is None:
            period += 1
            continue
        step_indices = np.flatnonzero(problem.steps.route == item_index)
        load[problem.steps.resource[step_indices]] += _compute_extra_hours(
            problem, step_indices, paths, find_next_best_paths(period)
        )
        for current_values, new_values in zip(paths, find_next_best_paths(period), strict=True):
            current_values[item_index] = new_values[item_index]
        period = 0  # The move may have freed capacity for a move that was rejected earlier.
    return paths.orders


def _limit_cover(cover_periods: int, batch: LotBatch) -> LotBatch:
    """Return `batch` with stock limited to the requirements of the next `cover_periods` periods."""
    horizon, cumulative_requirements = batch.need.shape[1], np.cumsum(batch.need, axis=1)
    if cover_periods >= horizon:
        return batch
    max_stock = (
        cumulative_requirements[:, np.minimum(np.arange(horizon) + cover_periods, horizon - 1)]
        - cumulative_requirements
    )
    return replace(batch, room=np.minimum(batch.room, max_stock))


def _forbid_period(batch: LotBatch, period: int) -> LotBatch:
    """Return `batch` with orders in `period` forbidden.

    An item is exempt if it has a requirement by `period` and cannot order in any earlier period.
    """
    can_order = batch.may_order.copy()
    can_order[:, period] &= ~can_order[:, :period].any(axis=1) & (
        CumulativeLimits.from_batch(batch).min_total[:, period] > 0
    )
    return replace(batch, may_order=can_order)


def _find_cheapest_paths(problem: Problem, batch: LotBatch, restricted_batch: LotBatch) -> _Paths:
    """Return each item's cheapest path under `restricted_batch`, with costs and ceilings measured against `batch`."""
    limits = CumulativeLimits.from_batch(restricted_batch)
    new_orders = limits.to_quantities(solve_wagner_whitin(limits))
    orders, stock = problem.routes.firm_quantity + new_orders, np.cumsum(new_orders - batch.need, axis=1)
    run_counts = problem.count_runs(orders)
    cost = batch.setup_cost[:, None] * run_counts + batch.unit_cost * orders + batch.holding_cost * stock
    return _Paths(orders, run_counts, cost.sum(axis=1), np.maximum(stock - batch.room, 0.0).sum(axis=1))


def _find_overloaded_resources(problem: Problem, load: FloatArray, period: int) -> list[int]:
    """Return the resources that are overloaded in `period`, in descending order of utilisation."""
    period_load, capacity = load[:, period], problem.resources.capacity[:, period]
    overloaded_resources: list[int] = np.flatnonzero(period_load > capacity + compute_tolerance(capacity)).tolist()
    return sorted(overloaded_resources, key=lambda resource: capacity[resource] / period_load[resource])


def _select_item_to_move(
    problem: Problem,
    load: FloatArray,
    paths: _Paths,
    next_best_paths: _Paths,
    overloaded_resources: list[int],
    period: int,
) -> int | None:
    """Return the index of the item whose next best path improves the plan most, or None if none improves it.

    The item comes from the first of `overloaded_resources` that has an improving item.
    """
    steps, item_count = problem.steps, len(problem.routes)
    is_movable = np.zeros(item_count, np.bool_)
    is_movable[steps.route[np.isin(steps.resource, overloaded_resources)]] = True
    is_movable &= next_best_paths.orders[:, period] < paths.orders[:, period]
    is_movable &= next_best_paths.ceiling_excess <= paths.ceiling_excess + compute_tolerance(paths.ceiling_excess)

    step_indices = np.flatnonzero(is_movable[steps.route])
    resource_indices = steps.resource[step_indices]
    old_load_costs = _compute_load_costs(problem, resource_indices, load[resource_indices])
    new_load_costs = _compute_load_costs(
        problem,
        resource_indices,
        load[resource_indices] + _compute_extra_hours(problem, step_indices, paths, next_best_paths),
    )
    freed_hours, saving = sum_rows_by_group(steps.route[step_indices], old_load_costs - new_load_costs, item_count).T
    saving = saving + paths.cost - next_best_paths.cost
    freed_hours = np.round(freed_hours / TOLERANCE)
    is_significant = saving > _MIN_RELATIVE_SAVING * max(paths.cost.sum(), 1.0)
    is_improvement = is_movable & np.where(freed_hours == 0, is_significant, freed_hours > 0)

    for resource in overloaded_resources:
        candidate_item_indices: list[int] = steps.route[
            (steps.resource == resource) & is_improvement[steps.route]
        ].tolist()
        if candidate_item_indices:
            return max(candidate_item_indices, key=lambda item_index: (freed_hours[item_index], saving[item_index]))
    return None


def _compute_extra_hours(
    problem: Problem, step_indices: IntArray, paths: _Paths, next_best_paths: _Paths
) -> FloatArray:
    """Return the hours that switching to `next_best_paths` adds to each of `step_indices`, as `[step, period]`."""
    steps, item_indices = problem.steps, problem.steps.route[step_indices]
    production_hours = steps.hours_per_unit[step_indices, None] * (
        next_best_paths.orders[item_indices] - paths.orders[item_indices]
    )
    return production_hours + steps.setup_hours[step_indices, None] * (
        next_best_paths.run_counts[item_indices] - paths.run_counts[item_indices]
    )


def _compute_load_costs(problem: Problem, resource_indices: IntArray, load: FloatArray) -> FloatArray:
    """Return an array with one row for each of `resource_indices`, and two columns that are summed over all periods.

    Column 0 is the hours of `load` above the load limit. Column 1 is the overtime and idle cost.
    """
    resources, slack = problem.resources, problem.resources.capacity[resource_indices] - load
    excess_hours = np.maximum(load - problem.load_limit[resource_indices], 0.0)
    cost = np.maximum(
        resources.idle_cost[resource_indices, None] * slack, -resources.overtime_cost[resource_indices, None] * slack
    )
    return np.column_stack([excess_hours.sum(axis=1), cost.sum(axis=1)])
