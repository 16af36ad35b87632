"""Conversion of one table to the lines of a change to an existing plant."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from lotwise_io.parsing.dates import read_period_labels, resolve_periods
from lotwise_io.parsing.file_table import FileTable, ReadContext
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.tables import period_tables
from lotwise_io.tables.demand import read_demand
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, factorize_values
from lotwise_model.issues import IssueCollector
from lotwise_model.plant import Plant
from lotwise_model.tables import DatedDemand, Ledger, Receipts, SalesOrders, Stock
from lotwise_model.tables.columns import ColumnKind, OutsideHorizon
from lotwise_model.tables.declaration import InputTable, list_columns
from lotwise_model.validation.relations import describe_unknown_route

Line = dict[str, str | float]
LineTable = Literal[
    "demand",
    "capacity",
    "receipts",
    "firm_orders",
    "stock_limits",
    "stock",
    "sales_orders",
    "holidays",
    "pinned_sequences",
]


def read_table_lines(table: FileTable, plant: Plant, references: PlantReferences) -> list[Line]:
    """Return the lines of `table`. Stock points are named by id, and rows outside the horizon keep their date."""
    lines = _read_open_lines(table, plant, references)
    return lines + _read_closed_lines(table, plant, references, lines) if len(table.closed_rows) else lines


def _read_closed_lines(
    table: FileTable, plant: Plant, references: PlantReferences, open_lines: list[Line]
) -> list[Line]:
    """Return a line with quantity 0 for each closed row of `table`, because the plant may still contain that row.

    Rows that cannot be resolved are historical, and are skipped without a notice.
    """
    if table.schema not in (schema.DEMAND, Receipts.schema, SalesOrders.schema) or "quantity" not in table:
        return []
    closed_table = replace(
        table, rows=table.closed_rows, context=ReadContext(IssueCollector(), table.context.conventions)
    )
    point_indices, period_indices = (
        closed_table.resolve_names("item", references.items),
        resolve_periods(closed_table, references.horizon, OutsideHorizon.SKIP),
    )
    order_ids = closed_table.read_texts("order") if "order" in closed_table else ("",) * len(closed_table)
    is_rush = (
        closed_table.read_flags("rush") & (table.schema is schema.DEMAND)
        if "rush" in closed_table
        else [False] * len(closed_table)
    )

    def get_line_key(line: Line) -> tuple[object, ...]:
        return (line["item"], line["order"]) if "order" in line else (line["item"], line["period"], line.get("rush"))

    lines: list[Line] = [
        {"item": plant.items.ids[point], "period": plant.periods.ids[max(period_index, 0)], "quantity": 0.0}
        | ({"order": order_id} if order_id else {"rush": True} if is_rush_line else {})
        for point, period_index, order_id, is_rush_line in zip(
            point_indices.tolist(), period_indices.tolist(), order_ids, is_rush, strict=True
        )
        if point != NO_INDEX and (order_id or period_index != NO_INDEX)
    ]
    open_keys = set(map(get_line_key, open_lines))
    return list({get_line_key(line): line for line in lines if get_line_key(line) not in open_keys}.values())


def _read_open_lines(table: FileTable, plant: Plant, references: PlantReferences) -> list[Line]:
    if table.schema is schema.DEMAND:
        return _read_demand_lines(table, plant, references)
    if table.schema is schema.STOCK_COUNT:
        table.report_error("quantity", ~table.mark_nonblank_rows("quantity"), "expected the quantity that was counted")
        point_indices, expiry_labels = (
            table.resolve_names("item", references.items),
            read_period_labels(table, "expires", references.history),
        )
        quantities = table.read_optional_numbers("quantity") * references.get_unit_factors(table, point_indices)
        return _convert_rows_to_lines(
            plant, Stock(point_indices, quantities, expiry_labels, table.read_texts("batch")), table
        )
    table_class = next(table_class for table_class in schema.ROW_TABLES.values() if table_class.schema is table.schema)
    return _convert_rows_to_lines(plant, period_tables.read_table(table, table_class, references)[0], table)


def _convert_rows_to_lines(plant: Plant, rows: InputTable, table: FileTable) -> list[Line]:
    values_by_field: dict[str, Any] = {}
    for column in (column for column in rows.schema.stored_columns if column.name in table):
        values = rows.get_values(column)
        if column.referenced_table:
            values = np.array([*getattr(plant, column.referenced_table).ids, ""], object)[values]
        elif column.kind is ColumnKind.DAY:
            values = [day.isoformat() if day else "" for day in values]
        values_by_field[column.attribute] = np.array(values, object).tolist()
    if isinstance(rows, Receipts | SalesOrders):
        values_by_field["period"] = [
            due_label or label for due_label, label in zip(rows.due, values_by_field["period"], strict=True)
        ]
    return [
        {field_name: cell for field_name, cell in zip(values_by_field, row, strict=True) if not _is_blank(cell)}
        for row in zip(*values_by_field.values(), strict=True)
    ]


def _is_blank(cell: object) -> bool:
    return cell == "" or cell is False or (isinstance(cell, float) and math.isnan(cell))


def _read_demand_lines(table: FileTable, plant: Plant, references: PlantReferences) -> list[Line]:
    demand, dated_demand = read_demand(table, references)
    grids = np.stack([demand.ordinary, demand.rush])
    rush_indices, point_indices, period_indices = np.nonzero(~np.isnan(grids))
    labels = tuple(plant.periods.ids[period_index] for period_index in period_indices.tolist())
    rows = DatedDemand(point_indices, labels, grids[rush_indices, point_indices, period_indices], rush_indices > 0)
    rows = rows.concatenate_rows(dated_demand.select_rows(dated_demand.period == NO_INDEX))
    return [
        {"item": plant.items.ids[point], "period": due_label, "quantity": quantity}
        | ({"rush": True} if is_rush else {})
        for point, due_label, quantity, is_rush in rows.iterate_rows("item", "from", "quantity", "rush")
    ]


def convert_ledger_to_lines(plant: Plant, ledger: Ledger) -> list[Line]:
    """Convert `ledger` to the lines of a change event.

    Args:
        plant: The plant that provides the item, resource and period names.
        ledger: The budget or actuals, with NaN for missing values.

    Returns:
        One line for each item or resource and period that has a value.
    """
    item_grids = {column.attribute: getattr(ledger, column.attribute) for column in list_columns(Ledger)}
    period_ids, resource_grids = plant.history.periods.ids, {"hours": item_grids.pop("hours")}
    return [
        {key_field: entity_ids[row], "period": period_ids[period]}
        | {
            field_name: float(grid[row, period])
            for field_name, grid in grids.items()
            if not np.isnan(grid[row, period])
        }
        for key_field, entity_ids, grids in (
            ("item", plant.items.ids, item_grids),
            ("resource", plant.resources.ids, resource_grids),
        )
        for row, period in np.argwhere(~np.isnan(list(grids.values())).all(axis=0)).tolist()
    ]


def read_route_lines(table: FileTable, plant: Plant, references: PlantReferences) -> list[Line]:
    """Return a line for each row of the actuals `table` that gives production on a named route."""
    if "route" not in table:
        return []
    table = table.filter_rows(table.mark_nonblank_rows("route") & table.mark_rows_with_value("production"))
    point_indices, route_names = table.resolve_names("item", references.items), table.read_texts("route")
    period_indices = resolve_periods(table, references.history, table.schema.outside_horizon)
    problem, is_resolved = plant.problem, (point_indices != NO_INDEX) & (period_indices != NO_INDEX)

    def get_route_names(row: int) -> tuple[str, ...]:
        return problem.routes.name[slice(*problem.route_starts[point_indices[row] : point_indices[row] + 2])]

    is_unknown = [
        is_resolved[row] and route_name not in get_route_names(row) for row, route_name in enumerate(route_names)
    ]
    table.report_error(
        "route",
        np.array(is_unknown, np.bool_),
        lambda row: describe_unknown_route(route_names[row], get_route_names(row)),
    )
    table.report_duplicates(
        "route", point_indices, factorize_values(route_names), period_indices, key_description="item, route and period"
    )
    quantities = table.read_optional_numbers("production") * references.get_unit_factors(table, point_indices)
    return [
        {
            "item": plant.items.ids[point_indices[row]],
            "route": route_names[row],
            "period": plant.history.periods.ids[period_indices[row]],
            "production": float(quantities[row]),
        }
        for row in np.flatnonzero(is_resolved).tolist()
    ]
