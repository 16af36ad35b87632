"""Normalization of the BOMs and their operations in ERP exports."""

import re

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import parse_line_field, to_key, to_keys
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, factorize_values
from lotwise_model.tables.columns import POSITIVE, Column
from lotwise_model.tables.names import NameIndex

_LEVEL = re.compile(r"(?:0?\.+|\W*)(\d{1,3})")  # `2`, or `..2` as a report indents it.
_OUTLINE = re.compile(r"[1-9]\d*(?:\.\d+)+")  # `1.2.1`


def add_version_column(table: FileTable, is_continuation: BoolArray) -> FileTable:
    """Add a `version` column that distinguishes documents, so that two BOMs for one parent are not summed."""
    has_lines = any(parse_line_field(table.schema, text) for text in table.header.texts)
    if "version" in table or not has_lines:
        return table
    if id_headings := table.header.qualifiers.get("id"):
        return table.replace_column("version", table.get_cells(id_headings[0]).row_cells, id_headings[0].text)
    if is_continuation.any():
        parent_cells = table.get_cells("parent")
        versions = [
            f"{parent_cells.get_text(row)}, BOM {bom_number}"
            for row, bom_number in enumerate(np.cumsum(~is_continuation))
        ]
        return table.replace_column("version", versions, parent_cells.heading_text)
    return table


def report_missing_documents(table: FileTable) -> None:
    """Report a notice if the BOM lines in `table` were exported without the documents that give the base quantities."""
    if "base_quantity" not in table and to_key(table.get_heading("parent").text) in to_keys("bom id, parent bom"):
        message = "each BOM is assumed to be for one unit of its product: if it is not, add the export of mrp.bom"
        table.report_notice("parent", table.mark_nonblank_rows("parent"), message)


def select_default_boms(table: FileTable, owner_column: str) -> FileTable:
    """Drop the non-default BOMs of each item in `owner_column` that has a default BOM."""
    for heading in table.header.qualifiers.get("is_default", ())[:1]:
        is_default, owner_codes = table.read_flags(heading), table.get_cells(owner_column).cell_indices
        is_non_default = (
            ~is_default & np.isin(owner_codes, owner_codes[is_default]) & table.mark_nonblank_rows(owner_column)
        )
        table.get_cells(heading).report_notice(is_non_default, "is not the item's default BOM, and is skipped")
        table = table.filter_rows(~is_non_default)
    return table


def derive_parents_from_levels(table: FileTable, item_name_index: NameIndex) -> FileTable:
    """Convert an indented BOM to parent and component lines.

    A line's parent is the nearest preceding row whose level is one less.
    """
    if "level" not in table.header.qualifiers or not len(table):
        return table
    level_cells = table.get_cells(table.header.qualifiers["level"][0])
    depths = _parse_levels(level_cells.texts)[level_cells.cell_indices]
    parent_cells = table.get_cells("parent")
    is_line_number = parent_cells.match_rows(
        lambda text: not text or (text.isdecimal() and not item_name_index.find_matches(text))
    )
    has_line_numbers = to_key(parent_cells.heading_text) == "item" and is_line_number.all()
    has_parent_names = bool(table.mark_nonblank_rows("parent").any() and not has_line_numbers)
    if has_parent_names:
        is_top_item = (depths == 0) & ~table.mark_nonblank_rows("parent")
        level_cells.report_notice(is_top_item, "is a top-level item with no parent, so the row is skipped")
        table, depths = table.filter_rows(~is_top_item), depths[~is_top_item]
        parent_codes = table.fill_down_column("parent", suppress_notice=True).get_cells("parent").cell_indices
        is_one_level_deeper = (np.diff(depths) == 1) & (np.diff(parent_codes) == 0) & (depths[:-1] != NO_INDEX)
        if not is_one_level_deeper.any() or np.isin(table.read_texts("parent"), table.read_texts("component")).any():
            return table
        table = table.fill_down_column("parent")  # The column names only the top item of each line.
        level_cells = table.get_cells(table.header.qualifiers["level"][0])
    level_cells.report_error(depths == NO_INDEX, "expected a level, such as 2, ..2 or 1.2")
    return _flatten_indented_bom(
        table.filter_rows(depths != NO_INDEX), depths[depths != NO_INDEX], has_top_items=has_parent_names
    )


def _parse_levels(texts: list[str]) -> IntArray:
    """Return the depth in each of `texts`, such as `2`, `..2` or `1.2`, with NO_INDEX for an invalid text."""
    texts = [text.removesuffix(".0") for text in texts]
    if any(map(_OUTLINE.fullmatch, texts)):
        return np.array([0 if text == "0" else text.count(".") + 1 if text else NO_INDEX for text in texts])
    return np.array([int(level_match[1]) if (level_match := _LEVEL.fullmatch(text)) else NO_INDEX for text in texts])


def _flatten_indented_bom(table: FileTable, depths: IntArray, *, has_top_items: bool) -> FileTable:
    """Add a parent column computed from the rows' `depths`, and drop repeated listings of an assembly.

    An indented BOM repeats an assembly's lines at each use. If `has_top_items` is true, the existing parent column
    names the parent of the top-level rows.
    """
    if not len(table):
        return table
    level_cells, depths = table.get_cells(table.header.qualifiers["level"][0]), depths - depths.min()
    is_level_skipped = np.diff(depths, prepend=-1) > 1
    level_cells.report_error(is_level_skipped, "expected a row one level higher above it")
    if is_level_skipped.any():
        return table.filter_rows(np.zeros(len(table), np.bool_))
    component_names, quantities = table.read_texts("component"), table.read_optional_numbers("quantity")
    parent_rows, ancestor_rows = np.full(len(table), NO_INDEX), list[int]()
    for row, depth in enumerate(depths.tolist()):
        ancestor_rows[depth:] = [row]
        parent_rows[row] = ancestor_rows[-2] if depth else NO_INDEX
    top_item_codes = table.read_texts("parent") if has_top_items else ("",) * len(table)
    parent_names = [
        component_names[parent_row] if parent_row != NO_INDEX else top_item_code
        for parent_row, top_item_code in zip(parent_rows.tolist(), top_item_codes, strict=True)
    ]
    is_line = (parent_rows != NO_INDEX) | has_top_items
    message = "is on the top level, and so has no parent: expected 1, or a row above it for the top item"
    table.report_error("quantity", ~is_line & (quantities != 1) & (quantities > 0), message)

    listings_by_parent: dict[tuple[str, str], dict[int, list[int]]] = {}
    for row, site in enumerate(table.read_texts("site")):
        if is_line[row]:
            listings_by_parent.setdefault((parent_names[row], site), {}).setdefault(parent_rows[row], []).append(row)
    is_retained, is_inconsistent = np.zeros((2, len(table)), np.bool_)
    line_codes = factorize_values(list(zip(component_names, np.nan_to_num(quantities).tolist(), strict=True)))
    for first_listing, *other_listings in (list(listings.values()) for listings in listings_by_parent.values()):
        is_retained[first_listing] = True
        is_inconsistent[
            [rows[0] for rows in other_listings if sorted(line_codes[rows]) != sorted(line_codes[first_listing])]
        ] = True
    message = "an earlier listing of its parent has other lines: expected quantities per parent unit"
    table.report_error("component", is_inconsistent, message)
    level_cells.report_notice(
        is_retained, "the BOM is indented: each line's parent is the nearest row above on a higher level"
    )
    return table.replace_column("parent", parent_names, level_cells.heading_text).filter_rows(is_retained)


def convert_fixed_times_to_setups(table: FileTable) -> FileTable:
    """Move ERPNext's fixed operation times to `setup_hours`, because they do not depend on the quantity."""
    for heading in table.header.qualifiers.get("fixed_time", ())[:1]:
        is_fixed, hours = table.read_flags(heading), table.read_optional_numbers("hours_per_unit")
        if is_fixed.any() and table.get_heading("hours_per_unit").unit:
            table.get_cells(heading).report_notice(is_fixed, "the operation's time is read as a set-up")
            setup_hours = table.read_numbers("setup_hours") + np.nan_to_num(hours) * is_fixed
            table = table.replace_column("setup_hours", setup_hours, unit="hour")
            table = table.replace_column("hours_per_unit", hours * ~is_fixed, unit="hour")
        else:
            table.get_cells(heading).report_error_once(is_fixed, "expected the time in a column with a unit")
    return table


def add_base_quantities(routings: FileTable, bom: FileTable) -> FileTable:
    """Set `base_quantity` for ERPNext operation times, which apply to the BOM quantity times the batch size."""
    time_heading_text = routings.get_heading("hours_per_unit").text
    if to_key(parse_line_field(routings.schema, time_heading_text) or time_heading_text) not in to_keys(
        aliases.TIME_PER_BOM_QUANTITY
    ):
        return routings
    routings = routings.fill_down_column("item", "site", "route", "base_quantity")
    base_quantities = routings.read_optional_numbers("base_quantity")
    if "base_quantity" not in routings:
        bom_with_base = bom.filter_rows(bom.mark_nonblank_rows("base_quantity"))
        base_quantity_by_item = dict(
            zip(bom_with_base.read_texts("parent"), bom_with_base.read_numbers("base_quantity"), strict=True)
        )
        base_quantities = np.array(
            [base_quantity_by_item.get(item_code, np.nan) for item_code in routings.read_texts("item")], np.float64
        )
    base_quantities = np.nan_to_num(base_quantities, nan=1.0) * _read_batch_sizes(routings)
    routings.report_notice(
        "hours_per_unit", base_quantities != 1, lambda row: f"is for the BOM quantity of {base_quantities[row]:g}"
    )
    return routings.replace_column("base_quantity", base_quantities)


def _read_batch_sizes(routings: FileTable) -> FloatArray:
    for heading in routings.header.qualifiers.get("batch_size", ()):
        batch_sizes = routings.read_optional_numbers(heading._replace(column=Column("batch_size", "")))
        return np.where(POSITIVE.contains_values(batch_sizes), batch_sizes, 1.0)
    return np.ones(len(routings))
