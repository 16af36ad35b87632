"""Classification of phantoms into those netted as a BOM level and those replaced by their components."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, mark_nonempty
from lotwise_model.compilation.route_list import RouteList
from lotwise_model.demand.plant_with_demand import PlantT, PlantWithDemand
from lotwise_model.tables import Bom, Items, RouteRows, StockLimits
from lotwise_model.tables.units import mark_discrete_units

_STOCK_TARGETS = ("safety_stock", "closing_stock", "min_cover_weeks")
_SUPPLY_COLUMNS = (
    *("lead_time", "lead_days", "lot_multiple", "min_lot", "max_lot", "lot_rule"),
    *("setup_cost", "unit_cost", "imported_cost", "labour_cost", "max_cover_weeks", "max_stock_penalty"),
)
_ROUNDING_REMAINDER = 0.999  # The maximum stock left by rounding an order up to an integer quantity.


def find_phantom_lines(bom: Bom) -> BoolArray:
    """Return a mask of the `bom` lines that are flagged `phantom` and whose component has its own lines."""
    return bom.phantom & np.isin(bom.component, bom.parent)


def find_phantoms(plant: PlantWithDemand) -> BoolArray:
    """Return a mask of the stock points that are used as a component, and only on phantom lines."""
    bom, is_phantom = plant.bom, np.zeros(len(plant.items), np.bool_)
    is_phantom_line = find_phantom_lines(bom)
    is_phantom[bom.component[is_phantom_line]] = True
    is_phantom[bom.component[~is_phantom_line]] = False
    return is_phantom


def find_netted_phantoms(plant: PlantWithDemand) -> BoolArray:
    """Return a stock point mask of the phantoms that have stock, receipts or firm orders for parents to use first."""
    has_supply = plant.items.opening_stock > 0
    for supply_table in (plant.stock, plant.receipts, plant.firm_orders):
        has_supply[supply_table.item[supply_table.quantity > 0]] = True
    return find_phantoms(plant) & has_supply


def find_idle_phantoms(plant: PlantWithDemand) -> BoolArray:
    """Return a stock point mask of the phantoms that need no orders: they have no supply and no outside demand."""
    return find_phantoms(plant) & ~find_netted_phantoms(plant) & ~plant.outside_demand.any(axis=1)


def resolve_phantoms(plant: PlantT) -> PlantT:
    """Return `plant` with each netted phantom converted to an ordinary item with no lead time, hours or cost.

    A line stays flagged `phantom` only if it must be replaced by its component's lines. Stock points and routes keep
    their indices.
    """
    is_netted = find_netted_phantoms(plant)
    has_no_targets = is_netted | find_idle_phantoms(plant)
    items = _reset_columns(plant.items, _STOCK_TARGETS, has_no_targets)
    items = _reset_columns(items, _SUPPLY_COLUMNS, is_netted)
    is_bought = is_netted & np.array([source == "buy" for source in items.source], np.bool_)
    items = _reset_columns(items, ("source",), is_bought)
    stock_limits = plant.stock_limits.select_rows(~has_no_targets[plant.stock_limits.item])
    return replace(
        plant,
        items=replace(items, max_stock=np.where(is_netted, 0.0, items.max_stock)),
        stock_limits=stock_limits.concatenate_rows(_build_receipt_limits(plant, is_netted)),
        bom=replace(plant.bom, phantom=find_phantom_lines(plant.bom) & ~is_netted[plant.bom.component]),
        routes=plant.routes.select_rows(~is_netted[plant.routes.item]).concatenate_rows(
            _build_zero_cost_routes(plant, is_netted)
        ),
        routings=plant.routings.select_rows(~is_netted[plant.routings.item]),
    )


def _reset_columns(items: Items, column_names: tuple[str, ...], row_mask: BoolArray) -> Items:
    """Return `items` with the columns `column_names` set to their default values in the rows of `row_mask`."""
    columns: dict[str, Any] = {}
    for column in (Items.schema.columns[column_name] for column_name in column_names):
        values = np.where(row_mask, column.default_value, np.asarray(items.get_values(column), column.dtype or object))
        columns[column.attribute] = values.astype(column.dtype) if column.dtype else tuple(values.tolist())
    return replace(items, **columns)


def _build_zero_cost_routes(plant: PlantWithDemand, is_netted: BoolArray) -> RouteRows:
    """Return the named routes of the netted phantoms, with only their priority set."""
    route_list = RouteList(plant)
    route_indices = np.flatnonzero(
        is_netted[route_list.point] & (route_list.lane == NO_INDEX) & mark_nonempty(route_list.name)
    )
    return RouteRows(
        item=route_list.point[route_indices],
        route=tuple(route_list.name[route] for route in route_indices.tolist()),
        priority=np.nan_to_num(route_list.get_explicit_values("priority")[route_indices], nan=1.0),
    )


def _build_receipt_limits(plant: PlantWithDemand, is_netted: BoolArray) -> StockLimits:
    """Return stock limits that raise each netted phantom's `max_stock` from 0 to its cumulative later receipts.

    Fixed supply may exceed `max_stock` only until the first non-firm order, and a receipt may arrive after that order.
    Receipts in the first period are excluded.
    """
    receipts = plant.receipts.select_rows(is_netted[plant.receipts.item] & (plant.receipts.period > 0))
    point_indices, row = np.unique(receipts.item, return_inverse=True)
    receipt_quantity = np.zeros((len(point_indices), len(plant.periods)))
    np.add.at(receipt_quantity, (row, receipts.period), receipts.quantity)
    receipt_quantity = receipt_quantity.cumsum(axis=1)
    row, period = np.nonzero(receipt_quantity)
    remainder = _ROUNDING_REMAINDER * mark_discrete_units(plant.items.unit)[point_indices[row]]
    return StockLimits(item=point_indices[row], period=period, max_stock=receipt_quantity[row, period] + remainder)
