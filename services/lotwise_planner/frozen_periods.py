"""Frozen periods: the leading periods in which a replan keeps the previous plan's orders."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.evaluation.phantom_orders import compute_sales, derive_phantom_orders
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.problem import Problem
from lotwise_model.tables import FirmOrders, PinnedSequences


def apply_frozen_periods(plant: Plant, previous_plan: Plan | None) -> Plant:
    """Make a previous plan's orders firm in the plant's frozen periods, and forbid new orders there.

    The previous sequences are pinned too. The user's entries take precedence: a firm order replaces the frozen order on
    its route, and a pinned sequence replaces the frozen sequence on its resource.

    Args:
        plant: The plant to replan.
        previous_plan: The plan to preserve, or None.

    Returns:
        The plant with the added firm orders and pinned sequences, or `plant` itself if nothing is frozen.
    """
    if previous_plan is None or not (frozen_period_count := min(plant.settings.frozen_periods, len(plant.periods))):
        return plant
    problem = plant.problem
    routes, firm_orders = problem.routes, plant.firm_orders
    quantities = np.where(routes.is_firm, routes.firm_quantity, previous_plan.quantities)[:, :frozen_period_count]
    quantities[_mark_displaced_orders(problem, quantities)] = 0.0
    if plant.bom.phantom.any():
        quantities = _recompute_phantom_orders(plant, quantities, previous_plan)
    route_indices, period_indices = np.indices(quantities.shape).reshape(2, -1)
    frozen_orders = FirmOrders(
        routes.point[route_indices], period_indices, quantities.ravel(), _get_route_names(problem, route_indices)
    )
    return replace(
        plant,
        firm_orders=frozen_orders.concatenate_rows(firm_orders.select_rows(firm_orders.period >= frozen_period_count)),
        pinned_sequences=plant.pinned_sequences.concatenate_rows(
            _build_frozen_sequences(problem, previous_plan, frozen_period_count)
        ),
    )


def _recompute_phantom_orders(plant: Plant, frozen_quantities: FloatArray, previous_plan: Plan) -> FloatArray:
    """Return `frozen_quantities`, `[route, frozen period]`, with the orders of phantom items recomputed.

    This is needed because the stock of a phantom may have changed since `previous_plan` was made.
    """
    frozen_period_count = frozen_quantities.shape[1]
    quantities = np.hstack([frozen_quantities, previous_plan.quantities[:, frozen_period_count:]])
    is_derived = ~plant.is_firm & (np.arange(len(plant.periods)) < frozen_period_count)
    sales = compute_sales(plant.problem, quantities)
    return derive_phantom_orders(plant, quantities, sales, is_derived)[:, :frozen_period_count]


def _mark_displaced_orders(problem: Problem, quantities: FloatArray) -> BoolArray:
    """Return a [route, period] mask of the frozen orders to drop to satisfy each resource's `max_items`.

    The user's firm orders are always retained. The other orders are retained in descending order of run time.
    """
    steps, routes, max_items = problem.steps, problem.routes, problem.resources.max_items
    step_indices, period_indices = np.nonzero(
        (quantities[steps.route] > 0) & np.isfinite(max_items[steps.resource, None])
    )
    route_indices = steps.route[step_indices]
    priority_order = np.lexsort(
        (
            -steps.hours_per_unit[step_indices] * quantities[route_indices, period_indices],
            ~routes.is_firm[route_indices, period_indices],
        )
    )
    is_displaced = np.zeros(quantities.shape, np.bool_)
    items_by_slot: dict[tuple[int, int], set[int]] = defaultdict(set)
    for resource, order_route, order_period in zip(
        steps.resource[step_indices[priority_order]],
        route_indices[priority_order],
        period_indices[priority_order],
        strict=True,
    ):
        slot_items, item_index = items_by_slot[resource, order_period], problem.points.item[routes.point[order_route]]
        if (
            item_index not in slot_items
            and len(slot_items) >= max_items[resource]
            and not routes.is_firm[order_route, order_period]
        ):
            is_displaced[order_route, order_period] = True
        elif not is_displaced[order_route, order_period]:
            slot_items.add(item_index)
    return is_displaced


def _build_frozen_sequences(problem: Problem, previous_plan: Plan, frozen_period_count: int) -> PinnedSequences:
    """Return the sequences of `previous_plan` in the frozen periods, except where a sequence is already pinned."""
    if previous_plan.positions is None:
        return PinnedSequences()
    steps = problem.steps
    is_pinned = sum_rows_by_group(steps.resource, steps.pinned_position.astype(np.float64), len(problem.resources)) > 0
    is_unpinned = problem.resources.is_sequenced[:, None] & ~is_pinned
    step_indices, period_indices = np.nonzero(
        (previous_plan.positions * is_unpinned[steps.resource])[:, :frozen_period_count]
    )
    route_indices = steps.route[step_indices]
    positions, point_indices = (
        previous_plan.positions[step_indices, period_indices],
        problem.routes.point[route_indices],
    )
    return PinnedSequences(
        steps.resource[step_indices], period_indices, positions, point_indices, _get_route_names(problem, route_indices)
    )


def _get_route_names(problem: Problem, route_indices: IntArray) -> tuple[str, ...]:
    return tuple(problem.routes.name[route] for route in route_indices.tolist())
