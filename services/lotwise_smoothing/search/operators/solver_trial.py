"""A trial run of the MIP solver, which continues only while it raises the bound fast enough."""

import math
import threading

from lotwise_smoothing.mip.full_model import FullModelResult
from lotwise_smoothing.search.parameters import TrialParameters
from lotwise_smoothing.search.search import Search


def should_start_trial(search: Search) -> bool:
    """Return whether the time limit and the gap justify a trial.

    The solver's cuts and branching can prove bounds that the Lagrangian relaxation cannot.
    """
    parameters = search.parameters.trial
    time_limit = search.options.seconds
    if time_limit is None or search.options.effort is not None or search.change_cost:
        return False
    max_orders = parameters.max_orders_per_second * time_limit
    has_enough_time = time_limit >= parameters.min_time_limit and search.order_count <= max_orders
    is_due = search.wall_seconds > parameters.start_fraction * time_limit and search.has_bound
    return has_enough_time and is_due and search.is_shortfall_minimal and search.gap > parameters.min_gap


class TrialStopEvent(threading.Event):
    """A stop event that is set when the search ends, or when the solver's bound is rising too slowly.

    Progress is checked at intervals. The solver continues only if, at its recent rate, it would close a sufficient
    fraction of the gap before the time limit.
    """

    def __init__(self, search: Search, parameters: TrialParameters) -> None:
        super().__init__()
        self._search, self._time_limit, self._parameters = search, search.options.time_limit, parameters
        self._check_interval = parameters.check_interval_fraction * self._time_limit
        self._bound = self._previous_bound = -math.inf
        self._next_check_time = search.wall_seconds + parameters.first_bound_fraction * self._time_limit

    def record_result(self, result: FullModelResult) -> None:
        """Record the bound of `result`. The first non-zero bound starts the first check interval."""
        bound = result.bound_at_shortfall
        if bound and self._bound == -math.inf:
            self._previous_bound, self._next_check_time = bound, self._search.wall_seconds + self._check_interval
        self._bound = max(self._bound, bound or -math.inf)

    def is_set(self) -> bool:
        """Return whether the trial must stop. If a progress check is due, run it first, which may set the event."""
        search = self._search
        if (now := search.wall_seconds) >= self._next_check_time:
            interval = self._check_interval
            projected_bound = self._bound + (self._bound - self._previous_bound) * (self._time_limit - now) / interval
            current_bound = search.cost_bound
            if not projected_bound > current_bound + self._parameters.min_gap_reduction * (
                search.best_candidate.cost - current_bound
            ):
                self.set()
            self._previous_bound, self._next_check_time = self._bound, now + interval
        return super().is_set() or search.stop_event.is_set()
