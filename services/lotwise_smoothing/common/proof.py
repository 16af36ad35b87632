"""Proven lower bounds on the shortfall of any plan, and on its cost at a given shortfall."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import NamedTuple

from lotwise_model.arrays import TOLERANCE
from lotwise_model.evaluation.evaluator import Shortfall


class Goal(IntEnum):
    """The objectives, from most to least severe. Each value is an index into `Evaluation.objective_values`."""

    RUSH_LATE = 0
    SHORT = 1
    POLICY = 2
    COST = 3


SHORTFALL_GOALS = (Goal.RUSH_LATE, Goal.SHORT, Goal.POLICY)
_ZERO_SHORTFALL = (0.0,) * len(SHORTFALL_GOALS)


class _Bound(NamedTuple):
    """A linear lower bound: `value - sum(slope × shortfall)`, with one slope for each kind of shortfall."""

    value: float
    slopes: tuple[float, ...]


@dataclass(eq=False)
class Proof:
    """A collection of lower bounds. Each bounds one goal, for plans within given shortfall limits.

    An `objective_values` parameter holds the `Evaluation.objective_values` of a valid plan, in the order of `Goal`.
    """

    _bounds: dict[tuple[Goal, tuple[float, ...], bool], _Bound] = field(default_factory=dict)

    def add_bound(
        self, goal: Goal, shortfall_limits: tuple[float, ...], bound: float, slopes: tuple[float, ...] = ()
    ) -> None:
        """Record a lower bound.

        For the same `goal` and `shortfall_limits`, the latest sloped bound and the highest constant bound are retained.

        Args:
            goal: The bounded objective.
            shortfall_limits: The bound holds for plans whose more severe shortfalls do not exceed these limits.
            bound: The value of the bound at zero shortfall.
            slopes: The decrease of the bound per unit of each kind of shortfall. Empty for a constant bound.
        """
        key = goal, shortfall_limits, any(slopes)
        if any(slopes) or key not in self._bounds or bound > self._bounds[key].value:
            self._bounds[key] = _Bound(bound, slopes)

    def merge(self, other_proof: "Proof") -> "Proof":
        """Return a new proof with the bounds of this proof and of `other_proof`."""
        merged_proof = Proof(dict(self._bounds))
        for (goal, shortfall_limits, _), bound in other_proof._bounds.items():
            merged_proof.add_bound(goal, shortfall_limits, *bound)
        return merged_proof

    @property
    def lower_bound(self) -> float | None:
        """The lower bound on the cost of any complete plan: infinite if no such plan exists, and None if unknown."""
        if any(self.get_bound(goal, _ZERO_SHORTFALL) > 10 * TOLERANCE for goal in SHORTFALL_GOALS):
            return inf
        bound = self.get_bound(Goal.COST, _ZERO_SHORTFALL)
        return None if bound == -inf else max(bound, 0.0)

    def get_bound_at_shortfall(self, objective_values: Sequence[float]) -> float | None:
        """Return the cost bound for plans whose shortfalls do not exceed those in `objective_values`.

        The result is clipped to between 0 and the cost in `objective_values`. It is None if the bound is not finite.
        """
        bound = self.get_bound(Goal.COST, objective_values)
        return min(max(bound, 0.0), objective_values[Goal.COST]) if abs(bound) < inf else None

    def compute_min_shortfall(self, objective_values: Sequence[float]) -> Shortfall:
        """Return a lower bound on each kind of shortfall.

        Each bound holds for the plans whose more severe shortfalls do not exceed those in `objective_values`. A bound
        within tolerance of 0 or of the plan's shortfall is rounded to that value.
        """
        min_shortfalls = []
        for goal, plan_shortfall in zip(SHORTFALL_GOALS, objective_values, strict=False):
            bound, tolerance = self.get_bound(goal, objective_values), 10 * TOLERANCE * max(plan_shortfall, 1.0)
            min_shortfalls.append(
                0.0 if bound <= 10 * TOLERANCE else plan_shortfall if bound >= plan_shortfall - tolerance else bound
            )
        return Shortfall(*min_shortfalls)

    def get_bound(self, goal: Goal, shortfall: Sequence[float]) -> float:
        """Return the highest bound on `goal` for plans with at most `shortfall`, or minus infinity if none applies."""
        applicable_bounds = (
            value - sum(slope * amount for slope, amount in zip(slopes, shortfall, strict=False))
            for (bound_goal, shortfall_limits, _), (value, slopes) in self._bounds.items()
            if bound_goal is goal
            and all(
                amount <= limit * (1 + TOLERANCE) for amount, limit in zip(shortfall, shortfall_limits, strict=False)
            )
        )
        return max(applicable_bounds, default=-inf)
