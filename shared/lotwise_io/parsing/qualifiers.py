"""Qualifiers: columns, such as a status or a unit, that are not stored but change the meaning of stored columns."""

from functools import cache, lru_cache

from lotwise_io.parsing import aliases
from lotwise_io.parsing.headings import parse_line_field, parse_linked_field, split_words, to_key, to_keys
from lotwise_model.tables.columns import Schema

_ORDER_QUALIFIERS = "status active cancelled open_quantity delivered share_delivered unit factor"
_QUALIFIERS_BY_TABLE = {
    "items": "id",
    "resources": "id pieces_at_once",
    "demand": _ORDER_QUALIFIERS,
    "receipts": _ORDER_QUALIFIERS,
    "sales_orders": _ORDER_QUALIFIERS,
    "firm_orders": "status active cancelled unit factor",
    "stock": "status unit factor",
    "bom": "status active cancelled is_default id level unit factor base_unit process_loss",
    "routings": "status active cancelled is_default fixed_time batch_size",
    "budget": "unit",
    "actuals": "unit",
    "reordering_rules": "active",
}
# A financial status does not affect stock.
_FINANCIAL_WORDS = {"billing", "invoice", "invoicing", "payment", "credit"}


@cache
def _index_qualifiers(table_name: str) -> dict[str, str]:
    qualifier_names = _QUALIFIERS_BY_TABLE.get(table_name, "").split()
    return {
        name_key: qualifier_name
        for qualifier_name in qualifier_names
        for name_key in (to_key(qualifier_name), *to_keys(aliases.QUALIFIERS[qualifier_name]))
    }


@lru_cache(maxsize=8192)
def find_qualifier(schema: Schema, text: str) -> str:
    """Return the name of the qualifier that the heading `text` denotes in `schema`, or "" if there is none."""
    qualifier_by_key, field_name = _index_qualifiers(schema.name), parse_line_field(schema, text) or text
    qualifier_name = qualifier_by_key.get(to_key(field_name), "")
    if qualifier_name == "id" and field_name != text:  # No table refers to the id of a document line.
        return ""
    if not qualifier_name and qualifier_by_key.get(to_key(parse_linked_field(field_name))) == "unit":
        return "unit"
    field_words = split_words(field_name)
    # `split_words` drops a final s, so "status" becomes "statu".
    is_status = field_words[-1:] == ("statu",) and _FINANCIAL_WORDS.isdisjoint(field_words)
    return qualifier_name or ("status" if is_status and to_key("status") in qualifier_by_key else "")
