"""Trial orders: additions to a plan that deliver slightly more of an item, and the constraints they violate.

If those constraints were relaxed, the plan with the trial orders would be valid and have less shortfall. This proves
that they are a cause.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.results.causes import ObstacleKind
from lotwise_mrp.shortfall.remaining_capacity import Load

EPSILON = 1e-9

# The difficulty of relaxing each kind of constraint, relative to 1 for a resource's hours.
_CONSTRAINT_WEIGHTS = {
    ObstacleKind.FROZEN: 1.5,
    ObstacleKind.FIRM_ORDER: 1.5,
    ObstacleKind.LEAD_TIME: 2.75,
    ObstacleKind.EXPIRY: 2.75,
    ObstacleKind.NO_ROUTE: 2.75,
}


class BindingConstraint(NamedTuple):
    """An Obstacle that uses indices instead of names, with details of the order that it prevents."""

    kind: ObstacleKind
    entity_index: int  # A stock point, a resource, a store or a row of hour_limits.
    period: int
    amount: float
    point: int = NO_INDEX  # The prevented order's stock point.
    route: int = NO_INDEX  # The prevented order's route.
    due_period: int = NO_INDEX  # The period in which that order's output is needed.
    shortage: float = 0.0  # The quantity needed.
    periods: tuple[int, ...] = ()  # All release periods in which the order is prevented.


@dataclass
class Trial:
    """The additions to a plan. The arrays are per period, and are replaced rather than modified in place."""

    order_changes: dict[tuple[int, int], float] = field(default_factory=dict)  # By route and period.
    stock_changes: dict[int, FloatArray] = field(
        default_factory=dict
    )  # The change in each stock point's closing stock.
    added_hours: dict[int, FloatArray] = field(default_factory=dict)
    new_items: dict[tuple[int, int], frozenset[int]] = field(default_factory=dict)  # By resource and period.
    constraints: tuple[BindingConstraint, ...] = ()
    weight: float = 0.0

    def copy(self) -> "Trial":
        return Trial(
            {**self.order_changes},
            {**self.stock_changes},
            {**self.added_hours},
            {**self.new_items},
            self.constraints,
            self.weight,
        )

    def add_stock(self, point: int, period: int, quantity: float, horizon: int) -> None:
        """Add to a stock point's closing stock from one period onwards.

        Args:
            point: The stock point index.
            period: The first period that changes.
            quantity: The change, which may be negative.
            horizon: The number of periods.
        """
        change = self.stock_changes[point].copy() if point in self.stock_changes else np.zeros(horizon)
        change[period:] += quantity
        self.stock_changes[point] = change

    def compute_hours_with_load(self, load: Load, horizon: int) -> FloatArray:
        """Return the trial's added hours per period on the resource of `load`, including `load`."""
        hours = self.added_hours[load.resource].copy() if load.resource in self.added_hours else np.zeros(horizon)
        hours[load.period] += load.hours
        return hours

    def add_constraints(self, constraints: list[BindingConstraint]) -> None:
        self.constraints, self.weight = (
            (*self.constraints, *constraints),
            self.weight + sum_constraint_weights(constraints),
        )


class Requirement(NamedTuple):
    point: int
    period: int
    quantity: float
    must_remain_in_stock: bool = False  # If so, it may not expire in `period`.
    is_input: bool = False


def sum_constraint_weights(constraints: list[BindingConstraint]) -> float:
    return sum(_CONSTRAINT_WEIGHTS.get(constraint.kind, 1.0) for constraint in constraints)
