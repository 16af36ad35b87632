"""The rows of frePPLe's tables, with their cells parsed and their references validated."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from lotwise_io.frepple.schemas import DURATION_COLUMNS
from lotwise_io.parsing.dates import read_date_spans
from lotwise_io.parsing.file_table import FileTable
from lotwise_model.tables.columns import SIGNED, Column, ColumnKind
from lotwise_model.tables.names import NameIndex

_DURATION = re.compile(r"(?:(\d+) ?(?:d(?:ays?)?,? ?| ))?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)?")
_END_OF_DAY = re.compile(r"[ T]23:59")


class RecordTable:
    """The records of one table. Issues are buffered, so that rows with the same message are reported together.

    `hours_per_workbook_unit` converts a workbook's numeric duration cells to hours.
    """

    def __init__(self, table: FileTable, name_indexes: Mapping[str, NameIndex], hours_per_workbook_unit: float) -> None:
        self.table = table
        self._pending_issues: dict[tuple[bool, str, str], list[int]] = defaultdict(list)
        self.values_by_column = {
            column_name: _parse_durations(table, column_name, hours_per_workbook_unit)
            if column_name in DURATION_COLUMNS
            else _parse_column(table, column, name_indexes)
            for column_name, column in table.schema.columns.items()
        }
        self._records = [Record(self, row) for row in range(len(table))]

    def __iter__(self) -> Iterator["Record"]:
        return iter(self._records)

    def group_by_column(self, column_name: str) -> dict[str, list["Record"]]:
        records_by_value: dict[str, list[Record]] = {}
        for record in self._records:
            records_by_value.setdefault(record[column_name], []).append(record)
        return records_by_value

    def add_issue(self, row_index: int, column_name: str, message: str, *, is_error: bool) -> None:
        """Buffer an issue until `flush_issues` is called.

        Args:
            row_index: The index of the record.
            column_name: The column of the cell.
            message: The description of the issue.
            is_error: Whether the issue is an error. Otherwise it is a notice.
        """
        self._pending_issues[is_error, column_name, message].append(row_index)

    def flush_issues(self) -> None:
        for (is_error, column_name, message), row_indices in self._pending_issues.items():
            row_mask = np.isin(np.arange(len(self.table)), row_indices)
            (self.table.report_error if is_error else self.table.report_notice)(column_name, row_mask, message)
        self._pending_issues.clear()


@dataclass(frozen=True, eq=False)
class Record:
    """One row of a frePPLe table, indexed by column name.

    Durations are in hours. Blank durations and dates are None.
    """

    record_table: RecordTable
    row_index: int

    def __getitem__(self, column_name: str) -> Any:
        return self.record_table.values_by_column[column_name][self.row_index]

    def get_exclusive_end(self, column_name: str) -> date | None:
        """Return the date in `column_name` as an exclusive end date, or None if it is blank.

        frePPLe's end dates are already exclusive, unless the time is 23:59. In that case, the next day is returned.
        """
        end_date: date | None = self[column_name]
        is_end_of_day = (
            end_date
            and end_date < date.max
            and _END_OF_DAY.search(self.record_table.table.get_cells(column_name).get_text(self.row_index))
        )
        return end_date + timedelta(1) if end_date and is_end_of_day else end_date

    def report_error(self, column_name: str, message: str) -> None:
        self.record_table.add_issue(self.row_index, column_name, message, is_error=True)

    def report_notice(self, column_name: str, message: str) -> None:
        self.record_table.add_issue(self.row_index, column_name, message, is_error=False)

    def report_unsupported(self, column_name: str, feature: str) -> None:
        self.report_error(column_name, f"lotwise cannot plan {feature}")


def _parse_column(table: FileTable, column: Column, name_indexes: Mapping[str, NameIndex]) -> list[Any]:
    column_name = column.name
    if column.required:
        table.report_error(
            column_name, ~table.mark_nonblank_rows(column_name), f"required column {column_name!r} is blank"
        )
    if column.referenced_table in name_indexes:
        defined_names = name_indexes[column.referenced_table]
        return list(
            np.array([*defined_names.ids, ""], object)[
                table.resolve_names(column_name, defined_names, is_optional=True)
            ]
        )
    if column.kind is ColumnKind.FLAG:
        return list(
            np.where(
                table.mark_nonblank_rows(column_name), table.read_flags(column_name), column.default_value
            ).tolist()
        )
    if column.kind is ColumnKind.DAY:
        return [span and span.first_day for span in read_date_spans(table, column_name)]
    return list(table.read_numbers(column_name).tolist() if column.kind.is_numeric else table.read_texts(column_name))


def _parse_durations(table: FileTable, column_name: str, hours_per_workbook_unit: float) -> list[float | None]:
    """Parse the column `column_name` as hours, from `3 d 06:00:00`, `06:00:00` or a plain number.

    In a text file, a numeric cell is in seconds. In a workbook, its unit is `hours_per_workbook_unit` hours.
    Blank cells give None.
    """
    cells, hours = table.get_cells(column_name), np.full(len(table), np.nan)
    is_duration_string = cells.match_rows(lambda text: re.search("[:d]", text))
    numbers = table.filter_rows(~is_duration_string).read_optional_numbers(
        table.get_heading(column_name)._replace(column=Column(column_name, "", value_range=SIGNED))
    )
    hours[~is_duration_string] = numbers / 3600 if table.sheet.delimiter else numbers * hours_per_workbook_unit
    for row in np.flatnonzero(is_duration_string).tolist():
        if match := _DURATION.fullmatch(cells.get_text(row)):
            days, clock_hours, minutes, seconds = (float(part or 0) for part in match.groups())
            hours[row] = 24 * days + clock_hours + minutes / 60 + seconds / 3600
    cells.report_error(
        is_duration_string & np.isnan(hours), "expected a duration, such as 3600, 01:00:00 or 2 d 06:00:00"
    )
    cells.report_error(
        (hours < 0) & (column_name not in ("offset", "release fence")), "expected a duration of at least 0"
    )
    cells.report_error(hours > 24 * 36_500, "expected a duration of less than 100 years")
    return [None if np.isnan(duration) else duration for duration in hours.tolist()]
