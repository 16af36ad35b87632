"""Conversion of a change's lines to table rows, driven by the table's declaration.

A line's fields have the same names as the table's attributes, so a new column needs only a field in changes.proto.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from lotwise_io.change_lines import Line, LineReader, open_reader
from lotwise_model.arrays import NO_INDEX
from lotwise_model.plant import Plant
from lotwise_model.tables.columns import Column, ColumnKind, OutsideHorizon
from lotwise_model.tables.declaration import InputTable

T = TypeVar("T", bound=InputTable)
Row = dict[str, Any]
"""A row's values, by attribute."""


def read_row(table_type: type[InputTable], line: Line, reader: LineReader) -> Row:
    """Return the columns that `line` sets and all required columns, with names converted to indices."""
    row: Row = {}
    for column in table_type.schema.stored_columns:
        value = line.get(column.attribute)
        if column.referenced_table == "periods" and table_type.schema.outside_horizon is OutsideHorizon.KEEP:
            row |= _read_due_period(value or "", reader)
        elif value not in (None, "") or column.required:
            row[column.attribute] = _read_cell(column, value, line, reader)
    if row.get("route"):
        reader.read_route(row["item"], row["route"])
    return row


def read_rows(table_type: type[T], plant: Plant, lines: Sequence[Line]) -> T:
    with open_reader(plant) as reader:
        rows = [read_row(table_type, line, reader) for line in reader.iter_lines(lines)]
    return to_table(table_type, rows)


def to_rows(table: InputTable) -> list[Row]:
    column_names = [column.attribute for column in table.schema.stored_columns]
    return [dict(zip(column_names, row, strict=True)) for row in table.iterate_rows()]


def to_table(table_type: type[T], rows: Sequence[Row]) -> T:
    columns: dict[str, Any] = {}
    for column in table_type.schema.stored_columns:
        values = [row.get(column.attribute, column.default_value) for row in rows]
        columns[column.attribute] = np.array(values, column.dtype) if column.dtype else tuple(values)
    return table_type(**columns)


def apply_overrides(table: T, plant: Plant, lines: Sequence[Line]) -> T:
    """Return the override table `table` with `lines` applied.

    A column that a line omits keeps its value, unless the line sets `reset`. Rows with no remaining value are removed.
    """
    table_type, key_columns = type(table), table.schema.key
    value_columns = [column.attribute for column in table.schema.stored_columns if column.name not in key_columns]
    row_by_key = dict(zip(table.iterate_rows(*key_columns), to_rows(table), strict=True))
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            row = read_row(table_type, line, reader)
            reader.check_unique_key(*(row_key := tuple(row[column_name] for column_name in key_columns)))
            if not (line.get("reset") or any(column_name in row for column_name in value_columns)):
                reader.add_issue(f"the line sets nothing; expected {', '.join(value_columns)} or reset")
            row_by_key[row_key] = row if line.get("reset") else row_by_key.get(row_key, {}) | row
    nonempty_keys = [
        row_key
        for row_key, row in row_by_key.items()
        if any(not math.isnan(row.get(column_name, math.nan)) for column_name in value_columns)
    ]
    return to_table(table_type, [row_by_key[row_key] for row_key in sorted(nonempty_keys)])


def _read_cell(column: Column, value: Any, line: Line, reader: LineReader) -> Any:
    if column.referenced_table == "items":
        return reader.read_line_item(line)
    if column.referenced_table:
        return {"resources": reader.read_resource, "periods": reader.read_open_period}[column.referenced_table](
            value or ""
        )
    if value in (None, ""):
        reader.add_issue("is missing; expected a number" if column.kind.is_numeric else "is missing", column.attribute)
        return column.default_value
    if column.kind.is_numeric and not column.value_range.contains_values(np.float64(value)):  # type: ignore[arg-type]
        if not (column.is_limit and value == math.inf):
            reader.add_issue(column.value_range.describe_violation(value), column.attribute, f"{value:g}")
    elif column.kind in (ColumnKind.PERIOD_OR_DATE, ColumnKind.DAY):
        return (reader.read_period_or_date if column.kind is ColumnKind.PERIOD_OR_DATE else reader.read_date)(
            column.attribute, value
        )
    elif column.item_attribute == "site":
        reader.read_site(value)
    return value + 0 if column.kind.is_numeric else value  # Adding 0 turns -0.0 into 0.0.


def _read_due_period(label: str, reader: LineReader) -> Row:
    """Return the "period" and "due" columns for `label`, which is a period or a date.

    "period" is 0 if `label` is before the horizon, and NO_INDEX if `label` is after the horizon or invalid.
    """
    if not (due_label := reader.read_period_or_date("period", label)):
        return {"period": NO_INDEX}
    period_ids, period = reader.plant.periods.ids, int(reader.plant.locate_periods([due_label], 0)[0])
    if period >= len(period_ids):
        return {"period": NO_INDEX, "due": due_label}
    return {"period": max(period, 0), "due": "" if period >= 0 and due_label == period_ids[period] else due_label}
