"""The reports page, with its filters and downloads."""

from starlette.responses import Response

from lotwise_console.request_context import RequestContext, build_download_response, create_plan_route, redirect_to
from lotwise_model.results.report import Format


def show_report(context: RequestContext) -> Response:
    reporting_client, report_name = context.backend.reporting, context["report"] or "variance"
    window = context.window
    if context["format"]:
        output_format = Format.from_name(context["format"])
        document = reporting_client.render_report(
            context["plant_id"],
            context.plan.id,
            report_name,
            context.query,
            output_format,
            totals_only=window.totals_only,
            search=window.search,
            order_by=window.order,
        )
        return build_download_response(
            document.content,
            document.media_type,
            f"{context['plant_id']}-{context.plan.id}-{report_name}{document.suffix}",
        )

    report = reporting_client.get_report_page(context["plant_id"], context.plan.id, report_name, context.query, window)
    table = next((candidate for candidate in report.tables if candidate.key == context["table"]), report.tables[0])
    paging = context.compute_paging(table.total_row_count)
    if paging.page_number != context.page_number:
        return redirect_to(context.build_current_url(page=paging.page_number))
    plant = context.plan.result.plant
    return context.render_page(
        "report.html",
        entries=reporting_client.list_reports(),
        report=report,
        table=table,
        paging=paging,
        periods=plant.closed.ids + plant.periods.ids,
    )


ROUTES = [create_plan_route("reports", show_report), create_plan_route("reports/{report}", show_report)]
