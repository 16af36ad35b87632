"""Resolution of references by database id, for items and resources that have both an id and a code."""

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import parse_line_field, split_words
from lotwise_model.arrays import NO_INDEX
from lotwise_model.tables.names import NameIndex


def replace_ids_with_codes(table: FileTable, defining_table: FileTable) -> FileTable:
    """Return `table` with each id replaced by the code that `defining_table` gives for that id."""
    if "id" in defining_table.header.qualifiers:
        for column_name, heading in table.header.columns.items():
            if heading.column.referenced_table == defining_table.schema.name:
                table = _translate_id_column(table, column_name, defining_table)
    return table


def _translate_id_column(table: FileTable, column_name: str, defining_table: FileTable) -> FileTable:
    """Replace the ids in `column_name` with codes, unless the column already holds codes.

    A column holds either ids or codes. If the cells match both equally well, a heading that ends in "id" selects ids.
    """
    cells, code_cells = (
        table.get_cells(column_name),
        defining_table.get_cells(defining_table.schema.stored_columns[0].name),
    )

    def count_matches(name_index: NameIndex) -> int:
        return sum(bool(text and name_index.find_matches(text)) for text in cells.texts)

    best_id_cells = max(
        map(defining_table.get_cells, defining_table.header.qualifiers["id"]),
        key=lambda id_cells: count_matches(NameIndex(id_cells.texts)),
    )
    id_name_index = NameIndex(best_id_cells.texts)
    has_id_heading = split_words(parse_line_field(table.schema, cells.heading_text) or cells.heading_text)[-1:] == (
        "id",
    )
    if not count_matches(id_name_index) or count_matches(id_name_index) + has_id_heading <= count_matches(
        NameIndex(code_cells.texts)
    ):
        return table
    codes_by_id: dict[int, set[str]] = {}
    for id_cell_index, code_cell_index in zip(
        best_id_cells.cell_indices.tolist(), code_cells.cell_indices.tolist(), strict=True
    ):
        codes_by_id.setdefault(id_cell_index, set()).add(code_cells.texts[code_cell_index])
    id_indices = (
        matches[0] if text and len(matches := id_name_index.find_matches(text)) == 1 else NO_INDEX
        for text in cells.texts
    )
    codes_by_cell = [sorted(codes_by_id.get(id_index, ())) for id_index in id_indices]
    is_unresolved = np.array([len(candidate_codes) != 1 for candidate_codes in codes_by_cell], np.bool_)[
        cells.cell_indices
    ] & table.mark_nonblank_rows(column_name)
    id_location = f"column {best_id_cells.heading_text} of {best_id_cells.source}"
    cells.report_error(is_unresolved, f"expected the id of exactly one row in {id_location}")
    cells.report_notice(table.mark_nonblank_rows(column_name) & ~is_unresolved, f"is read as an id, from {id_location}")
    texts = np.array([candidate_codes[0] if candidate_codes else "" for candidate_codes in codes_by_cell], object)[
        cells.cell_indices
    ]
    return table.replace_column(column_name, texts).filter_rows(~is_unresolved)
