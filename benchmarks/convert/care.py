"""Converter for Araujo, Birgin, Kawamura and Ronconi (2023): personal-care plants with parallel lines."""

from functools import partial
from itertools import permutations
from pathlib import Path

from benchmarks.convert.builders import build_demand_rows, build_names, build_resource_tables, build_weeks
from benchmarks.convert.source import Instances, Tables, TokenReader

REPOSITORY, DIRECTORY = "kennedy94/GLSPPL-RF", "."
_STORAGE_NAME = "warehouse"


def list_instances(directory: Path) -> Instances:
    paths = [*directory.glob("Real-world Instances/*.txt"), *directory.glob("Random Instances/*.txt")]
    return {path.stem: partial(_convert_instance, path) for path in paths}


def _convert_instance(path: Path) -> Tables:
    reader = TokenReader.from_path(path)
    item_count, period_count, subperiod_count, line_count = (
        reader.read_integer(f"the number of {description}")
        for description in ("items", "periods", "subperiods", "lines")
    )
    storage_capacity = reader.read_number("the warehouse's capacity")
    items_by_line = {
        f"L{line_index + 1}": [
            reader.to_integer(item_index, "an item", item_count) - 1
            for item_index in reader.read_line("a line's items")
        ]
        for line_index in range(line_count)
    }
    if (
        len(producible_items := {item_index for item_indices in items_by_line.values() for item_index in item_indices})
        < item_count
    ):
        missing_index = next(item_index for item_index in range(item_count) if item_index not in producible_items)
        raise reader.build_error(f"no line makes item {missing_index + 1}")

    def read_route_values(description: str) -> dict[str, list[float]]:
        return {
            line_name: reader.read_line(f"the {description} of {line_name}", len(item_indices))
            for line_name, item_indices in items_by_line.items()
        }

    def read_changeover_matrices(description: str) -> dict[str, list[list[float]]]:
        return {
            line_name: [
                reader.read_numbers(len(item_indices), f"the {description} of {line_name}") for _ in item_indices
            ]
            for line_name, item_indices in items_by_line.items()
        }

    min_lots = read_route_values("minimum lots")
    capacities = {
        line_name: reader.read_numbers(period_count, f"the capacity of {line_name}") for line_name in items_by_line
    }
    hours_per_unit = read_route_values("running times")
    opening_stock, opening_backlog = (
        reader.read_numbers(item_count, "opening stock"),
        reader.read_numbers(item_count, "opening backlog"),
    )
    item_names = build_names("P", item_count)
    demand_by_item = {
        item_name: reader.read_numbers(period_count, f"the demand of {item_name}") for item_name in item_names
    }
    changeover_hours = read_changeover_matrices("changeover times")
    holding_costs, backlog_costs = (
        reader.read_numbers(item_count, "holding costs"),
        reader.read_numbers(item_count, "backlog costs"),
    )
    unit_costs, changeover_costs = read_route_values("unit costs"), read_changeover_matrices("changeover costs")
    reader.expect_end()

    routes = [
        (item_names[item_index], line_name, position)
        for line_name, item_indices in items_by_line.items()
        for position, item_index in enumerate(item_indices)
    ]
    return {
        "periods": build_weeks(period_count),
        "items": [
            {
                "item": item_name,
                "opening_stock": opening_stock[item_index] - opening_backlog[item_index],
                "holding_cost": holding_costs[item_index],
                "backlog_cost": backlog_costs[item_index],
                "unmet_cost": 0,  # Backlog may outlast the horizon.
                "storage": _STORAGE_NAME,
            }
            for item_index, item_name in enumerate(item_names)
        ],
        "storage": [{"storage": _STORAGE_NAME, "capacity": storage_capacity}],
        # The source allows one item per subperiod, which determines `max_items`.
        **build_resource_tables(capacities, max_items=max(subperiod_count // period_count, 1)),
        "routes": [
            {
                "item": item_name,
                "route": line_name,
                "min_lot": min_lots[line_name][position],
                "unit_cost": unit_costs[line_name][position],
            }
            for item_name, line_name, position in routes
        ],
        "routings": [
            {
                "item": item_name,
                "route": line_name,
                "resource": line_name,
                "hours_per_unit": hours_per_unit[line_name][position],
            }
            for item_name, line_name, position in routes
        ],
        "changeovers": [
            {
                "resource": line_name,
                "from": item_names[item_indices[from_index]],
                "to": item_names[item_indices[to_index]],
                "hours": changeover_hours[line_name][from_index][to_index],
                "cost": changeover_costs[line_name][from_index][to_index],
            }
            for line_name, item_indices in items_by_line.items()
            for from_index, to_index in permutations(range(len(item_indices)), 2)
        ],
        "demand": build_demand_rows(demand_by_item),
    }
