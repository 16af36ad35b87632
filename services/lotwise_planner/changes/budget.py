"""Setting the budget from a plan or from ledger lines."""

from collections.abc import Sequence
from dataclasses import replace

from lotwise_io.change_lines import ChangeResult, Line
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.ledgers import budgets
from lotwise_model.ledgers.ledgers import reindex_ledger
from lotwise_model.plant import Plant
from lotwise_model.tables import CostLedger
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.actuals import read_ledger


def set_budget_from_lines(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    budget = budgets.replace_budget(plant, read_ledger(CostLedger, plant, lines))
    return ChangeResult(replace(plant, budget=budget), f"A budget of {format_count(len(lines), 'line')}")


def set_budget_from_plan(plant: Plant, evaluation: Evaluation, plan_id: str) -> ChangeResult:
    budget = budgets.replace_budget(
        plant, reindex_ledger(budgets.build_plan_ledger(evaluation), evaluation.plant, plant)
    )
    return ChangeResult(replace(plant, budget=budget), f"{plan_id} as the budget")
