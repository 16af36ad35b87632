"""Prices from the linear programme that remains when a plan's set-ups, sequences and lot counts are fixed.

A probe is a column that adds one hour, one unit of space or one unit of demand. For a query of at most
`_MAX_EXACT_PRICES` cells, each price is computed by re-solving with the cell's probe enabled. For a larger query, the
prices start from the dual values, which are marginal rates.
"""

from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.builder import GridKind
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.grids import reduce_any_by_group
from lotwise_smoothing.mip.neighbourhood import build_neighbourhood_program
from lotwise_smoothing.mip.network import estimate_typical_amounts, expand_mask_to_inputs
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.solver_types import SolverResult, SolverStatus, TimeBudget

LOCAL_PERIOD_RADIUS = 4  # On a large plant, re-solving changes only orders within this many periods of the query.
_LARGE_PLANT_CELL_COUNT = 5000  # Routes × periods.
_MAX_EXACT_PRICES = 60
_PERTURBATION = 0.01  # In hours or units. It selects, among degenerate dual values, the one for an increase.
_CONFIRMATION_TIME_FRACTION = 0.4


class PriceQuery(NamedTuple):
    """Masks of the cells to price. The second axis is the period."""

    hour_mask: BoolArray  # By resource.
    unit_mask: BoolArray  # By stock point.
    space_mask: BoolArray  # By store.


class CapacityValues(NamedTuple):
    """The decrease in the objective from one more hour or unit of space, in each cell."""

    hours: FloatArray
    hour_limits: FloatArray  # Indexed like `HourColumns.hour_limit_rows`.
    space: FloatArray


class FixedPlanPricer:
    """Computes the prices in `query` for an evaluated plan whose integer decisions are fixed."""

    def __init__(self, evaluation: Evaluation, query: PriceQuery, budget: TimeBudget) -> None:
        self._evaluation, self._query, self._budget, problem = evaluation, query, budget, evaluation.problem
        self.is_small_query = sum(map(np.count_nonzero, query)) <= _MAX_EXACT_PRICES
        self.is_local = self.is_small_query and evaluation.plan.quantities.size > _LARGE_PLANT_CELL_COUNT
        self.unconfirmed_count = 0  # The number of prices that are only marginal because time ran out.

        # With fixed set-ups, order limits are unnecessary. Raise them so that they do not bind before capacity.
        order_magnitude = (
            estimate_typical_amounts(problem)[problem.routes.point] + evaluation.plan.quantities.max(axis=1) + 1
        )
        order_limits = np.broadcast_to(1e3 * problem.horizon * order_magnitude[:, None], problem.route_shape)
        model = Formulation(problem, is_elastic=not evaluation.complete, min_order_limits=order_limits)
        builder, hours = model.builder, model.hours
        idle_cost = problem.resources.idle_cost[:, None]
        self._hour_probe_columns = builder.add_columns(
            "hour_probe", GridKind.HOURS, query.hour_mask, cost=-idle_cost, upper=1
        )
        builder.add_terms(hours.capacity_rows, (-1, self._hour_probe_columns))
        hours.add_hour_limit_terms(self._hour_probe_columns, load_weight=1, overtime_weight=0)
        is_queried = (query.hour_mask[hours.limit_axis.entity_indices] & hours.limit_period_mask).any(
            axis=1, keepdims=True
        )
        self.limit_mask = is_queried & (hours.hour_limit_rows != NO_INDEX)
        self._limit_probe_columns = builder.add_columns("hour_limit_probe", hours.limit_axis, self.limit_mask, upper=1)
        builder.add_terms(hours.hour_limit_rows, (-1, self._limit_probe_columns))
        self._space_probe_columns = builder.add_columns("space_probe", GridKind.STORAGE, query.space_mask, upper=1)
        builder.add_terms(model.stock_limits.storage_rows, (-1, self._space_probe_columns))
        self._unit_probe_columns = builder.add_columns("demand_probe", GridKind.STOCK, query.unit_mask, upper=1)
        builder.add_terms(model.stocks.balance_rows, (-1, self._unit_probe_columns))

        self._model = model = model.restrict_sequences(evaluation, np.zeros(problem.route_shape, np.bool_))
        self._values = model.encode_plan(evaluation.plan)
        # Lots of one unit stay continuous, so that one more unit can be made.
        unit_lot_columns = model.orders.lot_columns[problem.routes.lot_multiple == 1]
        self._fixed_columns = np.setdiff1d(np.flatnonzero(model.program.is_integer), unit_lot_columns)
        setup_grids = (grid.indices for grid in model.column_grids if grid.axis.kind is not GridKind.STOCK)
        self.has_setups = any(np.isin(columns, self._fixed_columns).any() for columns in setup_grids)

    def compute_savings(self) -> CapacityValues:
        """Return the cost saved by one more hour or unit of space."""
        return self._compute_capacity_values(self._program, self._evaluation.problem.resources.idle_cost[:, None])

    def compute_shortfall_reductions(self) -> CapacityValues:
        """Return the reduction in shortfall from one more hour or unit of space."""
        if self._evaluation.complete:
            return CapacityValues(
                *(
                    np.zeros(probe_columns.shape)
                    for probe_columns in (
                        self._hour_probe_columns,
                        self._limit_probe_columns,
                        self._space_probe_columns,
                    )
                )
            )
        cost = np.zeros(len(self._program.cost))
        cost[self._model.shortfall_columns] = 1.0
        return self._compute_capacity_values(replace(self._program, cost=cost, offset=0.0), 0.0)

    def compute_unit_costs(self) -> FloatArray:
        """Return the cost of one more unit of demand, `[point, period]`; infinite where it cannot be supplied."""
        unit_mask = self._query.unit_mask
        if self.is_small_query or not unit_mask.any():
            return self._compute_objective_changes(self._program, self._unit_probe_columns, unit_mask, min_value=1.0)
        probe_columns, balance_rows = self._unit_probe_columns[unit_mask], self._model.stocks.balance_rows
        supply_objective = np.zeros(len(self._program.cost))
        supply_objective[probe_columns] = -1.0
        supply_result = self._solve_program_or_raise(
            self._enable_probes(replace(self._program, cost=supply_objective), probe_columns, 0.0, _PERTURBATION)
        )
        assert supply_result.duals is not None
        feasible_probes = self._unit_probe_columns[unit_mask & (supply_result.duals[balance_rows] < 1e-6)]
        perturbed_program = self._enable_probes(self._program, feasible_probes, _PERTURBATION, _PERTURBATION)
        result = highs.solve_program(
            perturbed_program, self._budget.allocate_solve_parameters(), self._budget.stop_event
        )
        if result.status is not SolverStatus.OPTIMAL:
            result = self._solve_program_or_raise(self._enable_probes(self._program, feasible_probes, 0.0, 0.0))
        assert result.duals is not None
        return np.where(np.isin(self._unit_probe_columns, feasible_probes), result.duals[balance_rows], inf)

    @cached_property
    def _program(self) -> Program:
        program = self._model.build_shortfall_limited_program(self._values, include_priced=False)
        return program.fix_columns(self._fixed_columns, self._values[self._fixed_columns]).relax_integrality()

    def _compute_capacity_values(self, program: Program, idle_cost: FloatArray | float) -> CapacityValues:
        """Return the value of each queried hour and unit of space under the objective of `program`.

        An unused hour costs `idle_cost`, so the programme measures the gain relative to an idle hour.
        """
        hours, storage_rows = self._model.hours, self._model.stock_limits.storage_rows
        hour_gain, unconfirmed_hour_mask = np.zeros(self._hour_probe_columns.shape), self._query.hour_mask
        space_gain, unconfirmed_space_mask = np.zeros(self._space_probe_columns.shape), self._query.space_mask
        if not self.is_small_query and (unconfirmed_hour_mask.any() or unconfirmed_space_mask.any()):
            probe_columns = np.append(
                self._hour_probe_columns[unconfirmed_hour_mask], self._space_probe_columns[unconfirmed_space_mask]
            )
            result = self._solve_program_or_raise(self._enable_probes(program, probe_columns, 0.0, _PERTURBATION))
            assert result.duals is not None
            assert result.values is not None
            reduced_cost = program.cost - np.bincount(
                program.entry_columns, result.duals[program.entry_rows] * program.coefficients, len(program.cost)
            )
            hour_gain = np.maximum(-reduced_cost[self._hour_probe_columns], 0.0) * unconfirmed_hour_mask
            space_gain = np.maximum(-result.duals[storage_rows], 0.0) * unconfirmed_space_mask
            # A full hour gains at most the marginal rate, and at least the cost of any overtime hour that it replaces.
            min_gain = (program.cost[hours.overtime_columns] + idle_cost) * (result.values[hours.overtime_columns] >= 1)
            unconfirmed_hour_mask, unconfirmed_space_mask = hour_gain > min_gain + 1e-7, space_gain > 1e-7

        def confirm_values(marginal_values: FloatArray | float, probe_columns: IntArray, mask: BoolArray) -> FloatArray:
            changes = self._compute_objective_changes(program, probe_columns, mask, min_value=0.0)
            return np.where(np.isnan(changes), marginal_values, -changes)

        return CapacityValues(
            hour_limits=-self._compute_objective_changes(
                program, self._limit_probe_columns, self.limit_mask, min_value=0.0, is_required=True
            ),
            hours=confirm_values(hour_gain, self._hour_probe_columns, unconfirmed_hour_mask) - idle_cost,
            space=confirm_values(space_gain, self._space_probe_columns, unconfirmed_space_mask),
        )

    def _compute_objective_changes(
        self, program: Program, probe_columns: IntArray, mask: BoolArray, min_value: float, *, is_required: bool = False
    ) -> FloatArray:
        """Return the change in the objective from enabling each probe in `mask` separately.

        Args:
            program: The linear programme, including the probe columns.
            probe_columns: A grid of probe columns.
            mask: The cells to solve for.
            min_value: The lower bound of an enabled probe. Its upper bound is 1.
            is_required: Whether a timeout is an error. It always is for a small query.

        Returns:
            The changes, with NaN outside `mask` and in the cells that timed out.

        Raises:
            TimeoutError: If a required solve times out.
            RuntimeError: If the solver fails.
        """
        objective_changes, is_required = np.full(mask.shape, np.nan), is_required or self.is_small_query
        if not mask.any():
            return objective_changes
        program = self._enable_probes(program, probe_columns[mask], 0.0, 1.0)
        empty_mask = np.zeros(self._evaluation.problem.route_shape, np.bool_)
        subproblem = build_neighbourhood_program(
            self._model,
            self._values,
            program,
            empty_mask,
            self._select_local_orders() if self.is_local else ~empty_mask,
        )
        reduced_index_by_column = {
            column: reduced_index for reduced_index, column in enumerate(subproblem.free_columns.tolist())
        }
        reduced_probe_columns = np.array(
            [
                reduced_index_by_column[probe_column]
                for probe_column in probe_columns[mask].tolist()
                if probe_column in reduced_index_by_column
            ],
            np.int64,
        )
        base_program = subproblem.program.fix_columns(reduced_probe_columns, np.zeros(len(reduced_probe_columns)))
        budget = self._budget.allocate_budget(1.0 if is_required else _CONFIRMATION_TIME_FRACTION)
        base_objective = self._solve_program_or_raise(base_program).objective
        for cell in map(tuple, np.argwhere(mask)):
            if probe_columns[cell] not in reduced_index_by_column:  # The rows fix the probe, so it was eliminated.
                objective_changes[cell] = inf if min_value else 0.0
                continue
            lower, upper = base_program.lower.copy(), base_program.upper.copy()
            lower[reduced_index_by_column[probe_columns[cell]]], upper[reduced_index_by_column[probe_columns[cell]]] = (
                min_value,
                1.0,
            )
            probe_program = replace(base_program, lower=lower, upper=upper)
            result = highs.solve_and_verify(
                probe_program, budget.allocate_solve_parameters(), budget.stop_event, is_known_feasible=not min_value
            )
            if result.status in (SolverStatus.OPTIMAL, SolverStatus.INFEASIBLE):
                objective_changes[cell] = result.objective - base_objective
            elif is_required or result.status is SolverStatus.FAILED:
                raise _make_solver_error(result)
            else:
                self.unconfirmed_count += 1
        return objective_changes

    def _select_local_orders(self) -> BoolArray:
        """Return a mask of the orders that a local solve may resize, `[route, period]`.

        The mask covers the queried items, the items on queried resources or in queried stores, and the inputs of these
        items. It extends `LOCAL_PERIOD_RADIUS` periods before and after the queried periods. The range of a queried
        hour limit counts as queried periods.
        """
        problem, (hour_mask, unit_mask, space_mask) = self._evaluation.problem, self._query
        routes, steps, inputs, point_count = problem.routes, problem.steps, problem.inputs, len(problem.points)
        point_mask = expand_mask_to_inputs(problem, unit_mask.max(axis=1))
        point_mask |= reduce_any_by_group(routes.point[steps.route], hour_mask.max(axis=1)[steps.resource], point_count)
        point_mask |= np.append(space_mask.any(axis=1), False)[problem.points.store]
        point_mask[inputs.point[point_mask[routes.point[inputs.route]]]] = True
        limit_period_mask = self._model.hours.limit_period_mask & self.limit_mask.any(axis=1, keepdims=True)
        query_periods, periods = (
            np.flatnonzero(np.vstack([*self._query, limit_period_mask]).any(axis=0)),
            np.arange(problem.horizon),
        )
        return np.outer(
            point_mask[routes.point],
            (periods >= query_periods[0] - LOCAL_PERIOD_RADIUS) & (periods <= query_periods[-1] + LOCAL_PERIOD_RADIUS),
        )

    def _enable_probes(self, program: Program, probe_columns: IntArray, lower: float, upper: float) -> Program:
        """Return `program` with `probe_columns` bounded by `lower` and `upper`, and all other probes fixed at 0."""
        all_probes = np.concatenate(
            [
                grid[grid != NO_INDEX]
                for grid in (
                    self._hour_probe_columns,
                    self._limit_probe_columns,
                    self._space_probe_columns,
                    self._unit_probe_columns,
                )
            ]
        )
        program = program.fix_columns(all_probes, np.zeros(len(all_probes)))
        program.lower[probe_columns], program.upper[probe_columns] = lower, upper
        return program

    def _solve_program_or_raise(self, program: Program) -> SolverResult:
        """Solve `program` to optimality.

        Raises:
            TimeoutError: If the solve ends before it proves optimality.
            RuntimeError: If the solver fails.
        """
        result = highs.solve_and_verify(
            program, self._budget.allocate_solve_parameters(), self._budget.stop_event, is_known_feasible=True
        )
        if result.status is not SolverStatus.OPTIMAL:
            raise _make_solver_error(result)
        return result


def _make_solver_error(result: SolverResult) -> Exception:
    if result.status in (SolverStatus.UNKNOWN, SolverStatus.FEASIBLE):
        return TimeoutError("pricing timed out: increase seconds, or select one resource or item")
    return RuntimeError(f"the solver failed to compute the prices: {result.detail or result.status.name.lower()}")
