"""Generator of single-level pharmaceutical plants.

Each item uses several machines and labour, and has a lot multiple, a cover limit and a rising import price.
"""

from pathlib import Path

import numpy as np

from benchmarks.case.tables import FloatArray, Record, write_csv_tables
from benchmarks.generate.horizon import build_demand_table, build_months

_WORKING_DAYS_PER_MONTH = 21.7
_CREW_SIZE = 12


def generate_pharma_plant(rng: np.random.Generator, item_count: int, period_count: int, directory: Path) -> None:
    periods, item_names = build_months(period_count), [f"{item_index:05}" for item_index in range(item_count)]
    for period_index, period_row in enumerate(periods):
        period_row["exchange_rate"] = round(1.015**period_index, 4)
    mean_demand = np.exp(rng.normal(9.8, 0.9, item_count))
    amplitude, phase = rng.uniform(0.1, 0.6, (item_count, 1)), rng.normal(-3, 1.5, (item_count, 1))
    seasonal_factors = 1 + amplitude * np.sin((np.arange(period_count) + phase) * np.pi / 6)
    demand = np.round(mean_demand[:, None] * seasonal_factors * rng.uniform(0.8, 1.2, (item_count, period_count)))
    lot_sizes = np.maximum(np.round(mean_demand * rng.uniform(0.3, 1.6, item_count), -2), 100)
    unit_prices = np.exp(rng.normal(-0.7, 0.6, item_count))
    labour_index = machine_count = max(item_count // 2 - 1, 4)  # Labour is the resource after the last machine.
    stages, load_by_resource = np.array_split(np.arange(machine_count), 4), np.zeros(machine_count + 1)
    item_rows: list[Record] = []
    routings: list[Record] = []
    for item_index, item_name in enumerate(item_names):
        item_rows.append(
            {
                "item": item_name,
                "group": ("TAB", "CAP", "OIN", "LIQ")[item_index % 4],
                "lot_multiple": int(lot_sizes[item_index]),
                "opening_stock": int(mean_demand[item_index] * rng.uniform(0.3, 1.5)),
                "setup_cost": int(rng.integers(600, 2500)),
                "unit_cost": round(0.6 * unit_prices[item_index], 3),
                "imported_cost": round(0.4 * unit_prices[item_index], 3),
                "holding_rate": 0.03,
                "max_cover_weeks": int(rng.choice([9, 13, 17])),
            }
        )
        for resource_index in [int(rng.choice(stage)) for stage in stages if rng.random() < 0.85] + [labour_index]:
            resource_name, crew_size = (
                ("LABOUR", _CREW_SIZE) if resource_index == labour_index else (f"M{resource_index:04}", 1)
            )
            hours_per_lot, setup_hours = crew_size * int(rng.integers(4, 23)), crew_size * int(rng.integers(2, 9))
            routings.append(
                {
                    "item": item_name,
                    "resource": resource_name,
                    "setup_hours": setup_hours,
                    "hours_per_lot": hours_per_lot,
                }
            )
            load_by_resource[resource_index] += (
                hours_per_lot * mean_demand[item_index] / lot_sizes[item_index] + 0.5 * setup_hours
            )
    write_csv_tables(directory, {"periods": periods, "items": item_rows, "routings": routings})
    write_csv_tables(
        directory,
        {
            "resources": _build_resource_rows(rng, load_by_resource),
            "demand": build_demand_table(item_names, periods, demand),
        },
    )


def _build_resource_rows(rng: np.random.Generator, load_by_resource: FloatArray) -> list[Record]:
    machine_rows: list[Record] = [
        {
            "resource": f"M{resource_index:04}",
            "kind": "machine",
            "hours_per_day": round(load / _WORKING_DAYS_PER_MONTH / rng.uniform(0.7, 1), 2),
            "overtime_cost": 90,
            "idle_cost": 10,
        }
        for resource_index, load in enumerate(load_by_resource[:-1])
        if load
    ]
    labour_row = {
        "resource": "LABOUR",
        "kind": "labour",
        "hours_per_day": 7.5,
        "overtime_cost": 30,
        "idle_cost": 5,
    }
    return [*machine_rows, {**labour_row, "count": round(load_by_resource[-1] / _WORKING_DAYS_PER_MONTH / 7.5 / 0.95)}]
