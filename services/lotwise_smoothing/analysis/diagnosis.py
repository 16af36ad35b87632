"""The causes of a plan's shortfall and the remedies for it, after İnal (1981), section 7.6."""

import threading
from collections import defaultdict
from collections.abc import Iterator

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.causes import Cause
from lotwise_model.results.options import Options
from lotwise_model.text.customer_service import compute_missed_demand, describe_missed_demand
from lotwise_model.text.phrases import format_hundredths, format_list, format_periods
from lotwise_model.text.routes import compute_purchase_mask
from lotwise_mrp.shortfall.causes import find_causes, find_priced_causes
from lotwise_smoothing.analysis.base_case import prepare_base_case
from lotwise_smoothing.analysis.remedies import (
    RemedyCandidate,
    find_demand_remedy,
    find_firm_order_remedy,
    find_hours_remedy,
    find_receipts_remedy,
    find_storage_remedy,
)
from lotwise_smoothing.analysis.results import Diagnosis, Remedy, RemedyStep, StepKind
from lotwise_smoothing.mip.solver_types import TimeBudget

_CAUSE_EFFORT_FACTOR = 10  # Relative to the effort of the cause search that follows every plan.
_INFEASIBLE_MESSAGE = "No complete plan exists."
_NOT_FOUND_MESSAGE = "No complete plan was found, though one may exist: a longer search may help."
_NOT_SMALLEST_NOTE = "A remedy that is not marked smallest is enough, but there may be a smaller one."
_STEP_PHRASES = {  # The verb, and the template for each resource or item.
    StepKind.MORE_HOURS: ("add", "{amount} h to {subject}"),
    StepKind.FEWER_HOURS: ("take", "{amount} h of capacity from {subject}"),
    StepKind.HOUR_LIMIT: ("raise the limit on the hours of", "{subject} by {amount} h"),
    StepKind.OVERTIME_LIMIT: ("raise the limit on the overtime of", "{subject} by {amount} h"),
    StepKind.STORAGE: ("make room for", "{amount} more in {subject}"),
    StepKind.LESS_DEMAND: ("cut the demand for", "{subject} by {amount}"),
    StepKind.LESS_RUSH_DEMAND: ("cut the rush demand for", "{subject} by {amount}"),
    StepKind.RECEIPT: ("bring in", "{amount} of {subject}"),
    StepKind.MAX_STOCK: ("raise the maximum stock of", "{subject}"),
    StepKind.FIRM_ORDER: ("change the firm or frozen orders of", "{subject}"),
}


def diagnose_shortfall(
    plant: Plant,
    plan: Plan | None = None,
    options: Options | None = None,
    stop_event: threading.Event | None = None,
) -> Diagnosis:
    """Explain why a plan is short, and find remedies that each allow a complete plan.

    Args:
        plant: The plant to analyse.
        plan: A valid plan, or None to make one first.
        options: The search options, including the time limit.
        stop_event: An event that ends the searches early.

    Returns:
        The shortfall, its causes and the remedies.

    Raises:
        InputError: If `plan` breaks a hard rule.
    """
    return diagnose_shortfall_with_plans(plant, plan, options, stop_event)[0]


def diagnose_shortfall_with_plans(
    plant: Plant, plan: Plan | None, options: Options | None, stop_event: threading.Event | None
) -> tuple[Diagnosis, list[Plan]]:
    """Diagnose like `diagnose_shortfall`, and also return a plan for each remedy.

    Args:
        plant: The plant to analyse.
        plan: A valid plan, or None to plan the plant first.
        options: The search options, including the time limit.
        stop_event: An event that ends the searches early.

    Returns:
        The diagnosis, and one plan per remedy. Each plan is complete once its remedy is applied.

    Raises:
        InputError: If `plan` breaks a hard rule.
    """
    options = options or Options()
    evaluation, is_infeasible, budget = prepare_base_case(plant, plan, options, stop_event)
    if evaluation.complete:
        return _diagnose_complete_plan(evaluation), []
    causes = find_causes(evaluation, thoroughness=_CAUSE_EFFORT_FACTOR)
    candidates: dict[tuple[RemedyStep, ...], RemedyCandidate] = {}
    for candidate in _search_remedies(evaluation, causes, options, budget):
        if not candidate.steps:
            message = "This plan is short, but the plant has a complete one: plan again, with more time."
            return Diagnosis(message, evaluation.shortfall, False, causes), []
        is_infeasible |= candidate.is_infeasible
        candidates.setdefault(candidate.steps, candidate)
    remedies = tuple(
        Remedy(_describe_steps(plant, steps), steps, candidate.is_minimal) for steps, candidate in candidates.items()
    )
    message = _INFEASIBLE_MESSAGE if is_infeasible else _NOT_FOUND_MESSAGE
    notes = () if all(remedy.smallest for remedy in remedies) else (_NOT_SMALLEST_NOTE,)
    diagnosis = Diagnosis(message, evaluation.shortfall, is_infeasible, causes, remedies, notes)
    return diagnosis, [remedy.plan for remedy in candidates.values()]


def _diagnose_complete_plan(evaluation: Evaluation) -> Diagnosis:
    """Diagnose a plan that has no shortfall, but may miss demand or safety stock that has a price."""
    if compute_missed_demand(evaluation).any():
        message = f"{describe_missed_demand(evaluation)} The plant's prices allow that."
    elif evaluation.floor_gap.any():
        message = "All demand ships on time. Some stock falls below its safety stock, at a price."
    else:
        message = "Nothing is short: the plan is complete."
    return Diagnosis(message, evaluation.shortfall, False, find_priced_causes(evaluation, True, _CAUSE_EFFORT_FACTOR))


def _search_remedies(
    evaluation: Evaluation, causes: tuple[Cause, ...], options: Options, budget: TimeBudget
) -> Iterator[RemedyCandidate]:
    has_firm_orders = evaluation.plant.is_firm.any()
    if has_firm_orders and (candidate := find_firm_order_remedy(evaluation, options, budget.allocate_budget(0.25))):
        yield candidate
    if len(evaluation.problem.stores) and (candidate := find_storage_remedy(evaluation, budget.allocate_budget(0.25))):
        yield candidate
    component_points = sorted(_find_blocking_components(evaluation, causes))
    if component_points and (
        candidate := find_receipts_remedy(evaluation, component_points, budget.allocate_budget(0.3))
    ):
        yield candidate
    if candidate := find_hours_remedy(evaluation, options, budget.allocate_budget(0.6)):
        yield candidate
    if candidate := find_demand_remedy(evaluation, budget):
        yield candidate


def _find_blocking_components(evaluation: Evaluation, causes: tuple[Cause, ...]) -> set[int]:
    """Return the stock point indices of the purchased inputs that `causes` name as obstacles."""
    obstacle_points = {
        evaluation.problem.points.index[obstacle.subject]
        for cause in causes
        for obstacle in cause.obstacles
        if obstacle.kind.is_supply_limit or obstacle.kind.is_order_limit
    }
    purchased_points = set(evaluation.problem.routes.point[compute_purchase_mask(evaluation.problem)].tolist())
    return {point for point in obstacle_points & purchased_points if evaluation.problem.is_input[point]}


def _describe_steps(plant: Plant, steps: tuple[RemedyStep, ...]) -> str:
    clauses, period_index_by_id = [], plant.periods.index
    for kind, (verb, template) in _STEP_PHRASES.items():
        kind_steps, amount_by_subject = [step for step in steps if step.kind is kind], defaultdict[str, float](float)
        for step in kind_steps:
            amount_by_subject[step.subject] += step.amount
        if kind_steps:
            sorted_subject_ids = sorted(amount_by_subject, key=lambda subject_id: -amount_by_subject[subject_id])
            subject_phrases = [
                template.format(subject=subject_id, amount=format_hundredths(amount_by_subject[subject_id]))
                for subject_id in sorted_subject_ids
            ]
            period_ranges = (
                (period_index_by_id[step.first_period or step.period], period_index_by_id[step.period])
                for step in kind_steps
            )
            period_text = format_periods(
                plant,
                (
                    period
                    for first_period, last_period in period_ranges
                    for period in range(first_period, last_period + 1)
                ),
            )
            clauses.append(f"{verb} {format_list(subject_phrases)} in {period_text}")
    sentence = "; also ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."
