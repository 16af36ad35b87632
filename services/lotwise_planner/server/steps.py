"""The steps of scenarios.

A scenario that is built on another shares its steps. The journal records each adopted step, so a shared step
reaches the live plant once, whichever of those scenarios are adopted and in whatever order.
"""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from google.protobuf.empty_pb2 import Empty

from lotwise_planner.server.heads import HeadDraft, get_journal_entry
from lotwise_transport.conversion.messages import truncate_value
from lotwise_transport.errors import NotFoundError, PreconditionError
from lotwise_transport.storage.store import Store
from lotwise_transport.v1.changes_pb2 import Change
from lotwise_transport.v1.history_pb2 import Scenario, ScenarioStep
from lotwise_transport.v1.store_pb2 import StoredHead, StoredObject


class Step(NamedTuple):
    info: ScenarioStep
    changes: Sequence[Change]


def get_scenario_entry(head: StoredHead, scenario_id: str) -> StoredObject:
    """Return the entry of `scenario_id` in `head.scenarios`, or raise NotFoundError."""
    for scenario_entry in head.scenarios:
        if scenario_entry.id == scenario_id:
            return scenario_entry
    raise NotFoundError(
        f"{head.info.plant_id} has no scenario {truncate_value(scenario_id)!r}; it may have been adopted or dropped"
    )


def split_steps(scenario_entry: StoredObject, scenario: Scenario) -> list[Step]:
    """Split the changes of `scenario` into steps. A scenario that was stored without steps becomes a single step."""
    if not scenario.steps:
        step_info = ScenarioStep(
            step_id=_get_last_step_id(scenario_entry),
            title=scenario.title,
            change_count=len(scenario.changes),
            scenario_id=scenario.scenario_id,
        )
        return [Step(step_info, scenario.changes[:])]
    steps, start_index = [], 0
    for step_info in scenario.steps:
        steps.append(Step(step_info, scenario.changes[start_index : start_index + step_info.change_count]))
        start_index += step_info.change_count
    return steps


async def load_pending_steps(store: Store, head: StoredHead, scenario_entry: StoredObject) -> list[Step]:
    """Return the steps of the scenario `scenario_entry` that have not been adopted.

    Raises:
        PreconditionError: If the scenario's last step has already been adopted.
    """
    steps = split_steps(scenario_entry, (await store.load_plan_object(scenario_entry.name)).record.scenario)
    adoption_markers = await asyncio.gather(
        *(get_journal_entry(store, head, Empty, _get_journal_key(step)) for step in steps)
    )
    # The last step was adopted from another scenario while this scenario was being planned.
    if adoption_markers[-1] is not None:
        raise PreconditionError(f"all changes of {scenario_entry.id} have already been adopted; drop it")
    return [step for step, adoption_marker in zip(steps, adoption_markers, strict=True) if adoption_marker is None]


def record_adoption(head: StoredHead, scenario_entry: StoredObject, steps: Sequence[Step]) -> None:
    """Mark `steps` as adopted, and remove from `head` every scenario whose last step is in `steps`.

    The stored object of `scenario_entry`, the adopted scenario, is retained so that the next replan can reuse the
    scenario's plan.
    """
    for step in steps:
        HeadDraft(head).enqueue_journal_entry(_get_journal_key(step), Empty())
    if head.replan.adopted:
        head.outbox.pruned.append(head.replan.adopted)
    head.replan.adopted = scenario_entry.name
    step_ids = {step.info.step_id for step in steps}
    for adopted_entry in [
        candidate_entry for candidate_entry in head.scenarios if _get_last_step_id(candidate_entry) in step_ids
    ]:
        if adopted_entry.name != head.replan.adopted:
            head.outbox.pruned.append(adopted_entry.name)
        head.scenarios.remove(adopted_entry)


def join_changes(steps: Sequence[Step]) -> list[Change]:
    return [change for step in steps for change in step.changes]


def join_titles(steps: Sequence[Step]) -> str:
    return " + ".join(step.info.title for step in steps)


def _get_last_step_id(scenario_entry: StoredObject) -> str:
    """Return `scenario_entry.step_id`, or the random part of the object name if the entry has no step id."""
    return scenario_entry.step_id or scenario_entry.name.rpartition("/")[2]


def _get_journal_key(step: Step) -> str:
    return f"steps.{step.info.step_id}"
