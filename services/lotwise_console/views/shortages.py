"""A plan's shortages, priced or not, and the prices to remove in order to diagnose them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.material import ActionKind
from lotwise_model.text.plan_exceptions import Finding, Severity, list_findings


class Shortage(NamedTuple):
    finding: Finding
    entity_index: int
    entity_id: str

    @property
    def periods(self) -> list[int]:
        return [int(period) for period in np.flatnonzero(self.finding.amounts[self.entity_index])]

    @property
    def worst_period(self) -> int:
        return int(self.finding.amounts[self.entity_index].argmax())


def is_shortage(finding: Finding) -> bool:
    is_severe = finding.severity in (Severity.CRITICAL, Severity.WARNING)
    return is_severe and finding.key not in ("waste", *ActionKind)


def iter_shortages(evaluation: Evaluation) -> Iterator[Shortage]:
    """Yield the shortages, by descending severity of kind and then by first period."""
    for finding in list_findings(evaluation):
        if is_shortage(finding):
            entity_indices, entity_ids = (
                np.flatnonzero(finding.amounts.any(axis=1)),
                finding.entity_type.get_ids(evaluation.problem),
            )
            for entity_index in entity_indices[
                np.argsort((finding.amounts[entity_indices] > 0).argmax(axis=1), kind="stable")
            ].tolist():
                yield Shortage(finding, entity_index, entity_ids[entity_index])


def select_prices_to_remove(evaluation: Evaluation, point_id: str = "") -> tuple[str, ...]:
    """Return the price columns of the `items` table to ignore when diagnosing a priced shortage.

    The result is empty if there is an unpriced shortfall, which is diagnosed first, on the unmodified plant. A
    non-empty result always includes the demand prices, so that a remedy cannot move the shortage to another item.

    Args:
        evaluation: The plan to diagnose.
        point_id: The stock point whose shortage to diagnose, or "" for all stock points.
    """
    points = evaluation.problem.points
    point_selector = [points.index[point_id]] if point_id in points.index else slice(None)
    unpriced_shortfall = (
        evaluation.late_rush_demand + evaluation.unmet_demand + evaluation.input_shortage + evaluation.floor_shortfall
    )
    if unpriced_shortfall[point_selector].any() or not (point_id or evaluation.complete):
        return ()
    late_quantities = evaluation.clip_quantity_excess(evaluation.lost_sales + evaluation.backlog * points.can_backlog)
    is_priced_below_floor = evaluation.floor_gap > evaluation.floor_shortfall
    is_priced_above_ceiling = evaluation.ceiling_excess > evaluation.ceiling_shortfall
    stock_penalties = (
        ("safety_stock_penalty", "max_stock_penalty")
        if (is_priced_below_floor | is_priced_above_ceiling)[point_selector].any()
        else ()
    )
    if late_quantities[point_selector].any() and not point_id:
        return "unmet_cost", "backlog_cost"
    return (
        ("unmet_cost", "backlog_cost", *stock_penalties)
        if late_quantities[point_selector].any() or stock_penalties
        else ()
    )
