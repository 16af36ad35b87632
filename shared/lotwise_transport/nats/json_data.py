"""Memory-efficient parsing of an event's JSON.

As Python objects, a list of lines takes about ten times the bytes of its text. A long list is therefore kept as
text until it is needed, and then converted to protobuf one batch at a time.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.conversion.messages import M, PartialParseError, from_json, truncate_value

LAZY_PARSING_THRESHOLD = 1 << 20  # Characters. A shorter document is parsed in one call.
BATCH_SIZE = 5000  # List elements per batch.
MAX_ISSUES = 10_000  # Parsing stops after the batch that exceeds this count.
_WHITESPACE_PATTERN = re.compile(r"[ \t\n\r]*")


@dataclass(frozen=True)
class _LazyList:
    text: str
    spans: list[slice]  # The slice of `text` that holds each batch.

    def iter_batches(self) -> Iterator[list[Any]]:
        return (_DECODER.decode(f"[{self.text[span]}]") for span in self.spans)


def parse_json(document: bytes | str, source: str) -> Any:
    """Parse `document`, leaving long lists as text for `to_message` to convert in batches.

    Args:
        document: The JSON text.
        source: "event" if `document` is a complete CloudEvent, or "data" if it is only the event's data.

    Raises:
        InputError: If `document` is not valid JSON or repeats a key.
    """
    try:
        if isinstance(document, bytes):
            document = document.decode(json.detect_encoding(document), "surrogatepass")
        if len(document) < LAZY_PARSING_THRESHOLD:
            return _DECODER.decode(document)
        value, end_offset = _scan_value(document, _skip_whitespace(document, 0), source)
        if _skip_whitespace(document, end_offset) < len(document):
            raise json.JSONDecodeError("Extra data", document, end_offset)
    except (ValueError, RecursionError) as error:
        raise InputError([ValidationIssue(f"expected JSON ({truncate_value(str(error))})", source)]) from None
    return value


def to_message(message_type: type[M], data: object) -> M:
    """Convert a value from `parse_json` to a `message_type`, with the same rules and errors as `from_json`."""
    if not isinstance(data, dict):
        return from_json(message_type, data)
    lazy_lists = {field_name: value for field_name, value in data.items() if isinstance(value, _LazyList)}
    message, issues = _parse_partial_message(message_type, data | {field_name: [] for field_name in lazy_lists})
    for field_name, lazy_list in lazy_lists.items():
        for batch_index, batch in enumerate(lazy_list.iter_batches()):
            batch_message, batch_issues = _parse_partial_message(message_type, {field_name: batch})
            message.MergeFrom(batch_message)
            issues += [
                replace(issue, row=issue.row + batch_index * BATCH_SIZE) if issue.row else issue
                for issue in batch_issues
            ]
            if len(issues) > MAX_ISSUES:
                raise InputError([*issues, ValidationIssue("has too many errors; parsing stopped", field_name)])
    if issues:
        raise PartialParseError(list(dict.fromkeys(issues)), message)
    return message


def _parse_partial_message(message_type: type[M], data: dict[str, Any]) -> tuple[M, list[ValidationIssue]]:
    try:
        return from_json(message_type, data), []
    except PartialParseError as error:
        return cast(M, error.partial_message), list(error.faults)


def _scan_value(text: str, offset: int, context: str) -> tuple[Any, int]:
    """Return the JSON value that starts at `offset`, and the offset of its end.

    `context` identifies the value: "event", "data", "field" (a member of the data) or "" (anything else).
    """
    if context == "field" and text.startswith("[", offset):
        return _scan_list(text, offset)
    if context not in ("event", "data") or not text.startswith("{", offset):
        return _DECODER.raw_decode(text, offset)
    pairs: list[tuple[str, Any]] = []
    offset = _skip_whitespace(text, offset + 1)
    while not text.startswith("}", offset):
        if pairs:
            offset = _consume_delimiter(",", text, offset)
        _consume_delimiter('"', text, offset)
        field_name, offset = _DECODER.raw_decode(text, offset)
        child_context = "field" if context == "data" else "data" if field_name == "data" else ""
        value, offset = _scan_value(text, _consume_delimiter(":", text, _skip_whitespace(text, offset)), child_context)
        pairs.append((field_name, value))
        offset = _skip_whitespace(text, offset)
    return _build_unique_dict(pairs), offset + 1


def _scan_list(text: str, offset: int) -> tuple[Any, int]:
    """Return the JSON list that starts at `offset`, and the offset of its end.

    A list of more than BATCH_SIZE elements is returned as a _LazyList.
    """
    spans: list[slice] = []
    element_count, offset = 0, _skip_whitespace(text, offset + 1)
    batch_start = offset
    while not text.startswith("]", offset):
        if element_count:
            offset = _consume_delimiter(",", text, offset)
        if element_count % BATCH_SIZE == 0:
            batch_start = offset
        offset = _skip_whitespace(text, _DECODER.raw_decode(text, offset)[1])
        element_count += 1
        if element_count % BATCH_SIZE == 0 or text.startswith("]", offset):
            spans.append(slice(batch_start, offset))
    lazy_list = _LazyList(text, spans)
    return lazy_list if element_count > BATCH_SIZE else next(lazy_list.iter_batches(), []), offset + 1


def _skip_whitespace(text: str, offset: int) -> int:
    whitespace_match = _WHITESPACE_PATTERN.match(text, offset)
    return whitespace_match.end() if whitespace_match else offset


def _consume_delimiter(delimiter: str, text: str, offset: int) -> int:
    if not text.startswith(delimiter, offset):
        raise json.JSONDecodeError(f"Expecting {delimiter!r}", text, offset)
    return _skip_whitespace(text, offset + 1)


def _build_unique_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for field_name, value in pairs:
        if field_name in members:
            raise ValueError(f"{field_name} is given twice")
        members[field_name] = value
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_build_unique_dict)
