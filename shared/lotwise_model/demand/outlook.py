"""Demand after the horizon, which stock limits and reports in weeks of cover depend on."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, parse_period_label
from lotwise_model.demand.plant_with_demand import PlantT, PlantWithDemand
from lotwise_model.demand.rolling import apply_calendar, assign_pending_rows
from lotwise_model.limits import MAX_CELLS
from lotwise_model.tables import DatedDemand, Demand, SalesOrders

_MAX_DAYS_AHEAD = 731  # Cover ignores demand due more than this many days after the horizon.


class DemandSeries(NamedTuple):
    """Demand by row and period, spread evenly over each period's days. The last period repeats indefinitely."""

    demand: FloatArray
    days: FloatArray


class Outlook(NamedTuple):
    """A plant with an extended horizon. Its demand table holds all expected outside demand."""

    plant: PlantWithDemand
    # The periods of `plant` that follow the real horizon. `plant` has further periods after these, so that components
    # required a lead time earlier also have demand.
    later_periods: slice


def append_mean_period(
    demand: FloatArray, days: FloatArray, demand_to_average: FloatArray | None = None
) -> DemandSeries:
    """Return `demand` as a series with one more period of the mean length.

    The new period's demand is the row mean of `demand_to_average`, which defaults to `demand`.
    """
    mean_demand = (demand if demand_to_average is None else demand_to_average).mean(axis=1)
    return DemandSeries(np.column_stack([demand, mean_demand]), np.append(days, days.mean()))


def build_outlook(plant: PlantWithDemand) -> Outlook | None:
    """Extend the horizon to cover later forecasts, sales orders and BOM changes. Return None if there are none.

    An item's forecast is used as far as it is given. It is then extrapolated at its daily mean after the horizon, or at
    0 if its last value is 0. An item with no forecast after the horizon is extrapolated at its daily mean within the
    horizon. Sales orders consume both the given and the extrapolated forecast.
    """
    pending_demand, orders = plant.dated_demand.select_rows(plant.dated_demand.period == NO_INDEX), plant.sales_orders
    last_dates = {end_label or start_label for start_label, end_label in pending_demand.iterate_rows("from", "to")}
    last_dates.update(orders.select_rows(orders.period == NO_INDEX).due, _list_bom_change_dates(plant))
    if not last_dates:
        return None
    later_periods = slice(len(plant.periods), _find_outlook_end(plant, list(last_dates)) + 1)
    extended_plant = assign_pending_rows(_append_periods(plant, later_periods.stop))
    forecast_ends, is_phased_out = _find_forecast_ends(
        extended_plant, pending_demand.select_rows(~pending_demand.rush), later_periods
    )
    forecast = _extrapolate_forecast(plant, extended_plant, forecast_ends, is_phased_out)
    demand = replace(extended_plant, demand=Demand(forecast, extended_plant.demand.rush)).outside_demand.copy()
    demand[:, : len(plant.periods)] = plant.outside_demand
    outlook_plant = replace(
        extended_plant,
        demand=Demand(demand, np.zeros_like(demand)),
        sales_orders=SalesOrders(),
        items=replace(plant.items, opening_stock=np.zeros(len(plant.items))),
        settings=replace(plant.settings, demand_fence=0),
    )
    return Outlook(outlook_plant, later_periods)


def _list_bom_change_dates(plant: PlantWithDemand) -> list[str]:
    """Return the dates at which a BOM line starts or ends after the horizon, up to the outlook's limit."""
    dates = list({*plant.bom.valid_from, *plant.bom.valid_to} - {""})
    dates = list(compress(dates, plant.locate_periods(dates, 0, use_last_day=True) >= len(plant.periods)))
    if not dates:
        return []
    extended_plant = _extend_period_table(plant, _count_max_later_periods(plant))
    return list(
        compress(dates, extended_plant.locate_periods(dates, 0, use_last_day=True) < len(extended_plant.periods))
    )


def _count_max_later_periods(plant: PlantWithDemand) -> int:
    max_row_count = max(len(plant.items), len(plant.resources))
    return max(int(min(_MAX_DAYS_AHEAD / plant.periods.days[-1], MAX_CELLS / max_row_count / 4)), 1)


def _extend_period_table(plant: PlantT, period_count: int) -> PlantT:
    """Return `plant` with `period_count` more periods, for locating dates only. Its grids are not extended."""
    return replace(plant, periods=plant.periods.concatenate_rows(plant.horizon.create_next_periods(period_count)))


def _find_outlook_end(plant: PlantWithDemand, dates: list[str]) -> int:
    """Return the index after the last period that contains any of `dates`, limited by `_count_max_later_periods`."""
    horizon, max_count = len(plant.periods), _count_max_later_periods(plant)
    period_count = 0
    while True:
        period_count = min(2 * period_count + 8, max_count)
        end_period = (
            int(_extend_period_table(plant, period_count).locate_periods(dates, 0, use_last_day=True).max()) + 1
        )
        if end_period <= horizon + period_count or period_count == max_count:
            return min(max(end_period, horizon), horizon + period_count)


def _append_periods(plant: PlantT, period_count: int) -> PlantT:
    """Return `plant` with `period_count` more open periods, which have no demand."""
    padding = ((0, 0), (0, period_count))
    return replace(
        plant,
        periods=plant.periods.concatenate_rows(apply_calendar(plant, plant.horizon.create_next_periods(period_count))),
        demand=Demand(np.pad(plant.demand.ordinary, padding), np.pad(plant.demand.rush, padding)),
    )


def _find_forecast_ends(
    extended_plant: PlantWithDemand, forecasts: DatedDemand, later_periods: slice
) -> tuple[IntArray, BoolArray]:
    """Find where the `forecasts` of each stock point end.

    Returns:
        A tuple `(end_periods, is_phased_out)`, with one entry per stock point. `end_periods` holds the first period
        that the forecasts do not fully cover. `is_phased_out` is true if the last forecast is 0.
    """

    def find_end_period(start_label: str, end_label: str) -> int:
        period, span = (
            int(extended_plant.locate_periods([end_label or start_label], 0, use_last_day=True)[0]),
            parse_period_label(end_label or start_label),
        )
        if period >= later_periods.stop - 1:
            return int(later_periods.start)
        if (
            isinstance(span, DateSpan)
            and (end_label or span.unit is not CalendarUnit.DAY)
            and extended_plant.horizon.start_dates
        ):
            # A month that ends in the middle of a week does not cover that week.
            period -= 0 < int(extended_plant.horizon.bounds[period + 1]) - span.ordinals[1] < 7
        return period + 1

    spans = list(forecasts.iterate_rows("from", "to"))
    end_by_span = {span: find_end_period(*span) for span in set(spans)}
    end_periods = np.full(len(extended_plant.items), later_periods.start)
    row_end_periods = np.array([end_by_span[span] for span in spans], np.int64)
    np.maximum.at(end_periods, forecasts.item, row_end_periods)
    last_rows = forecasts.select_rows(row_end_periods == end_periods[forecasts.item])
    last_quantity = np.full(len(end_periods), -np.inf)
    np.maximum.at(last_quantity, last_rows.item, last_rows.quantity)
    return end_periods, last_quantity == 0


def _extrapolate_forecast(
    plant: PlantWithDemand, extended_plant: PlantWithDemand, forecast_ends: IntArray, is_phased_out: BoolArray
) -> FloatArray:
    """Return the forecast of `extended_plant`, with each row extrapolated from its period in `forecast_ends`.

    The extrapolated rate is the row's daily mean, or 0 if `is_phased_out`.
    """
    forecast, days, periods = (
        extended_plant.demand.ordinary,
        extended_plant.periods.days,
        np.arange(extended_plant.shape[1]),
    )
    is_later_forecast = (periods >= len(plant.periods)) & (periods < forecast_ends[:, None])
    daily_mean = plant.outside_demand.sum(axis=1) / plant.periods.days.sum()
    later_days = is_later_forecast @ days
    np.divide((forecast * is_later_forecast).sum(axis=1), later_days, out=daily_mean, where=later_days > 0)
    daily_mean[is_phased_out] = 0.0
    extrapolated_forecast: FloatArray = daily_mean[:, None] * days * (periods >= forecast_ends[:, None])
    return np.maximum(forecast, extrapolated_forecast)
