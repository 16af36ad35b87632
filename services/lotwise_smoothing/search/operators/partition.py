"""The operator that anneals a large plant one partition at a time."""

import math
import threading
from dataclasses import replace

from lotwise_smoothing.annealing.anneal import Focus
from lotwise_smoothing.search.parameters import clamp
from lotwise_smoothing.search.portfolio import Operator
from lotwise_smoothing.search.search import Search
from lotwise_smoothing.search.sweep_timer import SweepTimer
from lotwise_smoothing.search.thread import SearchThread


class PartitionedAnneal(Operator):
    """The equivalent of `Restart` for a large plant.

    It anneals each partition from a high temperature, for longer on each pass.
    """

    is_exclusive = True  # Set to False when the plant is split into several partitions.
    is_adaptive = False  # Low-temperature operators gain faster at first, but this one then replaces their plan.

    def __init__(self, search: Search) -> None:
        self.weight = search.parameters.partition.max_weight
        self._partitions: list[Focus] = []
        self._sweep_count = 0
        self._is_last_pass = False
        self._sweep_timer = SweepTimer()
        self._lock = threading.Lock()

    def is_applicable(self, search: Search) -> bool:
        parameters, size_limits = search.parameters.partition, search.parameters.size_limits
        is_useful = not search.is_reducing_shortfall and search.gap > parameters.min_gap and not search.change_cost
        return (
            is_useful
            and search.cell_count > size_limits.max_restart_cells
            and bool(self._partitions or not self._is_last_pass)
        )

    def _pop_next_partition(self, search: Search, thread: SearchThread) -> tuple[Focus, int]:
        """Return the next partition and its sweep count. A new pass starts when no partitions remain."""
        parameters, size_limits = search.parameters.partition, search.parameters.size_limits
        with self._lock:
            if not self._partitions:
                partition_count = min(
                    max(search.cell_count // size_limits.cells_per_partition, 1), len(search.problem.points)
                )
                self._partitions, self.is_exclusive = (
                    search.region_sampler.partition_problem(partition_count, thread.rng),
                    partition_count == 1,
                )
                self._sweep_count = int(clamp(parameters.sweeps_per_depth * search.depth, parameters.sweep_range))
            partitions_per_thread = math.ceil(len(self._partitions) / len(search.threads))
            focus = self._partitions.pop()
            # Do not extend the walk before the relaxation is solved, because the gap is unknown.
            max_extension = 1 if search.relaxed_plan is None else parameters.max_extension
            sweep_count = self._sweep_timer.fit_sweep_count(
                search, self._sweep_count, partitions_per_thread * len(focus.point_indices), max_extension
            )
            self._is_last_pass |= sweep_count != self._sweep_count
            return focus, sweep_count

    def run(self, search: Search, thread: SearchThread) -> float:
        parameters = search.parameters.partition
        focus, sweep_count = self._pop_next_partition(search, thread)
        base_candidate, annealer = search.best_candidate, thread.annealer
        annealer.load_plan(base_candidate.plan)
        initial_temperature = parameters.base_temperature * sweep_count**parameters.temperature_exponent
        schedule = replace(
            parameters.schedule,
            sweep_count=sweep_count,
            initial_temperature=min(initial_temperature, parameters.schedule.initial_temperature),
        )
        self._sweep_timer.time_annealing(annealer, focus, schedule)
        annealer.quench(focus, schedule)
        improvement = search.offer_improvement(thread, annealer.get_best_candidate(), base_candidate)
        weight_factor = 3 if improvement > parameters.min_improvement else 0.5
        self.weight = clamp(self.weight * weight_factor, (parameters.min_weight, parameters.max_weight))
        return improvement
