"""Plan stability and causes across replans, and the listing, comparison and pruning of plans."""

from dataclasses import replace

import numpy as np
import pytest

from lotwise_model.results.orders import OrderKey
from lotwise_transport.conversion.orders import extract_order_ids
from lotwise_transport.errors import NotFoundError, PreconditionError
from tests.support.bus import build_demand_change
from tests.support.plants import load_example
from tests.support.stack import wait_until_async

SETTINGS = {"keep_history": 3}


def get_change_counts(plan):
    return plan["orders_added"], plan["orders_changed"], plan["orders_dropped"]


@pytest.mark.usefixtures("deterministic_search")
async def test_no_op_revision_changes_no_order(bus, client, plant_id):
    plant = load_example("pharma-70")
    client.push(replace(plant, settings=replace(plant.settings, change_cost=0)), plant_id)
    initial_plan = await bus.wait_for_event("plan.published")
    unchanged_demand = build_demand_change(plant.demand.ordinary[3, 2], plant.items.ids[3], plant.periods.ids[2])
    second_plan = await bus.apply_change("demand.revised", unchanged_demand)
    assert (get_change_counts(second_plan), second_plan["cost"], second_plan["lower_bound"]) == (
        (0, 0, 0),
        initial_plan["cost"],
        initial_plan["lower_bound"],
    )
    assert client.record(plant_id, "plan-2").plan == client.record(plant_id, "plan-1").plan


@pytest.mark.usefixtures("first_plan")
async def test_order_ids_are_stable_and_never_reused(bus, client, plant_id):
    def fetch_order_ids():
        return extract_order_ids(client.record(plant_id).plan)

    initial_ids = fetch_order_ids()
    plan = await bus.apply_change(
        "demand.revised", {"lines": build_demand_change(15)["lines"] + build_demand_change(0, "B")["lines"]}
    )
    assert get_change_counts(plan) == (0, 1, 1)
    assert fetch_order_ids() == {key: order_id for key, order_id in initial_ids.items() if key != OrderKey("B", "2")}
    order_differences = [(order.id, order.before, order.after) for order in client.difference(plant_id).orders]
    assert order_differences == [(initial_ids[OrderKey("A", "2")], 10, 15), (initial_ids[OrderKey("B", "2")], 20, 0)]

    assert get_change_counts(await bus.apply_change("demand.revised", build_demand_change(20, "B"))) == (1, 0, 0)
    assert fetch_order_ids()[OrderKey("B", "2")] not in initial_ids.values()


async def test_frozen_orders_are_preserved_and_shortfall_is_reported(bus, client, plant_id, make_small_plant):
    client.wait(plant_id, client.push(make_small_plant(method="auto", frozen_periods=2), plant_id).revision)
    old_result = client.result(plant_id)
    plan = await bus.apply_change("demand.revised", build_demand_change(40))
    new_result = client.result(plant_id)
    assert np.array_equal(new_result.plan.orders[:, :2], old_result.plan.orders[:, :2])
    assert (plan["status"], plan["shortfall"]["short"]) == ("short", pytest.approx(30))
    assert (new_result.causes[0].kind, new_result.causes[0].item) == ("frozen", "A")
    assert not client.plant(plant_id).is_firm.any()


async def test_failed_replan_preserves_current_plan(bus, client, plant_id, make_small_plant, first_plan):
    failing_receipt = client.push(make_small_plant(method="lp"), plant_id)
    failure = await bus.wait_for_event("plan.failed")
    assert (failure["revision"], failure["caused_by"]) == (2, [failing_receipt.event_id])
    with pytest.raises(PreconditionError, match="could not be planned"):
        client.wait(plant_id)
    assert client.status(plant_id).plan.plan_id == first_plan.plan_id

    corrected_receipt = client.push(make_small_plant(), plant_id)
    assert (await bus.wait_for_plan(corrected_receipt.event_id))["caused_by"] == [
        failing_receipt.event_id,
        corrected_receipt.event_id,
    ]
    assert not client.status(plant_id).HasField("failure")


@pytest.mark.usefixtures("first_plan")
async def test_requested_options_apply_to_one_plan(bus, client, plant_id):
    await bus.apply_change("plan.requested", {"options": {"method": "auto", "effort": 1}})
    assert client.result(plant_id).method == "auto"
    await bus.apply_change("demand.revised", build_demand_change(11))
    assert client.result(plant_id).method == "mrp"


async def test_close_waits_for_pending_replan(bus, client, plant_id, make_small_plant):
    client.push(make_small_plant(), plant_id)
    await bus.send_event("demand.revised", build_demand_change(33, period="1"))
    await bus.send_event("period.closed", {"period": "1"})
    await bus.apply_change("period.closed", {"period": "2"})
    assert client.plant(plant_id).as_closed.production[0, :2].tolist() == [33, 10]


@pytest.mark.usefixtures("first_plan")
async def test_pruning_retains_budget_and_first_plan(bus, client, plant_id):
    await bus.apply_change("demand.revised", build_demand_change(1))
    await bus.apply_change("budget.set", {"plan_id": "plan-2"})
    for quantity in range(2, 6):
        await bus.wait_for_report(await bus.apply_change("demand.revised", build_demand_change(quantity)), "weeks")
    retained_ids = [plan.plan_id for plan in client.plans(plant_id) if not plan.pruned]
    assert retained_ids == ["plan-7", "plan-6", "plan-5", "plan-2", "plan-1"]
    assert [revision.pruned for revision in client.revisions(plant_id)] == [False] * 3 + [True] * 4
    assert client.difference(plant_id, "budget").counts.changed
    with pytest.raises(NotFoundError, match="pruned"):
        client.result(plant_id, "plan-3")
    with pytest.raises(NotFoundError, match="pruned"):
        client.plant(plant_id, 1)
    object_store = await bus.js.object_store("LOTWISE_OBJECTS")

    async def has_only_retained_objects():
        object_names = [
            object_info.name for object_info in await object_store.list() if object_info.name.startswith(plant_id)
        ]
        return len([object_name for object_name in object_names if not object_name.endswith("/reports")]) == 5 + 3

    await wait_until_async(has_only_retained_objects)


@pytest.mark.usefixtures("first_plan")
async def test_history_returns_cause_and_tables_of_revision(bus, client, plant_id):
    await bus.apply_change("demand.revised", build_demand_change(12), id="forecast")
    (change,) = next(client.revisions(plant_id)).changes
    assert (change.id, change.source, change.description) == ("forecast", "erp", "Demand for A in 2")
    assert [client.plant(plant_id, revision).demand.ordinary[0, 1] for revision in (1, 2)] == [10, 12]


@pytest.mark.usefixtures("first_plan")
async def test_restart_clears_closed_periods_and_budget_but_continues_plan_ids(bus, client, plant_id, make_small_plant):
    await bus.apply_change("budget.set", {"plan_id": "current"})
    await bus.apply_change("period.closed", {})
    client.wait(plant_id, client.push(make_small_plant(), plant_id, restart=True).revision)
    plant, plant_info = client.plant(plant_id), client.status(plant_id)
    assert (plant.closed.ids, plant.budget, plant_info.budget_plan_id, plant_info.first_plan_id) == (
        (),
        None,
        "",
        "plan-4",
    )


@pytest.mark.usefixtures("first_plan")
async def test_trace_and_correlation_id_propagate_to_reports(bus):
    trace_id = "0af7651916cd43dd8448eb211c80319c"
    plan = await bus.apply_change(
        "demand.revised", build_demand_change(1), id="fc", traceparent=f"00-{trace_id}-b7ad6b7169203331-01"
    )
    await bus.wait_for_report(plan, "variance")
    await bus.wait_for_report(plan, "weeks")
    resulting_events = [event for event in bus.received_events if event["data"]["plan_id"] == plan["plan_id"]]
    assert [(event["correlationid"], event["traceparent"][3:35]) for event in resulting_events] == [
        ("fc", trace_id)
    ] * 3
