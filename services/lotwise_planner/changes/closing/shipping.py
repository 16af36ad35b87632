"""Allocation of a period's sales to demand, and the unmet demand that is carried forward."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, remove_rounding_error, sum_by_group
from lotwise_model.demand.forecasts import treats_demand_as_forecast
from lotwise_model.evaluation.deliveries import sort_orders_by_shipping_priority
from lotwise_model.plant import Plant
from lotwise_model.tables import SalesOrders


class SalesAllocation(NamedTuple):
    """The result of allocating sales. The arrays are indexed by stock point."""

    orders: SalesOrders  # Orders that are carried forward have been moved to the second period.
    carried_ordinary_demand: FloatArray  # To be added to the demand table.
    carried_rush_demand: FloatArray
    opening_backlog: FloatArray  # The unshipped part of a negative opening stock, if the demand table is a forecast.
    backlog: FloatArray  # All ordinary demand that is carried forward, in any table.
    rush_backlog: FloatArray
    lost_order_quantities: FloatArray  # The unshipped quantity of sales orders that are not carried forward.


def allocate_sales(plant: Plant, sales: FloatArray, *, drop_unmet: bool) -> SalesAllocation:
    """Allocate `sales` to the demand of the first period.

    Rush demand is served before ordinary demand. Within each kind, the oldest demand is served first.

    Args:
        plant: The plant before the close.
        sales: The quantity sold, by stock point.
        drop_unmet: Whether to discard unmet ordinary demand from the demand table instead of carrying it forward.
    """
    orders, has_lost_sales = plant.sales_orders, plant.problem.points.has_lost_sales
    is_due, remaining_sales, shipped_quantities = orders.period == 0, np.maximum(sales, 0.0), np.zeros(len(orders))

    def ship_orders(order_mask: BoolArray) -> FloatArray:
        """Ship the orders in `order_mask` from `remaining_sales`, and return the unshipped quantity by stock point."""
        for row in filter(order_mask.__getitem__, sort_orders_by_shipping_priority(orders)):
            shipped_quantities[row] = min(open_quantities[row], remaining_sales[orders.item[row]])
            remaining_sales[orders.item[row]] -= shipped_quantities[row]
        return remove_rounding_error(
            sum_by_group(orders.item, (open_quantities - shipped_quantities) * order_mask, len(remaining_sales)), sales
        )

    def ship_demand(demand: FloatArray) -> FloatArray:
        """Ship `demand` from `remaining_sales`, and return the unmet demand by stock point."""
        unmet_demand = remove_rounding_error(np.maximum(demand - remaining_sales, 0.0), sales)
        remaining_sales[:] = np.maximum(remaining_sales - demand, 0.0)
        return unmet_demand

    open_quantities, zeros = orders.open_quantity, np.zeros(len(remaining_sales))
    unmet_rush_orders, unmet_rush_demand = ship_orders(is_due & orders.rush), ship_demand(plant.demand.rush[:, 0])
    if not treats_demand_as_forecast(plant):
        unmet_demand = zeros if drop_unmet else ship_demand(plant.ordinary_demand[:, 0]) * ~has_lost_sales
        return SalesAllocation(orders, unmet_demand, unmet_rush_demand, zeros, unmet_demand, unmet_rush_demand, zeros)
    opening_backlog = ship_demand(np.maximum(-plant.items.opening_stock, 0.0)) * ~has_lost_sales
    unmet_orders = ship_orders(is_due & ~orders.rush)
    backlog, lost_order_quantities = opening_backlog + unmet_orders * ~has_lost_sales, unmet_orders * has_lost_sales
    return SalesAllocation(
        _carry_orders_forward(plant, shipped_quantities),
        zeros,
        unmet_rush_demand,
        opening_backlog,
        backlog,
        unmet_rush_demand + unmet_rush_orders,
        lost_order_quantities,
    )


def compute_ordered_demand(plant: Plant, *, drop_unmet: bool) -> FloatArray:
    """Return the first period's demand that would be carried forward or lost if nothing were sold.

    The result is indexed by stock point.
    """
    allocation = allocate_sales(plant, np.zeros(len(plant.items)), drop_unmet=drop_unmet)
    return allocation.backlog + allocation.rush_backlog + allocation.lost_order_quantities


def _carry_orders_forward(plant: Plant, shipped_quantities: FloatArray) -> SalesOrders:
    """Return the sales orders to retain after `shipped_quantities` have shipped, with due orders moved to period 1.

    A row is retained if it is still open, if another row of its order is open, or if it may consume a later forecast.
    """
    orders, is_due = plant.sales_orders, plant.sales_orders.period == 0
    is_lost = is_due & ~orders.rush & plant.problem.points.has_lost_sales[orders.item]
    is_complete = remove_rounding_error(orders.open_quantity - shipped_quantities, orders.quantity) == 0
    shipped_quantities = np.where(
        is_complete, np.maximum(orders.quantity, orders.shipped), orders.shipped + shipped_quantities
    )
    first_period_id = plant.periods.ids[0]
    orders = replace(
        orders,
        period=np.where(is_due, 1, orders.period),
        quantity=np.where(is_lost, shipped_quantities, orders.quantity),
        due=tuple(
            due_label or (first_period_id if is_due_now else "")
            for due_label, is_due_now in zip(orders.due, is_due, strict=True)
        ),
        shipped=shipped_quantities,
        consumed=orders.consumed + plant.consumption.first_period_consumption,
        periods_late=orders.periods_late + is_due,
    )
    order_keys = list(orders.iterate_rows("item", "order"))
    open_keys = {
        order_key
        for order_key, open_quantity in zip(order_keys, orders.open_quantity, strict=True)
        if open_quantity and order_key[1]
    }
    is_retained = (orders.open_quantity > 0) | (plant.consumption.last_consumable_period > 0)
    is_retained |= np.array([order_key in open_keys for order_key in order_keys], np.bool_)
    # Retain at least one order, because that marks the plant's demand table as a forecast.
    return orders.select_rows(is_retained if is_retained.any() else slice(-1, None))
