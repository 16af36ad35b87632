"""Generator of plants with one highly utilised machine, set-up times and no overtime."""

from pathlib import Path

import numpy as np

from benchmarks.case.tables import Record, write_csv_tables
from benchmarks.generate.horizon import build_demand_table, build_weeks


def generate_single_line_plant(rng: np.random.Generator, item_count: int, period_count: int, directory: Path) -> None:
    periods, item_names = build_weeks(period_count), [f"P{item_index:05}" for item_index in range(item_count)]
    demand = rng.integers(20, 181, (item_count, period_count)).astype(float)
    # Set some demand in the first four periods to zero, which leaves capacity to build stock.
    demand[:, :4] *= rng.random((item_count, 4)) > np.array([0.5, 0.3, 0.2, 0.1])
    setup_cost, holding_cost = rng.integers(200, 1001, item_count), rng.integers(1, 6, item_count)
    setup_hours = rng.integers(10, 51, item_count)
    cycle_periods = np.maximum(np.sqrt(2 * setup_cost / holding_cost / 100), 1)
    capacity = (100 * item_count + (setup_hours / cycle_periods).sum()) / 0.99
    tables: dict[str, list[Record]] = {
        "periods": periods,
        "items": [
            {"item": item_name, "setup_cost": setup_cost[item_index], "holding_cost": holding_cost[item_index]}
            for item_index, item_name in enumerate(item_names)
        ],
        "resources": [{"resource": "LINE", "capacity": round(capacity)}],
        "routings": [
            {"item": item_name, "resource": "LINE", "setup_hours": setup_hours[item_index], "hours_per_unit": 1}
            for item_index, item_name in enumerate(item_names)
        ],
        "demand": build_demand_table(item_names, periods, demand),
    }
    write_csv_tables(directory, tables)
