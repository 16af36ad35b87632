"""Netting of gross requirements, and construction of each stock point's lot-sizing problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.lot_rules import LotBatch
from lotwise_model.problem import Problem
from lotwise_model.results.material import PastDue
from lotwise_mrp.expiry import Projection, project_batches

# A net requirement below this fraction of the cumulative requirements is a rounding error and is ignored.
_EPSILON = 1e-9
_EPSILON_AFTER_SIZING = 1e-7


@dataclass(frozen=True, eq=False)
class Netting:
    """The netting of a set of stock points against stock, receipts, firm orders and floors.

    Each grid has one row for each of `points`. New orders use the first open route.
    """

    problem: Problem
    points: IntArray
    gross_requirements: FloatArray  # Outside demand and use by orders.
    planned_arrivals: FloatArray | None = None  # The arrivals of new orders that are already sized.

    @property
    def net_requirements(self) -> FloatArray:
        """The quantity that new orders must deliver in each period.

        A shortage that remains when the first new order can arrive is due in that period. A late receipt that arrives
        before then is therefore not ordered again.
        """
        return self._projection.net_requirements

    @property
    def past_due(self) -> PastDue:
        row, period = np.nonzero(self._projection.past_due > 0)
        return PastDue(self.points[row], period, self._projection.past_due[row, period])

    @cached_property
    def first_release_period(self) -> IntArray:
        """The latest release period that meets each row's first net requirement, or the period count if it has none."""
        has_requirement = self.net_requirements > 0
        release = self._latest_release_periods[np.arange(len(self.points)), has_requirement.argmax(axis=1)]
        return np.where(has_requirement.any(axis=1), release, self.problem.horizon)

    @cached_property
    def routes(self) -> IntArray:
        """The route index that serves each row's first net requirement, or NO_INDEX if the row has no route."""
        if self.problem.has_one_route_per_point:
            return self.points
        release = np.minimum(self.first_release_period, self.problem.horizon - 1)
        return self.problem.first_open_route[self.points, release]

    @cached_property
    def may_need_another_batch(self) -> BoolArray:
        """A mask of the rows that one batch may not cover, because the route may change or part of a lot may expire."""
        has_multiple_routes = np.diff(self.problem.route_starts)[self.points] > 1
        return has_multiple_routes | self.problem.is_perishable[self.points]

    def build_batch(self, rules: Sequence[str] | None = None) -> LotBatch:
        """Build the lot-sizing problem of each row, in quantities started and release periods.

        A row includes its net requirements up to the first one that needs a different route.

        Args:
            rules: The lot rule of every stock point in the problem, or None for the default rule.

        Returns:
            A batch with one row for each of `points`.
        """
        problem, points, routes = self.problem, self.points, self.routes
        net_requirements, can_order = self.net_requirements, self._can_order
        if not problem.has_one_route_per_point:
            is_on_route = problem.first_open_route[points] == routes[:, None]
            needs_other_route = (net_requirements > 0) & ~np.take_along_axis(
                is_on_route, self._latest_release_periods, axis=1
            )
            net_requirements, can_order = (
                net_requirements * ~np.logical_or.accumulate(needs_other_route, axis=1),
                can_order & is_on_route,
            )
        if (forbids_early_release := problem.is_perishable[points] | (self.planned_arrivals is not None)).any():
            is_early = np.arange(problem.horizon) < self.first_release_period[:, None]
            can_order = can_order & ~(is_early & forbids_early_release[:, None])
        holding_cost = problem.points.holding_cost[points]
        holding_cost[:, -1] += problem.points.surplus_cost[points]
        yields, lead_time_offset = (
            problem.routes.yields[routes, None],
            _LeadTimeOffset(problem.find_latest_releases(routes)),
        )
        return LotBatch(
            rule=tuple(rules[point] for point in points.tolist()) if rules else ("",) * len(points),
            setup_cost=estimate_run_costs(problem)[routes],
            lot_multiple=problem.routes.lot_multiple[routes],
            min_lot=problem.routes.min_lot[routes],
            max_lot=problem.routes.max_lot[routes],
            need=lead_time_offset.sum_by_release(net_requirements / yields),
            may_order=can_order,
            room=self._compute_slack(net_requirements, yields, lead_time_offset),
            unit_cost=problem.routes.variable_cost[routes],
            holding_cost=lead_time_offset.sum_by_release(holding_cost * yields),
        )

    def apply_lots(self, lots: FloatArray) -> Self:
        """Return the netting that remains after ordering `lots`, a solution to the result of `build_batch`."""
        routes, (row, release_period) = self.problem.routes, np.nonzero(lots)
        planned_arrivals = np.zeros(lots.shape) if self.planned_arrivals is None else self.planned_arrivals.copy()
        route = self.routes[row]
        np.add.at(
            planned_arrivals,
            (row, routes.arrival_period[route, release_period]),
            lots[row, release_period] * routes.yields[route],
        )
        return replace(self, planned_arrivals=planned_arrivals)

    def select_rows(self, row_mask: BoolArray) -> Self:
        planned_arrivals = None if self.planned_arrivals is None else self.planned_arrivals[row_mask]
        return replace(
            self,
            points=self.points[row_mask],
            gross_requirements=self.gross_requirements[row_mask],
            planned_arrivals=planned_arrivals,
        )

    def _compute_slack(
        self, net_requirements: FloatArray, yields: FloatArray, lead_time_offset: "_LeadTimeOffset"
    ) -> FloatArray:
        """Return how far cumulative orders may exceed requirements before stock exceeds its ceiling or expires."""
        points, is_perishable = self.problem.points, self.problem.is_perishable[self.points]
        if not (points.has_ceilings or is_perishable.any()):
            return np.full(net_requirements.shape, np.inf)
        slack = np.maximum(points.ceiling[self.points] - self._projection.stock, 0.0)
        if is_perishable.any():
            slack[is_perishable] = np.minimum(
                slack[is_perishable], self._sum_requirements_within_shelf_life(net_requirements, is_perishable)
            )
        return lead_time_offset.compute_release_slack(slack / yields, net_requirements / yields)

    @cached_property
    def _projection(self) -> Projection:
        problem, points = self.problem, self.points
        supply = problem.fixed_supply[points]
        if self.planned_arrivals is not None:
            supply += np.cumsum(self.planned_arrivals, axis=1)
        floor, cumulative_requirements = problem.points.floor[points], np.cumsum(self.gross_requirements, axis=1)
        tolerance = (_EPSILON if self.planned_arrivals is None else _EPSILON_AFTER_SIZING) * np.maximum(
            floor + cumulative_requirements, 1.0
        )
        first_arrival = self._arrival_periods.min(axis=1, where=self._can_order, initial=problem.horizon)
        is_reachable = np.arange(problem.horizon) >= first_arrival[:, None]
        balance = supply - cumulative_requirements
        shortage = np.maximum(floor - balance, 0.0)
        net_requirements, past_due = (
            _compute_shortage_increases(shortage, is_reachable),
            _compute_shortage_increases(shortage, ~is_reachable),
        )
        projection = Projection(net_requirements, past_due, balance + np.cumsum(net_requirements, axis=1))
        if (is_simulated := problem.is_perishable[points] | problem.points.has_lost_sales[points]).any():
            release_periods = self._latest_release_periods[is_simulated]
            arrival_periods = np.where(
                release_periods == NO_INDEX,
                NO_INDEX,
                np.take_along_axis(self._arrival_periods[is_simulated], release_periods, 1),
            )
            batch_projection = project_batches(
                problem,
                points[is_simulated],
                supply[is_simulated],
                self.gross_requirements[is_simulated],
                arrival_periods,
            )
            for grid, batch_grid in zip(projection, batch_projection, strict=True):
                grid[is_simulated] = batch_grid
        net_requirements[net_requirements <= tolerance], past_due[past_due <= tolerance] = 0.0, 0.0
        return projection

    def _sum_requirements_within_shelf_life(self, net_requirements: FloatArray, row_mask: BoolArray) -> FloatArray:
        """Return the later net requirements that stock arriving in each period can meet before it expires.

        The result has a row for each row in `row_mask`. It is infinite if the stock outlasts the horizon.
        """
        point_indices, horizon = self.points[row_mask], self.problem.horizon
        # Safety stock must outlast the period, since stock is written off before it is counted.
        shelf_life = self.problem.points.shelf_life[point_indices] - self.problem.points.floor[point_indices].any(
            axis=1
        )
        last_period = np.arange(horizon) + np.clip(shelf_life, 0, horizon).astype(np.int64)[:, None]
        cumulative_requirements = np.cumsum(net_requirements[row_mask], axis=1)
        future_requirements = (
            np.take_along_axis(cumulative_requirements, np.minimum(last_period, horizon - 1), axis=1)
            - cumulative_requirements
        )
        return np.where(last_period < horizon, future_requirements, np.inf)

    @cached_property
    def _can_order(self) -> BoolArray:
        has_route = self.problem.first_route[self.points, None] != NO_INDEX
        can_order: BoolArray = has_route & self._select_first_open_route(mark_allowed_releases(self.problem))
        return can_order

    @cached_property
    def _arrival_periods(self) -> IntArray:
        return self._select_first_open_route(self.problem.routes.arrival_period)

    @cached_property
    def _latest_release_periods(self) -> IntArray:
        """The latest allowed release period that arrives by each period, or NO_INDEX."""
        latest_release, (row, release) = np.full(self.gross_requirements.shape, NO_INDEX), np.nonzero(self._can_order)
        np.maximum.at(latest_release, (row, self._arrival_periods[row, release]), release)
        return np.maximum.accumulate(latest_release, axis=1)

    def _select_first_open_route(self, route_grid: NDArray[Any]) -> NDArray[Any]:
        if self.problem.has_one_route_per_point:
            return route_grid[self.points]
        return np.take_along_axis(route_grid, self.problem.first_open_route[self.points], axis=0)


class _LeadTimeOffset:
    """Moves grids from the period of need to the period of release. One release may serve several periods."""

    def __init__(self, latest_release: IntArray) -> None:
        row_count, horizon = self._shape = latest_release.shape
        self._is_reachable = latest_release != NO_INDEX
        self._cells = (latest_release + horizon * np.arange(row_count)[:, None])[self._is_reachable]

    def sum_by_release(self, grid: FloatArray) -> FloatArray:
        release_sums = np.bincount(self._cells, grid[self._is_reachable], grid.size)
        return release_sums.astype(np.float64, copy=False).reshape(self._shape)

    def compute_release_slack(self, slack: FloatArray, net_requirements: FloatArray) -> FloatArray:
        """Return the slack of each release period, as `[row, release period]`.

        For each period that a release serves, subtract from `slack` the `net_requirements` of the later periods that
        the same release serves. The release's slack is the minimum of those values, clipped at 0. It is infinite if the
        release serves no period.
        """
        min_slack = np.full(slack.size, np.inf)
        if (np.diff(self._cells) > 0).all():
            min_slack[self._cells] = slack[self._is_reachable]
        else:
            cumulative_requirements = np.cumsum(net_requirements, axis=1)[self._is_reachable]
            final_requirements = cumulative_requirements[np.searchsorted(self._cells, self._cells, side="right") - 1]
            np.minimum.at(
                min_slack,
                self._cells,
                np.maximum(slack[self._is_reachable] - (final_requirements - cumulative_requirements), 0.0),
            )
        return min_slack.reshape(self._shape)


def _compute_shortage_increases(shortage: FloatArray, mask: BoolArray) -> FloatArray:
    """Return the increase per period in the running maximum of `shortage`, counting only cells in `mask`."""
    increases, end_period = np.zeros(shortage.shape), np.flatnonzero(mask.any(axis=0)).max(initial=0) + 1
    running_maximum = shortage[:, :end_period] * mask[:, :end_period]
    np.maximum.accumulate(running_maximum, axis=1, out=running_maximum)
    increases[:, 0] = running_maximum[:, 0]
    np.subtract(running_maximum[:, 1:], running_maximum[:, :-1], out=increases[:, 1:end_period])
    return increases


def mark_allowed_releases(problem: Problem) -> BoolArray:
    """Return a `[route, period]` mask of the orders that are allowed and use no closed resource."""
    steps, is_closed = problem.steps, problem.resources.is_closed
    if not is_closed.any():
        return problem.routes.can_order
    closed_step_count = sum_rows_by_group(
        steps.route, is_closed[steps.resource].astype(np.float64), len(problem.routes)
    )
    return np.where(closed_step_count > 0, False, problem.routes.can_order)


def net_all_points(problem: Problem) -> Netting:
    """Net every stock point against its outside demand."""
    return Netting(problem, np.arange(len(problem.points)), problem.points.outside_demand)


def estimate_run_costs(problem: Problem) -> FloatArray:
    """Return the set-up cost of one run on each route, assuming no carry-over.

    The cost is the route's `setup_cost` plus the `setup_cost` of each of its steps. For a step on a sequenced resource,
    the mean cost of the changeovers from the other set-up groups replaces the step's `setup_cost`.
    """
    steps, changeovers, step_costs = problem.steps, problem.changeovers, problem.steps.setup_cost.copy()
    for resource in np.flatnonzero(problem.resources.is_sequenced & (changeovers.group_counts > 1)).tolist():
        group_count, resource_steps = changeovers.group_counts[resource], np.flatnonzero(steps.resource == resource)
        cost_matrix = changeovers.cost[changeovers.offsets[resource] :][: group_count**2].reshape(
            group_count, group_count
        )[:, steps.group[resource_steps]]
        is_other_group = np.arange(group_count)[:, None] != steps.group[resource_steps]
        step_costs[resource_steps] = np.where(np.isnan(cost_matrix), step_costs[resource_steps], cost_matrix).mean(
            axis=0, where=is_other_group
        )
    return problem.routes.setup_cost + np.bincount(steps.route, step_costs, len(problem.routes))
