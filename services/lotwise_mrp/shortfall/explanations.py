"""Formatting of binding constraints as explanations for planners."""

from collections.abc import Iterator, Sequence

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.causes import ObstacleKind
from lotwise_model.text.phrases import format_count, format_hours, format_list, format_periods, format_quantity
from lotwise_mrp.shortfall.trial import BindingConstraint

_MAX_CLAUSES = 3
_FULL_LOAD_FRACTION = 0.95


def get_entity_id(evaluation: Evaluation, constraint: BindingConstraint) -> str:
    """Return the id of the resource, store or stock point that `constraint` applies to."""
    problem = evaluation.problem
    match constraint.kind:
        case ObstacleKind.CAPACITY | ObstacleKind.MAX_ITEMS | ObstacleKind.MIN_UTILIZATION:
            return problem.resources.ids[constraint.entity_index]
        case ObstacleKind.HOUR_LIMIT:
            return problem.resources.ids[int(problem.hour_limits.resource[constraint.entity_index])]
        case ObstacleKind.STORAGE:
            return problem.stores.ids[constraint.entity_index]
    return problem.points.ids[constraint.entity_index]


def describe_hour_limit(evaluation: Evaluation, row: int) -> str:
    """Describe `row` of `hour_limits`, such as "its limit of 120 h for W01 to W04"."""
    limits = evaluation.problem.hour_limits
    limits_by_suffix = {"": limits.max_hours[row], " of overtime": limits.max_overtime[row]}
    limits_text = " and ".join(
        f"{format_hours(amount)}{suffix}" for suffix, amount in limits_by_suffix.items() if np.isfinite(amount)
    )
    periods = range(limits.first_period[row], limits.end_period[row])
    return f"its limit of {limits_text} for {format_periods(evaluation.plant, periods)}"


class ReasonFormatter:
    """Explains why `point` cannot get more supply.

    With `is_full_amount`, the explanation refers to the entire shortage instead of the next lot.
    """

    def __init__(self, evaluation: Evaluation, point: int, *, is_full_amount: bool = False) -> None:
        self._evaluation, self._plant, self._problem = evaluation, evaluation.plant, evaluation.problem
        self._point, self._is_full_amount = point, is_full_amount

    def format_sentence(self, constraints: Sequence[BindingConstraint]) -> str:
        """Return one sentence that describes `constraints`."""
        groups: dict[tuple[object, ...], list[BindingConstraint]] = {}
        for constraint in constraints:
            groups.setdefault(self._get_clause_key(constraint), []).append(constraint)
        clauses = [self._format_clause(group) for group in groups.values()]
        if len(clauses) > _MAX_CLAUSES + 1:
            clauses[_MAX_CLAUSES:] = [f"{len(clauses) - _MAX_CLAUSES:,} more limits apply"]
        return "; and ".join(clauses) + "".join(f" ({note})" for note in self._iterate_notes(constraints))

    def _get_clause_key(self, constraint: BindingConstraint) -> tuple[object, ...]:
        """Return a key that is equal for the constraints that are described in the same clause."""
        if constraint.kind is ObstacleKind.FROZEN:
            return (constraint.kind,)
        if constraint.kind is ObstacleKind.CAPACITY and self._is_fully_loaded(constraint):
            return constraint.kind, constraint.periods
        return constraint.kind, constraint.entity_index, constraint.point

    def _is_fully_loaded(self, constraint: BindingConstraint) -> bool:
        cell = constraint.entity_index, constraint.period
        return bool(self._evaluation.load[cell] >= _FULL_LOAD_FRACTION * self._problem.load_limit[cell])

    def _format_clause(self, constraints: list[BindingConstraint]) -> str:
        constraint, plant, problem = constraints[0], self._plant, self._problem
        entity_ids = list(
            dict.fromkeys(get_entity_id(self._evaluation, other_constraint) for other_constraint in constraints)
        )
        entity_text, target_clause = (
            format_list(entity_ids),
            "" if constraint.point == self._point else f" for {self._describe_input(constraint)}",
        )
        if any(other_constraint.point != constraint.point for other_constraint in constraints):
            target_clause = " for its components" if target_clause else " for it and its components"
        period_text = format_periods(
            plant,
            (
                period
                for other_constraint in constraints
                for period in other_constraint.periods or [other_constraint.period]
            ),
        )
        match constraint.kind:
            case ObstacleKind.FROZEN:
                last_frozen_label = format_periods(plant, [problem.frozen_periods - 1])
                return f"the orders of {entity_text} are frozen to the end of {last_frozen_label}"
            case ObstacleKind.FIRM_ORDER:
                return f"{'the' if target_clause else 'its'} orders{target_clause} are firm in {period_text}"
            case ObstacleKind.CAPACITY if self._is_fully_loaded(constraint):
                verb, firm_load_clause = "have" if entity_ids[1:] else "has", self._describe_firm_load(constraint)
                return f"{entity_text} {verb} no room{target_clause} in {period_text}{firm_load_clause}"
            case ObstacleKind.CAPACITY:
                return self._describe_insufficient_hours(constraint, target_clause)
            case ObstacleKind.MAX_ITEMS:
                max_items_text = format_count(int(problem.resources.max_items[constraint.entity_index]), "item")
                limit_clause = f"{entity_text} runs at most {max_items_text} a period"
                return f"{limit_clause}, and is at that limit{target_clause} in {period_text}"
            case ObstacleKind.HOUR_LIMIT:
                limit_text = describe_hour_limit(self._evaluation, constraint.entity_index)
                return f"{entity_text} has no hours left{target_clause} under {limit_text}"
            case ObstacleKind.MAX_STOCK:
                return f"more would take {entity_text} above its maximum stock in {period_text}"
            case ObstacleKind.STORAGE:
                return f"the store {entity_text} has no space for more in {period_text}"
        if constraint.kind is ObstacleKind.EXPIRY and not target_clause and self._is_safety_stock_only(constraint):
            return "with a shelf life of 0 periods, none can be kept"
        shortage_clause = (
            f"{self._describe_input(constraint)} has none to spare in {period_text}, and " if target_clause else ""
        )
        return f"{shortage_clause}{self._describe_missing_supply(constraint)} by then"

    def _is_safety_stock_only(self, constraint: BindingConstraint) -> bool:
        """Return whether an order can arrive in time but has a shelf life of 0, so that only safety stock is unmet."""
        routes, point_routes = (
            self._problem.routes,
            slice(*self._problem.route_starts[constraint.point : constraint.point + 2]),
        )
        can_arrive = ((routes.arrival_period[point_routes] == constraint.period) & routes.is_open[point_routes]).any()
        return bool(can_arrive and self._problem.points.shelf_life[constraint.point] == 0)

    def _describe_insufficient_hours(self, constraint: BindingConstraint, target_clause: str) -> str:
        problem, cell = self._problem, (constraint.entity_index, constraint.period)
        resource_id, period_text = (
            problem.resources.ids[constraint.entity_index],
            format_periods(self._plant, [constraint.period]),
        )
        remaining_hours = float(problem.load_limit[cell] - self._evaluation.load[cell])
        setup_noun = "changeover" if problem.resources.is_sequenced[constraint.entity_index] else "set-up"
        is_running = self._evaluation.runs[constraint.route, constraint.period] > 0
        order_phrase = "the next lot" if is_running else f"a run with its {setup_noun}"
        order_phrase = "the missing quantity" if self._is_full_amount else order_phrase
        required_hours_text = format_hours(remaining_hours + constraint.amount)
        capacity_clause = f"{resource_id} has {format_hours(remaining_hours)} left in {period_text}"
        return f"{capacity_clause}, where {order_phrase}{target_clause} takes {required_hours_text}"

    def _describe_missing_supply(self, constraint: BindingConstraint) -> str:
        first_route, end_route = self._problem.route_starts[constraint.point : constraint.point + 2].tolist()
        if constraint.kind is ObstacleKind.EXPIRY:
            return ", and ".join(
                [
                    *self._describe_expired_stock(constraint.point, constraint.period),
                    "no order that is still fresh can arrive",
                ]
            )
        if constraint.kind is ObstacleKind.NO_ROUTE:
            routes = self._problem.routes
            arrives_in_time = routes.arrival_period[first_route:end_route] <= constraint.period
            if periods := np.flatnonzero(
                (routes.lacks_bom[first_route:end_route] & arrives_in_time).any(axis=0)
            ).tolist():
                period_text = format_periods(self._plant, periods)
                bom = self._plant.phantom_resolved_plant.bom
                if bom.phantom[bom.parent == constraint.point].any():
                    bom_phrase = "its bill of materials, or that of a phantom in it,"
                    return f"{bom_phrase} has no valid line in {period_text}, so no order can arrive"
                return f"no line of its bill of materials is valid in {period_text}, so no order can arrive"
            return "no route is open for an order to arrive" if end_route > first_route else "no route supplies it"
        lead_time_text = format_count(
            int(self._problem.routes.arrival_period[first_route:end_route, 0].min()), "period"
        )
        return f"with a lead time of {'at least ' * (end_route > first_route + 1)}{lead_time_text}, no order can arrive"

    def _iterate_notes(self, constraints: Sequence[BindingConstraint]) -> Iterator[str]:
        problem, first_constraint = self._problem, constraints[0]
        if first_constraint.kind is not ObstacleKind.EXPIRY and first_constraint.point == self._point:
            yield from self._describe_expired_stock(self._point, first_constraint.due_period)
        if first_constraint.route != NO_INDEX and first_constraint.kind is not ObstacleKind.FROZEN:
            other_route_count = (
                int(problem.route_starts[first_constraint.point + 1] - problem.route_starts[first_constraint.point]) - 1
            )
            if other_route_count:
                route_text = "the other route" if other_route_count == 1 else f"the {other_route_count} other routes"
                yield f"{route_text} of {problem.points.ids[first_constraint.point]} cannot supply it"

    def _describe_expired_stock(self, point: int, last_period: int) -> Iterator[str]:
        waste = self._evaluation.waste[point, : last_period + 1]
        if periods := np.flatnonzero(waste > TOLERANCE).tolist():
            quantity_text = format_quantity(self._plant, point, waste.sum())
            yield f"stock of {quantity_text} expires in {format_periods(self._plant, periods)}"

    def _describe_input(self, constraint: BindingConstraint) -> str:
        points = self._problem.points
        is_same_item = points.item[constraint.point] == points.item[self._point]
        return f"{'its source' if is_same_item else 'its component'} {points.ids[constraint.point]}"

    def _describe_firm_load(self, constraint: BindingConstraint) -> str:
        firm_hours = float(self._problem.firm_load[constraint.entity_index, list(set(constraint.periods))].sum())
        order_label = "firm and frozen orders" if self._problem.frozen_periods else "firm orders"
        return f", where {order_label} take {format_hours(firm_hours)}" if firm_hours else ""
