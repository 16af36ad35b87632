"""The cycle page: uploading one table, requesting a longer search, and downloading or deleting the plant."""

import secrets
from collections.abc import Sequence

from google.protobuf.message import Message
from starlette.responses import Response

from lotwise_console.changes.forms import parse_amount
from lotwise_console.changes.uploads import TABLE_KINDS, TableKind
from lotwise_console.pages.scenario_steps import add_scenario_step
from lotwise_console.request_context import (
    RequestContext,
    build_download_response,
    create_plan_route,
    create_route,
    redirect_to,
)
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.writing.plant import build_plant_workbook
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import XLSX_MEDIA_TYPE
from lotwise_transport.errors import ConflictError
from lotwise_transport.grpc.planner import to_scenario_change
from lotwise_transport.v1.changes_pb2 import PlanRequested
from lotwise_transport.v1.plan_pb2 import Options

_MAX_PREVIEW_ROWS = 200


def show_cycle(context: RequestContext, issues: Sequence[ValidationIssue] = ()) -> Response:
    """Show the cycle page, with any validation `issues`.

    The page needs no plan, so a plant whose planning fails can still be corrected or deleted here.
    """
    return context.render_page("cycle.html", 400 if issues else 200, kinds=TABLE_KINDS, issues=issues)


def preview_upload(context: RequestContext) -> Response:
    """Preview an uploaded table without storing it. The page embeds the change in its Apply form."""
    table_kind, notices = _parse_table_kind(context), list[ValidationIssue]()
    conventions = Conventions(context["decimal"] or None, context["dates"] or None)
    try:
        if len(files := context.files) != 1:
            raise InputError([ValidationIssue("expected one file: a CSV file or a workbook")])
        change = table_kind.read_file(
            files[0], context.planner.get_tables(context["plant_id"]), conventions, notices.append
        )
    except InputError as error:
        return show_cycle(context, error.faults)
    return _render_preview(context, change, files[0].name, notices)


def apply_upload(context: RequestContext) -> Response:
    """Apply a previewed change. If the plant has changed since the preview, preview it again instead."""
    table_kind, file_name = _parse_table_kind(context), context["name"]
    change = context.decode_form_message("change", table_kind.message_type)
    if context["what_if"] and table_kind.is_allowed_in_scenario:
        return add_scenario_step(context, [to_scenario_change(change)], f"{table_kind.title} from {file_name}")
    try:
        receipt = context.apply_change(
            change, request_id=context["request_id"], etag=context["etag"], file_name=file_name
        )
    except ConflictError:
        return _render_preview(context, change, file_name, [], is_repeated=True)
    return redirect_to(
        context.links.build_url("close" if table_kind.table_name == "actuals" else "", done=receipt.event_id)
    )


def _render_preview(
    context: RequestContext,
    change: Message,
    file_name: str,
    notices: Sequence[ValidationIssue],
    *,
    is_repeated: bool = False,
) -> Response:
    """Render the values that `change` would modify.

    If `is_repeated` is True, the plant changed after an earlier preview, and the response has status 409.
    """
    table_kind, plant_id = _parse_table_kind(context), context["plant_id"]
    try:
        receipt, new_tables = context.backend.preview_change(plant_id, change)
    except InputError as error:
        return show_cycle(context, error.faults)
    table = table_kind.compare_plants(context.planner.get_tables(plant_id, receipt.revision), new_tables)
    return context.render_page(
        "preview.html",
        409 if is_repeated else 200,
        kind=table_kind,
        name=file_name,
        receipt=receipt,
        notices=notices,
        table=table.get_page(0, _MAX_PREVIEW_ROWS),
        change=change,
        request_id=f"upload-{secrets.token_hex(8)}",
        is_repeated=is_repeated,
        reload_url=context.links.build_url("cycle", table=table_kind.table_name),
    )


def request_longer_search(context: RequestContext) -> Response:
    try:
        options = Options(seconds=parse_amount(context["seconds"]), change_cost=0 if context["freely"] else None)
    except ValueError as error:
        return show_cycle(context, [ValidationIssue(str(error), "seconds", value=context["seconds"])])
    receipt = context.apply_change(PlanRequested(options=options), should_wait=False)
    return redirect_to(context.links.build_url(done=receipt.event_id))


def download_tables(context: RequestContext) -> Response:
    return build_download_response(
        build_plant_workbook(context.planner.get_tables(context["plant_id"])),
        XLSX_MEDIA_TYPE,
        f"{context.plant_info.plant_id}.xlsx",
    )


def delete_plant(context: RequestContext) -> Response:
    if context["confirmation"].strip() != context["plant_id"]:
        message = f"expected the plant's id, {context['plant_id']}. Nothing was deleted"
        return show_cycle(context, [ValidationIssue(message, "Delete", value=context["confirmation"])])
    context.planner.call_rpc("DeletePlant", plant_id=context["plant_id"], etag=context["etag"])
    return redirect_to("/")


def _parse_table_kind(context: RequestContext) -> TableKind:
    for table_name, table_kind in TABLE_KINDS.items():
        if table_name == context["table"]:
            return table_kind
    raise InputError([ValidationIssue(f"expected one of {', '.join(TABLE_KINDS)}", "table", value=context["table"])])


ROUTES = [
    create_route("/plants/{plant_id}/cycle", show_cycle),
    create_route("/plants/{plant_id}/preview", preview_upload, "POST"),
    create_route("/plants/{plant_id}/table", apply_upload, "POST"),
    create_route("/plants/{plant_id}/tables.xlsx", download_tables),
    create_route("/plants/{plant_id}/delete", delete_plant, "POST"),
    create_plan_route("search", request_longer_search, "POST"),
]
