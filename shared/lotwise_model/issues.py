"""Validation errors and warnings as data that can be printed, serialised or displayed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

_MAX_SIMILAR_ISSUES = 25


@dataclass(frozen=True)
class ValidationIssue:
    """An error or a warning about the input, with its location."""

    message: str  # The cause, and what was expected.
    source: str = ""  # The file, sheet or field.
    row: int | None = None  # The row number that the user's editor shows.
    column: str = ""
    value: str | None = None
    repeats: int = 0  # The number of additional rows with the same issue.

    def __str__(self) -> str:
        location = [
            self.source,
            "" if self.row is None else f"row {self.row}",
            self.column and f"column {self.column}",
        ]
        parts = [", ".join(filter(None, location)), "" if self.value is None else repr(self.value), self.message]
        return ": ".join(filter(None, parts)) + (f" (and {self.repeats:,} more like it)" if self.repeats else "")


class InputError(ValueError):
    """The input cannot be used. `faults` lists every error that was found."""

    def __init__(self, issues: Iterable[ValidationIssue]) -> None:
        self.faults = tuple(issues)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class AlreadyReportedError(InputError):
    """Aborts a validation step whose errors are already in the IssueCollector."""

    def __init__(self) -> None:
        super().__init__(())


WarningHandler = Callable[[ValidationIssue], object]


def ignore_warning(warning: ValidationIssue) -> None:
    """Discard `warning`. This is the default WarningHandler."""


class IssueCollector:
    """Collects errors so that one pass reports all of them, and forwards warnings to a handler immediately."""

    def __init__(self, on_warning: WarningHandler = ignore_warning) -> None:
        self.errors: list[ValidationIssue] = []
        self.warn = on_warning

    def add_error(self, issue: ValidationIssue) -> None:
        self.errors.append(issue)

    @contextmanager
    def collect_errors(self) -> Iterator[None]:
        """Catch an InputError raised in the `with` block, record its issues, and continue after the block."""
        try:
            yield
        except InputError as error:
            self.errors.extend(error.faults)

    def raise_if_errors(self) -> None:
        """Raise the collected errors, if there are any.

        Errors with the same source and message, as in every column of a wide table, are capped at
        `_MAX_SIMILAR_ISSUES`. The rest are counted in `repeats` of the last one.

        Raises:
            InputError: With the distinct errors, sorted by source and row.
        """
        issues_by_key: dict[tuple[str, str], list[ValidationIssue]] = {}
        for issue in dict.fromkeys(self.errors):
            similar_issues = issues_by_key.setdefault((issue.source, issue.message), [])
            if len(similar_issues) < _MAX_SIMILAR_ISSUES:
                similar_issues.append(issue)
            else:
                similar_issues[-1] = replace(similar_issues[-1], repeats=similar_issues[-1].repeats + 1 + issue.repeats)
        if issues_by_key:
            issues = (issue for similar_issues in issues_by_key.values() for issue in similar_issues)
            raise InputError(sorted(issues, key=lambda issue: (issue.source, issue.row or 0)))
