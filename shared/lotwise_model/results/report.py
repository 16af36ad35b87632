"""The report data model: tables of typed columns, shared by all renderers and services."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Self

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.text.number_format import Kind

XLSX_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"
    HTML = "html"

    @classmethod
    def from_name(cls, name: str) -> Self:
        """Return the format called `name`.

        Raises:
            InputError: If there is no such format.
        """
        if name not in list(cls):
            raise InputError([ValidationIssue(f"expected one of {', '.join(cls)}", "format", value=name)])
        return cls(name)


class Level(StrEnum):
    """The aggregation level of a row: a detail row, or one kind of total."""

    DETAIL = "detail"
    GROUP_AND_BUSINESS = "group_and_business"
    GROUP = "group"
    BUSINESS = "business"
    SITE = "site"
    SUPPLIER = "supplier"
    LANE = "lane"
    RESOURCE = "resource"
    CUSTOMER = "customer"
    TYPE_AND_UNIT = "type_and_unit"
    OVERALL = "overall"


@dataclass(frozen=True, eq=False)
class Column:
    """One text or number for each row, or one number for each row and period. NaN is a blank cell."""

    key: str
    label: str
    kind: Kind
    values: Sequence[str] | FloatArray
    unit: str = ""
    is_visible: bool = True  # False hides the column from display. CSV and JSON always include it.
    estimated_mask: BoolArray | None = None  # The cells that depend on demand beyond the horizon.
    row_totals: FloatArray | None = None  # Each row's value over all periods, if that is meaningful.

    @property
    def numbers(self) -> FloatArray:
        return np.asarray(self.values, np.float64)

    @property
    def texts(self) -> Sequence[str]:
        return () if isinstance(self.values, np.ndarray) else self.values

    @property
    def is_by_period(self) -> bool:
        return isinstance(self.values, np.ndarray) and self.values.ndim == 2

    @property
    def is_blank(self) -> bool:
        return not any(self.texts) if self.kind.is_text else bool(len(self.values) and np.isnan(self.numbers).all())

    @property
    def header(self) -> str:
        unit = self.unit or self.kind.unit
        return f"{self.label} ({unit})" if unit else self.label

    def select_rows(self, rows: IntArray) -> Self:
        if self.kind.is_text:
            return replace(self, values=list(map(self.texts.__getitem__, rows.tolist())))
        estimated_mask = None if self.estimated_mask is None else self.estimated_mask[rows]
        row_totals = None if self.row_totals is None else self.row_totals[rows]
        return replace(self, values=self.numbers[rows], estimated_mask=estimated_mask, row_totals=row_totals)

    def select_periods(self, period_indices: IntArray) -> Self:
        estimated_mask = None if self.estimated_mask is None else self.estimated_mask[:, period_indices]
        return replace(self, values=self.numbers[:, period_indices], estimated_mask=estimated_mask, row_totals=None)

    def append_total_period(self) -> Self:
        """Return a copy with `row_totals` appended as an extra period."""
        row_totals = np.full(len(self.values), np.nan) if self.row_totals is None else self.row_totals
        estimated_mask = None if self.estimated_mask is None else np.pad(self.estimated_mask, ((0, 0), (0, 1)))
        return replace(
            self, values=np.column_stack([self.numbers, row_totals]), estimated_mask=estimated_mask, row_totals=None
        )


@dataclass(frozen=True, eq=False)
class Table:
    key: str
    title: str
    columns: tuple[Column, ...]
    periods: tuple[str, ...] = ()  # The period labels of the columns that have values by period.
    levels: Sequence[Level] = ()  # The level of each row. Empty if the table has no totals.
    omitted_row_count: int = 0  # The number of rows on other pages.

    @classmethod
    def from_rows(
        cls,
        key: str,
        title: str,
        kinds: Mapping[str, Kind],
        rows: Iterable[Sequence[Any]],
        currency: str = "",
    ) -> Self:
        """Build a small table from rows.

        Args:
            key: The table's key.
            title: The table's title.
            kinds: The kind of each column, by column key. Labels are derived from the keys.
            rows: The values of each row, in the order of `kinds`. None is a blank cell.
            currency: The unit of the money columns.

        Returns:
            The table.
        """
        column_values = list(zip(*rows, strict=True)) or [()] * len(kinds)
        columns = (
            Column(
                column_key,
                column_key.replace("_", " ").capitalize(),
                kind,
                [text or "" for text in values] if kind.is_text else np.array(values, np.float64),
                currency if kind is Kind.MONEY else "",
            )
            for (column_key, kind), values in zip(kinds.items(), column_values, strict=True)
        )
        return cls(key, title, tuple(columns))

    def __len__(self) -> int:
        return len(self.columns[0].values)

    @property
    def total_row_count(self) -> int:
        """The number of rows on all pages."""
        return len(self) + self.omitted_row_count

    def __getitem__(self, key: str) -> Column:
        return {column.key: column for column in self.columns}[key]

    def select_rows(self, rows: IntArray) -> Self:
        levels = [self.levels[row] for row in rows.tolist()] if self.levels else ()
        return replace(self, columns=tuple(column.select_rows(rows) for column in self.columns), levels=levels)

    def search_rows(self, search_text: str) -> Self:
        """Return a table of the rows whose text columns together contain every word of `search_text`, ignoring case."""
        words = search_text.casefold().split()
        if not words:
            return self
        cells = zip(*(column.texts for column in self.columns if column.kind.is_text), strict=True)
        row_texts = (" ".join(row).casefold() for row in cells)
        return self.select_rows(np.flatnonzero([all(word in row_text for word in words) for row_text in row_texts]))

    def sort_rows(self, sort_spec: str) -> Self:
        """Sort the detail rows by one column. Blank numbers sort last, and total rows stay at the end.

        Args:
            sort_spec: A column key, prefixed with `-` for descending order.

        Returns:
            The sorted table, or this table if the column is missing or has values by period.
        """
        column_key, is_descending = sort_spec.removeprefix("-"), sort_spec.startswith("-")
        column = next(
            (candidate for candidate in self.columns if candidate.key == column_key and not candidate.is_by_period),
            None,
        )
        if column is None:
            return self
        sort_keys = np.unique(column.texts, return_inverse=True)[1] if column.kind.is_text else column.numbers
        detail_count = self.levels.count(Level.DETAIL) if self.levels else len(self)
        row_indices = np.argsort(
            -sort_keys[:detail_count] if is_descending else sort_keys[:detail_count], kind="stable"
        )
        return self.select_rows(np.concatenate([row_indices, np.arange(detail_count, len(self))]))

    def select_totals(self) -> Self:
        """Return only the total rows, or this table if it has no totals."""
        if not self.levels:
            return self
        return self.select_rows(np.flatnonzero([level is not Level.DETAIL for level in self.levels]))

    def drop_blank_totals(self) -> Self:
        """Return the table without the total rows whose visible numeric cells are all blank."""
        grids = [column.numbers for column in self.columns if column.is_visible and not column.kind.is_text]
        if not (grids and self.levels):
            return self
        is_detail = np.array([level is Level.DETAIL for level in self.levels])
        is_blank = np.isnan(np.column_stack([grid[~is_detail] for grid in grids])).all(axis=1)
        retained_rows = np.delete(np.arange(len(self)), np.flatnonzero(~is_detail)[is_blank])
        return self.select_rows(retained_rows) if is_blank.any() else self

    def append_total_period(self, label: str) -> Self:
        """Return the table with its row totals, if it has any, appended as an extra period named `label`."""
        if all(column.row_totals is None for column in self.columns):
            return self
        columns = tuple(column.append_total_period() if column.is_by_period else column for column in self.columns)
        return replace(self, columns=columns, periods=(*self.periods, label))

    def hide_blank_columns(self) -> Self:
        return self.hide_columns(*(column.key for column in self.columns if column.is_blank))

    def hide_columns(self, *keys: str) -> Self:
        columns = (replace(column, is_visible=False) if column.key in keys else column for column in self.columns)
        return replace(self, columns=tuple(columns))

    def get_page(self, start_index: int, page_size: int) -> Self:
        """Return up to `page_size` rows from `start_index`. The other rows are counted in `omitted_row_count`."""
        row_indices = np.arange(min(start_index, len(self)), min(start_index + page_size, len(self)))
        return (
            self
            if len(row_indices) == len(self)
            else replace(self.select_rows(row_indices), omitted_row_count=len(self) - len(row_indices))
        )


@dataclass(frozen=True)
class Metric:
    """One headline value of a report."""

    key: str
    label: str
    kind: Kind
    value: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Chart:
    """A bar for each period, and up to two reference series (`marks`). Each column has exactly one row."""

    title: str
    periods: tuple[str, ...]
    bars: Column
    marks: tuple[Column, ...] = ()


@dataclass(frozen=True)
class Query:
    """The period range and filters of a report. An empty field does not restrict the report."""

    first: str = ""
    last: str = ""
    groups: tuple[str, ...] = ()
    businesses: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()  # Resources.
    suppliers: tuple[str, ...] = ()

    @property
    def values_by_filter(self) -> dict[str, tuple[str, ...]]:
        """The values of each filter, keyed as in `FILTERS`."""
        return {filter_name: getattr(self, field_name) for filter_name, field_name in FILTERS.items()}


FILTERS = {
    "group": "groups",
    "business": "businesses",
    "site": "sites",
    "line": "lines",
    "supplier": "suppliers",
}
"""Maps each filter's name in command flags and URLs to its field of `Query`."""


@dataclass(frozen=True)
class Window:
    """The search, sort order and page that a reader requests. They apply to each table of a report."""

    search: str = ""
    totals_only: bool = False
    start: int = 0
    size: int | None = None
    order: str = ""  # See `Table.sort_rows`.

    def apply_to_table(self, table: Table) -> Table:
        filtered_table = (
            (table.select_totals() if self.totals_only else table).search_rows(self.search).sort_rows(self.order)
        )
        return filtered_table.get_page(self.start, len(filtered_table) if self.size is None else self.size)


@dataclass(frozen=True)
class ReportEntry:
    """An entry in the catalogue of available reports."""

    name: str
    title: str
    summary: str


@dataclass(frozen=True, eq=False)
class Report:
    name: str
    title: str
    plant_name: str  # The plant's name, if it has one.
    query: Query  # Both `first` and `last` are set.
    tables: tuple[Table, ...]
    headline: tuple[Metric, ...] = ()
    charts: tuple[Chart, ...] = ()
    notes: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> Table:
        return {table.key: table for table in self.tables}[key]

    @property
    def scope(self) -> str:
        """A one-line description of the plant, periods and filters that the report covers."""
        query = self.query
        period_range = query.first if query.first == query.last else f"{query.first} to {query.last}"
        filter_texts = (
            f"{filter_name} {', '.join(filter_values)}"
            for filter_name, filter_values in query.values_by_filter.items()
            if filter_values
        )
        return " · ".join(filter(None, (self.plant_name, period_range, *filter_texts)))

    def apply_window(self, window: Window) -> Self:
        return replace(self, tables=tuple(map(window.apply_to_table, self.tables)))


@dataclass(frozen=True)
class Document:
    """A report rendered in a file format."""

    content: bytes
    media_type: str
    suffix: str
