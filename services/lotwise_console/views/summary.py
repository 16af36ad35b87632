"""A plan's key metrics and cost breakdown."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_model.evaluation.evaluator import Costs, Evaluation
from lotwise_model.results.report import Table
from lotwise_model.results.result import Result
from lotwise_model.text.customer_service import compute_missed_demand
from lotwise_model.text.measures import Measures
from lotwise_model.text.number_format import Kind, compute_percent, format_number
from lotwise_reporting.bounds import format_gap
from lotwise_reporting.labels import COST_COMPONENT_LABELS

_MIN_COST = 1e-4  # Smaller costs are solver rounding errors.


class KeyMetric(NamedTuple):
    label: str
    value: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True)
class CostComponent:
    label: str
    cost: float
    budget: float | None = None


class BudgetComparison(NamedTuple):
    components: list[CostComponent]  # The costs in the periods that the budget covers.
    unbudgeted_cost: float  # The cost in the other periods, plus the cost at derived prices.


def list_key_metrics(result: Result) -> list[KeyMetric]:
    plant, evaluation = result.plant, result.evaluation
    period_ids = plant.periods.ids
    orders_text = f"{np.count_nonzero(result.plan.quantities):,} orders, {period_ids[0]} to {period_ids[-1]}"
    metrics = [
        _build_on_time_metric(evaluation),
        KeyMetric("Cost", format_number(result.cost, Kind.MONEY), plant.settings.currency, orders_text),
        _build_gap_metric(result),
    ]
    return [*metrics, *_build_resource_metrics(evaluation)] if len(plant.resources) else metrics


def list_cost_components(costs: Costs) -> list[CostComponent]:
    components = (
        CostComponent(label, getattr(costs, component, 0.0)) for component, label in COST_COMPONENT_LABELS.items()
    )
    return [component for component in components if component.cost > _MIN_COST]


def parse_budget_table(table: Table) -> BudgetComparison:
    """Convert the `budget` table of the `costs` report to a `BudgetComparison`, omitting negligible components."""
    columns = (table[key].numbers.tolist() for key in ("actual", "budget"))
    *components, _ = map(CostComponent, table["part"].texts, *columns)
    significant_components = [
        component for component in components if max(component.cost, component.budget or 0.0) > _MIN_COST
    ]
    return BudgetComparison(significant_components, float(table["not_budgeted"].numbers[-1]))


def _build_gap_metric(result: Result) -> KeyMetric:
    label = "From optimal, at most"
    gap, bound, plan_description = (
        (result.gap, result.lower_bound, "plan")
        if result.complete
        else (result.gap_at_shortfall, result.bound_at_shortfall, "plan that is no shorter")
    )
    if gap is None or bound is None:
        return KeyMetric(label, "", note="No bound was proven")
    return KeyMetric(
        label, format_gap(gap), "%", f"No {plan_description} costs under {format_number(bound, Kind.MONEY)}"
    )


def _build_on_time_metric(evaluation: Evaluation) -> KeyMetric:
    """Return the on-time percentage: by quantity if all demand has one measure, and otherwise by demand lines."""
    label, measures = "Demand on time", Measures.from_plant(evaluation.plant)
    demand, missed_demand = evaluation.problem.points.outside_demand, compute_missed_demand(evaluation)
    if not demand.any():
        return KeyMetric(label, "", note="There is no demand")
    if not missed_demand.any():
        return KeyMetric(label, "100", "%", "No customer waits")
    note = f"Not on time: {measures.describe_quantities(missed_demand.sum(axis=1))}"
    if len(measures.sum_by_measure(demand.sum(axis=1))) > 1:
        label, demand, missed_demand = "Demand lines on time", np.sign(demand), np.sign(missed_demand)
    percentage = math.floor(1000 * (1 - missed_demand.sum() / demand.sum())) / 10
    return KeyMetric(label, f"{percentage:.1f}", "%", note)


def _build_resource_metrics(evaluation: Evaluation) -> list[KeyMetric]:
    plant, overtime = evaluation.plant, float(evaluation.overtime.sum())
    utilizations = np.nan_to_num(
        compute_percent(evaluation.load.sum(axis=1), plant.problem.resources.capacity.sum(axis=1))
    )
    busiest_resource = int(utilizations.argmax())
    total_load_text = f"Of {format_number(float(evaluation.load.sum()), Kind.COUNT)} h of work"
    return [
        KeyMetric(
            "Busiest resource",
            format_number(utilizations[busiest_resource], Kind.PERCENT),
            "%",
            plant.resources.ids[busiest_resource],
        ),
        KeyMetric("Overtime", format_number(overtime, Kind.HOURS), "h", total_load_text),
    ]
