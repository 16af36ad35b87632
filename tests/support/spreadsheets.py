"""Helpers that write rows in each supported file format, using different libraries from the ones under test."""

import csv
import io
import zipfile
from dataclasses import dataclass
from datetime import date

from lotwise_io.formats.sources import Upload
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.reading import read_plant
from lotwise_model.issues import InputError
from tests.support.plants import build_uploads

NOT_AVAILABLE = "#N/A"  # Written as a real error cell in every format.


@dataclass(frozen=True)
class Percentage:
    fraction: float


def read_plant_with_notices(source=(), *, conventions=None, **tables):
    """Read a plant from the uploads in `source` and the inline `tables`. Return it with its notices as one string."""
    notices = []
    source = [*([source] if isinstance(source, Upload) else source), *build_uploads(**tables)]
    plant = read_plant(source, conventions=Conventions(**conventions or {}), on_warning=notices.append)
    return plant, "\n".join(map(str, notices))


def collect_read_errors(source=(), **tables):
    try:
        read_plant_with_notices(source, **tables)
    except InputError as error:
        return error.faults
    raise AssertionError("the plant was accepted")


def read_error_text(source=(), **tables):
    """Read a plant that must be invalid, and return its error messages as one string."""
    return "\n".join(map(str, collect_read_errors(source, **tables)))


def format_delimited_rows(rows, delimiter=",", line_ending="\r\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    return text.getvalue().replace("\r\n", line_ending)


def build_zip(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files:
            archive.writestr(name, content)
    return data.getvalue()


def build_workbook_upload(file_format, sheets, merges=None):
    """Return `sheets` as an uploaded workbook.

    `merges` maps a sheet name to its merged ranges, as 0-based (first row, last row, first column, last column).
    """
    data = io.BytesIO()
    {"xlsx": _build_xlsx, "xlsm": _build_xlsx, "xls": _build_xls, "ods": _build_ods}[file_format](
        sheets, merges or {}
    ).save(data)
    return Upload(f"plant.{file_format}", data.getvalue())


def _list_nonblank_cells(rows):
    return [
        (row_index, column_index, cell)
        for row_index, row in enumerate(rows)
        for column_index, cell in enumerate(row)
        if cell not in (None, "")
    ]


def _build_xlsx(sheets, merges):
    import openpyxl

    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for sheet_name, rows in sheets.items():
        sheet = workbook.create_sheet(sheet_name)
        for row, column, value in _list_nonblank_cells(rows):
            cell = sheet.cell(row + 1, column + 1, getattr(value, "fraction", value))
            if isinstance(value, Percentage):
                cell.number_format = "0.0%"
        for first_row, last_row, first_column, last_column in merges.get(sheet_name, ()):
            sheet.merge_cells(None, first_row + 1, first_column + 1, last_row + 1, last_column + 1)
    return workbook


def _build_xls(sheets, merges):
    import xlwt

    workbook = xlwt.Workbook()
    styles = {date: xlwt.easyxf(num_format_str="yyyy-mm-dd"), Percentage: xlwt.easyxf(num_format_str="0.0%")}
    for sheet_name, rows in sheets.items():
        sheet = workbook.add_sheet(sheet_name, cell_overwrite_ok=True)
        for row, column, value in _list_nonblank_cells(rows):
            if value == NOT_AVAILABLE:
                sheet.row(row).set_cell_error(column, "#N/A!")
            else:
                sheet.write(
                    row,
                    column,
                    getattr(value, "fraction", value),
                    styles.get(type(value), xlwt.Style.default_style),
                )
        for merge in merges.get(sheet_name, ()):
            sheet.merge(*merge)
    return workbook


def _build_ods(sheets, merges):
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow
    from odf.text import P

    workbook = OpenDocumentSpreadsheet()
    for sheet_name, rows in sheets.items():
        table = Table(name=sheet_name)
        row_spans = {
            (first_row, first_column): last_row - first_row + 1
            for first_row, last_row, first_column, _ in merges.get(sheet_name, ())
        }
        for row_index, values in enumerate(rows):
            row = TableRow()
            for column_index, value in enumerate(values):
                cell = TableCell(
                    **_get_ods_attributes(value), numberrowsspanned=row_spans.get((row_index, column_index), 1)
                )
                for line in str(value).split("\n") if value not in (None, "") else ():
                    cell.addElement(P(text=line))
                row.addElement(cell)
            row.addElement(TableCell(numbercolumnsrepeated=16_000))  # LibreOffice pads rows like this.
            table.addElement(row)
        padding = TableRow(numberrowsrepeated=1_000_000)
        padding.addElement(TableCell(numbercolumnsrepeated=16_000))
        table.addElement(padding)
        workbook.spreadsheet.addElement(table)
    return workbook


def _get_ods_attributes(value):
    match value:
        case None | "":
            return {}
        case "#N/A":
            return {"valuetype": "float", "value": 0, "formula": "of:=NA()"}
        case bool():
            return {"valuetype": "boolean", "booleanvalue": str(value).lower()}
        case int() | float():
            return {"valuetype": "float", "value": value}
        case Percentage(fraction):
            return {"valuetype": "percentage", "value": fraction}
        case date():
            return {"valuetype": "date", "datevalue": value.isoformat()}
    return {"valuetype": "string"}
