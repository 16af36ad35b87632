"""Derivation of a safety stock penalty for plants that have a backlog or lost-sale cost.

A safety stock violation without a penalty outranks every cost, so a plan would give up any sale to avoid it. The
derived penalty is as high as possible without making it worthwhile to give up a sale.

A sale and a safety stock compete if they need the same scarce *node*: an item, a resource or a store. One unit of a
node is worth the smallest loss that its absence causes to a sale. One unit of safety stock is worth the minimum, over
the nodes it needs, of the amount needed times the node's value. All stock points of an item form one node.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, expand_groups, group_rows
from lotwise_model.bom import compute_low_level_codes, group_by_level
from lotwise_model.compilation.scarcity import find_scarce_supplies, find_surplus_points
from lotwise_model.compilation.valuation import compute_replacement_cost
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import StockPoints
from lotwise_model.tables import Bom

_BREAK_EVEN_FRACTION = 0.8  # Below 1, to leave a margin for the error of the linear estimate.
# The minimum penalty as a fraction of the premium, for negative echelon holding costs.
_MIN_PREMIUM_FRACTION = 0.1


class _Usage(NamedTuple):
    """A sparse matrix: one unit of `item` needs `amount` of `node`."""

    item: IntArray
    node: IntArray
    amount: FloatArray

    def select_rows(self, rows: IntArray | BoolArray) -> "_Usage":
        return _Usage(self.item[rows], self.node[rows], self.amount[rows])

    def merge_duplicates(self, operation: np.ufunc) -> "_Usage":
        """Return one row per `(item, node)` pair, with the amounts reduced by `operation`."""
        sorted_usage = self.select_rows(np.lexsort((self.node, self.item)))
        group_starts = np.flatnonzero(
            np.diff(sorted_usage.item, prepend=NO_INDEX) | np.diff(sorted_usage.node, prepend=NO_INDEX)
        )
        return _Usage(
            sorted_usage.item[group_starts],
            sorted_usage.node[group_starts],
            operation.reduceat(sorted_usage.amount, group_starts),
        )


def derive_safety_stock_prices(problem: Problem) -> Problem:
    """Derive a penalty for each floor that has none, if any stock point has a `backlog_cost` or an `unmet_cost`.

    With D and L the break-even prices per unit of a one-period delay and of a lost sale, and T the period count:

        penalty per period = echelon holding cost + _BREAK_EVEN_FRACTION × min(D, L / 2T)

    The last period is also charged the cost of replacing the stock. Otherwise, depleting the stock before the end of
    the horizon would appear to save money.
    """
    points = problem.points
    sale_prices = np.column_stack([points.backlog_cost, points.unmet_cost])
    explicit_prices = sale_prices.max(axis=1, where=np.isfinite(sale_prices), initial=0.0)
    max_sale_cost = (explicit_prices * points.ordinary_demand.max(axis=1)).max()
    is_derived = np.isinf(points.below_floor_cost) & points.floor.any(axis=1)
    if not (max_sale_cost and is_derived.any()):
        return problem

    # Ignore firm orders, so that freezing a period does not change the cost of the same plan.
    firm_quantities, is_firm = np.zeros_like(problem.routes.firm_quantity), np.zeros_like(problem.routes.is_firm)
    problem_without_firm_orders = replace(
        problem, routes=replace(problem.routes, firm_quantity=firm_quantities, is_firm=is_firm), frozen_periods=0
    )
    return replace(problem, points=_compute_floor_penalties(problem_without_firm_orders, is_derived, max_sale_cost))


def _compute_floor_penalties(problem: Problem, is_derived: BoolArray, max_sale_cost: float) -> StockPoints:
    """Return the stock points with derived penalties set where `is_derived` is true.

    `max_sale_cost` is the highest cost of missing one stock point's demand in one period.
    """
    points = problem.points
    sale_prices = np.column_stack([points.backlog_cost, points.unmet_cost])
    replacement_cost = compute_replacement_cost(problem).max(axis=1)
    sale_prices[:, 1] -= replacement_cost  # A lost sale saves its production cost.
    # Ignore sales that cost nothing to miss: safety stock is never the reason for missing them.
    sale_prices[(sale_prices <= 0) | ~points.ordinary_demand.any(axis=1, keepdims=True)] = np.inf
    max_delay_price, max_lost_sale_price = (
        _BREAK_EVEN_FRACTION * _compute_break_even_prices(problem, sale_prices) / [1, 2]
    ).T
    # `max_premium` keeps the penalty finite, and independent of the units, for stock that competes with no sale.
    max_premium = replacement_cost + max_sale_cost / np.where(is_derived, points.floor.max(axis=1), 1.0)
    premium = np.minimum.reduce([max_delay_price, max_lost_sale_price / problem.horizon, max_premium])
    penalty = np.maximum(_compute_echelon_holding_cost(problem) + premium, _MIN_PREMIUM_FRACTION * premium)
    # `avoidable_cost` excludes surplus inputs, because including their cost would reward consuming them.
    avoidable_cost = compute_replacement_cost(problem, find_surplus_points(problem)).max(axis=1)
    final_gap_cost = np.minimum(replacement_cost, avoidable_cost + max_lost_sale_price) + _amortize_setup_cost(problem)
    return replace(
        points,
        below_floor_cost=np.where(is_derived, penalty, points.below_floor_cost),
        final_gap_cost=final_gap_cost * is_derived,
        has_derived_price=is_derived,
    )


def _amortize_setup_cost(problem: Problem) -> FloatArray:
    """Return each stock point's cheapest set-up cost per unit of floor, or 0 if demand needs a set-up anyway."""
    routes, steps, floor = problem.routes, problem.steps, problem.points.floor.max(axis=1)
    route_setup_cost = routes.setup_cost + np.bincount(steps.route, steps.setup_cost, len(routes))
    setup_cost = np.minimum.reduceat(route_setup_cost, problem.route_starts[:-1])
    has_no_net_requirement = problem.exploded_demand.sum(axis=1) <= problem.fixed_supply[:, -1]
    unit_setup_cost: FloatArray = np.divide(
        setup_cost, floor, out=np.zeros(len(floor)), where=has_no_net_requirement & (floor > 0)
    )
    return unit_setup_cost


def _compute_echelon_holding_cost(problem: Problem) -> FloatArray:
    """Return each stock point's unit holding cost minus the holding cost of its inputs.

    The inputs' cost is summed per unit of output for each route, and the maximum over the routes is subtracted.
    """
    routes, inputs, holding_cost = problem.routes, problem.inputs, problem.points.holding_cost.max(axis=1)
    route_input_cost = np.bincount(inputs.route, inputs.quantity * holding_cost[inputs.point], len(routes))
    input_holding_cost = np.zeros(len(holding_cost))
    np.maximum.at(input_holding_cost, routes.point, route_input_cost / routes.yields)
    echelon_cost: FloatArray = holding_cost - input_holding_cost
    return echelon_cost


def _compute_break_even_prices(problem: Problem, sale_prices: FloatArray) -> FloatArray:
    """Return the price at which a unit of stock is worth as much as the sales that it can displace.

    `sale_prices` and the result have shape `[point, 2]`. Column 0 is the price of a one-period delay. Column 1 is the
    price of a lost sale, for the whole horizon. The result is infinite for a stock point that competes with no sale.
    """
    item_indices, direct_usage = problem.points.item, _list_direct_usage(problem)
    node_count = len(item_indices) + len(problem.resources) + len(problem.stores)
    levels = compute_low_level_codes(Bom(direct_usage.item, direct_usage.node), node_count)

    item_prices, node_prices = np.full((2, node_count, sale_prices.shape[1]), np.inf)
    np.minimum.at(item_prices, item_indices, sale_prices)
    sold_items = np.flatnonzero(np.isfinite(item_prices).any(axis=1))
    total_usage = _explode_usage(sold_items, direct_usage.merge_duplicates(np.maximum), levels)
    np.minimum.at(node_prices, total_usage.node, item_prices[total_usage.item] / total_usage.amount[:, None])
    is_scarce_point, is_scarce_resource = find_scarce_supplies(problem)
    node_prices[np.setdiff1d(item_indices, item_indices[is_scarce_point])] = np.inf
    node_prices[len(item_indices) + np.flatnonzero(~is_scarce_resource)] = np.inf
    break_even_prices = node_prices.copy()
    # An item's delay price (column 0) also bounds its lost-sale price (column 1). Stock built from a scarce input can
    # avoid its penalty in every period, although the displaced sale is delayed only briefly.
    node_prices[: len(item_indices), 1] = node_prices[: len(item_indices)].min(axis=1)
    for rows in reversed(group_by_level(levels[direct_usage.item])):
        inherited_prices = direct_usage.amount[rows, None] * node_prices[direct_usage.node[rows]]
        np.minimum.at(node_prices, direct_usage.item[rows], inherited_prices)
        np.minimum.at(break_even_prices, direct_usage.item[rows], inherited_prices)
    return break_even_prices[item_indices]


def _list_direct_usage(problem: Problem) -> _Usage:
    """Return each route's node usage per unit of output. Nodes are numbered as items, then resources, then stores."""
    points, routes, inputs, steps = problem.points, problem.routes, problem.inputs, problem.steps
    route_item, first_store_node = points.item[routes.point], len(points) + len(problem.resources)
    component_usage = _Usage(
        route_item[inputs.route], points.item[inputs.point], inputs.quantity / routes.yields[inputs.route]
    )
    resource_usage = _Usage(
        route_item[steps.route],
        len(points) + steps.resource,
        _estimate_hours_per_unit(problem),
    )
    storage_usage = _Usage(points.item, first_store_node + points.store, points.space * (points.store != NO_INDEX))
    usage = _concatenate_usage(component_usage, resource_usage, storage_usage)
    # Drop transfers' self-references.
    return usage.select_rows((usage.amount > 0) & (usage.item != usage.node))


def _estimate_hours_per_unit(problem: Problem) -> FloatArray:
    """Estimate, for each step, the hours that one delivered unit makes unavailable to other items.

    Some hours are per lot: the set-up time of a step with no run time, and `capacity / max_items` on a resource with
    `max_items`. They are divided by a lot size, taken as the larger of the floor and the mean demand per period.
    """
    routes, steps, resources = problem.routes, problem.steps, problem.resources
    lot_size = np.maximum(problem.points.floor.max(axis=1), problem.exploded_demand.mean(axis=1))[
        routes.point[steps.route]
    ]
    slot_hours = (resources.capacity.max(axis=1) / np.maximum(resources.max_items, 1))[steps.resource]
    hours_per_lot = np.maximum(slot_hours, steps.setup_hours * (steps.hours_per_unit == 0))
    amortized_hours = np.divide(hours_per_lot, lot_size, out=np.zeros(len(lot_size)), where=lot_size > 0)
    hours_per_unit: FloatArray = np.maximum(steps.hours_per_unit / routes.yields[steps.route], amortized_hours)
    return hours_per_unit


def _explode_usage(item_indices: IntArray, direct_usage: _Usage, levels: IntArray) -> _Usage:
    """Return the total usage of every node per unit of each of `item_indices`, summed over all BOM levels.

    Each item also uses one unit of its own node. `levels` holds the low-level code of each node.
    """
    starts, rows_by_item = group_rows(direct_usage.item, len(levels))
    pending_usage, level_usages = _Usage(item_indices, item_indices, np.ones(len(item_indices))), []
    for level in range(int(levels.max()) + 1):
        is_current = levels[pending_usage.node] == level
        level_usage = pending_usage.select_rows(is_current).merge_duplicates(np.add)
        level_usages.append(level_usage)
        parent_rows, offsets = expand_groups(np.diff(starts)[level_usage.node])
        parent_usage = level_usage.select_rows(parent_rows)
        unit_child_usage = direct_usage.select_rows(rows_by_item[starts[parent_usage.node] + offsets])
        child_usage = _Usage(parent_usage.item, unit_child_usage.node, parent_usage.amount * unit_child_usage.amount)
        pending_usage = _concatenate_usage(pending_usage.select_rows(~is_current), child_usage)
    return _concatenate_usage(*level_usages)


def _concatenate_usage(*parts: _Usage) -> _Usage:
    return _Usage(*map(np.concatenate, zip(*parts, strict=True)))
