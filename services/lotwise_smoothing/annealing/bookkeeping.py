"""Loading a plan into the search state, committing moves to its totals, and saving the best plan found."""

import math
from typing import NamedTuple

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.jit.by_reference import by_reference
from lotwise_model.jit.decorators import compile_helper, compile_lean_kernel
from lotwise_smoothing.annealing.costs.carry_over import update_closing_setup
from lotwise_smoothing.annealing.costs.factory_stock import load_stock
from lotwise_smoothing.annealing.costs.hours import reprice_slot
from lotwise_smoothing.annealing.costs.limits import update_all_hour_limit_usage
from lotwise_smoothing.annealing.costs.lots import is_quantity_changed
from lotwise_smoothing.annealing.costs.sequences import load_sequences, mark_sequences_unsaved, save_sequences
from lotwise_smoothing.annealing.costs.stock import charge_rationed_stock, charge_stock
from lotwise_smoothing.annealing.moves.shift import charge_changes, set_order
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.annealing.state import BEST, MOVE, PLAN, SearchState
from lotwise_smoothing.annealing.totals import ADD, clear_totals, compute_weighted_shortfall, remove_noise
from lotwise_smoothing.common.records import Record

_RELATIVE_COST_TOLERANCE = 1e-11


class SavedPlan(NamedTuple):
    """The best plan. Only changed stock points are updated, because copying the full plan would be slow."""

    quantities: FloatArray
    carried_routes: IntArray  # As in `Plan`.
    unsaved_points: IntArray  # The first `control.unsaved_point_count` entries have changed since the last save.


@compile_lean_kernel
def load_plan(search_state: SearchState, plan: SavedPlan, unplanned_stock: FloatArray) -> None:
    """Load `plan` and recompute every running total.

    `unplanned_stock`, `[point, period]`, is the net stock of a plan with no orders.
    """
    state = by_reference(search_state)
    totals = state.totals[MOVE]
    clear_totals(totals)
    clear_totals(state.totals[PLAN])
    _reset_state(state, plan.carried_routes, unplanned_stock)
    load_sequences(state)
    for route_index in range(len(state.routes)):
        _load_route_orders(state, route_index, plan.quantities[route_index])
    for point_index in range(len(state.points)):
        point, stocks = state.points[point_index], state.stocks[point_index]
        if point.is_rationed and not point.is_simulated:
            charge_rationed_stock(totals, point, stocks, ADD)
        elif not point.is_simulated:
            for cell in stocks:
                charge_stock(totals, point, cell, max(cell.net_stock, 0.0), max(-cell.net_stock, 0.0), ADD)
    load_stock(state)
    update_all_hour_limit_usage(state)
    save_sequences(state)
    state.totals[PLAN] = totals
    state.totals[BEST] = totals
    if totals.overload_count or totals.input_shortage_count:
        state.totals[BEST].late_rush_demand = math.inf
    state.control[0].unsaved_point_count = 0
    clear_totals(totals)


@compile_helper
def _reset_state(state: SearchState, carried_routes: IntArray, unplanned_stock: FloatArray) -> None:
    """Reset the state to a plan with no orders and the given `carried_routes`, `[resource, period]`."""
    totals = state.totals[MOVE]
    for point_index in range(len(state.points)):
        state.points[point_index].is_unsaved = state.points[point_index].is_in_focus = False
        for period in range(state.horizon):
            cell = state.stocks[point_index, period]
            cell.net_stock, cell.cumulative_delivery = unplanned_stock[point_index, period], 0.0
    for route_index in range(len(state.routes)):
        for order in state.orders[route_index]:
            order.quantity = 0.0
            charge_changes(state, state.routes[route_index], is_quantity_changed(order, 0.0))
    for resource in range(len(state.slots)):
        for slot in state.slots[resource]:
            slot.load = slot.cost = slot.policy_shortfall = slot.excess = slot.surcharge = 0.0
            slot.setup_count = slot.item_count = 0
            slot.carried_step = slot.closing_step = slot.first_entry = slot.last_entry = NO_INDEX
            if carried_routes[resource, slot.period] != NO_INDEX:
                route = state.routes[carried_routes[resource, slot.period]]
                for step_index in range(route.first_step, route.end_step):
                    if state.steps[step_index].resource == resource:
                        slot.carried_step = step_index
        for slot in state.slots[resource]:
            update_closing_setup(state, slot)
            reprice_slot(totals, slot, state.control[0].price_weight)


@compile_helper
def _load_route_orders(state: SearchState, route_index: int, quantities: FloatArray) -> None:
    """Set a route's orders to `quantities`, by period, and update the stock of its stock point and its inputs."""
    route, orders, totals = state.routes[route_index], state.orders[route_index], state.totals[MOVE]
    arrived_quantity, arrived_free_quantity, next_release = 0.0, 0.0, 0
    for period in range(state.horizon):
        if quantities[period] > 0:
            set_order(state, route_index, period, quantities[period])
            totals.slot_count = totals.edit_count = 0
        while next_release <= orders[period].latest_release:
            arrived_quantity += quantities[next_release]
            arrived_free_quantity += quantities[next_release] * orders[next_release].is_free
            next_release += 1
        state.stocks[route.point, period].net_stock += arrived_quantity * route.yields
        state.stocks[route.point, period].cumulative_delivery += arrived_free_quantity * route.yields
    for link in state.links[route.first_input : route.end_input]:
        released_quantity = 0.0
        for period in range(link.first_period, state.horizon):
            released_quantity += quantities[period] if period < link.end_period else 0.0
            state.stocks[link.point, period].net_stock -= released_quantity * link.quantity


@compile_helper
def commit_move(state: SearchState, saved_plan: SavedPlan) -> None:
    """Accept the current move, and save the plan if it is the best valid plan so far."""
    move_totals, plan_totals = state.totals[MOVE], state.totals[PLAN]
    plan_totals.cost += move_totals.cost
    plan_totals.late_rush_demand += remove_noise(move_totals.late_rush_demand)
    plan_totals.shortage += remove_noise(move_totals.shortage)
    plan_totals.policy_shortfall += remove_noise(move_totals.policy_shortfall)
    plan_totals.store_excess += remove_noise(move_totals.store_excess)
    plan_totals.overload_count += move_totals.overload_count
    plan_totals.input_shortage_count += move_totals.input_shortage_count
    plan_totals.change_count += move_totals.change_count
    for shift_index in range(move_totals.shift_count):
        _mark_point_unsaved(state, saved_plan, state.shifts[shift_index].route)
    if (
        move_totals.slot_count and not move_totals.shift_count
    ):  # Only set-ups changed. They are saved with any route that uses the resource.
        _mark_point_unsaved(state, saved_plan, state.steps[state.members[state.old_slots[0].first_member]].route)
    mark_sequences_unsaved(state)
    if (
        not plan_totals.overload_count
        and not plan_totals.input_shortage_count
        and _is_better_plan(plan_totals, state.totals[BEST])
    ):
        _save_plan(state, saved_plan)


@compile_helper
def _is_better_plan(plan_totals: Record, best_totals: Record) -> bool:
    """Return whether `plan_totals` has less shortfall than `best_totals`, or equal shortfall and a lower cost."""
    shortfall_reduction = (
        compute_weighted_shortfall(best_totals)
        - compute_weighted_shortfall(plan_totals)
        + best_totals.store_excess
        - plan_totals.store_excess
    )
    is_cheaper = plan_totals.cost < best_totals.cost - _RELATIVE_COST_TOLERANCE * abs(best_totals.cost)
    return bool(
        shortfall_reduction > WALK.shortfall_tolerance
        or (shortfall_reduction > -WALK.shortfall_tolerance and is_cheaper)
    )


@compile_helper
def _mark_point_unsaved(state: SearchState, saved_plan: SavedPlan, route_index: int) -> None:
    point_index = state.routes[route_index].point
    if not state.points[point_index].is_unsaved:
        state.points[point_index].is_unsaved = True
        saved_plan.unsaved_points[state.control[0].unsaved_point_count] = point_index
        state.control[0].unsaved_point_count += 1


@compile_helper
def _save_plan(state: SearchState, saved_plan: SavedPlan) -> None:
    """Copy the orders, carry-overs and sequences that have changed since the last save to the best plan."""
    for unsaved_index in range(state.control[0].unsaved_point_count):
        point = state.points[saved_plan.unsaved_points[unsaved_index]]
        point.is_unsaved = False
        for route_index in range(point.first_route, point.end_route):
            route = state.routes[route_index]
            for period in range(state.horizon):
                saved_plan.quantities[route_index, period] = state.orders[route_index, period].quantity
            for step_index in range(route.first_step, route.end_step if route.has_carry_over else route.first_step):
                for slot in state.slots[state.steps[step_index].resource]:
                    carried_route = NO_INDEX if slot.carried_step == NO_INDEX else state.steps[slot.carried_step].route
                    saved_plan.carried_routes[slot.resource, slot.period] = carried_route
    save_sequences(state)
    state.control[0].unsaved_point_count = 0
    state.totals[BEST] = state.totals[PLAN]
