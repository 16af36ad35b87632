"""A valid plan with its objective values, as exchanged between the parts of the search."""

import math
from dataclasses import dataclass

from lotwise_model.arrays import TOLERANCE
from lotwise_model.plan import Plan
from lotwise_smoothing.annealing.parameters import WALK

_RELATIVE_COST_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Plan
    shortfall: tuple[float, float, float]  # The most severe kind first.
    cost: float  # Including the charge for changed orders.

    @property
    def is_complete(self) -> bool:
        return max(self.shortfall) <= WALK.shortfall_tolerance

    def has_same_shortfall(self, other_candidate: "Candidate") -> bool:
        return all(map(_is_same_shortfall, self.shortfall, other_candidate.shortfall))

    def compute_improvement_over(self, other_candidate: "Candidate") -> float:
        """Return the relative improvement over `other_candidate` in the first objective that differs.

        The result is negative if this candidate is worse, and 0 if all objectives are equal within tolerance.
        """
        for amount, other_amount in zip(self.shortfall, other_candidate.shortfall, strict=True):
            if not _is_same_shortfall(amount, other_amount):
                return (other_amount - amount) / max(other_amount, amount)
        relative_saving = (other_candidate.cost - self.cost) / max(abs(other_candidate.cost), 1e-9)
        return relative_saving if abs(relative_saving) > _RELATIVE_COST_TOLERANCE else 0.0


def _is_same_shortfall(shortfall: float, other_shortfall: float) -> bool:
    return math.isclose(shortfall, other_shortfall, rel_tol=1e-3 * TOLERANCE, abs_tol=WALK.shortfall_tolerance)
