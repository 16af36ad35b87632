"""Echelon stock: the cumulative deliveries that each echelon needs, regardless of its parents' decisions."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import FloatArray, sum_rows_by_group
from lotwise_smoothing.lagrangian.grids import reduce_min_by_group, round_quantity_up, take_periods
from lotwise_smoothing.lagrangian.supply import Supply


class MinRequirements(NamedTuple):
    """Cumulative lower bounds, `[echelon, period]`."""

    level: FloatArray  # Deliveries of non-firm orders + lost sales − waste.
    usage: FloatArray  # The usage by the parents' non-firm orders.


class ReferenceLevels(NamedTuple):
    """The level of each echelon in the just-in-time plan with no shortfall.

    An echelon's lag is the amount by which its level is below this reference level. A component's lag is limited by the
    sum of the parents' lag, the parents' bypass deliveries, and the component's unmet demand and floor.
    """

    level: FloatArray  # Clipped to the echelon's minimum and maximum level.
    clipped_excess: FloatArray  # The amount that clipping to the maximum removes.


def compute_min_requirements(supply: Supply, min_net_stock: FloatArray) -> MinRequirements:
    """Return the minimum requirements of the plans whose net stock is at least `min_net_stock`.

    `min_net_stock` is `[point, period]`. The requirements are propagated from end items to components.
    """
    echelons, links, routes = supply.echelons, supply.echelons.links, supply.problem.routes
    own_requirement, max_lost_sales = (
        echelons.sum_points_by_echelon(min_net_stock - supply.base_net_stock),
        echelons.sum_points_by_echelon(supply.max_lost_sales),
    )
    arrivals = np.where(links.is_bypass_open, routes.arrival_period[links.bypass_route], np.inf).min(axis=1)
    first_bypass = reduce_min_by_group(links.bypass_link, arrivals, len(links.parent_echelon))
    min_deliveries, usage = np.zeros((2, *own_requirement.shape))
    for level_echelons, level_links in zip(
        echelons.split_indices_by_level(np.arange(len(echelons))),
        echelons.split_indices_by_level(links.parent_echelon),
        strict=True,
    ):
        requirement = np.maximum.accumulate(
            own_requirement[level_echelons] + usage[level_echelons] - max_lost_sales[level_echelons], axis=1
        )
        min_deliveries[level_echelons] = round_quantity_up(
            requirement, echelons.lot_multiple[level_echelons, None], echelons.min_delivery[level_echelons, None]
        )
        covered_period = np.minimum(links.covered_period[level_links], first_bypass[level_links, None] - 1).astype(
            np.int64
        )
        link_usage = links.usage_ratio[level_links, None] * take_periods(
            min_deliveries[links.parent_echelon[level_links]], covered_period
        )
        usage += sum_rows_by_group(links.component_echelon[level_links], link_usage, len(echelons))
    level = np.maximum(np.maximum.accumulate(own_requirement + usage, axis=1), min_deliveries)
    return MinRequirements(np.where(supply.can_expire[:, None], own_requirement + usage, level), usage)


def compute_reference_levels(supply: Supply, min_level: FloatArray, max_level: FloatArray) -> ReferenceLevels:
    """Return the reference levels, clipped to `min_level` and `max_level`, both `[echelon, period]`."""
    echelons, links = supply.echelons, supply.echelons.links
    requirement = echelons.sum_points_by_echelon(supply.problem.points.floor - supply.base_net_stock)
    level = np.zeros(requirement.shape)
    for level_echelons, level_links in zip(
        echelons.split_indices_by_level(np.arange(len(echelons))),
        echelons.split_indices_by_level(links.parent_echelon),
        strict=True,
    ):
        level[level_echelons] = np.maximum(
            np.minimum(requirement[level_echelons], max_level[level_echelons]), min_level[level_echelons]
        )
        parent_level = take_periods(
            np.maximum(level[links.parent_echelon[level_links]], 0.0), links.covered_period[level_links]
        )
        requirement += sum_rows_by_group(
            links.component_echelon[level_links], links.usage_ratio[level_links, None] * parent_level, len(echelons)
        )
    return ReferenceLevels(level, np.maximum(requirement - level, 0.0))
