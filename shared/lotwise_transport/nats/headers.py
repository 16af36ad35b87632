"""Parsing and formatting of NATS headers. Headers are untrusted, so these functions accept any bytes."""

import re
from collections.abc import Mapping
from urllib.parse import unquote

_HEADER_NAME_PATTERN = re.compile(rb"[!-~]+")
_QUOTED_STRING_PATTERN = re.compile(r'"((?:[^"\\]|\\.)*)"')
_UNDECODED_BYTE_PATTERN = re.compile(r"[\udc80-\udcff]")


def parse_headers(header_block: bytes) -> dict[str, str]:
    """Parse the header lines after `NATS/1.0`. Each byte that is not valid UTF-8 is replaced with %XX."""
    fields = (line.partition(b":") for line in header_block.split(b"\r\n")[1:])
    return {
        header_name.strip().decode(): decode_text(value.strip())
        for header_name, colon, value in fields
        if colon and _HEADER_NAME_PATTERN.fullmatch(header_name.strip())
    }


def format_headers(headers: Mapping[str, str]) -> bytes:
    lines = ["NATS/1.0", *(f"{name}: {value}" for name, value in headers.items()), "", ""]
    return "\r\n".join(lines).encode()


def decode_text(data: bytes) -> str:
    """Decode `data` as UTF-8, replacing each invalid byte with %XX."""
    text = data.decode(errors="surrogateescape")
    return _UNDECODED_BYTE_PATTERN.sub(lambda byte_match: f"%{ord(byte_match[0]) & 0xFF:02X}", text)


def decode_attribute_value(header_value: str) -> str:
    """Decode the value of a `ce-*` header: remove the quotes, then the percent-encoding, as CloudEvents specifies.

    Bytes that are not UTF-8 become lone surrogates, which are rejected in an id or a source.
    """
    if quoted_match := _QUOTED_STRING_PATTERN.fullmatch(header_value):
        header_value = re.sub(r"\\(.)", r"\1", quoted_match[1])
    return unquote(header_value, errors="surrogateescape")
