"""Converter for Akartunalı and Miller's MULTILSB: assembly trees with family set-ups and backlog.

The source gives echelon holding costs, and a utilisation instead of capacities.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks.convert.builders import build_demand_rows, build_weeks
from benchmarks.convert.source import Instances, SourceError, Tables, TokenReader, read_source_text

REPOSITORY, DIRECTORY = "MichaelSimois/mlclsplb_eerm", "numerical_experiments/research_data/raw_data/multilsb"


@dataclass(frozen=True)
class _SetParameters:
    """The parameters that all instances of a set share. Items, families and machines are identified by number."""

    utilisation: float
    is_setup_utilisation: bool  # Whether the utilisation applies only to set-up hours.
    backlog_factor: float  # Backlog cost divided by holding cost.
    operation_by_item: dict[int, tuple[int, float]]  # By item: its machine and hours per unit.
    family_by_item: dict[int, int]
    setup_by_family: dict[int, tuple[int, float]]  # By family: its machine and set-up hours.
    parent_by_item: dict[int, int]
    echelon_cost_by_item: dict[int, float]

    def get_path_to_end_item(self, item_number: int) -> list[int]:
        """Return `item_number` followed by its ancestors, up to the end item."""
        return [
            item_number,
            *(
                self.get_path_to_end_item(self.parent_by_item[item_number])
                if item_number in self.parent_by_item
                else []
            ),
        ]


def list_instances(directory: Path) -> Instances:
    return {
        f"{path.parents[1].name}-{path.parent.name}": partial(_convert_instance, path)
        for path in directory.glob("SET*/*/demand.txt")
    }


def _convert_instance(path: Path) -> Tables:
    parameters, periods_reader = (
        _read_set_parameters(path.parents[1] / "multilsb_data.txt"),
        _open_reader(path.parents[1] / "periods.txt"),
    )
    periods_reader.expect_label("NT")
    period_count, end_items = (
        periods_reader.read_integer("the number of periods"),
        sorted(set(parameters.operation_by_item) - set(parameters.parent_by_item)),
    )
    reader = _open_reader(path)
    demand = dict(
        zip(
            end_items,
            zip(*reader.read_lines(period_count, len(end_items), "a period's demand"), strict=True),
            strict=True,
        )
    )
    reader.expect_end()

    holding_costs: dict[int, float] = defaultdict(float)
    for item_number, cost in parameters.echelon_cost_by_item.items():
        for ancestor_number in parameters.get_path_to_end_item(item_number):
            holding_costs[ancestor_number] += cost
    capacities = _compute_capacities(
        parameters, {item_number: fmean(weekly_demand) for item_number, weekly_demand in demand.items()}
    )
    return {
        "periods": build_weeks(period_count),
        "items": [
            {
                "item": f"P{item_number:02}",
                "holding_cost": round(holding_costs[item_number], 9),
                "backlog_cost": round(parameters.backlog_factor * holding_costs[item_number], 9)
                if item_number in demand
                else None,
                "unmet_cost": 0 if item_number in demand else None,  # Backlog may outlast the horizon.
            }
            for item_number in parameters.operation_by_item
        ],
        "resources": [
            {"resource": f"M{machine_number}", "capacity": hours, "carry_over": "no"}
            for machine_number, hours in capacities.items()
        ],
        "routings": [
            {
                "item": f"P{item_number:02}",
                "resource": f"M{machine_number}",
                "hours_per_unit": hours,
                "setup_hours": parameters.setup_by_family[parameters.family_by_item[item_number]][1]
                if item_number in parameters.family_by_item
                else None,
                "setup_group": f"F{parameters.family_by_item[item_number]:02}"
                if item_number in parameters.family_by_item
                else None,
            }
            for item_number, (machine_number, hours) in parameters.operation_by_item.items()
        ],
        "bom": [
            {"parent": f"P{parent_number:02}", "component": f"P{item_number:02}", "quantity": 1}
            for item_number, parent_number in parameters.parent_by_item.items()
        ],
        "demand": build_demand_rows(
            {f"P{item_number:02}": weekly_demand for item_number, weekly_demand in demand.items()}
        ),
    }


def _compute_capacities(parameters: _SetParameters, mean_demand: dict[int, float]) -> dict[int, float]:
    """Return each machine's hours to produce `mean_demand` lot for lot, divided by the utilisation."""
    capacities: dict[int, float] = defaultdict(float)
    for item_number, (machine_number, hours) in parameters.operation_by_item.items():
        load = hours * mean_demand[parameters.get_path_to_end_item(item_number)[-1]]
        capacities[machine_number] += load if parameters.is_setup_utilisation else load / parameters.utilisation
    for machine_number, hours in parameters.setup_by_family.values():
        capacities[machine_number] += hours / parameters.utilisation
    return dict(sorted(capacities.items()))


def _open_reader(path: Path) -> TokenReader:
    return TokenReader(path, re.sub("[;:]|!.*", " ", read_source_text(path)))


def _read_set_parameters(path: Path) -> _SetParameters:
    reader = _open_reader(path)

    def read_setting(setting_name: str) -> float:
        reader.expect_label(setting_name)
        return reader.read_number(setting_name)

    def read_section(heading: str) -> dict[int, list[float]]:
        reader.expect_label(heading)
        rows = {}
        while (reader.peek_token() or "")[:1].isdigit():
            key, *values = reader.read_line(f"a row of {heading}", len(heading.split()))
            rows[reader.to_integer(key, heading.split()[0])] = values
        return rows

    if not (utilisation := read_setting("RU")):
        raise reader.build_error("RU may not be 0")
    parameters = _SetParameters(
        utilisation,
        is_setup_utilisation=reader.to_integer(read_setting("RUT"), "RUT", max_value=2) == 2,
        backlog_factor=read_setting("BC"),
        operation_by_item={
            item_number: (int(machine_number), hours)
            for item_number, (machine_number, hours) in read_section("I k a^ik").items()
        },
        family_by_item={
            item_number: int(family_number) for item_number, (family_number, _) in read_section("I f c^if").items()
        },
        setup_by_family={
            family_number: (int(machine_number), hours)
            for family_number, (machine_number, hours) in read_section("f k v^fk").items()
        },
        parent_by_item={
            item_number: int(parent_number) for item_number, (parent_number,) in read_section("I succ_I").items()
        },
        echelon_cost_by_item={item_number: cost for item_number, (cost,) in read_section("I h^I").items()},
    )
    reader.expect_end()
    _validate_set_parameters(parameters, path)
    return parameters


def _validate_set_parameters(parameters: _SetParameters, path: Path) -> None:
    if unknown_items := {
        *parameters.family_by_item,
        *parameters.parent_by_item,
        *parameters.parent_by_item.values(),
        *parameters.echelon_cost_by_item,
    } - set(parameters.operation_by_item):
        raise SourceError(path, f"item {min(unknown_items)} has no machine")
    for item_number, parent_number in parameters.parent_by_item.items():
        if parent_number >= item_number:
            raise SourceError(
                path, f"item {item_number} is a component of {parent_number}, but a parent must have the lower number"
            )
    for item_number, family_number in parameters.family_by_item.items():
        if (
            family_number not in parameters.setup_by_family
            or parameters.setup_by_family[family_number][0] != parameters.operation_by_item[item_number][0]
        ):
            raise SourceError(path, f"family {family_number} has no set-up on the machine of its item {item_number}")
