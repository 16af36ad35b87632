"""The state that is private to one search thread."""

import math
from collections.abc import Callable

import numpy as np

from lotwise_smoothing.annealing.annealer import Annealer
from lotwise_smoothing.common.parameter_types import Range


class SearchThread:
    def __init__(self, make_annealer: Callable[[int], Annealer], seed: int, seconds_per_move: float) -> None:
        self._make_annealer, self._seed, self._seconds_per_move = make_annealer, seed, seconds_per_move
        self._annealer: Annealer | None = None
        self._is_halted = False
        self.rng = np.random.default_rng(seed)
        self.unavoidable_shortfall = (0.0, 0.0, 0.0)  # The proven minimum when the current operator started.
        self.other_work_seconds = 0.0  # Work other than annealing moves, in nominal seconds.

    @property
    def annealer(self) -> Annealer:
        """The thread's annealer, which is built on first use."""
        if self._annealer is None:
            self._annealer = self._make_annealer(self._seed)
            if self._is_halted:
                self._annealer.halt()
        self._annealer.set_unavoidable_shortfall(self.unavoidable_shortfall)
        return self._annealer

    @property
    def move_count(self) -> int:
        return self._annealer.work_count if self._annealer else 0

    @property
    def work_seconds(self) -> float:
        """The thread's total work, converted to the seconds that such work usually takes."""
        return self.move_count * self._seconds_per_move + self.other_work_seconds

    def halt(self) -> None:
        self._is_halted = True
        if self._annealer:
            self._annealer.halt()

    def draw_log_uniform(self, limits: Range) -> float:
        """Return a random value between `limits`, whose logarithm is uniformly distributed."""
        return math.exp(self.rng.uniform(math.log(limits[0]), math.log(limits[1])))
