"""The hard rules of docs/reference/model.md. A plan that breaks none of them is valid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, compute_tolerance, sum_rows_by_group
from lotwise_model.evaluation.setups import RunSequence
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem


class Rule(StrEnum):
    LOT_SIZE = "lot_size"
    IN_HORIZON = "in_horizon"
    ROUTE_OPEN = "route_open"
    FIRM_ORDER = "firm_order"
    CAPACITY = "capacity"
    HOUR_LIMIT = "hour_limit"
    COMPONENTS = "components"
    EXCLUSIVE = "exclusive"
    MAX_ITEMS = "max_items"
    CARRY_OVER = "carry_over"
    SEQUENCE = "sequence"
    PINNED_SEQUENCE = "pinned_sequence"

    @property
    def is_resource_rule(self) -> bool:
        """Whether the subject of a breach is a resource. Otherwise it is a stock point."""
        return self not in (*_ROUTE_RULES, Rule.COMPONENTS)


_ROUTE_RULES = (Rule.LOT_SIZE, Rule.IN_HORIZON, Rule.ROUTE_OPEN, Rule.FIRM_ORDER, Rule.SEQUENCE)
_BREACH_MESSAGES = {
    Rule.LOT_SIZE: "an order of {amount:,.10g} breaks its lot_multiple or min_lot",
    Rule.IN_HORIZON: "an order of {amount:,.10g} would arrive after the horizon",
    Rule.ROUTE_OPEN: "an order of {amount:,.10g} is released in a period in which its route is closed",
    Rule.FIRM_ORDER: "the order must stay at its firm quantity of {amount:,.10g}",
    Rule.CAPACITY: "{amount:,.6g} hours more than capacity and overtime allow",
    Rule.HOUR_LIMIT: "{amount:,.6g} hours above the hour_limits row that ends in this period",
    Rule.COMPONENTS: "{amount:,.10g} units are used before they are in stock",
    Rule.EXCLUSIVE: "{amount:.0f} items on a resource that makes one at a time",
    Rule.MAX_ITEMS: "{amount:.0f} items exceed the resource's max_items",
    Rule.CARRY_OVER: "the planned set-up cannot be carried over into this period",
    Rule.SEQUENCE: "an order is missing from a sequence, or a route with lot sizes is listed with no order",
    Rule.PINNED_SEQUENCE: "the runs are not in the order that was pinned",
}


@dataclass(frozen=True)
class Breach:
    """A hard rule broken by one stock point or resource in one period."""

    rule: Rule
    subject: str
    period: str
    amount: float
    route: str = ""

    def __str__(self) -> str:
        subject = f"{self.subject} ({self.route})" if self.route else self.subject
        return f"{subject} in {self.period}: {_BREACH_MESSAGES[self.rule].format(amount=self.amount)}"


class EvaluatedPlan(Protocol):
    """The part of an `Evaluation` that the rules read."""

    @property
    def problem(self) -> Problem: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def accepts_fractions(self) -> bool: ...
    @property
    def carried_routes(self) -> IntArray: ...
    @property
    def positions(self) -> IntArray | None: ...
    @property
    def sequence(self) -> RunSequence | None: ...
    @property
    def load(self) -> FloatArray: ...
    @property
    def item_counts(self) -> FloatArray: ...
    @property
    def net_stock(self) -> FloatArray: ...
    @property
    def input_shortage(self) -> FloatArray: ...
    def clip_hour_excess(self, excess: FloatArray) -> FloatArray: ...
    def clip_quantity_excess(self, excess: FloatArray) -> FloatArray: ...
    def compute_hour_limit_excess(self, max_hours: FloatArray, max_overtime: FloatArray) -> FloatArray: ...


def iterate_breaches(evaluation: EvaluatedPlan) -> Iterator[Breach]:
    """Yield the hard-rule violations of the evaluated plan, in the order of the rules."""
    problem = evaluation.problem
    for rule, check_rule in _CHECKS.items():
        if (violations := check_rule(evaluation)) is None or not violations[0].any():
            continue
        (is_violated, amounts), is_route_rule = violations, rule in _ROUTE_RULES
        subject_table = problem.resources if rule.is_resource_rule else problem.points
        rows, periods = np.nonzero(is_violated)
        for row, period, amount in zip(rows.tolist(), periods.tolist(), amounts[is_violated].tolist(), strict=True):
            subject_index, route_name = (
                (problem.routes.point[row], problem.routes.name[row]) if is_route_rule else (row, "")
            )
            yield Breach(rule, subject_table.ids[subject_index], problem.periods.ids[period], float(amount), route_name)


# Each check returns a mask of the violating cells and the amounts to report, or None if the rule cannot apply.
CheckResult = tuple[BoolArray, FloatArray] | None


def _check_lot_size(evaluation: EvaluatedPlan) -> CheckResult:
    quantities, routes = evaluation.plan.quantities, evaluation.problem.routes
    route_lot_multiples = np.where(routes.in_whole_units & evaluation.accepts_fractions, 0.0, routes.lot_multiple)
    order_cells = np.flatnonzero(
        _mark_non_firm_orders(evaluation) & ((route_lot_multiples > 0) | (routes.min_lot > 0))[:, None]
    )
    route_indices, order_quantities = order_cells // evaluation.problem.horizon, quantities.take(order_cells)
    order_lot_multiples, tolerance = route_lot_multiples[route_indices], compute_tolerance(order_quantities)
    nearest_multiple = (
        np.round(order_quantities / np.where(order_lot_multiples > 0, order_lot_multiples, 1.0)) * order_lot_multiples
    )
    is_partial_lot = (order_lot_multiples > 0) & (np.abs(order_quantities - nearest_multiple) > tolerance)
    is_too_small = order_quantities < routes.min_lot[route_indices] - tolerance
    is_violated = (quantities < 0) | ~np.isfinite(quantities)
    is_violated.put(order_cells[is_partial_lot | is_too_small], True)
    return is_violated, quantities


def _check_arrival_in_horizon(evaluation: EvaluatedPlan) -> CheckResult:
    is_too_late = evaluation.problem.routes.arrival_period >= evaluation.problem.horizon
    return _mark_non_firm_orders(evaluation) & is_too_late, evaluation.plan.quantities


def _check_route_open(evaluation: EvaluatedPlan) -> CheckResult:
    return _mark_non_firm_orders(evaluation) & ~evaluation.problem.routes.is_open, evaluation.plan.quantities


def _mark_non_firm_orders(evaluation: EvaluatedPlan) -> BoolArray:
    return (evaluation.plan.quantities > 0) & ~evaluation.problem.routes.is_firm


def _check_firm_orders(evaluation: EvaluatedPlan) -> CheckResult:
    quantities, routes = evaluation.plan.quantities, evaluation.problem.routes
    if not routes.is_firm.any():
        return None
    return routes.is_firm & (
        np.abs(quantities - routes.firm_quantity) > compute_tolerance(quantities)
    ), routes.firm_quantity


def _check_capacity(evaluation: EvaluatedPlan) -> CheckResult:
    excess = evaluation.clip_hour_excess(evaluation.load - evaluation.problem.load_limit)
    return excess > 0, excess


def _check_hour_limits(evaluation: EvaluatedPlan) -> CheckResult:
    if not len(limits := evaluation.problem.hour_limits):
        return None
    limit_excess, excess = (
        evaluation.compute_hour_limit_excess(*evaluation.problem.effective_hour_limits),
        np.zeros(evaluation.load.shape),
    )
    np.maximum.at(excess, (limits.resource, limits.end_period - 1), limit_excess)
    return excess > 0, excess


def _check_components(evaluation: EvaluatedPlan) -> CheckResult:
    shortage = evaluation.input_shortage
    if shortage.any() and evaluation.problem.allowed_input_shortage.any():
        shortage = evaluation.clip_quantity_excess(-evaluation.net_stock - evaluation.problem.allowed_input_shortage)
    return shortage > 0, shortage


def _check_exclusive(evaluation: EvaluatedPlan) -> CheckResult:
    return _check_item_count(evaluation, evaluation.problem.resources.max_items == 1)


def _check_max_items(evaluation: EvaluatedPlan) -> CheckResult:
    max_items = evaluation.problem.resources.max_items
    return _check_item_count(evaluation, np.isfinite(max_items) & (max_items != 1))


def _check_item_count(evaluation: EvaluatedPlan, resource_mask: BoolArray) -> CheckResult:
    if not resource_mask.any():
        return None
    exceeds_limit = evaluation.item_counts > evaluation.problem.resources.max_items[:, None]
    return resource_mask[:, None] & exceeds_limit, evaluation.item_counts


def _check_carry_over(evaluation: EvaluatedPlan) -> CheckResult:
    steps, planned_routes = evaluation.problem.steps, evaluation.plan.carried_routes
    if (planned_routes == NO_INDEX).all():
        return None
    is_carried = evaluation.carried_routes[steps.resource] == steps.route[:, None]
    carried_step_count = sum_rows_by_group(
        steps.resource, is_carried.astype(np.float64), len(evaluation.problem.resources)
    )
    return (planned_routes != NO_INDEX) & (
        (planned_routes != evaluation.carried_routes) | (carried_step_count == 0)
    ), carried_step_count


def _check_sequence(evaluation: EvaluatedPlan) -> CheckResult:
    if evaluation.positions is None:
        return None
    problem, quantities = evaluation.problem, evaluation.plan.quantities
    is_sequenced = problem.resources.is_sequenced[problem.steps.resource]
    route_indices, is_in_sequence = problem.steps.route[is_sequenced], evaluation.positions[is_sequenced] > 0
    has_lot_size, is_violated = (
        problem.routes.min_order[route_indices, None] > 0,
        np.zeros(quantities.shape, np.bool_),
    )
    np.logical_or.at(
        is_violated,
        route_indices,
        np.where(quantities[route_indices] > 0, ~is_in_sequence, is_in_sequence & has_lot_size),
    )
    return is_violated, quantities


def _check_pinned_sequence(evaluation: EvaluatedPlan) -> CheckResult:
    if (sequence := evaluation.sequence) is None:
        return None
    steps, is_violated = evaluation.problem.steps, np.zeros(evaluation.load.shape, np.bool_)
    pinned_positions = steps.pinned_position[sequence.step, sequence.period]
    resource, period = steps.resource[sequence.step[pinned_positions > 0]], sequence.period[pinned_positions > 0]
    is_out_of_order = (
        (np.diff(resource) == 0) & (np.diff(period) == 0) & (np.diff(pinned_positions[pinned_positions > 0]) < 0)
    )
    is_violated[resource[1:][is_out_of_order], period[1:][is_out_of_order]] = True
    return is_violated, np.zeros(is_violated.shape)


_CHECKS: dict[Rule, Callable[[EvaluatedPlan], CheckResult]] = {
    Rule.LOT_SIZE: _check_lot_size,
    Rule.IN_HORIZON: _check_arrival_in_horizon,
    Rule.ROUTE_OPEN: _check_route_open,
    Rule.FIRM_ORDER: _check_firm_orders,
    Rule.CAPACITY: _check_capacity,
    Rule.HOUR_LIMIT: _check_hour_limits,
    Rule.COMPONENTS: _check_components,
    Rule.EXCLUSIVE: _check_exclusive,
    Rule.MAX_ITEMS: _check_max_items,
    Rule.CARRY_OVER: _check_carry_over,
    Rule.SEQUENCE: _check_sequence,
    Rule.PINNED_SEQUENCE: _check_pinned_sequence,
}
