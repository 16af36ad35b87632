"""Parsing of incoming CloudEvents, in structured and binary mode, and of their data."""

import base64
import binascii
import re
from collections.abc import Mapping
from dataclasses import dataclass

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.conversion.messages import M, from_bytes, from_json, truncate_value
from lotwise_transport.nats import json_data
from lotwise_transport.nats.events import INCOMING_TYPES, KIND_BY_TYPE, OUTGOING_TYPES, SUBJECT_PREFIX, build_subject
from lotwise_transport.nats.headers import decode_attribute_value
from lotwise_transport.v1 import changes_pb2

_IDENTIFIER_PATTERN = re.compile(r"[^\x00-\x1f\x7f\ud800-\udfff]{1,256}")
_IDENTIFIER_DESCRIPTION = "UTF-8 text of 1 to 256 characters"


class MalformedEventError(InputError):
    """The message is not a valid CloudEvent. `attributes` holds the attributes that could be parsed."""

    def __init__(self, issues: list[ValidationIssue], attributes: Mapping[str, str] | None = None) -> None:
        super().__init__(issues)
        self.attributes = attributes or {}


@dataclass(frozen=True)
class Event:
    kind: str  # Such as demand.revised.
    attributes: Mapping[str, str]
    data: object  # Unparsed bytes or text, or a parsed JSON value.

    @property
    def id(self) -> str:
        return self.attributes["id"]

    @property
    def source(self) -> str:
        return self.attributes["source"]

    @property
    def trace_carrier(self) -> Mapping[str, str]:
        return {"correlationid": self.id, **self.attributes}

    def parse_data(self, message_type: type[M]) -> M:
        """Parse the event's data as a `message_type`.

        Without a content type, the format (XML, JSON or protobuf) is inferred from the data.

        Raises:
            InputError: If the data is missing or invalid.
        """
        data = self.data
        if data in (None, {}, b"", "") and "lines" in message_type.DESCRIPTOR.fields_by_name:
            raise InputError([ValidationIssue("is missing or empty; expected an object with lines", "data")])
        if not isinstance(data, bytes | str):
            return json_data.to_message(message_type, {} if data is None else data)
        payload = data if isinstance(data, bytes) else data.encode(errors="replace")
        content_type = self.attributes.get("datacontenttype", "").lower()
        first_character = payload[:64].removeprefix(b"\xef\xbb\xbf").lstrip(b" \t\r")[:1]
        if "proto" in content_type or not payload:
            return from_bytes(message_type, payload)
        if "xml" in content_type or (not content_type and first_character == b"<"):
            if message_type is not changes_pb2.ActualsRecorded:
                raise InputError([ValidationIssue("only actuals.recorded takes XML", "data")])
            # XML that came in a JSON string is already decoded, so its declared encoding is ignored.
            return from_json(
                message_type, {"b2mml": decode_xml(payload) if payload is data else payload.decode("utf-8-sig")}
            )
        if "json" in content_type or first_character == b"{" or payload[-4096:].rstrip().endswith(b"}"):
            return json_data.to_message(message_type, json_data.parse_json(payload, "data"))
        return from_bytes(message_type, payload)


def parse_event(kind: str | None, headers: Mapping[str, str] | None, body: bytes) -> Event:
    """Parse a CloudEvent in structured or binary mode.

    Args:
        kind: The event kind in the subject, or None to accept the kind in the event's `type`.
        headers: The message's headers.
        body: The message's body.

    Raises:
        MalformedEventError: If the message is not a valid CloudEvent of `kind`.
    """
    lowercase_headers = {name.lower(): value for name, value in (headers or {}).items()}
    attributes = {name: value for name, value in lowercase_headers.items() if name in ("traceparent", "tracestate")}
    data: object = body
    if "cloudevents" not in lowercase_headers.get("content-type", "").lower() and any(
        name.startswith("ce-") for name in lowercase_headers
    ):
        attributes |= {
            name[3:]: decode_attribute_value(value)
            for name, value in lowercase_headers.items()
            if name.startswith("ce-")
        }
        if "content-type" in lowercase_headers:
            attributes["datacontenttype"] = lowercase_headers["content-type"]
    else:
        data = _parse_envelope(body, attributes)
    declared_kind = attributes.get("type", "").removeprefix(f"{SUBJECT_PREFIX}.")
    # The type is valid but the subject's kind is not, for example because the subject omits the plant id.
    if declared_kind in INCOMING_TYPES and kind and kind not in KIND_BY_TYPE.values():
        raise MalformedEventError(
            [ValidationIssue(f"expected {build_subject('PLANT', declared_kind)}", "subject")], attributes
        )
    if issues := _validate_attributes(attributes, kind or declared_kind):
        raise MalformedEventError(issues, attributes)
    return Event(declared_kind, attributes, data)


def _parse_envelope(body: bytes, attributes: dict[str, str]) -> object:
    """Parse a structured-mode event. Add its attributes to `attributes`, and return its data."""
    try:
        event = json_data.parse_json(body, "event")
    except InputError as error:
        raise MalformedEventError(list(error.faults)) from None
    if not isinstance(event, dict):
        raise MalformedEventError(
            [ValidationIssue("expected a CloudEvent, which is a JSON object", "event", value=truncate_value(event))]
        )
    data, data_base64 = event.pop("data", None), event.pop("data_base64", None)
    attributes |= {name: str(value) for name, value in event.items() if isinstance(value, str | int | float)}
    # Extension attributes are scalars, so a list or an object outside `data` is misplaced data.
    if non_scalar_names := [name for name, value in event.items() if isinstance(value, list | dict)]:
        reason = "an attribute cannot be a list or an object; the change belongs in data"
        raise MalformedEventError(
            [ValidationIssue(reason, truncate_value(name)) for name in non_scalar_names], attributes
        )
    if data_base64 is None:
        return data
    try:
        return base64.b64decode(data_base64, validate=True)
    except (binascii.Error, TypeError, ValueError):
        raise MalformedEventError([ValidationIssue("expected Base64", "data_base64")], attributes) from None


def _validate_attributes(attributes: Mapping[str, str], kind: str) -> list[ValidationIssue]:
    """Return an issue for each required CloudEvents attribute that is missing or invalid for an event of `kind`."""
    checks = [
        ("specversion", attributes.get("specversion") == "1.0", "1.0"),
        ("id", _IDENTIFIER_PATTERN.fullmatch(attributes.get("id", "")), _IDENTIFIER_DESCRIPTION),
        ("source", _IDENTIFIER_PATTERN.fullmatch(attributes.get("source", "")), _IDENTIFIER_DESCRIPTION),
    ]
    if kind in INCOMING_TYPES or kind in OUTGOING_TYPES:
        checks.append(("type", attributes.get("type") == f"{SUBJECT_PREFIX}.{kind}", f"{SUBJECT_PREFIX}.{kind}"))
    else:
        checks.append(
            ("type", False, f"{SUBJECT_PREFIX}. and then, as in the subject, one of {', '.join(INCOMING_TYPES)}")
        )
    return [
        ValidationIssue(
            f"expected {expected_description}", attribute_name, value=truncate_value(attributes[attribute_name])
        )
        if attribute_name in attributes
        else ValidationIssue(f"is missing; expected {expected_description}", attribute_name)
        for attribute_name, is_valid, expected_description in checks
        if not is_valid
    ]


def decode_xml(document: bytes) -> str:
    """Decode `document` using its byte-order mark or XML declaration. Raise InputError if that fails."""
    declaration = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", document)
    encoding = declaration[1].decode() if declaration else "utf-8"
    if document[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif encoding.lower().startswith("utf"):  # The declaration matched as ASCII, so the document is not UTF-16.
        encoding = "utf-8-sig"
    try:
        return document.decode(encoding)
    except (LookupError, UnicodeError):
        raise InputError([ValidationIssue(f"the XML cannot be read as {truncate_value(encoding)}", "data")]) from None
