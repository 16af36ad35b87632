"""Prints a plan's summary: its status, its costs and its exceptions."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from lotwise._cli.output import create_console, format_amount, print_table
from lotwise_model.arrays import TOLERANCE
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.result import Result, Status
from lotwise_model.text.customer_service import compute_missed_demand, describe_missed_demand
from lotwise_model.text.phrases import format_count, format_periods
from lotwise_model.text.plan_exceptions import describe_breaches, list_findings
from lotwise_reporting.bounds import describe_unavoidable_shortfall, format_gap

_MAX_LINES = 8
_PRICED_SHORTAGE_TEXT = "The plant's prices allow that"


def print_result(result: Result) -> None:
    evaluation = result.evaluation
    _print_headline(_describe_status(result), evaluation)
    if bounds_text := " ".join(filter(None, _describe_bounds(result))):
        create_console().print(bounds_text)
    order_count_text = format_count(int(np.count_nonzero(result.plan.quantities)), "order")
    create_console().print(f"{order_count_text}, by {result.method} in {result.seconds:.2f} s.")
    if changes := result.changes:
        change_counts_text = f"{changes.added:,} added, {changes.changed:,} resized, {changes.dropped:,} dropped"
        change_cost_text = f" The search charged {format_amount(changes.cost)} for that." if changes.cost else ""
        create_console().print(f"Against the earlier plan: {change_counts_text}.{change_cost_text}")
        if frozen_periods := range(len(result.plant.periods))[: result.plant.settings.frozen_periods]:
            create_console().print(
                f"Its orders in {format_periods(result.plant, frozen_periods)} are frozen, and count as firm."
            )
    _print_costs(evaluation)
    _print_section("Needs attention", _describe_exceptions(evaluation))
    _print_section("Why it falls short", [cause.message for cause in result.causes], "why-short")
    _print_section("Past due", [requirement.message for requirement in result.past_due_actions], "actions")
    _print_section("Hard rules broken", describe_breaches(evaluation))
    if result.status is Status.SHORT:
        create_console().print("\n`lotwise why-short` finds the smallest remedies.")


def print_evaluation(evaluation: Evaluation) -> None:
    if not evaluation.valid:
        status_text = (
            f"The plan is not valid: it breaks a hard rule in {format_count(len(evaluation.breaches), 'place')}."
        )
    elif _has_priced_shortage(evaluation):
        status_text = f"{_PRICED_SHORTAGE_TEXT}, and the plan is valid."
    else:
        status_text = "The plan is valid" + (" and complete." if evaluation.complete else ", but falls short.")
    _print_headline(status_text, evaluation)
    _print_costs(evaluation)
    _print_section("Needs attention", _describe_exceptions(evaluation))
    _print_section("Hard rules broken", describe_breaches(evaluation))


def _describe_status(result: Result) -> str:
    """Describe the status of `result`. A plan with a priced shortage is not called "complete", which would mislead."""
    has_priced_shortage = _has_priced_shortage(result.evaluation)
    sentence_prefix = (
        f"{_PRICED_SHORTAGE_TEXT}, and at those prices the plan is"
        if has_priced_shortage
        else "The plan is complete and"
    )
    match result.status:
        case Status.INFINITE_CAPACITY if result.complete and not has_priced_shortage:
            return "Plain MRP ignores capacity, but this plan fits it and is complete."
        case Status.INFINITE_CAPACITY if result.evaluation.valid:
            return "Plain MRP ignores capacity. This plan fits it, but falls short."
        case Status.INFINITE_CAPACITY:
            return "Plain MRP ignores capacity, and this plan cannot be carried out as it stands."
        case Status.SHORT:
            return "The plan falls short. It is the best found that fits the machines."
        case _ if result.gap is None or result.gap >= 1:
            status_text = _PRICED_SHORTAGE_TEXT if has_priced_shortage else "The plan is complete"
            return f"{status_text}. No bound says how far it is from the cheapest."
        case Status.OPTIMAL if result.gap <= TOLERANCE:
            return f"{sentence_prefix} optimal."
        case _:
            plan_text = "plan" if has_priced_shortage else "complete plan"
            bound_text = f"no {plan_text} costs less than {format_amount(result.lower_bound)}"
            return f"{sentence_prefix} within {format_gap(result.gap)}% of the cheapest: {bound_text}."


def _has_priced_shortage(evaluation: Evaluation) -> bool:
    """Return whether the plan is complete but misses demand, which the plant's prices permit."""
    return evaluation.complete and bool(compute_missed_demand(evaluation).any())


def _describe_bounds(result: Result) -> Iterator[str]:
    """Yield sentences on the proven bounds of a plan that has a shortfall."""
    if result.status is Status.SHORT:
        yield describe_unavoidable_shortfall(result)
        if (gap := result.gap_at_shortfall) is not None:
            bound_text = f"none costs less than {format_amount(result.bound_at_shortfall)}"
            yield f"It is within {format_gap(gap)}% of the cheapest plan that is no shorter: {bound_text}."


def _print_headline(status_text: str, evaluation: Evaluation) -> None:
    """Print `status_text`, preceded by a description of any missed demand, priced or unpriced."""
    missed_demand_text = describe_missed_demand(evaluation)
    is_successful = evaluation.valid and evaluation.complete and not missed_demand_text
    create_console().print(
        f"{missed_demand_text} {status_text}".lstrip(), style="bold green" if is_successful else "bold yellow"
    )


def _print_costs(evaluation: Evaluation) -> None:
    total_cost, currency = evaluation.cost, evaluation.plant.settings.currency
    cost_by_component = {component: cost for component, cost in asdict(evaluation.costs).items() if cost >= 0.005} | {
        "total": total_cost
    }
    rows = [
        (component, f"{cost:,.2f}", f"{cost / total_cost:.1%}" if total_cost else "")
        for component, cost in cost_by_component.items()
    ]
    create_console().print()
    print_table(["Cost", f">{currency or 'Amount'}", ">Share"], rows)


def _describe_exceptions(evaluation: Evaluation) -> list[str]:
    """Return one line for each exception of each item, resource or store, the most severe first."""
    plant = evaluation.plant
    lines: list[str] = []
    for finding in list_findings(evaluation):
        if finding.key in ("overloaded", "over_hour_limit") and not evaluation.valid:
            continue  # The list of broken hard rules already includes this finding.
        entity_ids, max_amounts = finding.entity_type.get_ids(evaluation.problem), finding.amounts.max(axis=1)
        for row_index in np.argsort(-max_amounts, kind="stable")[: np.count_nonzero(max_amounts)].tolist():
            periods = np.flatnonzero(finding.amounts[row_index]).tolist()
            unit = finding.unit or plant.items.unit[row_index]
            amount_text = f"{'up to ' * (len(periods) > 1)}{format_amount(max_amounts[row_index])} {unit}".rstrip()
            line = (
                f"{entity_ids[row_index]} in {format_periods(plant, periods)}: {finding.label.lower()} ({amount_text})"
            )
            reason = len(lines) < _MAX_LINES and finding.describe_reason(
                row_index, int(finding.amounts[row_index].argmax())
            )
            lines.append(f"{line}. {reason}." if reason else line)
    return lines


def _print_section(title: str, lines: Sequence[str], details_command: str = "report exceptions") -> None:
    """Print `title` and at most `_MAX_LINES` of `lines`. If there are more, refer to `lotwise <details_command>`."""
    if not lines:
        return
    terminal = create_console()
    terminal.print(f"\n{title}", style="bold")
    for line in lines[:_MAX_LINES]:
        terminal.print(f"  {line}", soft_wrap=True)
    if len(lines) > _MAX_LINES:
        terminal.print(f"  and {len(lines) - _MAX_LINES:,} more: see `lotwise {details_command}`")
