"""Tuning parameters of the pattern search, which are compiled into its kernels."""

from typing import NamedTuple

from lotwise_smoothing.annealing.parameters import accumulate_probabilities


class PatternMoves(NamedTuple):
    """The distribution of the moves on a pattern. Each field corresponds to a function in moves.py."""

    toggle: float = 0.4
    slide: float = 0.2
    substitute: float = 0.28
    split: float = 0.02
    merge: float = 0.04
    rotate: float = 0.05
    reorder_periods: float = 0.01


class MoveParameters(NamedTuple):
    """The probabilities of the choices within a move, and the preference for existing carry-overs."""

    propagate_to_inputs: float = 0.6  # A move also changes the set-ups of inputs.
    propagate_to_parents: float = 0.4  # A move also changes the set-ups of parents.
    reselect_carry_overs: float = 0.3  # A move reselects its lines' carry-overs by their savings.
    weak_carry_over_bias: float = 1e-3  # The preference for existing carry-overs in such a move, in cost scales.
    strong_carry_over_bias: float = 1e3  # The preference for existing carry-overs in other moves.
    slide_on_substitute: float = 0.4  # Each group in a substitution also slides.
    toggle_third_group: float = 0.2
    reverse_periods: float = 0.3  # Periods are reversed instead of rotated.
    extend_span: float = 0.65  # A span of periods is extended again.


class SimplexParameters(NamedTuple):
    """Tolerances and limits of the simplex method.

    Rows are scaled to a limit of about 1, and a column covers its full demand.
    """

    min_pivot: float = 1e-7  # The smallest allowed divisor.
    epsilon: float = 1e-9  # A smaller value counts as zero.
    min_gain: float = 1e-7  # The gain that a column needs to enter, in cost scales.
    entering_gain_fraction: float = 0.15  # After a pricing, columns with this fraction of the best gain may enter.
    remaining_gain_fraction: float = 0.3  # A column must retain this fraction of its gain after earlier pivots.
    max_column_length: int = 252  # Not a power of two, which would cause CPU cache conflicts between columns.
    hard_limit_penalty: float = 30.0  # For a load of twice a hard limit, as a multiple of the avoidable cost.
    max_pricings: int = 400  # For one pattern.
    initial_exclusion_penalty: float = 1.0  # For a column that the pattern excludes, in cost scales.
    exclusion_penalty_growth: float = 4.0
    projected_pricings: float = 30.0  # Reject a pattern unless this many more pricings would reach the cutoff.
    gain_decay: float = 0.5  # A pricing's gain counts as at least this fraction of the previous one.
    refresh_interval: int = 100_000  # Pivots between rebuilds of the basis, which remove rounding errors.


class TemperatureControl(NamedTuple):
    """Parameters for adjusting the temperature to a target fraction of uphill moves."""

    initial_temperature: float = 0.15  # In cost scales. One cost scale is the avoidable cost per set-up.
    max_temperature: float = 3.0
    quench_factor: float = 0.15  # Multiplies the temperature near the end of a walk.
    uphill_threshold: float = 0.2  # A move is uphill if it costs more than this fraction of the temperature.
    adjustment_rate: float = 0.04  # Each uphill move lowers the temperature by about this fraction.
    precision: float = 0.05  # The tolerance of a pattern's cost, as a fraction of the temperature.


MOVE_THRESHOLDS = accumulate_probabilities(PatternMoves())
MOVE_PARAMETERS, SIMPLEX, TEMPERATURE_CONTROL = MoveParameters(), SimplexParameters(), TemperatureControl()
