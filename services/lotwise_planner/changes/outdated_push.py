"""Merging of pushed tables that predate a close: master data and forecasts apply, the opening state does not."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, find_indices, select_cells
from lotwise_model.demand.buckets import get_first_open_day, merge_buckets
from lotwise_model.demand.closed_forecast import accumulate_closed_forecast, update_consumption_after_forecast_revision
from lotwise_model.demand.forecasts import assign_pending_demand, compute_carried_demand, compute_demand_without_backlog
from lotwise_model.demand.rolling import assign_pending_rows
from lotwise_model.plant import Plant
from lotwise_model.reindexing import reindex_table
from lotwise_model.tables import Demand
from lotwise_planner.changes.closing.resources import compute_remaining_hour_limits
from lotwise_planner.changes.table_transfer import PERIOD_TABLES

_OPENING_STATE_TABLES = ("stock", "receipts", "later_receipts", "sales_orders", "actuals_by_route")


def merge_outdated_push(live_plant: Plant, pushed_plant: Plant) -> Plant:
    """Return `pushed_plant` moved to the horizon of `live_plant`.

    Items that are in both plants keep their live opening state: stock, receipts, sales orders and actuals by route.
    """
    live_item_indices = find_indices(pushed_plant.items.ids, live_plant.items.ids)
    opening_stock = np.where(
        live_item_indices == NO_INDEX,
        pushed_plant.items.opening_stock,
        live_plant.items.opening_stock[live_item_indices],
    )
    base_plant = replace(
        pushed_plant,
        periods=live_plant.periods,
        closed=live_plant.closed,
        items=replace(pushed_plant.items, opening_stock=opening_stock),
    )
    is_pushed_period = find_indices(live_plant.periods.ids, pushed_plant.periods.ids) != NO_INDEX

    tables: dict[str, Any] = {}
    for table_name in {*PERIOD_TABLES, *_OPENING_STATE_TABLES}:
        live_table, pushed_table = (
            reindex_table(getattr(live_plant, table_name), live_plant, base_plant),
            reindex_table(getattr(pushed_plant, table_name), pushed_plant, base_plant),
        )
        if table_name in _OPENING_STATE_TABLES:
            tables[table_name] = live_table.concatenate_rows(
                pushed_table.select_rows(live_item_indices[pushed_table.item] == NO_INDEX)
            )
        else:  # Use the pushed rows for periods in the pushed horizon, and the live rows for the others.
            tables[table_name] = pushed_table.concatenate_rows(
                live_table.select_rows(~np.append(is_pushed_period, False)[live_table.period])
            )
    merged_plant = replace(
        base_plant,
        **tables,
        hour_limits=compute_remaining_hour_limits(pushed_plant, _get_hours_worked(live_plant, pushed_plant)),
    )
    merged_plant = replace(
        merged_plant,
        resources=replace(merged_plant.resources, initial_setup=_transfer_setups(live_plant, merged_plant)),
    )
    return assign_pending_rows(_merge_demand(live_plant, pushed_plant, merged_plant, live_item_indices))


def _merge_demand(live_plant: Plant, pushed_plant: Plant, merged_plant: Plant, live_item_indices: IntArray) -> Plant:
    """Return `merged_plant` with the demand of `pushed_plant` and `live_plant` merged.

    The pushed demand applies within the pushed horizon. In later periods, an item keeps its live demand unless
    `pushed_plant` has a forecast for that item after the pushed horizon.

    `live_item_indices` maps each pushed item to its index in `live_plant`, or to NO_INDEX.
    """
    pushed_periods, pushed_dated_demand = (
        find_indices(merged_plant.periods.ids, pushed_plant.periods.ids),
        pushed_plant.dated_demand,
    )
    has_later_forecast = np.isin(
        np.arange(len(live_item_indices)), pushed_dated_demand.item[pushed_dated_demand.period == NO_INDEX]
    )
    grids = np.stack(
        [
            np.where(
                (pushed_periods != NO_INDEX) | has_later_forecast[:, None],
                select_cells(
                    getattr(pushed_plant.demand, demand_kind), np.arange(len(live_item_indices)), pushed_periods, 0.0
                ),
                select_cells(
                    getattr(live_plant.demand, demand_kind), live_item_indices, np.arange(len(pushed_periods)), 0.0
                ),
            )
            for demand_kind in ("ordinary", "rush")
        ]
    )
    backlog = np.pad(compute_carried_demand(live_plant), ((0, 0), (0, 1)))[:, live_item_indices]
    grids[:, :, 0] += backlog * ((pushed_periods[0] != NO_INDEX) | has_later_forecast)
    live_dated_demand = reindex_table(live_plant.dated_demand, live_plant, merged_plant)
    is_retained = ~has_later_forecast[live_dated_demand.item] & (
        np.append(pushed_periods, NO_INDEX)[live_dated_demand.period] == NO_INDEX
    )
    dated_demand = reindex_table(pushed_dated_demand, pushed_plant, merged_plant).concatenate_rows(
        live_dated_demand.select_rows(is_retained)
    )
    previous_buckets = reindex_table(live_plant.forecast_buckets, live_plant, merged_plant)
    closed_period_count = len(set(pushed_plant.periods.ids) & set(live_plant.closed.ids))
    pushed_buckets = accumulate_closed_forecast(
        pushed_plant, compute_demand_without_backlog(pushed_plant)[0], closed_period_count
    )
    buckets = merge_buckets(previous_buckets, pushed_buckets, get_first_open_day(merged_plant))
    merged_plant = replace(merged_plant, demand=Demand(*grids), dated_demand=dated_demand, forecast_buckets=buckets)
    return update_consumption_after_forecast_revision(assign_pending_demand(merged_plant), previous_buckets)


def _get_hours_worked(live_plant: Plant, pushed_plant: Plant) -> FloatArray:
    """Return the hours worked in the periods of `pushed_plant` that are now closed, as [pushed resource, period]."""
    closed_period_indices = find_indices(pushed_plant.periods.ids, live_plant.closed.ids)
    closed_period_indices = closed_period_indices[: np.flatnonzero(closed_period_indices != NO_INDEX)[-1] + 1]
    hours = (
        live_plant.as_closed.hours
        if live_plant.as_closed
        else np.zeros((len(live_plant.resources), len(live_plant.closed)))
    )
    return np.nan_to_num(
        select_cells(
            hours, find_indices(pushed_plant.resources.ids, live_plant.resources.ids), closed_period_indices, 0.0
        )
    )


def _transfer_setups(live_plant: Plant, merged_plant: Plant) -> IntArray:
    """Return the stock point that each resource of `merged_plant` is set up for in `live_plant`.

    The result is NO_INDEX for a resource that no longer has carry-over or no longer makes that item.
    """
    live_setups = reindex_table(live_plant.resources, live_plant, merged_plant).initial_setup
    setup_points = np.append(live_setups, NO_INDEX)[find_indices(merged_plant.resources.ids, live_plant.resources.ids)]
    routings = merged_plant.routings
    is_routed = np.isin(
        np.arange(len(setup_points)), routings.resource[setup_points[routings.resource] == routings.item]
    )
    return np.where(is_routed & merged_plant.resources.carry_over, setup_points, NO_INDEX)
