"""The item list, and the MRP grid and charts of one item."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.demand.outlook import DemandSeries
from lotwise_model.evaluation.cover import Cover, compute_cover, project_later_requirements
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plant import Plant
from lotwise_model.results.report import Chart, Column, Table
from lotwise_model.text.number_format import Kind
from lotwise_model.text.phrases import format_list
from lotwise_model.text.plan_exceptions import EntityType, list_findings
from lotwise_model.text.routes import list_route_resources


def build_item_table(evaluation: Evaluation, point_mask: BoolArray) -> Table:
    """Return a table of the stock points in `point_mask`, with those that have an exception first."""
    plant, items, points = evaluation.plant, evaluation.plant.items, evaluation.problem.points
    findings = [finding for finding in list_findings(evaluation) if finding.entity_type is EntityType.ITEM]
    order_counts = evaluation.problem.sum_by_point(np.sign(evaluation.plan.quantities))
    has_finding = np.array([*(finding.amounts.any(axis=1) for finding in findings), np.ones(len(items), np.bool_)])
    most_severe_indices, labels = has_finding.argmax(axis=0), [*(finding.label for finding in findings), ""]
    gross_requirements = points.outside_demand + evaluation.usage
    cover = compute_cover(points.on_hand, _build_requirement_series(evaluation), 0, len(plant.periods))
    columns = (
        *_build_name_columns(plant),
        Column("group", "Group", Kind.TEXT, items.group),
        Column("sources", "Line or supplier", Kind.TEXT, _describe_sources(evaluation)),
        Column("problem", "Needs attention", Kind.TEXT, [labels[index] for index in most_severe_indices.tolist()]),
        Column("on_hand", "On hand", Kind.QUANTITY, points.on_hand),
        Column("weeks", "Weeks of cover", Kind.DECIMAL, cover.weeks, estimated_mask=cover.exceeds_horizon),
        Column("gross", "Gross requirements", Kind.QUANTITY, gross_requirements.sum(axis=1)),
        Column("ordered", "Ordered", Kind.QUANTITY, evaluation.plan.orders.sum(axis=1)),
        Column("orders", "Orders", Kind.COUNT, order_counts.sum(axis=1)),
    )
    sorted_points = np.argsort(most_severe_indices, kind="stable")
    return Table("items", "Items", columns).hide_blank_columns().select_rows(sorted_points[point_mask[sorted_points]])


def split_horizon(period_count: int, max_periods: int) -> list[IntArray]:
    """Split `period_count` period indices into ranges of nearly equal length, each at most `max_periods` long."""
    return np.array_split(np.arange(period_count), math.ceil(period_count / max_periods))


def build_order_tables(evaluation: Evaluation, point_indices: IntArray, max_periods: int) -> Iterator[Table]:
    """Yield a table of the orders and stock of `point_indices` for each range of at most `max_periods` periods."""
    plant, cover_column = evaluation.plant, _build_cover_column(evaluation, point_indices)
    name_columns, period_count = (
        [column.select_rows(point_indices) for column in _build_name_columns(plant)],
        len(plant.periods),
    )
    for period_range in split_horizon(period_count, max_periods):
        period_ids = tuple(plant.periods.ids[period] for period in period_range)
        value_columns = (
            _hide_column_if_zero(
                _build_quantity_column("Demand", plant.outside_demand[point_indices][:, period_range])
            ),
            _hide_column_if_zero(
                _build_quantity_column("Used by orders", evaluation.usage[point_indices][:, period_range])
            ),
            _build_quantity_column("Orders", evaluation.plan.orders[point_indices][:, period_range]),
            _build_quantity_column("Closing stock", evaluation.stock[point_indices][:, period_range]),
            cover_column.select_periods(period_range),
        )
        yield Table(
            "orders",
            f"Orders and stock, {period_ids[0]} to {period_ids[-1]}",
            (*name_columns, *value_columns),
            period_ids,
        ).hide_blank_columns()


def build_mrp_grid(evaluation: Evaluation, point: int) -> Table:
    """Return the MRP grid of the stock point `point`. Optional lines are hidden if they are all zero.

    Net requirements are max(gross + backlog + expiring + safety stock - opening stock - receipts, 0), in the item's
    unit. The opening stock is that of the plan.
    """
    plant, problem, point_indices = evaluation.plant, evaluation.problem, np.array([point])
    points, routes = problem.points, np.arange(*problem.route_starts[point : point + 2])
    demand, usage = points.outside_demand[point_indices], evaluation.usage[point_indices]
    orders, arrivals, opening_stock = (
        evaluation.plan.orders[point_indices],
        evaluation.arrivals[point_indices],
        _compute_opening_stock(evaluation, point_indices),
    )
    backlog = (evaluation.backlog + evaluation.rush_backlog + evaluation.input_shortage)[point_indices].round(6)
    opening_backlog, waste = np.pad(backlog[:, :-1], ((0, 0), (1, 0))), evaluation.waste[point_indices].round(6)
    total_requirements = demand + usage + opening_backlog + waste + points.floor[point_indices]
    columns = (
        _build_quantity_column("Opening stock", opening_stock),
        _build_column_with_totals("Gross requirements", demand + usage),
        _build_column_with_totals("– of which outside demand", demand, is_visible=demand.any() and usage.any()),
        _hide_column_if_zero(_build_column_with_totals("– of which rush", points.rush_demand[point_indices])),
        _hide_column_if_zero(_build_quantity_column("Owed from before", opening_backlog)),
        _hide_column_if_zero(_build_column_with_totals("Expires", waste)),
        _build_column_with_totals("Open receipts", points.receipt_quantity[point_indices]),
        _hide_column_if_zero(_build_quantity_column("Safety stock", points.floor[point_indices])),
        _build_quantity_column(
            "Net requirements",
            np.maximum(total_requirements - opening_stock - points.receipt_quantity[point_indices], 0.0).round(6),
        ),
        _build_column_with_totals("Orders arriving", arrivals, is_visible=not np.array_equal(arrivals, orders)),
        _build_column_with_totals("Orders to start", orders),
        *(
            _build_column_with_totals(f"– {problem.routes.name[route]}", evaluation.plan.quantities[[route]])
            for route in routes[: len(routes) * (len(routes) > 1)]
            if evaluation.plan.quantities[route].any()
        ),
        _hide_column_if_zero(
            _build_column_with_totals(
                "– of which firm", problem.routes.firm_quantity[routes].sum(axis=0, keepdims=True)
            )
        ),
        _build_quantity_column("Closing stock", evaluation.stock[point_indices]),
        _hide_column_if_zero(_build_column_with_totals("Sales lost", evaluation.lost_sales[point_indices].round(6))),
        _hide_column_if_zero(
            _build_quantity_column("Late", (evaluation.backlog + evaluation.rush_backlog)[point_indices].round(6))
        ),
        _hide_column_if_zero(_build_quantity_column("Missing", evaluation.input_shortage[point_indices])),
        _build_cover_column(evaluation, point_indices),
    )
    return Table("grid", "MRP grid", columns, plant.periods.ids)


def build_item_charts(evaluation: Evaluation, point: int) -> tuple[Chart, Chart]:
    plant, point_indices = evaluation.plant, np.array([point])
    points = evaluation.problem.points
    floor_column, ceiling_column = (
        _build_quantity_column("Safety stock", points.floor[point_indices]),
        _build_quantity_column("Maximum stock", points.max_stock[point_indices]),
    )
    limit_columns = (
        (floor_column, ceiling_column)
        if np.isfinite(ceiling_column.numbers).any()
        else (floor_column,) * bool(floor_column.numbers.any())
    )
    return (
        Chart(
            "Stock",
            plant.periods.ids,
            _build_quantity_column("Closing stock", evaluation.stock[point_indices]),
            limit_columns,
        ),
        Chart("Cover of closing stock", plant.periods.ids, _build_cover_column(evaluation, point_indices)),
    )


def _build_name_columns(plant: Plant) -> tuple[Column, ...]:
    items = plant.items
    return (
        Column("item", "Item", Kind.ITEM, items.code),
        Column("site", "Site", Kind.TEXT, items.site),
        Column("description", "Description", Kind.TEXT, items.description),
        Column("unit", "Unit", Kind.TEXT, items.unit),
    )


def _describe_sources(evaluation: Evaluation) -> list[str]:
    """Return, for each stock point, the lines, suppliers and sites that supply it in the plan."""
    routes, resource_names, sites = (
        evaluation.problem.routes,
        list_route_resources(evaluation.problem),
        evaluation.plant.items.site,
    )
    sources_by_point: list[list[str]] = [[] for _ in sites]
    for route in np.flatnonzero(evaluation.plan.quantities.any(axis=1)).tolist():
        sender = "" if routes.origin[route] == NO_INDEX else routes.name[route]
        if source_name := sender or routes.supplier[route] or resource_names[route] or routes.name[route]:
            sources_by_point[routes.point[route]].append(source_name)
    return [format_list(source_names, max_count=2) if source_names else "" for source_names in sources_by_point]


def _compute_opening_stock(evaluation: Evaluation, point_indices: IntArray) -> FloatArray:
    return np.column_stack([evaluation.problem.points.on_hand[point_indices], evaluation.stock[point_indices, :-1]])


def _build_quantity_column(label: str, grid: FloatArray) -> Column:
    return Column(label, label, Kind.QUANTITY, grid)


def _build_column_with_totals(label: str, grid: FloatArray, is_visible: bool | np.bool_ = True) -> Column:
    return replace(_build_quantity_column(label, grid), row_totals=grid.sum(axis=1), is_visible=bool(is_visible))


def _hide_column_if_zero(column: Column) -> Column:
    return replace(column, is_visible=bool(column.numbers.any()))


def _build_cover_column(evaluation: Evaluation, point_indices: IntArray) -> Column:
    """Return the weeks of cover of each period's closing stock."""
    requirements, stock, period_count = (
        _build_requirement_series(evaluation),
        evaluation.stock[point_indices],
        len(evaluation.plant.periods),
    )
    series = requirements._replace(demand=requirements.demand[point_indices])
    cover = Cover.from_periods(
        [compute_cover(stock[:, period], series, period + 1, period_count) for period in range(period_count)]
    )
    return Column("weeks", "Weeks of cover", Kind.DECIMAL, cover.weeks, estimated_mask=cover.exceeds_horizon)


def _build_requirement_series(evaluation: Evaluation) -> DemandSeries:
    later_requirements, planned_requirements = (
        project_later_requirements(evaluation),
        evaluation.plant.outside_demand + evaluation.usage,
    )
    return DemandSeries(
        np.hstack([planned_requirements, later_requirements.point_requirements]),
        np.append(evaluation.plant.periods.days, later_requirements.days),
    )
