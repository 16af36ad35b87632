"""Calendar dates for orders (release and due) and runs (start and end).

A plan has only periods. This module maps them to working days, as ISO dates. A date is "" if the periods have no
calendar dates. A period index here counts the closed periods and then the open ones.
"""

from datetime import date
from functools import cache

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.compilation.resources import infer_resource_sites
from lotwise_model.plant import Plant

_EPSILON = 1e-9


class WorkingDays:
    """Looks up the working days of the periods of `plant`. `list_days` caches its results."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.list_days = cache(self._compute_days)

    def get_first_day(self, period: int, site: str = "") -> str:
        """Return the first working day of `period` at `site`, or its first calendar day if it has no working day."""
        if not self._is_dated(period):
            return ""
        return next(iter(self.list_days(period, site)), _format_date(self._plant.history.bounds[period]))

    def get_last_day(self, period: int, site: str = "") -> str:
        """Return the last working day of `period` at `site`.

        If `period` has no working day, return the last working day before it, or else its first calendar day.
        """
        if not self._is_dated(period):
            return ""
        days_by_period = (self.list_days(earlier_period, site) for earlier_period in range(period, -1, -1))
        return next((days[-1] for days in days_by_period if days), self.get_first_day(period, site))

    def _compute_days(self, period: int, site: str = "", resource: int = NO_INDEX) -> list[str]:
        """Return the working days of `period` at `site`, applying the holidays of `resource` if one is given.

        If the period specifies fewer working days than the calendar has, Sundays are dropped first, then Saturdays, and
        then the period's last days.
        """
        if not self._is_dated(period):
            return []
        history = self._plant.history
        first_day, periods = int(history.bounds[period]), history.periods
        end_day = min(first_day + int(np.ceil(periods.days[period])), int(history.bounds[period + 1]))
        days = first_day + np.flatnonzero(self._plant.calendar.mark_working_days(first_day, end_day, site, resource))
        weekend_rank = np.maximum((days - 1) % 7 - 4, 0)  # 1 for a Saturday, 2 for a Sunday.
        day_indices = np.argsort(weekend_rank, kind="stable")[: int(np.ceil(periods.working_days[period]))]
        return [_format_date(day) for day in days[np.sort(day_indices)]]

    def _is_dated(self, period: int) -> bool:
        return 0 <= period < len(self._plant.history.bounds) - 1


def compute_order_dates(
    plant: Plant, route_indices: IntArray, release_periods: IntArray, arrival_periods: IntArray
) -> tuple[list[str], list[str]]:
    """Return the release date and the due date of each order.

    An order is released on the first working day of its period, at the site where it starts. It is due on the first
    working day of its arrival period. If that period has no working day, the last earlier working day is used. An order
    that uses resources and arrives in its release period is due on that period's last working day.

    Args:
        plant: The plant that provides the calendar.
        route_indices: The route index of each order.
        release_periods: The release period index of each order.
        arrival_periods: The arrival period index of each order.

    Returns:
        The release dates and the due dates, as ISO strings.
    """
    problem, working_days = plant.problem, WorkingDays(plant)
    sites, site_by_point = np.unique(plant.items.site, return_inverse=True)
    target_points, origin_points = problem.routes.point[route_indices], problem.routes.origin[route_indices]
    is_due_at_period_end = np.isin(route_indices, problem.steps.route) & (arrival_periods == release_periods)

    def compute_date_pair(
        origin_site_index: int, target_site_index: int, release_period: int, arrival_period: int, uses_last_day: int
    ) -> tuple[str, str]:
        release_date, arrival_days = (
            working_days.get_first_day(release_period, sites[origin_site_index]),
            not uses_last_day and working_days.list_days(arrival_period, sites[target_site_index]),
        )
        due_date = (
            arrival_days[0] if arrival_days else working_days.get_last_day(arrival_period, sites[target_site_index])
        )
        return release_date, due_date and max(due_date, release_date)

    columns = (
        site_by_point[np.where(origin_points == NO_INDEX, target_points, origin_points)],
        site_by_point[target_points],
        release_periods,
        arrival_periods,
    )
    date_pairs = list(map(cache(compute_date_pair), *(column.tolist() for column in (*columns, is_due_at_period_end))))
    return [release_date for release_date, _ in date_pairs], [due_date for _, due_date in date_pairs]


def compute_run_dates(
    plant: Plant,
    resource_indices: IntArray,
    period_indices: IntArray,
    start_fractions: FloatArray,
    end_fractions: FloatArray,
) -> tuple[list[str], list[str]]:
    """Return the first and the last day of each run.

    Args:
        plant: The plant that provides the calendar.
        resource_indices: The resource index of each run.
        period_indices: The period index of each run.
        start_fractions: The start of each run, as a fraction of its period's hours.
        end_fractions: The end of each run, as a fraction of its period's hours.

    Returns:
        The start dates and the end dates, as ISO strings.
    """
    working_days, sites, period_count = WorkingDays(plant), infer_resource_sites(plant), len(plant.history.periods)
    resources_with_holidays = set(plant.holidays.resource.tolist())
    cells, cell_by_run = np.unique(resource_indices * period_count + period_indices, return_inverse=True)
    days_by_cell = [
        working_days.list_days(period, sites[resource], resource if resource in resources_with_holidays else NO_INDEX)
        or [working_days.get_first_day(period, sites[resource])]
        for resource, period in (divmod(cell, period_count) for cell in cells.tolist())
    ]
    day_counts = np.array(list(map(len, days_by_cell)), np.int64)
    day_count, offset = day_counts[cell_by_run], (np.cumsum(day_counts) - day_counts)[cell_by_run]
    first_index = np.minimum((start_fractions * day_count + _EPSILON).astype(np.int64), day_count - 1)
    last_index = np.clip((end_fractions * day_count - _EPSILON).astype(np.int64), first_index, day_count - 1)
    all_days = np.array([day for cell_days in days_by_cell for day in cell_days], object)
    return all_days[offset + first_index].tolist(), all_days[offset + last_index].tolist()


def _format_date(ordinal: int) -> str:
    return date.fromordinal(ordinal).isoformat()
