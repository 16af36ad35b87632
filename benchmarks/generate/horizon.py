"""Builders of periods that start in 2027, and of demand tables over them."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from benchmarks.case.tables import FloatArray, Record


def build_weeks(week_count: int) -> list[Record]:
    mondays = (date(2027, 1, 4) + timedelta(weeks=period_index) for period_index in range(week_count))
    return [{"period": f"{monday:%G-W%V}", "days": 7, "working_days": 5} for monday in mondays]


def build_months(month_count: int) -> list[Record]:
    first_days = [date(2027 + period_index // 12, period_index % 12 + 1, 1) for period_index in range(month_count + 1)]
    return [
        {
            "period": f"{first_day:%Y-%m}",
            "days": (next_first_day - first_day).days,
            "working_days": int(np.busday_count(first_day, next_first_day)),
        }
        for first_day, next_first_day in pairwise(first_days)
    ]


def label_quantities_by_period(periods: Sequence[Record], quantities: FloatArray) -> Record:
    return {period_row["period"]: int(quantity) for period_row, quantity in zip(periods, quantities, strict=True)}


def build_demand_table(item_names: Sequence[str], periods: Sequence[Record], demand: FloatArray) -> list[Record]:
    return [
        {"item": item_name, **label_quantities_by_period(periods, quantities)}
        for item_name, quantities in zip(item_names, demand, strict=True)
        if quantities.any()
    ]
