"""A complete plant as arrays."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.case.limits import compute_stock_limits, explode_demand
from benchmarks.case.periods import Periods
from benchmarks.case.points import Points
from benchmarks.case.resources import Resources
from benchmarks.case.routes import Route, Step, read_routes
from benchmarks.case.tables import FloatArray, Row, get_flag, get_number, get_text, read_rows

Batch = tuple[int, float, float]  # (arrival period, last usable period, quantity)


class Case:
    """A plant read from `directory`: its periods, stock points, resources, routes, demand and supply."""

    def __init__(self, directory: Path) -> None:
        self.periods = Periods(directory)
        self.points = Points(directory, self.periods)
        self.resources = Resources(directory, self.periods)
        self.routes: list[Route] = []
        self.routes_by_point: list[list[int]] = []  # Route indices, by priority.
        point_routes = read_routes(directory, self.periods, self.points)
        for routes in point_routes:
            self.routes_by_point.append(list(range(len(self.routes), len(self.routes) + len(routes))))
            self.routes += routes
        self.point_count, self.route_count = len(self.points), len(self.routes)
        self.resource_count, self.period_count = len(self.resources), len(self.periods)
        self._read_steps(directory)
        self._read_demand_and_supply(directory)
        self.gross_demand = explode_demand(self.demand + self.rush, point_routes)
        self.floor, self.max_stock, self.ceiling = compute_stock_limits(
            directory, self.periods, self.points, point_routes, self.demand + self.rush
        )

    def find_route(self, row: Row) -> int:
        """Return the index of the route that `row` names.

        If `row` names none, return the first route that is open in the row's period, or the first route if none is
        open.
        """
        route_indices, period = self.routes_by_point[self.points.find_index(row)], self.periods.find_index(row)
        if get_text(row, "route"):
            return {self.routes[route_index].name: route_index for route_index in route_indices}[row["route"]]
        return next(
            (route_index for route_index in route_indices if self.routes[route_index].is_open[period]), route_indices[0]
        )

    def get_changeover(self, from_step: Step | None, to_step: Step) -> tuple[float, float]:
        """Return the hours and cost of changing from `from_step` to `to_step`. None means that nothing is set up."""
        if from_step is None:
            return to_step.setup_hours, to_step.setup_cost
        if from_step.item == to_step.item:
            return 0.0, 0.0
        resource, from_group, to_group = to_step.resource, from_step.group, to_step.group
        for key in (
            [(resource, from_group, to_group)]
            if from_group == to_group
            else [
                (resource, from_group, to_group),
                (resource, from_group, "*"),
                (resource, "*", to_group),
                (resource, "*", "*"),
            ]
        ):
            if key in self._changeovers:
                return self._changeovers[key]
        return (0.0, 0.0) if from_group == to_group else (to_step.setup_hours, to_step.setup_cost)

    def sum_orders(self, rows: Iterable[Row]) -> FloatArray:
        """Return the summed quantities of `rows` as `[route, period]`."""
        order_quantities = np.zeros((self.route_count, self.period_count))
        for row in rows:
            order_quantities[self.find_route(row), self.periods.find_index(row)] += float(row["quantity"])
        return order_quantities

    def compute_arrivals(self, orders: FloatArray) -> FloatArray:
        """Return the quantities that `orders` (`[route, period]`) deliver after yield loss, as `[point, period]`."""
        arrivals = np.zeros((self.point_count, self.period_count + 1))
        for route, quantities in zip(self.routes, orders, strict=True):
            np.add.at(arrivals[route.point], np.minimum(route.arrival, self.period_count), route.yields * quantities)
        return arrivals[:, :-1]

    def compute_usage(self, orders: FloatArray) -> FloatArray:
        """Return the inputs that `orders` (`[route, period]`) consume, as `[point, period]`."""
        usage = np.zeros((self.point_count, self.period_count))
        for route, order_quantities in zip(self.routes, orders, strict=True):
            for point, quantity_per_unit in route.inputs:
                usage[point] += quantity_per_unit * order_quantities
        return usage

    def _read_steps(self, directory: Path) -> None:
        self.steps: list[list[Step]] = [[] for _ in range(self.resource_count)]
        self._changeovers = {
            (self.resources.find_index(row), row["from"], row["to"]): (
                get_number(row, "hours"),
                get_number(row, "cost"),
            )
            for row in read_rows(directory, "changeovers")
        }
        self.sequenced_resources = {resource for resource, *_ in self._changeovers}
        for row in read_rows(directory, "routings"):
            resource = self.resources.find_index(row)
            if get_text(row, "setup_group"):
                self.sequenced_resources.add(resource)
            for route_index in self.routes_by_point[self.points.find_index(row)]:
                route = self.routes[route_index]
                if row["route"] == route.name if get_text(row, "route") else route.is_made:
                    route.steps.append(_build_step(row, route_index, resource, route.lot_multiple))
                    self.steps[resource].append(route.steps[-1])
        for route in self.routes:
            route.is_open = route.is_open & (bool(route.steps) | (self.periods.working_days > 0))
        self.carry_over: list[bool] = []
        self.initial_setup: list[Step | None] = []
        for resource, row in enumerate(self.resources.rows):
            self.carry_over.append(get_flag(row, "carry_over", resource in self.sequenced_resources))
            matching_steps = [step for step in self.steps[resource] if step.item == get_text(row, "initial_setup")]
            first_step = min(matching_steps, key=lambda step: step.route, default=None)
            self.initial_setup.append(first_step if self.carry_over[resource] else None)

    def _read_demand_and_supply(self, directory: Path) -> None:
        demand_rows, points = read_rows(directory, "demand"), self.points
        self.rush = self._sum_demand_rows(row for row in demand_rows if get_flag(row, "rush"))
        self.demand = self._sum_demand_rows(row for row in demand_rows if not get_flag(row, "rush"))
        self.demand[:, 0] += np.maximum(-points.opening_stock, 0)

        self.supply_batches: list[list[Batch]] = [
            [(0, shelf_life, max(opening_stock, 0))]
            for opening_stock, shelf_life in zip(points.opening_stock, points.shelf_life, strict=True)
        ]
        for row in read_rows(directory, "stock") + read_rows(directory, "receipts"):
            point, period = points.find_index(row), self.periods.index.get(get_text(row, "period"), 0)
            last_period = (
                self.periods.index[row["expires"]] if get_text(row, "expires") else period + points.shelf_life[point]
            )
            self.supply_batches[point].append((period, last_period, float(row["quantity"])))
        self.perishable_points = [
            point
            for point, batches in enumerate(self.supply_batches)
            if any(math.isfinite(last_period) for _, last_period, _ in batches)
        ]
        self.supply = np.zeros((self.point_count, self.period_count))
        for point, batches in enumerate(self.supply_batches):
            for period, _, quantity in batches:
                self.supply[point, period] += quantity

        firm_rows = read_rows(directory, "firm_orders")
        self.firm, self.is_firm = self.sum_orders(firm_rows), np.zeros((self.route_count, self.period_count), bool)
        for row in firm_rows:
            fixed_routes = (
                [self.find_route(row)] if get_text(row, "route") else self.routes_by_point[points.find_index(row)]
            )
            self.is_firm[fixed_routes, self.periods.find_index(row)] = True

    def _sum_demand_rows(self, rows: Iterable[Row]) -> FloatArray:
        """Sum a long table (item, period, quantity) or a wide one (a column per period) into `[point, period]`."""
        demand_quantities = np.zeros((self.point_count, self.period_count))
        for row in rows:
            if "period" in row:
                demand_quantities[self.points.find_index(row), self.periods.find_index(row)] += float(row["quantity"])
            else:
                demand_quantities[self.points.find_index(row)] += [
                    get_number(row, period_id) for period_id in self.periods.ids
                ]
        return demand_quantities


def _build_step(row: Row, route_index: int, resource_index: int, lot_multiple: float) -> Step:
    hours_per_unit = get_number(row, "hours_per_unit") + 1 / get_number(row, "units_per_hour", math.inf)
    if row.get("hours_per_lot"):
        hours_per_unit += float(row["hours_per_lot"]) / lot_multiple
    setup_group = get_text(row, "setup_group") or row["item"]
    return Step(
        route_index,
        resource_index,
        hours_per_unit,
        get_number(row, "setup_hours"),
        get_number(row, "setup_cost"),
        row["item"],
        setup_group,
    )
