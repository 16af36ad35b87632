"""Random selection of a route and of a factory move to apply to it."""

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.lots import find_next_order
from lotwise_smoothing.annealing.moves.order_moves import increase_order
from lotwise_smoothing.annealing.moves.point_replan import replan_point
from lotwise_smoothing.annealing.moves.route_moves import cancel_order, reroute_order
from lotwise_smoothing.annealing.moves.sequence_moves import (
    link_periods,
    move_family,
    move_segment,
    rotate_periods,
    toggle_setup,
)
from lotwise_smoothing.annealing.parameters import FACTORY_PROBABILITIES
from lotwise_smoothing.annealing.sampling import draw_distance, draw_index, draw_uniform
from lotwise_smoothing.annealing.state import SearchState, compile_factory_helper
from lotwise_smoothing.annealing.totals import ZERO
from lotwise_smoothing.common.records import Record


@compile_factory_helper(0)
def draw_route(state: SearchState, point: Record, period: int) -> int:
    """Return the index of a random route of `point`: usually the route with the first free order from `period` on."""
    control, route_count = state.control[0], point.end_route - point.first_route
    start_offset = draw_index(control, ZERO, route_count)
    for release_period in range(
        period, state.horizon if draw_uniform(control) > FACTORY_PROBABILITIES.idle_route else period
    ):
        for offset in range(route_count):
            route_index = point.first_route + (start_offset + offset) % route_count
            if state.orders[route_index, release_period].quantity and state.orders[route_index, release_period].is_free:
                return int(route_index)
    return int(point.first_route + start_offset)


@compile_factory_helper(False)
def try_point_replan(state: SearchState, point_index: int, noise_amplitude: float) -> bool:
    """Replan a stock point over all of its routes, and return whether it was replanned.

    A simulated stock point is always replanned. A stock point that is not simulated is replanned only if it has several
    routes, with probability `FACTORY_PROBABILITIES.replan_point`.
    """
    point = state.points[point_index]
    should_replan = point.is_simulated or (
        not point.has_one_route and draw_uniform(state.control[0]) < FACTORY_PROBABILITIES.replan_point
    )
    if should_replan:
        replan_point(state, point_index, noise_amplitude)
    return bool(should_replan)


@compile_factory_helper(False)
def try_factory_move(state: SearchState, route_index: int, period: int) -> bool:
    """Draw a factory move from `FACTORY_PROBABILITIES` and apply it to the route. Return False if none was drawn."""
    control, route, orders = state.control[0], state.routes[route_index], state.orders[route_index]
    point, cell = state.points[route.point], state.stocks[route.point, period]
    if cell.net_stock < cell.floor - point.epsilon and draw_uniform(control) < FACTORY_PROBABILITIES.cover_shortage:
        release_period = orders[period].latest_release - draw_distance(control) + 1
        if release_period >= 0 and orders[release_period].is_free:
            increase_order(state, route_index, release_period)
        return True
    if route.first_step < route.end_step and _try_sequence_move(
        state, draw_index(control, route.first_step, route.end_step), period
    ):
        return True
    random_value, period = draw_uniform(control), find_next_order(orders, period - 1)
    if (
        point.has_one_route
        or period == state.horizon
        or random_value > FACTORY_PROBABILITIES.reroute + FACTORY_PROBABILITIES.cancel_order
    ):
        return False
    if random_value < FACTORY_PROBABILITIES.reroute:
        reroute_order(state, route_index, period)
    else:
        cancel_order(state, route_index, period)
    return True


@compile_helper
def _try_sequence_move(state: SearchState, step_index: int, period: int) -> bool:
    """Draw a sequence move from `FACTORY_PROBABILITIES` and apply it to the step. Return False if none was drawn."""
    if not state.steps[step_index].is_sequenced:
        return False
    orders, slots = state.orders[state.steps[step_index].route], state.slots[state.steps[step_index].resource]
    random_value = draw_uniform(state.control[0])
    if not orders[period].quantity:
        if (
            state.factory.entries[step_index, period].is_in_sequence
            or random_value < FACTORY_PROBABILITIES.toggle_setup
        ):
            toggle_setup(state, step_index, period)
            return True
        random_value, period = draw_uniform(state.control[0]), find_next_order(orders, period)
        if period == state.horizon:
            return False
    is_only_entry = slots[period].first_entry == slots[period].last_entry
    if random_value < FACTORY_PROBABILITIES.link_periods and state.factory.lines[slots[period].resource].keeps_setup:
        link_periods(state, step_index, period)
    elif (
        is_only_entry
        and orders[period].is_free
        and random_value < FACTORY_PROBABILITIES.link_periods + FACTORY_PROBABILITIES.rotate_periods
    ):
        rotate_periods(state, step_index, period)
    elif not is_only_entry and random_value < FACTORY_PROBABILITIES.link_periods + FACTORY_PROBABILITIES.move_segment:
        move_segment(state, step_index, period)
    elif not is_only_entry and random_value > 1 - FACTORY_PROBABILITIES.move_family:
        move_family(state, step_index, period)
    else:
        return False
    return True
