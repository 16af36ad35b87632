"""Reading of Excel .xlsx and .xlsm workbooks.

Calamine reads the values, but it returns a blank for an error and for a formula with no cached value, and it allocates
memory for the cells' whole bounding rectangle. Each sheet's XML is therefore scanned first.
"""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import PurePosixPath
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring
from python_calamine import CalamineWorkbook

from lotwise_io.formats.sheet import UNSAVED_FORMULA, LazySheet, Percent, Sheet, build_sheet, is_percent_format
from lotwise_model.limits import MAX_SHEET_CELLS, check_limit

_NOT_EMPTY = rb"(?<!/)>(?!</c>)"  # The end of the opening tag of a non-empty cell.
_FORMULA = rb"\s*<f\b[^<]*(?:</f>)?"
_CELL_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)["']""")
_FILLED_CELL = re.compile(rb"""<c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*""" + _NOT_EMPTY)
_STYLED_CELL = rb"""<c(\s[^>]*\bs=["'](?:%b)["'][^>]*)""" + _NOT_EMPTY
_ERROR_CELL = re.compile(rb"""<c(\s[^>]*\bt=["']e["'][^>]*)%b(?:%b)?\s*(?:<v>([^<]*))?""" % (_NOT_EMPTY, _FORMULA))
_UNSAVED_FORMULA_CELL = re.compile(rb"<c\b([^>]*)>%b\s*(?:<v\s*/>|<v></v>)?\s*</c>" % _FORMULA)
_CELL_WITHOUT_REFERENCE = re.compile(rb"<c(?![^>]*\sr=)[\s>/]")
_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s>/])([^>]*)")
_BUILT_IN_PERCENT_FORMAT_IDS = ("9", "10")


def list_sheets(source: str, data: bytes, archive: ZipFile) -> list[LazySheet]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    relations = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target_by_id = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    member_by_lowercase_name = {sheet_name.lower(): sheet_name for sheet_name in archive.namelist()}
    percent_styles = (
        _find_percent_styles(archive.read(member_by_lowercase_name["xl/styles.xml"]))
        if "xl/styles.xml" in member_by_lowercase_name
        else []
    )

    def load_sheet(sheet_name: str, sheet_source: str, target_path: str) -> Sheet:
        xml = archive.read(member_by_lowercase_name[str(PurePosixPath("/xl", target_path))[1:].lower()])
        if b":row" in xml:  # Some libraries put a prefix on every tag.
            xml = re.sub(rb"(</?)\w+:", rb"\1", xml)
        return _read_sheet(workbook, sheet_name, sheet_source, _add_cell_references(xml), percent_styles)

    sheets = []
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        sheet_name = sheet.get("name", "")
        target_path = next(target_by_id[value] for key, value in sheet.items() if key.endswith("}id"))
        sheet_source = f"{source}, sheet {sheet_name}"
        if "chartsheets/" not in target_path:
            sheets.append(
                LazySheet(sheet_name, sheet_source, partial(load_sheet, sheet_name, sheet_source, target_path))
            )
    return sheets


def _add_cell_references(xml: bytes) -> bytes:
    """Return `xml` with an `r` (reference) attribute on every cell.

    A row or cell without that attribute is positioned directly after the previous one.
    """
    if not _CELL_WITHOUT_REFERENCE.search(xml):
        return xml
    row_number = column_number = 0

    def add_reference(tag_match: re.Match[bytes]) -> bytes:
        nonlocal row_number, column_number
        reference_match = _CELL_REFERENCE.search(tag_match[2])
        if tag_match[1] == b"row":
            row_number, column_number = int(reference_match[2]) if reference_match else row_number + 1, 0
            return tag_match[0]
        column_number = _parse_column_letters(reference_match[1]) if reference_match else column_number + 1
        return (
            tag_match[0]
            if reference_match
            else b'<c r="%b%d"%b' % (_format_column_letters(column_number), row_number, tag_match[2])
        )

    return _ROW_OR_CELL.sub(add_reference, xml)


def _read_sheet(
    workbook: CalamineWorkbook, sheet_name: str, source: str, xml: bytes, percent_styles: list[bytes]
) -> Sheet:
    row_count, column_count = _measure_sheet(xml, source)
    sheet = workbook.get_sheet_by_name(sheet_name)
    rows: list[list[object]] = [
        [str(cell).upper() if isinstance(cell, bool) else cell for cell in row]
        for row in sheet.to_python(skip_empty_area=False)
    ]
    rows += ([] for _ in range(row_count - len(rows)))
    for row in rows:
        row += [""] * (column_count - len(row))
    if percent_styles:
        for styled_cell in re.finditer(_STYLED_CELL % b"|".join(percent_styles), xml):
            row_index, column_index = _parse_cell_position(styled_cell[1])
            if isinstance(fraction := rows[row_index][column_index], int | float):
                rows[row_index][column_index] = Percent(fraction)
    for attributes, text in _iter_error_cells(xml):
        row_index, column_index = _parse_cell_position(attributes)
        rows[row_index][column_index] = text
    merged_ranges = [
        (first_row, last_row, first_column)
        for (first_row, first_column), (last_row, _) in sheet.merged_cell_ranges or ()
    ]
    return build_sheet(source, rows, merged_ranges=merged_ranges)


def _measure_sheet(xml: bytes, source: str) -> tuple[int, int]:
    """Return the row count and column count up to the last non-empty cell. Raise InputError above MAX_SHEET_CELLS."""
    check_limit(xml.count(b"</c>"), MAX_SHEET_CELLS, "cells", source)
    row_count, column_letters = 0, {b"A"}
    for cell_match in _FILLED_CELL.finditer(xml):
        column_letters.add(cell_match[1])
        row_count = max(row_count, int(cell_match[2]))
    last_column_letters = max(column_letters, key=_parse_column_letters)
    column_count = _parse_column_letters(last_column_letters)
    check_limit(
        row_count * column_count, MAX_SHEET_CELLS, f"cells, up to {last_column_letters.decode()}{row_count},", source
    )
    return row_count, column_count


def _iter_error_cells(xml: bytes) -> Iterator[tuple[bytes, str]]:
    """Yield the XML attributes and the error text of each error cell and of each formula with no cached value."""
    if b"<f" in xml:
        for cell_match in _UNSAVED_FORMULA_CELL.finditer(xml):
            if b'"str"' not in cell_match[1]:  # A formula of type "str" has a value: the empty string.
                yield cell_match[1], UNSAVED_FORMULA
    if b'"e"' in xml or b"'e'" in xml:
        for cell_match in _ERROR_CELL.finditer(xml):
            yield cell_match[1], (cell_match[2] or b"#N/A").decode()


def _parse_cell_position(attributes: bytes) -> tuple[int, int]:
    """Return the 0-based (row_index, column_index) in a cell's XML `attributes`. Raise ValueError if it is missing."""
    if not (reference_match := _CELL_REFERENCE.search(attributes)):
        raise ValueError(f"a cell has no valid reference: {attributes!r}")
    return int(reference_match[2]) - 1, _parse_column_letters(reference_match[1]) - 1


def _parse_column_letters(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**exponent for exponent, letter in enumerate(letters.upper()[::-1]))


def _format_column_letters(column_number: int) -> bytes:
    quotient, remainder = divmod(column_number - 1, 26)
    return (_format_column_letters(quotient) if quotient else b"") + bytes([ord("A") + remainder])


def _find_percent_styles(xml: bytes) -> list[bytes]:
    styles = fromstring(xml)
    percent_format_ids = {
        number_format.get("numFmtId")
        for number_format in styles.iterfind("{*}numFmts/*")
        if is_percent_format(number_format.get("formatCode", ""))
    }
    return [
        b"%d" % style_index
        for style_index, style in enumerate(styles.iterfind("{*}cellXfs/*"))
        if style.get("numFmtId") in (*_BUILT_IN_PERCENT_FORMAT_IDS, *percent_format_ids)
    ]
