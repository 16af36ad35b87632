"""Enumeration and ordering of each stock point's routes from the routes, routings, BOM and lanes tables."""

from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, expand_groups, mark_nonempty
from lotwise_model.demand.plant_with_demand import PlantWithDemand
from lotwise_model.limits import MAX_CELLS, check_limit
from lotwise_model.problem_tables import Source
from lotwise_model.tables import Items, Lanes

LANE_PREFIX = "from "

_SOURCE_BY_NAME = {source.name.lower(): int(source) for source in Source}
_RouteKey = tuple[int, str]  # A stock point, and the name of one of its routes.


def build_transfer_map(items: Items, lanes: Lanes, horizon: int = 1) -> dict[_RouteKey, tuple[int, int]]:
    """Map each lane route's `(stock point, route name)` to its row in `lanes` and its origin stock point.

    Raises:
        InputError: If the route count times the period count `horizon` exceeds MAX_CELLS.
    """
    points_by_site: dict[str, dict[str, int]] = {}
    for point, (code, site) in enumerate(zip(items.code, items.site, strict=True)) if len(lanes) else ():
        points_by_site.setdefault(site, {})[code] = point
    check_limit(_count_general_transfers(points_by_site, lanes) * horizon, MAX_CELLS, "routes × periods", "lanes")
    transfers: dict[_RouteKey, tuple[int, int]] = {}
    for row, (from_site, to_site, code) in enumerate(lanes.iterate_rows("from_site", "to_site", "item")):
        origin_points, destination_points = points_by_site.get(from_site, {}), points_by_site.get(to_site, {})
        for item_code in [code] if code else min(origin_points, destination_points, key=len):
            if item_code in origin_points and item_code in destination_points:
                key = destination_points[item_code], LANE_PREFIX + from_site
                if code or key not in transfers:  # A row that names the item overrides a row with a blank item.
                    transfers[key] = row, origin_points[item_code]
    return transfers


def _count_general_transfers(points_by_site: dict[str, dict[str, int]], lanes: Lanes) -> int:
    """Count the routes added by lanes that name no item, without enumerating them.

    `points_by_site` maps each site to its stock points by item code. Each site's items are encoded as a bit set.
    """
    bit_by_code = {
        code: index for index, code in enumerate({code for codes in points_by_site.values() for code in codes})
    }
    item_bits_by_site = {}
    for site, codes in points_by_site.items():
        has_item = np.zeros(len(bit_by_code), np.bool_)
        has_item[[bit_by_code[code] for code in codes]] = True
        item_bits_by_site[site] = int.from_bytes(np.packbits(has_item).tobytes())
    site_pairs = {
        (from_site, to_site)
        for from_site, to_site, code in lanes.iterate_rows("from_site", "to_site", "item")
        if not code
    }
    return sum(
        (item_bits_by_site.get(from_site, 0) & item_bits_by_site.get(to_site, 0)).bit_count()
        for from_site, to_site in site_pairs
    )


class RouteList:
    """The routes of a plant, as columns.

    A stock point's routes are sorted by priority. Ties keep their table order, with lanes last.
    """

    def __init__(self, plant: PlantWithDemand) -> None:
        self._plant = plant
        items, route_rows = plant.items, plant.routes
        transfers = build_transfer_map(items, plant.lanes, len(plant.periods))
        row_by_key = {
            key: row_indices
            for row_indices, key in enumerate(route_rows.iterate_rows("item", "route"))
            if key not in transfers
        }
        for table, item_column in ((plant.routings, "item"), (plant.bom, "parent")):
            for key in table.iterate_rows(item_column, "route") if any(table.route) else ():
                if key[1] and key not in transfers:
                    row_by_key.setdefault(key, NO_INDEX)
        item_sources = np.fromiter(map(_SOURCE_BY_NAME.__getitem__, items.source), np.int64, len(items))
        has_default_route = item_sources != Source.TRANSFER
        has_default_route[[point for point, _ in row_by_key]] = False
        default_route_points, keys = np.flatnonzero(has_default_route), [*row_by_key, *transfers]
        check_limit(
            (len(default_route_points) + len(keys)) * len(plant.periods), MAX_CELLS, "routes × periods", "routes"
        )

        point = np.append(default_route_points, [point for point, _ in keys]).astype(np.int64)
        row_indices, lane_indices, origin_points = np.full((3, len(point)), NO_INDEX)
        first_lane_index = len(point) - len(transfers)
        row_indices[len(default_route_points) : first_lane_index] = list(row_by_key.values())
        lane_indices[first_lane_index:], origin_points[first_lane_index:] = (
            np.array(list(transfers.values()), np.int64).reshape(-1, 2).T
        )
        priority = np.where(
            lane_indices == NO_INDEX,
            np.append(route_rows.priority, 1.0)[row_indices],
            np.append(plant.lanes.priority, 1.0)[lane_indices],
        )
        sort_order = np.lexsort((priority, point))
        route_names = np.array([""] * len(default_route_points) + [name for _, name in keys], object)

        self.point: IntArray = point[sort_order]
        self.name: tuple[str, ...] = tuple(route_names[sort_order])
        self.row: IntArray = row_indices[sort_order]  # The row of the routes table, or NO_INDEX.
        self.lane: IntArray = lane_indices[sort_order]  # The row of the lanes table, or NO_INDEX.
        self.origin: IntArray = origin_points[sort_order]
        route_sources = np.array([*(_SOURCE_BY_NAME.get(text, NO_INDEX) for text in route_rows.source), NO_INDEX])[
            self.row
        ]
        source = np.where(
            route_sources != NO_INDEX,
            route_sources,
            np.where(item_sources == Source.BUY, item_sources, Source.MAKE)[self.point],
        )
        self.source: IntArray = np.where(self.lane == NO_INDEX, source, Source.TRANSFER)

    def __len__(self) -> int:
        return len(self.point)

    @cached_property
    def index(self) -> dict[_RouteKey, int]:
        """The index of each named route, by stock point and name."""
        keys = zip(self.point.tolist(), self.name, strict=True)
        return {key: route for route, key in enumerate(keys) if key[1]}

    def find_routes(self, point_indices: IntArray, route_names: tuple[str, ...]) -> IntArray:
        """Return the route index for each pair `(point_indices[i], route_names[i])`.

        The index is NO_INDEX if the name is blank or unknown.
        """
        if not any(route_names):
            return np.full(len(point_indices), NO_INDEX)
        return np.array(
            [self.index.get(key, NO_INDEX) for key in zip(point_indices.tolist(), route_names, strict=True)]
        )

    def match_rows_to_routes(self, point_indices: IntArray, route_names: tuple[str, ...]) -> tuple[IntArray, IntArray]:
        """Match the rows of a table to the routes that they apply to.

        Args:
            point_indices: The stock point of each row.
            route_names: The route name of each row. A blank name matches every make route of the stock point.

        Returns:
            Parallel arrays of row indices and route indices, with one entry per match.

        Raises:
            InputError: If the match count times the period count exceeds `5 * MAX_CELLS`.
        """
        make_route_indices, named_route_indices = (
            np.flatnonzero(self.source == Source.MAKE),
            self.find_routes(point_indices, route_names),
        )
        route_starts = np.searchsorted(self.point[make_route_indices], np.arange(len(self._plant.items) + 1))
        route_counts = np.where(
            mark_nonempty(route_names), named_route_indices != NO_INDEX, np.diff(route_starts)[point_indices]
        )
        check_limit(
            int(route_counts.sum()) * len(self._plant.periods), 5 * MAX_CELLS, "matched routes × periods", "routes"
        )
        row_indices, route_offset = expand_groups(route_counts)
        return row_indices, np.where(
            named_route_indices[row_indices] != NO_INDEX,
            named_route_indices[row_indices],
            np.append(make_route_indices, NO_INDEX)[route_starts[point_indices[row_indices]] + route_offset],
        )

    def get_explicit_values(self, column_name: str) -> FloatArray:
        """Return `column_name` of the routes table for each route, with NaN where no value is given."""
        return np.append(getattr(self._plant.routes, column_name), np.nan)[self.row]

    def get_effective_values(self, column_name: str, transfer_default: float = 0.0) -> FloatArray:
        """Return `column_name` for each route, falling back to the item's value.

        A transfer uses its lane's value, or `transfer_default` if the lanes table has no such column.
        """
        explicit_values, lanes = self.get_explicit_values(column_name), self._plant.lanes
        values = np.where(
            np.isnan(explicit_values), getattr(self._plant.items, column_name)[self.point], explicit_values
        )
        is_transfer = self.lane != NO_INDEX
        values[is_transfer] = (
            getattr(lanes, column_name)[self.lane[is_transfer]] if hasattr(lanes, column_name) else transfer_default
        )
        return values

    @cached_property
    def is_valid(self) -> BoolArray:
        """A `[route, period]` mask of the periods between each route's `valid_from` and `valid_to`."""
        plant, periods = self._plant, np.arange(len(self._plant.periods))
        is_valid = np.ones((len(self), len(periods)), np.bool_)
        for table, row_indices in ((plant.routes, self.row), (plant.lanes, self.lane)):
            first_period = plant.locate_periods(table.valid_from, 0)[:, None]
            last_period = plant.locate_periods(table.valid_to, len(periods), use_last_day=True)[:, None]
            is_valid[row_indices != NO_INDEX] = ((first_period <= periods) & (periods <= last_period))[
                row_indices[row_indices != NO_INDEX]
            ]
        return is_valid
