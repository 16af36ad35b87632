"""The planning periods of a frePPLe model, and the evaluation of its calendars over those periods."""

from datetime import UTC, date, datetime, timedelta
from math import ceil

import numpy as np
from numpy.typing import NDArray

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.records import Record
from lotwise_model.arrays import FloatArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, parse_period_label
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_PERIODS, check_limit
from lotwise_model.tables import Periods

MinuteArray = NDArray[np.float32]

_MINUTES_PER_DAY = 24 * 60
_OPEN_END_DATE = date(2030, 12, 31)  # frePPLe's default for an unspecified end date.
_HORIZON_MARGIN = timedelta(weeks=13)  # Extends the horizon to allow for late deliveries.


class Timeline:
    """The planning horizon of a frePPLe model.

    The horizon consists of the user's `periods`. If `periods` is None, it consists of weeks that cover `dates`.
    """

    def __init__(self, model: FreppleModel, periods: Periods | None, dates: list[date], source: str) -> None:
        self._model, self._buckets_by_calendar = model, model[schemas.CALENDAR_BUCKET].group_by_column("calendar")
        current_date = _read_current_date(model)
        if periods is None:
            start_description = "currentdate" if current_date else "the first open order; currentdate is not set"
            current_date = current_date or min(dates)
            periods = _build_weekly_periods(current_date, max(*dates, current_date), _find_max_lead_time(model), source)
            horizon_text = f"{len(periods)} weekly periods from {current_date} ({start_description})"
            message = f"is a frePPLe model without a periods table: using {horizon_text}"
            model.collector.warn(ValidationIssue(message, source))
        self.horizon = Horizon(periods)
        if not self.horizon.start_dates:
            raise InputError([ValidationIssue("a frePPLe model needs periods with dates", source)])
        first_day = self.horizon.start_dates[0]
        self.current_date = current_date if current_date and self.find_period(current_date) == 0 else first_day
        self.period_ids, self.median_period_days = periods.ids, float(np.median(periods.days))
        check_limit(int(periods.days.sum()), 7 * MAX_PERIODS, "days", source)
        self._first_day, self._minute_bounds = (
            first_day,
            (self.horizon.bounds - first_day.toordinal()) * _MINUTES_PER_DAY,
        )
        self._working_fractions: dict[frozenset[str], float] = {}

    def find_period(self, day: date) -> int:
        """Return the index of the period that contains `day`: -1 before the horizon, and the period count after it."""
        return int(np.searchsorted(self.horizon.bounds, day.toordinal(), side="right")) - 1

    def get_validity(self, record: Record, fence_hours: float | None = None) -> dict[str, date | None]:
        """Return the first and last days on which `record` applies, as `valid_from` and `valid_to`.

        None means no limit. No order may be released within `fence_hours` of `current_date`.
        """
        first_day = max(
            record["effective start"] or self.current_date, self.current_date + timedelta(hours=fence_hours or 0)
        )
        end_date = record.get_exclusive_end("effective end")
        last_day = None if end_date is None or record["effective end"] == _OPEN_END_DATE else end_date - timedelta(1)
        if last_day and last_day < first_day:
            return {"valid_from": None, "valid_to": self._first_day - timedelta(1)}
        return {"valid_from": first_day if first_day > self.current_date else None, "valid_to": last_day}

    def has_ended(self, record: Record) -> bool:
        last_day = self.get_validity(record)["valid_to"]
        return last_day is not None and last_day < self.current_date

    def has_partial_validity(self, record: Record) -> bool:
        """Return whether `record` applies in only a part of the horizon."""
        first_day, last_day = self.get_validity(record).values()
        return bool(first_day or (last_day and self.find_period(last_day + timedelta(1)) < len(self.period_ids)))

    def evaluate_calendar(self, calendar_name: str) -> MinuteArray:
        """Return the value of the calendar `calendar_name` in each minute of the horizon.

        If buckets overlap, the bucket with the lowest priority number applies. The latest start date breaks a tie.
        """
        record = self._model.find_record(schemas.CALENDAR, calendar_name)
        values = np.full(
            (self._minute_bounds[-1] // _MINUTES_PER_DAY, _MINUTES_PER_DAY),
            record["default value"] if record else 0,
            np.float32,
        )
        buckets = self._buckets_by_calendar.get(calendar_name, [])
        for bucket in sorted(
            buckets,
            key=lambda calendar_bucket: (-calendar_bucket["priority"], calendar_bucket["start date"] or date.min),
        ):
            end_date = None if bucket["end date"] == _OPEN_END_DATE else bucket.get_exclusive_end("end date")
            start_index, stop_index = (
                ((day or default_day) - self._first_day).days
                for day, default_day in ((bucket["start date"], date.min), (end_date, date.max))
            )
            day_indices = np.arange(max(start_index, 0), min(stop_index, len(values)))
            is_working_day = np.array([bucket[weekday] for weekday in schemas.WEEKDAYS])
            start_hour, end_hour = bucket["start time"] or 0, bucket["end time"] or 24
            minute_slice = slice(round(60 * start_hour), ceil(60 * end_hour - 1e-6))
            values[day_indices[is_working_day[(day_indices + self._first_day.weekday()) % 7]], minute_slice] = bucket[
                "value"
            ]
        return values.ravel()

    def compute_working_minutes(self, calendar_names: frozenset[str]) -> MinuteArray:
        """Return 1 for each minute in which all calendars in `calendar_names` allow work, and 0 for the others."""
        working_minutes = np.ones(self._minute_bounds[-1], np.float32)
        for calendar_name in filter(None, calendar_names):
            working_minutes *= self.evaluate_calendar(calendar_name) > 0
        return working_minutes

    def compute_elapsed_days(self, hours: float, calendar_names: frozenset[str]) -> float:
        """Convert working `hours` to calendar days, using the mean joint availability of `calendar_names`.

        Return infinity if the availability is zero.
        """
        if calendar_names not in self._working_fractions:
            self._working_fractions[calendar_names] = float(
                self.compute_working_minutes(calendar_names).mean(dtype=np.float64)
            )
        working_fraction = self._working_fractions[calendar_names]
        return hours / 24 / working_fraction if working_fraction else np.inf

    def sum_by_period(self, minute_values: MinuteArray, *, exclude_past: bool = True) -> FloatArray:
        """Sum `minute_values` in each period. If `exclude_past` is true, skip the minutes before `current_date`."""
        past_minutes = (self.current_date - self._first_day).days * _MINUTES_PER_DAY if exclude_past else 0
        start_minutes = np.maximum(self._minute_bounds[:-1], past_minutes)
        return np.add.reduceat(minute_values, start_minutes, dtype=np.float64)

    def sample_period_ends(self, minute_values: MinuteArray) -> FloatArray:
        return minute_values[self._minute_bounds[1:] - 1].astype(np.float64)


def _read_current_date(model: FreppleModel) -> date | None:
    """Return the date in the `currentdate` parameter, or None if it is not set. Raise InputError if it is invalid."""
    text = model.get_parameter("currentdate")
    if text.lower() in ("now", "today"):
        return datetime.now(UTC).date()
    day_first_label, month_first_label = (
        parse_period_label(" ".join(text.split()), day_first=is_day_first) for is_day_first in (True, False)
    )
    if isinstance(day_first_label, DateSpan) and day_first_label == month_first_label:
        return day_first_label.first_day
    if text:
        model.parameter_by_key["currentdate"].report_error("value", "expected a date, such as 2027-03-15")
        model.flush_issues()
    return None


def _find_max_lead_time(model: FreppleModel) -> timedelta:
    rows = (*model[schemas.ITEM_SUPPLIER], *model[schemas.ITEM_DISTRIBUTION])
    return timedelta(hours=max((row["lead time"] or 0 for row in rows), default=0))


def _build_weekly_periods(first_day: date, last_day: date, lead_time: timedelta, source: str) -> Periods:
    start_date = DateSpan.from_day(CalendarUnit.WEEK, first_day).first_day
    week_count = (last_day - start_date + lead_time + _HORIZON_MARGIN).days // 7 + 1
    check_limit(week_count, MAX_PERIODS, f"weeks, from {first_day} to {last_day},", source)
    return Periods(
        tuple(
            DateSpan(CalendarUnit.WEEK, start_date + timedelta(weeks=week_index)).label
            for week_index in range(week_count)
        )
    )
