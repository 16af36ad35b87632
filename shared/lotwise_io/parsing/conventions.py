"""User options that resolve ambiguous numbers, dates, encodings and names in input files."""

import codecs
import os
from dataclasses import dataclass

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.tables.names import normalize_text

CONVENTION_VALUES = {
    "decimal": {"point": "point", ".": "point", "dot": "point", "comma": "comma", ",": "comma"},
    "dates": {
        "day-first": "day-first",
        "dmy": "day-first",
        "month-first": "month-first",
        "mdy": "month-first",
    },
}


@dataclass(frozen=True)
class Conventions:
    """Options that apply only to ambiguous input. All but `mapping` are also keys of the settings table."""

    decimal: str | None = None  # point or comma
    dates: str | None = None  # day-first or month-first
    encoding: str | None = None  # The encoding of non-Unicode text files, such as cp1250.
    mapping: str | os.PathLike[str] | None = None  # The path of a mapping table.

    def __post_init__(self) -> None:
        for convention_name in ("decimal", "dates", "encoding"):
            if (value := getattr(self, convention_name)) is not None:
                try:
                    object.__setattr__(self, convention_name, parse_convention(convention_name, value))
                except ValueError as error:
                    raise InputError([ValidationIssue(str(error), convention_name, value=value)]) from None


def parse_convention(convention_name: str, text: str) -> str:
    """Return the canonical form of `text` as a value of `convention_name`. Raise ValueError if `text` is invalid."""
    choice = normalize_text(text).replace(" ", "-").replace("_", "-")
    if convention_name == "encoding":
        try:
            b"a".decode(choice, "ignore")
        except (LookupError, ValueError):
            raise ValueError("expected the name of an encoding, such as cp1252 or shift-jis") from None
        return "cp932" if codecs.lookup(choice).name == "shift_jis" else codecs.lookup(choice).name
    if choice not in CONVENTION_VALUES[convention_name]:
        raise ValueError(f"expected {' or '.join(dict.fromkeys(CONVENTION_VALUES[convention_name].values()))}")
    return CONVENTION_VALUES[convention_name][choice]


def format_setting_hint(convention_name: str, *values: str) -> str:
    return f"set {convention_name} to {' or '.join(values)}, in the settings table or with --{convention_name}"
