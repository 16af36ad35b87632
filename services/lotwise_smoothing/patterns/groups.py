"""The groups of routes that share a set-up, and the relations between those groups."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.common.features import Feature, find_supported_routes
from lotwise_smoothing.mip.families import compute_family_resource_mask
from lotwise_smoothing.mip.grids import reduce_any_by_group

_SUPPORTED_FEATURES = {
    Feature.BILL_OF_MATERIALS,
    Feature.SEVERAL_RESOURCES,
    Feature.SETUPS,
    Feature.CEILINGS,
    Feature.SEVERAL_ROUTES,
    Feature.NO_ROUTE,
    Feature.LANES,
    Feature.CLOSED_ROUTES,
    Feature.DATED_BOM,
    Feature.UNEQUAL_LEAD_TIMES,
    Feature.CHANGEOVERS,  # Only as family set-ups.
    Feature.STORAGE,
    Feature.UNMET_COST,
    Feature.STOCK_PENALTIES,
}


class Charge(NamedTuple):
    """The set-up of one group on one resource, which incurs hours and cost."""

    group_index: int
    step_index: int  # For a family, its first step.


@dataclass(frozen=True, eq=False)
class SetupGroups:
    """The set-up groups, as lists indexed by group.

    Each element of `children` maps the groups that supply an input to their lead times in periods.
    """

    routes: list[list[int]]
    route_setup_cost: list[float]  # Excluding the set-up costs of the route's steps.
    children: list[dict[int, int]]
    competitor_indices: list[list[int]]  # The groups that share a resource or supply the same item.
    charges: list[Charge]  # Sorted by group.
    charge_by_step: IntArray  # Has an extra last entry for the step NO_INDEX.

    def __len__(self) -> int:
        return len(self.routes)

    @property
    def parents(self) -> list[dict[int, int]]:
        """For each group, a mapping from each group that consumes its output to the lag in periods."""
        parent_lags: list[dict[int, int]] = [{} for _ in self.routes]
        for group_index, child_lags in enumerate(self.children):
            for child_index, lag in child_lags.items():
                parent_lags[child_index][group_index] = lag
        return parent_lags


def find_suitable_routes(problem: Problem) -> BoolArray:
    """Return a `[route]` mask of the routes whose quantities a linear programme can optimise for fixed set-ups."""
    routes, steps, resources = problem.routes, problem.steps, problem.resources
    is_resource_unsupported = resources.is_sequenced & ~compute_family_resource_mask(problem)
    has_lot_rules = routes.in_whole_units | np.isfinite(routes.max_lot)  # No Feature covers these lot rules.
    uses_unsupported_resource = reduce_any_by_group(steps.route, is_resource_unsupported[steps.resource], len(routes))
    is_supported = find_supported_routes(problem, _SUPPORTED_FEATURES)
    return is_supported & ~(has_lot_rules | uses_unsupported_resource) & routes.can_order.any(axis=1)


def compute_routes_per_setup(problem: Problem) -> float:
    """Return the mean number of routes per set-up group, which exceeds 1 if families share their set-ups."""
    steps = problem.steps
    is_family_step = (problem.resources.is_sequenced & ~problem.resources.carry_over)[steps.resource]
    if not is_family_step.any():
        return 1.0
    has_setup = steps.setup_hours + steps.setup_cost > 0
    has_own_setup = (problem.routes.setup_cost > 0) | (problem.routes.min_order > 0)
    has_own_setup[steps.route[has_setup & ~is_family_step]] = True
    family_count = np.unique(np.stack([steps.resource, steps.group])[:, is_family_step], axis=1).shape[1]
    return max(len(problem.routes) / int(family_count + has_own_setup.sum()), 1.0)


def build_setup_groups(problem: Problem, is_route_free: BoolArray, resource_indices: IntArray) -> SetupGroups:
    """Return the set-up groups of the free routes, and of all other routes on the resources in `resource_indices`."""
    steps, resources = problem.steps, problem.resources
    has_setup = (steps.setup_hours + steps.setup_cost > 0) | resources.carry_over[steps.resource]
    # The key is (resource, family) or (NO_INDEX, route).
    routes_by_key: dict[tuple[int, int], list[int]] = defaultdict(list)
    steps_by_key: dict[tuple[int, int], dict[int, list[int]]] = defaultdict(dict)  # By key and resource.
    for route in np.flatnonzero(is_route_free & (problem.routes.setup_cost > 0)).tolist():
        routes_by_key[NO_INDEX, route].append(route)
    for step_index in np.flatnonzero(has_setup & np.isin(steps.resource, resource_indices)).tolist():
        resource, route = int(steps.resource[step_index]), int(steps.route[step_index])
        key = (resource, int(steps.group[step_index])) if resources.is_sequenced[resource] else (NO_INDEX, route)
        routes_by_key[key] += [route] * (route not in routes_by_key[key])
        steps_by_key[key].setdefault(resource, []).append(step_index)

    charges, charge_by_step = list[Charge](), np.full(len(steps) + 1, NO_INDEX)
    for group_index, key in enumerate(routes_by_key):
        for charge_steps in steps_by_key[key].values():
            charge_by_step[charge_steps] = len(charges)
            charges.append(Charge(group_index, charge_steps[0]))
    routes_by_group = list(routes_by_key.values())
    return SetupGroups(
        routes_by_group,
        [problem.routes.setup_cost[route] if resource == NO_INDEX else 0.0 for resource, route in routes_by_key],
        _find_child_lags(problem, routes_by_group, is_route_free),
        _find_competitors(problem, routes_by_group, charges, is_route_free),
        charges,
        charge_by_step,
    )


def _find_child_lags(
    problem: Problem, routes_by_group: list[list[int]], is_route_free: BoolArray
) -> list[dict[int, int]]:
    """Return, for each group, a mapping from its nearest supplying groups to their lags in periods.

    The search passes through routes that need no set-up.
    """
    routes, inputs = problem.routes, problem.inputs
    groups_by_route, supply_routes_by_route = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for group_index, group_routes in enumerate(routes_by_group):
        for route in group_routes:
            groups_by_route[route].append(group_index)
    for route, point in zip(inputs.route.tolist(), inputs.point.tolist(), strict=True):
        if is_route_free[route] and routes.origin[route] == NO_INDEX:
            supply_routes_by_route[route] += range(problem.route_starts[point], problem.route_starts[point + 1])
    child_lags_by_group: list[dict[int, int]] = []
    for group_index, group_routes in enumerate(routes_by_group):
        child_lags, stack, visited_routes = {}, [(route, 0) for route in group_routes], set(group_routes)
        while stack:
            route, lag = stack.pop()
            for supply_route in sorted(set(supply_routes_by_route[route]) - visited_routes):
                visited_routes.add(supply_route)
                supplier_lag = lag + int(routes.arrival_period[supply_route, 0])
                child_lags.update(dict.fromkeys(groups_by_route[supply_route], supplier_lag))
                stack += [] if groups_by_route[supply_route] else [(supply_route, supplier_lag)]
        overlapping_groups = {
            other_group_index: 0 for route in group_routes for other_group_index in groups_by_route[route]
        }
        child_lags |= {
            other_group_index: 0
            for other_group_index in overlapping_groups
            if len(routes_by_group[other_group_index]) > len(group_routes)
        }
        child_lags_by_group.append(
            {child_index: lag for child_index, lag in child_lags.items() if child_index != group_index}
        )
    return child_lags_by_group


def _find_competitors(
    problem: Problem, routes_by_group: list[list[int]], charges: list[Charge], is_route_free: BoolArray
) -> list[list[int]]:
    """Return, for each group, the other groups that share a resource or an item with it.

    Groups without a free route are excluded.
    """
    item_by_route = problem.points.item[problem.routes.point]
    groups_by_key: dict[tuple[str, int], set[int]] = defaultdict(set)
    for group_index, step_index in charges:
        groups_by_key["resource", int(problem.steps.resource[step_index])].add(group_index)
    for group_index, group_routes in enumerate(routes_by_group):
        for route in group_routes:
            groups_by_key["item", int(item_by_route[route])].add(group_index)
    competitors: list[set[int]] = [set() for _ in routes_by_group]
    free_groups = {
        group_index for group_index, group_routes in enumerate(routes_by_group) if is_route_free[group_routes].any()
    }
    for groups in (group_set & free_groups for group_set in groups_by_key.values()):
        for group_index in groups:
            competitors[group_index] |= groups - {group_index}
    return [sorted(group_set) for group_set in competitors]
