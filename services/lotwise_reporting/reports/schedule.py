"""The `schedule` report: each resource's runs in each period, in run order."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.results.dates import compute_run_dates
from lotwise_model.results.report import Level, Metric
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import build_total_metric
from lotwise_reporting.tables.totals import Totals

_NOTES = (
    "Start and end are working hours of the resource since the period began, with each run straight after "
    "the one before. Runs on different resources are not timed against each other.",
    "On a resource without changeovers, the item that it is set up for comes first, and the one that it "
    "carries into the next period comes last. Of the rest, those that stock does not cover come first.",
)


def build_schedule_report(scope: Scope) -> ReportContent:
    """Build the schedule report. A set-up for the next period is listed as a run, even if it produces nothing."""
    timeline, work, steps = scope.timeline, scope.timeline.work, scope.problem.steps
    step_indices, period_indices = _list_runs_in_order(scope)
    resource_indices, run_hours = steps.resource[step_indices], work.hours[step_indices, period_indices]
    positions, end_hours = (
        _compute_running_totals(values, resource_indices, period_indices)
        for values in (np.ones_like(run_hours), run_hours)
    )
    available_hours = np.maximum(
        timeline.capacity, sum_rows_by_group(steps.resource, work.hours, len(timeline.capacity))
    )
    # Apply the filters after computing `end_hours`, because the runs of other items also occupy the resource.
    is_selected = np.isin(step_indices, scope.step_indices)
    step_indices, period_indices, resource_indices = (
        step_indices[is_selected],
        period_indices[is_selected],
        resource_indices[is_selected],
    )
    run_hours, positions, end_hours = run_hours[is_selected], positions[is_selected], end_hours[is_selected]

    resource_totals = Totals.from_names(Level.RESOURCE, resource_indices, resource=scope.problem.resources.ids)
    rows, row_indices = scope.build_step_rows(step_indices, resource_totals), np.arange(len(step_indices))
    point_indices, start_hours = rows.entity_indices, np.maximum(end_hours - run_hours, 0.0)
    previous_groups = [
        timeline.previous_groups.get(cell, "")
        for cell in zip(step_indices.tolist(), period_indices.tolist(), strict=True)
    ]
    elapsed_fractions = (
        np.nan_to_num(compute_percent(offset, available_hours[resource_indices, period_indices])) / 100
        for offset in (start_hours, end_hours)
    )
    start_dates, end_dates = compute_run_dates(scope.plant, resource_indices, period_indices, *elapsed_fractions)
    table = rows.build_table(
        "runs",
        "What to make",
        rows.build_resource_column(step_indices),
        rows.build_text_column("period", timeline.periods.ids, period_indices, Kind.PERIOD),
        *rows.name_columns,
        rows.build_route_column(step_indices),
        rows.build_text_column("after", previous_groups, row_indices),
        rows.build_text_column("start_date", start_dates, row_indices),
        rows.build_text_column("end_date", end_dates, row_indices),
        rows.build_detail_column("position", "Position", Kind.COUNT, positions),
        rows.build_detail_column(
            "quantity", "Quantity", Kind.QUANTITY, work.quantities[steps.route[step_indices], period_indices]
        ),
        rows.build_sum_column("setups", "Set-ups", Kind.COUNT, work.setups[step_indices, period_indices]),
        rows.build_sum_column(
            "setup_hours",
            "Set-up or changeover",
            Kind.HOURS,
            work.setup_hours[step_indices, period_indices],
            hide_if_zero=True,
        ),
        rows.build_sum_column("hours", "Time", Kind.HOURS, run_hours),
        rows.build_detail_column("start", "Start", Kind.HOURS, start_hours),
        rows.build_detail_column("end", "End", Kind.HOURS, end_hours),
        rows.build_detail_column(
            "share",
            "Share of capacity",
            Kind.PERCENT,
            compute_percent(run_hours, timeline.capacity[resource_indices, period_indices]),
        ),
        rows.build_detail_column(
            "opening_stock", "Stock before", Kind.QUANTITY, timeline.opening_stock[point_indices, period_indices]
        ),
        rows.build_detail_column(
            "closing_stock", "Stock after", Kind.QUANTITY, timeline.closing_stock[point_indices, period_indices]
        ),
    )
    headline = (
        Metric("jobs", "Jobs", Kind.COUNT, len(point_indices)),
        build_total_metric(table["setups"]),
        build_total_metric(table["hours"]),
    )
    has_unsequenced_resource = not scope.problem.resources.is_sequenced[scope.resource_indices].all()
    return ReportContent((table,), headline, notes=_NOTES[: 1 + has_unsequenced_resource])


def _list_runs_in_order(scope: Scope) -> tuple[IntArray, IntArray]:
    """Return the step and period indices of all runs on the selected resources, in run order."""
    timeline, work, steps = scope.timeline, scope.timeline.work, scope.problem.steps
    activity = work.quantities[steps.route] + work.setups + work.position
    step_indices, period_indices = scope.find_nonzero_cells(
        activity, np.flatnonzero(np.isin(steps.resource, scope.resource_indices))
    )
    route_indices, resource_indices = steps.route[step_indices], steps.resource[step_indices]
    stock_surplus = (timeline.opening_stock - timeline.requirements)[
        scope.problem.routes.point[route_indices], period_indices
    ]
    has_saved_setup = (
        work.setups[step_indices, period_indices]
        < scope.problem.count_runs(work.quantities)[route_indices, period_indices]
    )
    carried_routes = np.pad(
        timeline.evaluation.carried_routes, ((0, 0), (timeline.closed_period_count, 1)), constant_values=NO_INDEX
    )
    # Rank a run first if `has_saved_setup`. Closed periods have no other record of a carry-over.
    carried_in_routes = np.where(has_saved_setup, route_indices, carried_routes[resource_indices, period_indices])
    sort_keys = build_run_sort_keys(
        route_indices, carried_in_routes, carried_routes[resource_indices, period_indices + 1], stock_surplus >= 0
    )
    sort_order = np.lexsort((*sort_keys, work.position[step_indices, period_indices], period_indices, resource_indices))
    return step_indices[sort_order], period_indices[sort_order]


def build_run_sort_keys(
    route_indices: IntArray, carried_in_routes: IntArray, carried_out_routes: IntArray, is_covered: BoolArray
) -> tuple[IntArray, BoolArray, IntArray]:
    """Return the `np.lexsort` keys that order the runs of a period on a resource that has no sequence.

    Args:
        route_indices: Each run's route.
        carried_in_routes: For each run, the route whose set-up is carried into the run's period. That route runs first.
        carried_out_routes: For each run, the route whose set-up is carried out of the period. That route runs last.
        is_covered: Whether opening stock covers the requirement of the run's item. Uncovered runs come earlier.

    Returns:
        The keys, least significant first.
    """
    return (
        route_indices,
        is_covered,
        np.select([route_indices == carried_in_routes, route_indices == carried_out_routes], [0, 2], 1),
    )


def _compute_running_totals(values: FloatArray, resource_indices: IntArray, period_indices: IntArray) -> FloatArray:
    """Return cumulative sums of `values` that restart for each resource and period, rounded to 6 decimal places.

    The entries must be sorted by resource and period.
    """
    is_group_start = (np.diff(resource_indices, prepend=NO_INDEX) != 0) | (
        np.diff(period_indices, prepend=NO_INDEX) != 0
    )
    cumulative_sums = np.cumsum(values)
    running_totals: FloatArray = (
        cumulative_sums - (cumulative_sums - values)[is_group_start][np.cumsum(is_group_start) - 1]
    )
    return running_totals.round(6)
