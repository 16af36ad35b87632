"""The work list page: firming and releasing orders, and exporting them for an ERP."""

from starlette.responses import Response

from lotwise_console.backend import FetchedPlan
from lotwise_console.changes.firm_orders import build_firm_change
from lotwise_console.links import update_url
from lotwise_console.request_context import RequestContext, build_download_response, create_plan_route, redirect_to
from lotwise_console.views.orders import OrderStatus
from lotwise_console.views.today import Task, build_work_list, tasks_to_output_table, tasks_to_table
from lotwise_io.writing.formats import build_csv_files, build_workbook
from lotwise_model.arrays import NO_INDEX
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import XLSX_MEDIA_TYPE
from lotwise_model.text.phrases import format_list
from lotwise_transport.errors import PreconditionError
from lotwise_transport.v1.changes_pb2 import OrdersReleased, ReleaseLine

_EMPTY_SELECTION_MESSAGES = {
    "firm": "none of the selected rows is an order that is still to release",
    "free": "none of the selected rows is a firm order that has not been released",
    "release": "none of the selected rows is an order that is still to release",
    "withdraw": "none of the selected rows has been released",
}


def show_work_list(context: RequestContext) -> Response:
    tasks = build_work_list(context.plan.result, context.plan.order_ids)
    task_indices = _filter_and_sort_tasks(context, tasks)
    paging = context.compute_paging(len(task_indices))
    order_tasks = [task for task in tasks if task.route != NO_INDEX]
    return context.render_page(
        "today.html",
        tasks=[tasks[task_index] for task_index in task_indices[paging.start_row : paging.end_row]],
        populated_columns={
            column_name
            for column_name in ("site", "description", "unit", "source")
            if any(getattr(task, column_name) for task in tasks)
        },
        orders=len(order_tasks),
        released=sum(task.status == OrderStatus.RELEASED for task in order_tasks),
        paging=paging,
    )


def export_tasks(context: RequestContext) -> Response:
    """Download the selected tasks, or all tasks that pass the filters if none is selected."""
    tasks = build_work_list(context.plan.result, context.plan.order_ids)
    output_table = tasks_to_output_table(
        _get_selected_tasks(context, tasks)
        or [tasks[task_index] for task_index in _filter_and_sort_tasks(context, tasks)]
    )
    file_stem = f"{context['plant_id']}-{context.plan.id}-today"
    if context["format"] == "xlsx":
        return build_download_response(build_workbook([output_table]), XLSX_MEDIA_TYPE, f"{file_stem}.xlsx")
    return build_download_response(build_csv_files([output_table])["today.csv"], "text/csv", f"{file_stem}.csv")


def apply_order_action(context: RequestContext) -> Response:
    """Firm, unfirm, release or withdraw the selected orders. Fail if any of them differs in the live plan."""
    action = context["do"]
    if context.plan.record.HasField("scenario"):
        raise PreconditionError("these orders are a what-if's: apply it first")
    if action not in _EMPTY_SELECTION_MESSAGES:
        raise InputError(
            [ValidationIssue(f"expected one of {', '.join(_EMPTY_SELECTION_MESSAGES)}", "do", value=action)]
        )
    displayed_tasks = [
        task
        for task in _get_selected_tasks(context, build_work_list(context.plan.result, context.plan.order_ids))
        if task.route != NO_INDEX
        and (task.status == OrderStatus.RELEASED) == (action == "withdraw")
        and not (action == "free" and task.status == OrderStatus.PLANNED)
    ]
    if not displayed_tasks:
        raise InputError([ValidationIssue(_EMPTY_SELECTION_MESSAGES[action])])
    live_plan, etag = _wait_for_live_plan(context)
    tasks, evaluation = _match_tasks(displayed_tasks, live_plan), live_plan.result.evaluation
    plant = evaluation.plant
    firm_quantities = {(task.route, plant.periods.index[task.period]): task.quantity for task in tasks}
    if action in ("firm", "free"):
        change = build_firm_change(evaluation, firm_quantities if action == "firm" else dict.fromkeys(firm_quantities))
        receipt = context.apply_change(change, etag=etag)
    else:
        # Releasing on an unnamed route would forbid the item's other routes, unless they are firm.
        if action == "release" and len((change := build_firm_change(evaluation, firm_quantities)).lines) > len(
            firm_quantities
        ):
            etag = context.apply_change(change, should_wait=False, etag=etag).etag
        lines = (
            ReleaseLine(
                item=plant.items.ids[task.point],
                route=task.route_name,
                period=task.period,
                quantity=task.quantity,
                order=task.order,
                withdraw=action == "withdraw",
            )
            for task in tasks
        )
        receipt = context.apply_change(OrdersReleased(lines=lines), etag=etag)
    return redirect_to(update_url(context.return_url, plan="", done=receipt.event_id))


def _wait_for_live_plan(context: RequestContext) -> tuple[FetchedPlan, str]:
    """Wait for any pending replan, and return the live plan and the plant's etag.

    Raises:
        PreconditionError: If the replan is still running when the wait times out.
    """
    plant_info = context.plant_info
    if plant_info.planning:
        context.backend.wait_for_plan(plant_info.plant_id, plant_info.revision)
        plant_info = context.planner.get_plant(plant_info.plant_id)
    if plant_info.planning:
        raise PreconditionError("a new plan is being made, so nothing was changed; try again when it is shown")
    return context.backend.get_plan(plant_info), plant_info.etag


def _match_tasks(displayed_tasks: list[Task], live_plan: FetchedPlan) -> list[Task]:
    """Return the tasks of `live_plan` that equal `displayed_tasks`. Raise PreconditionError if one has changed."""
    live_tasks = {task.key: task for task in build_work_list(live_plan.result, live_plan.order_ids)}
    if changed_items := sorted({task.item for task in displayed_tasks if task.key not in live_tasks}):
        raise PreconditionError(
            f"the selected orders of {format_list(changed_items)} are different in {live_plan.id}, "
            "so nothing was changed; check the list and select again"
        )
    return [live_tasks[task.key] for task in displayed_tasks]


def _filter_and_sort_tasks(context: RequestContext, tasks: list[Task]) -> list[int]:
    """Return the indices of the `tasks` that pass the filters, in the requested order."""
    table = tasks_to_table(tasks).search_rows(context["search"]).sort_rows(context["sort"])
    point_mask, route_mask = context.selection.point_mask, context.selection.route_mask
    return [
        task_index
        for task_index in map(int, table["row"].numbers)
        if (
            point_mask[tasks[task_index].point]
            if tasks[task_index].route == NO_INDEX
            else route_mask[tasks[task_index].route]
        )
        and context["supply"] in ("", tasks[task_index].supply)
        and context["status"] in ("", tasks[task_index].status)
    ]


def _get_selected_tasks(context: RequestContext, tasks: list[Task]) -> list[Task]:
    if context["every"]:
        return [tasks[task_index] for task_index in _filter_and_sort_tasks(context, tasks)]
    selected_keys = {*context.form.getlist("row"), *context.request.query_params.getlist("row")}
    return [task for task in tasks if task.key in selected_keys]


ROUTES = [
    create_plan_route("today", show_work_list),
    create_plan_route("today", apply_order_action, "POST"),
    create_plan_route("today/download", export_tasks),
]
