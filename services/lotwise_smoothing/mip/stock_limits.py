"""The limits on closing stock: floors, ceilings and storage. A violation is either a shortfall or a cost."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, to_finite_prices
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.mip.builder import GridKind
from lotwise_smoothing.mip.grids import compute_suffix_any, mask_last_period
from lotwise_smoothing.mip.order_limits import compute_priority_claim_mask
from lotwise_smoothing.mip.stocks import StockColumns, compute_cumulative_deliveries


class StockLimitColumns:
    """The columns for violations of stock limits, `[point, period]` or `[store, period]`.

    `floor_gap_columns` and `ceiling_excess_columns` cover all violations. `floor_shortfall_columns` and
    `ceiling_shortfall_columns` are their subsets without a price.
    """

    def __init__(self, stocks: StockColumns) -> None:
        self._stocks, self._builder, self._points = stocks, stocks.builder, stocks.problem.points
        self.floor_gap_columns, self.ceiling_excess_columns = self._add_floor_gap(), self._add_ceiling_excess()
        self.floor_shortfall_columns = np.where(
            np.isinf(self._points.below_floor_cost)[:, None], self.floor_gap_columns, NO_INDEX
        )
        self.ceiling_shortfall_columns = np.where(
            np.isinf(self._points.above_ceiling_cost)[:, None], self.ceiling_excess_columns, NO_INDEX
        )
        self.storage_rows, self.storage_excess_columns = self._add_storage_limits()
        self._add_surplus_costs()

    def _add_floor_gap(self) -> IntArray:
        """Add and return the columns for stock below the floor.

        In a model that is not elastic, a hard floor is a bound on the stock column instead.
        """
        floor, price = self._points.floor, self._points.below_floor_cost
        mask = (self._stocks.is_elastic | np.isfinite(price)[:, None]) & (floor > 0)
        gap_columns = self._builder.add_columns(
            "below_floor",
            GridKind.STOCK,
            mask,
            lambda evaluation: np.maximum(floor - evaluation.stock, 0.0),
            cost=to_finite_prices(self._points.floor_gap_cost),
        )
        self._builder.add_rows(
            "floor", GridKind.STOCK, mask, (1, self._stocks.stock_columns), (1, gap_columns), lower=floor
        )
        return gap_columns

    def _add_ceiling_excess(self) -> IntArray:
        """Add and return the columns for min(stock − ceiling, cumulative deliveries of non-firm orders).

        Equivalently, the ceiling is raised to the remainder of the fixed supply. If that remainder depends on the plan
        and can exceed the ceiling, a binary column selects one of the two terms.
        """
        stocks, builder, price = self._stocks, self._builder, self._points.above_ceiling_cost
        ceiling, (residual_supply, is_exact) = self._points.ceiling, self._compute_residual_supply()
        has_ceiling = np.isfinite(ceiling)
        ceiling = np.where(is_exact, np.maximum(ceiling, residual_supply), ceiling)
        needs_binary = residual_supply > ceiling * (1 + 1e-9) + 1e-9

        def compute_excess(evaluation: Evaluation) -> FloatArray:
            return np.maximum(np.minimum(evaluation.stock - ceiling, compute_cumulative_deliveries(evaluation)), 0.0)

        can_exceed = has_ceiling & (stocks.is_elastic | np.isfinite(price)[:, None])
        excess_columns = builder.add_columns(
            "above_ceiling", GridKind.STOCK, can_exceed, compute_excess, cost=to_finite_prices(price)
        )
        exemption_columns = builder.add_binary_columns(
            "ceiling_exemption",
            GridKind.STOCK,
            needs_binary,
            lambda evaluation: evaluation.stock - ceiling > compute_cumulative_deliveries(evaluation),
        )
        ceiling_increase = np.where(needs_binary, residual_supply - ceiling, 0.0)
        builder.add_rows(
            "ceiling",
            GridKind.STOCK,
            has_ceiling,
            (1, stocks.stock_columns),
            (-1, excess_columns),
            (-ceiling_increase, exemption_columns),
            upper=ceiling,
        )
        if needs_binary.any():
            delivery_columns = stocks.add_cumulative_deliveries(
                "cumulative_deliveries", compute_suffix_any(needs_binary)
            )
            max_deliveries = np.cumsum(stocks.max_arrivals, axis=1)
            builder.add_rows(
                "ceiling_exemption_link",
                GridKind.STOCK,
                needs_binary,
                (1, delivery_columns),
                (-1, excess_columns),
                (max_deliveries, exemption_columns),
                upper=max_deliveries,
            )
        return excess_columns

    def _compute_residual_supply(self) -> tuple[FloatArray, BoolArray]:
        """Return `(residual_supply, is_exact)`, both `[point, period]`.

        `residual_supply` is an upper bound on stock minus cumulative deliveries. `is_exact` is True in the cells where
        positive stock implies that the bound is exact.
        """
        stocks, problem = self._stocks, self._stocks.problem
        # A backlog implies zero stock, unless stock is reserved for a higher-priority claim or sales are lost.
        can_keep_stock = (
            compute_priority_claim_mask(problem)[:, None] & ~problem.is_perishable[:, None]
        ) | stocks.has_lost_sales
        min_shipped = stocks.cumulative_demand * ~(can_keep_stock & (stocks.unserved_columns != NO_INDEX))
        min_shipped += stocks.cumulative_rush_demand * ~(
            problem.is_input[:, None] & (stocks.late_rush_columns != NO_INDEX)
        )
        residual_supply = (
            problem.fixed_supply - np.cumsum(problem.compute_usage(problem.routes.firm_quantity), axis=1) - min_shipped
        )
        is_all_shipped = min_shipped >= stocks.cumulative_demand + stocks.cumulative_rush_demand
        return residual_supply, is_all_shipped & ~(problem.is_input | problem.is_perishable)[:, None]

    def _add_storage_limits(self) -> tuple[IntArray, IntArray]:
        """Add and return the storage rows and their excess columns, `[store, period]`."""
        stocks, points, stores = self._stocks, self._points, self._stocks.problem.stores
        capacity = np.repeat(stores.capacity[:, None], stocks.problem.horizon, axis=1)
        excess_columns = self._builder.add_columns(
            "storage_excess",
            GridKind.STORAGE,
            stocks.is_elastic & np.isfinite(capacity),
            lambda evaluation: np.maximum(evaluation.storage_usage - capacity, 0.0),
        )
        rows = self._builder.add_rows(
            "storage", GridKind.STORAGE, np.isfinite(capacity), (-1, excess_columns), upper=capacity
        )
        has_store = points.store != NO_INDEX
        self._builder.add_terms(
            rows[points.store[has_store]], (points.space[has_store, None], stocks.stock_columns[has_store])
        )
        return rows, excess_columns

    def _add_surplus_costs(self) -> None:
        floor, cost = self._points.floor, self._points.surplus_cost
        mask = mask_last_period(cost > 0, floor.shape[1])
        surplus_columns = self._builder.add_columns(
            "surplus",
            GridKind.STOCK,
            mask,
            lambda evaluation: np.maximum(evaluation.stock - floor, 0.0),
            cost=cost[:, None],
        )
        self._builder.add_rows(
            "surplus_limit", GridKind.STOCK, mask, (1, self._stocks.stock_columns), (-1, surplus_columns), upper=floor
        )
