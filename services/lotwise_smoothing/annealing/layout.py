"""Construction of a search state from a problem."""

from typing import cast

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, group_rows
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing import state as records
from lotwise_smoothing.annealing.factory_layout import add_factory_state, needs_factory_state
from lotwise_smoothing.annealing.factory_state import FactoryState
from lotwise_smoothing.annealing.parameters import SIZING
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.annealing.state import SearchState
from lotwise_smoothing.common.records import Records, create_records

_MAX_LOGGED_SLOTS_PER_STEP = 10
"""The maximum number of slots that one shift logs per step: two periods and their adjacent set-up changes."""


def build_search_state(
    problem: Problem, scales: Scales, previous_quantities: FloatArray, change_cost: float
) -> SearchState:
    """Return a search state with no plan loaded.

    Args:
        problem: The problem to search.
        scales: The typical magnitudes of `problem`.
        previous_quantities: The order quantities of the reference plan, `[route, period]`.
        change_cost: The charge for each order that differs from `previous_quantities`.
    """
    steps, inputs, horizon = problem.steps, problem.inputs, problem.horizon
    step_starts, step_order = group_rows(steps.route, len(problem.routes))
    member_starts, members = group_rows(steps.resource[step_order], len(problem.resources))
    input_starts, input_order = group_rows(inputs.route, len(problem.routes))
    use_starts, use_order = group_rows(inputs.point, len(problem.points))
    points = _build_point_records(problem)
    points["first_use"], points["end_use"] = use_starts[:-1] + len(inputs), use_starts[1:] + len(inputs)
    routes = _build_route_records(problem, scales, points, change_cost)
    routes["first_step"], routes["end_step"] = step_starts[:-1], step_starts[1:]
    routes["first_input"], routes["end_input"] = input_starts[:-1], input_starts[1:]
    slots = _build_slot_records(problem, scales)
    slots["first_member"], slots["end_member"] = member_starts[:-1, None], member_starts[1:, None]
    max_shift_count, max_level_count = (
        SIZING.base_shift_count + 2 * (horizon + _compute_max_bom_tree_size(problem)),
        SIZING.base_level_count + 2 * horizon,
    )
    max_logged_slots = _MAX_LOGGED_SLOTS_PER_STEP * (
        max_shift_count * int(np.diff(step_starts).max(initial=1)) + int(np.diff(member_starts).max(initial=0))
    )
    link_order = np.concatenate([input_order, use_order])
    state = SearchState(
        horizon=horizon,
        points=points,
        routes=routes,
        orders=_build_order_records(problem, previous_quantities),
        stocks=_build_stock_records(problem),
        slots=slots,
        steps=_build_step_records(problem, step_order),
        members=members,
        links=create_records(
            records.LINK,
            len(link_order),
            route=inputs.route[link_order],
            point=inputs.point[link_order],
            quantity=inputs.quantity[link_order],
            first_period=inputs.first_period[link_order],
            end_period=inputs.end_period[link_order],
        ),
        shifts=create_records(records.SHIFT, max_shift_count),
        old_slots=create_records(records.SLOT, max_logged_slots),
        totals=create_records(records.TOTALS, 3),
        control=create_records(records.CONTROL, 1),
        stages=create_records(records.STAGE, horizon),
        levels=create_records(records.LEVEL, max_level_count),
        back_pointers=np.zeros((horizon, max_level_count), np.int32),
        factory=cast(FactoryState, None),
    )
    return add_factory_state(state, problem, step_order) if needs_factory_state(problem) else state


def compute_unplanned_stock(problem: Problem) -> FloatArray:
    """Return closing stock minus backlog, `[point, period]`, for a plan with no orders."""
    points = problem.points
    return points.on_hand[:, None] + np.cumsum(points.receipt_quantity - points.outside_demand, axis=1)


def _compute_max_bom_tree_size(problem: Problem) -> int:
    """Return the maximum number of direct and indirect inputs of any route. Each input may need one shift in a move."""
    routes, inputs, route_tree_sizes = problem.routes, problem.inputs, np.zeros(len(problem.routes))
    point_tree_sizes = np.zeros(len(problem.points))
    for _ in range(int(problem.levels.max(initial=0))):
        route_tree_sizes = np.bincount(inputs.route, 1 + point_tree_sizes[inputs.point], len(routes)).clip(
            max=len(routes)
        )
        np.maximum.at(point_tree_sizes, routes.point, route_tree_sizes)
    return int(route_tree_sizes.max(initial=0))


def _build_point_records(problem: Problem) -> Records:
    points, routes = problem.points, problem.routes
    min_order_quantity = np.zeros(len(points))
    np.maximum.at(min_order_quantity, routes.point, routes.min_order)
    quantity_scale = problem.exploded_demand.sum(axis=1) + points.on_hand + min_order_quantity
    return create_records(
        records.POINT,
        len(points),
        epsilon=np.maximum(SIZING.relative_epsilon * quantity_scale, SIZING.min_epsilon),
        above_ceiling_cost=points.above_ceiling_cost,
        first_route=problem.route_starts[:-1],
        end_route=problem.route_starts[1:],
        is_rationed=points.rush_demand.any(axis=1) | (problem.is_input & points.outside_demand.any(axis=1)),
        has_one_route=np.diff(problem.route_starts) == 1,
        shelf_life=np.minimum(points.shelf_life, problem.horizon),
        store=points.store,
    )


def _build_route_records(problem: Problem, scales: Scales, point_records: Records, change_cost: float) -> Records:
    routes, steps, resources = problem.routes, problem.steps, problem.resources
    has_carry_over = (resources.carry_over & ~resources.is_sequenced)[steps.resource]
    return create_records(
        records.ROUTE,
        len(routes),
        point=routes.point,
        yields=routes.yields,
        lot_multiple=routes.lot_multiple,
        min_order=routes.min_order,
        max_lot=routes.max_lot,
        setup_cost=routes.setup_cost,
        change_cost=change_cost,
        epsilon=point_records["epsilon"][routes.point],
        shelf_life=point_records["shelf_life"][routes.point],
        has_carry_over=np.bincount(steps.route, has_carry_over, len(routes)) > 0,
        origin=routes.origin,
        total_setup_cost=scales.setup_cost,
        added_holding_cost=scales.added_holding_cost,
    )


def _build_order_records(problem: Problem, previous_quantities: FloatArray) -> Records:
    routes = problem.routes
    return create_records(
        records.ORDER,
        problem.route_shape,
        unit_cost=routes.variable_cost,
        reference_quantity=previous_quantities,
        arrival_period=np.minimum(routes.arrival_period, problem.horizon),
        latest_release=problem.find_latest_releases(np.arange(len(routes))),
        is_free=routes.can_order,
    )


def _build_stock_records(problem: Problem) -> Records:
    points = problem.points
    cumulative_demand, has_demand = np.cumsum(points.outside_demand, axis=1), points.ordinary_demand.sum(axis=1) > 0
    has_backlog_cost = np.isfinite(points.backlog_cost) & has_demand
    stocks = create_records(
        records.STOCK,
        problem.point_shape,
        floor=points.floor,
        below_floor_cost=points.floor_gap_cost,
        ceiling=points.ceiling,
        holding_cost=points.holding_cost,
        can_backlog=points.can_backlog & has_demand[:, None],
        backlog_cost=np.where(has_backlog_cost, points.backlog_cost, 0.0)[:, None],
        cumulative_demand=cumulative_demand,
        cumulative_rush_demand=np.cumsum(points.rush_demand, axis=1),
        min_net_stock=-cumulative_demand - problem.allowed_input_shortage,
    )
    stocks["surplus_cost"][:, -1] = points.surplus_cost
    stocks["backlog_cost"][:, -1] += np.where(has_backlog_cost & np.isfinite(points.unmet_cost), points.unmet_cost, 0.0)
    return stocks


def _build_slot_records(problem: Problem, scales: Scales) -> Records:
    resources = problem.resources
    return create_records(
        records.SLOT,
        resources.capacity.shape,
        capacity=resources.capacity,
        allowed_hours=resources.capacity + resources.max_overtime,
        load_limit=problem.load_limit,
        min_load=resources.min_utilization[:, None] * resources.capacity,
        overtime_cost=resources.overtime_cost[:, None],
        idle_cost=resources.idle_cost[:, None],
        price_step=scales.price_step[:, None],
        max_items=np.minimum(resources.max_items, np.iinfo(np.int32).max)[:, None],
        has_carry_over=(resources.carry_over & ~resources.is_sequenced)[:, None],
        resource=np.arange(len(resources))[:, None],
        period=np.arange(problem.horizon),
    )


def _build_step_records(problem: Problem, step_order: IntArray) -> Records:
    field_names = ("route", "resource", "hours_per_unit", "setup_hours", "setup_cost", "group")
    return create_records(
        records.STEP,
        len(step_order),
        **{field_name: getattr(problem.steps, field_name)[step_order] for field_name in field_names},
    )
