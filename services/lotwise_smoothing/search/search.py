"""The state that all threads of one search share.

A *cell* is one stock point in one period in which it can order.
"""

import math
import threading
import time
from dataclasses import astuple, replace
from functools import cached_property, partial

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan, mark_changed_orders
from lotwise_model.results.solve_request import SolveRequest
from lotwise_smoothing.annealing.anneal import Focus
from lotwise_smoothing.annealing.annealer import Annealer
from lotwise_smoothing.annealing.candidate import Candidate
from lotwise_smoothing.annealing.scales import Scales
from lotwise_smoothing.common.proof import Goal, Proof
from lotwise_smoothing.repair import fit_to_capacity
from lotwise_smoothing.search.change_costs import build_reference_plan, compute_change_charge
from lotwise_smoothing.search.incumbent import Incumbent, merge_plans
from lotwise_smoothing.search.initial_plans import (
    add_missing_orders,
    build_first_valid_plan,
    build_lot_for_lot_plan,
    prepare_for_annealing,
)
from lotwise_smoothing.search.parameters import DEFAULT_SEARCH_PARAMETERS, SearchParameters
from lotwise_smoothing.search.regions import RegionSampler
from lotwise_smoothing.search.thread import SearchThread


class Search:
    def __init__(
        self, request: SolveRequest, thread_count: int, parameters: SearchParameters = DEFAULT_SEARCH_PARAMETERS
    ) -> None:
        self._start_time, self.parameters = time.perf_counter(), parameters
        self.problem, self.options = problem, options = request.plant.problem, request.options
        self.scales = Scales.from_problem(problem)
        previous_plan, draft = request.previous_plan, request.draft
        self.reference_plan = None
        if previous_plan:
            self.reference_plan = build_reference_plan(
                problem, self.scales, previous_plan, options.change_cost, parameters.change_cost
            )
        self.change_cost = self.reference_plan.change_cost if self.reference_plan else 0.0
        self._input_plan = previous_plan or draft
        initial_candidate = self.evaluate_candidate(
            build_first_valid_plan(problem, self._input_plan or self.lot_for_lot_plan)
        )
        self.incumbent = Incumbent(initial_candidate, parameters.elite_size)
        if previous_plan:  # Cover new demand even if the replan has no time to search.
            covering_plan = add_missing_orders(problem, self.initial_plan)
            if mark_changed_orders(covering_plan.quantities, self.initial_plan.quantities).any():
                self.incumbent.offer_candidate(self.evaluate_candidate(fit_to_capacity(problem, covering_plan)))
        if previous_plan and draft and not self.change_cost and Evaluation(problem, draft).valid:
            self.incumbent.offer_candidate(self.evaluate_candidate(draft))
        self._last_shortfall, self._last_shortfall_depth = self.best_candidate.shortfall, 0.0
        self.cell_count = max(int(np.count_nonzero(problem.sum_by_point(problem.routes.can_order.astype(float)))), 1)
        self.order_count = max(int(problem.routes.can_order.sum()), 1)  # Possible orders, over all routes.
        self.proof = Proof()  # Replaced and never mutated, so any thread may read it.
        self.hour_prices = np.zeros(problem.resources.capacity.shape)  # Per hour, by resource and period.
        self.relaxed_plan: Plan | None = None  # The Lagrangian relaxation's solution at those prices.
        self.stop_event = threading.Event()
        self.reheat_work = np.zeros(len(problem.points))  # The work that reheating has spent on each stock point.
        make_annealer = partial(Annealer, problem, self.scales, self.reference_plan)
        self.threads = [
            SearchThread(
                make_annealer, thread_count * options.seed + thread_index, parameters.work_model.seconds_per_move
            )
            for thread_index in range(thread_count)
        ]
        self._lock = threading.Lock()

    @cached_property
    def initial_plan(self) -> Plan:
        """The plan that walks start from: the previous plan, else the MRP draft, else the lot-for-lot plan."""
        return prepare_for_annealing(self.problem, self._input_plan) if self._input_plan else self.lot_for_lot_plan

    @cached_property
    def lot_for_lot_plan(self) -> Plan:
        return build_lot_for_lot_plan(self.problem)

    @property
    def previous_quantities(self) -> FloatArray | None:
        return self.reference_plan.quantities if self.reference_plan else None

    @cached_property
    def region_sampler(self) -> RegionSampler:
        return RegionSampler(self.problem, self.parameters.neighbour_sample_size)

    @property
    def best_candidate(self) -> Candidate:
        return self.incumbent.best_candidate

    def choose_region_centre(self, thread: SearchThread, base_candidate: Candidate) -> tuple[int, int]:
        """Return a random stock point index and period to build a region around.

        With probability `targeting_probability`, this is a cell with a shortfall or, in a replan, a changed order.
        Otherwise, or if there is no such cell, the stock point is the least reheated of a random sample.
        """
        rng, horizon = thread.rng, self.problem.horizon
        may_reduce_shortfall = not self.is_shortfall_minimal
        if rng.random() < self.parameters.targeting_probability and (may_reduce_shortfall or self.change_cost):
            cell_mask = (
                self._find_shortfall_cells(base_candidate.plan)
                if may_reduce_shortfall
                else self.find_changed_cells(base_candidate.plan)
            )
            if cell_mask.any():
                return divmod(int(rng.choice(np.flatnonzero(cell_mask))), horizon)
        sampled_points = rng.integers(len(self.reheat_work), size=self.parameters.tournament_size)
        return int(sampled_points[self.reheat_work[sampled_points].argmin()]), int(rng.integers(horizon))

    def _find_shortfall_cells(self, plan: Plan) -> BoolArray:
        evaluation = Evaluation(self.problem, plan)
        shortage = evaluation.late_rush_demand + evaluation.unmet_demand + evaluation.input_shortage
        store_excess = np.vstack([evaluation.storage_excess, np.zeros(self.problem.horizon)])[self.problem.points.store]
        return shortage + evaluation.floor_shortfall + evaluation.ceiling_shortfall + store_excess > 0

    def find_changed_cells(self, plan: Plan) -> BoolArray:
        """Return a `[point, period]` mask of the cells in which an order differs from the previous plan."""
        is_order_changed = mark_changed_orders(
            plan.quantities, plan.quantities if self.previous_quantities is None else self.previous_quantities
        )
        return self.problem.sum_by_point(is_order_changed.astype(np.float64)) > 0

    # Time

    @property
    def wall_seconds(self) -> float:
        return time.perf_counter() - self._start_time

    @property
    def elapsed_seconds(self) -> float:
        """The clock for scheduling decisions: wall time or, with an effort limit, a deterministic measure of work."""
        if self.options.effort is None:
            return self.wall_seconds
        return sum(thread.work_seconds for thread in self.threads)

    @property
    def depth(self) -> float:
        """The number of moves per cell so far."""
        return sum(thread.move_count for thread in self.threads) / self.cell_count

    @property
    def has_bound(self) -> bool:
        """Whether a cost bound is known, or the relaxation has completed its first round without finding one."""
        return self.cost_bound > -math.inf or self.relaxed_plan is not None

    def stop(self) -> None:
        self.stop_event.set()
        for thread in self.threads:
            thread.halt()

    # Plans and bounds

    def compute_change_charge(self, plan: Plan) -> float:
        return (
            compute_change_charge(self.problem, self.reference_plan, plan)
            if self.reference_plan and self.change_cost
            else 0.0
        )

    def evaluate_candidate(self, plan: Plan) -> Candidate:
        return self.make_candidate(Evaluation(self.problem, plan))

    def make_candidate(self, evaluation: Evaluation) -> Candidate:
        """Convert `evaluation` to a candidate with explicit sequence positions. The cost includes the change charge."""
        plan = replace(evaluation.plan, positions=evaluation.positions)
        return Candidate(plan, astuple(evaluation.shortfall), evaluation.cost + self.compute_change_charge(plan))

    def offer_improvement(self, thread: SearchThread, candidate: Candidate | None, base_candidate: Candidate) -> float:
        """Offer `candidate` if it improves on `base_candidate`, and return the incumbent's relative improvement.

        If the incumbent is no longer `base_candidate`, the changes in `candidate` are also merged into the incumbent's
        plan, and the merged plan is offered too.
        """
        if candidate is None or candidate.compute_improvement_over(base_candidate) <= 0:
            return 0.0
        best_candidate, improvement, annealer = self.best_candidate, 0.0, thread.annealer
        if best_candidate is not base_candidate:
            merged_plan = merge_plans(self.problem, candidate.plan, base_candidate.plan, best_candidate.plan)
            annealer.load_plan(merged_plan)
            if (
                not annealer.get_best_candidate()
                and candidate.compute_improvement_over(base_candidate) > self.parameters.min_repair_improvement
            ):
                annealer.load_plan(
                    prepare_for_annealing(self.problem, merged_plan), penalty_factor=self.parameters.repair_penalty
                )
                repaired_points = np.flatnonzero((annealer.get_current_plan().orders != merged_plan.orders).any(axis=1))
                annealer.anneal(Focus(repaired_points, 0, self.problem.horizon), self.parameters.repair_schedule)
                annealer.repair_overloads()
            if merged_candidate := annealer.get_best_candidate():
                improvement = self.incumbent.offer_candidate(merged_candidate)
        return improvement + self.incumbent.offer_candidate(candidate)

    def add_proof(self, proof: Proof) -> None:
        with self._lock:
            self.proof = self.proof.merge(proof)

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proven that no complete plan exists."""
        return self.proof.lower_bound == math.inf and not self.best_candidate.is_complete

    @property
    def cost_bound(self) -> float:
        """The lower bound on the cost of any plan with no more shortfall than the incumbent.

        The value is -inf if there is no finite bound.
        """
        bound = self.proof.get_bound(Goal.COST, self.best_candidate.shortfall)
        return bound if bound < math.inf else -math.inf

    @property
    def is_shortfall_minimal(self) -> bool:
        """Whether it is proven that no plan has less shortfall than the incumbent."""
        best_candidate = self.best_candidate
        return best_candidate.is_complete or self.unavoidable_shortfall == best_candidate.shortfall

    @property
    def is_reducing_shortfall(self) -> bool:
        """Whether the search prioritises shortfall over cost.

        This is True while the shortfall is not proven minimal and has changed within the last `shortfall_stall_depth`
        moves per cell.
        """
        best_candidate, depth = self.best_candidate, self.depth
        if not np.allclose(
            best_candidate.shortfall, self._last_shortfall, rtol=self.parameters.stopping.min_improvement
        ):
            self._last_shortfall, self._last_shortfall_depth = best_candidate.shortfall, depth
        is_stalled = depth >= self._last_shortfall_depth + self.parameters.shortfall_stall_depth
        return not is_stalled and not self.is_shortfall_minimal

    @property
    def unavoidable_shortfall(self) -> tuple[float, float, float]:
        late_rush_demand, shortage, policy_shortfall = astuple(
            self.proof.compute_min_shortfall(self.best_candidate.shortfall)
        )
        return late_rush_demand, shortage, policy_shortfall

    @property
    def gap(self) -> float:
        """The relative gap between the incumbent's cost and `cost_bound`.

        The gap is infinite if there is no finite bound, if the shortfall is not proven minimal, or if another thread
        replaces the incumbent while the bound is being read.
        """
        best_candidate, bound = self.best_candidate, self.cost_bound
        if best_candidate is not self.best_candidate or not self.is_shortfall_minimal:
            return math.inf
        return max(best_candidate.cost - bound, 0.0) / max(best_candidate.cost, 1e-9)
