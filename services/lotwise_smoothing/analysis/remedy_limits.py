"""Application of the remedy steps that change master data: hour limits and storage capacities."""

from collections.abc import Iterable
from dataclasses import replace

from lotwise_model.plant import Plant
from lotwise_smoothing.analysis.results import RemedyStep, StepKind


def apply_limit_increases(plant: Plant, steps: Iterable[RemedyStep]) -> Plant:
    """Return `plant` with higher hour limits, overtime limits and storage capacities.

    Args:
        plant: The plant to copy.
        steps: Steps of the kinds HOUR_LIMIT, OVERTIME_LIMIT or STORAGE. Each amount is added to its limit.
    """
    limit_rows, horizon, period_index_by_id = plant.hour_limits, len(plant.periods), plant.periods.index
    first_period = plant.locate_periods(limit_rows.first_period, 0).clip(0)
    last_period = plant.locate_periods(limit_rows.last_period, horizon, use_last_day=True).clip(max=horizon - 1)
    limits = {StepKind.HOUR_LIMIT: limit_rows.max_hours.copy(), StepKind.OVERTIME_LIMIT: limit_rows.max_overtime.copy()}
    storage_capacity = plant.storage.capacity.copy()
    for step in steps:
        if step.kind is StepKind.STORAGE:
            storage_capacity[plant.storage.index[step.subject]] += step.amount
        else:
            has_same_range = (first_period == period_index_by_id[step.first_period]) & (
                last_period == period_index_by_id[step.period]
            )
            limits[step.kind][has_same_range & (limit_rows.resource == plant.resources.index[step.subject])] += (
                step.amount
            )
    hour_limits = replace(
        limit_rows, max_hours=limits[StepKind.HOUR_LIMIT], max_overtime=limits[StepKind.OVERTIME_LIMIT]
    )
    return replace(plant, hour_limits=hour_limits, storage=replace(plant.storage, capacity=storage_capacity))
