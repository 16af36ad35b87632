"""Fuzz tests: a mutated event is either applied or rejected with a reason, and the plant remains usable."""

import copy
import json
import random

import pytest

from lotwise_transport.conversion.messages import from_json
from lotwise_transport.nats import events
from tests.support.bus import build_demand_change

CELL = {"item": "A", "period": "4"}
VALID_DATA_BY_KIND = {
    "plant.pushed": {
        "plant": {
            "periods": {"ids": ["1", "2", "3", "4"], "days": [7] * 4},
            "items": {"ids": ["A", "B"], "leadTime": [0, 1]},
            "resources": {"ids": ["M"], "capacity": [9]},
            "bom": {"parent": [0], "component": [1], "quantity": [2]},
            "settings": {"method": "mrp"},
        }
    },
    "demand.revised": {"lines": [CELL | {"quantity": 5, "rush": True}, CELL | {"quantity": 1}]},
    "stock.counted": {"lines": [{"item": "A", "quantity": 5}]},
    "receipts.revised": {"lines": [CELL | {"quantity": 5, "order": "PO"}]},
    "capacity.changed": {"lines": [{"resource": "M", "period": "4", "capacity": 5, "max_overtime": 1}]},
    "limits.changed": {"lines": [CELL | {"safety_stock": 5, "max_cover_weeks": 9}]},
    "orders.firmed": {"lines": [CELL | {"quantity": 5}]},
    "orders.released": {"lines": [CELL | {"quantity": 5, "order": "MO-1"}]},
    "sales_orders.revised": {"lines": [CELL | {"quantity": 5, "order": "SO-1", "shipped": 1, "rush": True}]},
    "batches.revised": {"lines": [{"item": "A", "quantity": 5, "expires": "3", "batch": "L-1"}]},
    "holidays.revised": {"lines": [{"first_day": "2027-12-24", "last_day": "2027-12-26", "resource": "M"}]},
    "sequence.pinned": {"lines": [CELL | {"resource": "M", "position": 1}]},
    "actuals.recorded": {"lines": [CELL | {"production": 5, "sales": 1}, {"resource": "M", "period": "4", "hours": 2}]},
    "budget.set": {"lines": [CELL | {"production": 5}]},
    "period.closed": {
        "period": "1",
        "next": {"days": 7, "period": "9"},
        "demand": [CELL | {"quantity": 1}],
        "setups": [{"resource": "M", "item": ""}],
    },
    "plan.requested": {"options": {"method": "mrp", "seconds": 1, "seed": 1, "effort": 1}},
    "scenario.adopted": {"scenario_id": "scenario-none"},
}
EDGE_NUMBERS = [0, -1, 1.5, 1e15, 1e308, -1e-320, 10**400, float("nan"), float("inf")]
EDGE_STRINGS = ["", " ", "-1", "1e999", "NaN", "1,5", "\ud800", "\0", "é" * 5000, "0000-00", "9999-12-31", "*"]
EDGE_VALUES = [*EDGE_NUMBERS, *EDGE_STRINGS, None, True, [], {}, [[]], [None], {"": 1}]


def iter_locations(value):
    """Yield (container, key) for every value nested in `value`."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from iter_locations(value[key])


def mutate_value(event, rng):
    """Replace, remove or rename one random value of `event` in place, and return the event as JSON bytes."""
    container, key = rng.choice(list(iter_locations(event["data"] if rng.random() < 0.85 else event)))
    if rng.random() < 0.75:
        container[key] = rng.choice(EDGE_VALUES)
    elif (removed_value := container.pop(key)) and isinstance(container, dict):
        container[rng.choice([*EDGE_STRINGS, *container])] = removed_value
    return json.dumps(event).encode()


def mutate_bytes(body, rng):
    """Return `body` with 1 byte, 2 bytes or the entire tail at a random offset replaced by up to 2 random bytes."""
    offset = rng.randrange(len(body))
    return body[:offset] + rng.randbytes(rng.randrange(3)) + body[offset + rng.choice([1, 2, len(body)]) :]


@pytest.mark.parametrize("kind", events.INCOMING_TYPES)
@pytest.mark.usefixtures("first_plan")
async def test_mutated_event_is_applied_or_rejected_with_reason(bus, client, plant_id, make_small_plant, kind):
    rng, event_count = random.Random(kind), 60
    for index in range(event_count):
        event, headers = (
            bus.build_event(kind, copy.deepcopy(VALID_DATA_BY_KIND[kind]), id=f"{index}/{rng.random()}"),
            None,
        )
        if index % 3 == 0:
            headers = {f"ce-{name}": value for name, value in event.items() if name != "data"}
            serialized_change = from_json(events.INCOMING_TYPES[kind], event["data"]).SerializeToString()
            body = mutate_bytes(rng.choice([serialized_change, json.dumps(event["data"]).encode()]), rng)
        else:
            body = mutate_value(event, rng)
        await bus.js.publish(bus.build_subject(kind), body, headers=headers)

    client.push(make_small_plant(), plant_id, restart=True)
    last_plan = await bus.apply_change("demand.revised", build_demand_change(1))
    rejections = bus.list_event_data("change.rejected")
    assert len(rejections) + last_plan["revision"] - 3 == event_count
    assert [
        rejection
        for rejection in rejections
        if rejection["code"] == "INTERNAL" or not rejection["faults"][0]["message"]
    ] == []
    assert [failure for failure in bus.list_event_data("plan.failed") if "internal" in failure["reason"]] == []
