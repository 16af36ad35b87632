"""Valid inequalities: rows that exclude no plan, but bring the linear relaxation close to the optimum."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, IntArray
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.grids import reduce_any_by_group
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.stocks import StockColumns
from lotwise_smoothing.mip.tightening.echelon import Requirements
from lotwise_smoothing.mip.tightening.mixing_sets import add_mixing_sets
from lotwise_smoothing.mip.tightening.shares import MAX_SHARES, CarriedSetups, Shares
from lotwise_smoothing.mip.tightening.sites import add_cross_site_shares


def choose_lookahead(problem: Problem) -> int:
    """Return the largest lookahead, in periods, that needs at most `MAX_SHARES` share columns.

    Return 0 if that lookahead is below both 3 periods and the horizon, because it would be too short to be useful.
    """
    cell_count = np.count_nonzero(problem.routes.origin == NO_INDEX) * problem.horizon
    lookahead = min(MAX_SHARES // max(int(cell_count), 1), problem.horizon)
    return lookahead if lookahead >= min(3, problem.horizon) else 0


def add_valid_inequalities(
    stocks: StockColumns,
    orders: OrderColumns,
    floor_gap_columns: IntArray,
    carried_setups: CarriedSetups,
    lookahead: int,
) -> None:
    """Add the facility-location, start-up and mixing-set rows to the builder of `stocks`.

    Args:
        stocks: The stock columns.
        orders: The order columns.
        floor_gap_columns: The columns for stock below the floor, `[point, period]`.
        carried_setups: The columns of the set-ups that can carry over.
        lookahead: The maximum number of periods that a row spans.
    """
    problem, routes = stocks.problem, stocks.problem.routes
    is_lane, has_setups = routes.origin != NO_INDEX, (orders.enabling_columns != NO_INDEX).max(axis=1)
    is_fully_covered = add_cross_site_shares(stocks, orders, lookahead)
    echelon_requirements = Requirements.from_echelons(stocks, floor_gap_columns)
    Shares(
        stocks.builder, problem, orders, echelon_requirements, ~is_lane & ~is_fully_covered[routes.point], lookahead, ""
    ).add_all_shares(carried_setups)
    add_mixing_sets(stocks.builder, problem, orders, echelon_requirements, lookahead)

    # Echelon requirements ignore transfers, so link the lanes' set-ups to each destination's own demand.
    if (destination_mask := reduce_any_by_group(routes.point, is_lane & has_setups, len(problem.points))).any():
        site_requirements = Requirements.from_stock_points(stocks, floor_gap_columns)
        Shares(
            stocks.builder, problem, orders, site_requirements, destination_mask[routes.point], lookahead, "site_"
        ).add_all_shares(carried_setups)
