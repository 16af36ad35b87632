"""Machines and labour, with their hours by period."""

import math
from pathlib import Path

import numpy as np

from benchmarks.case.periods import Periods
from benchmarks.case.tables import Row, get_flag, get_number, get_numbers, read_rows


class Resources:
    def __init__(self, directory: Path, periods: Periods) -> None:
        self.rows = rows = read_rows(directory, "resources")
        self.ids = [row["resource"] for row in rows]
        self.index = {resource_id: resource for resource, resource_id in enumerate(self.ids)}
        self.capacity = np.zeros((len(rows), len(periods)))
        self.max_overtime = np.zeros((len(rows), len(periods)))
        for resource, row in enumerate(rows):
            calendar_hours = get_number(row, "hours_per_day") * get_number(row, "count", 1) * periods.working_days
            hours = get_number(row, "capacity") if row.get("capacity") else calendar_hours
            overtime = get_number(row, "max_overtime", math.inf if row.get("overtime_cost") else 0)
            self.capacity[resource] = np.where(periods.working_days, hours, 0)
            self.max_overtime[resource] = np.where(periods.working_days, overtime, 0)
        for row in read_rows(directory, "capacity"):
            slot = self.find_index(row), periods.find_index(row)
            self.capacity[slot] = get_number(row, "capacity", self.capacity[slot])
            self.max_overtime[slot] = get_number(row, "max_overtime", self.max_overtime[slot])
        self.overtime_cost = get_numbers(rows, "overtime_cost")
        self.idle_cost = get_numbers(rows, "idle_cost")
        self.min_utilization = get_numbers(rows, "min_utilization")
        self.max_items = np.array(
            [1 if get_flag(row, "exclusive") else get_number(row, "max_items", math.inf) for row in rows]
        )
        self.hour_limits = [
            (
                self.find_index(row),
                periods.build_range_mask(row, "first_period", "last_period"),
                get_number(row, "max_hours", math.inf),
                get_number(row, "max_overtime", math.inf),
            )
            for row in read_rows(directory, "hour_limits")
        ]

    def __len__(self) -> int:
        return len(self.ids)

    def find_index(self, row: Row) -> int:
        return self.index[row["resource"]]
