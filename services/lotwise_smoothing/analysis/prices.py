"""The value of one more hour of capacity and the cost of one more unit of demand, after İnal (1981), section 7.1."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Options
from lotwise_model.tables.names import NameIndex, resolve_name
from lotwise_smoothing.analysis.base_case import prepare_base_case, select_item_points
from lotwise_smoothing.analysis.fixed_plan import LOCAL_PERIOD_RADIUS, CapacityValues, FixedPlanPricer, PriceQuery
from lotwise_smoothing.analysis.results import HourPrice, LimitKind, LimitPrice, Prices, UnitCost
from lotwise_smoothing.mip.solver_types import TimeBudget

_MIN_PRICING_SECONDS = 5.0  # An unfinished solve gives no prices, so this applies even past the time limit.


def find_prices(
    plant: Plant,
    plan: Plan | None = None,
    resource: str | None = None,
    item: str | None = None,
    period: str | None = None,
    options: Options | None = None,
    stop_event: threading.Event | None = None,
) -> Prices:
    """Compute the value of extra capacity and the cost of extra demand, with the plan's set-ups fixed.

    With neither `resource` nor `item`, all resources and items are priced.

    Args:
        plant: The plant to analyse.
        plan: A valid plan, or None to make one first.
        resource: The resource to price, together with its `hour_limits` rows.
        item: The item to price, together with its store.
        period: The period to price, or None for all.
        options: The search options, including the time limit.
        stop_event: An event that cancels the analysis.

    Returns:
        The prices, with notes on their validity.

    Raises:
        InputError: If a name is unknown or `plan` breaks a hard rule.
        TimeoutError: If the prices are not found in time.
        RuntimeError: If the solver fails.
    """
    query = _build_query(plant, resource, item, period)
    evaluation, _, budget = prepare_base_case(plant, plan, options or Options(), stop_event)
    budget_parameters = budget.allocate_solve_parameters()
    pricer = FixedPlanPricer(
        evaluation,
        query,
        TimeBudget(
            replace(budget_parameters, time_limit=max(budget_parameters.time_limit, _MIN_PRICING_SECONDS)), stop_event
        ),
    )
    unit_costs, savings, shortfall_reductions = (
        pricer.compute_unit_costs(),
        pricer.compute_savings(),
        pricer.compute_shortfall_reductions(),
    )
    resource_ids, item_ids, period_ids = plant.resources.ids, plant.items.ids, plant.periods.ids
    hour_cells = _iter_cells(
        query.hour_mask,
        evaluation.load,
        evaluation.problem.resources.capacity,
        savings.hours,
        shortfall_reductions.hours,
    )
    unit_cells = _iter_cells(query.unit_mask, unit_costs)
    return Prices(
        tuple(
            HourPrice(resource_ids[row], period_ids[period_index], *values) for row, period_index, values in hour_cells
        ),
        tuple(
            UnitCost(item_ids[row], period_ids[period_index], None if unit_cost == inf else unit_cost)
            for row, period_index, (unit_cost,) in unit_cells
        ),
        pricer.has_setups,
        tuple(_iter_notes(evaluation, query, pricer, unit_costs)),
        (
            *_iter_hour_limit_prices(evaluation, pricer.limit_mask, savings, shortfall_reductions),
            *_iter_storage_prices(evaluation, query.space_mask, savings, shortfall_reductions),
        ),
    )


def _build_query(
    plant: Plant, resource_name: str | None, item_name: str | None, period_label: str | None
) -> PriceQuery:
    is_unfiltered, period_mask = (
        resource_name is None and item_name is None,
        np.full(len(plant.periods), period_label is None),
    )
    resource_mask, point_mask = np.full(len(plant.resources), is_unfiltered), np.full(len(plant.items), is_unfiltered)
    if period_label is not None:
        period_mask[resolve_name(plant.horizon.find_period, period_label, "period")] = True
    if resource_name is not None:
        resource_mask[
            resolve_name(NameIndex(plant.resources.ids, "resource").find_index, resource_name, "resource")
        ] = True
    if item_name is not None:
        point_mask = select_item_points(plant, item_name)
    store_mask = np.isin(np.arange(len(plant.storage)), plant.problem.points.store[point_mask])
    return PriceQuery(
        np.outer(resource_mask, period_mask), np.outer(point_mask, period_mask), np.outer(store_mask, period_mask)
    )


def _iter_hour_limit_prices(
    evaluation: Evaluation, mask: BoolArray, savings: CapacityValues, shortfall_reductions: CapacityValues
) -> Iterator[LimitPrice]:
    problem, limits = evaluation.problem, evaluation.problem.hour_limits
    used_hours = np.append(limits.sum_hours(evaluation.load), limits.sum_hours(evaluation.overtime))[:, None]
    limit_hours = np.append(limits.max_hours, limits.max_overtime)[:, None]
    for row, _, values in _iter_cells(
        mask, used_hours, limit_hours, savings.hour_limits, shortfall_reductions.hour_limits
    ):
        is_overtime_limit, limit_index = divmod(row, len(limits))
        kind = LimitKind.OVERTIME_LIMIT if is_overtime_limit else LimitKind.HOUR_LIMIT
        period_ids = problem.periods.ids[limits.first_period[limit_index] : limits.end_period[limit_index]]
        yield LimitPrice(kind, problem.resources.ids[limits.resource[limit_index]], period_ids, *values)


def _iter_storage_prices(
    evaluation: Evaluation, mask: BoolArray, savings: CapacityValues, shortfall_reductions: CapacityValues
) -> Iterator[LimitPrice]:
    stores, period_ids = evaluation.problem.stores, evaluation.problem.periods.ids
    for row, period_index, values in _iter_cells(
        mask, evaluation.storage_usage, stores.capacity[:, None], savings.space, shortfall_reductions.space
    ):
        yield LimitPrice(LimitKind.STORAGE, stores.ids[row], (period_ids[period_index],), *values)


def _iter_cells(mask: BoolArray, *grids: FloatArray) -> Iterator[tuple[int, int, list[float]]]:
    """Return an iterator of `(row, period, values)` for each true cell of `mask`.

    `values` has the cell's value in each of `grids`, rounded to 7 decimals.
    """
    values = np.round([np.broadcast_to(grid, mask.shape)[mask] for grid in grids], 7).T + 0.0
    rows, periods = np.nonzero(mask)
    return zip(rows.tolist(), periods.tolist(), values.tolist(), strict=True)


def _iter_notes(
    evaluation: Evaluation, query: PriceQuery, pricer: FixedPlanPricer, unit_costs: FloatArray
) -> Iterator[str]:
    problem = evaluation.problem
    if pricer.has_setups:
        yield "These prices are valid only with the plan's set-ups and whole lots fixed."
        if (np.diff(problem.route_starts) > 1).any():
            yield "Work moves to another route only where that is set up already, or needs no set-up."
    if (query.hour_mask.any() or query.space_mask.any()) and not evaluation.complete:
        yield "The plan is short. Worth assumes an unchanged shortfall; relief is the shortfall an hour could remove."
    if pricer.is_local:
        yield f"The plant is large, so only the closest orders, within {LOCAL_PERIOD_RADIUS} periods, were moved."
    if pricer.unconfirmed_count:
        yield f"Time ran out, so {pricer.unconfirmed_count:,} prices are marginal rates and may be too high."
    if not pricer.is_small_query and query.unit_mask.any():
        yield "Units are priced at the margin. Ask about one item to have each whole unit worked out."
    if (unit_costs[query.unit_mask] < -1e-7).any():
        yield "A unit's cost is negative where it uses up spare stock or idle hours."
    if np.isfinite(problem.points.unmet_cost)[query.unit_mask.max(axis=1)].any():
        yield "A unit that costs about its unmet_cost would be lost, or would take the place of another sale."
