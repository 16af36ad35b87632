"""Upper limits on order quantities, which make the model bounded.

The limits hold for the optimal plan with the lowest production. If reducing an order cannot make a plan worse, that
plan produces only what demand, floors and parent items require. The module `overproduction` covers the other cases.
"""

from dataclasses import dataclass

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, round_to_lots, sum_rows_by_group
from lotwise_model.bom import group_by_level
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.grids import (
    compute_suffix_any,
    compute_suffix_max,
    compute_suffix_sum,
    lag_values,
    reduce_any_by_group,
)
from lotwise_smoothing.mip.network import assign_pools, compute_pool_levels, compute_transfer_point_mask, find_bom_lines
from lotwise_smoothing.mip.overproduction import compute_overproduction


@dataclass(frozen=True, eq=False)
class ProductionLimits:
    """Upper limits on the non-firm orders, in units started. At least one optimal plan satisfies all of them."""

    max_order: FloatArray  # [route, period]: the limit on one order.
    max_remaining: FloatArray  # [route, period]: the limit on the sum of the orders from that period on.
    may_overproduce: BoolArray  # [route]: producing more than the requirement may be optimal.

    @property
    def max_total(self) -> FloatArray:
        return self.max_remaining[:, 0]


def compute_production_limits(
    problem: Problem, *, is_complete: bool = True, previous_quantities: FloatArray | None = None
) -> ProductionLimits:
    """Return upper limits on the non-firm orders of `problem`.

    Args:
        problem: The problem to bound.
        is_complete: If True, the limits hold for the best complete plan. If False, they hold for the best plan at any
            shortfall.
        previous_quantities: The previous plan's order quantities, `[route, period]`. With a change cost, keeping them
            may be optimal.
    """
    routes, inputs, bom_lines = problem.routes, problem.inputs, find_bom_lines(problem)
    pool_by_point, is_lane = assign_pools(problem, compute_transfer_point_mask(problem)), routes.origin != NO_INDEX
    levels, capacity_limit = compute_pool_levels(problem, pool_by_point), _compute_capacity_limit(problem)
    previous_total = (
        np.zeros(len(routes)) if previous_quantities is None else (previous_quantities * routes.can_order).sum(axis=1)
    )
    may_overproduce, initial_excess, additional_excess = compute_overproduction(
        problem, pool_by_point, levels, previous_total, capacity_limit.sum(axis=1)
    )
    lot_surplus = compute_suffix_sum(routes.can_order * routes.min_order[:, None])
    transfer_surplus = np.bincount(routes.point, is_lane * (lot_surplus[:, 0] + additional_excess), len(pool_by_point))
    requirement_bound = _RequirementBound(problem, pool_by_point, is_complete, transfer_surplus.astype(np.float64))

    # An extra lot may be made in every period, to bridge a changeover or to replace an expired lot.
    can_bridge_changeover = reduce_any_by_group(
        problem.steps.route, problem.resources.is_sequenced[problem.steps.resource], len(routes)
    )
    lot_surplus *= (can_bridge_changeover | problem.is_perishable[routes.point])[:, None]

    max_order, max_remaining = np.zeros((2, *problem.route_shape))
    parent_usage, lines_of_level = (
        np.zeros(problem.point_shape),
        group_by_level(levels[routes.point[inputs.route[bom_lines]]]),
    )
    for level, level_routes in enumerate(group_by_level(levels[routes.point])):
        route_indices = level_routes[~is_lane[level_routes]]
        arrival_periods = np.minimum(routes.arrival_period[route_indices], problem.horizon - 1)
        requirement = requirement_bound.compute_remaining_requirement(np.flatnonzero(levels == level), parent_usage)[
            pool_by_point[routes.point[route_indices]]
        ]
        requirement = np.take_along_axis(requirement, arrival_periods, axis=1) / routes.yields[route_indices, None]
        quantity_with_overproduction = (
            np.maximum(requirement, initial_excess[route_indices, None]) + additional_excess[route_indices, None]
        )
        min_order = routes.min_order[route_indices, None]
        max_quantity = _compute_max_lot_total(
            np.where(may_overproduce[route_indices, None], quantity_with_overproduction, requirement),
            routes.lot_multiple[route_indices, None],
            min_order,
        )
        max_order[route_indices] = np.minimum(
            np.maximum(max_quantity, min_order * can_bridge_changeover[route_indices, None]),
            capacity_limit[route_indices],
        )
        max_remaining[route_indices] = np.minimum(
            max_quantity + lot_surplus[route_indices], compute_suffix_sum(capacity_limit[route_indices])
        )
        if level < len(lines_of_level):
            level_lines = bom_lines[lines_of_level[level]]
            np.add.at(
                parent_usage,
                inputs.point[level_lines],
                max_remaining[inputs.route[level_lines]] * inputs.quantity[level_lines, None],
            )

    if is_lane.any():  # A transfer of more than the total supply would have to be returned at once.
        max_transfer = (
            compute_max_supply(problem, max_remaining[:, 0])[:, -1]
            + np.bincount(pool_by_point, transfer_surplus, len(pool_by_point))[pool_by_point]
        )
        max_order[is_lane] = np.minimum(max_transfer[routes.point, None], capacity_limit)[is_lane]
        max_remaining[is_lane] = compute_suffix_sum(max_order[is_lane])
    return ProductionLimits(max_order, max_remaining, may_overproduce)


def compute_max_supply(problem: Problem, max_totals: FloatArray) -> FloatArray:
    """Return an upper bound on the cumulative supply, `[point, period]`.

    `max_totals` is the limit on the sum of each route's non-firm orders.
    """
    routes, pool_by_point = problem.routes, assign_pools(problem, compute_transfer_point_mask(problem))
    max_production = np.bincount(
        routes.point, max_totals * routes.yields * (routes.origin == NO_INDEX), len(pool_by_point)
    )
    supply = (
        problem.fixed_supply
        + max_production[:, None]
        + problem.allowed_input_shortage * compute_transfer_point_mask(problem)[:, None]
    )
    return sum_rows_by_group(pool_by_point, np.maximum.accumulate(supply, axis=1), len(pool_by_point))[pool_by_point]


def compute_priority_claim_mask(problem: Problem) -> BoolArray:
    """Return a mask of the stock points that are inputs or have rush demand. Both claims rank above ordinary demand."""
    has_claims: BoolArray = problem.is_input | problem.points.rush_demand.any(axis=1)
    return has_claims


def compute_hard_floor(problem: Problem) -> FloatArray:
    """Return the floors that every complete plan satisfies, `[point, period]`. A priced floor counts as 0."""
    return problem.points.floor * np.isinf(problem.points.below_floor_cost)[:, None]


def compute_complete_plan_backlog_mask(problem: Problem) -> BoolArray:
    """Return a `[point, period]` mask: True if a complete plan can have a backlog.

    A backlog requires that stock is zero, or that it is reserved and reaches zero later. A positive hard floor prevents
    zero stock.
    """
    can_be_empty = compute_hard_floor(problem) <= 0
    can_reserve = compute_priority_claim_mask(problem) & ~problem.is_perishable
    return problem.points.can_backlog & np.where(can_reserve[:, None], compute_suffix_any(can_be_empty), can_be_empty)


class _RequirementBound:
    """An upper bound on the requirement that the orders arriving in a period or later must cover.

    Stock on hand and receipts are netted only where they can neither expire nor move to another site.
    """

    def __init__(
        self, problem: Problem, pool_by_point: IntArray, is_complete: bool, transfer_surplus: FloatArray
    ) -> None:
        points, self._pool_by_point = problem.points, pool_by_point
        claims = points.outside_demand + problem.compute_usage(problem.routes.firm_quantity)
        net_requirement = np.cumsum(claims, axis=1) - problem.fixed_supply
        self._peak_requirement = compute_suffix_max(net_requirement + points.floor)
        # If a period cannot open with a backlog, earlier orders cover all earlier requirements.
        self._has_no_backlog = np.zeros(problem.point_shape, np.bool_)
        self._has_no_backlog[:, 1:] = is_complete & ~compute_complete_plan_backlog_mask(problem)[:, :-1]
        self._covered_requirement = np.where(
            self._has_no_backlog, lag_values(net_requirement + compute_hard_floor(problem), 1), -np.inf
        )

        self._is_gross = compute_transfer_point_mask(problem) | problem.is_perishable
        # Perishable stock for a floor may have to be made again in each period.
        remaining_floor_sum = compute_suffix_sum(points.floor)
        is_perishable = reduce_any_by_group(pool_by_point, problem.is_perishable, len(pool_by_point))[
            pool_by_point, None
        ]
        self._gross_requirement = np.where(
            self._has_no_backlog, compute_suffix_sum(claims), claims.sum(axis=1, keepdims=True)
        )
        self._gross_requirement += (
            np.where(is_perishable, remaining_floor_sum, compute_suffix_max(points.floor)) + transfer_surplus[:, None]
        )

    def compute_remaining_requirement(self, point_indices: IntArray, parent_usage: FloatArray) -> FloatArray:
        """Return the bound for the pools of `point_indices`, `[pool, period]`.

        `parent_usage`, `[point, period]`, is an upper bound on the parents' usage from each period on.
        """
        parent_usage = parent_usage[point_indices]
        net_requirement = self._peak_requirement[point_indices] + np.minimum(
            parent_usage[:, :1], parent_usage - self._covered_requirement[point_indices]
        )
        gross_requirement = self._gross_requirement[point_indices] + np.where(
            self._has_no_backlog[point_indices], parent_usage, parent_usage[:, :1]
        )
        return sum_rows_by_group(
            self._pool_by_point[point_indices],
            np.where(self._is_gross[point_indices, None], gross_requirement, net_requirement),
            len(self._pool_by_point),
        )


def _compute_capacity_limit(problem: Problem) -> FloatArray:
    """Return the largest order that fits the available hours, `[route, period]`."""
    steps, resources = problem.steps, problem.resources
    setup_hours = np.where((resources.carry_over | resources.is_sequenced)[steps.resource], 0.0, steps.setup_hours)
    hours = np.maximum(problem.load_limit[steps.resource] - setup_hours[:, None], 0.0)
    max_order = np.where(problem.routes.can_order, np.inf, 0.0)
    uses_hours = steps.hours_per_unit > 0
    np.minimum.at(max_order, steps.route[uses_hours], hours[uses_hours] / steps.hours_per_unit[uses_hours, None])
    return max_order


def _compute_max_lot_total(requirement: FloatArray, lot_multiple: FloatArray, min_order: FloatArray) -> FloatArray:
    """Return the largest order total for `requirement` in which the last order cannot be reduced or removed."""
    total_before_last_order = round_to_lots(requirement - lot_multiple, lot_multiple, round_up=True, tolerance=1e-9)
    return np.where(requirement > 1e-9, total_before_last_order + min_order, 0.0)
