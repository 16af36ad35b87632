"""A random number generator stored in the search state, so that a seed is reproducible regardless of other threads."""

import numpy as np

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.parameters import PROBABILITIES
from lotwise_smoothing.common.records import Record


@compile_helper
def draw_uniform(control: Record) -> float:
    """Return a uniform value in [0, 1), from the top bits of Knuth's 64-bit linear congruential generator."""
    control.random_state = control.random_state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(control.random_state >> np.uint64(11))) * 2.0**-53


@compile_helper
def draw_index(control: Record, start: int, stop: int) -> int:
    """Return a uniform integer from `start` to `stop - 1`."""
    return start + int(draw_uniform(control) * (stop - start))


@compile_helper
def draw_distance(control: Record) -> int:
    """Return a geometrically distributed number of periods, which is at least 1."""
    period_count = 1
    while draw_uniform(control) < PROBABILITIES.extend_distance:
        period_count += 1
    return period_count


@compile_helper
def draw_noise(control: Record, amplitude: float) -> float:
    """Return a value from the triangular distribution between `-amplitude` and `amplitude`."""
    return amplitude * (draw_uniform(control) - draw_uniform(control))
