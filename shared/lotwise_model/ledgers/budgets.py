"""Budget ledgers. All values are computed when a budget is set, so later changes to the plant do not affect them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.evaluation.cost_components import (
    COST_COMPONENTS,
    compute_activity_costs,
    compute_plan_costs,
    exclude_derived_penalty,
)
from lotwise_model.evaluation.evaluator import Activity, Evaluation
from lotwise_model.evaluation.rates import Rates
from lotwise_model.ledgers.ledgers import create_empty_ledger, fill_nan, overlay_ledger
from lotwise_model.plant import Plant
from lotwise_model.tables import ClosingLedger, CostLedger

LedgerT = TypeVar("LedgerT", bound=CostLedger)

COST_FIELDS = {component: f"cost_of_{component}" for component in COST_COMPONENTS}


def build_plan_ledger(evaluation: Evaluation) -> CostLedger:
    """Return a ledger with the values of `evaluation` in the open periods and NaN in the closed ones."""
    plant = evaluation.plant
    production = Rates(plant).sum_production(evaluation.plan.quantities)
    grids = {
        "production": production,
        "sales": evaluation.sales,
        "labour_amount": plant.phantom_resolved_plant.items.labour_cost[:, None] * production,
        "closing_stock": evaluation.stock,
        "hours": evaluation.load,
        **to_ledger_fields(exclude_derived_penalty(compute_plan_costs(evaluation), evaluation)),
    }
    padding = ((0, 0), (len(plant.closed), 0))
    return replace(
        create_empty_ledger(CostLedger, plant),
        **{field_name: np.pad(grid, padding, constant_values=np.nan) for field_name, grid in grids.items()},
    )


def complete_ledger(plant: Plant, ledger: LedgerT) -> LedgerT:
    """Return `ledger` with labour, hours and costs filled in for the periods that have only quantities.

    The values use the current rates of `plant`. They assume first routes and a set-up for every run.
    """
    needs_costs = mark_periods_with_values(
        ledger.production, ledger.closing_stock, ledger.hours
    ) & ~mark_costed_periods(ledger)
    if not needs_costs.any():
        return ledger
    rates, problem, production = Rates(plant), plant.problem, np.nan_to_num(ledger.production)
    quantities, zeros, steps = rates.assign_production_to_routes(production), np.zeros_like(production), problem.steps
    runs = problem.count_runs(quantities)
    setups = runs[steps.route]
    hours = fill_nan(ledger.hours, problem.compute_load(quantities, steps.setup_hours[:, None] * setups))
    activity = Activity(
        runs=runs,
        setup_costs=steps.setup_cost[:, None] * setups,
        load=hours,
        stock=np.nan_to_num(ledger.closing_stock),
        backlog=np.nan_to_num(ledger.backlog) if isinstance(ledger, ClosingLedger) else zeros,
        lost_sales=zeros,
        waste=zeros,
        ceiling_excess=zeros,
    )
    costs = compute_activity_costs(rates, quantities, activity)
    has_production = needs_costs & mark_periods_with_values(ledger.production)
    derived_grids = {
        "labour_amount": plant.phantom_resolved_plant.items.labour_cost[:, None] * production,
        "hours": hours,
    }
    grids = {field_name: np.where(has_production, grid, np.nan) for field_name, grid in derived_grids.items()}
    grids |= {field_name: np.where(needs_costs, grid, np.nan) for field_name, grid in to_ledger_fields(costs).items()}
    return replace(
        ledger, **{field_name: fill_nan(getattr(ledger, field_name), grid) for field_name, grid in grids.items()}
    )


def replace_budget(plant: Plant, new_budget: CostLedger) -> CostLedger:
    """Return the plant's budget with `new_budget` substituted in each period for which `new_budget` has any value."""
    is_covered, old_budget = mark_periods_with_values(*vars(new_budget).values()), plant.budget or new_budget
    new_budget = complete_ledger(plant, new_budget)
    return CostLedger(
        **{
            field_name: np.where(is_covered, grid, getattr(old_budget, field_name))
            for field_name, grid in vars(new_budget).items()
        }
    )


def fill_costs_from_plan(budget: CostLedger, plan_ledger: CostLedger) -> CostLedger:
    """Return `budget` with missing costs copied from `plan_ledger`.

    Costs are copied only for periods in which the two ledgers have the same production, sales and closing stock.
    """
    match_masks = [
        np.isclose(getattr(budget, field_name), getattr(plan_ledger, field_name), equal_nan=True)
        for field_name in ("production", "sales", "closing_stock")
    ]
    uses_plan_costs = np.all(match_masks, axis=(0, 1)) & ~mark_costed_periods(budget)
    return replace(
        budget,
        **{
            field_name: np.where(uses_plan_costs, getattr(plan_ledger, field_name), getattr(budget, field_name))
            for field_name in COST_FIELDS.values()
        },
    )


def merge_budgets(plant: Plant, old_budget: CostLedger | None, new_budget: CostLedger | None) -> CostLedger | None:
    """Return `old_budget` overridden by the non-NaN values of `new_budget`, or None if both are None.

    If a quantity changes, the dependent labour, hours and costs are recomputed, unless `new_budget` also changes them.
    """
    if old_budget is None or new_budget is None:
        return (only_budget := old_budget or new_budget) and complete_ledger(plant, only_budget)
    budget = overlay_ledger(old_budget, new_budget)
    is_production_changed, is_stock_changed = (
        ~np.isclose(getattr(budget, field_name), getattr(old_budget, field_name), equal_nan=True)
        for field_name in ("production", "closing_stock")
    )
    stale_masks = dict.fromkeys(COST_FIELDS.values(), (is_production_changed | is_stock_changed).any(axis=0))
    stale_masks |= {"labour_amount": is_production_changed, "hours": is_production_changed.any(axis=0)}
    grids = {}
    for field_name, is_stale in stale_masks.items():
        values = getattr(budget, field_name)
        grids[field_name] = np.where(is_stale & np.isclose(values, getattr(old_budget, field_name)), np.nan, values)
    return complete_ledger(plant, replace(budget, **grids))


def to_ledger_fields(costs: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Return `costs` keyed by ledger field name.

    To save space, a component whose grid is all zero is omitted, unless it is `production`.
    """
    return {
        COST_FIELDS[component]: grid for component, grid in costs.items() if component == "production" or grid.any()
    }


def get_ledger_costs(ledger: CostLedger) -> dict[str, FloatArray]:
    """Return the grid of each cost component in `ledger`, with 0 for NaN."""
    return {component: np.nan_to_num(getattr(ledger, field_name)) for component, field_name in COST_FIELDS.items()}


def mark_costed_periods(ledger: CostLedger) -> BoolArray:
    """Return a mask of the periods for which `ledger` has costs."""
    return mark_periods_with_values(ledger.cost_of_production)


def mark_periods_with_values(*grids: FloatArray) -> BoolArray:
    """Return a mask of the periods in which any of `grids` has a non-NaN value."""
    return np.asarray(np.any([~np.isnan(grid).all(axis=0) for grid in grids], axis=0))
