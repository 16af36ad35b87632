"""The kernels of the facility-location formulation."""

import numpy as np

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.common.records import Record, Records, define_record
from lotwise_smoothing.lagrangian.matrix import Matrix

ASSIGNMENT = define_record(  # The assignment of a demand to an order.
    cost=float,  # Per unit, from the order's arrival to the demand.
    quantity=float,
    multiplier_index=np.uint32,  # The index of the demand's row in `Matrix.multipliers`.
)

_FREQUENCY_SMOOTHING = 0.05


@compile_helper
def compute_assignment_cost(assignments: Records, matrix: Matrix, stage: Record) -> float:
    """Return the total reduced cost of the assignments of `stage` whose reduced cost is negative."""
    total_cost, unit_cost, multipliers = 0.0, matrix.reduced_cost[stage.quantity_column], matrix.multipliers
    for assignment in assignments[stage.first_assignment : stage.end_assignment]:
        total_cost += assignment.quantity * min(
            unit_cost + assignment.cost + multipliers[assignment.multiplier_index], 0.0
        )
    return total_cost


@compile_helper
def apply_assignments(assignments: Records, matrix: Matrix, stage: Record, is_placed: bool) -> None:
    """Record the order of `stage` in the current solution, and update `stage.frequency`.

    Args:
        assignments: All `ASSIGNMENT` records.
        matrix: The matrix whose row activities are updated.
        stage: The order's stage. The demand that the order serves is added to `stage.amount`.
        is_placed: Whether the order is placed. If False, only the frequency changes.
    """
    stage.frequency += _FREQUENCY_SMOOTHING * (is_placed - stage.frequency)
    if is_placed:
        for assignment in assignments[stage.first_assignment : stage.end_assignment]:
            if (
                matrix.reduced_cost[stage.quantity_column]
                + assignment.cost
                + matrix.multipliers[assignment.multiplier_index]
                < 0
            ):
                matrix.activity[assignment.multiplier_index] += assignment.quantity
                stage.amount += assignment.quantity
