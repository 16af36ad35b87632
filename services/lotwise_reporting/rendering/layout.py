"""The display layout of a table, shared by the terminal, workbook and HTML renderers.

Each period is a display column. A table row is displayed as several lines: one for each table column that has values by
period.
"""

from collections.abc import Iterator
from typing import NamedTuple

from lotwise_model.results.report import Column, Level, Table
from lotwise_model.text.number_format import Kind, choose_decimal_places, format_number

ESTIMATE_MARK = "*"

_TOTAL_LABELS = {
    Level.GROUP_AND_BUSINESS: "Subtotal",
    Level.GROUP: "Group total",
    Level.BUSINESS: "Business total",
    Level.SITE: "Site total",
    Level.SUPPLIER: "Supplier total",
    Level.LANE: "Lane total",
    Level.RESOURCE: "Resource total",
    Level.CUSTOMER: "Customer total",
}


class Cell(NamedTuple):
    value: str | float
    kind: Kind = Kind.TEXT
    decimal_places: int = 0
    is_estimated: bool = False
    is_line_label: bool = False  # True if the cell is the header of the table column that its line shows.
    key: str = ""  # In a header cell: the key of the column to sort by.
    site: str = ""  # The item's site, if the table has a site column.

    @property
    def stock_point(self) -> str:
        """The stock point id of an item cell: "ITEM@SITE", or "ITEM" if the cell has no site."""
        return f"{self.value}@{self.site}" if self.site else str(self.value)

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return self.value
        return format_number(self.value, self.kind, self.decimal_places) + ESTIMATE_MARK * self.is_estimated


class Line(NamedTuple):
    cells: list[Cell]
    is_first_in_row: bool
    is_total: bool


class Layout:
    def __init__(self, table: Table, *, should_repeat_labels: bool = False) -> None:
        """Lay out `table`.

        Args:
            table: The table to display.
            should_repeat_labels: Whether to repeat a row's label cells on each of its lines, so that a spreadsheet can
                sort the lines.
        """
        self.table = table.drop_blank_totals().append_total_period("Total")
        self.should_repeat_labels = should_repeat_labels
        self._scalar_columns = [
            column for column in self.table.columns if column.is_visible and not column.is_by_period
        ]
        self._period_columns = [column for column in self.table.columns if column.is_visible and column.is_by_period]

    @property
    def headers(self) -> list[Cell]:
        """The header cells. Each header has the `kind` of the cells in its column."""
        headers = [Cell(column.header, column.kind, key=column.key) for column in self._scalar_columns]
        if self._period_columns:
            headers += [
                Cell("", is_line_label=True),
                *(Cell(period, Kind.QUANTITY) for period in self.table.periods),
            ]
        return headers

    @property
    def label_column_count(self) -> int:
        """The number of label cells at the start of each line. The remaining cells hold values."""
        if self._period_columns:
            return len(self._scalar_columns) + 1
        return next((index for index, column in enumerate(self._scalar_columns) if not column.kind.is_text), 0) or 1

    @property
    def line_count(self) -> int:
        return len(self.table) * max(len(self._period_columns), 1)

    def iter_lines(self) -> Iterator[Line]:
        """Yield the lines of the table's body, in display order."""
        scalar_cell_iterators = [_iter_cells(column) for column in self._scalar_columns]
        period_cell_iterators = [
            (Cell(column.header, is_line_label=True), _iter_cells(column)) for column in self._period_columns
        ]
        levels = self.table.levels or [Level.DETAIL] * len(self.table)
        sites = next((column.texts for column in self.table.columns if column.key == "site"), [""] * len(levels))
        for level, site in zip(levels, sites, strict=True):
            is_total = level is not Level.DETAIL
            label_cells = [next(cell_iterator)[0] for cell_iterator in scalar_cell_iterators]
            if site:
                label_cells = [cell._replace(site=site) if cell.kind is Kind.ITEM else cell for cell in label_cells]
            if is_total:
                label_cells[0] = Cell(": ".join(filter(None, (_TOTAL_LABELS.get(level, "Total"), str(label_cells[0])))))
            if not period_cell_iterators:
                yield Line(label_cells, True, is_total)
            for line_index, (line_label, cell_iterator) in enumerate(period_cell_iterators):
                yield Line([*label_cells, line_label, *next(cell_iterator)], line_index == 0, is_total)
                if not self.should_repeat_labels:
                    label_cells = [Cell("")] * len(label_cells)


def _iter_cells(column: Column) -> Iterator[list[Cell]]:
    """Yield the cells of `column`, as one list for each row."""
    kind = column.kind
    if kind.is_text:
        yield from ([Cell(text, kind)] for text in column.texts)
        return
    decimal_places = choose_decimal_places(column.numbers, kind)
    for row_index, row_numbers in enumerate(column.numbers):
        values = row_numbers.ravel().tolist()
        estimated_flags = (
            [False] * len(values)
            if column.estimated_mask is None
            else column.estimated_mask[row_index].ravel().tolist()
        )
        yield [
            Cell(value, kind, decimal_places, is_estimated)
            for value, is_estimated in zip(values, estimated_flags, strict=True)
        ]
