"""The line board: each resource's runs and changeovers, along the hours of each period."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_console.views.orders import STATUSES, OrderStatus, compute_order_statuses
from lotwise_model.arrays import NO_INDEX, IntArray, group_rows
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_reporting.reports.schedule import build_run_sort_keys

_HUE_COUNT = 8  # The number of hue classes in console.css.


class Run(NamedTuple):
    step_index: int
    point_id: str
    item_code: str
    description: str
    route_name: str
    quantity: float
    unit: str
    setup_group: str
    hue_index: int
    status: OrderStatus
    is_pinned: bool
    start_hour: float  # Hours since the period began. The set-up comes first.
    setup_hours: float
    setup_cost: float
    hours: float  # Including the set-up.


class Bucket(NamedTuple):
    """The runs and load of one resource in one period."""

    period_id: str
    runs: list[Run]
    load: float
    capacity: float
    is_overloaded: bool

    @property
    def axis_hours(self) -> float:
        """The number of hours that the bucket's full width represents."""
        return max(self.load, self.capacity) or 1.0


class Board:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self._problem = evaluation, evaluation.problem
        self._resource_offsets, self._steps_by_resource = group_rows(
            self._problem.steps.resource, len(self._problem.resources)
        )
        self._statuses = compute_order_statuses(evaluation.plant)
        self._is_running = (evaluation.plan.quantities[self._problem.steps.route] > 0) | (evaluation.setups > 0)
        if evaluation.positions is not None:
            self._is_running |= evaluation.positions > 0

    def count_max_runs(self, resource_indices: IntArray) -> int:
        """Return the maximum number of runs in one period on any of `resource_indices`."""
        return max(
            (int(self._is_running[self._get_steps(resource)].sum(axis=0).max()) for resource in resource_indices),
            default=0,
        )

    def list_running_steps(self, resource: int, period: int) -> list[int]:
        """Return the steps that run on `resource` in `period`, in the order of the `schedule` report."""
        evaluation, problem, step_indices = self.evaluation, self._problem, self._get_steps(resource)
        step_indices = step_indices[self._is_running[step_indices, period]]
        if evaluation.positions is not None and problem.resources.is_sequenced[resource]:
            return [
                int(step_index) for step_index in step_indices[np.argsort(evaluation.positions[step_indices, period])]
            ]
        routes = problem.steps.route[step_indices]
        points = problem.routes.point[routes]
        carried_in_route, carried_out_route = np.append(evaluation.carried_routes[resource], NO_INDEX)[
            period : period + 2
        ]
        opening_stock = evaluation.stock[points, period - 1] if period else problem.points.on_hand[points]
        is_covered = opening_stock >= problem.points.outside_demand[points, period] + evaluation.usage[points, period]
        sort_keys = build_run_sort_keys(routes, carried_in_route, carried_out_route, is_covered)
        return [int(step_index) for step_index in step_indices[np.lexsort(sort_keys)]]

    def build_bucket(self, resource: int, period: int) -> Bucket:
        evaluation, problem, items = self.evaluation, self._problem, self.evaluation.plant.items
        steps, runs, elapsed_hours = problem.steps, [], 0.0
        for step_index in self.list_running_steps(resource, period):
            route = steps.route[step_index]
            point, quantity = problem.routes.point[route], float(evaluation.plan.quantities[route, period])
            setup_hours = float(evaluation.setup_hours[step_index, period])
            run = Run(
                step_index=step_index,
                point_id=items.ids[point],
                item_code=items.code[point],
                description=items.description[point],
                route_name=problem.routes.name[route],
                quantity=quantity,
                unit=items.unit[point],
                setup_group=steps.group_name[step_index],
                hue_index=self._hue_by_group[steps.group_name[step_index]],
                status=STATUSES[self._statuses[route, period]],
                is_pinned=bool(steps.pinned_position[step_index, period]),
                start_hour=elapsed_hours,
                setup_hours=setup_hours,
                setup_cost=float(evaluation.setup_costs[step_index, period]),
                hours=setup_hours + quantity * float(steps.hours_per_unit[step_index]),
            )
            runs.append(run)
            elapsed_hours += run.hours
        capacity = float(problem.resources.capacity[resource, period])
        return Bucket(
            problem.periods.ids[period],
            runs,
            elapsed_hours,
            capacity,
            bool(evaluation.overload_hours[resource, period]),
        )

    def find_alternative_steps(self, step_index: int, period: int) -> dict[int, int]:
        """Return, for each resource that the run of `step_index` can move to, the index of its step on that resource.

        The run's current resource is included. If several routes use a resource, the preferred route is at the same
        site, then open in `period`, then shares the most resources with the current route.
        """
        problem, steps, routes = self._problem, self._problem.steps, self._problem.routes
        route, current_resource = steps.route[step_index], int(steps.resource[step_index])
        item_offsets, steps_by_item = self._steps_by_item
        item_index = problem.points.item[routes.point[route]]
        item_steps = steps_by_item[item_offsets[item_index] : item_offsets[item_index + 1]].tolist()
        resources_by_route: dict[int, set[int]] = {}
        for item_step_index in item_steps:
            resources_by_route.setdefault(steps.route[item_step_index], set()).add(int(steps.resource[item_step_index]))

        def rank_candidate(candidate_step_index: int) -> tuple[bool, bool, int, int]:
            candidate_route = steps.route[candidate_step_index]
            return (
                routes.point[candidate_route] == routes.point[route],
                routes.is_open[candidate_route, period],
                len(resources_by_route[candidate_route] & resources_by_route[route]),
                -candidate_route,
            )

        step_by_resource = {}
        for candidate_step_index in sorted(item_steps, key=rank_candidate):
            candidate_route, resource = steps.route[candidate_step_index], int(steps.resource[candidate_step_index])
            is_substitute = (
                routes.point[candidate_route] == routes.point[route]
                or routes.origin[candidate_route] == routes.origin[route] == NO_INDEX
            )
            if (
                is_substitute
                and current_resource not in resources_by_route[candidate_route]
                and resource not in resources_by_route[route]
            ):
                step_by_resource[resource] = candidate_step_index
        return dict(sorted((step_by_resource | {current_resource: step_index}).items()))

    def _get_steps(self, resource: int) -> IntArray:
        return self._steps_by_resource[self._resource_offsets[resource] : self._resource_offsets[resource + 1]]

    @cached_property
    def _steps_by_item(self) -> tuple[IntArray, IntArray]:
        problem = self._problem
        return group_rows(problem.points.item[problem.routes.point[problem.steps.route]], len(problem.points))

    @cached_property
    def _hue_by_group(self) -> dict[str, int]:
        """The hue index of each set-up group, which is the same on every line."""
        return {
            group_name: index % _HUE_COUNT
            for index, group_name in enumerate(dict.fromkeys(self._problem.steps.group_name))
        }
