"""Reading of the items and resources tables."""

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_io.parsing.schema_reader import PlantReferences, read_choices, read_columns, read_duration
from lotwise_io.profiles.work_centres import read_parallel_piece_counts
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, factorize_values
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.lot_rules import parse_lot_rule
from lotwise_model.tables import Items, Resources, Routings
from lotwise_model.tables.columns import PERIOD_COUNT
from lotwise_model.tables.names import ItemNameIndex, format_stock_point_id, normalize_text

_MAX_MONTH_DAYS = 31
_MAX_EFFICIENCY = 5.0  # A larger value must be a percentage.


def drop_invalid_keys(table: FileTable, column_name: str) -> FileTable:
    """Report and drop the rows whose key in `column_name` is blank or duplicate. An item may have one row per site."""
    is_blank = ~table.mark_nonblank_rows(column_name)
    table.report_error(column_name, is_blank, f"expected the name of the {column_name}")
    key_description = f"{column_name} and site" if "site" in table else column_name
    # Compare as text: 41 may occur both as text and as a number.
    key_codes = factorize_values(_read_point_ids(table) if "site" in table else _get_raw_texts(table, column_name))
    return table.filter_rows(
        ~is_blank
        & ~table.report_duplicates(
            column_name, np.where(is_blank, NO_INDEX, key_codes), key_description=key_description
        )
    )


def _get_raw_texts(table: FileTable, column_name: str) -> tuple[str, ...]:
    cells = table.get_cells(column_name)
    return tuple(map(cells.texts.__getitem__, cells.cell_indices.tolist()))


def _read_sites(table: FileTable) -> tuple[str, ...]:
    """Return each row's site as first spelt in `table`, so that `North` and `NORTH` are one site."""
    spellings: dict[str, str] = {}
    return tuple(spellings.setdefault(normalize_text(site), site) for site in table.read_texts("site"))


def _read_point_ids(table: FileTable) -> tuple[str, ...]:
    return tuple(map(format_stock_point_id, table.read_texts("item"), _read_sites(table)))


def read_item_names(table: FileTable) -> ItemNameIndex:
    item_codes = table.read_texts("item")
    return ItemNameIndex(
        _read_point_ids(table) if "site" in table else item_codes,
        item_codes,
        _read_sites(table) if "site" in table else ("",) * len(item_codes),
    )


def read_sources(table: FileTable) -> tuple[str, ...]:
    """Read each item's source: make, buy or transfer. A `source` column with none of these values is ignored."""
    column = table.schema.columns["source"]
    if to_key(table.get_heading("source").text) == to_key("make flag"):
        return tuple(np.where(table.read_flags("source") | ~table.mark_nonblank_rows("source"), "make", "buy").tolist())
    source_keys = {
        to_key(alias) for alias_list in aliases.CHOICES["source"].values() for alias in alias_list.split(", ")
    }
    if table.get_cells("source").match_rows(lambda text: to_key(text) in source_keys).any():
        return read_choices(table, column)
    table.report_notice(
        "source", table.mark_rows_with_value("source"), "is not make, buy or transfer, so the column is ignored"
    )
    return (column.default_value,) * len(table)


def read_items(
    table: FileTable,
    references: PlantReferences,
    sources: tuple[str, ...],
    is_made: BoolArray,
    process_loss: FloatArray,
) -> Items:
    """Read the items table.

    Args:
        table: The items table.
        references: The plant's names and periods.
        sources: Each item's source.
        is_made: A mask of the items that have a BOM or a routing.
        process_loss: The fraction of each item's output that is lost, according to its BOM.
    """
    purchase_time, production_time = (
        np.stack(read_duration(table, column_name, references.horizon))
        for column_name in ("lead_time", "production_time")
    )
    uses_production_time = np.isnan(purchase_time).all(axis=0) | (is_made & ~np.isnan(production_time).all(axis=0))
    lead_time, lead_days = np.where(uses_production_time, production_time, purchase_time)
    lead_days = np.where(table.mark_rows_with_value("lead_days"), table.read_optional_numbers("lead_days"), lead_days)
    price_unit, overrides = table.read_numbers("price_unit"), {}
    if not (references.storage and references.storage.ids):
        table.report_notice(
            "storage", table.mark_rows_with_value("storage"), "is ignored, as there is no storage table"
        )
        overrides["storage"] = np.full(len(table), NO_INDEX)
    return read_columns(
        table,
        Items,
        references,
        ids=tuple(references.items.ids) if references.items else (),
        site=tuple(references.items.sites) if references.items else (),
        source=sources,
        lead_time=np.where(
            np.isnan(lead_days), np.nan_to_num(lead_time), _convert_days_to_periods(lead_days, references.horizon)
        ).astype(np.int64),
        lead_days=lead_days,
        yields=table.read_numbers("yield") * (1 - process_loss) / (1 + table.read_numbers("scrap")),
        unit_cost=table.read_numbers("unit_cost") / np.where(price_unit > 0, price_unit, 1),
        lot_rule=_read_lot_rules(table),
        **overrides,
    )


def _convert_days_to_periods(days: FloatArray, horizon: Horizon | None) -> FloatArray:
    """Convert lead times in `days` to whole periods of median length, for code that reads only `lead_time`."""
    period_days = float(np.median(horizon.periods.days)) if horizon else 7.0
    # Count a month as 31 days, so that a lead time of 31 days is one period.
    period_days = _MAX_MONTH_DAYS if 28 < period_days < _MAX_MONTH_DAYS else period_days
    periods: FloatArray = np.ceil(np.nan_to_num(days) / period_days - 1e-9).clip(max=PERIOD_COUNT.maximum)
    return periods


def _read_lot_rules(table: FileTable) -> tuple[str, ...]:
    cells, rule_by_text, reason = table.get_cells("lot_rule"), {}, ""
    for text in cells.texts:
        try:
            rule_by_text[text] = str(parse_lot_rule(text)) if to_key(text) else ""
        except ValueError as error:
            reason = str(error)
    cells.report_error(cells.match_rows(lambda text: text not in rule_by_text), reason)
    return tuple(rule_by_text.get(cells.texts[cell_index], "") for cell_index in cells.cell_indices.tolist())


def read_efficiency(table: FileTable) -> FloatArray:
    """Return each resource's efficiency multiplied by the number of pieces that the resource processes at once.

    The array has one extra element, 1.0, so that indexing with NO_INDEX gives a neutral factor.
    """
    efficiency, has_value = table.read_numbers("efficiency"), table.mark_rows_with_value("efficiency")
    if has_value.any() and (efficiency[has_value] > _MAX_EFFICIENCY).all():
        table.report_notice("efficiency", has_value, "read in percent")
        efficiency[has_value] /= 100
    table.report_error("efficiency", efficiency > _MAX_EFFICIENCY, "expected a fraction, such as 0.85 or 85%")
    return np.append(efficiency * read_parallel_piece_counts(table), 1.0)


def _read_initial_setups(table: FileTable, item_name_index: ItemNameIndex | None, routings: Routings) -> IntArray:
    """Return the stock point that each resource is initially set up for, or NO_INDEX.

    An item at several sites resolves to the site at which the resource makes it.
    """
    if item_name_index is None or not item_name_index.site_names.ids:
        return table.resolve_names("initial_setup", item_name_index, is_optional=True)
    routed_pairs, initial_points = set(routings.iterate_rows("item", "resource")), np.full(len(table), NO_INDEX)
    texts = table.read_texts("initial_setup")
    for resource in np.flatnonzero(table.mark_rows_with_value("initial_setup")).tolist():
        points = item_name_index.find_points_at_any_site(texts[resource])
        initial_points[resource] = next(
            (point for point in points if (point, resource) in routed_pairs), points[0] if points else NO_INDEX
        )
    table.report_error(
        "initial_setup",
        table.mark_rows_with_value("initial_setup") & (initial_points == NO_INDEX),
        lambda row: item_name_index.describe_mismatch(texts[row]),
    )
    return initial_points


def read_resources(
    table: FileTable,
    items: ItemNameIndex | None,
    routings: Routings,
    *,
    has_overrides: BoolArray,
    is_sequenced: BoolArray,
) -> Resources:
    """Read the resources table.

    Args:
        table: The resources table.
        items: The item names, or None if the items table is unreadable.
        routings: The routings, used to find the site of each initial set-up.
        has_overrides: A mask of the resources that have rows in the capacity table.
        is_sequenced: A mask of the sequenced resources, for which a blank `carry_over` means yes.
    """
    explicit_overtime, default_overtime = (
        table.read_optional_numbers("max_overtime"),
        np.where(table.mark_rows_with_value("overtime_cost"), np.inf, 0.0),
    )
    resources = read_columns(
        table,
        Resources,
        PlantReferences(),
        max_overtime=np.where(np.isnan(explicit_overtime), default_overtime, explicit_overtime),
        carry_over=table.read_flags("carry_over") | (is_sequenced & ~table.mark_nonblank_rows("carry_over")),
        initial_setup=_read_initial_setups(table, items, routings),
    )
    lacks_hours = ~table.mark_nonblank_rows("capacity") & ~table.mark_nonblank_rows("hours_per_day")
    lacks_hours &= "pieces_at_once" not in table.header.qualifiers  # That case is reported separately.
    table.report_error("resource", lacks_hours & ~has_overrides, "expected its capacity, or its hours_per_day")
    table.report_notice("resource", lacks_hours & has_overrides, "has hours only in the periods of the capacity table")
    has_capacity = table.mark_rows_with_value("capacity")
    table.report_notice(
        "hours_per_day", has_capacity & table.mark_rows_with_value("hours_per_day"), "is ignored, as capacity is set"
    )
    table.report_notice(
        "count", has_capacity & (resources.count != 1), "is ignored: capacity is already the resource's total"
    )
    is_setup_unused = (resources.initial_setup != NO_INDEX) & ~resources.carry_over
    table.report_notice("initial_setup", is_setup_unused, "is ignored unless carry_over is set")
    return resources
