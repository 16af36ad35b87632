"""Validation of a Plant from any source.

The file reader also checks cells as it reads them, so that it can report file row numbers. Cross-table rules are in
`relations`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, mark_duplicates, mark_nonempty
from lotwise_model.calendar.horizon import concatenate_periods
from lotwise_model.calendar.working_days import parse_work_week
from lotwise_model.issues import InputError, IssueCollector, ValidationIssue
from lotwise_model.limits import MAX_CELLS, check_limit, check_plant_size
from lotwise_model.lot_rules import parse_lot_rule
from lotwise_model.plant import Plant
from lotwise_model.results.options import Options
from lotwise_model.tables import Periods, Receipts
from lotwise_model.tables.columns import Column, ColumnKind, OutsideHorizon, Schema
from lotwise_model.tables.declaration import InputTable, KeyedTable, list_columns
from lotwise_model.tables.names import NoMatchError, format_stock_point_id
from lotwise_model.validation.relations import OUT_OF_ORDER_MESSAGE, find_relation_errors, mark_unordered_periods


def validate_plant(plant: Plant) -> None:
    """Validate the tables of `plant` and the relations between them.

    Raises:
        InputError: With the errors found. Row numbers are 1-based positions in the table.
    """
    validate_tables(plant)
    if issues := list(_check_relations(plant)):
        raise InputError(issues)


def validate_tables(plant: Plant) -> None:
    """Validate each table of `plant` on its own, skipping the cross-table rules.

    Raises:
        InputError: If a size limit is exceeded, or a shape, cell, date or setting is invalid.
    """
    check_plant_size(len(plant.items), len(plant.closed) + len(plant.periods), len(plant.resources))
    check_limit(len(plant.bom) * len(plant.periods), 5 * MAX_CELLS, "lines × periods", "bom")
    check_limit(len(plant.routings) * len(plant.periods), 5 * MAX_CELLS, "rows × periods", "routings")
    collector = IssueCollector()
    for check in (_check_shapes, _check_cells, _check_dates, _check_settings):  # Each assumes the previous passed.
        with collector.collect_errors():
            collector.errors.extend(check(plant))
        collector.raise_if_errors()


def validate_grids(plant: Plant) -> None:
    """Validate the demand and ledger values of a `plant` that is otherwise known to be valid.

    Raises:
        InputError: If a value is out of range.
    """
    if issues := list(_check_grid_cells(plant)):
        raise InputError(issues)


def _list_tables(plant: Plant) -> list[InputTable]:
    return [getattr(plant, table_name) for table_name in schema.ROW_TABLES]


def _iter_grids(plant: Plant) -> Iterator[tuple[str, Column, FloatArray, KeyedTable, Periods]]:
    """Yield the table name, column, values, row table and periods of each demand and ledger grid."""
    history = concatenate_periods(plant.closed, plant.periods)
    for table_name, periods in {"demand": plant.periods, **dict.fromkeys(schema.LEDGER_TABLES, history)}.items():
        if grid_table := getattr(plant, table_name):
            for column in list_columns(type(grid_table)):
                yield (
                    table_name,
                    column,
                    getattr(grid_table, column.attribute),
                    getattr(plant, column.grid_row_table),
                    periods,
                )


def _check_shapes(plant: Plant) -> Iterator[ValidationIssue]:
    for table_name in ("items", "periods"):
        if not len(getattr(plant, table_name)):
            yield ValidationIssue("expected at least one row", table_name)
    for table in _list_tables(plant):
        first_column, *other_columns = table.schema.stored_columns
        for column in other_columns:
            if (length := len(table.get_values(column))) != len(table):
                message = f"has {length:,} values, but {first_column.attribute} has {len(table):,}"
                yield ValidationIssue(message, table.schema.name, column=column.attribute)
    for table_name, column, grid, row_table, periods in _iter_grids(plant):
        if grid.shape != (len(row_table), len(periods)):
            yield ValidationIssue(
                f"expected {len(row_table):,} rows of {len(periods):,} periods, got shape {grid.shape}",
                table_name,
                column=column.name,
            )


def _check_cells(plant: Plant) -> Iterator[ValidationIssue]:
    for table in _list_tables(plant):
        for column in table.schema.stored_columns:
            yield from _check_column(plant, table, column)
        if key := table.schema.key:
            is_duplicate = mark_duplicates(*table.encode_key_columns())
            key_names = [
                column_name for column_name in key if not _is_omitted_column(table, table.schema.columns[column_name])
            ]
            yield from _report_first_invalid_row(
                is_duplicate, f"an earlier row has the same {' and '.join(key_names)}", table.schema
            )
    if (items := plant.items).has_sites:
        has_invalid_id = np.array(list(map(format_stock_point_id, items.code, items.site)), object) != items.ids
        yield from _report_first_invalid_row(has_invalid_id, "expected code@site", items.schema, "item", items.ids)
    yield from _check_grid_cells(plant)
    for lot_rule in set(plant.items.lot_rule):
        try:
            parse_lot_rule(lot_rule)
        except ValueError as error:
            yield ValidationIssue(str(error), "items", plant.items.lot_rule.index(lot_rule) + 1, "lot_rule", lot_rule)


def _is_omitted_column(table: InputTable, column: Column) -> bool:
    return not column.required and table.is_default(column)


def _check_column(plant: Plant, table: InputTable, column: Column) -> Iterator[ValidationIssue]:
    values = table.get_values(column)
    if column.attribute == "ids":
        yield from _check_ids(table.schema.name, column.name, values)
    elif column.referenced_table:
        row_count = len(getattr(plant, column.referenced_table))
        can_be_pending = column.referenced_table == "periods" and table.schema.outside_horizon is OutsideHorizon.KEEP
        is_out_of_range = (values < (0 if column.required and not can_be_pending else NO_INDEX)) | (values >= row_count)
        yield from _report_first_invalid_row(
            is_out_of_range, f"expected an index below {row_count:,}", table.schema, column.name, values
        )
    elif column.kind.is_numeric:
        message = f"expected {column.value_range.description}"
        yield from _report_first_invalid_row(
            _mark_invalid_values(column, values), message, table.schema, column.name, values
        )
    elif column.required and not all(values):
        yield from _report_first_invalid_row(~mark_nonempty(values), "expected a value", table.schema, column.name)
    elif column.item_attribute and any(values):
        valid_names = {"", *getattr(plant.items, column.item_attribute)}
        is_unknown = np.array([text not in valid_names for text in values])
        yield from _report_first_invalid_row(
            is_unknown, "no row of items has this name", table.schema, column.name, values
        )
    elif column.choices and not set(values) <= {column.default_value, *column.choices}:
        message = f"expected {' or '.join(column.choices)}"
        yield from _report_first_invalid_row(
            ~np.isin(values, (column.default_value, *column.choices)), message, table.schema, column.name, values
        )


def _check_grid_cells(plant: Plant) -> Iterator[ValidationIssue]:
    for table_name, column, grid, row_table, periods in _iter_grids(plant):
        if len(invalid_cells := np.argwhere(_mark_invalid_values(column, grid))):
            row, period = invalid_cells[0]
            message = f"expected {column.value_range.description} for {row_table.ids[row]} in {periods.ids[period]}"
            yield ValidationIssue(
                message, table_name, None, column.name, str(grid[row, period]), len(invalid_cells) - 1
            )


def _mark_invalid_values(column: Column, values: FloatArray) -> BoolArray:
    is_blank = np.isnan(values) if np.isnan(column.default_value) else values == column.default_value
    is_blank &= not column.required
    is_invalid: BoolArray = ~(
        column.value_range.contains_values(values) | is_blank | (np.isposinf(values) & column.is_limit)
    )
    return is_invalid


def _check_ids(table_name: str, column_name: str, ids: Sequence[str]) -> Iterator[ValidationIssue]:
    invalid_ids = [row_id for row_id, count in Counter(ids).items() if count > 1 or not row_id.strip()]
    if invalid_ids:
        row_number = len(ids) - ids[::-1].index(invalid_ids[0])
        yield ValidationIssue(
            "expected a unique, non-blank name",
            table_name,
            row_number,
            column_name,
            invalid_ids[0],
            len(invalid_ids) - 1,
        )


def _report_first_invalid_row(
    row_mask: BoolArray, message: str, table_schema: Schema, column_name: str = "", values: Any = None
) -> Iterator[ValidationIssue]:
    """Yield one issue for the first row in `row_mask`, if any, with the count of the other rows in `repeats`."""
    if rows := np.flatnonzero(row_mask).tolist():
        value = None if values is None else str(values[rows[0]])
        yield ValidationIssue(message, table_schema.name, rows[0] + 1, column_name, value, len(rows) - 1)


def _check_settings(plant: Plant) -> Iterator[ValidationIssue]:
    Options.from_settings(plant.settings)
    for setting in schema.SETTING_KEYS:
        value = getattr(plant.settings, setting.attribute)
        if setting.kind.is_numeric and value is not None and not setting.value_range.contains_values(np.array(value)):
            yield ValidationIssue(f"expected {setting.value_range.description}", "settings", column=setting.name)
    try:
        parse_work_week(plant.settings.work_week)
    except ValueError as error:
        yield ValidationIssue(str(error), "settings", column="work_week", value=plant.settings.work_week)


def _check_dates(plant: Plant) -> Iterator[ValidationIssue]:
    periods, receipts, later_receipts = plant.history.periods, plant.receipts, plant.later_receipts
    yield from _check_ids("periods", "period", periods.ids)
    yield from _report_first_invalid_row(
        mark_unordered_periods(periods), OUT_OF_ORDER_MESSAGE, Periods.schema, "period", periods.ids
    )
    yield from _report_first_invalid_row(
        receipts.period == NO_INDEX, "expected an open period", Receipts.schema, "period"
    )
    yield from _report_first_invalid_row(
        later_receipts.period != NO_INDEX, "expected -1 for a receipt after the horizon", Receipts.schema, "period"
    )
    for table in (later_receipts, plant.sales_orders):
        lacks_due_date = (table.period == NO_INDEX) & ~mark_nonempty(table.due)
        yield from _report_first_invalid_row(
            lacks_due_date, "expected a due date, because the row has no open period", table.schema, "due"
        )
    for table_rows in _list_tables(plant):
        for column in (
            column for column in table_rows.schema.stored_columns if column.kind is ColumnKind.PERIOD_OR_DATE
        ):
            for label in filter(None, dict.fromkeys(table_rows.get_values(column))):
                try:
                    plant.history.locate_period(label)
                except NoMatchError as error:
                    row = table_rows.get_values(column).index(label) + 1
                    yield ValidationIssue(str(error), table_rows.schema.name, row, column.name, label)
                    break


def _check_relations(plant: Plant) -> Iterator[ValidationIssue]:
    for table_name, column_name, row_mask, message in find_relation_errors(plant):
        table, row = getattr(plant, table_name), int(row_mask.argmax())
        column_schema = table.schema.columns[column_name]
        value = table.get_values(column_schema)[row]
        value = getattr(plant, column_schema.referenced_table).ids[value] if column_schema.referenced_table else value
        message_text = message if isinstance(message, str) else message(row)
        yield ValidationIssue(
            message_text, table.schema.name, row + 1, column_name, str(value), int(row_mask.sum()) - 1
        )
