"""Budgeted, planned and actual values in a common form, for comparison."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.ledgers import budgets
from lotwise_model.ledgers.actuals import compute_actual_quantities
from lotwise_model.ledgers.ledgers import create_empty_ledger, fill_nan
from lotwise_model.tables import CostLedger, Ledger
from lotwise_reporting.accounting.timeline import Timeline


class BudgetValues(NamedTuple):
    """One side of a budget comparison, as timeline grids without NaN."""

    production: FloatArray
    sales: FloatArray
    labour_amount: FloatArray
    hours: FloatArray


@dataclass(frozen=True, eq=False)
class Budget:
    """The budgeted, planned and actual values of a timeline."""

    timeline: Timeline
    # The ledger of the first plan, used as the budget while the plant has none. It is None if the reported plan is the
    # first plan. If the budget was stored without costs, `baseline` is the plan from which the budget was set.
    baseline: CostLedger | None = None

    @cached_property
    def planned_values(self) -> BudgetValues:
        return BudgetValues(*(getattr(self.timeline, field) for field in BudgetValues._fields))

    @cached_property
    def budgeted_values(self) -> BudgetValues:
        """The budgeted values. They are zero for items that the budget omits."""
        if self._effective_budget is None:
            return self.planned_values
        return BudgetValues(*(np.nan_to_num(getattr(self._effective_budget, field)) for field in BudgetValues._fields))

    @cached_property
    def costs(self) -> dict[str, FloatArray]:
        """The budgeted cost grid of each cost component, or the plan's own costs if there is no budget or baseline."""
        return (
            self.timeline.comparable_costs
            if self._effective_budget is None
            else budgets.get_ledger_costs(self._effective_budget)
        )

    @cached_property
    def actual_values(self) -> BudgetValues:
        """The recorded actuals, with planned values where no actual is recorded.

        Unrecorded labour and hours are derived from the actual production.
        """
        planned_values, plant = self.planned_values, self.timeline.plant
        if plant.actuals is None and not len(plant.actuals_by_route):
            return planned_values
        actuals = plant.actuals or create_empty_ledger(Ledger, plant)
        quantities = self._allocate_to_routes(fill_nan(actuals.production, planned_values.production))
        closed_period_count = self.timeline.closed_period_count
        quantities[:, closed_period_count:] = compute_actual_quantities(plant, self.timeline.evaluation.plan.quantities)
        production = self.timeline.rates.sum_production(quantities)
        is_as_planned = np.isclose(production, planned_values.production, rtol=1e-12)
        derived_labour = np.where(
            is_as_planned,
            planned_values.labour_amount,
            plant.phantom_resolved_plant.items.labour_cost[:, None] * production,
        )
        return BudgetValues(
            production=production,
            sales=fill_nan(actuals.sales, planned_values.sales),
            labour_amount=fill_nan(actuals.labour_amount, derived_labour),
            hours=fill_nan(actuals.hours, planned_values.hours + self._compute_extra_hours(quantities)),
        )

    def compute_period_mask(self, *field_names: str) -> BoolArray:
        """Return a mask of the periods in which the budget has a value for any of `fields`.

        If there is no budget or baseline, all periods are True.
        """
        if self._effective_budget is None:
            return np.ones(len(self.timeline.periods), np.bool_)
        return budgets.mark_periods_with_values(
            *(getattr(self._effective_budget, field_name) for field_name in field_names)
        )

    @property
    def notes(self) -> list[str]:
        if self._stored_budget is None:
            baseline_text = "the first plan" if self.baseline else "the first plan, which is this one"
            return [f"There is no budget yet, so the baseline is {baseline_text}."]
        if (self.compute_period_mask("production") & ~budgets.mark_costed_periods(self._stored_budget)).any():
            return ["Labour, hours and costs that the budget omits are calculated at today's rates."]
        return []

    @cached_property
    def _effective_budget(self) -> CostLedger | None:
        return (
            budgets.complete_ledger(self.timeline.plant, self._stored_budget) if self._stored_budget else self.baseline
        )

    @cached_property
    def _stored_budget(self) -> CostLedger | None:
        budget = self.timeline.plant.budget
        return budgets.fill_costs_from_plan(budget, self.baseline) if budget and self.baseline else budget

    def _allocate_to_routes(self, production: FloatArray) -> FloatArray:
        """Split the actual `production`, `[stock point, period]`, into `[route, period]`.

        The routes keep their recorded or planned proportions, and transfers are unchanged. This covers actuals that
        were entered after a close. Production with no planned counterpart is assigned by `assign_production_to_routes`.
        """
        timeline, planned_production = self.timeline, self.planned_values.production
        scale = np.divide(
            production, planned_production, out=np.zeros_like(planned_production), where=planned_production > 0
        )
        scale = np.where(timeline.rates.is_transfer[:, None], 1.0, scale[timeline.problem.routes.point])
        return timeline.work.quantities * scale + timeline.rates.assign_production_to_routes(
            production * (planned_production == 0)
        )

    def _compute_extra_hours(self, quantities: FloatArray) -> FloatArray:
        """Return the load of `quantities` minus the planned load, in hours, as [resource, period].

        A planned run keeps its planned set-up time. Each extra run adds one standard set-up.
        """
        problem, work = self.timeline.problem, self.timeline.work
        steps, run_counts = problem.steps, problem.count_runs(quantities)
        extra_run_counts = (run_counts - problem.count_runs(work.quantities))[steps.route]
        setup_hours = np.maximum(steps.setup_hours[:, None] * extra_run_counts, -work.setup_hours)
        is_dropped = (extra_run_counts < 0) & (run_counts[steps.route] == 0)
        return problem.compute_load(quantities - work.quantities, np.where(is_dropped, -work.setup_hours, setup_hours))


def compute_variance(budget: FloatArray, actual: FloatArray) -> FloatArray:
    """Return `budget - actual`. Rounding errors become zero, so that they do not distort shares of the total."""
    return np.where(np.isclose(budget, actual, rtol=1e-12, atol=1e-9), 0.0, budget - actual)
