"""Explanations of which items are short in which periods, derived from the plan without a solver.

A cause lists every constraint that must be relaxed, and relaxing them all reduces the shortfall.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import islice

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation, Shortfall
from lotwise_model.results.causes import Cause, Obstacle, ObstacleKind
from lotwise_model.text.number_format import format_number
from lotwise_model.text.phrases import format_count, format_hours, format_periods, format_quantity
from lotwise_mrp.shortfall.explanations import ReasonFormatter, describe_hour_limit, get_entity_id
from lotwise_mrp.shortfall.root_causes import RootCause, RootCauseAnalyzer, ShortageKind
from lotwise_mrp.shortfall.trial import BindingConstraint

_SHORTAGE_PHRASES = {
    ShortageKind.RUSH: "late for rush demand",
    ShortageKind.DEMAND: "short",
    ShortageKind.INPUT: "short",
    ShortageKind.PRICED_LATENESS: "late",
    ShortageKind.SAFETY_STOCK: "below its safety stock",
}
_CAUSE_KIND_OVERRIDES = {  # Otherwise a cause has its first obstacle's kind.
    ObstacleKind.MAX_ITEMS: "capacity",
    ObstacleKind.MAX_STOCK: "policy",
    ObstacleKind.STORAGE: "policy",
    ObstacleKind.MIN_UTILIZATION: "policy",
}
_SHORTFALL_TIERS = {
    ShortageKind.RUSH: 0,
    ShortageKind.DEMAND: 1,
    ShortageKind.INPUT: 1,
    ShortageKind.SAFETY_STOCK: 2,
}  # Shortfall field indices.
_LONGER_SEARCH_HINT = "a longer search may help"
_UNCONSTRAINED_REASON = f"the plan has room for more, so {_LONGER_SEARCH_HINT}"
_UNPROFITABLE_REASON = f"either supplying it costs more than the price of the shortage, or {_LONGER_SEARCH_HINT}"
_MAX_LIMIT_VIOLATIONS = 300
_NOT_PROVEN_NOTE = f"This is not proven unavoidable: {_LONGER_SEARCH_HINT}"


def find_causes(
    evaluation: Evaluation, min_shortfall: Shortfall | None = None, thoroughness: float = 1.0
) -> tuple[Cause, ...]:
    """Explain a plan's shortfall.

    Args:
        evaluation: The evaluated plan.
        min_shortfall: The shortfall that is proven unavoidable. If the plan has more, a note is added to the first
            cause that another plan might avoid.
        thoroughness: A multiplier of the work budget.

    Returns:
        The causes, most severe kind first, and within a kind the largest shortage first.
    """
    if evaluation.complete and not evaluation.problem.frozen_periods:
        return ()
    analyzer = RootCauseAnalyzer(evaluation, thoroughness)
    tiered_causes = [
        (_SHORTFALL_TIERS.get(root_cause.shortage_kind, NO_INDEX), _explain_root_cause(evaluation, root_cause))
        for root_cause in analyzer.iterate_root_causes()
    ]
    shortage_cause_count = len(tiered_causes)
    limit_violations = islice(_explain_limit_violations(evaluation), round(_MAX_LIMIT_VIOLATIONS * thoroughness))
    tiered_causes += [(_SHORTFALL_TIERS[ShortageKind.SAFETY_STOCK], cause) for cause in limit_violations]
    causes = [cause for _, cause in tiered_causes]
    if min_shortfall is not None:
        shortfall, proven_shortfall = np.array([astuple(evaluation.shortfall), astuple(min_shortfall)])
        is_unproven = np.logical_or.accumulate(shortfall > proven_shortfall + compute_tolerance(proven_shortfall))
        unproven_indices = [
            index
            for index, (tier, cause) in enumerate(tiered_causes)
            if tier != NO_INDEX and is_unproven[tier] and not _is_unavoidable(cause)
        ]
        if unproven_indices and (first_cause := causes[unproven_indices[0]]).kind != "search":
            causes[unproven_indices[0]] = replace(first_cause, message=f"{first_cause.message}. {_NOT_PROVEN_NOTE}")
    if (
        skipped_count := analyzer.skipped_count
        + _count_limit_violations(evaluation)
        - (len(tiered_causes) - shortage_cause_count)
    ):
        hint = "" if thoroughness > 1 else ". `lotwise why-short` analyses more"
        message = f"Not analysed within the work limit: {format_count(skipped_count, 'less severe shortfall')}{hint}"
        causes.append(Cause("unexamined", "", (), 0.0, "", message))
    return tuple(causes)


def find_priced_causes(
    evaluation: Evaluation, cell_mask: BoolArray | bool = True, thoroughness: float = 1.0
) -> tuple[Cause, ...]:
    """Explain the late demand, lost sales and missing safety stock that a plan accepts at a cost.

    Args:
        evaluation: The evaluated plan.
        cell_mask: The `[point, period]` cells to explain.
        thoroughness: A multiplier of the work budget.

    Returns:
        The causes, most severe kind first.
    """
    analyzer, causes = RootCauseAnalyzer(evaluation, thoroughness), []
    has_floor_price = np.isfinite(evaluation.problem.points.below_floor_cost)
    for root_cause in analyzer.iterate_root_causes(cell_mask, include_all_late=True, priced_floor_mask=True):
        shortage_kind, point, periods, amounts, constraints = root_cause
        if shortage_kind is ShortageKind.PRICED_LATENESS or (
            shortage_kind is ShortageKind.SAFETY_STOCK and has_floor_price[point]
        ):
            # A small increase may be feasible but not worth a set-up. In that case, report the constraints on the full
            # amount.
            worst_period = periods[int(amounts[periods].argmax())]
            explained_cause = root_cause._replace(
                constraints=constraints
                or analyzer.find_constraints(shortage_kind, point, worst_period, amounts[worst_period])
            )
            causes.append(
                _explain_root_cause(evaluation, explained_cause, _UNPROFITABLE_REASON, is_full_amount=not constraints)
            )
    return tuple(causes)


def find_frozen_causes(evaluation: Evaluation) -> tuple[Cause, ...]:
    """Return the causes due to frozen periods. Only these are reported for plain MRP, which ignores capacity."""
    if not evaluation.problem.frozen_periods:
        return ()
    return tuple(cause for cause in find_causes(evaluation) if cause.kind == "frozen")


def _is_unavoidable(cause: Cause) -> bool:
    """Return whether `cause` rules out an order for the item itself, regardless of the rest of the plan."""
    return cause.kind in ("firm_order", "frozen", "lead_time", "expiry", "no_route") and cause.item in {
        obstacle.subject
        for obstacle in cause.obstacles
        if obstacle.kind.is_order_limit or obstacle.kind.is_supply_limit
    }


def _explain_root_cause(
    evaluation: Evaluation,
    root_cause: RootCause,
    default_reason: str = _UNCONSTRAINED_REASON,
    *,
    is_full_amount: bool = False,
) -> Cause:
    _, point, periods, amounts, constraints = root_cause
    if not constraints:
        kind, reason = "search", default_reason
    else:
        constraints = tuple(sorted(constraints, key=lambda constraint: constraint.kind is not ObstacleKind.FROZEN))
        reason = ReasonFormatter(evaluation, point, is_full_amount=is_full_amount).format_sentence(constraints)
        if any(
            constraint.kind is ObstacleKind.CAPACITY and constraint.period > periods[-1] for constraint in constraints
        ):
            reason += " (more would use stock that later orders need, and it could not be replaced)"
        is_component = constraints[0].kind is ObstacleKind.LEAD_TIME and constraints[0].entity_index != point
        kind = (
            "component" if is_component else _CAUSE_KIND_OVERRIDES.get(constraints[0].kind, constraints[0].kind.value)
        )
    point_id, message = evaluation.problem.points.ids[point], f"{_describe_shortage(evaluation, root_cause)}: {reason}"
    return _build_cause(evaluation, kind, point_id, periods, amounts, constraints, message)


def _describe_shortage(evaluation: Evaluation, root_cause: RootCause) -> str:
    plant, points, (shortage_kind, point, periods, amounts, _) = evaluation.plant, evaluation.problem.points, root_cause
    amount_text, description = (
        _format_max_amount(format_quantity(plant, point, amounts[periods].max()), amounts[periods]),
        _SHORTAGE_PHRASES[shortage_kind],
    )
    if shortage_kind is ShortageKind.PRICED_LATENESS and points.has_lost_sales[point]:
        return f"{points.ids[point]} loses sales of {amount_text} in {format_periods(plant, periods)}"
    is_closing = periods == [len(amounts) - 1] and plant.items.closing_stock[point] >= points.floor[point, -1]
    if shortage_kind is ShortageKind.SAFETY_STOCK and is_closing:
        description = "below its closing stock"
    consumer_clause = (
        f" for the orders of {_find_largest_consumer(evaluation, point, periods[-1])}"
        if shortage_kind is ShortageKind.INPUT
        else ""
    )
    return f"{points.ids[point]} is {amount_text} {description} in {format_periods(plant, periods)}{consumer_clause}"


def _find_largest_consumer(evaluation: Evaluation, component: int, last_period: int) -> str:
    problem, inputs = evaluation.problem, evaluation.problem.inputs
    lines = np.flatnonzero(inputs.point == component)
    usage = evaluation.plan.quantities[inputs.route[lines]] * inputs.get_unit_quantities(problem.horizon)[lines]
    route = inputs.route[lines[usage[:, : last_period + 1].sum(axis=1).argmax()]]
    return problem.points.ids[int(problem.routes.point[route])]


def _explain_limit_violations(evaluation: Evaluation) -> Iterator[Cause]:
    """Yield a cause for each violated limit on hours or stock, with the limit itself as the obstacle."""
    plant, problem = evaluation.plant, evaluation.problem
    for resource, periods, amounts in _iterate_nonzero_rows(evaluation.overload_hours):
        item_id = _find_item_with_max_firm_hours(evaluation, resource, periods)
        amount_text = _format_max_amount(format_hours(amounts.max()), amounts[periods])
        kind, order_label = ("frozen", "frozen") if periods[-1] < problem.frozen_periods else ("firm_order", "firm")
        description = (
            f"{problem.resources.ids[resource]} is {amount_text} over its capacity in {format_periods(plant, periods)}"
        )
        message = f"{description}: {order_label} orders take those hours, and most of all those of {item_id}"
        constraints = _build_constraints(ObstacleKind.CAPACITY, resource, periods, amounts)
        yield _build_cause(evaluation, kind, item_id, periods, amounts, constraints, message)
    for row in np.flatnonzero(evaluation.hour_limit_excess).tolist():
        limits, amounts = problem.hour_limits, np.full(problem.horizon, evaluation.hour_limit_excess[row])
        periods = list(range(limits.first_period[row], limits.end_period[row]))
        constraints = _build_constraints(ObstacleKind.HOUR_LIMIT, row, periods[-1:], amounts)
        item_id = _find_item_with_max_firm_hours(evaluation, limits.resource[row], periods)
        resource_id, limit_text = get_entity_id(evaluation, constraints[0]), describe_hour_limit(evaluation, row)
        description = f"{resource_id} is {format_hours(amounts[0])} over {limit_text}"
        message = f"{description}: firm orders take those hours, and most of all those of {item_id}"
        yield _build_cause(evaluation, "hour_limit", item_id, periods, amounts, constraints, message)
    for point, periods, amounts in _iterate_nonzero_rows(evaluation.ceiling_shortfall):
        entity_id, excess = problem.points.ids[point], evaluation.stock[point] - problem.points.max_stock[point]
        amount_text = _format_max_amount(format_quantity(plant, point, excess[periods].max()), excess[periods])
        message = f"{entity_id} is {amount_text} above its maximum stock in {format_periods(plant, periods)}"
        constraints = _build_constraints(ObstacleKind.MAX_STOCK, point, periods, excess)
        yield replace(_build_cause(evaluation, "policy", entity_id, periods, amounts, constraints, message), blamed="")
    for store, periods, amounts in _iterate_nonzero_rows(evaluation.storage_excess):
        space_usage = (problem.points.store == store) * problem.points.space * evaluation.stock[:, periods].sum(axis=1)
        item_id, amount_text = (
            problem.points.ids[space_usage.argmax()],
            _format_max_amount(format_number(amounts.max()), amounts[periods]),
        )
        description = (
            f"The store {problem.stores.ids[store]} is {amount_text} over its capacity "
            f"in {format_periods(plant, periods)}"
        )
        constraints = _build_constraints(ObstacleKind.STORAGE, store, periods, amounts)
        yield _build_cause(
            evaluation,
            "policy",
            item_id,
            periods,
            amounts,
            constraints,
            f"{description}: {item_id} takes the most space",
        )
    for resource, periods, amounts in _iterate_nonzero_rows(evaluation.utilization_shortfall):
        entity_id, amount_text = (
            problem.resources.ids[resource],
            _format_max_amount(format_hours(amounts.max()), amounts[periods]),
        )
        message = f"{entity_id} is {amount_text} below its minimum utilisation in {format_periods(plant, periods)}"
        constraints = _build_constraints(ObstacleKind.MIN_UTILIZATION, resource, periods, amounts)
        yield _build_cause(evaluation, "policy", "", periods, amounts, constraints, message)


def _count_limit_violations(evaluation: Evaluation) -> int:
    violation_grids = (
        evaluation.overload_hours,
        evaluation.ceiling_shortfall,
        evaluation.storage_excess,
        evaluation.utilization_shortfall,
    )
    return int(np.count_nonzero(evaluation.hour_limit_excess) + sum(grid.any(axis=1).sum() for grid in violation_grids))


def _find_item_with_max_firm_hours(evaluation: Evaluation, resource: int, periods: list[int]) -> str:
    problem, steps = evaluation.problem, evaluation.problem.steps
    resource_steps = np.flatnonzero(steps.resource == resource)
    firm_quantities = problem.routes.firm_quantity[steps.route[resource_steps]][:, periods]
    firm_hours = (
        firm_quantities * steps.hours_per_unit[resource_steps, None]
        + (firm_quantities > 0) * evaluation.setup_hours[resource_steps][:, periods]
    )
    return problem.points.ids[int(problem.routes.point[steps.route[resource_steps[firm_hours.sum(axis=1).argmax()]]])]


def _build_constraints(
    kind: ObstacleKind, entity_index: int, periods: list[int], amounts: FloatArray
) -> tuple[BindingConstraint, ...]:
    return tuple(BindingConstraint(kind, entity_index, period, amounts[period]) for period in periods)


def _build_cause(
    evaluation: Evaluation,
    kind: str,
    item_id: str,
    periods: list[int],
    amounts: FloatArray,
    constraints: tuple[BindingConstraint, ...],
    message: str,
) -> Cause:
    labels, routes = evaluation.problem.periods.ids, evaluation.problem.routes
    obstacles = tuple(
        Obstacle(
            constraint.kind,
            get_entity_id(evaluation, constraint),
            labels[constraint.period],
            float(constraint.amount),
            routes.name[constraint.route] if constraint.kind.is_order_limit else "",
        )
        for constraint in constraints
    )
    period_ids, root_cause_id = tuple(labels[period] for period in periods), obstacles[0].subject if obstacles else ""
    return Cause(kind, item_id, period_ids, float(amounts[periods].max()), root_cause_id, message, obstacles)


def _iterate_nonzero_rows(grid: FloatArray) -> Iterator[tuple[int, list[int], FloatArray]]:
    """Yield the index, non-zero periods and values of each non-zero row of `grid`, largest maximum first."""
    max_amounts = grid.max(axis=1)
    for row in sorted(np.flatnonzero(max_amounts).tolist(), key=lambda row: -max_amounts[row]):
        yield row, np.flatnonzero(grid[row]).tolist(), grid[row]


def _format_max_amount(max_text: str, amounts: FloatArray) -> str:
    """Return `max_text`, prefixed with "up to" unless all `amounts` are equal."""
    return max_text if np.allclose(amounts, amounts[0]) else f"up to {max_text}"
