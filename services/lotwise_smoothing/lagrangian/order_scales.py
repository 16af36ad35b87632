"""Typical order sizes and costs, which scale the steps of the multipliers."""

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_smoothing.lagrangian.echelon import Echelons
from lotwise_smoothing.lagrangian.matrix import RowScale
from lotwise_smoothing.lagrangian.parameters import BoundParameters
from lotwise_smoothing.lagrangian.setup_groups import COST_INDEX, HOURS_INDEX, SetupGroups


class OrderScales:
    """Estimates by route: `typical_lot` is an order quantity, and `order_cost` is the cost of one more order."""

    def __init__(self, echelons: Echelons, groups: SetupGroups, parameters: BoundParameters) -> None:
        problem, self._parameters = echelons.problem, parameters
        routes, steps, inputs, resources = problem.routes, problem.steps, problem.inputs, problem.resources
        route_count = len(routes)
        setups = np.stack([steps.setup_hours, steps.setup_cost], axis=1)
        self.group_setups = _estimate_group_setups(groups)
        setups[groups.is_grouped] = self.group_setups[groups.step_group[groups.is_grouped]]
        self.setup_hours: FloatArray = setups[:, HOURS_INDEX]  # By step.
        setup_cost = routes.setup_cost + np.bincount(steps.route, setups[:, COST_INDEX], route_count)

        # The economic order quantity, for the holding cost that the route adds to that of its inputs.
        point_holding_cost = problem.points.holding_cost.mean(axis=1)
        holding_cost = point_holding_cost[routes.point]
        added_holding_cost = holding_cost * routes.yields - np.bincount(
            inputs.route, inputs.quantity * point_holding_cost[inputs.point], route_count
        )
        added_holding_cost = np.maximum(added_holding_cost, parameters.min_added_holding_fraction * holding_cost)
        demand_rate = _compute_demand_rates(echelons)[echelons.route_echelon] / routes.yields
        demand_rate = np.where(
            echelons.is_internal, demand_rate / echelons.point_counts[echelons.route_echelon], demand_rate
        )
        cycle_length = np.sqrt(2 * setup_cost / np.maximum(added_holding_cost * demand_rate, 1e-12))
        self.economic_lot: FloatArray = demand_rate * np.clip(cycle_length, 1, max(problem.horizon / 2, 1))
        self.typical_lot: FloatArray = np.maximum(self.economic_lot, routes.min_order)

        hour_cost = (resources.overtime_cost + resources.idle_cost)[steps.resource] / 4
        cost = setup_cost + np.bincount(steps.route, self.setup_hours * hour_cost, route_count)
        cost = np.maximum(cost, parameters.min_order_cost_fraction * holding_cost * self.typical_lot)
        self.order_cost: FloatArray = np.where(cost > 0, cost, cost.sum() / max(route_count, 1) or 1.0)

    @property
    def unit_price(self) -> float:
        """The price per unit and period at which a typical lot costs as much as a typical order."""
        return float(np.median(self.order_cost / self.typical_lot)) if len(self.typical_lot) else 1.0

    def compute_row_scales(
        self, row_indices: IntArray, route_indices: IntArray, usage: FloatArray, row_count: int
    ) -> RowScale:
        """Return the step scaling of `row_count` rows, as `[row, 1]` arrays.

        Moving a lot becomes profitable at the price order_cost / usage. A row's unit is the mean of these prices,
        weighted by usage² / order_cost.

        Args:
            row_indices: The row of each entry.
            route_indices: The route of each entry.
            usage: For each entry, the activity that one typical lot of the route adds to the row.
            row_count: The number of rows.
        """
        total_usage = np.bincount(row_indices, usage, row_count)
        price_sensitivity = np.bincount(row_indices, usage**2 / self.order_cost[route_indices], row_count)
        unit = np.divide(total_usage, price_sensitivity, out=np.full(row_count, self.unit_price), where=total_usage > 0)
        return RowScale(
            unit[:, None], self._parameters.full_step_violation * np.where(total_usage > 0, total_usage, 1.0)[:, None]
        )

    def compute_route_row_scales(self, route_indices: IntArray, usage: FloatArray | float) -> RowScale:
        """Return the step scaling of single-route rows, with one row per entry of `route_indices`."""
        return self.compute_row_scales(
            np.arange(len(route_indices)), route_indices, np.broadcast_to(usage, len(route_indices)), len(route_indices)
        )


def _estimate_group_setups(groups: SetupGroups) -> FloatArray:
    """Return the mean hours and cost of a changeover into each group, `[group, hours or cost]`."""
    setups: FloatArray = groups.entry_setup + groups.item_setup
    for table in groups.changeovers:
        is_possible = np.isfinite(table.excess)
        setups[table.group_indices] += np.where(is_possible, table.excess, 0.0).sum(axis=0) / np.maximum(
            is_possible.sum(axis=0), 1
        )
    return setups


def _compute_demand_rates(echelons: Echelons) -> FloatArray:
    """Return each echelon's mean gross demand per period, or 1 if it has none."""
    points, links = echelons.problem.points, echelons.links
    demand_rate = echelons.sum_points_by_echelon(points.outside_demand).mean(axis=1)
    for level_links in echelons.split_indices_by_level(links.parent_echelon):
        np.add.at(
            demand_rate,
            links.component_echelon[level_links],
            links.usage_ratio[level_links] * demand_rate[links.parent_echelon[level_links]],
        )
    demand_rate += echelons.sum_points_by_echelon(points.floor[:, -1:])[:, 0] / echelons.problem.horizon
    return np.where(demand_rate > 0, demand_rate, 1.0)
