"""Demand given for dates that are not exactly one open period: longer spans, or dates after the horizon.

A span's quantity is distributed over the periods in proportion to working days. `DatedDemand` records the parts.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, factorize_values, group_rows
from lotwise_model.calendar.labels import DateSpan, parse_period_label
from lotwise_model.demand.buckets import add_buckets, find_buckets, get_first_open_day
from lotwise_model.demand.closed_forecast import update_consumption_after_forecast_revision
from lotwise_model.plant_tables import PlantTables, TablesT
from lotwise_model.tables import DatedDemand, Demand, ForecastBuckets

_DayRange = tuple[int, int]  # The ordinals of the first day, and of the day after the last.


def compute_carried_demand(plant: PlantTables) -> FloatArray:
    """Return the backlog that the last close added to the first period's demand, as `[ordinary or rush, item]`."""
    if plant.as_closed is None or not plant.closed:
        return np.zeros((2, len(plant.items)))
    closing_ledger, orders = plant.as_closed, plant.sales_orders
    backlog = np.nan_to_num(np.stack([closing_ledger.backlog, closing_ledger.rush_backlog])[..., len(plant.closed) - 1])
    if treats_demand_as_forecast(plant):  # Late sales orders stay open, and unmet forecast is not carried.
        backlog[0] = 0.0
        np.subtract.at(backlog[1], orders.item, orders.open_quantity * orders.rush * (orders.periods_late > 0))
    return np.clip(backlog, 0.0, np.stack([plant.demand.ordinary[:, 0], plant.demand.rush[:, 0]]))


def compute_demand_without_backlog(plant: PlantTables) -> FloatArray:
    """Return the demand table minus the carried backlog, as `[ordinary or rush, item, period]`.

    These are the values that a demand revision sets.
    """
    demand = np.stack([plant.demand.ordinary, plant.demand.rush])
    demand[:, :, 0] -= compute_carried_demand(plant)
    return demand


def treats_demand_as_forecast(plant: PlantTables) -> bool:
    """Return whether ordinary demand is treated as a forecast, because `plant` has sales orders or a demand fence."""
    return bool(len(plant.sales_orders) or plant.settings.demand_fence)


def is_dated_demand(plant: PlantTables, label: str) -> bool:
    """Return whether demand for `label` must be applied with `apply_forecasts`.

    Args:
        plant: The plant with the periods.
        label: A period label or a date.

    Returns:
        True if `label` spans several periods or lies after the horizon.
    """
    return _spans_multiple_periods(plant, label) or plant.history.locate_period(label) >= len(plant.history.periods)


def apply_forecasts(
    plant: TablesT, rows: DatedDemand, *, is_additive: bool = False, backlog: FloatArray | None = None
) -> TablesT:
    """Apply dated demand to a plant.

    Args:
        plant: The plant to update.
        rows: The new demand.
        is_additive: Whether to add `rows` to the existing demand instead of replacing the items' demand on those days.
        backlog: The part of the first period's demand that is never replaced, as `[ordinary or rush, item]`.

    Returns:
        The updated plant.
    """
    previous_buckets, retained_demand = plant.forecast_buckets, np.zeros((2, *plant.shape))
    retained_demand[:, :, 0] = 0.0 if backlog is None else np.minimum(backlog, _stack_demand(plant)[:, :, 0])
    plant = replace(plant, demand=Demand(*(_stack_demand(plant) - retained_demand)))
    for group in () if is_additive else _group_demand_by_day_range(rows):
        plant = _clear_closed_forecast(_clear_demand(plant, group), group)
    plant = assign_pending_demand(replace(plant, dated_demand=plant.dated_demand.concatenate_rows(rows)))
    plant = replace(plant, demand=Demand(*(_stack_demand(plant) + retained_demand)))
    return update_consumption_after_forecast_revision(plant, previous_buckets)


def assign_pending_demand(plant: TablesT) -> TablesT:
    """Return `plant` with its pending dated demand assigned to the open periods that now cover it."""
    is_pending = plant.dated_demand.period == NO_INDEX
    if not is_pending.any():
        return plant
    demand_grids, retained_tables = _stack_demand(plant), [plant.dated_demand.select_rows(~is_pending)]
    groups = _group_demand_by_day_range(plant.dated_demand.select_rows(is_pending))
    for group in groups:
        for period, part, covers_period in _split_demand_by_period(plant, group):
            if period != NO_INDEX:
                np.add.at(demand_grids[:, :, period], (part.rush.astype(np.int64), part.item), part.quantity)
            if not covers_period:
                retained_tables.append(replace(part, period=np.full(len(part), period)))
    dated_demand = retained_tables[0].concatenate_rows(*retained_tables[1:])
    # A zero forecast after the horizon is retained, because it marks the end of demand for cover limits.
    dated_demand = dated_demand.select_rows(
        (dated_demand.quantity > 0) | ((dated_demand.period == NO_INDEX) & ~dated_demand.rush)
    )
    return replace(
        plant,
        demand=Demand(*demand_grids),
        dated_demand=dated_demand.select_rows(np.argsort(dated_demand.period == NO_INDEX, kind="stable")),
        forecast_buckets=_update_buckets(plant, groups),
    )


def _find_bucket_days(plant: PlantTables, rows: DatedDemand) -> _DayRange | None:
    """Return the day range shared by `rows` if it is an unsplit span of several periods, or else None."""
    day_range = None if rows.until[0] else _get_day_range(plant, rows)
    if day_range is None:
        return None
    is_long_future_span = (
        day_range[0] >= plant.history.bounds[-1] and day_range[1] - day_range[0] > 1.5 * plant.periods.days[-1]
    )
    return day_range if is_long_future_span or _spans_multiple_periods(plant, rows.due[0]) else None


def _update_buckets(plant: PlantTables, groups: list[DatedDemand]) -> ForecastBuckets:
    """Return the plant's buckets plus one for each multi-period span in `groups`, with `closed_quantity` updated."""
    buckets, first_open_day = plant.forecast_buckets, get_first_open_day(plant)
    spans = [(group.item[~group.rush], day_range) for group in groups if (day_range := _find_bucket_days(plant, group))]
    buckets = add_buckets(buckets, spans, first_open_day) if spans else buckets
    closed_quantity = buckets.closed_quantity.copy()
    for group in groups if plant.closed else ():
        if (day_range := _get_day_range(plant, group)) and day_range[0] < first_open_day:
            closed_part = _prorate_rows(plant, group, day_range, (day_range[0], min(day_range[1], first_open_day)))
            bucket_indices = find_buckets(buckets, closed_part.item, np.full(len(closed_part), day_range[0]))
            is_counted = (bucket_indices != NO_INDEX) & ~closed_part.rush
            np.add.at(closed_quantity, bucket_indices[is_counted], closed_part.quantity[is_counted])
    return replace(buckets, closed_quantity=closed_quantity)


def _clear_closed_forecast(plant: TablesT, revised_rows: DatedDemand) -> TablesT:
    """Return `plant` with `closed_quantity` reset to 0 for the items and span of `revised_rows`.

    The buckets are created if necessary. Nothing changes unless the span covers several periods and starts before the
    first open day.
    """
    day_range, item_indices = _find_bucket_days(plant, revised_rows), revised_rows.item[~revised_rows.rush]
    if not (day_range and plant.closed and day_range[0] < get_first_open_day(plant)):
        return plant
    buckets = add_buckets(plant.forecast_buckets, [(item_indices, day_range)], get_first_open_day(plant))
    buckets.closed_quantity[find_buckets(buckets, item_indices, np.full(len(item_indices), day_range[0]))] = 0.0
    return replace(plant, forecast_buckets=buckets)


def _split_demand_by_period(plant: PlantTables, rows: DatedDemand) -> Iterator[tuple[int, DatedDemand, bool]]:
    """Split `rows`, which share one day range, among the open periods.

    The part in closed periods is dropped. If no period is closed, days before the horizon count in the first period.

    Yields:
        A tuple `(period, part, covers_period)`. `period` is NO_INDEX after the horizon. `part` holds the rows for that
        period. `covers_period` is true if `part` applies to the entire period, and so needs no dated record.
    """
    day_range, bounds, horizon = (
        _get_day_range(plant, rows),
        plant.history.bounds[len(plant.closed) :],
        len(plant.periods),
    )
    if day_range is None or not (rows.until[0] or _spans_multiple_periods(plant, rows.due[0])):
        period = int(plant.locate_periods(rows.due[:1], 0)[0])
        if period >= 0 or not plant.closed:
            yield (NO_INDEX, rows, False) if period >= horizon else (max(period, 0), rows, period >= 0)
        return
    boundary_days = np.clip(
        [bounds[0] if plant.closed else day_range[0], *bounds[1:], day_range[1]], *day_range
    ).tolist()
    for period, part_range in enumerate(pairwise(boundary_days)):
        if part_range[0] < part_range[1]:
            covers_period = period < horizon and part_range == (bounds[period], bounds[period + 1])
            yield (
                period if period < horizon else NO_INDEX,
                _prorate_rows(plant, rows, day_range, part_range),
                covers_period,
            )


def _clear_demand(plant: TablesT, revised_rows: DatedDemand) -> TablesT:
    """Return `plant` without the demand for the items and days of `revised_rows`.

    Those items' other demand in the affected periods becomes pending dated demand.
    """
    is_selected = np.zeros((2, len(plant.items)), np.bool_)
    is_selected[revised_rows.rush.astype(np.int64), revised_rows.item] = True
    day_range, bounds = _get_day_range(plant, revised_rows), plant.history.bounds[len(plant.closed) :]
    if day_range and _spans_multiple_periods(plant, revised_rows.due[0]):
        for period in np.flatnonzero((bounds[:-1] < day_range[1]) & (bounds[1:] > day_range[0])).tolist():
            plant = _move_demand_to_pending(plant, is_selected, period)
    dated_demand = plant.dated_demand
    is_affected = is_selected[dated_demand.rush.astype(np.int64), dated_demand.item] & (dated_demand.period == NO_INDEX)
    remaining_parts = [
        part
        for group in _group_demand_by_day_range(dated_demand.select_rows(is_affected))
        for part in _subtract_day_range(plant, group, revised_rows)
    ]
    return replace(plant, dated_demand=dated_demand.select_rows(~is_affected).concatenate_rows(*remaining_parts))


def _move_demand_to_pending(plant: TablesT, is_selected: BoolArray, period: int) -> TablesT:
    """Convert the demand in `period` to pending dated demand for the `[ordinary or rush, item]` mask `is_selected`.

    The period may have been revised after its dated parts were recorded. If its demand is lower than their sum, the
    parts are scaled down. If it is higher, the excess is dated over the whole period.
    """
    demand_grids, dated_demand = _stack_demand(plant), plant.dated_demand
    cells = dated_demand.rush.astype(np.int64), dated_demand.item
    is_dated_part = is_selected[cells] & (dated_demand.period == period)
    period_demand, recorded_demand = demand_grids[:, :, period] * is_selected, np.zeros(is_selected.shape)
    np.add.at(recorded_demand, cells, dated_demand.quantity * is_dated_part)
    scale = np.divide(
        period_demand, recorded_demand, out=np.ones(recorded_demand.shape), where=period_demand < recorded_demand
    )
    dated_demand = replace(
        dated_demand,
        quantity=np.where(is_dated_part, dated_demand.quantity * scale[cells], dated_demand.quantity),
        period=np.where(is_dated_part, NO_INDEX, dated_demand.period),
    )
    rush_indices, item_indices = np.nonzero(period_demand - recorded_demand > 1e-12 * period_demand)
    first_day, end_day = plant.history.bounds[len(plant.closed) + period :][:2].tolist()
    excess_rows = _assign_day_range(
        DatedDemand(
            item_indices, quantity=(period_demand - recorded_demand)[rush_indices, item_indices], rush=rush_indices > 0
        ),
        (first_day, end_day),
    )
    demand_grids[is_selected, period] = 0.0
    return replace(plant, demand=Demand(*demand_grids), dated_demand=dated_demand.concatenate_rows(excess_rows))


def _subtract_day_range(plant: PlantTables, rows: DatedDemand, revised_rows: DatedDemand) -> list[DatedDemand]:
    """Return the parts of `rows`, which share one day range, that lie outside the day range of `revised_rows`."""
    day_range, removed_range = _get_day_range(plant, rows), _get_day_range(plant, revised_rows)
    if day_range is None or removed_range is None:
        return [] if parse_period_label(rows.due[0]) == parse_period_label(revised_rows.due[0]) else [rows]
    if day_range[1] <= removed_range[0] or removed_range[1] <= day_range[0]:
        return [rows]
    part_ranges = ((day_range[0], removed_range[0]), (removed_range[1], day_range[1]))
    return [
        _prorate_rows(plant, rows, day_range, part_range) for part_range in part_ranges if part_range[0] < part_range[1]
    ]


def _prorate_rows(plant: PlantTables, rows: DatedDemand, day_range: _DayRange, part_range: _DayRange) -> DatedDemand:
    """Return the fraction of `rows`, which cover `day_range`, that falls in `part_range`.

    Quantities are prorated by working days, or by calendar days if the range has no working day.
    """
    if part_range == day_range:
        return rows
    weights = _compute_day_weights(plant, *day_range)
    weights = weights if weights.any() else np.ones(len(weights))
    part_weight = weights[part_range[0] - day_range[0] : part_range[1] - day_range[0]].sum()
    return _assign_day_range(replace(rows, quantity=rows.quantity * part_weight / weights.sum()), part_range)


def _compute_day_weights(plant: PlantTables, first_day: int, end_day: int) -> FloatArray:
    """Return the fraction of a working day that each day in `[first_day, end_day)` represents.

    A period's `working_days` value is divided equally among the days that the calendar marks as working. If the
    calendar marks none, all its days are used. A working day outside the periods gets the median of the periods'
    positive weights.
    """
    bounds, working_days = plant.history.bounds, plant.history.periods.working_days
    min_day, max_day = min(first_day, bounds[0]), max(end_day, bounds[-1])
    weights = plant.calendar.mark_working_days(min_day, max_day).astype(np.float64)
    horizon_weights, period_lengths = weights[bounds[0] - min_day : bounds[-1] - min_day], np.diff(bounds)
    horizon_weights[np.repeat(np.add.reduceat(horizon_weights, bounds[:-1] - bounds[0]) == 0, period_lengths)] = 1.0
    weight_per_day = working_days / np.add.reduceat(horizon_weights, bounds[:-1] - bounds[0])
    scaled_weights = horizon_weights * np.repeat(weight_per_day, period_lengths)
    weights *= np.median(weight_per_day[weight_per_day > 0]) if weight_per_day.any() else 0.0
    horizon_weights[:] = scaled_weights
    return weights[first_day - min_day : end_day - min_day]


def _assign_day_range(rows: DatedDemand, day_range: _DayRange) -> DatedDemand:
    first_date, last_date = date.fromordinal(day_range[0]).isoformat(), date.fromordinal(day_range[1] - 1).isoformat()
    return replace(rows, due=(first_date,) * len(rows), until=(last_date,) * len(rows))


def _get_day_range(plant: PlantTables, rows: DatedDemand) -> _DayRange | None:
    """Return the day range of the first of `rows`, or None if that row or the plant's periods have no dates."""
    first_span, last_span = (parse_period_label(text) for text in (rows.due[0], rows.until[0] or rows.due[0]))
    if isinstance(first_span, DateSpan) and isinstance(last_span, DateSpan) and plant.history.start_dates:
        return first_span.ordinals[0], last_span.ordinals[1]
    return None


def _spans_multiple_periods(plant: PlantTables, label: str) -> bool:
    span = parse_period_label(label, prefer_weeks=plant.history.is_weekly)
    is_period_id = bool(plant.history.names.find_matches(label))
    return isinstance(span, DateSpan) and not is_period_id and plant.horizon.spans_multiple_periods(span)


def _group_demand_by_day_range(rows: DatedDemand) -> list[DatedDemand]:
    group_indices: IntArray = factorize_values(list(zip(rows.due, rows.until, strict=True)))
    starts, sorted_rows = group_rows(group_indices, int(group_indices.max(initial=-1)) + 1)
    return [rows.select_rows(sorted_rows[start:end]) for start, end in pairwise(starts)]


def _stack_demand(plant: PlantTables) -> FloatArray:
    return np.stack([plant.demand.ordinary, plant.demand.rush])
