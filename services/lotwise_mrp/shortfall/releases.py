"""Candidate orders for one requirement of a trial, each with the constraints that it violates."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.causes import ObstacleKind
from lotwise_mrp.shortfall.remaining_capacity import Load, RemainingCapacity
from lotwise_mrp.shortfall.trial import EPSILON, BindingConstraint, Requirement, Trial, sum_constraint_weights

_Violation = tuple[ObstacleKind, int, int, float]  # The first four fields of a BindingConstraint.
_NewItems = dict[tuple[int, int], frozenset[int]]


class CandidateRelease(NamedTuple):
    requirement: Requirement
    route: int
    period: int
    added_quantity: float  # The increase in the quantity started.
    diverted_quantity: float  # The part of the output that other demand takes.
    loads: list[Load]
    new_items: _NewItems
    constraints: list[BindingConstraint]


class ReleaseGenerator:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.problem = evaluation, evaluation.problem
        self.attempt_count = 0  # A measure of the work done.

    @cached_property
    def remaining_capacity(self) -> RemainingCapacity:
        return RemainingCapacity(self.evaluation)

    def list_candidates(
        self, trial: Trial, requirement: Requirement, consumer_points: tuple[int, ...]
    ) -> list[CandidateRelease]:
        """Return the candidate releases for `requirement`, best first.

        `consumer_points` is the chain of stock points that the requirement supplies, with the direct consumer last.
        """
        return sorted(self._generate_candidates(trial, requirement, consumer_points), key=self._rank_release)

    def _rank_release(self, release: CandidateRelease) -> tuple[float, bool, int]:
        """Return a sort key in which lower is better. A transfer ranks last in a tie: it only moves the requirement."""
        return (
            sum_constraint_weights(release.constraints),
            self.problem.routes.origin[release.route] != NO_INDEX,
            -release.period,
        )

    def _list_candidate_routes(self, point: int, consumer_points: tuple[int, ...]) -> list[int]:
        """Return the routes of `point` that may supply the chain `consumer_points`.

        A lane whose origin is in `consumer_points` is excluded. A lane whose origin also has a lane to
        `consumer_points[-1]` is excluded too, unless no route would remain.
        """
        route_starts, origin_points = self.problem.route_starts, self.problem.routes.origin
        route_indices = [
            route
            for route in range(route_starts[point], route_starts[point + 1])
            if origin_points[route] not in consumer_points
        ]
        if len(route_indices) < 2 or not consumer_points:
            return route_indices
        direct_origins = set(
            origin_points[route_starts[consumer_points[-1]] : route_starts[consumer_points[-1] + 1]].tolist()
        ) - {NO_INDEX}
        return [route for route in route_indices if origin_points[route] not in direct_origins] or route_indices

    def classify_missing_supply(self, requirement: Requirement) -> ObstacleKind:
        """Return the reason why no release can meet `requirement`."""
        problem, point_routes = (
            self.problem,
            slice(*self.problem.route_starts[requirement.point : requirement.point + 2]),
        )
        arrives_in_time, is_open = (
            problem.routes.arrival_period[point_routes] <= requirement.period,
            problem.routes.is_open[point_routes],
        )
        waste = self.evaluation.waste[requirement.point, : requirement.period + requirement.must_remain_in_stock].sum()
        if problem.is_perishable[requirement.point] and (
            (arrives_in_time & is_open).any() or waste >= requirement.quantity
        ):
            return ObstacleKind.EXPIRY
        return ObstacleKind.NO_ROUTE if arrives_in_time.any() or not arrives_in_time.size else ObstacleKind.LEAD_TIME

    def _generate_candidates(
        self, trial: Trial, requirement: Requirement, consumer_points: tuple[int, ...]
    ) -> Iterator[CandidateRelease]:
        """Yield each route's latest release, and each earlier one that has a lower constraint weight.

        Later releases are preferred because they leave more time for inputs to arrive.
        """
        problem, routes = self.problem, self.problem.routes
        earliest_arrival = (
            requirement.period + requirement.must_remain_in_stock - problem.points.shelf_life[requirement.point]
        )
        for route in self._list_candidate_routes(requirement.point, consumer_points):
            self.attempt_count += 1  # Count the route as work even if it cannot serve the requirement.
            arrival_periods = routes.arrival_period[route]
            is_open_or_firm = routes.is_open[route] | (routes.firm_quantity[route] > 0)
            can_serve = (
                is_open_or_firm & (earliest_arrival <= arrival_periods) & (arrival_periods <= requirement.period)
            )
            min_weight, candidates, periods_by_constraint = (
                math.inf,
                list[CandidateRelease](),
                dict[tuple[ObstacleKind, int], list[int]](),
            )
            for period in np.flatnonzero(can_serve)[::-1].tolist():
                release = self._build_release(trial, requirement, route, period)
                for constraint in release.constraints:
                    periods_by_constraint.setdefault(constraint[:2], []).append(constraint.period)
                if sum_constraint_weights(release.constraints) < min_weight:
                    min_weight, candidates = sum_constraint_weights(release.constraints), [*candidates, release]
                if not min_weight:
                    break
            for release in candidates:
                constraints = [
                    constraint._replace(periods=tuple(periods_by_constraint[constraint[:2]]))
                    for constraint in release.constraints
                ]
                yield release._replace(constraints=constraints)

    def _build_release(self, trial: Trial, requirement: Requirement, route: int, period: int) -> CandidateRelease:
        routes, remaining_capacity = self.problem.routes, self.remaining_capacity
        self.attempt_count += 1
        old_quantity = float(self.evaluation.plan.quantities[route, period]) + trial.order_changes.get(
            (route, period), 0.0
        )
        diverted_quantity = self._compute_diverted_quantity(requirement, routes.arrival_period[route, period])
        new_quantity = routes.round_up_quantity(
            route, old_quantity + (requirement.quantity + diverted_quantity) / routes.yields[route]
        )
        loads, violations = remaining_capacity.compute_loads(route, period, old_quantity, new_quantity), []
        if routes.is_firm[route, period]:
            kind = ObstacleKind.FROZEN if period < self.problem.frozen_periods else ObstacleKind.FIRM_ORDER
            violations.append((kind, requirement.point, period, new_quantity - routes.firm_quantity[route, period]))
        for load in loads:
            violations += self._find_load_violations(trial, load)
        new_items, max_items = self._find_new_items(trial, route, period), self.problem.resources.max_items
        for (resource, _), added_items in new_items.items():
            if (excess := self.evaluation.item_counts[resource, period] + len(added_items) - max_items[resource]) > 0:
                violations.append((ObstacleKind.MAX_ITEMS, resource, period, excess))
        constraints = [
            BindingConstraint(
                kind,
                entity_index,
                violation_period,
                float(amount),
                requirement.point,
                route,
                requirement.period,
                requirement.quantity,
            )
            for kind, entity_index, violation_period, amount in violations
        ]
        return CandidateRelease(
            requirement, route, period, new_quantity - old_quantity, diverted_quantity, loads, new_items, constraints
        )

    def _compute_diverted_quantity(self, requirement: Requirement, arrival_period: int) -> float:
        """Return the quantity that other demand takes between `arrival_period` and the period of `requirement`.

        Stock is not reserved against demand that would otherwise be lost, or against the backlog of a perishable input.
        """
        evaluation, (point, period, *_) = self.evaluation, requirement
        diverted_quantity = evaluation.lost_sales[point, arrival_period:period].sum()
        if self.problem.is_perishable[point] and requirement.is_input:
            backlog = (
                evaluation.backlog[point, arrival_period:period] + evaluation.rush_backlog[point, arrival_period:period]
            )
            diverted_quantity += backlog.max(initial=0.0)
        return float(diverted_quantity) if requirement.is_input or requirement.must_remain_in_stock else 0.0

    def _find_load_violations(self, trial: Trial, load: Load) -> Iterator[_Violation]:
        remaining_capacity, (resource, period, _) = self.remaining_capacity, load
        added_hours = trial.compute_hours_with_load(load, self.problem.horizon)
        if (excess := added_hours[period] - remaining_capacity.hours[resource, period]) > EPSILON:
            yield ObstacleKind.CAPACITY, resource, period, excess
        for limit_index in remaining_capacity.get_hour_limits(resource, period):
            if (excess := remaining_capacity.compute_hour_limit_excess(limit_index, added_hours)) > EPSILON:
                yield ObstacleKind.HOUR_LIMIT, limit_index, period, excess

    def _find_new_items(self, trial: Trial, route: int, period: int) -> _NewItems:
        """Return the item sets that `trial` and an order on `route` add in `period`, by resource and period.

        Only resources that have `max_items` and do not yet run the route's item are included.
        """
        item_index, max_items = (
            int(self.problem.points.item[self.problem.routes.point[route]]),
            self.problem.resources.max_items,
        )
        return {
            (resource, period): trial.new_items.get((resource, period), frozenset()) | {item_index}
            for resource in self.remaining_capacity.list_resources(route)
            if max_items[resource] < math.inf
            and not self.remaining_capacity.has_item_order(resource, period, item_index)
        }
