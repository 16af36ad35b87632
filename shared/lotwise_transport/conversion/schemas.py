"""JSON Schemas of protobuf messages, for the OpenAPI and AsyncAPI documents.

Schemas of outgoing messages describe the output of `to_json`. Schemas of incoming messages describe what
`from_json` accepts.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import Message

from lotwise_transport.conversion.messages import BOOLEAN_SPELLINGS, get_fields_by_json_name

Schema = dict[str, Any]

_TIMESTAMP_TYPE_NAME = "google.protobuf.Timestamp"
_INT64_SCHEMA: Schema = {"type": ["string", "integer"]}  # Protobuf writes a 64-bit number as a string.
_OUTPUT_SCHEMAS: dict[int, Schema] = {
    Field.TYPE_BOOL: {"type": "boolean"},
    Field.TYPE_BYTES: {"type": "string", "contentEncoding": "base64"},
    Field.TYPE_DOUBLE: {"type": "number"},
    Field.TYPE_INT32: {"type": "integer"},
    Field.TYPE_INT64: _INT64_SCHEMA,
    Field.TYPE_SINT32: {"type": "integer"},
    Field.TYPE_STRING: {"type": "string"},
    Field.TYPE_UINT32: {"type": "integer", "minimum": 0},
    Field.TYPE_UINT64: _INT64_SCHEMA,
}
_NUMBER_TEXT_PATTERN = r"^(\s*[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|Infinity|NaN)\s*)?$"
_INPUT_SCHEMAS: dict[str, Schema] = {
    "Flag": {"enum": [True, False, 1, 0, *BOOLEAN_SPELLINGS, "", None]},
    "Number": {
        "description": 'A number, or one as text, such as "52000.5".',
        "type": ["number", "string", "null"],
        "pattern": _NUMBER_TEXT_PATTERN,
    },
    "Text": {"type": ["string", "number", "null"]},
    "Stated": {"description": 'null and "" count as left out.', "not": {"enum": [None, ""]}},
}
_INPUT_SCHEMA_NAMES = {Field.TYPE_BOOL: "Flag", Field.TYPE_STRING: "Text"}
# The required fields of each incoming message. Fields joined by | are alternatives.
_REQUIRED_FIELDS = {
    "PlantPushed": "plant",
    "DemandRevised": "lines",
    "DemandLine": "item period quantity",
    "StockCounted": "lines",
    "StockLine": "item quantity",
    "ReceiptsRevised": "lines",
    "ReceiptLine": "item period quantity",
    "CapacityChanged": "lines",
    "CapacityLine": "resource period capacity|max_overtime|reset",
    "LimitsChanged": "lines",
    "LimitsLine": "item period safety_stock|max_stock|max_cover_weeks|reset",
    "OrdersFirmed": "lines",
    "FirmLine": "item period quantity|unfirm",
    "OrdersReleased": "lines",
    "ReleaseLine": "item period quantity|withdraw",
    "ActualsRecorded": "lines|b2mml",
    "LedgerLine": "item|resource period production|sales|labour_amount|closing_stock|hours",
    "BudgetSet": "plan_id|lines",
    "SalesOrdersRevised": "lines",
    "SalesOrderLine": "item period quantity",
    "BatchesRevised": "lines",
    "BatchLine": "item quantity batch|expires",
    "HolidaysRevised": "lines",
    "HolidayLine": "first_day",
    "SequencePinned": "lines",
    "PinLine": "resource period item|unpin",
    "SetupLine": "resource",
    "ScenarioAdopted": "scenario_id",
}


def build_reference(schema_name: str) -> Schema:
    """Return a `$ref` to the component schema `schema_name`."""
    return {"$ref": f"#/components/schemas/{schema_name}"}


def build_schemas(
    outgoing_types: Iterable[type[Message]],
    incoming_types: Iterable[type[Message]],
    comments: Mapping[str, str] | None = None,
) -> dict[str, Schema]:
    """Build the schemas of the given messages and of every message nested in them.

    Args:
        outgoing_types: The messages that lotwise sends.
        incoming_types: The messages that lotwise receives.
        comments: Descriptions, by the full name of a message or field.

    Returns:
        The schemas by message name, in sorted order.
    """

    def get_description(message_or_field: Any) -> Schema:
        return {"description": comments[message_or_field.full_name]} if comments else {}

    schema_by_name = dict(_INPUT_SCHEMAS)
    for message_types, is_input in ((outgoing_types, False), (incoming_types, True)):
        for descriptor in _collect_descriptors(message_types):
            field_schemas = {
                field.name: _build_field_schema(field, is_input) | get_description(field) for field in descriptor.fields
            }
            schema = {"type": "object", **get_description(descriptor), "properties": field_schemas}
            schema_by_name[descriptor.name] = _add_input_rules(descriptor, schema) if is_input else schema
    return dict(sorted(schema_by_name.items()))


def _collect_descriptors(message_types: Iterable[type[Message]]) -> list[Any]:
    """Return the descriptors of `message_types` and of all messages nested in them, except Timestamp."""
    descriptors: list[Any] = [message_type.DESCRIPTOR for message_type in message_types]
    for descriptor in descriptors:
        for field in map(_get_value_field, descriptor.fields):
            if (
                (nested_type := field.message_type)
                and nested_type.full_name != _TIMESTAMP_TYPE_NAME
                and nested_type not in descriptors
            ):
                descriptors.append(nested_type)
    return descriptors


def _get_value_field(field: Any) -> Any:
    """Return the value field of `field` if it is a map, otherwise `field` itself."""
    is_map = field.message_type and field.message_type.GetOptions().map_entry
    return field.message_type.fields_by_name["value"] if is_map else field


def _build_field_schema(field: Any, is_input: bool) -> Schema:
    value_field = _get_value_field(field)
    if value_field.message_type is None:
        schema = (
            build_reference(_INPUT_SCHEMA_NAMES.get(value_field.type, "Number"))
            if is_input
            else _OUTPUT_SCHEMAS[value_field.type]
        )
    elif value_field.message_type.full_name == _TIMESTAMP_TYPE_NAME:
        schema = {"type": "string", "format": "date-time"}
    else:
        schema = build_reference(value_field.message_type.name)
    if value_field is not field:
        return {"type": "object", "additionalProperties": schema}
    return {"type": "array", "items": schema} if field.is_repeated else schema


def _add_input_rules(descriptor: Any, schema: Schema) -> Schema:
    """Add the field aliases and required fields of `descriptor` to `schema` in place, and return `schema`."""
    fields_by_name = get_fields_by_json_name(descriptor)
    for json_name, field in fields_by_name.items():
        schema["properties"].setdefault(json_name, build_reference(f"{descriptor.name}/properties/{field.name}"))
    schema["additionalProperties"] = False
    for requirement in _REQUIRED_FIELDS.get(descriptor.name, "").split():
        alternatives = [
            {"required": [json_name], "properties": {json_name: build_reference("Stated")}}
            for json_name, field in fields_by_name.items()
            if field.name in requirement.split("|")
        ]
        if len(alternatives) == 1:
            schema.setdefault("required", []).append(requirement)
        schema.setdefault("allOf", []).append({"anyOf": alternatives} if len(alternatives) > 1 else alternatives[0])
    return schema
