"""Material requirements planning: net the requirements, size the lots and explode them, level by level."""

from collections.abc import Callable, Sequence

import numpy as np

from lotwise_model.arrays import FloatArray, group_rows, sum_rows_by_group
from lotwise_model.bom import group_by_level
from lotwise_model.lot_rules import LotBatch
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.material import Explosion, PastDue
from lotwise_mrp.netting import Netting

LotSizer = Callable[[LotBatch], FloatArray]

_MAX_PASSES = 12


def explode_requirements(plant: Plant, size_lots: LotSizer) -> Explosion:
    """Plan every stock point with infinite capacity, on the first route that is open in each period.

    A stock point is planned at its low-level code, after all its parents, so its stock is netted once. A requirement
    that no order can meet in time is ordered as early as possible and is reported as past due.

    Levels follow first routes, so a lane that replaces a closed first route may draw on a site that is already planned.
    All levels are then planned again, until those transfers no longer change.

    Args:
        plant: The plant to plan.
        size_lots: Converts a batch of net requirements to order quantities.

    Returns:
        The plan and its past-due requirements.
    """
    problem, quantities = plant.problem, plant.problem.routes.firm_quantity.copy()
    inputs, levels = problem.inputs, problem.levels
    upstream_routes = inputs.route[levels[inputs.point] <= levels[problem.routes.point[inputs.route]]]
    for _ in range(_MAX_PASSES):
        previous_transfers = quantities[upstream_routes]
        past_due = _plan_levels(problem, plant.phantom_resolved_plant.items.lot_rule, size_lots, quantities)
        if np.array_equal(previous_transfers, quantities[upstream_routes]):
            break
    return Explosion(Plan.from_route_quantities(problem, quantities), past_due)


def _plan_levels(problem: Problem, rules: Sequence[str], size_lots: LotSizer, quantities: FloatArray) -> PastDue:
    """Write each level's orders into `quantities`, top level first, and return the past-due requirements."""
    inputs, routes, points_by_level = problem.inputs, problem.routes, group_by_level(problem.levels)
    starts, lines_by_level = group_rows(problem.levels[inputs.point], len(points_by_level))
    unit_quantities, past_due_by_level = inputs.get_unit_quantities(problem.horizon), [PastDue()]
    for level, point_indices in enumerate(points_by_level):
        lines = lines_by_level[starts[level] : starts[level + 1]]
        usage = quantities[inputs.route[lines]] * unit_quantities[lines]
        gross_requirements = problem.points.outside_demand[point_indices] + sum_rows_by_group(
            np.searchsorted(point_indices, inputs.point[lines]), usage, len(point_indices)
        )
        netting, is_level_route = (
            Netting(problem, point_indices, gross_requirements),
            problem.levels[routes.point] == level,
        )
        quantities[is_level_route] = routes.firm_quantity[is_level_route]
        _add_orders(netting, rules, size_lots, quantities)
        past_due_by_level.append(netting.past_due)
    return PastDue(
        item=np.concatenate([level_past_due.item for level_past_due in past_due_by_level]),
        period=np.concatenate([level_past_due.period for level_past_due in past_due_by_level]),
        quantity=np.concatenate([level_past_due.quantity for level_past_due in past_due_by_level]),
    )


def _add_orders(netting: Netting, rules: Sequence[str], size_lots: LotSizer, quantities: FloatArray) -> None:
    """Add lots for the net requirements to `quantities`. Most levels need one call of `size_lots`.

    A lot rule considers only one route and assumes that stock does not expire. Its lots are therefore kept only up to
    the first requirement that they leave unmet, and the remainder is netted and sized again.
    """
    periods = np.arange(netting.problem.horizon)
    for _ in range(2 * len(periods)):  # Each round covers at least one period's demand or safety stock.
        lots = size_lots(netting.build_batch(rules))
        if needs_another_round := netting.may_need_another_batch.any():
            first_unmet_release = netting.apply_lots(lots).first_release_period[:, None]
            is_later_lot = np.cumsum(lots > 0, axis=1) > 1
            lots = lots * ~(netting.may_need_another_batch[:, None] & (periods >= first_unmet_release) & is_later_lot)
        has_lots = lots.any(axis=1)
        quantities[netting.routes[has_lots]] += lots[has_lots]
        if not needs_another_round:
            return
        netting = netting.apply_lots(lots).select_rows(netting.may_need_another_batch)
        if not (has_unmet_requirement := netting.first_release_period < len(periods)).any():
            return
        netting = netting.select_rows(has_unmet_requirement)
