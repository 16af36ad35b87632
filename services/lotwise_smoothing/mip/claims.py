"""Constraints for the priority of claims on stock: orders, rush demand, ordinary demand, and then the floor.

An optimal solution usually follows this priority without constraints. Rows are added only for the cells in which
another order of claims could lower the objective.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.mip.builder import GridKind, Term, shift_grid
from lotwise_smoothing.mip.grids import compute_suffix_any
from lotwise_smoothing.mip.order_limits import compute_priority_claim_mask
from lotwise_smoothing.mip.stocks import StockColumns

_RELATIVE_TOLERANCE = 1e-9  # Relative to the stock point's cumulative supply.


def add_claim_priorities(stocks: StockColumns, waste_columns: IntArray) -> None:
    """Add the priority constraints. `waste_columns` are the write-off columns, `[point, period]`."""
    has_incentive, is_perishable = _compute_floor_incentive_mask(stocks), stocks.problem.is_perishable[:, None]
    _add_component_priority(stocks)
    _add_demand_priority(stocks, has_incentive & ~is_perishable)
    # Letting old stock expire during a backlog would consume fresh stock later and save its holding cost.
    has_incentive |= stocks.problem.points.can_backlog & compute_suffix_any(waste_columns != NO_INDEX)
    _forbid_perishable_reservation(
        stocks, waste_columns, is_perishable & (has_incentive | compute_priority_claim_mask(stocks.problem)[:, None])
    )


def _compute_floor_incentive_mask(stocks: StockColumns) -> BoolArray:
    """Return a `[point, period]` mask: True if keeping stock for the floor is cheaper than serving demand."""
    points = stocks.problem.points
    floor_saving = np.where(points.floor > 0, points.floor_gap_cost - points.holding_cost, 0.0)
    is_backlog_cheaper = points.can_backlog & (floor_saving > points.backlog_cost[:, None])
    return np.where(
        stocks.unserved_columns == NO_INDEX,
        False,
        is_backlog_cheaper | (stocks.has_lost_sales & compute_suffix_any(floor_saving > 0)),
    )


def _add_component_priority(stocks: StockColumns) -> None:
    """Forbid shipments of a component while firm orders have a shortage of it.

    For a perishable component the rows cover only the current period's shipments. For other components they cover the
    cumulative shipments.
    """
    builder, problem, cumulative_demand = (
        stocks.builder,
        stocks.problem,
        stocks.cumulative_demand + stocks.cumulative_rush_demand,
    )
    mask, is_perishable = (
        (stocks.input_shortage_columns != NO_INDEX) & (cumulative_demand > 0),
        problem.is_perishable[:, None],
    )
    shortage_indicator_columns = builder.add_binary_columns(
        "has_input_shortage",
        GridKind.STOCK,
        mask,
        lambda evaluation: _compute_positive_mask(evaluation, -evaluation.net_stock),
    )
    builder.add_rows(
        "input_shortage_limit",
        GridKind.STOCK,
        mask,
        (1, stocks.input_shortage_columns),
        (-problem.allowed_input_shortage, shortage_indicator_columns),
        upper=0,
    )
    backlog_terms = ((1, stocks.unserved_columns), (1, stocks.late_rush_columns))
    builder.add_rows(
        "component_priority",
        GridKind.STOCK,
        mask & ~is_perishable,
        *backlog_terms,
        (-cumulative_demand, shortage_indicator_columns),
        lower=0,
    )
    builder.add_rows(
        "perishable_component_priority",
        GridKind.STOCK,
        mask & is_perishable,
        *backlog_terms,
        *((-1, shift_grid(columns, -1)) for _, columns in backlog_terms),
        (-cumulative_demand, shortage_indicator_columns),
        lower=problem.points.outside_demand - cumulative_demand,
    )


def _add_demand_priority(stocks: StockColumns, has_incentive: BoolArray) -> None:
    """Allow unserved demand only if stock is zero or is reserved for a later claim of higher priority.

    Reserved stock must reach zero later, and nothing is shipped to ordinary demand until then.
    """
    builder, points, max_supply, unserved_columns = (
        stocks.builder,
        stocks.problem.points,
        stocks.max_supply,
        stocks.unserved_columns,
    )
    has_claims = compute_priority_claim_mask(stocks.problem)[:, None]
    is_tracked = has_incentive | (has_claims & np.logical_or.accumulate(has_incentive, axis=1))
    zero_stock_columns = builder.add_binary_columns(
        "zero_stock",
        GridKind.STOCK,
        is_tracked,
        lambda evaluation: ~_compute_positive_mask(evaluation, evaluation.stock),
    )
    can_reserve = is_tracked & has_claims & (points.can_backlog | stocks.has_lost_sales)
    reservation_columns = builder.add_binary_columns(
        "reserved_stock", GridKind.STOCK, can_reserve, _compute_reserved_stock_mask
    )
    unserved_terms, max_unserved = _build_unserved_terms(stocks)
    exemption_terms = ((-max_unserved, zero_stock_columns), (-max_unserved, reservation_columns))
    builder.add_rows("demand_before_floor", GridKind.STOCK, has_incentive, *unserved_terms, *exemption_terms, upper=0)
    builder.add_rows(
        "zero_stock_link",
        GridKind.STOCK,
        is_tracked,
        (1, stocks.stock_columns),
        (max_supply, zero_stock_columns),
        upper=max_supply,
    )
    builder.add_rows(
        "reservation_continuity",
        GridKind.STOCK,
        can_reserve,
        (1, reservation_columns),
        (-1, shift_grid(zero_stock_columns, 1)),
        (-1, shift_grid(reservation_columns, 1)),
        upper=0,
    )
    previous_reservation_columns = shift_grid(reservation_columns, -1)
    shipment_terms = (
        (1, shift_grid(unserved_columns, -1)),
        (-1, unserved_columns),
        (stocks.cumulative_demand, previous_reservation_columns),
    )
    builder.add_rows(
        "reservation_shipment_limit",
        GridKind.STOCK,
        previous_reservation_columns != NO_INDEX,
        *shipment_terms,
        upper=stocks.cumulative_demand - points.ordinary_demand,
    )


def _forbid_perishable_reservation(stocks: StockColumns, waste_columns: IntArray, has_incentive: BoolArray) -> None:
    """Allow an unserved claim on perishable stock only if no stock remains, since such stock is never reserved."""
    builder, max_supply = stocks.builder, stocks.max_supply
    mask = has_incentive & (
        (stocks.unserved_columns != NO_INDEX)
        | (stocks.late_rush_columns != NO_INDEX)
        | (stocks.input_shortage_columns != NO_INDEX)
    )
    depletion_columns = builder.add_binary_columns(
        "depleted",
        GridKind.STOCK,
        mask,
        lambda evaluation: ~_compute_positive_mask(evaluation, evaluation.stock + evaluation.waste),
    )
    builder.add_rows(
        "depletion_link",
        GridKind.STOCK,
        mask,
        (1, stocks.stock_columns),
        (1, waste_columns),
        (max_supply, depletion_columns),
        upper=max_supply,
    )
    unserved_terms, max_unserved = _build_unserved_terms(stocks)
    max_unserved = max_unserved + stocks.is_elastic * (
        stocks.cumulative_rush_demand + stocks.problem.allowed_input_shortage
    )
    priority_terms = ((1, stocks.late_rush_columns), (1, stocks.input_shortage_columns))
    builder.add_rows(
        "no_reservation",
        GridKind.STOCK,
        mask,
        *unserved_terms,
        *priority_terms,
        (-max_unserved, depletion_columns),
        upper=0,
    )


def _build_unserved_terms(stocks: StockColumns) -> tuple[tuple[Term, Term], FloatArray]:
    """Return the terms for unserved demand and an upper bound on their sum, `[point, period]`.

    At a stock point with lost sales, the terms sum to the period's lost sales. Elsewhere they sum to the backlog.
    """
    previous_loss_columns = np.where(stocks.has_lost_sales, shift_grid(stocks.unserved_columns, -1), NO_INDEX)
    max_unserved = np.where(stocks.has_lost_sales, stocks.problem.points.ordinary_demand, stocks.cumulative_demand)
    return ((1, stocks.unserved_columns), (-1, previous_loss_columns)), max_unserved


def _compute_reserved_stock_mask(evaluation: Evaluation) -> BoolArray:
    """Return a `[point, period]` mask: True if stock has stayed positive since a period with unserved demand."""
    has_stock = _compute_positive_mask(evaluation, evaluation.stock)
    is_reserved = has_stock & _compute_positive_mask(evaluation, evaluation.backlog + evaluation.lost_sales)
    for period in range(1, is_reserved.shape[1]):
        is_reserved[:, period] |= is_reserved[:, period - 1] & has_stock[:, period]
    return is_reserved


def _compute_positive_mask(evaluation: Evaluation, amounts: FloatArray) -> BoolArray:
    """Return a `[point, period]` mask: True if `amounts` exceeds the rounding error of the cumulative supply."""
    cumulative_supply = evaluation.problem.fixed_supply + np.cumsum(evaluation.arrivals, axis=1)
    is_positive: BoolArray = amounts > np.maximum(_RELATIVE_TOLERANCE * cumulative_supply, 100 * _RELATIVE_TOLERANCE)
    return is_positive
