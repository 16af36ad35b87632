"""Reading of tokens and TLS files from flags, environment variables and files."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.config.callers import Caller

_TRUE_VALUES = ("1", "true", "t", "yes", "y", "on")  # The spellings that the command line also parses as true.


@dataclass(frozen=True)
class Credentials:
    """A client's token and certificate, and the certificate authority that it trusts."""

    token: str | None = field(default=None, repr=False)
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_insecure: bool = False  # Whether the token may be sent to a non-loopback host without TLS.

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        """Read the credentials from the LOTWISE_* variables in `environment`.

        Raises:
            InputError: If the token or its file is invalid.
        """

        def get_path(setting_name: str) -> Path | None:
            return Path(value) if (value := environment.get(get_variable_name(setting_name))) else None

        tokens = parse_tokens("token", environment.get(get_variable_name("token")), get_path("token_file"))
        allow_insecure = environment.get(get_variable_name("allow_insecure"), "").lower() in _TRUE_VALUES
        return cls(
            next(iter(tokens), None), get_path("tls_ca"), get_path("tls_cert"), get_path("tls_key"), allow_insecure
        )


def get_flag_name(setting_name: str) -> str:
    """Return the command-line flag of the setting `setting_name`."""
    return "--" + setting_name.replace("_", "-")


def get_variable_name(setting_name: str) -> str:
    """Return the environment variable of the setting `setting_name`."""
    return "LOTWISE_" + setting_name.upper()


def read_setting_bytes(setting_name: str, path: Path) -> bytes:
    """Return the contents of `path`. If it is unreadable, raise InputError for `setting_name`."""
    try:
        return path.read_bytes()
    except OSError:
        raise InputError([create_unreadable_file_issue(setting_name)]) from None


def read_setting_text(setting_name: str, path: Path) -> str:
    """Return the UTF-8 or UTF-16 text of `path`. If it is unreadable, raise InputError for `setting_name`."""
    content = read_setting_bytes(setting_name, path)
    return content.decode(json.detect_encoding(content), errors="replace")  # PowerShell writes UTF-16.


def create_unreadable_file_issue(setting_name: str) -> ValidationIssue:
    """Return an issue that reports the file of the setting `setting_name` as unreadable."""
    # The issue omits the path, because a user may have passed the secret itself to the file flag.
    return ValidationIssue("expected the path of a file that can be read", get_flag_name(setting_name))


def parse_tokens(setting_name: str, setting_value: str | None, path: Path | None) -> dict[str, Caller]:
    """Parse the tokens in `setting_value` and in the file `path`.

    Each line holds one token. Unless `setting_name` is "nats_token", the token may be followed by the caller's name and
    permitted plants.

    Args:
        setting_name: The name of the setting, such as "write_token".
        setting_value: The tokens given in a flag or environment variable, or None.
        path: A file of further tokens, or None.

    Returns:
        The caller that each token identifies, by token.

    Raises:
        InputError: If the file is unreadable or empty, or a line is malformed.
    """
    lines = (setting_value or "").splitlines()
    if path:
        file_lines = read_setting_text(f"{setting_name}_file", path).splitlines()
        if not any(map(str.strip, file_lines)):
            raise InputError(
                [ValidationIssue("the file is empty; expected a token", get_flag_name(f"{setting_name}_file"))]
            )
        if any("\N{REPLACEMENT CHARACTER}" in line for line in file_lines):
            raise InputError([ValidationIssue("expected a text file in UTF-8", get_flag_name(f"{setting_name}_file"))])
        lines += file_lines
    caller_by_token: dict[str, Caller] = {}
    for token, *description in (line.split(maxsplit=1) for line in lines if line.strip()):
        try:
            if not re.fullmatch(r"[!-~]+", token) or (description and setting_name == "nats_token"):
                raise ValueError
            caller_by_token.setdefault(token, Caller.from_description("".join(description)))
        except ValueError:
            reason = "expected a token of ASCII letters, digits and punctuation, without spaces"
            if setting_name != "nats_token":
                reason += ", optionally followed by name=NAME and plants=ID,ID"
            raise InputError([ValidationIssue(reason, get_flag_name(setting_name))]) from None
    return caller_by_token
