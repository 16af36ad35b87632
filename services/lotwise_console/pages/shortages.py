"""The shortages page: each shortage's cause, and remedies that can be planned as scenarios."""

from collections import defaultdict

import numpy as np
from starlette.responses import Response

from lotwise_console.changes.remedies import build_remedy_changes
from lotwise_console.pages.scenario_steps import add_scenario_step
from lotwise_console.request_context import RequestContext, create_plan_route
from lotwise_console.views.shortages import iter_shortages, select_prices_to_remove
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.text.phrases import format_periods
from lotwise_mrp.shortfall.causes import find_priced_causes
from lotwise_smoothing.analysis.results import Diagnosis, Remedy
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.v1 import plan_pb2, smoothing_pb2


def show_shortages(context: RequestContext) -> Response:
    result = context.plan.result
    all_shortages = list(iter_shortages(result.evaluation))
    matching_shortages = [shortage for shortage in all_shortages if context["item"] in ("", shortage.entity_id)]
    paging, causes_by_item = context.compute_paging(len(matching_shortages), 20), defaultdict(list)
    page_shortages = matching_shortages[paging.start_row : paging.end_row]
    is_on_page = np.isin(result.plant.items.ids, [shortage.entity_id for shortage in page_shortages])
    priced_causes = find_priced_causes(result.evaluation, is_on_page[:, None]) if result.evaluation.valid else ()
    for point_id, message in dict.fromkeys((cause.item, cause.message) for cause in (*result.causes, *priced_causes)):
        causes_by_item[point_id].append(message)
    return context.render_page(
        "why.html",
        result=result,
        shortages=page_shortages,
        total_count=len(all_shortages),
        causes=causes_by_item,
        format_periods=format_periods,
        paging=paging,
    )


def show_remedies(context: RequestContext) -> Response:
    """Show the remedies. The solver takes several seconds, so the shortages page loads this asynchronously."""
    result = context.plan.result
    price_columns = select_prices_to_remove(result.evaluation, context["item"])
    response, displayed_messages = (
        context.backend.get_diagnosis(context.plan, price_columns),
        {cause.message for cause in result.causes},
    )
    diagnosis = decode_dataclass(Diagnosis, response.answer)
    return context.render_page(
        "remedies.html",
        diagnosis=diagnosis,
        is_priced=bool(price_columns),
        # If prices were removed, `diagnosis.causes` describe a modified plant, so they are omitted.
        causes=[
            cause
            for cause in (() if price_columns else diagnosis.causes)
            if context["item"] in ("", cause.item) and cause.message not in displayed_messages
        ],
        remedies=list(zip(response.answer.remedies, response.remedy_plans, strict=True)),
    )


def submit_remedy(context: RequestContext) -> Response:
    """Plan the submitted remedy as a scenario, starting from the complete plan that the diagnosis found for it."""
    plan = context.plan

    def load_tables() -> Plant:
        if scenario_id := plan.record.scenario.scenario_id:
            return context.backend.get_scenario_tables(context["plant_id"], scenario_id)
        return context.planner.get_tables(context["plant_id"])

    try:
        remedy = decode_dataclass(Remedy, context.decode_form_message("remedy", smoothing_pb2.Remedy))
        changes = build_remedy_changes(plan.result.evaluation, remedy.steps, load_tables)
    except KeyError as missing_key:
        raise InputError([ValidationIssue(f"the plan no longer has {missing_key}: open the remedies again")]) from None
    title, start_plan = remedy.message.removesuffix("."), context.decode_form_message("start_plan", plan_pb2.Plan)
    return add_scenario_step(context, changes, title, start_plan=start_plan, etag=context["etag"])


ROUTES = [
    create_plan_route("why", show_shortages),
    create_plan_route("remedies", show_remedies),
    create_plan_route("remedies", submit_remedy, "POST"),
]
