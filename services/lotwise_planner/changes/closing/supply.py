"""The supply after a period: closing stock by batch, and released orders that have not arrived."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, mark_nonempty, remove_rounding_error, sum_by_group
from lotwise_model.plant import Plant
from lotwise_model.tables import Receipts, Stock
from lotwise_planner.changes.closing.period_actuals import PeriodActuals
from lotwise_planner.changes.stock import NO_EXPIRY, adjust_batches_to_count, compute_last_use_periods, deplete_batches

_MAX_PERIODS_AHEAD = 1000
"""Dates are capped at this many periods after the horizon, so that they cannot overflow the calendar."""


class ClosingStock(NamedTuple):
    """The stock at the end of a period. The arrays are indexed by stock point."""

    total_quantities: FloatArray  # The closing stock after `waste` is written off.
    waste: FloatArray
    batches: Stock
    unbatched_quantities: FloatArray  # The closing stock that is in no batch. A negative value is a backlog.


def compute_closing_stock(actuals: PeriodActuals, new_plant: Plant) -> ClosingStock:
    """Return the stock at the end of the period.

    Usage and sales deplete the batches in first-expired, first-out order, and expired stock is written off. A recorded
    closing stock overrides the derived total.
    """
    plant, point_count, batches = actuals.plant, len(actuals.plant.items), _collect_batches(actuals)
    last_use_periods = compute_last_use_periods(plant, batches.item, batches.expires)
    usable_quantities = np.where(last_use_periods >= 0, batches.quantity, 0.0)
    remaining_quantities = deplete_batches(
        batches.item, usable_quantities, last_use_periods, actuals.evaluation.usage[:, 0] + actuals.sales
    )
    waste = sum_by_group(batches.item, remaining_quantities * (last_use_periods == 0), point_count)
    closing_stock = remove_rounding_error(actuals.supply - actuals.sales - waste, actuals.sales + waste)
    closing_stock = actuals.get_recorded_values("closing_stock", closing_stock)
    remaining_quantities = adjust_batches_to_count(
        batches.item, remaining_quantities * (last_use_periods > 0), last_use_periods, closing_stock
    )

    expiry_labels = [
        expiry_label or ("" if period == NO_EXPIRY else _get_period_label(new_plant, period))
        for expiry_label, period in zip(batches.expires, np.maximum(last_use_periods, 1).tolist(), strict=True)
    ]
    closing_batches = replace(batches, quantity=remaining_quantities, expires=tuple(expiry_labels))
    is_new = np.arange(len(closing_batches)) >= len(plant.stock)
    closing_batches = closing_batches.select_rows(
        (remaining_quantities > 0)
        & (mark_nonempty(closing_batches.expires) | (mark_nonempty(closing_batches.batch) & ~is_new))
    )
    unbatched_stock = remove_rounding_error(
        closing_stock - sum_by_group(closing_batches.item, closing_batches.quantity, point_count), closing_stock
    )
    return ClosingStock(closing_stock, waste, closing_batches, unbatched_stock)


def _collect_batches(actuals: PeriodActuals) -> Stock:
    """Return the period's available stock as batches, for stock points that are perishable or have batches."""
    plant, routes = actuals.plant, actuals.problem.routes
    is_tracked = actuals.problem.is_perishable | np.isin(np.arange(len(plant.items)), plant.stock.item)
    due_receipts = plant.receipts.select_rows(plant.receipts.period == 0)
    arrived_routes = np.flatnonzero(
        (actuals.released_quantities > 0) & (routes.arrival_period[:, 0] == 0) & is_tracked[routes.point]
    )
    batches = plant.stock.concatenate_rows(
        Stock(np.arange(len(plant.items)), np.maximum(plant.items.opening_stock, 0.0)),
        Stock(due_receipts.item, due_receipts.quantity, due_receipts.expires, due_receipts.order),
        Stock(
            routes.point[arrived_routes],
            (actuals.released_quantities * routes.yields)[arrived_routes],
            batch=actuals.get_order_numbers(arrived_routes),
        ),
    )
    return batches.select_rows(is_tracked[batches.item])


def build_pending_receipts(actuals: PeriodActuals, new_plant: Plant) -> Receipts:
    """Return the released orders that have not arrived, as receipts with a due label and no period index."""
    routes = actuals.problem.routes
    pending_routes = np.flatnonzero((actuals.released_quantities > 0) & (routes.arrival_period[:, 0] > 0))
    return Receipts(
        item=routes.point[pending_routes],
        period=np.full(len(pending_routes), NO_INDEX),
        quantity=(actuals.released_quantities * routes.yields)[pending_routes],
        order=actuals.get_order_numbers(pending_routes),
        due=tuple(_get_period_label(new_plant, period) for period in routes.arrival_period[pending_routes, 0].tolist()),
    )


def _get_period_label(new_plant: Plant, period: int) -> str:
    """Return the label of `period`, an index in which 0 is the period being closed."""
    return new_plant.horizon.get_label(min(period - 1, len(new_plant.periods) + _MAX_PERIODS_AHEAD))
