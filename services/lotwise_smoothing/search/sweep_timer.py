"""Fitting of long walks to the remaining time. A walk that is interrupted at a high temperature is wasted."""

import time

from lotwise_smoothing.annealing.anneal import Focus
from lotwise_smoothing.annealing.annealer import Annealer, Schedule
from lotwise_smoothing.search.search import Search


class SweepTimer:
    """Measures the duration of one kind of sweep."""

    def __init__(self) -> None:
        self._seconds_per_point = 0.0

    def time_annealing(self, annealer: Annealer, focus: Focus, schedule: Schedule) -> None:
        """Run `annealer.anneal` and record the seconds per sweep and stock point."""
        start_time = time.perf_counter()
        annealer.anneal(focus, schedule)
        self._seconds_per_point = (time.perf_counter() - start_time) / (schedule.sweep_count * len(focus.point_indices))

    def fit_sweep_count(self, search: Search, sweep_count: float, point_count: float, max_extension: float) -> int:
        """Return the number of sweeps for a walk, adjusted to the remaining time.

        `sweep_count` is not adjusted with an effort limit, without a time limit, or before the first measurement. An
        adjusted count is at least `min_sweeps`.

        Args:
            search: The search, which gives the remaining time.
            sweep_count: The planned number of sweeps.
            point_count: The number of stock points in each sweep.
            max_extension: If the remaining time allows fewer than this multiple of `sweep_count`, the walk fills that
                time.
        """
        if search.options.seconds is None or search.options.effort is not None or not self._seconds_per_point:
            return int(sweep_count)
        available_seconds = search.parameters.sweep_fit.time_fraction * (search.options.seconds - search.wall_seconds)
        max_sweep_count = available_seconds / (self._seconds_per_point * point_count)
        return max(
            int(max_sweep_count if max_sweep_count < max_extension * sweep_count else sweep_count),
            search.parameters.sweep_fit.min_sweeps,
        )
