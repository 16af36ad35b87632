"""The stock that every valid plan has, and upper bounds on what non-firm orders can add."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.evaluation.stock import compute_stock_flow
from lotwise_smoothing.lagrangian.echelon import Echelons
from lotwise_smoothing.lagrangian.grids import (
    compute_suffix_min,
    reduce_min_by_group,
    round_quantity_down,
    take_periods,
)


class MaxSupply(NamedTuple):
    """Upper bounds on the cumulative deliveries of non-firm orders, `[point, period]`."""

    external_supply: FloatArray  # From outside the stock point's echelon.
    net_supply: FloatArray  # `external_supply` plus the transfers received, minus those sent.
    gross_supply: FloatArray  # `external_supply` plus the transfers received.


class Supply:
    """Supply and demand grids, `[point, period]`. Demand and lost sales are cumulative."""

    def __init__(self, echelons: Echelons) -> None:
        self.echelons, self.problem = echelons, echelons.problem
        problem, points, routes = self.problem, self.problem.points, self.problem.routes
        self.rush_demand: FloatArray = np.cumsum(points.rush_demand, axis=1)
        self.ordinary_demand: FloatArray = np.cumsum(points.ordinary_demand, axis=1)
        self.max_lost_sales: FloatArray = self.ordinary_demand * points.has_lost_sales[:, None]
        arrivals, usage = problem.compute_arrivals(routes.firm_quantity), problem.compute_usage(routes.firm_quantity)
        flow = compute_stock_flow(problem, arrivals, usage)
        # The closing stock of the plan that has only the firm orders.
        self.firm_stock: FloatArray = np.maximum(
            flow.available_supply - flow.rush_shipments - flow.ordinary_shipments, 0.0
        )
        # Until a non-firm order can use a stock point, its stock and waste are at least those of that plan.
        self.is_unused: BoolArray = np.cumsum(problem.compute_usage(routes.can_order.astype(np.float64)), axis=1) == 0
        self.unavoidable_waste: FloatArray = flow.waste * self.is_unused
        # Net stock (stock − backlog) with only firm orders, no lost sales and no avoidable waste.
        outflow = np.cumsum(usage + self.unavoidable_waste, axis=1) + self.rush_demand + self.ordinary_demand
        self.base_net_stock: FloatArray = problem.fixed_supply - outflow

    @cached_property
    def can_reserve_stock(self) -> BoolArray:
        """A mask of the stock points that can reserve stock for a higher-priority claim.

        Such a stock point can have stock and a backlog in the same period.
        """
        has_rush, has_ordinary = self.rush_demand[:, -1] > 0, self.ordinary_demand[:, -1] > 0
        claim_count = has_rush * 1 + has_ordinary + self.problem.is_input
        point_mask: BoolArray = (claim_count > 1) & ~self.problem.is_perishable
        return point_mask

    @cached_property
    def max_order(self) -> FloatArray:
        """The largest non-firm order that fits the available hours, `[route, period]`."""
        problem, steps, resources = self.problem, self.problem.steps, self.problem.resources
        routes = problem.routes
        can_skip_setup = (resources.carry_over | resources.is_sequenced)[steps.resource]
        remaining_capacity = problem.load_limit - problem.compute_load(routes.firm_quantity, np.zeros((len(steps), 1)))
        hours = remaining_capacity[steps.resource] - np.where(can_skip_setup, 0.0, steps.setup_hours)[:, None]
        hours_per_unit = steps.hours_per_unit[:, None]
        step_limit = np.divide(hours, hours_per_unit, out=np.full(hours.shape, np.inf), where=hours_per_unit > 0)
        step_limit[hours < -1e-6 * np.maximum(problem.load_limit[steps.resource], 1.0)] = 0.0
        route_limit = np.where(
            routes.can_order, np.maximum(reduce_min_by_group(steps.route, step_limit, len(routes)), 0.0), 0.0
        )
        return round_quantity_down(route_limit, routes.lot_multiple[:, None], routes.min_order[:, None])

    def compute_max_supply(self, min_net_stock: FloatArray) -> MaxSupply:
        """Return the supply bounds for the plans whose net stock is at least `min_net_stock`, `[point, period]`.

        The bounds are propagated from components to parents. Each route is assumed to have exclusive use of all hours
        and inputs.
        """
        problem, echelons = self.problem, self.echelons
        routes, inputs, point_count = problem.routes, problem.inputs, len(problem.points)
        slack = self.base_net_stock + self.max_lost_sales - min_net_stock
        lanes = np.flatnonzero(echelons.is_internal)
        transfer_supply = self._compute_deliveries(lanes, np.cumsum(self.max_order[lanes], axis=1))
        external_supply, net_supply = np.zeros((2, point_count, problem.horizon))
        usage_per_unit = np.broadcast_to(inputs.get_unit_quantities(problem.horizon), (len(inputs), problem.horizon))
        for candidate_routes, level_lines, point_indices in zip(
            *(
                echelons.split_indices_by_level(echelon_indices)[::-1]
                for echelon_indices in self._get_echelon_indices()
            ),
            strict=True,
        ):
            level_routes, supplier_lines = candidate_routes[echelons.is_supplier[candidate_routes]], level_lines
            supplier_lines = supplier_lines[echelons.is_supplier[inputs.route[supplier_lines]]]
            input_points, route_positions = (
                inputs.point[supplier_lines],
                np.searchsorted(level_routes, inputs.route[supplier_lines]),
            )
            available_input = compute_suffix_min(np.maximum(slack[input_points] + net_supply[input_points], 0.0))
            input_limit = np.divide(
                available_input,
                usage_per_unit[supplier_lines],
                out=np.full(available_input.shape, np.inf),
                where=usage_per_unit[supplier_lines] > 0,
            )
            is_always_used = (usage_per_unit[supplier_lines] > 0).all(axis=1)
            lot_rules = routes.lot_multiple[level_routes, None], routes.min_order[level_routes, None]
            max_cumulative = round_quantity_down(
                reduce_min_by_group(route_positions[is_always_used], input_limit[is_always_used], len(level_routes)),
                *lot_rules,
            )
            max_per_period = np.minimum(
                round_quantity_down(reduce_min_by_group(route_positions, input_limit, len(level_routes)), *lot_rules),
                self.max_order[level_routes],
            )
            cumulative_starts, running_total = np.zeros(max_cumulative.shape), np.zeros(len(level_routes))
            for period in range(problem.horizon):
                cumulative_starts[:, period] = running_total = np.minimum(
                    running_total + max_per_period[:, period], max_cumulative[:, period]
                )
            external_supply += self._compute_deliveries(level_routes, cumulative_starts)
            net_supply[point_indices] = external_supply[point_indices]
            if transfer_supply[point_indices].any():
                own_slack = np.maximum(slack[point_indices] + external_supply[point_indices], 0.0)
                echelon_slack = sum_rows_by_group(echelons.point_echelon[point_indices], own_slack, len(echelons))[
                    echelons.point_echelon[point_indices]
                ]
                other_sites_slack = echelon_slack - np.where(np.isfinite(own_slack), own_slack, 0.0)
                net_supply[point_indices] += np.minimum(other_sites_slack, transfer_supply[point_indices])
        return MaxSupply(external_supply, net_supply, external_supply + transfer_supply)

    def _get_echelon_indices(self) -> tuple[IntArray, ...]:
        """Return the echelon of each route, of each input line and of each stock point."""
        echelons = self.echelons
        return echelons.route_echelon, echelons.route_echelon[self.problem.inputs.route], echelons.point_echelon

    def _compute_deliveries(self, route_indices: IntArray, cumulative_starts: FloatArray) -> FloatArray:
        """Convert the `cumulative_starts` of `route_indices` to cumulative deliveries, `[point, period]`."""
        problem, routes = self.problem, self.problem.routes
        route_deliveries = (
            take_periods(cumulative_starts, problem.find_latest_releases(route_indices))
            * routes.yields[route_indices, None]
        )
        return sum_rows_by_group(routes.point[route_indices], route_deliveries, len(problem.points))

    @cached_property
    def first_expiry(self) -> FloatArray:
        """The earliest period in which each stock point can write off stock, or infinity."""
        batches, points = self.problem.batches, self.problem.points
        return np.minimum(
            points.shelf_life,
            reduce_min_by_group(batches.point, batches.last_use_period.astype(np.float64), len(points)),
        )

    @cached_property
    def can_expire(self) -> BoolArray:
        """A mask of the echelons in which stock can expire within the horizon."""
        point_mask = self.first_expiry < self.problem.horizon
        return np.bincount(self.echelons.point_echelon, point_mask, len(self.echelons)) > 0
