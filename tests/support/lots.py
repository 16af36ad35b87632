"""Single-item lot-sizing problems for tests, and a reference implementation of their cost."""

import math

import numpy as np

from lotwise_model.lot_rules import LotBatch


def build_batch(requirements, rule="wagner-whitin", **overrides):
    """Return a batch with one item. A per-period field in `overrides` may be given as a scalar."""
    columns = {"setup_cost": 0, "lot_multiple": 0, "min_lot": 0, "max_lot": math.inf}
    grids = {"need": requirements, "may_order": True, "room": math.inf, "unit_cost": 0, "holding_cost": 0}
    values = columns | grids | overrides
    return LotBatch(
        rule=(rule,),
        **{field_name: np.array([values[field_name]], float) for field_name in columns},
        **{
            field_name: np.full(
                (1, len(requirements)), values[field_name], bool if field_name == "may_order" else float
            )
            for field_name in grids
        },
    )


def generate_batch(seed, rule="wagner-whitin", period_count=6):
    """Return a random one-item batch with integer data, so that some optimal plan has integer orders."""
    rng = np.random.default_rng(seed)
    return build_batch(
        rng.integers(0, 9, period_count) * (rng.random(period_count) < 0.8),
        rule,
        setup_cost=rng.integers(0, 30),
        lot_multiple=rng.choice([0, 0, 2, 3]),
        min_lot=rng.choice([0, 0, 4, 7]),
        max_lot=rng.choice([math.inf, math.inf, 3, 5, 8]),
        may_order=[True, *(rng.random(period_count - 1) < 0.85)],
        room=rng.choice([math.inf, 14]) + rng.integers(0, 6, period_count),
        unit_cost=rng.integers(1, 7, period_count),
        holding_cost=rng.integers(0, 4, period_count),
    )


def compute_order_cost(batch, period, quantity):
    """Return the set-up and unit cost of ordering `quantity` in `period`, or infinity if that is not allowed."""
    if quantity == 0:
        return 0.0
    multiple = batch.lot_multiple[0]
    is_multiple = not multiple or math.isclose(quantity / multiple, round(quantity / multiple))
    if not (batch.may_order[0, period] and is_multiple and quantity >= batch.min_lot[0] - 1e-9):
        return math.inf
    run_count = max(math.ceil(quantity / batch.max_lot[0] - 1e-9), 1)
    return batch.setup_cost[0] * run_count + batch.unit_cost[0, period] * quantity


def compute_total_cost(batch, orders):
    """Return the total cost of `orders`, or infinity if they leave a requirement unmet or violate a lot rule."""
    stock = np.cumsum(orders - batch.need[0])
    if (stock < -1e-9).any():
        return math.inf
    return sum(compute_order_cost(batch, *order) for order in enumerate(orders)) + batch.holding_cost[0] @ stock
