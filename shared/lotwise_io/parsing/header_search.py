"""Search for a table's header in a sheet. A header may follow title rows, and may span two rows."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lotwise_io.formats.sheet import Cell, Sheet, describe_cell_error, format_cell
from lotwise_io.parsing.header import Header, Vocabulary
from lotwise_io.parsing.headings import is_unit, to_key
from lotwise_model.calendar.labels import DateSpan, parse_period_label
from lotwise_model.limits import MAX_FILLED_COLUMNS, check_limit
from lotwise_model.tables.columns import ColumnKind
from lotwise_model.tables.names import normalize_text

_MAX_SEARCHED_ROWS = 40
_MAX_MATRIX_OFFSET = 6
_NUMBER = re.compile(r"-?\d[\d.,]*")
_SCALE_WORD = re.compile(r"000|thousand|million|dozen|day|week|month|year|%|\bk\b", re.IGNORECASE)


def find_header(sheet: Sheet, vocabulary: Vocabulary) -> Header | None:
    """Return the header built from the row, or pair of rows, that names the most columns; None if `sheet` is empty."""
    check_limit(int(sheet.grid.any(axis=0).sum()), MAX_FILLED_COLUMNS, "filled columns", sheet.source)
    nonempty_rows = np.flatnonzero(sheet.grid.any(axis=1))[:_MAX_SEARCHED_ROWS].tolist()
    row_headers = [
        Header(vocabulary, [_format_single_line(cell) for cell in sheet.get_row(row)], [row]) for row in nonempty_rows
    ]
    if not row_headers:
        return None
    candidates = [
        row for row_index, row in enumerate(row_headers) if row_index < 5 or any(map(vocabulary.is_column, row.texts))
    ]
    best_header = max((row for row in candidates if not _is_data_row(row, candidates)), key=_score_header)
    if not best_header.headings:
        return max(row_headers[:5], key=lambda row: sum(map(bool, row.texts)))
    row_index = row_headers.index(best_header)
    for lower_header in row_headers[row_index + 1 : row_index + 2]:
        merged_header = _merge_header_rows(best_header, lower_header)
        if _is_unit_row(best_header, lower_header) or (
            _is_header_continuation(best_header, lower_header)
            and _score_header(merged_header) > _score_header(best_header)
        ):
            return merged_header
    return max(
        [
            best_header,
            *(_merge_header_rows(upper_header, best_header) for upper_header in row_headers[:row_index][-1:]),
        ],
        key=_score_header,
    )


def find_matrix_header(sheet: Sheet, vocabulary: Vocabulary) -> Header | None:
    """Return the header of a changeover matrix, or None if there is none.

    A header with a `from` column is preferred. Otherwise, use the first row in which at least half of the headings also
    occur as row labels below it.
    """
    if (header := find_header(sheet, vocabulary)) and not header.missing_required_names:
        return header
    for row in np.flatnonzero(sheet.grid.any(axis=1))[:_MAX_SEARCHED_ROWS].tolist():
        texts = [_format_single_line(cell) for cell in sheet.get_row(row)]
        for corner_index in range(min(len(texts) - 1, _MAX_MATRIX_OFFSET)):
            column_labels = {normalize_text(text) for text in texts[corner_index + 1 :] if text}
            row_labels = {
                normalize_text(format_cell(sheet.cells[code]))
                for code in np.unique(sheet.grid[row + 1 :, corner_index])
            }
            if (
                column_labels
                and not vocabulary.is_column(texts[corner_index + 1])
                and 2 * len(column_labels & row_labels) >= len(column_labels)
            ):
                texts[corner_index] = texts[corner_index] or "from"
                mapping = {
                    **vocabulary.mapping,
                    **dict.fromkeys(map(to_key, texts[corner_index + 1 :]), "to"),
                    to_key(texts[corner_index]): "from",
                }
                return Header(replace(vocabulary, mapping=mapping), texts, [row])
    return None


def _format_single_line(cell: Cell) -> str:
    return " ".join(format_cell(cell).split())


def _is_data_row(candidate: Header, candidates: list[Header]) -> bool:
    """Return whether `candidate` is a data row of an earlier header among `candidates`.

    A data row names no column, and has text only below that header's headings. Without this test, a line such as
    `,,BIKE-2,3` would be mistaken for the header of a pivot table.
    """
    if any(heading.text for heading in candidate.columns.values()):
        return False
    return any(
        any(heading.text for heading in upper_header.columns.values())
        and all(
            upper_text or not lower_text
            for upper_text, lower_text in zip(upper_header.texts, candidate.texts, strict=True)
        )
        for upper_header in candidates[: candidates.index(candidate)]
    )


def is_header_missing(header: Header, defined_names: Collection[str]) -> bool:
    """Return whether the best candidate `header` is a data row.

    A data row names no column, and contains a number or one of `defined_names`.
    """
    if any(heading.text for heading in header.columns.values()):
        return False
    texts = [text for text in header.texts if text]
    if header.vocabulary.schema.allows_wide_format:
        return any(text in defined_names and not _is_calendar_label(text) for text in texts[:1]) or (
            not header.period_headings and any(map(_NUMBER.fullmatch, texts))
        )
    return any(text in defined_names or _NUMBER.fullmatch(text) for text in texts)


def _score_header(header: Header) -> tuple[bool, bool, float]:
    """Return a sort key that is higher for a more plausible `header`.

    Each named column scores 1, as does each period heading that is a date. Other period headings score 0.5, because a
    quantity can look like a period number.
    """
    named_count = sum(bool(heading.text) for heading in header.columns.values()) + len(header.item_headings)
    dated_count = sum(
        _is_calendar_label(heading.text) and not heading.text.isdecimal() for heading in header.period_headings
    )
    return (
        not header.missing_required_names and named_count > 0,
        not header.missing_required_names,
        named_count + (len(header.period_headings) + dated_count) / 2,
    )


def _is_calendar_label(text: str) -> bool:
    return isinstance(parse_period_label(text), DateSpan)


def _is_header_continuation(upper_header: Header, lower_header: Header) -> bool:
    """Return whether `lower_header` is the second row of `upper_header`, based on the first matched column."""
    first_index = min(heading.column_index for heading in upper_header.headings)
    upper_text, lower_text = upper_header.texts[first_index], lower_header.texts[first_index]
    return lower_text in ("", upper_text) or upper_header.vocabulary.is_column(f"{upper_text} {lower_text}")


def _is_unit_row(upper_header: Header, lower_header: Header) -> bool:
    """Return whether `lower_header` holds the units of the numeric columns of `upper_header`.

    Such a row has text below at least one numeric heading, and contains no name and no number.
    """
    units = [
        lower_header.texts[heading.column_index] for heading in upper_header.headings if heading.column.kind.is_numeric
    ]
    names = [
        lower_header.texts[heading.column_index]
        for heading in upper_header.headings
        if heading.column.kind is ColumnKind.NAME
    ]
    is_unnamed = not any(to_key(name) and name[0] not in "([" for name in names)
    has_numbers = any(re.match(r"\W*(?!000)\d", text) or describe_cell_error(text) for text in lower_header.texts)
    return any(units) and is_unnamed and not has_numbers


def _merge_header_rows(upper_header: Header, lower_header: Header) -> Header:
    """Combine two header rows into one header.

    A merged upper cell is stored only in its first column, so upper texts are extended to the right. The upper text of
    the table's first column is not extended, because it may be a title.
    """
    text_pairs = list(zip(upper_header.texts, lower_header.texts, strict=True))
    first_index = next(column_index for column_index, text_pair in enumerate(text_pairs) if any(text_pair))
    texts, spanning_text = [], ""
    for column_index, (upper_text, lower_text) in enumerate(text_pairs):
        spanning_text = upper_text if upper_text and column_index > first_index else spanning_text
        texts.append(_merge_heading_texts(upper_header.vocabulary, upper_text, spanning_text, lower_text))
    return Header(upper_header.vocabulary, texts, [*upper_header.rows, *lower_header.rows])


def _merge_heading_texts(vocabulary: Vocabulary, upper_text: str, spanning_text: str, lower_text: str) -> str:
    """Return one column's heading, given its `upper_text` and `lower_text` in a two-row header.

    `spanning_text` is the nearest upper text at or to the left of the column. It is used if `upper_text` is blank.
    """
    joined_text, text_with_unit = (
        f"{upper_text or spanning_text} {lower_text}".strip(),
        f"{upper_text} ({lower_text.strip('()[]')})",
    )
    if not lower_text or (_is_calendar_label(upper_text) and not vocabulary.is_period(lower_text)):
        return upper_text
    if upper_text and is_unit(lower_text) and vocabulary.is_column(text_with_unit):
        return text_with_unit
    if vocabulary.is_column(joined_text) or (vocabulary.is_period(joined_text) and _is_calendar_label(joined_text)):
        return joined_text
    if (
        not upper_text
        or vocabulary.is_period(lower_text)
        or (vocabulary.is_column(lower_text) and not is_unit(lower_text))
    ):
        return lower_text
    # An unrecognized column is safer than one read at the wrong scale.
    return joined_text if _SCALE_WORD.search(lower_text) else upper_text
