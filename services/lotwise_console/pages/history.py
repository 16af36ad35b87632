"""The history page, which lists events and the resulting plans, and the comparison of two plans."""

from dataclasses import replace
from itertools import takewhile

from starlette.responses import Response

from lotwise_console.comparison import Comparison
from lotwise_console.request_context import PAGE_SIZE, RequestContext, create_plan_route, create_route
from lotwise_model.results.report import Window
from lotwise_transport.v1.history_pb2 import Difference

_REVISIONS_PER_PAGE = 25


def show_history(context: RequestContext) -> Response:
    planner, plant_id = context.planner, context["plant_id"]
    page = planner.call_rpc(
        "ListRevisions", plant_id=plant_id, page_size=_REVISIONS_PER_PAGE, page_token=context["older"]
    )
    oldest_revision = min((revision.number for revision in page.revisions), default=0)
    all_plan_infos = planner.iter_entries("ListPlans", plant_id=plant_id, page_size=PAGE_SIZE)
    plan_infos = list(takewhile(lambda plan_info: plan_info.revision >= oldest_revision, all_plan_infos))
    retained_plan_ids = [plan_info.plan_id for plan_info in plan_infos if not plan_info.pruned] + [
        context.plant_info.budget_plan_id,
        context.plant_info.first_plan_id,
    ]
    return context.render_page(
        "history.html",
        revisions=page.revisions,
        older=page.next_page_token,
        plans={plan_info.revision: plan_info for plan_info in plan_infos},
        comparable=list(dict.fromkeys(filter(None, retained_plan_ids))),
    )


def show_comparison(context: RequestContext) -> Response:
    return context.render_page(
        "compare.html", plan_comparison=fetch_comparison(context, context["before"], context["after"])
    )


def fetch_comparison(context: RequestContext, before_plan_id: str, after_plan_id: str) -> Comparison:
    """Fetch the requested page of the difference between two plans, or the last page if the number is out of range."""

    def fetch_page(window: Window) -> Difference:
        return context.backend.compare_plans(context["plant_id"], before_plan_id, after_plan_id, window)

    difference = fetch_page(context.window)
    paging = context.compute_paging(difference.route_orders_found or difference.orders_found)
    if paging.page_number != context.page_number:
        difference = fetch_page(replace(context.window, start=paging.start_row))
    return Comparison(difference, paging)


ROUTES = [create_route("/plants/{plant_id}/history", show_history), create_plan_route("compare", show_comparison)]
