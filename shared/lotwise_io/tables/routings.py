"""Reading of the routings table, with every form of rate converted to hours per unit."""

from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import UNITS_PER_HOUR, to_key
from lotwise_io.parsing.schema_reader import PlantReferences, read_columns
from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, mark_nonempty
from lotwise_model.tables import Routings
from lotwise_model.tables.names import NameIndex

_RATE_COLUMNS = ("hours_per_unit", "units_per_hour", "units_per_minute", "hours_per_lot")
_TIME_UNITS = UNITS_PER_HOUR | {to_key("STD"): 1, to_key("HUR"): 1}  # SAP's names for an hour.
_MAX_ALTERNATIVES = 64


def read_routings(
    table: FileTable,
    references: PlantReferences,
    point_indices: IntArray,
    lot_multiple: FloatArray,
    efficiency: FloatArray,
) -> tuple[Routings, FileTable]:
    """Return the routings and their source rows. Operations of one route on the same resource are summed.

    Args:
        table: The routings table.
        references: The plant's names and periods.
        point_indices: The stock point of each row.
        lot_multiple: Each stock point's lot multiple, or NaN if it depends on the route.
        efficiency: Each resource's efficiency, which divides the run time.
    """
    resource_indices = table.resolve_names("resource", references.resources)
    hours_per_unit, units_per_hour, units_per_minute, hours_per_lot = (
        table.read_optional_numbers(column_name) for column_name in _RATE_COLUMNS
    )
    rate_masks = [rate > 0 for rate in (hours_per_unit, units_per_hour, units_per_minute, hours_per_lot)]
    table.report_error("item", np.sum(rate_masks, axis=0) > 1, f"expected only one of {', '.join(_RATE_COLUMNS)}")
    lacks_rate = ~np.any([table.mark_nonblank_rows(column_name) for column_name in _RATE_COLUMNS], axis=0)
    if any(column_name in table for column_name in _RATE_COLUMNS) or not any(table.header.unrecognized_texts.values()):
        table.report_notice("item", lacks_rate, "has no rate, so only its set-ups take time")
    else:  # The rate is probably in an unrecognized column.
        table.get_cells("item").report_error_once(lacks_rate, f"expected one of {', '.join(_RATE_COLUMNS)}")
    lot_multiple = np.append(lot_multiple, 1.0)[point_indices]
    table.report_error(
        "hours_per_lot", (hours_per_lot > 0) & (lot_multiple == 0), "needs the item's lot_multiple as the lot size"
    )

    hours_per_unit = (
        hours_per_unit / _read_time_divisors(table, "hours_per_unit", "time_unit") / table.read_numbers("base_quantity")
    )
    hours_per_lot = hours_per_lot / _read_time_divisors(table, "hours_per_lot", "time_unit")
    hours = np.select(
        rate_masks,
        [
            hours_per_unit,
            1 / units_per_hour,
            1 / (60 * units_per_minute),
            hours_per_lot / np.where(lot_multiple > 0, lot_multiple, np.inf),
        ],
    )
    setup_unit_column = "setup_unit" if "setup_unit" in table else "time_unit"
    setup_hours = table.read_numbers("setup_hours") / _read_time_divisors(table, "setup_hours", setup_unit_column)
    rows = read_columns(
        table,
        Routings,
        references,
        item=point_indices,
        resource=resource_indices,
        hours_per_unit=hours / efficiency[resource_indices],
        hours_per_lot=np.where(np.isnan(lot_multiple), np.nan_to_num(hours_per_lot), 0.0)
        / efficiency[resource_indices],
        setup_hours=setup_hours,
    )
    is_resolved = (point_indices != NO_INDEX) & (resource_indices != NO_INDEX)
    rows, table = rows.select_rows(is_resolved), table.filter_rows(is_resolved)
    if references.resources and table.mark_nonblank_rows("alternative_group").any():
        rows, table = _expand_alternatives(rows, table, references.resources)
    merged_rows, first_row_indices, merged_indices = table.merge_duplicates(
        "resource", rows, np.ones(len(rows), np.bool_)
    )
    merged_setup_groups, grouped_row_indices = (
        np.array(merged_rows.setup_group, object),
        np.flatnonzero(mark_nonempty(rows.setup_group))[::-1],
    )
    merged_setup_groups[merged_indices[grouped_row_indices]] = np.array(rows.setup_group, object)[grouped_row_indices]
    has_conflicting_group = mark_nonempty(rows.setup_group) & (
        merged_setup_groups[merged_indices] != np.array(rows.setup_group, object)
    )
    table.report_error(
        "setup_group", has_conflicting_group, "an earlier row gives the item another group on this resource"
    )
    return replace(merged_rows, setup_group=tuple(merged_setup_groups)), table.select_rows(first_row_indices)


def _expand_alternatives(
    rows: Routings, table: FileTable, resource_name_index: NameIndex
) -> tuple[Routings, FileTable]:
    """Replace each item's alternative groups with routes.

    Each combination of one row per group becomes a route, which is named after the resources of those rows.
    """
    group_names, is_alternative = table.read_texts("alternative_group"), table.mark_nonblank_rows("alternative_group")
    table.report_error(
        "route", is_alternative & mark_nonempty(rows.route), "expected a route or an alternative_group, not both"
    )
    groups_by_point: dict[int, dict[str, list[int]]] = {}
    for row in np.flatnonzero(is_alternative).tolist():
        groups_by_point.setdefault(rows.item[row], {}).setdefault(group_names[row], []).append(row)
    key_columns = (
        rows.item,
        table.get_cells("alternative_group").cell_indices,
        np.where(is_alternative, rows.resource, NO_INDEX),
    )
    table.report_duplicates("resource", *key_columns, key_description="item, resource and alternative_group")
    selected_row_indices = np.flatnonzero(~is_alternative).tolist()
    route_names = [rows.route[row] for row in selected_row_indices]
    for point, rows_by_group in groups_by_point.items():
        if (route_count := prod(map(len, rows_by_group.values()))) > _MAX_ALTERNATIVES:
            message = f"the item's groups give {route_count:,} routes, more than the limit of {_MAX_ALTERNATIVES}"
            table.get_cells("alternative_group").report_error_once(is_alternative & (rows.item == point), message)
            continue
        for combination in product(*rows_by_group.values()):
            selected_row_indices += combination
            route_names += ["+".join(resource_name_index.ids[rows.resource[row]] for row in combination)] * len(
                combination
            )
    return replace(rows.select_rows(selected_row_indices), route=tuple(route_names)), table.select_rows(
        np.array(selected_row_indices, np.int64)
    )


def _read_time_divisors(table: FileTable, column_name: str, unit_column: str) -> FloatArray:
    """Return the divisor that converts each row's value in `column_name` to hours.

    The unit is read from `unit_column`. If the heading includes a unit, the values have already been converted to hours
    and the divisor is 1.
    """
    heading, unit_cells = table.get_heading(column_name), table.get_cells(unit_column)
    if column_name not in table or heading.unit:
        return np.ones(len(table))
    is_time_unit = unit_cells.match_rows(lambda text: to_key(text) in _TIME_UNITS)
    if is_time_unit.any() or to_key(unit_cells.heading_text) != "unit":  # A plain `Unit` may be the item's unit.
        unit_cells.report_error(unit_cells.match_rows(to_key) & ~is_time_unit, "expected h, min or s")
    hint = f"has no unit, and is read in hours; for minutes, call the column '{heading.text} (min)'"
    table.report_notice(column_name, table.mark_rows_with_value(column_name) & ~is_time_unit, hint)
    return np.array([_TIME_UNITS.get(to_key(text), 1) for text in unit_cells.texts], np.float64)[
        unit_cells.cell_indices
    ]
