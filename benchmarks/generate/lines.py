"""Generator of single-level plants with highly utilised parallel lines of different speeds and optional purchasing."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.case.tables import Record, write_csv_tables
from benchmarks.generate.horizon import build_demand_table, build_weeks


def generate_parallel_lines_plant(
    rng: np.random.Generator, item_count: int, period_count: int, directory: Path
) -> None:
    periods, item_names, line_count = (
        build_weeks(period_count),
        [f"P{item_index:05}" for item_index in range(item_count)],
        max(item_count // 10, 2),
    )
    demand = np.round(rng.uniform(40, 400, (item_count, 1)) * rng.gamma(4, 1 / 4, (item_count, period_count)))
    tables: dict[str, list[Record]] = defaultdict(list)
    load_by_line = np.zeros(line_count)
    for item_index, item_name in enumerate(item_names):
        demand_rate, cycle_periods, holding_cost = (
            demand[item_index].mean(),
            rng.uniform(1.5, 4),
            round(rng.uniform(0.05, 0.4), 2),
        )
        run_hours, setup_cost = rng.uniform(4, 14), 0.5 * cycle_periods**2 * demand_rate * holding_cost
        opening_stock = demand[item_index, 0] * rng.uniform(0.3, 1) + demand_rate * rng.uniform(0.2, 1)
        tables["items"].append({"item": item_name, "holding_cost": holding_cost, "opening_stock": int(opening_stock)})
        # With three lines, offsets 0 and 3 select the same line, so `route_count` is at most 2.
        route_count = min(int(rng.integers(1, 4)), line_count - (line_count == 3))
        for route_rank, line_index in enumerate((item_index + np.array([0, 1, 3])[:route_count]) % line_count):
            setup_hours, slowdown = int(rng.integers(1, 7)), rng.uniform(0.9, 1.4) if route_rank else 1
            route_fields = {"item": item_name, "route": f"L{line_index:03}"}
            tables["routes"].append(
                {**route_fields, "priority": route_rank + 1, "unit_cost": round(0.1 * (slowdown - 0.9), 3)}
            )
            tables["routings"].append(
                {
                    **route_fields,
                    "resource": f"L{line_index:03}",
                    "units_per_hour": round(demand_rate / run_hours / slowdown, 2),
                    "setup_hours": setup_hours,
                    "setup_cost": round(setup_cost * rng.uniform(0.8, 1.2)),
                }
            )
            load_by_line[line_index] += 0 if route_rank else run_hours + setup_hours / cycle_periods
        if rng.random() < 0.15:
            purchase_route = {"item": item_name, "route": "bought in", "source": "buy", "priority": 9, "lead_time": 2}
            tables["routes"].append(
                {**purchase_route, "unit_cost": round(4 * holding_cost, 2), "min_lot": int(2 * demand_rate)}
            )
    tables["resources"] = [
        {
            "resource": f"L{line_index:03}",
            "capacity": round((0.7 * load + 0.3 * load_by_line.mean()) * rng.uniform(0.97, 1.1)),
            "max_overtime": round(0.2 * load),
            "overtime_cost": 80,
        }
        for line_index, load in enumerate(load_by_line)
    ]
    write_csv_tables(
        directory, {"periods": periods, "demand": build_demand_table(item_names, periods, demand), **tables}
    )
