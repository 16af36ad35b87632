"""Documents with lines, such as orders and BOMs, which an ERP exports as one table or as two."""

import re
from dataclasses import replace

import numpy as np

from lotwise_io.formats.sheet import Sheet, format_cell
from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.header import Header
from lotwise_io.parsing.headings import parse_line_field, parse_linked_field, to_key, to_keys
from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.issues import InputError, ValidationIssue

_NESTED_FIELD_MARKER = re.compile(r"[/(]")  # Marks the heading of another record's field.


def mark_continuation_rows(table: FileTable) -> BoolArray:
    """Return a mask of the rows that continue the document of an earlier row, and so hold only a line's fields.

    Such a row has a blank document number or, if there is no such column, has all document fields blank.
    """
    column_indices, grid = _find_document_columns(table), table.sheet.grid
    # Skip unrecognized columns with no blank cells: they were added by hand or number the rows.
    indicator_column_indices = [
        column_index
        for column_index in column_indices
        if column_index in table.header.recognized_indices or not grid[table.rows, column_index].all()
    ]
    indicator_column_indices = [
        column_index for column_index in column_indices if column_index in find_document_number_columns(table)
    ][:1] or indicator_column_indices
    is_blank: BoolArray = (
        np.count_nonzero(grid[table.rows[:, None], np.array(indicator_column_indices, np.int64)], axis=1) == 0
    )
    return is_blank & bool(indicator_column_indices)


def find_document_number_columns(table: FileTable) -> list[int]:
    """Return the indices of the columns that identify a document: id columns, or else `parent` and `order`."""
    name_keys, texts = to_keys(aliases.DOCUMENT_NUMBERS), table.header.texts
    has_first_row_value = np.count_nonzero(table.sheet.grid[table.rows[:1]], axis=0)
    column_indices = [
        column_index
        for column_index, text in enumerate(texts)
        if to_key(text) in name_keys and has_first_row_value[column_index]
    ]
    return column_indices or [
        table.get_heading(column_name).column_index for column_name in ("parent", "order") if column_name in table
    ]


def fill_document_fields(table: FileTable, is_continuation: BoolArray) -> FileTable:
    """Return `table` with each document's fields copied from its first row to the rows in `is_continuation`."""
    if not is_continuation.any():
        return table
    document_rows = table.rows[np.maximum.accumulate(np.where(is_continuation, 0, np.arange(len(table))))]
    grid, column_indices = table.sheet.grid.copy(), _find_document_columns(table)
    codes = grid[table.rows[:, None], column_indices]
    grid[table.rows[:, None], column_indices] = np.where(codes, codes, grid[document_rows[:, None], column_indices])
    return replace(table, sheet=replace(table.sheet, grid=grid))


def _find_document_columns(table: FileTable) -> list[int]:
    """Return the indices of the document-level columns, or an empty list if no heading is marked as a line's field."""
    texts = table.header.texts
    if not any(parse_line_field(table.schema, text) for text in texts):
        return []
    return [
        column_index
        for column_index, text in enumerate(texts)
        if text
        and not parse_line_field(table.schema, text)
        and not (column_index not in table.header.recognized_indices and _NESTED_FIELD_MARKER.search(text))
    ]


def join_documents(line_sheet: Sheet, line_header: Header, document_sheet: Sheet, document_header: Header) -> Sheet:
    """Join a sheet of lines to the sheet of their documents.

    Args:
        line_sheet: The lines, each of which refers to a document.
        line_header: The header of `line_sheet`.
        document_sheet: The documents, one per row.
        document_header: The header of `document_sheet`.

    Returns:
        `line_sheet` with the document's columns prepended to each row. Row numbers are preserved.

    Raises:
        InputError: If there is no link column, or a line refers to an unknown document.
    """
    header_row = line_header.rows[-1]
    document_rows = _find_document_rows(line_sheet, line_header, document_sheet, document_header)
    document_codes = document_sheet.grid[document_rows] * (document_rows != NO_INDEX)[:, None]
    grid = np.hstack([np.where(document_codes, document_codes + len(line_sheet.cells), 0), line_sheet.grid]).astype(
        np.int32
    )
    heading_texts = [*document_header.texts, *(text and f"{text} (lines)" for text in line_header.texts)]
    cells = [*line_sheet.cells, *document_sheet.cells]
    grid[list(line_header.rows)] = 0
    grid[header_row] = np.where(list(map(bool, heading_texts)), len(cells) + np.arange(len(heading_texts)), 0)
    document_column_count = document_codes.shape[1]
    return Sheet(
        f"{line_sheet.source} with {document_sheet.source}",
        [*cells, *heading_texts],
        grid,
        line_sheet.row_lengths + document_column_count,
        line_sheet.delimiter,
        [
            (first_row, last_row, column_index + document_column_count)
            for first_row, last_row, column_index in line_sheet.merged_ranges
        ],
    )


def find_link_columns(header: Header) -> list[int]:
    """Return the indices of the columns in `header` that may refer to a line's document."""
    name_keys = to_keys(aliases.DOCUMENT_LINKS)
    return [
        column_index
        for column_index, text in enumerate(header.texts)
        if name_keys & {to_key(text), to_key(parse_linked_field(text))}
    ]


def _find_document_rows(
    line_sheet: Sheet, line_header: Header, document_sheet: Sheet, document_header: Header
) -> IntArray:
    """Return the row index in `document_sheet` for each row of `line_sheet`, or NO_INDEX.

    Every link column is compared with every document column that has unique values. The pair with the most matches is
    the join key.
    """

    def get_column_texts(sheet: Sheet, header: Header, column_index: int) -> dict[int, str]:
        codes = enumerate(sheet.grid[:, column_index].tolist())
        return {row: format_cell(sheet.cells[code]) for row, code in codes if code and row > header.rows[-1]}

    document_column_texts = (
        get_column_texts(document_sheet, document_header, column_index)
        for column_index in range(document_sheet.grid.shape[1])
    )
    row_by_id_candidates = [
        row_by_id
        for text_by_row in document_column_texts
        if len(row_by_id := {text: row for row, text in text_by_row.items()}) == len(text_by_row)
    ]
    link_texts_by_column = {
        column_index: get_column_texts(line_sheet, line_header, column_index)
        for column_index in find_link_columns(line_header)
    }
    if not link_texts_by_column or not row_by_id_candidates:
        message = f"expected a column that names each line's row in {document_sheet.source}, by its id"
        raise InputError([ValidationIssue(message, line_sheet.source, line_header.rows[-1] + 1)])
    column_index, row_by_id = max(
        ((column_index, row_by_id) for column_index in link_texts_by_column for row_by_id in row_by_id_candidates),
        key=lambda join_candidate: sum(
            text in join_candidate[1] for text in link_texts_by_column[join_candidate[0]].values()
        ),
    )
    document_rows = np.full(len(line_sheet.grid), NO_INDEX)
    document_rows[list(link_texts_by_column[column_index])] = [
        row_by_id.get(text, NO_INDEX) for text in link_texts_by_column[column_index].values()
    ]
    orphan_rows = [
        row
        for row in link_texts_by_column[column_index]
        if document_rows[row] == NO_INDEX and np.count_nonzero(line_sheet.grid[row]) > 2
    ]
    if orphan_rows:  # Rows with at most two cells are notes or totals, which `find_data_rows` handles.
        message = f"expected the id of one row of {document_sheet.source}"
        error_location = (
            line_sheet.source,
            orphan_rows[0] + 1,
            line_header.texts[column_index],
            link_texts_by_column[column_index][orphan_rows[0]],
            len(orphan_rows) - 1,
        )
        raise InputError([ValidationIssue(message, *error_location)])
    return document_rows
