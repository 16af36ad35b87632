"""The Plan class, which holds decisions only. Derived values are in Evaluation."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, compute_tolerance
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem


@dataclass(frozen=True, eq=False)
class Plan:
    """The decisions on the routes and steps of `problem`. `orders` and `carried` are derived from them."""

    problem: Problem = field(repr=False)
    quantities: FloatArray  # By route and period of release: the quantity started.
    carried_routes: IntArray  # `[resource, period]`: the route set up at the period's start, or NO_INDEX.
    # `[step, period]`, on sequenced resources: the 1-based position in the period's sequence, or 0 if the step does not
    # run. If None, the evaluator chooses a sequence heuristically.
    positions: IntArray | None = None

    @cached_property
    def orders(self) -> FloatArray:
        """The quantity started, summed over each stock point's routes, as `[point, release period]`."""
        return self.problem.sum_by_point(self.quantities)

    @property
    def carried(self) -> IntArray:
        """The stock point of each entry of `carried_routes`, or NO_INDEX, as `[resource, period]`."""
        return np.append(self.problem.routes.point, NO_INDEX)[self.carried_routes]

    @classmethod
    def from_route_quantities(
        cls,
        problem: Problem,
        quantities: FloatArray,
        carried_routes: IntArray | None = None,
        positions: IntArray | None = None,
    ) -> Self:
        """Create a plan from decisions by route.

        Args:
            problem: The problem that the plan is for.
            quantities: The quantity started, as `[route, release period]`.
            carried_routes: The carried-over set-ups, as `[resource, period]`. By default only the initial set-ups.
            positions: The run sequences, as `[step, period]`, or None to let the evaluator choose them.

        Returns:
            The plan.
        """
        if carried_routes is None:
            carried_routes = np.full((len(problem.resources), problem.horizon), NO_INDEX, np.int64)
            carried_routes[:, 0] = get_initial_carry_over(problem)
        return cls(problem, quantities, carried_routes, positions)

    @classmethod
    def of(cls, plant: Plant, orders: FloatArray) -> Self:
        """Create a plan from orders by stock point.

        Args:
            plant: The plant that the plan is for.
            orders: The quantity started, as `[item, release period]`.

        Returns:
            A plan with each order on its first open route, and with only the initial set-ups carried over.
        """
        return cls.from_route_quantities(plant.problem, assign_to_first_routes(plant.problem, orders))


def assign_to_first_routes(problem: Problem, orders: FloatArray) -> FloatArray:
    """Convert `[point, period]` `orders` to `[route, period]` quantities, using each period's first open route."""
    if problem.has_one_route_per_point:
        return orders
    routes = problem.routes
    is_first = problem.first_open_route[routes.point] == np.arange(len(routes))[:, None]
    return np.where(is_first, orders[routes.point], 0.0)


def get_initial_carry_over(problem: Problem) -> IntArray:
    """Return the first column of every plan's `carried_routes`: the initial set-ups of unsequenced resources."""
    return np.where(problem.resources.is_sequenced, NO_INDEX, problem.resources.initial_setup)


def mark_changed_orders(orders: FloatArray, previous_orders: FloatArray) -> BoolArray:
    """Return a mask of the cells whose order was added, removed or resized beyond the tolerance.

    Args:
        orders: The new order quantities.
        previous_orders: The previous quantities, with the same shape.
    """
    return np.abs(orders - previous_orders) > compute_tolerance(previous_orders)
