"""Expiring stock, modelled exactly under the first-expired-first-out rule.

The closing stock of period e is the stock that expires after e. It is used only when no other stock remains, so it is
the minimum of these terms:

- the stock after the period's claims, in which case nothing is written off;
- all arrivals up to e that expire after e;
- for an earlier period u, the closing stock of u plus all later arrivals that expire after e.

The last term is needed only if stock that arrives after u expires before stock that was already there. Closing stock is
at most each term, and a write-off requires a binary column that makes it equal to one of them. Without that column, the
programme would write stock off early to save holding cost.
"""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, compute_tolerance, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.mip.builder import GridKind, shift_grid
from lotwise_smoothing.mip.grids import lag_values, repeat_mask_over_periods
from lotwise_smoothing.mip.stocks import StockColumns, compute_cumulative_deliveries


class ShelfLifeColumns:
    """Adds the expiry constraints. `waste_columns` are the write-off columns, `[point, period]`."""

    def __init__(self, stocks: StockColumns) -> None:
        self._stocks, self._problem = stocks, stocks.problem
        builder, problem, batches = stocks.builder, stocks.problem, stocks.problem.batches
        self.waste_columns = np.full(problem.point_shape, NO_INDEX)
        if not problem.is_perishable.any():
            return
        self._shelf_life = np.minimum(problem.points.shelf_life, problem.horizon).astype(np.int64)
        self._periods = np.arange(problem.horizon)
        # `_fresh_supply` is the cumulative fixed supply without an expiry date, which has a full shelf life on arrival.
        self._fresh_supply = problem.fixed_supply - self._sum_batches(batches.period[:, None] <= self._periods)
        max_arrivals = np.diff(self._fresh_supply, axis=1, prepend=0.0) + stocks.max_arrivals
        max_expiry = lag_values(max_arrivals, self._shelf_life) + self._sum_batches(
            batches.last_use_period[:, None] == self._periods
        )
        max_expiry = np.minimum(max_expiry, stocks.max_supply)
        can_expire = max_expiry > 1e-9

        cost = problem.points.waste_cost[:, None]
        self.waste_columns = builder.add_columns(
            "waste", GridKind.STOCK, can_expire, lambda evaluation: evaluation.waste, cost=cost
        )
        builder.add_terms(stocks.balance_rows, (-1, self.waste_columns))
        self._delivery_columns = stocks.add_cumulative_deliveries(
            "fresh_deliveries", repeat_mask_over_periods(problem.is_perishable, problem.horizon)
        )
        write_off_rows = builder.add_rows("write_off", GridKind.STOCK, can_expire, (1, self.waste_columns), upper=0)
        builder.add_terms(
            write_off_rows, (-max_expiry, self._add_stock_bound("expiry_bound", problem.horizon, can_expire))
        )
        for lag in range(1, problem.horizon) if len(batches.point) else ():
            if (mask := can_expire & self._compute_out_of_order_expiry_mask(lag)).any():
                builder.add_terms(write_off_rows, (-max_expiry, self._add_stock_bound(f"expiry_bound{lag}", lag, mask)))

    def _add_stock_bound(self, name: str, lag: int, mask: BoolArray) -> IntArray:
        """Add rows that bound the closing stock of each period e by the term for period u = e − `lag`.

        The module docstring defines the terms. Return the binary columns that force the bound to be tight.
        """
        stocks, builder, batches, periods = (
            self._stocks,
            self._stocks.builder,
            self._problem.batches,
            self._periods,
        )
        window_length = np.minimum(self._shelf_life, lag)
        is_in_span = (batches.period[:, None] > periods - lag) & (batches.period[:, None] <= periods)
        fixed_supply = self._sum_batches(is_in_span & (batches.last_use_period[:, None] > periods))
        fixed_supply += self._fresh_supply - lag_values(self._fresh_supply, window_length)

        def compute_tight_bound_mask(evaluation: Evaluation) -> BoolArray:
            deliveries = compute_cumulative_deliveries(evaluation)
            stock_bound = (
                lag_values(evaluation.stock, lag) + deliveries - lag_values(deliveries, window_length) + fixed_supply
            )
            is_equal: BoolArray = (evaluation.waste > 0) & (
                stock_bound - evaluation.stock <= compute_tolerance(stock_bound)
            )
            return is_equal

        tight_bound_columns = builder.add_binary_columns(name, GridKind.STOCK, mask, compute_tight_bound_mask)
        cumulative_arrivals = np.cumsum(stocks.max_arrivals, axis=1)
        big_m = (
            lag_values(stocks.max_supply, lag)
            + cumulative_arrivals
            - lag_values(cumulative_arrivals, window_length)
            + fixed_supply
        )
        big_m = np.minimum(big_m, stocks.max_supply)
        terms = (
            (1, stocks.stock_columns),
            (-1, shift_grid(stocks.stock_columns, -lag)),
            (-1, self._delivery_columns),
            (1, shift_grid(self._delivery_columns, -window_length)),
        )
        builder.add_rows(f"shelf_life_{name}", GridKind.STOCK, mask, *terms, upper=fixed_supply)
        builder.add_rows(
            f"tight_{name}", GridKind.STOCK, mask, *terms, (-big_m, tight_bound_columns), lower=fixed_supply - big_m
        )
        return tight_bound_columns

    def _compute_out_of_order_expiry_mask(self, lag: int) -> BoolArray:
        """Return a `[point, period]` mask of the periods e in which stock can expire out of arrival order.

        This requires stock in period e − `lag` that outlasts e, and a later arrival that expires by e.
        """
        batches, shelf_life, start_period = self._problem.batches, self._shelf_life[:, None], self._periods - lag
        expires_later = batches.last_use_period[:, None] > self._periods
        has_lasting_stock = (self._sum_batches(expires_later & (batches.period[:, None] <= start_period)) > 0) | (
            lag < shelf_life
        )
        has_expiring_arrival = (
            self._sum_batches(~expires_later & (batches.period[:, None] == start_period + 1)) > 0
        ) | (lag > shelf_life)
        is_out_of_order: BoolArray = has_lasting_stock & has_expiring_arrival & (start_period >= 0)
        return is_out_of_order

    def _sum_batches(self, batch_mask: BoolArray) -> FloatArray:
        """Return the total quantity of the selected batches, as `[point, period]`.

        `batch_mask` selects the batches, and has shape `[batch, period]`.
        """
        batches = self._problem.batches
        return sum_rows_by_group(batches.point, batches.quantity[:, None] * batch_mask, len(self._problem.points))
