"""The horizon of a plant without a periods table: every period from the first to the last of its demand."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import NoReturn

import numpy as np

from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.dates import ParsedLabels, get_period_cells, parse_period_labels
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.tables.periods import are_month_labels, infer_period_days
from lotwise_model.calendar.labels import (
    MONTH_NAME,
    WEEK,
    CalendarUnit,
    DateSpan,
    NumberedPeriod,
    format_numbered_label,
)
from lotwise_model.issues import AlreadyReportedError, InputError, ValidationIssue
from lotwise_model.limits import MAX_PERIODS
from lotwise_model.tables import Periods

_LAST_NUMBERS_BY_SERIES = {MONTH_NAME: (12,), WEEK: (52, 53)}


def infer_periods_from_demand(table: FileTable) -> tuple[Periods, ParsedLabels]:
    """Return the periods that the demand `table` implies, and its parsed period labels."""
    cells = get_period_cells(table)
    if not len(cells.cell_indices):
        _raise_horizon_error(cells, "has no rows, and so no periods")
    parsed_labels = parse_period_labels(table, cells)
    spans = [parsed_label for parsed_label in parsed_labels if isinstance(parsed_label, DateSpan)]
    numbered_periods = [parsed_label for parsed_label in parsed_labels if isinstance(parsed_label, NumberedPeriod)]
    majority_type = DateSpan if len(spans) >= len(numbered_periods) else NumberedPeriod
    if any(is_mismatched := [not isinstance(parsed_label, majority_type) for parsed_label in parsed_labels]):
        format_hint = (
            "like the others" if spans or numbered_periods else "such as 2027-03, 2027-W09, a date or a number"
        )
        cells.report_error(
            np.array(is_mismatched)[cells.cell_indices],
            f"expected a period {format_hint}; other labels need a periods table",
        )
        raise AlreadyReportedError

    period_ids = _build_calendar_labels(cells, spans) if spans else _build_numbered_labels(cells, numbered_periods)
    if len(period_ids) > len(set(parsed_labels)):
        horizon_description = f"the horizon is the {len(period_ids):,} periods from {period_ids[0]} to {period_ids[-1]}"
        message = f"names {len(set(parsed_labels)):,} periods, and those between them are empty: {horizon_description}"
        cells.collector.warn(ValidationIssue(message, cells.source))
    return Periods(tuple(period_ids), days=infer_period_days(period_ids, [None] * len(period_ids))), parsed_labels


def _build_calendar_labels(cells: ColumnCells, spans: Sequence[DateSpan]) -> list[str]:
    """Return the labels of all periods from the first to the last of `spans`.

    Plain dates denote months or weeks if they are spaced by months or weeks, and otherwise days.
    """
    units = {span.unit for span in spans} - {CalendarUnit.DAY}
    if len(units) > 1:
        _raise_horizon_error(cells, f"mixes {' and '.join(sorted(f'{unit.value}s' for unit in units))}")
    days = sorted({span.first_day for span in spans})
    is_monthly = are_month_labels(days) or (len(days) > 2 and len({day.day for day in days}) == 1)
    unit = units.pop() if units else CalendarUnit.MONTH if is_monthly else CalendarUnit.DAY
    day_step = timedelta(7 if all((day - days[0]).days % 7 == 0 for day in days) else 1)
    month_starts = [span.first_day.replace(day=1).isoformat() for span in spans]
    should_keep_dates = len(days) > 1 and list(cells.distinct_cells) == month_starts

    span, labels = DateSpan.from_day(unit, days[0]), list[str]()
    while span.first_day <= days[-1]:
        _check_period_count(cells, len(labels) + 1, days[0], days[-1])
        labels.append(span.first_day.isoformat() if should_keep_dates else span.label)
        span = DateSpan(unit, span.first_day + day_step) if unit is CalendarUnit.DAY else span.next_span
    return labels


def _build_numbered_labels(cells: ColumnCells, numbered_periods: Sequence[NumberedPeriod]) -> list[str]:
    """Return the labels of all periods from the first to the last of `numbered_periods`, including those in gaps."""
    series, *other_series = {numbered_period.series for numbered_period in numbered_periods} - {""} or {""}
    if other_series:
        _raise_horizon_error(cells, "mixes periods of several kinds")
    period_text_pairs = zip(numbered_periods, cells.texts, strict=True)
    text_by_number = {
        numbered_period.number: text.removesuffix(".0")
        for numbered_period, text in period_text_pairs
        if numbered_period.series == series
    }
    numbers_in_file_order = list(
        dict.fromkeys(numbered_periods[cell_index].number for cell_index in dict.fromkeys(cells.cell_indices.tolist()))
    )
    first_number, last_number = min(numbers_in_file_order), max(numbers_in_file_order)
    _check_period_count(cells, last_number - first_number + 1, first_number, last_number)
    period_numbers = list(range(first_number, last_number + 1))
    if (
        first_number == 1
        and last_number in _LAST_NUMBERS_BY_SERIES.get(series, ())
        and numbers_in_file_order != sorted(numbers_in_file_order)
    ):
        period_numbers = _wrap_around_year_end(numbers_in_file_order)
        first_label = text_by_number.get(period_numbers[0], period_numbers[0])
        message = f"the periods have no year, and are assumed to start with {first_label}"
        cells.collector.warn(ValidationIssue(message, cells.source))
    return [
        text_by_number.get(number)
        or format_numbered_label(text_by_number[min(text_by_number)], NumberedPeriod(series, number))
        for number in period_numbers
    ]


def _wrap_around_year_end(numbers_in_file_order: Sequence[int]) -> list[int]:
    """Order month or week numbers that cross a year end, such as Nov, Dec, Jan.

    The sequence starts after the widest gap or, if there is no gap, at the first number in the file.
    """
    max_gap, last_number, first_number = max(
        (later_number - earlier_number, earlier_number, later_number)
        for earlier_number, later_number in pairwise(sorted(numbers_in_file_order))
    )
    if max_gap == 1:
        last_number, first_number = numbers_in_file_order[0] - 1, numbers_in_file_order[0]
    return [*range(first_number, max(numbers_in_file_order) + 1), *range(1, last_number + 1)]


def _check_period_count(cells: ColumnCells, period_count: int, first_period: object, last_period: object) -> None:
    if period_count > MAX_PERIODS:
        _raise_horizon_error(
            cells, f"runs from {first_period} to {last_period}, more periods than the limit of {MAX_PERIODS:,}"
        )


def _raise_horizon_error(cells: ColumnCells, cause: str) -> NoReturn:
    message = f"{cause}: correct it, or add a periods table that lists the periods"
    raise InputError([ValidationIssue(message, cells.source, column=cells.heading_text)])
