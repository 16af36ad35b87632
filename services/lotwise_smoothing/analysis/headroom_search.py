"""The search for the maximum number of units that can be delivered in addition to a plan's own deliveries."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, BoolArray, FloatArray, sum_rows_by_group
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.mip import highs
from lotwise_smoothing.mip.builder import GridKind
from lotwise_smoothing.mip.formulation import Formulation
from lotwise_smoothing.mip.neighbourhood import build_neighbourhood_program
from lotwise_smoothing.mip.network import (
    assign_pools,
    compute_pool_levels,
    compute_transfer_point_mask,
    expand_mask_to_inputs,
)
from lotwise_smoothing.mip.order_limits import compute_production_limits
from lotwise_smoothing.mip.program import ReducedProgram
from lotwise_smoothing.mip.solver_types import SolveParameters, SolverStatus, TimeBudget

# An interior point gives a positive dual to all equally binding resources, whereas a vertex picks one.
_INTERIOR_POINT_OPTIONS = {"solver": "ipm", "run_crossover": "off", "presolve": "off"}
_BATCH_CELL_COUNT = 100  # Stock points × periods.


class BindingLimits(NamedTuple):
    """Masks of the limits that have a positive dual value in the linear relaxation."""

    is_capacity_binding: BoolArray  # By resource and period.
    is_hour_limit_binding: BoolArray  # By row.
    is_storage_binding: BoolArray  # By store and period.


@dataclass(frozen=True, eq=False)
class HeadroomResult:
    extra_quantities: FloatArray  # By stock point and period.
    evaluation: Evaluation  # A plan that delivers the extra units, in a problem that has them as demand.
    upper_bound: float | None
    binding_limits: BindingLimits

    @property
    def total_quantity(self) -> float:
        return float(self.extra_quantities.sum())

    @property
    def is_optimal(self) -> bool:
        return self.upper_bound is not None and self.upper_bound <= self.total_quantity + max(
            1e-3 * self.total_quantity, 0.01
        )


def compute_supply_bound(problem: Problem, last_period: int) -> FloatArray:
    """Return an upper bound on each stock point's supply by `last_period`, given exclusive use of the plant.

    The bound keeps the headroom programme finite. Each iteration propagates supply through one more route, until the
    longest path through BOM levels and sites is covered.
    """
    routes, steps, inputs, point_count = problem.routes, problem.steps, problem.inputs, len(problem.points)
    capacity_limit, uses_hours = np.where(routes.can_order, inf, 0.0), steps.hours_per_unit > 0
    np.minimum.at(
        capacity_limit,
        steps.route[uses_hours],
        problem.load_limit[steps.resource[uses_hours]] / steps.hours_per_unit[uses_hours, None],
    )
    usage_per_unit = np.broadcast_to(inputs.get_unit_quantities(problem.horizon), (len(inputs), problem.horizon))
    is_undated, release_period = usage_per_unit.min(axis=1) > 0, problem.find_latest_releases(np.arange(len(routes)))
    pool_by_point, is_production, max_supply = (
        assign_pools(problem, compute_transfer_point_mask(problem)),
        routes.origin == NO_INDEX,
        problem.fixed_supply,
    )
    for _ in range((compute_pool_levels(problem, pool_by_point).max() + 1) * np.bincount(pool_by_point).max()):
        input_limit = np.divide(
            max_supply[inputs.point], usage_per_unit, out=np.full(usage_per_unit.shape, inf), where=usage_per_unit > 0
        )
        max_order = capacity_limit.copy()
        np.minimum.at(max_order, inputs.route, input_limit)
        cumulative_orders = np.cumsum(max_order, axis=1)
        np.minimum.at(cumulative_orders, inputs.route[is_undated], input_limit[is_undated])
        deliveries = (
            np.where(release_period == NO_INDEX, 0.0, np.take_along_axis(cumulative_orders, release_period, 1))
            * routes.yields[:, None]
        )
        pool_supply = sum_rows_by_group(
            pool_by_point,
            problem.fixed_supply
            + sum_rows_by_group(routes.point[is_production], deliveries[is_production], point_count),
            point_count,
        )
        previous_supply, max_supply = (
            max_supply,
            np.minimum(problem.fixed_supply + problem.sum_by_point(deliveries), pool_supply[pool_by_point]),
        )
        if np.array_equal(previous_supply, max_supply):
            break
    return max_supply[:, last_period]


def search_headroom(
    evaluation: Evaluation, point_mask: BoolArray, last_period: int, supply_bound: FloatArray, budget: TimeBudget
) -> HeadroomResult:
    """Maximise the extra deliveries in addition to those of the evaluated plan.

    Small subproblems are solved first. On a large plant they find most of the headroom before the full programme finds
    any.

    Args:
        evaluation: The evaluation of a valid plan.
        point_mask: A mask of the stock points that may deliver extra units.
        last_period: The last period for extra deliveries.
        supply_bound: An upper bound on each stock point's extra units.
        budget: The remaining time.
    """
    problem = evaluation.problem
    search = _HeadroomSearch(
        evaluation, np.outer(point_mask, np.arange(problem.horizon) <= last_period), supply_bound, budget
    )
    search.optimise_quantities(point_mask, budget.allocate_solve_parameters(0.2))
    search.optimise_point_batches(point_mask, budget.allocate_budget(0.5))
    relaxation_bound, binding_limits = search.solve_relaxation(budget.allocate_budget(0.5))
    upper_bound = round(min(relaxation_bound, search.optimise_full_model(budget.allocate_solve_parameters(0.9))), 6)

    extra_quantities = search.decode_extra_units()
    extended_evaluation = Evaluation(_add_demand(problem, extra_quantities), search.decode_plan())
    return HeadroomResult(
        extra_quantities,
        extended_evaluation,
        None if upper_bound == inf or not search.is_full_model else max(upper_bound, float(extra_quantities.sum())),
        binding_limits,
    )


def _add_demand(problem: Problem, extra_quantities: FloatArray) -> Problem:
    return replace(
        problem, points=replace(problem.points, ordinary_demand=problem.points.ordinary_demand + extra_quantities)
    )


class _HeadroomSearch:
    def __init__(
        self, evaluation: Evaluation, delivery_mask: BoolArray, supply_bound: FloatArray, budget: TimeBudget
    ) -> None:
        self._problem = problem = evaluation.problem
        self._stop_event = budget.stop_event
        max_extra_demand = np.outer(supply_bound, np.arange(problem.horizon) == problem.horizon - 1)
        required_limits = compute_production_limits(_add_demand(problem, max_extra_demand), is_complete=False).max_order
        # Double the limits, so that the capacity rows bind and get the dual values.
        order_limits = 2 * np.maximum(required_limits, evaluation.plan.quantities)
        model = Formulation(problem, is_elastic=not evaluation.complete, min_order_limits=order_limits)
        self._extra_columns = model.builder.add_columns("extra_demand", GridKind.STOCK, delivery_mask)
        model.builder.add_terms(model.stocks.balance_rows, (-1, self._extra_columns))
        self._model = model.limit_arc_count(evaluation)
        self.is_full_model, model = self._model is model, self._model
        self._values = model.encode_plan(evaluation.plan)
        objective = np.zeros(len(self._values))
        objective[self._extra_columns[delivery_mask]] = -1.0
        self._program = replace(model.build_shortfall_limited_program(self._values), cost=objective, offset=0.0)

    def decode_extra_units(self) -> FloatArray:
        quantities = np.where(self._extra_columns != NO_INDEX, np.round(self._values[self._extra_columns], 6), 0.0)
        return np.where(quantities > 10 * TOLERANCE, quantities, 0.0)

    def decode_plan(self) -> Plan:
        return self._model.decode_plan(self._values)

    def optimise_quantities(self, point_mask: BoolArray, parameters: SolveParameters) -> None:
        order_mask = self._select_supplying_orders(point_mask)
        self._solve_subproblem(
            build_neighbourhood_program(
                self._model, self._values, self._program, np.zeros_like(order_mask), order_mask
            ),
            parameters,
        )

    def optimise_point_batches(self, point_mask: BoolArray, budget: TimeBudget) -> None:
        point_indices, batch_size = np.flatnonzero(point_mask), max(_BATCH_CELL_COUNT // self._problem.horizon, 1)
        for batch_start in range(0, len(point_indices), batch_size):
            free_mask = self._select_supplying_orders(
                np.isin(np.arange(len(point_mask)), point_indices[batch_start : batch_start + batch_size])
            )
            if budget.is_expired or free_mask.mean() > 0.5:
                return
            subproblem = build_neighbourhood_program(self._model, self._values, self._program, free_mask, free_mask)
            self._solve_subproblem(subproblem, replace(budget.allocate_solve_parameters(0.5), node_limit=1))

    def optimise_full_model(self, parameters: SolveParameters) -> float:
        """Solve the full programme, and return an upper bound on the extra units."""
        return self._solve_subproblem(ReducedProgram.from_program(self._program), parameters)

    def solve_relaxation(self, budget: TimeBudget) -> tuple[float, BindingLimits]:
        """Return the linear relaxation's upper bound on the extra units, and the limits that bind in it."""
        upper_bound, duals = inf, np.zeros(len(self._program.row_lower))
        for options in (_INTERIOR_POINT_OPTIONS, {}):
            result = highs.solve_program(
                self._program.relax_integrality(),
                budget.allocate_solve_parameters().add_default_options(options),
                self._stop_event,
            )
            if result.status is SolverStatus.OPTIMAL and result.duals is not None:
                upper_bound, duals = -result.objective, result.duals
                break
        hours = self._model.hours
        row_grids = (hours.capacity_rows, hours.hour_limit_rows, self._model.stock_limits.storage_rows)
        gains = [-duals[rows] * (rows != NO_INDEX) for rows in row_grids]
        # An extra hour of capacity also relaxes each `max_hours` row, so subtract the duals of those rows.
        load_limit_count = len(self._problem.hour_limits)
        limit_gains = (
            gains[1].sum(axis=1, keepdims=True)[:load_limit_count] * hours.limit_period_mask[:load_limit_count]
        )
        gains[0] -= sum_rows_by_group(self._problem.hour_limits.resource, limit_gains, len(gains[0]))
        threshold = 1e-4 * max(gain.max(initial=1e-3) for gain in gains)
        is_capacity_binding, is_limit_binding, is_storage_binding = (gain > threshold for gain in gains)
        return upper_bound, BindingLimits(
            is_capacity_binding, is_limit_binding.any(axis=1).reshape(2, -1).any(axis=0), is_storage_binding
        )

    def _select_supplying_orders(self, point_mask: BoolArray) -> BoolArray:
        """Return a `[route, period]` mask of the orders of the stock points in `point_mask` and their inputs."""
        route_mask = expand_mask_to_inputs(self._problem, point_mask)[self._problem.routes.point]
        return np.repeat(route_mask[:, None], self._problem.horizon, axis=1)

    def _solve_subproblem(self, subproblem: ReducedProgram, parameters: SolveParameters) -> float:
        """Solve `subproblem`, keep its solution if it is better, and return its upper bound on the extra units."""
        parameters = replace(parameters, hint=subproblem.restrict_values(self._values), gap=1e-6).add_default_options(
            highs.STRICT_INTEGRALITY
        )
        result = highs.solve_and_verify(subproblem.program, parameters, self._stop_event, is_known_feasible=True)
        if result.values is not None and result.objective < self._program.compute_objective(self._values):
            self._values = subproblem.expand_values(result.values)
        return -result.bound if result.status in (SolverStatus.OPTIMAL, SolverStatus.FEASIBLE) else inf
