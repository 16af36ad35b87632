"""Matching of column headings to schema columns and units."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from lotwise_io.parsing import aliases
from lotwise_io.parsing.numbers import CURRENCIES
from lotwise_model.tables.columns import Column, ColumnKind, Schema
from lotwise_model.tables.names import normalize_text

UNITS_PER_HOUR = {"hour": 1, "min": 60, "second": 3600}
DAYS_PER_UNIT = {"second": 1 / 86_400, "hour": 1 / 24, "day": 1, "week": 7, "month": 30.4}
_UNITS_BY_KIND = {
    ColumnKind.HOURS: {*UNITS_PER_HOUR},
    ColumnKind.PERIODS: {*DAYS_PER_UNIT, "period"},
    ColumnKind.WEEKS: {"day", "week", "month"},
    ColumnKind.FRACTION: {"%"},
}
# Units that need no conversion. A heading with any other unit, such as "000s" or "a year", is not recognized.
_NEUTRAL_UNITS = {"unit", "pc", "piece", "ea", "each", "kg", "g", "t", "l", "m", "st", "stk", *CURRENCIES}
_WORD_BY_ABBREVIATION = {short: word for word, shorts in aliases.SYNONYMS.items() for short in shorts.split()}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")

# The columns that belong to a document and never to its lines.
_DOCUMENT_COLUMNS = {"parent", "base_quantity", "bom_type", "version", "order", "customer"}
_LINE_RANK_BONUS = 1000  # A line's field, such as its date, outranks any field of its document.


class Heading(NamedTuple):
    """A sheet column that was matched to the schema column `column`."""

    column: Column
    column_index: int
    text: str
    unit: str = ""  # The unit in the heading, or the unit that its source system implies.
    is_alias: bool = False


class _ColumnSpelling(NamedTuple):
    """A column's canonical name or one of its aliases. A lower `rank` is preferred."""

    column: Column
    rank: float
    is_alias: bool
    unit: str
    needs_unit: bool  # `Setup` alone could be a time or a cost.


@lru_cache(maxsize=8192)
def split_words(text: str) -> tuple[str, ...]:
    """Split `text` into case-folded words, dropping a plural "s" and replacing abbreviations and variant spellings."""
    spaced_text = normalize_text(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\w)\(s\)", " ", text[:200]))
    singular_words = (re.sub(r"(?<=.[^s])s$", "", word) for word in re.findall(r"[^\W_]+|[%/#€$£¥₺₽₹]", spaced_text))
    return tuple(_WORD_BY_ABBREVIATION.get(word, word) for word in singular_words)


def to_key(text: str) -> str:
    """Return a comparison key for `text` that ignores case, spacing, punctuation, plurals and abbreviations."""
    return "".join(split_words(text))


@cache
def to_keys(names: str) -> frozenset[str]:
    """Return the comparison keys of the comma-separated `names`."""
    return frozenset(map(to_key, names.split(", ")))


@lru_cache(maxsize=8192)
def parse_line_field(schema: Schema, text: str) -> str:
    """Return the field name if the heading `text` is marked as belonging to a document line, and otherwise "".

    For example, both `Quantity (Items)` and `Order Lines/Quantity` give `Quantity`.
    """
    if schema.name not in aliases.LINE_MARKERS:
        return ""
    text = unicodedata.normalize("NFKC", text)
    line_markers, (prefix, _, suffix) = to_keys(aliases.LINE_MARKERS[schema.name]), text.partition("/")
    if (bracket_match := _BRACKETED.fullmatch(text)) and to_key(bracket_match[2]) in line_markers:
        return bracket_match[1]
    return suffix.strip() if to_key(prefix) in line_markers else ""


def parse_linked_field(text: str) -> str:
    """Return the field name of an Odoo link heading, such as `product_id` for `product_id/id`, and otherwise ""."""
    prefix, _, suffix = text.rpartition("/")
    return prefix.strip() if to_key(suffix) in to_keys(aliases.LINKED_FIELDS) else ""


def is_unit(text: str) -> bool:
    return set(split_words(text)) <= _NEUTRAL_UNITS.union({"per"}, *_UNITS_BY_KIND.values())


def _split_unit(text: str, kind: ColumnKind) -> tuple[str, str]:
    """Split the heading `text` into its key and its unit: `Lead time in days` gives ("leadtime", "day").

    `kind` is the column kind, which determines the recognised units.
    """
    words = list(split_words(text))
    if words[-2:] == ["per", "period"]:
        del words[-2:]
    if (
        kind is ColumnKind.NUMBER
        and len(words) > 1
        and words[-1] in _NEUTRAL_UNITS
        and words[-2] != "per"
        and words != ["price", "unit"]
    ):
        del words[-2 if words[-2] == "in" else -1 :]
    for word_index in reversed(range(len(words))):
        previous_word, next_words = words[word_index - 1] if word_index else "", words[word_index + 1 : word_index + 2]
        means_minimum = words[word_index] == "min" and not previous_word and next_words not in ([], ["per"])
        if words[word_index] in _UNITS_BY_KIND.get(kind, ()) and previous_word != "per" and not means_minimum:
            return "".join(words[: word_index - (previous_word == "in")] + words[word_index + 1 :]), words[word_index]
    return "".join(words), ""


def _iter_spellings(text: str, kind: ColumnKind) -> Iterator[tuple[str, str]]:
    """Yield the (key, unit) pairs that the heading `text` can denote.

    If `text` ends in brackets that contain only units, as in `Cost (EUR/kg)`, a second pair omits them from the key.
    """
    key, unit = _split_unit(text, kind)
    yield key, unit
    if kind.is_numeric and (bracket_match := _BRACKETED.fullmatch(text)):
        extra_words = set(split_words(bracket_match[2])) - {"per", "period", unit}
        if extra_words <= _NEUTRAL_UNITS and (unit or kind is ColumnKind.NUMBER):
            yield _split_unit(bracket_match[1], kind)[0], unit


@cache
def _index_column_spellings(schema: Schema) -> dict[ColumnKind, dict[str, list[_ColumnSpelling]]]:
    """Return the canonical names and aliases of the columns of `schema`, by column kind and then by comparison key."""
    spellings_by_kind: dict[ColumnKind, dict[str, list[_ColumnSpelling]]] = {}
    for column in schema.columns.values():
        alias_list = aliases.COLUMNS_BY_TABLE.get(schema.name, {}).get(column.name) or aliases.COLUMNS.get(column.name)
        texts = alias_list.split(", ") if alias_list else []
        for rank, text in enumerate(texts if column.name in texts else [column.name, *texts]):
            base_key, unit = _split_unit(text, column.kind)
            spelling = _ColumnSpelling(column, rank, text != column.name, unit, bool(unit) and not text.endswith(")"))
            spellings_by_kind.setdefault(column.kind, {}).setdefault(base_key, []).append(spelling)
    return spellings_by_kind


@lru_cache(maxsize=8192)
def _match_heading(schema: Schema, text: str) -> list[_ColumnSpelling]:
    """Return each column spelling that the heading `text` could denote, with the heading's unit if it has one."""
    if not re.search(r"[^\W\d_]", text):
        return []
    matches = _match_plain_heading(schema, text)
    if field_name := parse_linked_field(text):
        matches += [
            spelling._replace(rank=spelling.rank + 0.5, is_alias=True)
            for spelling in _match_plain_heading(schema, field_name)
            if spelling.column.referenced_table or spelling.column.name == "unit"
        ]
    if field_name := parse_line_field(schema, text):
        matches += [
            spelling._replace(rank=spelling.rank - _LINE_RANK_BONUS, is_alias=True)
            for spelling in _match_heading(schema, field_name)
            if spelling.column.name not in _DOCUMENT_COLUMNS
        ]
    return matches


def _match_plain_heading(schema: Schema, text: str) -> list[_ColumnSpelling]:
    return [
        spelling._replace(unit=unit or spelling.unit)
        for kind, spellings_by_key in _index_column_spellings(schema).items()
        for base_key, unit in _iter_spellings(text, kind)
        for spelling in spellings_by_key.get(base_key, ())
        if unit or not spelling.needs_unit
    ]


def is_heading(schema: Schema, text: str) -> bool:
    return bool(_match_heading(schema, text))


def match_headings(schema: Schema, texts: Sequence[str]) -> dict[str, Heading]:
    """Return the best heading among `texts` for each column of `schema`, by column name.

    Required columns are matched first, and no heading is used twice.
    """
    indexed_texts = enumerate(_rename_parent_quantity(schema, texts))
    candidates = [
        (spelling, column_index) for column_index, text in indexed_texts for spelling in _match_heading(schema, text)
    ]
    candidates.sort(key=lambda candidate: (not candidate[0].column.required, candidate[0].rank))
    headings: dict[str, Heading] = {}
    for spelling, column_index in candidates:
        if spelling.column.name not in headings and all(
            column_index != heading.column_index for heading in headings.values()
        ):
            headings[spelling.column.name] = Heading(
                spelling.column, column_index, texts[column_index], spelling.unit, spelling.is_alias
            )
    return {column_name: headings[column_name] for column_name in schema.columns if column_name in headings}


def _rename_parent_quantity(schema: Schema, texts: Sequence[str]) -> Sequence[str]:
    """Return `texts` with `Quantity` renamed to `bom quantity` if it is the parent's quantity.

    Odoo and ERPNext use that heading for the parent in exports that also contain the BOM's lines.
    """
    if "base_quantity" not in schema.columns:
        return texts
    quantity_keys, line_field_keys = (
        to_keys("quantity, product quantity"),
        {to_key(parse_line_field(schema, text)) for text in texts},
    )
    has_operations = not to_keys(aliases.TIME_PER_BOM_QUANTITY).isdisjoint({*line_field_keys, *map(to_key, texts)})
    if has_operations or ("quantity" in schema.columns and line_field_keys & quantity_keys):
        return ["bom quantity" if to_key(text) in quantity_keys else text for text in texts]
    if {"item", "item_code", "quantity", "qty"} <= set(texts):  # ERPNext's own names for its fields.
        return ["bom quantity" if text == "quantity" else text for text in texts]
    return texts
