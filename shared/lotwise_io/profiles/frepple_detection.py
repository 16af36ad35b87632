"""Detection of a frePPLe model from its table names."""

from collections.abc import Sequence

from lotwise_io.parsing.headings import to_key, to_keys


def is_frepple_model(table_names: Sequence[str]) -> bool:
    """Return whether the file or sheet names in `table_names` indicate a frePPLe model, which has no BOM table."""
    table_keys = set(map(to_table_key, table_names))
    has_supply_table = not table_keys.isdisjoint(to_keys("item supplier, item distribution, buffer"))
    has_suffixed_sales_orders = any(table_name.lower().startswith("salesorder.") for table_name in table_names)
    has_frepple_tables = (
        to_key("operation material") in table_keys
        or (has_supply_table and "location" in table_keys)
        or has_suffixed_sales_orders
    )
    return has_frepple_tables and "item" in table_keys and table_keys.isdisjoint(to_keys("bom, bill of material"))


def to_table_key(table_name: str) -> str:
    """Return the comparison key of `table_name` up to the first dot, as in frePPLe's "salesorder.mfg.xlsx"."""
    return to_key(table_name.partition(".")[0]).replace("saleorder", "salesorder")
