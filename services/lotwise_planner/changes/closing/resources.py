"""The state of the resources after a period: their set-ups and their remaining hour limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise_io.change_lines import Line, open_reader
from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.plant import Plant
from lotwise_model.tables import HourLimitRows
from lotwise_planner.changes.closing.period_actuals import PeriodActuals


def compute_closing_setups(actuals: PeriodActuals, setup_lines: Sequence[Line]) -> IntArray:
    """Return the stock point that each resource is set up for at the end of the period, or NO_INDEX.

    `setup_lines` override the set-ups that are derived from `actuals`.
    """
    problem = actuals.problem
    steps, has_carry_over = problem.steps, problem.resources.carry_over
    setup_points = np.append(problem.routes.point, NO_INDEX)[_infer_closing_routes(actuals)]
    with open_reader(actuals.plant, "setups") as reader:
        for line in reader.iter_lines(setup_lines):
            resource_id = line.get("resource", "")
            resource, point = (
                reader.read_resource(resource_id),
                reader.read_line_item(line) if line.get("item") else NO_INDEX,
            )
            reader.check_unique_key(resource)
            if resource == NO_INDEX:
                continue
            if not has_carry_over[resource]:
                reader.add_issue("the resource does not carry its set-up over", "resource", resource_id)
            elif point != NO_INDEX and point not in problem.routes.point[steps.route[steps.resource == resource]]:
                reader.add_issue(f"the item is not routed over {resource_id}", "item", line["item"])
            setup_points[resource] = point
    return np.where(has_carry_over, setup_points, NO_INDEX)


def _infer_closing_routes(actuals: PeriodActuals) -> IntArray:
    """Return the route that each resource is set up for at the end of the period, or NO_INDEX.

    The first of these that exists is used: the last run of the resource's sequence, the set-up that the plan carries
    over, the resource's only run, or its initial set-up if it had no runs.
    """
    steps, resources, evaluation = actuals.problem.steps, actuals.problem.resources, actuals.evaluation
    is_started = actuals.released_quantities[steps.route] > 0
    run_counts = np.bincount(steps.resource, is_started, len(resources))
    closing_routes = np.where(run_counts == 0, resources.initial_setup, NO_INDEX)
    is_only_run = is_started & (run_counts[steps.resource] == 1)
    closing_routes[steps.resource[is_only_run]] = steps.route[is_only_run]
    if actuals.problem.horizon > 1:
        closing_routes = np.where(
            evaluation.carried_routes[:, 1] == NO_INDEX, closing_routes, evaluation.carried_routes[:, 1]
        )
    if evaluation.sequence is not None:
        for step in evaluation.sequence.step[evaluation.sequence.period == 0].tolist():
            closing_routes[steps.resource[step]] = steps.route[step]
    return closing_routes


def compute_remaining_hour_limits(plant: Plant, worked_hours: FloatArray) -> HourLimitRows:
    """Return the hour limits of `plant` reduced by `worked_hours`, with a minimum of 0.

    A limit with no last period gets the last period of the current horizon. A limit whose periods have all elapsed is
    removed.

    Args:
        plant: The plant that has the limits.
        worked_hours: The hours worked in the elapsed periods at the start of the horizon, as `[resource, period]`.
    """
    hour_limits, period_count, elapsed_period_count = plant.hour_limits, len(plant.periods), worked_hours.shape[1]
    first_periods, last_periods = (
        plant.locate_periods(hour_limits.first_period, 0),
        plant.locate_periods(hour_limits.last_period, period_count - 1, use_last_day=True),
    )
    is_in_range = (first_periods[:, None] <= np.arange(elapsed_period_count)) & (
        np.arange(elapsed_period_count) <= last_periods[:, None]
    )
    overtime = np.maximum(worked_hours - plant.capacity[:, :elapsed_period_count], 0.0)
    return replace(
        hour_limits,
        last_period=tuple(label or plant.periods.ids[-1] for label in hour_limits.last_period),
        max_hours=np.maximum(
            hour_limits.max_hours - (worked_hours[hour_limits.resource] * is_in_range).sum(axis=1), 0.0
        ),
        max_overtime=np.maximum(
            hour_limits.max_overtime - (overtime[hour_limits.resource] * is_in_range).sum(axis=1), 0.0
        ),
    ).select_rows(last_periods >= elapsed_period_count)
