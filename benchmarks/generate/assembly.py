"""Generator of four-level plants with shared parts, lead times, yields, backlog, overtime and set-up carry-over."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.tables import FloatArray, IntArray, Record, write_csv_tables
from benchmarks.generate.horizon import build_demand_table, build_weeks

_LEVEL_PREFIXES = "FSPR"  # Finished goods, sub-assemblies, parts and raw materials.
_RESOURCE_PREFIX_BY_GROUP = {"F": "ASSY", "S": "SUB", "P": "MOULD"}


def generate_assembly_plant(rng: np.random.Generator, item_count: int, period_count: int, directory: Path) -> None:
    periods = build_weeks(period_count)
    items_by_level = np.split(np.arange(item_count), (np.array([0.2, 0.45, 0.7]) * item_count).astype(int))
    item_names = [
        f"{prefix}{item_index:05}"
        for prefix, level_items in zip(_LEVEL_PREFIXES, items_by_level, strict=True)
        for item_index in level_items
    ]
    bom = sorted(_draw_bom(rng, items_by_level).items())
    demand, finished_good_count = np.zeros((item_count, period_count)), len(items_by_level[0])
    seasonal_factors = 1 + 0.2 * np.sin(np.arange(period_count) * np.pi / 6.5 - 1.5)
    mean_demand = rng.uniform(30, 200, (finished_good_count, 1))
    demand[:finished_good_count] = np.round(
        mean_demand * rng.gamma(6, 1 / 6, (finished_good_count, period_count)) * seasonal_factors
    )
    unit_values = rng.uniform(1, 4, item_count)
    for (parent, component), quantity in reversed(bom):
        unit_values[parent] += quantity * unit_values[component]
    item_rows = [
        _draw_item_row(rng, item_name, unit_values[item_index]) for item_index, item_name in enumerate(item_names)
    ]
    bom_rows = [
        {"parent": item_names[parent_index], "component": item_names[component_index], "quantity": quantity}
        for (parent_index, component_index), quantity in bom
    ]
    write_csv_tables(
        directory,
        {
            "periods": periods,
            "items": item_rows,
            "bom": bom_rows,
            "demand": build_demand_table(item_names, periods, demand),
        },
    )
    write_csv_tables(
        directory, _build_capacity_tables(rng, item_rows, items_by_level, Case(directory).gross_demand.mean(axis=1))
    )


def _draw_bom(rng: np.random.Generator, items_by_level: list[IntArray]) -> dict[tuple[int, int], int]:
    """Draw the BOM, and return its quantities by (parent, component).

    Each item is linked to a random item at a similar relative position in each adjacent level. A quantity is 1 or 2.
    """

    def draw_nearby_item(level_items: IntArray, relative_position: float) -> int:
        return int(
            level_items[int(np.clip(relative_position * len(level_items) + rng.normal(0, 4), 0, len(level_items) - 1))]
        )

    bom = {}
    for upper_level, lower_level in pairwise(items_by_level):
        for position, component in enumerate(lower_level.tolist()):
            parent = draw_nearby_item(upper_level, position / len(lower_level))
            bom[parent, component] = int(rng.integers(1, 3))
        for position, parent in enumerate(upper_level.tolist()):
            component = draw_nearby_item(lower_level, position / len(upper_level))
            bom[parent, component] = int(rng.integers(1, 3))
    return bom


def _draw_item_row(rng: np.random.Generator, item_name: str, unit_value: float) -> Record:
    lead_times = {"F": 0, "S": int(rng.integers(0, 2)), "P": 1, "R": int(rng.integers(1, 3))}
    return {
        "item": item_name,
        "group": item_name[0],
        "holding_cost": round(0.005 * unit_value, 4),
        "lead_time": lead_times[item_name[0]],
        "yield": 0.97 if item_name[0] == "P" else "",
        "backlog_cost": round(0.1 * unit_value, 3) if item_name[0] == "F" else "",
    }


def _build_capacity_tables(
    rng: np.random.Generator, item_rows: list[Record], items_by_level: list[IntArray], demand_rate: FloatArray
) -> dict[str, list[Record]]:
    """Return the items, routings and resources tables, with random values scaled to each item's `demand_rate`.

    `item_rows` are updated in place with an opening stock and, for raw materials, a set-up cost.
    """
    routings: list[Record] = []
    load_by_resource: dict[str, float] = defaultdict(float)
    for position, item_index in (entry for level_items in items_by_level for entry in enumerate(level_items)):
        item_row, cycle_periods = item_rows[item_index], rng.uniform(1.5, 4.5)
        item_row["opening_stock"] = int(demand_rate[item_index] * (item_row["lead_time"] + rng.uniform(1, 2)))
        setup_cost = round(0.5 * cycle_periods**2 * demand_rate[item_index] * item_row["holding_cost"], 1)
        if item_row["group"] not in _RESOURCE_PREFIX_BY_GROUP:
            item_row["setup_cost"] = setup_cost
            continue
        resource_name = f"{_RESOURCE_PREFIX_BY_GROUP[item_row['group']]}{position // 8:04}"
        run_hours, setup_hours = rng.uniform(4, 12), int(rng.integers(1, 6))
        routings.append(
            {
                "item": item_row["item"],
                "resource": resource_name,
                "units_per_hour": round(demand_rate[item_index] / run_hours, 2),
                "setup_hours": setup_hours,
                "setup_cost": setup_cost,
            }
        )
        load_by_resource[resource_name] = load_by_resource[resource_name] + run_hours + setup_hours / cycle_periods
    resources: list[Record] = [
        {
            "resource": resource_name,
            "capacity": round(load / 0.9),
            "max_overtime": round(0.25 * load),
            "overtime_cost": 60,
            "carry_over": "yes" if resource_name.startswith("MOULD") else "",
        }
        for resource_name, load in load_by_resource.items()
    ]
    return {"items": item_rows, "routings": routings, "resources": resources}
