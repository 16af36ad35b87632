"""Forecast buckets: the date spans that forecasts were given for, such as months on a weekly horizon.

Days are date ordinals. A span is a half-open range: its first day and the day after its last.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.calendar.labels import DateSpan, parse_period_label
from lotwise_model.plant_tables import PlantTables, TablesT
from lotwise_model.tables import ForecastBuckets

_DAY_KEY_STRIDE = date.max.toordinal() + 2


class Bucket(NamedTuple):
    first_day: int
    end_day: int
    first_period: int  # Counted from the first open period, and possibly outside the horizon.
    last_period: int
    forecast: FloatArray  # By open period, plus one entry for the total after the horizon.


def add_buckets(
    buckets: ForecastBuckets, spans: Iterable[tuple[IntArray, tuple[int, int]]], first_open_day: int
) -> ForecastBuckets:
    """Add a bucket for each item and span in `spans`, removing those days from the item's existing buckets.

    When a bucket is split, its `closed_quantity` is divided in proportion to the days before `first_open_day`.
    """
    rows = np.column_stack([buckets.item, *list_spans(buckets)])
    for item_indices, (first_day, end_day) in spans:
        is_overlapping = np.isin(rows[:, 0], item_indices) & (rows[:, 1] < end_day) & (rows[:, 2] > first_day)
        leading_parts, trailing_parts = rows[is_overlapping], rows[is_overlapping]
        leading_parts[:, 2], trailing_parts[:, 1] = first_day, end_day
        new_rows = np.column_stack(np.broadcast_arrays(np.unique(item_indices), first_day, end_day))
        rows = np.vstack([rows[~is_overlapping], leading_parts, trailing_parts, new_rows])
        rows = rows[rows[:, 1] < rows[:, 2]]
    bucket_items, first_days, end_days = rows[np.lexsort((rows[:, 1], rows[:, 0]))].T
    closed_quantity, closed_buckets = np.zeros(len(bucket_items)), buckets.select_rows(buckets.closed_quantity > 0)
    for point, first_day, end_day, quantity in zip(
        closed_buckets.item, *list_spans(closed_buckets), closed_buckets.closed_quantity, strict=True
    ):
        if (closed_end := min(end_day, first_open_day)) > first_day:
            point_rows = slice(*np.searchsorted(bucket_items, [point, point + 1]))
            overlap_days = end_days[point_rows].clip(first_day, closed_end) - first_days[point_rows].clip(
                first_day, closed_end
            )
            closed_quantity[point_rows] += quantity * (overlap_days / (closed_end - first_day))
    return ForecastBuckets(
        bucket_items,
        tuple(map(date.fromordinal, first_days.tolist())),
        tuple(map(date.fromordinal, (end_days - 1).tolist())),
        closed_quantity,
    )


def merge_buckets(old_buckets: ForecastBuckets, new_buckets: ForecastBuckets, first_open_day: int) -> ForecastBuckets:
    """Merge two bucket tables.

    Args:
        old_buckets: The existing buckets. Days that overlap a new bucket of the same item are removed.
        new_buckets: The buckets to add, which keep their days and their `closed_quantity`.
        first_open_day: The ordinal of the first open day, for dividing a split bucket's `closed_quantity`.

    Returns:
        The merged buckets, sorted by item and first day.
    """
    spans = np.column_stack(list_spans(new_buckets))
    distinct_spans = np.unique(spans, axis=0).tolist()
    item_spans = ((new_buckets.item[(spans == span).all(axis=1)], span) for span in distinct_spans)
    merged_buckets = add_buckets(old_buckets, item_spans, first_open_day)
    closed_quantity = merged_buckets.closed_quantity.copy()
    closed_quantity[find_buckets(merged_buckets, new_buckets.item, spans[:, 0])] = new_buckets.closed_quantity
    return replace(merged_buckets, closed_quantity=closed_quantity)


def find_buckets(buckets: ForecastBuckets, item_indices: IntArray, days: IntArray) -> IntArray:
    """Return the index of the bucket that contains each pair of item and day, or NO_INDEX.

    Args:
        buckets: The buckets to search.
        item_indices: The item of each pair.
        days: The date ordinal of each pair.
    """
    if not len(buckets):
        return np.full(len(item_indices), NO_INDEX)
    first_day, end_day = list_spans(buckets)
    keys = buckets.item * _DAY_KEY_STRIDE + first_day
    sort_order = np.argsort(keys)
    bucket_indices = sort_order[
        np.searchsorted(keys[sort_order], item_indices * _DAY_KEY_STRIDE + days, side="right") - 1
    ]
    return np.where(
        (buckets.item[bucket_indices] == item_indices)
        & (first_day[bucket_indices] <= days)
        & (days < end_day[bucket_indices]),
        bucket_indices,
        NO_INDEX,
    )


def get_first_open_day(plant: PlantTables) -> int:
    """Return the first day of the first open period, or 0 if the periods have no dates."""
    return int(plant.history.bounds[len(plant.closed)]) if plant.history.start_dates else 0


def drop_past_buckets(plant: TablesT) -> TablesT:
    """Return `plant` without the buckets that end more than `consume_ahead` periods before the first open period."""
    buckets = plant.forecast_buckets
    if not (len(buckets) and plant.closed and plant.history.start_dates):
        return plant
    last_period = _locate_days(plant, list_spans(buckets)[1] - 1)
    return replace(plant, forecast_buckets=buckets.select_rows(last_period + plant.settings.consume_ahead >= 0))


def list_due_spans(plant: PlantTables) -> tuple[IntArray, IntArray]:
    """Return the first day and the exclusive end day of each sales order's due date or due period, as ordinals.

    The plant's periods must have dates.
    """
    orders, bounds = plant.sales_orders, plant.history.bounds
    column = len(plant.closed) + orders.period - orders.periods_late
    spans = np.column_stack([bounds[column.clip(0)], bounds[column.clip(0) + 1]])
    for row, due_label in enumerate(orders.due):
        if due_label and isinstance(span := parse_period_label(due_label), DateSpan):
            spans[row] = span.ordinals
    return spans[:, 0], spans[:, 1]


def list_due_days(plant: PlantTables) -> IntArray:
    """Return the ordinal that determines each sales order's bucket: its due date, or the middle of its due period."""
    first_day, end_day = list_due_spans(plant)
    return (first_day + end_day - 1) // 2


def split_forecast_into_buckets(plant: PlantTables, forecast: FloatArray) -> dict[int, list[Bucket]]:
    """Move the buckets' share of the `[item, period]` grid `forecast` into Bucket objects.

    `forecast` is modified in place. Only stock points that have sales orders are affected.

    Returns:
        The buckets by stock point.
    """
    buckets = plant.forecast_buckets.select_rows(np.isin(plant.forecast_buckets.item, plant.sales_orders.item))
    if not (len(buckets) and plant.history.start_dates):
        return {}
    buckets = buckets.select_rows(np.lexsort((list_spans(buckets)[0], buckets.item)))
    bucket_items, (first_day, end_day) = buckets.item, list_spans(buckets)
    bucket_forecast = distribute_forecast(plant, buckets, forecast)
    np.subtract.at(forecast, bucket_items, bucket_forecast[:, :-1])
    np.maximum(forecast, 0.0, out=forecast)

    columns = (bucket_items, first_day, end_day, _locate_days(plant, first_day), _locate_days(plant, end_day - 1))
    buckets_by_point: dict[int, list[Bucket]] = {}
    for (point, *range_fields), forecast_row in zip(np.column_stack(columns).tolist(), bucket_forecast, strict=True):
        buckets_by_point.setdefault(point, []).append(Bucket._make((*range_fields, forecast_row)))
    return buckets_by_point


def distribute_forecast(plant: PlantTables, buckets: ForecastBuckets, forecast: FloatArray) -> FloatArray:
    """Return each bucket's part of `forecast` as `[bucket, period]`, with an extra column for after the horizon."""
    bucket_items, (first_day, end_day) = buckets.item, list_spans(buckets)
    horizon, bounds = len(plant.periods), plant.history.bounds[len(plant.closed) :]

    # Assign each dated part of a period's forecast to the bucket that contains the part's first day.
    dated_parts = plant.dated_demand.select_rows(
        ~plant.dated_demand.rush & np.isin(plant.dated_demand.item, bucket_items)
    )
    part_first_days = np.array([_parse_first_day(due_label) for due_label in dated_parts.due], np.int64)
    bucket_index = find_buckets(buckets, dated_parts.item, part_first_days)
    has_bucket = bucket_index != NO_INDEX
    column = np.where(dated_parts.period == NO_INDEX, horizon, dated_parts.period)
    dated_total, bucket_forecast = np.zeros((len(forecast), horizon + 1)), np.zeros((len(bucket_items), horizon + 1))
    np.add.at(dated_total, (dated_parts.item, column), dated_parts.quantity)
    np.add.at(bucket_forecast, (bucket_index[has_bucket], column[has_bucket]), dated_parts.quantity[has_bucket])

    # A period may have been revised after its dated parts were recorded. If its total is lower, the parts are scaled
    # down. If it is higher, the excess is distributed by days.
    period_total, dated_total = forecast[bucket_items], dated_total[bucket_items, :horizon]
    bucket_forecast[:, :horizon] *= np.divide(
        period_total, dated_total, out=np.ones_like(period_total), where=period_total < dated_total
    )
    day_fraction = np.diff(bounds.clip(first_day[:, None], end_day[:, None]), axis=1) / np.diff(bounds)
    bucket_forecast[:, :horizon] += np.maximum(period_total - dated_total, 0.0) * day_fraction
    return bucket_forecast


def list_spans(buckets: ForecastBuckets) -> tuple[IntArray, IntArray]:
    """Return the ordinals of the first day and the exclusive end day of each of `buckets`."""
    first_day, last_day = (
        np.fromiter(map(date.toordinal, days), np.int64, len(buckets)) for days in (buckets.first_day, buckets.last_day)
    )
    return first_day, last_day + 1


def _parse_first_day(label: str) -> int:
    """Return the ordinal of the first day of `label`, or 0 if it is not a date span."""
    return span.first_day.toordinal() if isinstance(span := parse_period_label(label), DateSpan) else 0


def _locate_days(plant: PlantTables, days: IntArray) -> IntArray:
    """Return the period index of each of `days`, relative to the first open period.

    Periods outside the known ones are assumed to be as long as the nearest known period.
    """
    bounds = plant.history.bounds
    offset_before = np.minimum(days - bounds[0], 0) // (bounds[1] - bounds[0])
    offset_after = np.maximum(days - bounds[-1], 0) // (bounds[-1] - bounds[-2])
    period: IntArray = (
        np.searchsorted(bounds[1:], days, side="right") + offset_before + offset_after - len(plant.closed)
    )
    return period
