"""Serialization of tables as CSV files and as .xlsx workbooks."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise_io.formats.formulas import escape_formula
from lotwise_model.arrays import IntArray
from lotwise_model.limits import check_limit

Value = str | float | None

_AMBIGUOUS_DECIMAL = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_MAX_SHEET_ROWS = 1_048_575


@dataclass(frozen=True)
class OutputTable:
    """A named table to write, with its cells by column name."""

    name: str
    columns: Mapping[str, Sequence[Value]]
    comment_by_column: Mapping[str, str] = field(
        default_factory=dict
    )  # Workbook comments on the headings, by column name.

    @property
    def rows(self) -> Iterable[tuple[Value, ...]]:
        return zip(*self.columns.values(), strict=True)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def select_texts(texts: Sequence[str], indices: IntArray) -> list[Value]:
    """Return the entries of `texts` at `indices`, with "" for NO_INDEX."""
    return list(np.array([*texts, ""], object)[indices])


def build_csv_files(tables: Iterable[OutputTable]) -> dict[str, bytes]:
    """Return the CSV content of each of `tables`, by file name."""
    return {f"{table.name}.csv": _format_csv(table) for table in tables}


def _format_csv(table: OutputTable) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(escape_formula, table.columns))
    writer.writerows(map(_format_cell, row) for row in table.rows)
    content = buffer.getvalue()
    # Excel needs the byte order mark to detect UTF-8.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _format_cell(value: Value) -> Value:
    if isinstance(value, str):
        return escape_formula(value)
    return _format_float(value) if isinstance(value, float) else value


def _format_float(number: float) -> str:
    """Format `number` at full precision, adding a zero if the point could be read as a thousands separator."""
    text = repr(number + 0.0).removesuffix(".0")
    return f"{text}0" if _AMBIGUOUS_DECIMAL.fullmatch(text) else text


def build_workbook(tables: Iterable[OutputTable], *, full_precision: bool = False) -> bytes:
    """Build an .xlsx workbook.

    Args:
        tables: The tables to write, one per sheet.
        full_precision: Whether to write numbers that need 17 significant digits as text. A numeric cell keeps 16.

    Returns:
        The content of the file.

    Raises:
        InputError: If a table has more rows than a sheet can hold.
    """
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        heading_format = workbook.add_format({"bold": True, "bottom": 1, "bg_color": "#E8EEF4"})
        text_format = workbook.add_format({"num_format": "@"})  # So that Excel leaves 0041 and 2027-03 as typed.
        for table in tables:
            check_limit(len(table), _MAX_SHEET_ROWS, "rows in a sheet", table.name)
            sheet = workbook.add_worksheet(table.name)
            sheet.freeze_panes(1, 1)
            for column_index, (column_name, cells) in enumerate(table.columns.items()):
                texts = [cell for cell in cells[:500] if isinstance(cell, str)]
                column_width = min(max(len(column_name), 10, *map(len, texts)) + 2, 90)
                sheet.set_column(
                    column_index,
                    column_index,
                    column_width,
                    text_format if len(texts) == len(cells[:500]) > 0 else None,
                )
                sheet.write_string(0, column_index, column_name, heading_format)
                if column_name in table.comment_by_column:
                    sheet.write_comment(0, column_index, table.comment_by_column[column_name], {"width": 260})
                _write_column(sheet, column_index, cells, full_precision)
    return buffer.getvalue()


def _write_column(sheet: Any, column_index: int, cells: Sequence[Value], full_precision: bool) -> None:
    for row, cell in enumerate(cells, 1):
        if isinstance(cell, str):
            if cell:
                sheet.write_string(row, column_index, cell)
        elif full_precision and cell is not None and float(f"{cell:.16g}") != cell:
            sheet.write_string(row, column_index, repr(cell))
        elif cell is not None:
            sheet.write_number(row, column_index, cell)
