"""The `utilization` and `manpower` reports: load and capacity by resource and item (Varol's appendices D and H)."""

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, sum_rows_by_group
from lotwise_model.results.report import Chart, Column, Metric, Table
from lotwise_model.text.number_format import Kind, compute_percent
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import ItemRows, ResourceRows, build_total_metric, get_total_series


def build_utilization_report(scope: Scope) -> ReportContent:
    work, step_indices = scope.timeline.work, scope.step_indices
    resource_rows = scope.build_resource_rows()
    step_rows = scope.build_step_rows(step_indices)
    setup_column_definitions = (
        ("setups", "Set-ups", Kind.COUNT, work.setups),
        ("setup_hours", "Set-up time", Kind.HOURS, work.setup_hours),
    )

    def sum_by_resource(grid: FloatArray) -> FloatArray:
        return scope.slice_grid(
            sum_rows_by_group(scope.problem.steps.resource, grid, len(scope.plant.resources)),
            resource_rows.entity_indices,
        )

    resource_table = resource_rows.build_table(
        "resources",
        "By resource",
        *_build_load_columns(scope, resource_rows),
        *(
            resource_rows.build_sum_column(key, label, kind, sum_by_resource(grid))
            for key, label, kind, grid in setup_column_definitions
        ),
    )
    item_table = step_rows.build_table(
        "items",
        "By resource and item",
        step_rows.build_resource_column(step_indices),
        *step_rows.name_columns,
        step_rows.build_route_column(step_indices),
        *_build_step_load_columns(scope, step_rows, step_indices, resource_table),
        *(
            step_rows.build_sum_column(key, label, kind, scope.slice_grid(grid, step_indices))
            for key, label, kind, grid in setup_column_definitions
        ),
    )
    headline = (*_build_headline(resource_table), build_total_metric(resource_table["setups"]))
    return ReportContent((resource_table, item_table), headline, (_build_load_chart(resource_table),), scope.load_notes)


def build_manpower_report(scope: Scope) -> ReportContent:
    """Build the manpower report. Headcount is hours divided by one person's hours in the period."""
    plant, timeline = scope.plant, scope.timeline
    is_labour = np.array([kind == "labour" for kind in plant.resources.kind], np.bool_)
    step_indices = scope.step_indices[is_labour[scope.problem.steps.resource[scope.step_indices]]]
    step_resources = scope.problem.steps.resource[step_indices]
    hours_per_person = timeline.rates.base_capacity / np.maximum(plant.resources.count, 1e-9)[:, None]
    people_per_hour = 1 / np.where(hours_per_person > 0, hours_per_person, np.inf)

    resource_rows = scope.build_resource_rows(scope.resource_indices[is_labour[scope.resource_indices]])
    required_headcount, available_headcount = (
        scope.slice_grid(hours * people_per_hour, resource_rows.entity_indices)
        for hours in (timeline.hours, timeline.capacity)
    )
    resource_table = resource_rows.build_table(
        "resources",
        "By labour resource",
        *_build_load_columns(scope, resource_rows),
        resource_rows.build_snapshot_column("people", "People needed", Kind.DECIMAL, required_headcount),
        resource_rows.build_snapshot_column("people_available", "People available", Kind.DECIMAL, available_headcount),
    )
    step_rows = scope.build_step_rows(step_indices)
    step_headcount = scope.slice_grid(timeline.work.hours, step_indices) * scope.slice_grid(
        people_per_hour, step_resources
    )
    item_table = step_rows.build_table(
        "items",
        "By item",
        *step_rows.name_columns,
        step_rows.build_route_column(step_indices),
        step_rows.build_resource_column(step_indices),
        *_build_step_load_columns(scope, step_rows, step_indices, resource_table),
        step_rows.build_snapshot_column("people", "People", Kind.DECIMAL, step_headcount),
    )
    if not len(resource_rows.entity_indices):
        return ReportContent((resource_table, item_table), notes=["No resource reported here is of the kind 'labour'."])
    peak_metric = Metric("peak_people", "People at the peak", Kind.DECIMAL, float(required_headcount.sum(axis=0).max()))
    return ReportContent(
        (resource_table, item_table),
        (*_build_headline(resource_table), peak_metric),
        (_build_load_chart(resource_table),),
        scope.load_notes,
    )


def _build_load_columns(scope: Scope, resource_rows: ResourceRows) -> tuple[Column, ...]:
    capacity_column, load_column, overtime_column, idle_column = (
        resource_rows.build_sum_column(key, label, Kind.HOURS, scope.slice_grid(grid, resource_rows.entity_indices))
        for key, label, grid in (
            ("capacity", "Capacity", scope.timeline.capacity),
            ("hours", "Load", scope.timeline.hours),
            ("overtime", "Overtime", scope.timeline.overtime),
            ("idle", "Idle", scope.timeline.idle_hours),
        )
    )
    utilization_column = resource_rows.build_percent_column(
        "utilization", "Utilisation", load_column.numbers, capacity_column.numbers
    )
    return *resource_rows.name_columns, capacity_column, load_column, utilization_column, overtime_column, idle_column


def _build_step_load_columns(
    scope: Scope, rows: ItemRows, step_indices: IntArray, resource_table: Table
) -> tuple[Column, Column]:
    """Return two columns with the load of `step_indices`: in hours, and as a percentage of capacity.

    A detail row uses its resource's capacity. A total row uses the capacity of all resources in `resource_table`.
    """
    load_column = rows.build_sum_column(
        "hours", "Load", Kind.HOURS, scope.slice_grid(scope.timeline.work.hours, step_indices)
    )
    capacity = np.empty_like(load_column.numbers)
    capacity[: len(step_indices)] = scope.slice_grid(
        scope.timeline.capacity, scope.problem.steps.resource[step_indices]
    )
    capacity[len(step_indices) :] = resource_table["capacity"].numbers[-1]
    return load_column, rows.build_percent_column("share", "Share of capacity", load_column.numbers, capacity)


def _build_headline(resource_table: Table) -> tuple[Metric, ...]:
    load_metric, capacity_metric = (
        build_total_metric(resource_table["hours"]),
        build_total_metric(resource_table["capacity"]),
    )
    utilization_metric = Metric(
        "utilization",
        "Utilisation",
        Kind.PERCENT,
        float(compute_percent(np.array(load_metric.value), capacity_metric.value)),
    )
    return load_metric, utilization_metric, build_total_metric(resource_table["overtime"])


def _build_load_chart(resource_table: Table) -> Chart:
    load, capacity = get_total_series(resource_table["hours"]), get_total_series(resource_table["capacity"])
    return Chart("Load against capacity", resource_table.periods, load, (capacity,))
