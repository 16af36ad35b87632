"""A plant's recorded closed periods followed by its planned open periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, remove_rounding_error, sum_rows_by_group
from lotwise_model.evaluation.cost_components import compute_plan_costs, exclude_derived_penalty
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.evaluation.rates import Rates
from lotwise_model.ledgers import budgets
from lotwise_model.ledgers.ledgers import create_empty_ledger, fill_nan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.tables import ClosingLedger, Periods
from lotwise_reporting.accounting.closed_work import WorkGrids, compute_closed_work


@dataclass(frozen=True, eq=False)
class Timeline:
    """Grids with one column for each closed period and each open period, like those of a `Ledger`."""

    evaluation: Evaluation

    @property
    def plant(self) -> Plant:
        return self.evaluation.plant

    @property
    def problem(self) -> Problem:
        return self.evaluation.problem

    @property
    def closed_period_count(self) -> int:
        """The number of closed periods, which is also the column index of the first open period."""
        return len(self.plant.closed)

    @cached_property
    def rates(self) -> Rates:
        return Rates(self.plant)

    @property
    def periods(self) -> Periods:
        return self.rates.periods

    # Grids by stock point. In every period, closing_stock = opening_stock + arrivals - usage - shipments - sales -
    # waste + count_difference.

    @cached_property
    def production(self) -> FloatArray:
        """The quantity started in each period, made or bought."""
        return self.rates.sum_production(self.work.quantities)

    @cached_property
    def opening_stock(self) -> FloatArray:
        planned_values = np.column_stack([self.problem.points.on_hand, self.evaluation.stock[:, :-1]])
        return self._prepend_recorded_values("opening_stock", planned_values)

    @cached_property
    def closing_stock(self) -> FloatArray:
        """The closing stock. A stock count entered after a close overrides the recorded value.

        A negative value is backlog.
        """
        stock = self._prepend_recorded_values("closing_stock", self.evaluation.stock)
        if self.closed_period_count:
            recorded_stock, counted_stock = (
                stock[:, : self.closed_period_count],
                self.opening_stock[:, 1 : self.closed_period_count + 1],
            )
            is_recorded = ~np.isnan(self.closing_ledger.closing_stock[:, : self.closed_period_count])
            stock[:, : self.closed_period_count] = np.where(
                is_recorded & ((recorded_stock > 0) | (counted_stock > 0)), counted_stock, recorded_stock
            )
        return stock

    @cached_property
    def arrivals(self) -> FloatArray:
        """Arrivals of orders and receipts. If a close did not record them, they are derived from the stock balance."""
        planned_values = self.evaluation.arrivals + self.problem.points.receipt_quantity
        if not self.closed_period_count:
            return planned_values
        balance = np.nan_to_num(self.closing_ledger.closing_stock) - self.opening_stock + self._outflow
        return self.join_periods(fill_nan(self.closing_ledger.arrivals, np.maximum(balance, 0.0)), planned_values)

    @cached_property
    def shipments(self) -> FloatArray:
        """The quantity shipped to other sites."""
        return self.rates.sum_transfers_out(self.work.quantities)

    @cached_property
    def usage(self) -> FloatArray:
        """The quantity consumed by parent items."""
        total_usage = self.join_periods(0.0, self.evaluation.usage)
        if self.closed_period_count:
            inputs, quantities = self.problem.inputs, self.work.quantities[:, : self.closed_period_count]
            unit_quantities = inputs.get_unit_quantities(self.problem.horizon)[:, :1]
            standard_usage = sum_rows_by_group(
                inputs.point, quantities[inputs.route] * unit_quantities, len(self.problem.points)
            )
            total_usage[:, : self.closed_period_count] = fill_nan(
                self.closing_ledger.usage[:, : self.closed_period_count], standard_usage
            )
        return remove_rounding_error(total_usage - self.shipments, total_usage)

    @cached_property
    def sales(self) -> FloatArray:
        return self._prepend_recorded_values("sales", self.evaluation.sales)

    @cached_property
    def waste(self) -> FloatArray:
        return self._prepend_recorded_values("waste", self.evaluation.waste)

    @cached_property
    def count_difference(self) -> FloatArray:
        """Counted stock minus calculated stock. It is zero in open periods."""
        supply = self.opening_stock + self.arrivals
        difference = remove_rounding_error(self.closing_stock - (supply - self._outflow), supply)
        difference[:, self.closed_period_count :] = 0.0
        return difference

    @cached_property
    def lost_sales(self) -> FloatArray:
        return self._prepend_recorded_values("lost", self.evaluation.clip_quantity_excess(self.evaluation.lost_sales))

    @cached_property
    def labour_amount(self) -> FloatArray:
        standard_labour = (
            self.plant.phantom_resolved_plant.items.labour_cost[:, None]
            * self.production[:, self.closed_period_count :]
        )
        return self._prepend_recorded_values("labour_amount", standard_labour)

    @cached_property
    def requirements(self) -> FloatArray:
        """Outside demand plus usage by parent items and shipments to other sites."""
        return self.join_periods(self.sales, self.problem.points.outside_demand) + self.usage + self.shipments

    @cached_property
    def _outflow(self) -> FloatArray:
        return self.usage + self.shipments + self.sales + self.waste

    # By route and by step

    @cached_property
    def work(self) -> WorkGrids:
        evaluation, steps = self.evaluation, self.problem.steps
        quantities, positions = evaluation.plan.quantities, evaluation.positions
        planned_work = WorkGrids(
            quantities=quantities,
            unit_cost=self.problem.routes.unit_cost,
            hours=steps.hours_per_unit[:, None] * quantities[steps.route] + evaluation.setup_hours,
            setups=evaluation.setups,
            setup_hours=evaluation.setup_hours,
            setup_cost=evaluation.setup_costs,
            position=np.zeros_like(evaluation.setups) if positions is None else positions.astype(np.float64),
        )
        return (
            WorkGrids(*map(self.join_periods, self._closed_work[0], planned_work))
            if self.closed_period_count
            else planned_work
        )

    @cached_property
    def usage_by_input(self) -> FloatArray:
        """Usage as [input, period]. In closed periods, the recorded usage is split in proportion to standard usage."""
        inputs, closed_period_count = self.problem.inputs, self.closed_period_count
        usage = self.work.quantities[inputs.route]
        usage[:, closed_period_count:] *= inputs.get_unit_quantities(self.problem.horizon)
        usage[:, :closed_period_count] *= inputs.quantity[:, None]
        standard_usage = sum_rows_by_group(inputs.point, usage[:, :closed_period_count], len(self.problem.points))
        recorded_usage = (self.usage + self.shipments)[:, :closed_period_count]
        usage[:, :closed_period_count] *= np.divide(
            recorded_usage, standard_usage, out=standard_usage, where=standard_usage > 0
        )[inputs.point]
        return usage

    def find_arrival_periods(self, route_indices: IntArray, release_periods: IntArray) -> IntArray:
        """Return the arrival period of each order. The result may be beyond the last period.

        `release_periods` and the result are column indices of the timeline. Orders of closed periods are assumed to
        have had their route's current lead time.
        """
        horizon_periods = release_periods - self.closed_period_count
        arrival_periods: IntArray = self.problem.routes.arrival_period[
            route_indices, np.maximum(horizon_periods, 0)
        ] + np.minimum(horizon_periods, 0)
        return arrival_periods + self.closed_period_count

    @cached_property
    def previous_groups(self) -> dict[tuple[int, int], str]:
        """The preceding set-up group of each sequenced (step, period), or "" if there is none."""
        previous_groups = dict(self._closed_work[1]) if self.closed_period_count else {}
        if (sequence := self.evaluation.sequence) is not None:
            group_names = (*self.problem.steps.group_name, "")
            cells = zip(sequence.step.tolist(), (sequence.period + self.closed_period_count).tolist(), strict=True)
            previous_groups.update(
                zip(
                    cells,
                    (group_names[previous_step] for previous_step in sequence.previous_step.tolist()),
                    strict=True,
                )
            )
        return previous_groups

    # By resource

    @cached_property
    def hours(self) -> FloatArray:
        return self._prepend_recorded_values("hours", self.evaluation.load)

    @cached_property
    def capacity(self) -> FloatArray:
        standard_capacity = self.rates.capacity
        return (
            fill_nan(self.closing_ledger.capacity, standard_capacity) if self.closed_period_count else standard_capacity
        )

    @property
    def overtime(self) -> FloatArray:
        return np.maximum(self.hours - self.capacity, 0.0)

    @property
    def idle_hours(self) -> FloatArray:
        return np.maximum(self.capacity - self.hours, 0.0)

    @cached_property
    def costs(self) -> dict[str, FloatArray]:
        """The grid of each cost component, as `[stock point, period]` or `[resource, period]`."""
        planned_values = compute_plan_costs(self.evaluation)
        if not self.closed_period_count:
            return planned_values
        closed_costs = budgets.get_ledger_costs(budgets.complete_ledger(self.plant, self.closing_ledger))
        return {
            component: self.join_periods(closed_costs[component], grid) for component, grid in planned_values.items()
        }

    @cached_property
    def comparable_costs(self) -> dict[str, FloatArray]:
        """`costs` without the derived safety stock penalty, for comparison with a budget."""
        return exclude_derived_penalty(self.costs, self.evaluation)

    def join_periods(self, closed_values: FloatArray | float, planned_values: FloatArray) -> FloatArray:
        """Return the closed-period columns of `closed_values`, followed by the columns of `planned_values`.

        If `closed_values` is a scalar, every closed period has that value.
        """
        closed_columns = (
            closed_values[:, : self.closed_period_count]
            if isinstance(closed_values, np.ndarray)
            else np.full((len(planned_values), self.closed_period_count), closed_values)
        )
        return np.hstack([closed_columns, planned_values])

    @cached_property
    def closing_ledger(self) -> ClosingLedger:
        """The values recorded when the periods were closed, or an empty ledger if there are none."""
        return self.plant.as_closed or create_empty_ledger(ClosingLedger, self.plant)

    @cached_property
    def _closed_work(self) -> tuple[WorkGrids, dict[tuple[int, int], str]]:
        return compute_closed_work(self.rates, self.closing_ledger)

    def _prepend_recorded_values(self, field_name: str, planned_values: FloatArray) -> FloatArray:
        """Return the closed-period values of the ledger column `field_name`, followed by `planned_values`.

        Unrecorded values are zero, such as those of an item that was added after the close.
        """
        return self.join_periods(
            np.nan_to_num(getattr(self.closing_ledger, field_name)) if self.closed_period_count else 0.0, planned_values
        )
