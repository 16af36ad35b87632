"""Rolling the horizon forward by one period. The table declarations determine which tables shift."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_io.change_lines import Line, open_reader
from lotwise_model.arrays import NO_INDEX
from lotwise_model.calendar.horizon import create_next_period
from lotwise_model.demand.rolling import apply_calendar
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.tables import Demand, Periods
from lotwise_model.tables.names import NoMatchError
from lotwise_planner.changes.table_transfer import PERIOD_TABLES


def build_next_period(plant: Plant, fields: Line) -> Periods:
    """Return the period that follows the horizon, as a table with one row.

    Args:
        plant: The plant whose horizon is extended.
        fields: The fields of NewPeriod in changes.proto. Omitted fields are derived from the last period and the
            calendar.

    Raises:
        InputError: If the label or a number in `fields` is invalid.
    """
    label = fields.get("period", "")
    try:
        next_period = create_next_period(plant.history.periods, label)
    except NoMatchError as error:
        raise InputError([ValidationIssue(str(error), "next", column="period", value=label)]) from None
    with open_reader(plant, "next") as reader:
        values: dict[str, Any] = {
            field_name: np.array([reader.read_number(field_name, fields[field_name])])
            for field_name in ("days", "working_days", "exchange_rate")
            if field_name in fields
        }
    if "working_days" in values:
        return replace(next_period, **values, working_days_stated=np.array([True]))
    if "days" in values:
        values["working_days"] = next_period.working_days * values["days"] / next_period.days
    return apply_calendar(plant, replace(next_period, **values))


def roll_horizon(plant: Plant, new_period: Periods) -> Plant:
    """Close the first period of `plant`, remove that period's rows, and append an empty `new_period`."""
    tables: dict[str, Any] = {}
    for table_name in PERIOD_TABLES:
        table = getattr(plant, table_name)
        table = table.select_rows(table.period != 0)
        tables[table_name] = replace(table, period=np.where(table.period == NO_INDEX, NO_INDEX, table.period - 1))
    grids = (np.pad(grid[:, 1:], ((0, 0), (0, 1))) for grid in (plant.demand.ordinary, plant.demand.rush))
    return replace(
        plant,
        closed=plant.closed.concatenate_rows(plant.periods.select_rows(slice(1))),
        periods=plant.periods.select_rows(slice(1, None)).concatenate_rows(new_period),
        demand=Demand(*grids),
        **tables,
    )
