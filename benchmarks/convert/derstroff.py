"""Converter for Tempelmeier and Derstroff (1996): multi-level, multi-machine instances in classes A to E.

An instance file contains costs and capacities. The structure and the demand are in two sibling files, whose names are
derived from the instance file's name.
"""

import re
from functools import partial
from pathlib import Path

from benchmarks.case.tables import Record
from benchmarks.convert.builders import build_demand_rows, build_names, build_resource_tables, build_weeks
from benchmarks.convert.source import Instances, Tables, TokenReader, read_source_text

REPOSITORY, DIRECTORY = "Simon-Thevenin/StochasticMRP", "Instances/TempleMeierFiles"


def list_instances(directory: Path) -> Instances:
    return {
        f"{class_directory.name[-1].upper()}-{path.stem}": partial(_convert_instance, path)
        for class_directory in directory.glob("P[Rr][Oo][Bb]?")
        for path in class_directory.rglob("????????.TMP")
    }


def _convert_instance(path: Path) -> Tables:
    # Numbers have four decimals and fixed-width fields, so adjacent numbers may need a space between them.
    reader = TokenReader(path, re.sub(r"\.\d{4}", r"\g<0> ", read_source_text(path)))
    _skip_heading(reader, "Problem")
    period_count, item_count, machine_count = (
        _read_size(reader, label) for label in ("Periods", "Products", "Resources")
    )
    _skip_heading(reader, "Setup")
    setup_costs = [sum(reader.read_numbers(machine_count, "set-up costs")) for _ in range(item_count)]
    _skip_heading(reader, "Holding")
    holding_costs = reader.read_numbers(item_count, "holding costs")
    _skip_heading(reader, "Capacities")
    hours_by_resource = {
        f"R{machine_index + 1}": reader.read_numbers(period_count, "capacities")
        for machine_index in range(machine_count)
    }
    instance_name, item_names = path.stem, build_names("P", item_count, min_digits=3)
    return {
        "periods": build_weeks(period_count),
        "items": [
            {"item": item_name, "holding_cost": holding_cost, "setup_cost": setup_cost}
            for item_name, holding_cost, setup_cost in zip(item_names, holding_costs, setup_costs, strict=True)
        ],
        **build_resource_tables(hours_by_resource),
        **_read_structure(
            TokenReader.from_path(path.with_name(f"{instance_name[:2]}______.DAT")), item_names, machine_count
        ),
        "demand": _read_demand(
            TokenReader.from_path(path.with_name(f"{instance_name[0]}_{instance_name[2:5]}___.DT{instance_name[7]}")),
            item_names,
            period_count,
        ),
    }


def _skip_heading(reader: TokenReader, first_word: str) -> None:
    reader.expect_label(first_word)
    reader.skip_line()


def _read_size(reader: TokenReader, label: str) -> int:
    reader.expect_label(label)
    return reader.read_integer(f"the number of {label.lower()}")


def _read_structure(reader: TokenReader, item_names: list[str], machine_count: int) -> Tables:
    if (item_count := reader.read_integer("the number of items")) != len(item_names):
        raise reader.build_error(f"the structure has {item_count} items, and the instance {len(item_names)}")
    routings, bom = [], []
    for item_name in item_names:
        _, setup_hours, _, _, _, machine_number, _, hours_per_unit = reader.read_numbers(8, f"item {item_name}")
        resource_name = f"R{reader.to_integer(machine_number, 'the resource', machine_count)}"
        routings.append(
            {"item": item_name, "resource": resource_name, "hours_per_unit": hours_per_unit, "setup_hours": setup_hours}
        )
        reader.skip_line()
    while reader.peek_token() != "0":
        parent, component = (
            item_names[reader.read_integer(description, item_count) - 1] for description in ("a parent", "a component")
        )
        bom.append({"parent": parent, "component": component, "quantity": reader.read_number("a quantity")})
        reader.skip_line()  # A lead time, which the paper does not use.
    return {"routings": routings, "bom": bom}


def _read_demand(reader: TokenReader, item_names: list[str], period_count: int) -> list[Record]:
    end_item_count = len(reader.read_line("the mean demands"))
    if end_item_count > len(item_names):
        raise reader.build_error(f"there is demand for more than {len(item_names)} items")
    _, *demand = zip(*reader.read_lines(period_count, 1 + end_item_count, "a period and its demand"), strict=True)
    return build_demand_rows(dict(zip(item_names[:end_item_count], demand, strict=True)))
