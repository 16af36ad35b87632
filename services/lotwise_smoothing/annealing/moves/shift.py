"""The shift, from which moves are composed: part of an order moves to another period and is costed incrementally."""

from lotwise_model.arrays import NO_INDEX
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.carry_over import update_closing_setup
from lotwise_smoothing.annealing.costs.factory_stock import simulate_stock, update_store_usage
from lotwise_smoothing.annealing.costs.hours import charge_setups, log_slot, reprice_slot
from lotwise_smoothing.annealing.costs.limits import has_sibling_order, update_affected_hour_limit_usage
from lotwise_smoothing.annealing.costs.lots import count_runs, get_arrival_period, get_usage_period, is_quantity_changed
from lotwise_smoothing.annealing.costs.sequences import undo_edits, update_entry
from lotwise_smoothing.annealing.costs.stock import charge_rationed_stock, charge_stock
from lotwise_smoothing.annealing.state import MOVE, PLAN, SearchState
from lotwise_smoothing.annealing.totals import ADD, REMOVE
from lotwise_smoothing.common.records import Record


@compile_helper
def shift_order(state: SearchState, route_index: int, source_period: int, target_period: int, quantity: float) -> None:
    """Move part of an order to another period, and log the shift.

    Costs and stock are updated, even if that causes a shortage of the item or its inputs. Nothing changes if the log is
    full.

    Args:
        state: The search state.
        route_index: The route of the order.
        source_period: The period that loses the quantity, or the horizon for additional quantity.
        target_period: The period that gains the quantity, or the horizon to cancel it.
        quantity: The quantity to move. Nothing changes unless it is positive.
    """
    totals, route, orders = state.totals[MOVE], state.routes[route_index], state.orders[route_index]
    if quantity <= 0 or totals.shift_count == len(state.shifts):
        return
    shift = state.shifts[totals.shift_count]
    totals.shift_count += 1
    if source_period < state.horizon:
        shift.old_source_quantity = orders[source_period].quantity
        if shift.old_source_quantity - quantity <= route.epsilon:
            quantity = shift.old_source_quantity
        set_order(state, route_index, source_period, shift.old_source_quantity - quantity)
    if target_period < state.horizon:
        shift.old_target_quantity = orders[target_period].quantity
        set_order(state, route_index, target_period, shift.old_target_quantity + quantity)
    shift.route, shift.source_period, shift.target_period, shift.quantity = (
        route_index,
        source_period,
        target_period,
        quantity,
    )
    delivered_quantity = quantity * route.yields
    _move_stock(
        state,
        route.point,
        get_arrival_period(orders, source_period),
        get_arrival_period(orders, target_period),
        delivered_quantity,
        delivered_quantity,
    )
    for link in state.links[route.first_input : route.end_input]:
        old_period, new_period = (
            get_usage_period(link, source_period, state.horizon),
            get_usage_period(link, target_period, state.horizon),
        )
        _move_stock(state, link.point, old_period, new_period, -quantity * link.quantity, 0.0)


@compile_helper
def set_order(state: SearchState, route_index: int, period: int, quantity: float) -> None:
    """Set an order's quantity, and update its cost and load. The caller must update the stock.

    Args:
        state: The search state.
        route_index: The route of the order.
        period: The release period of the order.
        quantity: The new quantity.
    """
    totals, route, order = state.totals[MOVE], state.routes[route_index], state.orders[route_index, period]
    added_quantity, old_run_count, run_count = (
        quantity - order.quantity,
        count_runs(route, order.quantity),
        count_runs(route, quantity),
    )
    totals.cost += added_quantity * order.unit_cost + (run_count - old_run_count) * route.setup_cost
    if route.change_cost:
        charge_changes(state, route, is_quantity_changed(order, quantity) - is_quantity_changed(order, order.quantity))
    order.quantity = quantity
    for step_index in range(route.first_step, route.end_step):
        step = state.steps[step_index]
        slot = log_slot(state, step.resource, period)
        slot.load += added_quantity * step.hours_per_unit
        if run_count != old_run_count:
            # The first run needs no set-up if it is carried in. On a sequenced resource it pays a changeover.
            exempt_run_count = int(slot.carried_step == step_index or step.is_sequenced)
            added_setup_count = max(run_count - exempt_run_count, 0) - max(old_run_count - exempt_run_count, 0)
            slot.setup_count += added_setup_count
            charge_setups(totals, slot, step, added_setup_count)
            if not has_sibling_order(state, step_index, period):
                slot.item_count += int(run_count > 0) - int(old_run_count > 0)
            if step.is_sequenced:
                update_entry(state, step_index, period, run_count > 0)
            if slot.has_carry_over:
                update_closing_setup(state, slot)
        reprice_slot(totals, slot, state.control[0].price_weight)


@compile_helper
def charge_changes(state: SearchState, route: Record, added_change_count: int) -> None:
    """Charge for `added_change_count` more orders that differ from the reference plan."""
    totals, control = state.totals[MOVE], state.control[0]
    changes_above_threshold = state.totals[PLAN].change_count + totals.change_count - control.change_threshold
    totals.cost += route.change_cost * added_change_count + control.extra_change_cost * (
        max(changes_above_threshold + added_change_count, 0) - max(changes_above_threshold, 0)
    )
    totals.change_count += added_change_count


@compile_helper
def _move_stock(
    state: SearchState, point_index: int, old_period: int, new_period: int, quantity: float, delivered_quantity: float
) -> None:
    """Move the arrival of `quantity` at a stock point from `old_period` to `new_period`, and update the costs.

    `delivered_quantity` equals `quantity` for the output of an order, and is 0 for the consumption of an input.
    """
    totals, point, stocks = state.totals[MOVE], state.points[point_index], state.stocks[point_index]
    first_period, end_period = min(old_period, new_period), max(old_period, new_period)
    stock_change, delivered_quantity = (
        (quantity, delivered_quantity) if new_period < old_period else (-quantity, -delivered_quantity)
    )
    if point.is_simulated:
        simulate_stock(state, point_index, first_period, end_period, stock_change, delivered_quantity)
        return
    if point.store != NO_INDEX:
        update_store_usage(state, point_index, first_period, end_period, stock_change)
    if point.is_rationed:
        charge_rationed_stock(totals, point, stocks, REMOVE)
        for cell in stocks[first_period:end_period]:
            cell.net_stock += stock_change
            cell.cumulative_delivery += delivered_quantity
        charge_rationed_stock(totals, point, stocks, ADD)
        return
    for period in range(first_period, end_period):
        cell = stocks[period]
        old_net_stock, new_net_stock = cell.net_stock, cell.net_stock + stock_change
        lower_net_stock, upper_net_stock = min(old_net_stock, new_net_stock), max(old_net_stock, new_net_stock)
        is_linear = lower_net_stock >= cell.floor - point.epsilon and upper_net_stock <= cell.ceiling + point.epsilon
        if not is_linear:
            charge_stock(totals, point, cell, max(old_net_stock, 0.0), max(-old_net_stock, 0.0), REMOVE)
        cell.net_stock = new_net_stock
        cell.cumulative_delivery += delivered_quantity
        if is_linear:
            totals.cost += stock_change * (cell.holding_cost + cell.surplus_cost)
        else:
            charge_stock(totals, point, cell, max(new_net_stock, 0.0), max(-new_net_stock, 0.0), ADD)


@compile_helper
def undo_move(state: SearchState) -> None:
    """Undo the current move. The caller must clear its totals."""
    totals = state.totals[MOVE]
    undo_edits(state)
    for log_index in range(totals.slot_count - 1, -1, -1):
        old_slot = state.old_slots[log_index]
        state.slots[old_slot.resource, old_slot.period] = old_slot
    update_affected_hour_limit_usage(state)
    for log_index in range(totals.shift_count - 1, -1, -1):
        shift = state.shifts[log_index]
        route, orders = state.routes[shift.route], state.orders[shift.route]
        if shift.source_period < state.horizon:
            orders[shift.source_period].quantity = shift.old_source_quantity
        if shift.target_period < state.horizon:
            orders[shift.target_period].quantity = shift.old_target_quantity
        old_period, new_period = (
            get_arrival_period(orders, shift.source_period),
            get_arrival_period(orders, shift.target_period),
        )
        delivered_quantity = shift.quantity * route.yields
        _restore_stock(state, route.point, old_period, new_period, delivered_quantity, delivered_quantity)
        for link in state.links[route.first_input : route.end_input]:
            old_period, new_period = (
                get_usage_period(link, shift.source_period, state.horizon),
                get_usage_period(link, shift.target_period, state.horizon),
            )
            _restore_stock(state, link.point, old_period, new_period, -shift.quantity * link.quantity, 0.0)


@compile_helper
def _restore_stock(
    state: SearchState, point_index: int, old_period: int, new_period: int, quantity: float, delivered_quantity: float
) -> None:
    """Reverse the stock changes of `_move_stock`. Costs are not restored, because the move's totals are discarded."""
    point, first_period, end_period = (
        state.points[point_index],
        min(old_period, new_period),
        max(old_period, new_period),
    )
    stock_change, delivered_quantity = (
        (-quantity, -delivered_quantity) if new_period < old_period else (quantity, delivered_quantity)
    )
    if point.is_simulated:
        simulate_stock(state, point_index, first_period, end_period, stock_change, delivered_quantity)
        return
    if point.store != NO_INDEX:
        update_store_usage(state, point_index, first_period, end_period, stock_change)
    for period in range(first_period, end_period):
        state.stocks[point_index, period].net_stock += stock_change
        state.stocks[point_index, period].cumulative_delivery += delivered_quantity
