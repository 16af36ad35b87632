"""Reading of changeovers, given as one row per pair or as a matrix with a row per `from` and a column per `to`."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import UNITS_PER_HOUR, Heading, split_words
from lotwise_io.parsing.schema_reader import PlantReferences, read_valid_rows
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, IntArray, mark_nonempty
from lotwise_model.issues import ValidationIssue
from lotwise_model.tables import ANY_GROUP, ChangeoverRows, Items, Routings
from lotwise_model.tables.names import NameIndex

_CROSSED_OUT = re.compile(r"[x×/\\]+", re.IGNORECASE)  # Planners cross out the diagonal.


def read_changeovers(
    table: FileTable, references: PlantReferences, items: Items, routings: Routings
) -> tuple[ChangeoverRows, FileTable]:
    """Read the changeovers table, in either row or matrix format.

    Args:
        table: The changeovers table.
        references: The plant's names.
        items: The items. An item without a set-up group forms a group named after the item code.
        routings: The routings, which define each resource's set-up groups.

    Returns:
        A tuple (changeovers, source_table). Group names are spelt as in `routings`, and `source_table` has the file row
        of each changeover.
    """
    groups_by_resource: dict[int, dict[str, None]] = {}
    for point, resource, group in routings.iterate_rows("item", "resource", "setup_group") if len(table) else ():
        groups_by_resource.setdefault(resource, {ANY_GROUP: None})[group or items.code[point]] = None
    group_index_by_resource = {
        resource: NameIndex(list(group_names)) for resource, group_names in groups_by_resource.items()
    }
    if table.schema is schema.CHANGEOVER_MATRIX:
        rows, table = _read_matrix(table, references, group_index_by_resource)
    else:
        rows, table = read_valid_rows(table, ChangeoverRows, references)
    from_groups, to_groups = (
        tuple(
            _get_canonical_group(group_index_by_resource.get(resource), group_name)
            for resource, group_name in rows.iterate_rows("resource", column_name)
        )
        for column_name in ("from", "to")
    )
    return replace(rows, from_group=from_groups, to_group=to_groups), table


def _get_canonical_group(group_index: NameIndex | None, group_name: str) -> str:
    """Return `group_name` as the routings spell it. A spreadsheet may have changed the spelling."""
    matches = group_index.find_matches(group_name) if group_index else []
    return group_index.ids[matches[0]] if group_index and len(matches) == 1 else group_name


def _read_matrix(
    table: FileTable, references: PlantReferences, group_index_by_resource: dict[int, NameIndex]
) -> tuple[ChangeoverRows, FileTable]:
    """Convert a changeover matrix to one row per non-blank cell, and return those with their source rows.

    The measure (a time unit or cost) comes from the `measure` column, or else from the top-left heading.
    """
    corner_heading = table.get_heading("from")
    table.report_error("from", ~table.mark_nonblank_rows("from"), "expected the group that ran before")
    explicit_measures = [_parse_measure(text) for text in table.read_texts("measure")]
    table.report_error(
        "measure",
        table.mark_nonblank_rows("measure") & ~mark_nonempty(explicit_measures),
        "expected hours, minutes or cost",
    )
    measures = [measure or _parse_measure(corner_heading.text) for measure in explicit_measures]
    table.report_notice("from", ~mark_nonempty(measures), "the matrix names no unit, and is read in hours")
    is_cost = np.array([measure == "cost" for measure in measures], np.bool_)
    units_per_hour = np.array([UNITS_PER_HOUR.get(measure, 1) for measure in measures])
    group_by_column = _find_group_columns(table, group_index_by_resource)
    row_indices, resource_indices = _assign_resources(
        table, references, group_index_by_resource, list(group_by_column.values())
    )
    table, from_groups = table.select_rows(row_indices), np.array(table.read_texts("from"), object)[row_indices]
    is_cost, units_per_hour = is_cost[row_indices], units_per_hour[row_indices]
    key_columns = resource_indices, table.get_cells("from").cell_indices, is_cost.astype(np.int64)
    is_valid = (resource_indices != NO_INDEX) & ~table.report_duplicates(
        "from", *key_columns, key_description="group and measure"
    )

    column_changeovers, source_rows = [], []
    for column_index, to_group in group_by_column.items():
        heading = Heading(ChangeoverRows.schema.columns["hours"], column_index, to_group)
        is_used = is_valid & ~table.get_cells(heading).match_rows(_CROSSED_OUT.fullmatch)
        values = np.full(len(table), np.nan)
        values[is_used] = table.filter_rows(is_used).read_optional_numbers(heading)
        source_rows.append(value_rows := np.flatnonzero(~np.isnan(values)))
        hours, cost = (values * ~is_cost / units_per_hour)[value_rows], (values * is_cost)[value_rows]
        column_changeovers.append(
            ChangeoverRows(
                resource_indices[value_rows], tuple(from_groups[value_rows]), (to_group,) * len(value_rows), hours, cost
            )
        )
    rows, first_row_indices, _ = ChangeoverRows().concatenate_rows(*column_changeovers).sum_by_key()
    return rows, table.select_rows(np.concatenate([np.zeros(0, np.int64), *source_rows])[first_row_indices])


def _find_group_columns(table: FileTable, group_index_by_resource: dict[int, NameIndex]) -> dict[int, str]:
    """Return the headings that name a set-up group, by column index. A group is a row label or runs on a resource."""
    name_indexes = [NameIndex([*table.get_cells("from").texts, ANY_GROUP]), *group_index_by_resource.values()]
    text_by_column_index = {
        column_index: text for column_index, text in table.header.unrecognized_texts.items() if text
    }
    group_by_column = {
        column_index: text
        for column_index, text in text_by_column_index.items()
        if any(name_index.find_matches(text) for name_index in name_indexes)
    }
    build_issue = partial(ValidationIssue, source=table.sheet.source, row=table.header.rows[-1] + 1)
    if len(table) and not group_by_column:
        table.context.collector.add_error(build_issue("expected a column 'to', or a column for each set-up group"))
    for column_index, text in text_by_column_index.items():
        if group_by_column and column_index not in group_by_column:
            table.context.collector.warn(build_issue("is not a set-up group, and is ignored", column=text))
    return group_by_column


def _parse_measure(text: str) -> str:
    """Return "cost" or the time unit that `text` mentions first, or "" if there is neither."""
    return next((word for word in split_words(text) if word in ("cost", *UNITS_PER_HOUR)), "")


def _assign_resources(
    table: FileTable, references: PlantReferences, group_index_by_resource: dict[int, NameIndex], to_groups: list[str]
) -> tuple[IntArray, IntArray]:
    """Return parallel arrays of matrix row indices and the resources that they apply to.

    Without a `resource` column, the matrix applies to the resource named in its top-left heading, or else to every
    resource that runs at least two of its groups.
    """
    row_indices = np.arange(len(table))
    if "resource" in table or references.resources is None:
        return row_indices, table.fill_down_column("resource").resolve_names("resource", references.resources)
    resource_indices = references.resources.find_matches(table.get_heading("from").text)
    if len(resource_indices) != 1:
        group_names = [text for text in dict.fromkeys([*to_groups, *table.read_texts("from")]) if text != ANY_GROUP]
        resource_indices = [
            resource
            for resource, group_index in group_index_by_resource.items()
            if sum(bool(group_index.find_matches(text)) for text in group_names) > 1
        ]
        if resource_indices:
            resource_names = ", ".join(references.resources.ids[resource] for resource in resource_indices)
            table.report_notice(
                "from", row_indices == 0, f"the matrix names no resource, and applies to {resource_names}"
            )
        else:
            table.report_error("from", row_indices == 0, "no resource runs these groups: expected a column 'resource'")
    return np.tile(row_indices, len(resource_indices)), np.repeat(
        np.array(resource_indices, np.int64), len(row_indices)
    )
