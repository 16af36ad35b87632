"""The JetStream store of each plant's head, journal, revisions, plans and reports."""

import asyncio
import re
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from google.protobuf.message import Message
from nats.js import errors as js_errors
from nats.js.api import KeyValueConfig, RetentionPolicy, StreamConfig
from nats.js.kv import KeyValue

from lotwise_model.ledgers import budgets, ledgers
from lotwise_model.plant import Plant
from lotwise_model.results.orders import OrderIds
from lotwise_model.results.result import Result
from lotwise_model.tables import CostLedger
from lotwise_transport.conversion.messages import M, truncate_value
from lotwise_transport.conversion.orders import extract_order_ids
from lotwise_transport.conversion.plan import decode_result
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from lotwise_transport.errors import ConflictError, NotFoundError
from lotwise_transport.nats import dead_letters, event_stream, events
from lotwise_transport.nats.broker import Broker
from lotwise_transport.nats.streams import Stream
from lotwise_transport.storage.cache import ObjectCache
from lotwise_transport.storage.objects import ObjectBucket
from lotwise_transport.storage.records import pack_record, unpack_record
from lotwise_transport.v1 import plant_pb2
from lotwise_transport.v1.history_pb2 import PlanInfo, PlanRecord, PlantInfo
from lotwise_transport.v1.store_pb2 import StoredHead, StoredObject

HEADS_BUCKET, JOURNAL_BUCKET, OBJECTS_BUCKET, UPLOADS_BUCKET = (
    f"LOTWISE_{name}" for name in ("HEADS", "JOURNAL", "OBJECTS", "UPLOADS")
)
REPLANS_STREAM, REPLAN_SUBJECT = "LOTWISE_REPLANS", "lotwise.replan"
REPORTS_SUFFIX = "/reports"  # Appended to a plan's object name to form the object name of its reports.


class Head(NamedTuple):
    record: StoredHead
    version: int  # The key-value revision, for compare-and-set. 0 if the head is not stored yet.


@dataclass(frozen=True, eq=False)
class StoredPlan:
    object_name: str
    record: PlanRecord
    result: Result

    @property
    def info(self) -> PlanInfo:
        return self.record.info

    @cached_property
    def order_ids(self) -> OrderIds:
        return extract_order_ids(self.record.plan)


class Store:
    def __init__(
        self, broker: Broker, heads: KeyValue, journal: KeyValue, objects: ObjectBucket, uploads: ObjectBucket
    ):
        self.broker = broker
        self.events, self.tickets = Stream(broker, events.STREAM), Stream(broker, REPLANS_STREAM)
        self.uploads = uploads  # The data of changes that are too large for an event.
        self._heads, self._journal, self.objects = heads, journal, objects
        self._cache = ObjectCache()

    @classmethod
    async def open(cls, broker: Broker) -> Self:
        """Open the store, creating any missing streams and buckets."""
        store = cls(
            broker,
            await _open_bucket(broker, HEADS_BUCKET),
            await _open_bucket(broker, JOURNAL_BUCKET),
            await ObjectBucket.open(broker, OBJECTS_BUCKET),
            await ObjectBucket.open(broker, UPLOADS_BUCKET, event_stream.RETENTION_SECONDS),
        )
        await broker.ensure_stream(
            StreamConfig(name=REPLANS_STREAM, subjects=[f"{REPLAN_SUBJECT}.*"], retention=RetentionPolicy.WORK_QUEUE)
        )
        await dead_letters.ensure_stream(broker)
        try:
            await broker.js.stream_info(events.STREAM)
        except js_errors.NotFoundError:
            # The event stream is missing, but head records may exist. Start the new stream's sequence numbers above the
            # highest stored `cursor`.
            cursors = [(await store.get_head(plant_id)).record.cursor for plant_id in await store.list_plant_ids()]
            await event_stream.create_stream(broker, max(cursors) + 1 if cursors else None)
        await event_stream.disable_deduplication(broker)
        return store

    # Heads

    async def list_plant_ids(self) -> list[str]:
        """Return the sorted plant ids that have a head.

        This includes ids without a plant, because a rejected change also creates a head.
        """
        subjects = await Stream(self.broker, f"KV_{HEADS_BUCKET}").list_subjects(">")
        return sorted(subject.rpartition(".")[2] for subject in subjects)

    async def get_head(self, plant_id: str) -> Head:
        """Return the head of `plant_id`, or an empty head with version 0 if none is stored.

        Raises:
            InputError: If `plant_id` is malformed.
            NewerFormatError: If a later version of lotwise wrote the head.
        """
        events.check_plant_id(plant_id)
        try:
            entry = await self._heads.get(plant_id)
        except js_errors.KeyNotFoundError:
            return Head(StoredHead(info=PlantInfo(plant_id=plant_id)), 0)
        return Head(unpack_record(StoredHead, entry.value or b""), entry.revision or 0)

    async def get_existing_head(self, plant_id: str) -> StoredHead:
        """Return the head record of `plant_id`. Raise NotFoundError if the plant has not been pushed."""
        if not (head := (await self.get_head(plant_id)).record).info.revision:
            raise NotFoundError(f"there is no plant {plant_id}; push it first")
        return head

    async def swap_head(self, head: Head) -> Head:
        """Write `head` by compare-and-set, and return it with its new version.

        Raises:
            ConflictError: If the stored head has changed since `head` was read.
        """
        plant_id = head.record.info.plant_id
        try:
            return Head(head.record, await self._heads.update(plant_id, pack_record(head.record), head.version))
        except js_errors.KeyWrongLastSequenceError:
            raise ConflictError(f"the head of {plant_id} was changed concurrently by another planner") from None

    async def remove_head(self, head: Head) -> None:
        """Delete `head`, unless the stored head has changed since it was read."""
        subject = f"$KV.{HEADS_BUCKET}.{head.record.info.plant_id}"
        await Stream(self.broker, f"KV_{HEADS_BUCKET}").purge_subject(subject, head.version)

    # The journal

    async def get_journal_entry(self, message_type: type[M], key: str) -> M | None:
        """Return the journal entry at `key` as a `message_type`, or None if there is none."""
        try:
            return unpack_record(message_type, (await self._journal.get(key)).value or b"")
        except js_errors.KeyNotFoundError:
            return None

    async def put_journal_entry(self, key: str, packed_record: bytes) -> None:
        """Write `packed_record`, the output of `pack_record`, to the journal at `key`."""
        await self._journal.put(key, packed_record)

    # Revisions, plans and reports

    async def put_plant(self, plant_id: str, plant: Plant) -> str:
        """Store `plant` as a new object of `plant_id`, and return the object's name."""
        object_name = _generate_object_name(plant_id)
        await self.objects.put_object(object_name, await asyncio.to_thread(lambda: pack_record(encode_plant(plant))))
        self._cache.put_object(object_name, plant, plant)
        return object_name

    async def load_plant_object(self, object_name: str) -> Plant:
        """Return the plant stored as `object_name`. Raise NotFoundError if the object does not exist."""
        if isinstance(cached_plant := self._cache.get_object(object_name), Plant):
            return cached_plant
        data = await self.objects.get_object(object_name)
        plant = await asyncio.to_thread(lambda: decode_plant(unpack_record(plant_pb2.Plant, data)))
        self._cache.put_object(object_name, plant, plant)
        return plant

    async def put_plan(self, plant_id: str, record: PlanRecord, result: Result) -> StoredPlan:
        """Store `record` as a new object of `plant_id` and return it. `result` is the decoded `record`."""
        plan = StoredPlan(_generate_object_name(plant_id), record, result)
        await self.objects.put_object(plan.object_name, await asyncio.to_thread(pack_record, record))
        self._cache.put_object(plan.object_name, plan, result.plant)
        return plan

    async def load_plan(self, plant_id: str, plan_id: str = "") -> StoredPlan:
        """Return the plan `plan_id` of `plant_id`. See `load_plan_from_head` for the accepted ids and errors."""
        return await self.load_plan_from_head(await self.get_existing_head(plant_id), plan_id)

    async def load_plan_from_head(self, head: StoredHead, plan_id: str = "") -> StoredPlan:
        """Return a plan that `head` refers to.

        Args:
            head: The plant's head record.
            plan_id: The id of a plan or scenario, "budget", or "current" (the default).

        Raises:
            NotFoundError: If the plan does not exist or has been pruned.
        """
        return await self.load_plan_object(_resolve_plan_object_name(head, plan_id or "current"))

    async def load_plan_object(self, object_name: str) -> StoredPlan:
        """Return the plan stored as `object_name`. Raise NotFoundError if the object does not exist."""
        if not isinstance(plan := self._cache.get_object(object_name), StoredPlan):
            record = await asyncio.to_thread(unpack_record, PlanRecord, await self.objects.get_object(object_name))
            plan = StoredPlan(object_name, record, await asyncio.to_thread(decode_result, record))
            self._cache.put_object(object_name, plan, plan.result.plant)
        return plan

    async def load_baseline(self, plant_id: str, plan: StoredPlan) -> CostLedger | None:
        """Return the baseline ledger for reports on `plan`, for use when the plant's budget is missing or lacks costs.

        If the plant has no budget, the ledger is built from the plant's first plan. If the budget was stored without
        costs, the ledger is built from the plan that the budget was set from.

        Args:
            plant_id: The id of the plant.
            plan: The plan that the reports describe.

        Returns:
            The ledger, reindexed to the plant of `plan`, or None in any of these cases: the budget has costs; the
            budget was not set from a plan; there is no budget and `plan` is the first plan.
        """
        if (budget := plan.result.plant.budget) is None:
            plan_id = "" if plan.record.first_plan_id == plan.info.plan_id else plan.record.first_plan_id
        elif (budgets.mark_periods_with_values(budget.production) & ~budgets.mark_costed_periods(budget)).any():
            plan_id = (await self.get_existing_head(plant_id)).info.budget_plan_id
        else:
            return None
        if not plan_id:
            return None
        baseline_result = (await self.load_plan(plant_id, plan_id)).result
        return await asyncio.to_thread(
            lambda: ledgers.reindex_ledger(
                budgets.build_plan_ledger(baseline_result.evaluation), baseline_result.plant, plan.result.plant
            )
        )

    async def put_reports(self, plan: StoredPlan, reports: Message) -> None:
        """Store `reports` alongside `plan`."""
        await self.objects.put_object(plan.object_name + REPORTS_SUFFIX, await asyncio.to_thread(pack_record, reports))

    async def load_reports(self, plan: StoredPlan, message_type: type[M]) -> M | None:
        """Return the stored reports of `plan` as a `message_type`, or None if there are none."""
        with suppress(NotFoundError):
            return await asyncio.to_thread(
                unpack_record, message_type, await self.objects.get_object(plan.object_name + REPORTS_SUFFIX)
            )
        return None

    async def delete_object(self, object_name: str) -> None:
        """Delete the object `object_name` and any reports stored with it."""
        self._cache.evict_object(object_name)
        await asyncio.gather(
            self.objects.delete_object(object_name + REPORTS_SUFFIX), self.objects.delete_object(object_name)
        )

    # Deleting a plant

    async def get_last_sequences(self) -> dict[str, int]:
        """Return the last sequence number of each stream that `purge_plant` purges, by stream name."""
        stream_names = (
            events.STREAM,
            REPLANS_STREAM,
            f"KV_{JOURNAL_BUCKET}",
            f"OBJ_{OBJECTS_BUCKET}",
            f"OBJ_{UPLOADS_BUCKET}",
            dead_letters.STREAM,
        )
        return {stream_name: await Stream(self.broker, stream_name).get_last_sequence() for stream_name in stream_names}

    async def purge_plant(self, plant_id: str, max_sequences: Mapping[str, int]) -> None:
        """Delete all data of `plant_id` except the head.

        Args:
            plant_id: The id of the deleted plant.
            max_sequences: The highest sequence number to delete, by stream name. With these bounds, a delayed retry
                cannot delete the data of a new plant with the same id.
        """
        for stream_name, subject in (
            (events.STREAM, events.build_subject(plant_id, ">")),
            (REPLANS_STREAM, f"{REPLAN_SUBJECT}.{plant_id}"),
            (f"KV_{JOURNAL_BUCKET}", f"$KV.{JOURNAL_BUCKET}.{plant_id}.>"),
        ):
            await Stream(self.broker, stream_name).purge_subject(subject, max_sequences[stream_name])
        for bucket in (self.objects, self.uploads):
            for object_name in await bucket.list_object_names():
                if object_name.startswith(f"{plant_id}/"):
                    self._cache.evict_object(object_name)
                    await bucket.delete_object(object_name, max_sequences[bucket.stream.name])
        await dead_letters.delete_plant_dead_letters(self.broker, plant_id, max_sequences[dead_letters.STREAM])


def find_object_name(stored_objects: Iterable[StoredObject], object_id: str) -> str | None:
    """Return the name under which an object is stored, or None if `object_id` is not in `stored_objects`.

    Args:
        stored_objects: A head's list of plans, scenarios or revisions.
        object_id: The id of the plan, scenario or revision.
    """
    return next((stored_object.name for stored_object in stored_objects if stored_object.id == object_id), None)


def _resolve_plan_object_name(head: StoredHead, plan_id: str) -> str:
    """Return the object name of `plan_id`, which is a plan id, a scenario id, "current" or "budget".

    Raises:
        NotFoundError: If `head` has no such plan.
    """
    plant_info, plan_id_by_alias = head.info, {"current": head.info.plan.plan_id, "budget": head.info.budget_plan_id}
    if object_name := find_object_name([*head.plans, *head.scenarios], plan_id_by_alias.get(plan_id, plan_id)):
        return object_name
    if plan_id == "current":
        reason = f" ({plant_info.failure.reason})" if plant_info.HasField("failure") else ""
        raise NotFoundError(f"{plant_info.plant_id} has no plan yet{reason}")
    if plan_id == "budget":
        raise NotFoundError(f"{plant_info.plant_id} has no plan that is set as the budget")
    id_match = re.fullmatch(r"plan-([1-9][0-9]{0,9})(-[0-9a-f]{6})?", plan_id)
    if id_match and int(id_match[1]) <= head.plan_count:
        if head.id_suffix:
            raise NotFoundError(
                f"{plan_id} of {plant_info.plant_id} has been pruned, or was lost in a restore or a deletion; "
                f"the current plan is {plant_info.plan.plan_id}"
            )
        raise NotFoundError(f"{plan_id} of {plant_info.plant_id} has been pruned")
    raise NotFoundError(f"{plant_info.plant_id} has no plan or scenario {truncate_value(plan_id)!r}")


def _generate_object_name(plant_id: str) -> str:
    """Return a unique object name, so that concurrent planners never overwrite each other's objects."""
    return f"{plant_id}/{secrets.token_hex(8)}"


async def _open_bucket(broker: Broker, bucket_name: str) -> KeyValue:
    try:
        return await broker.js.key_value(bucket_name)
    except js_errors.BucketNotFoundError:
        # `direct=False`, because a direct get may be answered by a stale replica.
        return await broker.js.create_key_value(
            KeyValueConfig(bucket_name, replicas=broker.replica_count, direct=False)
        )
