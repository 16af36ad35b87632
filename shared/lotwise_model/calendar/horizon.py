"""Mapping between a plant's periods and the calendar: lookup by label or date, and extension of the horizon."""

import math
from bisect import bisect_right
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, reduce

import numpy as np

from lotwise_model.arrays import IntArray
from lotwise_model.calendar.labels import (
    MONTH_NAME,
    WEEK,
    CalendarUnit,
    DateSpan,
    NumberedPeriod,
    ParsedLabel,
    format_numbered_label,
    parse_period_label,
)
from lotwise_model.tables import Periods
from lotwise_model.tables.names import NameIndex, NoMatchError


class OutsideHorizonError(NoMatchError):
    """The label or date is valid, but lies before or after the horizon."""

    def __init__(self, message: str, *, is_before: bool) -> None:
        super().__init__(message)
        self.is_before = is_before


class Horizon:
    """A sequence of periods with calendar lookups.

    Indices run through all the tables given to the constructor, such as the closed periods and then the open ones.
    """

    def __init__(self, *periods: Periods) -> None:
        self.periods = reduce(concatenate_periods, periods)
        self.names = NameIndex(self.periods.ids, "period")
        self.parsed_labels = [parse_period_label(label) for label in self.periods.ids]

    def find_period(self, text: str) -> int:
        """Return the index of the period that has the label `text` or contains the date `text`.

        Raises:
            OutsideHorizonError: If the period lies before or after the horizon.
            NoMatchError: If `text` is ambiguous or identifies no single period.
        """
        if len(matches := self.names.find_matches(text)) == 1:
            return matches[0]
        parsed_label, month_first_label = (
            parse_period_label(text, day_first=day_first, prefer_weeks=self.is_weekly) for day_first in (True, False)
        )
        if (
            isinstance(parsed_label, DateSpan)
            and isinstance(month_first_label, DateSpan)
            and parsed_label != month_first_label
        ):
            raise NoMatchError(f"could be {parsed_label.label} or {month_first_label.label}: write it in that form")
        if parsed_label is None:
            raise NoMatchError(f"expected a date, or a period from {self.range_description}")
        return self.find_parsed_period(parsed_label)

    def find_parsed_period(self, parsed_label: ParsedLabel) -> int:
        """Return the index of the period that `parsed_label` identifies.

        Raises:
            OutsideHorizonError: If the period lies before or after the horizon.
            NoMatchError: If `parsed_label` identifies no single period.
        """
        if parsed_label in self._index_by_parsed_label:
            return self._index_by_parsed_label[parsed_label]
        return (
            self._find_span_period(parsed_label)
            if isinstance(parsed_label, DateSpan)
            else self._find_numbered_period(parsed_label)
        )

    def locate_period(self, text: str, *, use_last_day: bool = False) -> int:
        """Return the period index for `text` like `find_period`, but accept periods outside the horizon.

        Args:
            text: A period label, a date, or a label with an offset such as `Autumn+2`.
            use_last_day: For a span longer than the periods, locate its last day instead of its first.

        Returns:
            The index, which is -1 before the horizon and at least the period count after it.

        Raises:
            NoMatchError: If `text` is ambiguous or cannot be located.
        """
        try:
            return self.find_period(text)
        except OutsideHorizonError as error:
            return -1 if error.is_before else len(self.periods)
        except NoMatchError:
            label, _, offset = text.rpartition("+")
            if offset.isdecimal() and label in self.names.index_by_name:
                return self.names.index_by_name[label] + int(offset[:7])
            span = parse_period_label(text, prefer_weeks=self.is_weekly)
            is_unambiguous = span == parse_period_label(text, day_first=False, prefer_weeks=self.is_weekly)
            if not (isinstance(span, DateSpan) and self.start_dates and is_unambiguous):
                raise
        day = span.next_span.first_day - timedelta(1) if use_last_day else span.first_day
        return bisect_right([*self.start_dates, self.get_end_date(len(self.start_dates) - 1)], day) - 1

    def get_label(self, period_index: int) -> str:
        """Return the label of `period_index`, which may lie after the horizon.

        `locate_period` maps the label to the same period once the horizon includes it. If later labels cannot be
        inferred, the result is the last label plus an offset, such as `Autumn+2`.
        """
        period_ids, offset = self.periods.ids, period_index - len(self.periods) + 1
        if offset <= 0:
            return period_ids[period_index]
        if not self.start_dates and not (
            isinstance(last_label := self.parsed_labels[-1], NumberedPeriod) and last_label.series != MONTH_NAME
        ):
            return f"{period_ids[-1]}+{offset}"
        return self._list_future_periods(offset)[-1].ids[0]

    def create_next_periods(self, period_count: int) -> Periods:
        """Return a table of the `period_count` periods that follow the last period.

        Raises:
            NoMatchError: If the labels of the new periods cannot be inferred.
        """
        return Periods().concatenate_rows(*self._list_future_periods(period_count))

    def _list_future_periods(self, period_count: int) -> list[Periods]:
        """Return a one-row table for each of the `period_count` periods after the horizon. Results are cached."""
        future_periods = self._future_period_cache
        while len(future_periods) <= period_count:
            future_periods.append(create_next_period(future_periods[-1]))
        return future_periods[1 : period_count + 1]

    def spans_multiple_periods(self, span: DateSpan) -> bool:
        """Return whether `span` is longer than a period that it overlaps, as a month is on a weekly horizon.

        A span longer than a week must exceed the period's length by more than 7 days.
        """
        if (
            not self.start_dates
            or span in self._index_by_parsed_label
            or span.unit is CalendarUnit.DAY
            or self._compare_to_label_range(span)
        ):
            return False
        first_day, end_day = span.ordinals
        period_lengths = np.diff(self.bounds)[(self.bounds[:-1] < end_day) & (self.bounds[1:] > first_day)]
        return bool((span.days > period_lengths + 7 * (span.days > 7)).any())

    @cached_property
    def bounds(self) -> IntArray:
        """The date ordinals of each period's start and of the horizon's exclusive end. Empty for undated periods."""
        days = [*self.start_dates, self.get_end_date(len(self.start_dates) - 1)] if self.start_dates else []
        return np.array([day.toordinal() for day in days], np.int64)

    @cached_property
    def _future_period_cache(self) -> list[Periods]:
        """One-row tables of the last period and of the later periods that have been created so far."""
        last_period = self.periods.select_rows(slice(-1, None))
        return [replace(last_period, start=(self.start_dates[-1],)) if self.start_dates else last_period]

    @property
    def range_description(self) -> str:
        return f"{self.periods.ids[0]} to {self.periods.ids[-1]}" if self.periods.ids else "an empty horizon"

    @cached_property
    def is_weekly(self) -> bool:
        """Whether any period is labelled as a week, in which case 202703 means week 3 rather than March."""
        return any(
            isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.WEEK
            for parsed_label in self.parsed_labels
        )

    @cached_property
    def start_dates(self) -> list[date]:
        """The start date of each period, or an empty list if any period has no date."""
        days = infer_start_dates(self.periods)
        return [day for day in days if day] if all(days) else []

    def get_end_date(self, period_index: int) -> date:
        """Return the exclusive end date of the period at `period_index`: the day after its last day."""
        parsed_label, start_date = self.parsed_labels[period_index], self.start_dates[period_index]
        if (
            isinstance(parsed_label, DateSpan)
            and parsed_label.unit is not CalendarUnit.DAY
            and parsed_label.first_day == start_date
        ):
            return parsed_label.next_span.first_day
        if period_index + 1 < len(self.start_dates):
            return self.start_dates[period_index + 1]
        return start_date + timedelta(math.ceil(self.periods.days[period_index]))

    @cached_property
    def _index_by_parsed_label(self) -> dict[ParsedLabel, int]:
        """The period index for each unambiguous parsed label, including months and weeks without their year."""
        indices_by_alias: dict[ParsedLabel, list[int]] = {}
        for period_index, parsed_label in enumerate(self.parsed_labels):
            for alias in _list_aliases(parsed_label):
                indices_by_alias.setdefault(alias, []).append(period_index)
        return {alias: indices[0] for alias, indices in indices_by_alias.items() if len(indices) == 1}

    def _find_span_period(self, span: DateSpan) -> int:
        """Return the index of the period that contains the middle day of `span`.

        Raises:
            OutsideHorizonError: If `span` lies before or after the horizon.
            NoMatchError: If the periods have no dates, or `span` is longer than its period or falls between two
                periods.
        """
        if not self.start_dates:
            raise NoMatchError(
                f"the periods {self.range_description} have no dates: give them a start, or use their labels"
            )
        if comparison := self._compare_to_label_range(span):
            raise self._create_outside_error(is_before=comparison < 0)
        middle_day = span.first_day + timedelta(span.days // 2)  # ISO 8601 also assigns weeks by midpoint.
        if middle_day < self.start_dates[0] and span.next_span.first_day <= self.get_end_date(0):
            raise self._create_outside_error(is_before=True)
        if span.first_day >= self.get_end_date(len(self.start_dates) - 1):
            raise self._create_outside_error(is_before=False)
        period_index = max(bisect_right(self.start_dates, middle_day) - 1, 0)
        if span.days > (self.get_end_date(period_index) - self.start_dates[period_index]).days + 7 * (span.days > 7):
            raise NoMatchError(
                f"a {span.unit.value} is longer than the periods {self.range_description}: split it among them"
            )
        if middle_day < self.get_end_date(period_index):
            return period_index
        if period_index == len(self.start_dates) - 1:
            raise self._create_outside_error(is_before=False)
        previous_id, next_id = self.periods.ids[period_index : period_index + 2]
        raise NoMatchError(f"falls between the periods {previous_id} and {next_id}")

    def _compare_to_label_range(self, span: DateSpan) -> int:
        """Return -1 if `span` precedes the first period's label, 1 if it follows the last period's label, or else 0.

        Only weeks, months and quarters of the same unit are compared. The labels take precedence over the periods'
        explicit dates, which can differ from them, as with fiscal months.
        """
        for label, direction in (
            ((self.parsed_labels[0], -1), (self.parsed_labels[-1], 1)) if span.unit is not CalendarUnit.DAY else ()
        ):
            if (
                isinstance(label, DateSpan)
                and label.unit is span.unit
                and direction * (span.first_day - label.first_day).days > 0
            ):
                return direction
        return 0

    def _find_numbered_period(self, numbered_period: NumberedPeriod) -> int:
        numbered_labels = [
            parsed_label for parsed_label in self.parsed_labels if isinstance(parsed_label, NumberedPeriod)
        ]
        series_names, numbers = {label.series for label in numbered_labels}, [label.number for label in numbered_labels]
        if (
            len(numbered_labels) == len(self.parsed_labels)
            and len(series_names) == 1
            and len((series_names | {numbered_period.series}) - {""}) < 2
        ):
            if numbered_period.number in numbers:
                return numbers.index(numbered_period.number)
            is_inside = numbers[0] < numbered_period.number < numbers[-1]
            if numbers == sorted(numbers) and MONTH_NAME not in series_names and not is_inside:
                raise self._create_outside_error(is_before=numbered_period.number < numbers[0])
        raise NoMatchError(f"expected one of the periods from {self.range_description}")

    def _create_outside_error(self, *, is_before: bool) -> OutsideHorizonError:
        return OutsideHorizonError(
            f"is {'before' if is_before else 'after'} the horizon, {self.range_description}", is_before=is_before
        )


def _list_aliases(parsed_label: ParsedLabel | None) -> list[ParsedLabel]:
    match parsed_label:
        case DateSpan(CalendarUnit.MONTH, first_day):
            return [parsed_label, NumberedPeriod(MONTH_NAME, first_day.month)]
        case DateSpan(CalendarUnit.WEEK, first_day):
            return [parsed_label, NumberedPeriod(WEEK, first_day.isocalendar().week)]
        # A day has no alias: it is resolved to the period that contains it.
        case DateSpan(CalendarUnit.DAY, _) | None:
            return []
    return [parsed_label]


def infer_start_dates(periods: Periods) -> tuple[date | None, ...]:
    """Return the start date of each of `periods`, or None where it is unknown.

    An explicit `start` takes precedence, then the date in the label, then the end of the previous period.
    """
    start_dates: list[date | None] = []
    for period_index, (label, start_date) in enumerate(zip(periods.ids, periods.start, strict=True)):
        parsed_label = parse_period_label(label)
        if start_date is None and isinstance(parsed_label, DateSpan):
            start_date = parsed_label.first_day
        if start_date is None and start_dates and start_dates[-1]:
            start_date = start_dates[-1] + timedelta(math.ceil(periods.days[period_index - 1]))
        start_dates.append(start_date)
    return tuple(start_dates)


def concatenate_periods(earlier_periods: Periods, later_periods: Periods) -> Periods:
    """Concatenate two period tables.

    Args:
        earlier_periods: The rows that come first.
        later_periods: The rows that follow.

    Returns:
        A table with the rows of both.
    """
    return earlier_periods.concatenate_rows(later_periods)


def create_next_period(periods: Periods, label: str = "") -> Periods:
    """Create the period that follows the last of `periods`.

    Values that the calendar does not determine are copied from the last period.

    Args:
        periods: The existing periods.
        label: The new period's label. If blank, it is inferred.

    Returns:
        A table with one row.

    Raises:
        NoMatchError: If no label can be inferred, or `label` already exists or does not start at the expected date.
    """
    horizon = Horizon(periods)
    start_date = horizon.get_end_date(len(periods) - 1) if horizon.start_dates else None
    default_label, day_count = _infer_next_label(horizon, start_date)
    label = label.strip() or default_label
    parsed_label = parse_period_label(label, prefer_weeks=horizon.is_weekly)
    if not label:
        raise NoMatchError(f"cannot infer the period after {periods.ids[-1]!r}: name the new period")
    if horizon.names.find_matches(label):
        raise NoMatchError(f"there is a period {label!r} already: give the new one another name")
    if isinstance(parsed_label, DateSpan) and start_date and parsed_label != parse_period_label(default_label):
        if parsed_label.first_day != start_date:
            raise NoMatchError(f"expected the period after {periods.ids[-1]}, which starts on {start_date}")
        day_count = day_count if parsed_label.unit is CalendarUnit.DAY else parsed_label.days

    working_days = periods.working_days[-1]
    if day_count != periods.days[-1]:
        working_days = round(day_count * periods.working_days.sum() / periods.days.sum())
    return Periods(
        (parsed_label.label if isinstance(parsed_label, DateSpan) else label,),
        start=(start_date if periods.start[-1] or not isinstance(parsed_label, DateSpan) else None,),
        days=np.array([day_count], np.float64),
        working_days=np.array([working_days], np.float64),
        exchange_rate=periods.exchange_rate[-1:],
    )


def _infer_next_label(horizon: Horizon, start_date: date | None) -> tuple[str, float]:
    """Return the next period's label and its length in days. The label is empty if it cannot be inferred."""
    last_label, day_count = horizon.parsed_labels[-1], float(horizon.periods.days[-1])
    if isinstance(last_label, DateSpan) and last_label.unit is not CalendarUnit.DAY:
        return last_label.next_span.label, last_label.next_span.days if day_count == last_label.days else day_count
    if start_date:
        month = DateSpan.from_day(CalendarUnit.MONTH, horizon.start_dates[-1])
        if (month.first_day, month.days) == (horizon.start_dates[-1], day_count):
            day_count = month.next_span.days
    if isinstance(last_label, NumberedPeriod):
        return format_numbered_label(
            horizon.periods.ids[-1], NumberedPeriod(last_label.series, last_label.number + 1)
        ), day_count
    return start_date.isoformat() if start_date else "", day_count
