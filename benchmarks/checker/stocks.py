"""The rules and costs of stock, backlog and waste."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.case.case import Case
from benchmarks.case.tables import BoolArray, FloatArray
from benchmarks.checker.violations import ViolationCollector, compute_tolerance, sum_excess


@dataclass(frozen=True)
class StocksResult:
    costs: dict[str, float]
    late_rush_quantity: float
    shortage_quantity: float
    policy_shortfall: float  # Stock below floors, above ceilings or above storage capacity.


class StockFlows(NamedTuple):
    """Arrays of shape `[point, period]`. Shipments are cumulative."""

    # The quantity that parents consume before it is available. It may be negative if there is no shortage.
    component_shortage: FloatArray
    rush_shipped: FloatArray
    ordinary_shipped: FloatArray
    stock: FloatArray
    waste: FloatArray


def simulate_stocks(case: Case, orders: FloatArray) -> StockFlows:
    """Return the stock, shipments and waste that result from `orders` (`[route, period]`) in `case`."""
    arrivals, usage = case.compute_arrivals(orders), case.compute_usage(orders)
    net_supply = np.cumsum(case.supply + arrivals - usage, axis=1)
    rush_shipped = _compute_shipments(net_supply, case.rush, np.zeros(case.point_count, bool))
    ordinary_shipped = _compute_shipments(net_supply - rush_shipped, case.demand, case.points.loses_sales)
    stock = np.maximum(net_supply - rush_shipped - ordinary_shipped, 0)
    flows = StockFlows(-net_supply, rush_shipped, ordinary_shipped, stock, np.zeros_like(stock))
    for point in case.perishable_points:
        for grid, row in zip(
            flows, _simulate_perishable_stock(case, point, arrivals[point], usage[point]), strict=True
        ):
            grid[point] = row
    return flows


def check_stocks(case: Case, orders: FloatArray, collector: ViolationCollector) -> StocksResult:
    """Check that `orders` (`[route, period]`) use only available components. Return stock costs and shortfalls."""
    points, cumulative_supply = case.points, np.cumsum(case.supply + case.compute_arrivals(orders), axis=1)
    component_shortage, rush_shipped, ordinary_shipped, stock, waste = simulate_stocks(case, orders)
    firm_usage = np.cumsum(case.compute_usage(case.firm), axis=1)
    collector.add_violations(
        "component used before it is available",
        component_shortage > firm_usage + compute_tolerance(cumulative_supply),
        points.names,
    )

    backlog = np.cumsum(case.demand, axis=1) - ordinary_shipped
    allows_backlog = np.isfinite(points.backlog_cost)[:, None] & (np.arange(case.period_count) < case.period_count - 1)
    has_shortage_cost = allows_backlog | np.isfinite(points.unmet_cost)[:, None]
    floor_deficit = np.maximum(case.floor - stock, 0)
    free_orders = np.where((orders > 0) & ~case.is_firm, orders, 0)
    ceiling_excess = np.clip(stock - case.ceiling, 0, np.cumsum(case.compute_arrivals(free_orders), axis=1))
    penalty = (
        _replace_infinities_with_zero(points.safety_stock_penalty) @ floor_deficit
        + _replace_infinities_with_zero(points.max_stock_penalty) @ ceiling_excess
    )
    return StocksResult(
        costs={
            "holding": (points.holding_cost * stock).sum(),
            "backlog": (_replace_infinities_with_zero(points.backlog_cost)[:, None] * backlog).sum(),
            "unmet": (_replace_infinities_with_zero(points.unmet_cost) * backlog[:, -1]).sum(),
            "waste": (points.waste_cost[:, None] * waste).sum(),
            "penalty": penalty.sum(),
            "surplus": (points.surplus_cost * np.maximum(stock[:, -1] - case.floor[:, -1], 0)).sum(),
        },
        late_rush_quantity=sum_excess(np.cumsum(case.rush, axis=1) - rush_shipped, cumulative_supply),
        shortage_quantity=sum_excess(np.where(has_shortage_cost, 0, backlog), cumulative_supply)
        + sum_excess(component_shortage, cumulative_supply),
        policy_shortfall=sum_excess(floor_deficit * np.isinf(points.safety_stock_penalty)[:, None], cumulative_supply)
        + sum_excess(ceiling_excess * np.isinf(points.max_stock_penalty)[:, None], cumulative_supply)
        + sum(sum_excess(space @ stock - capacity, capacity) for capacity, space in points.stores),
    )


def _replace_infinities_with_zero(prices: FloatArray) -> FloatArray:
    return np.where(np.isfinite(prices), prices, 0)


def _compute_shipments(net_supply: FloatArray, demand: FloatArray, loses_sales: BoolArray) -> FloatArray:
    """Return the cumulative shipments for `demand`, as `[point, period]`.

    `net_supply` is the cumulative supply that remains after higher-priority demand. Demand ships as early as possible,
    without using stock that later higher-priority demand needs. For the points in `loses_sales`, a shortage is never
    shipped later.
    """
    available_to_promise = np.maximum(np.minimum.accumulate(net_supply[:, ::-1], axis=1)[:, ::-1], 0)
    cumulative_demand = np.cumsum(demand, axis=1)
    shortage = np.maximum(cumulative_demand - available_to_promise, 0)
    return cumulative_demand - np.where(loses_sales[:, None], np.maximum.accumulate(shortage, axis=1), shortage)


def _simulate_perishable_stock(
    case: Case, point: int, arrivals: FloatArray, usage: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    """Simulate stock point `point` first-expired-first-out.

    Returns:
        One `[period]` array for each field of `StockFlows`, in field order.
    """
    batches: list[list[float]] = [list(batch) for batch in case.supply_batches[point]]
    batches += [[period, period + case.points.shelf_life[point], quantity] for period, quantity in enumerate(arrivals)]
    batches.sort(key=lambda batch: batch[1])
    component_shortage, stock, waste = np.zeros((3, case.period_count))
    outstanding_quantities, issued_quantities = (
        np.zeros(3),
        np.zeros((3, case.period_count)),
    )  # By demand class: parents, rush, ordinary.
    for period in range(case.period_count):
        outstanding_quantities += usage[period], case.rush[point, period], case.demand[point, period]
        arrived_batches = [batch for batch in batches if batch[0] <= period]
        for demand_class in range(3):
            for batch in arrived_batches:
                issued_quantity = min(batch[2], outstanding_quantities[demand_class])
                batch[2] -= issued_quantity
                outstanding_quantities[demand_class] -= issued_quantity
                issued_quantities[demand_class, period] += issued_quantity
        component_shortage[period] = outstanding_quantities[0]
        if case.points.loses_sales[point]:
            outstanding_quantities[2] = 0
        waste[period] = sum(
            remaining_quantity for _, last_period, remaining_quantity in arrived_batches if last_period <= period
        )
        stock[period] = sum(
            remaining_quantity for _, last_period, remaining_quantity in arrived_batches if last_period > period
        )
        batches = [batch for batch in batches if batch[0] > period or batch[1] > period]
    return component_shortage, np.cumsum(issued_quantities[1]), np.cumsum(issued_quantities[2]), stock, waste
