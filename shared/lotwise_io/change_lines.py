"""Parsing and validation of the names, dates and numbers in the lines of a change."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any, NamedTuple, TypeVar

from lotwise_model.arrays import NO_INDEX
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, parse_period_label
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_NUMBER
from lotwise_model.plant import Plant
from lotwise_model.tables.names import NoMatchError, format_stock_point_id, format_suggestion
from lotwise_model.text.phrases import format_count
from lotwise_model.validation.relations import describe_unknown_route

L = TypeVar("L")
Line = Mapping[str, Any]
"""The fields that are set in one line of a change, as defined in changes.proto."""

_MAX_VALUE_LENGTH = 80
_MAX_ISSUES = 10_000
_MAX_ISSUES_WITH_SUGGESTIONS = 50  # Each suggestion scans all the names.


class ChangeResult(NamedTuple):
    """The plant after a change, and a short description of the change."""

    plant: Plant
    description: str


class LineReader:
    """Parses the values in lines, recording each issue against the current row instead of raising.

    An invalid name resolves to NO_INDEX. Names must match exactly, because an event's sender cannot be notified of an
    approximate match.
    """

    def __init__(self, plant: Plant, source: str) -> None:
        self.issues: list[ValidationIssue] = []
        self.plant, self._source = plant, source
        self._row_number: int | None = None
        self._period_by_text: dict[str, int] = {}
        self._label_by_text: dict[str, str] = {}
        self._first_row_by_key: dict[Hashable, int | None] = {}

    def iter_lines(self, lines: Sequence[L]) -> Iterator[L]:
        """Yield each of `lines`, tracking its 1-based row number for error messages."""
        for row_number, line in enumerate(lines, 1):
            self._row_number = row_number
            yield line
        self._row_number = None

    def add_issue(self, reason: str, column_name: str = "", value: object = None) -> None:
        """Record an issue in the current row. Raise InputError once there are _MAX_ISSUES."""
        value_text = None if value is None else str(value)[:_MAX_VALUE_LENGTH]
        self.issues.append(ValidationIssue(reason, self._source, self._row_number, column_name, value_text))
        if len(self.issues) >= _MAX_ISSUES:
            raise InputError([*self.issues, ValidationIssue("has too many errors; parsing stopped", self._source)])

    # Names

    def read_item(self, item_code: str, site: str = "") -> int:
        """Return the stock point index of `item_code` at `site`, or record an issue and return NO_INDEX.

        `site` is optional for an item with one site, and is ignored if the plant has no sites.
        """
        items = self.plant.items
        site = site if items.has_sites else ""
        item_code = (
            item_code.removesuffix(f"@{site}")
            if site and format_stock_point_id(item_code, site) not in items.index
            else item_code
        )
        if (point := items.index.get(format_stock_point_id(item_code, site))) is not None:
            return point
        item_code = item_code[:_MAX_VALUE_LENGTH]
        matches = items.names.find_matches(item_code, site) if item_code else []
        if len(matches) == 1 and not site and items.code[matches[0]] == item_code:
            return matches[0]
        if not item_code or len(self.issues) >= _MAX_ISSUES_WITH_SUGGESTIONS:
            reason = "unknown item" if item_code else "is missing"
        elif len(matches) == 1:
            site_hint = f" at the site {items.site[matches[0]]!r}" if site else ""
            reason = f"unknown item; did you mean {items.code[matches[0]]!r}{site_hint}?"
        else:
            reason = items.names.describe_mismatch(item_code, site[:_MAX_VALUE_LENGTH])
        self.add_issue(reason, "item", item_code or None)
        return NO_INDEX

    def read_line_item(self, line: Line) -> int:
        """Return the stock point index for the `item` and `site` fields of `line`, or NO_INDEX if there is none."""
        return self.read_item(line.get("item", ""), line.get("site", ""))

    def read_resource(self, resource_id: str) -> int:
        """Return the index of `resource_id`, or record an issue and return NO_INDEX."""
        return self._look_up_name("resource", resource_id, self.plant.resources.index)

    def read_site(self, site_name: str) -> int:
        """Return the index of `site_name`, or record an issue and return NO_INDEX."""
        return self._look_up_name("site", site_name, self.plant.items.names.site_names.index_by_name)

    def read_route(self, point: int, route_name: str) -> int:
        """Return the index of the route `route_name` of stock point `point`.

        Return NO_INDEX if `point` is NO_INDEX. Record an issue and return NO_INDEX if the route is unknown.
        """
        if point == NO_INDEX:
            return NO_INDEX
        problem = self.plant.problem
        start_index, end_index = problem.route_starts[point : point + 2].tolist()
        if route_name in (route_names := problem.routes.name[start_index:end_index]):
            return int(start_index + route_names.index(route_name))
        self.add_issue(describe_unknown_route(route_name[:_MAX_VALUE_LENGTH], route_names), "route", route_name)
        return NO_INDEX

    def _look_up_name(self, entity_type: str, name: str, index_by_name: Mapping[str, int]) -> int:
        if name not in index_by_name:
            hint = format_suggestion(name, index_by_name) if len(self.issues) < _MAX_ISSUES_WITH_SUGGESTIONS else ""
            self.add_issue(f"unknown {entity_type}{hint}" if name else "is missing", entity_type, name or None)
        return index_by_name.get(name, NO_INDEX)

    # Periods and dates

    def read_history_period(self, text: str) -> int:
        """Return the index of the period `text` in the plant's history, or NO_INDEX if it is invalid.

        The history consists of the closed periods followed by the open periods.
        """
        if not text:
            self.add_issue("is missing", "period")
        elif text not in self._period_by_text:
            try:
                self._period_by_text[text] = self.plant.history.find_period(text)
            except NoMatchError as error:
                self.add_issue(str(error), "period", text)
        return self._period_by_text.get(text, NO_INDEX)

    def read_open_period(self, text: str) -> int:
        """Return the index of `text` among the open periods. If it is closed, record an issue and return NO_INDEX."""
        history_index, closed_count = self.read_history_period(text), len(self.plant.closed)
        if 0 <= history_index < closed_count:
            self.add_issue(f"the period is closed; the first open one is {self.plant.periods.ids[0]}", "period", text)
        return history_index - closed_count if history_index >= closed_count else NO_INDEX

    def check_first_period(self, text: str) -> None:
        """Record an issue unless `text` names the first open period."""
        if self.read_open_period(text) > 0:
            self.add_issue(f"expected the first open period, {self.plant.periods.ids[0]}", "period", text)

    def read_period_or_date(self, column_name: str, text: str) -> str:
        """Return the canonical label of the period or date `text`, even outside the horizon, or "" if invalid."""
        if not text:
            self.add_issue("is missing", column_name)
        elif text not in self._label_by_text:
            try:
                self._label_by_text[text] = self._normalize_label(text)
            except NoMatchError as error:
                self.add_issue(str(error), column_name, text)
        return self._label_by_text.get(text, "")

    def read_date(self, column_name: str, text: str) -> date | None:
        """Parse `text` as an unambiguous date. Otherwise, record an issue in `column_name` and return None."""
        parsed_label = parse_period_label(text)
        if (
            isinstance(parsed_label, DateSpan)
            and parsed_label.unit is CalendarUnit.DAY
            and parsed_label == parse_period_label(text, day_first=False)
        ):
            return parsed_label.first_day
        self.add_issue("expected a date such as 2027-12-24", column_name, text)
        return None

    def _normalize_label(self, text: str) -> str:
        """Return the canonical label of the period or date `text`. Raise NoMatchError if it is invalid or ambiguous."""
        history = self.plant.history
        if len(matches := history.names.find_matches(text)) == 1:
            return history.periods.ids[matches[0]]
        day_first_span, month_first_span = (
            parse_period_label(text, day_first=is_day_first, prefer_weeks=history.is_weekly)
            for is_day_first in (True, False)
        )
        if (
            isinstance(day_first_span, DateSpan)
            and isinstance(month_first_span, DateSpan)
            and day_first_span != month_first_span
        ):
            raise NoMatchError(f"could be {day_first_span.label} or {month_first_span.label}: write it in that form")
        history_index = history.locate_period(text)
        if isinstance(day_first_span, DateSpan):
            return day_first_span.label
        return history.periods.ids[history_index] if 0 <= history_index < len(history.periods) else text

    # Numbers

    def read_number(self, column_name: str, value: float | None, *, allow_negative: bool = False) -> float:
        """Return `value`. If it is missing or out of range, record an issue in `column_name` and return 0."""
        minimum = -MAX_NUMBER if allow_negative else 0
        if value is None:
            self.add_issue("is missing; expected a number", column_name)
        elif not minimum <= value <= MAX_NUMBER:
            self.add_issue(f"expected a number from {minimum:g} to {MAX_NUMBER:g}", column_name, f"{value:g}")
        else:
            return value + 0.0  # Turns -0.0 into 0.0.
        return 0.0

    def check_unique_key(self, *key: Hashable) -> None:
        """Record an issue if an earlier row had the same `key`. A key that contains NO_INDEX is ignored."""
        if (
            NO_INDEX not in key
            and (first_row := self._first_row_by_key.setdefault(key, self._row_number)) != self._row_number
        ):
            self.add_issue(f"duplicate key: rows {first_row} and {self._row_number}; expected one line per key")


@contextmanager
def open_reader(plant: Plant, source: str = "lines") -> Iterator[LineReader]:
    """Provide a LineReader, and raise its issues when the block exits.

    Args:
        plant: The plant whose names the lines refer to.
        source: The name of the input in messages.

    Yields:
        The reader.

    Raises:
        InputError: If the reader recorded any issues.
    """
    reader = LineReader(plant, source)
    yield reader
    if reader.issues:
        raise InputError(reader.issues)


def summarize_field(lines: Sequence[Line], field_name: str) -> str:
    """Summarize the values of one field, for the description of a change.

    Args:
        lines: The lines of the change.
        field_name: The field to summarize.

    Returns:
        The value if it is the same in all `lines`, and otherwise a count such as "3 items".
    """
    distinct_values = {str(line.get(field_name, "")) for line in lines}
    return min(distinct_values) if len(distinct_values) == 1 else format_count(len(distinct_values), field_name)


def describe_scope(lines: Sequence[Line], key_field: str = "item") -> str:
    """Describe the entities and periods that a change affects.

    Args:
        lines: The lines of the change.
        key_field: The field that identifies the entity, such as "item" or "resource".

    Returns:
        A phrase such as "3 items in 2027-03".
    """
    return f"{summarize_field(lines, key_field)} in {summarize_field(lines, 'period')}"
