"""Parsing of the dates and period labels in a column, and their mapping to periods of the horizon."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lotwise_io.formats.sheet import describe_cell_error, format_cell
from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.conventions import format_setting_hint
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_io.parsing.numbers import is_dash
from lotwise_model.arrays import NO_INDEX, IntArray, mark_nonempty
from lotwise_model.calendar.horizon import Horizon, OutsideHorizonError
from lotwise_model.calendar.labels import (
    MONTH_NAME,
    WEEK,
    CalendarUnit,
    DateSpan,
    NumberedPeriod,
    ParsedLabel,
    parse_period_label,
)
from lotwise_model.issues import AlreadyReportedError
from lotwise_model.tables.columns import OutsideHorizon
from lotwise_model.tables.names import NoMatchError

ParsedLabels = list[ParsedLabel | None]

_DAY_MONTH_PREFIX = re.compile(r"(\d\d?)[-/](\d\d?)[-/]")
OPEN_END_DATE = re.compile(r"\b9999\b|^9999\d{4}$")  # ERP systems use the year 9999 for "no end date".
_DATE_ORDER_NAMES = {True: "day-first", False: "month-first"}


def get_period_cells(table: FileTable) -> ColumnCells:
    """Return the period cell of each row, combined with the `year` column if there is one.

    For a wide table, return one cell for each pair of a period column and a distinct year.
    """
    header, year_cells = table.header, table.get_cells("year")
    if header.period_headings:
        texts = [header.vocabulary.apply_mapping(heading.text) for heading in header.period_headings]
        cell_by_text = {format_cell(cell): cell for row in header.rows for cell in table.sheet.get_row(row)}
        texts_with_year = [
            _add_year(text, year_text, prefer_weeks=False) for text in texts for year_text in year_cells.texts or [""]
        ]
        labels = [cell_by_text.get(text, text) for text in texts_with_year]  # Keeps the type of date cells.
        rows = np.full(len(labels), header.rows[-1])
        return ColumnCells(table.sheet.source, "", labels, np.arange(len(labels)), rows, table.context.collector)
    cells = table.get_cells("period")
    if "year" not in table:
        return cells
    cell_index_pairs, pair_indices = np.unique(
        np.column_stack([cells.cell_indices, year_cells.cell_indices]), axis=0, return_inverse=True
    )
    prefer_weeks = "week" in to_key(cells.heading_text)
    texts_with_year = [
        _add_year(cells.texts[cell_index], year_cells.texts[year_cell_index], prefer_weeks=prefer_weeks)
        for cell_index, year_cell_index in cell_index_pairs.tolist()
    ]
    return replace(cells, distinct_cells=texts_with_year, cell_indices=pair_indices.ravel())


def _add_year(period_text: str, year_text: str, *, prefer_weeks: bool) -> str:
    """Combine a month or week number with `year_text`, as in `2027-03`. Return any other `period_text` unchanged."""
    parsed_label = parse_period_label(period_text)
    if (
        not year_text
        or not isinstance(parsed_label, NumberedPeriod)
        or parsed_label.series not in ("", "m", WEEK, MONTH_NAME)
    ):
        return period_text
    return f"{year_text}-{'W' if prefer_weeks or parsed_label.series == WEEK else ''}{parsed_label.number:02}"


def parse_period_labels(
    table: FileTable,
    cells: ColumnCells,
    *,
    is_weekly: bool = False,
    is_consistent: Callable[[ParsedLabels], bool] = lambda _: False,
) -> ParsedLabels:
    """Parse each distinct cell of `cells`. Ambiguous forms such as 03/04/2027 and 202703 are resolved per column.

    Args:
        table: The table that contains `cells`.
        cells: The dates or period labels.
        is_weekly: Whether the periods are weeks, so that 202703 is week 3.
        is_consistent: Returns whether an interpretation agrees with what else is known about the periods.

    Returns:
        The parsed label of each distinct cell, or None for a cell that is not a date or a numbered period.

    Raises:
        AlreadyReportedError: If the order of day and month remains ambiguous.
    """
    texts = cells.texts
    prefer_weeks = is_weekly or "week" in to_key(cells.heading_text)
    prefer_weeks = prefer_weeks or any(
        parse_period_label(text) is None and parse_period_label(text, prefer_weeks=True) for text in texts
    )
    labels_by_order = {
        is_day_first: [parse_period_label(text, day_first=is_day_first, prefer_weeks=prefer_weeks) for text in texts]
        for is_day_first in _DATE_ORDER_NAMES
    }
    if labels_by_order[True] == labels_by_order[False]:
        return labels_by_order[True]
    if (
        len(proven_orders := _find_proven_date_orders(texts) or _find_proven_date_orders(_collect_date_texts(table)))
        == 1
    ):
        return labels_by_order[min(proven_orders)]
    if date_order_setting := table.context.conventions.dates:
        return labels_by_order[date_order_setting == _DATE_ORDER_NAMES[True]]

    is_ambiguous = np.array(
        [
            day_first_label != month_first_label
            for day_first_label, month_first_label in zip(*labels_by_order.values(), strict=True)
        ]
    )[cells.cell_indices]
    sibling_orders = _find_proven_date_orders(
        text for sibling in table.siblings for text in _collect_date_texts(sibling)
    )
    orders_by_reason = {
        "as only that order matches the periods": {
            is_day_first for is_day_first in _DATE_ORDER_NAMES if is_consistent(labels_by_order[is_day_first])
        },
        "as in the other tables": sibling_orders,
        "as only that order gives even spacing": {
            is_day_first for is_day_first in _DATE_ORDER_NAMES if _are_evenly_spaced(labels_by_order[is_day_first])
        },
    }
    for reason, date_orders in orders_by_reason.items():
        if len(date_orders) == 1 and not proven_orders:
            cells.report_notice(is_ambiguous, f"the dates are read {_DATE_ORDER_NAMES[min(date_orders)]}, {reason}")
            return labels_by_order[min(date_orders)]
    alternatives = (
        order_labels[cells.cell_indices[is_ambiguous.argmax()]] for order_labels in labels_by_order.values()
    )
    alternatives_text = " or ".join(span.label for span in alternatives if isinstance(span, DateSpan))
    cells.report_error_once(
        is_ambiguous, f"is ambiguous, {alternatives_text}: {format_setting_hint('dates', *_DATE_ORDER_NAMES.values())}"
    )
    raise AlreadyReportedError


def _collect_date_texts(table: FileTable) -> list[str]:
    column_names = [
        column_name for column_name, heading in table.header.columns.items() if heading.column.kind.is_temporal
    ]
    return [
        *(heading.text for heading in table.header.period_headings),
        *(text for column_name in column_names for text in table.get_cells(column_name).texts),
    ]


def _find_proven_date_orders(texts: Iterable[str]) -> set[bool]:
    """Return the `day_first` values implied by the unambiguous dates in `texts`, such as True for 25/03/2027."""
    number_pairs = [
        (int(match[1]), int(match[2]))
        for text in texts
        if (match := _DAY_MONTH_PREFIX.match(text)) and parse_period_label(text)
    ]
    return {first_number > 12 for first_number, second_number in number_pairs if max(first_number, second_number) > 12}


def _are_period_starts(horizon: Horizon, parsed_labels: ParsedLabels) -> bool:
    """Return whether `parsed_labels` has several dates and each is the first day of a period of `horizon`."""
    days = {parsed_label.first_day for parsed_label in parsed_labels if isinstance(parsed_label, DateSpan)}
    return len(days) > 1 and days <= set(horizon.start_dates)


def _are_evenly_spaced(parsed_labels: ParsedLabels) -> bool:
    """Return whether `parsed_labels` has at least three dates, on consecutive days, weeks or months."""
    days = sorted(
        {
            parsed_label.first_day
            for parsed_label in parsed_labels
            if isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.DAY
        }
    )
    day_gaps = {(later_day - earlier_day).days for earlier_day, later_day in pairwise(days)}
    return len(days) > 2 and (day_gaps in ({1}, {7}) or day_gaps <= {28, 29, 30, 31})


def resolve_periods(table: FileTable, horizon: Horizon | None, outside_policy: OutsideHorizon) -> IntArray:
    """Return the period index of each row, or of each period column of a wide table.

    The index is NO_INDEX if `horizon` has no such period. `outside_policy` determines whether a date outside `horizon`
    is an error or a notice.
    """
    cells = get_period_cells(table)
    if horizon is not None:
        with suppress(AlreadyReportedError):
            return _to_period_indices(
                cells, _locate_cells(cells, horizon, _parse_labels_for_horizon(table, cells, horizon)), outside_policy
            )
    return np.full(len(cells.cell_indices), NO_INDEX)


def resolve_due_periods(
    table: FileTable,
    horizon: Horizon | None,
    history: Horizon | None,
    parsed_labels: ParsedLabels | None = None,
    *,
    keep_day_labels: bool = False,
) -> tuple[IntArray, NDArray[np.object_]]:
    """Resolve the periods of a table that retains rows dated outside the horizon.

    Args:
        table: The table to read.
        horizon: The open periods, or None if they are unreadable.
        history: The closed and open periods, or None if they are unreadable.
        parsed_labels: The parsed period cells, if they are already available.
        keep_day_labels: Whether a row dated with a single day inside the horizon also gets a due label.

    Returns:
        A tuple (period_indices, due_labels), with one element per row in each array.
        A row before the horizon has period 0, and its date as the due label.
        A row after the horizon, or demand that spans several periods, has NO_INDEX, and its date as the due label.
        Any other row has an empty due label, unless `keep_day_labels` applies.
    """
    cells = get_period_cells(table)
    period_indices, due_labels = np.full(len(cells.texts), NO_INDEX), np.full(len(cells.texts), "", object)
    if horizon is None or history is None:
        return period_indices[cells.cell_indices], due_labels[cells.cell_indices]
    try:
        parsed_labels = parsed_labels or _parse_labels_for_horizon(table, cells, horizon)
    except AlreadyReportedError:
        return period_indices[cells.cell_indices], due_labels[cells.cell_indices]
    locations, notices = _locate_cells(cells, horizon, parsed_labels), [""] * len(cells.texts)
    for cell_index, (location, parsed_label, text) in enumerate(
        zip(locations, parsed_labels, cells.texts, strict=True)
    ):
        label = parsed_label.label if isinstance(parsed_label, DateSpan) else text
        if horizon.names.find_matches(text) and isinstance(location, int):
            period_indices[cell_index] = location
        elif closed_matches := history.names.find_matches(text):
            period_indices[cell_index], due_labels[cell_index] = 0, history.periods.ids[closed_matches[0]]
            notices[cell_index] = "is a closed period, so the row is due in the first open one"
        elif (
            table.schema.allows_wide_format
            and isinstance(parsed_label, DateSpan)
            and horizon.spans_multiple_periods(parsed_label)
        ):
            due_labels[cell_index], notices[cell_index] = (
                label,
                "is longer than the periods, and is spread over them by working days",
            )
            if parsed_label.first_day < horizon.start_dates[0] and history.start_dates[0] == horizon.start_dates[0]:
                notices[cell_index] += "; the part before the horizon is due in the first period"
        elif isinstance(location, OutsideHorizonError):
            period_indices[cell_index], due_labels[cell_index] = 0 if location.is_before else NO_INDEX, label
            consequence = "is due in the first period" if location.is_before else "is kept until its period is planned"
            notices[cell_index] = f"{location}, and {consequence}"
        elif isinstance(location, int):
            period_indices[cell_index] = location
            due_labels[cell_index] = (
                label
                if keep_day_labels and isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.DAY
                else ""
            )
    for message in filter(None, dict.fromkeys(notices)):
        cells.report_notice(np.array([notice == message for notice in notices])[cells.cell_indices], message)
    cells.report_error(
        ((period_indices == NO_INDEX) & (due_labels == ""))[cells.cell_indices],
        lambda row: str(locations[cells.cell_indices[row]]),
    )
    return period_indices[cells.cell_indices], due_labels[cells.cell_indices]


def read_period_labels(table: FileTable, column_name: str, history: Horizon | None) -> tuple[str, ...]:
    """Read `column_name` as unambiguous labels of periods or dates, which may lie outside the horizon."""
    cells = table.get_cells(column_name)
    labels, reasons = [""] * len(cells.texts), [""] * len(cells.texts)
    with suppress(AlreadyReportedError):
        parsed_labels = _parse_labels_for_horizon(table, cells, history) if history else []
        for cell_index, (parsed_label, text) in enumerate(zip(parsed_labels, cells.texts, strict=False)):
            if history and text and not (is_dash(text) or OPEN_END_DATE.search(text)):
                matches = history.names.find_matches(text)
                label = parsed_label.label if isinstance(parsed_label, DateSpan) else text
                label = history.periods.ids[matches[0]] if matches else label
                try:
                    history.locate_period(label)
                    labels[cell_index] = label
                except NoMatchError as error:
                    reasons[cell_index] = describe_cell_error(text) or str(error)
    cells.report_error(mark_nonempty(reasons)[cells.cell_indices], lambda row: reasons[cells.cell_indices[row]])
    return tuple(map(labels.__getitem__, cells.cell_indices.tolist()))


def read_date_spans(table: FileTable, column_name: str) -> list[DateSpan | None]:
    """Read `column_name` as days, weeks or months, with None for blank and invalid cells."""
    cells = table.get_cells(column_name)
    try:
        spans = [
            parsed_label if isinstance(parsed_label, DateSpan) else None
            for parsed_label in parse_period_labels(table, cells)
        ]
    except AlreadyReportedError:
        return [None] * len(table)
    cells.report_error(
        table.mark_rows_with_value(column_name) & ~mark_nonempty(spans)[cells.cell_indices], "expected a date"
    )
    return [spans[cell_index] for cell_index in cells.cell_indices.tolist()]


def _parse_labels_for_horizon(table: FileTable, cells: ColumnCells, horizon: Horizon) -> ParsedLabels:
    """Parse the labels in `cells` as dates or numbered periods.

    If every non-blank label matches exactly one period name in `horizon`, skip parsing and return a list of None.
    """
    if all(not text or len(horizon.names.find_matches(text)) == 1 for text in cells.texts):
        return [None] * len(cells.texts)
    return parse_period_labels(
        table, cells, is_weekly=horizon.is_weekly, is_consistent=partial(_are_period_starts, horizon)
    )


def _locate_cells(cells: ColumnCells, horizon: Horizon, parsed_labels: ParsedLabels) -> list[int | NoMatchError]:
    """Return the period index of each distinct cell, or the error that explains why it has none."""
    matches_by_cell = [horizon.names.find_matches(text) for text in cells.texts]
    return [
        matches[0] if len(matches) == 1 else _locate_period(horizon, parsed_label, text)
        for matches, parsed_label, text in zip(matches_by_cell, parsed_labels, cells.texts, strict=True)
    ]


def _to_period_indices(
    cells: ColumnCells, locations: Sequence[int | NoMatchError], outside_policy: OutsideHorizon
) -> IntArray:
    """Return the period index of each row, given the `locations` of the distinct cells.

    A row without a period gets NO_INDEX and an error. If the row is only outside the horizon and `outside_policy` is
    not REJECT, it gets a notice instead.
    """

    def format_reason(row: int) -> str:
        return str(locations[cells.cell_indices[row]])

    period_indices: IntArray = np.array(
        [location if isinstance(location, int) else NO_INDEX for location in locations], np.int64
    )[cells.cell_indices]
    is_tolerated = mark_nonempty([isinstance(location, OutsideHorizonError) for location in locations])[
        cells.cell_indices
    ]
    is_tolerated &= outside_policy is not OutsideHorizon.REJECT
    cells.report_notice(
        (period_indices == NO_INDEX) & is_tolerated, lambda row: f"{format_reason(row)}, and is skipped"
    )
    cells.report_error((period_indices == NO_INDEX) & ~is_tolerated, format_reason)
    return period_indices


def _locate_period(horizon: Horizon, parsed_label: ParsedLabel | None, text: str) -> int | NoMatchError:
    try:
        return horizon.find_period(text) if parsed_label is None else horizon.find_parsed_period(parsed_label)
    except NoMatchError as error:
        return error.with_traceback(None)
