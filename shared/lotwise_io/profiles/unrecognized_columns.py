"""Errors for unrecognized columns that may change the meaning of the recognized ones."""

import re
from collections.abc import Iterator

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.dates import OPEN_END_DATE
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.header import SUMMARY_HEADING
from lotwise_io.parsing.headings import parse_line_field, split_words, to_key, to_keys
from lotwise_io.profiles.orders import has_open_quantity
from lotwise_model import schema
from lotwise_model.arrays import BoolArray, IntArray
from lotwise_model.calendar.labels import DateSpan, parse_period_label
from lotwise_model.tables import Bom, FirmOrders, Items, Receipts, Routings, SalesOrders

ColumnError = tuple[BoolArray, str]  # A row mask and a message.

_DUE_WORDS = {"due", "required", "requested", "promised", "delivery", "arrival", "expected", "eta", "needed"}
_PROGRESS_WORDS = {"received", "delivered", "shipped", "open", "pending", "outstanding", "remaining", "produced"}
_NON_QUANTITY_WORDS = {
    "amount",
    "value",
    "price",
    "cost",
    "day",
    "date",
    "by",
    "number",
    "billed",
    "bill",
    "invoice",
}
_VALIDITY_WORDS = {"valid", "validity", "effective", "effectivity", "expiry", "expiration", "obsolete", "phase"}
_END_WORDS = {"to", "end", "ending", "until", "till", "out", "thru", "expiry", "expiration", "obsolete"}
_SITE_KEYS = to_keys("site, plant, werks")
_NONZERO_NUMBER = re.compile(r"\W*[\d.,' ]*[1-9][\d.,' ]*\W*")


def check_unrecognized_columns(table: FileTable) -> None:
    """Report an error for each unrecognized column of `table` that may change the meaning of a recognized column."""
    check_column = _CHECKS_BY_TABLE.get(table.schema)
    for cells in table.unrecognized_columns if check_column else ():
        heading_words = set(split_words(parse_line_field(table.schema, cells.heading_text) or cells.heading_text))
        for row_mask, message in check_column(table, cells, heading_words) if check_column else ():
            cells.report_error_once(
                row_mask, f"{message}. If the column does not matter, map it to ignore in a mapping table"
            )


def _check_order_column(table: FileTable, cells: ColumnCells, heading_words: set[str]) -> Iterator[ColumnError]:
    if (
        table.header.item_headings
        and (item_name_index := table.header.vocabulary.item_name_index)
        and not SUMMARY_HEADING.search(cells.heading_text)
    ):
        yield (
            cells.match_rows(_NONZERO_NUMBER.fullmatch),
            f"has numbers, but its heading is not an item ({item_name_index.describe_mismatch(cells.heading_text)})",
        )
    if table.header.period_headings or table.header.item_headings:
        return
    period_heading_text, quantity_heading_text = (
        table.get_heading(column_name).text for column_name in ("period", "quantity")
    )
    if heading_words & _DUE_WORDS and to_key(period_heading_text) in to_keys("date, day"):
        yield (
            _mark_date_rows(cells),
            f"may be the due date, instead of {period_heading_text!r}: if so, map it to period",
        )
    if heading_words & _NON_QUANTITY_WORDS:
        return
    has_delivery_status = (
        has_open_quantity(table)
        or "shipped" in table
        or table.header.qualifiers.keys() & {"open_quantity", "delivered"}
    )
    if heading_words & _PROGRESS_WORDS and not has_delivery_status and table.schema is not FirmOrders.schema:
        remedy = "map it to delivered, or to open_quantity"
        yield (
            cells.match_rows(_NONZERO_NUMBER.fullmatch),
            f"may show that a part of {quantity_heading_text!r} is already delivered: if so, {remedy}",
        )
    elif "quantity" in heading_words and split_words(quantity_heading_text)[:1] in (("amount",), ("volume",)):
        remedy = "map it to quantity"
        yield (
            cells.match_rows(_NONZERO_NUMBER.fullmatch),
            f"may be the quantity, instead of {quantity_heading_text!r}: if so, {remedy}",
        )
    elif (
        to_key(cells.heading_text).endswith("uom")
        and "unit" not in table.header.qualifiers
        and heading_words.isdisjoint({"stock", "weight"})
    ):
        yield cells.match_rows(to_key), f"may be the unit of {quantity_heading_text!r}: if so, map it to unit"


def _check_bom_column(table: FileTable, cells: ColumnCells, heading_words: set[str]) -> Iterator[ColumnError]:
    if heading_words & _VALIDITY_WORDS:
        yield _mark_date_rows(cells), "may be the line's validity date: if so, map it to valid_from or valid_to"
    if ("variant" in heading_words and heading_words & {"apply", "value"}) or to_key(cells.heading_text).endswith(
        "attributevalueid"
    ):
        yield cells.match_rows(to_key), "limits the line to some variants: give each variant its own BOM"
    yield from _check_site_column(table, cells, "parent")


def _check_routing_column(table: FileTable, cells: ColumnCells, heading_words: set[str]) -> Iterator[ColumnError]:
    if heading_words & _VALIDITY_WORDS or to_key(cells.heading_text) in to_keys(
        f"{aliases.VALID_FROM}, {aliases.VALID_TO}"
    ):
        row_mask = (
            _mark_date_rows(cells)
            if heading_words & _END_WORDS
            else _mark_date_rows(cells) & _mark_varying_rows(table, cells.cell_indices, "item", "resource")
        )
        yield row_mask, "routings have no dates: give each version a route, and date those in the routes table"
    time_heading_text = table.get_heading("hours_per_unit").text
    is_per_unit = to_key(parse_line_field(table.schema, time_heading_text) or time_heading_text) in to_keys(
        aliases.TIME_PER_UNIT
    )
    if to_key(cells.heading_text) == "quantity" and "base_quantity" not in table and not is_per_unit:
        is_not_one = cells.match_rows(
            lambda text: _NONZERO_NUMBER.fullmatch(text) and not re.fullmatch(r"1([.,]0*)?", text)
        )
        yield is_not_one, "may be the base quantity of the time: if so, map it to base_quantity"
    yield from _check_site_column(table, cells, "item")


def _check_item_column(table: FileTable, cells: ColumnCells, heading_words: set[str]) -> Iterator[ColumnError]:
    if heading_words == {"currency"}:
        is_priced = (table.read_numbers("unit_cost") > 0) & cells.match_rows(to_key)
        yield (
            is_priced & (cells.cell_indices != cells.cell_indices[is_priced][:1].sum()),
            "expected costs in one currency",
        )


def _check_site_column(table: FileTable, cells: ColumnCells, owner_column: str) -> Iterator[ColumnError]:
    if to_key(cells.heading_text) in _SITE_KEYS:
        row_mask = _mark_varying_rows(table, np.where(cells.match_rows(to_key), cells.cell_indices, -1), owner_column)
        yield row_mask, "the item's rows at different sites would be summed: give items a column `site`"


def _mark_date_rows(cells: ColumnCells) -> BoolArray:
    return cells.match_rows(
        lambda text: isinstance(parse_period_label(text), DateSpan) and not OPEN_END_DATE.search(text)
    )


def _mark_varying_rows(table: FileTable, values: IntArray, *key_names: str) -> BoolArray:
    """Return a mask of the rows whose entry in `values` differs from that of the first row with the same key.

    `key_names` are the key's columns. A negative value means blank, and never differs.
    """
    filled_table = table.fill_down_column(key_names[0], suppress_notice=True)
    keys = np.column_stack([filled_table.get_cells(column_name).cell_indices for column_name in key_names])
    _, first_row_indices, key_indices = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first_values = values[first_row_indices][key_indices.ravel()]
    is_different: BoolArray = (values != first_values) & (values >= 0) & (first_values >= 0)
    return is_different


_CHECKS_BY_TABLE = {
    **dict.fromkeys((schema.DEMAND, SalesOrders.schema, Receipts.schema, FirmOrders.schema), _check_order_column),
    Bom.schema: _check_bom_column,
    Routings.schema: _check_routing_column,
    Items.schema: _check_item_column,
}
