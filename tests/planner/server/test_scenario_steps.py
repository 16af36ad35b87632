"""Scenarios that are built on each other."""

import grpc
import pytest

from lotwise_transport.config.settings import Service
from lotwise_transport.conversion.plant import encode_plant
from lotwise_transport.errors import ConflictError, NotFoundError, PreconditionError
from lotwise_transport.grpc.status import translate_rpc_errors
from lotwise_transport.v1.changes_pb2 import Change, DemandLine, DemandRevised, PlantPushed
from lotwise_transport.v1.planner_pb2 import CreateScenarioRequest
from lotwise_transport.v1.planner_pb2_grpc import PlannerServiceStub
from tests.support.bus import build_demand_change

SETTINGS = {"keep_history": 3}
pytestmark = pytest.mark.usefixtures("first_plan")


@pytest.fixture
def create_scenario(services, plant_id):
    with grpc.insecure_channel(services.get_address(Service.PLANNER)) as channel:

        def send_request(*changes, **fields):
            request = CreateScenarioRequest(plant_id=plant_id, changes=changes, **fields)
            with translate_rpc_errors():
                return PlannerServiceStub(channel).CreateScenario(request).scenario.scenario_id

        yield send_request


def build_demand_increase(quantity):
    line = DemandLine(item="A", period="1", quantity=quantity, add=True)
    return Change(demand_revised=DemandRevised(lines=[line]))


def adopt_scenario(client, plant_id, scenario_id):
    """Adopt `scenario_id` and return A's first-period demand, which is initially 10."""
    client.wait(plant_id, client.send(plant_id, "scenario.adopted", {"scenario_id": scenario_id}).revision)
    return client.plant(plant_id).demand.ordinary[0, 0]


def test_shared_step_is_adopted_once(client, plant_id, create_scenario):
    base_id = create_scenario(build_demand_increase(100))
    first_id, second_id = (
        create_scenario(build_demand_increase(quantity), base_scenario_id=base_id) for quantity in (1, 2)
    )
    assert adopt_scenario(client, plant_id, first_id) == 111
    with pytest.raises(NotFoundError, match="adopted or dropped"):
        adopt_scenario(client, plant_id, base_id)
    assert adopt_scenario(client, plant_id, second_id) == 113


def test_adopting_base_leaves_only_later_steps_pending(client, plant_id, create_scenario):
    base_id = create_scenario(build_demand_increase(100))
    derived_id = create_scenario(build_demand_increase(1), base_scenario_id=base_id)
    assert adopt_scenario(client, plant_id, base_id) == 110
    replanned_id = create_scenario(base_scenario_id=derived_id)
    assert client.result(plant_id, replanned_id).plant.demand.ordinary[0, 0] == 111
    assert adopt_scenario(client, plant_id, replanned_id) == 111
    assert list(client.scenarios(plant_id)) == []


def test_drafts_do_not_evict_saved_scenario(client, plant_id, create_scenario):
    saved_id = create_scenario(build_demand_increase(100))
    draft_ids = [create_scenario(build_demand_increase(1), draft=True) for _ in range(4)]
    assert {scenario.scenario_id for scenario in client.scenarios(plant_id)} == {saved_id, *draft_ids[1:]}


def test_outdated_tables_and_stale_etag_are_rejected(client, plant_id, create_scenario, make_small_plant):
    etag = client.status(plant_id).etag
    push_scenario_id = create_scenario(
        Change(plant_pushed=PlantPushed(plant=encode_plant(make_small_plant(capacity=90))))
    )
    client.revise_demand(plant_id, build_demand_change(7)["lines"])
    with pytest.raises(PreconditionError, match="would undo the changes"):
        create_scenario(build_demand_increase(1), base_scenario_id=push_scenario_id)
    with pytest.raises(ConflictError):
        create_scenario(build_demand_increase(1), etag=etag)
