"""The HTTP API, for systems without NATS. openapi.py describes it."""

from dataclasses import asdict
from typing import Any

from google.protobuf.message import Message
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from lotwise_console.backend import Backend
from lotwise_console.request_context import RequestContext, create_route
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.report import Format
from lotwise_transport.conversion.messages import to_json

_EVENT_HEADER_PREFIXES = ("ce-", "content-type", "traceparent", "tracestate")


async def submit_event(request: Request) -> Response:
    """Submit a CloudEvent, and respond when the change is stored. The replan is asynchronous."""
    backend: Backend = request.app.state.backend
    validate_only = _parse_bool("validate_only", request.query_params.get("validate_only", ""))
    response = await run_in_threadpool(
        backend.planner.call_rpc,
        "SubmitEvent",
        plant_id=request.path_params["plant_id"],
        headers={name: value for name, value in request.headers.items() if name.startswith(_EVENT_HEADER_PREFIXES)},
        body=await request.body(),
        validate_only=validate_only,
    )
    return _to_json_response(response.receipt, 200 if validate_only else 202)


def list_plants(context: RequestContext) -> Response:
    return _respond_with_page(context, "ListPlants")


def get_plant(context: RequestContext) -> Response:
    return _to_json_response(context.plant_info)


def delete_plant(context: RequestContext) -> Response:
    allow_missing = _parse_bool("allow_missing", context["allow_missing"])
    context.planner.call_rpc(
        "DeletePlant", plant_id=context["plant_id"], etag=context["etag"], allow_missing=allow_missing
    )
    return Response(status_code=204)


def list_plans(context: RequestContext) -> Response:
    return _respond_with_page(context, "ListPlans", plant_id=context["plant_id"])


def get_plan(context: RequestContext) -> Response:
    return _to_json_response(context.planner.get_plan(context["plant_id"], context["plan_id"], omit_plant=True))


def list_reports(context: RequestContext) -> Response:
    return JSONResponse({"reports": list(map(asdict, context.backend.reporting.list_reports()))})


def get_report(context: RequestContext) -> Response:
    output_format, totals_only = (
        Format.from_name(context["format"] or Format.JSON),
        _parse_bool("totals", context["totals"]),
    )
    document = context.backend.reporting.render_report(
        context["plant_id"],
        context["plan_id"],
        context["report"],
        context.query,
        output_format,
        totals_only=totals_only,
    )
    security_headers = {"content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; sandbox"}
    return Response(document.content, media_type=document.media_type, headers=security_headers)


def _to_json_response(message: Message, status: int = 200) -> Response:
    return JSONResponse(to_json(message), status)


def _parse_bool(parameter_name: str, text: str) -> bool:
    if text.lower() not in ("", "true", "false", "1", "0"):
        raise InputError([ValidationIssue("expected true or false", parameter_name, value=text)])
    return text.lower() in ("true", "1")


def _respond_with_page(context: RequestContext, rpc_method: str, **request_fields: Any) -> Response:
    """Call the planner's list method `rpc_method` with the request's paging parameters, and return the page as JSON."""
    page_size_text = context["page_size"] or "0"
    if not (page_size_text.isdecimal() and len(page_size_text) < 10):
        raise InputError([ValidationIssue("expected a whole number", "page_size", value=page_size_text)])
    return _to_json_response(
        context.planner.call_rpc(
            rpc_method, page_size=int(page_size_text), page_token=context["page_token"], **request_fields
        )
    )


ROUTES = [
    create_route("/v1/plants", list_plants),
    create_route("/v1/plants/{plant_id}", get_plant),
    create_route("/v1/plants/{plant_id}", delete_plant, "DELETE"),
    Route("/v1/plants/{plant_id}/events", submit_event, methods=["POST"]),
    create_route("/v1/plants/{plant_id}/plans", list_plans),
    create_route("/v1/plants/{plant_id}/plans/{plan_id}", get_plan),
    create_route("/v1/plants/{plant_id}/plans/{plan_id}/reports/{report}", get_report),
    create_route("/v1/reports", list_reports),
]
