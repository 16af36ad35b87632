"""The incumbent (the best plan so far), which all threads share, and an elite pool of other good plans."""

import threading

import numpy as np

from lotwise_model.plan import Plan
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing.candidate import Candidate


class Incumbent:
    def __init__(self, initial_candidate: Candidate, elite_size: int) -> None:
        self.best_candidate, self._elite_size = initial_candidate, elite_size
        # Sorted by ascending cost. Every member had the incumbent's shortfall when the pool last changed.
        self.elite_pool: tuple[Candidate, ...] = ()
        self._lock = threading.Lock()

    def offer_candidate(self, candidate: Candidate) -> float:
        """Make `candidate` the incumbent if it is better, and return the relative improvement (or 0)."""
        with self._lock:
            improvement = candidate.compute_improvement_over(self.best_candidate)
            if improvement > 0:
                self.best_candidate = candidate
        return max(improvement, 0.0)

    def add_to_elite_pool(self, candidate: Candidate, replaced_candidate: Candidate | None = None) -> None:
        """Add `candidate` to the elite pool in place of `replaced_candidate`.

        Nothing changes if another member has the same objective values. The pool retains only the `elite_size` cheapest
        members that have the incumbent's shortfall.
        """
        with self._lock:
            other_candidates = [member for member in self.elite_pool if member is not replaced_candidate]
            if all(candidate.compute_improvement_over(member) for member in other_candidates):
                eligible_candidates = [
                    member
                    for member in (*other_candidates, candidate)
                    if member.has_same_shortfall(self.best_candidate)
                ]
                self.elite_pool = tuple(sorted(eligible_candidates, key=lambda member: member.cost))[: self._elite_size]


def merge_plans(problem: Problem, changed_plan: Plan, base_plan: Plan, target_plan: Plan) -> Plan:
    """Apply the differences between `base_plan` and `changed_plan` to `target_plan`.

    The orders of each changed stock point, the carry-overs of each changed resource and each changed sequence are
    replaced in full.

    Args:
        problem: The problem of all three plans.
        changed_plan: A modified copy of `base_plan`.
        base_plan: The plan against which the differences are computed.
        target_plan: The plan to apply the differences to. It is not modified.

    Returns:
        The merged plan, which may be invalid.
    """
    point_by_route = problem.routes.point
    is_route_changed = np.isin(
        point_by_route, point_by_route[(changed_plan.quantities != base_plan.quantities).any(axis=1)]
    )
    is_resource_changed = (changed_plan.carried_routes != base_plan.carried_routes).any(axis=1, keepdims=True)
    quantities = np.where(is_route_changed[:, None], changed_plan.quantities, target_plan.quantities)
    positions = target_plan.positions
    if changed_plan.positions is not None and positions is not None:
        steps, is_resequenced = problem.steps, np.zeros(changed_plan.carried_routes.shape, np.bool_)
        step_indices, period_indices = np.nonzero(changed_plan.positions != base_plan.positions)
        is_resequenced[steps.resource[step_indices], period_indices] = True
        positions = np.where(is_resequenced[steps.resource], changed_plan.positions, positions)
        positions *= quantities[steps.route] > 0  # The annealer inserts any order that has no position.
    carried_routes = np.where(is_resource_changed, changed_plan.carried_routes, target_plan.carried_routes)
    return Plan.from_route_quantities(problem, quantities, carried_routes, positions)
