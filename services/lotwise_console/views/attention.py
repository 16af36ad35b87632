"""The "Needs attention" list: a plan's exceptions, summarised by kind."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_console.views.shortages import is_shortage
from lotwise_model.plant import Plant
from lotwise_model.results.material import ActionKind
from lotwise_model.results.result import Result
from lotwise_model.text.plan_exceptions import EntityType, Finding, Severity, list_broken_rules, list_findings

_MAX_OCCURRENCES = 3


class Occurrence(NamedTuple):
    """The exception of one item, resource or store, in the period with the largest amount."""

    entity_id: str
    period_id: str
    amount: float
    unit: str
    reason: str


@dataclass(frozen=True)
class ExceptionSummary:
    severity: Severity
    label: str
    entity_type: EntityType
    entity_count: int  # The number of affected items, resources or stores.
    worst_cases: tuple[Occurrence, ...]
    has_cause: bool


def summarize_exceptions(result: Result) -> list[ExceptionSummary]:
    """Return one summary for each kind of exception in `result`, the most severe first."""
    all_findings = [
        *list_broken_rules(result.evaluation),
        *list_findings(result.evaluation),
        *_list_advisory_findings(result),
    ]
    summaries = [_summarize_finding(result.plant, finding) for finding in all_findings if finding.amounts.any()]
    return sorted(summaries, key=lambda summary: list(Severity).index(summary.severity))


def _list_advisory_findings(result: Result) -> Iterator[Finding]:
    """Yield the findings that are not shortfalls: past-due requirements, receipts to expedite, and overtime."""
    plant, overtime = result.plant, result.evaluation.overtime
    for kind, label in (
        (ActionKind.PAST_DUE, "Needed too soon to order"),
        (ActionKind.EXPEDITE, "Receipts to expedite"),
    ):
        amounts = np.zeros(plant.shape)
        for action in result.actions:
            if action.kind is kind:
                required_period = plant.periods.index[action.to_period or action.period]
                amounts[plant.items.index[action.item], required_period] += action.quantity
        yield Finding(kind, Severity.WARNING, label, amounts)
    allowed_overtime = result.evaluation.clip_hour_excess(np.minimum(overtime, plant.problem.resources.max_overtime))
    yield Finding("overtime", Severity.NOTICE, "Overtime", allowed_overtime, EntityType.RESOURCE, "h")


def _summarize_finding(plant: Plant, finding: Finding) -> ExceptionSummary:
    entity_ids, amounts = finding.entity_type.get_ids(plant.problem), finding.amounts
    affected_rows = np.flatnonzero(amounts.any(axis=1))
    worst_rows = affected_rows[np.argsort(-amounts[affected_rows].max(axis=1), kind="stable")[:_MAX_OCCURRENCES]]
    occurrences = tuple(
        Occurrence(
            entity_ids[row],
            plant.periods.ids[period],
            float(amounts[row, period]),
            finding.get_unit(plant, row),
            finding.describe_reason(row, period),
        )
        for row, period in zip(worst_rows.tolist(), amounts[worst_rows].argmax(axis=1).tolist(), strict=True)
    )
    return ExceptionSummary(
        finding.severity, finding.label, finding.entity_type, len(affected_rows), occurrences, is_shortage(finding)
    )
