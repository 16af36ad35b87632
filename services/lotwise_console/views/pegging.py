"""An item's pegging as two kinds of tree: from its orders to their uses, and from its demand to its supplies."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from lotwise_model.plant import Plant
from lotwise_model.results.material import PeggedSupply, PeggedUse, Pegging, SupplyKind, UseKind, format_sales_order

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

_USE_LABELS = {
    UseKind.RUSH: "Rush demand",
    UseKind.DEMAND: "Demand",
    UseKind.SAFETY_STOCK: "Safety stock",
    UseKind.LOT_ROUNDING: "Left over",
    UseKind.AFTER_HORIZON: "After the horizon",
    UseKind.EXPIRES: "Expires",
    UseKind.LOOP: "Shipped round in a loop",
}
_MAX_DEPTH = 40  # Deeper items are listed directly under the root.


class Node(NamedTuple):
    text: str
    quantity: float
    unit: str
    point_id: str = ""  # The node's stock point, if it has one.
    period_id: str = ""  # Set only on a root.
    has_shortage: bool = False  # True if this node or a descendant has a missing quantity.
    children: Sequence["Node"] = ()


def build_use_trees(plant: Plant, pegging: Pegging) -> list[Node]:
    """Return one tree for each order. Its children are end items, and its leaves are the pegged uses.

    Quantities are in the order's unit.
    """
    unit = _get_unit(plant, pegging.item)

    def build_leaves(uses: list[PeggedUse]) -> list[Node]:
        return [
            Node(
                _join_texts(
                    f"{_USE_LABELS[use.kind]} in {use.period}",
                    format_sales_order(use.sales_order, use.customer),
                ),
                use.quantity,
                unit,
            )
            for use in uses
        ]

    roots = []
    for (period_id, route_name), uses in _group_rows(pegging.serves, lambda use: (use.order_period, use.route)).items():
        uses_by_item = _group_rows(uses, lambda use: use.item)
        children = build_leaves(uses_by_item.pop(pegging.item, []))
        children += [
            Node(
                _get_description(plant, point_id),
                _sum_quantities(item_uses),
                unit,
                point_id,
                children=build_leaves(item_uses),
            )
            for point_id, item_uses in uses_by_item.items()
        ]
        roots.append(
            Node(
                _join_texts(f"Order of {period_id}", route_name),
                _sum_quantities(uses),
                unit,
                period_id=period_id,
                children=children,
            )
        )
    return roots


def build_supply_trees(plant: Plant, pegging: Pegging) -> list[Node]:
    """Return one tree for each demand. A node's children are its supplies and the subtrees of its inputs.

    An input shared by several items appears once, under the first of those items, with the total quantity.
    """
    problem, inputs_by_route = plant.problem, defaultdict[tuple[str, str], list[str]](list)
    point_ids, routes = problem.points.ids, problem.routes
    for route, point in zip(problem.inputs.route.tolist(), problem.inputs.point.tolist(), strict=True):
        inputs_by_route[point_ids[routes.point[route]], routes.name[route]].append(point_ids[point])

    def build_subtree(
        point_id: str, supplies: list[PeggedSupply], pending_supplies: dict[str, list[PeggedSupply]], depth: int
    ) -> Node:
        """Return the node of one stock point.

        Args:
            point_id: The stock point's id.
            supplies: Its pegged supplies.
            pending_supplies: The supplies that are not yet in the tree, by stock point id. Entries are removed as used.
            depth: The node's depth. The root, at depth 0, also receives all remaining entries as children.
        """
        unit = _get_unit(plant, point_id)
        input_ids = [
            input_id
            for supply in supplies
            if supply.kind is SupplyKind.ORDER
            for input_id in inputs_by_route[point_id, supply.route]
        ]
        supplies_by_input = {
            input_id: pending_supplies.pop(input_id)
            for input_id in input_ids
            if input_id in pending_supplies and depth < _MAX_DEPTH
        }
        children = [
            Node(_describe_supply(supply), supply.quantity, unit, has_shortage=supply.kind is SupplyKind.MISSING)
            for supply in supplies
        ]
        children += [
            build_subtree(input_id, input_supplies, pending_supplies, depth + 1)
            for input_id, input_supplies in supplies_by_input.items()
        ]
        while not depth and pending_supplies:
            children.append(
                build_subtree(
                    input_id := next(iter(pending_supplies)), pending_supplies.pop(input_id), pending_supplies, 1
                )
            )
        has_shortage = any(child.has_shortage for child in children)
        return Node(
            _get_description(plant, point_id),
            _sum_quantities(supplies),
            unit,
            point_id,
            has_shortage=has_shortage,
            children=children,
        )

    roots = []
    supplies_by_demand = _group_rows(
        pegging.depends_on, lambda supply: (supply.demand_period, supply.sales_order, supply.customer)
    )
    for (period, *sales_order_fields), supplies in supplies_by_demand.items():
        pending_supplies = _group_rows(supplies, lambda supply: supply.item)
        root = build_subtree(pegging.item, pending_supplies.pop(pegging.item, []), pending_supplies, 0)
        roots.append(
            root._replace(
                text=_join_texts(f"Demand in {period}", format_sales_order(*sales_order_fields)),
                point_id="",
                period_id=period,
            )
        )
    return roots


def _describe_supply(supply: PeggedSupply) -> str:
    return {
        SupplyKind.STOCK: _join_texts("Opening stock", supply.batch and f"batch {supply.batch}"),
        SupplyKind.RECEIPT: _join_texts(f"Receipt in {supply.period}", supply.order),
        SupplyKind.ORDER: _join_texts(f"Order of {supply.period}", supply.route),
        SupplyKind.MISSING: "Missing",
    }[supply.kind]


def _group_rows(rows: Iterable[T], get_key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for row in rows:
        groups.setdefault(get_key(row), []).append(row)
    return groups


def _sum_quantities(rows: Iterable[PeggedUse | PeggedSupply]) -> float:
    return sum(row.quantity for row in rows)


def _join_texts(*texts: str) -> str:
    return ", ".join(filter(None, texts))


def _get_unit(plant: Plant, point_id: str) -> str:
    return plant.items.unit[plant.items.index[point_id]]


def _get_description(plant: Plant, point_id: str) -> str:
    return plant.items.description[plant.items.index[point_id]]
