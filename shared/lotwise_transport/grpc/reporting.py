"""Client of the reporting service, used by the console and the command line."""

import grpc

from lotwise_model.results.report import Document, Format, Query, Report, ReportEntry, Window
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.conversion.reports import decode_report, encode_query
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1 import reporting_pb2 as pb
from lotwise_transport.v1.reporting_pb2_grpc import ReportingServiceStub

TIMEOUT_SECONDS = 600.0  # Rendering a workbook with millions of cells takes minutes.


class ReportingClient:
    """A blocking client. Each method raises the error that the service raised."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._stub = ReportingServiceStub(channel)

    def list_reports(self) -> list[ReportEntry]:
        """Return the catalogue of available reports."""
        with translate_rpc_errors():
            response = self._stub.ListReports(pb.ListReportsRequest(), timeout=TIMEOUT_SECONDS)
        return [decode_dataclass(ReportEntry, entry) for entry in response.reports]

    def get_report_page(self, plant_id: str, plan_id: str, report_name: str, query: Query, window: Window) -> Report:
        """Fetch one page of a report.

        Args:
            plant_id: The plant's id.
            plan_id: The id of a plan or scenario, or "current" or "budget".
            report_name: The report's name.
            query: The report's filters.
            window: The search text, sort order and range of rows to return.
        """
        request = pb.GetReportRequest(
            plant_id=plant_id,
            plan_id=plan_id,
            report=report_name,
            filter=encode_query(query),
            search=window.search,
            totals_only=window.totals_only,
            page_size=window.size or 0,
            skip=window.start,
            order_by=window.order,
        )
        with translate_rpc_errors():
            return decode_report(self._stub.GetReport(request, timeout=TIMEOUT_SECONDS).report)

    def render_report(
        self,
        plant_id: str,
        plan_id: str,
        report_name: str,
        query: Query,
        output_format: Format,
        *,
        totals_only: bool = False,
        search: str = "",
        order_by: str = "",
        width: int | None = None,
    ) -> Document:
        """Render a complete report as a document.

        Args:
            plant_id: The plant's id.
            plan_id: The id of a plan or scenario, or "current" or "budget".
            report_name: The report's name.
            query: The report's filters.
            output_format: The document format.
            totals_only: Whether to omit the detail rows.
            search: Text that the included rows must contain.
            order_by: The sort order, as in the request's `order_by` field.
            width: The maximum line width of text output, or None for the service's default.
        """
        request = pb.RenderReportRequest(
            plant_id=plant_id,
            plan_id=plan_id,
            report=report_name,
            filter=encode_query(query),
            format=output_format,
            totals_only=totals_only,
            search=search,
            order_by=order_by,
            width=width or 0,
        )
        with translate_rpc_errors():
            response = self._stub.RenderReport(request, timeout=TIMEOUT_SECONDS)
        return Document(response.content, response.media_type, response.suffix)
