"""Reduction of one period's orders until they satisfy the hard rules."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, FloatArray, IntArray, round_to_lots
from lotwise_model.evaluation.setups import CarryOver, apply_carry_over
from lotwise_model.problem import Problem

_EPSILON = 1e-9
_MAX_ROUNDS_PER_LEVEL = 20
"""Cyclic transfers could reduce each other indefinitely, so they are dropped after this many rounds per BOM level."""


@dataclass(frozen=True, eq=False)
class PeriodRepair:
    """The hard rules of one period.

    In every method, `orders` holds the period's free order quantities by route. Firm orders are added to them.
    """

    problem: Problem
    period_index: int
    opening_setups: IntArray  # By resource: the route set up at the start of the period, or NO_INDEX.
    preferred_positions: IntArray | None  # `[step, period]`: the sequence positions to preserve.

    def round_down_to_lots(self, max_quantities: FloatArray) -> FloatArray:
        """Return the largest orders up to `max_quantities` that satisfy the lot rules."""
        routes = self.problem.routes
        orders = round_to_lots(max_quantities, routes.lot_multiple, round_up=False)
        return np.where(orders >= np.maximum(routes.min_order * (1 - _EPSILON), 10 * _EPSILON), orders, 0.0)

    def enforce_limits(self, orders: FloatArray, stock: FloatArray, max_hours: FloatArray) -> FloatArray:
        """Return `orders` reduced to satisfy `max_items`, `max_hours` (by resource) and `stock` (by stock point).

        Removing a run because of an input shortage can lengthen a changeover, so the reductions repeat until no order
        changes.
        """
        orders = self.enforce_max_items(orders)
        while True:
            orders_within_hours = self.enforce_capacity(orders, max_hours)
            orders = self.enforce_input_limits(orders_within_hours, stock)
            if self.preferred_positions is None or (orders == orders_within_hours).all():
                return orders

    # Inputs

    @cached_property
    def _input_per_unit(self) -> FloatArray:
        inputs = self.problem.inputs
        return np.where(
            (inputs.first_period <= self.period_index) & (self.period_index < inputs.end_period), inputs.quantity, 0.0
        )

    def compute_usage(self, orders: FloatArray) -> FloatArray:
        """Return the quantity of each stock point that `orders` consume."""
        inputs = self.problem.inputs
        return _sum_by_group(inputs.point, orders[inputs.route] * self._input_per_unit, len(self.problem.points))

    @cached_property
    def _immediate_yields(self) -> FloatArray:
        routes = self.problem.routes
        return np.where(routes.arrival_period[:, self.period_index] == self.period_index, routes.yields, 0.0)

    def compute_immediate_arrivals(self, orders: FloatArray) -> FloatArray:
        """Return the quantity that `orders` deliver to each stock point within this period."""
        return self.problem.sum_by_point((orders * self._immediate_yields)[:, None])[:, 0]

    def enforce_input_limits(self, orders: FloatArray, stock: FloatArray) -> FloatArray:
        """Return `orders` reduced to the available `stock`.

        Orders share a scarce input pro rata, deepest BOM level first.
        """
        inputs, levels = self.problem.inputs, self.problem.levels
        for round_index in count():
            usage = self.compute_usage(orders)
            shortage = -(stock + (self.compute_immediate_arrivals(orders) - usage))
            is_scarce = (shortage > np.maximum(1e-12 * usage, 0.1 * TOLERANCE)) & (usage > 0)
            if not is_scarce.any():
                break
            is_scarce &= levels == levels[is_scarce].max()
            is_scarce_input = is_scarce[inputs.point] & (self._input_per_unit > 0)
            retained_fraction = np.ones(len(orders))
            np.minimum.at(
                retained_fraction,
                inputs.route[is_scarce_input],
                1 - shortage[inputs.point[is_scarce_input]] / usage[inputs.point[is_scarce_input]],
            )
            if round_index > _MAX_ROUNDS_PER_LEVEL * (levels.max() + 1):
                retained_fraction[retained_fraction < 1] = 0.0
            orders_minus_one_lot = orders - self.problem.routes.lot_multiple * (
                retained_fraction < 1
            )  # Subtract a full lot, so that rounding cannot undo a tiny reduction.
            orders = self.round_down_to_lots(np.minimum(orders * retained_fraction, orders_minus_one_lot))
        return orders

    # Resources

    def enforce_max_items(self, orders: FloatArray) -> FloatArray:
        """Return `orders` reduced to satisfy `max_items`.

        Firm orders have priority, followed by the orders with the most hours.
        """
        problem, steps, orders = self.problem, self.problem.steps, orders.copy()
        max_items, item_by_route = problem.resources.max_items, problem.points.item[problem.routes.point]
        if not (is_limited := np.isfinite(max_items[steps.resource])).any():
            return orders
        item_sets_by_resource: dict[int, set[int]] = {
            resource: set() for resource in steps.resource[is_limited].tolist()
        }
        for step_index in np.flatnonzero(is_limited & (self._firm_orders[steps.route] > 0)).tolist():
            item_sets_by_resource[steps.resource[step_index]].add(item_by_route[steps.route[step_index]])
        hours_by_route = _sum_by_group(
            steps.route, is_limited * steps.hours_per_unit * orders[steps.route], len(orders)
        )
        for route in sorted(
            set(steps.route[is_limited & (orders[steps.route] > 0)].tolist()),
            key=lambda route_index: -hours_by_route[route_index],
        ):
            resource_indices = steps.resource[is_limited & (steps.route == route)].tolist()
            if all(
                len(item_sets_by_resource[resource] | {item_by_route[route]}) <= max_items[resource]
                for resource in resource_indices
            ):
                for resource in resource_indices:
                    item_sets_by_resource[resource].add(item_by_route[route])
            else:
                orders[route] = 0.0
        return orders

    def enforce_capacity(self, orders: FloatArray, max_hours: FloatArray) -> FloatArray:
        """Return `orders` reduced so that the load of each resource is within `max_hours`.

        On an overloaded resource, orders are removed in ascending order of hours. The last may be removed only in part.
        """
        steps, capacity = self.problem.steps, self.problem.resources.capacity[:, self.period_index]
        while True:
            step_hours = self._compute_step_hours(orders)
            excess_hours = _sum_by_group(steps.resource, step_hours, len(max_hours)) - max_hours
            is_overloaded = excess_hours > 0.1 * TOLERANCE * np.maximum(capacity, 1.0)
            uses_hours = (step_hours > 0) | self.problem.resources.is_sequenced[steps.resource]
            step_indices = np.flatnonzero(is_overloaded[steps.resource] & (orders[steps.route] > 0) & uses_hours)
            if not len(step_indices):
                return orders
            step_indices = step_indices[np.lexsort((step_hours[step_indices], steps.resource[step_indices]))]
            resource_indices, preceding_hours = (
                steps.resource[step_indices],
                np.cumsum(step_hours[step_indices]) - step_hours[step_indices],
            )
            hours_to_free = excess_hours[resource_indices] - (
                preceding_hours - preceding_hours[np.searchsorted(resource_indices, resource_indices)]
            )
            hours_per_unit = steps.hours_per_unit[step_indices]
            quantity_reductions = np.divide(
                hours_to_free, hours_per_unit, out=np.full(len(step_indices), np.inf), where=hours_per_unit > 0
            )
            max_quantities = orders.copy()
            np.minimum.at(
                max_quantities,
                steps.route[step_indices],
                orders[steps.route[step_indices]] - np.where(hours_to_free > 0, quantity_reductions, 0.0),
            )
            max_quantities = self.round_down_to_lots(np.maximum(max_quantities, 0.0))
            if (max_quantities == orders).all():  # The excess is too small a fraction of a lot to change the rounding.
                max_quantities[steps.route[step_indices[0]]] = 0.0
            orders = max_quantities

    def compute_load(self, orders: FloatArray) -> FloatArray:
        return _sum_by_group(self.problem.steps.resource, self._compute_step_hours(orders), len(self.problem.resources))

    def _compute_step_hours(self, orders: FloatArray) -> FloatArray:
        """Return the hours of each step, including set-ups and changeovers."""
        problem, steps, all_orders = self.problem, self.problem.steps, self._add_firm_orders(orders)
        setup_hours = steps.setup_hours * self._compute_carry_over(orders).setup_counts[:, 0]
        if self.preferred_positions is not None:
            ordered_steps, resource_indices = self._compute_sequence(orders)
            setup_steps = np.flatnonzero(self.opening_setups[steps.resource] == steps.route)
            opening_steps = np.full(len(problem.resources), NO_INDEX)
            opening_steps[steps.resource[setup_steps]] = setup_steps
            predecessors = np.where(
                np.diff(resource_indices, prepend=NO_INDEX) == 0,
                np.roll(ordered_steps, 1),
                opening_steps[resource_indices],
            )
            extra_run_counts = problem.count_runs(all_orders[:, None])[steps.route[ordered_steps], 0] - 1
            setup_hours[ordered_steps] = (
                steps.setup_hours[ordered_steps] * extra_run_counts
                + problem.get_changeover(predecessors, ordered_steps)[0]
            )
        return steps.hours_per_unit * all_orders[steps.route] + setup_hours

    @cached_property
    def _firm_orders(self) -> FloatArray:
        # Copied because a strided column is slow to read.
        return self.problem.routes.firm_quantity[:, self.period_index].copy()

    def _add_firm_orders(self, orders: FloatArray) -> FloatArray:
        return orders + self._firm_orders

    def _compute_carry_over(self, orders: FloatArray) -> CarryOver:
        return apply_carry_over(
            self.problem, self.problem.count_runs(self._add_firm_orders(orders)[:, None]), self.opening_setups[:, None]
        )

    def _compute_sequence(self, orders: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the indices of the steps that run on sequenced resources, in sequence order, and the resource of each.

        A step without a preferred position is placed last on its resource.
        """
        assert self.preferred_positions is not None
        steps, preferred_positions = self.problem.steps, self.preferred_positions[:, self.period_index]
        is_running = self._add_firm_orders(orders)[steps.route] > 0
        ordered_steps = np.flatnonzero(is_running & self.problem.resources.is_sequenced[steps.resource])
        ordered_steps = ordered_steps[
            np.lexsort(
                (
                    steps.group[ordered_steps],
                    preferred_positions[ordered_steps],
                    preferred_positions[ordered_steps] == 0,
                    steps.resource[ordered_steps],
                )
            )
        ]
        pinned_steps = ordered_steps[is_pinned := steps.pinned_position[ordered_steps, self.period_index] > 0]
        ordered_steps[is_pinned] = pinned_steps[
            np.lexsort((steps.pinned_position[pinned_steps, self.period_index], steps.resource[pinned_steps]))
        ]
        return ordered_steps, steps.resource[ordered_steps]

    def compute_positions(self, orders: FloatArray) -> IntArray:
        """Return the 1-based sequence position of each step, or 0 for a step that is in no sequence."""
        ordered_steps, resource_indices = self._compute_sequence(orders)
        positions = np.zeros(len(self.problem.steps), np.int64)
        positions[ordered_steps] = (
            np.arange(len(ordered_steps)) - np.searchsorted(resource_indices, resource_indices) + 1
        )
        return positions

    def compute_next_setups(self, orders: FloatArray, requested_setups: IntArray) -> IntArray:
        """Return the next period's `opening_setups`.

        `requested_setups`, `[resource]`, holds the routes to carry over. Each is carried only if that needs no extra
        set-up. A sequenced resource ignores the request and carries the set-up of its last run.
        """
        steps, resources = self.problem.steps, self.problem.resources
        is_granted = self._compute_carry_over(orders).can_carry_out[:, 0] & (
            requested_setups[steps.resource] == steps.route
        )
        next_setups = np.where(
            _sum_by_group(steps.resource, is_granted * 1.0, len(resources)) > 0, requested_setups, NO_INDEX
        )
        if self.preferred_positions is not None:
            ordered_steps, resource_indices = self._compute_sequence(orders)
            next_setups[resources.is_sequenced] = self.opening_setups[resources.is_sequenced]
            is_last = np.diff(resource_indices, append=NO_INDEX) != 0
            next_setups[resource_indices[is_last]] = steps.route[ordered_steps[is_last]]
        return np.where(resources.carry_over, next_setups, NO_INDEX)


def _sum_by_group(group_indices: IntArray, amounts: FloatArray, group_count: int) -> FloatArray:
    return np.bincount(group_indices, amounts, group_count).astype(np.float64, copy=False)
