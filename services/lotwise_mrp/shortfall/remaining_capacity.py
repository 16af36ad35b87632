"""The capacity that a plan leaves unused, and the load that an additional order would add."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, FloatArray, IntArray, group_rows
from lotwise_model.evaluation.evaluator import Evaluation


class Load(NamedTuple):
    resource: int
    period: int
    hours: float


class RemainingCapacity:
    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._problem = evaluation, evaluation.problem
        resources = evaluation.problem.resources
        self.hours: FloatArray = resources.capacity + resources.max_overtime - evaluation.load
        self._starts, self._steps = group_rows(self._problem.steps.route, len(self._problem.routes))
        self._get_insertion_loads = cache(self._find_cheapest_insertion)
        self.get_hour_limits = cache(self._find_hour_limits)

    def list_resources(self, route: int) -> list[int]:
        return [int(self._problem.steps.resource[step]) for step in self._list_steps(route)]

    def compute_loads(self, route_index: int, period: int, old_quantity: float, new_quantity: float) -> list[Load]:
        """Return the loads added by increasing an order from `old_quantity` to `new_quantity`, including set-ups.

        Args:
            route_index: The order's route index.
            period: The order's release period.
            old_quantity: The current quantity, or 0 for a new order.
            new_quantity: The increased quantity.

        Returns:
            The positive loads. A changeover may add a load in a later period.
        """
        steps, max_lot, loads = self._problem.steps, self._problem.routes.max_lot[route_index], list[Load]()
        additional_run_count = max(math.ceil(new_quantity / max_lot - TOLERANCE), 1) - max(
            math.ceil(old_quantity / max_lot - TOLERANCE), 1
        )
        for step_index in self._list_steps(route_index):
            resource_index = int(steps.resource[step_index])
            hours = (
                steps.hours_per_unit[step_index] * (new_quantity - old_quantity)
                + steps.setup_hours[step_index] * additional_run_count
            )
            if not old_quantity and self._problem.resources.is_sequenced[resource_index]:
                changeover_load, *later_loads = self._get_insertion_loads(step_index, period)
                hours, loads = hours + changeover_load.hours, loads + later_loads
            elif not old_quantity:
                hours += self._compute_first_setup_hours(step_index, period)
            loads.append(Load(resource_index, period, float(hours)))
        return [load for load in loads if load.hours > 0]

    def has_item_order(self, resource: int, period: int, item_index: int) -> bool:
        """Return whether the plan has an order for `item_index` on `resource` in `period`, on any route."""
        problem = self._problem
        route_indices = problem.steps.route[problem.steps.resource == resource]
        item_routes = route_indices[problem.points.item[problem.routes.point[route_indices]] == item_index]
        return bool(self._evaluation.runs[item_routes, period].any())

    def compute_hour_limit_excess(self, limit_index: int, added_hours: FloatArray) -> float:
        """Return the excess over row `limit_index` of `hour_limits` after adding the per-period `added_hours`, or 0."""
        limits, resource = self._problem.hour_limits, self._problem.hour_limits.resource[limit_index]
        period_range = slice(limits.first_period[limit_index], limits.end_period[limit_index])
        load, added_hours = self._evaluation.load[resource, period_range], added_hours[period_range]
        overtime = np.maximum(load + added_hours - self._problem.resources.capacity[resource, period_range], 0.0).sum()
        adds_overtime = overtime > self._evaluation.overtime[resource, period_range].sum()
        overtime_excess = overtime - limits.max_overtime[limit_index] if adds_overtime else 0.0
        return float(max(load.sum() + added_hours.sum() - limits.max_hours[limit_index], overtime_excess, 0.0))

    def _find_hour_limits(self, resource: int, period: int) -> list[int]:
        limits = self._problem.hour_limits
        is_applicable = (limits.resource == resource) & (limits.first_period <= period) & (period < limits.end_period)
        return np.flatnonzero(is_applicable).tolist()

    def _list_steps(self, route: int) -> list[int]:
        steps: list[int] = self._steps[self._starts[route] : self._starts[route + 1]].tolist()
        return steps

    def _compute_first_setup_hours(self, step: int, period: int) -> float:
        """Return the set-up hours that a new order adds under the carry-over rule.

        A set-up that was carried through this period must be repeated, so its hours are included.
        """
        evaluation, steps = self._evaluation, self._problem.steps
        resource = steps.resource[step]
        carried_routes = evaluation.carried_routes[resource, period : period + 2]
        if carried_routes[0] == steps.route[step] or evaluation.setups[step, period]:
            return 0.0
        hours = float(steps.setup_hours[step])
        if len(carried_routes) == 2 and carried_routes[0] == carried_routes[1] != NO_INDEX:
            for carried_step in self._list_steps(carried_routes[0]):
                if steps.resource[carried_step] == resource and not evaluation.setups[carried_step, period]:
                    hours += steps.setup_hours[carried_step]
        return hours

    def _find_cheapest_insertion(self, step: int, period: int) -> list[Load]:
        """Return the changeover loads of the cheapest insertion of `step` into the sequence of `period`.

        Inserting between entries a and b adds `hours(a, step) + hours(step, b) - hours(a, b)`. The first load is in
        `period`. Appending the step may add a second load in the next period that has a run.
        """
        problem, sequence = self._problem, self._evaluation.sequence
        assert sequence is not None
        resource = int(problem.steps.resource[step])
        resource_start, period_start, period_end, resource_end = np.searchsorted(
            self._entry_cells, resource * problem.horizon + np.array([0, period, period + 1, problem.horizon])
        ).tolist()
        if step in sequence.step[period_start:period_end]:
            return [Load(resource, period, 0.0)]
        has_carry_over = problem.resources.carry_over[resource]
        last_step = (
            sequence.step[period_end - 1]
            if period_end > (resource_start if has_carry_over else period_start)
            else NO_INDEX
        )
        if last_step == NO_INDEX and (has_carry_over or period == 0):
            last_step = problem.initial_step[resource]
        next_entries = slice(period_start, period_end + (has_carry_over and period_end < resource_end))
        predecessors, successors = (
            np.append(sequence.previous_step[period_start:period_end], last_step),
            sequence.step[next_entries],
        )
        changeover_in_hours = problem.get_changeover(predecessors, np.full(len(predecessors), step))[0]
        changeover_out_hours = (
            problem.get_changeover(np.full(len(successors), step), successors)[0] - sequence.hours[next_entries]
        )
        min_interior_hours = (changeover_in_hours[:-1] + changeover_out_hours[: period_end - period_start]).min(
            initial=np.inf
        )
        append_loads = [Load(resource, period, float(changeover_in_hours[-1]))]
        if len(successors) > period_end - period_start:
            append_loads.append(Load(resource, int(sequence.period[period_end]), float(changeover_out_hours[-1])))
        can_append = all(load.hours <= self.hours[resource, load.period] for load in append_loads[1:])
        return (
            append_loads
            if period_start == period_end or (can_append and changeover_in_hours[-1] < min_interior_hours)
            else [Load(resource, period, float(min_interior_hours))]
        )

    @cached_property
    def _entry_cells(self) -> IntArray:
        sequence = self._evaluation.sequence
        assert sequence is not None
        return self._problem.steps.resource[sequence.step] * self._problem.horizon + sequence.period
