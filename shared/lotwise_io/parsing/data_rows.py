"""Separation of data rows from a report's separator lines, repeated headers, totals and footnotes."""

import re
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_io.formats.sheet import CodeArray, Sheet, format_cell
from lotwise_io.parsing.header import Header
from lotwise_io.parsing.numbers import COMMA, POINT, ParsedNumbers
from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.issues import ValidationIssue, WarningHandler
from lotwise_model.limits import MAX_NUMBER
from lotwise_model.schema import MASTER_TABLES
from lotwise_model.tables.columns import ColumnKind

_TOTAL_PATTERN = (
    r"(?:(?:grand|sub|overall)[ -]?)?(?:totals?|sum|result)|total général|totale|totaal"
    r"|(?:zwischen|gesamt)?summe|gesamt(?:ergebnis)?|(?:genel |ara )?toplam|итого|всего|[合総小]計|\*{1,2}"
)
_BARE_TOTAL = re.compile(rf"\W*?(?:{_TOTAL_PATTERN})\W*", re.IGNORECASE)
_NAMED_TOTAL = re.compile(
    rf"(?:{_TOTAL_PATTERN}):? (?:for |of )?(?P<after>.+)|(?P<before>.+) (?:{_TOTAL_PATTERN}):?", re.IGNORECASE
)
_SEPARATOR = re.compile(r"[-=_*`+|:─═ ]{3,}")
_MAX_FOOTNOTES = 20
_TOTAL_OR_SEPARATOR = re.compile(rf"{_TOTAL_PATTERN}|^{_SEPARATOR.pattern}$", re.IGNORECASE)


def find_data_rows(
    sheet: Sheet, header: Header, defined_names: Collection[str], on_warning: WarningHandler
) -> IntArray:
    """Return the indices of the data rows of `sheet`.

    Args:
        sheet: The sheet that contains the table.
        header: The table's header.
        defined_names: The names that earlier tables defined. They are never read as totals or footnotes.
        on_warning: Called once for each reason for which rows are skipped.
    """
    nonempty_rows = np.flatnonzero(sheet.grid.any(axis=1))
    rows = nonempty_rows[nonempty_rows > header.rows[-1]]
    reason_by_skipped_row = dict.fromkeys(nonempty_rows[nonempty_rows < header.rows[0]].tolist(), "is above the header")
    if footnote_rows := _find_footnotes(sheet, header, rows, defined_names):
        reason_by_skipped_row |= dict.fromkeys(footnote_rows, "is a note below the table")
        rows = rows[: -len(footnote_rows)]
    if len(rows):
        reason_by_skipped_row |= _TableBody(sheet, header, rows, defined_names, on_warning).find_non_data_rows()
    for reason in dict.fromkeys(reason_by_skipped_row.values()):
        first_row, *other_rows = sorted(
            row for row, row_reason in reason_by_skipped_row.items() if row_reason == reason
        )
        on_warning(_build_row_issue(sheet, first_row, f"{reason}, and is skipped", len(other_rows)))
    return np.setdiff1d(rows, list(reason_by_skipped_row), assume_unique=True) if reason_by_skipped_row else rows


def _get_row_texts(sheet: Sheet, row: int) -> list[str]:
    return [format_cell(cell) for cell in sheet.get_row(row) if cell != ""]


def _build_row_issue(sheet: Sheet, row: int, message: str, repeat_count: int = 0) -> ValidationIssue:
    return ValidationIssue(message, sheet.source, row + 1, "", _get_row_texts(sheet, row)[0][:100], repeat_count)


def _is_separator_row(sheet: Sheet, row: int) -> bool:
    """Return whether `row` is empty or consists only of separators such as `-----`."""
    return all(map(_SEPARATOR.fullmatch, _get_row_texts(sheet, row)))


def _find_footnotes(sheet: Sheet, header: Header, rows: IntArray, defined_names: Collection[str]) -> list[int]:
    """Return the indices of the footnote rows at the end of `rows`.

    A footnote is a row with a single cell of several words. The footnotes must follow an empty row or a separator row.
    A table with one column has none.
    """
    footnote_count = 0
    for offset_from_end, row in enumerate(rows[: -_MAX_FOOTNOTES - 1 : -1].tolist(), 1):
        first_text, *other_texts = _get_row_texts(sheet, row)
        if other_texts or " " not in first_text or first_text in defined_names or sum(map(bool, header.texts)) < 2:
            break
        footnote_count = offset_from_end if _is_separator_row(sheet, row - 1) else footnote_count
    return list(rows[len(rows) - footnote_count :].tolist())


@dataclass(eq=False)
class _TableBody:
    """The rows below a header, with the methods that classify them as data, totals, separators or repeated headers."""

    sheet: Sheet
    header: Header
    rows: IntArray
    defined_names: Collection[str]
    on_warning: WarningHandler

    def find_non_data_rows(self) -> dict[int, str]:
        """Return the reason for skipping each non-data row, by sheet row index."""
        grid, last_row, reason_by_row = self.sheet.grid, int(self.rows[-1]), {}
        for row in self._candidate_rows:
            if _is_separator_row(self.sheet, row):
                reason_by_row[row] = "is a separator line"
            elif any(np.array_equal(grid[row], grid[header_row]) for header_row in self.header.rows):
                reason_by_row[row] = "repeats the header"
            elif self._is_total_row(row):
                reason_by_row[row] = "is a row of totals"
        if not grid[last_row, self._key_column_indices].any() and self._running_sums.is_sum_row(
            last_row, min_addends=2
        ):
            reason_by_row[last_row] = "is a row of totals"
        return reason_by_row

    @cached_property
    def _key_column_indices(self) -> list[int]:
        """The indices of the name and period columns that identify a row."""
        key_headings = [
            heading for heading in self.header.headings if heading.column.kind in (ColumnKind.NAME, ColumnKind.PERIOD)
        ]
        return [
            heading.column_index
            for heading in [heading for heading in key_headings if heading.column.required] or key_headings
        ]

    @cached_property
    def _candidate_rows(self) -> list[int]:
        """The rows whose first cell or key cells look like a total, a separator or a repeated header."""
        grid, cells = self.sheet.grid, self.sheet.cells
        first_codes = grid[np.arange(len(grid)), (grid != 0).argmax(axis=1)]
        label_codes = np.column_stack([first_codes, grid[:, self._key_column_indices]])[self.rows]
        is_candidate = np.zeros(len(cells), np.bool_)
        is_candidate[label_codes] = True
        for code in np.flatnonzero(is_candidate).tolist():
            is_candidate[code] = isinstance(cell := cells[code], str) and _TOTAL_OR_SEPARATOR.search(cell) is not None
        is_candidate[first_codes[self.header.rows]] = True
        return list(self.rows[is_candidate[label_codes].any(axis=1)].tolist())

    def _is_total_row(self, row: int) -> bool:
        """Return whether `row` is a total. The label alone is not sufficient, because an item may be named Total."""
        cells = self.sheet.get_row(row)
        keys = [format_cell(cells[column_index]) for column_index in self._key_column_indices]
        labels = keys if all(keys) else [*keys, _get_row_texts(self.sheet, row)[0]]
        labels = [label for label in labels if label not in self.defined_names]
        has_bare_total_label = any(map(_BARE_TOTAL.fullmatch, labels))
        named_total_match = next(filter(None, map(_NAMED_TOTAL.fullmatch, labels)), None)
        if not (has_bare_total_label or named_total_match) or not all(keys):
            return bool(has_bare_total_label or named_total_match)
        if self.header.vocabulary.schema not in MASTER_TABLES:
            is_group_total = (
                named_total_match and (named_total_match["after"] or named_total_match["before"]) in self._all_texts
            )
            return bool(has_bare_total_label or is_group_total or self._running_sums.is_sum_row(row, min_addends=2))
        if not has_bare_total_label:
            return self._running_sums.is_sum_row(row, min_addends=2)
        has_blank_cells = np.any(self._is_usually_filled & (self.sheet.grid[row] == 0))
        if self._running_sums.is_sum_row(row, min_addends=1) or (row == self.rows[-1] and has_blank_cells):
            return True
        self.on_warning(_build_row_issue(self.sheet, row, "is read as a name, since its values are not column totals"))
        return False

    @cached_property
    def _all_texts(self) -> set[str]:
        return set(map(format_cell, self.sheet.cells))

    @cached_property
    def _is_usually_filled(self) -> BoolArray:
        is_filled: BoolArray = np.count_nonzero(self.sheet.grid[self.rows], axis=0) >= max(len(self.rows) - 1, 1)
        return is_filled

    @cached_property
    def _running_sums(self) -> "_RunningSums":
        def has_total_label(row: int) -> bool:
            return any(
                _BARE_TOTAL.fullmatch(text) or _NAMED_TOTAL.fullmatch(text) for text in _get_row_texts(self.sheet, row)
            )

        codes = self.sheet.grid[
            :, [heading.column_index for heading in self.header.headings if heading.column.kind.is_numeric]
        ]
        codes[: self.rows[0]] = 0
        return _RunningSums(ParsedNumbers(self.sheet.cells), codes, list(filter(has_total_label, self._candidate_rows)))


class _RunningSums:
    """Running sums of the numeric columns, computed for both decimal marks because the mark is not yet chosen."""

    def __init__(self, numbers: ParsedNumbers, codes: CodeArray, total_rows: list[int]) -> None:
        self._total_rows = total_rows
        self._sums_per_mark: list[tuple[FloatArray, FloatArray, IntArray]] = []
        for decimal_mark in (POINT, COMMA) if numbers.ambiguous_marks else (POINT,):
            values = np.nan_to_num(numbers.to_floats(decimal_mark)).clip(-MAX_NUMBER, MAX_NUMBER)[codes]
            data_values = values.copy()
            data_values[total_rows] = 0
            self._sums_per_mark.append((values, np.cumsum(data_values, axis=0), np.cumsum(data_values != 0, axis=0)))

    def is_sum_row(self, row: int, *, min_addends: int) -> bool:
        """Return whether at least half of the nonzero values in `row` equal the sum of the values above them.

        The sums start at the top of the table or at the previous total. At least one matching sum must have
        `min_addends` or more nonzero terms.
        """
        earlier_total_count = bisect_left(self._total_rows, row)
        for values, running_sum, running_count in self._sums_per_mark:
            for start_row in (0, self._total_rows[earlier_total_count - 1]) if earlier_total_count else (0,):
                is_nonzero = values[row] != 0
                is_sum = is_nonzero & np.isclose(
                    values[row], running_sum[row - 1] - running_sum[start_row], rtol=1e-4, atol=0.006
                )
                is_significant = is_sum & (running_count[row - 1] - running_count[start_row] >= min_addends)
                if is_significant.any() and 2 * is_sum.sum() >= is_nonzero.sum():
                    return True
        return False
