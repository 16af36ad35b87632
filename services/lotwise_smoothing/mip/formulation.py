"""The model of docs/reference/model.md as a mixed-integer programme, with conversions between solutions and plans."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip.arcs import SequenceFreedom
from lotwise_smoothing.mip.builder import GridKind, IndexGrid, ProgramBuilder
from lotwise_smoothing.mip.carry_over import CarryOverColumns
from lotwise_smoothing.mip.claims import add_claim_priorities
from lotwise_smoothing.mip.families import FamilyColumns, compute_family_resource_mask
from lotwise_smoothing.mip.hours import HourColumns
from lotwise_smoothing.mip.network import estimate_typical_amounts
from lotwise_smoothing.mip.order_limits import compute_max_supply, compute_production_limits
from lotwise_smoothing.mip.orders import OrderColumns
from lotwise_smoothing.mip.program import Program
from lotwise_smoothing.mip.sequences import ChangeoverColumns, SequenceColumns
from lotwise_smoothing.mip.shelf_life import ShelfLifeColumns
from lotwise_smoothing.mip.stock_limits import StockLimitColumns
from lotwise_smoothing.mip.stocks import StockColumns
from lotwise_smoothing.mip.tightening import add_valid_inequalities
from lotwise_smoothing.mip.tightening.shares import CarriedSetups

MAX_ARCS = 1_000_000
"""Building a million arcs and sending them to the solver takes about 2 GB of memory."""


class _BuiltProgram(NamedTuple):
    program: Program
    column_grids: list[IndexGrid]
    row_grids: list[IndexGrid]
    changeovers: ChangeoverColumns | None


class Formulation:
    """A programme whose solutions are the complete plans or, if `is_elastic` is True, all valid plans.

    Rows may be added to `builder` until `program` is first read.

    Args:
        problem: The problem to formulate.
        is_elastic: Whether to add columns for shortfalls.
        lookahead: The number of periods that the `tightening` rows span; 0 omits them.
        previous_quantities: The order quantities of the previous plan, `[route, period]`.
        change_cost: The cost of each order that differs from `previous_quantities`.
        min_order_limits: Minimum values for the upper limits on orders, `[route, period]`. The default limits are valid
            only for the optimal plans under the plant's own demand and capacity.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        is_elastic: bool = False,
        lookahead: int = 0,
        previous_quantities: FloatArray | None = None,
        change_cost: float = 0.0,
        min_order_limits: FloatArray | None = None,
    ) -> None:
        previous_quantities = previous_quantities if change_cost > 0 else None
        limits = compute_production_limits(problem, is_complete=not is_elastic, previous_quantities=previous_quantities)
        max_order, max_totals = limits.max_order, limits.max_total
        if min_order_limits is not None:
            max_order, max_totals = np.maximum(max_order, min_order_limits), max_totals + min_order_limits.sum(axis=1)
        self.problem, self.is_elastic = problem, is_elastic
        self.builder = builder = ProgramBuilder(_estimate_magnitudes(problem))
        self.orders = orders = OrderColumns(
            builder, problem, max_order, needs_indicators=previous_quantities is not None
        )
        if previous_quantities is not None:
            orders.add_change_costs(previous_quantities, change_cost)

        self.stocks = stocks = StockColumns(
            builder, problem, orders, compute_max_supply(problem, max_totals), is_elastic
        )
        add_claim_priorities(stocks, ShelfLifeColumns(stocks).waste_columns)
        self.stock_limits = stock_limits = StockLimitColumns(stocks)

        self.hours = hours = HourColumns(builder, problem, orders, is_elastic)
        is_family_only = compute_family_resource_mask(problem)
        self.carry_over = CarryOverColumns(builder, problem, orders, hours.capacity_rows)
        self._families = FamilyColumns(builder, problem, orders, hours.capacity_rows, is_family_only)
        self._sequences = SequenceColumns(builder, problem, orders, problem.resources.is_sequenced & ~is_family_only)
        self._freedom = SequenceFreedom.from_mask(self._sequences.in_sequence_columns != NO_INDEX)
        self._positions = np.zeros(self._sequences.in_sequence_columns.shape, np.int64)

        if lookahead:
            add_valid_inequalities(
                stocks, orders, stock_limits.floor_gap_columns, self._collect_carried_setups(), lookahead
            )
        hour_shortfall_columns = (hours.underuse_columns, hours.overload_columns, hours.limit_excess_columns)
        self._shortfall_columns_by_kind = (
            _collect_indices(stocks.late_rush_columns),
            _collect_indices(stocks.unmet_demand_columns, stocks.input_shortage_columns),
            _collect_indices(
                stock_limits.floor_shortfall_columns,
                stock_limits.ceiling_shortfall_columns,
                stock_limits.storage_excess_columns,
                *hour_shortfall_columns,
            ),
        )

    def restrict_sequences(self, evaluation: Evaluation, free_mask: BoolArray) -> Self:
        """Return a copy with far fewer arcs, in which the evaluated plan's sequences are fixed.

        The orders in `free_mask`, `[route, period]`, may still join or leave the sequences. If the plan has no
        sequences, return this formulation.
        """
        if evaluation.positions is None:
            return self
        restricted_model = copy(self)
        vars(restricted_model).pop("_built_program", None)
        restricted_model._positions = evaluation.positions
        restricted_model._freedom = SequenceFreedom.from_positions(
            self.problem, self._sequences.in_sequence_columns != NO_INDEX, evaluation.positions, free_mask
        )
        return restricted_model

    def limit_arc_count(self, evaluation: Evaluation) -> Self:
        """Return this formulation or, if it has more than `MAX_ARCS` arcs, a copy that keeps the plan's sequences."""
        if count_arcs(self.problem) <= MAX_ARCS:
            return self
        return self.restrict_sequences(evaluation, np.zeros(self.problem.route_shape, np.bool_))

    @property
    def program(self) -> Program:
        return self._built_program.program

    @property
    def column_grids(self) -> list[IndexGrid]:
        return self._built_program.column_grids

    @property
    def row_grids(self) -> list[IndexGrid]:
        return self._built_program.row_grids

    @cached_property
    def _built_program(self) -> _BuiltProgram:
        builder, changeovers = self.builder.clone(), None
        if self._sequences.resource_mask.any():
            changeovers = ChangeoverColumns(
                builder, self.problem, self._sequences, self.hours.capacity_rows, self._freedom
            )
        return _BuiltProgram(builder.build_program(), builder.column_grids, builder.row_grids, changeovers)

    def build_shortfall_limited_program(self, values: FloatArray, *, include_priced: bool = True) -> Program:
        """Return the programme with each shortfall column bounded above by its entry in `values`.

        If `include_priced` is True, the bounds also apply to priced backlog, lost sales and stock below a floor.
        """
        upper_bounds, priced_columns = (
            self.program.upper.copy(),
            _collect_indices(self.stocks.unserved_columns, self.stock_limits.floor_gap_columns),
        )
        columns = np.concatenate([*self._shortfall_columns_by_kind, *[priced_columns] * include_priced])
        upper_bounds[columns] = values[columns]
        return replace(self.program, upper=upper_bounds).adjust_bounds_to_solution(values)

    @property
    def shortfall_columns(self) -> IntArray:
        return np.concatenate(self._shortfall_columns_by_kind)

    def sum_shortfalls(self, values: FloatArray) -> list[float]:
        """Return the total of each kind of shortfall in the solution `values`, most severe first."""
        return [float(values[columns].sum()) for columns in self._shortfall_columns_by_kind]

    def build_goal_program(self, goal: int, shortfall_limits: Sequence[float] = ()) -> Program:
        """Return the programme that minimises `goal`.

        `shortfall_limits` are upper bounds on the total of each kind of shortfall, most severe first.
        """
        program = self.program
        for columns, limit in zip(self._shortfall_columns_by_kind, shortfall_limits, strict=False):
            if limit <= 0:
                program = program.fix_columns(columns, np.zeros(len(columns)))
            elif len(columns):
                program = program.append_row(columns, np.ones(len(columns)), upper=limit)
        if goal == Goal.COST:
            return program
        cost = np.zeros(len(program.cost))
        cost[self._shortfall_columns_by_kind[goal]] = 1.0
        return replace(program, cost=cost, offset=0.0)

    def encode_plan(self, plan: Plan) -> FloatArray:
        """Return the column values of `plan`. The `tightening` columns are left at zero for the solver to complete."""
        evaluation, values = Evaluation(self.problem, plan), np.zeros(len(self.program.cost))
        if evaluation.positions is not None:
            evaluation = Evaluation(
                self.problem, replace(plan, positions=self._families.group_runs_by_family(evaluation.positions))
            )
        for grid in self.column_grids:
            if grid.extract_values is not None:
                is_present = grid.indices != NO_INDEX
                values[grid.indices[is_present]] = np.broadcast_to(grid.extract_values(evaluation), is_present.shape)[
                    is_present
                ]
        return values

    def decode_plan(self, values: FloatArray, reference_positions: IntArray | None = None) -> Plan:
        """Return the plan of the solution `values`.

        If the solution does not determine the relative position of two runs, they follow `reference_positions`, `[step,
        period]`.
        """
        reference_positions = self._positions if reference_positions is None else reference_positions
        quantities, positions = self.orders.decode_quantities(values), None
        if self.problem.resources.is_sequenced.any():
            positions = self._families.decode_positions(values, quantities, reference_positions)
            if changeovers := self._built_program.changeovers:
                positions = changeovers.decode_positions(values, positions)
        return Plan.from_route_quantities(
            self.problem, quantities, self.carry_over.decode_carried_routes(values), positions
        )

    def _collect_carried_setups(self) -> CarriedSetups:
        setup_models = (self.carry_over, self._families, self._sequences)
        opening_setup_columns, new_setup_columns = np.max(
            [(setup_model.opening_setup_columns, setup_model.new_setup_columns) for setup_model in setup_models], axis=0
        )
        step_indices = np.flatnonzero((new_setup_columns != NO_INDEX).any(axis=1))
        route_columns = np.full((2, *self.problem.route_shape), NO_INDEX)
        route_columns[:, self.problem.steps.route[step_indices]] = (
            opening_setup_columns[step_indices],
            new_setup_columns[step_indices],
        )
        return CarriedSetups(*route_columns)


def count_arcs(problem: Problem) -> int:
    """Return an upper bound on the number of changeover arcs.

    It counts one arc per pair of steps and period on each sequenced resource without a family formulation.
    """
    step_counts = np.bincount(problem.steps.resource, minlength=len(problem.resources))
    return (
        int((step_counts[problem.resources.is_sequenced & ~compute_family_resource_mask(problem)] ** 2).sum())
        * problem.horizon
    )


def _estimate_magnitudes(problem: Problem) -> dict[GridKind, FloatArray]:
    amounts = estimate_typical_amounts(problem)
    return dict.fromkeys((GridKind.STOCK, GridKind.DEFERRED, GridKind.TIGHTENING), amounts) | {
        GridKind.QUANTITY: amounts[problem.routes.point],
        GridKind.STORAGE: problem.stores.capacity,
        GridKind.HOURS: problem.resources.capacity.max(axis=1),
    }


def _collect_indices(*grids: IntArray) -> IntArray:
    """Return the indices in all `grids`, except NO_INDEX, as one sorted array."""
    return np.sort(np.concatenate([grid[grid != NO_INDEX] for grid in grids]))
