"""Reading of rows that refer to a period, such as receipts, firm orders and overrides."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lotwise_io.parsing.dates import read_date_spans
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.schema_reader import PlantReferences, T, read_valid_rows
from lotwise_io.profiles.orders import has_open_quantity
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.tables import CapacityOverrides, FirmOrders, Holidays, HourLimitRows, SalesOrders, StockLimits
from lotwise_model.tables.names import NameIndex

QUANTITY_COLUMNS = ("quantity", "shipped", "production", "sales", "closing_stock")  # Given in their row's unit.


def count_entries(index_or_horizon: NameIndex | Horizon | None) -> int:
    """Return the number of ids or periods in `index_or_horizon`, or 0 if it is None."""
    return (
        0
        if index_or_horizon is None
        else len(index_or_horizon.periods if isinstance(index_or_horizon, Horizon) else index_or_horizon.ids)
    )


def iter_quantity_columns(table: FileTable, *period_arrays: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield `(heading, quantities, *values)` for each quantity column of `table`.

    A long table has one quantity column, and a wide table has one per period. Each of `period_arrays` has an entry per
    cell of `get_period_cells(table)`. `values` holds the same arrays with an entry per table row.
    """
    if not table.header.period_headings:
        is_blank = ~table.mark_nonblank_rows("quantity")
        if is_blank.all() and table.header.unrecognized_texts:  # The values are probably in an unrecognized column.
            table.get_cells("quantity").report_error_once(
                is_blank, "no row has a quantity: expected one in this column"
            )
        table.report_notice("quantity", is_blank, "the row has no quantity, and is skipped")
        yield table.get_heading("quantity"), table.read_optional_numbers("quantity"), *period_arrays
        return
    year_indices, headings = table.get_cells("year").cell_indices, table.header.period_headings
    for heading_index, heading in enumerate(headings):
        yield (
            heading,
            table.read_optional_numbers(heading),
            *(period_array.reshape(len(headings), -1)[heading_index][year_indices] for period_array in period_arrays),
        )


def read_table(table: FileTable, table_class: type[T], references: PlantReferences) -> tuple[T, FileTable]:
    """Read the valid rows of `table` as `table_class`, with quantities converted to each item's unit.

    Returns:
        A tuple (rows, source_table), where `source_table` is `table` filtered to the valid rows.
    """
    if table_class is FirmOrders:  # Only 0 forbids an order; a dash does not.
        has_dash = table.mark_nonblank_rows("quantity") & ~table.mark_rows_with_value("quantity")
        table.report_error("quantity", has_dash, "expected the quantity, or 0 to forbid an order")
    if table_class in (HourLimitRows, CapacityOverrides, StockLimits):
        numeric_names = [column.name for column in table_class.schema.stored_columns if column.kind.is_numeric]
        is_empty = ~np.any([table.mark_rows_with_value(column_name) for column_name in numeric_names], axis=0)
        message = f"the row gives no {' or '.join(numeric_names)}, so the default values apply"
        table.report_notice(table_class.schema.stored_columns[0].name, is_empty, message)
    overrides: dict[str, Any] = {}
    if table_class is SalesOrders and has_open_quantity(table):
        table.report_error("quantity", ~table.mark_nonblank_rows("quantity"), "expected the open quantity")
        overrides["quantity"] = table.read_numbers("quantity") + table.read_numbers("shipped")
    if table_class is Holidays:  # Without a `to` date, a week or month is a holiday until its last day.
        span_pairs = zip(read_date_spans(table, "from"), read_date_spans(table, "to"), strict=True)
        end_spans = (
            last_span or (first_span if first_span and first_span.days > 1 else None)
            for first_span, last_span in span_pairs
        )
        overrides["last_day"] = tuple(
            end_span and end_span.next_span.first_day - timedelta(1) for end_span in end_spans
        )
    rows, table = read_valid_rows(table, table_class, references, **overrides)
    quantity_columns = [column for column in table_class.schema.stored_columns if column.name in QUANTITY_COLUMNS]
    if quantity_columns and len(rows) and (item_column := table_class.schema.columns["item"]).referenced_table:
        factors = references.get_unit_factors(table, rows.get_values(item_column))
        rows = replace(rows, **{column.attribute: rows.get_values(column) * factors for column in quantity_columns})
    return rows, table
