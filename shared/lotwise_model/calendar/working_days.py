"""Working days from the work week and holidays. Days are date ordinals, so time zones have no effect."""

import re
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.tables import Holidays, Periods
from lotwise_model.tables.names import normalize_text

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def parse_work_week(text: str) -> BoolArray:
    """Parse a work week such as `Sun-Thu` or `Mon, Wed-Sat`. Blank `text` means every day.

    Returns:
        A mask of the working days, Monday first.

    Raises:
        ValueError: If `text` is not a list of weekdays and weekday ranges.
    """
    is_working_day = np.full(7, not text.strip())
    for range_text in (
        re.split(r"[\s,;]+", re.sub(r"\s*[-–]\s*|\s+to\s+", "-", normalize_text(text))) if text.strip() else ()
    ):
        day_matches = [
            [day for day, day_name in enumerate(_DAY_NAMES) if len(word) > 1 and day_name.startswith(word)]
            for word in range_text.split("-")
        ]
        if len(day_matches) > 2 or not all(day_matches):
            raise ValueError("expected days of the week, such as Mon-Fri or Mon, Wed-Sat")
        first_day, last_day = day_matches[0][0], day_matches[-1][0]
        is_working_day[(first_day + np.arange((last_day - first_day) % 7 + 1)) % 7] = True
    return is_working_day


class WorkCalendar:
    """A work week with holidays. A holiday that names neither a site nor a resource applies to the whole plant."""

    def __init__(self, work_week: str, holidays: Holidays) -> None:
        self._weekday_mask = parse_work_week(work_week)
        self._holidays = [
            (first_day.toordinal(), (last_day or first_day).toordinal() + 1, site, resource)
            for first_day, last_day, site, resource in holidays.iterate_rows()
        ]

    def mark_working_days(self, first_day: int, end_day: int, site: str = "", resource: int = NO_INDEX) -> BoolArray:
        """Return a mask of the working days in `[first_day, end_day)`.

        Args:
            first_day: The date ordinal of the first day. Ordinal 1 is a Monday.
            end_day: The date ordinal of the day after the last.
            site: The site whose holidays apply in addition to the plant's.
            resource: The index of the resource whose holidays also apply, or NO_INDEX.
        """
        is_working_day = self._weekday_mask[(np.arange(first_day, end_day) - 1) % 7]
        for holiday_start, holiday_end, holiday_site, holiday_resource in self._holidays:
            if holiday_site in ("", site) if holiday_resource == NO_INDEX else holiday_resource == resource:
                is_working_day[max(holiday_start - first_day, 0) : max(holiday_end - first_day, 0)] = False
        return is_working_day

    def count_working_days(self, horizon: Horizon, site: str = "", resource: int = NO_INDEX) -> FloatArray:
        """Return the number of working days of `site` or `resource` in each period of `horizon`.

        If the periods have no dates, every day is a working day.
        """
        period_lengths, bounds = horizon.periods.days, horizon.bounds
        if not len(bounds):
            return period_lengths
        cumulative_days_off = np.append(0, np.cumsum(~self.mark_working_days(bounds[0], bounds[-1], site, resource)))
        start_offsets = bounds[:-1] - bounds[0]
        end_offsets = np.minimum(start_offsets + np.ceil(period_lengths).astype(np.int64), bounds[1:] - bounds[0])
        working_days: FloatArray = np.maximum(
            period_lengths - (cumulative_days_off[end_offsets] - cumulative_days_off[start_offsets]), 0.0
        )
        return working_days

    def mark_derived_periods(self, horizon: Horizon) -> BoolArray:
        """Return a mask of the periods of `horizon` whose working days come from this calendar, not from the input."""
        periods = horizon.periods
        matches_calendar: BoolArray = periods.working_days == self.count_working_days(horizon)
        return matches_calendar & ~periods.working_days_stated

    def apply_working_days(self, horizon: Horizon, period_mask: BoolArray) -> Periods:
        """Return the periods of `horizon` with this calendar's working days wherever `period_mask` is true."""
        periods = horizon.periods
        working_days = np.where(period_mask, self.count_working_days(horizon), periods.working_days)
        return replace(periods, working_days=working_days, working_days_stated=~period_mask)
