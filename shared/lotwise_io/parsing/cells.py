"""The cells of one table column, and the reporting of errors and notices on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lotwise_io.formats.sheet import Cell, describe_cell_error, format_cell
from lotwise_io.parsing.numbers import ParsedNumbers
from lotwise_model.arrays import BoolArray, IntArray
from lotwise_model.issues import IssueCollector, ValidationIssue

Message = str | Callable[[int], str]  # A callable receives the row index.

_MAX_REPORTED_VALUES = 12


@dataclass(frozen=True, eq=False)
class ColumnCells:
    """The dictionary-encoded cells of one column, with the location details that messages need."""

    source: str
    heading_text: str
    distinct_cells: Sequence[Cell]
    cell_indices: IntArray  # For each table row, an index into `distinct_cells`.
    sheet_rows: IntArray  # For each table row, its row index in the sheet.
    collector: IssueCollector

    @cached_property
    def texts(self) -> list[str]:
        return [format_cell(cell) for cell in self.distinct_cells]

    @cached_property
    def numbers(self) -> ParsedNumbers:
        return ParsedNumbers(self.distinct_cells)

    @property
    def row_cells(self) -> NDArray[np.object_]:
        """The cell of each table row."""
        distinct_cells = np.fromiter(self.distinct_cells, object, len(self.distinct_cells))
        return distinct_cells[self.cell_indices]

    def get_text(self, row: int) -> str:
        return format_cell(self.distinct_cells[self.cell_indices[row]])

    def match_rows(self, predicate: Callable[[str], object]) -> BoolArray:
        """Return a mask of the rows whose text satisfies `predicate`."""
        return np.array([bool(predicate(text)) for text in self.texts], np.bool_)[self.cell_indices]

    def report_error(self, row_mask: BoolArray, message: Message) -> None:
        """Report one error for each distinct value in the rows of `row_mask`.

        At most _MAX_REPORTED_VALUES errors are reported. The last one's repeat count includes all remaining rows.
        """
        if not row_mask.any():
            return
        rows = np.flatnonzero(row_mask)
        _, first_indices, row_counts = np.unique(self.cell_indices[rows], return_index=True, return_counts=True)
        reported_indices = np.argsort(first_indices)[:_MAX_REPORTED_VALUES]
        row_counts[reported_indices[-1]] += len(rows) - row_counts[reported_indices].sum()
        for row, row_count in zip(
            rows[first_indices[reported_indices]].tolist(), row_counts[reported_indices].tolist(), strict=True
        ):
            self.collector.add_error(
                self._build_issue(row, describe_cell_error(self.get_text(row)) or message, row_count)
            )

    def report_error_once(self, row_mask: BoolArray, message: Message) -> None:
        """Report a single error for all the rows of `row_mask`. Use it when one correction fixes them all."""
        if row_mask.any():
            self.collector.add_error(self._build_issue(int(row_mask.argmax()), message, int(row_mask.sum())))

    def report_notice(self, row_mask: BoolArray, message: Message) -> None:
        """Report a single notice for all the rows of `row_mask`."""
        if row_mask.any():
            self.collector.warn(self._build_issue(int(row_mask.argmax()), message, int(row_mask.sum())))

    def _build_issue(self, row: int, message: Message, row_count: int) -> ValidationIssue:
        text = self.get_text(row)
        return ValidationIssue(
            message if isinstance(message, str) else message(row),
            self.source,
            int(self.sheet_rows[row]) + 1,
            self.heading_text,
            text if len(text) <= 100 else f"{text[:100]}…",
            row_count - 1,
        )
