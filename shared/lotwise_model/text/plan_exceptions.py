"""Planning exceptions (shortages, overloads and broken rules), with the labels that all output uses."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rules import Breach, Rule
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.text.phrases import format_periods
from lotwise_model.text.stock_limits import StockExcess, make_floor_describer


class Severity(StrEnum):
    INVALID = "invalid"
    CRITICAL = "critical"
    WARNING = "warning"
    NOTICE = "notice"


class EntityType(StrEnum):
    """The type of entity that a finding is about."""

    ITEM = "item"
    RESOURCE = "resource"
    STORAGE = "storage"

    def get_ids(self, problem: Problem) -> tuple[str, ...]:
        """Return the ids of the entities of this type in `problem`: its stock points, resources or stores."""
        return {self.ITEM: problem.points, self.RESOURCE: problem.resources, self.STORAGE: problem.stores}[self].ids


class Finding(NamedTuple):
    """All occurrences of one kind of exception in a plan."""

    key: str
    severity: Severity
    label: str
    amounts: FloatArray  # [entity, open period]
    entity_type: EntityType = EntityType.ITEM
    unit: str = ""  # Empty if the amounts are in each item's unit.
    describe_reason: Callable[[int, int], str] = lambda row, period: ""

    def get_unit(self, plant: Plant, row: int) -> str:
        """Return the unit of `amounts[row]`: the finding's unit, or else the item's, or else "units"."""
        return self.unit or plant.items.unit[row] or "units"


_BROKEN_RULE_LABELS = {
    Rule.LOT_SIZE: "Order breaks its lot size",
    Rule.IN_HORIZON: "Order arrives after the horizon",
    Rule.ROUTE_OPEN: "Order released when its route is closed",
    Rule.FIRM_ORDER: "Firm order not kept",
    Rule.EXCLUSIVE: "Several items on an exclusive resource",
    Rule.MAX_ITEMS: "Too many items on a resource",
    Rule.CARRY_OVER: "Set-up cannot be carried over",
    Rule.SEQUENCE: "Order and sequence disagree",
    Rule.PINNED_SEQUENCE: "Pinned sequence not kept",
}


def list_findings(evaluation: Evaluation) -> Iterator[Finding]:
    """Yield one finding for each kind of exception, the most severe first, starting with customer demand.

    An amount is included whether it is a shortfall, has a price, or results from a firm order.

    Args:
        evaluation: The evaluated plan.

    Yields:
        The findings, including those whose amounts are all zero.
    """
    critical_severity, warning_severity, resource_entity_type = Severity.CRITICAL, Severity.WARNING, EntityType.RESOURCE
    late_quantities = evaluation.clip_quantity_excess(evaluation.backlog * evaluation.problem.points.can_backlog)
    yield Finding("rush_late", critical_severity, "Rush demand late", evaluation.late_rush_demand)
    yield Finding("unmet", critical_severity, "Demand short", evaluation.unmet_demand)
    yield Finding("lost", critical_severity, "Sales lost", evaluation.clip_quantity_excess(evaluation.lost_sales))
    yield Finding("late", critical_severity, "Demand late", late_quantities)
    yield Finding("missing", critical_severity, "Component missing", evaluation.input_shortage)
    yield Finding("overloaded", critical_severity, "Overloaded", evaluation.overload_hours, resource_entity_type, "h")
    yield Finding(
        "over_hour_limit",
        critical_severity,
        "Past its limit of hours",
        _compute_hour_limit_excess(evaluation),
        resource_entity_type,
        "h",
    )
    yield Finding(
        "below_floor",
        warning_severity,
        "Below safety stock",
        evaluation.floor_gap,
        describe_reason=make_floor_describer(evaluation),
    )
    yield Finding("waste", warning_severity, "Stock expires", evaluation.clip_quantity_excess(evaluation.waste))
    stock_excess = StockExcess(evaluation)
    is_ceiling_violated = evaluation.ceiling_excess > 0
    yield Finding(
        "above_ceiling",
        warning_severity,
        "Above maximum stock",
        stock_excess.amounts * is_ceiling_violated,
        describe_reason=stock_excess.describe_reason,
    )
    yield Finding(
        "overfull",
        warning_severity,
        "Storage overfull",
        evaluation.storage_excess,
        EntityType.STORAGE,
        "units of space",
    )
    yield Finding(
        "underused",
        warning_severity,
        "Below minimum utilisation",
        evaluation.utilization_shortfall,
        resource_entity_type,
        "h",
    )
    allowed_excess = stock_excess.amounts * ~is_ceiling_violated
    yield Finding(
        "above_limit",
        Severity.NOTICE,
        "Above maximum stock, as allowed",
        allowed_excess,
        describe_reason=stock_excess.describe_reason,
    )


def list_broken_rules(evaluation: Evaluation) -> Iterator[Finding]:
    """Yield one finding for each broken hard rule that `list_findings` does not cover.

    Args:
        evaluation: The evaluated plan.

    Yields:
        The findings. A breach with amount 0, such as a dropped firm order, has the amount NaN.
    """
    problem = evaluation.problem
    for rule, label in _BROKEN_RULE_LABELS.items():
        if breaches := [breach for breach in evaluation.breaches if breach.rule is rule]:
            entity_table = problem.resources if rule.is_resource_rule else problem.points
            amounts = np.zeros((len(entity_table), problem.horizon))
            for breach in breaches:
                cell = entity_table.index[breach.subject], problem.periods.index[breach.period]
                amounts[cell] = breach.amount or np.nan
            entity_type, unit = (EntityType.RESOURCE, "items") if rule.is_resource_rule else (EntityType.ITEM, "")
            yield Finding(rule, Severity.INVALID, label, amounts, entity_type, unit)


def describe_breaches(evaluation: Evaluation) -> list[str]:
    """Return one line of text for each hard-rule breach.

    Args:
        evaluation: The evaluated plan.

    Returns:
        The lines. Breaches that differ only in their period, such as a missing component, share one line.
    """
    plant = evaluation.plant
    breaches_by_text: defaultdict[str, list[Breach]] = defaultdict(list)
    for breach in evaluation.breaches:
        breaches_by_text[str(replace(breach, period=""))].append(breach)
    lines = []
    for breaches in breaches_by_text.values():
        first_breach, periods_text = (
            breaches[0],
            format_periods(plant, (plant.periods.index[breach.period] for breach in breaches)),
        )
        lot_sizes_text = (
            _describe_lot_sizes(evaluation.problem, first_breach) if first_breach.rule is Rule.LOT_SIZE else ""
        )
        lines.append(f"{replace(first_breach, period=periods_text)}{lot_sizes_text}")
    return lines


def _compute_hour_limit_excess(evaluation: Evaluation) -> FloatArray:
    """Return a `[resource, period]` grid with each hour limit's excess in the last period of the limit's range."""
    limits, grid = evaluation.problem.hour_limits, np.zeros_like(evaluation.load)
    np.add.at(grid, (limits.resource, np.clip(limits.end_period, 1, grid.shape[1]) - 1), evaluation.hour_limit_excess)
    return grid


def _describe_lot_sizes(problem: Problem, breach: Breach) -> str:
    routes = problem.routes
    route = routes.name.index(breach.route, problem.route_starts[problem.points.index[breach.subject]])
    size_by_phrase = {"a multiple of": routes.lot_multiple[route], "at least": routes.min_lot[route]}
    description = " and ".join(f"{phrase} {size:,.10g}" for phrase, size in size_by_phrase.items() if size)
    return description and f"; expected {description}"
