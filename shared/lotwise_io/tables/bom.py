"""Reading of the bill of materials (BOM), with ERP conventions converted to plain lines."""

from dataclasses import replace

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.schema_reader import PlantReferences, read_columns
from lotwise_io.profiles.validity import resolve_validity_overlaps
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, factorize_values, mark_nonempty
from lotwise_model.calendar.labels import DateSpan, parse_period_label
from lotwise_model.compilation.phantoms import find_phantom_lines
from lotwise_model.tables import Bom, Items
from lotwise_model.tables.columns import Column, ColumnKind, ValueRange
from lotwise_model.tables.names import ItemNameIndex
from lotwise_model.validation.relations import find_bom_error

_PROCESS_LOSS_COLUMN = Column(
    "process_loss", "", ColumnKind.FRACTION, ValueRange("a percentage of at least 0, and below 100", maximum=0.9999)
)


class BomLines:
    """The lines of a BOM table, with one line for each site at which a row applies.

    `is_made` marks the stock points that have a make route.
    """

    def __init__(self, table: FileTable, references: PlantReferences, is_made: BoolArray) -> None:
        table = table.fill_down_column("parent", "site", "route", "base_quantity", "bom_type", "version")
        is_header_row = ~table.mark_nonblank_rows("component") & ~table.mark_nonblank_rows("quantity")
        table.report_notice("parent", is_header_row, "has no component, so it is a header for the lines below it")
        table = table.filter_rows(~is_header_row)
        if references.items and references.items.site_names.ids:
            table, parent_points, component_points = _expand_to_sites(table, references.items, is_made)
        else:
            parent_points, component_points = (
                table.resolve_names(column_name, references.items) for column_name in ("parent", "component")
            )
        table.report_error("quantity", ~table.mark_nonblank_rows("quantity"), "expected the component's quantity")
        quantities = (
            table.read_numbers("quantity") / table.read_numbers("base_quantity") * (1 + table.read_numbers("scrap"))
        )
        quantities *= references.get_unit_factors(table, component_points) / references.get_unit_factors(
            table, parent_points, for_base_quantity=True
        )
        overrides = {
            column_name: None
            for column_name in ("valid_from", "valid_to")
            if _should_ignore_dates(table, column_name, references)
        }
        lines = read_columns(
            table, Bom, references, parent=parent_points, component=component_points, quantity=quantities, **overrides
        )
        lines, is_effective = resolve_validity_overlaps(lines, table, references.history)
        self.process_loss = _read_process_loss(table, parent_points, len(is_made))
        _report_duplicate_versions(table, lines)
        self.kit_points, is_phantom = parent_points[table.read_flags("bom_type")], lines.phantom
        self.bom, first_row_indices, merged_indices = table.merge_duplicates(
            "component", lines, (parent_points != NO_INDEX) & (component_points != NO_INDEX) & is_effective
        )
        self.table = table.select_rows(first_row_indices)
        self.is_phantom = np.isin(np.arange(len(self.bom)), merged_indices[is_phantom])

    def mark_phantoms(self, items: Items, is_phantom: BoolArray) -> Bom:
        """Return the BOM with `phantom` set on each line whose component is a phantom.

        A phantom is declared on a BOM line, by the BOM type "kit", or in the items table. If the BOM is invalid, an
        error is reported and the BOM is returned unchanged.

        Args:
            items: The items table.
            is_phantom: A mask of the stock points that the items table declares as phantoms.
        """
        bom, table = self.bom, self.table
        if bom_error := find_bom_error(bom, np.ones(len(items)), items.code):
            table.report_error("component", np.arange(len(bom)) == bom_error[0], bom_error[1])
            return bom
        is_declared = self.is_phantom | is_phantom[bom.component] | np.isin(bom.component, self.kit_points)
        is_marked = find_phantom_lines(replace(bom, phantom=is_declared))
        message = "is a phantom with no components, so it is planned as an ordinary item"
        table.report_notice("component", is_declared & ~is_marked, message)
        effect = "its parent consumes its components directly, and its own times and lot sizes are ignored"
        table.report_notice("component", is_marked, f"is a phantom: {effect}")
        return replace(bom, phantom=is_marked)


def _read_process_loss(table: FileTable, parent_points: IntArray, item_count: int) -> FloatArray:
    """Return the fraction of each item's output that is lost. ERPNext gives it on the BOM, in percent."""
    loss_by_point = np.zeros(item_count)
    for heading in table.header.qualifiers.get("process_loss", ())[:1]:
        loss_fractions = table.read_optional_numbers(heading._replace(column=_PROCESS_LOSS_COLUMN, unit="%"))
        has_loss = (loss_fractions > 0) & (parent_points != NO_INDEX)
        loss_by_point[parent_points[has_loss]] = loss_fractions[has_loss]
        table.get_cells(heading).report_notice(has_loss, "is read in percent, and lowers the parent's yield")
    return loss_by_point


def _expand_to_sites(
    table: FileTable, item_name_index: ItemNameIndex, is_made: BoolArray
) -> tuple[FileTable, IntArray, IntArray]:
    """Repeat each row of `table` for every site at which the row applies.

    A row with no site applies at every site that makes the parent. The component is at the parent's site.

    Returns:
        A tuple (expanded_table, parent_points, component_points). Both arrays have one stock point index per expanded
        row.
    """
    item_codes, has_site_cell = item_name_index.code_names.ids, table.mark_nonblank_rows("site")
    parent_code_indices, component_code_indices = (
        table.resolve_names(column_name, item_name_index.code_names) for column_name in ("parent", "component")
    )
    explicit_parents = np.full(len(table), NO_INDEX)
    explicit_parents[has_site_cell & (parent_code_indices != NO_INDEX)] = table.filter_rows(
        has_site_cell & (parent_code_indices != NO_INDEX)
    ).resolve_names("parent", item_name_index)
    made_points_by_code = {
        code_index: [
            point for point in item_name_index.find_points_at_any_site(item_codes[code_index]) if is_made[point]
        ]
        for code_index in set(parent_code_indices.tolist())
    }
    parents_by_row = [
        [point] if has_site or code_index == NO_INDEX else made_points_by_code[code_index]
        for point, has_site, code_index in zip(
            explicit_parents.tolist(), has_site_cell.tolist(), parent_code_indices.tolist(), strict=True
        )
    ]
    table.report_notice("parent", ~mark_nonempty(parents_by_row), "no site makes it, so the line is skipped")
    source_row_indices = np.repeat(np.arange(len(table)), list(map(len, parents_by_row)))
    table, component_code_indices, parent_points = (
        table.select_rows(source_row_indices),
        component_code_indices[source_row_indices],
        np.array([point for row_parents in parents_by_row for point in row_parents], np.int64),
    )
    point_by_key = {
        key: point for point, key in enumerate(zip(item_name_index.codes, item_name_index.sites, strict=True))
    }
    component_parent_pairs = zip(component_code_indices.tolist(), parent_points.tolist(), strict=True)
    component_points = np.array(
        [
            point_by_key.get((item_codes[code_index], item_name_index.sites[point]), NO_INDEX)
            for code_index, point in component_parent_pairs
        ],
        np.int64,
    )
    component_points[component_code_indices == NO_INDEX] = NO_INDEX

    def format_missing_component(row_index: int) -> str:
        site, parent_name = (
            item_name_index.sites[parent_points[row_index]] or "the site with no name",
            item_name_index.codes[parent_points[row_index]],
        )
        return (
            f"{site} makes {parent_name}, but does not hold this component: add it to items at that site, or if "
            f"{parent_name} is only sent there, set its source to transfer"
        )

    table.report_error(
        "component",
        (component_points == NO_INDEX) & (component_code_indices != NO_INDEX) & (parent_points != NO_INDEX),
        format_missing_component,
    )
    return table, parent_points, component_points


def _should_ignore_dates(table: FileTable, column_name: str, references: PlantReferences) -> bool:
    """Return True, and report a notice, if `column_name` has dates but the plant's periods have none.

    An ERP exports validity dates on every BOM line. Those dates must not make a plant with undated periods invalid.
    """
    history = references.history
    if history is None or history.start_dates:
        return False
    is_date = table.get_cells(column_name).match_rows(
        lambda text: isinstance(parse_period_label(text), DateSpan) and not history.names.find_matches(text)
    )
    table.report_notice(
        column_name, is_date, "the periods have no dates, so the column is ignored and every line applies"
    )
    return bool(is_date.any())


def _report_duplicate_versions(table: FileTable, lines: Bom) -> None:
    """Report a second BOM version for the same parent and route. The two would otherwise be summed."""
    version_codes, recipe_keys = (
        table.get_cells("version").cell_indices,
        lines.parent << 32 | factorize_values(lines.route),
    )
    _, first_row_indices, recipe_indices = np.unique(recipe_keys, return_index=True, return_inverse=True)
    is_other_version = (lines.parent != NO_INDEX) & (version_codes != version_codes[first_row_indices][recipe_indices])
    message = "is a second BOM for its parent: keep only the one that is in use, or give each a route"
    table.report_error("version", is_other_version, message)
