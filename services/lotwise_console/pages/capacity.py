"""The capacity page: a heat map of resources by period, with details for the selected cell."""

import numpy as np
from starlette.responses import Response

from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.load import build_cell_load, build_heat_map, sort_resources_by_load

_PAGE_SIZE = 40


def show_capacity(context: RequestContext) -> Response:
    evaluation = context.plan.result.evaluation
    resources, periods = evaluation.plant.resources, evaluation.plant.periods
    ranked_resources = sort_resources_by_load(evaluation)
    matching_resources = ranked_resources[np.isin(ranked_resources, context.visible_resource_indices)]
    cell_load, selected_row = None, 0
    if context["resource"]:
        resource = context.find_index("resource", resources)
        # Default to the busiest period if the requested one is missing or has been closed.
        cell_load = build_cell_load(
            evaluation, resource, periods.index.get(context["period"], int(evaluation.load[resource].argmax()))
        )
        selected_row = int(np.flatnonzero(matching_resources == resource).max(initial=0))
    paging = context.compute_paging(len(matching_resources), _PAGE_SIZE, selected_row)
    rows = build_heat_map(evaluation, matching_resources[paging.start_row : paging.end_row])
    return context.render_page("capacity.html", rows=rows, paging=paging, cell=cell_load)


def show_hour_price(context: RequestContext) -> Response:
    """Show the marginal value of an hour. It needs a solver, so the capacity page loads it asynchronously."""
    return context.render_page(
        "worth.html", prices=context.backend.get_prices(context.plan, context["resource"], context["period"])
    )


ROUTES = [create_plan_route("capacity", show_capacity), create_plan_route("worth", show_hour_price)]
