"""The cost of stock and backlog, computed by the same rules as in the evaluator."""

import math

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.annealing.totals import clip_excess
from lotwise_smoothing.common.records import Record, Records


@compile_helper
def charge_stock(totals: Record, point: Record, cell: Record, stock: float, backlog: float, sign: int) -> None:
    """Add the cost and shortfall of one period of a stock point to `totals`.

    Args:
        totals: The totals to update.
        point: The stock point's record.
        cell: The stock point's cell for the period.
        stock: The closing stock.
        backlog: The closing backlog of ordinary demand.
        sign: `ADD` to add the amounts, or `REMOVE` to subtract them.
    """
    surplus = max(stock - cell.floor, 0.0)
    totals.cost += sign * (cell.holding_cost * stock + cell.backlog_cost * backlog + cell.surplus_cost * surplus)
    floor_deficit = clip_excess(cell.floor - stock, point.epsilon)
    ceiling_excess = clip_excess(min(stock - cell.ceiling, cell.cumulative_delivery), point.epsilon)
    if floor_deficit or ceiling_excess:
        unit_penalty = cell.below_floor_cost if floor_deficit else point.above_ceiling_cost
        if unit_penalty < math.inf:
            totals.cost += sign * unit_penalty * (floor_deficit + ceiling_excess)
        else:
            totals.policy_shortfall += sign * (floor_deficit + ceiling_excess)
    if not cell.can_backlog:
        totals.shortage += sign * clip_excess(backlog, point.epsilon)
    if cell.net_stock < cell.min_net_stock - point.epsilon:
        totals.input_shortage_count += sign


@compile_helper
def charge_rationed_stock(totals: Record, point: Record, stock_cells: Records, sign: int) -> None:
    """Apply `charge_stock` to every period of a stock point.

    Stock is allocated first to the inputs of planned orders, then to rush demand, then to ordinary demand.

    Args:
        totals: The totals to update.
        point: The stock point's record.
        stock_cells: The stock point's cells, by period.
        sign: `ADD` to add the amounts, or `REMOVE` to subtract them.
    """
    rush_supply = ordinary_supply = math.inf
    for period in range(len(stock_cells) - 1, -1, -1):
        cell = stock_cells[period]
        available_supply = cell.net_stock + cell.cumulative_demand
        rush_supply = min(rush_supply, available_supply)
        rush_shipments = min(max(rush_supply, 0.0), cell.cumulative_rush_demand)
        ordinary_supply = min(ordinary_supply, available_supply - rush_shipments)
        ordinary_demand = cell.cumulative_demand - cell.cumulative_rush_demand
        ordinary_shipments = min(max(ordinary_supply, 0.0), ordinary_demand)
        charge_stock(
            totals,
            point,
            cell,
            max(available_supply - rush_shipments - ordinary_shipments, 0.0),
            ordinary_demand - ordinary_shipments,
            sign,
        )
        totals.late_rush_demand += sign * clip_excess(cell.cumulative_rush_demand - rush_shipments, point.epsilon)
        totals.shortage += sign * clip_excess(-available_supply, point.epsilon)
