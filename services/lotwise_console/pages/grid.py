"""The planning grid page, and the submission of its edits."""

import numpy as np
from starlette.responses import Response

from lotwise_console.changes.cells import build_grid_changes, describe_edits, parse_edits
from lotwise_console.pages.scenario_steps import add_scenario_step
from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.grid import LAYOUTS, Grid

_MAX_CELLS = 1_600  # Items times periods on one page.


def show_grid(context: RequestContext) -> Response:
    evaluation, is_scenario = context.plan.result.evaluation, context.plan.record.HasField("scenario")
    plant = evaluation.plant
    grid = Grid(evaluation, context.backend.get_plan(context.plant_info).result.evaluation if is_scenario else None)
    point_mask = context.visible_point_mask
    if context["only"] == "attention":
        point_mask &= grid.attention_mask
    elif context["only"] == "differs" and is_scenario:
        point_mask &= grid.live_difference_mask
    layout = context["layout"] if context["layout"] in LAYOUTS else ""
    points = np.flatnonzero(point_mask & grid.forecast_mask if layout == "demand" else point_mask)
    paging = context.compute_paging(len(points), int(np.clip(_MAX_CELLS // len(plant.periods), 12, 50)))
    return context.render_page(
        "grid.html",
        blocks=[grid.build_block(point, layout) for point in points[paging.start_row : paging.end_row].tolist()],
        periods=plant.periods.ids,
        frozen=plant.problem.frozen_periods,
        layouts=LAYOUTS,
        is_scenario=is_scenario,
        paging=paging,
    )


def submit_grid_edits(context: RequestContext) -> Response:
    edits = parse_edits(context["edits"])
    changes = build_grid_changes(context.plan.result.evaluation, edits)
    return add_scenario_step(context, changes, describe_edits(edits))


ROUTES = [create_plan_route("grid", show_grid), create_plan_route("grid", submit_grid_edits, "POST")]
