"""The `machines` and `products` reports: routings by resource and by item (Varol's appendices A and B)."""

from collections.abc import Iterator

import numpy as np

from lotwise_model.arrays import IntArray
from lotwise_model.results.report import Column, Metric, Table
from lotwise_model.text.number_format import Kind
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.rows import ItemRows, build_total_metric


def build_machines_report(scope: Scope) -> ReportContent:
    step_indices, resources = scope.step_indices, scope.plant.resources
    step_rows = scope.build_step_rows(step_indices)
    routings_table = step_rows.build_table(
        "routings",
        "Routings by resource",
        step_rows.build_resource_column(step_indices),
        *step_rows.name_columns,
        step_rows.build_route_column(step_indices),
        *_build_time_columns(scope, step_rows, step_indices),
    )
    resource_rows = scope.build_resource_rows()
    resource_indices = resource_rows.entity_indices
    resource_item_pairs = np.unique(
        [scope.problem.steps.resource[step_indices], scope.problem.points.item[step_rows.entity_indices]], axis=1
    )
    item_counts = np.bincount(resource_item_pairs[0], minlength=len(resources)).astype(np.float64)
    resource_table = resource_rows.build_table(
        "resources",
        "Resources",
        *resource_rows.name_columns,
        resource_rows.build_text_column("kind", resources.kind),
        resource_rows.build_detail_column("items", "Items", Kind.COUNT, item_counts[resource_indices]),
        resource_rows.build_detail_column("count", "Count", Kind.QUANTITY, resources.count[resource_indices]),
        resource_rows.build_detail_column(
            "hours_per_day", "A day", Kind.HOURS, resources.hours_per_day[resource_indices]
        ),
        resource_rows.build_detail_column(
            "overtime_cost", "Overtime cost an hour", Kind.MONEY, resources.overtime_cost[resource_indices]
        ),
        resource_rows.build_detail_column(
            "idle_cost", "Idle cost an hour", Kind.MONEY, resources.idle_cost[resource_indices]
        ),
        resource_rows.build_sum_column(
            "capacity", "Capacity", Kind.HOURS, scope.slice_grid(scope.timeline.capacity, resource_indices).sum(axis=1)
        ),
    )
    headline = (
        Metric("resources", "Resources", Kind.COUNT, len(resource_indices)),
        build_total_metric(resource_table["capacity"]),
    )
    return ReportContent((routings_table, resource_table), (*headline, build_total_metric(routings_table["hours"])))


def build_products_report(scope: Scope) -> ReportContent:
    items, problem = scope.plant.items, scope.problem
    item_rows = scope.build_quantity_rows()
    point_indices = item_rows.entity_indices
    production = scope.slice_grid(scope.timeline.production, point_indices).sum(axis=1)
    item_table = item_rows.build_table(
        "items",
        "Items",
        *item_rows.name_columns,
        item_rows.build_text_column("abc", items.abc),
        *_build_route_columns(scope, item_rows, problem.first_route[point_indices]),
        item_rows.build_detail_column("safety_stock", "Safety stock", Kind.QUANTITY, items.safety_stock[point_indices]),
        item_rows.build_sum_column("production", "Production", Kind.QUANTITY, production),
    )
    step_indices = scope.step_indices[np.argsort(problem.steps.route[scope.step_indices], kind="stable")]
    step_rows = scope.build_step_rows(step_indices)
    routings_table = step_rows.build_table(
        "routings",
        "Routings by item",
        *step_rows.name_columns,
        step_rows.build_route_column(step_indices),
        step_rows.build_resource_column(step_indices),
        *_build_time_columns(scope, step_rows, step_indices),
    )
    headline = Metric("items", "Items", Kind.COUNT, len(point_indices)), build_total_metric(routings_table["hours"])
    if problem.has_one_route_per_point and not any(problem.routes.name + problem.routes.supplier):
        return ReportContent((routings_table, item_table), headline)
    note = "An item's lot sizes, lead time and unit cost are those of its first route."
    return ReportContent((routings_table, item_table, _build_routes_table(scope)), headline, notes=[note])


def _build_routes_table(scope: Scope) -> Table:
    problem, route_indices = scope.problem, np.flatnonzero(scope.route_mask)
    rows = scope.build_item_rows(problem.routes.point[route_indices])
    quantities = scope.slice_grid(scope.timeline.work.quantities, route_indices).sum(axis=1)
    columns = (
        *rows.name_columns,
        *rows.build_source_columns(route_indices),
        *_build_route_columns(scope, rows, route_indices),
        rows.build_detail_column("quantity", "Ordered", Kind.QUANTITY, quantities),
    )
    return rows.build_table("routes", "Routes", *columns).select_rows(np.arange(len(route_indices)))


def _build_route_columns(scope: Scope, rows: ItemRows, route_indices: IntArray) -> Iterator[Column]:
    """Yield the lot size, lead time and unit cost columns. A row is blank if its `route_indices` entry is NO_INDEX."""
    routes = scope.problem.routes
    for key, label, kind, values in (
        ("lot_multiple", "Lot multiple", Kind.QUANTITY, routes.lot_multiple),
        ("min_lot", "Min lot", Kind.QUANTITY, routes.min_lot),
        ("lead_time", "Lead time (periods)", Kind.COUNT, routes.arrival_period[:, 0]),
        ("unit_cost", "Unit cost", Kind.MONEY, scope.timeline.rates.unit_cost[:, scope.period_slice.start]),
    ):
        yield rows.build_detail_column(key, label, kind, np.append(values, np.nan)[route_indices])


def _build_time_columns(scope: Scope, rows: ItemRows, step_indices: IntArray) -> tuple[Column, ...]:
    steps = scope.problem.steps
    hours_per_unit = steps.hours_per_unit[step_indices]
    lot_multiple = scope.problem.routes.lot_multiple[steps.route[step_indices]]
    return (
        rows.build_detail_column("setup_hours", "Set-up", Kind.HOURS, steps.setup_hours[step_indices]),
        rows.build_detail_column("setup_cost", "Set-up cost", Kind.MONEY, steps.setup_cost[step_indices]),
        rows.build_detail_column(
            "hours_per_lot", "A lot", Kind.HOURS, np.where(lot_multiple > 0, hours_per_unit * lot_multiple, np.nan)
        ),
        rows.build_detail_column(
            "units_per_hour", "Units an hour", Kind.QUANTITY, 1 / np.where(hours_per_unit > 0, hours_per_unit, np.nan)
        ),
        rows.build_sum_column(
            "hours", "Load", Kind.HOURS, scope.slice_grid(scope.timeline.work.hours, step_indices).sum(axis=1)
        ),
    )
