"""Normalization of ERP tables to the form that the other readers expect."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import parse_line_field
from lotwise_io.profiles import boms, documents, orders
from lotwise_io.profiles.ids import replace_ids_with_codes
from lotwise_io.profiles.inventory import drop_external_locations
from lotwise_io.profiles.statuses import mark_closed_rows
from lotwise_io.profiles.unrecognized_columns import check_unrecognized_columns
from lotwise_io.profiles.work_centres import reinterpret_odoo_capacity
from lotwise_model import schema
from lotwise_model.tables import Bom, FirmOrders, Items, Receipts, Resources, Routings, SalesOrders, Stock
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import NameIndex

_ORDER_TABLES = (schema.DEMAND, SalesOrders.schema, Receipts.schema, FirmOrders.schema)


def normalize_tables(
    tables: Mapping[Schema, FileTable], is_open_by_status: Mapping[str, bool]
) -> dict[Schema, FileTable]:
    """Return `tables` with closed rows removed, document fields copied to every line and ids replaced with codes.

    `is_open_by_status` holds the statuses that the user's mapping table defines.
    """
    normalized_tables = dict(tables)
    defining_tables = [
        tables[defining_schema] for defining_schema in (Items.schema, Resources.schema) if defining_schema in tables
    ]
    for table_schema, table in tables.items():
        if len(table):
            table = _select_open_rows(_fill_and_filter_lines(table), is_open_by_status)
            for defining_table in defining_tables:
                table = replace_ids_with_codes(table, defining_table)
            check_unrecognized_columns(table)
            normalized_tables[table_schema] = table
    if Items.schema in normalized_tables:
        bom = boms.derive_parents_from_levels(
            normalized_tables[Bom.schema], NameIndex(normalized_tables[Items.schema].get_cells("item").texts)
        )
        routings = boms.convert_fixed_times_to_setups(
            boms.select_default_boms(normalized_tables[Routings.schema], "item")
        )
        normalized_tables[Bom.schema] = boms.select_default_boms(bom, "parent")
        normalized_tables[Routings.schema] = boms.add_base_quantities(routings, normalized_tables[Bom.schema])
        normalized_tables[Resources.schema] = reinterpret_odoo_capacity(normalized_tables[Resources.schema])
    return normalized_tables


def _fill_and_filter_lines(table: FileTable) -> FileTable:
    """Copy document fields and due dates to each line of `table`, and drop lines with no product and no amount."""
    is_continuation = documents.mark_continuation_rows(table)
    table = documents.fill_document_fields(table, is_continuation)
    if table.schema is Bom.schema:
        boms.report_missing_documents(table)
        table = boms.add_version_column(table, is_continuation)
    # Lines with no product and no amount are Odoo notes, or pad a document to its longest list of lines.
    key_column = {Bom.schema: "component", Routings.schema: "resource"}.get(table.schema, "item")
    if key_column in table and parse_line_field(table.schema, table.get_heading(key_column).text):
        amount_column = "hours_per_unit" if table.schema is Routings.schema else "quantity"
        table = table.filter_rows(
            table.mark_nonblank_rows(key_column)
            | table.get_cells(amount_column).match_rows(lambda text: text.strip("0.,"))
        )
    return orders.fill_due_dates(table) if table.schema in _ORDER_TABLES else table


def _select_open_rows(table: FileTable, is_open_by_status: Mapping[str, bool]) -> FileTable:
    if table.schema is Stock.schema or table.schema is schema.STOCK_COUNT:
        table = drop_external_locations(table)
    if not table.header.qualifiers:
        return table
    closed_mask = np.zeros(len(table), np.bool_)
    if table.schema in _ORDER_TABLES:
        table, closed_mask = orders.apply_delivered_quantities(table)
    elif table.schema in (Bom.schema, Routings.schema) and "level" not in table.header.qualifiers:
        table = _fill_down_bom_status(table)
    closed_mask |= mark_closed_rows(table, is_open_by_status, closed_mask)
    return replace(table.filter_rows(~closed_mask), closed_rows=table.rows[closed_mask])


def _fill_down_bom_status(table: FileTable) -> FileTable:
    """Copy each BOM's status and header fields from its first row to its other rows.

    All rows of a closed BOM are then dropped together. Otherwise the remaining lines would be attached to the previous
    BOM.
    """
    qualifiers = table.header.qualifiers
    status_headings = [
        heading
        for qualifier_name in ("status", "active", "cancelled", "is_default")
        for heading in qualifiers.get(qualifier_name, ())
    ]
    owner_column = "parent" if table.schema is Bom.schema else "item"
    return (
        table.fill_down_column(owner_column, "site", "route", "base_quantity", "bom_type", "version", *status_headings)
        if status_headings
        else table
    )
