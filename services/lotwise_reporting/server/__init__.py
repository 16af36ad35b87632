"""The reporting service. It publishes two reports for each new plan, and builds any report on request."""

from dataclasses import replace
from typing import Any

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import Format, Query, Report, Window
from lotwise_reporting.catalogue import REPORTS, build_report, validate_report_name
from lotwise_reporting.rendering.document import render_report
from lotwise_reporting.server.publisher import DEFINITION_VERSION, PUBLISHED_REPORTS, ReportPublisher
from lotwise_transport.conversion.messages import encode_dataclass
from lotwise_transport.conversion.reports import decode_query, decode_report, encode_report
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.hosting.worker_pool import WorkerPool
from lotwise_transport.nats import events
from lotwise_transport.nats.broker import retry_transient_errors
from lotwise_transport.nats.consumer import Consumer
from lotwise_transport.storage.store import Store, StoredPlan
from lotwise_transport.v1 import reporting_pb2 as pb
from lotwise_transport.v1 import reporting_pb2_grpc

_DEFAULT_PAGE_SIZE, _MAX_PAGE_SIZE = 1_000, 10_000


async def start_service(runtime: Runtime) -> None:
    """Start the `plan.published` consumer and register the gRPC servicer with `runtime`."""
    broker = await runtime.connect_broker()
    store = await retry_transient_errors(lambda: Store.open(broker))
    consumer = Consumer(
        broker,
        stream_name=events.STREAM,
        consumer_name="reporting",
        subjects=[events.build_subject("*", "plan.published")],
        handler=ReportPublisher(store).handle_message,
    )
    runtime.spawn_task(consumer.run())
    runtime.add_servicer(
        reporting_pb2_grpc.add_ReportingServiceServicer_to_server, ReportingServicer(store, runtime.workers)
    )


class ReportingServicer(reporting_pb2_grpc.ReportingServiceServicer):
    def __init__(self, store: Store, workers: WorkerPool) -> None:
        self._store = store
        self._workers = workers

    async def ListReports(self, request: pb.ListReportsRequest, context: Any) -> pb.ListReportsResponse:
        return pb.ListReportsResponse(reports=[encode_dataclass(pb.ReportEntry, entry) for entry in REPORTS])

    async def GetReport(self, request: pb.GetReportRequest, context: Any) -> pb.GetReportResponse:
        plan_id, window = _parse_page_request(request)
        plan = await self._store.load_plan(request.plant_id, plan_id)
        report = await self._load_or_build_report(request, plan)
        page = await self._workers.run_in_thread(report.apply_window, window)
        plan_id, end_row = plan.info.plan_id, window.start + max(map(len, page.tables))
        return pb.GetReportResponse(
            report=await self._workers.run_in_thread(encode_report, page),
            plan_id=plan_id,
            next_page_token=f"{plan_id}:{end_row}"
            if any(table.total_row_count > end_row for table in page.tables)
            else "",
        )

    async def RenderReport(self, request: pb.RenderReportRequest, context: Any) -> pb.RenderReportResponse:
        output_format = Format.from_name(request.format or Format.TABLE)
        report = await self._load_or_build_report(
            request, await self._store.load_plan(request.plant_id, request.plan_id)
        )
        filtered_report = report.apply_window(Window(request.search, request.totals_only, order=request.order_by))
        if request.search.strip():
            note = f"Only the rows that match the search {request.search!r}. The headline counts all rows."
            filtered_report = replace(filtered_report, notes=(note, *filtered_report.notes))
        document = await self._workers.run_in_thread(
            render_report, filtered_report, output_format, request.width or None
        )
        return pb.RenderReportResponse(content=document.content, media_type=document.media_type, suffix=document.suffix)

    async def _load_or_build_report(
        self, request: pb.GetReportRequest | pb.RenderReportRequest, plan: StoredPlan
    ) -> Report:
        """Return the stored report if possible, and otherwise build the report.

        A stored report is used only if `request` has no filter and the report has the current `DEFINITION_VERSION`.
        """
        report_name, query = request.report, decode_query(request.filter)
        validate_report_name(report_name)
        if (
            report_name in PUBLISHED_REPORTS
            and query == Query()
            and (stored_reports := await self._store.load_reports(plan, pb.PlanReports))
            and stored_reports.definition_version == DEFINITION_VERSION
        ):
            return await self._workers.run_in_thread(
                decode_report, next(report for report in stored_reports.reports if report.name == report_name)
            )
        baseline = await self._store.load_baseline(request.plant_id, plan)
        return await self._workers.run_in_thread(build_report, report_name, plan.result.evaluation, query, baseline)


def _parse_page_request(request: pb.GetReportRequest) -> tuple[str, Window]:
    """Return the plan id and the row window that `request` selects.

    A page token has the form "PLAN_ID:START_ROW" and overrides `request.plan_id`. The page size is capped at
    `_MAX_PAGE_SIZE`.

    Raises:
        InputError: If the page token is malformed, or `page_size` or `skip` is negative.
    """
    plan_id, _, start_row_text = (request.page_token or f"{request.plan_id}:0").rpartition(":")
    issues = [
        ValidationIssue("expected a number of at least 0", field_name, value=str(value))
        for field_name, value in (("page_size", request.page_size), ("skip", request.skip))
        if value < 0
    ]
    if not (start_row_text.isdecimal() and len(start_row_text) < 10):
        issues.append(ValidationIssue("expected the next_page_token of the previous page", "page_token"))
    if issues:
        raise InputError(issues)
    page_size = min(request.page_size or _DEFAULT_PAGE_SIZE, _MAX_PAGE_SIZE)
    return plan_id, Window(
        request.search, request.totals_only, int(start_row_text) + request.skip, page_size, request.order_by
    )
