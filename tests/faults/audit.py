"""Compares lotwise's stored data and published events with a reference model of the acknowledged changes."""

import json
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from lotwise_transport.conversion.plant import decode_plant
from lotwise_transport.nats import dead_letters, events
from lotwise_transport.nats.event_parsing import parse_event
from lotwise_transport.v1 import planner_pb2 as rpc
from tests.faults.traffic import ITEMS, PERIODS


@dataclass
class Evidence:
    """The observed inputs, outputs and stored state of one plant."""

    acknowledged_changes: dict  # The acknowledged `Change` objects, by id.
    stream_ids: list  # The ids of the changes in the stream, in stream order, including duplicates.
    published_events: dict  # The payloads of lotwise's events, by kind, in stream order.
    applied_ids: list  # The ids in the plant's revisions, the oldest first.
    quantities: dict  # Demand by (item, period), and opening stock by item.
    plans: list  # (id, revision, cost) of each stored plan, the oldest first.
    dead_letter_ids: set  # The ids of the dead letters.


async def gather_evidence(broker, planner_stub, plant_ids, acknowledged_changes):
    stream_ids, published_events = defaultdict(list), defaultdict(lambda: defaultdict(list))
    async for message in _iter_stream_messages(broker):
        plant_id, kind = events.split_subject(message.subject)
        if kind in events.OUTGOING_TYPES:
            published_events[plant_id][kind].append(json.loads(message.data)["data"])
        elif kind != "plant.pushed":
            stream_ids[plant_id].append(_parse_change_id(kind, message))
    stored_dead_letters = await dead_letters.list_dead_letters(broker)

    evidence = {}
    for plant_id in plant_ids:
        revisions = await _list_all_pages(planner_stub.ListRevisions, rpc.ListRevisionsRequest, "revisions", plant_id)
        plans = await _list_all_pages(planner_stub.ListPlans, rpc.ListPlansRequest, "plans", plant_id)
        plant = decode_plant((await planner_stub.GetRevision(rpc.GetRevisionRequest(plant_id=plant_id))).plant)
        evidence[plant_id] = Evidence(
            acknowledged_changes={
                change_id: change for change_id, change in acknowledged_changes.items() if change.plant_id == plant_id
            },
            stream_ids=stream_ids[plant_id],
            published_events=published_events[plant_id],
            applied_ids=[change.id for revision in revisions for change in revision.changes][1:],
            quantities=_read_quantities(plant),
            plans=[(plan.plan_id, plan.revision, plan.summary.cost) for plan in plans],
            dead_letter_ids={
                _parse_change_id(kind, dead_letter)
                for dead_letter in stored_dead_letters
                for dead_letter_plant_id, kind in [events.split_subject(dead_letter.subject)]
                if dead_letter_plant_id == plant_id
            },
        )
    return evidence


def find_violations(evidence):
    """Return one line for each violated guarantee of each plant in `evidence`."""
    return [
        f"{plant_id}: {description}: {sorted(map(str, violations))[:5]}"
        for plant_id, plant_evidence in evidence.items()
        for description, violations in (*_check_changes(plant_evidence), *_check_plans(plant_evidence))
        if violations
    ]


def _check_changes(evidence):
    """Yield (description, violations) for each guarantee about the changes in `evidence`."""
    changes = [evidence.acknowledged_changes[change_id] for change_id in dict.fromkeys(evidence.stream_ids)]
    valid_changes = [change for change in changes if change.is_valid]
    expected_ids, applied_ids = [change.id for change in valid_changes], evidence.applied_ids
    rejected_ids = {payload["id"] for payload in evidence.published_events["change.rejected"]}

    yield "lost by the broker", set(evidence.acknowledged_changes) - set(evidence.stream_ids)
    yield "acknowledged and never applied", set(expected_ids) - set(applied_ids)
    yield (
        "applied twice",
        {previous_id for previous_id, next_id in pairwise(sorted(applied_ids)) if previous_id == next_id},
    )
    yield (
        "applied out of order",
        [
            actual_id
            for actual_id, expected_id in zip(applied_ids, expected_ids, strict=False)
            if actual_id != expected_id
        ],
    )
    yield (
        "differs from the reference model",
        _compute_expected_quantities(valid_changes).items() ^ evidence.quantities.items(),
    )
    yield "not rejected", {change.id for change in changes if change.effect == "unknown"} - rejected_ids
    yield "wrongly rejected", rejected_ids & set(expected_ids)
    yield (
        "missing or unexpected dead letter",
        evidence.dead_letter_ids ^ {change.id for change in changes if change.effect == "garbage"},
    )


def _check_plans(evidence):
    """Yield (description, violations) for each guarantee about the plans and reports in `evidence`."""
    published_events, latest_revision = evidence.published_events, 1 + len(evidence.applied_ids)
    announced_plans = list(
        dict.fromkeys(
            (payload["plan_id"], payload["revision"], payload["cost"]) for payload in published_events["plan.published"]
        )
    )
    ready_reports = {(payload["plan_id"], payload["report"]) for payload in published_events["report.ready"]}
    plan_results = [*published_events["plan.published"], *published_events["plan.failed"]]
    # A truncated `caused_by` list implies every change up to its revision.
    truncated_revision = max(
        (payload["revision"] for payload in plan_results if payload["caused_by_truncated"]), default=1
    )
    cause_ids = {change_id for payload in plan_results for change_id in payload["caused_by"]}

    for plans in (evidence.plans, announced_plans):
        yield (
            "plan revisions are not increasing",
            [next_plan for previous_plan, next_plan in pairwise(plans) if next_plan[1] <= previous_plan[1]],
        )
    yield "stored and never announced", set(evidence.plans) - set(announced_plans)
    yield "announced and not stored", set(announced_plans) - set(evidence.plans)
    yield (
        "never reported",
        {(plan[0], report_name) for plan in evidence.plans for report_name in ("variance", "weeks")} - ready_reports,
    )
    yield "missing from every caused_by list", set(evidence.applied_ids[truncated_revision - 1 :]) - cause_ids
    yield (
        "the newest revision has no plan",
        {latest_revision} - {payload["revision"] for payload in published_events["plan.published"]},
    )


def _compute_expected_quantities(changes):
    quantities = dict.fromkeys([*ITEMS, *((item_id, period_id) for item_id in ITEMS for period_id in PERIODS)], 0)
    for change in changes:
        cell = change.item if change.effect == "count" else (change.item, change.period)
        quantities[cell] = change.quantity + (quantities[cell] if change.effect == "add" else 0)
    return quantities


def _read_quantities(plant):
    quantities = dict(zip(plant.items.ids, plant.items.opening_stock.tolist(), strict=True))
    for item_id, demand_row in zip(plant.items.ids, plant.demand.ordinary.tolist(), strict=True):
        quantities |= {
            (item_id, period_id): quantity for period_id, quantity in zip(plant.periods.ids, demand_row, strict=True)
        }
    return quantities


def _parse_change_id(kind, message):
    if message.data.startswith(b"garbage"):
        return message.data.split()[1].decode()
    return parse_event(kind, message.headers, message.data).id


async def _iter_stream_messages(broker):
    last_sequence = (await broker.js.stream_info(events.STREAM)).state.last_seq
    subscription = await broker.js.subscribe(f"{events.SUBJECT_PREFIX}.>", stream=events.STREAM, ordered_consumer=True)
    while True:
        yield (message := await subscription.next_msg(60))
        if message.metadata.sequence.stream >= last_sequence:
            break
    await subscription.unsubscribe()


async def _list_all_pages(rpc_method, request_type, field_name, plant_id):
    """Return the entries of all pages, oldest first."""
    entries, page_token = [], ""
    while True:
        page = await rpc_method(request_type(plant_id=plant_id, page_size=500, page_token=page_token))
        entries += getattr(page, field_name)
        if not (page_token := page.next_page_token):
            return entries[::-1]
