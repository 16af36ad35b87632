"""The what-if pages: editing values in a scenario, and comparing its plan with the live plan."""

from collections.abc import Sequence
from contextlib import suppress

from starlette.responses import Response

from lotwise_console.changes.forms import EDITORS, build_changes_table, parse_amount
from lotwise_console.pages.history import fetch_comparison
from lotwise_console.request_context import PAGE_SIZE, RequestContext, create_plan_route, redirect_to
from lotwise_console.views.what_if import get_base_ids
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.tables.names import NameIndex, NoMatchError
from lotwise_transport.errors import NotFoundError

_MAX_SUGGESTIONS = 5_000


def show_what_if_form(context: RequestContext, issues: Sequence[ValidationIssue] = ()) -> Response:
    """Show the what-if form. If the `plan` parameter names a scenario, the edits extend that scenario."""
    kind = context["kind"] if context["kind"] in (*EDITORS, "rush") else "demand"
    evaluation, editor = context.plan.result.evaluation, EDITORS.get(kind)
    plant, entity_type = evaluation.plant, editor.entity_type if editor else "item"
    entity_table = editor.get_entity_table(plant) if editor else plant.items
    entity_index, name_index = (
        None,
        plant.items.names if entity_type == "item" else NameIndex(entity_table.ids, noun=entity_type),
    )
    if len(entity_table):
        try:
            entity_index = name_index.find_index(context["subject"]) if context["subject"] else 0
        except NoMatchError as error:
            issues = [ValidationIssue(str(error), entity_type, value=context["subject"])]
    scenarios = context.backend.list_scenarios(context["plant_id"])
    base_ids = get_base_ids(scenarios)
    return context.render_page(
        "what_if.html",
        400 if issues else 200,
        issues=issues,
        kind=kind,
        editors=EDITORS,
        noun=entity_type,
        subject=None if entity_index is None else entity_table.ids[entity_index],
        description=plant.items.description[entity_index] if entity_type == "item" and entity_index is not None else "",
        suggestions=entity_table.ids[:_MAX_SUGGESTIONS],
        periods=plant.periods.ids,
        texts=editor.format_cells(evaluation, entity_index) if editor and entity_index is not None else None,
        base=context.plan.record.scenario,
        scenarios=[scenario for scenario in scenarios if not (scenario.draft and scenario.scenario_id in base_ids)],
    )


def submit_what_if(context: RequestContext) -> Response:
    try:
        return _create_scenario_from_form(context) if context["kind"] in EDITORS else _quote_rush_order(context)
    except InputError as error:
        return show_what_if_form(context, error.faults)


def show_scenario(context: RequestContext) -> Response:
    scenario = context.backend.get_scenario(context["plant_id"], context["scenario"])
    changes = build_changes_table(scenario.changes, context.plan.result.evaluation).get_page(0, PAGE_SIZE)
    comparison = None
    with suppress(NotFoundError):  # The plan that was live may have been pruned since.
        comparison = fetch_comparison(context, scenario.plan.previous_plan_id, scenario.scenario_id)
    return context.render_page("scenario.html", scenario=scenario, changes=changes, plan_comparison=comparison)


def _create_scenario_from_form(context: RequestContext) -> Response:
    editor = EDITORS[context["kind"]]
    period_ids = [period_id for period_id in context.form.getlist("period") if isinstance(period_id, str)]
    scenario = context.backend.create_scenario(
        context["plant_id"],
        base_scenario_id=context.plan.record.scenario.scenario_id,
        title=context["title"].strip() or f"{editor.title} of {context['subject']}",
        changes=[editor.parse_form(context["subject"], period_ids, context.form)],
    )
    return redirect_to(context.links.build_url(f"what-if/{scenario.scenario_id}", plan=""))


def _quote_rush_order(context: RequestContext) -> Response:
    try:
        quantity = parse_amount(context["quantity"])
    except ValueError as error:
        raise InputError([ValidationIssue(str(error), "quantity", value=context["quantity"])]) from None
    scenario = context.backend.create_scenario(
        context["plant_id"], "QuoteOrder", item=context["subject"], period=context["period"], quantity=quantity
    )
    return redirect_to(context.links.build_url(f"what-if/{scenario.scenario_id}", plan=""))


ROUTES = [
    create_plan_route("what-if", show_what_if_form),
    create_plan_route("what-if", submit_what_if, "POST"),
    create_plan_route("what-if/{scenario}", show_scenario),
]
