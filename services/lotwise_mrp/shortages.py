"""A plan's shortages, and the part of them that no new order can cover in time."""

from collections import defaultdict
from functools import cached_property, reduce

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.bom import group_by_level
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_mrp.netting import mark_allowed_releases
from lotwise_mrp.shortfall.root_causes import RootCause, RootCauseAnalyzer, ShortageKind
from lotwise_mrp.shortfall.trial import BindingConstraint


class Shortages:
    """The shortages of an evaluated plan. Grids are `[point, period]`."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._problem = evaluation, evaluation.problem
        # For each input stock point: the parents that it delays, and the extra quantity they need by each period.
        self.waiting_parents: defaultdict[int, list[int]] = defaultdict(list)
        self.awaited_quantities: dict[int, FloatArray] = {}
        self._record_awaited_inputs()

    @cached_property
    def net_position(self) -> FloatArray:
        return self.compute_net_position(np.s_[:, :])

    def compute_net_position(self, cells: tuple[int | slice, int | slice]) -> FloatArray:
        """Return closing stock minus backlog, missing inputs and the period's lost sales, for the index `cells`."""
        evaluation = self._evaluation
        deductions = evaluation.backlog, evaluation.rush_backlog, evaluation.input_shortage, evaluation.lost_sales
        return reduce(np.subtract, (grid[cells] for grid in deductions), evaluation.stock[cells])

    @cached_property
    def is_reachable(self) -> BoolArray:
        """A `[point, period]` mask that is true if a new order can have arrived and not yet expired."""
        problem, routes, periods = self._problem, self._problem.routes, np.arange(self._problem.horizon)
        can_release, first_arrival = mark_allowed_releases(problem), np.full(len(problem.points), problem.horizon)
        np.minimum.at(
            first_arrival, routes.point, routes.arrival_period.min(axis=1, where=can_release, initial=problem.horizon)
        )
        is_reachable: BoolArray = periods >= first_arrival[:, None]
        shelf_life = problem.points.shelf_life
        if len(perishable_points := np.flatnonzero(np.isfinite(shelf_life))):
            route, release_periods = np.nonzero(can_release & np.isfinite(shelf_life[routes.point, None]))
            arrival_periods, arrival = (
                np.zeros((len(perishable_points), problem.horizon)),
                routes.arrival_period[route, release_periods],
            )
            arrival_periods[np.searchsorted(perishable_points, routes.point[route]), arrival] = arrival
            is_reachable[perishable_points] &= (
                periods - np.maximum.accumulate(arrival_periods, axis=1) <= shelf_life[perishable_points, None]
            )
        return is_reachable

    @cached_property
    def past_due(self) -> FloatArray:
        """The new shortage in each period that no new order can cover."""
        # Limit the work to `early_periods`, which end at the last period with an unreachable cell.
        early_periods = slice(np.flatnonzero(~self.is_reachable.all(axis=0)).max(initial=0) + 1)
        lost_sales, is_unreachable = self._evaluation.lost_sales[:, early_periods], ~self.is_reachable[:, early_periods]
        net_position = self.compute_net_position(np.s_[:, early_periods])
        shortage = np.maximum(self._problem.points.floor[:, early_periods] - net_position - lost_sales, 0.0)
        for point, awaited_quantity in self.awaited_quantities.items():
            shortage[point] += awaited_quantity[early_periods]
        shortage, past_due = np.maximum.accumulate(shortage * is_unreachable, axis=1), np.zeros(self.is_reachable.shape)
        past_due[:, early_periods] = np.diff(shortage, axis=1, prepend=0.0) + lost_sales * is_unreachable
        return self._evaluation.clip_quantity_excess(past_due)

    @cached_property
    def last_useful_period(self) -> IntArray:
        """For each stock point, the last period in which more of it could reduce a parent's shortage, or NO_INDEX."""
        problem, inputs, periods = self._problem, self._problem.inputs, np.arange(self._problem.horizon)
        is_short = self._evaluation.clip_quantity_excess(problem.points.floor - self.net_position) > 0
        last_short_period, last_useful_period = (
            np.where(is_short, periods, NO_INDEX).max(axis=1),
            np.full(len(problem.points), NO_INDEX),
        )
        for lines in group_by_level(problem.levels[problem.routes.point[inputs.route]]):
            route_indices = inputs.route[lines]
            last_period = np.maximum(last_short_period, last_useful_period)[problem.routes.point[route_indices]]
            lines, route_indices, last_period = (
                lines[last_period != NO_INDEX],
                route_indices[last_period != NO_INDEX],
                last_period[last_period != NO_INDEX],
            )
            release_periods = (
                np.count_nonzero(problem.routes.arrival_period[route_indices] <= last_period[:, None], axis=1) - 1
            )
            np.maximum.at(last_useful_period, inputs.point[lines], release_periods)
        return last_useful_period

    def _record_awaited_inputs(self) -> None:
        """Fill `awaited_quantities` and `waiting_parents` from the root causes whose only constraints are inputs.

        A feasible plan starts no order without its inputs, so a late input appears only as a shortage of its parent.
        """
        problem, plant = self._problem, self._evaluation.plant
        has_inputs = np.bincount(problem.routes.point[problem.inputs.route], minlength=len(problem.points)) > 0
        if not has_inputs.any():
            return
        has_open_receipt = np.isin(
            np.arange(len(problem.points)),
            [*plant.receipts.item[plant.receipts.period > 0], *plant.later_receipts.item],
        )
        analyzer = RootCauseAnalyzer(self._evaluation)
        cell_mask = self.is_reachable & has_inputs[:, None]
        parent_shortages: defaultdict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(problem.horizon))
        includes_late_demand = bool((has_open_receipt & problem.is_input).any())
        for root_cause in analyzer.iterate_root_causes(
            cell_mask, include_all_late=includes_late_demand, priced_floor_mask=problem.points.has_derived_price
        ):
            if root_cause.constraints and all(
                _is_input_constraint(constraint, root_cause) for constraint in root_cause.constraints
            ):
                for constraint in _measure_input_constraints(analyzer, root_cause):
                    if (
                        root_cause.shortage_kind is not ShortageKind.PRICED_LATENESS
                        or has_open_receipt[constraint.point]
                    ):
                        grid = parent_shortages[constraint.point, root_cause.point]
                        grid[constraint.due_period] = max(grid[constraint.due_period], constraint.shortage)
        for (component, parent), amounts in parent_shortages.items():
            self.awaited_quantities[component] = self.awaited_quantities.get(component, 0.0) + amounts
            self.waiting_parents[component].append(parent)


def _is_input_constraint(constraint: BindingConstraint, root_cause: RootCause) -> bool:
    return (constraint.kind.is_supply_limit or constraint.kind.is_order_limit) and constraint.point != root_cause.point


def _measure_input_constraints(analyzer: RootCauseAnalyzer, root_cause: RootCause) -> list[BindingConstraint]:
    """Return the input constraints of `root_cause`, with amounts for the full shortage.

    `root_cause` was found with a small trial quantity. The search is therefore repeated with the full shortage, both
    for the first of `root_cause.periods` and for the period with the largest shortage.
    """
    constraints = list(root_cause.constraints)
    input_points = {constraint.point for constraint in constraints}
    worst_period = max(root_cause.periods, key=lambda period: root_cause.amounts[period])
    for period in {root_cause.periods[0], worst_period}:
        constraints += analyzer.find_constraints(
            root_cause.shortage_kind, root_cause.point, period, root_cause.amounts[period]
        )
    return [
        constraint
        for constraint in constraints
        if constraint.point in input_points and _is_input_constraint(constraint, root_cause)
    ]
