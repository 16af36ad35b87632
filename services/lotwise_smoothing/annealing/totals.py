"""The running totals of a move or a plan, and the scalar objective that the search minimises."""

import math
from typing import cast

import numpy as np

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.common.records import Record

# Numba recompiles a function for each integer literal that it is called with. These int64 constants avoid that.
ZERO, NO_INDEX_INT64, ADD, REMOVE = (cast(int, np.int64(number)) for number in (0, NO_INDEX, 1, -1))


@compile_helper
def clip_excess(excess: float, epsilon: float) -> float:
    """Return `excess` if it is greater than `epsilon`, and otherwise 0."""
    return excess if excess > epsilon else 0.0


@compile_helper
def clear_totals(totals: Record) -> None:
    totals.cost = totals.late_rush_demand = totals.shortage = totals.policy_shortfall = totals.store_excess = 0.0
    totals.surcharge = totals.hours_cost = 0.0
    totals.overload_count = totals.input_shortage_count = totals.change_count = totals.shift_count = (
        totals.slot_count
    ) = totals.edit_count = 0


@compile_helper
def remove_noise(amount: float) -> float:
    """Return `amount`, or 0 if its magnitude is at most `WALK.noise_threshold`."""
    return amount if abs(amount) > WALK.noise_threshold else 0.0


@compile_helper
def compute_weighted_shortfall(totals: Record) -> float:
    """Return the three kinds of shortfall as one sum, weighted by severity. Excess space in stores is excluded."""
    severe_shortfall = remove_noise(totals.late_rush_demand) * WALK.severity_ratio + remove_noise(totals.shortage)
    return severe_shortfall * WALK.severity_ratio + remove_noise(totals.policy_shortfall)


@compile_helper
def compute_energy(totals: Record, control: Record) -> float:
    """Return cost + surcharges + weight × shortfall.

    The result is infinite if the move causes an input shortage or, with `control.is_strict`, an overload.
    """
    if totals.input_shortage_count > 0 or (control.is_strict and totals.overload_count > 0):
        return math.inf
    return float(totals.cost + totals.surcharge + control.shortfall_weight * compute_weighted_shortfall(totals))
