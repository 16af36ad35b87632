"""Tuning parameters of the Lagrangian bound. They affect its speed and strength, never its validity."""

from dataclasses import dataclass

from lotwise_smoothing.common.parameter_types import Fraction, Parameters, PositiveFloat, PositiveInt


@dataclass(frozen=True)
class SubgradientRound(Parameters):
    """A series of subgradient steps of decreasing length, starting from the best multipliers so far."""

    step_count: PositiveInt  # Steps in the round.
    initial_step_length: PositiveFloat  # As a fraction of each multiplier's scale.
    final_step_length: PositiveFloat  # As a fraction of each multiplier's scale.


@dataclass(frozen=True)
class BoundParameters(Parameters):
    """The parameters of the subgradient method, the multiplier scales and the subproblems."""

    # Subgradient method (ascent.py, bound.py)
    rounds: tuple[SubgradientRound, ...] = (
        SubgradientRound(40, 0.15, 0.003),
        SubgradientRound(200, 0.3, 0.003),
        SubgradientRound(800, 0.5, 0.003),
        SubgradientRound(2500, 0.4, 0.002),
        SubgradientRound(8000, 0.3, 0.001),
        SubgradientRound(25_000, 0.2, 0.0005),
    )
    min_rounds: int = 3  # Rounds before min_improvement applies.
    min_improvement: float = 2e-5  # Relative gain of the bound in a round, below which it has converged.
    mean_smoothing: Fraction = 0.3  # Weight of the newest subgradient in the moving average.
    variance_smoothing: Fraction = 0.1  # Weight of its square in the average that normalises the step.
    scale_growth: float = 0.8  # Scale that a multiplier gains per unit of distance from its row's costs.
    divergence_threshold: PositiveFloat = 300.0  # Multiplier size, in scales, that suggests infeasibility.
    round_offset: int = 2  # Rounds that the cellwise cost bound runs before the other bounds start.
    min_budget_change: float = 1e-3  # Relative change in shortfall that resumes a converged bound.

    # Multiplier scales (order_scales.py, and the rows)
    full_step_violation: Fraction = 0.03  # Violation for a full step, as a fraction of typical orders.
    initial_lag_price: float = 3.0  # Initial cost of a unit of echelon lag, in multiplier scales.
    min_added_holding_fraction: float = 0.05  # Minimum echelon holding cost, relative to the item's own.
    min_order_cost_fraction: float = 0.5  # Minimum order cost, relative to holding a lot for a period.

    # Subproblems (levels.py, and the columns)
    max_order_ignore_ratio: float = 3.0  # An order limit above this many typical lots is ignored.
    min_lot_ignore_ratio: float = 0.4  # A min_lot below this many economic lots is ignored.
    max_order_enforce_ratio: float = 1.5  # An order limit below this many typical lots is enforced or priced.
    max_levels: int = 1000  # Levels in one subproblem, including those that order limits add.
    max_added_states: int = 1_000_000  # States that order limits may add to all subproblems together.
    max_setup_states: int = 3  # Carried set-ups tracked by a subproblem. Each doubles its states.
    max_changeovers: int = 400_000  # Changeover columns. Further resources use their cheapest changeovers.
    max_assignments: int = 4_000_000  # (order, demand) pairs of all items in facility-location form.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.rounds:
            raise ValueError("BoundParameters.rounds must not be empty")


DEFAULT_BOUND_PARAMETERS = BoundParameters()
