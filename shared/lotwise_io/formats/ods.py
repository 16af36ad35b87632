"""Reading of OpenDocument spreadsheets. Calamine is not used, because it returns a blank or zero for error cells."""

import re
from datetime import date
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import iterparse

from lotwise_io.formats.sheet import UNSAVED_FORMULA, LazySheet, Percent, Sheet, build_sheet, describe_cell_error
from lotwise_model.limits import MAX_SHEET_CELLS, check_limit

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_WHITESPACE_BY_TAG = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}


class _CellBlock(NamedTuple):
    """A rectangle of cells with one value. ODS stores it once, and it may extend to the edge of the sheet."""

    row_range: range
    column_range: range
    value: object
    row_span: int


def list_sheets(source: str, archive: ZipFile) -> list[LazySheet]:
    """Return the sheets of the ODS file `archive`. `source` is the file name to use in messages."""
    sheets, next_row = [], 0
    blocks: list[_CellBlock] = []
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                row_range = range(next_row, next_row + _get_count_attribute(element, "rows-repeated"))
                blocks += _parse_row(element, row_range)
                next_row = row_range.stop
                element.clear()
                check_limit(len(blocks), MAX_SHEET_CELLS, "cells", source)
            elif element.tag == f"{_TABLE}table":
                sheet_name = element.get(f"{_TABLE}name", "")
                sheet_source = f"{source}, sheet {sheet_name}"
                sheets.append(LazySheet(sheet_name, sheet_source, partial(_expand_blocks, sheet_source, blocks)))
                blocks, next_row = [], 0
    return sheets


def _parse_row(row_element: Element, row_range: range) -> list[_CellBlock]:
    blocks, next_column = [], 0
    for cell in row_element:
        column_range = range(next_column, next_column + _get_count_attribute(cell, "columns-repeated"))
        next_column = column_range.stop
        if (value := _parse_cell(cell)) != "":
            blocks.append(_CellBlock(row_range, column_range, value, _get_count_attribute(cell, "rows-spanned")))
    return blocks


def _get_count_attribute(element: Element, attribute_suffix: str) -> int:
    """Return the `table:number-<attribute_suffix>` attribute of `element`, or 1 if it is absent or below 1."""
    return max(int(element.get(f"{_TABLE}number-{attribute_suffix}", "1")), 1)


def _parse_cell(cell: Element) -> object:
    display_text = "\n".join(map(_extract_text, cell.iterfind(f"{_TEXT}p")))
    # "##" is not an error: it means that the column is too narrow.
    if describe_cell_error(display_text) and not display_text.startswith("##"):
        return display_text
    match cell.get(f"{_OFFICE}value-type"):
        case "float" | "currency":
            return float(cell.attrib[f"{_OFFICE}value"])
        case "percentage":
            return Percent(float(cell.attrib[f"{_OFFICE}value"]))
        case "date":
            return date.fromisoformat(cell.attrib[f"{_OFFICE}date-value"][:10])
        case "time":
            return ":".join(
                part.zfill(2) for part in re.findall(r"(\d+)[\d.]*[HMS]", cell.attrib[f"{_OFFICE}time-value"])
            )
        case "boolean":
            return cell.attrib[f"{_OFFICE}boolean-value"]
        case None if f"{_TABLE}formula" in cell.attrib and not len(cell):
            return UNSAVED_FORMULA
    return cell.get(f"{_OFFICE}string-value") or display_text


def _extract_text(element: Element) -> str:
    whitespace = _WHITESPACE_BY_TAG.get(element.tag, "") * min(int(element.get(f"{_TEXT}c", "1")), 100)
    return whitespace + (element.text or "") + "".join(_extract_text(child) + (child.tail or "") for child in element)


def _expand_blocks(source: str, blocks: list[_CellBlock]) -> Sheet:
    row_count = max((block.row_range.stop for block in blocks), default=0)
    column_count = max((block.column_range.stop for block in blocks), default=0)
    check_limit(
        row_count * column_count, MAX_SHEET_CELLS, f"cells, up to row {row_count} and column {column_count},", source
    )
    grid: list[list[object]] = [[""] * column_count for _ in range(row_count)]
    for row_range, column_range, value, _ in blocks:
        for row in row_range:
            grid[row][column_range.start : column_range.stop] = [value] * len(column_range)
    merged_ranges = [
        (row_range.start, row_range.start + row_span - 1, column_range.start)
        for row_range, column_range, _, row_span in blocks
        if row_span > 1
    ]
    return build_sheet(source, grid, merged_ranges=merged_ranges)
