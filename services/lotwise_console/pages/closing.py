"""The page that records the actuals of the first open period and closes it."""

from contextlib import suppress
from functools import partial

import numpy as np
from starlette.responses import Response

from lotwise_console.changes.cells import build_actuals_change, parse_edits
from lotwise_console.links import update_url
from lotwise_console.request_context import RequestContext, create_plan_route, redirect_to
from lotwise_console.views.closing import HEADERS, SECTION_TITLES, ActualsSheet, compute_unreleased_mask
from lotwise_model.demand.forecasts import treats_demand_as_forecast
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.tables import Ledger
from lotwise_transport.errors import PreconditionError
from lotwise_transport.v1.changes_pb2 import PeriodClosed


def show_actuals(context: RequestContext) -> Response:
    """Show the actuals of the period in the URL. A search also finds items with nothing planned.

    The URL includes the period. Otherwise a reload after another user's close would offer to close the next period.
    """
    period_id, open_period_id = context["period"], context.plant_info.periods[0]
    if context["plan"] or not period_id:
        return redirect_to(context.build_current_url(plan="", period=period_id or open_period_id, done=context["done"]))
    plant, section = context.plan.result.plant, context["part"] if context["part"] in SECTION_TITLES else "orders"
    if not period_id == open_period_id == plant.periods.ids[0]:
        return context.render_page("close_unavailable.html", period=period_id, open_period=open_period_id)
    sheet = ActualsSheet(context.plan.result.evaluation, section, partial(_preview_close, context, period_id))
    row_indices = context.visible_resource_indices if section == "hours" else np.flatnonzero(context.visible_point_mask)
    row_indices = (
        row_indices if context["search"] or section == "hours" else row_indices[sheet.active_mask[row_indices]]
    )
    paging = context.compute_paging(len(row_indices))
    return context.render_page(
        "close.html",
        period=period_id,
        part=section,
        parts={key: title for key, title in SECTION_TITLES.items() if key != "hours" or len(plant.resources)},
        headers=HEADERS,
        blocks=[
            block
            for row_index in row_indices[paging.start_row : paging.end_row].tolist()
            if (block := sheet.build_block(row_index)).lines
        ],
        not_released=int(compute_unreleased_mask(context.plan.result.evaluation).sum()),
        carries_unmet=not treats_demand_as_forecast(plant),
        paging=paging,
    )


def show_close_preview(context: RequestContext) -> Response:
    """Show the effect of closing now. This is slow on a large plant, so the page loads it asynchronously."""
    change = PeriodClosed(period=context["period"], drop_unmet=bool(context["drop_unmet"]))
    receipt = context.planner.submit_change(context["plant_id"], change, validate_only=True)
    return context.render_page("close_outcome.html", remarks=receipt.description.split("; "))


def submit_actuals(context: RequestContext) -> Response:
    """Record the submitted actuals. If the `close` field names a period, also close it.

    A close is conditional on the form's `etag`, so it fails if the plant has changed since the page was rendered.
    """
    etag = context["etag"] if context["close"] else ""
    if edits := parse_edits(context["edits"]):
        receipt = context.apply_change(build_actuals_change(edits), etag=etag)
        etag = receipt.etag
    elif not context["close"]:
        raise InputError([ValidationIssue("nothing was changed; enter at least one actual value")])
    if not context["close"]:
        return redirect_to(update_url(context.return_url, done=receipt.event_id))
    change = PeriodClosed(period=context["close"], drop_unmet=bool(context["drop_unmet"]))
    receipt = context.apply_change(change, etag=etag)
    return redirect_to(context.links.build_url(done=receipt.event_id))


def _preview_close(context: RequestContext, period_id: str) -> Ledger | None:
    """Return the ledger that closing `period_id` would store, or None if the plan is outdated or the close fails."""
    if context.plan.record.info.revision == context.plant_info.revision:
        with suppress(InputError, PreconditionError):
            _, tables = context.backend.preview_change(context["plant_id"], PeriodClosed(period=period_id))
            return tables.as_closed
    return None


ROUTES = [
    create_plan_route("close", show_actuals),
    create_plan_route("close", submit_actuals, "POST"),
    create_plan_route("close/outcome", show_close_preview),
]
