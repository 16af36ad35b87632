"""The forward pass of a repair, which releases the feasible orders of each period and postpones the others."""

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.stock import PerishableStock
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.repair.period import PeriodRepair


def postpone_orders(problem: Problem, plan: Plan, *, should_enforce_capacity: bool) -> Plan:
    """Postpone each order of `plan`, in part or in full, to the first period in which it is feasible.

    Args:
        problem: The problem whose hard rules apply.
        plan: The plan to repair. Quantities that are not feasible in any later period are dropped.
        should_enforce_capacity: Whether to enforce capacity, `hour_limits` and `max_items`.

    Returns:
        The repaired plan. It is valid if `should_enforce_capacity` is True, and may otherwise violate those three
        limits.
    """
    routes, resources = problem.routes, problem.resources
    requested_quantities = np.where(
        routes.is_firm | ~np.isfinite(plan.quantities), 0.0, np.maximum(plan.quantities, 0.0)
    )
    preferred_positions = Evaluation(
        problem, Plan.from_route_quantities(problem, requested_quantities + routes.firm_quantity, None, plan.positions)
    ).positions
    positions = None if preferred_positions is None else np.zeros(preferred_positions.shape, np.int64)
    quantities, carried_routes = (
        routes.firm_quantity.copy(),
        Plan.from_route_quantities(problem, requested_quantities).carried_routes,
    )
    stock, hour_budget = _AvailableStock(problem), _HourBudget(problem)
    pending_quantities, opening_setups = np.zeros(len(routes)), resources.initial_setup
    for period_index in range(problem.horizon):
        period_repair, available_stock = (
            PeriodRepair(problem, period_index, opening_setups, preferred_positions),
            stock.open_period(period_index),
        )
        pending_quantities += requested_quantities[:, period_index]
        order_quantities = period_repair.enforce_input_limits(
            period_repair.round_down_to_lots(pending_quantities * routes.can_order[:, period_index]), available_stock
        )
        if should_enforce_capacity:
            order_quantities = period_repair.enforce_limits(
                order_quantities, available_stock, hour_budget.compute_max_load(period_index)
            )
            hour_budget.consume_hours(period_repair, order_quantities)
        quantities[:, period_index] += order_quantities
        pending_quantities -= order_quantities
        stock.close_period(period_repair, order_quantities)
        if positions is not None:
            positions[:, period_index] = period_repair.compute_positions(order_quantities)
        if period_index + 1 < problem.horizon:
            opening_setups = period_repair.compute_next_setups(
                order_quantities, plan.carried_routes[:, period_index + 1]
            )
            carried_routes[:, period_index + 1] = np.where(resources.is_sequenced, NO_INDEX, opening_setups)
    return Plan.from_route_quantities(problem, quantities, carried_routes, positions)


class _AvailableStock:
    """The stock that free orders may consume, by stock point. Customer demand can wait, so it is not subtracted."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._stock = problem, problem.points.on_hand.copy()
        self._arrivals = problem.compute_arrivals(problem.routes.firm_quantity)
        self._net_receipts = problem.points.receipt_quantity - np.diff(
            problem.covered_frozen_usage, axis=1, prepend=0.0
        )
        self._perishable_stock = PerishableStock(problem) if problem.is_perishable.any() else None

    def open_period(self, period: int) -> FloatArray:
        """Add the arrivals of `period` and return the available stock."""
        self._stock += self._net_receipts[:, period] + self._arrivals[:, period]
        if perishable_stock := self._perishable_stock:  # This stock expires, and is never withheld from customers.
            perishable_stock.receive_supply(period, self._arrivals[:, period])
            self._stock[perishable_stock.points] = np.maximum(perishable_stock.net_stock, 0.0)
        return self._stock

    def close_period(self, period_repair: PeriodRepair, order_quantities: FloatArray) -> None:
        """Subtract the inputs of `order_quantities`, `[route]`, from the stock, and record the orders' arrivals."""
        routes, period_index = self._problem.routes, period_repair.period_index
        if perishable_stock := self._perishable_stock:
            perishable_stock.add_fresh_stock(period_index, period_repair.compute_immediate_arrivals(order_quantities))
            perishable_stock.serve_demand(
                period_index, period_repair.compute_usage(order_quantities + routes.firm_quantity[:, period_index])
            )
        self._stock += period_repair.compute_immediate_arrivals(order_quantities) - period_repair.compute_usage(
            order_quantities
        )
        delayed_routes = np.flatnonzero(
            (order_quantities > 0) & (routes.arrival_period[:, period_index] > period_index)
        )
        cells = routes.point[delayed_routes], routes.arrival_period[delayed_routes, period_index]
        np.add.at(self._arrivals, cells, order_quantities[delayed_routes] * routes.yields[delayed_routes])


class _HourBudget:
    """The hours and overtime that each row of `hour_limits` still allows, after reserving those of firm orders."""

    def __init__(self, problem: Problem) -> None:
        self._problem, limits = problem, problem.hour_limits
        # Only load above these thresholds is charged to the remaining hours (row 0) and overtime (row 1).
        self._load_thresholds = np.stack([problem.firm_load, np.maximum(problem.firm_load, problem.resources.capacity)])
        firm_overtime = self._load_thresholds[1] - problem.resources.capacity
        reserved_hours = limits.sum_hours(problem.firm_load), limits.sum_hours(firm_overtime)
        self._remaining_hours = np.subtract(problem.effective_hour_limits, reserved_hours)

    def compute_max_load(self, period: int) -> FloatArray:
        """Return the maximum load of each resource in `period`, given its load limit and the remaining hour budgets."""
        limits, max_load = self._problem.hour_limits, self._problem.load_limit[:, period].copy()
        allowed_load = (self._load_thresholds[:, limits.resource, period] + np.maximum(self._remaining_hours, 0.0)).min(
            axis=0
        )
        is_active = (limits.first_period <= period) & (period < limits.end_period)
        np.minimum.at(max_load, limits.resource[is_active], allowed_load[is_active])
        return max_load

    def consume_hours(self, period_repair: PeriodRepair, order_quantities: FloatArray) -> None:
        """Subtract the hours and overtime of `order_quantities`, `[route]`, from each limit that covers the period."""
        if len(limits := self._problem.hour_limits):
            consumed_hours = np.maximum(
                period_repair.compute_load(order_quantities) - self._load_thresholds[:, :, period_repair.period_index],
                0.0,
            )
            self._remaining_hours -= consumed_hours[:, limits.resource] * (
                (limits.first_period <= period_repair.period_index) & (period_repair.period_index < limits.end_period)
            )
