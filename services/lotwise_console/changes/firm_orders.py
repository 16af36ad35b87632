"""Converts order quantities by route to the lines of an `orders.firmed` change."""

import secrets
from collections.abc import Iterable, Mapping

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_transport.v1.changes_pb2 import FirmLine, OrdersFirmed

Cell = tuple[int, int]  # (route index, period index)
FirmQuantities = Mapping[Cell, float | None]
"""By route and period: the quantity to fix, or None to leave the order to the optimiser."""


def get_point_routes(problem: Problem, point: int) -> range:
    return range(*problem.route_starts[point : point + 2])


def build_firm_change(
    evaluation: Evaluation, orders: FirmQuantities, linked_groups: Iterable[Iterable[Cell]] = ()
) -> OrdersFirmed:
    """Return `orders` as a change. The orders in each of `linked_groups` share a link, so they are unfirmed together.

    A line without a route name applies to the item's total order. Therefore, if a route is unnamed, the item's other
    routes are also firmed at their planned quantities and linked to it.
    """
    problem, planned_quantities, firm_orders = evaluation.problem, evaluation.plan.quantities, dict(orders)
    routes, link_by_cell = problem.routes, dict[Cell, str]()
    for group in linked_groups:
        link_by_cell |= dict.fromkeys(group, secrets.token_hex(6))
    for (route, period), quantity in orders.items():
        if not routes.name[route] and quantity is not None:
            for other_route in get_point_routes(problem, routes.point[route]):
                if (other_route, period) not in firm_orders:
                    firm_orders[other_route, period] = float(planned_quantities[other_route, period])
                    link_by_cell[other_route, period] = link_by_cell.setdefault((route, period), secrets.token_hex(6))
    return OrdersFirmed(
        lines=[
            FirmLine(
                item=problem.points.ids[routes.point[route]],
                route=routes.name[route],
                period=problem.periods.ids[period],
                quantity=quantity,
                unfirm=quantity is None,
                link=link_by_cell.get((route, period), ""),
            )
            for (route, period), quantity in firm_orders.items()
        ]
    )


def split_total_by_route(
    evaluation: Evaluation, point: int, period: int, total_quantity: float | None
) -> FirmQuantities:
    """Split a stock point's total order in one period among its routes.

    The main route absorbs the difference from the plan. It is the route with the largest order in `period`, or else the
    most used open route. Each other route keeps its planned quantity, as far as `total_quantity` allows.

    Args:
        evaluation: The displayed plan.
        point: The stock point's index.
        period: The period's index.
        total_quantity: The new total, or None to unfirm every route.

    Returns:
        The quantity for each (route, period).
    """
    routes, planned_quantities = np.array(get_point_routes(evaluation.problem, point)), evaluation.plan.quantities
    if total_quantity is None:
        return {(route, period): None for route in routes.tolist()}
    is_open = evaluation.problem.routes.is_open[routes, period]
    *other_routes, main_route = routes[
        np.lexsort((-routes, planned_quantities[routes].sum(axis=1), is_open, planned_quantities[routes, period]))
    ]
    other_quantities: dict[tuple[int, int], float] = {}
    for route in other_routes:
        other_quantities[int(route), period] = min(
            float(planned_quantities[route, period]), total_quantity - sum(other_quantities.values())
        )
    return {(int(main_route), period): total_quantity - sum(other_quantities.values()), **other_quantities}
