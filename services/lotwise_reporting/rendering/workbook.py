"""Renders a report as an XLSX workbook, with one sheet per table, numeric cells and frozen headers."""

import io
import math
from functools import cache

from xlsxwriter import Workbook
from xlsxwriter.format import Format as Style
from xlsxwriter.worksheet import Worksheet

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import Report, Table
from lotwise_reporting.rendering.layout import ESTIMATE_MARK, Cell, Layout

MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # Excel's limits for one sheet.
_MAX_COLUMN_WIDTH = 40
_WIDTH_SAMPLE_ROW_COUNT = 500


class Styles:
    """The cell styles of one workbook. `get_cell_style` caches each style that it creates."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook
        self.get_cell_style = cache(self._create_cell_style)

    def create_header_style(self, cell: Cell) -> Style:
        alignment = "left" if cell.kind.is_text else "right"
        return self._workbook.add_format({"bold": True, "bg_color": "#EEF1F6", "bottom": 1, "align": alignment})

    def _create_cell_style(self, decimal_places: int | None, is_estimated: bool, is_bold: bool) -> Style:
        """Create a number style, or a text style if `decimal_places` is None.

        The text style uses the "@" format, so that Excel does not convert the cell to a number or formula when it is
        edited.
        """
        number_format = (
            "@"
            if decimal_places is None
            else f"#,##0.{'0' * decimal_places}".rstrip(".") + f'"{ESTIMATE_MARK}"' * is_estimated
        )
        return self._workbook.add_format({"num_format": number_format, "bold": is_bold})


def render_workbook(report: Report) -> bytes:
    """Return `report` as the bytes of an XLSX file. Raise InputError if a table exceeds Excel's sheet limits."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": report.title, "subject": report.scope})
        styles = Styles(workbook)
        for table in report.tables:
            _write_table(workbook.add_worksheet(table.key), table, styles)
        _write_about_sheet(workbook.add_worksheet("about"), report, styles)
    return buffer.getvalue()


def _write_table(sheet: Worksheet, table: Table, styles: Styles) -> None:
    layout = Layout(table, should_repeat_labels=True)
    headers = layout.headers
    if layout.line_count >= MAX_ROWS or len(headers) > MAX_COLUMNS:
        message = f"the table '{table.key}' is too large for a sheet; filter the report, or use CSV"
        raise InputError([ValidationIssue(message, "format", value="xlsx")])
    column_widths = [len(str(cell)) for cell in headers]
    for column_index, cell in enumerate(headers):
        sheet.write_string(0, column_index, cell.value, styles.create_header_style(cell))
    for row_index, line in enumerate(layout.iter_lines(), 1):
        for column_index, cell in enumerate(line.cells):
            _write_cell(sheet, row_index, column_index, cell, styles, line.is_total)
        if row_index < _WIDTH_SAMPLE_ROW_COUNT or line.is_total:
            column_widths = [max(width, len(str(cell))) for width, cell in zip(column_widths, line.cells, strict=True)]
    for column_index, width in enumerate(column_widths):
        sheet.set_column(column_index, column_index, min(width, _MAX_COLUMN_WIDTH) + 4)
    sheet.freeze_panes(1, layout.label_column_count)
    sheet.autofilter(0, 0, layout.line_count, len(headers) - 1)
    sheet.set_landscape()
    sheet.repeat_rows(0)


def _write_about_sheet(sheet: Worksheet, report: Report, styles: Styles) -> None:
    metric_rows = (
        [Cell(metric.label), Cell(metric.value, metric.kind, 2), Cell(metric.unit or metric.kind.unit)]
        for metric in report.headline
    )
    rows = [
        [Cell(report.title)],
        [Cell(report.scope)],
        [],
        *metric_rows,
        [],
        *([Cell(note)] for note in report.notes),
    ]
    for row_index, cells in enumerate(rows):
        for column_index, cell in enumerate(cells):
            _write_cell(sheet, row_index, column_index, cell, styles, is_bold=row_index == 0)
    sheet.set_column(0, 1, 28)


def _write_cell(sheet: Worksheet, row_index: int, column_index: int, cell: Cell, styles: Styles, is_bold: bool) -> None:
    if not isinstance(cell.value, str) and math.isfinite(cell.value):
        sheet.write_number(
            row_index, column_index, cell.value, styles.get_cell_style(cell.decimal_places, cell.is_estimated, is_bold)
        )
    elif text := str(cell):
        _write_text(sheet, row_index, column_index, text, styles.get_cell_style(None, False, is_bold))


def _write_text(sheet: Worksheet, row_index: int, column_index: int, text: str, style: Style) -> None:
    """Write `text` to a cell as a literal string.

    XlsxWriter treats "<r>...</r>" as raw markup, so such a text is written as several rich-string fragments.
    """
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row_index, column_index, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row_index, column_index, text, style)
