"""The schemas in docs/reference/asyncapi.yaml accept and reject the same events as the planner."""

from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from lotwise import InputError
from lotwise_transport.nats import events

COMPONENTS = yaml.safe_load((Path(__file__).parents[2] / "docs/reference/asyncapi.yaml").read_text())["components"]
CELL = {"item": "A", "period": "2"}
MINIMAL_LINES = [
    ("demand.revised", CELL | {"quantity": 1}),
    ("stock.counted", {"item": "A", "quantity": 1}),
    ("receipts.revised", CELL | {"quantity": 1}),
    ("capacity.changed", {"resource": "M", "period": "2", "max_overtime": 1}),
    ("limits.changed", CELL | {"max_stock": 1}),
    ("orders.firmed", CELL | {"unfirm": True}),
    ("sales_orders.revised", CELL | {"quantity": 1}),
    ("batches.revised", {"item": "A", "quantity": 1, "batch": "L-7"}),
    ("holidays.revised", {"from": "2027-12-24"}),
    ("sequence.pinned", {"resource": "M", "period": "2", "unpin": True}),
    ("actuals.recorded", CELL | {"sales": 1}),
    ("budget.set", {"resource": "M", "period": "2", "hours": 1}),
]


@pytest.fixture
def validate_line(client, plant_id, first_plan):
    """A function that validates a change with one line, and returns (schema accepts it, planner accepts it)."""

    def check_line(kind, line):
        message_name = events.INCOMING_TYPES[kind].DESCRIPTOR.name
        schema = {"$ref": f"#/components/schemas/{message_name}", "components": COMPONENTS}
        is_schema_valid = Draft7Validator(schema).is_valid({"lines": [line]})
        try:
            client.send(plant_id, kind, {"lines": [line]}, validate_only=True)
        except InputError:
            return is_schema_valid, False
        return is_schema_valid, True

    return check_line


def test_schema_and_planner_require_same_fields(validate_line):
    for kind, line in MINIMAL_LINES:
        assert validate_line(kind, line) == (True, True), kind
        assert validate_line(kind, {}) == (False, False), kind
        for field_name in line:
            incomplete_line = {key: value for key, value in line.items() if key != field_name}
            for invalid_line in (incomplete_line, line | {field_name: None}, line | {field_name: ""}):
                assert validate_line(kind, invalid_line) == (False, False), (kind, invalid_line)


def test_schema_and_planner_accept_same_spellings(validate_line):
    for kind, line, is_accepted in [
        ("demand.revised", CELL | {"quantity": "52000.5"}, True),
        ("demand.revised", {"item": "A", "period": 2, "quantity": "1e3", "rush": "yes", "add": None}, True),
        ("demand.revised", CELL | {"quantity": "52,000"}, False),
        ("demand.revised", CELL | {"quantity": 1, "rush": "perhaps"}, False),
        ("demand.revised", CELL | {"quantity": 1, "colour": "red"}, False),
        ("stock.counted", {"item": "A", "opening_stock": 1}, True),
        ("stock.counted", {"item": "A", "openingStock": 1}, True),
        ("limits.changed", CELL | {"safetyStock": 1}, True),
    ]:
        assert validate_line(kind, line) == (is_accepted, is_accepted), line
