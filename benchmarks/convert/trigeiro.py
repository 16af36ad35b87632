"""Converter for Trigeiro, Thomas and McClain (1989): one machine with set-up times."""

from functools import partial
from pathlib import Path

from benchmarks.convert.builders import build_demand_rows, build_names, build_weeks
from benchmarks.convert.source import Instances, Tables, TokenReader

REPOSITORY, DIRECTORY = "sabrina-faria/breaking-simmetry-lotsizing", "data"


def list_instances(directory: Path) -> Instances:
    return {path.stem: partial(_convert_instance, path) for path in directory.glob("*.DAT")}


def _convert_instance(path: Path) -> Tables:
    reader = TokenReader.from_path(path)
    item_count, period_count = reader.read_integer("the number of items"), reader.read_integer("the number of periods")
    reader.read_integer("the number of machines", max_value=1)
    capacity = reader.read_number("the capacity")
    item_parameters = reader.read_lines(item_count, 4, "an item's times and costs")
    demand: list[tuple[float, ...]] = []
    while len(demand) < item_count:  # Items are in blocks of columns, with one line per period.
        first_line = reader.read_line("demand")
        if len(demand) + len(first_line) > item_count:
            raise reader.build_error(f"there is demand for more than {item_count} items")
        demand += zip(first_line, *reader.read_lines(period_count - 1, len(first_line), "demand"), strict=True)
    parameters_by_item = dict(zip(build_names("P", item_count), item_parameters, strict=True))
    return {
        "periods": build_weeks(period_count),
        "items": [
            {"item": item_name, "holding_cost": holding_cost, "setup_cost": setup_cost}
            for item_name, (_, holding_cost, _, setup_cost) in parameters_by_item.items()
        ],
        "resources": [{"resource": "LINE", "capacity": capacity}],
        "routings": [
            {"item": item_name, "resource": "LINE", "hours_per_unit": hours_per_unit, "setup_hours": setup_hours}
            for item_name, (hours_per_unit, _, setup_hours, _) in parameters_by_item.items()
        ],
        "demand": build_demand_rows(dict(zip(parameters_by_item, demand, strict=True))),
    }
