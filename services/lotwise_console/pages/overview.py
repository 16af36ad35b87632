"""The overview page, the plan downloads, and setting the budget."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from itertools import takewhile

from starlette.responses import Response

from lotwise_console.backend import resolve_plan_id
from lotwise_console.comparison import build_order_difference_table
from lotwise_console.plan_file import render_plan_html
from lotwise_console.request_context import (
    PAGE_SIZE,
    RequestContext,
    build_download_response,
    create_plan_route,
    redirect_to,
)
from lotwise_console.views.attention import summarize_exceptions
from lotwise_console.views.load import build_load_chart
from lotwise_console.views.summary import BudgetComparison, list_cost_components, list_key_metrics, parse_budget_table
from lotwise_io.writing.plan import build_plan_files
from lotwise_model.results.report import XLSX_MEDIA_TYPE, Query, Window
from lotwise_transport.conversion.shared_costs import get_comparable_costs
from lotwise_transport.errors import NotFoundError, UnavailableError
from lotwise_transport.v1.changes_pb2 import BudgetSet
from lotwise_transport.v1.history_pb2 import AppliedChange, Difference

_MAX_CHANGED_ORDERS = 5


def show_overview(context: RequestContext) -> Response:
    plan_id = resolve_plan_id(context.plant_info, context["plan"])
    # Run the calls concurrently. Three services must each load the new plan, which dominates the latency for a large
    # plant.
    with ThreadPoolExecutor(2) as executor:
        budget_future = executor.submit(copy_context().run, _fetch_budget_comparison, context, plan_id)
        difference_future = executor.submit(copy_context().run, _fetch_previous_difference, context, plan_id)
        result, budget_comparison, difference = context.plan.result, budget_future.result(), difference_future.result()
    return context.render_page(
        "overview.html",
        result=result,
        info=context.plan.record.info,
        metrics=list_key_metrics(result),
        exception_summaries=summarize_exceptions(result),
        parts=budget_comparison.components
        if budget_comparison and budget_comparison.components
        else list_cost_components(result.evaluation.costs),
        budgeted=budget_comparison,
        is_budget=_is_budget_plan(context),
        compared=difference and get_comparable_costs(difference),
        chart=build_load_chart(result.evaluation),
        difference=difference,
        events=_list_changes_since(context, difference.before.revision) if difference else [],
        orders=build_order_difference_table(difference.route_orders or difference.orders) if difference else None,
    )


def download_plan_html(context: RequestContext) -> Response:
    return build_download_response(
        render_plan_html(context.plan.result), "text/html", f"{context.plant_info.plant_id}-{context.plan.id}.html"
    )


def download_plan_workbook(context: RequestContext) -> Response:
    files, file_stem = (
        build_plan_files(context.plan.result, context.plan.order_ids),
        f"{context.plant_info.plant_id}-{context.plan.id}",
    )
    if "plan.xlsx" not in files:  # There are too many orders for a workbook.
        return build_download_response(files["orders.csv"], "text/csv", f"{file_stem}.csv")
    return build_download_response(files["plan.xlsx"], XLSX_MEDIA_TYPE, f"{file_stem}.xlsx")


def set_budget(context: RequestContext) -> Response:
    receipt = context.apply_change(BudgetSet(plan_id=context["plan"]))
    return redirect_to(context.links.build_url(plan="", done=receipt.event_id))


def _is_budget_plan(context: RequestContext) -> bool:
    """Return whether the displayed plan equals the budget plan.

    The plans are compared by content, because setting the budget republishes the plan under a new id.
    """
    if not context.plant_info.budget_plan_id:
        return False
    budget_record = context.planner.get_plan(context["plant_id"], context.plant_info.budget_plan_id, omit_plant=True)
    displayed_record = context.plan.record
    return (budget_record.inputs_digest, budget_record.plan) == (displayed_record.inputs_digest, displayed_record.plan)


def _fetch_budget_comparison(context: RequestContext, plan_id: str) -> BudgetComparison | None:
    """Compare the plan's open periods with the budget. Return None if the reporting service is unavailable."""
    with suppress(UnavailableError):
        query = Query(first=context.plan.result.plant.periods.ids[0])
        report = context.backend.reporting.get_report_page(
            context["plant_id"], plan_id, "costs", query, Window(size=PAGE_SIZE)
        )
        return parse_budget_table(report["budget"])
    return None


def _fetch_previous_difference(context: RequestContext, plan_id: str) -> Difference | None:
    """Return the difference from the previous plan, or None if there is none or it has been pruned."""
    with suppress(NotFoundError):
        return context.backend.compare_plans(context["plant_id"], "", plan_id, Window(size=_MAX_CHANGED_ORDERS))
    return None


def _list_changes_since(context: RequestContext, revision_number: int) -> list[AppliedChange]:
    """Return the changes after `revision_number` that the displayed plan includes, newest first."""
    revisions = context.planner.iter_entries("ListRevisions", plant_id=context["plant_id"], page_size=10)
    return [
        change
        for revision in takewhile(lambda revision: revision.number > revision_number, revisions)
        if revision.number <= context.plan.record.info.revision
        for change in reversed(revision.changes)
    ]


ROUTES = [
    create_plan_route("", show_overview),
    create_plan_route("plan.html", download_plan_html),
    create_plan_route("plan.xlsx", download_plan_workbook),
    create_plan_route("budget", set_budget, "POST"),
]
