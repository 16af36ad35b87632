"""Echelons: sets of stock points whose supply is planned as one subproblem.

Most echelons have one stock point. An item's stock points form one echelon if they can substitute for each other: a
site can both make and receive the item, a depot has two sources, or a parent can be made at either site. Each stock
point's requirement then depends on a decision, but their total does not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, group_rows, sum_rows_by_group
from lotwise_model.bom import compute_low_level_codes, group_by_level
from lotwise_model.problem import Problem
from lotwise_model.tables import Bom
from lotwise_smoothing.lagrangian.grids import (
    list_group_members,
    reduce_max_by_group,
    reduce_min_by_group,
    round_quantity_up,
)


@dataclass(frozen=True, eq=False)
class EchelonLinks:
    """The pairs of a parent echelon and a component echelon.

    By period t, the parent has used at least `usage_ratio` × the parent's deliveries up to period `covered_period[t]`.
    Deliveries on bypasses are excluded. A bypass is a route of the parent that does not use the component.
    """

    parent_echelon: IntArray
    component_echelon: IntArray
    usage_ratio: FloatArray  # The minimum usage per unit delivered, over the routes that use the component.
    # [link, t]: the last period whose arrivals are all released by period t. It may be negative.
    covered_period: IntArray
    bypass_link: IntArray
    bypass_route: IntArray
    is_bypass_open: BoolArray  # [bypass, release period]


class Echelons:
    """The partition of the stock points of `problem` into echelons, and the links between them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        routes = problem.routes
        self.point_echelon = _assign_echelons(problem)
        self.point_counts: IntArray = np.bincount(self.point_echelon)
        self.route_echelon: IntArray = self.point_echelon[routes.point]
        # A transfer within an echelon adds nothing to it.
        self.is_internal: BoolArray = (routes.origin != NO_INDEX) & (
            self.point_echelon[routes.origin] == self.route_echelon
        )
        self.is_supplier: BoolArray = ~self.is_internal & routes.can_order.any(axis=1)
        self.links = self._build_links()
        echelon_bom = Bom(self.links.parent_echelon, self.links.component_echelon, self.links.usage_ratio)
        self.levels = compute_low_level_codes(echelon_bom, len(self))

    def __len__(self) -> int:
        return len(self.point_counts)

    def sum_points_by_echelon(self, grid: FloatArray) -> FloatArray:
        """Sum a `[point, period]` grid into an `[echelon, period]` grid."""
        return sum_rows_by_group(self.point_echelon, grid, len(self))

    def split_indices_by_level(self, echelon_indices: IntArray) -> list[IntArray]:
        """Group the positions in `echelon_indices` by the low-level code of their echelon, parents first.

        The result has one array, possibly empty, for each low-level code.
        """
        index_groups = group_by_level(self.levels[echelon_indices])
        return index_groups + [np.zeros(0, np.int64)] * (int(self.levels.max(initial=-1)) + 1 - len(index_groups))

    @cached_property
    def lot_multiple(self) -> FloatArray:
        """The common lot multiple of each echelon's deliveries, or 0 if the echelon's routes do not share one."""
        routes, echelon = self.problem.routes, self.route_echelon[self.is_supplier]
        delivered_lot = (routes.lot_multiple * routes.yields)[self.is_supplier]
        min_lot = reduce_min_by_group(echelon, delivered_lot, len(self))
        return np.where(min_lot == reduce_max_by_group(echelon, delivered_lot, len(self)), min_lot, 0.0)

    @cached_property
    def min_delivery(self) -> FloatArray:
        """The smallest delivery to each echelon."""
        routes = self.problem.routes
        route_minimum = (routes.min_order * routes.yields)[self.is_supplier]
        return np.nan_to_num(
            reduce_min_by_group(self.route_echelon[self.is_supplier], route_minimum, len(self)), posinf=0.0
        )

    def _build_links(self) -> EchelonLinks:
        problem, inputs, routes = self.problem, self.problem.inputs, self.problem.routes
        echelon_count, horizon = len(self), problem.horizon
        bom_lines = np.flatnonzero(self.is_supplier[inputs.route])
        parent_echelons, component_echelons = (
            self.route_echelon[inputs.route[bom_lines]],
            self.point_echelon[inputs.point[bom_lines]],
        )
        pair_keys, link_of_line = np.unique(parent_echelons * echelon_count + component_echelons, return_inverse=True)
        parent_echelons, component_echelons = np.divmod(pair_keys, echelon_count)

        # One row for each link and each route of its parent.
        supplier_routes = np.flatnonzero(self.is_supplier)
        echelon_starts, route_order = group_rows(self.route_echelon[supplier_routes], echelon_count)
        link_by_row, route_positions = list_group_members(echelon_starts, parent_echelons)
        route_by_row = supplier_routes[route_order[route_positions]]
        row_of_line = np.searchsorted(
            link_by_row * len(routes) + route_by_row, link_of_line * len(routes) + inputs.route[bom_lines]
        )
        usage = (
            sum_rows_by_group(row_of_line, inputs.get_unit_quantities(horizon)[bom_lines], len(link_by_row))
            / routes.yields[route_by_row, None]
        )
        uses_component = routes.can_order[route_by_row] & (usage > 0)
        is_bypass = routes.can_order[route_by_row] & ~uses_component
        usage_ratio = reduce_min_by_group(
            link_by_row, np.where(uses_component, usage, np.inf).min(axis=1), len(pair_keys)
        )

        # The first arrival of any order that is released after the period.
        next_arrival = np.full(uses_component.shape, horizon)
        later_arrivals = np.where(uses_component, routes.arrival_period[route_by_row], horizon)[:, :0:-1]
        next_arrival[:, :-1] = np.minimum.accumulate(later_arrivals, axis=1)[:, ::-1]
        covered_period = reduce_min_by_group(link_by_row, next_arrival - 1.0, len(pair_keys)).astype(np.int64)
        has_bypass = is_bypass.any(axis=1)
        usage_ratio = np.nan_to_num(usage_ratio, posinf=0.0)
        return EchelonLinks(
            parent_echelons,
            component_echelons,
            usage_ratio,
            covered_period,
            link_by_row[has_bypass],
            route_by_row[has_bypass],
            is_bypass[has_bypass],
        )


def _assign_echelons(problem: Problem) -> IntArray:
    """Return the echelon index of each stock point.

    An item has at most one echelon with several stock points, so the echelons form no cycle.
    """
    points, routes, inputs = problem.points, problem.routes, problem.inputs
    point_count, item_by_point = len(points), points.item
    if len(np.unique(item_by_point)) == point_count:
        return np.arange(point_count)
    is_lane = routes.origin != NO_INDEX
    source_counts = np.bincount(
        np.unique(routes.point * (point_count + 1) + routes.origin + 1) // (point_count + 1), None, point_count
    )
    has_multiple_sources = np.isin(item_by_point, item_by_point[source_counts > 1])
    is_origin = np.isin(np.arange(point_count), routes.origin)
    is_made_and_received = np.isin(
        np.arange(point_count), np.intersect1d(routes.point[is_lane], routes.point[~is_lane])
    )
    is_shared = has_multiple_sources & (is_origin | is_made_and_received)
    while True:
        first_point_by_item = np.full(item_by_point.max() + 1, point_count)
        np.minimum.at(first_point_by_item, item_by_point[is_shared], np.flatnonzero(is_shared))
        echelon_by_point = np.where(is_shared, first_point_by_item[item_by_point], np.arange(point_count))
        # Stock points from which one echelon draws the same item are alternatives, so they must share an echelon.
        input_pairs = np.unique(echelon_by_point[routes.point[inputs.route]] * point_count + inputs.point)
        parent_echelons, input_points = np.divmod(input_pairs, point_count)
        _, pair_indices, point_counts = np.unique(
            parent_echelons * len(first_point_by_item) + item_by_point[input_points],
            return_inverse=True,
            return_counts=True,
        )
        alternative_points = input_points[point_counts[pair_indices] > 1]
        if is_shared[alternative_points].all():
            point_echelon: IntArray = np.unique(echelon_by_point, return_inverse=True)[1]
            return point_echelon
        is_shared[alternative_points] = True


def plan_latest_orders(problem: Problem) -> FloatArray:
    """Return lot-for-lot orders, `[route, period]`, each as late as possible and on the first open route.

    The result includes the firm orders. Capacity and the availability of inputs are ignored.
    """
    points, routes, horizon = problem.points, problem.routes, problem.horizon
    quantities, (route_grid, release_period_grid) = routes.firm_quantity.copy(), _find_latest_orders(problem)
    net_supply = problem.fixed_supply - np.cumsum(points.outside_demand, axis=1)
    for level_points in group_by_level(problem.levels):
        shortage = (points.floor - net_supply + np.cumsum(problem.compute_usage(quantities), axis=1))[level_points]
        deliveries = np.zeros(len(level_points))
        for period in range(horizon):
            short_points = np.flatnonzero(
                (shortage[:, period] > deliveries) & (route_grid[level_points, period] != NO_INDEX)
            )
            selected_routes, release_periods = (
                route_grid[level_points[short_points], period],
                release_period_grid[level_points[short_points], period],
            )
            previous_quantity = quantities[selected_routes, release_periods]
            required_quantity = (
                previous_quantity
                + (shortage[short_points, period] - deliveries[short_points]) / routes.yields[selected_routes]
            )
            order_quantity = round_quantity_up(
                required_quantity, routes.lot_multiple[selected_routes], routes.min_order[selected_routes]
            )
            quantities[selected_routes, release_periods] = order_quantity
            deliveries[short_points] += (order_quantity - previous_quantity) * routes.yields[selected_routes]
    return quantities


def _find_latest_orders(problem: Problem) -> tuple[IntArray, IntArray]:
    """Return the route and the release period of the latest order that arrives by each period.

    Both grids are `[point, period]`, with NO_INDEX if no order can arrive in time.
    """
    routes, route_count = problem.routes, len(problem.routes)
    route_indices, release_period = np.nonzero(routes.can_order)
    latest_release = np.full(problem.route_shape, NO_INDEX)
    np.maximum.at(latest_release, (route_indices, routes.arrival_period[route_indices, release_period]), release_period)
    latest_release = np.maximum.accumulate(latest_release, axis=1)
    # Rank routes first by how many periods early their closures force the release, and then by priority.
    closed_periods = problem.find_latest_releases(np.arange(route_count)) - latest_release
    route_ranks = np.where(
        latest_release == NO_INDEX, np.inf, closed_periods * route_count + np.arange(route_count)[:, None]
    )
    best_rank = reduce_min_by_group(routes.point, route_ranks, len(problem.points))
    selected_route = np.where(
        np.isfinite(best_rank), np.nan_to_num(best_rank, posinf=0.0) % max(route_count, 1), NO_INDEX
    ).astype(np.int64)
    return selected_route, np.vstack([latest_release, np.full(problem.horizon, NO_INDEX)])[
        selected_route, np.arange(problem.horizon)
    ]
