"""Echelon requirements: the minimum that orders must deliver for an item's own demand and for that of its parents.

If a parent has several routes, a component counts with its minimum usage over those routes. If lanes connect an item's
sites, the item and each of its components have one requirement for all sites.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, round_to_lots, sum_rows_by_group
from lotwise_model.bom import group_by_level
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, take_periods
from lotwise_smoothing.mip.grids import compute_suffix_max, reduce_any_by_group
from lotwise_smoothing.mip.network import (
    assign_pools,
    compute_pool_levels,
    compute_transfer_point_mask,
    expand_mask_to_inputs,
    find_bom_lines,
)
from lotwise_smoothing.mip.stocks import StockColumns


class _PoolBom(NamedTuple):
    """The minimum quantity of a component pool that is used per unit delivered to a parent pool."""

    parent_pool: IntArray
    component_pool: IntArray
    quantity: FloatArray


@dataclass(frozen=True, eq=False)
class Requirements:
    """The cumulative requirements of pools, as `[pool, arrival period]` grids.

    They satisfy: cumulative deliveries of non-firm orders + deferred quantity ≥ `cumulative_quantity`.
    """

    pool_by_point: IntArray  # The pool index of each stock point.
    cumulative_quantity: FloatArray  # Non-decreasing over the periods.
    deferral_columns: IntArray  # The quantity that is backlogged or below a floor, in this pool or its parents.
    can_deliver_late: BoolArray  # [pool]. If False, only lost sales are deferred, and they never decrease.
    # [pool, t]: the last period whose arrivals are all released by period t.
    covered_period: IntArray

    @classmethod
    def from_echelons(cls, stocks: StockColumns, floor_gap_columns: IntArray) -> Self:
        """Build the echelon requirement of each pool, including the usage by its parents."""
        problem = stocks.problem
        pool_by_point = assign_pools(problem, expand_mask_to_inputs(problem, compute_transfer_point_mask(problem)))
        is_supplier = (problem.routes.origin == NO_INDEX) & problem.routes.can_order.max(axis=1)
        pool_bom = _build_pool_bom(problem, pool_by_point, is_supplier)
        return cls._from_pools(
            stocks,
            floor_gap_columns,
            pool_by_point,
            is_supplier,
            pool_bom,
            compute_pool_levels(problem, pool_by_point),
            "deferred",
        )

    @classmethod
    def from_stock_points(cls, stocks: StockColumns, floor_gap_columns: IntArray) -> Self:
        """Build each stock point's own requirement, ignoring parents and other sites."""
        point_indices, empty_indices = np.arange(len(stocks.problem.points)), np.zeros(0, np.int64)
        is_supplier, empty_bom = (
            stocks.problem.routes.can_order.max(axis=1),
            _PoolBom(empty_indices, empty_indices, np.zeros(0)),
        )
        return cls._from_pools(
            stocks, floor_gap_columns, point_indices, is_supplier, empty_bom, 0 * point_indices, "site_deferred"
        )

    @classmethod
    def _from_pools(
        cls,
        stocks: StockColumns,
        floor_gap_columns: IntArray,
        pool_by_point: IntArray,
        is_supplier: BoolArray,
        pool_bom: _PoolBom,
        levels: IntArray,
        grid_name: str,
    ) -> Self:
        """Add the deferral columns as the grid `grid_name`, and propagate the requirements down the BOM."""
        problem, builder, point_count = stocks.problem, stocks.builder, len(pool_by_point)
        points, routes = problem.points, problem.routes
        claims = np.cumsum(points.outside_demand + problem.compute_usage(routes.firm_quantity), axis=1)
        shortage = sum_rows_by_group(pool_by_point, claims + points.floor - problem.fixed_supply, point_count)
        deferral_columns = (
            stocks.unserved_columns,
            stocks.late_rush_columns,
            stocks.input_shortage_columns,
            floor_gap_columns,
        )
        can_defer = reduce_any_by_group(pool_by_point, np.max(deferral_columns, axis=0) != NO_INDEX, point_count)
        temporary_deferral_columns = np.max(
            [np.where(stocks.has_lost_sales, NO_INDEX, stocks.unserved_columns), *deferral_columns[1:]], axis=(0, 2)
        )
        can_deliver_late = reduce_any_by_group(pool_by_point, temporary_deferral_columns != NO_INDEX, point_count)
        covered_period = _compute_covered_periods(problem, pool_by_point, is_supplier)
        lot_multiple, min_delivery = _compute_lot_rules(problem, pool_by_point, is_supplier)

        cumulative_quantity, lines_of_level = (
            np.zeros(problem.point_shape),
            group_by_level(levels[pool_bom.parent_pool]),
        )
        for level, level_pools in enumerate(group_by_level(levels)):
            net_requirement = np.maximum(shortage[level_pools], 0.0)
            rounded_requirement = round_to_lots(
                net_requirement, lot_multiple[level_pools], round_up=True, tolerance=1e-6
            )
            is_positive = net_requirement > 1e-6 + 1e-12 * problem.fixed_supply[level_pools]
            strict_requirement = np.maximum.accumulate(
                np.where(is_positive, np.maximum(rounded_requirement, min_delivery[level_pools]), 0.0), axis=1
            )
            cumulative_quantity[level_pools] = np.where(
                can_defer[level_pools].any(axis=1, keepdims=True),
                -compute_suffix_max(-net_requirement),
                strict_requirement,
            )
            if level < len(lines_of_level):
                level_lines = lines_of_level[level]
                parent_pools, component_pools, line_quantities = (
                    pool_bom.parent_pool[level_lines],
                    pool_bom.component_pool[level_lines],
                    pool_bom.quantity[level_lines],
                )
                parent_cells = parent_pools[:, None], covered_period[parent_pools]
                np.add.at(shortage, component_pools, cumulative_quantity[parent_cells] * line_quantities[:, None])
                np.logical_or.at(can_defer, component_pools, can_defer[parent_cells])
                np.logical_or.at(can_deliver_late, component_pools, can_deliver_late[parent_pools])

        pool_deferral_columns = builder.add_columns(grid_name, GridKind.DEFERRED, can_defer)
        rows = builder.add_equations(f"{grid_name}_sum", GridKind.DEFERRED, can_defer, (-1, pool_deferral_columns))
        builder.add_terms(rows[pool_by_point], *((1, columns) for columns in deferral_columns))
        parent_deferral_columns = take_periods(
            pool_deferral_columns[pool_bom.parent_pool], covered_period[pool_bom.parent_pool]
        )
        builder.add_terms(rows[pool_bom.component_pool], (pool_bom.quantity[:, None], parent_deferral_columns))
        return cls(pool_by_point, cumulative_quantity, pool_deferral_columns, can_deliver_late, covered_period)


def _build_pool_bom(problem: Problem, pool_by_point: IntArray, is_supplier: BoolArray) -> _PoolBom:
    """Return the BOM between pools. A component is included only if all of the parent's supplying routes use it."""
    routes, inputs, point_count, bom_lines = problem.routes, problem.inputs, len(pool_by_point), find_bom_lines(problem)
    bom_lines = bom_lines[is_supplier[inputs.route[bom_lines]]]
    usage_keys, usage_indices = np.unique(
        inputs.route[bom_lines] * point_count + pool_by_point[inputs.point[bom_lines]], return_inverse=True
    )
    route_indices, component_pools = np.divmod(usage_keys, point_count)
    period_usage = sum_rows_by_group(
        usage_indices, inputs.get_unit_quantities(problem.horizon)[bom_lines], len(usage_keys)
    )
    route_usage = (
        np.where(routes.can_order[route_indices], period_usage, np.inf).min(axis=1) / routes.yields[route_indices]
    )

    pair_keys, pair_indices, route_counts = np.unique(
        pool_by_point[routes.point[route_indices]] * point_count + component_pools,
        return_inverse=True,
        return_counts=True,
    )
    parent_pools, component_pools = np.divmod(pair_keys, point_count)
    min_usage = np.full(len(pair_keys), np.inf)
    np.minimum.at(min_usage, pair_indices, route_usage)
    is_on_all_routes = (
        route_counts == np.bincount(pool_by_point[routes.point[is_supplier]], minlength=point_count)[parent_pools]
    ) & (min_usage > 0)
    return _PoolBom(parent_pools[is_on_all_routes], component_pools[is_on_all_routes], min_usage[is_on_all_routes])


def _compute_covered_periods(problem: Problem, pool_by_point: IntArray, is_supplier: BoolArray) -> IntArray:
    """Return, for each `[pool, t]`, the last period whose arrivals are all released by period t."""
    routes, covered_period = problem.routes, np.full(problem.point_shape, problem.horizon - 1)
    np.minimum.at(
        covered_period[:, :-1], pool_by_point[routes.point[is_supplier]], routes.arrival_period[is_supplier, 1:] - 1
    )
    return covered_period


def _compute_lot_rules(
    problem: Problem, pool_by_point: IntArray, is_supplier: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return each pool's common lot multiple and its minimum delivery, both `[pool, 1]`.

    The lot multiple is 0 if the pool's supplying routes do not share one.
    """
    routes, supplied_pools = problem.routes, pool_by_point[problem.routes.point[is_supplier]]
    min_lot_multiple, max_lot_multiple, min_delivery = (
        np.full(len(pool_by_point), np.inf),
        np.zeros(len(pool_by_point)),
        np.full(len(pool_by_point), np.inf),
    )
    np.minimum.at(min_lot_multiple, supplied_pools, (routes.lot_multiple * routes.yields)[is_supplier])
    np.maximum.at(max_lot_multiple, supplied_pools, (routes.lot_multiple * routes.yields)[is_supplier])
    np.minimum.at(min_delivery, supplied_pools, (routes.min_order * routes.yields)[is_supplier])
    return np.where(min_lot_multiple == max_lot_multiple, min_lot_multiple, 0.0)[:, None], np.where(
        np.isfinite(min_delivery), min_delivery, 0.0
    )[:, None]
