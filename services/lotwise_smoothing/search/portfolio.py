"""Allocation of search time among operators, according to their recent gains."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from lotwise_smoothing.search.parameters import PortfolioParameters
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.thread import SearchThread


class Operator(ABC):
    """A procedure that improves the plan or the bound."""

    weight = 1.0  # The operator's share of time, relative to operators with the same gain rate.
    is_exclusive = False  # If True, only one thread at a time may run the operator.
    is_adaptive = True  # If True, the operator's share of time depends on its gains.
    estimated_seconds = 0.0  # The expected duration of its first run. With 0, that run is not delayed.

    def is_applicable(self, search: Search) -> bool:
        return True

    @abstractmethod
    def run(self, search: Search, thread: SearchThread) -> float:
        """Run the operator once, and return the relative improvement of the incumbent."""


@dataclass
class _OperatorStats:
    operator: Operator
    last_run_seconds: float
    precharged_fraction: float
    virtual_time: float = 0.0  # The time used so far, divided by the operator's effective weight.
    decayed_gain: float = 0.0
    decayed_seconds: float = 0.0
    running_count: int = 0

    @property
    def projected_time(self) -> float:
        """The virtual time plus an advance charge for the next run and for the runs in progress.

        The operator with the lowest value is scheduled next.
        """
        pending_seconds = (
            self.running_count * (self.last_run_seconds + 1e-3) + self.precharged_fraction * self.last_run_seconds
        )
        return self.virtual_time + pending_seconds / self.operator.weight

    @property
    def gain_rate(self) -> float:
        return self.decayed_gain / self.decayed_seconds if self.decayed_seconds else 0.0


class Portfolio:
    """Stride scheduling (Waldspurger, 1995), with weights that follow each operator's recent gain per second."""

    def __init__(self, operators: Sequence[Operator], parameters: PortfolioParameters) -> None:
        self._parameters, precharged_fraction = parameters, parameters.precharged_fraction
        self._operator_stats = [
            _OperatorStats(operator, operator.estimated_seconds, precharged_fraction) for operator in operators
        ]
        self._virtual_time = 0.0
        self._lock = threading.Lock()

    def run_next_operator(self, search: Search, thread: SearchThread) -> None:
        stats = self._select_operator(search)
        start_time, thread.unavoidable_shortfall = search.elapsed_seconds, search.unavoidable_shortfall
        improvement = stats.operator.run(search, thread)
        thread.other_work_seconds += search.parameters.work_model.seconds_per_run
        self._record_run(stats, improvement, search.elapsed_seconds - start_time)

    def _select_operator(self, search: Search) -> _OperatorStats:
        with self._lock:
            eligible_stats = [
                stats
                for stats in self._operator_stats
                if not (stats.running_count and stats.operator.is_exclusive) and stats.operator.is_applicable(search)
            ]
            for stats in eligible_stats:  # An operator accumulates no credit while it is not eligible.
                stats.virtual_time = max(stats.virtual_time, self._virtual_time)
            selected_stats = min(eligible_stats, key=lambda stats: stats.projected_time)
            self._virtual_time = min(stats.virtual_time for stats in eligible_stats)
            selected_stats.running_count += 1
            return selected_stats

    def _record_run(self, stats: _OperatorStats, improvement: float, run_seconds: float) -> None:
        with self._lock:
            stats.running_count, stats.last_run_seconds = stats.running_count - 1, run_seconds
            for other_stats in self._operator_stats:
                other_stats.decayed_gain *= self._parameters.gain_decay
                if not other_stats.decayed_seconds and type(other_stats.operator) is type(stats.operator):
                    # An operator that has not run yet takes the duration of another of its class.
                    other_stats.last_run_seconds = run_seconds
            stats.decayed_gain = self._parameters.history_decay * stats.decayed_gain + improvement
            stats.decayed_seconds = self._parameters.history_decay * stats.decayed_seconds + run_seconds
            max_gain_rate = max(
                other_stats.gain_rate for other_stats in self._operator_stats if other_stats.operator.is_adaptive
            )
            weight_factor = (
                (stats.gain_rate / max_gain_rate) ** 0.5 if stats.operator.is_adaptive and max_gain_rate else 1.0
            )
            weight_factor = max(weight_factor, self._parameters.min_weight_fraction)
            stats.virtual_time += max(run_seconds, 1e-4) / (stats.operator.weight * weight_factor)
