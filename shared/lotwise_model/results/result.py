"""The result of planning: a plan with its evaluation, status, bounds, causes and actions."""

from dataclasses import asdict, astuple, dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np

from lotwise_model.arrays import TOLERANCE, FloatArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.results.causes import Cause
from lotwise_model.results.material import Action, ActionKind
from lotwise_model.results.options import Method
from lotwise_model.results.solve_request import NO_SHORTFALL


class Status(StrEnum):
    OPTIMAL = "optimal"  # Complete, and proven to the requested gap.
    FEASIBLE = "feasible"  # Complete.
    SHORT = "short"
    INFINITE_CAPACITY = "infinite-capacity"  # Plain MRP, which may break hard rules.


@dataclass(frozen=True)
class Changes:
    """How a plan differs from the one before it."""

    added: int
    changed: int
    dropped: int
    cost: float = 0.0  # The search's total change cost, which is not part of the plan's cost.

    @property
    def count(self) -> int:
        return self.added + self.changed + self.dropped

    @classmethod
    def from_orders(cls, previous_orders: FloatArray, orders: FloatArray, change_cost: float = 0.0) -> Self:
        """Count the differences between the grids `previous_orders` and `orders`, charging `change_cost` for each."""
        is_changed = mark_changed_orders(orders, previous_orders)
        is_added, is_dropped = is_changed & (previous_orders == 0), is_changed & (orders == 0)
        counts = [int(np.count_nonzero(mask)) for mask in (is_added, is_changed & ~is_added & ~is_dropped, is_dropped)]
        return cls(counts[0], counts[1], counts[2], change_cost * sum(counts))


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    evaluation: Evaluation
    status: Status
    method: Method
    seconds: float  # The planning time, excluding reading, compiling and writing.
    lower_bound: float | None = None  # A lower bound on the cost of any complete plan.
    bound_at_shortfall: float | None = None  # A lower bound on the cost of plans with no more shortfall.
    least_shortfall: Shortfall = NO_SHORTFALL  # A lexicographic lower bound on the shortfall.
    causes: tuple[Cause, ...] = ()  # Why the plan is not complete.
    actions: tuple[Action, ...] = ()
    changes: Changes | None = None  # None if there is no previous plan.

    @property
    def plant(self) -> Plant:
        """The plant as it was planned: the orders of frozen periods are among its firm orders."""
        return self.evaluation.plant

    @property
    def plan(self) -> Plan:
        return self.evaluation.plan

    @property
    def cost(self) -> float:
        return self.evaluation.cost

    @property
    def complete(self) -> bool:
        """Whether the plan has no shortfall and breaks no hard rule, so that it can be executed as it is."""
        return self.evaluation.complete and self.evaluation.valid

    @property
    def gap(self) -> float | None:
        """The relative gap between `cost` and `lower_bound`. None if the plan is incomplete or there is no bound."""
        return compute_relative_gap(self.cost, self.lower_bound) if self.complete else None

    @property
    def gap_at_shortfall(self) -> float | None:
        """The relative gap between `cost` and `bound_at_shortfall`. None for an invalid plan or no bound."""
        return compute_relative_gap(self.cost, self.bound_at_shortfall) if self.evaluation.valid else None

    @property
    def is_shortfall_minimal(self) -> bool:
        """Whether it is proven that no plan has a smaller shortfall."""
        shortfall, min_shortfall = np.array([astuple(self.evaluation.shortfall), astuple(self.least_shortfall)])
        return bool((shortfall <= min_shortfall + compute_tolerance(min_shortfall)).all())

    @property
    def past_due_actions(self) -> tuple[Action, ...]:
        return tuple(action for action in self.actions if action.kind is ActionKind.PAST_DUE)

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        return {
            "status": self.status.value,
            "method": self.method.value,
            **summarize_evaluation(self.evaluation),
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "bound_at_shortfall": self.bound_at_shortfall,
            "least_shortfall": asdict(self.least_shortfall),
            "seconds": self.seconds,
            "changes": self.changes and asdict(self.changes),
            "causes": [asdict(cause) for cause in self.causes],
            "past_due": [
                {"item": action.item, "period": action.period, "quantity": action.quantity}
                for action in self.past_due_actions
            ],
        }


def summarize_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    """Return the validity, costs, shortfall and breaches of `evaluation` as JSON-serialisable data."""
    return {
        "valid": evaluation.valid,
        "complete": evaluation.complete,
        "cost": evaluation.cost,
        "costs": asdict(evaluation.costs),
        "shortfall": asdict(evaluation.shortfall),
        "breaches": [vars(breach) | {"message": str(breach)} for breach in evaluation.breaches],
    }


def determine_status(evaluation: Evaluation, lower_bound: float | None, target_gap: float) -> Status:
    """Return the status of a valid plan.

    Args:
        evaluation: The evaluated plan.
        lower_bound: A lower bound on the cost of any complete plan, or None.
        target_gap: The largest relative gap that counts as optimal. At least TOLERANCE is used.

    Returns:
        SHORT if the plan is incomplete, OPTIMAL if its gap is within `target_gap`, and otherwise FEASIBLE.
    """
    if not evaluation.complete:
        return Status.SHORT
    gap = compute_relative_gap(evaluation.cost, lower_bound)
    return Status.OPTIMAL if gap is not None and gap <= max(target_gap, TOLERANCE) else Status.FEASIBLE


def compute_relative_gap(cost: float, lower_bound: float | None) -> float | None:
    """Return `max(cost - lower_bound, 0) / cost`.

    Args:
        cost: The plan's cost. The gap is 0 unless it is positive.
        lower_bound: A lower bound on the cost, or None.

    Returns:
        The gap, or None if `lower_bound` is None.
    """
    if lower_bound is None:
        return None
    return max(cost - lower_bound, 0.0) / cost if cost > 0 else 0.0
