"""Reading of the periods table."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from itertools import pairwise

import numpy as np

from lotwise_io.formats.sheet import describe_cell_error
from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.dates import ParsedLabels, parse_period_labels
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.numbers import POINT
from lotwise_io.parsing.schema_reader import PlantReferences, read_columns
from lotwise_model.arrays import FloatArray
from lotwise_model.calendar.labels import MONTH_NAME, CalendarUnit, DateSpan, NumberedPeriod, parse_period_label
from lotwise_model.limits import MAX_PERIODS, check_limit
from lotwise_model.tables import Periods
from lotwise_model.tables.columns import PERIOD_LENGTH
from lotwise_model.validation.relations import OUT_OF_ORDER_MESSAGE, mark_unordered_periods

_DEFAULT_PERIOD_DAYS = 7.0


def read_periods(table: FileTable) -> tuple[Periods, Periods]:
    """Return the closed periods and the open periods of `table`, in calendar order."""
    check_limit(len(table), MAX_PERIODS, "periods", table.sheet.source)
    table, period_ids = _read_unique_labels(table)
    start_dates = _read_start_dates(table, period_ids)
    sort_order = _compute_period_order(period_ids, start_dates)
    table.report_notice(
        "period", np.array(sort_order) != np.arange(len(sort_order)), "the periods are put in calendar order"
    )
    table = replace(table, rows=table.rows[sort_order])
    period_ids, start_dates = [period_ids[row] for row in sort_order], [start_dates[row] for row in sort_order]

    days, working_days = table.read_optional_numbers("days"), table.read_optional_numbers("working_days")
    days = np.where(np.isnan(days), infer_period_days(period_ids, start_dates), days)
    table.report_error(
        "period", days > PERIOD_LENGTH.maximum, f"is more than {PERIOD_LENGTH.maximum:,} days before the next period"
    )
    periods = read_columns(
        table,
        Periods,
        PlantReferences(),
        ids=tuple(period_ids),
        start=tuple(start_dates),
        days=days.clip(max=PERIOD_LENGTH.maximum),
        working_days=np.where(np.isnan(working_days), days, working_days),
        working_days_stated=~np.isnan(working_days),
    )
    table.report_error("period", mark_unordered_periods(periods), OUT_OF_ORDER_MESSAGE)
    is_closed = table.read_flags("closed")
    is_misplaced = is_closed & (np.cumsum(~is_closed) > 0 if not is_closed.all() else True)
    table.report_error("closed", is_misplaced, "expected the closed periods to come before at least one open one")
    return periods.select_rows(is_closed & ~is_misplaced), periods.select_rows(~is_closed | is_misplaced)


def _read_unique_labels(table: FileTable) -> tuple[FileTable, list[str]]:
    """Return `table` without duplicate periods, however they are spelt, and the label of each remaining row."""
    cells = table.get_cells("period")
    cells.report_error(cells.match_rows(lambda text: not text or describe_cell_error(text)), "expected a label")
    labels = _normalize_labels(
        cells, parse_period_labels(table, cells, is_consistent=partial(_are_dates_consistent, table, cells))
    )
    period_keys = [parse_period_label(label) or label for label in labels]
    first_occurrences = np.array([period_keys.index(period_key) for period_key in period_keys], np.int64)
    is_duplicate = table.report_duplicates("period", first_occurrences[cells.cell_indices])
    return table.filter_rows(~is_duplicate), [labels[cell_index] for cell_index in cells.cell_indices[~is_duplicate]]


def _are_dates_consistent(table: FileTable, cells: ColumnCells, parsed_labels: ParsedLabels) -> bool:
    """Return whether the dates in `parsed_labels` agree with the rest of `table`.

    If there is a `days` column, the gaps between the dates must match it within 3 days. Otherwise each date must be
    less than 14 days from the first day of its row's period label.
    """
    spans = [parsed_labels[cell_index] for cell_index in cells.cell_indices]
    first_days = np.array([span.first_day.toordinal() if isinstance(span, DateSpan) else np.nan for span in spans])
    if "days" in table:
        days_cells = table.get_cells("days")
        return bool(
            np.all(np.abs(np.diff(first_days) - days_cells.numbers.to_floats(POINT)[days_cells.cell_indices][:-1]) <= 3)
        )
    labels = [parse_period_label(label) for label in table.read_texts("period")]
    label_days = [
        parsed_label.first_day.toordinal()
        if isinstance(parsed_label, DateSpan) and parsed_label.unit is not CalendarUnit.DAY
        else np.nan
        for parsed_label in labels
    ]
    return bool(np.all(np.abs(first_days - label_days) < 14))


def _normalize_labels(cells: ColumnCells, parsed_labels: ParsedLabels) -> list[str]:
    """Return the labels as written, except that spreadsheet dates and ambiguous dates get their canonical form."""
    dates = [
        parsed_label.first_day
        for parsed_label in parsed_labels
        if isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.DAY
    ]
    are_months = len(dates) == len(parsed_labels) and are_month_labels(dates)
    labels = []
    for cell, text, parsed_label in zip(cells.distinct_cells, cells.texts, parsed_labels, strict=True):
        if isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.DAY and cell != parsed_label.label:
            text = (
                DateSpan.from_day(CalendarUnit.MONTH, parsed_label.first_day).label
                if are_months
                else parsed_label.label
            )
        elif isinstance(parsed_label, DateSpan) and parsed_label != parse_period_label(text):
            text = parsed_label.label
        labels.append(text)
    return labels


def are_month_labels(dates: Sequence[date]) -> bool:
    """Return whether `dates` denote months.

    This is true if every date is the first of a month, because Excel converts 2027-03 to 2027-03-01. It is also true if
    there are at least two dates and all are month ends.
    """
    return all(day.day == 1 for day in dates) or (len(dates) > 1 and _are_month_ends(dates))


def _are_month_ends(dates: Sequence[date]) -> bool:
    return all((day + timedelta(1)).day == 1 for day in dates)


def _read_start_dates(table: FileTable, period_ids: Sequence[str]) -> list[date | None]:
    """Return each period's start date from the `start` column, with None for blank and invalid cells.

    If there is no such column and the `period_ids` are month ends, return the first day of each month.
    """
    label_dates = [
        span.first_day
        for span in map(parse_period_label, period_ids)
        if isinstance(span, DateSpan) and span.unit is CalendarUnit.DAY
    ]
    if "start" not in table and len(label_dates) == len(period_ids) > 1 and _are_month_ends(label_dates):
        return [day.replace(day=1) for day in label_dates]
    cells = table.get_cells("start")
    parsed_labels = parse_period_labels(table, cells, is_consistent=partial(_are_dates_consistent, table, cells))
    first_days = [
        parsed_label.first_day if isinstance(parsed_label, DateSpan) else None for parsed_label in parsed_labels
    ]
    start_dates = [first_days[cell_index] for cell_index in cells.cell_indices]
    cells.report_error(
        table.mark_rows_with_value("start") & np.array([not start_date for start_date in start_dates], np.bool_),
        "expected a date",
    )
    return start_dates


def _get_first_days(period_ids: Sequence[str], start_dates: Sequence[date | None]) -> list[date]:
    """Return each period's first day, from `start_dates` or its label. Return [] if any period has no date."""
    spans = map(parse_period_label, period_ids)
    first_days = [
        start_date or (span.first_day if isinstance(span, DateSpan) else None)
        for span, start_date in zip(spans, start_dates, strict=True)
    ]
    return [first_day for first_day in first_days if first_day] if all(first_days) else []


def _compute_period_order(period_ids: Sequence[str], start_dates: Sequence[date | None]) -> list[int]:
    """Return the row indices in chronological order.

    If all periods have dates, they are sorted by date. If `period_ids` are one numbered series in lexicographic order
    (1, 10, 11, 2), they are sorted numerically. Otherwise the table's order is kept.
    """
    row_indices = list(range(len(period_ids)))
    if first_days := _get_first_days(period_ids, start_dates):
        return sorted(row_indices, key=first_days.__getitem__)
    numbered_periods = [
        parsed_label for parsed_label in map(parse_period_label, period_ids) if isinstance(parsed_label, NumberedPeriod)
    ]
    is_single_series = (
        len(numbered_periods) == len(period_ids)
        and len({parsed_label.series for parsed_label in numbered_periods} - {MONTH_NAME}) == 1
    )
    return (
        sorted(row_indices, key=numbered_periods.__getitem__)
        if is_single_series and list(period_ids) == sorted(period_ids)
        else row_indices
    )


def infer_period_days(period_ids: Sequence[str], start_dates: Sequence[date | None]) -> FloatArray:
    """Return each period's length in days, from its label or the next period's start. The default is 7."""
    first_days = _get_first_days(period_ids, start_dates)
    day_gaps = [float((later_day - earlier_day).days) for earlier_day, later_day in pairwise(first_days)]
    if len(first_days) > 1 and all(first_day.day == 1 for first_day in first_days) and day_gaps[-1] <= 31:
        day_gaps.append(DateSpan(CalendarUnit.MONTH, first_days[-1]).days)
    # The periods are working days, and the gaps are weekends.
    elif day_gaps and min(day_gaps) == 1 and max(day_gaps) <= 4:
        day_gaps = [1.0] * len(period_ids)
    days = [*day_gaps, *[day_gaps[-1] if day_gaps else _DEFAULT_PERIOD_DAYS] * (len(period_ids) - len(day_gaps))]
    for row, (span, start_date) in enumerate(zip(map(parse_period_label, period_ids), start_dates, strict=True)):
        if isinstance(span, DateSpan) and span.unit is not CalendarUnit.DAY and start_date in (None, span.first_day):
            days[row] = span.days
    return np.maximum(np.array(days, np.float64), 1.0)
