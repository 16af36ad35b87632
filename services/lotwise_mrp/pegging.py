"""Multi-level pegging across sites: upwards from an item's orders, and downwards from its demand.

An order needs all its inputs together, so whatever it serves takes the same fraction of each input. The orders that are
reached form a graph, which is traversed in topological order.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, group_rows
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.material import PeggedSupply, PeggedUse, Pegging, SupplyKind, UseKind
from lotwise_model.tables.names import resolve_name
from lotwise_mrp.allocation import Allocations, OrderKey, Peg, Supply

_DemandKey = tuple[int, int]  # A period, and a sales order row or NO_INDEX.


def compute_pegging(plant: Plant, plan: Plan, item: str, period: str | None = None, site: str = "") -> Pegging:
    """Trace what an item's orders serve and what its demand depends on.

    Args:
        plant: The plant that was planned.
        plan: Its plan.
        item: The item's code, or `code@site`.
        period: The period whose orders and demand to trace, or None for all.
        site: The item's site, if it has several.

    Returns:
        The uses of the orders and the supplies of the demand.

    Raises:
        InputError: If `item` or `period` is unknown or ambiguous.
    """
    traced_point, horizon = (
        resolve_name(lambda text: plant.items.names.find_index(text, site), item, "item"),
        len(plant.periods),
    )
    period_mask = np.ones(horizon, np.bool_)
    if period is not None:
        period_mask = np.arange(horizon) == resolve_name(plant.horizon.find_period, period, "period")
    evaluation, index_by_period_id = Evaluation(plant, plan), plant.periods.index
    allocations = Allocations(evaluation)
    uses = sorted(
        _trace_uses(plant, allocations, traced_point, period_mask),
        key=lambda use: (index_by_period_id[use.order_period], index_by_period_id[use.period]),
    )
    supplies = _trace_supplies(plant, allocations, traced_point, period_mask)
    return Pegging(plant.items.ids[traced_point], tuple(uses), tuple(supplies))


def _trace_uses(
    plant: Plant, allocations: Allocations, traced_point: int, period_mask: BoolArray
) -> Iterator[PeggedUse]:
    """Yield the final uses of the orders of `traced_point` that are released in the periods of `period_mask`."""
    problem = plant.problem
    route_points, period_ids = problem.routes.point.tolist(), problem.periods.ids

    def get_outgoing_pegs(order: OrderKey) -> list[Peg]:
        return allocations[route_points[order[0]]].pegs_from_order.get(order, [])

    def list_parent_orders(order: OrderKey) -> list[OrderKey]:
        return [(claim.route, claim.period) for _, claim, _ in get_outgoing_pegs(order) if claim.kind is None]

    # contained_quantities[order][traced_order] is the quantity of `traced_order` that goes into `order`.
    contained_quantities: defaultdict[OrderKey, defaultdict[OrderKey, float]] = defaultdict(lambda: defaultdict(float))
    for traced_order, pegs in allocations[traced_point].pegs_from_order.items():
        if period_mask[traced_order[1]]:
            contained_quantities[traced_order][traced_order] = pegs[0].supply.quantity
    totals: defaultdict[tuple[OrderKey, UseKind, int, int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    compute_content, visited_orders = _make_content_function(problem, traced_point), set[OrderKey]()
    for order in _sort_orders_topologically(list(contained_quantities), list_parent_orders):
        visited_orders.add(order)
        order_content = contained_quantities[order]
        for supply, claim, quantity in get_outgoing_pegs(order):
            parent_order = claim.route, claim.period
            for traced_order, contained_quantity in order_content.items():
                traced_quantity = contained_quantity * quantity / supply.quantity
                if claim.kind is None and parent_order not in visited_orders:
                    contained_quantities[parent_order][traced_order] += traced_quantity
                else:
                    kind = claim.kind or UseKind.LOOP
                    use_totals = totals[traced_order, kind, route_points[order[0]], claim.period, claim.sales_order_row]
                    use_totals[0] += traced_quantity
                    use_totals[1] += traced_quantity / (compute_content(*order) or np.inf)
    for ((route, release_period), kind, point, due_period, sales_order_row), (
        traced_quantity,
        end_item_quantity,
    ) in totals.items():
        started_quantity = traced_quantity / float(problem.routes.yields[route])
        labels = problem.routes.name[route], *_get_sales_order_labels(plant, sales_order_row)
        yield PeggedUse(
            period_ids[release_period],
            started_quantity,
            kind,
            problem.points.ids[point],
            period_ids[due_period],
            end_item_quantity,
            *labels,
        )


def _get_sales_order_labels(plant: Plant, row: int) -> tuple[str, str]:
    return ("", "") if row == NO_INDEX else (plant.sales_orders.order[row], plant.sales_orders.customer[row])


def _make_content_function(problem: Problem, traced_point: int) -> Callable[[int, int], float]:
    """Return a function `(route, release period)` that gives the quantity of the traced item per unit delivered.

    Each input of the route is assumed to come from its own first route that uses the traced item.
    """
    inputs, routes, item_indices = problem.inputs, problem.routes, problem.points.item
    starts, lines_by_point = group_rows(inputs.point, len(problem.points))
    route_lines: defaultdict[int, list[int]] = defaultdict(list)  # The input lines that contain the item.
    reached_points = np.flatnonzero(item_indices == item_indices[traced_point]).tolist()
    visited_points = set(reached_points)
    for point in reached_points:
        for line in lines_by_point[starts[point] : starts[point + 1]].tolist():
            route_lines[int(inputs.route[line])].append(line)
            if (parent_point := int(routes.point[inputs.route[line]])) not in visited_points:
                visited_points.add(parent_point)
                reached_points.append(parent_point)

    @cache
    def compute_route_content(route: int, period: int) -> float:
        if item_indices[routes.point[route]] == item_indices[traced_point]:
            return 1.0
        if routes.origin[route] != NO_INDEX:
            return compute_item_content(int(item_indices[routes.point[route]]), period)
        valid_lines = [
            line for line in route_lines[route] if inputs.first_period[line] <= period < inputs.end_period[line]
        ]
        usage = sum(
            inputs.quantity[line] * compute_item_content(int(item_indices[inputs.point[line]]), period)
            for line in valid_lines or route_lines[route]
        )
        return float(usage / routes.yields[route])

    item_routes: defaultdict[int, list[int]] = defaultdict(list)  # By item.
    for route in sorted(route_lines):
        if routes.origin[route] == NO_INDEX:
            item_routes[int(item_indices[routes.point[route]])].append(route)

    def compute_item_content(item_index: int, period: int) -> float:
        return (
            1.0
            if item_index == item_indices[traced_point]
            else compute_route_content(item_routes[item_index][0], period)
        )

    return compute_route_content


def _trace_supplies(
    plant: Plant, allocations: Allocations, traced_point: int, period_mask: BoolArray
) -> Iterator[PeggedSupply]:
    """Yield the supplies, on all BOM levels, of the demand of `traced_point` in the periods of `period_mask`."""
    problem = plant.problem
    inputs, period_ids, levels = problem.inputs, problem.periods.ids, problem.levels.tolist()
    starts, lines = (column.tolist() for column in group_rows(inputs.route, len(problem.routes)))
    input_points = inputs.point.tolist()

    @cache
    def get_incoming_pegs(order: OrderKey) -> list[tuple[int, Peg]]:
        points = dict.fromkeys(input_points[line] for line in lines[starts[order[0]] : starts[order[0] + 1]])
        return [(point, peg) for point in points for peg in allocations[point].pegs_to_order.get(order, [])]

    def list_supplying_orders(order: OrderKey) -> list[OrderKey]:
        supplies = (peg.supply for _, peg in get_incoming_pegs(order))
        return [(supply.route, supply.period) for supply in supplies if supply.kind is SupplyKind.ORDER]

    # pegged_quantities[demand_key, point, supply] is the quantity of the supply that the demand takes.
    # order_fractions[order][demand_key] is the fraction of the order that the demand takes.
    pegged_quantities: defaultdict[tuple[_DemandKey, int, Supply], float] = defaultdict(float)
    order_fractions: defaultdict[OrderKey, defaultdict[_DemandKey, float]] = defaultdict(lambda: defaultdict(float))

    def record_peg(demand_key: _DemandKey, point: int, supply: Supply, quantity: float) -> None:
        pegged_quantities[demand_key, point, supply] += quantity
        if supply.kind is SupplyKind.ORDER:
            order_fractions[supply.route, supply.period][demand_key] += quantity / supply.quantity

    for supply, claim, quantity in allocations[traced_point].pegs:
        if claim.kind in (UseKind.RUSH, UseKind.DEMAND) and period_mask[claim.period]:
            record_peg((claim.period, claim.sales_order_row), traced_point, supply, quantity)
    for order in _sort_orders_topologically(list(order_fractions), list_supplying_orders):
        for demand_key, fraction in order_fractions.pop(order, {}).items():
            for point, peg in get_incoming_pegs(order):
                record_peg(demand_key, point, peg.supply, fraction * peg.quantity)

    def get_sort_key(key: tuple[_DemandKey, int, Supply]) -> tuple[int, ...]:
        (period, sales_order_row), point, supply = key
        is_missing = supply.kind is SupplyKind.MISSING
        return (
            period,
            sales_order_row == NO_INDEX,
            sales_order_row,
            point != traced_point,
            levels[point],
            point,
            is_missing,
            supply.arrival_period,
        )

    for key in sorted(pegged_quantities, key=get_sort_key):
        (period, sales_order_row), point, (kind, supply_period, _, _, route, row, _) = key
        yield PeggedSupply(
            period_ids[period],
            kind,
            problem.points.ids[point],
            "" if supply_period == NO_INDEX else period_ids[supply_period],
            pegged_quantities[key],
            plant.receipts.order[row] if kind is SupplyKind.RECEIPT else "",
            "" if route == NO_INDEX else problem.routes.name[route],
            plant.stock.batch[row] if kind is SupplyKind.STOCK and row != NO_INDEX else "",
            *_get_sales_order_labels(plant, sales_order_row),
        )


def _sort_orders_topologically(
    root_orders: list[OrderKey], get_successors: Callable[[OrderKey], Iterable[OrderKey]]
) -> list[OrderKey]:
    """Return the orders reachable from `root_orders`, each before its successors unless they form a cycle."""
    postorder, visited_orders = [], set[OrderKey]()
    stack: list[tuple[OrderKey | None, Iterator[OrderKey]]] = [(None, iter(root_orders))]
    while stack:
        if (
            order := next((successor for successor in stack[-1][1] if successor not in visited_orders), None)
        ) is not None:
            visited_orders.add(order)
            stack.append((order, iter(get_successors(order))))
        elif (finished_order := stack.pop()[0]) is not None:
            postorder.append(finished_order)
    return postorder[::-1]
