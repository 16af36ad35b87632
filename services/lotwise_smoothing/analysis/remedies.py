"""Searches for the smallest change to a plant that allows a complete plan.

A change adds hours, storage or receipts, reduces demand, or alters firm orders. Each search produces a plan and remedy
steps. Any remaining shortfall of that plan is converted into further steps, so a remedy is sufficient even if the
search stopped early. A search returns None if it finds no sufficient steps.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.options import Options
from lotwise_model.results.solve_request import SolveRequest
from lotwise_model.tables import FirmOrders, HourLimitRows
from lotwise_smoothing.analysis.base_case import solve_request_within_budget
from lotwise_smoothing.analysis.edits import apply_remedy_steps, replace_capacity
from lotwise_smoothing.analysis.remedy_steps import (
    build_steps,
    derive_demand_steps,
    derive_hour_limit_steps,
    derive_shortfall_steps,
    derive_storage_steps,
)
from lotwise_smoothing.analysis.results import RemedyStep, StepKind
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.builder import GridKind
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.grids import mask_last_period
from lotwise_smoothing.mip.solver_types import SolverResult, SolverStatus, TimeBudget
from lotwise_smoothing.mip.tightening import choose_lookahead

_SHORTFALL_WEIGHT = 1e3  # Relative to an added hour or unit of space, or a removed unit of demand.
_RUSH_WEIGHT = 1.001  # Ordinary demand is removed first.
_SUPPLY_FACTOR = 2.0  # The maximum receipt, as a multiple of a component's total demand.
# `_complete_remedy` runs this many rounds plus one per period, since expired stock needs resupply.
_MAX_ROUNDS = 6


class RemedyCandidate(NamedTuple):
    steps: tuple[RemedyStep, ...]
    plan: Plan  # A plan that is complete once `steps` are applied.
    is_minimal: bool = False
    is_infeasible: bool = False  # It is proven that the unchanged plant has no complete plan.


def find_hours_remedy(evaluation: Evaluation, options: Options, budget: TimeBudget) -> RemedyCandidate | None:
    """Return a remedy that minimises the hours added to capacity and to `hour_limits`, or None if none is found."""
    plant, problem, relaxed_plant = evaluation.plant, evaluation.problem, _build_plant_with_priced_hours(evaluation)
    request = SolveRequest(relaxed_plant, replace(options, change_cost=0.0), previous_plan=evaluation.plan)
    start_evaluation = Evaluation(relaxed_plant, solve_request_within_budget(request, budget, 0.3).plan)
    max_overtime = problem.resources.max_overtime
    unlimited_problem = replace(
        problem, resources=replace(problem.resources, max_overtime=np.full(max_overtime.shape, inf))
    )
    model = Formulation(
        unlimited_problem,
        is_elastic=not start_evaluation.complete,
        lookahead=choose_lookahead(problem),
        min_order_limits=start_evaluation.plan.quantities,
    )
    builder, hours = model.builder, model.hours
    extra_hour_columns = builder.add_columns(
        "extra_hours",
        GridKind.HOURS,
        np.isfinite(max_overtime),
        lambda plan_evaluation: np.maximum(plan_evaluation.overtime - max_overtime, 0),
    )
    builder.add_rows(
        "overtime_limit",
        GridKind.HOURS,
        extra_hour_columns != NO_INDEX,
        (1, hours.overtime_columns),
        (-1, extra_hour_columns),
        upper=max_overtime,
    )
    hours.add_hour_limit_terms(extra_hour_columns, load_weight=0, overtime_weight=-1)
    limit_increase_columns = builder.add_columns(
        "limit_increase", hours.limit_axis, hours.hour_limit_rows != NO_INDEX, hours.compute_limit_excess
    )
    builder.add_terms(hours.hour_limit_rows, (-1, limit_increase_columns))
    model, result = _minimise_weighted_sum(
        model, [(1.0, extra_hour_columns), (1.0, limit_increase_columns)], start_evaluation, budget
    )

    plan = _decode_valid_plan(model, result, relaxed_plant.problem) or start_evaluation.plan
    steps = build_steps(problem, StepKind.MORE_HOURS, Evaluation(problem, plan).overload_hours)
    steps += tuple(derive_hour_limit_steps(Evaluation(apply_remedy_steps(plant, steps), plan)))
    return _complete_remedy(
        plant, plan, steps, result if plan is not start_evaluation.plan else _strip_solution(result)
    )


def find_storage_remedy(evaluation: Evaluation, budget: TimeBudget) -> RemedyCandidate | None:
    """Return a remedy that minimises the added storage space, or None if larger stores alone are not sufficient."""
    problem = evaluation.problem
    model = Formulation(problem, is_elastic=True, min_order_limits=evaluation.plan.quantities)
    mask = mask_last_period(np.isfinite(problem.stores.capacity), problem.horizon)
    extra_space_columns = model.builder.add_columns("extra_space", GridKind.STORAGE, mask)
    model.builder.add_terms(
        model.stock_limits.storage_rows, (-1, np.repeat(extra_space_columns[:, -1:], problem.horizon, axis=1))
    )
    model, result = _minimise_weighted_sum(model, [(1.0, extra_space_columns)], evaluation, budget)
    plan = _decode_valid_plan(model, result, problem) or evaluation.plan
    steps = tuple(derive_storage_steps(Evaluation(problem, plan)))
    candidate = _complete_remedy(
        evaluation.plant, plan, steps, result if plan is not evaluation.plan else _strip_solution(result)
    )
    return candidate if candidate and candidate.steps == steps else None


def find_receipts_remedy(
    evaluation: Evaluation, component_points: list[int], budget: TimeBudget
) -> RemedyCandidate | None:
    """Minimise the extra receipts of `component_points` in the periods before any new order can arrive.

    Perishable components are excluded. Return None if no receipt reduces the shortfall.
    """
    problem, routes = evaluation.problem, evaluation.problem.routes
    is_reachable = np.cumsum(problem.compute_arrivals(routes.can_order.astype(np.float64)), axis=1) > 0
    mask = (
        np.isin(np.arange(len(problem.points)), component_points)[:, None]
        & ~is_reachable
        & ~problem.is_perishable[:, None]
    )
    # Add oversized receipts, so that the order limits allow their use, and then maximise the unused part.
    max_receipts = mask * _SUPPLY_FACTOR * (problem.exploded_demand + problem.points.floor).sum(axis=1, keepdims=True)
    supplied_problem = replace(
        problem, points=replace(problem.points, receipt_quantity=problem.points.receipt_quantity + max_receipts)
    )
    model = Formulation(supplied_problem, is_elastic=True, min_order_limits=evaluation.plan.quantities)
    unused_receipt_columns = model.builder.add_columns(
        "unused_receipt", GridKind.STOCK, mask, lambda _: max_receipts, upper=max_receipts
    )
    model.builder.add_terms(model.stocks.balance_rows, (-1, unused_receipt_columns))
    model, result = _minimise_weighted_sum(model, [(-1.0, unused_receipt_columns)], evaluation, budget)
    if result.values is None:
        return None
    steps = build_steps(problem, StepKind.RECEIPT, mask * (max_receipts - result.values[unused_receipt_columns]))
    return (
        _complete_remedy(evaluation.plant, model.decode_plan(result.values), steps, SolverResult(SolverStatus.UNKNOWN))
        if steps
        else None
    )


def find_demand_remedy(evaluation: Evaluation, budget: TimeBudget) -> RemedyCandidate | None:
    """Return a remedy that minimises the removed demand, or None if none is found."""
    plant, problem, points = evaluation.plant, evaluation.problem, evaluation.problem.points
    model = Formulation(problem, is_elastic=True, min_order_limits=evaluation.plan.quantities)
    builder, stocks = model.builder, model.stocks
    ordinary_reduction_columns = builder.add_columns(
        "demand_reduction", GridKind.STOCK, points.ordinary_demand > 0, upper=points.ordinary_demand
    )
    rush_reduction_columns = builder.add_columns(
        "rush_demand_reduction", GridKind.STOCK, points.rush_demand > 0, upper=points.rush_demand
    )
    builder.add_terms(stocks.balance_rows, (1, ordinary_reduction_columns), (1, rush_reduction_columns))
    builder.add_terms(stocks.shipment_rows, (1, ordinary_reduction_columns))
    builder.add_terms(stocks.rush_shipment_rows, (1, rush_reduction_columns))
    model, result = _minimise_weighted_sum(
        model, [(1.0, ordinary_reduction_columns), (_RUSH_WEIGHT, rush_reduction_columns)], evaluation, budget
    )

    plan_candidate = _complete_remedy(plant, evaluation.plan, derive_demand_steps(evaluation), _strip_solution(result))
    if result.values is None or (plan := _decode_valid_plan(model, result, problem)) is None:
        return plan_candidate
    steps = build_steps(
        problem,
        StepKind.LESS_DEMAND,
        result.values[ordinary_reduction_columns] * (ordinary_reduction_columns != NO_INDEX),
    )
    steps += build_steps(
        problem, StepKind.LESS_RUSH_DEMAND, result.values[rush_reduction_columns] * (rush_reduction_columns != NO_INDEX)
    )
    search_candidate = _complete_remedy(plant, plan, steps, result)
    if search_candidate and search_candidate.is_minimal:
        return search_candidate
    return min(filter(None, (search_candidate, plan_candidate)), key=_compute_remedy_weight, default=None)


def find_firm_order_remedy(evaluation: Evaluation, options: Options, budget: TimeBudget) -> RemedyCandidate | None:
    """Return a remedy that changes as few firm orders as possible, or None if the new plan is not complete.

    The plant is replanned with only the released orders firm.
    """
    plant, problem, routes = evaluation.plant, evaluation.problem, evaluation.problem.routes
    released_orders = plant.as_released
    unfrozen_plant, stable_options = (
        replace(
            plant,
            firm_orders=FirmOrders(
                released_orders.item, released_orders.period, released_orders.quantity, released_orders.route
            ),
        ),
        replace(options, change_cost=max(evaluation.cost, 1.0)),
    )
    plan = solve_request_within_budget(
        SolveRequest(unfrozen_plant, stable_options, previous_plan=evaluation.plan), budget, 1.0
    ).plan
    steps = tuple(
        RemedyStep(
            StepKind.FIRM_ORDER,
            problem.points.ids[routes.point[route]],
            problem.periods.ids[period],
            float(plan.quantities[route, period]),
            routes.name[route],
        )
        for route, period in np.argwhere(routes.is_firm & mark_changed_orders(plan.quantities, routes.firm_quantity))
    )
    return RemedyCandidate(steps, plan) if Evaluation(apply_remedy_steps(plant, steps), plan).complete else None


def _build_plant_with_priced_hours(evaluation: Evaluation) -> Plant:
    """Return a copy of the plant in which a dominant overtime price replaces the limits on hours."""
    plant, resources = evaluation.plant, evaluation.problem.resources
    capacity, has_limit = resources.capacity, np.isfinite(resources.max_overtime)
    limit = np.where(has_limit, capacity + resources.max_overtime, capacity)
    capacity_fraction = np.divide(capacity, limit, out=np.ones(limit.shape), where=limit > 0).max(axis=1)
    price = 100 * max(evaluation.cost, 1.0) / max(float(evaluation.load.sum()), 1.0)
    priced_resources = replace(
        plant.resources,
        overtime_cost=np.where(has_limit.any(axis=1), price, resources.overtime_cost),
        min_utilization=resources.min_utilization * capacity_fraction,
    )
    return replace_capacity(
        replace(plant, resources=priced_resources, hour_limits=HourLimitRows()), limit, np.full(limit.shape, inf)
    )


def _minimise_weighted_sum(
    full_model: Formulation, terms: list[tuple[float, IntArray]], start_evaluation: Evaluation, budget: TimeBudget
) -> tuple[Formulation, SolverResult]:
    """Minimise the weighted sum of `terms`, plus `_SHORTFALL_WEIGHT` per unit of remaining shortfall.

    Each term is a weight and a grid of columns. Return the solved model and the solver result. If `full_model` has more
    than `MAX_ARCS` arcs, the solved model keeps the sequences of `start_evaluation`.
    """
    model = full_model.limit_arc_count(start_evaluation)
    cost: FloatArray = np.zeros(len(model.program.cost))
    for weight, columns in [*terms, (_SHORTFALL_WEIGHT, model.shortfall_columns)]:
        cost[columns[columns != NO_INDEX]] = weight
    parameters = replace(
        budget.allocate_solve_parameters(0.9), hint=model.encode_plan(start_evaluation.plan), gap=1e-6
    ).add_default_options(highs.STRICT_INTEGRALITY)
    result = highs.solve_and_verify(replace(model.program, cost=cost, offset=0.0), parameters, budget.stop_event)
    # A restricted model proves no bound.
    return model, result if model is full_model else SolverResult(SolverStatus.FEASIBLE, result.values)


def _decode_valid_plan(model: Formulation, result: SolverResult, problem: Problem) -> Plan | None:
    """Return the plan of `result`, or None if `result` has no solution or the plan is invalid in `problem`."""
    plan = None if result.values is None else model.decode_plan(result.values)
    return plan if plan and Evaluation(problem, plan).valid else None


def _strip_solution(result: SolverResult) -> SolverResult:
    """Return a result that has only the bound of `result`, for when its solution is not used."""
    return SolverResult(SolverStatus.UNKNOWN, bound=result.bound)


def _compute_remedy_weight(candidate: RemedyCandidate) -> float:
    demand_kinds = (StepKind.LESS_DEMAND, StepKind.LESS_RUSH_DEMAND)
    return sum(step.amount * (1 if step.kind in demand_kinds else _SHORTFALL_WEIGHT) for step in candidate.steps)


def _complete_remedy(
    plant: Plant, plan: Plan, steps: tuple[RemedyStep, ...], result: SolverResult
) -> RemedyCandidate | None:
    """Extend `steps` until `plan` is complete. Return None if the plan is invalid or stays incomplete.

    `result` is the solver result that produced `steps`. It determines whether the remedy is minimal and whether the
    unchanged plant is proven infeasible.
    """
    search_step_count = len(steps)
    for _ in range(_MAX_ROUNDS + len(plant.periods)):
        evaluation = Evaluation(apply_remedy_steps(plant, steps), plan)
        if evaluation.complete:
            is_minimal = result.status is SolverStatus.OPTIMAL and len(steps) == search_step_count
            is_infeasibility_proven = 1e-4 < result.bound < inf
            return (
                RemedyCandidate(steps, plan, is_minimal, is_infeasibility_proven and bool(steps))
                if evaluation.valid
                else None
            )
        steps += tuple(derive_shortfall_steps(evaluation))
    return None
