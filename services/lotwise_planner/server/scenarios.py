"""What-if scenarios: changes applied to a copy of a plant and planned without publishing anything."""

import asyncio
import hashlib
import re
import secrets
from collections.abc import Sequence

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.orders import reindex_plan
from lotwise_planner.difference import Difference
from lotwise_planner.server.heads import HeadDraft, HeadManager, check_etag, get_journal_entry, is_planning_resolved
from lotwise_planner.server.history import encode_difference, parse_page_token, resolve_page_size
from lotwise_planner.server.pipeline_runner import PipelineRunner, load_active_plan
from lotwise_planner.server.quotes import build_scenario_request, find_rush_order
from lotwise_planner.server.reviser import Reviser, unwrap_change
from lotwise_planner.server.steps import (
    Step,
    get_scenario_entry,
    join_changes,
    join_titles,
    load_pending_steps,
    split_steps,
)
from lotwise_transport.config.settings import Settings
from lotwise_transport.conversion.messages import check_no_unknown_fields, truncate_value
from lotwise_transport.conversion.orders import decode_plan
from lotwise_transport.conversion.plan import encode_result
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import NotFoundError, PreconditionError
from lotwise_transport.storage.store import StoredPlan, find_object_name
from lotwise_transport.v1 import planner_pb2
from lotwise_transport.v1.history_pb2 import Scenario, ScenarioStep
from lotwise_transport.v1.planner_pb2 import CreateScenarioRequest
from lotwise_transport.v1.store_pb2 import StoredHead, StoredObject

_MAX_TITLE_LENGTH = 600


class ScenarioManager:
    def __init__(self, head_manager: HeadManager, runner: PipelineRunner, settings: Settings) -> None:
        self._head_manager, self._store, self._runner, self._settings = (
            head_manager,
            head_manager.store,
            runner,
            settings,
        )

    async def create_scenario(self, request: CreateScenarioRequest) -> planner_pb2.CreateScenarioResponse:
        if request.validate_only:
            reviser, _ = await self._apply_steps(await self._store.get_existing_head(request.plant_id), request)
            plant = reviser.plant if request.return_tables else None
            return planner_pb2.CreateScenarioResponse(
                tables=await asyncio.to_thread(encode_plant, plant) if plant else None
            )
        live_plan, scenario_plan = await self._get_or_create_scenario(request)
        difference = Difference(live_plan.result.evaluation, scenario_plan.result.evaluation)
        difference_message = await asyncio.to_thread(encode_difference, difference, live_plan, scenario_plan)
        return planner_pb2.CreateScenarioResponse(scenario=scenario_plan.record.scenario, difference=difference_message)

    async def quote_order(self, order_request: planner_pb2.QuoteOrderRequest) -> planner_pb2.QuoteOrderResponse:
        plant = await self._store.load_plant_object(
            (await self._store.get_existing_head(order_request.plant_id)).revisions[-1].name
        )
        live_plan, scenario_plan = await self._get_or_create_scenario(build_scenario_request(plant, order_request))
        difference = Difference(
            live_plan.result.evaluation, scenario_plan.result.evaluation, rush_order=find_rush_order(scenario_plan)
        )
        difference_message = await asyncio.to_thread(encode_difference, difference, live_plan, scenario_plan)
        quote = difference_message.quote
        return planner_pb2.QuoteOrderResponse(
            scenario=scenario_plan.record.scenario,
            difference=difference_message,
            on_time=quote.complete_period == quote.period,
            quantity_on_time=quote.quantity_on_time,
            complete_period=quote.complete_period,
            extra_cost=quote.extra_cost,
        )

    async def list_scenarios(self, head: StoredHead, page_size: int, page_token: str) -> tuple[list[Scenario], str]:
        """Return a page of scenarios, newest first, and the next page's token."""
        end_index = parse_page_token(page_token, len(head.scenarios))
        start_index = max(end_index - resolve_page_size(page_size), 0)
        lookups = (
            get_journal_entry(self._store, head, Scenario, f"scenarios.{scenario_entry.id}")
            for scenario_entry in head.scenarios[start_index:end_index]
        )
        return [scenario for scenario in reversed(await asyncio.gather(*lookups)) if scenario], str(start_index or "")

    async def get_scenario(self, head: StoredHead, scenario_id: str) -> Scenario:
        return (await self._store.load_plan_object(get_scenario_entry(head, scenario_id).name)).record.scenario

    async def delete_scenario(self, plant_id: str, scenario_id: str, *, allow_missing: bool) -> None:
        async def remove_entry(draft: HeadDraft) -> None:
            if not allow_missing or find_object_name(draft.head.scenarios, scenario_id):
                scenario_entry = get_scenario_entry(draft.head, scenario_id)
                draft.head.outbox.pruned.append(scenario_entry.name)
                draft.head.scenarios.remove(scenario_entry)

        await self._head_manager.update_head(plant_id, remove_entry)

    async def _get_or_create_scenario(self, request: CreateScenarioRequest) -> tuple[StoredPlan, StoredPlan]:
        """Return the plan that the scenario is compared with, and the scenario's plan."""
        scenario_id = _build_scenario_id(request.request_id or secrets.token_hex(6))
        head = await self._head_manager.wait_for_head(request.plant_id, is_planning_resolved)
        if not find_object_name(head.scenarios, scenario_id):
            await self._add_scenario_to_head(head, await self._plan_scenario(head, scenario_id, request))
            head = await self._store.get_existing_head(request.plant_id)
        scenario_entry = get_scenario_entry(head, scenario_id)
        scenario_plan = await self._store.load_plan_object(scenario_entry.name)
        if (
            request.changes
            and split_steps(scenario_entry, scenario_plan.record.scenario)[-1].changes != request.changes[:]
        ):
            raise PreconditionError(f"{scenario_id} holds other changes; drop it, or choose another id")
        return await self._store.load_plan_from_head(head, scenario_plan.info.previous_plan_id), scenario_plan

    async def _apply_steps(self, head: StoredHead, request: CreateScenarioRequest) -> tuple[Reviser, list[Step]]:
        """Apply the base scenario's pending steps, then `request.changes`, to a copy of `head`."""
        if not (request.changes or request.base_scenario_id):
            raise InputError([ValidationIssue("is empty; expected at least one change", "changes")])
        check_etag(request.etag, head)
        for change in request.changes:
            check_no_unknown_fields(change)
        steps = await self._load_base_steps(head, request.base_scenario_id) if request.base_scenario_id else []
        head_copy = StoredHead()
        head_copy.CopyFrom(head)
        reviser = await Reviser.from_head(self._store, self._settings, head_copy)
        for change in join_changes(steps):
            await reviser.apply_change(unwrap_change(change))
        if descriptions := [await reviser.apply_change(unwrap_change(change)) for change in request.changes]:
            step_info = ScenarioStep(
                step_id=secrets.token_hex(8),
                title=truncate_value(request.title or "; ".join(descriptions), _MAX_TITLE_LENGTH),
                change_count=len(request.changes),
                has_start_plan=request.HasField("start_plan"),
            )
            steps.append(Step(step_info, request.changes))
        return reviser, steps

    async def _load_base_steps(self, head: StoredHead, scenario_id: str) -> list[Step]:
        steps = await load_pending_steps(self._store, head, get_scenario_entry(head, scenario_id))
        revision = (await self.get_scenario(head, scenario_id)).plan.revision
        has_plant_push = any(change.HasField("plant_pushed") for change in join_changes(steps))
        if has_plant_push and revision != head.info.revision:
            raise PreconditionError(
                f"the scenario replaces all tables with those of revision {revision}, which would undo the "
                f"changes up to revision {head.info.revision}; drop it and start again from the live plan"
            )
        return steps

    async def _choose_start_plan(
        self, head: StoredHead, request: CreateScenarioRequest, steps: Sequence[Step], plant: Plant
    ) -> Plan | None:
        """Return the plan to search from, or None to search from the live plan.

        `request.start_plan` takes precedence. Otherwise, if any of `steps` had a start plan, the base scenario's plan
        is returned, because a search from the live plan might not reach that plan.
        """
        if request.HasField("start_plan"):
            return await asyncio.to_thread(decode_plan, plant, request.start_plan)
        if not any(step.info.has_start_plan for step in steps):
            return None
        base_result = (await self._store.load_plan_from_head(head, request.base_scenario_id)).result
        return await asyncio.to_thread(reindex_plan, base_result.plan, base_result.plant, plant)

    async def _plan_scenario(self, head: StoredHead, scenario_id: str, request: CreateScenarioRequest) -> StoredPlan:
        reviser, steps = await self._apply_steps(head, request)
        if not (reviser.plant and head.plan_count):
            raise PreconditionError(f"{head.info.plant_id} has no plan to compare a scenario with")
        previous_plan = await load_active_plan(self._store, reviser.head)
        start_plan = await self._choose_start_plan(head, request, steps, reviser.plant)
        (result, unrelated_saving), digest = await self._runner.plan_scenario(reviser.plant, previous_plan, start_plan)

        record = await asyncio.to_thread(encode_result, result, previous_plan.order_ids if previous_plan else None)
        record.first_plan_id, record.inputs_digest = head.info.first_plan_id, digest
        plan_info = record.info
        plan_info.plan_id, plan_info.revision = scenario_id, head.info.revision
        plan_info.previous_plan_id = head.info.plan.plan_id
        plan_info.create_time.GetCurrentTime()
        scenario = Scenario(
            scenario_id=scenario_id,
            title=truncate_value(join_titles(steps), _MAX_TITLE_LENGTH),
            changes=join_changes(steps),
            plan=plan_info,
            unrelated_saving=unrelated_saving,
            steps=[step.info for step in steps],
            draft=request.draft,
        )
        scenario.steps[-1].scenario_id = scenario_id
        record.scenario.CopyFrom(scenario)
        return await self._store.put_plan(head.info.plant_id, record, result)

    async def _add_scenario_to_head(self, head: StoredHead, plan: StoredPlan) -> None:
        """Add the scenario of `plan`, which was planned on `head`, to the plant's stored head."""
        summary = Scenario()
        summary.CopyFrom(plan.record.scenario)
        summary.ClearField("changes")
        scenario_entry = StoredObject(
            id=summary.scenario_id,
            name=plan.object_name,
            first_plan_id=plan.record.first_plan_id,
            step_id=summary.steps[-1].step_id,
            draft=summary.draft,
        )

        async def add_entry(draft: HeadDraft) -> None:
            if not (draft.is_same_plant(head) and await self._store.objects.get_object_info(plan.object_name)):
                await self._store.delete_object(plan.object_name)
                raise NotFoundError(f"{draft.plant_id} or the scenario was deleted while it was planned")
            if find_object_name(draft.head.scenarios, scenario_entry.id):  # A concurrent duplicate request added it.
                draft.head.outbox.pruned.append(plan.object_name)
            else:
                draft.append_and_prune_entries(draft.head.scenarios, scenario_entry, self._settings.keep_history)
                draft.enqueue_journal_entry(f"scenarios.{scenario_entry.id}", summary)

        await self._head_manager.update_head(head.info.plant_id, add_entry)


def _build_scenario_id(request_id: str) -> str:
    """Return "scenario-" followed by `request_id`, or by a hash if `request_id` is not valid in a journal key."""
    is_valid_key = re.fullmatch(r"[A-Za-z0-9_-]{1,40}", request_id)
    return f"scenario-{request_id if is_valid_key else hashlib.sha256(request_id.encode()).hexdigest()[:12]}"
