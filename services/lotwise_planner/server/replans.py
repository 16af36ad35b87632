"""Plans the newest revision of a plant, stores the plan and publishes it.

A plant that needs a plan has one ticket in a queue that all planners share. A burst of changes is therefore planned
once, a plant occupies at most one worker, and the ticket of a crashed planner is redelivered to another.
"""

import asyncio
import time
from dataclasses import dataclass, field

import structlog
from nats.aio.msg import Msg

from lotwise_model.issues import InputError
from lotwise_model.results.result import Result
from lotwise_model.results.solve_request import NotApplicableError
from lotwise_planner.order_ids import assign_order_ids
from lotwise_planner.pipeline import InvalidPlanError
from lotwise_planner.server.heads import HeadDraft, HeadManager
from lotwise_planner.server.intake import ChangeIntake
from lotwise_planner.server.pipeline_runner import PipelineRunner, load_active_plan
from lotwise_transport.config.settings import Settings
from lotwise_transport.conversion.messages import get_optional_field, truncate_value
from lotwise_transport.conversion.plan import decode_options, encode_result
from lotwise_transport.errors import BusyError, DeadlineError, ServiceError, UnavailableError
from lotwise_transport.nats.broker import is_transient
from lotwise_transport.storage.store import StoredPlan
from lotwise_transport.telemetry import metrics, tracing
from lotwise_transport.v1.events_pb2 import PlanFailed, PlanPublished
from lotwise_transport.v1.history_pb2 import PlanInfo, PlanRecord
from lotwise_transport.v1.store_pb2 import StoredHead, StoredObject

log = structlog.get_logger()

CONSUMER_NAME = "replans"
DEBOUNCE_SECONDS = 0.04  # A burst ends after this long without a change.
MAX_DEBOUNCE_SECONDS = 2.0  # A continuous flow of changes is still planned after this long.
# Seconds that another service may be unreachable or compiling its kernels before `plan.failed` is published.
UNAVAILABLE_TIMEOUT = 120.0
_RETRY_DELAY = 0.5  # Seconds. It doubles with each aborted call.
# A call is "aborted" if it ends without a response after the service worked on it. The plant may be the cause.
_MIN_ABORTED_CALL_DURATION = 3.0  # Seconds.
_ABORTED_CALLS_BEFORE_FAILURE_EVENT = 3
_MAX_ABORTED_CALLS = 6
_MAX_DELIVERIES = 20


@dataclass
class _RetryState:
    """The retry state of one ticket."""

    delivery_count: int
    start_time: float = field(default_factory=time.monotonic)
    aborted_call_count: int = 0
    delay: float = 0.0  # Seconds before the next attempt.

    @property
    def elapsed_seconds(self) -> float:
        return time.monotonic() - self.start_time

    @property
    def backoff_factor(self) -> int:
        """The multiplier of the next attempt's delay and deadlines."""
        return 1 << self.aborted_call_count


class Replanner:
    def __init__(
        self, head_manager: HeadManager, intake: ChangeIntake, runner: PipelineRunner, settings: Settings
    ) -> None:
        self._head_manager, self._store, self._intake, self._runner = head_manager, head_manager.store, intake, runner
        self._settings = settings
        self._semaphore = asyncio.Semaphore(settings.workers)  # Waiting replans acquire it in FIFO order.

    async def handle_ticket(self, ticket: Msg) -> None:
        """Replan the plant of `ticket` until a plan or a final failure is published."""
        plant_id, retry_state = ticket.subject.rpartition(".")[2], _RetryState(ticket.metadata.num_delivered)
        while await self._debounce_changes(plant_id, retry_state):
            async with self._semaphore:
                head = (await self._store.get_head(plant_id)).record
                with tracing.start_span("replan", dict(head.replan.trace)):
                    if not head.info.planning or await self._attempt_replan(head, retry_state):
                        return
            await asyncio.sleep(retry_state.delay)

    async def _attempt_replan(self, head: StoredHead, retry_state: _RetryState) -> bool:
        """Make one attempt to plan the revision of `head`. Return False if it must be retried."""
        start_time = time.monotonic()
        try:
            if retry_state.delivery_count > _MAX_DELIVERIES:
                raise ServiceError(f"the replan was interrupted {_MAX_DELIVERIES} times")
            return await self._plan_and_publish(head, retry_state)
        except (UnavailableError, BusyError, DeadlineError) as error:
            was_aborted = (
                isinstance(error, UnavailableError) and time.monotonic() - start_time > _MIN_ABORTED_CALL_DURATION
            )
            retry_state.aborted_call_count += was_aborted or isinstance(error, DeadlineError)
            if retry_state.aborted_call_count < _MAX_ABORTED_CALLS:
                return await self._schedule_retry(head, retry_state, error)
            reason = f"a service crashed or timed out on every attempt: {error}"
        except (InputError, NotApplicableError, InvalidPlanError, ServiceError) as error:
            # Retry an unclassified service error, such as a killed solver process, once.
            if type(error) is ServiceError and not retry_state.aborted_call_count:
                retry_state.aborted_call_count += 1
                return await self._schedule_retry(head, retry_state, error)
            reason = str(error)
        except Exception as error:
            # The broker is unreachable or full, so the failure could not be stored either.
            if is_transient(error):
                raise
            log.exception("planning failed", plant=head.info.plant_id)
            correlation_id = tracing.get_trace_carrier()["correlationid"]
            reason = f"internal error; see the planner's log for correlation id {correlation_id}"
        await self._publish_failure(head, reason, is_final=True)
        return True

    async def _schedule_retry(self, head: StoredHead, retry_state: _RetryState, error: Exception) -> bool:
        """Set the retry delay, publish a provisional failure if `error` has persisted, and return False."""
        retry_state.delay = _RETRY_DELAY * retry_state.backoff_factor
        if (
            retry_state.elapsed_seconds > UNAVAILABLE_TIMEOUT
            or retry_state.aborted_call_count >= _ABORTED_CALLS_BEFORE_FAILURE_EVENT
        ):
            await self._publish_failure(head, f"a service is unavailable, retrying: {error}", is_final=False)
        return False

    async def _debounce_changes(self, plant_id: str, retry_state: _RetryState) -> bool:
        """Apply incoming changes until the burst ends or times out. Return whether the plant needs a plan."""
        while True:
            await asyncio.sleep(DEBOUNCE_SECONDS)
            plant_info = (await self._intake.process_batch(plant_id)).draft.head.info
            is_idle = not 0 <= time.time() - plant_info.update_time.ToNanoseconds() / 1e9 < DEBOUNCE_SECONDS
            if is_idle or not plant_info.planning or retry_state.elapsed_seconds > MAX_DEBOUNCE_SECONDS:
                return plant_info.planning

    async def _plan_and_publish(self, head: StoredHead, retry_state: _RetryState) -> bool:
        """Plan and publish the revision of `head`. Return False if the plan was superseded."""
        plant_id, previous_plan = head.info.plant_id, await load_active_plan(self._store, head)
        result, digest = await self._plan_revision(head, previous_plan, retry_state.backoff_factor)
        newest_revision = (await self._store.get_head(plant_id)).record.info.revision
        if not (
            previous_plan
            and newest_revision > head.info.revision
            and retry_state.elapsed_seconds < MAX_DEBOUNCE_SECONDS
        ):
            with metrics.time_stage("store"):
                record, last_order_number = await asyncio.to_thread(
                    _build_plan_record, head, result, digest, previous_plan
                )
                plan = await self._store.put_plan(plant_id, record, result)
                if await self._publish_plan(head, plan, last_order_number):
                    _record_outcome(
                        "published", head, plan_id=plan.info.plan_id, status=result.status, cost=result.cost
                    )
                    return True
                await self._store.delete_object(plan.object_name)
        _record_outcome("superseded", head)
        return False

    async def _plan_revision(
        self, head: StoredHead, previous_plan: StoredPlan | None, timeout_scale: float
    ) -> tuple[Result, bytes]:
        plant, options = await self._store.load_plant_object(head.revisions[-1].name), None
        reusable_plans = [previous_plan] if previous_plan else []
        if head.replan.adopted:
            adopted_plan = await self._store.load_plan_object(head.replan.adopted)
            # With frozen periods, the scenario's plan is reusable only if it started from the current plan.
            if not plant.settings.frozen_periods or adopted_plan.info.previous_plan_id == head.info.plan.plan_id:
                reusable_plans.insert(0, adopted_plan)
        if head.replan.HasField("options"):
            options, reusable_plans = decode_options(head.replan.options, plant.settings), []
        return await self._runner.plan_revision(plant, previous_plan, options, reusable_plans, timeout_scale)

    async def _publish_plan(self, planned_head: StoredHead, plan: StoredPlan, last_order_number: int) -> bool:
        """Make `plan` the current plan and publish `plan.published`.

        Return False, and publish nothing, if the plant was deleted or received another plan after `planned_head` was
        read, or if the object of `plan` no longer exists.
        """

        async def set_current_plan(draft: HeadDraft) -> bool:
            head, plant_info = draft.head, draft.head.info
            if not draft.is_same_plant(planned_head) or head.plan_count != planned_head.plan_count:
                return False
            if not await self._store.objects.get_object_info(plan.object_name):
                return False
            head.plan_count, head.order_count = head.plan_count + 1, last_order_number
            plant_info.plan.CopyFrom(plan.info)
            if plant_info.failure.revision <= plan.info.revision:
                plant_info.ClearField("failure")
            if plan.info.revision >= head.restart_revision:
                plant_info.first_plan_id = plan.record.first_plan_id
            plan_entry = StoredObject(
                id=plan.info.plan_id, name=plan.object_name, first_plan_id=plan.record.first_plan_id
            )
            draft.append_and_prune_entries(head.plans, plan_entry, self._settings.keep_history)
            draft.enqueue_journal_entry(f"plans.{head.plan_count}", plan.info)
            draft.enqueue_event(_build_published_event(plan.info), plan.info.plan_id)
            del head.unplanned[: max(len(head.unplanned) - (plant_info.revision - plan.info.revision), 0)]
            _end_replan(draft, planned_head)
            return True

        return await self._head_manager.update_head(planned_head.info.plant_id, set_current_plan)

    async def _publish_failure(self, planned_head: StoredHead, reason: str, *, is_final: bool) -> None:
        """Publish `plan.failed` once for the revision of `planned_head`. If `is_final` is true, also end its replan."""
        revision = planned_head.info.revision
        failure = PlanFailed(revision=revision, reason=truncate_value(reason, 250), caused_by=planned_head.unplanned)
        failure.caused_by_truncated = _is_cause_list_truncated(planned_head)

        async def record_failure(draft: HeadDraft) -> bool:
            plant_info = draft.head.info
            if not draft.is_same_plant(planned_head) or plant_info.plan.revision >= revision or not plant_info.planning:
                return False
            if is_new_failure := plant_info.failure.revision < revision:
                plant_info.failure.CopyFrom(failure)
                draft.enqueue_event(failure, f"failure-{revision}")
            if is_final:
                _end_replan(draft, planned_head)
            return is_new_failure

        if await self._head_manager.update_head(planned_head.info.plant_id, record_failure):
            _record_outcome("failed", planned_head, reason=reason)


def _end_replan(draft: HeadDraft, planned_head: StoredHead) -> None:
    """End the replan of the revision of `planned_head`, and request another if there is a newer revision."""
    head, replan = draft.head, draft.head.replan
    if replan.requested_revision <= planned_head.info.revision:
        replan.ClearField("options")
    if head.info.revision > planned_head.info.revision:
        replan.since.CopyFrom(planned_head.info.update_time)
        draft.request_replan()
        return
    if replan.adopted:
        head.outbox.pruned.append(replan.adopted)
    head.ClearField("replan")
    head.info.planning = False


def _build_plan_record(
    head: StoredHead, result: Result, digest: bytes, previous_plan: StoredPlan | None
) -> tuple[PlanRecord, int]:
    """Return the plan record of `result`, and the highest order number assigned so far."""
    previous_ids = previous_plan.order_ids if previous_plan else {}
    order_ids, last_order_number = assign_order_ids(
        result.plant, result.plan, previous_ids, head.order_count, head.id_suffix
    )
    record = encode_result(result, order_ids)
    plan_info = record.info
    plan_info.plan_id, plan_info.revision = f"plan-{head.plan_count + 1}{head.id_suffix}", head.info.revision
    plan_info.previous_plan_id = head.info.plan.plan_id
    plan_info.caused_by[:], plan_info.caused_by_truncated = head.unplanned, _is_cause_list_truncated(head)
    plan_info.create_time.GetCurrentTime()
    record.first_plan_id, record.inputs_digest = head.info.first_plan_id or plan_info.plan_id, digest
    return record, last_order_number


def _is_cause_list_truncated(head: StoredHead) -> bool:
    """Return whether `head.unplanned` omits some of the changes since the current plan."""
    return len(head.unplanned) < head.info.revision - head.info.plan.revision


def _build_published_event(plan_info: PlanInfo) -> PlanPublished:
    summary = plan_info.summary
    return PlanPublished(
        plan_id=plan_info.plan_id,
        revision=plan_info.revision,
        status=summary.status,
        cost=summary.cost,
        lower_bound=get_optional_field(summary, "lower_bound"),
        gap=get_optional_field(summary, "gap"),
        shortfall=summary.shortfall,
        bound_at_shortfall=get_optional_field(summary, "bound_at_shortfall"),
        least_shortfall=summary.least_shortfall,
        caused_by=plan_info.caused_by,
        caused_by_truncated=plan_info.caused_by_truncated,
        previous_plan_id=plan_info.previous_plan_id,
        orders_added=summary.changes.added,
        orders_changed=summary.changes.changed,
        orders_dropped=summary.changes.dropped,
        change_cost=summary.changes.cost,
    )


def _record_outcome(outcome: str, head: StoredHead, **details: object) -> None:
    metrics.record_replan(outcome, time.time() - head.replan.since.ToNanoseconds() / 1e9)
    log.info(f"plan {outcome}", plant=head.info.plant_id, revision=head.info.revision, **details)
