"""The Python interface to one thread's search state and the annealing kernels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray
from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing.anneal import Focus, KernelSchedule, run_sweeps
from lotwise_smoothing.annealing.bookkeeping import SavedPlan, load_plan
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.annealing.layout import build_search_state, compute_unplanned_stock
from lotwise_smoothing.annealing.parameters import SIZING, WALK
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.annealing.state import BEST, PLAN


@dataclass(frozen=True)
class Schedule:
    """The parameters of an annealing walk. Temperatures are fractions of a stock point's cost scale."""

    sweep_count: int
    initial_temperature: float = 0.3  # The temperature decreases by a constant factor after each sweep.
    final_temperature: float = 0.01
    moves_per_cell: float = 0.5  # Moves per stock point and period in each sweep.
    replan_probability: float = 0.2  # The probability that a visit also replans the stock point.
    price_weight: float = 0.0  # The initial weight of prices in the cost of hours. It decays to 0.
    price_decay_exponent: float = 1.0  # The price weight decays with this power of the walk's progress.
    penalty_growth: float = 1.3  # Multiplies the penalty of an overloaded slot after each sweep.
    penalty_decay: float = 0.9  # Multiplies the penalty of every other slot after each sweep.
    should_cover_shortage: bool = False  # Each visit to a stock point begins by covering its shortage.


@dataclass(frozen=True, eq=False)
class ReferencePlan:
    """The previous plan in a replan, and the charges for deviating from it."""

    quantities: FloatArray
    predecessors: IntArray  # `[step, period]`: the preceding step in the same period, or NO_INDEX.
    change_cost: float  # The charge for each order that differs.
    change_threshold: int  # The number of changed orders that cost only `change_cost`.
    extra_change_cost: float  # Added for each changed order above `change_threshold`.
    succession_cost: float  # The charge for each run whose predecessor has changed.


_QUENCH_SCHEDULE = Schedule(
    1, initial_temperature=0.015, final_temperature=0.002, replan_probability=0.4, penalty_decay=1.0
)
_SWEEPS_PER_QUENCH_SWEEP = 30
_REPAIR_SCHEDULE = Schedule(
    5,
    initial_temperature=0.02,
    final_temperature=0.02,
    moves_per_cell=0.25,
    replan_probability=0.1,
    penalty_growth=1.5,
    penalty_decay=1.0,
)
_MAX_REPAIR_ROUNDS = 6
_LOADED_CELLS_PER_WORK_UNIT = 8


class Annealer:
    """One thread's search state, with methods to load, anneal and retrieve a plan."""

    def __init__(
        self, problem: Problem, scales: Scales, reference_plan: ReferencePlan | None = None, seed: int = 0
    ) -> None:
        self._problem, self._scales = problem, scales
        previous_quantities = reference_plan.quantities if reference_plan else np.zeros(problem.route_shape)
        self.state = build_search_state(
            problem, scales, previous_quantities, reference_plan.change_cost if reference_plan else 0.0
        )
        self._control = self.state.control[0]
        self._control["random_state"] = np.random.default_rng(seed).integers(2**63)
        self._unplanned_stock = np.ascontiguousarray(compute_unplanned_stock(problem))
        self._step_order = np.argsort(problem.steps.route, kind="stable")  # The order of the state's steps.
        self._is_sequenced = bool(problem.resources.is_sequenced.any())
        if reference_plan:
            self._control["change_threshold"], self._control["extra_change_cost"] = (
                reference_plan.change_threshold,
                reference_plan.extra_change_cost,
            )
        if reference_plan and self._is_sequenced:
            state_step_indices = np.append(np.argsort(self._step_order), NO_INDEX)
            self.state.factory.entries["reference_predecessor"] = state_step_indices[
                reference_plan.predecessors[self._step_order]
            ]
            self._control["succession_cost"] = reference_plan.succession_cost

    @property
    def work_count(self) -> int:
        """The work done so far, counted in moves and shifts."""
        return int(self._control["work"])

    def halt(self) -> None:
        """Make the running kernel call, and all later ones, return immediately. Any thread may call this."""
        self._control["is_halted"] = True

    def resume(self, added_cost: FloatArray) -> None:
        """Cancel a halt, and permanently add `added_cost`, `[route, period]`, to the unit cost of each order."""
        self._control["is_halted"] = False
        self.state.orders["unit_cost"] += added_cost

    def set_unavoidable_shortfall(self, shortfall: tuple[float, float, float]) -> None:
        """Record that `shortfall` is proven unavoidable, so that no moves are spent on reducing it."""
        late_rush_demand, shortage, policy_shortfall = shortfall
        self._control["unavoidable_shortfall"] = (
            late_rush_demand * WALK.severity_ratio + shortage
        ) * WALK.severity_ratio + policy_shortfall

    def load_plan(
        self,
        plan: Plan,
        *,
        penalty_factor: float = 0.3,
        prices: FloatArray | None = None,
        shortfall_weight: float | None = None,
        is_strict: bool = False,
    ) -> None:
        """Start from `plan`, which may violate only the limits on hours and on the number of items.

        Args:
            plan: The initial plan.
            penalty_factor: The initial charge per excess hour, as a fraction of `Scales.hour_value`.
            prices: The initial price of an hour, `[resource, period]`.
            shortfall_weight: The cost per unit of weighted shortfall. The default outweighs any saving.
            is_strict: Whether to reject overloads instead of penalising them.
        """
        slots, scales = self.state.slots, self._scales
        scarcity_price = 0.0 if prices is None else np.maximum(prices - slots["overtime_cost"], 0.0)
        slots["penalty"] = slots["base_penalty"] = penalty_factor * scales.hour_value[:, None] + scarcity_price
        slots["price"] = 0.0 if prices is None else prices
        cost_scales = (
            scales.cost_scale if prices is None else scales.cost_scale + self._compute_priced_setup_costs(prices)
        )
        self.state.points["temperature_scale"], slots["temperature_scale"] = (
            np.sqrt(cost_scales * cost_scales.mean()),
            cost_scales.mean(),
        )
        self._control["shortfall_weight"] = shortfall_weight or scales.prohibitive_cost
        self._control["is_strict"] = is_strict
        if self.state.factory is not None:
            self._load_factory_state(plan, penalty_factor)
        unsaved_points = np.zeros(len(self.state.points), np.int64)
        self._saved_plan = SavedPlan(plan.quantities.copy(), plan.carried_routes.copy(), unsaved_points)
        load_plan(self.state, self._saved_plan, self._unplanned_stock)
        self._control["work"] += plan.quantities.size // _LOADED_CELLS_PER_WORK_UNIT

    def _load_factory_state(self, plan: Plan, penalty_factor: float) -> None:
        """Initialise the penalties of hour limits and stores, and the sequence positions of `plan`."""
        points, scales, (limits, stores) = (
            self._problem.points,
            self._scales,
            (self.state.factory.limits, self.state.factory.stores),
        )
        limits["penalty"] = limits["base_penalty"] = penalty_factor * scales.hour_value[limits["resource"]]
        is_stored = points.store != NO_INDEX
        store_cost_scale, store_space = (
            np.bincount(points.store[is_stored], point_values[is_stored], len(stores))
            for point_values in (scales.cost_scale, scales.lot_size * points.space)
        )
        stores["penalty"] = stores["base_penalty"] = (
            penalty_factor * store_cost_scale / np.maximum(store_space, 1e-12)
        )[:, None]
        self.state.factory.entries["saved_position"] = 0 if plan.positions is None else plan.positions[self._step_order]

    def _compute_priced_setup_costs(self, prices: FloatArray) -> FloatArray:
        """Return the value of each stock point's set-up hours at `prices`, on its most expensive route."""
        problem, max_price = self._problem, SIZING.max_hour_price_factor * self._scales.hour_value
        scarcity_price = np.minimum(np.maximum(prices, 0.0).mean(axis=1), max_price)
        route_costs = np.bincount(
            problem.steps.route,
            self._scales.setup_hours * scarcity_price[problem.steps.resource],
            len(problem.routes),
        )
        point_costs = np.zeros(len(problem.points))
        np.maximum.at(point_costs, problem.routes.point, route_costs)
        return point_costs

    def anneal(self, focus: Focus, schedule: Schedule) -> None:
        """Run the sweeps of `schedule` on the loaded plan, with moves that start in `focus`."""
        kernel_schedule = KernelSchedule(  # An int in place of a float would make Numba recompile.
            sweep_count=schedule.sweep_count,
            moves_per_point=math.ceil(schedule.moves_per_cell * (focus.end_period - focus.first_period)),
            replan_probability=float(schedule.replan_probability),
            temperature=float(schedule.initial_temperature),
            cooling_factor=(
                schedule.final_temperature / schedule.initial_temperature if schedule.initial_temperature else 1.0
            )
            ** (1 / max(schedule.sweep_count - 1, 1)),
            price_weight=float(schedule.price_weight),
            price_decay_exponent=float(schedule.price_decay_exponent),
            penalty_growth=float(schedule.penalty_growth),
            penalty_decay=float(schedule.penalty_decay),
            should_cover_shortage=schedule.should_cover_shortage,
        )
        run_sweeps(self.state, self._saved_plan, focus, kernel_schedule)

    def quench(self, focus: Focus, completed_schedule: Schedule) -> None:
        """Finish a walk with a few low-temperature sweeps, and then repair its overloads.

        The sweeps are skipped if `completed_schedule` already ended at or below the quench temperature.
        """
        if completed_schedule.final_temperature > _QUENCH_SCHEDULE.initial_temperature:
            self.anneal(
                focus,
                replace(_QUENCH_SCHEDULE, sweep_count=completed_schedule.sweep_count // _SWEEPS_PER_QUENCH_SWEEP + 1),
            )
        self.repair_overloads()

    def repair_overloads(self) -> None:
        """Anneal the overloaded slots and stores for up to `_MAX_REPAIR_ROUNDS` rounds, without penalty decay."""
        for _ in range(_MAX_REPAIR_ROUNDS):
            point_indices, periods = self._find_overloaded_points_and_periods()
            if not len(periods):
                return
            first_period, end_period = max(int(periods.min()) - 1, 0), min(int(periods.max()) + 2, self.state.horizon)
            self.anneal(Focus(point_indices, first_period, end_period), _REPAIR_SCHEDULE)

    def _find_overloaded_points_and_periods(self) -> tuple[IntArray, IntArray]:
        """Return the indices of the stock points that contribute to an excess, and of the periods with an excess.

        An excess is an overloaded slot, hour limit or store.
        """
        problem, has_excess = self._problem, self.state.slots["excess"] > 0
        point_mask, period_mask = np.zeros(len(problem.points), np.bool_), has_excess.any(axis=0)
        if (factory := self.state.factory) is not None:
            for limit in factory.limits[factory.limits["excess"] > 0]:
                has_excess[limit["resource"], 0] = period_mask[limit["first_period"] : limit["end_period"]] = True
            store_indices, period_indices = np.nonzero(factory.stores["excess"])
            point_mask[np.isin(problem.points.store, store_indices)] = period_mask[period_indices] = True
        point_mask[problem.routes.point[problem.steps.route[has_excess.any(axis=1)[problem.steps.resource]]]] = True
        return np.flatnonzero(point_mask), np.flatnonzero(period_mask)

    @property
    def is_overloaded(self) -> bool:
        return bool(self.state.totals[PLAN]["overload_count"])

    def get_best_candidate(self) -> Candidate | None:
        """Return the best valid plan since the last `load_plan`, or None if there has been none."""
        totals = self.state.totals[BEST]
        if math.isinf(totals["late_rush_demand"]):
            return None
        positions = None
        if self._is_sequenced:
            positions = np.empty(self.state.factory.entries.shape, np.int64)
            positions[self._step_order] = self.state.factory.entries["saved_position"]
        plan = Plan.from_route_quantities(
            self._problem, self._saved_plan.quantities, self._saved_plan.carried_routes, positions
        )
        shortfall_totals = (
            totals["late_rush_demand"],
            totals["shortage"],
            totals["policy_shortfall"] + totals["store_excess"],
        )
        late_rush_demand, shortage, policy_shortfall = (
            float(amount) if amount > WALK.shortfall_tolerance else 0.0 for amount in shortfall_totals
        )
        return Candidate(plan, (late_rush_demand, shortage, policy_shortfall), float(totals["cost"]))

    def get_current_plan(self) -> Plan:
        """Return the walk's current plan, which may be overloaded."""
        carried_routes = np.append(self.state.steps["route"], NO_INDEX)[self.state.slots["carried_step"]]
        positions = self._compute_current_positions() if self._is_sequenced else None
        return Plan.from_route_quantities(
            self._problem, self.state.orders["quantity"].copy(), carried_routes, positions
        )

    def _compute_current_positions(self) -> IntArray:
        """Return the sequence positions, `[step, period]`, by traversing the linked lists of all slots in parallel."""
        entries, first_entries = self.state.factory.entries, self.state.slots["first_entry"]
        positions, (resource_indices, period_indices) = (
            np.zeros(entries.shape, np.int64),
            np.nonzero(first_entries != NO_INDEX),
        )
        step_indices, position = first_entries[resource_indices, period_indices], 1
        while len(step_indices):
            positions[self._step_order[step_indices], period_indices] = position
            step_indices = entries["successor"][step_indices, period_indices]
            step_indices, period_indices, position = (
                step_indices[step_indices != NO_INDEX],
                period_indices[step_indices != NO_INDEX],
                position + 1,
            )
        return positions
