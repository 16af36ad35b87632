"""Lower bounds on a problem's shortfall and cost, improved incrementally by Lagrangian relaxation."""

import math
from collections.abc import Sequence

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, compute_tolerance
from lotwise_model.problem import Problem
from lotwise_smoothing.common.proof import SHORTFALL_GOALS, Goal, Proof
from lotwise_smoothing.lagrangian.ascent import Ascent
from lotwise_smoothing.lagrangian.parameters import DEFAULT_BOUND_PARAMETERS, BoundParameters
from lotwise_smoothing.lagrangian.relaxation import Relaxation
from lotwise_smoothing.lagrangian.relaxation_data import RelaxationData
from lotwise_smoothing.lagrangian.shortfall_ranges import ALL_PINNED

_Task = tuple[int, Goal]
"""The number of pinned kinds of shortfall, and the goal to bound."""

_BASE_TASK: _Task = (ALL_PINNED, Goal.COST)
"""Bounds the cost of the plans whose only shortfall is the one that is proven cell by cell."""


class LagrangianBound:
    """An incrementally improved lower bound. `proof` is valid at all times. The class is not thread-safe.

    The cellwise shortfall is the minimum that can be proven cell by cell. Initially the class bounds the cost of the
    plans with exactly that shortfall, because the best plan of most plants is among them. If `set_target_shortfall`
    sets a larger shortfall, it also bounds the cost at that shortfall and tries to prove it unavoidable.
    """

    def __init__(self, problem: Problem, parameters: BoundParameters = DEFAULT_BOUND_PARAMETERS) -> None:
        self._relaxation_data = RelaxationData(problem, parameters)
        self._target_shortfall = self._cellwise_shortfall = self._relaxation_data.get_ranges(ALL_PINNED).min_shortfall
        self._relaxations: dict[int, Relaxation] = {}
        self._ascents: dict[_Task, Ascent] = {}
        self._current_ascent: Ascent | None = None

    # Proven bounds

    @property
    def proof(self) -> Proof:
        proof = Proof()
        for goal, min_amount in zip(SHORTFALL_GOALS, self._cellwise_shortfall.tolist(), strict=True):
            # Only the policy shortfall is computed on the condition that the other kinds are pinned.
            proof.add_bound(goal, self._compute_shortfall_limits(goal if goal is Goal.POLICY else 0, goal), min_amount)
        for pinned_count in self._relaxations.keys() - {ALL_PINNED}:
            min_amount = float(self._relaxation_data.get_ranges(pinned_count).min_shortfall[Goal.POLICY])
            proof.add_bound(Goal.POLICY, self._compute_shortfall_limits(pinned_count, Goal.POLICY), min_amount)
        for (pinned_count, goal), ascent in self._ascents.items():
            proof.add_bound(goal, self._compute_shortfall_limits(pinned_count, goal), ascent.lower_bound, ascent.slopes)
        return proof

    @property
    def lower_bound(self) -> float:
        """A lower bound on the cost of any complete plan.

        It is infinity if no complete plan exists. Otherwise it is minus infinity until the first step.
        """
        bound = self.proof.lower_bound
        return -math.inf if bound is None else bound

    def _compute_shortfall_limits(self, pinned_count: int, goal: Goal) -> tuple[float, ...]:
        """Return an upper limit for each kind of shortfall that is more severe than `goal`.

        The first `pinned_count` kinds are limited to the cellwise shortfall. The other limits are infinite.
        """
        shortfall_limits = np.where(
            np.arange(ALL_PINNED) < pinned_count,
            self._cellwise_shortfall + compute_tolerance(self._cellwise_shortfall),
            np.inf,
        )
        return tuple(shortfall_limits[:goal].tolist())

    def _compute_min_shortfall(self, shortfall: FloatArray) -> FloatArray:
        """Return the proven minimum of each kind of shortfall.

        Each minimum holds for the plans whose more severe kinds do not exceed `shortfall`.
        """
        proof = self.proof
        return np.array([max(proof.get_bound(goal, shortfall.tolist()), 0.0) for goal in SHORTFALL_GOALS])

    @property
    def _pinned_count(self) -> int:
        """The number of leading kinds in which the target shortfall does not exceed the cellwise shortfall."""
        return int(
            np.append(_compute_limit_excess_mask(self._target_shortfall, self._cellwise_shortfall), True).argmax()
        )

    # Guidance for the search

    @property
    def hour_prices(self) -> FloatArray:
        """The saving from one more hour of capacity, `[resource, period]`."""
        return self._guiding_ascent.hour_prices

    @property
    def quantities(self) -> FloatArray:
        """The subproblems' orders at the current prices, `[route, period]`. They may not form a valid plan."""
        ascent = self._guiding_ascent
        return (
            self._relaxation_data.problem.routes.firm_quantity.copy()
            if ascent.quantities is None
            else ascent.quantities
        )

    @property
    def _guiding_ascent(self) -> Ascent:
        target_ascent = self._ascents.get((self._pinned_count, Goal.COST))
        return (
            target_ascent
            if target_ascent and target_ascent.round_count and self.is_cellwise_bound_likely_loose
            else self._get_or_create_ascent(_BASE_TASK)
        )

    # Raising the bounds

    def set_target_shortfall(self, shortfall: Sequence[float]) -> None:
        """Set the shortfall of the best valid plan so far. A bound that has converged may then need more steps."""
        self._target_shortfall = np.array(shortfall[:ALL_PINNED], np.float64)
        for (pinned_count, _), ascent in self._ascents.items():
            if pinned_count == self._pinned_count:
                ascent.set_budgets(self._target_shortfall)

    def run_steps(self, step_count: int) -> int:
        """Run up to `step_count` subgradient steps, and return the number of steps run.

        Fewer steps run if the current round ends first, and none if all bounds have converged.
        """
        if (task := self._select_task()) is None:
            return 0
        self._current_ascent = self._get_or_create_ascent(task)
        return self._current_ascent.run_steps(step_count)

    @property
    def step_work(self) -> int:
        """The work of the next step, in shortest-path states."""
        return self._get_or_create_ascent(self._select_task() or _BASE_TASK).relaxation.step_work

    @property
    def is_between_rounds(self) -> bool:
        """Whether no round is in progress, in which case the latest prices are reliable."""
        return self._current_ascent is None or self._current_ascent.is_between_rounds

    @property
    def has_converged(self) -> bool:
        return self._select_task() is None

    def _select_task(self) -> _Task | None:
        """Return the unconverged task with the lowest `round_count + round_offset`, or None if all have converged.

        Only the tasks needed to bound `_target_shortfall` are candidates.
        """
        pinned_count, ascents = self._pinned_count, self._ascents
        round_offsets: dict[_Task, int] = {} if self._is_base_task_infeasible else {_BASE_TASK: 0}
        if pinned_count < ALL_PINNED:
            round_offset = 0 if self.is_cellwise_bound_likely_loose else self._relaxation_data.parameters.round_offset
            unproven_goals = np.flatnonzero(
                _compute_limit_excess_mask(self._target_shortfall, self._compute_min_shortfall(self._target_shortfall))
            ).tolist()
            round_offsets |= {(pinned_count, Goal(goal)): round_offset for goal in (Goal.COST, *unproven_goals)}
            if (pinned_count, Goal.COST) not in ascents:  # The best plan has no bound at all yet.
                round_offsets[pinned_count, Goal.COST] = 0
        priorities = {
            task: round_offset + (ascents[task].round_count if task in ascents else 0)
            for task, round_offset in round_offsets.items()
            if task not in ascents or not ascents[task].has_converged
        }
        return min(priorities, key=priorities.__getitem__, default=None)

    @property
    def _is_base_task_infeasible(self) -> bool:
        """Whether it is proven that every plan has more than the cell-by-cell shortfall."""
        if _BASE_TASK in self._ascents and self._ascents[_BASE_TASK].lower_bound == math.inf:
            return True
        return len(self._ascents) > 1 and bool(
            _compute_limit_excess_mask(
                self._compute_min_shortfall(self._cellwise_shortfall), self._cellwise_shortfall
            ).any()
        )

    @property
    def is_cellwise_bound_likely_loose(self) -> bool:
        """Whether the minimum shortfall appears to exceed the cellwise shortfall."""
        return self._is_base_task_infeasible or (_BASE_TASK in self._ascents and self._ascents[_BASE_TASK].is_diverging)

    def _get_or_create_ascent(self, task: _Task) -> Ascent:
        if task not in self._ascents:
            pinned_count, goal = task
            if pinned_count not in self._relaxations:
                self._relaxations[pinned_count] = Relaxation(self._relaxation_data, pinned_count)
            self._ascents[task] = Ascent(self._relaxations[pinned_count], goal)
            self._ascents[task].set_budgets(self._target_shortfall)
        return self._ascents[task]


def _compute_limit_excess_mask(shortfall: FloatArray, limit: FloatArray) -> BoolArray:
    return shortfall > limit + compute_tolerance(limit)
