"""Branch and bound over routes and periods for the trial whose violated constraints have the lowest weight.

A trial order takes its inputs from stock that the plan does not need, and any shortage is ordered recursively. Later
orders of the same item are reduced by the quantity that they no longer have to supply.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, group_rows
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_mrp.shortfall.releases import CandidateRelease, ReleaseGenerator
from lotwise_mrp.shortfall.trial import EPSILON, BindingConstraint, Requirement, Trial, sum_constraint_weights

_MAX_ATTEMPTS = 3  # The number of periods tried when replacing an input or reducing a later order.
_BRANCHING_BUDGET = 600  # After this much work in a trial, each order uses its first feasible candidate.


class SafetyStockPolicy(Enum):
    """How trial orders treat the safety stock of their inputs."""

    USE = auto()
    REFILL = auto()  # Use it, and reorder it as soon as no constraint prevents that.
    KEEP = auto()


class TrialSearch:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.problem, self.release_generator = (
            evaluation,
            evaluation.problem,
            ReleaseGenerator(evaluation),
        )
        self._starts, self._lines = group_rows(self.problem.inputs.route, len(self.problem.routes))
        self._safety_stock_policy, self._branching_limit = SafetyStockPolicy.USE, 0
        self.trial_count = self._withdrawal_count = 0

    @property
    def work_count(self) -> int:
        return self.release_generator.attempt_count + self._withdrawal_count

    def find_best_trial(self, requirement: Requirement, safety_stock_policy: SafetyStockPolicy) -> Trial:
        """Return the lowest-weight trial found that meets `requirement`."""
        self._safety_stock_policy, self._branching_limit = safety_stock_policy, self.work_count + _BRANCHING_BUDGET
        self.trial_count += 1
        trial = self._meet_requirement(Trial(), requirement, (), math.inf)
        assert trial is not None
        return trial

    def _meet_requirement(
        self, trial: Trial, requirement: Requirement, consumer_points: tuple[int, ...], weight_limit: float
    ) -> Trial | None:
        """Extend `trial` to meet `requirement`, or return None if the trial's weight would reach `weight_limit`.

        `consumer_points` is the chain of stock points that `requirement` supplies. `trial` may be modified and must not
        be reused.
        """
        releases = self.release_generator.list_candidates(trial, requirement, consumer_points)
        if not releases:
            point, period, quantity, *_ = requirement
            kind = self.release_generator.classify_missing_supply(requirement)
            trial.add_constraints([BindingConstraint(kind, point, period, quantity, point, NO_INDEX, period, quantity)])
            trial.add_stock(point, period, quantity, self.problem.horizon)
            return trial if trial.weight < weight_limit else None
        best_trial, weight = None, trial.weight
        for release in releases:
            if weight + sum_constraint_weights(release.constraints) >= weight_limit or (
                best_trial and self.work_count > self._branching_limit
            ):
                break
            branch = trial if release is releases[-1] else trial.copy()
            if candidate := self._apply_release(branch, release, (*consumer_points, requirement.point), weight_limit):
                best_trial, weight_limit = candidate, candidate.weight
        return best_trial

    def _apply_release(
        self, trial: Trial, release: CandidateRelease, consumer_points: tuple[int, ...], weight_limit: float
    ) -> Trial | None:
        problem, (requirement, route, period, added_quantity, diverted_quantity, loads, new_items, constraints) = (
            self.problem,
            release,
        )
        trial.add_constraints(constraints)
        for load in loads:
            trial.added_hours[load.resource] = trial.compute_hours_with_load(load, problem.horizon)
        trial.new_items |= new_items
        self._change_order(trial, route, period, added_quantity)
        trial.add_stock(
            requirement.point, problem.routes.arrival_period[route, period], -diverted_quantity, problem.horizon
        )
        if not (problem.is_perishable[requirement.point] or self.evaluation.lost_sales[requirement.point].any()):
            self._reduce_later_orders(trial, requirement)
        for point, unit_quantity in self._iterate_inputs(route, period):
            if (
                supplied_trial := self._consume_input(
                    trial, Requirement(point, period, added_quantity * unit_quantity), consumer_points, weight_limit
                )
            ) is None:
                return None
            trial = supplied_trial
        return trial

    def _change_order(self, trial: Trial, route: int, period: int, quantity_change: float) -> None:
        routes = self.problem.routes
        trial.order_changes[route, period] = trial.order_changes.get((route, period), 0.0) + quantity_change
        point, arrival = int(routes.point[route]), routes.arrival_period[route, period]
        trial.add_stock(point, arrival, quantity_change * routes.yields[route], self.problem.horizon)

    def _reduce_later_orders(self, trial: Trial, requirement: Requirement) -> None:
        """Reduce later orders by the quantity that `trial` makes earlier, which frees their inputs."""
        problem, routes, resources = self.problem, self.problem.routes, self.problem.resources
        for route in range(problem.route_starts[requirement.point], problem.route_starts[requirement.point + 1]):
            frees_inputs = self._starts[route] < self._starts[route + 1] and self.evaluation.runs[route].any()
            route_resources = self.release_generator.remaining_capacity.list_resources(route)
            if not frees_inputs or resources.min_utilization[route_resources].any():
                continue
            planned_quantities, arrival = self.evaluation.plan.quantities[route], routes.arrival_period[route]
            is_later_order = (planned_quantities > 0) & routes.can_order[route] & (arrival > requirement.period)
            for period in np.flatnonzero(is_later_order)[:_MAX_ATTEMPTS].tolist():
                if self._is_stock_reserved(requirement, arrival[period]):
                    continue
                quantity = planned_quantities[period] + trial.order_changes.get((route, period), 0.0)
                remaining_quantity = (
                    quantity - trial.stock_changes[requirement.point][arrival[period] :].min() / routes.yields[route]
                )
                # Removing an entry from a sequence could lengthen the changeovers.
                keeps_order = remaining_quantity > EPSILON or resources.is_sequenced[route_resources].any()
                if (
                    reduction := quantity
                    - routes.round_up_quantity(route, max(remaining_quantity, EPSILON)) * keeps_order
                ) > EPSILON:
                    self._change_order(trial, route, period, -reduction)
                    for point, unit_quantity in self._iterate_inputs(route, period):
                        if not problem.is_perishable[point]:  # Freed perishable stock might expire.
                            trial.add_stock(point, period, reduction * unit_quantity, problem.horizon)

    def _is_stock_reserved(self, requirement: Requirement, first_period: int) -> bool:
        """Return whether the demand is late because orders or rush demand need the stock from `first_period` on."""
        points, (point, period, *_) = self.problem.points, requirement
        later_rush_demand = np.cumsum(points.rush_demand[point] * (np.arange(self.problem.horizon) > period))
        balance = (
            self.evaluation.available_supply[point]
            - later_rush_demand
            - points.outside_demand[point, : period + 1].sum()
        )
        is_claimed_later = later_rush_demand[-1] > 0 or self.evaluation.usage[point, period + 1 :].any()
        return bool(is_claimed_later and balance[first_period:].min() < -EPSILON)

    def _iterate_inputs(self, route: int, period: int) -> Iterator[tuple[int, float]]:
        inputs = self.problem.inputs
        for line in self._lines[self._starts[route] : self._starts[route + 1]].tolist():
            if inputs.first_period[line] <= period < inputs.end_period[line] and inputs.quantity[line] > 0:
                yield int(inputs.point[line]), float(inputs.quantity[line])

    def _consume_input(
        self, trial: Trial, requirement: Requirement, consumer_points: tuple[int, ...], weight_limit: float
    ) -> Trial | None:
        """Withdraw the input `requirement` from stock and order replacements for any resulting shortage.

        Stock that the plan needs later is replaced by the period of that need. Return the extended trial, or None if
        its weight would reach `weight_limit`.
        """
        self._withdrawal_count += 1
        trial.add_stock(requirement.point, requirement.period, -requirement.quantity, self.problem.horizon)
        for attempt in range(_MAX_ATTEMPTS + 1):
            shortage = self._compute_shortage(
                trial, requirement, reserve_floor=self._safety_stock_policy is SafetyStockPolicy.KEEP
            )
            if not shortage.any():
                break
            period = int((shortage > 0).argmax())
            replenishment = Requirement(
                requirement.point,
                period,
                shortage.max() if attempt == _MAX_ATTEMPTS else shortage[period],
                is_input=True,
            )
            if (supplied_trial := self._meet_requirement(trial, replenishment, consumer_points, weight_limit)) is None:
                return None
            trial = supplied_trial
        should_refill = (
            self._safety_stock_policy is SafetyStockPolicy.REFILL and self.work_count <= self._branching_limit
        )
        return self._refill_safety_stock(trial, requirement, consumer_points) if should_refill else trial

    def _refill_safety_stock(self, trial: Trial, requirement: Requirement, consumer_points: tuple[int, ...]) -> Trial:
        routes, point_routes = (
            self.problem.routes,
            slice(*self.problem.route_starts[requirement.point : requirement.point + 2]),
        )
        shortage = self._compute_shortage(trial, requirement, reserve_floor=True)
        earliest_arrival = routes.arrival_period[point_routes].min(
            where=routes.can_order[point_routes], initial=len(shortage)
        )
        for period in (earliest_arrival + np.flatnonzero(shortage[earliest_arrival:]))[:_MAX_ATTEMPTS].tolist():
            refill_requirement = Requirement(requirement.point, period, shortage.max(), must_remain_in_stock=True)
            if refilled_trial := self._meet_requirement(
                trial.copy(), refill_requirement, consumer_points, trial.weight + EPSILON
            ):
                return refilled_trial
        return trial

    def _compute_shortage(self, trial: Trial, requirement: Requirement, *, reserve_floor: bool) -> FloatArray:
        """Return the input's shortage per period under `trial`. Stock that would expire later counts as usable."""
        points, usable_stock = self.problem.points, self.evaluation.stock[requirement.point]
        if reserve_floor and np.isinf(points.below_floor_cost[requirement.point]):
            usable_stock = np.maximum(usable_stock - points.floor[requirement.point], 0.0)
        balance = usable_stock + trial.stock_changes[requirement.point]
        if self.problem.is_perishable[requirement.point]:
            balance[requirement.period :] += np.cumsum(self.evaluation.waste[requirement.point, requirement.period :])
        balance[: requirement.period] = 0.0
        return np.where(balance < -EPSILON * max(requirement.quantity, 1.0), -balance, 0.0)
