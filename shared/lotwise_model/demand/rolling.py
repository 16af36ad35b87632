"""Updates to a plant after its horizon or its calendar changes."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.demand.buckets import drop_past_buckets
from lotwise_model.demand.forecasts import assign_pending_demand
from lotwise_model.plant_tables import PlantTables, TablesT
from lotwise_model.tables import Holidays, Periods


def replace_holidays(plant: TablesT, holidays: Holidays) -> TablesT:
    """Return `plant` with new holidays, and with working days recomputed in periods that have no explicit value.

    Args:
        plant: The plant to update.
        holidays: The table that replaces all existing holidays.
    """
    revised_plant = replace(plant, holidays=holidays)
    return replace(
        revised_plant,
        periods=revised_plant.calendar.apply_working_days(
            plant.horizon, plant.calendar.mark_derived_periods(plant.horizon)
        ),
    )


def fill_working_days(plant: TablesT) -> TablesT:
    """Return a newly loaded `plant` with the calendar's working days in periods that have no explicit value.

    `working_days_stated` is cleared if the plant has no calendar. An explicit value is then recognised by differing
    from the period's length.
    """
    history, closed_count = plant.history, len(plant.closed)
    is_explicit = history.periods.working_days_stated
    periods = plant.calendar.apply_working_days(history, ~is_explicit)
    periods = replace(periods, working_days_stated=is_explicit & _has_calendar(plant))
    return replace(
        plant, closed=periods.select_rows(slice(closed_count)), periods=periods.select_rows(slice(closed_count, None))
    )


def _has_calendar(plant: PlantTables) -> bool:
    return bool(plant.settings.work_week or len(plant.holidays)) and bool(plant.horizon.start_dates)


def apply_calendar(plant: PlantTables, periods: Periods) -> Periods:
    """Set the working days of new periods from the calendar of `plant`.

    Args:
        plant: The plant with the work week and holidays.
        periods: The periods that will follow the plant's last period.

    Returns:
        The updated periods. They are unchanged if the plant has no calendar and its last period has explicit working
        days.
    """
    if not (_has_calendar(plant) or plant.calendar.mark_derived_periods(plant.horizon)[-1]):
        return periods
    horizon = Horizon(plant.periods, periods)
    all_periods = plant.calendar.apply_working_days(horizon, np.ones(len(horizon.periods), np.bool_))
    return all_periods.select_rows(slice(len(plant.periods), None))


def assign_pending_rows(plant: TablesT) -> TablesT:
    """Return `plant` with its pending demand, receipts and sales orders assigned to the periods that now cover them."""
    later_receipts, orders = plant.later_receipts, plant.sales_orders
    later_receipts = replace(later_receipts, period=_locate_open_periods(plant, later_receipts.due))
    arriving_receipts = later_receipts.select_rows(later_receipts.period != NO_INDEX)
    is_overdue = plant.locate_periods(arriving_receipts.due, 0) < 0
    due_labels = tuple(
        due_label if is_late else "" for due_label, is_late in zip(arriving_receipts.due, is_overdue, strict=True)
    )
    plant = replace(
        plant,
        receipts=plant.receipts.concatenate_rows(replace(arriving_receipts, due=due_labels)),
        later_receipts=later_receipts.select_rows(later_receipts.period == NO_INDEX),
        sales_orders=replace(
            orders, period=np.where(orders.period == NO_INDEX, _locate_open_periods(plant, orders.due), orders.period)
        ),
    )
    return assign_pending_demand(drop_past_buckets(plant))


def _locate_open_periods(plant: PlantTables, due_labels: tuple[str, ...]) -> IntArray:
    period = plant.locate_periods(due_labels, len(plant.periods))
    return np.where(period < len(plant.periods), np.maximum(period, 0), NO_INDEX)
