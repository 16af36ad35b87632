"""The part of each bucket's forecast that lies in closed periods, and the sales orders that consume it.

An order due in a closed period may consume this closed forecast up to the order's quantity. An order due later is
limited to the quantity that it had consumed before the close. The result is stored in `SalesOrders.consumed`.
"""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_by_group
from lotwise_model.demand.buckets import distribute_forecast, find_buckets, list_due_days, list_spans
from lotwise_model.plant_tables import PlantTables, TablesT
from lotwise_model.tables import ForecastBuckets


def accumulate_closed_forecast(plant: PlantTables, forecast: FloatArray, period_count: int) -> ForecastBuckets:
    """Return the plant's buckets with the forecast of the periods being closed added to `closed_quantity`.

    Args:
        plant: The plant before the close.
        forecast: The forecast, as `[item, open period]`.
        period_count: The number of periods being closed.
    """
    buckets = plant.forecast_buckets
    if not (len(buckets) and plant.history.start_dates):
        return buckets
    has_started = list_spans(buckets)[0] < plant.history.bounds[len(plant.closed) + period_count]
    closed_quantity = buckets.closed_quantity.copy()
    if has_started.any():
        forecast_by_period = distribute_forecast(plant, buckets.select_rows(has_started), forecast)
        closed_quantity[has_started] += forecast_by_period[:, :period_count].sum(axis=1)
    return replace(buckets, closed_quantity=closed_quantity)


def update_consumption_after_forecast_revision(plant: TablesT, previous_buckets: ForecastBuckets) -> TablesT:
    """Return `plant` with `SalesOrders.consumed` recomputed in the buckets whose `closed_quantity` changed.

    Args:
        plant: The plant with the revised forecast.
        previous_buckets: The buckets before the revision.
    """
    buckets, orders = plant.forecast_buckets, plant.sales_orders
    if not _has_closed_buckets(plant):
        return plant
    key_columns = ("item", "from", "to")
    previous_quantities = dict(
        zip(previous_buckets.iterate_rows(*key_columns), previous_buckets.closed_quantity.tolist(), strict=True)
    )
    is_changed = ~np.isclose(
        buckets.closed_quantity, [previous_quantities.get(row, 0.0) for row in buckets.iterate_rows(*key_columns)]
    )
    bucket_indices, is_closed = _classify_orders(plant)
    is_affected = np.append(is_changed, False)[bucket_indices]
    max_consumption = np.where(is_closed, orders.quantity, orders.consumed) * is_affected
    consumed_quantity = np.where(
        is_affected, _allocate_forecast_to_orders(plant, buckets.closed_quantity, max_consumption), orders.consumed
    )
    return replace(plant, sales_orders=replace(orders, consumed=consumed_quantity))


def update_consumption_after_order_revision(plant: TablesT, previous_plant: PlantTables) -> TablesT:
    """Return `plant` after the sales orders of closed periods consume their buckets' remaining `closed_quantity`.

    A bucket supplies at most the quantity that the revision added or released, so repeating a revision has no effect.

    Args:
        plant: The plant with the revised sales orders.
        previous_plant: The same plant with the sales orders before the revision.
    """
    if not _has_closed_buckets(plant):
        return plant
    consumed_quantity, unconsumed_quantity = _sum_orders_by_bucket(plant)
    previous_consumed_quantity, previous_unconsumed_quantity = _sum_orders_by_bucket(previous_plant)
    revised_quantity = np.maximum(unconsumed_quantity - previous_unconsumed_quantity, 0.0) + np.maximum(
        previous_consumed_quantity - consumed_quantity, 0.0
    )
    available_quantity = np.clip(plant.forecast_buckets.closed_quantity - consumed_quantity, 0.0, revised_quantity)
    orders = plant.sales_orders
    max_consumption = np.maximum(orders.quantity - orders.consumed, 0.0) * _classify_orders(plant)[1]
    orders = replace(
        orders, consumed=orders.consumed + _allocate_forecast_to_orders(plant, available_quantity, max_consumption)
    )
    return replace(plant, sales_orders=orders)


def _has_closed_buckets(plant: PlantTables) -> bool:
    return bool(len(plant.forecast_buckets) and plant.closed and plant.history.start_dates)


def _classify_orders(plant: PlantTables) -> tuple[IntArray, BoolArray]:
    """Locate the due day of each sales order.

    Returns:
        A tuple of two arrays with one entry per order. The first is the bucket index, or NO_INDEX. The second is true
        if the order is due before the first open period.
    """
    due_days = list_due_days(plant)
    bucket_indices = find_buckets(plant.forecast_buckets, plant.sales_orders.item, due_days)
    return bucket_indices, due_days < plant.history.bounds[len(plant.closed)]


def _sum_orders_by_bucket(plant: PlantTables) -> tuple[FloatArray, FloatArray]:
    """Sum the sales orders of `plant` by forecast bucket.

    Returns:
        A tuple of two arrays with one entry per bucket. The first is the `consumed` quantity of all orders. The second
        is the unconsumed quantity of the orders that are due in closed periods.
    """
    bucket_indices, is_closed = _classify_orders(plant)
    has_bucket, bucket_count = bucket_indices != NO_INDEX, len(plant.forecast_buckets)
    orders = plant.sales_orders.select_rows(has_bucket)
    unconsumed_quantity = np.maximum(orders.quantity - orders.consumed, 0.0) * is_closed[has_bucket]
    return (
        sum_by_group(bucket_indices[has_bucket], orders.consumed, bucket_count),
        sum_by_group(bucket_indices[has_bucket], unconsumed_quantity, bucket_count),
    )


def _allocate_forecast_to_orders(
    plant: PlantTables, available_quantity: FloatArray, max_consumption: FloatArray
) -> FloatArray:
    """Allocate each bucket's `available_quantity` to its orders by due date, up to `max_consumption` per order."""
    bucket_indices, remaining_quantity, allocation = (
        _classify_orders(plant)[0],
        available_quantity.copy(),
        np.zeros(len(max_consumption)),
    )
    rows = np.flatnonzero((bucket_indices != NO_INDEX) & (max_consumption > 0))
    for row in rows[np.argsort(list_due_days(plant)[rows], kind="stable")].tolist():
        allocation[row] = min(max_consumption[row], remaining_quantity[bucket_indices[row]])
        remaining_quantity[bucket_indices[row]] -= allocation[row]
    return allocation
