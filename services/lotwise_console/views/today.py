"""The work list: orders to release and receipts to reschedule, by urgency, each with its reason."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lotwise_console.views.orders import STATUSES, OrderStatus, compute_order_statuses
from lotwise_io.writing.formats import OutputTable
from lotwise_model.arrays import NO_INDEX, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.dates import compute_order_dates
from lotwise_model.results.material import Action, ActionKind
from lotwise_model.results.orders import OrderIds, OrderKey, find_released_routes
from lotwise_model.results.report import Table
from lotwise_model.results.result import Result
from lotwise_model.text.number_format import Kind
from lotwise_model.text.phrases import format_list, format_quantity
from lotwise_model.text.routes import list_route_resources, list_supply_types

_ACTION_LABELS = {
    ActionKind.PAST_DUE: "Past due",
    ActionKind.EXPEDITE: "Expedite",
    ActionKind.RELEASE: "Release",
    ActionKind.DEFER: "Defer",
    ActionKind.CANCEL: "Cancel",
}
_EXPORTED_FIELDS = (
    *("order", "action", "item", "site", "description", "quantity", "unit", "supply", "route_name", "line"),
    *("supplier", "from_site", "period", "date", "due", "status", "reason"),
)


class Task(NamedTuple):
    action: str
    point: int
    item: str  # The item code.
    site: str
    description: str
    quantity: float
    unit: str
    period: str
    date: str  # When to act: a day, or else the period.
    due: str  # When the order arrives, or the receipt is needed.
    order: str
    reason: str
    sort_key: tuple[float, ...]
    # The remaining fields are set only for orders.
    route: int = NO_INDEX
    route_name: str = ""
    supply: str = ""
    line: str = ""
    supplier: str = ""
    from_site: str = ""
    status: str = ""

    @property
    def key(self) -> str:
        """A digest of the task's content, used for selection. It is equal in every plan that has the same task."""
        identity = self.action, self.item, self.site, self.route_name, self.period, self.order, self.status
        return hashlib.sha256(repr((*identity, f"{self.quantity:.9g}")).encode()).hexdigest()[:12]

    @property
    def source(self) -> str:
        return self.from_site or self.supplier or self.line or self.route_name


def build_work_list(result: Result, order_ids: OrderIds) -> list[Task]:
    """Return the tasks, sorted by kind of action and then by increasing slack. Released orders are last."""
    plant, routes = result.plant, result.plant.problem.routes
    route_by_key = {key: index for index, key in enumerate(zip(routes.point.tolist(), routes.name, strict=True))}
    orders = {
        (route_by_key[plant.items.index[action.item], action.route], 0): (
            action.quantity,
            _join_sentences(action.reason, action.alternative),
        )
        for action in result.actions
        if action.kind is ActionKind.RELEASE
    }
    for route, (period, quantity) in zip(
        find_released_routes(plant).tolist(), plant.as_released.iterate_rows("period", "quantity"), strict=True
    ):
        if route != NO_INDEX:
            orders[route, period] = quantity, ""
    action_tasks = (
        _build_action_task(result, action) for action in result.actions if action.kind is not ActionKind.RELEASE
    )
    return sorted(
        [*action_tasks, *_build_order_tasks(result.evaluation, orders, order_ids)], key=lambda task: task.sort_key
    )


def tasks_to_table(tasks: Sequence[Task]) -> Table:
    """Return `tasks` as a table for searching and sorting. Its `row` column is the index in `tasks`."""
    text_fields = (
        "action",
        "item",
        "site",
        "description",
        "supply",
        "source",
        "date",
        "due",
        "order",
        "status",
        "reason",
    )
    column_kinds = dict.fromkeys(text_fields, Kind.TEXT) | dict.fromkeys(("quantity", "row"), Kind.QUANTITY)
    rows = (
        (*(getattr(task, field_name) for field_name in text_fields), task.quantity, task_index)
        for task_index, task in enumerate(tasks)
    )
    return Table.from_rows("tasks", "Today", column_kinds, rows)


def tasks_to_output_table(tasks: Sequence[Task]) -> OutputTable:
    """Return `tasks` as a table to export to an ERP, with the same columns for every plant."""
    return OutputTable(
        "today",
        {
            field_name.removesuffix("_name"): [getattr(task, field_name) for task in tasks]
            for field_name in _EXPORTED_FIELDS
        },
    )


def _build_action_task(result: Result, action: Action) -> Task:
    plant, items = result.plant, result.plant.items
    point, is_past_due = items.index[action.item], action.kind is ActionKind.PAST_DUE
    required_period = plant.periods.index.get(
        action.period if is_past_due else action.to_period or action.period, len(plant.periods)
    )
    default_reason = {
        ActionKind.PAST_DUE: "it is needed sooner than any order can arrive",
        ActionKind.EXPEDITE: f"it is needed in {action.to_period}",
        ActionKind.DEFER: f"it is not needed until {action.to_period}",
        ActionKind.CANCEL: "nothing needs it",
    }[action.kind]
    reasons = [action.reason or default_reason] if action.kind is ActionKind.CANCEL else [default_reason, action.reason]
    return Task(
        action=_ACTION_LABELS[action.kind],
        point=point,
        item=items.code[point],
        site=items.site[point],
        description=items.description[point],
        quantity=action.quantity,
        unit=items.unit[point],
        period=action.period,
        date=action.due_date or action.period,
        due=action.to_period,
        order=action.order,
        reason=_join_sentences(*reasons, "this is a part of the receipt" * action.partial, action.alternative),
        sort_key=(list(ActionKind).index(action.kind), required_period),
    )


def _build_order_tasks(
    evaluation: Evaluation, orders: dict[tuple[int, int], tuple[float, str]], order_ids: OrderIds
) -> list[Task]:
    """Return a release task for each entry of `orders`, which maps (route, period) to (quantity, note)."""
    plant, problem, items, routes = (
        evaluation.plant,
        evaluation.problem,
        evaluation.plant.items,
        evaluation.problem.routes,
    )
    order_routes, release_periods = np.array(list(orders), np.int64).reshape(-1, 2).T
    closed_period_count, arrival_periods = len(plant.closed), routes.arrival_period[order_routes, release_periods]
    dates = compute_order_dates(
        plant, order_routes, closed_period_count + release_periods, closed_period_count + arrival_periods
    )
    supply_types, resource_names, status_indices, tasks = (
        list_supply_types(problem),
        list_route_resources(problem),
        compute_order_statuses(plant),
        [],
    )
    for ((route, period), (quantity, note)), arrival_period, release_date, due_date in zip(
        orders.items(), arrival_periods.tolist(), *dates, strict=True
    ):
        point, origin, period_id = int(routes.point[route]), routes.origin[route], plant.periods.ids[period]
        status, (urgency_key, reason) = (
            STATUSES[status_indices[route, period]],
            _assess_urgency(evaluation, route, quantity, arrival_period),
        )
        kind_rank = len(ActionKind) if status is OrderStatus.RELEASED else list(ActionKind).index(ActionKind.RELEASE)
        task = Task(
            action=_ACTION_LABELS[ActionKind.RELEASE],
            point=point,
            item=items.code[point],
            site=items.site[point],
            description=items.description[point],
            quantity=quantity,
            unit=items.unit[point],
            period=period_id,
            date=release_date or period_id,
            due=due_date or (plant.periods.ids[arrival_period] if arrival_period < problem.horizon else ""),
            order=order_ids.get(OrderKey(items.code[point], period_id, items.site[point], routes.name[route]), ""),
            reason=_join_sentences(reason, note),
            sort_key=(kind_rank, *urgency_key, -quantity * plant.stock_value[point, 0]),
            route=route,
            route_name=routes.name[route],
            supply=supply_types[route],
            line=resource_names[route],
            supplier=routes.supplier[route],
            from_site="" if origin == NO_INDEX else items.site[origin],
            status=status.value,
        )
        tasks.append(task)
    return tasks


def _assess_urgency(
    evaluation: Evaluation, route: int, quantity: float, arrival_period: int
) -> tuple[tuple[int, int, int], str]:
    """Return a sort key and a description of what would happen if only this order were removed from the plan.

    The key is (slack in periods, severity rank of the shortage, period of the shortage).
    """
    problem = evaluation.problem
    point, period_ids = problem.routes.point[route], problem.periods.ids
    delivered_quantity = quantity * problem.routes.yields[route]
    tolerance = float(compute_tolerance(np.array(delivered_quantity)))
    cumulative_waste = np.cumsum(evaluation.waste[point, arrival_period:])
    remaining_stock = evaluation.net_stock[point, arrival_period:] + cumulative_waste - delivered_quantity + tolerance
    if (is_negative := remaining_stock < 0).any():
        period = arrival_period + int(is_negative.argmax())
        is_sold = bool(problem.points.outside_demand[point, : period + 1].any())
        shortage_text = format_quantity(
            evaluation.plant, point, min(tolerance - remaining_stock[period - arrival_period], delivered_quantity)
        )
        consumer_text = "customers" if is_sold else _describe_consumers(evaluation, point, period)
        return (
            period - arrival_period,
            not is_sold,
            period,
        ), f"Without it, {consumer_text} would lack {shortage_text} in {period_ids[period]}"
    if (is_below_safety_stock := remaining_stock < problem.points.floor[point, arrival_period:]).any():
        period = arrival_period + int(is_below_safety_stock.argmax())
        return (period - arrival_period, 2, period), f"Without it, stock is below safety stock in {period_ids[period]}"
    return (problem.horizon, 0, 0), "No demand within the horizon needs it"


def _describe_consumers(evaluation: Evaluation, point: int, period: int) -> str:
    """Return the names of the stock points whose orders consume `point` in `period`."""
    problem, inputs = evaluation.problem, evaluation.problem.inputs
    routes = inputs.route[inputs.point == point]
    consumers = np.unique(problem.routes.point[routes[evaluation.plan.quantities[routes, period] > 0]]).tolist()
    consumer_ids = [problem.points.ids[consumer] for consumer in consumers]
    return format_list(consumer_ids, max_count=2) if consumer_ids else "other orders"


def _join_sentences(*texts: str) -> str:
    return ". ".join(text[0].upper() + text[1:] for text in texts if text)
