"""Tests of the HTTP API, whose responses are validated against its OpenAPI description."""

import jsonschema
import pytest
from openapi_spec_validator import validate

from lotwise_console import http_api

EVENT = {
    "specversion": "1.0",
    "id": "fc-1",
    "source": "erp",
    "type": "lotwise.v1.demand.revised",
    "data": {"lines": [{"item": "BIKE", "period": "2027-02", "quantity": 40}]},
}
EVENTS_PATH = "/v1/plants/{plant_id}/events"
REPORT_PATH = "/v1/plants/{plant_id}/plans/{plan_id}/reports/{report}"


@pytest.fixture
def call_api(http, plant_id, plant_url):
    """A function that requests an OpenAPI path and validates the response against its schema."""
    openapi_document = http.get("/openapi.json").json()

    def request_and_validate(path, method="get", **request_arguments):
        response = http.request(
            method, path.format(plant_id=plant_id, plan_id="current", report="variance"), **request_arguments
        )
        responses = openapi_document["paths"][path][method]["responses"]
        response_definition = responses.get(str(response.status_code), responses["default"])
        schema = response_definition["content"][response.headers["content-type"]]["schema"]
        jsonschema.validate(response.json(), openapi_document | schema)
        return response

    return request_and_validate


def test_openapi_document_is_valid_and_lists_every_route(http):
    openapi_document = http.get("/openapi.json").json()
    validate(openapi_document)
    assert set(openapi_document["paths"]) == {route.path for route in http_api.ROUTES}
    jsonschema.validate(EVENT, openapi_document | {"$ref": "#/components/schemas/CloudEvent"})


@pytest.mark.parametrize("path", [route.path for route in http_api.ROUTES if "GET" in route.methods])
def test_get_response_matches_schema(call_api, path):
    assert call_api(path).status_code == 200


def test_event_is_applied_once_and_updates_plan_and_reports(call_api, client, plant_id):
    first_response, repeat_response = (call_api(EVENTS_PATH, "post", json=EVENT) for _ in range(2))
    assert (first_response.status_code, first_response.json()["revision"], repeat_response.json()["repeated"]) == (
        202,
        2,
        True,
    )
    client.wait(plant_id)
    plan = call_api("/v1/plants/{plant_id}/plans/{plan_id}").json()
    assert plan["info"]["caused_by"] == ["fc-1"]
    assert sum(order["quantity"] for order in plan["plan"]["orders"]) == 330
    assert call_api(REPORT_PATH, params={"group": "goods"}).json()["headline"]["production_difference"] == -10


def test_binary_mode_event_is_validated_without_being_applied(call_api, client, plant_id):
    headers = {f"CE-{name}": value for name, value in EVENT.items() if name != "data"}
    response = call_api(EVENTS_PATH, "post", json=EVENT["data"], headers=headers, params={"validate_only": "true"})
    assert (response.status_code, client.status(plant_id).revision) == (200, 1)


def test_invalid_event_returns_all_issues_and_changes_nothing(call_api, client, plant_id):
    lines = [
        {"item": "CAR", "period": "2027-02", "quantity": 1},
        {"item": "BIKE", "period": "2027-02", "quantity": -1},
    ]
    response = call_api(EVENTS_PATH, "post", json=EVENT | {"data": {"lines": lines}})
    assert response.status_code == 400
    assert [(issue["row"], issue["column"]) for issue in response.json()["faults"]] == [
        (1, "item"),
        (2, "quantity"),
    ]
    assert client.status(plant_id).revision == 1


@pytest.mark.parametrize(
    ("path", "method", "request_arguments"),
    [
        (EVENTS_PATH, "post", {"content": b"not json"}),
        (REPORT_PATH, "get", {"params": {"format": "pdf"}}),
        (REPORT_PATH, "get", {"params": {"totals": "perhaps"}}),
        ("/v1/plants", "get", {"params": {"page_size": "-1"}}),
    ],
)
def test_bad_request_returns_problem_details(call_api, path, method, request_arguments):
    problem_details = call_api(path, method, **request_arguments).json()
    assert (problem_details["status"], len(problem_details["faults"])) == (400, 1)
