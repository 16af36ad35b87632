"""Token checks, cross-site request checks and the request size limit."""

import httpx
import pytest

from lotwise_transport.config.settings import MIB, Service
from tests.support.stack import run_service

SETTINGS = {"read_token": "reader", "write_token": "writer", "max_message_bytes": MIB}
EVENT = {"specversion": "1.0", "id": "1", "source": "erp", "type": "lotwise.v1.plan.requested", "data": {}}


def build_auth_headers(token):
    return {"authorization": f"Bearer {token}"} if token else {}


@pytest.mark.parametrize(
    ("token", "read_status", "write_status"),
    [("", 401, 401), ("wrong", 401, 401), ("reader", 200, 403), ("writer", 200, 202)],
)
def test_reads_require_token_and_writes_require_write_token(http, plant_url, token, read_status, write_status):
    assert http.get(f"/v1{plant_url}", headers=build_auth_headers(token)).status_code == read_status
    assert (
        http.post(f"/v1{plant_url}/events", json=EVENT, headers=build_auth_headers(token)).status_code == write_status
    )


def test_sign_in_redirects_back_to_requested_page(http, plant_url):
    redirect_response = http.get(f"{plant_url}/items?search=bike", follow_redirects=True)
    assert redirect_response.url.path == "/sign-in"
    form = {"next": redirect_response.url.params["next"]}
    assert http.post("/sign-in", data=form | {"token": "wrong"}).status_code == 401

    sign_in_response = http.post("/sign-in", data=form | {"token": "reader"})
    assert sign_in_response.headers["location"] == f"{plant_url}/items?search=bike"
    assert "HttpOnly" in sign_in_response.headers["set-cookie"]
    assert "Make this the budget" not in http.get(plant_url).text
    assert http.post(f"{plant_url}/budget?plan=plan-1").status_code == 403

    http.post("/sign-out")
    assert http.get(plant_url).status_code == 303


@pytest.mark.parametrize("external_url", ["//other.example", "/\\other.example", "https://other.example"])
def test_sign_in_does_not_redirect_to_external_url(http, external_url):
    assert http.post("/sign-in", data={"token": "reader", "next": external_url}).headers["location"] == "/"


@pytest.mark.parametrize(
    "headers",
    [
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "same-site"},
        {"origin": "http://other.example"},
        {"origin": "null"},
    ],
)
def test_cross_site_write_is_rejected_when_signed_in(http, plant_url, client, plant_id, headers):
    http.post("/sign-in", data={"token": "writer"})
    assert http.post(f"{plant_url}/budget?plan=plan-1", headers=headers).status_code == 403
    assert http.post(f"/v1{plant_url}/events", json=EVENT, headers=headers).status_code == 403
    assert client.status(plant_id).revision == 1
    assert http.post(f"{plant_url}/budget?plan=plan-1", headers={"origin": str(http.base_url)}).status_code == 303


def test_non_loopback_host_header_is_rejected_without_tokens():
    with (
        run_service(Service.CONSOLE) as address,
        httpx.Client(base_url=f"http://{address}", trust_env=False) as http,
    ):
        assert http.get("/upload", headers={"host": "other.example"}).status_code == 403
        assert http.get("/upload", headers={"host": "localhost:8400"}).status_code == 200


@pytest.mark.parametrize("is_chunked", [False, True])
def test_oversized_body_is_rejected(http, plant_url, is_chunked):
    body = b" " * (MIB + 1)
    response = http.post(
        f"/v1{plant_url}/events", content=iter([body]) if is_chunked else body, headers=build_auth_headers("writer")
    )
    assert response.status_code == 413
    assert "limit of 1 MiB" in response.json()["detail"]
