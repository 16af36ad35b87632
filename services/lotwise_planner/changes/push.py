"""Replacement of a plant's tables, preserving its history."""

from dataclasses import replace

import numpy as np

from lotwise_io.change_lines import ChangeResult
from lotwise_model.arrays import NO_INDEX, find_indices, select_cells
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.ledgers import budgets, ledgers
from lotwise_model.plant import Plant
from lotwise_model.reindexing import reindex_table
from lotwise_model.results.orders import map_point_indices
from lotwise_model.tables import ClosingLedger
from lotwise_model.tables.names import NoMatchError, format_stock_point_id
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.outdated_push import merge_outdated_push
from lotwise_planner.changes.releases import retain_released_orders
from lotwise_planner.changes.table_transfer import transfer_ledgers


def push_tables(live_plant: Plant | None, pushed_plant: Plant) -> ChangeResult:
    """Replace the tables of `live_plant` (None for a new plant) with those of `pushed_plant`.

    Closed periods are preserved. So are the budget and actuals, except for values that `pushed_plant` specifies.
    """
    description = (
        f"{format_count(len(pushed_plant.items), 'item')} over {format_count(len(pushed_plant.periods), 'period')}"
    )
    if live_plant is None:
        return ChangeResult(
            _fill_closing_records(
                replace(pushed_plant, budget=budgets.merge_budgets(pushed_plant, None, pushed_plant.budget))
            ),
            f"A plant of {description}",
        )
    live_plant, pushed_plant = _assign_sites(pushed_plant, live_plant), _align_period_labels(live_plant, pushed_plant)
    if set(pushed_plant.periods.ids) & set(live_plant.closed.ids):
        plant = transfer_ledgers(live_plant, merge_outdated_push(live_plant, pushed_plant))
        description += "; the tables predate a close, so stock, open orders and the horizon are unchanged"
    else:
        closed_periods = (
            pushed_plant.closed if set(live_plant.closed.ids) < set(pushed_plant.closed.ids) else live_plant.closed
        )
        plant = _clear_overridden_backlog(
            live_plant, transfer_ledgers(live_plant, replace(pushed_plant, closed=closed_periods))
        )
        actuals_by_route = reindex_table(live_plant.actuals_by_route, live_plant, plant).upsert_rows(
            plant.actuals_by_route
        )
        plant = replace(plant, actuals_by_route=actuals_by_route)

    pushed_ledgers = transfer_ledgers(pushed_plant, plant)
    plant = replace(
        plant,
        budget=budgets.merge_budgets(plant, plant.budget, pushed_ledgers.budget),
        as_run=live_plant.as_run.concatenate_rows(
            pushed_plant.as_run.select_rows(
                [
                    row
                    for row, period_id in enumerate(pushed_plant.as_run.period)
                    if period_id not in live_plant.closed.index
                ]
            )
        ),
        actuals=_overlay_ledgers(plant.actuals, pushed_ledgers.actuals),
        # The live closing record takes precedence.
        as_closed=_overlay_ledgers(pushed_ledgers.as_closed, plant.as_closed),
    )
    plant, description_suffix = retain_released_orders(live_plant, plant)
    return ChangeResult(_fill_closing_records(plant), f"New tables of {description}{description_suffix}")


def _overlay_ledgers(
    base_ledger: ledgers.LedgerT | None, override_ledger: ledgers.LedgerT | None
) -> ledgers.LedgerT | None:
    return (
        ledgers.overlay_ledger(base_ledger, override_ledger)
        if base_ledger and override_ledger
        else base_ledger or override_ledger
    )


def _fill_closing_records(plant: Plant) -> Plant:
    """Return `plant` with the missing values of `as_closed` filled from `plant.actuals`, without mutating it."""
    if not (plant.closed and plant.actuals):
        return plant
    closing_ledger, closed_periods = ledgers.create_empty_ledger(ClosingLedger, plant), slice(len(plant.closed))
    for metric, grid in vars(plant.actuals).items():
        getattr(closing_ledger, metric)[:, closed_periods] = grid[:, closed_periods]
    closing_ledger.opening_stock[:, 1 : closed_periods.stop] = closing_ledger.closing_stock[
        :, : closed_periods.stop - 1
    ]
    return replace(plant, as_closed=ledgers.overlay_ledger(closing_ledger, plant.as_closed or closing_ledger))


def _align_period_labels(live_plant: Plant, pushed_plant: Plant) -> Plant:
    """Return `pushed_plant` with its periods labelled as in `live_plant`, such as `2027-03` for `Mar 2027`.

    This is necessary because periods are matched by label.
    """
    live_labels, horizon = (
        live_plant.closed.ids + live_plant.periods.ids,
        Horizon(live_plant.closed, live_plant.periods),
    )
    live_day_counts = np.concatenate([live_plant.closed.days, live_plant.periods.days])

    def find_live_label(label: str, day_count: float) -> str:
        try:
            period = horizon.find_period(label)
        except NoMatchError:
            return label
        return live_labels[period] if live_day_counts[period] == day_count else label

    labels = tuple(map(find_live_label, pushed_plant.periods.ids, pushed_plant.periods.days))
    return (
        replace(pushed_plant, periods=replace(pushed_plant.periods, ids=labels))
        if len(set(labels)) == len(labels)
        else pushed_plant
    )


def _assign_sites(pushed_plant: Plant, live_plant: Plant) -> Plant:
    """Return `live_plant` with sites added, if `pushed_plant` has sites and `live_plant` has none.

    Each item is assigned to the site that makes or buys it in `pushed_plant`.
    """
    if live_plant.items.has_sites or not pushed_plant.items.has_sites:
        return live_plant
    point_indices = map_point_indices(live_plant, pushed_plant).tolist()
    sites = tuple("" if point == NO_INDEX else pushed_plant.items.site[point] for point in point_indices)
    return replace(
        live_plant,
        items=replace(live_plant.items, ids=tuple(map(format_stock_point_id, live_plant.items.ids, sites)), site=sites),
    )


def _clear_overridden_backlog(live_plant: Plant, plant: Plant) -> Plant:
    """Set the last closed period's backlog to 0 for each item whose first-period demand differs from `live_plant`.

    For those items, the pushed demand is the entire outstanding quantity. `plant` is modified in place and returned.
    """
    if plant.as_closed and live_plant.closed and plant.closed.ids == live_plant.closed.ids:
        live_item_indices, first_period = (
            find_indices(plant.items.ids, live_plant.items.ids),
            find_indices(plant.periods.ids[:1], live_plant.periods.ids),
        )
        for backlog, demand_kind in ((plant.as_closed.backlog, "ordinary"), (plant.as_closed.rush_backlog, "rush")):
            live_demand = select_cells(getattr(live_plant.demand, demand_kind), live_item_indices, first_period, 0.0)[
                :, 0
            ]
            backlog[live_demand != getattr(plant.demand, demand_kind)[:, 0], len(live_plant.closed) - 1] = 0.0
    return plant
