"""Derivation of each order line's open quantity and due date."""

import re

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import Heading, match_headings, parse_line_field, to_key, to_keys
from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.tables.columns import SIGNED, Column, ColumnKind


def has_open_quantity(table: FileTable) -> bool:
    """Return whether the quantity column of `table` already excludes the delivered quantity."""
    text = table.header.vocabulary.apply_mapping(table.get_heading("quantity").text)
    return to_key(parse_line_field(table.schema, text) or text) in to_keys(aliases.OPEN_QUANTITY)


def fill_due_dates(table: FileTable) -> FileTable:
    """Fill blank periods from the next-best date column, such as the order's. A generic `Date` column is not used."""
    if "period" not in table or table.mark_nonblank_rows("period").all():
        return table
    texts = [
        text
        if column_index in table.header.unrecognized_texts and to_key(text) not in to_keys(aliases.GENERIC_DATE)
        else ""
        for column_index, text in enumerate(table.header.texts)
    ]
    while fallback_heading := match_headings(table.schema, texts).get("period"):
        period_cells, cells, texts[fallback_heading.column_index] = (
            table.get_cells("period"),
            table.get_cells(fallback_heading),
            "",
        )
        is_blank = ~table.mark_nonblank_rows("period") & cells.match_rows(bool)
        if is_blank.any():
            cells.report_notice(is_blank, f"is read as the period, as {period_cells.heading_text!r} is blank")
            table = table.replace_column("period", np.where(is_blank, cells.row_cells, period_cells.row_cells))
    return table


def apply_delivered_quantities(table: FileTable) -> tuple[FileTable, BoolArray]:
    """Subtract the delivered quantities from the order quantities in `table`.

    Sales orders keep the full quantity, because the shipped part still consumes the forecast. They get a `shipped`
    column instead.

    Returns:
        A tuple (updated_table, is_fully_delivered). The mask is all False for sales orders.
    """
    is_fully_delivered = np.zeros(len(table), np.bool_)
    if "quantity" not in table or has_open_quantity(table):
        return table, is_fully_delivered
    qualifiers = table.header.qualifiers
    if not qualifiers.keys() & {"open_quantity", "delivered", "share_delivered"}:
        return table, is_fully_delivered
    ordered_quantity, has_shipped_column = table.read_optional_numbers("quantity"), "shipped" in table.schema.columns
    explicit_open_quantity, delivered_quantity = (
        _read_partial_quantity(table, qualifier_name, ordered_quantity)
        for qualifier_name in ("open_quantity", "delivered")
    )
    if has_shipped_column and "shipped" in table:
        delivered_quantity = table.read_numbers("shipped")
    elif "delivered" in qualifiers:
        delivered_quantity = np.nan_to_num(delivered_quantity)
    open_quantity = np.where(
        np.isnan(explicit_open_quantity), ordered_quantity - delivered_quantity, explicit_open_quantity
    )
    for heading in qualifiers.get("open_quantity", ())[:1]:
        table.get_cells(heading).report_error(
            np.isnan(open_quantity) & ~np.isnan(ordered_quantity), "expected the open quantity, or 0"
        )
    for heading in qualifiers.get("share_delivered", ())[:1]:
        delivered_fraction = table.read_optional_numbers(
            heading._replace(column=Column("share", "", ColumnKind.FRACTION, SIGNED), unit="%")
        )
        message = "a part has been delivered: expected a column with each line's delivered or open quantity"
        table.get_cells(heading).report_error_once(
            np.isnan(open_quantity) & (delivered_fraction > 0) & (delivered_fraction < 1), message
        )
        open_quantity = np.where(np.isnan(open_quantity) & (delivered_fraction >= 1), 0.0, open_quantity)

    # A negative ordered quantity is a return, and is kept unchanged.
    open_quantity = np.where(
        np.isnan(open_quantity) | (ordered_quantity < 0), ordered_quantity, open_quantity.clip(min=0.0)
    )
    if has_shipped_column:
        return table.replace_column(
            "shipped", np.nan_to_num(ordered_quantity - open_quantity).clip(min=0.0)
        ), is_fully_delivered
    is_fully_delivered = (open_quantity == 0) & (ordered_quantity > 0)
    table.report_notice("quantity", is_fully_delivered, "has been delivered in full, and the row is skipped")
    table.report_notice(
        "quantity",
        (open_quantity > 0) & (open_quantity < ordered_quantity),
        "has been delivered in part: only the open quantity is read",
    )
    return table.replace_column("quantity", open_quantity), is_fully_delivered


def _read_partial_quantity(table: FileTable, qualifier_name: str, ordered_quantity: FloatArray) -> FloatArray:
    """Read the qualifier `qualifier_name` as a quantity, with NaN where it is missing.

    In a yes/no column such as `Delivered`, yes means all of `ordered_quantity` and no means 0.
    """
    headings: list[Heading] = table.header.qualifiers.get(qualifier_name, [])
    if not headings:
        return np.full(len(table), np.nan)
    cells = table.get_cells(headings[0])
    if cells.match_rows(to_key).any() and not cells.match_rows(re.compile(r"\d").search).any():
        return np.where(table.read_flags(headings[0]), ordered_quantity, 0.0)
    return table.read_optional_numbers(headings[0]._replace(column=Column(qualifier_name, "", value_range=SIGNED)))
