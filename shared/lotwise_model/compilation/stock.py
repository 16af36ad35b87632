"""Compilation of stock points: initial supply, holding costs, floors and ceilings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, apply_overrides, factorize_values, mark_nonempty
from lotwise_model.compilation.dates import find_offset_periods
from lotwise_model.compilation.valuation import compute_direct_value, compute_rolled_up_value
from lotwise_model.demand.outlook import DemandSeries
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Batches, StockPoints

_LOT_EPSILON = 1e-5  # A fraction of one lot.


def compile_stock_points(plant: PlantWithDemand) -> tuple[StockPoints, Batches]:
    """Compile the stock points and dated batches, with placeholders for the holding costs and stock limits.

    A batch that expires before it arrives is ignored.
    """
    items, stock, receipts, placeholder = (
        plant.items,
        plant.stock,
        plant.receipts,
        np.broadcast_to(0.0, plant.shape),
    )
    point_indices, quantity = np.append(stock.item, receipts.item), np.append(stock.quantity, receipts.quantity)
    arrival_periods, expiry_labels = (
        np.append(np.zeros(len(stock), np.int64), receipts.period),
        stock.expires + receipts.expires,
    )
    last_use_periods = plant.locate_periods(expiry_labels, len(plant.periods), use_last_day=True)
    quantity = np.where(last_use_periods >= arrival_periods, quantity, 0.0)
    receipt_quantity = np.zeros(plant.shape)
    np.add.at(receipt_quantity, (receipts.item, receipts.period), quantity[len(stock) :])
    batch_stock = np.bincount(stock.item, quantity[: len(stock)], len(items))
    points = StockPoints(
        items.ids,
        item=factorize_values(items.code) if items.has_sites else np.arange(len(items)),
        on_hand=np.maximum(items.opening_stock, 0.0) + batch_stock,
        backlog_cost=items.backlog_cost,
        unmet_cost=items.unmet_cost,
        surplus_cost=items.surplus_cost,
        below_floor_cost=items.safety_stock_penalty,
        final_gap_cost=np.zeros(len(items)),
        has_derived_price=np.zeros(len(items), np.bool_),
        above_ceiling_cost=items.max_stock_penalty,
        shelf_life=_compute_shelf_life(plant),
        waste_cost=items.waste_cost,
        store=items.storage,
        space=items.space,
        receipt_quantity=receipt_quantity,
        ordinary_demand=plant.ordinary_demand,
        rush_demand=plant.rush_demand,
        holding_cost=placeholder,
        floor=placeholder,
        max_stock=placeholder,
        ceiling=placeholder,
    )
    has_expiry = mark_nonempty(expiry_labels) & (quantity > 0)
    return points, Batches(
        point_indices[has_expiry], arrival_periods[has_expiry], last_use_periods[has_expiry], quantity[has_expiry]
    )


def _compute_shelf_life(plant: PlantWithDemand) -> FloatArray:
    """Return each stock point's shelf life in periods.

    `shelf_days` is converted to periods for each arrival period, and the minimum is used.
    """
    shelf_life, shelf_days = plant.items.shelf_life.copy(), plant.items.shelf_days
    if (has_shelf_days := np.isfinite(shelf_days)).any():
        life_by_arrival = find_offset_periods(plant, shelf_days[has_shelf_days], round_up=False) - np.arange(
            len(plant.periods)
        )
        shelf_life[has_shelf_days] = np.minimum(shelf_life[has_shelf_days], life_by_arrival.min(axis=1))
    return shelf_life


def add_costs_and_limits(
    plant: PlantWithDemand, draft: Problem, explode_demand: Callable[[], DemandSeries]
) -> StockPoints:
    """Return the stock points of `draft` with their holding costs, floors and ceilings.

    `explode_demand` is called only if a limit is given in weeks of cover.
    """
    items, explode_demand = plant.items, cache(explode_demand)
    stock_value = compute_rolled_up_value(plant, draft) if plant.settings.roll_up_costs else compute_direct_value(plant)
    floor, max_stock = _compute_floor(plant, explode_demand), _compute_max_stock(plant, explode_demand)
    return replace(
        draft.points,
        holding_cost=items.holding_cost[:, None] + items.holding_rate[:, None] * stock_value,
        floor=floor,
        max_stock=max_stock,
        ceiling=_compute_ceiling(draft, floor, max_stock),
    )


def _compute_floor(plant: PlantWithDemand, explode_demand: Callable[[], DemandSeries]) -> FloatArray:
    items = plant.items
    floor = _build_limit_grid(plant, items.safety_stock, plant.stock_limits.safety_stock)
    floor[:, -1] = np.maximum(floor[:, -1], items.closing_stock)
    min_cover_weeks = np.broadcast_to(items.min_cover_weeks[:, None], floor.shape)
    if (has_cover_limit := min_cover_weeks > 0).any():
        floor[has_cover_limit] = np.maximum(
            floor[has_cover_limit], _sum_demand_ahead(explode_demand(), min_cover_weeks, has_cover_limit)
        )
    return floor


def _compute_max_stock(plant: PlantWithDemand, explode_demand: Callable[[], DemandSeries]) -> FloatArray:
    max_stock = _build_limit_grid(plant, plant.items.max_stock, plant.stock_limits.max_stock)
    max_cover_weeks = _build_limit_grid(plant, plant.items.max_cover_weeks, plant.stock_limits.max_cover_weeks)
    if (has_cover_limit := np.isfinite(max_cover_weeks)).any():
        max_stock[has_cover_limit] = np.minimum(
            max_stock[has_cover_limit], _sum_demand_ahead(explode_demand(), max_cover_weeks, has_cover_limit)
        )
    return max_stock


def _compute_ceiling(problem: Problem, floor: FloatArray, max_stock: FloatArray) -> FloatArray:
    """Return `max_stock`, raised where necessary so that `ceiling >= floor + yield × min_order`.

    With a `lot_multiple`, the margin above `floor` is slightly less than one order, because an entire surplus lot could
    have been omitted. If a stock point has several routes, the largest margin applies.
    """
    if np.isinf(max_stock).all():
        return max_stock
    routes, order_margin = problem.routes, np.zeros(len(floor))
    route_margin = routes.min_order - _LOT_EPSILON * routes.lot_multiple
    route_margin = np.where(routes.in_whole_units, np.maximum(route_margin, routes.min_lot), route_margin)
    np.maximum.at(order_margin, routes.point, routes.yields * route_margin)
    return np.maximum(max_stock, floor + order_margin[:, None])


def _sum_demand_ahead(series: DemandSeries, cover_weeks: FloatArray, cell_mask: BoolArray) -> FloatArray:
    """Return, for each cell in `cell_mask`, the demand in the `cover_weeks` after the end of its period."""
    point, period = np.nonzero(cell_mask)
    period_end_days, cumulative_demand = np.cumsum(series.days), np.cumsum(series.demand, axis=1)
    last_day = period_end_days[period] + 7 * cover_weeks[cell_mask]
    last_period = np.searchsorted(
        period_end_days[:-1], last_day
    )  # Past the end, the last period's daily rate continues.
    daily_rate = series.demand[point, last_period] / series.days[last_period]
    future_demand: FloatArray = (
        cumulative_demand[point, last_period]
        - daily_rate * (period_end_days[last_period] - last_day)
        - cumulative_demand[point, period]
    )
    return np.maximum(future_demand, 0.0)


def _build_limit_grid(plant: PlantWithDemand, default_values: FloatArray, overrides: FloatArray) -> FloatArray:
    """Return a `[point, period]` grid of `default_values`, with `overrides` applied by row of `stock_limits`."""
    grid = np.repeat(default_values[:, None], len(plant.periods), axis=1)
    return apply_overrides(grid, plant.stock_limits.item, plant.stock_limits.period, overrides)
