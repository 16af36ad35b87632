"""Dixon and Silver's heuristic for one machine, as extended by Parveen (1999), sections 3.2.1 and 3.3.1.

In each period, every lot starts as that period's requirement. The lot with the highest saving per machine hour is
extended by one period, for as long as the saving is positive. Load that later periods cannot accommodate is then pulled
forward, cheapest first. An item with a `max_lot` is split into several items, each of which makes one run per period
and pays its own set-up. Step numbers refer to section 3.2.1.

The implementation departs from the thesis in four ways:

- Step 3.10 counts the set-up time of a lot that it opens.
- A lot is opened before it is required only while a later period is overloaded.
- Items are split again in each period, so that partial runs can be merged.
- If set-up hours make the plan infeasible, a second pass prefers the moves that free the most set-up time.
"""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_model.arrays import TOLERANCE, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.lot_rules import LotBatch
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_model.results.options import Method
from lotwise_model.results.solve_request import NotApplicableError, Solution, SolveCallbacks, SolveRequest
from lotwise_mrp.netting import net_all_points
from lotwise_smoothing.repair import fit_to_capacity

_MAX_SPLITS = 100_000
_EPSILON = 1e-9
_MIN_HOURS_PER_UNIT = 1e-15  # Replaces zero, to avoid division by zero.


@dataclass(frozen=True, eq=False)
class _Machine:
    """The machine and its items, with a row for each split item."""

    capacity: FloatArray  # By period, after subtracting the load of firm orders.
    item_indices: IntArray
    hours_per_unit: FloatArray
    setup_hours: FloatArray
    setup_cost: FloatArray
    max_lot: FloatArray
    can_order: BoolArray
    earliness_cost: FloatArray  # Making a unit in period s instead of t costs `[:, s] - [:, t]`.

    @cached_property
    def uses_hours(self) -> BoolArray:
        return (self.hours_per_unit > _MIN_HOURS_PER_UNIT) | (self.setup_hours > 0)

    def split_orders(self, orders: FloatArray) -> FloatArray:
        """Split `orders`, `[item, period]`, into one row per run: the remainder first, followed by the full runs."""
        item_orders, run_size = orders[self.item_indices], self.max_lot[:, None]
        full_run_counts = np.ceil(item_orders / run_size - TOLERANCE).clip(1) - 1
        run_index = (np.arange(len(self.item_indices)) - np.searchsorted(self.item_indices, self.item_indices))[:, None]
        return np.where(
            run_index == 0, item_orders - full_run_counts * run_size, (run_index <= full_run_counts) * run_size
        )

    def compute_slack_hours(self, lots: FloatArray) -> FloatArray:
        """Return the unused hours of each period, which are negative where it is overloaded."""
        slack_hours: FloatArray = self.capacity - self.hours_per_unit @ lots - self.setup_hours @ (lots > 0)
        return slack_hours

    def compute_overload_hours(self, orders: FloatArray) -> float:
        """Return the hours above capacity, summed over all periods."""
        return float(np.maximum(-self.compute_slack_hours(self.split_orders(orders)), 0.0).sum())


def solve_dixon_silver(request: SolveRequest, callbacks: SolveCallbacks) -> Solution:
    """Plan `request` by Dixon and Silver's heuristic, and repair any remaining overload."""
    plant, problem = request.plant, request.plant.problem
    deadline = time.perf_counter() + request.options.time_limit
    batch = net_all_points(plant.problem).build_batch()
    requirements = np.diff(CumulativeLimits.from_batch(batch).min_total, axis=1, prepend=0.0)  # Step 1.
    machine = _build_machine(problem, batch, requirements)

    def run_pass(*, should_minimise_setup_time: bool) -> FloatArray:
        orders = requirements
        for period_index in range(problem.horizon - 1):
            if time.perf_counter() > deadline or callbacks.stop_event.is_set():
                break
            period_lots = _PeriodLots(machine, machine.split_orders(orders), period_index, should_minimise_setup_time)
            period_lots.extend_lots()
            period_lots.advance_overload()
            orders = sum_rows_by_group(machine.item_indices, period_lots.lots, len(requirements))
        return orders

    orders = run_pass(should_minimise_setup_time=False)
    if machine.compute_overload_hours(orders) > TOLERANCE and machine.setup_hours.any():
        orders = min(orders, run_pass(should_minimise_setup_time=True), key=machine.compute_overload_hours)
    return Solution(
        fit_to_capacity(problem, Plan.from_route_quantities(problem, problem.routes.firm_quantity + orders))
    )


def _build_machine(problem: Problem, batch: LotBatch, requirements: FloatArray) -> _Machine:
    """Return the machine, with each item split into one row for each run that its largest requirement needs.

    Raises:
        NotApplicableError: If splitting would add more than `_MAX_SPLITS` rows.
    """
    steps, split_counts = problem.steps, np.maximum(problem.count_runs(requirements).max(axis=1), 1)
    if (split_counts - 1).sum() > _MAX_SPLITS:
        reason = (
            f"max_lot splits {problem.points.ids[split_counts.argmax()]} into {split_counts.max():,.0f} runs a period"
        )
        raise NotApplicableError(f"{Method.DIXON_SILVER} does not apply: {reason}")
    item_indices = np.repeat(np.arange(len(requirements)), split_counts.astype(np.int64))
    hours = np.column_stack([steps.hours_per_unit, steps.setup_hours])
    hours_per_unit, setup_hours = sum_rows_by_group(steps.route, hours, len(requirements))[item_indices].T
    return _Machine(
        capacity=np.maximum(problem.resources.capacity - problem.firm_load, 0.0)[steps.resource[:1]].sum(axis=0),
        item_indices=item_indices,
        hours_per_unit=np.maximum(hours_per_unit, _MIN_HOURS_PER_UNIT),
        setup_hours=setup_hours,
        setup_cost=batch.setup_cost[item_indices],
        max_lot=np.minimum(batch.max_lot, requirements.sum(axis=1) + 1)[item_indices],
        can_order=batch.may_order[item_indices],
        earliness_cost=(batch.unit_cost + batch.holding_cost - np.cumsum(batch.holding_cost, axis=1))[item_indices],
    )


class _PeriodLots:
    """The lots of one period, which are extended by moving quantities from later periods."""

    def __init__(
        self, machine: _Machine, lots: FloatArray, period_index: int, should_minimise_setup_time: bool
    ) -> None:
        self.machine, self.lots, self.period_index, self.should_minimise_setup_time = (
            machine,
            lots,
            period_index,
            should_minimise_setup_time,
        )
        self.slack_hours = machine.compute_slack_hours(lots)

        # The next extension of each lot: its source period, its quantity, and its saving per hour.
        self.source_periods = np.full(len(lots), period_index + 1)
        self.extension_quantities, self.savings_per_hour = np.zeros(len(lots)), np.zeros(len(lots))
        for row_index in range(len(lots)):
            self._update_next_extension(row_index, should_skip_empty_periods=lots[row_index, period_index] > 0)

    def extend_lots(self) -> None:
        """Extend lots, highest saving per hour first, while the saving is positive (steps 3.5 to 3.7)."""
        while True:
            hour_shortage, overload_period = self._find_overload()
            is_allowed = (self.extension_quantities <= self._compute_remaining_capacity()) & (
                (self.lots[:, self.period_index] > 0)
                | (hour_shortage > TOLERANCE and not self.should_minimise_setup_time)
            )
            if (row_index := self._select_lot(is_allowed & (self.savings_per_hour > 0), overload_period)) is None:
                return
            self._extend_lot(row_index, self.extension_quantities[row_index])

    def advance_overload(self) -> None:
        """Move load into this period until later periods have enough capacity (steps 3.8 to 3.10)."""
        hour_shortage, overload_period = self._find_overload()
        while hour_shortage > TOLERANCE:
            remaining_capacity = np.where(self.machine.uses_hours, self._compute_remaining_capacity(), 0.0)
            if (row_index := self._select_lot(remaining_capacity > TOLERANCE, overload_period)) is None:
                # The thesis's rule has no candidate left. Skip empty periods, and continue to the next overload.
                for exhausted_row_index in np.flatnonzero(self.extension_quantities == 0).tolist():
                    self._update_next_extension(exhausted_row_index, should_skip_empty_periods=True)
                hour_shortage, overload_period = self._find_overload()
                if (
                    hour_shortage <= TOLERANCE
                    or (row_index := self._select_lot(remaining_capacity > TOLERANCE, overload_period)) is None
                ):
                    return
            hours_per_unit = self.machine.hours_per_unit[row_index]
            quantity = min(
                self.extension_quantities[row_index],
                np.ceil(hour_shortage / hours_per_unit * (1 - _EPSILON)),
                remaining_capacity[row_index],
            )
            self._extend_lot(row_index, quantity)
            hour_shortage -= hours_per_unit * quantity

    def _find_overload(self) -> tuple[float, int]:
        """Return the peak cumulative hour shortage of later periods, and the first period with a shortage.

        If there is no shortage, the last period is returned.
        """
        hour_shortage = -np.cumsum(self.slack_hours[self.period_index + 1 :])
        is_overloaded = hour_shortage > TOLERANCE
        return hour_shortage.max(), self.period_index + (
            1 + int(is_overloaded.argmax()) if is_overloaded.any() else len(hour_shortage)
        )

    def _compute_remaining_capacity(self) -> FloatArray:
        """Return the additional quantity of each lot that fits in this period's unused hours."""
        hours = self.slack_hours[self.period_index] - self.machine.setup_hours * (self.lots[:, self.period_index] == 0)
        return np.where(self.machine.uses_hours, np.maximum(hours, 0.0) / self.machine.hours_per_unit, np.inf)

    def _select_lot(self, is_allowed: BoolArray, overload_period: int) -> int | None:
        """Return the index of the allowed lot with the highest saving, or None.

        Only lots whose source period is at or before `overload_period` are candidates. With
        `should_minimise_setup_time`, the freed set-up time takes priority over the saving.
        """
        candidate_indices = np.flatnonzero(
            is_allowed & (self.extension_quantities > 0) & (self.source_periods <= overload_period)
        )
        if self.should_minimise_setup_time:
            freed_setup_time = self._compute_freed_setup_time(candidate_indices)
            candidate_indices = candidate_indices[freed_setup_time == freed_setup_time.max(initial=-np.inf)]
        return (
            int(candidate_indices[self.savings_per_hour[candidate_indices].argmax()])
            if len(candidate_indices)
            else None
        )

    def _compute_freed_setup_time(self, row_indices: IntArray) -> FloatArray:
        """Return the set-up hours freed by extending each of `row_indices`, per production hour moved.

        Emptying a later lot saves one set-up, and opening a lot in this period costs one.
        """
        quantity = np.minimum(self.extension_quantities[row_indices], self._compute_remaining_capacity()[row_indices])
        saved_setup_count = (quantity == self.lots[row_indices, self.source_periods[row_indices]]) * 1.0 - (
            self.lots[row_indices, self.period_index] == 0
        )
        freed_setup_time: FloatArray = (
            saved_setup_count
            * self.machine.setup_hours[row_indices]
            / (self.machine.hours_per_unit[row_indices] * quantity)
        )
        return freed_setup_time

    def _extend_lot(self, row_index: int, quantity: float) -> None:
        lots, source_period = self.lots[row_index], self.source_periods[row_index]
        hours, setup_hours = self.machine.hours_per_unit[row_index] * quantity, self.machine.setup_hours[row_index]
        self.slack_hours[self.period_index] -= hours + setup_hours * (lots[self.period_index] == 0)
        lots[self.period_index] += quantity
        lots[source_period] -= quantity
        self.slack_hours[source_period] += hours + setup_hours * (lots[source_period] == 0)
        self._update_next_extension(row_index, should_skip_empty_periods=True)

    def _update_next_extension(self, row_index: int, *, should_skip_empty_periods: bool) -> None:
        """Compute the next extension of the lot `row_index` and its saving (equation 3.1).

        The saving is the decrease in Silver and Meal's cost per period, divided by the hours that the extension takes.
        As in the thesis's worked example, requirements that the lot already covers are excluded.
        """
        machine, period_index, lots, source_period = (
            self.machine,
            self.period_index,
            self.lots[row_index],
            int(self.source_periods[row_index]),
        )
        while should_skip_empty_periods and lots[source_period] == 0 and source_period + 1 < len(lots):
            source_period += 1
        quantity = (
            min(lots[source_period], machine.max_lot[row_index] - lots[period_index])
            * machine.can_order[row_index, period_index]
        )
        self.source_periods[row_index], self.extension_quantities[row_index] = (
            source_period,
            quantity if quantity > TOLERANCE else 0.0,
        )
        if quantity > TOLERANCE:
            setup_cost, covered_period_count = machine.setup_cost[row_index], source_period - period_index
            carrying_cost = quantity * (
                machine.earliness_cost[row_index, period_index] - machine.earliness_cost[row_index, source_period]
            )
            saving = setup_cost / covered_period_count - (setup_cost + carrying_cost) / (covered_period_count + 1)
            self.savings_per_hour[row_index] = saving / (machine.hours_per_unit[row_index] * quantity)
