"""Applies change messages to a plant. Events, RPCs, dry runs and scenarios all use this module."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from google.protobuf.message import Message

from lotwise_io.b2mml.performance import parse_actual_lines
from lotwise_io.change_lines import ChangeResult, Line
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.results.options import Options
from lotwise_model.results.orders import reindex_plan
from lotwise_model.validation.plant import validate_grids, validate_plant
from lotwise_planner.changes import actuals, budget, demand, edits, open_orders, releases, stock
from lotwise_planner.changes.closing import CloseRequest, close_period
from lotwise_planner.changes.push import push_tables
from lotwise_planner.server.pipeline_runner import load_active_plan
from lotwise_planner.server.steps import (
    get_scenario_entry,
    join_changes,
    join_titles,
    load_pending_steps,
    record_adoption,
)
from lotwise_transport.config.settings import Settings
from lotwise_transport.conversion.messages import PartialParseError, get_explicit_fields
from lotwise_transport.conversion.plan import decode_options
from lotwise_transport.conversion.plant import decode_plant
from lotwise_transport.errors import LimitError, NotFoundError, PreconditionError
from lotwise_transport.storage.store import Store, find_object_name
from lotwise_transport.v1 import changes_pb2 as changes
from lotwise_transport.v1.store_pb2 import StoredHead

_LINE_HANDLERS: dict[type[Message], Callable[[Plant, Sequence[Line]], ChangeResult]] = {
    changes.DemandRevised: demand.revise_demand,
    changes.SalesOrdersRevised: open_orders.revise_sales_orders,
    changes.ReceiptsRevised: open_orders.revise_receipts,
    changes.StockCounted: stock.apply_stock_count,
    changes.BatchesRevised: stock.revise_batches,
    changes.CapacityChanged: edits.change_capacity,
    changes.HolidaysRevised: edits.revise_holidays,
    changes.LimitsChanged: edits.change_limits,
    changes.OrdersFirmed: edits.revise_firm_orders,
    changes.OrdersReleased: releases.release_orders,
    changes.SequencePinned: edits.pin_sequence,
    changes.ActualsRecorded: actuals.record_actuals,
    changes.BudgetSet: budget.set_budget_from_lines,
}


def requires_current_plan(change: Message) -> bool:
    """Return whether `change` reads the current plan.

    Such a change must wait for pending replans, so that its effect is deterministic.
    """
    return isinstance(change, changes.PeriodClosed) or (
        isinstance(change, changes.BudgetSet) and change.plan_id == "current"
    )


def unwrap_change(change: changes.Change) -> Message:
    """Return the message in the `kind` oneof of `change`. Raise InputError if none is set."""
    if not (kind := change.WhichOneof("kind")):
        kinds = ", ".join(field.name for field in change.DESCRIPTOR.fields)
        raise InputError([ValidationIssue(f"a change is empty; expected one of {kinds}", "changes")])
    message: Message = getattr(change, kind)
    return message


class Reviser:
    """Applies changes to a plant and its head in memory. A rejected change leaves both unmodified."""

    def __init__(self, store: Store, settings: Settings, head: StoredHead, plant: Plant | None) -> None:
        self.head, self.plant = head, plant
        self._store, self._settings = store, settings

    @classmethod
    async def from_head(cls, store: Store, settings: Settings, head: StoredHead) -> "Reviser":
        plant = await store.load_plant_object(head.revisions[-1].name) if head.revisions else None
        return cls(store, settings, head, plant)

    async def apply_change(self, change: Message) -> str:
        """Apply `change` as the next revision, and return a short description of it."""
        new_head = StoredHead()
        new_head.CopyFrom(self.head)
        new_head.info.revision += 1
        result = await self._dispatch_change(self.plant, change, new_head)
        validate_revised_plant = validate_grids if isinstance(change, changes.DemandRevised) else validate_plant
        await asyncio.to_thread(validate_revised_plant, result.plant)
        self.head.CopyFrom(new_head)
        self.plant = result.plant
        return result.description

    async def collect_all_issues(self, error: PartialParseError) -> InputError:
        """Return an error with the parse issues of `error` plus the validation issues of the parsed fields."""
        issues, invalid_rows = list(error.faults), {(issue.source, issue.row) for issue in error.faults}
        if self.plant and type(error.partial_message) in _LINE_HANDLERS:
            try:
                await asyncio.to_thread(_apply_lines, self.plant, error.partial_message)
            except InputError as validation_error:
                # Do not also report an unparsable field as missing.
                issues += [
                    issue
                    for issue in validation_error.faults
                    if issue.value is not None or (issue.source, issue.row) not in invalid_rows
                ]
        return InputError(sorted(issues, key=lambda issue: issue.row or 0))

    async def _dispatch_change(self, plant: Plant | None, change: Message, head: StoredHead) -> ChangeResult:
        """Apply `change` to `plant` with the handler for the change's type. `head` is modified in place."""
        if isinstance(change, changes.PlantPushed):
            return await self._push_plant(plant, change, head)
        if plant is None:
            raise NotFoundError(f"there is no plant {head.info.plant_id}; push it first")
        match change:
            case changes.PeriodClosed():
                return await self._close_period(plant, change, head)
            case changes.ScenarioAdopted():
                return await self._adopt_scenario(plant, change.scenario_id, head)
            case changes.PlanRequested():
                self._check_time_limit(decode_options(change.options, plant.settings))
                head.replan.options.CopyFrom(change.options)
                head.replan.requested_revision = head.info.revision
                return ChangeResult(plant, "A new search")
            case changes.BudgetSet():
                if not (change.plan_id or change.lines):
                    raise InputError([ValidationIssue("expected plan_id or lines", "data")])
                head.info.budget_plan_id = ""
                if _has_exclusive_field(change, "plan_id"):
                    plan = await self._store.load_plan_from_head(self.head, change.plan_id)
                    if find_object_name(head.plans, plan.info.plan_id):
                        head.info.budget_plan_id = plan.info.plan_id
                    return await asyncio.to_thread(
                        budget.set_budget_from_plan, plant, plan.result.evaluation, plan.info.plan_id
                    )
            case changes.ActualsRecorded() if _has_exclusive_field(change, "b2mml"):
                return await asyncio.to_thread(
                    lambda: actuals.record_actuals(plant, parse_actual_lines(plant, change.b2mml))
                )
        return await asyncio.to_thread(_apply_lines, plant, change)

    async def _push_plant(
        self, live_plant: Plant | None, change: changes.PlantPushed, head: StoredHead
    ) -> ChangeResult:
        if not change.HasField("plant"):
            raise InputError([ValidationIssue("is missing; expected the plant's tables", "plant")])
        if live_plant is None:
            await self._check_plant_limit()
        pushed_plant = await asyncio.to_thread(decode_plant, change.plant)
        self._check_time_limit(Options.from_settings(pushed_plant.settings))
        if change.restart:
            head.restart_revision = head.info.revision
            head.info.budget_plan_id = head.info.first_plan_id = ""
        return await asyncio.to_thread(push_tables, None if change.restart else live_plant, pushed_plant)

    async def _close_period(self, plant: Plant, change: changes.PeriodClosed, head: StoredHead) -> ChangeResult:
        active_plan = await load_active_plan(self._store, head)
        if active_plan and (plan := reindex_plan(active_plan.result.plan, active_plan.result.plant, plant)):
            request = CloseRequest(**get_explicit_fields(change))
            return await asyncio.to_thread(close_period, plant, plan, active_plan.order_ids, request)
        raise PreconditionError(f"cannot close {plant.periods.ids[0]}: it has no plan to derive actuals from")

    async def _adopt_scenario(self, plant: Plant, scenario_id: str, head: StoredHead) -> ChangeResult:
        entry = get_scenario_entry(head, scenario_id)
        steps = await load_pending_steps(self._store, head, entry)
        for change in join_changes(steps):
            plant = (await self._dispatch_change(plant, unwrap_change(change), head)).plant
        record_adoption(head, entry, steps)
        return ChangeResult(plant, f"Adopted: {join_titles(steps)}")

    def _check_time_limit(self, options: Options) -> None:
        if (options.seconds or 0) > (max_seconds := self._settings.max_solve_seconds):
            raise LimitError(
                f"a time limit of {options.seconds:g} s is more than {max_seconds:g} s (--max-solve-seconds)"
            )

    async def _check_plant_limit(self) -> None:
        max_plants = self._settings.max_plants
        if len(plant_ids := await self._store.list_plant_ids()) >= max_plants:
            heads = await asyncio.gather(*map(self._store.get_head, plant_ids))
            if sum(head.record.info.revision > 0 for head in heads) >= max_plants:
                raise LimitError(f"the planner already stores {max_plants:,} plants (--max-plants)")


class _LazyLines(Sequence[Line]):
    """Converts each line on access, because converting a million at once would take hundreds of megabytes."""

    def __init__(self, messages: Sequence[Message]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def __getitem__(self, index: Any) -> Any:
        selection = self._messages[index]
        return _LazyLines(selection) if isinstance(index, slice) else get_explicit_fields(selection)


def _apply_lines(plant: Plant, change: Any) -> ChangeResult:
    if not change.lines:
        return ChangeResult(plant, "No lines")
    return _LINE_HANDLERS[type(change)](plant, _LazyLines(change.lines))


def _has_exclusive_field(change: Any, field_name: str) -> bool:
    """Return whether `field_name` is set in `change`. Raise InputError if `change` also has lines."""
    if getattr(change, field_name) and change.lines:
        raise InputError([ValidationIssue(f"expected {field_name} or lines, but not both", "data")])
    return bool(getattr(change, field_name))
