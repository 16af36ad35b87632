"""The inventory balance of each stock point, with its limits, backlog and waste."""

import math
from collections import defaultdict

import numpy as np

from benchmarks.peer.facility_location import add_facility_location_rows
from benchmarks.peer.model import Model
from benchmarks.peer.program import Terms


def add_inventory_constraints(model: Model, is_strong: bool) -> None:
    case, points = model.case, model.case.points
    arrival_terms: list[dict[int, Terms]] = [defaultdict(list) for _ in range(case.point_count)]
    usage_terms: list[dict[int, Terms]] = [defaultdict(list) for _ in range(case.point_count)]
    for route_index, route in enumerate(case.routes):
        for period in range(case.period_count):
            arrival_terms[route.point][route.arrival[period]].append(
                (model.quantity_columns[route_index, period], route.yields)
            )
            for point_index, quantity in route.inputs:
                usage_terms[point_index][period].append(
                    (model.quantity_columns[route_index, period], -quantity[period])
                )
    max_firm_stock = np.cumsum(case.supply + case.compute_arrivals(case.firm) - case.demand - case.rush, axis=1)
    stock_columns_by_point: list[list[int]] = [[] for _ in range(case.point_count)]
    for point_index, stock_columns in enumerate(stock_columns_by_point):
        backlog_terms: Terms = []
        waste_columns: list[int] = []
        for period in model.iter_periods():
            opening_terms: Terms = [(stock_columns[-1], 1)] if period else []
            stock_columns.append(_add_stock_column(model, point_index, period, max_firm_stock[point_index, period]))
            unserved_terms, backlog_terms = _add_unserved_demand(model, point_index, period, backlog_terms)
            balance_terms = [
                *opening_terms,
                (stock_columns[period], -1),
                *arrival_terms[point_index][period],
                *usage_terms[point_index][period],
                *unserved_terms,
            ]
            if point_index in case.perishable_points:
                waste_columns.append(model.add_variable(points.waste_cost[point_index]))
                balance_terms.append((waste_columns[period], -1))
            net_demand = (
                case.demand[point_index, period] + case.rush[point_index, period] - case.supply[point_index, period]
            )
            model.add_row(balance_terms, net_demand, net_demand)
        allows_shortage = (
            backlog_terms or points.loses_sales[point_index] or math.isfinite(points.safety_stock_penalty[point_index])
        )
        if waste_columns:
            _add_shelf_life_rows(model, point_index, arrival_terms[point_index], stock_columns, waste_columns)
        elif (
            is_strong
            and not (usage_terms[point_index][0] or allows_shortage)
            and all(model.run_columns[route_index, 0] for route_index in case.routes_by_point[point_index])
        ):
            add_facility_location_rows(model, point_index)
    for capacity, space_per_unit in points.stores:
        for period in range(case.period_count):
            model.add_row(
                [
                    (stock_columns_by_point[point_index][period], space_per_unit[point_index])
                    for point_index in np.flatnonzero(space_per_unit)
                ],
                upper_bound=capacity,
            )


def _add_unserved_demand(model: Model, point_index: int, period: int, backlog_terms: Terms) -> tuple[Terms, Terms]:
    """Add the lost-sales or backlog column of `point_index` in `period`.

    `backlog_terms` are the terms that carry the previous period's backlog into this period.

    Returns:
        A tuple (unserved_terms, next_backlog_terms): the terms for this period's inventory balance, and the
        `backlog_terms` for the next period.
    """
    case, points, is_last_period = model.case, model.case.points, period == model.case.period_count - 1
    has_hard_floor = case.floor[point_index, period] and math.isinf(points.safety_stock_penalty[point_index])
    if points.loses_sales[point_index]:
        return [
            (
                model.add_variable(
                    points.unmet_cost[point_index],
                    upper_bound=0 if has_hard_floor else case.demand[point_index, period],
                ),
                1,
            )
        ], []
    if math.isinf(points.backlog_cost[point_index]):
        return [], []
    if has_hard_floor or (is_last_period and math.isinf(points.unmet_cost[point_index])):
        backlog_column = model.add_variable(upper_bound=0)
    else:
        backlog_column = model.add_variable(
            points.backlog_cost[point_index] + (points.unmet_cost[point_index] if is_last_period else 0)
        )
    model.add_row([(backlog_column, 1), *backlog_terms], upper_bound=case.demand[point_index, period])
    return [(backlog_column, 1), *backlog_terms], [(backlog_column, -1)]


def _add_stock_column(model: Model, point_index: int, period: int, max_firm_stock: float) -> int:
    """Add and return the closing stock column of `point_index` in `period`, with its floor and ceiling constraints.

    `max_firm_stock` is the closing stock from opening stock, receipts and firm orders alone, net of outside demand.
    """
    case, points = model.case, model.case.points
    floor, ceiling, stock_column = (
        case.floor[point_index, period],
        case.ceiling[point_index, period],
        model.add_variable(points.holding_cost[point_index, period]),
    )
    if floor:
        model.add_row(
            [(stock_column, 1), *_add_penalty_slack(model, points.safety_stock_penalty[point_index], 1)],
            lower_bound=floor,
        )
    if period == case.period_count - 1 and points.surplus_cost[point_index]:
        model.add_row(
            [(stock_column, 1), (model.add_variable(points.surplus_cost[point_index]), -1)], upper_bound=floor
        )
    if math.isfinite(ceiling):
        excess_terms = _add_penalty_slack(model, points.max_stock_penalty[point_index], -1)
        # If `max_firm_stock` exceeds `ceiling`, only stock from non-firm orders is excess.
        if max_firm_stock > ceiling:
            exemption_column = model.add_binary()
            non_firm_order_terms = [
                (model.quantity_columns[route_index, release_period], case.routes[route_index].yields)
                for route_index in case.routes_by_point[point_index]
                for release_period in np.flatnonzero(
                    (case.routes[route_index].arrival <= period) & ~case.is_firm[route_index]
                )
            ]
            big_m = sum(model.get_upper_bound(column) for column, _ in non_firm_order_terms)
            model.add_row([*non_firm_order_terms, *excess_terms, (exemption_column, big_m)], upper_bound=big_m)
            excess_terms.append((exemption_column, ceiling - max_firm_stock))
        model.add_row([(stock_column, 1), *excess_terms], upper_bound=ceiling)
    return stock_column


def _add_penalty_slack(model: Model, penalty: float, sign: int) -> Terms:
    return [(model.add_variable(penalty), sign)] if math.isfinite(penalty) else []


def _add_shelf_life_rows(
    model: Model, point_index: int, arrival_terms: dict[int, Terms], stock_columns: list[int], waste_columns: list[int]
) -> None:
    """Constrain each batch's remaining quantity to be non-increasing, and to count as stock until it expires.

    Batches may be consumed in any order, so the MIP's cost can be lower than the cost of its plan.
    """
    case = model.case
    batches: list[tuple[int, float, float, Terms]] = [(*batch, []) for batch in case.supply_batches[point_index]]
    batches += [
        (period, period + case.points.shelf_life[point_index], 0, arrival_terms[period])
        for period in range(case.period_count)
    ]
    unexpired_terms: dict[int, Terms] = defaultdict(list)
    expired_terms: dict[int, Terms] = defaultdict(list)
    for first_period, last_period, quantity, terms in batches:
        for period in range(first_period, int(min(last_period + 1, case.period_count))):
            remainder_column = model.add_variable()
            model.add_row([*terms, (remainder_column, -1)], lower_bound=-quantity if period == first_period else 0)
            (expired_terms if period == last_period else unexpired_terms)[period].append((remainder_column, -1))
            terms = [(remainder_column, 1)]
    for period in range(case.period_count):
        model.add_row([*unexpired_terms[period], (stock_columns[period], 1)], 0, 0)
        model.add_row([*expired_terms[period], (waste_columns[period], 1)], 0, 0)
