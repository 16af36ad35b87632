"""Named tokens: the name is recorded as each change's author, and a token may be restricted to some plants."""

import pytest

from lotwise import Client, InputError
from lotwise_model.results.report import Query, Window
from lotwise_transport.config.credentials import Credentials
from lotwise_transport.config.settings import Service, Settings
from lotwise_transport.errors import ForbiddenError
from lotwise_transport.grpc.channels import open_channel
from lotwise_transport.grpc.reporting import ReportingClient
from lotwise_transport.hosting.runtime import Runtime
from lotwise_transport.v1 import planner_pb2, planner_pb2_grpc
from tests.support.bus import connect_event_bus
from tests.support.command import run_cli
from tests.support.plants import build_plant

SETTINGS = {
    "token": "services",
    "write_token": 'ayses name="Ayşe Kaya" plants=north,east\nnameless\nbobs name=bob',
    "read_token": "auditors name=auditor plants=south",
}
DEMAND_INCREASE = {"lines": [{"item": "BIKE", "period": "2027-02", "quantity": 1, "add": True}]}


@pytest.fixture(autouse=True)
def plants(client, bike_tables):
    for plant_id in {"north", "south"} - {plant.plant_id for plant in client.plants()}:
        client.wait(plant_id, client.push(build_plant(**bike_tables), plant_id).revision)


@pytest.fixture
def ayse_client(services):
    with Client(services.get_address(Service.PLANNER), token="ayses", timeout=120) as connection:
        yield connection


def build_event(event_id, **extra_fields):
    return {"specversion": "1.0", "id": event_id, "source": "erp", "type": "lotwise.v1.demand.revised"} | extra_fields


def get_last_author(client):
    return next(client.revisions("north")).changes[-1].author


def test_history_log_and_console_show_change_author(ayse_client, http, services, caplog, monkeypatch):
    caplog.set_level("INFO")
    ayse_client.send("north", "demand.revised", DEMAND_INCREASE)
    assert get_last_author(ayse_client) == "Ayşe Kaya"
    assert any("change applied" in line and "Ayşe Kaya" in line for line in caplog.messages)

    http.post(
        "/v1/plants/north/events", json=build_event("1", data=DEMAND_INCREASE), headers={"authorization": "Bearer bobs"}
    )
    assert get_last_author(ayse_client) == "bob"

    http.post("/sign-in", data={"token": "ayses"})
    assert http.post("/plants/north/budget?plan=plan-1").status_code == 303
    assert get_last_author(ayse_client) == "Ayşe Kaya"
    assert "By bob" in http.get("/plants/north/history").text

    monkeypatch.setenv("LOTWISE_TOKEN", "bobs")
    history_result = run_cli("history", "--plant", "north", "--server", services.get_address(Service.PLANNER))
    assert "Kaya" in history_result.stdout


async def test_author_cannot_be_forged(client, services):
    async with connect_event_bus(services.nats_url, "north") as bus:
        await bus.apply_change("demand.revised", DEMAND_INCREASE, authid="bob", authsignature="0" * 32)
    assert get_last_author(client) == ""

    with open_channel(services.get_address(Service.PLANNER), Credentials("ayses")) as channel:
        planner_pb2_grpc.PlannerServiceStub(channel).ReviseDemand(
            planner_pb2.ReviseDemandRequest(plant_id="north", change=DEMAND_INCREASE),
            metadata=[("lotwise-caller", "bob")],
        )
    assert get_last_author(client) == "Ayşe Kaya"


@pytest.mark.parametrize(("token", "expected_author"), [("nameless", ""), ("services", "bob")])
def test_only_service_token_can_delegate_author(client, services, token, expected_author):
    with open_channel(services.get_address(Service.PLANNER), Credentials(token)) as channel:
        planner_pb2_grpc.PlannerServiceStub(channel).ReviseDemand(
            planner_pb2.ReviseDemandRequest(plant_id="north", change=DEMAND_INCREASE),
            metadata=[("lotwise-caller", "bob")],
        )
    assert get_last_author(client) == expected_author


def test_console_rejects_service_token(http):
    assert http.post("/sign-in", data={"token": "services"}).status_code == 401
    assert http.get("/v1/plants", headers={"authorization": "Bearer services"}).status_code == 401


@pytest.mark.parametrize(
    "settings",
    [
        {"write_token": "s3cret name=ada"},
        {"write_token": "s3cret\nother name=ada"},
        {"write_token": "s3cret", "read_token": "other name=ada"},
        {"write_token": "s3cret name=ada", "token": "s3cret"},
        {"write_token": "s3cret\nother name=ada", "token": "s3cret"},
    ],
)
def test_personal_token_is_not_used_as_service_token(settings):
    with pytest.raises(InputError, match="--token") as exception_info:
        Runtime(Service.PLANNER, Settings(**settings))
    assert "s3cret" not in str(exception_info.value)


def test_restricted_token_is_denied_every_rpc_on_other_plant(services):
    methods = planner_pb2.DESCRIPTOR.services_by_name["PlannerService"].methods
    with open_channel(services.get_address(Service.PLANNER), Credentials("ayses")) as channel:
        stub = planner_pb2_grpc.PlannerServiceStub(channel)
        for method in (candidate for candidate in methods if candidate.name != "ListPlants"):
            request = getattr(planner_pb2, method.input_type.name)(plant_id="south")
            rpc, metadata = getattr(stub, method.name), [("lotwise-plants", "south")]
            rpc_call = (
                rpc(request, metadata=metadata) if method.server_streaming else rpc.future(request, metadata=metadata)
            )
            assert rpc_call.code().name == "PERMISSION_DENIED", method.name
    for service in (Service.PLANNER, Service.REPORTING):
        with open_channel(services.get_address(service), Credentials("ayses")) as channel:
            assert ReportingClient(channel).get_report_page("north", "", "plan", Query(), Window()).tables
            with pytest.raises(ForbiddenError, match="confined to east, north"):
                ReportingClient(channel).get_report_page("south", "", "plan", Query(), Window())


def test_restricted_token_lists_and_watches_only_allowed_plants(ayse_client, client):
    assert [plant.plant_id for plant in ayse_client.plants()] == ["north"]
    stream = ayse_client.watch()
    for plant_id in ("south", "north"):
        client.send(plant_id, "demand.revised", DEMAND_INCREASE)
    assert next(stream).subject.startswith("lotwise.v1.north.")
    stream.close()


def test_console_limits_restricted_token_to_allowed_plants(http, client):
    http.post("/sign-in", data={"token": "ayses"})
    home_html = http.get("/").text
    assert ("/plants/north" in home_html, "/plants/south" in home_html, "Ayşe Kaya" in home_html) == (True, False, True)
    assert [plant["plant_id"] for plant in http.get("/v1/plants").json()["plants"]] == ["north"]
    for path in ("/plants/south", "/plants/south/history", "/v1/plants/south/plans/current/reports/plan"):
        assert http.get(path).status_code == 403
    files = {"file": ("items.csv", "item\nA")}
    assert http.post("/upload", data={"id": "south"}, files=files).status_code == 403
    assert http.delete("/v1/plants/south").status_code == 403


def test_http_delete_requires_write_token(http, client, plant_url):
    assert http.delete("/v1/plants/south", headers={"authorization": "Bearer auditors"}).status_code == 403
    writer_headers = {"authorization": "Bearer bobs"}
    assert http.delete(f"/v1{plant_url}?etag=0", headers=writer_headers).status_code == 409
    assert [http.delete(f"/v1{plant_url}", headers=writer_headers).status_code for _ in range(2)] == [204, 404]


@pytest.mark.parametrize(
    "token_line",
    [
        "s3cret bob",
        "s3cret plant=a",
        "s3cret plants=",
        "s3cret plants=a, b",
        "s3cret plants=a plants=b",
        's3cret name="',
        "s3cret plants=a",
    ],
)
def test_malformed_token_line_is_rejected_without_leaking_token(token_line):
    with pytest.raises(InputError) as exception_info:
        Runtime(Service.PLANNER, Settings(write_token=token_line))
    assert "s3cret" not in str(exception_info.value)
