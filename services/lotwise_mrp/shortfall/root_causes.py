"""Identification of the constraints that prevent delivering more of each item that is short."""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, BoolArray, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.causes import ObstacleKind
from lotwise_mrp.shortfall.search import SafetyStockPolicy, TrialSearch
from lotwise_mrp.shortfall.trial import BindingConstraint, Requirement, Trial

# The work budget for one plan, counted in candidate releases plus input withdrawals. A plant with more than
# _CELLS_FOR_MAX_WORK cells gets a smaller budget, because its search leaves less time.
_MAX_WORK, _MIN_WORK, _CELLS_FOR_MAX_WORK = 6_000, 1_000, 100_000
_WORK_PER_TRIAL = 4
# The trial quantity's share of the shortage. It is small to find the binding constraints.
_TRIAL_FRACTION = 0.01
_MIN_TRIAL_QUANTITY = 1e-3


class ShortageKind(Enum):
    """The kinds of shortage, most severe first."""

    RUSH = "rush"
    DEMAND = "demand"
    INPUT = "input"  # Inputs of firm orders.
    PRICED_LATENESS = "late"  # A cost, not a shortfall.
    SAFETY_STOCK = "safety_stock"


class RootCause(NamedTuple):
    """The constraints that cause one stock point's shortage in a set of periods."""

    shortage_kind: ShortageKind
    point: int
    periods: list[int]
    amounts: FloatArray  # By period, for the whole horizon.
    constraints: tuple[BindingConstraint, ...]  # Empty if more could be delivered.


class RootCauseAnalyzer:
    """Finds the root causes of a plan's shortages within a work budget, which `thoroughness` multiplies."""

    def __init__(self, evaluation: Evaluation, thoroughness: float = 1.0) -> None:
        self._evaluation, self._problem, self._search = evaluation, evaluation.problem, TrialSearch(evaluation)
        budget_fraction = min(_CELLS_FOR_MAX_WORK / evaluation.problem.points.floor.size, 1.0)
        self._max_work = thoroughness * max(budget_fraction * _MAX_WORK, _MIN_WORK)
        self.skipped_count = 0  # Shortages skipped because the budget ran out.

    def iterate_root_causes(
        self,
        cell_mask: BoolArray | bool = True,
        *,
        include_all_late: bool = False,
        priced_floor_mask: BoolArray | bool = False,
    ) -> Iterator[RootCause]:
        """Yield root causes, most severe kind first, and within a kind the largest shortage first.

        Args:
            cell_mask: The `[point, period]` cells to analyse.
            include_all_late: Whether to report all late or lost demand that has a cost. Otherwise it is reported only
                if frozen periods cause it.
            priced_floor_mask: The stock points for which a floor gap is reported even if it has a penalty.
        """
        evaluation = self._evaluation
        shortages = {
            ShortageKind.RUSH: evaluation.late_rush_demand,
            ShortageKind.DEMAND: evaluation.unmet_demand,
            ShortageKind.INPUT: evaluation.input_shortage,
        }
        if include_all_late or self._problem.frozen_periods:
            late_demand = evaluation.backlog * self._problem.points.can_backlog + evaluation.lost_sales
            shortages[ShortageKind.PRICED_LATENESS] = evaluation.clip_quantity_excess(late_demand)
        shortages[ShortageKind.SAFETY_STOCK] = evaluation.floor_shortfall
        if np.any(priced_floor_mask):
            is_counted = np.reshape(priced_floor_mask, (-1, 1))
            shortages[ShortageKind.SAFETY_STOCK] = np.where(
                is_counted, evaluation.floor_gap, evaluation.floor_shortfall
            )
        for shortage_kind, grid in shortages.items():
            max_amounts = grid.max(axis=1, where=cell_mask, initial=0.0)
            points = np.argsort(-max_amounts, kind="stable")[: np.count_nonzero(max_amounts)].tolist()
            for index, point in enumerate(points):
                if self._search.work_count + _WORK_PER_TRIAL * self._search.trial_count > self._max_work:
                    self.skipped_count += (len(points) - index) * (shortage_kind is not ShortageKind.PRICED_LATENESS)
                    break
                for root_cause in self._find_point_root_causes(
                    shortage_kind, point, grid[point] * np.broadcast_to(cell_mask, grid.shape)[point]
                ):
                    is_frozen = any(constraint.kind is ObstacleKind.FROZEN for constraint in root_cause.constraints)
                    if shortage_kind is not ShortageKind.PRICED_LATENESS or include_all_late or is_frozen:
                        yield root_cause

    def find_constraints(
        self, shortage_kind: ShortageKind, point: int, period: int, quantity: float
    ) -> tuple[BindingConstraint, ...]:
        """Return the constraints that prevent reducing a shortage.

        Args:
            shortage_kind: The kind of shortage, which determines whether safety stock may be used to reduce it.
            point: The index of the stock point that is short.
            period: The period of the shortage.
            quantity: The reduction to try.

        Returns:
            The violated constraints of the best trial found. Empty if the reduction is feasible.
        """
        if shortage_kind is ShortageKind.SAFETY_STOCK:  # Stock builds up only once late demand is served.
            prior_demand = self._sum_outstanding_demand(point)[period] + self._evaluation.lost_sales[point, period]
            requirement, max_violation = (
                Requirement(point, period, prior_demand + quantity, must_remain_in_stock=True),
                -TOLERANCE * quantity,
            )
        elif shortage_kind is ShortageKind.PRICED_LATENESS:
            requirement, max_violation = Requirement(point, period, quantity), TOLERANCE * quantity
        else:
            return _merge_constraints(
                self._search.find_best_trial(Requirement(point, period, quantity), SafetyStockPolicy.USE).constraints
            )
        # Other stock limits are at least as severe as these shortages, so the trial may increase their violation by at
        # most `max_violation`.
        trial = self._search.find_best_trial(requirement, SafetyStockPolicy.REFILL)
        if self._compute_floor_gap_increase(trial) > max_violation:
            trial = self._search.find_best_trial(requirement, SafetyStockPolicy.KEEP)
        stock_excesses = list(self._iterate_stock_excesses(trial))
        is_within_max_violation = (
            self._compute_floor_gap_increase(trial) + sum(excess for _, excess in stock_excesses) <= max_violation
        )
        return _merge_constraints(
            trial.constraints
            + (() if is_within_max_violation else tuple(constraint for constraint, _ in stock_excesses))
        )

    def _find_point_root_causes(
        self, shortage_kind: ShortageKind, point: int, amounts: FloatArray
    ) -> Iterator[RootCause]:
        """Yield the root causes of the per-period shortage `amounts` of `point`, largest first.

        Adjacent periods usually share a root cause, so the boundaries between causes are found by bisection.
        """
        periods, constraints_by_period = np.flatnonzero(amounts).tolist(), dict[int, tuple[BindingConstraint, ...]]()

        def get_constraint_keys(index: int) -> frozenset[tuple[ObstacleKind, int]]:
            if (period := periods[index]) not in constraints_by_period:
                quantity = max(_TRIAL_FRACTION * amounts[period], min(amounts[period], _MIN_TRIAL_QUANTITY))
                constraints_by_period[period] = self.find_constraints(shortage_kind, point, period, quantity)
            return frozenset(constraint[:2] for constraint in constraints_by_period[period])

        periods_by_key: dict[frozenset[tuple[ObstacleKind, int]], set[int]] = {}
        pending_ranges = [(0, len(periods) - 1)]
        while pending_ranges:
            first_index, last_index = pending_ranges.pop()
            if get_constraint_keys(first_index) == get_constraint_keys(last_index):
                periods_by_key.setdefault(get_constraint_keys(first_index), set()).update(
                    periods[first_index : last_index + 1]
                )
            else:
                middle_index = (first_index + last_index) // 2
                pending_ranges += [(middle_index + 1, last_index), (first_index, middle_index)]
        for cause_periods in sorted(
            map(sorted, periods_by_key.values()), key=lambda cause_periods: -amounts[cause_periods].max()
        ):
            yield RootCause(shortage_kind, point, cause_periods, amounts, constraints_by_period[cause_periods[-1]])

    def _sum_outstanding_demand(self, point: int) -> FloatArray:
        evaluation = self._evaluation
        outstanding_demand: FloatArray = (
            evaluation.backlog[point] + evaluation.rush_backlog[point] + evaluation.input_shortage[point]
        )
        return outstanding_demand

    def _iterate_stock_changes(self, trial: Trial) -> Iterator[tuple[int, FloatArray]]:
        """Yield each stock point with its stock change under `trial`, net of the backlog and lost sales it serves."""
        for point, change in trial.stock_changes.items():
            prior_claims = self._sum_outstanding_demand(point) + np.cumsum(
                self._evaluation.lost_sales[point] * (change > 0)
            )
            yield point, np.minimum(change, np.maximum(change - prior_claims, 0.0))

    def _compute_floor_gap_increase(self, trial: Trial) -> float:
        evaluation, points, increase = self._evaluation, self._problem.points, 0.0
        for point, change in self._iterate_stock_changes(trial):
            if np.isinf(points.below_floor_cost[point]):
                floor_gap = points.floor[point] - evaluation.stock[point]
                increase += float((np.maximum(floor_gap - change, 0.0) - np.maximum(floor_gap, 0.0)).sum())
        return increase

    def _compute_non_firm_arrivals(self, trial: Trial, point: int) -> FloatArray:
        """Return the cumulative arrivals of non-firm orders at `point`, which cap its excess over the ceiling."""
        routes, arrivals = self._problem.routes, np.zeros(self._problem.horizon)
        for route in range(*self._problem.route_starts[point : point + 2]):
            for period in np.flatnonzero(routes.can_order[route]).tolist():
                quantity = self._evaluation.plan.quantities[route, period] + trial.order_changes.get(
                    (route, period), 0.0
                )
                arrivals[routes.arrival_period[route, period]] += quantity * routes.yields[route]
        return np.cumsum(arrivals)

    def _iterate_stock_excesses(self, trial: Trial) -> Iterator[tuple[BindingConstraint, float]]:
        """Yield each stock ceiling or store capacity that `trial` exceeds, with the excess that the trial adds."""
        evaluation, points, stores = self._evaluation, self._problem.points, self._problem.stores
        space_change_by_store: dict[int, FloatArray] = {}
        for point, change in self._iterate_stock_changes(trial):
            stock = evaluation.stock[point] + change
            if np.isinf(points.above_ceiling_cost[point]) and (stock > points.ceiling[point]).any():
                excess = np.minimum(stock - points.ceiling[point], self._compute_non_firm_arrivals(trial, point))
                increase = excess - evaluation.ceiling_excess[point]
                for period in np.flatnonzero(increase > TOLERANCE).tolist():
                    limit_excess = stock[period] - points.max_stock[point, period]
                    yield (
                        BindingConstraint(ObstacleKind.MAX_STOCK, point, period, limit_excess, point),
                        increase[period],
                    )
            if (store := int(points.store[point])) != NO_INDEX:
                space_change_by_store[store] = space_change_by_store.get(store, 0.0) + change * points.space[point]
        for store, change in space_change_by_store.items():
            space_excess = evaluation.storage_usage[store] + change - stores.capacity[store]
            for period in np.flatnonzero((change > 0) & (space_excess > TOLERANCE)).tolist():
                constraint = BindingConstraint(
                    ObstacleKind.STORAGE, store, period, space_excess[period], periods=(period,)
                )
                yield constraint, min(space_excess[period], change[period])


def _merge_constraints(constraints: tuple[BindingConstraint, ...]) -> tuple[BindingConstraint, ...]:
    """Return one constraint per limit and period. Supply shortages are summed; other amounts use the maximum."""
    constraints_by_key: dict[tuple[object, ...], BindingConstraint] = {}
    for constraint in constraints:
        key = *constraint[:3], constraint.route if constraint.kind.is_order_limit else NO_INDEX
        if existing_constraint := constraints_by_key.get(key):
            amount = (
                existing_constraint.amount + constraint.amount
                if constraint.kind.is_supply_limit
                else max(existing_constraint.amount, constraint.amount)
            )
            constraints_by_key[key] = existing_constraint._replace(
                amount=amount, shortage=existing_constraint.shortage + constraint.shortage
            )
        else:
            constraints_by_key[key] = constraint
    return tuple(constraints_by_key.values())
