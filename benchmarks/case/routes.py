"""The routes that supply each stock point: making, buying, and lanes from other sites."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.case.periods import Periods
from benchmarks.case.points import Points
from benchmarks.case.tables import BoolArray, FloatArray, IntArray, Row, get_number, get_text, read_rows


@dataclass(frozen=True)
class Step:
    """A route's use of one resource. `hours` is per unit, and `group` is the set-up group."""

    route: int
    resource: int
    hours: float
    setup_hours: float
    setup_cost: float
    item: str
    group: str


@dataclass
class Route:
    """One way to supply a stock point. The arrays are indexed by release period."""

    point: int
    name: str
    yields: float
    lot_multiple: float
    min_lot: float
    max_lot: float
    setup_cost: float
    priority: float
    unit_cost: FloatArray
    arrival: IntArray
    is_open: BoolArray
    is_made: bool = False
    is_lane: bool = False
    inputs: list[tuple[int, FloatArray]] = field(default_factory=list)  # Stock point and quantity.
    steps: list[Step] = field(default_factory=list)

    @property
    def min_order(self) -> float:
        """The smallest positive order quantity that the lot rules allow, or 0 if they set no minimum."""
        if not self.lot_multiple:
            return self.min_lot
        return max(math.ceil(self.min_lot / self.lot_multiple - 1e-9), 1) * self.lot_multiple


def read_routes(directory: Path, periods: Periods, points: Points) -> list[list[Route]]:
    """Return each stock point's routes, sorted by priority. Their `steps` are not filled in yet."""
    named_routes: list[dict[str, Row]] = [{} for _ in points.keys]
    bom_rows_by_point: dict[int, list[Row]] = defaultdict(list)
    for row in read_rows(directory, "routes"):
        named_routes[points.find_index(row)][row["route"]] = {column: cell for column, cell in row.items() if cell}
    for row in read_rows(directory, "routings"):
        if get_text(row, "route") and not row["route"].startswith("from "):
            named_routes[points.find_index(row)].setdefault(row["route"], {})
    for row in read_rows(directory, "bom"):
        for point in (
            [points.find_index(row, "parent")]
            if get_text(row, "site")
            else points.index_by_item_and_site[row["parent"]].values()
        ):
            bom_rows_by_point[point].append(row)
            if get_text(row, "route") and get_text(points.rows[point], "source") != "transfer":
                named_routes[point].setdefault(row["route"], {})
    lanes = read_rows(directory, "lanes")
    return [
        sorted(
            _build_local_routes(periods, points, point, named_routes[point], bom_rows_by_point[point])
            + _build_lane_routes(periods, points, point, lanes),
            key=lambda route: route.priority,
        )
        for point in range(len(points))
    ]


def _build_local_routes(
    periods: Periods, points: Points, point: int, named_routes: dict[str, Row], bom_rows: list[Row]
) -> list[Route]:
    item_row, (_, site), routes = points.rows[point], points.keys[point], []
    for route_name, row in (named_routes or ({} if get_text(item_row, "source") == "transfer" else {"": {}})).items():
        has_own_lead_time = "lead_time" in row or "lead_days" in row
        inherited_cells = {
            column: cell for column, cell in item_row.items() if not (has_own_lead_time and column.startswith("lead_"))
        }
        route = _build_route(periods, point, route_name, inherited_cells | row, get_number(row, "priority", 1))
        if (get_text(row, "source") or get_text(item_row, "source")) != "buy":
            route.is_made = True
            route_bom_rows = [bom_row for bom_row in bom_rows if get_text(bom_row, "route") in ("", route_name)]
            if route_bom_rows:
                is_valid = np.array([periods.build_range_mask(bom_row) for bom_row in route_bom_rows])
                route.is_open = route.is_open & is_valid.any(axis=0)
                route.inputs = [
                    (
                        points.index_by_item_and_site[bom_row["component"]][site],
                        float(bom_row["quantity"]) * is_effective,
                    )
                    for bom_row, is_effective in zip(route_bom_rows, _fill_bom_gaps(is_valid), strict=True)
                ]
        routes.append(route)
    return routes


def _fill_bom_gaps(is_valid: BoolArray) -> BoolArray:
    """Return `is_valid` (`[line, period]`) with at least one valid BOM line in every period.

    A period with no valid line copies the latest earlier period that has one. Leading periods copy the first period
    that has one. If no period has a valid line, all lines become valid in all periods.
    """
    valid_periods = np.flatnonzero(is_valid.any(axis=0))
    if not len(valid_periods):
        return np.ones_like(is_valid)
    latest_valid_index = np.searchsorted(valid_periods, np.arange(is_valid.shape[1]), side="right") - 1
    return is_valid[:, valid_periods[latest_valid_index.clip(0)]]


def _build_lane_routes(periods: Periods, points: Points, point: int, lanes: list[Row]) -> list[Route]:
    (item_code, site), routes = points.keys[point], []
    point_by_site = points.index_by_item_and_site[item_code]
    inbound_lanes = [
        lane
        for lane in lanes
        if lane["to_site"] == site and get_text(lane, "item") in ("", item_code) and lane["from_site"] in point_by_site
    ]
    inbound_lanes.sort(key=lambda lane: bool(get_text(lane, "item")))  # A lane for the item replaces one for all items.
    for from_site, lane in {lane["from_site"]: lane for lane in inbound_lanes}.items():
        route = _build_route(periods, point, f"from {from_site}", lane, get_number(lane, "priority", 1))
        route.is_lane, route.inputs = True, [(point_by_site[from_site], np.ones(len(periods)))]
        cumulative_holding_cost = np.concatenate([[0], np.cumsum(points.holding_cost[point_by_site[from_site]])])
        route.unit_cost = (
            route.unit_cost
            + cumulative_holding_cost[np.minimum(route.arrival, len(periods))]
            - cumulative_holding_cost[:-1]
        )
        routes.append(route)
    return routes


def _build_route(periods: Periods, point: int, route_name: str, row: Row, priority: float) -> Route:
    arrival_periods = np.arange(len(periods)) + int(get_number(row, "lead_time"))
    if row.get("lead_days"):
        arrival_periods = np.searchsorted(periods.starts[:-1], periods.starts[:-1] + float(row["lead_days"]) - 1e-9)
    return Route(
        point,
        route_name,
        yields=get_number(row, "yield", 1),
        lot_multiple=get_number(row, "lot_multiple"),
        min_lot=get_number(row, "min_lot"),
        max_lot=get_number(row, "max_lot", math.inf),
        setup_cost=get_number(row, "setup_cost"),
        priority=priority,
        unit_cost=get_number(row, "unit_cost") + get_number(row, "imported_cost") * periods.exchange_rate,
        arrival=arrival_periods,
        is_open=periods.build_range_mask(row),
    )
