import pytest

from lotwise import InputError
from lotwise_transport.errors import NotFoundError, PreconditionError
from tests.support.bus import build_demand_change

CAPACITY_REDUCTION = ("capacity.changed", {"lines": [{"resource": "M", "period": "3", "capacity": 20}]})


@pytest.fixture(autouse=True)
def live_plan(client, plant_id, make_small_plant):
    """The first plan of a plant with 10 unused hours in each period."""
    return client.wait(plant_id, client.push(make_small_plant(capacity=40, method="auto"), plant_id).revision)


async def test_scenario_plan_is_published_only_on_adoption(bus, client, plant_id):
    response = client.what_if(plant_id, [CAPACITY_REDUCTION], request_id="breakdown")
    assert response.difference.counts.changed + response.difference.counts.dropped
    assert (client.status(plant_id).revision, client.plant(plant_id).capacity[0, 2]) == (1, 40)
    scenario_result = client.result(plant_id, "scenario-breakdown")

    plan = await bus.apply_change("scenario.adopted", {"scenario_id": "scenario-breakdown"})
    assert [published_plan["plan_id"] for published_plan in bus.list_event_data("plan.published")] == [
        "plan-1",
        plan["plan_id"],
    ]
    assert client.result(plant_id).plan.orders.tolist() == scenario_result.plan.orders.tolist()
    assert all(order.id for order in client.record(plant_id).plan.orders)
    assert not list(client.scenarios(plant_id))


async def test_adoption_preserves_later_changes(bus, client, plant_id):
    scenario = client.what_if(plant_id, [CAPACITY_REDUCTION]).scenario
    await bus.send_event("demand.revised", build_demand_change(15, period="4"))
    await bus.apply_change("scenario.adopted", {"scenario_id": scenario.scenario_id})
    result = client.result(plant_id)
    assert (result.plant.capacity[0, 2], result.plan.orders[0].sum()) == (20, pytest.approx(45))


def test_dropped_scenario_cannot_be_adopted(client, plant_id):
    scenario_ids = [client.what_if(plant_id, [CAPACITY_REDUCTION]).scenario.scenario_id for _ in range(2)]
    client.drop(plant_id, scenario_ids[0])
    assert [scenario.scenario_id for scenario in client.scenarios(plant_id)] == scenario_ids[1:]
    with pytest.raises(NotFoundError):
        client.send(plant_id, "scenario.adopted", {"scenario_id": scenario_ids[0]})


def test_request_id_is_idempotent_and_rejects_different_changes(client, plant_id):
    first_response, second_response = (client.what_if(plant_id, [CAPACITY_REDUCTION], request_id="a b") for _ in "12")
    assert first_response == second_response
    with pytest.raises(PreconditionError, match="holds other changes"):
        client.what_if(plant_id, [("demand.revised", build_demand_change(1))], request_id="a b")


def test_invalid_scenario_is_rejected(client, plant_id):
    with pytest.raises(InputError, match="unknown item"):
        client.what_if(plant_id, [CAPACITY_REDUCTION, ("demand.revised", build_demand_change(1, item="Z"))])


def test_quote_within_capacity_is_on_time_at_unit_cost(client, plant_id):
    quote = client.quote(plant_id, "A", "2", 10)
    assert (quote.on_time, quote.complete_period, quote.extra_cost) == (True, "2", pytest.approx(10 * 2))
    assert not quote.difference.slips


def test_quote_over_capacity_reports_completion_period_and_slips(client, plant_id):
    quote = client.quote(plant_id, "A", "1", 50)
    assert (quote.on_time, quote.quantity_on_time, quote.complete_period) == (False, pytest.approx(40), "2")
    assert sum(slip.quantity for slip in quote.difference.slips if slip.period == "1") == pytest.approx(30)
