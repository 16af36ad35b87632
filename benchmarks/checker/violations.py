"""The checker's numerical tolerance, and its collector of rule violations."""

from collections.abc import Sequence

import numpy as np

from benchmarks.case.tables import BoolArray, FloatArray

TOLERANCE = 1e-6
_MAX_REPORTED_PER_RULE = 3


def compute_tolerance(scale: FloatArray | float) -> FloatArray:
    return np.asarray(TOLERANCE * np.maximum(np.abs(scale), 1))


def sum_excess(excess: FloatArray, scale: FloatArray | float) -> float:
    """Return the sum of the entries of `excess` that exceed the tolerance for `scale`."""
    return float(excess[excess > compute_tolerance(scale)].sum())


class ViolationCollector:
    def __init__(self, period_ids: Sequence[str]) -> None:
        self.violations: list[str] = []
        self._period_ids = period_ids

    def add_violation(self, rule: str, entity_name: str, period: int | None = None) -> None:
        self.violations.append(f"{rule}: {entity_name}" + ("" if period is None else f" in {self._period_ids[period]}"))

    def add_violations(self, rule: str, is_violated: BoolArray, row_names: Sequence[str]) -> None:
        """Record up to _MAX_REPORTED_PER_RULE violations of `rule` from the `[row, period]` mask `is_violated`."""
        for row_index, period in np.argwhere(is_violated)[:_MAX_REPORTED_PER_RULE]:
            self.add_violation(rule, row_names[row_index], period)
