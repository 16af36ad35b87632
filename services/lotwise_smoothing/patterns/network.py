"""The material flow of a problem's free routes, as a network of activities. The other routes keep their orders.

The network omits ceilings, stores and shelf life, and may lose a sale to keep stock for later. It never orders more
than is required, and enforces floors even if they have a finite penalty. Its plans are therefore only proposals, which
the evaluator must check.
"""

from dataclasses import dataclass

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, compute_tolerance, group_rows
from lotwise_model.problem import Problem
from lotwise_smoothing.common.records import Records, create_records
from lotwise_smoothing.mip.grids import compute_suffix_max, reduce_any_by_group
from lotwise_smoothing.mip.network import compute_pool_levels
from lotwise_smoothing.patterns import state as records


@dataclass(frozen=True, eq=False)
class NetRequirements:
    """Net requirements and surplus stock, `[point, period]`, after netting against all fixed supply."""

    hard_demand: FloatArray
    deferrable_demand: FloatArray  # Demand that may be backlogged or lost.
    surplus: FloatArray  # Fixed supply that becomes available to free orders in this period.

    @classmethod
    def from_problem(cls, problem: Problem, free_mask: BoolArray, fixed_quantities: FloatArray) -> "NetRequirements":
        """Compute the requirements for the orders in `free_mask`. `fixed_quantities` holds all other orders."""
        points, is_route_free = problem.points, free_mask.max(axis=1)
        is_supplied = reduce_any_by_group(problem.routes.point, is_route_free, len(points))[:, None]
        is_consumed = reduce_any_by_group(problem.inputs.point, is_route_free[problem.inputs.route], len(points))[
            :, None
        ]
        is_deferrable = np.isfinite(points.backlog_cost) | (points.has_lost_sales & (points.floor.max(axis=1) == 0))
        gross_deferrable_demand = points.ordinary_demand * is_deferrable[:, None]
        gross_hard_demand = points.outside_demand - gross_deferrable_demand + problem.compute_usage(fixed_quantities)
        fixed_supply = problem.compute_cumulative_supply(problem.compute_arrivals(fixed_quantities))
        hard_demand, surplus = _net_shortage(
            np.cumsum(gross_hard_demand, axis=1) + points.floor - fixed_supply, is_supplied
        )
        deferrable_demand, surplus = _net_shortage(np.cumsum(gross_deferrable_demand, axis=1) - surplus, is_supplied)
        epsilon = 0.01 * compute_tolerance(fixed_supply[:, -1:])
        grids = (hard_demand, deferrable_demand, surplus * is_consumed)
        return cls(
            *(np.where(increments > epsilon, increments, 0.0) for increments in np.diff(grids, axis=2, prepend=0.0))
        )


def _net_shortage(cumulative_shortage: FloatArray, is_supplied: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the cumulative deliveries that cover `cumulative_shortage`, and the remaining cumulative surplus."""
    required_deliveries = np.maximum.accumulate(np.maximum(cumulative_shortage, 0.0), axis=1) * is_supplied
    return required_deliveries, np.maximum(-compute_suffix_max(cumulative_shortage - required_deliveries), 0.0)


class Network:
    """The activities, terms, demands and row limits of the linear programme."""

    def __init__(
        self,
        problem: Problem,
        free_mask: BoolArray,
        requirements: NetRequirements,
        resource_indices: IntArray,
        fixed_load: FloatArray,
    ) -> None:
        """Build the network for the orders in `free_mask`.

        Args:
            problem: The problem to plan.
            free_mask: A `[route, period]` mask of the orders that the search may change.
            requirements: The requirements that the free orders must meet.
            resource_indices: The resources that the free orders use, one for each line.
            fixed_load: The load that no pattern changes, `[line, period]`.
        """
        self._problem, self._resource_indices, horizon = problem, resource_indices, problem.horizon
        self._activities: list[tuple[IntArray, FloatArray, IntArray]] = []
        self._terms: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._demands: list[tuple[IntArray, FloatArray]] = []
        self._activity_count, slot_count, surplus_amounts = (
            0,
            len(resource_indices) * horizon,
            requirements.surplus[requirements.surplus > 0],
        )
        self._node_count = slot_count + len(surplus_amounts)
        capacity = problem.resources.capacity[resource_indices]
        self.hours_per_row_unit = np.maximum(capacity.max(axis=1), 1.0)  # By line.
        self.limits = np.append(
            (capacity - fixed_load) / self.hours_per_row_unit[:, None], np.ones(len(surplus_amounts))
        )
        self._pricing_ranks = _compute_pricing_ranks(problem)

        setup_nodes = self._add_nodes(slot_count)
        self._add_terms(self._add_activities(setup_nodes, 0.0, 0), np.arange(slot_count), 0.0)
        self._demands.append((setup_nodes, np.ones(slot_count)))
        self._add_overtime()
        self._stock_node_indices = self._add_stock_nodes(free_mask)
        self._add_surplus_stock(requirements.surplus, slot_count)
        order_activities = self._add_orders(free_mask)
        self._add_demands(self._stock_node_indices, requirements.hard_demand)
        self._add_deferrable_demand(requirements.deferrable_demand)
        self._build_records(order_activities)

    @property
    def node_count(self) -> int:
        """The number of nodes plus the number of rows, which share one index range."""
        return self._node_count

    def _add_nodes(self, node_count: int) -> IntArray:
        self._node_count += node_count
        return np.arange(self._node_count - node_count, self._node_count)

    def _add_activities(self, node_indices: IntArray, cost: FloatArray | float, rank: IntArray | int) -> IntArray:
        """Add one activity for each of `node_indices`, and return the activity indices.

        Activities are priced in order of `rank`.
        """
        self._activities.append(
            (node_indices, np.broadcast_to(cost, node_indices.shape), np.broadcast_to(rank, node_indices.shape))
        )
        self._activity_count += len(node_indices)
        return np.arange(self._activity_count - len(node_indices), self._activity_count)

    def _add_terms(self, activity_indices: IntArray, input_indices: IntArray, amount: FloatArray | float) -> None:
        """Make each of `activity_indices` consume `amount` of the corresponding row or node in `input_indices`."""
        self._terms.append((activity_indices, input_indices, np.broadcast_to(amount, activity_indices.shape)))

    def _add_demands(self, node_indices: IntArray, amounts: FloatArray) -> None:
        self._demands.append((node_indices[amounts > 0], amounts[amounts > 0]))

    def _add_overtime(self) -> None:
        """Model limited overtime as a demand for the maximum hours, each of which is either used or left unused."""
        resources, resource_indices = self._problem.resources, self._resource_indices
        scaled_max_overtime = resources.max_overtime[resource_indices] / self.hours_per_row_unit[:, None]
        line_indices, period_indices = np.nonzero((scaled_max_overtime > 0) & np.isfinite(scaled_max_overtime))
        node_indices = self._add_nodes(len(line_indices))
        cost = (resources.overtime_cost + resources.idle_cost)[resource_indices] * self.hours_per_row_unit
        self._add_activities(node_indices, 0.0, 0)
        self._add_terms(
            self._add_activities(node_indices, cost[line_indices], 0),
            line_indices * self._problem.horizon + period_indices,
            -1.0,
        )
        self._add_demands(node_indices, scaled_max_overtime[line_indices, period_indices])

    def _add_stock_nodes(self, free_mask: BoolArray) -> IntArray:
        """Add nodes and holding activities for the stock points that free orders supply or consume.

        Return the node indices, `[point, period]`, with NO_INDEX for other stock points.
        """
        problem, is_route_free = self._problem, free_mask.max(axis=1)
        involved_points = np.union1d(
            problem.routes.point[is_route_free], problem.inputs.point[is_route_free[problem.inputs.route]]
        )
        node_indices = np.full(problem.point_shape, NO_INDEX)
        node_indices[involved_points] = self._add_nodes(len(involved_points) * problem.horizon).reshape(
            len(involved_points), -1
        )
        point_indices, period_indices = np.nonzero(node_indices[:, 1:] != NO_INDEX)
        cost, rank = (
            problem.points.holding_cost[point_indices, period_indices],
            self._pricing_ranks[point_indices, period_indices + 1],
        )
        self._add_terms(
            self._add_activities(node_indices[point_indices, period_indices + 1], cost, rank),
            node_indices[point_indices, period_indices],
            1.0,
        )
        return node_indices

    def _add_surplus_stock(self, surplus: FloatArray, first_row: int) -> None:
        """Add activities that draw on `surplus`. Each unit drawn saves the cost of holding it to the horizon."""
        points, (point_indices, period_indices) = self._problem.points, np.nonzero(surplus)
        remaining_holding_cost = np.cumsum(points.holding_cost[:, ::-1], axis=1)[:, ::-1] + points.surplus_cost[:, None]
        activity_indices = self._add_activities(
            self._stock_node_indices[point_indices, period_indices],
            -remaining_holding_cost[point_indices, period_indices],
            self._pricing_ranks[point_indices, period_indices],
        )
        self._add_terms(
            activity_indices, first_row + np.arange(len(point_indices)), 1 / surplus[point_indices, period_indices]
        )

    def _add_orders(self, free_mask: BoolArray) -> IntArray:
        """Add an activity for each free order, and return the indices as `[route, period]`.

        One unit of an activity is one unit delivered. Its cost is net of the idle cost that its hours save.
        """
        problem, horizon = self._problem, self._problem.horizon
        routes, steps, inputs = problem.routes, problem.steps, problem.inputs
        idle_saving = np.bincount(
            steps.route, steps.hours_per_unit * problem.resources.idle_cost[steps.resource], len(routes)
        )
        route_indices, period_indices = np.nonzero(free_mask)
        arrival_cells = routes.point[route_indices], routes.arrival_period[route_indices, period_indices]
        cost = (routes.variable_cost[route_indices, period_indices] - idle_saving[route_indices]) / routes.yields[
            route_indices
        ]
        order_activities = np.full(free_mask.shape, NO_INDEX)
        order_activities[free_mask] = self._add_activities(
            self._stock_node_indices[arrival_cells],
            cost,
            self._pricing_ranks[arrival_cells] + (routes.origin[route_indices] != NO_INDEX),
        )

        step_indices, period_indices = np.nonzero(free_mask[steps.route] & (steps.hours_per_unit > 0)[:, None])
        route_indices, line_indices = (
            steps.route[step_indices],
            np.searchsorted(self._resource_indices, steps.resource[step_indices]),
        )
        hours = steps.hours_per_unit[step_indices] / (
            routes.yields[route_indices] * self.hours_per_row_unit[line_indices]
        )
        self._add_terms(order_activities[route_indices, period_indices], line_indices * horizon + period_indices, hours)

        input_indices, period_indices = np.nonzero(free_mask[inputs.route] & (inputs.get_unit_quantities(horizon) > 0))
        route_indices = inputs.route[input_indices]
        usage = inputs.quantity[input_indices] / routes.yields[route_indices]
        self._add_terms(
            order_activities[route_indices, period_indices],
            self._stock_node_indices[inputs.point[input_indices], period_indices],
            usage,
        )
        return order_activities

    def _add_deferrable_demand(self, amounts: FloatArray) -> None:
        """Add demands that are met from their period's stock, deferred to the next period, or left unmet."""
        points, horizon = self._problem.points, self._problem.horizon
        point_indices = np.flatnonzero(amounts.any(axis=1))
        node_indices = self._add_nodes(len(point_indices) * horizon).reshape(len(point_indices), horizon)
        ranks = np.broadcast_to(self._pricing_ranks.max() + 1 + horizon - np.arange(horizon), node_indices.shape)
        backlog_cost, unmet_cost = (
            np.broadcast_to(cost[point_indices, None], node_indices.shape)
            for cost in (points.backlog_cost, points.unmet_cost)
        )
        self._add_terms(
            self._add_activities(node_indices.ravel(), 0.0, ranks.ravel()),
            self._stock_node_indices[point_indices].ravel(),
            1.0,
        )
        is_last_period = np.arange(horizon) == horizon - 1
        has_zero_floor = points.floor[point_indices] == 0
        can_be_late = np.isfinite(backlog_cost) & ~is_last_period & has_zero_floor
        self._add_terms(
            self._add_activities(node_indices[can_be_late], backlog_cost[can_be_late], ranks[can_be_late]),
            node_indices[can_be_late] + 1,
            1.0,
        )
        can_be_unmet = np.isfinite(unmet_cost) & ~can_be_late & has_zero_floor
        self._add_activities(
            node_indices[can_be_unmet],
            (unmet_cost + np.nan_to_num(backlog_cost, posinf=0.0))[can_be_unmet],
            ranks[can_be_unmet],
        )
        self._add_demands(node_indices, amounts[point_indices])

    def _build_records(self, order_activities: IntArray) -> None:
        """Sort the activities by rank, and store the activities, terms, demands and `order_activities` as arrays."""
        node_indices, cost, rank = map(np.concatenate, zip(*self._activities, strict=True))
        activity_indices, input_indices, amount = map(np.concatenate, zip(*self._terms, strict=True))
        sort_order = np.argsort(rank, kind="stable")
        sorted_indices = np.append(np.argsort(sort_order), NO_INDEX)
        term_starts, term_order = group_rows(sorted_indices[activity_indices], len(sort_order))
        self.activities: Records = create_records(
            records.ACTIVITY,
            len(sort_order),
            node=node_indices[sort_order],
            cost=cost[sort_order],
            first_term=term_starts[:-1],
            end_term=term_starts[1:],
        )
        self.terms: Records = create_records(
            records.TERM, len(term_order), index=input_indices[term_order], amount=amount[term_order]
        )
        node_indices, amount = map(np.concatenate, zip(*self._demands, strict=True))
        self.demands: Records = create_records(records.DEMAND, len(node_indices), node=node_indices, amount=amount)
        self.orders: IntArray = sorted_indices[order_activities]


def _compute_pricing_ranks(problem: Problem) -> IntArray:
    """Return the pricing order, `[point, period]`: earlier periods first, and components before their parents.

    Ranks are even, which leaves the odd values for transfers.
    """
    levels = compute_pool_levels(problem, problem.points.item)
    level_count = int(levels.max()) + 1
    return 2 * (np.arange(problem.horizon) * level_count + level_count - levels[:, None])
