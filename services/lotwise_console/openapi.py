"""The OpenAPI 3.1 description of the HTTP API. Message schemas are generated from the protobuf definitions."""

from functools import cache

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from lotwise_console.error_responses import PROBLEM_MEDIA_TYPE
from lotwise_console.rendering import VERSION
from lotwise_model.results.report import XLSX_MEDIA_TYPE, Format
from lotwise_model.text.number_format import Kind
from lotwise_transport.conversion.schemas import Schema, build_reference, build_schemas
from lotwise_transport.nats import events
from lotwise_transport.v1.history_pb2 import PlanRecord, PlantInfo
from lotwise_transport.v1.planner_pb2 import ListPlansResponse, ListPlantsResponse, Receipt
from lotwise_transport.v1.reporting_pb2 import ListReportsResponse, ReportFilter

_RESPONSE_TYPES = (
    ListPlansResponse,
    ListPlantsResponse,
    ListReportsResponse,
    PlanRecord,
    PlantInfo,
    Receipt,
    ReportFilter,
)
_STRING: Schema = {"type": "string"}
_NON_NEGATIVE_INTEGER: Schema = {"type": "integer", "minimum": 0}
_BOOLEAN: Schema = {"type": "boolean", "default": False}
_JSON_MEDIA_TYPE = "application/json"


def _build_array_schema(item_schema: Schema) -> Schema:
    return {"type": "array", "items": item_schema}


def _build_map_schema(value_schema: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value_schema}


def _build_object_schema(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _build_parameter(location: str, name: str, description: str, schema: Schema = _STRING) -> Schema:
    return {"in": location, "name": name, "description": description, "schema": schema, "required": location == "path"}


def _build_response(description: str, schema_name: str, media_type: str = _JSON_MEDIA_TYPE) -> Schema:
    return {"description": description, "content": {media_type: {"schema": build_reference(schema_name)}}}


def _build_operation(operation_id: str, summary: str, parameters: list[Schema], responses: dict[str, Schema]) -> Schema:
    error_response = _build_response(
        "400 bad input, with every validation error; 401 no token, or an unknown one; "
        "403 the token may only read, or is for other plants; "
        "404 no such plant or plan; 409 something else must happen first; 413 too large; "
        "429, 503, 504 and 507 try again later.",
        "Problem",
        PROBLEM_MEDIA_TYPE,
    )
    return {
        "operationId": operation_id,
        "summary": summary,
        "parameters": parameters,
        "responses": responses | {"default": error_response},
    }


def _build_get_operation(
    operation_id: str, summary: str, parameters: list[Schema], response_schema_name: str
) -> Schema:
    return {
        "get": _build_operation(
            operation_id, summary, parameters, {"200": _build_response(summary, response_schema_name)}
        )
    }


_PLANT_ID_PARAMETER = _build_parameter("path", "plant_id", "The plant's id.")
_PLAN_ID_PARAMETER = _build_parameter("path", "plan_id", "A plan's or a scenario's id, or `current` or `budget`.")
_PAGING_PARAMETERS = [
    _build_parameter("query", "page_size", "50 unless set, and never more than 500.", _NON_NEGATIVE_INTEGER),
    _build_parameter("query", "page_token", "The `next_page_token` of the page before."),
]


def _build_submit_event_operation() -> Schema:
    header_parameters = (
        _build_parameter("header", f"ce-{name}", f"In binary mode, the event's `{name}`.")
        for name in ("specversion", "id", "source", "type")
    )
    operation = _build_operation(
        "submitEvent",
        "Apply a CloudEvent, as if it had been published on NATS. A source and id apply once.",
        [
            _PLANT_ID_PARAMETER,
            _build_parameter("query", "validate_only", "Only check the change.", _BOOLEAN),
            *header_parameters,
        ],
        {
            "200": _build_response("With `validate_only`: the change has no errors.", "Receipt"),
            "202": _build_response(
                "The change is stored. Its plan is ready when the plant's `plan.revision` reaches this revision.",
                "Receipt",
            ),
        },
    )
    data_schema = {"anyOf": [build_reference(message_type.__name__) for message_type in events.INCOMING_TYPES.values()]}
    content = {
        events.STRUCTURED_CONTENT_TYPE: {"schema": build_reference("CloudEvent")},
        _JSON_MEDIA_TYPE: {"schema": {"anyOf": [build_reference("CloudEvent"), data_schema]}},
        events.PROTOBUF_CONTENT_TYPE: {},
    }
    return {"post": operation | {"requestBody": {"required": True, "content": content}}}


def _build_delete_plant_operation() -> Schema:
    parameters = [
        _PLANT_ID_PARAMETER,
        _build_parameter("query", "etag", "Delete only if the plant still has this etag."),
        _build_parameter("query", "allow_missing", "Succeed even if there is no such plant.", _BOOLEAN),
    ]
    responses: dict[str, Schema] = {"204": {"description": "The plant is deleted."}}
    return {"delete": _build_operation("deletePlant", "Delete a plant with all that it stored.", parameters, responses)}


def _build_get_report_operation() -> Schema:
    parameters = [
        _PLANT_ID_PARAMETER,
        _PLAN_ID_PARAMETER,
        _build_parameter("path", "report", "A name from `/v1/reports`."),
        _build_parameter("query", "first", "The first period, closed or open."),
        _build_parameter("query", "last", "The last period."),
        _build_parameter("query", "group", "Only items of these groups.", _build_array_schema(_STRING)),
        _build_parameter("query", "business", "Only items of these businesses.", _build_array_schema(_STRING)),
        _build_parameter(
            "query", "site", "Only what is at these sites, and their lanes.", _build_array_schema(_STRING)
        ),
        _build_parameter(
            "query", "line", "Only these resources, and the routes that use them.", _build_array_schema(_STRING)
        ),
        _build_parameter("query", "supplier", "Only the routes of these suppliers.", _build_array_schema(_STRING)),
        _build_parameter("query", "totals", "Only the rows that are totals.", _BOOLEAN),
        _build_parameter("query", "format", "The response format.", {"enum": list(Format), "default": Format.JSON}),
    ]
    response = _build_response("The report.", "Report")
    response["content"] |= {media_type: {} for media_type in ("text/plain", "text/csv", "text/html", XLSX_MEDIA_TYPE)}
    return {"get": _build_operation("getReport", "A report on a plan.", parameters, {"200": response})}


def _build_non_protobuf_schemas() -> dict[str, Schema]:
    event_schemas = [
        _build_object_schema(
            specversion={"const": "1.0"},
            id=_STRING,
            source=_STRING,
            type={"const": f"{events.SUBJECT_PREFIX}.{kind}"},
            data=build_reference(message_type.__name__),
        )
        | {"title": kind}
        for kind, message_type in events.INCOMING_TYPES.items()
    ]
    issue_schema = _build_object_schema(
        message=_STRING,
        source=_STRING,
        row={"type": ["integer", "null"]},
        column=_STRING,
        value={"type": ["string", "null"]},
        repeats=_NON_NEGATIVE_INTEGER,
    )
    table_schema = _build_object_schema(
        title=_STRING,
        columns=_build_array_schema(
            _build_object_schema(key=_STRING, label=_STRING, kind={"enum": list(Kind)}, unit=_STRING)
        ),
        rows=_build_array_schema(_build_map_schema({"type": ["string", "number", "boolean", "null"]})),
    )
    return {
        "CloudEvent": {"oneOf": event_schemas},
        "Problem": _build_object_schema(
            title=_STRING, status=_NON_NEGATIVE_INTEGER, detail=_STRING, faults=_build_array_schema(issue_schema)
        ),
        "Report": _build_object_schema(
            report=_STRING,
            title=_STRING,
            filters=build_reference("ReportFilter"),
            notes=_build_array_schema(_STRING),
            headline=_build_map_schema({"type": "number"}),
            tables=_build_map_schema(table_schema),
        ),
    }


@cache
def build_openapi_document() -> Schema:
    plant_path = "/v1/plants/{plant_id}"
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "lotwise",
            "version": VERSION,
            "summary": "Changes in, plans and reports out, without NATS.",
        },
        "security": [{"token": []}, {}],
        "paths": {
            "/v1/plants": _build_get_operation(
                "listPlants", "The plants, by id.", _PAGING_PARAMETERS, "ListPlantsResponse"
            ),
            plant_path: _build_get_operation("getPlant", "A plant's status.", [_PLANT_ID_PARAMETER], "PlantInfo")
            | _build_delete_plant_operation(),
            f"{plant_path}/events": _build_submit_event_operation(),
            f"{plant_path}/plans": _build_get_operation(
                "listPlans",
                "A plant's plans, the newest first.",
                [_PLANT_ID_PARAMETER, *_PAGING_PARAMETERS],
                "ListPlansResponse",
            ),
            f"{plant_path}/plans/{{plan_id}}": _build_get_operation(
                "getPlan", "A plan with its orders.", [_PLANT_ID_PARAMETER, _PLAN_ID_PARAMETER], "PlanRecord"
            ),
            f"{plant_path}/plans/{{plan_id}}/reports/{{report}}": _build_get_report_operation(),
            "/v1/reports": _build_get_operation(
                "listReports", "The reports that can be made.", [], "ListReportsResponse"
            ),
        },
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": build_schemas(_RESPONSE_TYPES, events.INCOMING_TYPES.values()) | _build_non_protobuf_schemas(),
        },
    }


async def _serve_openapi_document(request: Request) -> Response:
    return JSONResponse(build_openapi_document())


ROUTES = [Route("/openapi.json", _serve_openapi_document)]
