"""Parsing of numbers in the formats that people and spreadsheets write.

A cell's shape is its text with the digits 1 to 8 replaced by 9, such as `9.999,90 €`. A million numbers have only a few
hundred shapes, so each shape is parsed once and a cell costs little more than a call to `float`.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import cached_property, lru_cache
from itertools import count
from math import nan
from operator import attrgetter, call
from typing import Any, NamedTuple

import numpy as np

from lotwise_io.formats.sheet import Cell, Percent
from lotwise_model.arrays import BoolArray, FloatArray

POINT, COMMA = ".", ","
DASHES = ("-", "–", "—", "−", "--")
CURRENCIES = [
    "€",
    "$",
    "£",
    "¥",
    "₺",
    "₽",
    "₹",
    "円",
    "eur",
    "usd",
    "gbp",
    "chf",
    "jpy",
    "cny",
    "try",
    "rub",
    "inr",
    "cad",
    "aud",
    "sek",
    "nok",
    "dkk",
    "pln",
    "czk",
    "brl",
    "mxn",
    "tl",
    "kr",
    "zł",
    "kč",
    "r$",
    "us$",
    "руб",
]

_TO_HALF_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans("−–’￥", "--'¥")
_TO_SHAPE = str.maketrans("12345678１２３４５６７８", "9" * 16)
_CURRENCY = f"(?:{'|'.join(map(re.escape, CURRENCIES))})"
_NUMBER_SHAPE = re.compile(
    rf"'?(?P<before>[-+(]? ?(?:(?P<prefix>{_CURRENCY}|%)\.?? *)?[-+(]? ?)"
    r"(?P<digits>[.,]?[09](?:[09.,' ]*[09])?(?:[.,](?![09]))?(?:e[-+]?[09]+)?)"
    rf"(?P<after> ?[-)]? ?(?:(?P<suffix>{_CURRENCY}\.?|%))? ?[-)]?)",
    re.IGNORECASE,
)
_SIGNS = {("", ""): 1, ("+", ""): 1, ("-", ""): -1, ("", "-"): -1, ("(", ")"): -1}
_CLOCK_TIME = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?")


def _compile_number_shape_pattern(decimal_mark: str, group_separator: str) -> re.Pattern[str]:
    """Return the pattern of a valid number written with `decimal_mark` and `group_separator`.

    The pattern matches a shape, in which every non-zero digit is replaced by 9.
    """
    thousands_pattern = rf"9[09]{{0,2}}(?P<separator>[{group_separator}' ])[09]{{3}}(?:(?P=separator)[09]{{3}})*"
    lakh_pattern = (
        rf"9[09]?(?:[{group_separator}][09]{{2}})+[{group_separator}][09]{{3}}" if group_separator == COMMA else "(?!)"
    )
    return re.compile(
        rf"(?:{thousands_pattern}|{lakh_pattern})(?:[{decimal_mark}][09]*)?"
        rf"|[09]*(?:[{decimal_mark}][09]*)?(?:[eE][-+]?[09]+)?"
    )


_SHAPE_PATTERN_BY_MARK = {
    POINT: _compile_number_shape_pattern(POINT, COMMA),
    COMMA: _compile_number_shape_pattern(COMMA, POINT),
}


class _NumberFormat(NamedTuple):
    valid_marks: tuple[str, ...]  # The decimal marks under which the shape is a valid number.
    digit_slice: slice | None = None  # None for a cell that is already numeric.
    sign: int = 1
    symbol: str = ""
    ambiguous_mark: str = ""  # The mark in the shape, if it may be a decimal mark or a separator.
    is_plain: bool = False  # Whether `float` can parse the text unchanged.
    shape: str = ""


_NOT_A_NUMBER = _NumberFormat(())
# Numeric workbook cells get control characters as shapes, which no normalized text contains.
_NATIVE_SHAPES = {float: "\1", Percent: "\2", date: "a date"}
_NATIVE_FORMATS = {"\1": _NumberFormat((POINT, COMMA)), "\2": _NumberFormat((POINT, COMMA), symbol="%")}


@lru_cache(maxsize=16_384)
def _parse_shape(raw_shape: str) -> _NumberFormat:
    shape = raw_shape.translate(_TO_HALF_WIDTH)
    match = _NUMBER_SHAPE.fullmatch(shape) if len(shape) < 60 else None
    if not match or (match["prefix"] and match["suffix"]):
        return _NOT_A_NUMBER
    digits, symbol = match["digits"], (match["prefix"] or match["suffix"] or "").lower().rstrip(".")
    sign_prefix, sign_suffix = (re.sub(r"[^-+()]", "", match[side]) for side in ("before", "after"))
    if (sign_prefix, sign_suffix) not in _SIGNS or (symbol == "%" and "e" in digits.lower()):
        return _NOT_A_NUMBER
    valid_marks = tuple(
        decimal_mark
        for decimal_mark, shape_pattern in _SHAPE_PATTERN_BY_MARK.items()
        if shape_pattern.fullmatch(digits)
    )
    ambiguous_mark = (
        "".join(decimal_mark for decimal_mark in valid_marks if decimal_mark in digits) if len(valid_marks) > 1 else ""
    )
    is_plain = digits == raw_shape and not set(shape) & set(",' ")
    return _NumberFormat(
        valid_marks,
        slice(*match.span("digits")),
        _SIGNS[sign_prefix, sign_suffix],
        symbol,
        ambiguous_mark,
        is_plain,
        shape,
    )


class ParsedNumbers:
    """The distinct cells of a column, parsed as numbers."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        texts = [cell if isinstance(cell, str) else _NATIVE_SHAPES[type(cell)] for cell in cells]
        shapes = "\0".join(texts).translate(_TO_SHAPE).split("\0") if cells else []  # One batch is much faster.
        index_by_shape: dict[str, int] = defaultdict(count().__next__)
        self._format_indices = np.fromiter(map(index_by_shape.__getitem__, shapes), np.int64, len(cells))
        self._formats = [_NATIVE_FORMATS.get(shape) or _parse_shape(shape) for shape in index_by_shape]

    def _match_cells(self, predicate: Callable[[_NumberFormat], object]) -> BoolArray:
        return np.array([bool(predicate(number_format)) for number_format in self._formats], np.bool_)[
            self._format_indices
        ]

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell uses unambiguously. Both `13,75` and `1.234.567` imply a decimal comma."""
        return {number_format.valid_marks[0] for number_format in self._formats if len(number_format.valid_marks) == 1}

    def match_cells_requiring_mark(self, decimal_mark: str) -> BoolArray:
        """Return a mask of the cells that are valid numbers only with `decimal_mark`."""
        return self._match_cells(lambda number_format: number_format.valid_marks == (decimal_mark,))

    @property
    def is_ambiguous(self) -> BoolArray:
        """A mask of the cells, such as `1,234`, whose value depends on the decimal mark."""
        return self._match_cells(lambda number_format: number_format.ambiguous_mark)

    @cached_property
    def ambiguous_marks(self) -> set[str]:
        return {number_format.ambiguous_mark for number_format in self._formats} - {""}

    @property
    def currencies(self) -> set[str]:
        return {number_format.symbol for number_format in self._formats} - {"", "%"}

    @property
    def is_percent(self) -> BoolArray:
        return self._match_cells(lambda number_format: number_format.symbol == "%")

    def to_floats(self, decimal_mark: str) -> FloatArray:
        """Return each cell's value, or NaN if it is not a number. `decimal_mark` applies only to ambiguous cells."""
        parsers = [_build_parser(number_format, decimal_mark) for number_format in self._formats]
        cell_parsers = np.array(parsers, object)[self._format_indices].tolist()
        return np.fromiter(map(call, cell_parsers, self.cells), np.float64, len(cell_parsers)) + 0.0


def _build_parser(number_format: _NumberFormat, decimal_mark: str) -> Callable[[Any], float]:
    if not number_format.valid_marks:
        return lambda _: nan
    if number_format.digit_slice is None:
        return attrgetter("fraction") if number_format.symbol else float
    decimal_mark = decimal_mark if decimal_mark in number_format.valid_marks else number_format.valid_marks[0]
    if number_format.is_plain and decimal_mark == POINT:
        return float
    sign, digit_slice, exponent = (
        number_format.sign,
        number_format.digit_slice,
        "e-2" if number_format.symbol == "%" else "",
    )
    group_separator = min(set(number_format.shape[digit_slice]) & set(".,' ") - {decimal_mark}, default="'")

    def parse_number(text: str) -> float:
        text = text[digit_slice] if text.isascii() else text[digit_slice].translate(_TO_HALF_WIDTH)
        return sign * float(text.replace(group_separator, "").replace(COMMA, POINT) + exponent)

    return parse_number


def is_dash(text: str) -> bool:
    """Return whether `text` is a dash, alone or with a currency symbol as in the accounting format `€ -`."""
    return re.sub(_CURRENCY, "", text.lower()).strip() in DASHES


def parse_clock_hours(text: str) -> float:
    """Return the hours in a duration such as `1:30`, or NaN if `text` has another format."""
    match = _CLOCK_TIME.fullmatch(text)
    return int(match[1]) + int(match[2]) / 60 + int(match[3] or 0) / 3600 if match else nan


def convert_percentages(values: Iterable[float]) -> FloatArray:
    """Divide `values` by 100 and round to 15 significant digits, so that 2.3 gives exactly the float 0.023."""
    return np.array([float(f"{value / 100:.15g}") for value in values], np.float64)
