"""Discrete lot sizing, for lines that produce either one lot or nothing in each period.

A beam search runs from the last period to the first. An unscheduled lot is *pending* once the search has reached its
due period. A state consists of the number of unscheduled lots of each route, and the route that runs next. There are
few states, because only pending lots can be chosen.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common.features import Feature, find_supported_routes

_SUPPORTED_FEATURES = {
    Feature.SEVERAL_RESOURCES,
    Feature.SETUPS,
    Feature.LOT_MULTIPLE,
    Feature.MIN_LOT,
    Feature.CEILINGS,
    Feature.EXCLUSIVE,
    Feature.MIN_UTILIZATION,
    Feature.NO_ROUTE,
    Feature.CLOSED_ROUTES,
    Feature.UNEQUAL_LEAD_TIMES,
    Feature.CHANGEOVERS,
    Feature.PINNED_SEQUENCES,
    Feature.MAX_ITEMS,
    Feature.HOUR_LIMITS,
    Feature.STORAGE,
    Feature.UNMET_COST,
    Feature.STOCK_PENALTIES,
    Feature.SHELF_LIFE,
}
"""The beam search does not model all of these, so its caller must evaluate the plan before accepting it."""


def find_discrete_lines(problem: Problem) -> list[int]:
    """Return the indices of the sequenced resources that fit one lot per period and have only independent routes."""
    routes, steps, resources = problem.routes, problem.steps, problem.resources
    is_independent = find_supported_routes(problem, _SUPPORTED_FEATURES) & ~problem.is_input[routes.point]
    is_independent &= (np.bincount(steps.route, minlength=len(routes)) == 1) & ~routes.firm_quantity.any(axis=1)
    is_independent &= routes.lot_multiple >= routes.min_order
    lot_hours = steps.hours_per_unit * routes.lot_multiple[steps.route]
    is_one_lot_per_period = 2 * lot_hours > problem.load_limit.max(axis=1)[steps.resource]
    unsuitable_step_counts = np.bincount(
        steps.resource, ~(is_independent[steps.route] & is_one_lot_per_period), len(resources)
    )
    has_multiple_steps = np.bincount(steps.resource, minlength=len(resources)) > 1
    resource_indices: list[int] = np.flatnonzero(
        resources.is_sequenced & resources.carry_over & has_multiple_steps & (unsuitable_step_counts == 0)
    ).tolist()
    return resource_indices


class _Beam(NamedTuple):
    """The states that the search retains for one period. The first axis of each array is the state."""

    remaining_lot_counts: IntArray  # `[state, route]`: the number of unscheduled lots.
    hashes: IntArray  # A hash of `remaining_lot_counts`.
    next_route: IntArray  # NO_INDEX if nothing runs later.
    next_period: IntArray
    cost: FloatArray


class DiscreteLine:
    """The beam search for one discrete line. Route indices are local to the line and start at 0."""

    def __init__(self, problem: Problem, resource_index: int, required_quantities: FloatArray) -> None:
        """Prepare the search on one resource.

        Args:
            problem: The problem to solve.
            resource_index: The index of the resource to schedule.
            required_quantities: The just-in-time order quantities, with shape `[route, period]`.
        """
        self._problem, self._resource_index = problem, resource_index
        self._step_indices = step_indices = np.flatnonzero(problem.steps.resource == resource_index)
        self._route_indices = route_indices = problem.steps.route[step_indices]
        lot_size, point_indices = problem.routes.lot_multiple[route_indices, None], problem.routes.point[route_indices]
        self._lot_hours = problem.steps.hours_per_unit[step_indices] * lot_size[:, 0]
        # `[route, horizon + 1]`: the number of lots that are due before each period.
        self._cumulative_due_lot_counts = np.pad(
            np.rint(np.cumsum(required_quantities[route_indices] / lot_size, axis=1)).astype(np.int64), ((0, 0), (1, 0))
        )
        lot_holding_cost = (
            problem.points.holding_cost[point_indices] * lot_size * problem.routes.yields[route_indices, None]
        )
        remaining_holding_cost = np.pad(np.cumsum(lot_holding_cost[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        arrival_periods = np.minimum(problem.routes.arrival_period[route_indices], problem.horizon)
        self._lot_cost = lot_size * problem.routes.variable_cost[route_indices] + np.take_along_axis(
            remaining_holding_cost, arrival_periods, axis=1
        )
        self._can_run = problem.routes.can_order[route_indices] & (
            self._lot_hours[:, None] <= problem.load_limit[resource_index]
        )
        # `[to route, from route]`. The last column is the changeover from the line's initial set-up.
        predecessor_steps = np.append(step_indices, problem.initial_step[resource_index])
        self._changeover_hours, self._changeover_cost = problem.get_changeover(
            *np.broadcast_arrays(predecessor_steps, step_indices[:, None])
        )
        self._min_holding_cost = self._compute_min_holding_periods() * float(lot_holding_cost.mean())

    @property
    def values_per_state(self) -> int:
        """The number of array elements that a search processes for each state of its beam."""
        return int(self._can_run.size)

    def _compute_min_holding_periods(self) -> FloatArray:
        """Return a lower bound on the total periods that unscheduled lots spend in stock.

        The result is indexed `[period, number of lots that must be scheduled before that period]`.
        """
        due_counts, is_open = self._cumulative_due_lot_counts.sum(axis=0), self._can_run.any(axis=0)
        remaining_counts = np.arange(min(due_counts[-1], len(due_counts)) + 1)
        min_holding_periods = np.full((len(due_counts), len(remaining_counts)), np.inf)
        min_holding_periods[0, 0] = 0.0
        for period in range(len(is_open)):
            counts_after_period = remaining_counts - ((remaining_counts > due_counts[period]) & is_open[period])
            min_holding_periods[period + 1] = (
                np.maximum(counts_after_period - due_counts[period], 0)
                + min_holding_periods[period, counts_after_period]
            )
        return min_holding_periods

    def find_schedule(
        self, beam_width: int, changeover_weight: float, rng: np.random.Generator, should_stop: Callable[[], bool]
    ) -> IntArray | None:
        """Run the beam search.

        Args:
            beam_width: The number of states retained in each period.
            changeover_weight: States are ranked as if each route with pending lots added this multiple of the cost of a
                cheap changeover.
            rng: Generates the state hashes.
            should_stop: Checked in each period. The search is abandoned when it returns True.

        Returns:
            The route that runs in each period, with NO_INDEX for an idle period. None if the beam contains no feasible
            schedule or the search was abandoned.
        """
        route_count = len(self._route_indices)
        if self._cumulative_due_lot_counts[:, -1].sum() > self._problem.horizon:
            return None
        route_hashes = np.append(rng.integers(2**62, size=route_count), 0)
        sorted_changeover_costs = np.sort(self._changeover_cost[:, :route_count], axis=1)[:, 1:]
        expected_changeover_cost = changeover_weight * sorted_changeover_costs[:, : route_count // 2].mean(axis=1)
        no_route = np.full(1, NO_INDEX)
        beam, back_pointers = (
            _Beam(self._cumulative_due_lot_counts[None, :, -1], 0 * no_route, no_route, 0 * no_route, np.zeros(1)),
            [],
        )
        for period in range(self._problem.horizon - 1, -1, -1):
            if should_stop():
                return None
            parent_indices, route_indices, cost, estimated_cost = self._expand_states(
                beam, period, expected_changeover_cost
            )
            next_route = np.where(route_indices == NO_INDEX, beam.next_route[parent_indices], route_indices)
            hashes = beam.hashes[parent_indices] + route_hashes[route_indices]
            selected_indices = _select_best_successors(estimated_cost, hashes + next_route, beam_width)
            parent_indices, route_indices = parent_indices[selected_indices], route_indices[selected_indices]
            remaining_lot_counts = beam.remaining_lot_counts[parent_indices] - (
                route_indices[:, None] == np.arange(route_count)
            )
            next_period = np.where(route_indices == NO_INDEX, beam.next_period[parent_indices], period)
            beam = _Beam(
                remaining_lot_counts,
                hashes[selected_indices],
                next_route[selected_indices],
                next_period,
                cost[selected_indices],
            )
            back_pointers.append((parent_indices, route_indices))
        total_cost = beam.cost + self._compute_changeover_costs(beam)[:, -1]
        if not np.isfinite(total_cost).any():
            return None
        state_index, schedule = int(total_cost.argmin()), []
        for parent_indices, route_indices in reversed(back_pointers):
            schedule.append(route_indices[state_index])
            state_index = parent_indices[state_index]
        return np.array(schedule)

    def _expand_states(
        self, beam: _Beam, period: int, expected_changeover_cost: FloatArray
    ) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        """Return the successors of the states in `beam` for `period`, as four arrays with one element per successor.

        Returns:
            parent_indices: The index in `beam` of the state that was expanded.
            route_indices: The route that runs in `period`, or NO_INDEX if the line is idle.
            cost: The cost of the periods scheduled so far.
            estimated_cost: `cost` plus an estimate for the unscheduled lots.
        """
        pending_lot_counts, lot_cost = (
            beam.remaining_lot_counts - self._cumulative_due_lot_counts[:, period],
            self._lot_cost[:, period],
        )
        is_pending, remaining_counts = pending_lot_counts > 0, beam.remaining_lot_counts.sum(axis=1)
        lot_cost_change = lot_cost - self._lot_cost[:, max(period - 1, 0)]
        future_cost = pending_lot_counts @ (lot_cost - lot_cost_change) + is_pending @ expected_changeover_cost
        state_indices, route_indices = np.nonzero(is_pending & self._can_run[:, period])
        running_cost = (
            beam.cost[state_indices]
            + lot_cost[route_indices]
            + self._compute_changeover_costs(beam)[state_indices, route_indices]
        )
        future_cost_if_running = (
            future_cost[state_indices]
            - (lot_cost - lot_cost_change + expected_changeover_cost)[route_indices]
            + self._min_holding_cost[period, remaining_counts[state_indices] - 1]
        )
        is_next_route_pending = is_pending[np.arange(len(remaining_counts)), beam.next_route] & (
            beam.next_route != NO_INDEX
        )
        future_cost_if_idle = (
            future_cost
            - is_next_route_pending * expected_changeover_cost[beam.next_route]
            + self._min_holding_cost[period, remaining_counts]
        )
        cost = np.append(running_cost, beam.cost)
        return (
            np.append(state_indices, np.arange(len(remaining_counts))),
            np.append(route_indices, np.full(len(remaining_counts), NO_INDEX)),
            cost,
            cost + np.append(future_cost_if_running, future_cost_if_idle),
        )

    def _compute_changeover_costs(self, beam: _Beam) -> FloatArray:
        """Return the changeover and overtime cost of each state's next run, as `[state, preceding route]`."""
        resources, resource = self._problem.resources, self._resource_index
        cost = self._changeover_cost[beam.next_route]
        if self._changeover_hours.any() or resources.max_overtime[resource].any():
            load = self._changeover_hours[beam.next_route] + self._lot_hours[beam.next_route, None]
            overtime = np.maximum(load - resources.capacity[resource, beam.next_period, None], 0.0)
            is_within_limit = load <= self._problem.load_limit[resource, beam.next_period, None]
            cost = np.where(is_within_limit, cost + resources.overtime_cost[resource] * overtime, np.inf)
        cost[beam.next_route == NO_INDEX] = 0.0
        return cost

    def apply_schedule(self, plan: Plan, schedule: IntArray) -> Plan:
        """Return `plan` with this line's orders replaced by `schedule`. `plan.positions` must not be None."""
        assert plan.positions is not None
        is_scheduled = schedule == np.arange(len(self._route_indices))[:, None]
        quantities, positions = plan.quantities.copy(), plan.positions.copy()
        quantities[self._route_indices] = is_scheduled * self._problem.routes.lot_multiple[self._route_indices, None]
        positions[self._step_indices] = is_scheduled
        return Plan.from_route_quantities(self._problem, quantities, plan.carried_routes, positions)


def _select_best_successors(estimated_cost: FloatArray, state_hashes: IntArray, beam_width: int) -> IntArray:
    """Return the indices of the best `beam_width` successors by `estimated_cost`, with one for each distinct state."""
    candidate_indices = np.flatnonzero(np.isfinite(estimated_cost))
    if len(candidate_indices) > 3 * beam_width:
        candidate_indices = candidate_indices[
            np.argpartition(estimated_cost[candidate_indices], 3 * beam_width)[: 3 * beam_width]
        ]
    candidate_indices = candidate_indices[np.argsort(estimated_cost[candidate_indices])]
    first_occurrences = np.unique(state_hashes[candidate_indices], return_index=True)[1]
    selected_indices: IntArray = candidate_indices[np.sort(first_occurrences)[:beam_width]]
    return selected_indices
