"""Rescheduling advice for open receipts: expedite, defer or cancel.

The advice is consistent with the plan's orders. If the plan orders again what a late receipt supplies, the receipt is
expedited and the order is withdrawn. Otherwise the order is kept.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, compute_tolerance
from lotwise_model.bom import group_by_level
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.material import SupplyKind, UseKind
from lotwise_mrp.allocation import Allocations, OrderKey, RowIndex
from lotwise_mrp.shortages import Shortages

# A receipt is expedited to reduce an order only if it replaces at least this fraction of its own quantity.
_MIN_REPLACED_FRACTION = 0.5


class Receipt(NamedTuple):
    point: int
    quantity: float
    due_period: int  # The period count if the receipt is due after the horizon.
    order_number: str
    due_label: str  # The period or date in the input, if it is outside the horizon.
    last_use_period: int  # From the expiry date, or the period count if there is none.
    first_use_period: int  # The plan's first use of a perishable receipt, or else the period count.
    cumulative_waste: FloatArray  # The cumulative quantity that the plan writes off, by period.


class Delivery(NamedTuple):
    """When a receipt, or a part of it, should arrive."""

    receipt: Receipt
    quantity: float
    period: int  # NO_INDEX to cancel it.
    excess: float = 0.0  # The amount by which the full receipt would exceed the maximum stock.
    replaced_orders: tuple[tuple[OrderKey, float], ...] = ()  # The planned orders to reduce, with their reductions.
    # If the receipt arrived in this period, it could replace planned orders that are kept.
    alternative_period: int = NO_INDEX


class Rescheduling:
    """Computes the advised `deliveries` of all open receipts, and the resulting `order_reductions`."""

    def __init__(self, evaluation: Evaluation, shortages: Shortages) -> None:
        self._evaluation, self._plant, self._problem = evaluation, evaluation.plant, evaluation.problem
        self._shortages, self._periods = shortages, np.arange(evaluation.problem.horizon)
        self.order_reductions: defaultdict[OrderKey, float] = defaultdict(float)
        self._freed_inputs: defaultdict[int, FloatArray] = defaultdict(
            lambda: np.zeros(len(self._periods))
        )  # By input.
        point_receipts = defaultdict(list)
        for receipt in sorted(self._iter_receipts(), key=lambda receipt: receipt.due_period):
            point_receipts[receipt.point].append(receipt)
        sorted_points = sorted(point_receipts, key=lambda point: self._problem.levels[point])
        self.deliveries = [
            delivery for point in sorted_points for delivery in self._advise_receipts(point, point_receipts[point])
        ]

    def _iter_receipts(self) -> Iterator[Receipt]:
        plant, horizon = self._plant, self._problem.horizon
        for table in (plant.receipts, plant.later_receipts):
            is_later = table is plant.later_receipts
            last_use_periods = plant.locate_periods(table.expires, horizon, use_last_day=True).tolist()
            input_periods = plant.locate_periods(table.due, 0).tolist()
            for row in sorted(np.flatnonzero(table.quantity > 0).tolist(), key=input_periods.__getitem__):
                point, due_period = int(table.item[row]), horizon if is_later else int(table.period[row])
                first_use_period, cumulative_waste = horizon, np.zeros(horizon)
                if self._problem.is_perishable[point] and not is_later:
                    first_use_period, cumulative_waste = self._trace_receipt_use(point, row)
                due_label = table.due[row] if is_later or input_periods[row] < 0 else ""
                yield Receipt(
                    point,
                    float(table.quantity[row]),
                    due_period,
                    table.order[row],
                    due_label,
                    last_use_periods[row],
                    first_use_period,
                    cumulative_waste,
                )

    def _trace_receipt_use(self, point: int, row: int) -> tuple[int, FloatArray]:
        """Return the first period in which the plan uses the receipt in `row`, and its cumulative write-offs."""
        first_use_period, cumulative_waste = self._problem.horizon, np.zeros(self._problem.horizon)
        for supply, claim, quantity in self._allocations[point].pegs:
            if supply.kind is SupplyKind.RECEIPT and supply.row == row:
                if claim.kind is UseKind.EXPIRES:
                    cumulative_waste[claim.period :] += quantity
                else:
                    first_use_period = min(first_use_period, claim.served_period)
        return first_use_period, cumulative_waste

    @cached_property
    def _allocations(self) -> Allocations:
        return Allocations(self._evaluation)

    def _advise_receipts(self, point: int, receipts: list[Receipt]) -> Iterator[Delivery]:
        """Yield the advised deliveries for the `receipts` of `point`, earliest first.

        A receipt is needed in the first period in which the earlier receipts no longer keep stock at the floor.
        """
        yield from (
            Delivery(candidate, candidate.quantity, NO_INDEX)
            for candidate in receipts
            if candidate.last_use_period < candidate.due_period < len(self._periods)
        )
        receipts = [candidate for candidate in receipts if candidate.last_use_period >= candidate.due_period]
        pending_supply = sum(
            (
                self._compute_receipt_supply(candidate, candidate.quantity, candidate.due_period)
                for candidate in receipts
            ),
            np.zeros(len(self._periods)),
        )
        # `pending_supply` is the cumulative supply of the receipts that are not yet scheduled. `requirement` is the
        # cumulative quantity that they must cover.
        requirement = (
            self._problem.points.floor[point]
            - self._shortages.net_position[point]
            + pending_supply
            - self._freed_inputs[point]
        )
        if (awaited_quantity := self._shortages.awaited_quantities.get(point)) is not None:
            requirement = np.where(
                awaited_quantity > 0, np.maximum(requirement, pending_supply + awaited_quantity), requirement
            )
        tolerance = compute_tolerance(np.maximum(pending_supply, np.abs(requirement)))
        for receipt in receipts:
            pending_supply = pending_supply - self._compute_receipt_supply(
                receipt, receipt.quantity, receipt.due_period
            )
            full_delivery, requirement = self._schedule_receipt(receipt, requirement, pending_supply, tolerance)
            for delivery in self._split_delivery_at_max_stock(full_delivery, requirement, tolerance):
                requirement = requirement - self._compute_receipt_supply(receipt, delivery.quantity, delivery.period)
                yield delivery

    def _schedule_receipt(
        self, receipt: Receipt, requirement: FloatArray, other_supply: FloatArray, tolerance: FloatArray
    ) -> tuple[Delivery, FloatArray]:
        """Return the advised delivery of the full `receipt`, and the updated cumulative `requirement`.

        If the receipt replaces planned orders, they are withdrawn and their supply is added to `requirement`.
        `other_supply` is the cumulative supply of the receipts that are not yet scheduled.
        """
        orders = list(self._iter_reducible_orders(receipt.point))
        planned_supply = sum(
            (self._compute_order_supply(order, quantity) for order, quantity in orders), np.zeros(len(requirement))
        )
        needed_period, needed_period_without_orders = (
            self._find_first_period(requirement > tolerance),
            self._find_first_period(requirement + planned_supply > tolerance),
        )
        if needed_period_without_orders >= receipt.due_period:  # No planned order substitutes for the receipt.
            return self._make_delivery(
                receipt, min(needed_period_without_orders, receipt.first_use_period)
            ), requirement
        reductions = self._find_order_reductions(receipt, orders, receipt.quantity + other_supply - requirement)
        new_requirement = sum(
            (self._compute_order_supply(order, reduction) for order, reduction in reductions), requirement
        )
        earlier_period = self._find_first_period(new_requirement > tolerance)
        if (
            reductions
            and earlier_period < receipt.due_period
            and (
                needed_period < receipt.due_period
                or self._compute_stock_excess(receipt, earlier_period, new_requirement, tolerance) == 0
            )
        ):
            for order, reduction in reductions:
                self._withdraw_order(order, reduction)
            return self._make_delivery(receipt, earlier_period)._replace(
                replaced_orders=tuple(reductions)
            ), new_requirement
        delivery = self._make_delivery(receipt, min(needed_period, receipt.first_use_period))
        return delivery._replace(
            alternative_period=needed_period_without_orders if needed_period >= receipt.due_period else NO_INDEX
        ), requirement

    def _make_delivery(self, receipt: Receipt, period: int) -> Delivery:
        """Return a delivery of `receipt` in `period`, or a cancellation if the receipt is unneeded or expired by then.

        A receipt that is due after the horizon is not cancelled as unneeded, because later demand may need it. A
        receipt is not deferred if it could reduce the shortage of a parent item.
        """
        if receipt.due_period <= self._shortages.last_useful_period[receipt.point]:
            period = min(period, receipt.due_period)
        is_needed = period < len(self._periods) and period <= receipt.last_use_period
        return Delivery(receipt, receipt.quantity, period if is_needed or period == receipt.due_period else NO_INDEX)

    def _find_order_reductions(
        self, receipt: Receipt, orders: list[tuple[OrderKey, float]], surplus: FloatArray
    ) -> list[tuple[OrderKey, float]]:
        """Return the reductions of `orders` that an expedited `receipt` would allow, latest order first."""
        routes, reductions, remaining_quantity = self._problem.routes, [], receipt.quantity
        if self._problem.is_perishable[receipt.point]:  # Stock that arrives earlier would expire earlier.
            return []
        for (route, period), quantity in sorted(orders, key=lambda entry: -routes.arrival_period[entry[0]]):
            if routes.arrival_period[route, period] < receipt.due_period and not self._has_input_release_now[route]:
                max_reduction = (
                    min(surplus[routes.arrival_period[route, period] :].min(), remaining_quantity)
                    / routes.yields[route]
                )
                retained_quantity = (
                    routes.round_up_quantity(route, quantity - max_reduction)
                    if quantity > max_reduction * (1 + 1e-9)
                    else 0.0
                )
                if (
                    not retained_quantity
                    or (quantity - retained_quantity) * routes.yields[route]
                    >= _MIN_REPLACED_FRACTION * receipt.quantity
                ):
                    reductions.append(((route, period), quantity - retained_quantity))
                    surplus = surplus - self._compute_order_supply((route, period), quantity - retained_quantity)
                    remaining_quantity -= (quantity - retained_quantity) * routes.yields[route]
        return reductions

    def _split_delivery_at_max_stock(
        self, full_delivery: Delivery, requirement: FloatArray, tolerance: FloatArray
    ) -> list[Delivery]:
        """Split off the part of `full_delivery` that exceeds the maximum stock.

        That part is deferred to the period in which it is needed, or else cancelled.
        """
        receipt = full_delivery.receipt
        if not (
            0 <= full_delivery.period < len(requirement)
            and (excess := self._compute_stock_excess(receipt, full_delivery.period, requirement, tolerance))
        ):
            return [full_delivery]
        moved_quantity = min(excess, receipt.quantity)
        if receipt.last_use_period < len(
            requirement
        ):  # A later arrival would leave less time to use it before it expires.
            moved_quantity = min(moved_quantity, receipt.cumulative_waste[-1])
        remaining_requirement = requirement - (receipt.quantity - moved_quantity) * (
            self._periods >= full_delivery.period
        )
        deferred_quantity = float(np.clip(remaining_requirement[full_delivery.period :].max(), 0.0, moved_quantity)) * (
            receipt.last_use_period >= len(requirement)
        )
        needed_period = self._find_first_period(
            (remaining_requirement > tolerance) & (self._periods >= full_delivery.period)
        )
        parts = [
            full_delivery._replace(quantity=receipt.quantity - moved_quantity),
            Delivery(receipt, deferred_quantity, needed_period, excess),
            Delivery(
                receipt,
                moved_quantity - deferred_quantity,
                receipt.due_period if receipt.due_period == len(requirement) else NO_INDEX,
                excess,
            ),
        ]
        return [part for part in parts if part.quantity > tolerance.max()] or [full_delivery]

    def _compute_stock_excess(
        self, receipt: Receipt, period: int, requirement: FloatArray, tolerance: FloatArray
    ) -> float:
        """Return the amount by which `receipt` would exceed the maximum stock if it arrived in `period`."""
        points, cell = self._problem.points, (receipt.point, period)
        stock_above_floor = receipt.quantity - receipt.cumulative_waste[period] - requirement[period]
        excess = stock_above_floor - max(points.max_stock[cell] - points.floor[cell], 0.0)
        return float(excess) if excess > tolerance[period] else 0.0

    def _compute_receipt_supply(self, receipt: Receipt, quantity: float, period: int) -> FloatArray:
        """Return the cumulative supply, net of write-offs, from `quantity` of `receipt` arriving in `period`."""
        return np.maximum(quantity - receipt.cumulative_waste, 0.0) * (self._periods >= period) * (period != NO_INDEX)

    def _iter_reducible_orders(self, point: int) -> Iterator[tuple[OrderKey, float]]:
        """Yield each non-firm order of `point` with the quantity that has not been withdrawn."""
        quantities, (first_route, end_route) = (
            self._evaluation.plan.quantities,
            self._problem.route_starts[point : point + 2],
        )
        for row, period in np.argwhere(
            (quantities[first_route:end_route] > 0) & self._problem.routes.can_order[first_route:end_route]
        ).tolist():
            order = int(first_route + row), period
            if (quantity := float(quantities[order]) - self.order_reductions.get(order, 0.0)) > 0:
                yield order, quantity

    def _compute_order_supply(self, order: OrderKey, quantity: float) -> FloatArray:
        routes = self._problem.routes
        cumulative_supply: FloatArray = (
            quantity * routes.yields[order[0]] * (self._periods >= routes.arrival_period[order])
        )
        return cumulative_supply

    def _withdraw_order(self, order: OrderKey, quantity: float) -> None:
        inputs, (route, period) = self._problem.inputs, order
        self.order_reductions[order] += quantity
        for line in self._input_lines[route]:
            is_durable = not self._problem.is_perishable[inputs.point[line]]
            if is_durable and inputs.first_period[line] <= period < inputs.end_period[line]:
                self._freed_inputs[int(inputs.point[line])][period:] += quantity * inputs.quantity[line]

    @cached_property
    def _input_lines(self) -> RowIndex:
        return RowIndex(self._problem.inputs.route, len(self._problem.routes))

    @cached_property
    def _has_input_release_now(self) -> BoolArray:
        """A mask of the routes with a direct or indirect input that has an order in the first period.

        The orders of these routes are not reduced.
        """
        problem, inputs = self._problem, self._problem.inputs
        point_mask, route_mask = self._evaluation.plan.orders[:, 0] > 0, np.zeros(len(problem.routes), np.bool_)
        for lines in reversed(group_by_level(problem.levels[problem.routes.point[inputs.route]])):
            route_indices = inputs.route[lines][point_mask[inputs.point[lines]]]
            route_mask[route_indices] = point_mask[problem.routes.point[route_indices]] = True
        return route_mask

    def _find_first_period(self, mask: BoolArray) -> int:
        """Return the first period in which `mask` is true, or the period count if there is none."""
        return int(mask.argmax()) if mask.any() else len(self._periods)
