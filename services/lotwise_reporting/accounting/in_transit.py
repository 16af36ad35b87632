"""Goods that have left one site and not yet reached another."""

import numpy as np

from lotwise_model.arrays import FloatArray, remove_rounding_error, sum_by_group
from lotwise_reporting.accounting.timeline import Timeline


def compute_in_transit_stock(timeline: Timeline) -> FloatArray:
    """Return the quantity in transit at the start of each period, as `[destination stock point, period]`.

    A transfer that left before the first open period is stored as a receipt. If all of a stock point's routes are
    lanes, all its receipts count as transfers. Otherwise, its receipts count only up to the quantity that was shipped
    in the closed periods and is still in transit.
    """
    problem, closed_period_count, is_transfer = (
        timeline.problem,
        timeline.closed_period_count,
        timeline.rates.is_transfer,
    )
    if not is_transfer.any():
        return np.zeros_like(timeline.opening_stock)
    shipments = timeline.work.quantities * is_transfer[:, None]
    is_closed = np.arange(shipments.shape[1]) < closed_period_count
    past_in_transit, planned_in_transit = (
        _sum_shipments_in_transit(timeline, shipments * period_mask) for period_mask in (is_closed, ~is_closed)
    )

    later_receipts = timeline.plant.later_receipts
    pending_receipts = _compute_suffix_sums(problem.points.receipt_quantity)
    pending_receipts += sum_by_group(later_receipts.item, later_receipts.quantity, len(pending_receipts))[:, None]
    has_only_lanes = np.bincount(problem.routes.point, ~is_transfer, len(pending_receipts)) == 0
    # `closed_receipts` works backwards from the first open period. At the start of a closed period, that period's
    # arrivals were still in transit and its shipments had not left.
    closed_receipts = pending_receipts[:, :1] + _compute_suffix_sums(
        (timeline.arrivals - problem.sum_by_point(shipments))[:, :closed_period_count]
    )
    receipts = np.hstack([np.maximum(closed_receipts, 0.0), pending_receipts])
    past_in_transit[:, closed_period_count:] = np.minimum(past_in_transit[:, closed_period_count:], pending_receipts)
    return remove_rounding_error(
        planned_in_transit + np.where(has_only_lanes[:, None], receipts, past_in_transit), receipts
    )


def _sum_shipments_in_transit(timeline: Timeline, shipments: FloatArray) -> FloatArray:
    """Return the part of `shipments` that is in transit at the start of each period, as `[stock point, period]`.

    `shipments` is `[route, release period]`.
    """
    routes, period_count = timeline.problem.routes, shipments.shape[1]
    route_indices, release_periods = np.nonzero(shipments)
    arrival_periods = np.minimum(timeline.find_arrival_periods(route_indices, release_periods), period_count - 1)
    transit_change = np.zeros((len(timeline.problem.points), period_count + 1))
    np.add.at(
        transit_change, (routes.point[route_indices], release_periods + 1), shipments[route_indices, release_periods]
    )
    np.subtract.at(
        transit_change, (routes.point[route_indices], arrival_periods + 1), shipments[route_indices, release_periods]
    )
    return np.cumsum(transit_change, axis=1)[:, :period_count]


def _compute_suffix_sums(grid: FloatArray) -> FloatArray:
    return np.cumsum(grid[:, ::-1], axis=1)[:, ::-1]
