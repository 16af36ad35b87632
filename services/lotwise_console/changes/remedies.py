"""Converts a remedy's steps to changes, so that it can be planned as a scenario."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lotwise_console.changes.cells import find_route
from lotwise_console.changes.firm_orders import build_firm_change
from lotwise_model.arrays import NO_INDEX, TOLERANCE
from lotwise_model.demand.forecasts import compute_demand_without_backlog
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plant import Plant
from lotwise_smoothing.analysis.remedy_limits import apply_limit_increases
from lotwise_smoothing.analysis.results import RemedyStep, StepKind
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.v1 import changes_pb2 as pb

_KINDS_REQUIRING_PUSH = (StepKind.HOUR_LIMIT, StepKind.OVERTIME_LIMIT, StepKind.STORAGE)  # No event sets these.


def build_remedy_changes(
    evaluation: Evaluation, steps: Sequence[RemedyStep], load_tables: Callable[[], Plant]
) -> list[pb.Change]:
    """Convert `steps` to changes. `load_tables` returns the stored plant, without the firm orders of frozen periods."""

    def select_steps(*kinds: StepKind) -> list[RemedyStep]:
        return [step for step in steps if step.kind in kinds]

    plant, changes = evaluation.plant, []
    if selected_steps := select_steps(*_KINDS_REQUIRING_PUSH):
        push_change = pb.PlantPushed(plant=encode_plant(apply_limit_increases(load_tables(), selected_steps)))
        changes.append(pb.Change(plant_pushed=push_change))
    if selected_steps := select_steps(StepKind.MORE_HOURS, StepKind.FEWER_HOURS):
        changes.append(
            pb.Change(capacity_changed=pb.CapacityChanged(lines=_build_capacity_lines(plant, selected_steps)))
        )
    if selected_steps := select_steps(StepKind.LESS_DEMAND, StepKind.LESS_RUSH_DEMAND):
        changes += _build_demand_reductions(plant, selected_steps)
    if selected_steps := select_steps(StepKind.RECEIPT):
        changes.append(
            pb.Change(receipts_revised=pb.ReceiptsRevised(lines=_build_receipt_lines(plant, selected_steps)))
        )
    if selected_steps := select_steps(StepKind.MAX_STOCK):
        limit_lines = (
            pb.LimitsLine(item=step.subject, period=step.period, max_stock=step.amount, max_cover_weeks=math.inf)
            for step in {(step.subject, step.period): step for step in selected_steps}.values()
        )
        changes.append(pb.Change(limits_changed=pb.LimitsChanged(lines=limit_lines)))
    if selected_steps := select_steps(StepKind.FIRM_ORDER):
        firm_quantities = {
            (find_route(plant, step.subject, step.route), plant.periods.index[step.period]): step.amount
            for step in selected_steps
        }
        changes.append(pb.Change(orders_firmed=build_firm_change(evaluation, firm_quantities)))
    return changes


def _build_capacity_lines(plant: Plant, steps: list[RemedyStep]) -> Iterator[pb.CapacityLine]:
    added_hours = defaultdict[tuple[str, str], float](float)
    for step in steps:
        added_hours[step.subject, step.period] += step.amount * (1 if step.kind is StepKind.MORE_HOURS else -1)
    for (resource_id, period_id), hours in added_hours.items():
        current_capacity = plant.capacity[plant.resources.index[resource_id], plant.periods.index[period_id]]
        yield pb.CapacityLine(resource=resource_id, period=period_id, capacity=max(current_capacity + hours, 0.0))


def _build_receipt_lines(plant: Plant, steps: list[RemedyStep]) -> Iterator[pb.ReceiptLine]:
    """Return receipt lines with an unused order number, so that they do not replace existing receipts."""
    used_order_numbers = {*plant.receipts.order, *plant.later_receipts.order}
    order_number = next(
        candidate_number
        for sequence_number in range(1, len(used_order_numbers) + 2)
        if (candidate_number := f"remedy-{sequence_number}") not in used_order_numbers
    )
    return (
        pb.ReceiptLine(item=step.subject, period=step.period, quantity=step.amount, order=order_number)
        for step in steps
    )


def _build_demand_reductions(plant: Plant, steps: list[RemedyStep]) -> Iterator[pb.Change]:
    """Yield the changes that reduce demand: first unconsumed forecast, then sales orders from last to first.

    The forecast that a reduced order had consumed is reduced too, because it would otherwise replace the order.
    """
    orders, explicit_demand = plant.sales_orders, compute_demand_without_backlog(plant)
    unconsumed_forecast, order_quantities = (
        np.stack([plant.consumption.remaining_forecast, plant.demand.rush]),
        orders.quantity.copy(),
    )
    reductions = defaultdict[tuple[int, int, int], float](float)
    for step in steps:
        rush_index = int(step.kind is StepKind.LESS_RUSH_DEMAND)
        reductions[rush_index, plant.items.index[step.subject], plant.periods.index[step.period]] += step.amount
    for cell, reduction in reductions.items():
        remainder = reduction - unconsumed_forecast[cell]
        for order_index in np.flatnonzero(
            (orders.rush == cell[0]) & (orders.item == cell[1]) & (orders.period == cell[2])
        )[::-1]:
            order_reduction = float(np.clip(remainder, 0.0, orders.open_quantity[order_index]))
            order_quantities[order_index], remainder = (
                order_quantities[order_index] - order_reduction,
                remainder - order_reduction,
            )
    point_ids, period_ids = plant.items.ids, plant.periods.ids
    lines = (
        pb.DemandLine(
            item=point_ids[point],
            period=period_ids[period],
            rush=bool(rush_index),
            quantity=max(explicit_demand[rush_index, point, period] - reduction, 0.0),
        )
        for (rush_index, point, period), reduction in reductions.items()
    )
    yield pb.Change(demand_revised=pb.DemandRevised(lines=lines))
    if len(reduced_items := orders.item[orders.quantity - order_quantities > TOLERANCE]):
        # A line replaces the other lines of its order or period, so resend every order of `reduced_items`.
        restated_orders = replace(orders, quantity=order_quantities).select_rows(np.isin(orders.item, reduced_items))
        sales_order_change = pb.SalesOrdersRevised()
        for (
            point,
            period,
            due_date,
            quantity,
            order_number,
            customer,
            is_rush,
            shipped_quantity,
        ) in restated_orders.iterate_rows("item", "period", "due", "quantity", "order", "customer", "rush", "shipped"):
            due_period = due_date if due_date or period == NO_INDEX else period_ids[period]
            sales_order_change.lines.add(
                item=point_ids[point],
                period=due_period,
                quantity=quantity,
                order=order_number,
                customer=customer,
                rush=is_rush,
                shipped=shipped_quantity,
            )
        yield pb.Change(sales_orders_revised=sales_order_change)
