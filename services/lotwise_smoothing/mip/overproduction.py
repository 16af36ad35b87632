"""Limits on overproduction: when producing more than the requirement can be optimal, and by how much.

Reducing an unneeded order can make a plan worse in two ways. It can leave idle hours that `idle_cost` or
`min_utilization` penalises. Or it can leave components in stock that cost more to hold, expire, or exceed a ceiling or
a store's capacity. The first case is limited by the resource's capacity. The second is limited by the unavoidable
supply of components, since the production of any other components could be reduced too.
"""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.bom import group_by_level
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.grids import compute_suffix_sum, reduce_any_by_group
from lotwise_smoothing.mip.network import compute_transfer_point_mask, estimate_typical_amounts, find_bom_lines
from lotwise_smoothing.mip.scaling import choose_unit

_TOKEN_ORDER_SIZE = 1e-4
_MAX_LOT_CYCLE = 100
"""The maximum number of parent lots that are made to consume an integer number of component lots."""


class OverproductionLimits(NamedTuple):
    """Limits on overproduction by route, in units started.

    Some optimal plan orders at most max(requirement, initial_excess) + additional_excess.
    """

    may_overproduce: BoolArray  # If False, some optimal plan orders only the requirement.
    initial_excess: FloatArray  # The quantity that can be made from the components' opening stock.
    additional_excess: FloatArray


def compute_overproduction(
    problem: Problem, pool_by_point: IntArray, levels: IntArray, previous_total: FloatArray, capacity_limit: FloatArray
) -> OverproductionLimits:
    """Return the overproduction limits of each route.

    Args:
        problem: The problem to bound.
        pool_by_point: The pool index of each stock point.
        levels: The low-level code of each stock point's pool.
        previous_total: Each route's total quantity in the previous plan. With a change cost, keeping it may be optimal.
        capacity_limit: The total quantity that the available hours allow on each route.
    """
    routes, inputs, bom_lines = problem.routes, problem.inputs, find_bom_lines(problem)
    initial_excess, additional_excess = np.zeros(len(routes)), _compute_filler_quantity(problem) + previous_total
    lot_surplus = routes.can_order.sum(axis=1) * routes.min_order
    np.add.at(
        additional_excess,
        inputs.route[bom_lines],
        lot_surplus[inputs.route[bom_lines]] * _compute_lot_cycles(problem, bom_lines),
    )
    initial_surplus = np.bincount(pool_by_point, problem.points.on_hand, len(pool_by_point)).astype(np.float64)
    later_surplus = np.bincount(
        pool_by_point, _compute_unavoidable_surplus(problem, lot_surplus), len(pool_by_point)
    ).astype(np.float64)

    # The first units consume the opening stock only if the BOM line is undated and no stock expires or is transferred.
    can_leave_stock = compute_transfer_point_mask(problem) | problem.is_perishable
    is_dated = (inputs.first_period > 0) | (inputs.end_period < problem.horizon)
    uses_opening_stock_first = ~(is_dated | can_leave_stock[inputs.point] | can_leave_stock[routes.point[inputs.route]])
    lines_of_level = dict(enumerate(group_by_level(levels[routes.point[inputs.route[bom_lines]]])))
    for level, level_routes in reversed(list(enumerate(group_by_level(levels[routes.point])))):
        if level in lines_of_level:
            level_lines = bom_lines[lines_of_level[level]]
            line_routes, component_pools, line_quantities = (
                inputs.route[level_lines],
                pool_by_point[inputs.point[level_lines]],
                inputs.quantity[level_lines],
            )
            units_per_component = np.divide(
                1.0, line_quantities, out=np.zeros(len(level_lines)), where=line_quantities > 0
            )
            quantity_from_opening_stock = initial_surplus[component_pools] * units_per_component
            np.maximum.at(
                initial_excess, line_routes, quantity_from_opening_stock * uses_opening_stock_first[level_lines]
            )
            np.add.at(
                additional_excess,
                line_routes,
                later_surplus[component_pools] * units_per_component
                + quantity_from_opening_stock * ~uses_opening_stock_first[level_lines],
            )
        for surplus, excess in ((initial_surplus, initial_excess), (later_surplus, additional_excess)):
            deliveries = routes.yields[level_routes] * np.minimum(excess[level_routes], capacity_limit[level_routes])
            np.add.at(surplus, pool_by_point[routes.point[level_routes]], deliveries)
    return OverproductionLimits(
        _compute_harmful_reduction_mask(problem) | (previous_total > 0), initial_excess, additional_excess
    )


def compute_setup_incentive_mask(problem: Problem) -> BoolArray:
    """Return a mask of the resources on which an unneeded set-up can improve a plan by using idle hours."""
    steps, resources, changeover_table = problem.steps, problem.resources, problem.changeovers
    entry_resources = np.repeat(np.arange(len(resources)), changeover_table.group_counts**2)
    entry_indices = (
        changeover_table.offsets[entry_resources]
        + np.arange(len(entry_resources))
        - np.searchsorted(entry_resources, entry_resources)
    )
    setup_resources = np.append(steps.resource, entry_resources)
    setup_hours = np.append(steps.setup_hours, changeover_table.hours[entry_indices])
    setup_cost = np.append(steps.setup_cost, changeover_table.cost[entry_indices])
    raises_utilization = (resources.min_utilization[setup_resources] > 0) & (setup_hours > 0)
    return reduce_any_by_group(
        setup_resources,
        raises_utilization | (resources.idle_cost[setup_resources] * setup_hours > setup_cost),
        len(resources),
    )


def compute_token_order_sizes(problem: Problem) -> FloatArray:
    """Return, for each route, the size of a minimal order that is placed only to cause a set-up."""
    return _TOKEN_ORDER_SIZE * choose_unit(estimate_typical_amounts(problem))[problem.routes.point]


def _compute_harmful_reduction_mask(problem: Problem) -> BoolArray:
    """Return a mask of the routes on which reducing an unneeded order, with no other change, can make a plan worse."""
    points, routes, inputs = problem.points, problem.routes, problem.inputs
    remaining_holding_cost = compute_suffix_sum(points.holding_cost) + points.surplus_cost[:, None]
    # Transferable or perishable stock may leave before it incurs any holding cost.
    stays_in_stock = ~(compute_transfer_point_mask(problem) | problem.is_perishable)
    arrival_periods = np.minimum(routes.arrival_period, problem.horizon - 1)
    holding_saving = np.take_along_axis(remaining_holding_cost[routes.point], arrival_periods, axis=1)
    holding_saving *= (routes.yields * stays_in_stock[routes.point])[:, None]
    input_cost = (remaining_holding_cost + points.waste_cost[:, None])[inputs.point] * inputs.get_unit_quantities(
        problem.horizon
    )
    unused_input_cost = sum_rows_by_group(inputs.route, input_cost, len(routes))
    is_limited = np.isfinite(points.ceiling.min(axis=1)) | (points.store != NO_INDEX)
    has_limited_input = reduce_any_by_group(inputs.route, is_limited[inputs.point], len(routes))
    return has_limited_input | _compute_idle_cost_dominance_mask(
        problem, routes.variable_cost + holding_saving - unused_input_cost
    )


def _compute_idle_cost_dominance_mask(problem: Problem, unit_saving: FloatArray) -> BoolArray:
    """Return a mask of the routes on which the idle hours from reducing an order can outweigh `unit_saving`."""
    steps, resources, routes = problem.steps, problem.resources, problem.routes

    def sum_steps_by_route(step_values: FloatArray) -> FloatArray:
        return np.bincount(steps.route, step_values, len(routes)).astype(np.float64)

    idle_cost = resources.idle_cost[steps.resource]
    saving_per_unit = np.where(routes.can_order, unit_saving, np.inf).min(axis=1)
    saving_per_unit -= sum_steps_by_route(idle_cost * steps.hours_per_unit)

    # With carry-over, removing a run can remove both its own set-up and another route's.
    saving_per_setup = steps.setup_cost - idle_cost * steps.setup_hours
    min_saving = np.zeros(len(resources))
    np.minimum.at(min_saving, steps.resource, saving_per_setup)
    saving_per_setup = np.where(resources.carry_over[steps.resource], 2 * min_saving[steps.resource], saving_per_setup)
    saving_per_run = routes.setup_cost + sum_steps_by_route(saving_per_setup)
    min_reduction = np.where(np.isfinite(routes.max_lot), 0.0, routes.min_order)
    saving_per_run += min_reduction * np.where(np.isfinite(saving_per_unit), saving_per_unit, 0.0)
    has_min_utilization = sum_steps_by_route(resources.min_utilization[steps.resource]) > 0
    can_dominate: BoolArray = (saving_per_unit < 0) | (saving_per_run < 0) | has_min_utilization
    return can_dominate


def _compute_filler_quantity(problem: Problem) -> FloatArray:
    """Return the maximum quantity that each route may produce only to avoid idle hours."""
    steps, resources, routes = problem.steps, problem.resources, problem.routes
    can_fill = _compute_idle_cost_dominance_mask(problem, routes.variable_cost)
    if not can_fill.any():
        return np.zeros(len(routes))
    hours_per_unit = steps.hours_per_unit + steps.setup_hours / routes.max_lot[steps.route]
    fills_hours = ((resources.idle_cost + resources.min_utilization)[steps.resource] > 0) & (hours_per_unit > 0)
    quantity = np.zeros(problem.route_shape)
    np.maximum.at(
        quantity,
        steps.route[fills_hours],
        resources.capacity[steps.resource[fills_hours]] / hours_per_unit[fills_hours, None],
    )
    quantity += np.maximum(routes.min_order, compute_token_order_sizes(problem))[:, None]
    return np.where(can_fill, (quantity * routes.can_order).sum(axis=1), 0.0)


def _compute_unavoidable_surplus(problem: Problem, lot_surplus: FloatArray) -> FloatArray:
    """Return each stock point's maximum surplus from receipts, firm orders, released floors and lot remainders."""
    points, routes = problem.points, problem.routes
    floor_decrease = np.maximum(-np.diff(points.floor, axis=1), 0.0).sum(axis=1)
    can_release_floor = problem.is_perishable | np.isfinite(points.below_floor_cost)
    floor_surplus = np.where(can_release_floor, points.floor.sum(axis=1), floor_decrease)
    lot_remainders = np.bincount(routes.point, lot_surplus * routes.yields, len(points))
    surplus: FloatArray = problem.fixed_supply[:, -1] - points.on_hand + floor_surplus + lot_remainders
    return surplus


def _compute_lot_cycles(problem: Problem, bom_lines: IntArray) -> FloatArray:
    """Return the lot cycle of each of `bom_lines`, limited to `_MAX_LOT_CYCLE`.

    A lot cycle is the smallest number of parent lots that consumes an integer number of component lots.
    """
    inputs, routes = problem.inputs, problem.routes
    usage_per_lot = routes.lot_multiple[inputs.route[bom_lines]] * inputs.quantity[bom_lines]
    component_lot = np.zeros(len(problem.points))
    np.maximum.at(component_lot, routes.point, routes.lot_multiple * routes.yields)
    component_lot = component_lot[inputs.point[bom_lines]]
    has_both_lots = (usage_per_lot > 0) & (component_lot > 0)
    component_lots = np.outer(
        usage_per_lot[has_both_lots] / component_lot[has_both_lots], np.arange(1, _MAX_LOT_CYCLE + 1)
    )
    is_integral = np.abs(component_lots - np.round(component_lots)) < 1e-9
    is_integral[:, -1] = True
    cycle_length = np.ones(len(usage_per_lot))
    cycle_length[has_both_lots] = is_integral.argmax(axis=1) + 1
    return cycle_length
