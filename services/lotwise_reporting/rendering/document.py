"""Renders a report in the requested format. XlsxWriter and Jinja are imported only when needed."""

import json

from lotwise_model.results.report import XLSX_MEDIA_TYPE, Document, Format, Report
from lotwise_reporting.rendering.delimited import render_csv
from lotwise_reporting.rendering.records import report_to_json
from lotwise_reporting.rendering.text import render_report_text


def render_report(report: Report, output_format: Format, width: int | None = None) -> Document:
    """Render a report as a file.

    Args:
        report: The report to render.
        output_format: The file format.
        width: The terminal width in characters, for `Format.TABLE`. None means unlimited.

    Returns:
        The content, with its media type and file suffix.

    Raises:
        InputError: If the format is XLSX and a table is too large for a sheet.
    """
    match output_format:
        case Format.TABLE:
            return Document(render_report_text(report, width).encode(), "text/plain", ".txt")
        case Format.CSV:
            text = render_csv(report.tables)  # Excel needs a byte order mark to read non-ASCII text.
            return Document(text.encode("utf-8" if text.isascii() else "utf-8-sig"), "text/csv", ".csv")
        case Format.JSON:
            text = json.dumps(report_to_json(report), allow_nan=False) + "\n"
            return Document(text.encode(), "application/json", ".json")
        case Format.XLSX:
            from lotwise_reporting.rendering.workbook import render_workbook

            return Document(render_workbook(report), XLSX_MEDIA_TYPE, ".xlsx")
        case Format.HTML:
            from lotwise_reporting.rendering.markup.environment import BASE_STYLESHEET, create_environment

            template = create_environment().get_template("report_document.html")
            html = template.render(report=report, title=report.title, subtitle=report.scope, styles=[BASE_STYLESHEET])
            return Document(html.encode(), "text/html", ".html")
