import pytest

from lotwise import Client
from lotwise_transport.config.settings import Service
from tests.support.bus import connect_event_bus
from tests.support.plants import build_plant
from tests.support.stack import ThreadStack


@pytest.fixture(scope="module")
def services(request, tmp_path_factory):
    """A broker and every service except the console. A test module may override settings in its SETTINGS."""
    backend_services = [service for service in Service if service is not Service.CONSOLE]
    settings = getattr(request.module, "SETTINGS", {})
    with ThreadStack(tmp_path_factory.mktemp("services"), backend_services, **settings) as thread_stack:
        yield thread_stack


@pytest.fixture
def client(services):
    with Client(services.get_address(Service.PLANNER), timeout=120) as connection:
        yield connection


@pytest.fixture
async def bus(services, plant_id):
    async with connect_event_bus(services.nats_url, plant_id) as connection:
        yield connection


@pytest.fixture
def make_small_plant():
    """A factory for a plant with two items on one machine. The method is plain MRP unless `settings` override it."""

    def make_plant(capacity=100, **settings):
        return build_plant(
            items="item,setup_cost,unit_cost,holding_cost\nA,5,2,1\nB,5,3,1",
            demand="item,1,2,3,4\nA,10,10,10,10\nB,20,20,20,20",
            resources=f"resource,capacity\nM,{capacity}",
            routings="item,resource,hours_per_unit\nA,M,1\nB,M,1",
            settings=[{"key": key, "value": value} for key, value in ({"method": "mrp"} | settings).items()],
        )

    return make_plant


@pytest.fixture
def first_plan(client, plant_id, make_small_plant):
    """Push the small plant and return the metadata of its first plan."""
    return client.wait(plant_id, client.push(make_small_plant(), plant_id).revision)
