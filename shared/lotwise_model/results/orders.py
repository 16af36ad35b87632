"""Orders identified by name, so that they can be matched between versions of a plant."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import (
    NO_INDEX,
    FloatArray,
    IntArray,
    factorize_values,
    find_indices,
    select_cells,
    sum_rows_by_group,
)
from lotwise_model.plan import Plan, assign_to_first_routes, get_initial_carry_over
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source


class OrderKey(NamedTuple):
    """The identity of an order. With a blank site and route, it denotes the item's total for the period.

    In a plant without sites or named routes, that total is the order itself.
    """

    item: str
    period: str  # The release period.
    site: str = ""
    route: str = ""


OrderIds = Mapping[OrderKey, str]


class OrderGrid(NamedTuple):
    """Quantities as `[row, release period]`, with the item, site and route name of each row."""

    row_keys: list[tuple[str, str, str]]
    quantities: FloatArray

    def to_orders(self, period_ids: Sequence[str]) -> dict[OrderKey, float]:
        """Return the non-zero quantities by OrderKey, labelling the columns with `period_ids`."""
        row, period = np.nonzero(self.quantities)
        cells = zip(row.tolist(), period.tolist(), self.quantities[row, period].tolist(), strict=True)
        return {self.get_key(row, period_ids[period]): quantity for row, period, quantity in cells}

    def get_key(self, row: int, period_id: str) -> OrderKey:
        item_code, site, route_name = self.row_keys[row]
        return OrderKey(item_code, period_id, site, route_name)


def has_sites_or_named_routes(plant: Plant) -> bool:
    """Return whether an order of `plant` needs a site or a route name to identify it."""
    return plant.items.has_sites or any(plant.problem.routes.name)


def has_unnamed_route(plant: Plant, point_index: int) -> bool:
    """Return whether the stock point at `point_index` in `plant` has a route with a blank name."""
    return "" in plant.problem.routes.name[slice(*plant.problem.route_starts[point_index : point_index + 2])]


def list_route_keys(plant: Plant) -> list[tuple[str, str, str]]:
    """Return the item code, site and name of each route."""
    items, routes = plant.items, plant.problem.routes
    point_and_name_pairs = zip(routes.point.tolist(), routes.name, strict=True)
    return [(items.code[point], items.site[point], route_name) for point, route_name in point_and_name_pairs]


def tabulate_orders_by_route(plant: Plant, plan: Plan) -> OrderGrid:
    """Return the order quantities of `plan`, a plan for `plant`, with one row per route."""
    return OrderGrid(list_route_keys(plant), plan.quantities)


def tabulate_orders_by_item(plant: Plant, plan: Plan) -> OrderGrid:
    """Return the quantities made or bought with one row per item, summed over the item's sites.

    Transfers are excluded, because they would count the same units twice.

    Args:
        plant: The planned plant.
        plan: A plan for `plant`.
    """
    problem, item_codes = plant.problem, list(dict.fromkeys(plant.items.code))
    quantities, routes = plan.quantities, problem.routes
    if has_sites_or_named_routes(plant):
        is_made_or_bought = routes.source != Source.TRANSFER
        quantities = sum_rows_by_group(
            factorize_values(plant.items.code)[routes.point[is_made_or_bought]],
            quantities[is_made_or_bought],
            len(item_codes),
        )
    return OrderGrid([(item_code, "", "") for item_code in item_codes], quantities)


def find_released_routes(plant: Plant) -> IntArray:
    """Return the route of each released order, or NO_INDEX if `plant` no longer has that route."""
    routes = plant.problem.routes
    route_keys = list(zip(routes.point.tolist(), routes.name, strict=True)) if plant.as_released else []
    return find_indices(list(plant.as_released.iterate_rows("item", "route")), route_keys)


def reindex_plan(plan: Plan, source_plant: Plant, target_plant: Plant) -> Plan | None:
    """Translate a plan from one version of a plant to another, matching routes and periods by name.

    An order on a removed route moves to the first open route of its stock point.

    Args:
        plan: A plan for `source_plant`.
        source_plant: The original plant.
        target_plant: The plant that the result is for.

    Returns:
        The translated plan, or None if `source_plant` lacks the target's first period or the plants share no stock
        point.
    """
    source_problem, target_problem = source_plant.problem, target_plant.problem
    period_map, point_map = (
        find_indices(target_plant.periods.ids, source_plant.periods.ids),
        map_point_indices(source_plant, target_plant),
    )
    if period_map[0] == NO_INDEX or (point_map == NO_INDEX).all():
        return None
    route_map = find_indices(
        list(zip(point_map[source_problem.routes.point].tolist(), source_problem.routes.name, strict=True)),
        list(zip(target_problem.routes.point.tolist(), target_problem.routes.name, strict=True)),
    )
    orders, route_points = (
        select_cells(plan.quantities, np.arange(len(route_map)), period_map, 0),
        point_map[source_problem.routes.point],
    )
    is_retained, is_removed = route_map != NO_INDEX, (route_map == NO_INDEX) & (route_points != NO_INDEX)
    quantities = assign_to_first_routes(
        target_problem, sum_rows_by_group(route_points[is_removed], orders[is_removed], len(target_problem.points))
    )
    quantities[route_map[is_retained]] += orders[is_retained]

    resource_map = find_indices(source_plant.resources.ids, target_plant.resources.ids)
    step_map = find_indices(
        list(zip(target_problem.steps.route.tolist(), target_problem.steps.resource.tolist(), strict=True)),
        list(
            zip(
                route_map[source_problem.steps.route].tolist(),
                resource_map[source_problem.steps.resource].tolist(),
                strict=True,
            )
        ),
    )
    # Keep a carried set-up only if the target resource has carry-over and the route still has a step on it.
    was_carried = plan.carried_routes[source_problem.steps.resource] == source_problem.steps.route[:, None]
    can_carry = (target_problem.resources.carry_over & ~target_problem.resources.is_sequenced)[
        target_problem.steps.resource, None
    ]
    step, period = np.nonzero(select_cells(was_carried, step_map, period_map, False) & can_carry)
    carried_routes = np.full((len(target_problem.resources), target_problem.horizon), NO_INDEX)
    carried_routes[target_problem.steps.resource[step], period] = target_problem.steps.route[step]
    carried_routes[:, 0] = get_initial_carry_over(target_problem)

    positions = None
    if plan.positions is not None and target_problem.resources.is_sequenced.any():
        is_sequenced = target_problem.resources.is_sequenced[target_problem.steps.resource, None]
        positions = select_cells(plan.positions, step_map, period_map, 0) * is_sequenced
    return Plan.from_route_quantities(target_problem, quantities, carried_routes, positions)


def map_point_indices(source_plant: Plant, target_plant: Plant) -> IntArray:
    """Map the stock point indices of one plant to those of another.

    If only `target_plant` has sites, each item maps to the first site that makes or buys it.

    Args:
        source_plant: The plant whose stock points are looked up.
        target_plant: The plant in which they are looked up.

    Returns:
        The target index of each source stock point, or NO_INDEX.
    """
    if source_plant.items.has_sites or not target_plant.items.has_sites:
        return find_indices(source_plant.items.ids, target_plant.items.ids)
    preference_order = np.argsort(
        [source_type == "transfer" for source_type in target_plant.items.source], kind="stable"
    )[::-1]
    item_codes = [target_plant.items.code[point] for point in preference_order.tolist()]
    return np.append(preference_order, NO_INDEX)[find_indices(source_plant.items.ids, item_codes)]
