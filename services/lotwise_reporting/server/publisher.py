"""Handles `plan.published` by storing the plan's reports and publishing `report.ready` or `report.failed`.

The event is acknowledged only after the reports are stored and their events are published. After a crash it is
redelivered: stored reports are reused, and their events are published with the same ids.
"""

import asyncio
from dataclasses import dataclass

import structlog
from nats.aio.msg import Msg

from lotwise_model.tables import CostLedger
from lotwise_reporting.catalogue import build_report
from lotwise_transport.conversion.reports import encode_report, get_headline_values
from lotwise_transport.errors import NotFoundError
from lotwise_transport.nats import event_stream, events
from lotwise_transport.nats.broker import is_transient
from lotwise_transport.nats.event_parsing import parse_event
from lotwise_transport.nats.event_publishing import build_event
from lotwise_transport.storage.store import REPORTS_SUFFIX, Store, StoredPlan
from lotwise_transport.telemetry import metrics, tracing
from lotwise_transport.v1.events_pb2 import PlanPublished, ReportFailed, ReportReady
from lotwise_transport.v1.reporting_pb2 import PlanReports

log = structlog.get_logger()

PUBLISHED_REPORTS = ("variance", "weeks")
DEFINITION_VERSION = 1  # Increment when a change alters the values in a published report.
_SOURCE = "lotwise/reporting"


@dataclass(frozen=True)
class _PlanEvent:
    """A `plan.published` event."""

    plant_id: str
    event_id: str  # The prefix of the ids of the resulting report events.
    stream_sequence: int
    data: PlanPublished


class ReportPublisher:
    """The handler of `plan.published` events."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def handle_message(self, message: Msg) -> None:
        """Store and announce the reports of the plan in `message`, or publish `report.failed`.

        Transient errors propagate without a `report.failed` event, so that the message is redelivered.
        """
        plant_id, kind = events.split_subject(message.subject)
        event, stream_sequence = parse_event(kind, message.headers, message.data), message.metadata.sequence.stream
        plan_event = _PlanEvent(plant_id, event.id, stream_sequence, event.parse_data(PlanPublished))
        with tracing.start_span("publish reports", event.trace_carrier):
            try:
                await self._publish_reports(plan_event)
            except NotFoundError as error:  # The plan was pruned, or its plant was deleted.
                if (await self._store.get_head(plant_id)).record.info.revision:
                    await self._publish_failure(plan_event, str(error))
            except Exception as error:
                if not is_transient(error):
                    await self._publish_failure(plan_event, "internal error; the plan.published event is a dead letter")
                raise

    async def _publish_reports(self, plan_event: _PlanEvent) -> None:
        plant_id, plan_id = plan_event.plant_id, plan_event.data.plan_id
        plan = await self._store.load_plan(plant_id, plan_id)
        reports = await self._store.load_reports(plan, PlanReports) or await self._build_and_store_reports(
            plant_id, plan
        )
        for report in reports.reports:
            ready_event = ReportReady(
                plan_id=plan_id, report=report.name, revision=plan.info.revision, headline=get_headline_values(report)
            )
            await self._publish_event(plan_event, ready_event, report.name)
            metrics.record_report(report.name)
            log.info("report ready", plant=plant_id, plan=plan_id, report=report.name)

    async def _publish_failure(self, plan_event: _PlanEvent, reason: str) -> None:
        failed_event = ReportFailed(plan_id=plan_event.data.plan_id, revision=plan_event.data.revision, reason=reason)
        await self._publish_event(plan_event, failed_event, "no-reports")
        log.warning("no reports", plant=plan_event.plant_id, plan=failed_event.plan_id, reason=reason)

    async def _publish_event(self, plan_event: _PlanEvent, data: ReportReady | ReportFailed, id_suffix: str) -> None:
        kind, event_id = events.KIND_BY_TYPE[type(data)], f"{plan_event.event_id}/{id_suffix}"
        event = build_event(plan_event.plant_id, kind, data, event_id=event_id, source=_SOURCE)
        await event_stream.publish_events_once(self._store.broker, [event], plan_event.stream_sequence)

    async def _build_and_store_reports(self, plant_id: str, plan: StoredPlan) -> PlanReports:
        """Build and store the reports of `plan`.

        The build runs outside the service's worker pool, so that it does not queue behind large downloads.

        Raises:
            NotFoundError: If the plan was pruned during the build. The stored reports are deleted first.
        """
        with metrics.time_stage("reporting"):
            reports = await asyncio.to_thread(_build_reports, plan, await self._store.load_baseline(plant_id, plan))
            await self._store.put_reports(plan, reports)
        if plan.object_name not in (entry.name for entry in (await self._store.get_head(plant_id)).record.plans):
            # The plan was pruned during the build.
            await self._store.objects.delete_object(plan.object_name + REPORTS_SUFFIX)
            raise NotFoundError(f"{plan.info.plan_id} of {plant_id} has been pruned")
        return reports


def _build_reports(plan: StoredPlan, baseline: CostLedger | None) -> PlanReports:
    reports = (build_report(name, plan.result.evaluation, baseline=baseline) for name in PUBLISHED_REPORTS)
    return PlanReports(reports=map(encode_report, reports), definition_version=DEFINITION_VERSION)
