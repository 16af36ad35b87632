"""The steps of a what-if: adding one, undoing one, and applying them all.

Each step is a draft scenario with a random id, built on the scenario that the page displayed. Scenarios are immutable,
so the id in a page's URL determines what that page applies, regardless of other tabs.
"""

from collections.abc import Sequence
from typing import Any

from starlette.responses import Response

from lotwise_console.links import update_url
from lotwise_console.request_context import RequestContext, create_plan_route, redirect_to
from lotwise_console.views.what_if import get_base_ids, is_outdated
from lotwise_transport.errors import PreconditionError
from lotwise_transport.v1.changes_pb2 import Change, ScenarioAdopted
from lotwise_transport.v1.history_pb2 import Scenario


def add_scenario_step(
    context: RequestContext, changes: Sequence[Change], title: str, **request_fields: Any
) -> Response:
    """Plan a draft scenario on top of the displayed scenario, if any, and redirect to the form's page.

    Args:
        context: The current request.
        changes: The changes of the new step.
        title: The step's title.
        **request_fields: Further fields of CreateScenarioRequest.
    """
    base_scenario_id = context.plan.record.scenario.scenario_id
    draft = context.backend.create_scenario(
        context["plant_id"],
        base_scenario_id=base_scenario_id,
        changes=changes,
        title=title,
        draft=True,
        **request_fields,
    )
    return redirect_to(update_url(context.return_url, plan=draft.scenario_id, done=""))


def undo_step(context: RequestContext) -> Response:
    """Delete the displayed draft unless another scenario is based on it.

    Then redirect to the latest earlier step that still exists, or else to the live plan.
    """
    scenario = _get_displayed_scenario(context)
    remaining_ids = _delete_unused_drafts(context, [scenario.scenario_id])
    base_ids = [step.scenario_id for step in scenario.steps[:-1] if step.scenario_id in remaining_ids]
    return redirect_to(update_url(context.return_url, plan=base_ids[-1] if base_ids else ""))


def replan_scenario(context: RequestContext) -> Response:
    """Plan the displayed scenario's steps on the newest revision."""
    scenario = _get_displayed_scenario(context)
    draft = context.backend.create_scenario(context["plant_id"], base_scenario_id=scenario.scenario_id, draft=True)
    _delete_unused_drafts(context, [scenario.scenario_id])
    if context["back"]:
        return redirect_to(update_url(context.return_url, plan=draft.scenario_id))
    return redirect_to(context.links.build_url(f"what-if/{draft.scenario_id}"))


def adopt_scenario(context: RequestContext) -> Response:
    """Adopt the displayed scenario. Raise PreconditionError if the plant has changed since it was planned."""
    scenario = _get_displayed_scenario(context)
    if is_outdated(scenario, context.plant_info):
        raise PreconditionError(
            "the plant has changed since this what-if was planned, so nothing was applied; plan it again"
        )
    change = ScenarioAdopted(scenario_id=scenario.scenario_id)
    receipt = context.apply_change(change, etag=context.plant_info.etag)
    return redirect_to(update_url(context.return_url, plan="", done=receipt.event_id))


def drop_scenario(context: RequestContext) -> Response:
    scenario = _get_displayed_scenario(context)
    context.backend.delete_scenario(context["plant_id"], scenario.scenario_id)
    _delete_unused_drafts(context, [step.scenario_id for step in reversed(scenario.steps[:-1])])
    return redirect_to(context.links.build_url("what-if"))


def _get_displayed_scenario(context: RequestContext) -> Scenario:
    """Return the scenario named in the URL path.

    Raises:
        PreconditionError: If its creation time differs from the `created` parameter, because its name was reused.
    """
    scenario = context.backend.get_scenario(context["plant_id"], context["scenario"])
    if context["created"] != str(scenario.plan.create_time.ToNanoseconds()):
        raise PreconditionError("this scenario has been replaced by another of the same name; open it again")
    return scenario


def _delete_unused_drafts(context: RequestContext, scenario_ids: Sequence[str]) -> set[str]:
    """Delete, in order, each of `scenario_ids` that is a draft on which no scenario is built.

    Return the ids of the plant's remaining scenarios.
    """
    scenario_by_id = {
        scenario.scenario_id: scenario for scenario in context.backend.list_scenarios(context["plant_id"])
    }
    for scenario_id in scenario_ids:
        is_draft = scenario_id in scenario_by_id and scenario_by_id[scenario_id].draft
        if is_draft and scenario_id not in get_base_ids(scenario_by_id.values()):
            context.backend.delete_scenario(context["plant_id"], scenario_id)
            del scenario_by_id[scenario_id]
    return set(scenario_by_id)


ROUTES = [
    create_plan_route("what-if/{scenario}/adopt", adopt_scenario, "POST"),
    create_plan_route("what-if/{scenario}/undo", undo_step, "POST"),
    create_plan_route("what-if/{scenario}/replan", replan_scenario, "POST"),
    create_plan_route("what-if/{scenario}/drop", drop_scenario, "POST"),
]
