"""Demand that a plan delivers late or never, whether that is a shortfall or has a price."""

import numpy as np

from lotwise_model.arrays import FloatArray, remove_rounding_error
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plant import Plant
from lotwise_model.text.measures import Measures
from lotwise_model.text.phrases import format_count, format_periods


def compute_missed_demand(evaluation: Evaluation) -> FloatArray:
    """Compute the demand that does not ship in the period in which it is due.

    The oldest demand ships first, so a period's late quantity is the minimum of its demand and its backlog. Unlike a
    sum of backlogs, this counts each unit once.

    Args:
        evaluation: The evaluated plan.

    Returns:
        The late or lost quantities, as [stock point, period].
    """
    points = evaluation.problem.points
    missed_ordinary = np.minimum(evaluation.backlog, points.ordinary_demand) + evaluation.lost_sales
    return evaluation.clip_quantity_excess(missed_ordinary + np.minimum(evaluation.rush_backlog, points.rush_demand))


def compute_sales_values(plant: Plant) -> FloatArray:
    """Return the value of one unit of demand for each stock point: its `price`, or else its `unmet_cost`."""
    unmet_cost = plant.problem.points.unmet_cost
    return np.where((plant.items.price == 0) & np.isfinite(unmet_cost), unmet_cost, plant.items.price)


def describe_missed_demand(evaluation: Evaluation) -> str:
    """Return a sentence on the demand that is late or never delivered, or "" if all ships on time."""
    missed_quantities = compute_missed_demand(evaluation)
    if not missed_quantities.any():
        return ""
    final_backlog = evaluation.clip_quantity_excess(evaluation.backlog + evaluation.rush_backlog)[:, -1]
    undelivered_quantities = evaluation.clip_quantity_excess(evaluation.lost_sales).sum(axis=1) + final_backlog
    late_quantities = remove_rounding_error(
        missed_quantities.sum(axis=1) - undelivered_quantities, undelivered_quantities
    )
    measures = Measures.from_plant(evaluation.plant)
    clauses = [
        f"{measures.describe_quantities(quantities)} {outcome}"
        for quantities, outcome in (
            (undelivered_quantities, "will not be delivered"),
            (late_quantities, "will be late"),
        )
        if quantities.any()
    ]
    items_text = format_count(int(np.count_nonzero(missed_quantities.any(axis=1))), "item")
    first_period_text = format_periods(evaluation.plant, [int(missed_quantities.any(axis=0).argmax())])
    return f"The plan misses customer demand for {items_text}, first in {first_period_text}: {', and '.join(clauses)}."
