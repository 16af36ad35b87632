"""Detection of exported rows that are closed, cancelled or not yet confirmed."""

from collections.abc import Mapping

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import Heading, to_key, to_keys
from lotwise_io.profiles.documents import find_document_number_columns
from lotwise_model.arrays import BoolArray

_STATUS_MAPPING_HINT = "in a mapping table, add a row with table `status`, this value as from, and open or closed as to"


def mark_closed_rows(table: FileTable, user_statuses: Mapping[str, bool], is_already_closed: BoolArray) -> BoolArray:
    """Return a mask of the rows that a status or flag column marks as closed.

    Args:
        table: The table to filter.
        user_statuses: Whether each of the user's status keys is open.
        is_already_closed: A mask of the rows to skip. They are excluded from the result, and may have an unknown
            status.
    """
    is_closed, qualifiers = is_already_closed.copy(), table.header.qualifiers
    for qualifier_name, closing_value in (("active", False), ("cancelled", True)):
        for heading in qualifiers.get(qualifier_name, ()):
            cells = table.get_cells(heading)
            is_closed_by_column = (table.read_flags(heading) == closing_value) & cells.match_rows(bool)
            cells.report_notice(is_closed_by_column & ~is_closed, "the row is inactive or cancelled, and is skipped")
            is_closed |= is_closed_by_column
    status_columns = [
        (table.get_cells(status_heading), {**_get_builtin_statuses(table, status_heading), **user_statuses})
        for status_heading in qualifiers.get("status", ())
    ]
    for cells, is_open_by_status in status_columns:
        is_closed_by_column = ~np.array([is_open_by_status.get(to_key(text), True) for text in cells.texts], np.bool_)[
            cells.cell_indices
        ]
        closed_statuses = ", ".join(text for text in cells.texts if not is_open_by_status.get(to_key(text), True))
        cells.report_notice(
            is_closed_by_column & ~is_closed,
            f"is not open, and the row is skipped (skipped statuses: {closed_statuses})",
        )
        is_closed |= is_closed_by_column
        _report_ambiguous_lines(table, cells, is_closed_by_column)
    for cells, is_open_by_status in status_columns:
        is_unknown = np.array([to_key(text) not in is_open_by_status for text in cells.texts], np.bool_)[
            cells.cell_indices
        ]
        is_address_column = to_key(cells.heading_text) == "state" and (is_unknown | ~cells.match_rows(to_key)).all()
        if not is_address_column:
            cells.report_error(is_unknown & ~is_closed, f"is an unknown status; {_STATUS_MAPPING_HINT}")
    return is_closed & ~is_already_closed


def _report_ambiguous_lines(table: FileTable, status_cells: ColumnCells, is_closed_by_column: BoolArray) -> None:
    """Report rows that follow a closed order and have no order number or status. They may belong to that order."""
    for column_index in find_document_number_columns(table)[:1]:
        is_unmarked = ~status_cells.match_rows(bool) & (table.sheet.grid[table.rows, column_index] == 0)
        previous_marked_row = np.maximum.accumulate(np.where(is_unmarked, 0, np.arange(len(table))))
        status_cells.report_error(
            is_unmarked & is_closed_by_column[previous_marked_row],
            "may belong to the closed order above it: expected its status",
        )


def _get_builtin_statuses(table: FileTable, heading: Heading) -> dict[str, bool]:
    """Return whether each built-in status is open, by status key, for the column `heading`."""
    if to_key(heading.text) in (
        to_key("docstatus"),
        to_key("document status"),
    ):  # ERPNext: draft, submitted, cancelled.
        numeric_statuses = {"0": False, "1": True, "2": False}
    else:
        numeric_statuses = {}
    open_statuses, closed_statuses = aliases.STATUSES_BY_TABLE.get(table.schema.name, aliases.ORDER_STATUSES)
    is_open_by_status = {
        "": True,
        **numeric_statuses,
        **dict.fromkeys(to_keys(open_statuses), True),
        **dict.fromkeys(to_keys(closed_statuses), False),
    }
    if to_key(heading.text) == "state":  # In Odoo, `done` means locked, and the order may still be open.
        is_open_by_status.pop("done", None)
    return is_open_by_status
