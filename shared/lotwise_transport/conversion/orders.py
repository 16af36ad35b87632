"""Conversion of a plan's orders, carried set-ups and sequences, which messages identify by name."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.evaluation.setups import build_run_sequence
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.results.orders import (
    OrderGrid,
    OrderIds,
    OrderKey,
    has_sites_or_named_routes,
    tabulate_orders_by_item,
    tabulate_orders_by_route,
)
from lotwise_model.tables.declaration import KeyedTable
from lotwise_model.tables.names import format_stock_point_id
from lotwise_transport.conversion.messages import truncate_value
from lotwise_transport.v1 import plan_pb2


def encode_plan(plant: Plant, plan: Plan, order_ids: OrderIds | None = None) -> plan_pb2.Plan:
    """Convert `plan` to a message.

    Args:
        plant: The plant that supplies the item, period, resource and route names.
        plan: The plan to convert.
        order_ids: The order ids to include, if any.

    Returns:
        The plan message. It has `route_orders` only if `plant` has sites or named routes.
    """
    problem, period_ids, message = plant.problem, plant.periods.ids, plan_pb2.Plan()
    route_grid = tabulate_orders_by_route(plant, plan)
    _add_orders(message.orders, tabulate_orders_by_item(plant, plan), period_ids, order_ids or {})
    if has_sites_or_named_routes(plant):
        _add_orders(message.route_orders, route_grid, period_ids, order_ids or {})
    for resource, period in np.argwhere(plan.carried_routes != NO_INDEX).tolist():
        key = route_grid.get_key(plan.carried_routes[resource, period], period_ids[period])
        message.carry_overs.add(resource=plant.resources.ids[resource], **key._asdict())
    if plan.positions is not None:
        runs = build_run_sequence(problem, plan.positions)
        for step, period in zip(runs.step.tolist(), runs.period.tolist(), strict=True):
            key = route_grid.get_key(problem.steps.route[step], period_ids[period])
            resource_id = plant.resources.ids[problem.steps.resource[step]]
            message.sequence.add(resource=resource_id, position=plan.positions[step, period], **key._asdict())
    return message


def decode_plan(plant: Plant, message: plan_pb2.Plan) -> Plan:
    """Convert a message to a plan.

    Args:
        plant: The plant in which the names are looked up.
        message: The plan message. Quantities come from `route_orders` if it is not empty, otherwise from `orders`.

    Raises:
        InputError: If a name is not in `plant`, a quantity is negative or not finite, or `orders` differs from the
            totals of `route_orders`.
    """
    problem, resolver = plant.problem, _RouteResolver(plant)
    list_name = "route_orders" if message.route_orders else "orders"
    orders, quantities = getattr(message, list_name), np.zeros(problem.route_shape)
    np.add.at(quantities, resolver.resolve_orders(list_name, orders), _read_quantities(list_name, orders))

    carried_routes = Plan.from_route_quantities(problem, quantities).carried_routes
    resource_indices, period_indices, route_indices = resolver.resolve_runs("carry_overs", message.carry_overs)
    carried_routes[resource_indices, period_indices] = route_indices

    plan = Plan.from_route_quantities(
        problem, quantities, carried_routes, _decode_positions(plant, resolver, message.sequence)
    )
    if message.route_orders and message.orders:
        _check_totals(plant, plan, message.orders)
    return plan


def extract_order_ids(message: plan_pb2.Plan) -> OrderIds:
    """Return the id of each order in `message`, by order key."""
    orders = (*message.orders, *message.route_orders)
    return {OrderKey(order.item, order.period, order.site, order.route): order.id for order in orders}


def find_indices(list_name: str, records: Iterable[Any], **tables: KeyedTable) -> tuple[IntArray, ...]:
    """Look up the names in `records` and return one index array for each keyword argument.

    Args:
        list_name: The name of the list of records, for error messages.
        records: The messages that contain the names.
        **tables: The table in which to look up each field of the records, by field name.

    Raises:
        InputError: If a name is not in its table.
    """
    return tuple(
        _look_up_indices(list_name, field_name, [getattr(record, field_name) for record in records], table.index)
        for field_name, table in tables.items()
    )


def _add_orders(order_messages: Any, order_grid: OrderGrid, period_ids: Sequence[str], order_ids: OrderIds) -> None:
    for key, quantity in order_grid.to_orders(period_ids).items():
        item_id, period_id, site, route_name = key
        order = order_messages.add(item=item_id, period=period_id, quantity=quantity, id=order_ids.get(key))
        if site or route_name:
            order.site, order.route = site, route_name


def _read_quantities(list_name: str, records: Sequence[plan_pb2.Order]) -> list[float]:
    quantities = [record.quantity for record in records]
    if issues := [
        ValidationIssue("expected a number of at least 0", list_name, row_number, "quantity", str(quantity))
        for row_number, quantity in enumerate(quantities, 1)
        if not 0 <= quantity < math.inf
    ]:
        raise InputError(issues)
    return quantities


def _decode_positions(
    plant: Plant, resolver: "_RouteResolver", runs: Sequence[plan_pb2.SequenceEntry]
) -> IntArray | None:
    """Return the sequence position of each run as [step, period], or None if `runs` is empty."""
    if not runs:
        return None
    steps, (resource_indices, period_indices, route_indices) = (
        plant.problem.steps,
        resolver.resolve_runs("sequence", runs),
    )
    step_by_pair = {pair: step for step, pair in enumerate(_zip_indices(steps.resource, steps.route))}
    reason = "the item does not run on this resource"
    step_indices = _look_up_indices(
        "sequence",
        "resource",
        _zip_indices(resource_indices, route_indices),
        step_by_pair,
        reason,
        lambda row: runs[row].resource,
    )
    positions = np.zeros((len(steps), len(plant.periods)), np.int64)
    positions[step_indices, period_indices] = [run.position for run in runs]
    return positions


def _check_totals(plant: Plant, plan: Plan, orders: Sequence[plan_pb2.Order]) -> None:
    """Raise InputError if `orders` differs from the item totals of `plan`, which was built from `route_orders`.

    A client that is unaware of `route_orders` may have edited `orders`, and those edits must not be ignored.
    """
    plan_totals = tabulate_orders_by_item(plant, plan)
    row_by_item_id = {row_key[0]: row for row, row_key in enumerate(plan_totals.row_keys)}
    item_indices = _look_up_indices("orders", "item", [order.item for order in orders], row_by_item_id)
    message_totals = np.zeros(plan_totals.quantities.shape)
    np.add.at(
        message_totals,
        (item_indices, *find_indices("orders", orders, period=plant.periods)),
        _read_quantities("orders", orders),
    )
    for row, period in np.argwhere(mark_changed_orders(message_totals, plan_totals.quantities))[:1].tolist():
        reason = f"is not the total of route_orders in {plant.periods.ids[period]}: omit orders or route_orders"
        raise InputError([ValidationIssue(reason, "orders", column="item", value=plan_totals.row_keys[row][0])])


class _RouteResolver:
    """Resolves the names in records to route indices. A record may omit an unambiguous site or a default route."""

    def __init__(self, plant: Plant) -> None:
        self._plant, routes = plant, plant.problem.routes
        self._route_by_key = {
            key: route for route, key in enumerate(zip(routes.point.tolist(), routes.name, strict=True))
        }

    def resolve_orders(self, list_name: str, records: Sequence[Any]) -> tuple[IntArray, IntArray]:
        """Return the route indices and period indices of `records`.

        The default route is the first route that is open in the record's period.
        """
        point_indices, (period_indices,) = (
            self._resolve_points(list_name, records),
            find_indices(list_name, records, period=self._plant.periods),
        )
        return self._resolve_routes(
            list_name, records, point_indices, self._plant.problem.first_open_route[point_indices, period_indices]
        ), period_indices

    def resolve_runs(self, list_name: str, records: Sequence[Any]) -> tuple[IntArray, IntArray, IntArray]:
        """Return the resource, period and route indices of `records`.

        The default route is the item's first route that uses the resource.
        """
        plant, problem, point_indices = self._plant, self._plant.problem, self._resolve_points(list_name, records)
        resource_indices, period_indices = find_indices(
            list_name, records, resource=plant.resources, period=plant.periods
        )
        first_route_by_pair: dict[tuple[int, int], int] = {}
        for route, step_resource in (
            sorted(_zip_indices(problem.steps.route, problem.steps.resource)) if records else ()
        ):
            first_route_by_pair.setdefault((step_resource, int(problem.routes.point[route])), route)
        default_routes = [
            first_route_by_pair.get(pair, problem.first_route[pair[1]])
            for pair in _zip_indices(resource_indices, point_indices)
        ]
        return (
            resource_indices,
            period_indices,
            self._resolve_routes(list_name, records, point_indices, np.array(default_routes, np.int64)),
        )

    def _resolve_points(self, list_name: str, records: Sequence[Any]) -> IntArray:
        """Return the stock point index of each record. The site is optional for an item with only one site."""
        items = self._plant.items
        if not items.has_sites:
            return find_indices(list_name, records, item=items)[0]
        site_counts = Counter(items.code)
        point_by_id = {
            item_code: point for point, item_code in enumerate(items.code) if site_counts[item_code] == 1
        } | items.index
        point_ids = [format_stock_point_id(record.item, record.site) for record in records]
        return _look_up_indices(
            list_name, "item", point_ids, point_by_id, "the plant has no such item at one site: give its site"
        )

    def _resolve_routes(
        self, list_name: str, records: Sequence[Any], point_indices: IntArray, default_routes: IntArray
    ) -> IntArray:
        """Return the route index of each record.

        A record without a route name gets the unnamed route of its stock point. If there is no unnamed route, the
        record gets the corresponding element of `default_routes`.
        """
        if not has_sites_or_named_routes(self._plant) and not any(record.route for record in records):
            return point_indices
        keys = list(zip(point_indices.tolist(), (record.route for record in records), strict=True))
        uses_default = np.array([not key[1] and key not in self._route_by_key for key in keys], np.bool_)
        route_by_key = {key: 0 for key in keys if not key[1]} | self._route_by_key
        explicit_routes = _look_up_indices(
            list_name, "route", keys, route_by_key, "the item has no such route", lambda row: keys[row][1]
        )
        return np.where(uses_default, default_routes, explicit_routes)


def _zip_indices(first_indices: IntArray, second_indices: IntArray) -> list[tuple[int, int]]:
    return list(zip(first_indices.tolist(), second_indices.tolist(), strict=True))


def _look_up_indices(
    list_name: str,
    field_name: str,
    keys: Sequence[Hashable],
    index_by_key: Mapping[Any, int],
    reason: str = "",
    get_row_value: Callable[[int], object] | None = None,
) -> IntArray:
    """Return the value in `index_by_key` of each of `keys`.

    Args:
        list_name: The name of the list of records, for error messages.
        field_name: The field that the keys come from, for error messages.
        keys: The key of each record.
        index_by_key: The valid keys and their indices.
        reason: The error message for a missing key. By default, it names `field_name`.
        get_row_value: Returns the value to show in the error for a row index. By default, the key is shown.

    Raises:
        InputError: If a key is not in `index_by_key`.
    """
    indices = np.array([index_by_key.get(key, NO_INDEX) for key in keys], np.int64)
    if unknown_rows := np.flatnonzero(indices == NO_INDEX).tolist():
        reason, get_row_value = reason or f"the plant has no such {field_name}", get_row_value or keys.__getitem__
        raise InputError(
            ValidationIssue(reason, list_name, row + 1, field_name, truncate_value(get_row_value(row)))
            for row in unknown_rows
        )
    return indices
