from dataclasses import fields

import numpy as np
import pytest

from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method, Options
from lotwise_model.schema import LEDGER_TABLES, ROW_TABLES
from lotwise_model.tables import ClosingLedger, Demand, Settings
from lotwise_transport.conversion.orders import decode_plan, encode_plan
from lotwise_transport.conversion.plan import decode_options, encode_options
from lotwise_transport.conversion.plant import decode_plant, encode_plant
from lotwise_transport.v1 import plan_pb2, plant_pb2
from tests.support.plants import assert_same_plant, generate_plant, load_example


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_plant_round_trips_through_protobuf(seed):
    plant = generate_plant(seed)
    serialized_plant = encode_plant(plant).SerializeToString()
    assert_same_plant(decode_plant(plant_pb2.Plant.FromString(serialized_plant)), plant)


def test_empty_column_decodes_to_documented_default():
    plant = decode_plant(plant_pb2.Plant(periods={"ids": ["1"]}, items={"ids": ["A"]}, resources={"ids": ["M"]}))
    assert (plant.periods.days[0], plant.periods.working_days[0], plant.items.yields[0]) == (7, 7, 1)
    assert plant.items.max_lot[0] == plant.items.backlog_cost[0] == np.inf
    assert (plant.resources.kind, plant.resources.initial_setup[0]) == (("machine",), -1)


@pytest.mark.parametrize(
    ("corrupt_message", "expected_column"),
    [
        (lambda message: message.items.unit_cost.append(1), "unit_cost"),
        (lambda message: message.demand.ordinary.pop(), "ordinary"),
        (lambda message: message.routings.item.__setitem__(0, 99), "item"),
        (lambda message: message.periods.start.extend(["soon"] * 4), "start"),
    ],
)
def test_malformed_plant_error_names_column(corrupt_message, expected_column):
    corrupt_message(message := encode_plant(load_example("tablets")))
    with pytest.raises(InputError) as exc_info:
        decode_plant(message)
    assert exc_info.value.faults[0].column == expected_column


def test_plan_round_trip_preserves_orders_and_setups():
    plant = load_example("wheels")
    plan = Plan.of(plant, plant.outside_demand / 3)
    plan.carried_routes[0, 2] = 1
    decoded_plan = decode_plan(plant, encode_plan(plant, plan))
    assert np.array_equal(decoded_plan.orders, plan.orders)
    assert np.array_equal(decoded_plan.carried, plan.carried)


@pytest.mark.parametrize(("item_id", "quantity"), [("nothing", 1), ("0041", -1), ("0041", float("nan"))])
def test_decode_plan_rejects_invalid_order(item_id, quantity):
    with pytest.raises(InputError, match="orders, row 1"):
        decode_plan(
            load_example("tablets"),
            plan_pb2.Plan(orders=[{"item": item_id, "period": "1991-01", "quantity": quantity}]),
        )


def test_unset_options_default_to_plant_settings():
    settings = Settings(method="mip", seconds=3, change_cost=5)
    assert decode_options(plan_pb2.Options(), settings) == Options(Method.MIP, 3, change_cost=5)
    explicit_options = Options(Method.LP, 2, gap=0, seed=7, change_cost=0)
    assert decode_options(encode_options(explicit_options), settings) == explicit_options


def test_proto_has_every_declared_table_and_column():
    descriptor_by_name = {field.name: field.message_type for field in plant_pb2.Plant.DESCRIPTOR.fields}
    table_types = {**ROW_TABLES, **LEDGER_TABLES, "demand": Demand, "settings": Settings}
    assert set(table_types) == set(descriptor_by_name) == {field.name for field in fields(Plant)}
    for table_name, table_type in table_types.items():
        declared_fields = {field.name for field in fields(ClosingLedger if table_name in LEDGER_TABLES else table_type)}
        assert declared_fields == set(descriptor_by_name[table_name].fields_by_name), table_name
