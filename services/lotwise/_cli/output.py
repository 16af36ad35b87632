"""Command output: results on standard output, warnings on standard error, and exit codes."""

import dataclasses
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

_NO_WRAP_WIDTH = 10_000
# C0 and C1 controls except tab and line feed, and the characters that override the direction of text.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class ExitCode(IntEnum):
    DONE = 0
    FAILURE = 1
    BAD_INPUT = 2
    INCOMPLETE = 3


class CommandError(Exception):
    """Ends the command with a one-line message and `exit_code`."""

    def __init__(self, message: str, exit_code: ExitCode = ExitCode.FAILURE) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def strip_control_characters(text: str) -> str:
    """Remove the characters that a terminal would execute instead of showing."""
    return _CONTROL_CHARACTERS.sub("", text)


class _SanitizingConsole(Console):
    """Strips control characters from all text. Rich adds its own styles and cursor movements separately."""

    def render(self, renderable: RenderableType, options: ConsoleOptions | None = None) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            yield (segment if segment.control else segment._replace(text=strip_control_characters(segment.text)))


def create_console(*, stderr: bool = False) -> Console:
    """Create a console that interprets neither markup nor control codes, and wraps lines only on a terminal."""
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else _NO_WRAP_WIDTH
    return _SanitizingConsole(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def print_notice(message: object, *, label: str = "notice") -> None:
    """Print `message` on standard error, prefixed with `label`."""
    style = "bold red" if label == "error" else "yellow"
    create_console(stderr=True).print(Text.assemble((f"{label}: ", style), str(message)), soft_wrap=True)


def print_json(data: object) -> None:
    """Print dataclasses, arrays and plain data as strict JSON, in which NaN and infinity are null."""
    print(json.dumps(_to_json_value(data), indent=2))


def _to_json_value(data: Any) -> Any:
    if dataclasses.is_dataclass(data):
        return {field.name: _to_json_value(getattr(data, field.name)) for field in dataclasses.fields(data)}
    if isinstance(data, dict):
        return {key: _to_json_value(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_to_json_value(value) for value in data]
    if hasattr(data, "tolist"):
        return _to_json_value(data.tolist())
    return None if isinstance(data, float) and not math.isfinite(data) else data


def format_amount(value: float | None) -> str:
    """Format `value` with thousands separators and two decimals, omitting a trailing ".00".

    A non-zero magnitude below 0.005 gets two significant digits. None becomes "".
    """
    if value is None:
        return ""
    return f"{value:.2g}" if 1e-9 < abs(value) < 0.005 else f"{value:z,.2f}".removesuffix(".00")


def format_percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{fraction:z.2%}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], *, title: str = "") -> None:
    """Print a table, formatting numbers with `format_amount`. A header prefixed with `>` right-aligns its column."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headers))
    for header in headers:
        table.add_column(header.removeprefix(">"), justify="right" if header[:1] == ">" else "left", overflow="fold")
    for row in rows:
        table.add_row(*(format_amount(cell) if isinstance(cell, int | float | None) else str(cell) for cell in row))
    if title:
        create_console().print(title, style="bold")
    create_console().print(table)
