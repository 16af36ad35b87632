"""Odoo work centres, whose `Capacity` is the number of pieces processed in parallel."""

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key, to_keys
from lotwise_model.arrays import FloatArray
from lotwise_model.tables.columns import POSITIVE, Column


def reinterpret_odoo_capacity(table: FileTable) -> FileTable:
    """Return the resources `table` with an Odoo `Capacity` column moved to the qualifier `pieces_at_once`."""
    heading = table.get_heading("capacity")
    if (
        to_key(table.header.vocabulary.apply_mapping(heading.text)) != "capacity"
        or not table.mark_nonblank_rows("capacity").any()
    ):
        return table
    is_odoo = (
        "mrpworkcenter" in to_key(table.sheet.source).replace("centre", "center")
        or not to_keys(aliases.ODOO_WORK_CENTRE_HEADINGS).isdisjoint(map(to_key, table.header.texts))
        or (table.get_heading("resource").is_alias and _are_piece_counts(table.read_optional_numbers("capacity")))
    )
    return table.convert_to_qualifier("pieces_at_once", "capacity") if is_odoo else table


def _are_piece_counts(capacities: FloatArray) -> bool:
    """Return whether `capacities` are too small to be hours: any is 1, Odoo's default, or all are 2, 3 or 4."""
    return bool((capacities == 1).any() or np.isin(capacities, (2, 3, 4)).all())


def read_parallel_piece_counts(table: FileTable) -> FloatArray:
    """Return the number of pieces that each resource processes in parallel. Run times are divided by this number."""
    for heading in table.header.qualifiers.get("pieces_at_once", ()):
        cells = table.get_cells(heading)
        piece_counts = table.read_optional_numbers(
            heading._replace(column=Column("pieces_at_once", "", value_range=POSITIVE))
        )
        message = "is how many pieces are made at once, as in Odoo, and not hours"
        has_hours = table.mark_nonblank_rows("capacity") | table.mark_nonblank_rows("hours_per_day")
        remedy = "add a column hours_per_day or, if these are hours, call this one 'Capacity (h)'"
        cells.report_error_once(~has_hours, f"{message}: {remedy}")
        cells.report_notice(has_hours & (piece_counts > 0), f"{message}: it divides the running time of a piece")
        return np.nan_to_num(piece_counts, nan=1.0)
    return np.ones(len(table))
