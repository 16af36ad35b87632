"""A table's header: the matched, missing and unrecognized columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from lotwise_io.formats.sheet import describe_cell_error
from lotwise_io.parsing.headings import Heading, is_heading, match_headings, to_key
from lotwise_io.parsing.qualifiers import find_qualifier
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, NumberedPeriod, parse_period_label
from lotwise_model.issues import ValidationIssue
from lotwise_model.tables.columns import Column, ColumnKind, Schema
from lotwise_model.tables.names import NameIndex, find_closest_name, format_suggestion, normalize_text

IGNORE = "ignore"
_LONG_FORMAT_COLUMNS = ("period", "quantity")  # A wide table has one column per period instead.
SUMMARY_HEADING = re.compile(r"total|sum|gesamt|toplam|итого|合計|average|avg|ytd|\bfy", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The names that a table's header may use."""

    schema: Schema
    mapping: Mapping[str, str] = field(default_factory=dict)  # From the key of a user's heading to its target.
    period_labels: Collection[str] = ()  # The plant's period labels, case-folded.
    has_sites: bool = True  # Whether the site is part of an item's key.
    item_name_index: NameIndex | None = None  # For a table that may have a column for each item.

    def apply_mapping(self, text: str) -> str:
        return self.mapping.get(to_key(text), text) if self.mapping else text

    def is_column(self, text: str) -> bool:
        return is_heading(self.schema, self.apply_mapping(text))

    def is_item(self, text: str) -> bool:
        return self.item_name_index is not None and bool(text and self.item_name_index.find_matches(text))

    def is_period(self, text: str) -> bool:
        text = self.apply_mapping(text)
        return self.schema.allows_wide_format and bool(
            normalize_text(text) in self.period_labels
            or parse_period_label(text)
            or parse_period_label(text, prefer_weeks=True)
        )

    def is_probably_period(self, text: str) -> bool:
        """Return whether `text` should be parsed as a period.

        An ambiguous label such as `BIKE-1` is not a period if an item has that name.
        """
        is_unambiguous = (
            text.isdecimal()
            or normalize_text(text) in self.period_labels
            or isinstance(parse_period_label(text), DateSpan)
        )
        return self.is_period(text) and (is_unambiguous or not self.is_item(text))


@dataclass(frozen=True, eq=False)
class Header:
    """The header of a table: `texts` has one heading per sheet column, and `rows` has the header's row indices."""

    vocabulary: Vocabulary
    texts: Sequence[str]
    rows: Sequence[int]
    # Columns and qualifiers computed from other columns. A value of None removes the column.
    derived_columns: Mapping[str, Heading | None] = field(default_factory=dict)

    @cached_property
    def _matched_headings(self) -> dict[str, Heading]:
        schema, texts = self.vocabulary.schema, list(map(self.vocabulary.apply_mapping, self.texts))
        headings = match_headings(schema, texts)
        if "parent" in headings and "component" not in headings and self._has_levels:
            headings["component"] = headings.pop("parent")._replace(column=schema.columns["component"])
        if not self.vocabulary.has_sites and "site" in headings and not headings["site"].column.item_attribute:
            del headings["site"]
        return {
            column_name: heading._replace(text=self.texts[heading.column_index])
            for column_name, heading in headings.items()
        }

    @cached_property
    def _has_levels(self) -> bool:
        """Whether there is a level column, which an indented BOM has instead of a parent column."""
        schema, apply_mapping = self.vocabulary.schema, self.vocabulary.apply_mapping
        return any(find_qualifier(schema, apply_mapping(text)) == "level" for text in self.texts)

    @cached_property
    def item_headings(self) -> list[Heading]:
        """The headings that name an item, in a table with one row per period and one column per item."""
        vocabulary, matched_headings = self.vocabulary, self._matched_headings
        has_item_column = "item" in matched_headings and to_key(matched_headings["item"].text) != to_key("row labels")
        if vocabulary.item_name_index is None or has_item_column or "quantity" in matched_headings:
            return []
        matched_indices = {heading.column_index for heading in matched_headings.values()}
        texts = {
            column_index: text
            for column_index, text in enumerate(self.texts)
            if column_index not in matched_indices and vocabulary.is_item(text)
        }
        if "period" not in matched_headings and any(map(vocabulary.is_probably_period, self.texts)):
            return []
        return [
            Heading(vocabulary.schema.columns["quantity"], column_index, text) for column_index, text in texts.items()
        ]

    @cached_property
    def _period_texts(self) -> dict[int, str]:
        """The headings of a wide table that name a period, by column index."""
        if self.item_headings or all(column_name in self._matched_headings for column_name in _LONG_FORMAT_COLUMNS):
            return {}
        matched_indices = {heading.column_index for heading in self._matched_headings.values()}
        texts = {
            column_index: text
            for column_index, text in enumerate(self.texts)
            if text and column_index not in matched_indices
        }
        return {column_index: text for column_index, text in texts.items() if self.vocabulary.is_period(text)}

    @cached_property
    def period_headings(self) -> list[Heading]:
        """The headings of the period columns. A quarter or year next to its own months is a total, and is excluded."""
        parsed_labels = {column_index: parse_period_label(text) for column_index, text in self._period_texts.items()}
        days = [
            parsed_label.first_day
            for parsed_label in parsed_labels.values()
            if isinstance(parsed_label, DateSpan) and parsed_label.unit is not CalendarUnit.QUARTER
        ]
        total_labels = {
            total_label
            for day in days
            for total_label in (DateSpan.from_day(CalendarUnit.QUARTER, day), NumberedPeriod("", day.year))
        }
        return [
            Heading(self.vocabulary.schema.columns["quantity"], column_index, text)
            for column_index, text in self._period_texts.items()
            if parsed_labels[column_index] not in total_labels
        ]

    @cached_property
    def _file_columns(self) -> dict[str, Heading]:
        if not (pivot_headings := self.item_headings or self.period_headings):
            return self._matched_headings
        row_label_name, pivoted_names = (
            ("period", ("item", "quantity")) if self.item_headings else ("item", _LONG_FORMAT_COLUMNS)
        )
        columns = {
            column_name: heading
            for column_name, heading in self._matched_headings.items()
            if column_name not in pivoted_names
        }
        corner_index = pivot_headings[0].column_index - 1
        is_pivot_table = corner_index >= 0 and {*map(to_key, self.texts[: corner_index + 1])} <= {
            "",
            to_key("row labels"),
        }
        if is_pivot_table:  # A pivot table has no heading for its row labels.
            columns.setdefault(
                row_label_name,
                Heading(self.vocabulary.schema.columns[row_label_name], corner_index, self.texts[corner_index]),
            )
        return columns

    @cached_property
    def columns(self) -> dict[str, Heading]:
        """The heading of each schema column that is present or derived, by column name."""
        schema_columns, columns = self.vocabulary.schema.columns, {**self._file_columns, **self.derived_columns}
        return {
            column_name: heading
            for column_name, heading in columns.items()
            if heading and column_name in schema_columns
        }

    @cached_property
    def qualifiers(self) -> dict[str, list[Heading]]:
        """The columns that change the meaning of others, such as a status or a unit."""
        schema, headings_by_name = self.vocabulary.schema, dict[str, list[Heading]]()
        matched_indices = {
            heading.column_index
            for heading in (*self._file_columns.values(), *self.period_headings, *self.item_headings)
        }
        for column_index, text in enumerate(self.texts):
            if column_index not in matched_indices and (
                qualifier_name := find_qualifier(schema, self.vocabulary.apply_mapping(text))
            ):
                headings_by_name.setdefault(qualifier_name, []).append(
                    Heading(Column(qualifier_name, "", ColumnKind.TEXT), column_index, text)
                )
        return headings_by_name | {
            qualifier_name: [heading]
            for qualifier_name, heading in self.derived_columns.items()
            if heading and qualifier_name not in schema.columns
        }

    @property
    def absent_columns(self) -> list[Column]:
        """The schema columns that the table does not provide."""
        present_names = {
            *self.columns,
            *(_LONG_FORMAT_COLUMNS if self.period_headings else ()),
            *(("item", "quantity") if self.item_headings else ()),
        }
        present_names |= {"parent"} if self._has_levels else set()
        return [
            column for column_name, column in self.vocabulary.schema.columns.items() if column_name not in present_names
        ]

    @property
    def missing_required_names(self) -> list[str]:
        return [column.name for column in self.absent_columns if column.required]

    @property
    def headings(self) -> list[Heading]:
        return [*self.columns.values(), *self.period_headings, *self.item_headings]

    @cached_property
    def recognized_indices(self) -> set[int]:
        """The indices of the columns that match a schema column, a period, an item or a qualifier."""
        qualifiers = (qualifier for headings in self.qualifiers.values() for qualifier in headings)
        return {heading.column_index for heading in (*self.headings, *self._file_columns.values(), *qualifiers)}

    @cached_property
    def unrecognized_texts(self) -> dict[int, str]:
        """The headings that are neither recognized nor mapped to `ignore`, by column index."""
        return {
            column_index: text
            for column_index, text in enumerate(self.texts)
            if column_index not in self.recognized_indices and to_key(self.vocabulary.apply_mapping(text)) != IGNORE
        }

    def iter_errors(self, source: str) -> Iterator[ValidationIssue]:
        """Yield errors for missing columns, duplicate headings and mistyped periods. `source` names the sheet."""
        build_issue = partial(ValidationIssue, source=source, row=self.rows[-1] + 1)
        for column_name in self.missing_required_names:
            similar_text = find_closest_name(column_name, filter(None, self.unrecognized_texts.values()), 0.6)
            hint = (
                f"rename {similar_text!r} if it is that column"
                if similar_text
                else "rename your column, or map its name in a mapping table"
            )
            wide_hint = (
                ", or a column for each period"
                if self.vocabulary.schema.allows_wide_format and column_name in _LONG_FORMAT_COLUMNS
                else ""
            )
            yield build_issue(f"expected a column {column_name!r}{wide_hint}: {hint}")
        matched_keys = {to_key(heading.text) for heading in self.columns.values()} - {""}
        duplicate_texts = [text for text in self.unrecognized_texts.values() if to_key(text) in matched_keys]
        for text in [
            *duplicate_texts,
            *_find_duplicates([heading.text for heading in self.item_headings or self.period_headings]),
        ]:
            yield build_issue("two columns have this name: remove or rename one", column=text)
        for column_index, text in self.unrecognized_texts.items():
            if self.period_headings and self._is_mistyped_period(column_index, text):
                message = f"expected a period; if it is not one, map it to {IGNORE} in a mapping table"
                yield build_issue(describe_cell_error(text) or message, column=text)

    def _is_mistyped_period(self, column_index: int, text: str) -> bool:
        """Return whether the unrecognized heading `text` may be a mistyped period, whose demand would be lost."""
        if not text or column_index in self._period_texts or SUMMARY_HEADING.search(text):
            return False
        is_among_periods = self.period_headings[0].column_index < column_index < self.period_headings[-1].column_index
        return is_among_periods or bool(describe_cell_error(text) or re.search(r"\d\d|^\w?\d", text))

    def iter_notices(self, source: str, nonempty_indices: Collection[int]) -> Iterator[ValidationIssue]:
        """Yield notices about aliased and skipped columns. `nonempty_indices` lists the columns that contain data."""
        build_issue = partial(ValidationIssue, source=source, row=self.rows[-1] + 1)
        if alias_descriptions := [
            f"{heading.text!r} as {column_name}" for column_name, heading in self.columns.items() if heading.is_alias
        ]:
            yield build_issue(f"read {', '.join(alias_descriptions)}")
        if unnamed_column_numbers := [
            column_index + 1
            for column_index, text in self.unrecognized_texts.items()
            if not text and column_index in nonempty_indices
        ]:
            yield build_issue(
                "has no heading, and is ignored",
                column=str(unnamed_column_numbers[0]),
                repeats=len(unnamed_column_numbers) - 1,
            )
        unknown_texts = []
        for text in dict.fromkeys(filter(None, self.unrecognized_texts.values())):
            matched_name = next(iter(match_headings(self.vocabulary.schema, [text])), None)
            if matched_name == "site" and matched_name not in self.columns:
                if any(self.texts[column_index] == text for column_index in nonempty_indices):
                    yield build_issue("ignored, as the items have no sites", column=text)
            elif matched_name in self.columns:
                yield build_issue(
                    f"ignored, as {matched_name} is read from {self.columns[matched_name].text!r}", column=text
                )
            elif hint := format_suggestion(text, (column.name for column in self.absent_columns), 0.7):
                yield build_issue(f"unknown column, ignored{hint}", column=text)
            else:
                unknown_texts.append(text)
        if unknown_texts:
            yield build_issue(f"unknown columns, ignored: {', '.join(map(repr, unknown_texts))}")


def _find_duplicates(texts: Sequence[str]) -> list[str]:
    counts = Counter(map(normalize_text, texts))
    return [text for text in texts if counts[normalize_text(text)] > 1]
