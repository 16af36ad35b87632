"""The order quantities, run counts and lot rules."""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.routes import Route, Step
from benchmarks.case.tables import FloatArray
from benchmarks.peer.model import Model


def add_order_variables(model: Model) -> None:
    case, max_order_quantities = model.case, _compute_max_order_quantities(model.case)
    for route_index, route in enumerate(case.routes):
        needs_run_count = bool(
            route.setup_cost or route.min_order or any(_needs_run_count(model, step) for step in route.steps)
        )
        for period in model.iter_periods():
            upper_bound = (
                max_order_quantities[route_index, period]
                if route.arrival[period] < case.period_count and route.is_open[period]
                else 0
            )
            lower_bound, upper_bound = (
                (case.firm[route_index, period],) * 2 if case.is_firm[route_index, period] else (0, upper_bound)
            )
            model.quantity_columns[route_index, period] = quantity_column = model.add_variable(
                route.unit_cost[period], lower_bound, upper_bound
            )
            if not (needs_run_count or route.steps):
                continue
            max_run_quantity = min(upper_bound, route.max_lot)
            is_integer = needs_run_count or bool(max_run_quantity < upper_bound)
            max_run_count = math.ceil(upper_bound / max_run_quantity) if max_run_quantity else 0
            model.run_columns[route_index, period] = run_column = model.add_variable(
                route.setup_cost, upper_bound=max_run_count, is_integer=is_integer
            )
            if is_integer:
                model.setup_decisions[run_column] = route_index, period
            model.add_row([(quantity_column, 1), (run_column, -max_run_quantity)], upper_bound=0)
            if route.min_order and not lower_bound:
                model.add_row([(quantity_column, 1), (run_column, -route.min_order)], lower_bound=0)
            if route.lot_multiple and not lower_bound:
                model.add_row([(quantity_column, 1), (model.add_variable(is_integer=True), -route.lot_multiple)], 0, 0)


def _needs_run_count(model: Model, step: Step) -> bool:
    case, resource = model.case, step.resource
    has_setup = resource in case.sequenced_resources or bool(step.setup_hours or step.setup_cost)
    return math.isfinite(case.resources.max_items[resource]) or (resource not in model.family_resources and has_setup)


def _compute_max_order_quantities(case: Case) -> FloatArray:
    """Return an upper bound on each order as `[route, period]`, from the item's later requirements at all sites."""
    item_by_point, resources = [item_code for item_code, _ in case.points.keys], case.resources
    demand, may_be_late = case.demand + case.rush, np.isfinite(case.points.backlog_cost)[:, None]
    independent_requirement = np.where(
        may_be_late, demand.sum(axis=1, keepdims=True), np.cumsum(demand[:, ::-1], axis=1)[:, ::-1]
    )
    independent_requirement += np.maximum.accumulate(case.floor[:, ::-1], axis=1)[:, ::-1]
    routes_by_item: dict[str, list[Route]] = defaultdict(list)
    parent_routes_by_item: dict[str, list[tuple[Route, float]]] = defaultdict(list)
    for route in case.routes:
        routes_by_item[item_by_point[route.point]].append(route)
        for point, quantities in [] if route.is_lane else route.inputs:
            parent_routes_by_item[item_by_point[point]].append((route, quantities.max()))

    @cache
    def compute_requirement(item_code: str) -> FloatArray:
        points = list(case.points.index_by_item_and_site[item_code].values())
        requirement_by_parent: dict[str, FloatArray] = defaultdict(lambda: np.zeros(case.period_count))
        for route, quantity in parent_routes_by_item[item_code]:
            parent_code = item_by_point[route.point]
            requirement_by_parent[parent_code] = np.maximum(
                requirement_by_parent[parent_code], quantity * compute_requirement(parent_code) / route.yields
            )
        lot_surplus = sum(route.min_order * route.yields for route in routes_by_item[item_code])
        if points[0] in case.perishable_points:
            lot_surplus = (lot_surplus + case.floor[points].max()) * case.period_count
        return np.asarray(
            independent_requirement[points].sum(axis=0) + sum(requirement_by_parent.values()) + lot_surplus
        )

    max_order_quantities = np.array(
        [compute_requirement(item_by_point[route.point]) / route.yields for route in case.routes]
    )
    for step in (step for steps in case.steps for step in steps if step.hours):
        resource = step.resource
        capacity_limit = (resources.capacity[resource] + resources.max_overtime[resource]) / step.hours
        max_order_quantities[step.route] = (
            capacity_limit
            if resources.min_utilization[resource]
            else np.minimum(max_order_quantities[step.route], capacity_limit)
        )
    return np.asarray(np.maximum(max_order_quantities, case.firm))
