"""Estimates of the limits and the cost of a move, computed without making it."""

import math

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.hours import compute_load_change_cost
from lotwise_smoothing.annealing.costs.limits import compute_remaining_hours
from lotwise_smoothing.annealing.costs.lots import count_runs, is_quantity_changed
from lotwise_smoothing.annealing.costs.sequences import get_changeover_estimate, update_changeover_estimate
from lotwise_smoothing.annealing.state import SearchState


@compile_helper
def compute_remaining_capacity(
    state: SearchState, route_index: int, period: int, should_include_overtime: bool
) -> float:
    """Return how many more units of a route fit in a period. The result is negative if the period is overloaded.

    Args:
        state: The search state.
        route_index: The route to produce on. Its set-up hours are deducted if it has no order in `period`.
        period: The release period.
        should_include_overtime: Whether overtime counts as capacity.

    Returns:
        The quantity, or infinity if no step of the route uses hours per unit.
    """
    route, max_quantity = state.routes[route_index], math.inf
    is_new_order = not state.orders[route_index, period].quantity
    for step_index in range(route.first_step, route.end_step):
        step = state.steps[step_index]
        slot = state.slots[step.resource, period]
        remaining_hours = (slot.load_limit if should_include_overtime else slot.capacity) - slot.load
        if slot.has_limits:
            remaining_hours = min(remaining_hours, compute_remaining_hours(state, slot))
        if is_new_order and slot.carried_step != step_index:
            remaining_hours -= (
                update_changeover_estimate(state, step_index, period) if step.is_sequenced else step.setup_hours
            )
        if step.hours_per_unit:
            max_quantity = min(max_quantity, remaining_hours / step.hours_per_unit)
    return max_quantity


@compile_helper
def compute_input_limit(state: SearchState, route_index: int, first_period: int, end_period: int) -> float:
    """Return how many units the available inputs allow to be released earlier.

    Args:
        state: The search state.
        route_index: The route whose inputs are checked.
        first_period: The new release period.
        end_period: The current release period, or the horizon for additional quantity.
    """
    route, max_quantity = state.routes[route_index], math.inf
    for link in state.links[route.first_input : route.end_input]:
        for period in range(
            first_period, end_period if link.first_period <= first_period < link.end_period else first_period
        ):
            cell = state.stocks[link.point, period]
            max_quantity = min(max_quantity, (cell.net_stock - cell.floor) / link.quantity)
    return max_quantity


@compile_helper
def estimate_order_cost(state: SearchState, route_index: int, period: int, quantity: float) -> float:
    """Estimate the cost of setting an order to `quantity`, up to an additive constant.

    Stock and inputs are excluded. Changeovers use the cached estimate from `update_route_changeovers`.

    Args:
        state: The search state.
        route_index: The route of the order.
        period: The release period of the order.
        quantity: The new order quantity. The cost is infinite if it is positive but below the minimum order.
    """
    route, order = state.routes[route_index], state.orders[route_index, period]
    if 0 < quantity < route.min_order - route.epsilon:
        return math.inf
    run_count, current_run_count = count_runs(route, quantity), count_runs(route, order.quantity)
    cost: float = (
        quantity * order.unit_cost
        + run_count * route.setup_cost
        + route.change_cost * is_quantity_changed(order, quantity)
    )
    added_item_count = int(run_count > 0) - int(current_run_count > 0)
    for step_index in range(route.first_step, route.end_step):
        step = state.steps[step_index]
        slot = state.slots[step.resource, period]
        exempt_run_count = int(slot.carried_step == step_index or step.is_sequenced)
        added_setup_count = max(run_count - exempt_run_count, 0) - max(current_run_count - exempt_run_count, 0)
        added_hours = (quantity - order.quantity) * step.hours_per_unit + added_setup_count * step.setup_hours
        if step.is_sequenced:
            changeover_hours, changeover_cost = get_changeover_estimate(state, step_index, period)
            added_hours += added_item_count * changeover_hours
            cost += added_item_count * changeover_cost
        cost += added_setup_count * step.setup_cost + compute_load_change_cost(
            slot, added_hours, added_item_count, state.control[0].price_weight
        )
    return cost
