"""Analyses of a running planner's plan take its frozen orders into account."""

import grpc
import pytest

import lotwise
from lotwise_model.results.material import PeggedUse
from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.messages import decode_dataclass
from lotwise_transport.v1.mrp_pb2 import PegRequest
from lotwise_transport.v1.mrp_pb2_grpc import MrpServiceStub
from tests.support.command import run_cli
from tests.support.plants import build_plant, write_tables


@pytest.fixture
def run_analysis(services, plant_id):
    def invoke_command(*arguments):
        result = run_cli(*arguments, "--plant", plant_id, "--server", services.get_address(Service.PLANNER), "--json")
        assert result.code == 0, result.stdout + result.stderr
        return result.json

    return invoke_command


@pytest.fixture
def frozen_result(client, plant_id, make_small_plant):
    """The result after demand for A rises by 30 in a frozen period."""
    client.wait(plant_id, client.push(make_small_plant(method="auto", frozen_periods=1), plant_id).revision)
    receipt = client.revise_demand(plant_id, [{"item": "A", "period": "1", "quantity": 40}])
    client.wait(plant_id, receipt.revision)
    return client.result(plant_id)


def test_plan_causes_match_why_short_and_actions(run_analysis, frozen_result):
    (cause,) = frozen_result.causes
    assert (cause.kind, cause.item, cause.amount) == ("frozen", "A", pytest.approx(30))
    diagnosis = run_analysis("why-short", "--effort", 1)
    assert [cause_json["message"] for cause_json in diagnosis["causes"]] == [cause.message]
    assert diagnosis["remedies"][0]["steps"][0]["kind"] == "firm_order"
    assert lotwise.why_short(frozen_result.plant, frozen_result, effort=1).causes == frozen_result.causes
    actions = run_analysis("actions")["actions"]
    assert [action_json["message"] for action_json in actions] == [action.message for action in frozen_result.actions]
    assert (actions[0]["kind"], actions[0]["quantity"]) == ("past_due", pytest.approx(30))


def test_headroom_prices_peg_sweep_factors_and_mps_accept_live_plant(run_analysis, frozen_result, tmp_path):
    assert run_analysis("headroom", "--item", "B", "--by", "1", "--effort", 1)["quantity"] == 0
    assert run_analysis("prices", "--resource", "M", "--period", "1", "--effort", 1)["hours"][0]["relief"] == 0
    assert {entry["period"] for entry in run_analysis("peg", "A", "--period", "1")["depends_on"]} == {"1", "2"}
    runs = run_analysis("sweep", "capacity", 1, 2, "--effort", 1)["runs"]
    assert [entry["shortfall"]["short"] for entry in runs] == pytest.approx([30, 30])
    assert len(run_analysis("factors", "capacity", "--effort", 1)["runs"]) == 2
    assert run_analysis("mps", "--out", tmp_path / "live.mps") == {"out": str(tmp_path / "live.mps")}


def test_analysis_accepts_earlier_plan_id(run_analysis, frozen_result):
    assert not run_analysis("why-short", "--plan", "plan-1", "--effort", 1)["causes"]


def test_plant_variable_applies_only_without_file_arguments(services, plant_id, first_plan, monkeypatch, tmp_path):
    monkeypatch.setenv("LOTWISE_PLANT", plant_id)
    monkeypatch.setenv("LOTWISE_SERVER", services.get_address(Service.PLANNER))
    plant_directory = write_tables(tmp_path / "plant", items="item\nX", demand="item,1\nX,5")
    plan_directory = write_tables(tmp_path / "plan", orders="item,period,quantity\nX,1,5")
    assert run_cli("peg", "A", "--json").json["item"] == "A"
    assert run_cli("peg", plant_directory, plan_directory, "X", "--json").json["item"] == "X"
    assert len(run_cli("sweep", plant_directory, "demand", 1, "--effort", 1, "--json").json["runs"]) == 1


@pytest.mark.parametrize("arguments", [["why-short"], ["actions", "a"], ["peg", "a"], ["prices", "a", "--plant", "b"]])
def test_analysis_requires_either_files_or_live_plant(arguments):
    result = run_cli(*arguments)
    assert result.code == 2
    assert "give either" in result.stderr


def test_services_match_in_process_plan_and_pegging(services, client, plant_id):
    plant = build_plant(
        items="item,site,source,lot_multiple,shelf_life\nA,Works,make,50,1\nA,Depot,transfer,,\nB,Works,buy,,",
        routes="item,site,route,source,supplier,valid_to\nB,Works,old,buy,Acme,2\nB,Works,new,buy,Bolt,",
        lanes="from_site,to_site,lead_time\nWorks,Depot,1",
        bom="parent,component,quantity\nA,B,2",
        resources="resource,capacity\nL,400",
        routings="item,site,resource,hours_per_unit,setup_group\nA,Works,L,1,red",
        demand="item,site,1,2,3,4\nA,Depot,0,10,10,10",
        sales_orders="item,site,period,quantity,order,customer\nA,Depot,2,4,SO-1,Cafe",
        settings="key,value\nmethod,mrp",
    )
    client.wait(plant_id, client.push(plant, plant_id).revision)
    remote_result, local_result = client.result(plant_id), lotwise.plan(plant)
    assert remote_result.plan.quantities.tolist() == local_result.plan.quantities.tolist()
    assert (remote_result.plan.orders[0].tolist(), remote_result.plan.positions.tolist()) == (
        [50, 0, 50, 0],
        [[1, 0, 1, 0]],
    )
    assert remote_result.actions == local_result.actions
    assert [(entry.source, entry.supplier) for entry in remote_result.actions] == [
        ("make", ""),
        ("ship", ""),
        ("buy", "Acme"),
    ]
    record = client.record(plant_id)
    with grpc.insecure_channel(services.get_address(Service.MRP)) as channel:
        response = MrpServiceStub(channel).Peg(PegRequest(plant=record.plant, plan=record.plan, item="A", site="Works"))
    assert (
        tuple(decode_dataclass(PeggedUse, entry) for entry in response.serves)
        == lotwise.pegging(plant, local_result, "A@Works").serves
    )
    assert ("SO-1", "Cafe") in {(entry.sales_order, entry.customer) for entry in response.serves}
