"""The flows page: transfers between sites."""

from starlette.responses import Response

from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.flows import build_flow_diagram


def show_flows(context: RequestContext) -> Response:
    evaluation = context.plan.result.evaluation
    periods = evaluation.plant.periods
    first_period, last_period = (
        periods.index.get(context["first"], 0),
        periods.index.get(context["last"], len(periods) - 1),
    )
    matches_search = context.search_mask[evaluation.problem.routes.point]
    diagram = build_flow_diagram(
        evaluation, context.selection.route_mask & matches_search, slice(first_period, last_period + 1)
    )
    return context.render_page("flows.html", flows=diagram, periods=periods.ids)


ROUTES = [create_plan_route("flows", show_flows)]
