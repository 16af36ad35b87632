"""Converter for instances with several plants and transfers between them, after Sambasivan and Yahya."""

from functools import partial
from itertools import combinations, product
from pathlib import Path

from benchmarks.case.tables import Record
from benchmarks.convert.builders import build_names, build_weeks, label_quantities_by_week
from benchmarks.convert.source import Instances, Tables, TokenReader

REPOSITORY, DIRECTORY = "lucasgmalheiros/tcc-relax-and-fix", "instancias"


def list_instances(directory: Path) -> Instances:
    paths = [*directory.glob("maria_desiree/*.dat"), *directory.glob("multi_plant_instances/*.dat")]
    return {path.stem: partial(_convert_instance, path) for path in paths}


def _convert_instance(path: Path) -> Tables:
    reader = TokenReader.from_path(path)
    item_count, period_count, site_count = (
        reader.read_integer(f"the number of {description}") for description in ("items", "periods", "plants")
    )
    capacities = reader.read_numbers(site_count, "a plant's capacity")
    item_parameters = reader.read_lines(site_count * item_count, 4, "an item's times and costs at a plant")
    holding_costs = reader.read_numbers(site_count * item_count, "holding costs")
    demand = _read_demand(reader, site_count, item_count, period_count)
    sites = build_names("S", site_count)
    point_rows = [{"item": item_name, "site": site} for site, item_name in product(sites, build_names("P", item_count))]
    return {
        "periods": build_weeks(period_count),
        "items": [
            {**point_row, "setup_cost": setup_cost, "unit_cost": unit_cost, "holding_cost": holding_cost}
            for point_row, (_, _, setup_cost, unit_cost), holding_cost in zip(
                point_rows, item_parameters, holding_costs, strict=True
            )
        ],
        "resources": [
            {"resource": f"{site} line", "capacity": capacities[site_index]} for site_index, site in enumerate(sites)
        ],
        "routings": [
            {
                **point_row,
                "resource": f"{point_row['site']} line",
                "hours_per_unit": hours_per_unit,
                "setup_hours": setup_hours,
            }
            for point_row, (hours_per_unit, setup_hours, _, _) in zip(point_rows, item_parameters, strict=True)
        ],
        "lanes": _read_lanes(reader, sites),
        "demand": [
            {**point_row, **label_quantities_by_week(weekly_demand)}
            for point_row, weekly_demand in zip(point_rows, demand, strict=True)
        ],
    }


def _read_demand(reader: TokenReader, site_count: int, item_count: int, period_count: int) -> list[tuple[float, ...]]:
    """Return the demand by period of each (site, item) pair, ordered by site and then by item.

    The file lists items in blocks. A block has one line per period, and one group of columns per site.
    """
    demand_by_site: list[list[tuple[float, ...]]] = [[] for _ in range(site_count)]
    while (remaining_count := item_count - len(demand_by_site[0])) > 0:
        first_line = reader.read_line("demand")
        block_size, remainder = divmod(len(first_line), site_count)
        if remainder or block_size > remaining_count:
            raise reader.build_error(
                f"expected demand for up to {remaining_count} items at {site_count} plants, "
                f"not {len(first_line)} numbers"
            )
        columns = list(zip(first_line, *reader.read_lines(period_count - 1, len(first_line), "demand"), strict=True))
        for site_index, site_demand in enumerate(demand_by_site):
            site_demand += columns[site_index * block_size : (site_index + 1) * block_size]
    return [weekly_demand for site_demand in demand_by_site for weekly_demand in site_demand]


def _read_lanes(reader: TokenReader, sites: list[str]) -> list[Record]:
    """Read the transfer costs, given as a square matrix or as one symmetric cost per pair of sites."""
    costs: list[float] = []
    while reader.peek_token():
        costs += reader.read_line("transfer costs")
    site_count = len(sites)
    site_index_pairs = list(combinations(range(site_count), 2))
    if len(costs) == site_count**2:
        cost_pairs = [
            (
                costs[first_site_index * site_count + second_site_index],
                costs[second_site_index * site_count + first_site_index],
            )
            for first_site_index, second_site_index in site_index_pairs
        ]
    elif len(costs) == len(site_index_pairs):
        cost_pairs = [(cost, cost) for cost in costs]
    else:
        raise reader.build_error(
            f"expected {len(site_index_pairs)} or {site_count**2} transfer costs, not {len(costs)}"
        )
    return [
        {"from_site": sites[origin_index], "to_site": sites[destination_index], "unit_cost": cost}
        for (first_site_index, second_site_index), (forward_cost, reverse_cost) in zip(
            site_index_pairs, cost_pairs, strict=True
        )
        for origin_index, destination_index, cost in (
            (first_site_index, second_site_index, forward_cost),
            (second_site_index, first_site_index, reverse_cost),
        )
    ]
