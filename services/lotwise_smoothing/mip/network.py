"""The material flow between stock points: pools of stock points that lanes connect, and BOM relations."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.bom import compute_low_level_codes, group_by_level
from lotwise_model.problem import Problem
from lotwise_model.tables import Bom


def compute_transfer_point_mask(problem: Problem) -> BoolArray:
    """Return a mask of the stock points that send or receive transfers."""
    routes, point_mask = problem.routes, np.zeros(len(problem.points), np.bool_)
    is_lane = routes.origin != NO_INDEX
    point_mask[routes.origin[is_lane]] = point_mask[routes.point[is_lane]] = True
    return point_mask


def assign_pools(problem: Problem, is_pooled: BoolArray) -> IntArray:
    """Return the pool index of each stock point.

    The stock points of one item that are in the mask `is_pooled` share a pool. Every other stock point has its own
    pool. A pool has the index of its first stock point, so `[pool, period]` and `[point, period]` grids have the same
    shape.
    """
    item_by_point, point_indices = problem.points.item, np.arange(len(problem.points))
    first_point_by_item = np.full(item_by_point.max(initial=0) + 1, len(point_indices))
    np.minimum.at(first_point_by_item, item_by_point[is_pooled], point_indices[is_pooled])
    return np.where(is_pooled, first_point_by_item[item_by_point], point_indices)


def find_bom_lines(problem: Problem) -> IntArray:
    """Return the indices of the inputs that are components, excluding the inputs of transfers."""
    return np.flatnonzero(problem.routes.origin[problem.inputs.route] == NO_INDEX)


def compute_pool_levels(problem: Problem, pool_by_point: IntArray) -> IntArray:
    """Return the low-level code of each stock point's pool.

    `pool_by_point` gives each stock point's pool index. Every lane must lie within one pool, so that the pools form no
    cycle.
    """
    inputs, bom_lines = problem.inputs, find_bom_lines(problem)
    if len(bom_lines) == len(inputs) and (pool_by_point == np.arange(len(pool_by_point))).all():
        return problem.levels
    parent_points = problem.routes.point[inputs.route[bom_lines]]
    bom = Bom(pool_by_point[parent_points], pool_by_point[inputs.point[bom_lines]], inputs.quantity[bom_lines])
    return compute_low_level_codes(bom, len(pool_by_point))[pool_by_point]


def expand_mask_to_inputs(problem: Problem, point_mask: BoolArray) -> BoolArray:
    """Return a mask of the stock points in `point_mask` and of all their direct and indirect inputs."""
    inputs, closure_mask = problem.inputs, point_mask.copy()
    parent_points = problem.routes.point[inputs.route]
    while (is_new := closure_mask[parent_points] & ~closure_mask[inputs.point]).any():
        closure_mask[inputs.point[is_new]] = True
    return closure_mask


def estimate_typical_amounts(problem: Problem) -> FloatArray:
    """Estimate the largest quantity that each stock point holds, receives or uses in one period.

    The estimate includes the usage by parent items. All stock points of a pool get the same value.
    """
    points, routes, inputs = problem.points, problem.routes, problem.inputs
    flows = (points.outside_demand, points.floor, points.receipt_quantity, problem.sum_by_point(routes.firm_quantity))
    point_magnitude = np.max([points.on_hand, *(flow.max(axis=1) for flow in flows)], axis=0)
    np.maximum.at(point_magnitude, routes.point, routes.min_order)
    pool_by_point, bom_lines, magnitude = (
        assign_pools(problem, compute_transfer_point_mask(problem)),
        find_bom_lines(problem),
        np.zeros(len(point_magnitude)),
    )
    np.maximum.at(magnitude, pool_by_point, point_magnitude)
    parent_points = routes.point[inputs.route[bom_lines]]
    for level_lines in group_by_level(compute_pool_levels(problem, pool_by_point)[parent_points]):
        usage = magnitude[pool_by_point[parent_points[level_lines]]] * inputs.quantity[bom_lines[level_lines]]
        np.maximum.at(magnitude, pool_by_point[inputs.point[bom_lines[level_lines]]], usage)
    return magnitude[pool_by_point]
