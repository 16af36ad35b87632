"""HTML tables. They are built without a template for speed, because a report may have a million cells."""

from collections.abc import Callable
from typing import NamedTuple

from markupsafe import Markup, escape

from lotwise_model.arrays import TOLERANCE
from lotwise_model.results.report import Table
from lotwise_reporting.rendering.layout import Cell, Layout, Line

CellUrlGetter = Callable[[Cell], str | None]
"""Returns the URL of the item or resource that a cell names, or None."""


class Sorting(NamedTuple):
    """The state of sortable headers. `order` is a column key, prefixed with `-` for descending order."""

    order: str
    build_url: Callable[[str], str]  # Returns the URL of the page with the given sort order.


def render_table_html(table: Table, get_url: CellUrlGetter | None = None, sorting: Sorting | None = None) -> Markup:
    """Render a table as HTML.

    Args:
        table: The table to render.
        get_url: Returns the link target of a text cell. If None, cells have no links.
        sorting: If given, the headers become links that change the sort order.

    Returns:
        The markup, or a placeholder paragraph if `table` has no rows.
    """
    if not len(table):
        return Markup('<p class="empty">Nothing to list.</p>')
    layout = Layout(table)
    header_html = "".join(_render_header(cell, sorting) for cell in layout.headers)
    body_html = "\n".join(_render_line(line, get_url) for line in layout.iter_lines())
    return Markup(
        f'<div class="scroll" tabindex="0" role="region" aria-label="{escape(table.title)}">'
        f"<table><thead><tr>{header_html}</tr></thead><tbody>\n{body_html}\n</tbody></table></div>"
    )


def _render_header(cell: Cell, sorting: Sorting | None) -> str:
    """Return the HTML of a header cell.

    With `sorting`, the header links to the next sort order in a cycle. Text columns cycle through ascending, descending
    and unsorted; numeric columns start with descending.
    """
    if cell.is_line_label:
        return "<td class=line></td>"
    attributes, text = "" if cell.kind.is_text else " class=n", str(escape(cell.value))
    if sorting and cell.key:
        ascending_order, descending_order = cell.key, f"-{cell.key}"
        first_order, second_order = (
            (ascending_order, descending_order) if cell.kind.is_text else (descending_order, ascending_order)
        )
        attributes += {ascending_order: " aria-sort=ascending", descending_order: " aria-sort=descending"}.get(
            sorting.order, ""
        )
        url = sorting.build_url({first_order: second_order, second_order: ""}.get(sorting.order, first_order))
        text = f'<a id="sort-{cell.key}" href="{escape(url)}" data-in-place>{text}</a>'
    return f'<th scope="col"{attributes}>{text}</th>'


def _render_line(line: Line, get_url: CellUrlGetter | None) -> str:
    css_classes = " ".join(["total"] * line.is_total + ["more"] * (not line.is_first_in_row))
    cells_html = "".join(_render_cell(cell, get_url) for cell in line.cells)
    return f'<tr class="{css_classes}">{cells_html}</tr>' if css_classes else f"<tr>{cells_html}</tr>"


def _render_cell(cell: Cell, get_url: CellUrlGetter | None) -> str:
    if not isinstance(cell.value, str):
        return f"<td class={'z' if abs(cell.value) <= TOLERANCE else 'n'}>{escape(str(cell))}</td>"
    if cell.is_line_label:
        return f'<th scope="row" class=line>{escape(cell.value)}</th>'
    if get_url and cell.value and (url := get_url(cell)):
        return f'<td><a href="{escape(url)}">{escape(cell.value)}</a></td>'
    return f"<td>{escape(cell.value)}</td>"
