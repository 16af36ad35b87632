"""Replanning of one stock point over all of its routes at once, within its shelf life.

This is Wagner and Whitin's dynamic programme by requirement period: each order covers consecutive periods on the route
that is cheapest for them. Lot rules can leave a surplus, but only the best path to each period is retained, so the
result is a heuristic proposal. Inputs are charged an estimated price, and are then adjusted by propagation.
"""

import math

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.estimates import estimate_order_cost
from lotwise_smoothing.annealing.costs.factory_stock import get_store_penalty
from lotwise_smoothing.annealing.costs.lots import round_up_to_lot
from lotwise_smoothing.annealing.costs.sequences import update_route_changeovers
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.moves.sourcing import estimate_input_cost
from lotwise_smoothing.annealing.sampling import draw_noise
from lotwise_smoothing.annealing.state import SearchState
from lotwise_smoothing.annealing.totals import NO_INDEX_INT64, ZERO
from lotwise_smoothing.common.records import Records

_MAX_HOLDING_TO_SETUP_RATIO = 3.0
"""A lot is not extended once holding its last period's requirement costs more than this number of set-ups."""


@compile_helper
def replan_point(state: SearchState, point_index: int, noise_amplitude: float) -> None:
    """Replace the stock point's free orders with the cheapest path.

    The cost of each new order is perturbed by up to `noise_amplitude`.
    """
    point, labels = state.points[point_index], state.factory.period_buffers
    _initialise_labels(state, point_index)
    first_period = _find_first_uncovered_period(labels, ZERO, point.epsilon)
    labels[first_period].min_cost, labels[first_period].cumulative_supply, labels[first_period].previous_label = (
        0.0,
        0.0,
        NO_INDEX,
    )
    for period in range(first_period, state.horizon):
        if labels[period].min_cost < math.inf:
            for route_index in range(point.first_route, point.end_route):
                latest_release = state.orders[route_index, period].latest_release
                has_setup_or_steps = (
                    state.routes[route_index].total_setup_cost
                    or state.routes[route_index].first_step < state.routes[route_index].end_step
                )
                for release_period in range(max(latest_release - int(has_setup_or_steps > 0), 0), latest_release + 1):
                    if state.orders[route_index, release_period].is_free:
                        _extend_label(state, route_index, release_period, period, noise_amplitude)
            if labels[period + 1].min_cost == math.inf and _has_no_later_label(
                labels, period
            ):  # No order can cover this period, so it is covered later.
                _set_label(
                    labels,
                    period,
                    period + 1,
                    NO_INDEX_INT64,
                    NO_INDEX_INT64,
                    0.0,
                    labels[period].cumulative_supply,
                    labels[period].min_cost,
                )
    _apply_cheapest_path(state, point_index)


@compile_helper
def _initialise_labels(state: SearchState, point_index: int) -> None:
    """Set each label's `required_supply` from free orders, and its unit holding cost to the horizon."""
    point, stocks, labels = state.points[point_index], state.stocks[point_index], state.factory.period_buffers
    required_supply, waste_and_lost_sales_offset, is_reachable = 0.0, 0.0, False
    for period in range(state.horizon):
        cell, arrival_period = stocks[period], period - point.shelf_life
        for route_index in range(point.first_route, point.end_route):
            release_period = state.orders[route_index, period].latest_release
            is_reachable = is_reachable or (release_period >= 0 and state.orders[route_index, release_period].is_free)
        if arrival_period >= 0:  # Deliveries of free orders that expired need not be replaced.
            waste_and_lost_sales_offset -= min(
                cell.waste,
                stocks[arrival_period].cumulative_delivery
                - (stocks[arrival_period - 1].cumulative_delivery if arrival_period else 0.0),
            )
        if is_reachable:
            required_supply = max(
                required_supply, cell.cumulative_delivery + cell.floor - cell.net_stock + waste_and_lost_sales_offset
            )
            waste_and_lost_sales_offset += cell.lost_sales
        labels[period].required_supply, labels[period].min_cost = required_supply, math.inf
    labels[state.horizon].remaining_holding_cost, labels[state.horizon].min_cost = 0.0, math.inf
    for period in range(state.horizon - 1, -1, -1):
        holding_cost = (
            stocks[period].holding_cost + stocks[period].surplus_cost + get_store_penalty(state, point_index, period)
        )
        labels[period].remaining_holding_cost = labels[period + 1].remaining_holding_cost + holding_cost


@compile_helper
def _find_first_uncovered_period(labels: Records, search_period: int, cumulative_supply: float) -> int:
    """Return the first period from `search_period` on that `cumulative_supply` does not cover, or the horizon."""
    while search_period < len(labels) - 1 and labels[search_period].required_supply <= cumulative_supply:
        search_period += 1
    return search_period


@compile_helper
def _has_no_later_label(labels: Records, period: int) -> bool:
    for later_period in range(period + 1, len(labels)):  # noqa: SIM110  # Numba has no generator expressions.
        if labels[later_period].min_cost < math.inf:
            return False
    return True


@compile_helper
def _extend_label(
    state: SearchState, route_index: int, release_period: int, label_period: int, noise_amplitude: float
) -> None:
    """Update the labels reachable from `label_period` by one order of `route_index` in `release_period`."""
    route, labels = state.routes[route_index], state.factory.period_buffers
    point, label, arrival_period = (
        state.points[route.point],
        labels[label_period],
        state.orders[route_index, release_period].arrival_period,
    )
    update_route_changeovers(state, route_index, release_period)
    base_cost = (
        label.min_cost
        - estimate_order_cost(state, route_index, release_period, 0.0)
        + draw_noise(state.control[0], noise_amplitude) * (route.total_setup_cost > 0)
    )
    last_period, unit_cost = label_period, math.nan
    while last_period < min(state.horizon, arrival_period + route.shelf_life + 1):
        required_quantity = (labels[last_period].required_supply - label.cumulative_supply) / route.yields
        quantity = round_up_to_lot(route, max(required_quantity, route.min_order))
        if math.isnan(unit_cost):
            unit_cost = (
                estimate_input_cost(state, route_index, release_period, quantity) / quantity
                + route.yields * labels[arrival_period].remaining_holding_cost
            )
        cumulative_supply = label.cumulative_supply + quantity * route.yields
        next_period = _find_first_uncovered_period(labels, last_period + 1, cumulative_supply + point.epsilon)
        cost = base_cost + estimate_order_cost(state, route_index, release_period, quantity) + quantity * unit_cost
        surplus_value_per_unit = (point.unit_value + labels[next_period].remaining_holding_cost) * (
            next_period < state.horizon
        )
        if (
            labels[next_period].min_cost == math.inf
            or cost - surplus_value_per_unit * cumulative_supply
            < labels[next_period].min_cost - surplus_value_per_unit * labels[next_period].cumulative_supply
        ):
            _set_label(
                labels, label_period, next_period, route_index, release_period, quantity, cumulative_supply, cost
            )
        if next_period == state.horizon:
            return
        holding_cost = (labels[next_period].required_supply - cumulative_supply) * (
            labels[arrival_period].remaining_holding_cost - labels[next_period].remaining_holding_cost
        )
        if holding_cost > _MAX_HOLDING_TO_SETUP_RATIO * (
            route.total_setup_cost
            + point.temperature_scale * (route.first_step < route.end_step or route.min_order > 0)
        ):
            return
        last_period = next_period


@compile_helper
def _set_label(
    labels: Records,
    previous_period: int,
    period: int,
    route_index: int,
    release_period: int,
    quantity: float,
    cumulative_supply: float,
    cost: float,
) -> None:
    label = labels[period]
    label.previous_label, label.route, label.release_period = previous_period, route_index, release_period
    label.quantity, label.cumulative_supply, label.min_cost = quantity, cumulative_supply, cost


@compile_helper
def _apply_cheapest_path(state: SearchState, point_index: int) -> None:
    """Change the stock point's orders to those of the cheapest path.

    Increases are applied first, so that no intermediate state has a shortage.
    """
    point, labels = state.points[point_index], state.factory.period_buffers
    for is_adding in (True, False):
        for route_index in range(point.first_route, point.end_route):
            new_orders = state.stages  # `current_supply` is reused for the new quantity in each period.
            for stage in new_orders:
                stage.current_supply = 0.0
            period = state.horizon
            while labels[period].previous_label != NO_INDEX:
                if labels[period].route == route_index:
                    new_orders[labels[period].release_period].current_supply += labels[period].quantity
                period = labels[period].previous_label
            for release_period in range(state.horizon):
                quantity_change = (
                    new_orders[release_period].current_supply - state.orders[route_index, release_period].quantity
                )
                if (
                    state.orders[route_index, release_period].is_free
                    and abs(quantity_change) > point.epsilon
                    and (quantity_change > 0) == is_adding
                ):
                    source_period, target_period = (
                        (state.horizon, release_period) if is_adding else (release_period, state.horizon)
                    )
                    shift_order(state, route_index, source_period, target_period, abs(quantity_change))
