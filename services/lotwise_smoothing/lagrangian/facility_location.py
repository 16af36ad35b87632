"""The facility-location formulation (Krarup and Bilde, 1977), for an item that several sites make and exchange.

With stock rows, the relaxation could mix plans in which one site makes everything, and so pay for neither a second
set-up nor transport. Here each demand is assigned to orders along the cheapest path of holding and shipping, and a row
requires its assignments to sum to the demand. Serving a full demand requires a full set-up.
"""

from dataclasses import dataclass

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, group_rows
from lotwise_model.problem import Problem
from lotwise_smoothing.common.records import Records, create_records
from lotwise_smoothing.lagrangian.assignments import ASSIGNMENT
from lotwise_smoothing.lagrangian.matrix import MatrixBuilder, RowScale, Segment
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.shortfall_ranges import ALL_PINNED, ShortfallRanges

_MIN_PLACED_FREQUENCY = 0.35
"""An order counts as placed if it was placed in at least this fraction of the recent steps."""


def select_facility_echelons(data: RelaxationData, ranges: ShortfallRanges) -> BoolArray:
    """Return a mask of the echelons that use the facility-location formulation.

    An echelon is eligible if its demands are fixed and its internal transfers have only per-unit costs. Eligible
    echelons are selected in index order, up to `max_assignments` (order, demand) pairs in total.
    """
    problem, echelons, supply = data.problem, data.echelons, data.supply
    routes, echelon_count = problem.routes, len(echelons)
    has_steps = np.bincount(problem.steps.route, minlength=len(routes)) > 0
    lane_counts = np.bincount(
        echelons.route_echelon, echelons.is_internal & routes.can_order.any(axis=1), echelon_count
    )
    has_complex_transfer = echelons.is_internal & (has_steps | (routes.setup_cost > 0))
    demand_variation = echelons.sum_points_by_echelon(
        problem.points.floor - ranges.floor_gap.lower - ranges.min_net_stock + supply.max_lost_sales
    )
    # The storage rows assume that the floors are met.
    demand_variation += echelons.sum_points_by_echelon(
        ranges.floor_gap.lower * (problem.points.store != NO_INDEX)[:, None]
    )
    is_eligible = (
        (lane_counts > 0)
        & (np.bincount(echelons.route_echelon, has_complex_transfer, echelon_count) == 0)
        & ~demand_variation.any(axis=1)
    )
    is_eligible &= (
        ~supply.can_expire
        & ~np.isin(np.arange(echelon_count), echelons.links.component_echelon)
        & (ranges.pinned_count == ALL_PINNED)
    )
    pair_counts = (
        np.bincount(echelons.route_echelon, echelons.is_supplier, echelon_count)
        * echelons.point_counts
        * problem.horizon**2
        / 2
    )
    is_selected: BoolArray = is_eligible & (np.cumsum(pair_counts * is_eligible) <= data.parameters.max_assignments)
    return is_selected


class CheapestPaths:
    """The cheapest paths through one echelon.

    A node is a stock point in a period, and has the index site × horizon + period. The tables are `[start node, target
    node]`. The last target node is the end of the horizon.
    """

    def __init__(self, problem: Problem, point_indices: IntArray, lanes: IntArray, holding_cost: FloatArray) -> None:
        routes, horizon, point_count = problem.routes, problem.horizon, len(point_indices)
        self._lanes, self._horizon = lanes, horizon
        origin_sites, self._destination_sites = (
            np.searchsorted(point_indices, lane_endpoints[lanes]) for lane_endpoints in (routes.origin, routes.point)
        )
        self._arrival_periods = np.minimum(routes.arrival_period[lanes], horizon)
        lane_cost = np.where(routes.can_order[lanes], routes.variable_cost[lanes], np.inf)
        # The outgoing lanes of each site, padded with arbitrary lanes. `is_outgoing` is False for the padding.
        site_starts, lane_order = group_rows(origin_sites, point_count)
        outgoing_lanes = lane_order[
            np.minimum(site_starts[:-1, None] + np.arange(np.diff(site_starts).max()), len(lanes) - 1)
        ]
        is_outgoing = origin_sites[outgoing_lanes] == np.arange(point_count)[:, None]

        cost = np.full((point_count, horizon + 1, point_count * horizon + 1), np.inf)
        cost[:, horizon, -1] = 0.0
        next_lane = np.full(cost.shape, NO_INDEX, np.int32)  # The first lane to take, or NO_INDEX to hold the stock.
        for period in range(horizon - 1, -1, -1):
            period_cost = cost[:, period]
            period_cost[:] = cost[:, period + 1] + holding_cost[:, period, None]
            period_cost[np.arange(point_count), np.arange(point_count) * horizon + period] = 0.0
            transfer_cost = np.where(is_outgoing, lane_cost[outgoing_lanes, period], np.inf)[..., None]
            for _ in range(point_count):  # Lanes with no lead time can follow each other within the period.
                cost_by_lane = (
                    cost[self._destination_sites[outgoing_lanes], self._arrival_periods[outgoing_lanes, period]]
                    + transfer_cost
                )
                site_indices, target_node = np.nonzero(cost_by_lane.min(axis=1) < period_cost * (1 - 1e-12))
                if not len(site_indices):
                    break
                best_lane = cost_by_lane[site_indices, :, target_node].argmin(axis=1)
                period_cost[site_indices, target_node], next_lane[site_indices, period, target_node] = (
                    cost_by_lane[site_indices, best_lane, target_node],
                    outgoing_lanes[site_indices, best_lane],
                )
        self.cost: FloatArray = cost[:, :horizon].reshape(point_count * horizon, -1)
        self._next_lane = next_lane[:, :horizon].reshape(point_count * horizon, -1)

    def add_transfers(
        self, current_nodes: IntArray, target_nodes: IntArray, amounts: FloatArray, quantities: FloatArray
    ) -> None:
        """Add the transfers along the cheapest paths from `current_nodes` to `target_nodes` to `quantities`, in place.

        Args:
            current_nodes: The start node of each path.
            target_nodes: The end node of each path.
            amounts: The quantity to move along each path.
            quantities: The order quantities, `[route, period]`.
        """
        while (is_in_transit := current_nodes != target_nodes).any():
            current_nodes, target_nodes, amounts = (
                current_nodes[is_in_transit],
                target_nodes[is_in_transit],
                amounts[is_in_transit],
            )
            lane_indices, period_indices = self._next_lane[current_nodes, target_nodes], current_nodes % self._horizon
            is_shipped = lane_indices != NO_INDEX
            np.add.at(
                quantities, (self._lanes[lane_indices[is_shipped]], period_indices[is_shipped]), amounts[is_shipped]
            )
            current_nodes = np.where(
                is_shipped,
                self._destination_sites[lane_indices] * self._horizon
                + self._arrival_periods[lane_indices, period_indices],
                current_nodes + 1,
            )


@dataclass(frozen=True, eq=False)
class _Network:
    """The network of one echelon. Its sources are its non-firm orders, followed by its fixed supply."""

    paths: CheapestPaths
    route: IntArray  # By order.
    release_period: IntArray
    source_node: IntArray  # The arrival node of each source.
    source_column: IntArray  # The quantity column of each source.
    demand_node: IntArray  # The node of each demand.
    demand: FloatArray


class FacilityLocation:
    """The demand rows and the assignments of the echelons in facility-location form."""

    def __init__(
        self,
        builder: MatrixBuilder,
        data: RelaxationData,
        ranges: ShortfallRanges,
        echelon_mask: BoolArray,
        order_columns: IntArray,
    ) -> None:
        """Add the rows for the echelons in `echelon_mask`.

        `order_columns` are the delivery columns of the non-firm orders, `[route, period]`.
        """
        self._builder, self._data = builder, data
        problem, echelons = data.problem, data.echelons
        self._networks: list[_Network] = []
        self._assignments: list[Records] = []
        self._assignment_counts: list[IntArray] = []
        self.stock_columns, self.stock_echelons = np.zeros((2, 0), np.int64)
        self.fixed_cost = 0.0
        if not echelon_mask.any():
            return
        points, floor_gap = problem.points, echelon_mask[echelons.point_echelon, None] * ranges.floor_gap.lower
        self.fixed_cost -= float((points.holding_cost * floor_gap).sum())
        holding_cost = points.holding_cost.copy()
        holding_cost[:, -1] += points.surplus_cost
        # The supply that keeps each node at its minimum stock. A negative value is fixed supply.
        requirements = np.diff(ranges.min_net_stock - data.supply.base_net_stock, axis=1, prepend=0.0)
        for echelon in np.flatnonzero(echelon_mask).tolist():
            point_indices, route_indices = (
                np.flatnonzero(echelons.point_echelon == echelon),
                np.flatnonzero(echelons.route_echelon == echelon),
            )
            paths = CheapestPaths(
                problem, point_indices, route_indices[echelons.is_internal[route_indices]], holding_cost[point_indices]
            )
            self._add_echelon(
                echelon,
                paths,
                point_indices,
                route_indices[echelons.is_supplier[route_indices]],
                requirements[point_indices].ravel(),
                order_columns,
            )

    def _add_echelon(
        self,
        echelon: int,
        paths: CheapestPaths,
        point_indices: IntArray,
        supplier_routes: IntArray,
        requirements: FloatArray,
        order_columns: IntArray,
    ) -> None:
        """Add the demand rows, stock columns and assignments of one echelon. `requirements` is indexed by node."""
        data, builder, routes = self._data, self._builder, self._data.problem.routes
        order_scales, violation_fraction = data.order_scales, data.parameters.full_step_violation
        order_routes, release_period = np.nonzero(order_columns[supplier_routes])
        order_routes = supplier_routes[order_routes]
        epsilon = 1e-12 * np.abs(requirements).sum()
        stock_nodes, demand_nodes = np.flatnonzero(requirements < -epsilon), np.flatnonzero(requirements > epsilon)
        arrival_nodes = (
            np.searchsorted(point_indices, routes.point[order_routes]) * data.problem.horizon
            + routes.arrival_period[order_routes, release_period]
        )
        source_nodes, demand = np.append(arrival_nodes, stock_nodes), requirements[demand_nodes]
        setup_cost_per_unit = order_scales.order_cost / (order_scales.typical_lot * routes.yields)
        multiplier_unit = (
            float(setup_cost_per_unit[supplier_routes].min()) if len(supplier_routes) else order_scales.unit_price
        )

        # Each demand's multiplier is an offset from an estimate of its unit cost.
        order_unit_cost = (
            routes.variable_cost[order_routes, release_period] / routes.yields[order_routes]
            + setup_cost_per_unit[order_routes]
        )[:, None]
        estimated_cost = (paths.cost[arrival_nodes][:, demand_nodes] + order_unit_cost).min(axis=0, initial=np.inf)
        estimated_cost = np.nan_to_num(estimated_cost, posinf=0.0)
        self.fixed_cost += float(estimated_cost @ demand)
        mask = np.ones(len(demand_nodes) + 1, np.bool_)  # The last row is for surplus stock; its multiplier is 0.
        scale = RowScale(
            np.append(np.full(len(demand_nodes), multiplier_unit), 0.0), violation_fraction * np.append(demand, 1.0)
        )
        rows, _ = builder.add_rows(mask, np.append(demand, 0.0), scale, [Segment(0.0, 0.0)])
        stock_value = float(np.median(estimated_cost)) if len(demand_nodes) else 0.0
        mask = np.ones(len(stock_nodes), np.bool_)
        stock_columns = builder.add_columns(mask, Segment(0.0, np.inf))
        scale = RowScale(multiplier_unit, -violation_fraction * requirements[stock_nodes])
        stock_rows, _ = builder.add_rows(mask, -requirements[stock_nodes], scale, [Segment(0.0, 0.0)], stock_value)
        builder.add_entries(stock_rows, stock_columns, 1.0)

        max_delivery = np.minimum(
            data.supply.max_order[order_routes, release_period] * routes.yields[order_routes],
            data.max_useful_delivery[order_routes],
        )
        quantity = np.minimum(np.append(max_delivery, -requirements[stock_nodes])[:, None], np.append(demand, np.inf))
        cost = paths.cost[source_nodes][:, np.append(demand_nodes, -1)] - np.append(estimated_cost, 0.0)
        is_possible = np.isfinite(cost)
        multiplier_index = np.broadcast_to(2 * rows, cost.shape)[is_possible]
        self._assignments.append(
            create_records(
                ASSIGNMENT,
                len(multiplier_index),
                cost=cost[is_possible],
                quantity=quantity[is_possible],
                multiplier_index=multiplier_index,
            )
        )
        self._assignment_counts.append(is_possible.sum(axis=1))
        self._networks.append(
            _Network(
                paths,
                order_routes,
                release_period,
                source_nodes,
                np.append(order_columns[order_routes, release_period], stock_columns),
                demand_nodes,
                demand,
            )
        )
        self.stock_columns = np.append(self.stock_columns, stock_columns)
        self.stock_echelons = np.append(self.stock_echelons, np.full(len(stock_columns), echelon))

    def attach_assignments(self, stages: Records, stage_of_column: IntArray) -> Records:
        """Store each source's range of assignment indices in `stages`, and return all `ASSIGNMENT` records.

        `stage_of_column` maps a quantity column to its index in `stages`.
        """
        if not self._networks:
            return create_records(ASSIGNMENT, 0)
        self._source_stages = [stage_of_column[network.source_column] for network in self._networks]
        source_stages, assignment_counts = np.concatenate(self._source_stages), np.concatenate(self._assignment_counts)
        stages["end_assignment"][source_stages] = np.cumsum(assignment_counts)
        stages["first_assignment"][source_stages] = np.cumsum(assignment_counts) - assignment_counts
        assignments, self._assignments = np.concatenate(self._assignments, dtype=ASSIGNMENT), []
        return assignments

    def fill_quantities(self, quantities: FloatArray, stages: Records, reduced_cost: FloatArray) -> None:
        """Write to `quantities` the orders and transfers that serve each demand.

        A demand is served by the cheapest placed order or, if none can serve it, by the most frequently placed one.
        """
        routes = self._data.problem.routes
        for network_index, network in enumerate(self._networks):
            frequency = stages["frequency"][self._source_stages[network_index]]
            cost = (
                network.paths.cost[network.source_node][:, network.demand_node]
                + reduced_cost[network.source_column, None]
            )
            if not cost.size:
                continue
            placed_cost = np.where(frequency[:, None] >= _MIN_PLACED_FREQUENCY, cost, np.inf)
            most_frequent_source = np.where(np.isfinite(cost), frequency[:, None], -1.0).argmax(axis=0)
            source_indices = np.where(
                np.isfinite(placed_cost.min(axis=0)), placed_cost.argmin(axis=0), most_frequent_source
            )
            is_served = np.isfinite(cost.min(axis=0))
            source_indices, target_nodes, demand = (
                source_indices[is_served],
                network.demand_node[is_served],
                network.demand[is_served],
            )
            deliveries = np.bincount(source_indices, demand, len(network.source_node))[: len(network.route)]
            quantities[network.route, network.release_period] = deliveries / routes.yields[network.route]
            network.paths.add_transfers(network.source_node[source_indices], target_nodes, demand, quantities)
