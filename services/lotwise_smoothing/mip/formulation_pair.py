"""The complete and the elastic formulation of a problem, and the comparison of plans by shortfall and cost."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose

import numpy as np

from lotwise_model.arrays import TOLERANCE, FloatArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import mark_changed_orders
from lotwise_model.problem import Problem
from lotwise_smoothing.common.proof import Goal
from lotwise_smoothing.mip.formulation import Formulation


@dataclass(frozen=True, eq=False)
class FormulationPair:
    """The complete and the elastic `Formulation` of a problem, each built on first use.

    The fields are the parameters of `Formulation`.
    """

    problem: Problem
    lookahead: int = 0
    previous_quantities: FloatArray | None = None
    change_cost: float = 0.0
    min_order_limits: FloatArray | None = None

    @cached_property
    def complete_model(self) -> Formulation:
        return self._build_formulation(is_elastic=False)

    @cached_property
    def elastic_model(self) -> Formulation:
        return self._build_formulation(is_elastic=True)

    @property
    def has_change_cost(self) -> bool:
        return self.previous_quantities is not None and self.change_cost > 0

    def select_formulation(self, evaluation: Evaluation) -> Formulation:
        """Return the complete formulation if the evaluated plan is complete, and otherwise the elastic one."""
        return self.complete_model if evaluation.complete else self.elastic_model

    def widen_order_limits(self, evaluation: Evaluation) -> "FormulationPair":
        """Return a `FormulationPair` whose order limits admit the plan of `evaluation`.

        The default limits are only guaranteed to admit one optimal plan. Return `self` if the current limits are
        sufficient.
        """
        model, quantities = self.select_formulation(evaluation), evaluation.plan.quantities
        exceeds_limit = (quantities > model.orders.max_order + compute_tolerance(quantities)).max(axis=1)
        max_supply = model.stocks.max_supply
        exceeds_limit |= (evaluation.stock + evaluation.waste > max_supply + compute_tolerance(max_supply)).any()
        if not exceeds_limit.any():
            return self
        raised_limits = np.where(
            exceeds_limit[:, None], 2 * quantities.max(axis=1, keepdims=True), np.zeros(quantities.shape)
        )
        return replace(
            self,
            min_order_limits=raised_limits
            if self.min_order_limits is None
            else np.maximum(raised_limits, self.min_order_limits),
        )

    def is_better(self, evaluation: Evaluation, baseline: Evaluation) -> bool:
        """Return whether `evaluation` ranks above `baseline`.

        Shortfalls are compared first, and then the cost including change costs.
        """
        if (goal := find_first_differing_goal(evaluation, baseline)) is not Goal.COST:
            return evaluation.objective_values[goal] < baseline.objective_values[goal]
        return self.compute_total_cost(evaluation) < self.compute_total_cost(baseline) * (1 - 1e-12)

    def compute_total_cost(self, evaluation: Evaluation) -> float:
        """Return the plan's cost plus `change_cost` for each order that differs from `previous_quantities`."""
        change_count = (
            0
            if self.previous_quantities is None
            else mark_changed_orders(evaluation.plan.quantities, self.previous_quantities).sum()
        )
        return evaluation.cost + self.change_cost * float(change_count)

    def _build_formulation(self, *, is_elastic: bool) -> Formulation:
        return Formulation(
            self.problem,
            is_elastic=is_elastic,
            lookahead=self.lookahead,
            previous_quantities=self.previous_quantities,
            change_cost=self.change_cost,
            min_order_limits=self.min_order_limits,
        )


def find_first_differing_goal(evaluation: Evaluation, baseline: Evaluation) -> Goal:
    """Return the most severe shortfall in which the two plans differ, or `Goal.COST` if they differ in none."""
    for goal, value, baseline_value in zip(
        Goal, evaluation.objective_values[: Goal.COST], baseline.objective_values, strict=False
    ):
        if not isclose(value, baseline_value, rel_tol=0.1 * TOLERANCE):
            return goal
    return Goal.COST
