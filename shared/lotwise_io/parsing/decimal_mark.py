"""Inference of the decimal mark for numbers such as `1,234` that are ambiguous within their own column."""

import re
from collections.abc import Sequence

from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.conventions import format_setting_hint
from lotwise_io.parsing.numbers import COMMA, POINT

_MARK_NAMES = {POINT: "point", COMMA: "comma"}


def infer_decimal_mark(
    columns: Sequence[ColumnCells],
    sibling_columns: Sequence[ColumnCells],
    decimal_setting: str | None,
    delimiter: str,
    *,
    is_wide: bool,
) -> str:
    """Return the decimal mark of a table's numeric `columns`.

    Unambiguous cells take precedence, followed by `decimal_setting`. A heuristic choice is reported as a notice. If no
    heuristic applies, an error is reported.

    Args:
        columns: The table's numeric columns.
        sibling_columns: The numeric columns of the other tables with the same delimiter.
        decimal_setting: The user's `decimal` convention, if any.
        delimiter: The table's delimiter; empty for a workbook.
        is_wide: Whether the table has one column per period or item.
    """
    proven_marks = _collect_proven_marks(columns)
    if len(proven_marks) == 1:
        return min(proven_marks)
    if decimal_setting:
        return COMMA if decimal_setting == _MARK_NAMES[COMMA] else POINT
    ambiguous_columns = [
        column for column in columns if column.numbers.ambiguous_marks and len(column.numbers.proven_marks) != 1
    ]
    ambiguous_marks = {decimal_mark for column in ambiguous_columns for decimal_mark in column.numbers.ambiguous_marks}
    if delimiter == COMMA and ambiguous_marks == {POINT} and not _collect_proven_marks(ambiguous_columns):
        return POINT

    cells, sibling_marks = ambiguous_columns[0], _collect_proven_marks(sibling_columns)
    is_ambiguous = cells.numbers.is_ambiguous[cells.cell_indices]
    is_single_cell = sum(column.numbers.is_ambiguous.sum() for column in ambiguous_columns) < 2
    would_multiply = ambiguous_marks != sibling_marks
    if not proven_marks and len(sibling_marks) == 1 and not (is_single_cell and would_multiply):
        cells.report_notice(
            is_ambiguous, f"read with the decimal {_MARK_NAMES[min(sibling_marks)]} used in the other tables"
        )
        return min(sibling_marks)
    is_uniform = len(ambiguous_marks) == 1 and (is_wide or len(ambiguous_columns) == 1)
    if (
        not (proven_marks or sibling_marks or is_single_cell)
        and is_uniform
        and _has_thousands_separators(columns if is_wide else ambiguous_columns)
    ):
        cells.report_notice(is_ambiguous, "read as thousands, since the smaller numbers beside it have no decimals")
        return min(set(_MARK_NAMES) - ambiguous_marks)

    cell_index = cells.cell_indices[is_ambiguous.argmax()]
    smaller_value, larger_value = sorted(
        (cells.numbers.to_floats(decimal_mark)[cell_index] for decimal_mark in _MARK_NAMES), key=abs
    )
    remedy = format_setting_hint("decimal", *_MARK_NAMES.values())
    cells.report_error_once(is_ambiguous, f"is ambiguous, {smaller_value:.10g} or {larger_value:.10g}: {remedy}")
    return min(ambiguous_marks)


def _collect_proven_marks(columns: Sequence[ColumnCells]) -> set[str]:
    return {decimal_mark for cells in columns for decimal_mark in cells.numbers.proven_marks}


def _has_thousands_separators(columns: Sequence[ColumnCells]) -> bool:
    """Return whether the ambiguous marks in `columns` separate thousands, judging by the integers next to them.

    A program that wrote 1.2 as `1,200` would write 800 as `800,000`, so a plain `800` rules out a decimal mark.
    """
    texts = [text for cells in columns for text in cells.texts]
    integer_texts = [text for text in texts if text.isdecimal() and text != "0"]
    has_trailing_zero = any(re.fullmatch(r"\d+[.,]\d\d0", text) for text in texts)
    return has_trailing_zero and bool(integer_texts) and all(len(text) <= 3 for text in integer_texts)
