"""Forecast consumption: each sales order replaces an equal quantity of forecast in or near its bucket."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, mark_nonempty, sum_by_group
from lotwise_model.demand.buckets import Bucket, list_due_spans, split_forecast_into_buckets
from lotwise_model.plant_tables import PlantTables
from lotwise_model.tables import Demand, Settings


class Consumption(NamedTuple):
    demand: Demand  # The open sales orders, the forecast that is left, and the demand table's rush rows.
    remaining_forecast: FloatArray  # `[item, period]`. It is 0 inside the demand fence.
    first_period_consumption: FloatArray  # By sales order: how much of the first period's forecast it consumes.
    last_consumable_period: IntArray  # By sales order: the last period whose forecast it may consume.


class _LocatedOrder(NamedTuple):
    period: int  # The due period: negative if closed, and the period count if after the horizon.
    bucket: Bucket | None  # None if the order's period serves as its bucket.
    has_date: bool


def consume_forecast(plant: PlantTables) -> Consumption:
    """Consume the forecast of `plant` with its sales orders, in order of due period.

    Rush demand is not a forecast and is never consumed.
    """
    input_demand, orders, settings = plant.demand, plant.sales_orders, plant.settings
    horizon, first_period_consumption = len(plant.periods), np.zeros(len(orders))
    order_period, was_overdue = _find_order_periods(plant)
    last_consumable_period = order_period + settings.consume_ahead
    if not len(orders) and not settings.demand_fence:
        return Consumption(input_demand, input_demand.ordinary, first_period_consumption, last_consumable_period)

    remaining_forecast = input_demand.ordinary.copy()
    buckets = split_forecast_into_buckets(plant, remaining_forecast)
    located_orders, overdue_forecast = _locate_orders(plant, order_period, buckets), _sum_overdue_forecast(plant)
    for row in np.argsort(order_period, kind="stable").tolist():
        point, order = int(orders.item[row]), located_orders[row]
        remaining_quantity = float(orders.quantity[row] - orders.consumed[row])
        if order.bucket:
            last_consumable_period[row] = order.bucket.last_period + settings.consume_ahead
        elif was_overdue[row]:
            consumed_quantity = max(min(remaining_quantity, overdue_forecast[point], remaining_forecast[point, 0]), 0.0)
            overdue_forecast[point] -= consumed_quantity
            remaining_forecast[point, 0] -= consumed_quantity
            first_period_consumption[row], last_consumable_period[row] = consumed_quantity, order_period[row]
            continue
        for forecast, period in _iterate_consumable_forecasts(
            order, remaining_forecast[point], buckets.get(point, ()), settings
        ):
            if remaining_quantity <= 0:
                break
            consumed_quantity = min(remaining_quantity, forecast[period])
            forecast[period] -= consumed_quantity
            remaining_quantity -= consumed_quantity
            first_period_consumption[row] += consumed_quantity * (period == 0)
    for point, point_buckets in buckets.items():
        remaining_forecast[point] += sum(bucket.forecast[:horizon] for bucket in point_buckets)

    remaining_forecast[:, : settings.demand_fence] = 0.0
    total_demand, due_orders = (
        np.stack([remaining_forecast, input_demand.rush]),
        orders.select_rows(orders.period != NO_INDEX),
    )
    np.add.at(
        total_demand, (due_orders.rush.astype(np.int64), due_orders.item, due_orders.period), due_orders.open_quantity
    )
    return Consumption(Demand(*total_demand), remaining_forecast, first_period_consumption, last_consumable_period)


def _find_order_periods(plant: PlantTables) -> tuple[IntArray, BoolArray]:
    """Return each sales order's original due period, and whether it was overdue when the plant was loaded."""
    orders = plant.sales_orders
    order_period = np.where(orders.period == NO_INDEX, len(plant.periods), orders.period - orders.periods_late)
    rows, was_overdue = np.flatnonzero(orders.period == 0), np.zeros(len(orders), np.bool_)
    due_period = plant.locate_periods([orders.due[row] for row in rows.tolist()], 0, use_last_day=True)
    was_overdue[rows] = due_period < np.maximum(order_period[rows], -len(plant.closed))
    order_period[rows] = np.minimum(order_period[rows], due_period)
    return order_period, was_overdue


def _sum_overdue_forecast(plant: PlantTables) -> FloatArray:
    """Return, by stock point, the part of the first period's forecast that was stated for earlier periods."""
    dated_parts = plant.dated_demand
    dated_parts = dated_parts.select_rows(
        (dated_parts.period == 0) & ~dated_parts.rush & ~mark_nonempty(dated_parts.until)
    )
    is_overdue = plant.locate_periods(dated_parts.due, 0, use_last_day=True) < 0
    return sum_by_group(dated_parts.item, dated_parts.quantity * is_overdue, len(plant.items))


def _locate_orders(plant: PlantTables, order_period: IntArray, buckets: dict[int, list[Bucket]]) -> list[_LocatedOrder]:
    """Return each sales order with the bucket that contains its due date, or else the middle of its due period."""
    if not buckets:
        return [_LocatedOrder(period, None, False) for period in order_period.tolist()]
    first_day, end_day = list_due_spans(plant)
    columns = (plant.sales_orders.item, order_period, (first_day + end_day - 1) // 2, end_day - first_day == 1)
    located_orders = []
    for point, period, day, has_date in zip(*(column.tolist() for column in columns), strict=True):
        matching_buckets = (bucket for bucket in buckets.get(point, ()) if bucket.first_day <= day < bucket.end_day)
        located_orders.append(_LocatedOrder(period, next(matching_buckets, None), has_date))
    return located_orders


def _iterate_consumable_forecasts(
    order: _LocatedOrder, period_forecast: FloatArray, buckets: Sequence[Bucket], settings: Settings
) -> Iterator[tuple[FloatArray, int]]:
    """Yield the forecasts that `order` may consume, as `(array, period index)` pairs in order of consumption.

    The sequence is:

    1. The order's own period.
    2. The rest of its bucket.
    3. The buckets that lie entirely within `consume_back` and `consume_ahead` periods of its bucket.

    Step 2 iterates backward from the order's period, then forward from it. Step 3 iterates backward from the first
    period of the order's bucket, then forward from its last period.

    `period_forecast` is the forecast that belongs to no bucket. Each of its entries is treated as a one-period bucket.
    """
    order_bucket, horizon, period = order.bucket, len(period_forecast), order.period
    first_period, last_period = (
        (order_bucket.first_period, order_bucket.last_period) if order_bucket else (period, period)
    )
    if order_bucket and period >= 0:
        yield order_bucket.forecast, period
    if 0 <= period < horizon and not (order_bucket and order.has_date):
        yield period_forecast, period
    if 0 <= period < horizon and not order.has_date:  # The order's period may overlap two buckets.
        yield from ((bucket.forecast, period) for bucket in buckets)
    if order_bucket:
        earlier_periods = range(period - 1, max(first_period, 0) - 1, -1)
        later_periods = range(max(period + 1, 0), min(last_period, horizon) + 1)
        yield from ((order_bucket.forecast, period_index) for period_index in chain(earlier_periods, later_periods))
    if period == horizon:  # An order after the horizon consumes only its own bucket.
        return

    min_period, max_period = first_period - settings.consume_back, last_period + settings.consume_ahead
    reachable_forecasts = [
        bucket.forecast for bucket in buckets if min_period <= bucket.first_period and bucket.last_period <= max_period
    ]
    earlier_periods, later_periods = (
        range(first_period, max(min_period, 0) - 1, -1),
        range(max(last_period, 0), min(max_period, horizon - 1) + 1),
    )
    for period_index in chain(earlier_periods, later_periods):
        yield from ((forecast, period_index) for forecast in reachable_forecasts)
        if not first_period <= period_index <= last_period:
            yield period_forecast, period_index
