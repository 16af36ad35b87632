"""The levels (cumulative deliveries) that are the states of an echelon's shortest path.

Between orders, the cost is linear in the level except at breakpoints, such as where stock equals a floor. Some shortest
path goes from breakpoint to breakpoint, with all but one of the orders between them at a size limit (Florian and Klein,
1971). With one such limit, the levels are therefore the breakpoints plus or minus multiples of the limit.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, round_to_lots
from lotwise_smoothing.lagrangian.grids import compute_suffix_min, reduce_max_by_group, reduce_min_by_group
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.requirements import compute_min_requirements, compute_reference_levels
from lotwise_smoothing.lagrangian.shortfall_ranges import ShortfallRanges

_RELATIVE_EPSILON = 1e-9
"""Differences below this fraction of an echelon's highest level are treated as rounding errors."""


class LevelLimits:
    """The minimum, maximum and reference level at the end of each period, `[echelon, period]`."""

    def __init__(self, data: RelaxationData, ranges: ShortfallRanges, uses_facility_form: BoolArray) -> None:
        echelons, supply = data.echelons, data.supply
        max_lost_sales = echelons.sum_points_by_echelon(supply.max_lost_sales)
        # Lost sales and waste need not be multiples of a lot.
        self.lot_multiple: FloatArray = np.where(
            supply.can_expire | (max_lost_sales[:, -1] > 0), 0.0, echelons.lot_multiple
        )[:, None]
        self.min_level = compute_min_requirements(supply, ranges.min_net_stock).level
        max_useful_delivery = np.bincount(
            echelons.route_echelon, data.max_useful_delivery * echelons.is_supplier, len(echelons)
        )
        supply_limit = round_to_lots(
            echelons.sum_points_by_echelon(ranges.max_supply.external_supply) + max_lost_sales,
            self.lot_multiple,
            round_up=False,
        )
        overall_max_level = np.minimum(
            round_to_lots(max_useful_delivery[:, None] + max_lost_sales[:, -1:], self.lot_multiple, round_up=True),
            supply_limit[:, -1:],
        )
        self.overall_max_level: FloatArray = np.maximum(overall_max_level, self.min_level.max(axis=1, keepdims=True))
        self.epsilon: FloatArray = _RELATIVE_EPSILON * np.maximum(
            np.maximum(self.overall_max_level, -self.min_level.min(axis=1, keepdims=True)), 1.0
        )

        stock_limit = echelons.sum_points_by_echelon(
            np.where(data.has_own_stock[:, None], ranges.max_net_stock - supply.base_net_stock, np.inf)
        )
        stock_limit = round_to_lots(np.minimum(stock_limit, self.overall_max_level), self.lot_multiple, round_up=False)
        # An echelon in facility-location form cannot propagate a lag, so its reference is its minimum level.
        max_reference_level = np.where(
            uses_facility_form[:, None], self.min_level, np.minimum(stock_limit, supply_limit)
        )
        self.reference_level, self.clipped_excess = compute_reference_levels(
            supply, self.min_level, max_reference_level
        )
        # Each distinct limit adds a level, so apply the supply limit only where it is at most the reference.
        max_level = np.where(
            supply_limit <= self.reference_level + self.epsilon, np.minimum(stock_limit, supply_limit), stock_limit
        )
        self.max_level: FloatArray = np.where(supply.can_expire[:, None], max_level, compute_suffix_min(max_level))
        # In facility-location form, a path places orders and has no levels.
        self.min_level[uses_facility_form] = self.max_level[uses_facility_form] = self.overall_max_level[
            uses_facility_form
        ] = self.lot_multiple[uses_facility_form] = 0.0
        self.uses_facility_form = uses_facility_form
        self.can_lag: BoolArray = (self.reference_level > self.min_level + self.epsilon) & ~uses_facility_form[:, None]


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of each echelon's path. Every field is indexed by echelon."""

    level_values: list[FloatArray]  # Ascending.
    first_index: IntArray  # [echelon, period]: the allowed closing levels are `first_index` to `end_index` − 1.
    end_index: IntArray
    zero_index: IntArray
    max_delivery: FloatArray  # The upper limit that the path enforces on each delivery. It may be infinite.
    # The lower limit, enforced on the routes whose own minimum is at least as large. It may be 0.
    min_delivery: FloatArray


def build_levels(data: RelaxationData, limits: LevelLimits, breakpoints: Iterable[FloatArray]) -> Levels:
    """Return the levels of every echelon.

    `breakpoints` are `[echelon, period]` grids of levels, with infinity in the cells that have no breakpoint.
    """
    min_level, max_level, epsilon = limits.min_level, limits.max_level, limits.epsilon
    grids = [np.zeros_like(epsilon), limits.overall_max_level, min_level, max_level]
    for grid in breakpoints:
        if (is_in_range := (grid > min_level) & (grid < max_level)).any():
            grid = np.where(is_in_range, grid, np.inf)
            grids += [
                round_to_lots(grid, limits.lot_multiple, round_up=should_round_up)
                for should_round_up in {True, not limits.lot_multiple.any()}
            ]
    level_values = _sort_unique_rows(np.hstack(grids), epsilon)
    level_counts = np.isfinite(level_values).sum(axis=1)
    echelon_levels = [
        levels[:level_count] for levels, level_count in zip(level_values, level_counts.tolist(), strict=True)
    ]

    max_delivery, min_delivery = _select_order_limits(data, limits, level_counts)
    for echelon in np.flatnonzero(np.isfinite(max_delivery) | (min_delivery > 0)).tolist():
        level_spacing, levels = min_delivery[echelon] or max_delivery[echelon], echelon_levels[echelon]
        spaced_levels = levels[0] + level_spacing * np.arange((levels[-1] - levels[0]) // level_spacing + 1)
        levels = np.append(levels, np.add.outer((levels - levels[0]) % level_spacing, spaced_levels))
        levels = _sort_unique_rows(levels[None, levels <= echelon_levels[echelon][-1]], epsilon[echelon])[0]
        echelon_levels[echelon] = levels[np.isfinite(levels)]

    level_boundaries = np.hstack([min_level - epsilon, max_level + epsilon, -epsilon])
    boundary_indices = np.array(
        [levels.searchsorted(boundaries) for levels, boundaries in zip(echelon_levels, level_boundaries, strict=True)]
    )
    horizon = min_level.shape[1]
    return Levels(
        echelon_levels,
        boundary_indices[:, :horizon],
        boundary_indices[:, horizon:-1],
        boundary_indices[:, -1],
        max_delivery,
        min_delivery,
    )


def compute_binding_minimum_mask(data: RelaxationData, limits: LevelLimits) -> BoolArray:
    """Return a mask of the routes whose minimum order is significant and is not already implied by the lot multiple."""
    routes = data.problem.routes
    is_large = routes.min_order > data.parameters.min_lot_ignore_ratio * data.order_scales.economic_lot
    is_implied = limits.lot_multiple[data.echelons.route_echelon, 0] >= routes.min_order * routes.yields
    is_binding: BoolArray = is_large & ~is_implied
    return is_binding


def _select_order_limits(
    data: RelaxationData, limits: LevelLimits, breakpoint_counts: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return `(max_delivery, min_delivery)`, the delivery limits that each echelon's path enforces.

    An echelon enforces at most one of the two. A maximum that is not enforced is infinity, and such a minimum is 0. The
    tightest limits are selected first, until they add `max_added_states` states.
    """
    echelons, parameters, routes = data.echelons, data.parameters, data.problem.routes
    echelon_count, is_supplier, overall_max_level = len(echelons), echelons.is_supplier, limits.overall_max_level[:, 0]
    echelon_by_supplier, yields = echelons.route_echelon[is_supplier], routes.yields[is_supplier]
    typical_lot = reduce_max_by_group(
        echelon_by_supplier, data.order_scales.typical_lot[is_supplier] * yields, echelon_count
    )
    max_delivery = reduce_max_by_group(
        echelon_by_supplier, data.supply.max_order[is_supplier].max(axis=1) * yields, echelon_count
    )
    is_binding = compute_binding_minimum_mask(data, limits)[is_supplier]
    min_delivery = reduce_min_by_group(
        echelon_by_supplier[is_binding], (routes.min_order[is_supplier] * yields)[is_binding], echelon_count
    )

    max_lot_ratio = np.where(
        np.isfinite(min_delivery), parameters.max_order_enforce_ratio, parameters.max_order_ignore_ratio
    )
    has_binding_maximum = (max_delivery > 0) & (
        max_delivery < np.minimum(max_lot_ratio * typical_lot, overall_max_level)
    )
    level_spacing = np.where(has_binding_maximum, max_delivery, min_delivery)
    candidate_echelons = np.flatnonzero(np.isfinite(level_spacing) & (overall_max_level > 0))
    level_range, lot_multiple = (
        (overall_max_level - np.minimum(limits.min_level.min(axis=1), 0.0))[candidate_echelons],
        limits.lot_multiple[candidate_echelons, 0],
    )
    multiple_count = (
        np.divide(level_range, lot_multiple, out=np.full(len(candidate_echelons), np.inf), where=lot_multiple > 0) + 1
    )
    level_counts = np.minimum(
        breakpoint_counts[candidate_echelons] * (level_range / level_spacing[candidate_echelons] + 1), multiple_count
    )
    state_counts = (
        level_counts
        * data.problem.horizon
        * np.bincount(echelon_by_supplier, minlength=echelon_count)[candidate_echelons]
    )
    slack_ratio = np.where(
        has_binding_maximum[candidate_echelons],
        level_spacing[candidate_echelons] / typical_lot[candidate_echelons],
        parameters.max_order_ignore_ratio + typical_lot[candidate_echelons] / level_spacing[candidate_echelons],
    )
    selection_order = np.argsort(slack_ratio, kind="stable")
    selection_order = selection_order[level_counts[selection_order] <= parameters.max_levels]
    is_enforced = np.isin(
        np.arange(echelon_count),
        candidate_echelons[selection_order][np.cumsum(state_counts[selection_order]) <= parameters.max_added_states],
    )
    return np.where(is_enforced & has_binding_maximum, max_delivery, np.inf), np.where(
        is_enforced & ~has_binding_maximum, min_delivery, 0.0
    )


def _sort_unique_rows(level_values: FloatArray, epsilon: FloatArray) -> FloatArray:
    """Sort each row of `level_values`, remove its duplicates, and pad it with infinity."""
    level_values = np.sort(level_values, axis=1)
    with np.errstate(invalid="ignore"):
        level_values[:, 1:][np.diff(level_values, axis=1) <= 1e-3 * epsilon] = np.inf
    return np.sort(level_values, axis=1)
