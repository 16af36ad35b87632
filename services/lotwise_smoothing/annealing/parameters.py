"""Tuning parameters of the annealer's moves, which are compiled into the kernels.

The values were chosen empirically on the benchmark plants, and none depends on a plant's size or units. Some tuples
are discrete probability distributions over their fields. `accumulate_probabilities` converts those to cumulative
thresholds, for comparison with one random number.
"""

import math
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar, cast

Distribution = TypeVar("Distribution", bound=tuple[float, ...])


def accumulate_probabilities(distribution: Distribution) -> Distribution:
    """Return `distribution` with each probability replaced by the cumulative sum.

    Raises:
        ValueError: If the probabilities do not sum to 1.
    """
    if not math.isclose(sum(distribution), 1.0):
        raise ValueError(f"the probabilities in {distribution} do not sum to 1")
    return cast(Distribution, cast(Any, distribution)._make(accumulate(distribution)))


class OrderMoves(NamedTuple):
    """The distribution of the moves on one order. Each field corresponds to a function in moves/order_moves.py."""

    merge: float = 0.11
    split: float = 0.09
    slide_earlier: float = 0.27
    slide_later: float = 0.23
    defer_surplus: float = 0.06
    partial_shift: float = 0.24


class ShiftQuantities(NamedTuple):
    """The distribution of the quantity that `shift_partial_order` shifts.

    A case that does not apply falls through to the next.
    """

    full_order: float = 0.15
    overload: float = 0.20
    last_run: float = 0.20  # The remainder after the last full `max_lot`.
    random_lot: float = 0.05
    shortage: float = 0.10  # The stock shortage before the order arrives.
    within_inputs: float = 0.15  # The remaining capacity, limited by the inputs and by stock.
    within_stock: float = 0.10  # The remaining capacity, limited by stock.
    within_capacity: float = 0.05  # The remaining capacity, regardless of stock.


class TargetPeriods(NamedTuple):
    """The distribution of the period to which part of an order is shifted."""

    previous_order: float = 0.3
    next_order: float = 0.3
    earlier_period: float = 0.2
    later_period: float = 0.2


class ShortageQuantities(NamedTuple):
    """The distribution of the quantity that `increase_order` adds if there is a shortage."""

    full_shortage: float = 0.6
    within_overtime: float = 0.3
    within_capacity: float = 0.1


class FillQuantities(NamedTuple):
    """The distribution of the quantity that `increase_order` adds if there is no shortage."""

    up_to_overtime: float = 0.1
    up_to_capacity: float = 0.4
    up_to_inputs: float = 0.5


class PropagationStyles(NamedTuple):
    """The distribution of the propagation styles, which are described in propagation.py."""

    cheapest: float = 0.75
    move_full_order: float = 0.11
    increase_existing: float = 0.08
    split: float = 0.04
    no_delay: float = 0.02


class MoveProbabilities(NamedTuple):
    """Independent probabilities. Each comment describes the event."""

    increase_order: float = 0.04  # A move adds quantity.
    increase_order_if_short: float = 0.3  # A move adds quantity while there is avoidable shortfall.
    cover_shortage: float = 0.3  # A move that adds quantity covers all remaining shortage.
    restore: float = 0.25  # In a replan, a move restores an order's previous quantity.
    restore_backwards: float = 0.6  # An earlier order absorbs the restored difference.
    change_carry_over: float = 0.08  # A move changes a carried set-up.
    remove_carry_over: float = 0.5  # A carry-over move removes an existing carry-over.
    add_new_quantity: float = 0.5  # Added quantity is new, not taken from the next order.
    extend_distance: float = 0.25  # A slide goes one period further.
    with_overtime: float = 0.5  # The remaining capacity includes overtime.
    other_style: float = 0.03  # An input uses a different style from the rest of its chain.


class EjectionParameters(NamedTuple):
    """Parameters for freeing capacity in a slot by shifting another order out of it."""

    max_per_move: int = 4
    attempts_per_sweep: int = 4  # For each slot that is overloaded.
    candidate_count: int = 6  # The number of candidate shifts that are compared.
    max_draws: int = 18  # The limit on random draws to find the candidates.
    swap_probability: float = 0.5  # The order goes to the period that the move vacated.
    full_order_probability: float = 0.4  # The full order is shifted, not only the excess hours.
    within_stock_probability: float = 0.9  # No more is deferred than stock allows.
    lateness_factor: float = 2.0  # A late unit is estimated at backlog cost + this × holding cost.


class WalkParameters(NamedTuple):
    penalty_decay_end: float = 0.8  # After this fraction of a walk, no penalty falls during an overload.
    pricing_end: float = 0.9  # After this fraction of a walk, hours are charged only their true cost.
    fringe_temperature_factor: float = 0.1  # Scales the temperature outside the focus, to keep changes local.
    max_penalty_factor: float = 1e7  # The limit of a penalty, as a multiple of its initial value.
    severity_ratio: float = 1e3  # The weight of each kind of shortfall relative to the next less severe.
    shortfall_tolerance: float = 1e-5  # A smaller shortfall counts as zero.
    noise_threshold: float = 1e-7  # A smaller change of shortfall is a rounding error.
    excess_item_weight: float = 0.5  # An excess item in a slot counts as this fraction of one item's hours.


class SizingParameters(NamedTuple):
    """Parameters for deriving the scales in scales.py and the annealer's buffer sizes from a problem."""

    min_added_holding_fraction: float = 0.05  # Of the stock point's holding cost.
    setup_hour_cost_fraction: float = 0.25  # Of the overtime and idle costs, charged per set-up hour.
    holding_fraction: float = 0.25  # The minimum cost scale, relative to holding a lot for one period.
    shortfall_weight_factor: float = 1e3  # The weight of a unit of shortfall, in cost scales.
    max_sampled_predecessors: int = 50  # The sample size for estimating a typical changeover.
    max_hour_price_factor: float = 20.0  # Caps the prices that raise temperatures, in multiples of `hour_value`.
    base_shift_count: int = 192  # Shifts per move, in addition to two per period and two per input.
    base_level_count: int = 32  # Levels per route replan, in addition to two per period.
    wide_route_inputs: int = 12  # Above this input count, propagation is less often attempted.
    max_discrete_lots: int = 30  # An order of more lots is split as if it were continuous.
    relative_epsilon: float = 1e-11  # Rounding error, as a fraction of a stock point's throughput.
    min_epsilon: float = 3e-7  # The minimum rounding error, in units.


class RerouteTargets(NamedTuple):
    """The distribution of the period in which the new route releases a rerouted quantity."""

    same_arrival: float = 0.5
    previous_order: float = 0.2
    next_order: float = 0.15
    later_period: float = 0.08
    earlier_period: float = 0.07


class FactoryProbabilities(NamedTuple):
    """The probability of each factory move where it applies, and of the choices within those moves."""

    cover_shortage: float = 0.3
    reroute: float = 0.25
    cancel_order: float = 0.08
    move_segment: float = 0.15
    link_periods: float = 0.08
    toggle_setup: float = 0.02
    move_family: float = 0.1
    rotate_periods: float = 0.4
    replan_point: float = 0.7  # A replan chooses among all routes, if there are several.
    idle_route: float = 0.1  # The route is drawn from all routes, including those without orders.
    # Choices within those moves
    full_order: float = 0.5  # The full order changes its route.
    overload: float = 0.7  # A partial reroute takes the quantity that overloads its period.
    reverse_segment: float = 0.25  # A segment of a sequence is reversed.
    extend_segment: float = 0.5  # A segment includes one more run.
    full_group: float = 0.3  # A segment is the full campaign of one set-up group.
    adjacent_to_same_route: float = 0.7  # The only run of a period moves next to another of its route.
    to_other_line: float = 0.3  # A family changes its line, and not its period.
    reroute_exports: float = 0.7  # The sites supplied by a cancelled order switch to another source.
    eject_to_route: float = 0.4  # An ejected order changes its route, and not its period.


ORDER_MOVE_THRESHOLDS = accumulate_probabilities(OrderMoves())
SHIFT_QUANTITY_THRESHOLDS = accumulate_probabilities(ShiftQuantities())
TARGET_PERIOD_THRESHOLDS = accumulate_probabilities(TargetPeriods())
SHORTAGE_QUANTITY_THRESHOLDS = accumulate_probabilities(ShortageQuantities())
FILL_QUANTITY_THRESHOLDS = accumulate_probabilities(FillQuantities())
STYLE_THRESHOLDS = accumulate_probabilities(PropagationStyles())
REROUTE_TARGET_THRESHOLDS = accumulate_probabilities(RerouteTargets())
PROBABILITIES = MoveProbabilities()
EJECTION = EjectionParameters()
WALK = WalkParameters()
SIZING = SizingParameters()
FACTORY_PROBABILITIES = FactoryProbabilities()
