"""Types shared by the converters, and parsing of source files with errors that give the location."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from benchmarks.case.tables import Record

Tables = dict[str, list[Record]]
Instances = Mapping[str, Callable[[], Tables]]  # Lazy converters, by instance name.


class SourceError(Exception):
    def __init__(self, location: object, cause: str) -> None:
        super().__init__(f"{location}: {cause}")


def read_source_text(path: Path) -> str:
    try:
        return path.read_text(encoding="latin-1")
    except OSError as error:
        raise SourceError(path, error.strerror or "cannot be read") from None


def parse_number(token: object, location: object, description: str) -> float:
    try:
        if 0 <= (value := float(str(token))) < math.inf:
            return value
    except ValueError:
        pass
    raise SourceError(location, f"expected a number of at least 0 for {description}, not {token!r}")


class TokenReader:
    """Reads whitespace-separated tokens from a text in order, skipping blank lines.

    A `description` parameter names the expected value in error messages.
    """

    def __init__(self, source_name: object, text: str) -> None:
        self._source_name, self._line_number = source_name, 1
        lines = enumerate(text.replace("\x1a", "").splitlines(), 1)  # Old DOS files end in Ctrl-Z.
        self._remaining_tokens = [(line_number, token) for line_number, line in lines for token in line.split()][::-1]

    @classmethod
    def from_path(cls, path: Path) -> "TokenReader":
        return cls(path, read_source_text(path))

    def build_error(self, cause: str) -> SourceError:
        """Return an error located at the line of the last token that was read."""
        return SourceError(self._location, cause)

    def peek_token(self) -> str | None:
        return self._remaining_tokens[-1][1] if self._remaining_tokens else None

    def read_token(self, description: str) -> str:
        if not self._remaining_tokens:
            raise self.build_error(f"the file ends before {description}")
        self._line_number, token = self._remaining_tokens.pop()
        return token

    def expect_label(self, label: str) -> None:
        """Consume the words of `label`. Raise SourceError if the next tokens differ."""
        for expected_token in label.split():
            if (token := self.read_token(repr(label))) != expected_token:
                raise self.build_error(f"expected {label!r}, not {token!r}")

    def read_number(self, description: str) -> float:
        return parse_number(self.read_token(description), self._location, description)

    def read_integer(self, description: str, max_value: float = math.inf) -> int:
        """Read an integer from 1 to `max_value`: a count or a 1-based index."""
        return self.to_integer(self.read_number(description), description, max_value)

    def to_integer(self, value: float, description: str, max_value: float = math.inf) -> int:
        if not (value.is_integer() and 1 <= value <= max_value):
            range_text = f"from 1 to {max_value}" if max_value < math.inf else "of at least 1"
            raise self.build_error(f"expected an integer {range_text} for {description}, not {value:g}")
        return int(value)

    def read_numbers(self, number_count: int, description: str) -> list[float]:
        """Read `number_count` numbers, regardless of line breaks."""
        return [self.read_number(description) for _ in range(number_count)]

    def read_line(self, description: str, number_count: int | None = None) -> list[float]:
        """Read the numbers up to the end of the line. If `number_count` is given, require exactly that many."""
        values = [self.read_number(description)]
        while self._remaining_tokens and self._remaining_tokens[-1][0] == self._line_number:
            values.append(self.read_number(description))
        if number_count not in (None, len(values)):
            raise self.build_error(f"expected {number_count} numbers for {description}, not {len(values)}")
        return values

    def read_lines(self, line_count: int, column_count: int, description: str) -> list[list[float]]:
        return [self.read_line(description, column_count) for _ in range(line_count)]

    def skip_line(self) -> None:
        while self._remaining_tokens and self._remaining_tokens[-1][0] == self._line_number:
            self._remaining_tokens.pop()

    def expect_end(self) -> None:
        if self._remaining_tokens:
            raise self.build_error(f"expected the end of the file, not {self.read_token('more')!r}")

    @property
    def _location(self) -> str:
        return f"{self._source_name}, line {self._line_number}"
