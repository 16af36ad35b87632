"""The criterion that ends a search."""

from lotwise_smoothing.search.search import Search


class StopCriterion:
    def __init__(self, search: Search, *, should_break_ties: bool) -> None:
        self._search, parameters = search, search.parameters.stopping
        self._last_improved_candidate, self._last_improvement_work_seconds = search.best_candidate, 0.0
        self._hard_deadline = search.options.time_limit - parameters.reserved_seconds_per_order * search.order_count
        tie_break_seconds = parameters.tie_break_seconds + parameters.tie_break_seconds_per_cell * search.cell_count
        tie_break_seconds = min(tie_break_seconds, parameters.max_tie_break_fraction * self._hard_deadline)
        self._deadline = self._hard_deadline - tie_break_seconds * should_break_ties

    def should_interrupt(self) -> bool:
        """Return whether running operators must stop. With an effort limit, only the time limit can interrupt them."""
        search = self._search
        return search.wall_seconds >= self._deadline or (search.options.effort is None and self.should_stop())

    def is_past_hard_deadline(self) -> bool:
        """Return whether all time is used, including the time reserved for breaking ties."""
        return self._search.wall_seconds >= self._hard_deadline

    def should_stop(self) -> bool:
        """Return whether the search has reached the requested gap or effort.

        A search with neither a time limit nor an effort limit also stops once it has stalled.
        """
        search, options = self._search, self._search.options
        if search.gap <= options.gap:
            return True
        if options.effort is not None:
            return search.elapsed_seconds >= options.effort * search.parameters.work_model.seconds_per_effort
        return options.seconds is None and self._has_stalled()

    def _has_stalled(self) -> bool:
        """Return whether improvement has stalled. This is never True while a plan with less shortfall may exist.

        Progress is measured in work instead of wall time, because the machine may be busy.
        """
        search, best_candidate, parameters = self._search, self._search.best_candidate, self._search.parameters.stopping
        work_seconds = max(thread.work_seconds for thread in search.threads)
        min_improvement = parameters.min_improvement
        if search.change_cost and best_candidate.has_same_shortfall(self._last_improved_candidate):
            min_improvement += parameters.replan_improvement_per_second * work_seconds
        if (
            best_candidate.compute_improvement_over(self._last_improved_candidate) > min_improvement
            or search.depth < parameters.min_depth
        ):
            self._last_improved_candidate, self._last_improvement_work_seconds = best_candidate, work_seconds
        stall_limit = parameters.min_replan_stall_seconds if search.reference_plan else parameters.min_stall_seconds
        is_past_stall_limit = work_seconds > self._last_improvement_work_seconds + max(
            self._last_improvement_work_seconds, stall_limit
        )
        return is_past_stall_limit and search.has_bound and search.is_shortfall_minimal
