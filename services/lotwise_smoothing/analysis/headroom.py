"""The extra quantity that a plant can deliver, and the bottlenecks that limit it, after İnal (1981), section 7.7."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.results.options import Options
from lotwise_model.tables.names import NameIndex, resolve_name
from lotwise_model.text.number_format import format_number
from lotwise_model.text.phrases import format_list, format_periods, format_quantity
from lotwise_smoothing.analysis.base_case import prepare_base_case, select_item_points
from lotwise_smoothing.analysis.headroom_search import HeadroomResult, compute_supply_bound, search_headroom
from lotwise_smoothing.analysis.results import Bottleneck, DemandIncrement, Headroom
from lotwise_smoothing.analysis.supply_limits import compute_supply_limits
from lotwise_smoothing.mip.network import find_bom_lines

_BOTTLENECK_PHRASES = {
    "resource": "{}",
    "hour_limit": "the limit on the hours of {}",
    "storage": "the room in {}",
    "part": "the supply of {}",
}


def find_headroom(
    plant: Plant,
    plan: Plan | None = None,
    items: Sequence[str] = (),
    groups: Sequence[str] = (),
    by: str | None = None,
    options: Options | None = None,
    stop_event: threading.Event | None = None,
) -> Headroom:
    """Maximise the units that can be delivered in addition to demand, with no delivery later than in the plan.

    With neither `items` nor `groups`, all end products count.

    Args:
        plant: The plant to analyse.
        plan: A valid plan, or None to make one first.
        items: The items to deliver.
        groups: The item groups whose end products to deliver.
        by: The last period for deliveries, or None for the end of the horizon.
        options: The search options, including the time limit.
        stop_event: An event that ends the search early.

    Returns:
        The extra quantity, an upper bound on it, and the bottlenecks.

    Raises:
        InputError: If a name is unknown or `plan` breaks a hard rule.
    """
    point_mask = _select_delivery_points(plant, items, groups)
    last_period = len(plant.periods) - 1 if by is None else resolve_name(plant.horizon.find_period, by, "by")
    evaluation, _, budget = prepare_base_case(plant, plan, options or Options(), stop_event)
    last_period_id, deadline_text = (
        plant.periods.ids[last_period],
        f"by the end of {format_periods(plant, [last_period])}",
    )
    capped_evaluation = _cap_unlimited_overtime(evaluation)
    supply_bound = np.where(point_mask, compute_supply_bound(capped_evaluation.problem, last_period), 0.0)
    if np.isinf(supply_bound).any():
        item_names_text = format_list([plant.items.ids[point] for point in np.flatnonzero(np.isinf(supply_bound))])
        message = f"No resource or part limits how much of {item_names_text} can be made {deadline_text}."
        return Headroom(message, last_period_id, quantity=None, at_most=None)

    result = search_headroom(capped_evaluation, point_mask, last_period, supply_bound, budget)
    bottlenecks = tuple(_iter_bottlenecks(result, np.flatnonzero(point_mask), last_period))
    message = f"There is room for {_describe_amount(plant, result, np.flatnonzero(point_mask))} {deadline_text}."
    if bottlenecks:
        phrases = dict.fromkeys(
            _BOTTLENECK_PHRASES[bottleneck.kind].format(bottleneck.name) for bottleneck in bottlenecks
        )
        message += f" What stops more: {format_list(list(phrases))}."
    item_ids, period_ids = plant.items.ids, plant.periods.ids
    increments = tuple(
        DemandIncrement(item_ids[point], period_ids[period], float(result.extra_quantities[point, period]))
        for point, period in np.argwhere(result.extra_quantities)
    )
    return Headroom(
        message,
        last_period_id,
        result.total_quantity,
        result.upper_bound,
        increments,
        bottlenecks,
        tuple(_iter_notes(evaluation, result)),
    )


def _cap_unlimited_overtime(evaluation: Evaluation) -> Evaluation:
    """Re-evaluate the plan of `evaluation` in a problem with a finite `max_overtime`.

    An infinite `max_overtime` becomes the larger of the plan's overtime and the bound that `hour_limits` imply. Without
    such a bound, it becomes the plan's overtime.
    """
    problem, resources = evaluation.problem, evaluation.problem.resources
    overtime = np.minimum(resources.max_overtime, _compute_overtime_bound(problem))
    overtime = np.where(np.isinf(overtime), evaluation.overtime, np.maximum(overtime, evaluation.overtime))
    overtime = np.where(np.isfinite(resources.max_overtime), resources.max_overtime, overtime)
    return Evaluation(replace(problem, resources=replace(resources, max_overtime=overtime)), evaluation.plan)


def _compute_overtime_bound(problem: Problem) -> FloatArray:
    """Return the upper bound on overtime that `hour_limits` imply, `[resource, period]`."""
    limits, max_overtime = problem.hour_limits, np.full(problem.resources.capacity.shape, np.inf)
    for row, limit_hours in enumerate(np.minimum(limits.max_hours, limits.max_overtime)):
        limit_cells = max_overtime[limits.resource[row], limits.first_period[row] : limits.end_period[row]]
        np.minimum(limit_cells, limit_hours, out=limit_cells)
    return max_overtime


def _select_delivery_points(plant: Plant, items: Sequence[str], groups: Sequence[str]) -> BoolArray:
    """Return a mask of the requested stock points that may deliver extra units.

    If an item has demand at some of its requested stock points, only those are selected.
    """
    is_requested, points = _select_requested_points(plant, items, groups), plant.problem.points
    has_demand = is_requested & points.outside_demand.any(axis=1)
    point_mask: BoolArray = has_demand | (is_requested & ~np.isin(points.item, points.item[has_demand]))
    return point_mask


def _select_requested_points(plant: Plant, items: Sequence[str], groups: Sequence[str]) -> BoolArray:
    """Return a mask of the stock points of `items` and `groups`, or of all end products if both are empty.

    A group selects its end products or, if it has none, all of its items.
    """
    problem, item_by_point = plant.problem, plant.problem.points.item
    is_end_product = ~np.isin(item_by_point, item_by_point[problem.inputs.point[find_bom_lines(problem)]])
    group_names = sorted(set(plant.items.group) - {""})
    if not items and not groups:
        return is_end_product
    point_mask = np.zeros(len(plant.items), np.bool_)
    for item_name in items:
        point_mask |= select_item_points(plant, item_name)
    for group_name in groups:
        if not group_names:
            raise InputError([ValidationIssue("the plant's items have no groups", "group", value=group_name)])
        is_group_member = (
            np.array(plant.items.group)
            == group_names[resolve_name(NameIndex(group_names, "group").find_index, group_name, "group")]
        )
        point_mask |= is_group_member & is_end_product if (is_group_member & is_end_product).any() else is_group_member
    return point_mask


def _describe_amount(plant: Plant, result: HeadroomResult, point_indices: IntArray) -> str:
    amount_text = f"{format_number(result.total_quantity)} more in all"
    if len(point_indices) == 1:
        point = point_indices[0]
        amount_text = f"{format_quantity(plant, point, result.total_quantity)} more of {plant.items.ids[point]}"
    return amount_text if result.is_optimal else f"at least {amount_text}"


def _iter_bottlenecks(result: HeadroomResult, point_indices: IntArray, last_period: int) -> Iterator[Bottleneck]:
    problem, (is_capacity_binding, is_hour_limit_binding, is_storage_binding) = (
        result.evaluation.problem,
        result.binding_limits,
    )
    limits, period_ids, is_capacity_binding = problem.hour_limits, problem.periods.ids, is_capacity_binding.copy()
    extra_supply, limiting_point, release_period, _ = (
        grid[point_indices, last_period] for grid in compute_supply_limits(result.evaluation, respect_capacity=False)
    )
    min_order = np.append(problem.routes.min_order, 0.0)[problem.first_route]
    cannot_arrive = extra_supply < np.maximum(min_order[point_indices], 1.0)
    # If no limit binds in the relaxation, look for a resource on which a set-up or a lot does not fit.
    if not any(mask.any() for mask in result.binding_limits):
        capacity_limits = compute_supply_limits(result.evaluation, respect_capacity=True)
        for point in point_indices[
            ~cannot_arrive & (capacity_limits.limiting_resource[point_indices, last_period] != NO_INDEX)
        ]:
            is_capacity_binding[
                capacity_limits.limiting_resource[point, last_period],
                : capacity_limits.release_period[point, last_period] + 1,
            ] = True
    for kind, entity_ids, is_binding in (
        ("resource", problem.resources.ids, is_capacity_binding),
        ("storage", problem.stores.ids, is_storage_binding),
    ):
        for row in np.flatnonzero(is_binding.any(axis=1)):
            yield Bottleneck(
                kind, entity_ids[row], tuple(period_ids[period] for period in np.flatnonzero(is_binding[row]))
            )
    for row in np.flatnonzero(is_hour_limit_binding):
        resource_id = problem.resources.ids[limits.resource[row]]
        yield Bottleneck("hour_limit", resource_id, period_ids[limits.first_period[row] : limits.end_period[row]])
    lead_time = np.append(problem.routes.arrival_period[:, 0], problem.horizon)[problem.first_route]
    for component_point in np.unique(limiting_point[cannot_arrive]):
        arrival_period = (
            release_period[cannot_arrive & (limiting_point == component_point)].max() + lead_time[component_point]
        )
        yield Bottleneck("part", problem.points.ids[component_point], period_ids[: arrival_period + 1])


def _iter_notes(evaluation: Evaluation, result: HeadroomResult) -> Iterator[str]:
    problem = evaluation.problem
    max_overtime = np.minimum(problem.resources.max_overtime, _compute_overtime_bound(problem))
    if unlimited_resources := np.flatnonzero(np.isinf(max_overtime).any(axis=1)).tolist():
        resources_text = format_list([problem.resources.ids[resource] for resource in unlimited_resources])
        yield f"Overtime has no limit on {resources_text}, so no more of it is counted than the plan already works."
    if not evaluation.complete:
        yield "The plan is short. The extra units come on top of what it delivers, and leave nothing shorter."
    if not result.is_optimal:
        upper_bound_text = (
            "" if result.upper_bound is None else f", but not more than {format_number(result.upper_bound)} in all"
        )
        yield f"The search was stopped before its end. There may be room for more{upper_bound_text}."
