"""A plan's decisions, and the reading and writing of its files."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.tables import FloatArray, Record, Row, get_text, read_rows, write_csv_tables

Slot = tuple[int, int]  # A resource and a period.
NO_ROUTE = -1  # For a row whose item is not made on its resource.


@dataclass(frozen=True)
class Plan:
    orders: FloatArray  # [route, release period]
    carried_routes: dict[Slot, int] = field(default_factory=dict)  # The route set up at the start of the period.
    sequences: dict[Slot, list[int]] = field(default_factory=dict)  # Routes in run order.


def read_plan(case: Case, directory: Path) -> Plan:
    def find_slot(row: Row) -> Slot:
        return case.resources.find_index(row), case.periods.find_index(row)

    def find_route(row: Row) -> int:
        if get_text(row, "route"):
            return case.find_route(row)
        steps = case.steps[case.resources.find_index(row)]
        return min((step.route for step in steps if step.item == row["item"]), default=NO_ROUTE)

    sequences = defaultdict(list)
    for row in sorted(read_rows(directory, "sequence"), key=lambda row: int(row["position"])):
        sequences[find_slot(row)].append(find_route(row))
    carried_routes = {find_slot(row): find_route(row) for row in read_rows(directory, "carry_over")}
    return Plan(case.sum_orders(read_rows(directory, "orders")), carried_routes, sequences)


def write_plan(case: Case, plan: Plan, directory: Path) -> None:
    def build_record(route_index: int, period: int, **extra_cells: object) -> Record:
        item_code, site = case.points.keys[case.routes[route_index].point]
        return {
            "item": item_code,
            "site": site,
            "route": case.routes[route_index].name,
            "period": case.periods.ids[period],
            **extra_cells,
        }

    resource_ids = case.resources.ids
    tables = {
        "orders": [
            build_record(route_index, period, quantity=float(plan.orders[route_index, period]))
            for route_index, period in np.argwhere(plan.orders)
        ],
        "carry_over": [
            build_record(route_index, period, resource=resource_ids[resource])
            for (resource, period), route_index in plan.carried_routes.items()
        ],
        "sequence": [
            build_record(route_index, period, resource=resource_ids[resource], position=position)
            for (resource, period), route_indices in plan.sequences.items()
            for position, route_index in enumerate(route_indices, 1)
        ],
    }
    write_csv_tables(directory, tables)
