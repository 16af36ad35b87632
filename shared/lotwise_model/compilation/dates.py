"""Conversion of day counts to periods, and the working days of sites and resources."""

from collections.abc import Sequence

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.demand.plant_with_demand import PlantWithDemand

_EPSILON = 1e-9


def find_offset_periods(plant: PlantWithDemand, days: FloatArray, *, round_up: bool) -> IntArray:
    """Return the period that lies a given number of days after the start of each period.

    Args:
        plant: The plant with the periods. Periods after the horizon are as long as the last period.
        days: The offsets in days.
        round_up: If true, select the first period that starts at least the offset later. Otherwise select the last
            period that starts at most the offset later.

    Returns:
        Period indices, as `[offset, period]`.
    """
    period_lengths, bounds = plant.periods.days, plant.horizon.bounds
    # Daily periods may skip weekends, so their `start_days` come from their dates rather than their lengths.
    start_days = (
        bounds - bounds[0] if len(bounds) and (period_lengths == 1).all() else np.append(0, np.cumsum(period_lengths))
    )
    distinct_days, distinct_index = np.unique(days, return_inverse=True)
    target_days = start_days[:-1] + distinct_days[:, None]
    fractional_periods = (
        np.interp(target_days, start_days, np.arange(len(start_days)))
        + (target_days - start_days[-1]).clip(0) / period_lengths[-1]
    )
    rounded_periods = np.ceil(fractional_periods - _EPSILON) if round_up else np.floor(fractional_periods + _EPSILON)
    period_indices: IntArray = rounded_periods.clip(max=2.0**40).astype(np.int64)[distinct_index]
    return period_indices


def compute_working_days(plant: PlantWithDemand, sites: Sequence[str], *, per_resource: bool = False) -> FloatArray:
    """Return the number of working days at each of `sites`, as `[index into sites, period]`.

    With `per_resource`, `sites` has one entry per resource, and each resource's own holidays also apply.
    """
    default_days, holidays = plant.periods.working_days, plant.holidays
    resources_with_holidays = set(holidays.resource.tolist()) - {NO_INDEX} if per_resource else set()
    if not resources_with_holidays and not any(holidays.site):
        return np.broadcast_to(default_days, (len(sites), len(default_days)))
    is_derived = plant.calendar.mark_derived_periods(plant.horizon)
    keys = [(site, row if row in resources_with_holidays else NO_INDEX) for row, site in enumerate(sites)]
    days_by_key = {
        key: np.where(is_derived, plant.calendar.count_working_days(plant.horizon, *key), default_days)
        for key in set(keys)
    }
    return np.array([days_by_key[key] for key in keys]).reshape(len(sites), len(default_days))
