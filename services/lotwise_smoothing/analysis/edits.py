"""Functions that return modified copies of a plant."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.plant import Plant
from lotwise_model.tables import CapacityOverrides, Demand, FirmOrders, Receipts, SalesOrders, StockLimits
from lotwise_smoothing.analysis.remedy_limits import apply_limit_increases
from lotwise_smoothing.analysis.results import RemedyStep, StepKind


def replace_capacity(plant: Plant, capacity: FloatArray, max_overtime: FloatArray) -> Plant:
    """Return `plant` with the given `capacity` and `max_overtime`, both `[resource, period]`."""
    resource_indices, period_indices = np.indices(capacity.shape).reshape(2, -1)
    return replace(
        plant,
        capacity_overrides=CapacityOverrides(resource_indices, period_indices, capacity.ravel(), max_overtime.ravel()),
    )


def replace_demand(plant: Plant, ordinary_demand: FloatArray, rush_demand: FloatArray) -> Plant:
    """Return `plant` with all demand replaced by two `[point, period]` grids.

    Sales orders and negative opening stock are removed from the plant, so the grids must include them.
    """
    return replace(
        plant,
        items=replace(plant.items, opening_stock=np.maximum(plant.items.opening_stock, 0.0)),
        demand=Demand(ordinary_demand, rush_demand),
        sales_orders=SalesOrders(),
        settings=replace(plant.settings, demand_fence=0),
    )


def apply_remedy_steps(plant: Plant, steps: Iterable[RemedyStep]) -> Plant:
    """Return `plant` with the remedy `steps` applied."""
    steps = tuple(steps)
    for kind, apply_steps in _HANDLERS.items():
        if kind_steps := [step for step in steps if step.kind is kind]:
            plant = apply_steps(plant, kind_steps)
    return plant


def _sum_step_amounts(plant: Plant, steps: list[RemedyStep], *, by_resource: bool = False) -> FloatArray:
    """Sum the amounts of `steps` into a `[resource, period]` grid if `by_resource`, or else `[point, period]`."""
    table = plant.resources if by_resource else plant.items
    grid = np.zeros((len(table), len(plant.periods)))
    for step in steps:
        grid[table.index[step.subject], plant.periods.index[step.period]] += step.amount
    return grid


def _apply_hour_steps(plant: Plant, steps: list[RemedyStep]) -> Plant:
    resources, sign = plant.problem.resources, 1 if steps[0].kind is StepKind.MORE_HOURS else -1
    capacity = resources.capacity + sign * _sum_step_amounts(plant, steps, by_resource=True)
    return replace_capacity(plant, np.maximum(capacity, 0.0), resources.max_overtime)


def _apply_demand_steps(plant: Plant, steps: list[RemedyStep]) -> Plant:
    reduction = _sum_step_amounts(plant, steps)
    if steps[0].kind is StepKind.LESS_RUSH_DEMAND:
        return replace_demand(plant, plant.ordinary_demand, np.maximum(plant.rush_demand - reduction, 0.0))
    return replace_demand(plant, np.maximum(plant.ordinary_demand - reduction, 0.0), plant.rush_demand)


def _apply_receipt_steps(plant: Plant, steps: list[RemedyStep]) -> Plant:
    quantities = _sum_step_amounts(plant, steps)
    item_indices, period_indices = np.nonzero(quantities)
    return replace(
        plant,
        receipts=plant.receipts.concatenate_rows(
            Receipts(item_indices, period_indices, quantities[item_indices, period_indices])
        ),
    )


def _apply_max_stock_steps(plant: Plant, steps: list[RemedyStep]) -> Plant:
    limits, limit_grids = plant.stock_limits, np.full((3, *plant.shape), np.nan)
    limit_grids[:, limits.item, limits.period] = limits.safety_stock, limits.max_stock, limits.max_cover_weeks
    for step in steps:
        limit_grids[1:, plant.items.index[step.subject], plant.periods.index[step.period]] = step.amount, np.inf
    item_indices, period_indices = np.nonzero(~np.isnan(limit_grids).all(axis=0))
    return replace(
        plant, stock_limits=StockLimits(item_indices, period_indices, *limit_grids[:, item_indices, period_indices])
    )


def _apply_firm_order_steps(plant: Plant, steps: list[RemedyStep]) -> Plant:
    """Replace the firm orders of each item and period in `steps` with one explicit row per route."""
    routes, is_changed = plant.problem.routes, np.zeros(plant.shape, np.bool_)
    firm_quantities, route_by_key = (
        routes.firm_quantity.copy(),
        dict(zip(zip(routes.point.tolist(), routes.name, strict=True), range(len(routes)), strict=True)),
    )
    for step in steps:
        item_index, period = plant.items.index[step.subject], plant.periods.index[step.period]
        firm_quantities[route_by_key[item_index, step.route], period], is_changed[item_index, period] = (
            step.amount,
            True,
        )
    route_indices, period_indices = np.nonzero(routes.is_firm & is_changed[routes.point])
    new_orders = FirmOrders(
        routes.point[route_indices],
        period_indices,
        firm_quantities[route_indices, period_indices],
        tuple(routes.name[route_index] for route_index in route_indices),
    )
    return replace(plant, firm_orders=plant.firm_orders.upsert_rows(new_orders, ("item", "period")))


_HANDLERS: dict[StepKind, Callable[[Plant, list[RemedyStep]], Plant]] = {
    StepKind.MORE_HOURS: _apply_hour_steps,
    StepKind.FEWER_HOURS: _apply_hour_steps,
    StepKind.HOUR_LIMIT: apply_limit_increases,
    StepKind.OVERTIME_LIMIT: apply_limit_increases,
    StepKind.STORAGE: apply_limit_increases,
    StepKind.LESS_DEMAND: _apply_demand_steps,
    StepKind.LESS_RUSH_DEMAND: _apply_demand_steps,
    StepKind.RECEIPT: _apply_receipt_steps,
    StepKind.MAX_STOCK: _apply_max_stock_steps,
    StepKind.FIRM_ORDER: _apply_firm_order_steps,
}
