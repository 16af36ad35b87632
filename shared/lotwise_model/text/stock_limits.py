"""Explanations for stock that is outside its limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import FloatArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.text.number_format import format_number
from lotwise_model.text.phrases import format_list


@dataclass(frozen=True, eq=False)
class StockExcess:
    """Stock above the plant's `max_stock` or `max_cover_weeks`, whether or not the model allows the excess."""

    evaluation: Evaluation

    @cached_property
    def amounts(self) -> FloatArray:
        return self.evaluation.clip_quantity_excess(self.evaluation.stock - self.evaluation.problem.points.max_stock)

    def describe_reason(self, point: int, period: int) -> str:
        """Describe why the stock of `point` exceeds its limit in `period`.

        Opening stock, receipts and firm orders are added in that order, and the first to exceed the limit is the cause.
        """
        evaluation, points = self.evaluation, self.evaluation.problem.points
        limit = points.max_stock[point, period]
        exceeds_on_hand, exceeds_with_receipts, exceeds_with_firm_orders = (
            stock[point, period] > limit + compute_tolerance(limit) for stock in self._stock_without_planned_orders
        )
        if exceeds_on_hand:
            cause = "the opening stock is not used up yet"
        elif exceeds_with_receipts:
            cause = self._describe_receipts(point, period)
        elif exceeds_with_firm_orders:
            cause = "a firm or frozen order brings more"
        elif evaluation.ceiling_excess[point, period]:
            cause = "the plan orders it ahead of need"
        elif points.floor[point, period] > limit:
            cause = "the safety stock is above it"
        else:
            cause = "the lot size leaves more over"
        return f"The limit is {format_number(limit)}; {cause}"

    @cached_property
    def _stock_without_planned_orders(self) -> FloatArray:
        """The closing stock as [case, stock point, period], with the plan's outflow and three cases of supply.

        The cases are: opening stock only; opening stock and receipts; opening stock, receipts and firm orders. In each,
        stock[t] = max(stock[t - 1] + arrivals[t] - outflow[t], 0).
        """
        evaluation, problem = self.evaluation, self.evaluation.problem
        points = problem.points
        cumulative_outflow = np.cumsum(evaluation.usage + evaluation.sales + evaluation.waste, axis=1)
        cumulative_supply = points.on_hand[:, None] + np.cumsum(points.receipt_quantity, axis=1)
        balance = np.stack(
            [
                points.on_hand[:, None] - cumulative_outflow,
                cumulative_supply - cumulative_outflow,
                problem.fixed_supply - cumulative_outflow,
            ]
        )
        stock: FloatArray = balance - np.minimum(np.minimum.accumulate(balance, axis=2), 0.0)
        return stock

    def _describe_receipts(self, point: int, period: int) -> str:
        """Return a phrase that names the latest receipts of `point` up to `period`."""
        receipts = self.evaluation.plant.receipts
        has_arrived = (receipts.item == point) & (receipts.period <= period) & (receipts.quantity > 0)
        latest_rows = np.flatnonzero(
            has_arrived & (receipts.period == receipts.period[has_arrived].max(initial=0))
        ).tolist()
        order_numbers = [receipts.order[row] for row in latest_rows if receipts.order[row]]
        return (
            f"the receipt of {format_list(order_numbers)} brings more"
            if order_numbers
            else "an open receipt brings more"
        )


def make_floor_describer(evaluation: Evaluation) -> Callable[[int, int], str]:
    """Return a function that describes the minimum stock of a stock point in a period."""
    floor, closing_stock = evaluation.problem.points.floor, evaluation.plant.items.closing_stock

    def describe_floor(point: int, period: int) -> str:
        is_closing = period == floor.shape[1] - 1 and closing_stock[point] >= floor[point, period]
        return f"The {'closing' if is_closing else 'safety'} stock is {format_number(floor[point, period])}"

    return describe_floor
