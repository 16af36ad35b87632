"""The record of closed periods' demand, restated for actual sales that were corrected after the close."""

from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, multiply_by_price, remove_rounding_error
from lotwise_model.ledgers.ledgers import fill_nan
from lotwise_reporting.accounting.timeline import Timeline


class ClosedService(NamedTuple):
    """Customer service in the closed periods. Each grid is [stock point, closed period]."""

    demand: FloatArray
    late_demand: FloatArray
    lost_sales: FloatArray
    backlog: FloatArray
    unmet_cost: FloatArray
    is_corrected: BoolArray


def compute_closed_service(timeline: Timeline) -> ClosedService:
    """Restate the demand, backlog and lost sales of the closed periods for corrected actual sales.

    An increase in sales first reduces the backlog, then reduces the lost sales, and then raises the demand.

    A decrease in sales is split into three parts:

    1. Committed demand that is no longer shipped becomes backlog, or lost sales if the item allows no backlog.
    2. Other demand that the corrected production no longer covers becomes lost sales.
    3. The remainder is unsold forecast, and reduces the demand.

    A change in backlog carries into the next period.
    """
    closing_ledger, points, closed_slice = (
        timeline.closing_ledger,
        timeline.problem.points,
        slice(timeline.closed_period_count),
    )
    demand, sales, lost_sales, backlog = (
        np.nan_to_num(grid[:, closed_slice])
        for grid in (
            closing_ledger.demand,
            closing_ledger.sales,
            closing_ledger.lost,
            closing_ledger.backlog + closing_ledger.rush_backlog,
        )
    )
    actuals = timeline.plant.actuals or closing_ledger
    actual_sales = fill_nan(actuals.sales[:, closed_slice], sales)
    is_corrected = (actual_sales != sales) & ~np.isnan(closing_ledger.demand[:, closed_slice]).all(axis=0)
    actual_sales = np.where(is_corrected, actual_sales, sales)
    committed_demand = fill_nan(
        closing_ledger.sales_orders[:, closed_slice], (sales + backlog) * ~points.has_lost_sales[:, None]
    )
    production_decrease = np.nan_to_num(closing_ledger.production - actuals.production)[:, closed_slice]
    supply = sales + np.nan_to_num(closing_ledger.closing_stock[:, closed_slice]).clip(min=0.0)
    supply -= production_decrease.clip(0.0, np.nan_to_num(closing_ledger.arrivals[:, closed_slice]))

    recorded_lost_sales, uncarried_backlog = lost_sales.copy(), np.zeros_like(backlog)
    backlog_change = np.zeros(len(points))
    for period in range(timeline.closed_period_count):
        period_sales, previous_backlog_change = actual_sales[:, period], backlog_change
        sales_change = remove_rounding_error(
            period_sales - sales[:, period] - previous_backlog_change, sales[:, period]
        )
        sales_increase, sales_decrease = np.maximum(sales_change, 0.0), np.maximum(-sales_change, 0.0)
        backlog_reduction = np.minimum(sales_increase, backlog[:, period])
        lost_sales_reduction = np.minimum(sales_increase - backlog_reduction, lost_sales[:, period])
        unshipped_quantity = np.clip(
            committed_demand[:, period] + previous_backlog_change - period_sales, 0.0, sales_decrease
        )
        unserved_quantity = np.clip(sales[:, period] - supply[:, period], unshipped_quantity, sales_decrease)
        backlog_change = unshipped_quantity * ~points.has_lost_sales - backlog_reduction
        lost_sales_change = unserved_quantity - unshipped_quantity * ~points.has_lost_sales - lost_sales_reduction
        demand[:, period] += sales_change + backlog_change + lost_sales_change
        backlog[:, period] += backlog_change
        lost_sales[:, period] += lost_sales_change
        # The close did not carry `uncarried_backlog` forward, so it does not make the demand of later periods late.
        uncarried_backlog[:, period] = np.minimum(previous_backlog_change, backlog_change).clip(min=0.0)

    demand = np.maximum(demand, 0.0)
    recorded_cost = timeline.costs["unmet"][:, closed_slice]
    lost_ratio = np.divide(lost_sales, recorded_lost_sales, out=np.ones_like(lost_sales), where=recorded_lost_sales > 0)
    unmet_cost = recorded_cost * lost_ratio + multiply_by_price(
        points.unmet_cost, lost_sales * (recorded_lost_sales == 0)
    )
    late_demand = np.clip(demand - lost_sales, 0.0, backlog - uncarried_backlog)
    return ClosedService(demand, late_demand, lost_sales, backlog, unmet_cost, is_corrected)
