"""Reading of text files whose cells are delimited by commas, semicolons, tabs or vertical bars."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from lotwise_io.formats.encodings import find_undecodable_line
from lotwise_io.formats.formulas import unescape_formula
from lotwise_io.formats.sheet import Sheet, build_sheet
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_LINE_BYTES, MAX_ROWS, MAX_TABLE_CELLS, check_limit

_DELIMITERS = "\t;|,"  # A tie goes to the delimiter that is least likely to occur inside a cell.
_SEP_DIRECTIVE = re.compile(r'\ufeff?"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_NON_CSV_SIGNATURE = re.compile(
    r"\s*(<(\?xml|!doctype|html|table|meta)|MIME-Version|%PDF|\x1f\x8b|\x89PNG)", re.IGNORECASE
)


def check_text_file(source: str, data: bytes) -> None:
    """Raise InputError if `data` is not delimited text or exceeds the line length or row limit. Nothing is parsed."""
    if _NON_CSV_SIGNATURE.match(data[:200].removeprefix(b"\xef\xbb\xbf").decode("latin-1")):
        raise InputError([ValidationIssue("is not delimited text: save it as .xlsx or CSV", source)])
    for offset in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if all(data.find(line_ending, offset, offset + MAX_LINE_BYTES) < 0 for line_ending in b"\n\r"):
            raise InputError([ValidationIssue(f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes", source)])
    if len(data) > MAX_ROWS:
        check_limit(data.count(b"\n") or data.count(b"\r"), MAX_ROWS, "rows", source)


def read_delimited(source: str, data: bytes, encoding: str, is_heading: Callable[[str], bool]) -> Sheet:
    """Parse the delimited text in `data` into a sheet.

    Args:
        source: The file name to use in messages.
        data: The file's content.
        encoding: The encoding of `data`.
        is_heading: Returns whether a text is a known column heading. Used to detect the delimiter.

    Raises:
        InputError: If `data` is not valid in `encoding`, has an unclosed quote or exceeds a size limit.
    """
    if (invalid_line_number := find_undecodable_line(data, encoding)) is not None:
        raise InputError([ValidationIssue(f"is not valid {encoding}: save it as UTF-8", source, invalid_line_number)])

    def iter_lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")

    first_lines = list(islice(iter_lines(), 100))
    sep_directive = _SEP_DIRECTIVE.fullmatch(first_lines[0]) if first_lines else None
    delimiter = (
        sep_directive[1]
        if sep_directive and sep_directive[1] not in '"\r '
        else _detect_delimiter(first_lines, is_heading)
    )
    if len(data) > MAX_TABLE_CELLS:
        check_limit(data.count(delimiter.encode()), MAX_TABLE_CELLS, "cells", source)

    row_count = 0

    def iter_rows() -> Iterator[list[str]]:
        nonlocal row_count
        for row in csv.reader(iter_lines(), delimiter=delimiter, skipinitialspace=True, strict=True):
            row_count += 1
            yield [] if sep_directive and row_count == 1 else row

    try:
        sheet = build_sheet(source, iter_rows(), delimiter)
    except csv.Error:
        message = 'a quote (") that opens a cell is not closed at its end, or a cell is too long'
        raise InputError([ValidationIssue(message, source, row_count + 1)]) from None
    return replace(sheet, cells=[unescape_formula(str(cell)) for cell in sheet.cells]) if b"'" in data else sheet


def _detect_delimiter(lines: list[str], is_heading: Callable[[str], bool]) -> str:
    """Return the delimiter that splits a line into the most known headings.

    A tie goes to the delimiter that splits the most lines into the same number of cells.
    """

    def score_delimiter(delimiter: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        heading_count = max((sum(map(is_heading, row[:30])) for row in rows[:30]), default=0)
        return heading_count, max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    candidates = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in lines)]
    return max(candidates, key=score_delimiter) if len(candidates) > 1 else next(iter(candidates), ",")
