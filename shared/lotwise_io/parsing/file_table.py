"""A table located in a sheet, with methods that parse its columns as texts, names, flags and numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from lotwise_io.formats.sheet import Cell, Sheet, describe_cell_error
from lotwise_io.parsing import aliases
from lotwise_io.parsing.amounts import parse_amounts
from lotwise_io.parsing.cells import ColumnCells, Message
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.parsing.decimal_mark import infer_decimal_mark
from lotwise_io.parsing.header import Header
from lotwise_io.parsing.headings import Heading
from lotwise_io.parsing.numbers import COMMA, POINT, is_dash
from lotwise_model.arrays import (
    NO_INDEX,
    BoolArray,
    FloatArray,
    IntArray,
    create_empty_ints,
    mark_duplicates,
    mark_nonempty,
)
from lotwise_model.issues import IssueCollector
from lotwise_model.tables.columns import Column, ColumnKind, Schema, ValueRange
from lotwise_model.tables.declaration import InputTable
from lotwise_model.tables.names import ItemNameIndex, NameIndex, normalize_text

T = TypeVar("T", bound=InputTable)


@dataclass(eq=False)
class ReadContext:
    """The state shared by all tables that are read from one source."""

    collector: IssueCollector
    conventions: Conventions
    tables: list["FileTable"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FileTable:
    """The header and data rows of a table in a sheet.

    The parsing methods report invalid cells and return a placeholder for them, so that reading can continue. A missing
    column reads as blank. A `column_name` parameter is a column name in the schema. `rows` holds the sheet row index of
    each data row.
    """

    sheet: Sheet
    header: Header
    rows: IntArray
    context: ReadContext
    # Sheet rows that were excluded because they are closed.
    closed_rows: IntArray = field(default_factory=create_empty_ints)
    _cells_by_column_index: dict[int, ColumnCells] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column_name: str) -> bool:
        return column_name in self.header.columns

    @property
    def schema(self) -> Schema:
        return self.header.vocabulary.schema

    @property
    def siblings(self) -> list["FileTable"]:
        """The other tables with the same delimiter, which the same program probably wrote."""
        other_tables = (table for table in self.context.tables if table.sheet is not self.sheet)
        return [table for table in other_tables if table.sheet.delimiter == self.sheet.delimiter]

    def filter_rows(self, row_mask: BoolArray) -> Self:
        return self if row_mask.all() else replace(self, rows=self.rows[row_mask])

    def select_rows(self, row_indices: IntArray) -> Self:
        """Return a table of the rows at `row_indices`, in that order. An index may repeat."""
        return replace(self, rows=self.rows[row_indices])

    def fill_down_column(
        self, column_name: str, *dependent_columns: str | Heading, suppress_notice: bool = False
    ) -> Self:
        """Return the table with the blank cells of `column_name` filled from the nearest non-blank row above.

        Exports often name a parent only on its first row. Blank cells of `dependent_columns` are filled from that same
        row.
        """
        is_filled = self.mark_nonblank_rows(column_name)
        if is_filled.all() or column_name not in self:
            return self
        source_rows = self.rows[np.maximum.accumulate(np.where(is_filled, np.arange(len(self)), 0))]
        grid = self.sheet.grid.copy()
        headings = (
            self.header.columns.get(column) if isinstance(column, str) else column
            for column in (column_name, *dependent_columns)
        )
        for column_index in (heading.column_index for heading in headings if heading):
            codes = grid[self.rows, column_index]
            grid[self.rows, column_index] = np.where(codes == 0, grid[source_rows, column_index], codes)
        filled_table = replace(self, sheet=replace(self.sheet, grid=grid))
        if not suppress_notice:
            filled_table.report_notice(
                column_name, ~is_filled & filled_table.mark_nonblank_rows(column_name), "is taken from the row above"
            )
        return filled_table

    def replace_column(self, column_name: str, cells: Iterable[Cell], heading_text: str = "", unit: str = "") -> Self:
        """Return a copy of the table with one column replaced.

        Args:
            column_name: The column to replace or add.
            cells: The new cells, one per row. NaN becomes a blank cell.
            heading_text: The heading to show in messages. The default is the old heading.
            unit: The unit of the new values.
        """
        sheet, code_by_cell = self.sheet, dict[Cell, int]()
        codes = np.zeros(len(sheet.grid), np.int32)
        codes[self.rows] = [
            0 if cell in ("",) or cell != cell else code_by_cell.setdefault(cell, len(sheet.cells) + len(code_by_cell))
            for cell in (cells.tolist() if isinstance(cells, np.ndarray) else cells)
        ]
        old_heading = self.get_heading(column_name)
        heading = old_heading._replace(
            column_index=sheet.grid.shape[1], text=heading_text or old_heading.text, unit=unit
        )
        return replace(
            self,
            sheet=replace(sheet, cells=[*sheet.cells, *code_by_cell], grid=np.column_stack([sheet.grid, codes])),
            header=replace(self.header, derived_columns={**self.header.derived_columns, column_name: heading}),
        )

    def convert_to_qualifier(self, qualifier_name: str, column_name: str) -> Self:
        """Return the table with `column_name` reinterpreted as the qualifier `qualifier_name`."""
        derived_columns = {
            **self.header.derived_columns,
            qualifier_name: self.get_heading(column_name),
            column_name: None,
        }
        return replace(self, header=replace(self.header, derived_columns=derived_columns))

    def convert_to_numeric(self, column_name: str, allowed_range: ValueRange) -> Self:
        """Return the table with the text column `column_name` reinterpreted as numbers in `allowed_range`."""
        schema = Schema(self.schema.name, "", Column(column_name, "", value_range=allowed_range))
        return replace(self, header=replace(self.header, vocabulary=replace(self.header.vocabulary, schema=schema)))

    def get_heading(self, column_name: str) -> Heading:
        """Return the heading of `column_name`. If the column is absent, the heading's `column_index` is NO_INDEX."""
        return self.header.columns.get(column_name) or Heading(self.schema.columns[column_name], NO_INDEX, column_name)

    def get_cells(self, column: str | Heading) -> ColumnCells:
        _, column_index, text, *_ = self.get_heading(column) if isinstance(column, str) else column
        if column_index in self._cells_by_column_index:
            return self._cells_by_column_index[column_index]
        distinct_cells: list[Cell] = [""]
        cell_indices = np.zeros(len(self), np.int64)
        if column_index != NO_INDEX:
            distinct_cells, cell_indices = self.sheet.factorize_column(self.rows, column_index)
        cells = ColumnCells(self.sheet.source, text, distinct_cells, cell_indices, self.rows, self.context.collector)
        return cells if column_index == NO_INDEX else self._cells_by_column_index.setdefault(column_index, cells)

    @property
    def unrecognized_columns(self) -> list[ColumnCells]:
        """The columns that match nothing in the schema. They may still show that the table is being misinterpreted."""
        column = Column("", "", ColumnKind.TEXT)
        return [
            self.get_cells(Heading(column, column_index, text))
            for column_index, text in self.header.unrecognized_texts.items()
        ]

    def report_error(self, column_name: str, row_mask: BoolArray, message: Message) -> None:
        self.get_cells(column_name).report_error(row_mask, message)

    def report_notice(self, column_name: str, row_mask: BoolArray, message: Message) -> None:
        self.get_cells(column_name).report_notice(row_mask, message)

    def mark_nonblank_rows(self, column_name: str) -> BoolArray:
        """Return a mask of the rows whose cell in `column_name` is not empty."""
        if column_name not in self:
            return np.zeros(len(self), np.bool_)
        is_nonblank: BoolArray = self.sheet.grid[self.rows, self.get_heading(column_name).column_index] != 0
        return is_nonblank

    def mark_rows_with_value(self, column_name: str) -> BoolArray:
        """Return a mask of the rows whose cell in `column_name` is neither empty nor a dash."""
        return self.get_cells(column_name).match_rows(lambda text: text and not is_dash(text))

    # Keys

    def report_duplicates(self, column_name: str, *key_columns: IntArray, key_description: str = "") -> BoolArray:
        """Report an error in `column_name` for each row with a duplicate key, and return a mask of those rows.

        The first row with each key is not reported. Rows with NO_INDEX in any of `key_columns` are skipped.
        `key_description` names the key in the message.
        """

        def format_message(row: int) -> str:
            first_row = np.all([column == column[row] for column in key_columns], axis=0).argmax()
            key_name = key_description or (f"{column_name} and period" if len(key_columns) > 1 else column_name)
            return f"row {self.rows[first_row] + 1} has the same {key_name}: expected it only once"

        is_duplicate: BoolArray = mark_duplicates(*key_columns) & np.all(
            [column != NO_INDEX for column in key_columns], axis=0
        )
        self.report_error(column_name, is_duplicate, format_message)
        return is_duplicate

    def merge_duplicates(self, column_name: str, rows: T, is_valid: BoolArray) -> tuple[T, IntArray, IntArray]:
        """Sum the `rows` that share a key, among those marked `is_valid`, and report a notice in `column_name`.

        Returns:
            A tuple (merged_rows, first_row_indices, merged_indices). `merged_rows` has one row per distinct key.
            `first_row_indices` gives, for each merged row, the first row of this table with that key. `merged_indices`
            gives, for each row of this table, the index in `merged_rows`, or NO_INDEX if the row is invalid.
        """
        merged_rows, first_row_indices, valid_merged_indices = rows.select_rows(is_valid).sum_by_key()
        first_row_indices, merged_indices = np.flatnonzero(is_valid)[first_row_indices], np.full(len(self), NO_INDEX)
        merged_indices[is_valid] = valid_merged_indices
        is_duplicate = is_valid & ~np.isin(np.arange(len(self)), first_row_indices)
        self.report_notice(column_name, is_duplicate, "has the same key as an earlier row, and is added to it")
        return merged_rows, first_row_indices, merged_indices

    # Text

    def read_texts(self, column_name: str) -> tuple[str, ...]:
        """Return each row's text in `column_name`, and report spreadsheet error values such as `#REF!`."""
        cells = self.get_cells(column_name)
        cells.report_error(cells.match_rows(describe_cell_error), "")
        return tuple(map(cells.texts.__getitem__, cells.cell_indices.tolist()))

    def read_flags(self, column: str | Heading) -> BoolArray:
        """Return a mask of the rows whose cell in `column` means yes. Report non-blank cells that are not yes or no."""

        def match_values(*value_lists: str) -> BoolArray:
            values = set(normalize_text(", ".join(value_lists)).split(", "))
            return cells.match_rows(lambda text: normalize_text(text).removesuffix(".0") in values)

        if isinstance(column, str) and column not in self:
            return self.mark_nonblank_rows(column)
        cells, column_name = self.get_cells(column), column if isinstance(column, str) else column.column.name
        extra_true_values, extra_false_values = aliases.FLAG_VALUES.get(column_name, ("yes", "no"))
        is_true, is_false = (
            match_values(aliases.TRUE_VALUES, extra_true_values),
            match_values(aliases.FALSE_VALUES, extra_false_values),
        )
        cells.report_error(cells.match_rows(bool) & ~is_true & ~is_false, "expected yes or no")
        return is_true

    def resolve_names(
        self, column_name: str, name_index: NameIndex | None, *, is_optional: bool = False, unknown_notice: str = ""
    ) -> IntArray:
        """Return the index in `name_index` of each row's cell in `column_name`, or NO_INDEX if it has no unique match.

        Args:
            column_name: The column to resolve.
            name_index: The defined names. If None, the defining table is unreadable and every index is NO_INDEX.
            is_optional: Whether blank cells are valid.
            unknown_notice: If set, an unknown name gets this notice instead of an error.
        """
        if name_index is None:
            return np.full(len(self), NO_INDEX)
        cells = self.get_cells(column_name)
        lookup_keys: list[tuple[str, ...]]
        texts, key_indices = cells.texts, cells.cell_indices
        if isinstance(name_index, ItemNameIndex) and "site" in self:
            sites = self.get_cells("site").texts
            pair_codes, key_indices = np.unique(
                key_indices * len(sites) + self.get_cells("site").cell_indices, return_inverse=True
            )
            lookup_keys = [
                (texts[pair_code // len(sites)], sites[pair_code % len(sites)]) for pair_code in pair_codes.tolist()
            ]
        else:
            lookup_keys = [(text,) for text in texts]
        matches_by_key = [name_index.find_matches(*lookup_key) for lookup_key in lookup_keys]
        indices: IntArray = np.array(
            [matches[0] if len(matches) == 1 else NO_INDEX for matches in matches_by_key], np.int64
        )[key_indices]
        is_unknown = (indices == NO_INDEX) & (self.mark_rows_with_value(column_name) if is_optional else True)
        if unknown_notice:
            is_tolerated = (
                is_unknown
                & ~mark_nonempty(matches_by_key)[key_indices]
                & cells.match_rows(lambda text: text and not describe_cell_error(text))
            )
            cells.report_notice(is_tolerated, unknown_notice)
            is_unknown &= ~is_tolerated
        cells.report_error(is_unknown, lambda row: name_index.describe_mismatch(*lookup_keys[key_indices[row]]))
        is_inexact = (indices != NO_INDEX) & cells.match_rows(lambda text: not name_index.has_exact_match(text))
        cells.report_notice(is_inexact, lambda row: f"read as the {name_index.noun} {name_index.ids[indices[row]]!r}")
        return indices

    # Numbers

    def read_numbers(self, column_name: str) -> FloatArray:
        """Return the numbers in `column_name`, with the column's default value for blank and invalid cells."""
        values = self.read_optional_numbers(column_name)
        return np.where(np.isnan(values), self.schema.columns[column_name].default_value, values)

    def read_optional_numbers(self, column: str | Heading) -> FloatArray:
        """Return the numbers in `column`, with NaN for blank cells. Times are in hours, and cover is in weeks."""
        heading = self.get_heading(column) if isinstance(column, str) else column
        if heading.column_index == NO_INDEX:
            return np.full(len(self), np.nan)
        return parse_amounts(self.get_cells(heading), heading, self._choose_decimal_mark(self.get_cells(heading)))

    @cached_property
    def _numeric_columns(self) -> list[ColumnCells]:
        return [self.get_cells(heading) for heading in self.header.headings if heading.column.kind.is_numeric]

    def _choose_decimal_mark(self, cells: ColumnCells) -> str:
        """Return the decimal mark that the values in `cells` imply, or the table's default if they are ambiguous."""
        numbers = cells.numbers
        if len(numbers.proven_marks) > 1:
            message = "read with a decimal comma, though others in the column have a decimal point"
            cells.report_notice(numbers.match_cells_requiring_mark(COMMA)[cells.cell_indices], message)
        if len(numbers.proven_marks) == 1 or not numbers.ambiguous_marks:
            return min(numbers.proven_marks, default=POINT)
        return self._default_decimal_mark

    @cached_property
    def _default_decimal_mark(self) -> str:
        """The decimal mark for ambiguous columns. It is cached so that a wide table gets only one message about it."""
        sibling_columns = [cells for table in self.siblings for cells in table._numeric_columns]
        decimal_setting, is_wide = (
            self.context.conventions.decimal,
            bool(self.header.period_headings or self.header.item_headings),
        )
        return infer_decimal_mark(
            self._numeric_columns, sibling_columns, decimal_setting, self.sheet.delimiter, is_wide=is_wide
        )
