"""The columns for stock and backlog, and the stock balance rows that link them to the orders."""

from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, to_finite_prices
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.problem import Problem
from lotwise_smoothing.mip.builder import GridKind, ProgramBuilder, shift_grid, take_periods
from lotwise_smoothing.mip.grids import repeat_mask_over_periods
from lotwise_smoothing.mip.order_limits import (
    compute_complete_plan_backlog_mask,
    compute_hard_floor,
    compute_priority_claim_mask,
)
from lotwise_smoothing.mip.orders import OrderColumns


class StockColumns:
    """The column and row grids for stock, `[point, period]`.

    The shortfall grids have no columns unless the model is elastic. `unserved_columns` hold the cumulative ordinary
    demand that has not been shipped, which is either backlog or lost sales.
    """

    def __init__(
        self, builder: ProgramBuilder, problem: Problem, orders: OrderColumns, max_supply: FloatArray, is_elastic: bool
    ) -> None:
        self.builder, self.problem, self.is_elastic, self._orders = builder, problem, is_elastic, orders
        points = problem.points
        self.max_supply = max_supply
        self.cumulative_demand, self.cumulative_rush_demand = (
            np.cumsum(points.ordinary_demand, axis=1),
            np.cumsum(points.rush_demand, axis=1),
        )
        self.has_lost_sales = repeat_mask_over_periods(points.has_lost_sales, problem.horizon)
        self.stock_columns = builder.add_columns(
            "stock",
            GridKind.STOCK,
            np.ones(problem.point_shape, np.bool_),
            lambda evaluation: evaluation.stock,
            cost=points.holding_cost,
            lower=0.0 if is_elastic else compute_hard_floor(problem),
        )
        self.unserved_columns = self._add_unserved_columns()
        self.unmet_demand_columns = np.where(points.can_backlog | self.has_lost_sales, NO_INDEX, self.unserved_columns)
        self.late_rush_columns = builder.add_columns(
            "rush_late",
            GridKind.STOCK,
            is_elastic & (self.cumulative_rush_demand > 0),
            lambda evaluation: evaluation.rush_backlog,
            upper=self.cumulative_rush_demand,
        )
        self.input_shortage_columns = builder.add_columns(
            "input_shortage",
            GridKind.STOCK,
            is_elastic & (problem.allowed_input_shortage > 0),
            lambda evaluation: np.maximum(-evaluation.net_stock, 0.0),
            upper=problem.allowed_input_shortage,
        )
        self.balance_rows = self._add_balance_rows()
        self.shipment_rows = self._add_shipment_rows("shipments", self.unserved_columns, points.ordinary_demand)
        self.rush_shipment_rows = self._add_shipment_rows("rush_shipments", self.late_rush_columns, points.rush_demand)
        has_earlier_loss = self.has_lost_sales & (shift_grid(self.unserved_columns, -1) != NO_INDEX)
        builder.add_rows(
            "lost_sales_monotonicity",
            GridKind.STOCK,
            has_earlier_loss,
            (1, self.unserved_columns),
            (-1, shift_grid(self.unserved_columns, -1)),
            lower=0,
        )

    @cached_property
    def max_arrivals(self) -> FloatArray:
        """An upper bound on the deliveries of orders that are not firm, `[point, period]`."""
        return self.problem.compute_arrivals(self._orders.max_order * self._orders.is_free)

    def add_cumulative_deliveries(self, name: str, mask: BoolArray) -> IntArray:
        """Add and return columns for the cumulative deliveries of orders that are not firm.

        The true cells in each row of `mask` must be contiguous and start in the first period.
        """
        problem, routes = self.problem, self.problem.routes
        delivery_columns = self.builder.add_columns(name, GridKind.STOCK, mask, compute_cumulative_deliveries)
        rows = self.builder.add_equations(
            f"{name}_balance", GridKind.STOCK, mask, (-1, delivery_columns), (1, shift_grid(delivery_columns, -1))
        )
        if mask.any():
            order_columns = np.where(self._orders.is_free, self._orders.quantity_columns, NO_INDEX)
            self.builder.add_terms(
                take_periods(rows[routes.point], routes.arrival_period), (problem.routes.yields[:, None], order_columns)
            )
        return delivery_columns

    def _add_unserved_columns(self) -> IntArray:
        problem, points = self.problem, self.problem.points
        can_lose_sales = self.has_lost_sales & (compute_hard_floor(problem) <= 0).any(axis=1, keepdims=True)
        cost = np.repeat(to_finite_prices(points.backlog_cost), problem.horizon, axis=1)
        cost[:, -1:] += to_finite_prices(points.unmet_cost)
        return self.builder.add_columns(
            "backlog",
            GridKind.STOCK,
            (self.cumulative_demand > 0)
            & (self.is_elastic | can_lose_sales | compute_complete_plan_backlog_mask(problem)),
            compute_unserved_demand,
            cost=cost,
            upper=self.cumulative_demand,
        )

    def _add_balance_rows(self) -> IntArray:
        """Add and return the rows: arrivals − use by orders − increase in (stock − backlog) = demand − receipts."""
        problem, quantity_columns = self.problem, self._orders.quantity_columns
        points, routes, inputs = problem.points, problem.routes, problem.inputs
        demand = points.outside_demand - points.receipt_quantity
        demand[:, 0] -= points.on_hand
        rows = self.builder.add_equations("balance", GridKind.STOCK, self.stock_columns != NO_INDEX, rhs=demand)
        self.builder.add_terms(
            take_periods(rows[routes.point], routes.arrival_period), (routes.yields[:, None], quantity_columns)
        )
        self.builder.add_terms(
            rows[inputs.point], (-inputs.get_unit_quantities(problem.horizon), quantity_columns[inputs.route])
        )
        for sign, columns in (
            (-1, self.stock_columns),
            (1, self.unserved_columns),
            (1, self.late_rush_columns),
            (1, self.input_shortage_columns),
        ):
            self.builder.add_terms(rows, (sign, columns), (-sign, shift_grid(columns, -1)))
        return rows

    def _add_shipment_rows(self, name: str, backlog_columns: IntArray, demand: FloatArray) -> IntArray:
        """Add and return rows that forbid negative shipments.

        A negative shipment could supply a higher-priority claim, or be resold as fresh stock.
        """
        needs_row = (compute_priority_claim_mask(self.problem) | self.problem.is_perishable)[
            :, None
        ] | self.has_lost_sales
        return self.builder.add_rows(
            name,
            GridKind.STOCK,
            needs_row & (backlog_columns != NO_INDEX),
            (1, backlog_columns),
            (-1, shift_grid(backlog_columns, -1)),
            upper=demand,
        )


def compute_unserved_demand(evaluation: Evaluation) -> FloatArray:
    """Return the plan's backlog plus its cumulative lost sales, `[point, period]`."""
    return evaluation.backlog + np.cumsum(evaluation.lost_sales, axis=1)


def compute_cumulative_deliveries(evaluation: Evaluation) -> FloatArray:
    """Return the cumulative deliveries of the plan's orders that are not firm, `[point, period]`."""
    problem = evaluation.problem
    return np.cumsum(problem.compute_arrivals(evaluation.plan.quantities * ~problem.routes.is_firm), axis=1)
