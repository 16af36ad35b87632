"""Schemas of the tables that exist only in files. Their values are merged into the plant's tables during reading."""

from math import inf

from lotwise_model.tables.columns import POSITIVE, Column, ColumnKind, Schema

_ITEM = Column("item", "The item", ColumnKind.NAME, required=True, referenced_table="items")

UNITS = Schema(
    "units",
    "The other units in which an item's quantities are given.",
    _ITEM,
    Column("unit", "The other unit", ColumnKind.TEXT, required=True),
    Column("factor", "How many of the item's own unit are in one of it", value_range=POSITIVE, required=True),
)
REORDERING_RULES = Schema(
    "reordering_rules",
    "The items' limits on stock, where an ERP keeps them apart from the items.",
    _ITEM,
    Column("safety_stock", "Stock to keep", required=True),
    Column("max_stock", "The most stock", default_value=inf, is_limit=True),
    Column("lot_multiple", "An order is a whole multiple of this"),
)
SIDE_TABLES = (UNITS, REORDERING_RULES)
