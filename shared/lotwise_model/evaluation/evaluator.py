"""The plan evaluator, which computes stock, load, costs and shortfall as defined in docs/reference/model.md."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import (
    NO_INDEX,
    TOLERANCE,
    BoolArray,
    FloatArray,
    IntArray,
    compute_tolerance,
    multiply_by_price,
    sum_rows_by_group,
    to_finite_prices,
)
from lotwise_model.evaluation.rules import Breach, iterate_breaches
from lotwise_model.evaluation.sequencing import choose_sequence_positions
from lotwise_model.evaluation.setups import RunSequence, Setups, build_run_sequence, compute_setups
from lotwise_model.evaluation.stock import StockFlow, compute_stock_flow
from lotwise_model.plan import Plan, get_initial_carry_over
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.problem_tables import Source


@dataclass(frozen=True)
class Costs:
    setup: float  # Changeovers included.
    production: float  # Purchases included.
    holding: float  # Includes stock in transit.
    backlog: float
    surplus: float
    overtime: float
    idle: float
    transport: float = 0.0
    unmet: float = 0.0
    penalty: float = 0.0  # For stock below a priced floor or above a priced ceiling.
    waste: float = 0.0

    @property
    def total(self) -> float:
        return float(sum(astuple(self)))


@dataclass(frozen=True)
class Shortfall:
    """The amounts by which a plan is incomplete, most severe first."""

    rush_late: float
    short: float
    policy: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The stock, load, cost, shortfall and rule breaches of a plan. Each is computed on first access.

    No grid is filled for a feature that the plant lacks. Attributes may share a grid, so none may be mutated.

    Args:
        source: The plant or, in a solver, only its problem. A problem also requires integer quantities of
            items that are counted in pieces. A plant accepts fractions, since a user may have made the plan.
        plan: A plan on the routes and periods of `source`.
    """

    source: Plant | Problem
    plan: Plan

    @cached_property
    def problem(self) -> Problem:
        return self.source.problem if isinstance(self.source, Plant) else self.source

    @property
    def plant(self) -> Plant:
        assert isinstance(self.source, Plant), "the evaluation's source is a Problem, which has no plant"
        return self.source

    @property
    def accepts_fractions(self) -> bool:
        """Whether a fractional quantity of an item that is counted in pieces is valid."""
        return isinstance(self.source, Plant)

    @property
    def valid(self) -> bool:
        return next(iterate_breaches(self), None) is None

    @cached_property
    def breaches(self) -> tuple[Breach, ...]:
        return tuple(iterate_breaches(self))

    @property
    def complete(self) -> bool:
        return not any(astuple(self.shortfall))

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def objective_values(self) -> tuple[float, ...]:
        """The tuple `(rush_late, short, policy, cost)`, which orders valid plans lexicographically, best first."""
        return (*astuple(self.shortfall), self.cost)

    # Stock and backlog, by stock point and period

    @cached_property
    def arrivals(self) -> FloatArray:
        return self.problem.compute_arrivals(self.plan.quantities)

    @cached_property
    def usage(self) -> FloatArray:
        """The quantity consumed by parents and by transfers to other sites."""
        return self.problem.compute_usage(self.plan.quantities)

    @cached_property
    def _flow(self) -> StockFlow:
        return compute_stock_flow(self.problem, self.arrivals, self.usage)

    @property
    def available_supply(self) -> FloatArray:
        """The cumulative supply minus cumulative usage by orders and cumulative waste."""
        return self._flow.available_supply

    @property
    def waste(self) -> FloatArray:
        """The expired quantity that is written off in each period."""
        return self._flow.waste

    @cached_property
    def rush_backlog(self) -> FloatArray:
        points = self.problem.points
        return _compute_backlog(points.rush_demand, self._flow.rush_shipments, points.rush_demand_points)

    @cached_property
    def backlog(self) -> FloatArray:
        """The ordinary demand that is due but not shipped, excluding lost sales."""
        points, rows = self.problem.points, self.problem.points.ordinary_demand_points
        return _compute_backlog(
            points.ordinary_demand, self._flow.ordinary_shipments, rows[~points.has_lost_sales[rows]]
        )

    @cached_property
    def lost_sales(self) -> FloatArray:
        if not self.problem.points.has_lost_sales.any():
            return self._zero_grid
        return np.diff(self._flow.lost_sales, axis=1, prepend=0.0)

    @cached_property
    def sales(self) -> FloatArray:
        return np.diff(self._flow.rush_shipments + self._flow.ordinary_shipments, axis=1, prepend=0.0)

    @cached_property
    def net_stock(self) -> FloatArray:
        """The available supply minus cumulative shipments. It is negative where orders used missing inputs."""
        return self.available_supply - self._flow.rush_shipments - self._flow.ordinary_shipments

    @cached_property
    def stock(self) -> FloatArray:
        """The stock on hand at the end of each period."""
        return np.maximum(self.net_stock, 0.0)

    @cached_property
    def floor_gap(self) -> FloatArray:
        """The amount by which stock is below the floor, whether that is a shortfall or has a penalty."""
        return self.clip_quantity_excess(self.problem.points.floor - self.stock)

    @cached_property
    def ceiling_excess(self) -> FloatArray:
        """The amount by which stock exceeds the ceiling, capped at the cumulative arrivals of non-firm orders."""
        if not self.problem.points.has_ceilings:
            return self._zero_grid
        non_firm_supply = self.problem.compute_cumulative_supply(self.arrivals) - self.problem.fixed_supply
        return self.clip_quantity_excess(np.minimum(self.stock - self.problem.points.ceiling, non_firm_supply))

    @cached_property
    def storage_usage(self) -> FloatArray:
        """The storage space used, as `[store, period]`."""
        points, has_store = self.problem.points, self.problem.points.store != NO_INDEX
        space = points.space[has_store, None] * self.stock[has_store]
        return sum_rows_by_group(points.store[has_store], space, len(self.problem.stores))

    @cached_property
    def _zero_grid(self) -> FloatArray:
        return np.zeros(self.problem.point_shape)

    # Set-ups and hours

    @cached_property
    def runs(self) -> FloatArray:
        """The number of runs, as `[route, period]`."""
        return self.problem.count_runs(self.plan.quantities)

    @cached_property
    def carried_routes(self) -> IntArray:
        """The route that each resource starts each period set up for, or NO_INDEX, as `[resource, period]`.

        The plan's values are used only for unsequenced resources with carry-over. Period 0 has the initial set-ups.
        """
        resources = self.problem.resources
        carried_routes = np.where(
            (resources.carry_over & ~resources.is_sequenced)[:, None], self.plan.carried_routes, NO_INDEX
        )
        carried_routes[:, 0] = get_initial_carry_over(self.problem)
        return carried_routes

    @cached_property
    def positions(self) -> IntArray | None:
        """The plan's sequence positions, or heuristic ones if it has none. None if no resource is sequenced."""
        if not self.problem.resources.is_sequenced.any():
            return None
        if self.plan.positions is None:
            return choose_sequence_positions(self.problem, self.plan.quantities)
        return self.plan.positions

    @cached_property
    def sequence(self) -> RunSequence | None:
        return None if self.positions is None else build_run_sequence(self.problem, self.positions)

    @cached_property
    def _setups(self) -> Setups:
        return compute_setups(self.problem, self.runs, self.carried_routes, self.sequence)

    @property
    def setups(self) -> FloatArray:
        """The number of set-ups, as `[step, period]`. A changeover with no hours and no cost is not counted."""
        return self._setups.counts

    @property
    def setup_hours(self) -> FloatArray:
        """The hours of set-ups and changeovers, as `[step, period]`."""
        return self._setups.hours

    @property
    def setup_costs(self) -> FloatArray:
        """The cost of set-ups and changeovers, as `[step, period]`. It excludes the routes' own `setup_cost`."""
        return self._setups.cost

    @cached_property
    def load(self) -> FloatArray:
        return self.problem.compute_load(self.plan.quantities, self.setup_hours)

    @cached_property
    def overtime(self) -> FloatArray:
        return np.maximum(self.load - self.problem.resources.capacity, 0.0)

    @cached_property
    def idle(self) -> FloatArray:
        return np.maximum(self.problem.resources.capacity - self.load, 0.0)

    @cached_property
    def item_counts(self) -> FloatArray:
        """The number of distinct items with orders, as `[resource, period]`."""
        problem, steps = self.problem, self.problem.steps
        item_resource_keys = (
            problem.points.item[problem.routes.point[steps.route]] * len(problem.resources) + steps.resource
        )
        _, first_steps, pair_index = np.unique(item_resource_keys, return_index=True, return_inverse=True)
        is_running = np.sign(sum_rows_by_group(pair_index, self.runs[steps.route], len(first_steps)))
        return sum_rows_by_group(steps.resource[first_steps], is_running, len(problem.resources))

    # Shortfall, cell by cell. Rounding errors count as zero.

    @cached_property
    def late_rush_demand(self) -> FloatArray:
        return self.clip_quantity_excess(self.rush_backlog)

    @cached_property
    def unmet_demand(self) -> FloatArray:
        """The ordinary backlog of the stock points that do not allow a backlog."""
        return self._apply_mask(~self.problem.points.can_backlog, self.clip_quantity_excess(self.backlog))

    @cached_property
    def input_shortage(self) -> FloatArray:
        """The quantity of inputs that orders used but that was not in stock."""
        return self.clip_quantity_excess(-self.net_stock)

    @cached_property
    def floor_shortfall(self) -> FloatArray:
        """The `floor_gap` of the stock points that have no penalty for it."""
        return self._apply_mask(np.isinf(self.problem.points.below_floor_cost)[:, None], self.floor_gap)

    @cached_property
    def ceiling_shortfall(self) -> FloatArray:
        """The `ceiling_excess` of the stock points that have no penalty for it."""
        return self._apply_mask(np.isinf(self.problem.points.above_ceiling_cost)[:, None], self.ceiling_excess)

    @cached_property
    def storage_excess(self) -> FloatArray:
        """The space used beyond capacity, as `[store, period]`."""
        capacity = self.problem.stores.capacity[:, None]
        return _clip_excess(self.storage_usage - capacity, capacity)

    @cached_property
    def utilization_shortfall(self) -> FloatArray:
        """The hours by which the load is below `min_utilization`."""
        resources = self.problem.resources
        return self.clip_hour_excess(resources.min_utilization[:, None] * resources.capacity - self.load)

    @cached_property
    def overload_hours(self) -> FloatArray:
        """The hours beyond capacity plus maximum overtime. In a valid plan, only firm orders cause them."""
        return self.clip_hour_excess(self.overtime - self.problem.resources.max_overtime)

    @cached_property
    def hour_limit_excess(self) -> FloatArray:
        """The hours by which each row of `hour_limits` is exceeded. In a valid plan, only firm orders cause them."""
        return self.compute_hour_limit_excess(self.problem.hour_limits.max_hours, self.problem.hour_limits.max_overtime)

    def compute_hour_limit_excess(self, max_hours: FloatArray, max_overtime: FloatArray) -> FloatArray:
        """Return the hours above `max_hours` plus the overtime above `max_overtime`, for each row of `hour_limits`."""
        limits = self.problem.hour_limits
        if not len(limits):
            return np.zeros(0)
        hours, overtime = limits.sum_hours(self.load), limits.sum_hours(self.overtime)
        return _clip_excess(hours - max_hours, hours) + _clip_excess(overtime - max_overtime, hours)

    def clip_quantity_excess(self, excess: FloatArray) -> FloatArray:
        """Return the `[point, period]` grid `excess` with negative values and rounding errors set to 0."""
        if not len(rows := np.flatnonzero((excess > TOLERANCE).any(axis=1))):
            return self._zero_grid
        points, clipped_excess = self.problem.points, np.zeros(excess.shape)
        cumulative_supply = points.on_hand[rows, None] + np.cumsum(
            points.receipt_quantity[rows] + self.arrivals[rows], axis=1
        )
        clipped_excess[rows] = _clip_excess(excess[rows], cumulative_supply)
        return clipped_excess

    def _apply_mask(self, mask: BoolArray, grid: FloatArray) -> FloatArray:
        """Return `grid` with 0 where `mask` is false, without copying it if nothing changes."""
        return grid if grid is self._zero_grid or mask.all() else np.where(mask, grid, 0.0)

    def clip_hour_excess(self, excess: FloatArray) -> FloatArray:
        """Return the `[resource, period]` grid `excess` with negative values and rounding errors set to 0."""
        return _clip_excess(excess, self.problem.resources.capacity)

    @cached_property
    def shortfall(self) -> Shortfall:
        stock_violations = (self.floor_shortfall, self.ceiling_shortfall, self.storage_excess)
        hour_violations = (self.utilization_shortfall, self.overload_hours, self.hour_limit_excess)
        return Shortfall(
            rush_late=float(self.late_rush_demand.sum()),
            short=float(self.unmet_demand.sum() + self.input_shortage.sum()),
            policy=float(sum(violation.sum() for violation in stock_violations + hour_violations)),
        )

    # Cost

    @cached_property
    def costs(self) -> Costs:
        return sum_cost_grids(self.iterate_cost_grids())

    def iterate_cost_grids(self) -> Iterator[tuple[str, FloatArray]]:
        """Yield the name and grid of each cost component that the plant uses.

        The overtime and idle grids are `[resource, period]`, and the others are `[point, period]`.
        """
        return compute_cost_grids(self.problem, self.plan.quantities, self, self.floor_gap)


class Activity(NamedTuple):
    """Recorded grids that are priced instead of the `Evaluation` attributes of the same names."""

    runs: FloatArray  # By route.
    setup_costs: FloatArray  # By step.
    load: FloatArray  # By resource.
    stock: FloatArray  # This and the rest are by stock point.
    backlog: FloatArray
    lost_sales: FloatArray
    waste: FloatArray
    ceiling_excess: FloatArray


def compute_cost_grids(
    problem: Problem,
    quantities: FloatArray,
    activity: Evaluation | Activity,
    floor_gap: FloatArray,
    *,
    ends_horizon: bool = True,
) -> Iterator[tuple[str, FloatArray]]:
    """Yield the name and grid of each field of `Costs`, skipping optional components that have no price.

    Args:
        problem: The problem with the prices.
        quantities: The quantity started, as `[route, period]`.
        activity: The stock, load and set-ups to price.
        floor_gap: The amount by which stock is below the floor, as `[point, period]`.
        ends_horizon: Whether to charge the last period for its surplus and its open backlog.
    """
    points, routes, resources, stock = problem.points, problem.routes, problem.resources, activity.stock
    is_final_period = (np.arange(stock.shape[1]) == stock.shape[1] - 1) & ends_horizon
    setup_costs = multiply_by_price(routes.setup_cost, activity.runs)
    if activity.setup_costs.any():
        setup_costs += sum_rows_by_group(problem.steps.route, activity.setup_costs, len(routes))
    yield "setup", problem.sum_by_point(setup_costs)
    unit_costs, holding_costs = routes.unit_cost * quantities, points.holding_cost * stock
    if (is_transfer := (routes.source == Source.TRANSFER)[:, None]).any():
        yield "transport", problem.sum_by_point(unit_costs * is_transfer)
        unit_costs *= ~is_transfer
        holding_costs += problem.sum_by_point(routes.transit_cost * quantities)
    yield "production", problem.sum_by_point(unit_costs)
    yield "holding", holding_costs
    if to_finite_prices(points.backlog_cost).any():
        yield "backlog", multiply_by_price(points.backlog_cost, activity.backlog)
    if points.surplus_cost.any():
        yield "surplus", multiply_by_price(points.surplus_cost, np.maximum(stock - points.floor, 0.0) * is_final_period)
    yield "overtime", multiply_by_price(resources.overtime_cost, np.maximum(activity.load - resources.capacity, 0.0))
    yield "idle", multiply_by_price(resources.idle_cost, np.maximum(resources.capacity - activity.load, 0.0))
    if np.isfinite(points.unmet_cost).any():
        yield "unmet", multiply_by_price(points.unmet_cost, activity.lost_sales + activity.backlog * is_final_period)
    if np.isfinite([points.below_floor_cost, points.above_ceiling_cost]).any():
        floor_penalty = multiply_by_price(points.floor_gap_cost, floor_gap)
        yield "penalty", floor_penalty + multiply_by_price(points.above_ceiling_cost, activity.ceiling_excess)
    if points.waste_cost.any():
        yield "waste", multiply_by_price(points.waste_cost, activity.waste)


def sum_cost_grids(grids: Iterable[tuple[str, FloatArray]]) -> Costs:
    """Sum `(component name, grid)` pairs into a Costs. A component that is absent from `grids` is 0."""
    totals = {component: float(grid.sum()) for component, grid in grids}
    return Costs(*(totals.get(component.name, 0.0) for component in fields(Costs)))


def _compute_backlog(demand: FloatArray, cumulative_shipments: FloatArray, point_indices: IntArray) -> FloatArray:
    """Return cumulative `demand` minus `cumulative_shipments` for `point_indices`, and 0 for all other stock points."""
    backlog = np.zeros(demand.shape)
    backlog[point_indices] = np.cumsum(demand[point_indices], axis=1) - cumulative_shipments[point_indices]
    return backlog


def _clip_excess(excess: FloatArray, magnitude: FloatArray) -> FloatArray:
    """Return `excess` with 0 for each value that does not exceed the tolerance for `magnitude`."""
    return np.where(excess > compute_tolerance(magnitude), excess, 0.0)
