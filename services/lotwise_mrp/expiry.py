"""Period-by-period netting, for perishable stock and for stock points with lost sales."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.problem import Problem


class Projection(NamedTuple):
    """The result of netting, as `[point, period]` grids."""

    net_requirements: FloatArray
    past_due: FloatArray  # The increase in shortage that no new order can cover.
    stock: FloatArray  # The closing stock if new orders deliver exactly `net_requirements`.


def project_batches(
    problem: Problem,
    point_indices: IntArray,
    supply: FloatArray,
    gross_requirements: FloatArray,
    arrival_periods: IntArray,
) -> Projection:
    """Net requirements against stock that is issued first expired, first out, and written off at expiry.

    Args:
        problem: The problem that defines the stock points.
        point_indices: The stock points to net, in ascending order. Each grid has one row per stock point.
        supply: The cumulative supply.
        gross_requirements: The requirements in each period.
        arrival_periods: The arrival period of the latest order that could serve each period, or NO_INDEX.

    Returns:
        The net requirements, past-due quantities and projected stock.
    """
    horizon, batches, rows = problem.horizon, problem.batches, np.arange(len(point_indices))
    shelf_life = np.minimum(problem.points.shelf_life[point_indices], horizon).astype(np.int64)
    new_order_last_use_periods = np.where(
        arrival_periods == NO_INDEX, NO_INDEX, np.minimum(arrival_periods + shelf_life[:, None], horizon)
    )
    losable_demand = problem.points.ordinary_demand[point_indices] * problem.points.has_lost_sales[point_indices, None]
    batch_indices = np.flatnonzero(np.isin(batches.point, point_indices))
    batch_rows = np.searchsorted(point_indices, batches.point[batch_indices])
    fresh_supply = np.diff(supply, axis=1, prepend=0.0)
    np.subtract.at(fresh_supply, (batch_rows, batches.period[batch_indices]), batches.quantity[batch_indices])

    net_requirements, past_due, stock = np.zeros((3, *gross_requirements.shape))
    stock_by_expiry = np.zeros(
        (len(point_indices), horizon + 1)
    )  # Indexed by last period of use. The last column outlasts the horizon.
    backlog, previous_shortage = np.zeros((2, len(point_indices)))
    for period in range(horizon):
        stock_by_expiry[rows, np.minimum(period + shelf_life, horizon)] += np.maximum(fresh_supply[:, period], 0.0)
        arrives_now = batches.period[batch_indices] == period
        last_use_periods = np.clip(batches.last_use_period[batch_indices[arrives_now]], period, horizon)
        np.add.at(
            stock_by_expiry, (batch_rows[arrives_now], last_use_periods), batches.quantity[batch_indices[arrives_now]]
        )

        requirement = backlog + gross_requirements[:, period]
        unmet_requirement = np.maximum(requirement - stock_by_expiry.sum(axis=1), 0.0)
        stock_by_expiry = np.clip(np.cumsum(stock_by_expiry, axis=1) - requirement[:, None], 0.0, stock_by_expiry)
        stock_by_expiry[:, period] = 0.0
        floor_gap = np.maximum(problem.points.floor[point_indices, period] - stock_by_expiry.sum(axis=1), 0.0)

        is_usable, outlasts_period = (
            new_order_last_use_periods[:, period] >= period,
            new_order_last_use_periods[:, period] > period,
        )
        stock_by_expiry[rows, new_order_last_use_periods[:, period]] += floor_gap * outlasts_period
        net_requirements[:, period], stock[:, period] = (
            unmet_requirement * is_usable + floor_gap * outlasts_period,
            stock_by_expiry.sum(axis=1),
        )
        lost_sales = np.minimum(unmet_requirement * ~is_usable, losable_demand[:, period])
        backlog = unmet_requirement * ~is_usable - lost_sales
        shortage = backlog + floor_gap * ~outlasts_period
        past_due[:, period], previous_shortage = lost_sales + np.maximum(shortage - previous_shortage, 0.0), shortage
    return Projection(net_requirements, past_due, stock)
