"""Subgradient ascent on one lower bound, in rounds of steps."""

import math
from dataclasses import astuple

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_smoothing.common.proof import SHORTFALL_GOALS, Goal
from lotwise_smoothing.common.records import create_records
from lotwise_smoothing.lagrangian.relaxation import Relaxation
from lotwise_smoothing.lagrangian.subgradient import PROGRESS, run_subgradient_steps

_INFEASIBILITY_THRESHOLD = 1e30
"""A bound above this value means infeasibility, under which the multipliers and the bound grow without limit."""


class Ascent:
    """A lower bound on `goal` over the plans that satisfy the shortfall budgets.

    The goal is the cost or one kind of shortfall. A cost bound has a budget for each kind of shortfall that is not
    pinned. A shortfall bound has a budget for each such kind that is more severe than the goal.
    """

    def __init__(self, relaxation: Relaxation, goal: Goal) -> None:
        self.relaxation, self._parameters = relaxation, relaxation.data.parameters
        matrix, self._goal, self._budget_rows = relaxation.matrix, goal, np.arange(relaxation.pinned_count, goal)
        rows, self._objective_scale, self._fixed_cost = matrix.rows.copy(), 1.0, relaxation.fixed_cost
        # The multiplier of the goal's budget row is constant, and all other costs are zero.
        if goal is not Goal.COST:
            self._objective_scale, self._fixed_cost = float(rows["unit"][goal]), 0.0
            rows["best_multiplier"], matrix = 0.0, matrix._replace(cost=np.zeros(len(matrix.cost)))
            rows["best_multiplier"][goal] = self._objective_scale
        rows["unit"][np.setdiff1d(SHORTFALL_GOALS, self._budget_rows)] = 0.0
        self._matrix = matrix._replace(rows=rows, multipliers=np.zeros(len(matrix.multipliers)))
        self._progress = create_records(
            PROGRESS,
            1,
            bound=-math.inf,
            mean_smoothing=self._parameters.mean_smoothing,
            variance_smoothing=self._parameters.variance_smoothing,
            scale_growth=self._parameters.scale_growth,
        )
        self.round_count, self._remaining_steps, self._last_round_gain, self._bound_before_round = (
            0,
            0,
            math.inf,
            -math.inf,
        )
        self.quantities: FloatArray | None = None  # The subproblem solutions at the end of the last round.

    @property
    def lower_bound(self) -> float:
        """The bound that the best multipliers prove if all budgets are zero."""
        rows = self._matrix.rows[self._budget_rows]
        bound = float(self._progress["bound"][0] + rows["best_multiplier"] @ rows["constant"])
        return math.inf if self._is_infeasible else (bound + self._fixed_cost) / self._objective_scale

    @property
    def slopes(self) -> tuple[float, ...]:
        """For each budget, the decrease in the bound per unit of that budget."""
        return tuple((self._matrix.rows["best_multiplier"][: self._goal] / self._objective_scale).tolist())

    def set_budgets(self, budgets: FloatArray) -> None:
        """Set the shortfall budgets, one per kind.

        If the ascent has converged and a budget changes by more than `min_budget_change`, the last round is scheduled
        again.
        """
        rows, new_budgets = self._matrix.rows, budgets[self._budget_rows]
        old_budgets = rows["constant"][self._budget_rows]
        self._progress["bound"] += rows["best_multiplier"][self._budget_rows] @ (old_budgets - new_budgets)
        if self.has_converged and not np.allclose(old_budgets, new_budgets, rtol=self._parameters.min_budget_change):
            self.round_count, self._last_round_gain = self.round_count - 1, math.inf
        rows["constant"][self._budget_rows] = new_budgets

    @property
    def hour_prices(self) -> FloatArray:
        prices: FloatArray = self._matrix.rows["best_multiplier"][self.relaxation.hour_rows]
        return prices

    @property
    def is_diverging(self) -> bool:
        """Whether a multiplier has grown so large that the relaxation is probably infeasible."""
        rows = self._matrix.rows
        typical_magnitude = rows["unit"] + np.abs(self.relaxation.matrix.rows["best_multiplier"])
        threshold = self._parameters.divergence_threshold * typical_magnitude
        return bool((np.abs(rows["best_multiplier"]) > threshold)[rows["unit"] > 0].any())

    @property
    def _is_infeasible(self) -> bool:
        return bool(self._progress["bound"][0] > _INFEASIBILITY_THRESHOLD)

    @property
    def is_between_rounds(self) -> bool:
        return not self._remaining_steps

    @property
    def has_converged(self) -> bool:
        parameters = self._parameters
        has_stalled = self.round_count >= parameters.min_rounds and self._last_round_gain < parameters.min_improvement
        return self.is_between_rounds and (
            has_stalled or self._is_infeasible or self.round_count == len(parameters.rounds)
        )

    def run_steps(self, step_count: int) -> int:
        """Run `step_count` subgradient steps, or fewer if the round ends first, and return the number of steps run."""
        progress = self._progress
        if self.is_between_rounds:
            self._remaining_steps, initial_step_length, final_step_length = astuple(
                self._parameters.rounds[self.round_count]
            )
            progress[["step_length", "step_decay", "is_first_step"]] = (
                initial_step_length,
                (final_step_length / initial_step_length) ** (1 / self._remaining_steps),
                True,
            )
            self._matrix.multipliers[::2] = self._matrix.rows["best_multiplier"]
            self._bound_before_round = float(progress["bound"][0])
        step_count = min(step_count, self._remaining_steps)
        run_subgradient_steps(self._matrix, self.relaxation.paths, progress, step_count)
        self._remaining_steps = 0 if self._is_infeasible else self._remaining_steps - step_count
        if self.is_between_rounds:
            bound = float(progress["bound"][0])
            self.round_count, self._last_round_gain = (
                self.round_count + 1,
                (bound - self._bound_before_round) / max(abs(bound + self._fixed_cost), 1e-9),
            )
            self.quantities = self.relaxation.decode_quantities()
        return step_count
