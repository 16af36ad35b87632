"""Stock that a running balance cannot describe, because it expires, has lost sales or shares a store.

Such a stock point is simulated over the full horizon after each change, by the evaluator's rules. Each cell's
`net_stock` is then set to the value that the moves expect: stock minus all shortages at the end of the period.
"""

import math

from lotwise_model.arrays import NO_INDEX, TOLERANCE
from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.costs.stock import charge_stock
from lotwise_smoothing.annealing.state import MOVE, SearchState, compile_factory_helper
from lotwise_smoothing.annealing.totals import ADD, ZERO, clear_totals, clip_excess
from lotwise_smoothing.common.records import Record, Records


@compile_factory_helper()
def load_stock(state: SearchState) -> None:
    """Add the costs of the simulated stock points and of the stores to the move's totals.

    The `net_stock` of each stock cell must hold the running balance.
    """
    factory_state = state.factory
    for store_index in range(len(factory_state.stores)):
        for cell in factory_state.stores[store_index]:
            cell.used_space = cell.excess = 0.0
    for point_index in range(len(state.points)):
        point = state.points[point_index]
        for period in range(state.horizon):
            flow, net_stock = factory_state.flows[point_index, period], state.stocks[point_index, period].net_stock
            flow.balance, flow.stock = net_stock, 0.0
            if point.store != NO_INDEX and not point.is_simulated:
                _add_store_usage(
                    state.totals[MOVE],
                    factory_state.stores[point.store, period],
                    point.space_per_unit * max(net_stock, 0.0),
                )
        if point.is_simulated:
            clear_totals(factory_state.point_totals[point_index])
            simulate_stock(state, point_index, ZERO, ZERO, 0.0, 0.0)


@compile_factory_helper()
def simulate_stock(
    state: SearchState,
    point_index: int,
    first_period: int,
    end_period: int,
    stock_change: float,
    delivered_quantity: float,
) -> None:
    """Change the balance of a simulated stock point, and recompute all of its costs.

    Args:
        state: The search state.
        point_index: The stock point.
        first_period: The first period whose balance changes.
        end_period: The period after the last changed period.
        stock_change: The quantity added to the balance.
        delivered_quantity: The part of `stock_change` that comes from the stock point's own free orders.
    """
    totals, point_totals = state.totals[MOVE], state.factory.point_totals[point_index]
    point, stocks, flows = state.points[point_index], state.stocks[point_index], state.factory.flows[point_index]
    for period in range(first_period, end_period):
        flows[period].balance += stock_change
        stocks[period].cumulative_delivery += delivered_quantity
    state.control[0].work += 1
    old_totals = (
        point_totals.cost,
        point_totals.late_rush_demand,
        point_totals.shortage,
        point_totals.policy_shortfall,
        point_totals.input_shortage_count,
    )
    clear_totals(point_totals)
    if point.is_perishable:
        _simulate_batches(point_totals, point, stocks, flows, state.factory.batches, state.factory.period_buffers)
    else:
        _allocate_stock_by_priority(point_totals, point, stocks, flows, state.factory.period_buffers)
    totals.cost += point_totals.cost - old_totals[0]
    totals.late_rush_demand += point_totals.late_rush_demand - old_totals[1]
    totals.shortage += point_totals.shortage - old_totals[2]
    totals.policy_shortfall += point_totals.policy_shortfall - old_totals[3]
    totals.input_shortage_count += point_totals.input_shortage_count - old_totals[4]
    for period in range(state.horizon if point.store != NO_INDEX else 0):
        stock = (
            max(stocks[period].net_stock + stocks[period].lost_sales, 0.0)
            if point.is_perishable
            else state.factory.period_buffers[period].held_stock
        )
        _add_store_usage(
            totals, state.factory.stores[point.store, period], point.space_per_unit * (stock - flows[period].stock)
        )
        flows[period].stock = stock


@compile_helper
def _allocate_stock_by_priority(
    totals: Record, point: Record, stocks: Records, flows: Records, period_buffers: Records
) -> None:
    """Allocate stock to orders first, then rush demand, then ordinary demand.

    Stock is reserved for higher-priority demand in later periods.
    """
    rush_supply = ordinary_supply = math.inf
    for period in range(len(stocks) - 1, -1, -1):
        available_supply = flows[period].balance + stocks[period].cumulative_demand
        rush_supply = min(rush_supply, available_supply)
        period_buffers[period].rush_shipments = min(max(rush_supply, 0.0), stocks[period].cumulative_rush_demand)
        ordinary_supply = min(ordinary_supply, available_supply - period_buffers[period].rush_shipments)
        period_buffers[period].ordinary_supply = max(ordinary_supply, 0.0)
    lost_sales = 0.0
    for period in range(len(stocks)):
        cell, flow, rush_shipments = stocks[period], flows[period], period_buffers[period].rush_shipments
        available_supply, ordinary_demand = (
            flow.balance + cell.cumulative_demand,
            cell.cumulative_demand - cell.cumulative_rush_demand,
        )
        backlog = max(ordinary_demand - lost_sales - period_buffers[period].ordinary_supply, 0.0)
        if point.has_lost_sales:
            cell.lost_sales, lost_sales, backlog = backlog, lost_sales + backlog, 0.0
        stock = period_buffers[period].held_stock = max(
            available_supply - rush_shipments - (ordinary_demand - lost_sales - backlog), 0.0
        )
        _charge_period(
            totals,
            point,
            cell,
            flow,
            stock,
            backlog,
            cell.cumulative_rush_demand - rush_shipments,
            max(-available_supply, 0.0),
        )


@compile_helper
def _simulate_batches(
    totals: Record, point: Record, stocks: Records, flows: Records, batches: Records, period_buffers: Records
) -> None:
    """Allocate perishable stock first expired, first out. Nothing is reserved for later demand."""
    horizon, batch_index = len(stocks), point.first_batch
    for period in range(horizon + 1):
        period_buffers[period].held_stock = 0.0
    cumulative_supply = stock = 0.0
    order_usage = rush_shipments = ordinary_shipments = 0.0  # Cumulative. Lost sales count as shipped.
    for period in range(horizon):
        cell, flow = stocks[period], flows[period]
        new_supply, cumulative_supply = (
            flow.fixed_supply + cell.cumulative_delivery - cumulative_supply,
            flow.fixed_supply + cell.cumulative_delivery,
        )
        stock += new_supply
        while batch_index < point.end_batch and batches[batch_index].period == period:
            period_buffers[batches[batch_index].last_use_period].held_stock += batches[batch_index].quantity
            new_supply -= batches[batch_index].quantity
            batch_index += 1
        period_buffers[min(period + point.shelf_life, horizon)].held_stock += new_supply
        order_demand, rush_demand = (
            cumulative_supply - cell.cumulative_demand - flow.balance - order_usage,
            cell.cumulative_rush_demand - rush_shipments,
        )
        ordinary_demand = cell.cumulative_demand - cell.cumulative_rush_demand - ordinary_shipments
        order_allocation = min(stock, order_demand)
        rush_allocation = min(stock - order_allocation, rush_demand)
        ordinary_allocation = min(stock - order_allocation - rush_allocation, ordinary_demand)
        order_usage, rush_shipments, ordinary_shipments = (
            order_usage + order_allocation,
            rush_shipments + rush_allocation,
            ordinary_shipments + ordinary_allocation,
        )
        withdrawal, backlog = (
            order_allocation + rush_allocation + ordinary_allocation,
            ordinary_demand - ordinary_allocation,
        )
        stock -= withdrawal
        for last_use_period in range(period, horizon + 1):
            batch_withdrawal = min(period_buffers[last_use_period].held_stock, withdrawal)
            period_buffers[last_use_period].held_stock -= batch_withdrawal
            withdrawal -= batch_withdrawal
            if withdrawal <= 0:
                break
        cell.waste = max(period_buffers[period].held_stock, 0.0)
        stock = max(stock - cell.waste, 0.0)
        if point.has_lost_sales:
            cell.lost_sales, ordinary_shipments, backlog = backlog, ordinary_shipments + backlog, 0.0
        _charge_period(
            totals, point, cell, flow, stock, backlog, rush_demand - rush_allocation, order_demand - order_allocation
        )


@compile_helper
def _charge_period(
    totals: Record,
    point: Record,
    cell: Record,
    flow: Record,
    stock: float,
    backlog: float,
    rush_backlog: float,
    input_shortage: float,
) -> None:
    """Set `cell.net_stock` and `cell.min_net_stock`, and add the costs and shortfalls of `cell` to `totals`."""
    cell.net_stock = stock - backlog - rush_backlog - input_shortage - cell.lost_sales
    cell.min_net_stock = (
        cell.net_stock + input_shortage - flow.allowed_input_shortage if input_shortage > point.epsilon else -math.inf
    )
    charge_stock(totals, point, cell, stock, backlog, ADD)
    totals.cost += point.unmet_cost * cell.lost_sales + point.waste_cost * cell.waste
    totals.late_rush_demand += clip_excess(rush_backlog, point.epsilon)
    totals.shortage += clip_excess(input_shortage, point.epsilon)


@compile_factory_helper()
def update_store_usage(
    state: SearchState, point_index: int, first_period: int, end_period: int, stock_change: float
) -> None:
    """Update the store space of a stock point that is not simulated. Call this before changing `net_stock`.

    Args:
        state: The search state.
        point_index: The stock point, which must have a store.
        first_period: The first period whose stock changes.
        end_period: The period after the last changed period.
        stock_change: The quantity that the caller will add to `net_stock`.
    """
    point = state.points[point_index]
    for period in range(first_period, end_period):
        net_stock = state.stocks[point_index, period].net_stock
        added_space = point.space_per_unit * (max(net_stock + stock_change, 0.0) - max(net_stock, 0.0))
        _add_store_usage(state.totals[MOVE], state.factory.stores[point.store, period], added_space)


@compile_helper
def _add_store_usage(totals: Record, store: Record, added_space: float) -> None:
    store.used_space += added_space
    excess_space = clip_excess(store.used_space - store.capacity, 0.2 * TOLERANCE * max(store.capacity, 1.0))
    totals.store_excess += excess_space - store.excess
    totals.surcharge += store.penalty * (excess_space - store.excess)
    store.excess = excess_space


@compile_factory_helper(0.0)
def get_store_penalty(state: SearchState, point_index: int, period: int) -> float:
    """Return the penalty for one more unit of stock in `period`, which is 0 unless the store is over capacity."""
    point = state.points[point_index]
    if point.store == NO_INDEX or not state.factory.stores[point.store, period].excess:
        return 0.0
    return float(point.space_per_unit * state.factory.stores[point.store, period].penalty)
