"""The grid of cells in a text file or in one sheet of a workbook."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import chain, count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lotwise_model.arrays import IntArray
from lotwise_model.limits import MAX_COLUMNS, MAX_TABLE_CELLS, check_limit


class Percent(NamedTuple):
    """A number that the workbook formats as a percentage."""

    fraction: float


Cell = str | float | date | Percent
CodeArray = NDArray[np.int32]
MergedRange = tuple[int, int, int]  # The first row, last row and column of vertically merged cells.

UNSAVED_FORMULA = "#FORMULA!"  # Placeholder for a formula that has no cached value.
# Large enough to amortize Python's loop overhead, but too small to trigger garbage collection.
_BATCH_SIZE = 256
_MAX_CELLS_PER_ROW_FOR_MASK = 8  # With more distinct cells per row, sorting a column is faster than a mask.
_ERROR_VALUE = re.compile(r"#(N/[ABD]|NV|YOK|Н/Д|#+|[¡¿]?[^\W\d][\w/]*[!?])|Err:\d{3}")
_INVISIBLE_CHARACTER = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SPECIAL_SPACE = re.compile("[\x00-\x08\x0b-\x1f\x7f\u00a0\u2000-\u200a\u202f]")


@dataclass(frozen=True, eq=False)
class Sheet:
    """A dictionary-encoded grid of cells. Each distinct cell is stored, cleaned, parsed and looked up only once."""

    source: str
    cells: list[Cell]  # The distinct cells. Index 0 is the blank cell.
    grid: CodeArray  # [row, column]: indices into `cells`.
    row_lengths: CodeArray  # The number of cells in each row of the file.
    delimiter: str = ""  # Empty for a workbook.
    merged_ranges: Sequence[MergedRange] = ()

    def get_row(self, row_index: int) -> list[Cell]:
        return [self.cells[code] for code in self.grid[row_index].tolist()]

    def factorize_column(self, row_indices: IntArray, column_index: int) -> tuple[list[Cell], IntArray]:
        """Dictionary-encode the cells of column `column_index` in the rows `row_indices`.

        Returns:
            A tuple (distinct_cells, cell_indices). `cell_indices` has one index into `distinct_cells` per selected row.
        """
        codes = self.grid[row_indices, column_index]
        if len(self.cells) > _MAX_CELLS_PER_ROW_FOR_MASK * len(row_indices):
            distinct_codes, cell_indices = np.unique(codes, return_inverse=True)
        else:
            is_present = np.zeros(len(self.cells), np.bool_)
            is_present[codes] = True
            distinct_codes, cell_indices = np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[codes]
        return list(map(self.cells.__getitem__, distinct_codes.tolist())), cell_indices


class LazySheet(NamedTuple):
    """A named sheet of a workbook that is read only when `load` is called."""

    name: str
    source: str
    load: Callable[[], Sheet]


def build_sheet(
    source: str, rows: Iterable[Sequence[object]], delimiter: str = "", merged_ranges: Sequence[MergedRange] = ()
) -> Sheet:
    """Build a sheet from raw cell values.

    Args:
        source: The sheet's name in messages.
        rows: The rows of cell values, which may differ in length.
        delimiter: The delimiter of a text file; empty for a workbook.
        merged_ranges: The vertically merged cells.

    Raises:
        InputError: If the sheet exceeds MAX_COLUMNS or MAX_TABLE_CELLS.
    """
    code_by_cell: dict[object, int] = defaultdict(count(1).__next__, {"": 0})
    codes, length_buffer = array("i"), array("i")
    rows = iter(rows)
    while batch := list(islice(rows, _BATCH_SIZE)):
        codes.fromlist(list(map(code_by_cell.__getitem__, chain.from_iterable(batch))))
        length_buffer.fromlist(list(map(len, batch)))
    row_lengths = np.frombuffer(length_buffer, np.int32)
    column_count = int(row_lengths.max(initial=1))
    check_limit(column_count, MAX_COLUMNS, "columns", source)
    check_limit(len(row_lengths) * column_count, MAX_TABLE_CELLS, "rows × columns", source)
    cells, canonical_codes = _normalize_cells(code_by_cell)
    grid = np.zeros((len(row_lengths), column_count), np.int32)
    grid[np.arange(column_count) < row_lengths[:, None]] = canonical_codes[np.frombuffer(codes, np.int32)]
    return Sheet(source, cells, grid, row_lengths, delimiter, merged_ranges)


def _normalize_cells(code_by_cell: dict[object, int]) -> tuple[list[Cell], CodeArray]:
    """Return the normalized cells, and an array that maps each code to its canonical code.

    Cells that are equal after normalization share a canonical code. Each normalized cell is also added to
    `code_by_cell`.
    """
    cells: list[Any] = list(code_by_cell)
    canonical_codes = np.arange(len(cells), dtype=np.int32)
    for code in _iter_codes_to_normalize(cells):
        raw_cell = cells[code]
        if type(raw_cell) is not str:
            cell = _convert_native_value(raw_cell)
        elif (
            raw_cell.isascii() and raw_cell.isprintable() and raw_cell == raw_cell.strip(" =")
        ):  # Fast path: already normalized.
            continue
        else:
            cell = _normalize_text(raw_cell)
        cells[code], canonical_codes[code] = cell, code_by_cell.setdefault(cell, code)
    return cells, canonical_codes


def _iter_codes_to_normalize(cells: list[Any]) -> Iterator[int]:
    """Yield the indices of the `cells` that may need normalizing, skipping batches that contain only plain text."""
    for start_index in range(0, len(cells), _BATCH_SIZE):
        batch = cells[start_index : start_index + _BATCH_SIZE]
        if set(map(type, batch)) != {str} or not _is_plain_text(f"|{'|'.join(batch)}|"):
            yield from range(start_index, start_index + len(batch))


def _is_plain_text(joined_cells: str) -> bool:
    return (
        joined_cells.isascii()
        and joined_cells.isprintable()
        and not any(part in joined_cells for part in ("| ", " |", "="))
    )


def _normalize_text(text: str) -> str:
    text = unicodedata.normalize("NFC", _INVISIBLE_CHARACTER.sub("", text))
    text = _SPECIAL_SPACE.sub(" ", text.replace("\r\n", "\n").replace("\r", "\n")).strip()
    is_text_formula = text[:2] == '="' and text[2:].endswith('"')  # Exports write ="0041" to keep leading zeros.
    return text[2:-1].strip() if is_text_formula else text


def _convert_native_value(value: object) -> Cell:
    match value:
        # Keep the time 23:59, because it marks an end date as inclusive.
        case datetime(hour=23, minute=59):
            return f"{value:%Y-%m-%d %H:%M}"
        case datetime():
            return value.date()
        case float() | date() | Percent():
            return value
        case int():
            return float(value)
        case time():
            return f"{value:%H:%M:%S}"
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def format_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Percent):
        return f"{100 * cell.fraction:.15g}%"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell.isoformat()


def describe_cell_error(text: str) -> str:
    """Return an error message if `text` is a spreadsheet error value such as `#REF!`, and otherwise ""."""
    if text == UNSAVED_FORMULA:
        return "the formula has no saved value: open the workbook, and save it again"
    return "is a spreadsheet error value: correct the formula" if _ERROR_VALUE.fullmatch(text) else ""


def is_percent_format(number_format: str) -> bool:
    """Return whether Excel's `number_format` multiplies by 100. A quoted or escaped `%` is only a label."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
