"""The floor and ceiling on each stock point's closing stock."""

import math
from pathlib import Path

import numpy as np

from benchmarks.case.periods import Periods
from benchmarks.case.points import Points
from benchmarks.case.routes import Route
from benchmarks.case.tables import FloatArray, read_rows


def explode_demand(
    demand: FloatArray, routes_by_point: list[list[Route]], bom_periods: slice = slice(None)
) -> FloatArray:
    """Explode `demand` (`[point, period]`) lot for lot along each stock point's first route, with no netting.

    `bom_periods` selects the periods whose BOM quantities apply: all, or one for the whole horizon.
    """
    gross_demand, (point_count, period_count) = demand.copy(), demand.shape
    first_routes = {point: point_routes[0] for point, point_routes in enumerate(routes_by_point) if point_routes}
    pending_parent_counts = np.zeros(point_count, int)
    for route in first_routes.values():
        for point, _ in route.inputs:
            pending_parent_counts[point] += 1
    queue = np.flatnonzero(pending_parent_counts == 0).tolist()
    for parent_point in queue:  # Topological order: a component is queued after all its parents.
        if parent_point not in first_routes:
            continue
        route = first_routes[parent_point]
        release_periods = np.maximum(np.searchsorted(route.arrival, np.arange(period_count), "right") - 1, 0)
        for point, quantity_per_unit in route.inputs:
            gross_demand[point] += quantity_per_unit[bom_periods] * np.bincount(
                release_periods, gross_demand[parent_point] / route.yields, period_count
            )
            pending_parent_counts[point] -= 1
            if not pending_parent_counts[point]:
                queue.append(point)
    return gross_demand


def compute_stock_limits(
    directory: Path, periods: Periods, points: Points, routes_by_point: list[list[Route]], demand: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the limits on each stock point's closing stock.

    Returns:
        A tuple (floor, max_stock, ceiling) of `[point, period]` arrays. `max_stock` is the specified maximum, including
        the cover limit. `ceiling` is `max_stock`, raised where necessary to leave room for one minimum order above the
        floor.
    """
    gross_demand, future_demand_total = (
        explode_demand(demand, routes_by_point),
        explode_demand(demand, routes_by_point, slice(-1, None)).sum(axis=1),
    )
    limits_by_name = {
        limit_name: np.repeat(getattr(points, limit_name)[:, None], len(periods), axis=1)
        for limit_name in ("safety_stock", "max_stock", "max_cover_weeks")
    }
    for row in read_rows(directory, "stock_limits"):
        for limit_name in filter(row.get, limits_by_name):
            limits_by_name[limit_name][points.find_index(row), periods.find_index(row)] = float(row[limit_name])
    floor, max_stock, max_cover_weeks = limits_by_name.values()
    floor[:, -1] = np.maximum(floor[:, -1], points.closing_stock)
    for point in np.flatnonzero(points.min_cover_weeks):
        floor[point] = np.maximum(
            floor[point],
            _compute_cover_demand(
                periods, gross_demand[point], future_demand_total[point], points.min_cover_weeks[point]
            ),
        )
    for point in np.flatnonzero(np.isfinite(max_cover_weeks).any(axis=1)):
        cover_demand = _compute_cover_demand(
            periods, gross_demand[point], future_demand_total[point], np.nan_to_num(max_cover_weeks[point], posinf=0)
        )
        max_stock[point] = np.minimum(
            max_stock[point], np.where(np.isfinite(max_cover_weeks[point]), cover_demand, math.inf)
        )
    # The ceiling is at least the floor plus slightly less than the minimum order.
    min_order_quantities = np.array(
        [
            max((route.yields * (route.min_order - 1e-5 * route.lot_multiple) for route in point_routes), default=0)
            for point_routes in routes_by_point
        ]
    )
    return floor, max_stock, np.maximum(max_stock, floor + min_order_quantities[:, None])


def _compute_cover_demand(
    periods: Periods, demand: FloatArray, future_demand_total: float, cover_weeks: FloatArray | float
) -> FloatArray:
    """Return the demand in the `cover_weeks` that follow each period.

    After the horizon, demand continues at a constant rate of `future_demand_total` per horizon length.
    """
    cumulative_demand, end_days = np.concatenate([[0], np.cumsum(demand)]), periods.starts[1:] + 7 * cover_weeks
    demand_after_horizon = np.maximum(end_days - periods.starts[-1], 0) * future_demand_total / periods.starts[-1]
    return np.asarray(
        np.interp(end_days, periods.starts, cumulative_demand) + demand_after_horizon - cumulative_demand[1:]
    )
