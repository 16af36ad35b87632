"""Replanning of one route over the full horizon, within the hours and inputs that other routes leave.

This is Wagner and Whitin's dynamic programme. Its states are *levels*: candidate values for the cumulative quantity of
the route's free orders. The result is only a proposal, which the annealer costs exactly and then accepts or undoes.
"""

import math

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.estimates import estimate_order_cost
from lotwise_smoothing.annealing.costs.factory_stock import get_store_penalty
from lotwise_smoothing.annealing.costs.lots import get_arrival_period, get_route_view, round_up_to_lot
from lotwise_smoothing.annealing.costs.sequences import update_route_changeovers
from lotwise_smoothing.annealing.moves.shift import shift_order
from lotwise_smoothing.annealing.parameters import WALK
from lotwise_smoothing.annealing.sampling import draw_noise
from lotwise_smoothing.annealing.state import SearchState
from lotwise_smoothing.common.records import Record, Records


@compile_helper
def replan_route(state: SearchState, route_index: int, noise_amplitude: float) -> None:
    """Change the route's orders to its cheapest path. Each order's cost is perturbed by up to `noise_amplitude`."""
    route, orders = state.routes[route_index], state.orders[route_index]
    max_useful_supply = _fill_stages(state, route_index)
    uses_lot_grid = route.lot_multiple > 0 and max_useful_supply < route.lot_multiple * (len(state.levels) - 2)
    level_count = (
        _fill_lot_levels(route, state.levels, max_useful_supply)
        if uses_lot_grid
        else _fill_breakpoint_levels(route, state.stages, state.levels)
    )
    level_index = _find_cheapest_path(state, route_index, level_count, uses_lot_grid, noise_amplitude)
    if level_index < 0:
        return
    for period in range(state.horizon - 1, -1, -1):
        previous_level_index = state.back_pointers[period, level_index]
        quantity_change = (
            state.levels[level_index].cumulative_supply
            - state.levels[previous_level_index].cumulative_supply
            - orders[period].quantity
        )
        if orders[period].is_free and abs(quantity_change) > route.epsilon:
            source_period, target_period = (state.horizon, period) if quantity_change > 0 else (period, state.horizon)
            shift_order(state, route_index, source_period, target_period, abs(quantity_change))
        level_index = previous_level_index


@compile_helper
def _fill_stages(state: SearchState, route_index: int) -> float:
    """Fill `state.stages` with each period's limits and unit costs, and return the highest useful cumulative supply."""
    route, orders, stocks = get_route_view(state, route_index)
    current_supply, max_useful_supply = 0.0, 0.0
    for period in range(state.horizon):
        stage = state.stages[period]
        current_supply += orders[period].quantity if orders[period].is_free else 0.0
        stage.current_supply, stage.required_supply, stage.max_supply = current_supply, -math.inf, math.inf
        stage.marginal_cost = stage.lateness_cost = 0.0
        update_route_changeovers(state, route_index, period)
        for arrival_period in range(get_arrival_period(orders, period), get_arrival_period(orders, period + 1)):
            cell = stocks[arrival_period]
            stage.required_supply = max(
                stage.required_supply, current_supply + (cell.floor - cell.net_stock) / route.yields
            )
            stage.max_supply = min(
                stage.max_supply, current_supply + max(cell.ceiling - cell.net_stock, 0.0) / route.yields
            )
            marginal_cost = (
                cell.holding_cost + cell.surplus_cost + get_store_penalty(state, route.point, arrival_period)
            ) * route.yields
            allows_backlog = cell.can_backlog and not cell.floor
            late_cost = cell.backlog_cost if allows_backlog else state.control[0].shortfall_weight * WALK.severity_ratio
            stage.marginal_cost += marginal_cost
            stage.lateness_cost += marginal_cost + late_cost * route.yields
        if stage.required_supply == -math.inf:
            stage.required_supply = 0.0
        for link in state.links[route.first_input : route.end_input]:
            if link.first_period <= period < link.end_period:
                cell = state.stocks[link.point, period]
                stage.max_supply = min(
                    stage.max_supply, current_supply + max(cell.net_stock - cell.floor, 0.0) / link.quantity
                )
                stage.marginal_cost -= (cell.holding_cost + cell.surplus_cost) * link.quantity
        max_useful_supply = max(max_useful_supply, current_supply, stage.required_supply)
    return max_useful_supply


@compile_helper
def _fill_lot_levels(route: Record, levels: Records, max_useful_supply: float) -> int:
    """Fill `levels` with every lot multiple up to `max_useful_supply`, and return the level count."""
    level_count = math.ceil(max_useful_supply / route.lot_multiple) + 1
    for lot_count in range(level_count):
        levels[lot_count].cumulative_supply = lot_count * route.lot_multiple
    return int(level_count)


@compile_helper
def _fill_breakpoint_levels(route: Record, stages: Records, levels: Records) -> int:
    """Fill `levels` with the sorted required and current supplies of `stages`, and return the level count."""
    levels[0].cumulative_supply, level_count, required_index, current_index = 0.0, 1, 0, 0
    while required_index < len(stages) or current_index < len(stages):
        required_supply = stages[required_index].required_supply if required_index < len(stages) else math.inf
        if required_supply < math.inf:
            required_supply = round_up_to_lot(route, required_supply)
        if current_index < len(stages) and stages[current_index].current_supply < required_supply:
            cumulative_supply, current_index = stages[current_index].current_supply, current_index + 1
        else:
            cumulative_supply, required_index = required_supply, required_index + 1
        if cumulative_supply > levels[level_count - 1].cumulative_supply + route.epsilon:
            levels[level_count].cumulative_supply, level_count = cumulative_supply, level_count + 1
    return level_count


@compile_helper
def _find_cheapest_path(
    state: SearchState, route_index: int, level_count: int, uses_lot_grid: bool, noise_amplitude: float
) -> int:
    """Fill `state.back_pointers`, and return the index of the cheapest path's last level, or -1 if no path exists."""
    route, levels, control = state.routes[route_index], state.levels, state.control[0]
    levels[0].min_cost, first_origin_index, end_origin_index, previous_supply = 0.0, 0, 1, 0.0
    for period in range(state.horizon):
        stage, back_pointers, is_free = (
            state.stages[period],
            state.back_pointers[period],
            state.orders[route_index, period].is_free,
        )
        first_level_index = end_level_index = first_origin_index
        while (
            first_level_index < level_count
            and levels[first_level_index].cumulative_supply
            < min(stage.required_supply, stage.current_supply) - route.epsilon
        ):
            first_level_index += 1
        while (
            end_level_index < level_count
            and levels[end_level_index].cumulative_supply <= stage.max_supply + route.epsilon
        ):
            end_level_index += 1
        no_order_cost = estimate_order_cost(state, route_index, period, 0.0) if is_free else 0.0
        cost_noise = draw_noise(control, noise_amplitude)
        for lot_count in range(1, end_level_index - first_origin_index if uses_lot_grid and is_free else 0):
            cost = estimate_order_cost(state, route_index, period, lot_count * route.lot_multiple)
            levels[lot_count].order_cost = cost + draw_noise(control, noise_amplitude)
        for level_index in range(first_level_index, end_level_index):
            levels[level_index].next_cost = (
                levels[level_index].min_cost + no_order_cost if level_index < end_origin_index else math.inf
            )
            back_pointers[level_index] = level_index
        for origin_index in range(first_origin_index, end_origin_index if is_free else first_origin_index):
            origin_supply = levels[origin_index].cumulative_supply
            # Without a lot grid, try an order only from a level that runs out of stock or is in the current plan.
            if (
                uses_lot_grid
                or origin_supply < stage.required_supply - route.epsilon
                or abs(origin_supply - previous_supply) <= route.epsilon
            ):
                for level_index in range(max(first_level_index, origin_index + 1), end_level_index):
                    if uses_lot_grid:
                        cost = levels[level_index - origin_index].order_cost
                    else:
                        cost = estimate_order_cost(
                            state, route_index, period, levels[level_index].cumulative_supply - origin_supply
                        )
                    if levels[origin_index].min_cost + cost + cost_noise < levels[level_index].next_cost:
                        levels[level_index].next_cost, back_pointers[level_index] = (
                            levels[origin_index].min_cost + cost + cost_noise,
                            origin_index,
                        )
        for level_index in range(first_level_index, end_level_index):
            cumulative_supply = levels[level_index].cumulative_supply
            late_quantity = (
                stage.required_supply - cumulative_supply
                if stage.required_supply - cumulative_supply > route.epsilon
                else 0.0
            )
            levels[level_index].min_cost = (
                levels[level_index].next_cost
                + stage.marginal_cost * cumulative_supply
                + stage.lateness_cost * late_quantity
            )
        first_origin_index, end_origin_index, previous_supply = first_level_index, end_level_index, stage.current_supply
    best_level_index, min_cost = -1, math.inf
    for level_index in range(first_origin_index, end_origin_index):
        if levels[level_index].min_cost < min_cost:
            best_level_index, min_cost = level_index, levels[level_index].min_cost
    return best_level_index
