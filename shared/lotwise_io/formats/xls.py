"""Reading of legacy Excel .xls workbooks with xlrd. Calamine is not used, because it returns a blank for errors."""

import io
from datetime import timedelta
from functools import partial
from typing import Any

import xlrd

from lotwise_io.formats.sheet import LazySheet, Percent, Sheet, build_sheet, is_percent_format

_MIN_DATE_SERIAL, _MAX_DATE_SERIAL = 1_000, 2_000_000  # Excel serial days. A smaller value is a duration.


def list_sheets(source: str, data: bytes) -> list[LazySheet]:
    workbook = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    source_by_name = {sheet_name: f"{source}, sheet {sheet_name}" for sheet_name in workbook.sheet_names()}
    return [
        LazySheet(sheet_name, sheet_source, partial(_read_sheet, workbook, sheet_name, sheet_source))
        for sheet_name, sheet_source in source_by_name.items()
    ]


def _read_sheet(workbook: Any, sheet_name: str, source: str) -> Sheet:
    sheet = workbook.sheet_by_name(sheet_name)
    percent_format_keys = {
        key for key, number_format in workbook.format_map.items() if is_percent_format(number_format.format_str or "")
    }

    def convert_cell(cell: Any) -> object:
        match cell.ctype:
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#N/A")
            case xlrd.XL_CELL_BOOLEAN:
                return "TRUE" if cell.value else "FALSE"
            case xlrd.XL_CELL_DATE if 0 <= cell.value < _MIN_DATE_SERIAL:
                return timedelta(cell.value)
            case xlrd.XL_CELL_DATE if cell.value < _MAX_DATE_SERIAL:
                return xlrd.xldate_as_datetime(cell.value, workbook.datemode)
            case xlrd.XL_CELL_NUMBER if workbook.xf_list[cell.xf_index].format_key in percent_format_keys:
                return Percent(cell.value)
        return cell.value

    merged_ranges = [
        (first_row, end_row - 1, first_column) for first_row, end_row, first_column, _ in sheet.merged_cells
    ]
    return build_sheet(
        source, ([convert_cell(cell) for cell in row] for row in sheet.get_rows()), merged_ranges=merged_ranges
    )
