"""Remedy steps, derived from a plan's shortfalls."""

from collections.abc import Iterator

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_smoothing.analysis.results import RemedyStep, StepKind


def build_steps(problem: Problem, kind: StepKind, amounts: FloatArray) -> tuple[RemedyStep, ...]:
    """Return a step of `kind` for each positive cell of `amounts`, rounded up to two decimals.

    `amounts` is `[resource, period]` for MORE_HOURS and FEWER_HOURS, and otherwise `[point, period]`.
    """
    is_hour_step = kind in (StepKind.MORE_HOURS, StepKind.FEWER_HOURS)
    subject_ids, rounded_amounts = (
        (problem.resources if is_hour_step else problem.points).ids,
        _round_up_amounts(amounts),
    )
    return tuple(
        RemedyStep(kind, subject_ids[row], problem.periods.ids[period], float(rounded_amounts[row, period]))
        for row, period in np.argwhere(rounded_amounts > 0)
    )


def derive_shortfall_steps(evaluation: Evaluation) -> Iterator[RemedyStep]:
    """Yield steps that remove the plan's shortfall.

    The steps may cause a new shortfall. For example, a receipt may exceed a store's capacity.
    """
    problem, points = evaluation.problem, evaluation.problem.points
    priced_backlog = np.where(points.can_backlog, evaluation.backlog, 0.0) + np.cumsum(evaluation.lost_sales, axis=1)
    backlog_before_floor = np.where(evaluation.floor_shortfall > 0, priced_backlog, 0.0)
    shortage = (
        evaluation.input_shortage
        + evaluation.late_rush_demand
        + evaluation.unmet_demand
        + backlog_before_floor
        + evaluation.floor_shortfall
    )
    min_utilization = np.where(evaluation.utilization_shortfall > 0, problem.resources.min_utilization[:, None], 1.0)
    peak_shortage = np.maximum.accumulate(shortage, axis=1)
    yield from build_steps(problem, StepKind.RECEIPT, np.diff(peak_shortage, axis=1, prepend=0.0))
    yield from build_steps(
        problem, StepKind.MAX_STOCK, np.where(evaluation.ceiling_shortfall > 0, evaluation.stock, 0.0)
    )
    yield from build_steps(problem, StepKind.MORE_HOURS, evaluation.overload_hours)
    yield from build_steps(problem, StepKind.FEWER_HOURS, evaluation.utilization_shortfall / min_utilization)
    yield from derive_hour_limit_steps(evaluation)
    yield from derive_storage_steps(evaluation)


def derive_hour_limit_steps(evaluation: Evaluation) -> Iterator[RemedyStep]:
    problem, limits, period_ids = evaluation.problem, evaluation.problem.hour_limits, evaluation.problem.periods.ids
    no_limit = np.full(len(limits), np.inf)
    for kind, excess in (
        (StepKind.HOUR_LIMIT, evaluation.compute_hour_limit_excess(limits.max_hours, no_limit)),
        (StepKind.OVERTIME_LIMIT, evaluation.compute_hour_limit_excess(no_limit, limits.max_overtime)),
    ):
        for row in np.flatnonzero(rounded_amounts := _round_up_amounts(excess)):
            resource_id, last_period_id = (
                problem.resources.ids[limits.resource[row]],
                period_ids[limits.end_period[row] - 1],
            )
            yield RemedyStep(
                kind,
                resource_id,
                last_period_id,
                float(rounded_amounts[row]),
                first_period=period_ids[limits.first_period[row]],
            )


def derive_storage_steps(evaluation: Evaluation) -> Iterator[RemedyStep]:
    """Yield a step for each overfull store, dated to the period in which the store is fullest."""
    problem, rounded_amounts = evaluation.problem, _round_up_amounts(evaluation.storage_excess)
    for store in np.flatnonzero(rounded_amounts.any(axis=1)):
        peak_period_id = problem.periods.ids[rounded_amounts[store].argmax()]
        yield RemedyStep(
            StepKind.STORAGE, problem.stores.ids[store], peak_period_id, float(rounded_amounts[store].max())
        )


def derive_demand_steps(evaluation: Evaluation) -> tuple[RemedyStep, ...]:
    """Return steps that remove the demand that the plan delivers too late, taking the latest demand first."""
    problem, steps = evaluation.problem, tuple[RemedyStep, ...]()
    for kind, demand, backlog in (
        (StepKind.LESS_DEMAND, problem.points.ordinary_demand, evaluation.unmet_demand),
        (StepKind.LESS_RUSH_DEMAND, problem.points.rush_demand, evaluation.late_rush_demand),
    ):
        served_demand = np.cumsum(demand, axis=1) - np.maximum.accumulate(backlog, axis=1)
        retained_demand = np.flip(np.minimum.accumulate(np.flip(served_demand, axis=1), axis=1), axis=1)
        steps += build_steps(problem, kind, demand - np.diff(retained_demand, axis=1, prepend=0.0))
    return steps


def _round_up_amounts(amounts: FloatArray) -> FloatArray:
    """Round `amounts` up to the two decimals that are displayed, so that the displayed amount is sufficient."""
    rounded_amounts: FloatArray = np.maximum(np.ceil(amounts * 100 - 5e-5), 0.0) / 100
    return rounded_amounts
