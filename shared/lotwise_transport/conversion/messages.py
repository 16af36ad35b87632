"""Conversion of protobuf messages to and from JSON, and to and from dataclasses with the same field names."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet

from lotwise_model.issues import InputError, ValidationIssue

M = TypeVar("M", bound=Message)
T = TypeVar("T")

# Input-table column names that are accepted in JSON, as {message: {alias: field name}}.
_FIELD_ALIASES = {
    "lotwise.v1.StockLine": {"opening_stock": "quantity", "openingStock": "quantity"},
    "lotwise.v1.HolidayLine": {"from": "first_day", "to": "last_day"},
}
BOOLEAN_SPELLINGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NUMBER_PATTERN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|infinity|nan)", re.ASCII | re.IGNORECASE)
_INTEGER_RANGES = {
    FieldDescriptor.CPPTYPE_INT32: range(-(2**31), 2**31),
    FieldDescriptor.CPPTYPE_INT64: range(-(2**63), 2**63),
    FieldDescriptor.CPPTYPE_UINT32: range(2**32),
    FieldDescriptor.CPPTYPE_UINT64: range(2**64),
}


class PartialParseError(InputError):
    """Some fields could not be parsed. `partial_message` contains the remaining fields."""

    def __init__(self, issues: list[ValidationIssue], partial_message: Message) -> None:
        super().__init__(issues)
        self.partial_message = partial_message


def encode_dataclass(message_type: type[M], instance: Any) -> M:
    """Convert a dataclass to a message, copying its fields by name, recursively.

    Args:
        message_type: The message class to build.
        instance: The dataclass instance to copy.
    """
    return message_type(**_to_plain_data(instance))


def decode_dataclass(dataclass_type: type[T], message: Message) -> T:
    """Convert a message to a dataclass, copying its fields by name, recursively.

    Args:
        dataclass_type: The dataclass to build. A field with an optional type becomes None if it is unset in `message`.
        message: The message to copy.

    Raises:
        InputError: If an enum field has an unknown value.
    """
    field_types = _get_field_types(dataclass_type)  # type: ignore[arg-type]
    return dataclass_type(
        **{field_name: _decode_field(type_hint, message, field_name) for field_name, type_hint in field_types}
    )


def get_optional_field(message: Message, field_name: str) -> Any:
    """Return the value of a field, or None if the field is not set.

    Args:
        message: The message to read.
        field_name: The name of a field that tracks presence.
    """
    return getattr(message, field_name) if message.HasField(field_name) else None


def get_explicit_fields(message: Message) -> dict[str, Any]:
    """Return the fields that are set in `message` as a dictionary, with nested messages converted recursively."""
    values: dict[str, Any] = {}
    for field, value in message.ListFields():
        if field.message_type:
            value = list(map(get_explicit_fields, value)) if field.is_repeated else get_explicit_fields(value)
        values[field.name] = value
    return values


def to_json(message: Message) -> dict[str, Any]:
    """Return `message` in protobuf's JSON form, with the .proto field names and with default values included."""
    return json_format.MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )


def from_json(message_type: type[M], data: object) -> M:
    """Parse JSON data into a message.

    Args:
        message_type: The message class.
        data: Protobuf's JSON form. Values may also be written as in a table cell, such as "12.5" or "yes".

    Returns:
        The parsed message.

    Raises:
        PartialParseError: If any field is invalid. The error lists every invalid field.
    """
    issues: list[ValidationIssue] = []
    message = message_type(**_parse_fields(message_type.DESCRIPTOR, data, ValidationIssue("", "data"), issues))
    if issues:
        raise PartialParseError(issues, message)
    return message


def from_bytes(message_type: type[M], data: bytes) -> M:
    """Parse a serialised protobuf message.

    Args:
        message_type: The message class.
        data: The message in protobuf's binary encoding.

    Raises:
        InputError: If `data` is malformed or contains unknown fields.
    """
    try:
        message = message_type.FromString(data)
    except DecodeError:
        raise InputError(
            [ValidationIssue(f"expected a serialised {message_type.DESCRIPTOR.full_name}", "data")]
        ) from None
    check_no_unknown_fields(message)
    return message


def check_no_unknown_fields(message: Message) -> None:
    """Raise InputError if `message` has fields from a newer schema, which protobuf would silently ignore."""
    if unknown_fields := sorted(set(_iter_unknown_fields(message))):
        raise InputError(
            ValidationIssue(f"{message_name} has no field {field_number}", "data")
            for message_name, field_number in unknown_fields
        )


def truncate_value(value: object, max_length: int = 80) -> str:
    """Return an untrusted value as valid UTF-8 text for an error message.

    Args:
        value: The value. Anything other than a string is formatted as JSON.
        max_length: The maximum number of characters to keep. Truncated text is followed by an ellipsis.
    """
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return (text[:max_length] + "…" * (len(text) > max_length)).encode(errors="replace").decode()


def _to_plain_data(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _to_plain_data(getattr(value, field.name)) for field in fields(value)}
    return [_to_plain_data(element) for element in value] if isinstance(value, tuple | list) else value


@cache
def _get_field_types(dataclass_type: Any) -> list[tuple[str, Any]]:
    type_hints = get_type_hints(dataclass_type)
    return [(field.name, type_hints[field.name]) for field in fields(dataclass_type)]


def _decode_field(type_hint: Any, message: Message, field_name: str) -> object:
    if isinstance(type_hint, UnionType):
        return (
            _decode_value(get_args(type_hint)[0], getattr(message, field_name))
            if message.HasField(field_name)
            else None
        )
    return _decode_value(type_hint, getattr(message, field_name))


def _decode_value(type_hint: Any, value: Any) -> object:
    if type_hint in (str, float, int, bool):
        return value
    if get_origin(type_hint) is tuple:
        return tuple(_decode_value(get_args(type_hint)[0], element) for element in value)
    if issubclass(type_hint, Enum):
        if value not in list(type_hint):
            raise InputError(
                [ValidationIssue(f"expected one of {', '.join(type_hint)}", type_hint.__name__, value=value)]
            )
        return type_hint(value)
    return decode_dataclass(type_hint, value)


def _iter_unknown_fields(message: Message) -> Iterator[tuple[str, int]]:
    """Yield (message name, field number) for each unknown field of `message` and its nested messages."""
    for unknown_field in UnknownFieldSet(message):  # type: ignore[attr-defined]
        yield message.DESCRIPTOR.name, unknown_field.field_number
    for field, value in message.ListFields():
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for child in value if field.is_repeated else [value]:
                yield from _iter_unknown_fields(child)


@cache
def get_fields_by_json_name(descriptor: Descriptor) -> dict[str, FieldDescriptor]:
    """Return the fields of `descriptor` by every name accepted in JSON: snake case, camel case and aliases."""
    aliases = {
        alias: descriptor.fields_by_name[name] for alias, name in _FIELD_ALIASES.get(descriptor.full_name, {}).items()
    }
    return {name: field for field in descriptor.fields for name in (field.name, field.json_name)} | aliases


def _parse_fields(
    descriptor: Any, data: object, location: ValidationIssue, issues: list[ValidationIssue]
) -> dict[str, Any]:
    """Parse the JSON object `data` into constructor arguments for the message that `descriptor` describes.

    Each error is appended to `issues`, with `location.source` (the enclosing field) and `location.row` as its position.
    """

    def add_issue(reason: str, column: str, value: object = None) -> None:
        issues.append(
            ValidationIssue(
                reason,
                location.source,
                location.row,
                truncate_value(column),
                None if value is None else truncate_value(value),
            )
        )

    field_names = [field.name for field in descriptor.fields]
    if not isinstance(data, Mapping):
        add_issue(f"expected an object with the fields {', '.join(field_names)}", "", data)
        return {}
    values: dict[str, Any] = {}
    for key, value in data.items():
        if (field := get_fields_by_json_name(descriptor).get(key)) is None:
            close_matches = get_close_matches(truncate_value(key).lower(), field_names, 1)
            suggestion = f"did you mean {close_matches[0]}?" if close_matches else f"expected {', '.join(field_names)}"
            add_issue(f"no such field; {suggestion}", key)
        elif field.name in values:
            add_issue(f"{field.name} is given twice", key)
        elif value is not None and value != "":
            try:
                values[field.name] = _parse_field(field, value, issues)
            except ValueError as error:
                add_issue(str(error), key, value)
    return values


def _parse_field(field: Any, value: object, issues: list[ValidationIssue]) -> object:
    descriptor = field.message_type
    if not field.is_repeated:
        return (
            _parse_fields(descriptor, value, ValidationIssue("", field.name), issues)
            if descriptor
            else _parse_scalar(field, value)
        )
    if descriptor and descriptor.GetOptions().map_entry:
        if not isinstance(value, Mapping):
            raise ValueError("expected an object")
        return {key: _parse_scalar(descriptor.fields_by_name["value"], element) for key, element in value.items()}
    if not isinstance(value, list | tuple):
        raise ValueError("expected a list")
    if not descriptor:
        return [_parse_scalar(field, element) for element in value]
    return [
        _parse_fields(descriptor, element, ValidationIssue("", field.name, row_number), issues)
        for row_number, element in enumerate(value, 1)
    ]


def _parse_scalar(field: FieldDescriptor, value: object) -> object:
    """Convert the JSON `value` to the scalar type of `field`. Raise ValueError if it is invalid."""
    text = "" if isinstance(value, Mapping | list | tuple | None) else str(value)
    if field.cpp_type == FieldDescriptor.CPPTYPE_BOOL:
        if (boolean := BOOLEAN_SPELLINGS.get(text.strip().lower())) is None:
            raise ValueError("expected true or false")
        return boolean
    if field.cpp_type == FieldDescriptor.CPPTYPE_STRING:
        if isinstance(value, bool) or (not text and value != "") or text.encode(errors="ignore").decode() != text:
            raise ValueError("expected text")
        return text
    if not _NUMBER_PATTERN.fullmatch(text := text.strip()):
        raise ValueError("expected a number, with '.' as the decimal separator and no thousands separators")
    number = float(text)
    if (valid_range := _INTEGER_RANGES.get(field.cpp_type)) is None:
        return number
    if not (math.isfinite(number) and number.is_integer() and int(number) in valid_range):
        raise ValueError(f"expected a whole number from {valid_range.start:,} to {valid_range.stop - 1:,}")
    return int(number)
