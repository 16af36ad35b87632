"""Column operations for the compiled kernels."""

from lotwise_model.jit.decorators import compile_helper
from lotwise_smoothing.lagrangian.matrix import Matrix


@compile_helper
def update_reduced_cost(matrix: Matrix, column: int) -> float:
    """Compute, store and return the reduced cost of `column` at the current multipliers."""
    cost, first_entry = matrix.cost[column], matrix.first_entry
    for entry in range(first_entry[column], first_entry[column + 1]):
        cost += matrix.coefficient[entry] * matrix.multipliers[matrix.multiplier_index[entry]]
    matrix.reduced_cost[column] = cost
    return float(cost)


@compile_helper
def add_activity(matrix: Matrix, column: int, amount: float) -> None:
    """Add `amount` times each coefficient of `column` to the activity of that coefficient's row."""
    if amount:
        for entry in range(matrix.first_entry[column], matrix.first_entry[column + 1]):
            matrix.activity[matrix.multiplier_index[entry]] += matrix.coefficient[entry] * amount
