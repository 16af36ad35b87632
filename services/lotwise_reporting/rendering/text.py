"""Tables and reports for a terminal."""

import re
import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from lotwise_model.results.report import Metric, Report, Table
from lotwise_model.text.number_format import format_number
from lotwise_reporting.rendering.layout import Layout

_COLUMN_SEPARATOR = "  "
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def render_report_text(report: Report, width: int | None = None) -> str:
    """Render `report` as text for a terminal of `width` characters. If `width` is None, tables are not split."""
    header_lines = [report.title, _replace_control_characters(report.scope)]
    notes = [textwrap.fill(_replace_control_characters(note), width or 100) for note in report.notes]
    table_texts = [f"{table.title}\n{render_table_text(table, width)}" for table in report.tables]
    sections = [
        "\n".join(header_lines),
        "\n".join(map(_format_metric, report.headline)),
        *table_texts,
        "\n".join(notes),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def render_table_text(table: Table, width: int | None = None) -> str:
    """Render a table as aligned text.

    Args:
        table: The table to render.
        width: The maximum line width. Columns that do not fit continue in further blocks, which repeat the label
            columns.

    Returns:
        The text, or "None." if `table` has no rows.
    """
    if not len(table):
        return "None."
    layout = Layout(table)
    headers, lines = layout.headers, list(layout.iter_lines())
    rows = [
        [_replace_control_characters(str(cell)) for cell in cells]
        for cells in (headers, *(line.cells for line in lines))
    ]
    column_widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    first_total_index = next((index for index, line in enumerate(lines, 1) if line.is_total), None)

    def render_block(column_indices: list[int]) -> Iterator[str]:
        for index, row in enumerate(rows):
            if index in (1, first_total_index):
                yield _COLUMN_SEPARATOR.join("─" * column_widths[column] for column in column_indices)
            cells = (
                _pad_cell(row[column], column_widths[column], headers[column].kind.is_text) for column in column_indices
            )
            yield _COLUMN_SEPARATOR.join(cells).rstrip()

    blocks = _split_columns(column_widths, layout.label_column_count, width)
    return "\n\n".join("\n".join(render_block(columns)) for columns in blocks)


def _split_columns(column_widths: list[int], label_column_count: int, max_width: int | None) -> list[list[int]]:
    """Group the column indices into blocks that fit `max_width`.

    Each block starts with the label columns and has at least one value column, even if that exceeds `max_width`.
    """
    label_columns = list(range(label_column_count))
    blocks = [label_columns.copy()]
    for column_index in range(label_column_count, len(column_widths)):
        block_width = (
            sum(column_widths[index] + len(_COLUMN_SEPARATOR) for index in blocks[-1]) + column_widths[column_index]
        )
        if max_width is not None and block_width > max_width and len(blocks[-1]) > label_column_count:
            blocks.append(label_columns.copy())
        blocks[-1].append(column_index)
    return blocks


def _format_metric(metric: Metric) -> str:
    unit = metric.unit or metric.kind.unit
    return _replace_control_characters(f"{metric.label}: {format_number(metric.value, metric.kind)} {unit}".rstrip())


def _pad_cell(text: str, width: int, is_text: bool) -> str:
    padding = " " * (width - cell_len(text))
    return text + padding if is_text else padding + text


def _replace_control_characters(text: str) -> str:
    """Replace control characters with spaces, so that `text` cannot inject line breaks or escape sequences."""
    return _CONTROL_CHARACTERS.sub(" ", text)
