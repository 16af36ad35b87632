"""Action messages for a plan made by any method: past-due requirements, releases and changes to receipts."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, FloatArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.dates import compute_order_dates
from lotwise_model.results.material import Action, ActionKind, format_action_quantity, format_receipt
from lotwise_model.results.orders import find_released_routes
from lotwise_model.text.phrases import format_list, format_periods
from lotwise_model.text.routes import list_route_resources, list_supply_types
from lotwise_mrp.rescheduling import Delivery, Rescheduling
from lotwise_mrp.shortages import Shortages


def build_action_messages(plant: Plant, plan: Plan) -> tuple[Action, ...]:
    """Return the action messages for a plan.

    Args:
        plant: The plant that was planned.
        plan: Its plan, made by any method.

    Returns:
        The messages, ordered as by `derive_actions`.
    """
    return derive_actions(Evaluation(plant, plan))


def derive_actions(evaluation: Evaluation) -> tuple[Action, ...]:
    """Return the action messages for an evaluated plan.

    Args:
        evaluation: The evaluation of the plan.

    Returns:
        The messages, sorted by the urgency of their kind and then by item. They are consistent with each other, so all
        can be applied.
    """
    plant, shortages = evaluation.plant, Shortages(evaluation)
    rescheduling = Rescheduling(evaluation, shortages)
    receipt_actions = (
        _build_receipt_action(plant, shortages, delivery)
        for delivery in sorted(rescheduling.deliveries, key=lambda delivery: delivery.receipt.point)
    )
    actions = [
        *_iter_past_due_actions(evaluation, shortages),
        *_iter_release_actions(evaluation, rescheduling),
        *filter(None, receipt_actions),
    ]
    rank_by_kind = {kind: rank for rank, kind in enumerate(ActionKind)}
    return tuple(sorted(actions, key=lambda action: rank_by_kind[action.kind]))


def _iter_past_due_actions(evaluation: Evaluation, shortages: Shortages) -> Iterator[Action]:
    plant, problem, routes = evaluation.plant, evaluation.problem, evaluation.problem.routes
    is_open_firm = routes.is_firm & routes.is_open
    firm_route_counts = np.bincount(routes.point, is_open_firm.any(axis=1), len(problem.points))
    for point, period in np.argwhere(shortages.past_due > 0).tolist():
        reasons = _describe_waiting_parents(plant, shortages, point, period)
        if not reasons and shortages.compute_net_position((point, period)) >= 0:
            reasons.append("they are for safety stock")
        if firm_route_counts[point]:
            point_routes = slice(*problem.route_starts[point : point + 2])
            _, timely_releases = np.nonzero(
                is_open_firm[point_routes] & (routes.arrival_period[point_routes] <= period)
            )
            if len(timely_releases) and timely_releases.max() < problem.frozen_periods:
                last_frozen_label = format_periods(plant, [problem.frozen_periods - 1])
                reasons.append(f"the orders of {plant.items.ids[point]} are frozen to the end of {last_frozen_label}")
            elif len(timely_releases):
                reasons.append(f"the orders of {plant.items.ids[point]} are firm")
        quantity, period_id = float(shortages.past_due[point, period]), plant.periods.ids[period]
        yield Action(ActionKind.PAST_DUE, plant.items.ids[point], quantity, period_id, reason=", and ".join(reasons))


def _describe_waiting_parents(plant: Plant, shortages: Shortages, point: int, period: int) -> list[str]:
    if point not in shortages.awaited_quantities or not shortages.awaited_quantities[point][period]:
        return []
    parent_ids = [plant.items.ids[parent] for parent in shortages.waiting_parents[point]]
    return [f"{format_list(parent_ids)} {'wait' if parent_ids[1:] else 'waits'} for it"]


def _iter_release_actions(evaluation: Evaluation, rescheduling: Rescheduling) -> Iterator[Action]:
    plant, problem, routes = evaluation.plant, evaluation.problem, evaluation.problem.routes
    quantities, shortage_reasons = (
        _compute_release_quantities(evaluation, rescheduling),
        _describe_missing_inputs(evaluation),
    )
    route_indices, closed_period_count = np.flatnonzero(quantities), len(plant.closed)
    arrival_periods = routes.arrival_period[route_indices, 0]
    release_dates, due_dates = compute_order_dates(
        plant, route_indices, np.full(len(route_indices), closed_period_count), closed_period_count + arrival_periods
    )
    supply_types, route_resources, period_ids = (
        list_supply_types(problem),
        list_route_resources(problem),
        plant.periods.ids,
    )
    alternative_deliveries = {
        candidate.receipt.point: candidate
        for candidate in reversed(rescheduling.deliveries)
        if candidate.alternative_period != NO_INDEX
    }
    for route, arrival_period, release_date, due_date in zip(
        route_indices.tolist(), arrival_periods.tolist(), release_dates, due_dates, strict=True
    ):
        point, origin, alternative_text = int(routes.point[route]), routes.origin[route], ""
        if (
            (delivery := alternative_deliveries.get(point))
            and arrival_period < delivery.receipt.due_period
            and not routes.is_firm[route, 0]
        ):
            earlier_period_id = period_ids[delivery.alternative_period]
            alternative_text = (
                f"Or expedite {format_receipt(delivery.receipt.order_number)} to {earlier_period_id}, and plan again"
            )
        yield Action(
            ActionKind.RELEASE,
            plant.items.ids[point],
            float(quantities[route]),
            period_ids[0],
            period_ids[arrival_period] if arrival_period < len(period_ids) else "",
            source=supply_types[route],
            route=routes.name[route],
            resources=route_resources[route],
            supplier=routes.supplier[route],
            from_site="" if origin == NO_INDEX else plant.items.site[origin],
            release_date=release_date,
            due_date=due_date,
            reason=shortage_reasons.get(route, ""),
            alternative=alternative_text,
        )


def _compute_release_quantities(evaluation: Evaluation, rescheduling: Rescheduling) -> FloatArray:
    """Return the quantity to release now on each route.

    This is the first-period order minus the part that an expedited receipt replaces, or 0 if it is already released.
    """
    plant, planned_quantities = evaluation.plant, evaluation.plan.quantities[:, 0]
    quantities = planned_quantities.copy()
    for (route, period), withdrawn_quantity in rescheduling.order_reductions.items():
        quantities[route] -= withdrawn_quantity * (period == 0)
    released_indices = find_released_routes(plant)[plant.as_released.period == 0]
    quantities[released_indices[released_indices != NO_INDEX]] = 0.0
    return np.where(quantities > TOLERANCE * planned_quantities, quantities, 0.0)


def _describe_missing_inputs(evaluation: Evaluation) -> dict[int, str]:
    """Return, by route index, a phrase that names the inputs that are missing in the first period.

    Only firm orders and plain MRP orders can start without their inputs.
    """
    inputs, component_ids_by_route = evaluation.problem.inputs, defaultdict[int, list[str]](list)
    is_valid_now = (inputs.first_period <= 0) & (inputs.end_period > 0) & (inputs.quantity > 0)
    for line in np.flatnonzero(is_valid_now & (evaluation.input_shortage[inputs.point, 0] > 0)).tolist():
        component_ids_by_route[int(inputs.route[line])].append(evaluation.plant.items.ids[inputs.point[line]])
    return {
        route: f"there is not enough {format_list(component_ids)} for it"
        for route, component_ids in component_ids_by_route.items()
    }


def _build_receipt_action(plant: Plant, shortages: Shortages, delivery: Delivery) -> Action | None:
    """Return the action that moves or cancels a receipt as `delivery` advises, or None if no action is needed."""
    receipt, period_ids = delivery.receipt, plant.periods.ids
    is_overdue = bool(receipt.due_label) and receipt.due_period == 0
    if delivery.period == receipt.due_period and not is_overdue:
        return None
    reasons, alternative = [], ""
    if delivery.period == NO_INDEX:
        kind = ActionKind.CANCEL
        if receipt.last_use_period < receipt.due_period or receipt.cumulative_waste[-1] >= delivery.quantity:
            reasons.append("it expires before it can be used")
        elif delivery.alternative_period != NO_INDEX:
            reasons.append("it comes too late, and planned orders replace it")
    elif delivery.period < receipt.due_period or (is_overdue and not delivery.excess):
        kind, reasons = ActionKind.EXPEDITE, _describe_waiting_parents(plant, shortages, receipt.point, delivery.period)
    else:
        kind = ActionKind.DEFER
    if delivery.excess:
        reasons.append(
            f"the whole receipt would take stock {format_action_quantity(delivery.excess)} above its maximum"
        )
    if delivery.replaced_orders:
        alternative = f"If it cannot come sooner, {_describe_replaced_orders(plant, delivery)}"
    elif delivery.alternative_period != NO_INDEX and kind is not ActionKind.EXPEDITE:
        alternative = f"Or expedite it to {period_ids[delivery.alternative_period]}, and plan again"
    return Action(
        kind,
        plant.items.ids[receipt.point],
        delivery.quantity,
        period_ids[receipt.due_period] if receipt.due_period < len(period_ids) else receipt.due_label,
        "" if delivery.period == NO_INDEX else period_ids[delivery.period],
        receipt.order_number,
        due_date=receipt.due_label if is_overdue else "",
        partial=delivery.quantity < receipt.quantity,
        reason=", and ".join(reasons),
        alternative=alternative,
    )


def _describe_replaced_orders(plant: Plant, delivery: Delivery) -> str:
    orders = sorted((period, quantity) for (_, period), quantity in delivery.replaced_orders)
    order_texts = [
        f"{format_action_quantity(quantity)} {f'in {plant.periods.ids[period]}' if period else 'now'}"
        for period, quantity in orders
    ]
    return f"order {format_list(order_texts)}, as the plan does"
