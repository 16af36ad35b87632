"""Tuning parameters of the MIP searches. A time fraction is a fraction of the remaining time."""

from dataclasses import dataclass

from lotwise_smoothing.common.parameter_types import Fraction, Parameters, PositiveFloat, PositiveInt


@dataclass(frozen=True)
class LexicographicSearchParameters(Parameters):
    """The time limits of the solver calls in a lexicographic search."""

    shortfall_time_fraction: Fraction = 0.6  # For minimising one kind of shortfall.
    rounding_time_fraction: Fraction = 0.4  # For the LP relaxation, and again for rounding its set-ups.
    relaxed_units_time_fraction: Fraction = 0.6  # For the solve that allows fractional units.


@dataclass(frozen=True)
class FullModelParameters(Parameters):
    """The parameters for solving the full model.

    A probe is a pair of short solves that decides whether the tightening rows justify their slower nodes.
    """

    completion_time_fraction: Fraction = 0.6  # For finding any complete plan.
    bound_time_fraction: Fraction = 0.25  # For the LP bound on cost, when changes are charged.
    probe_time_fraction: Fraction = 0.15  # For each of the probe's two solves.
    min_probe_time_limit: float = 15.0  # Without a complete plan, probe only above this limit in seconds.
    max_probe_setups: int = 1000  # With more set-up columns, too few nodes are explored to justify a probe.
    max_probe_orders: int = 5000  # The probe is also skipped above this many (route, period) pairs.
    lexicographic_search: LexicographicSearchParameters = LexicographicSearchParameters()


@dataclass(frozen=True)
class MipTieBreakParameters(Parameters):
    """Choosing among plans of equal cost. Weights are relative to arriving one period early."""

    max_nodes: PositiveInt = 50  # Branch-and-bound nodes per solve.
    max_branching_orders: int = 2000  # (route, period) pairs up to which set-ups may change too.
    priority_weight: float = 10.0  # Per rank among a stock point's routes, and per period of the horizon.
    release_weight: float = 0.01  # For releasing an order or a transfer a full horizon early.


@dataclass(frozen=True)
class MipParameters(Parameters):
    """The parameters of `--method mip`, followed by those of its components."""

    nodes_per_effort: PositiveInt = 100  # Branch-and-bound nodes per unit of --effort.
    grace_seconds: float = 0.1  # Time by which HiGHS may overrun its limit before it is killed.
    poll_interval: PositiveFloat = 0.02  # Seconds between checks of the deadline.
    tie_break_time_fraction: Fraction = 0.05  # Reserved for tie-breaking.
    full_model: FullModelParameters = FullModelParameters()
    tie_break: MipTieBreakParameters = MipTieBreakParameters()


DEFAULT_MIP_PARAMETERS = MipParameters()
