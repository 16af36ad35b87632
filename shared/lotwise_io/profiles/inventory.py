"""Merging of an ERP's stock-on-hand and reordering-rule tables into the items table."""

import re
from dataclasses import replace

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, FloatArray, sum_by_group
from lotwise_model.tables import Items

# Odoo books the counterpart of each stock move to one of these locations, so they hold none of the plant's stock.
_EXTERNAL_LOCATION = re.compile(
    r"(partners?( locations)?|virtual locations)/|(vendors|customers|inventory adjustment)$", re.I
)


def drop_external_locations(table: FileTable) -> FileTable:
    """Return the stock `table` without the rows at Odoo's partner and virtual locations."""
    for cells in [table.get_cells("site"), *table.unrecognized_columns]:
        is_external = cells.match_rows(_EXTERNAL_LOCATION.match)
        if to_key(cells.heading_text).startswith("location") and is_external.any():
            cells.report_notice(is_external, "is not one of the plant's own locations, and the row is skipped")
            return table.filter_rows(~is_external)
    return table


def apply_stock_on_hand(
    items: Items, table: FileTable, references: PlantReferences, *, is_export: bool
) -> tuple[Items, FileTable]:
    """Add the unbatched stock in `table` to the items' opening stock.

    If an item's rows sum to its existing opening stock, they describe the same stock, which is counted once.

    Args:
        items: The items table.
        table: The stock table.
        references: The plant's names and units.
        is_export: Whether the table has an ERP's name. Such a table lists all stock, by warehouse or bin.

    Returns:
        The updated items, and the rows of `table` that remain as batches.
    """
    header = table.header
    if not len(table) or not (
        is_export or header.unrecognized_texts or any(heading.is_alias for heading in header.headings)
    ):
        return items, table
    point_indices = table.resolve_names("item", references.items)
    table, point_indices = table.filter_rows(point_indices != NO_INDEX), point_indices[point_indices != NO_INDEX]
    signed_heading = table.get_heading("quantity")._replace(column=schema.STOCK_COUNT.columns["quantity"])
    table.report_error("quantity", ~table.mark_nonblank_rows("quantity"), "expected the quantity on hand")
    quantities = np.nan_to_num(table.read_optional_numbers(signed_heading)) * references.get_unit_factors(
        table, point_indices
    )
    is_unbatched = (~table.mark_nonblank_rows("batch") & ~table.mark_nonblank_rows("expires")) | (quantities <= 0)
    on_hand, item_stock = sum_by_group(point_indices, quantities, len(items)), items.opening_stock
    is_duplicate = (np.isclose(on_hand, item_stock) & (item_stock != 0))[point_indices]
    table.report_notice("quantity", is_duplicate, "adds up to the item's opening_stock, and is counted once")
    if is_export or is_unbatched.all():
        table.report_error(
            "item",
            (item_stock[point_indices] != 0) & ~is_duplicate,
            lambda row: (
                f"has {on_hand[point_indices[row]]:g} on hand here, but {item_stock[point_indices[row]]:g} in items: "
                "remove one of the two, or map that column to ignore"
            ),
        )
    opening_stock = item_stock.copy()
    opening_stock[point_indices[is_duplicate]] = 0.0
    opening_stock += sum_by_group(point_indices, quantities * is_unbatched, len(items))
    return replace(items, opening_stock=opening_stock), table.filter_rows(~is_unbatched)


def apply_reordering_rules(items: Items, table: FileTable, references: PlantReferences) -> Items:
    """Return `items` with the stock limits and lot multiples in `table`.

    The limits of several locations are summed. A value in `items` takes precedence.
    """
    point_indices = table.resolve_names("item", references.items)
    table, point_indices = table.filter_rows(point_indices != NO_INDEX), point_indices[point_indices != NO_INDEX]
    if not len(table):
        return items
    safety_stock, max_stock = (
        sum_by_group(point_indices, table.read_numbers(column_name), len(items))
        for column_name in ("safety_stock", "max_stock")
    )
    lot_multiples = np.zeros(len(items))
    np.maximum.at(lot_multiples, point_indices, table.read_numbers("lot_multiple"))
    rule_columns = {
        "safety_stock": safety_stock,
        "max_stock": np.where(max_stock > 0, np.maximum(max_stock, safety_stock), np.inf),
        "lot_multiple": lot_multiples,
    }
    merged_columns: dict[str, FloatArray] = {}
    for column_name, rule_values in rule_columns.items():
        item_values, default_value = getattr(items, column_name), Items.schema.columns[column_name].default_value
        is_overridden = (item_values != default_value) & (rule_values != default_value) & (item_values != rule_values)
        table.report_notice(
            column_name, is_overridden[point_indices], f"is ignored, as the items table has a different {column_name}"
        )
        merged_columns[column_name] = np.where(item_values != default_value, item_values, rule_values)
    return replace(items, **merged_columns)  # type: ignore[arg-type]
