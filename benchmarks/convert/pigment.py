"""Converter for CSPLib problem 58: one line that makes one unit per period, with changeover costs."""

import re
from functools import partial
from itertools import permutations
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from benchmarks.convert.builders import build_demand_rows, build_names, build_weeks
from benchmarks.convert.source import Instances, SourceError, Tables, TokenReader

REPOSITORY, DIRECTORY = "csplib/csplib", "Problems/prob058/data"


def list_instances(directory: Path) -> Instances:
    """Return the instances in the zip archives in `directory`. A .psp file takes precedence over a .dzn file."""
    members = sorted(
        (member for archive_path in directory.glob("*.zip") for member in _read_archive_members(archive_path)),
        key=lambda member: member[1].suffix == ".psp",
    )
    return {
        re.sub("^(pigment|PSP_|ps-)", "", member_path.stem): partial(
            _READERS[member_path.suffix], f"{archive_path}, {member_path}", text
        )
        for archive_path, member_path, text in members
    }


def _read_archive_members(path: Path) -> list[tuple[Path, PurePosixPath, str]]:
    try:
        with ZipFile(path) as archive:
            return [
                (path, member_path, archive.read(member_name).decode("latin-1"))
                for member_name in archive.namelist()
                if (member_path := PurePosixPath(member_name)).suffix in _READERS
                and not member_path.name.startswith(".")
            ]
    except (BadZipFile, OSError) as error:
        raise SourceError(path, f"cannot be read as a zip archive ({error})") from None


def _convert_psp(source_name: str, text: str) -> Tables:
    reader = TokenReader(source_name, text)
    period_count, item_count = reader.read_integer("the number of periods"), reader.read_integer("the number of items")
    demand = reader.read_lines(item_count, period_count, "an item's demand")
    holding_costs = reader.read_line("the stocking cost", 1) * item_count
    return _build_tables(demand, holding_costs, reader.read_lines(item_count, item_count, "an item's changeover costs"))


def _convert_minizinc(source_name: str, text: str) -> Tables:
    reader = TokenReader(source_name, re.sub(r"[=,;|\[\]]|%.*", " ", text))
    reader.expect_label("Periods")
    period_count = reader.read_integer("the number of periods")
    reader.expect_label("Items")
    item_count = reader.read_integer("the number of items")
    reader.expect_label("Demands")
    demand = [reader.read_numbers(period_count, "Demands") for _ in range(item_count)]
    reader.expect_label("StockingCosts")
    holding_costs = reader.read_numbers(item_count, "StockingCosts")
    reader.expect_label("SetupCosts")
    changeover_costs = [reader.read_numbers(item_count, "SetupCosts") for _ in range(item_count)]
    reader.expect_end()
    return _build_tables(demand, holding_costs, changeover_costs)


_READERS = {".psp": _convert_psp, ".dzn": _convert_minizinc}


def _build_tables(demand: list[list[float]], holding_costs: list[float], changeover_costs: list[list[float]]) -> Tables:
    item_names = build_names("P", len(demand))
    return {
        "periods": build_weeks(len(demand[0])),
        "items": [
            {"item": item_name, "holding_cost": holding_costs[item_index], "lot_multiple": 1}
            for item_index, item_name in enumerate(item_names)
        ],
        "resources": [{"resource": "LINE", "capacity": 1}],
        "routings": [{"item": item_name, "resource": "LINE", "hours_per_unit": 1} for item_name in item_names],
        "changeovers": [
            {
                "resource": "LINE",
                "from": item_names[from_index],
                "to": item_names[to_index],
                "cost": changeover_costs[from_index][to_index],
            }
            for from_index, to_index in permutations(range(len(item_names)), 2)
        ],
        "demand": build_demand_rows(dict(zip(item_names, demand, strict=True))),
    }
