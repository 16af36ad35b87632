"""Parsing of period labels and dates in their common formats."""

import re
import unicodedata
from datetime import date, timedelta
from enum import Enum
from functools import lru_cache
from typing import NamedTuple, Self

from lotwise_model.tables.names import normalize_text

WEEK, MONTH_NAME = "w", "month name"  # The NumberedPeriod series that restart each year.

# English, German, French, Spanish, Italian, Portuguese, Dutch, Turkish and Russian, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari ocak январь января",
    "february februar fevrier febrero febbraio fevereiro februari subat февраль февраля",
    "march marz mrz maerz mars marzo marco maart mrt mart март марта",
    "april avril abril aprile nisan апрель апреля",
    "may mai mayo maggio maio mei mayis маи мая",
    "june juni juin junio giugno junho haziran июнь июня",
    "july juli juillet julio luglio julho temmuz июль июля",
    "august aout agosto augustus agustos август августа",
    "september septembre septiembre settembre setembro eylul сентябрь сентября",
    "october oktober octobre octubre ottobre outubro ekim октябрь октября",
    "november novembre noviembre novembro kasim ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro aralik декабрь декабря",
)
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_SERIAL_RANGE = range(20_000, 80_000)  # The years 1954 to 2119. A smaller number is parsed as a period number.


class CalendarUnit(Enum):
    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    QUARTER = "quarter"


class DateSpan(NamedTuple):
    """One calendar day, week, month or quarter."""

    unit: CalendarUnit
    first_day: date

    @classmethod
    def from_day(cls, unit: CalendarUnit, day: date) -> Self:
        """Return the span of `unit` that contains `day`."""
        match unit:
            case CalendarUnit.DAY:
                return cls(unit, day)
            case CalendarUnit.WEEK:
                return cls(unit, day - timedelta(day.weekday()))
            case CalendarUnit.MONTH:
                return cls(unit, day.replace(day=1))
            case CalendarUnit.QUARTER:
                return cls(unit, date(day.year, (day.month - 1) // 3 * 3 + 1, 1))

    @property
    def next_span(self) -> Self:
        max_days = {CalendarUnit.DAY: 1, CalendarUnit.WEEK: 7, CalendarUnit.MONTH: 31, CalendarUnit.QUARTER: 92}[
            self.unit
        ]
        return self.from_day(self.unit, self.first_day + timedelta(max_days))

    @property
    def days(self) -> int:
        return (self.next_span.first_day - self.first_day).days

    @property
    def ordinals(self) -> tuple[int, int]:
        """The date ordinals of the first day and of the day after the last."""
        return self.first_day.toordinal(), self.next_span.first_day.toordinal()

    @property
    def label(self) -> str:
        """The canonical label, such as `2027-W09`."""
        match self.unit:
            case CalendarUnit.DAY:
                return self.first_day.isoformat()
            case CalendarUnit.WEEK:
                return f"{self.first_day:%G-W%V}"
            case CalendarUnit.MONTH:
                return f"{self.first_day:%Y-%m}"
            case CalendarUnit.QUARTER:
                return f"{self.first_day.year}-Q{self.first_day.month // 3 + 1}"


class NumberedPeriod(NamedTuple):
    """A period label with a number but no date, such as `3`, `P3`, `Week 3` or `March`."""

    series: str
    number: int


ParsedLabel = DateSpan | NumberedPeriod

_YEAR, _SHORT_YEAR = r"(?P<year>(?:19|2\d)\d\d)", r"(?P<year>(?:19|2\d)?\d\d)"
_WEEK_WORD, _SEPARATOR = r"(?:w|wk|week|cw|kw|woche|sem|semaine|semana|hafta)\.?", r"[-/., '’_]{0,2}"
_WEEK, _QUARTER = rf"{_WEEK_WORD}{_SEPARATOR}(?P<week>\d\d?)", r"q(?P<quarter>[1-4])"
_MONTH, _NAME, _DAY = r"(?P<month>\d\d?)", r"(?P<name>[^\W\d_]{3,})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?:[ t]\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc|[+-]\d\d:?\d\d))?)?"
_DATE_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?:[-/_]|-? ?m|[. ](?=\d\d)){_MONTH}",
        rf"(?:m ?)?{_MONTH}[-/.]{_YEAR}",
        rf"{_YEAR}{_SEPARATOR}{_WEEK}",
        rf"{_WEEK}(?!\d){_SEPARATOR}{_SHORT_YEAR}",
        rf"{_WEEK_WORD} ?{_YEAR}{_SEPARATOR}(?P<week>\d\d?)",
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_TIME}",
        rf"(?:d )?{_DAY}\. ?{_MONTH}\. ?{_SHORT_YEAR}{_TIME}",  # Dotted dates are always day-first.
        rf"(?P<first_number>\d\d?)[-/](?P<second_number>\d\d?)[-/]{_SHORT_YEAR}{_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR}(?P<month_or_week>\d\d)",
        rf"{_NAME}{_SEPARATOR}{_SHORT_YEAR}",
        rf"{_YEAR}{_SEPARATOR}{_NAME}",
        rf"{_DAY}{_SEPARATOR}{_NAME}{_SEPARATOR}{_SHORT_YEAR}{_TIME}",
        rf"{_NAME}{_SEPARATOR}{_DAY}(?!\d){_SEPARATOR}{_SHORT_YEAR}{_TIME}",
        rf"{_YEAR}年 ?{_MONTH}月(?: ?{_DAY}日)?",
        rf"{_YEAR}{_SEPARATOR}{_QUARTER}",
        rf"{_QUARTER}{_SEPARATOR}{_SHORT_YEAR}",
    )
]
_NUMBERED_LABEL_PATTERN = re.compile(r"(?P<series>[^\W\d_]*)\.?[ _-]?(?P<number>\d{1,6})(?:\.0+)?")
_EXCEL_SERIAL_PATTERN = re.compile(r"(\d{5})(?:[.,]\d+)?")
_SERIES_ABBREVIATIONS = {"period": "p", "per": "p", "day": "d", "month": "m"}


@lru_cache(maxsize=16_384)
def parse_period_label(label: str, *, day_first: bool = True, prefer_weeks: bool = False) -> ParsedLabel | None:
    """Parse a period label or a date.

    Args:
        label: The text to parse.
        day_first: Whether 03/04/2027 is 3 April rather than 4 March.
        prefer_weeks: Whether 202703 is week 3 rather than March.

    Returns:
        A DateSpan or NumberedPeriod, or None if `label` is neither a valid date nor a numbered period.
    """
    if len(label) > 40:
        return None
    text = "".join(
        character
        for character in unicodedata.normalize("NFD", normalize_text(label))
        if not unicodedata.combining(character)
    )
    for pattern in _DATE_PATTERNS:
        if (match := pattern.fullmatch(text)) and (
            not match.groupdict().get("name") or _parse_month_name(match["name"])
        ):
            try:
                return _build_span(match.groupdict(), day_first, prefer_weeks)
            except ValueError:  # The date does not exist, such as 30 February.
                return None
    if (serial_match := _EXCEL_SERIAL_PATTERN.fullmatch(text)) and int(serial_match[1]) in _EXCEL_SERIAL_RANGE:
        return DateSpan(CalendarUnit.DAY, _EXCEL_EPOCH + timedelta(int(serial_match[1])))
    if month := _parse_month_name(text.removesuffix(".")):
        return NumberedPeriod(MONTH_NAME, month)
    if (
        (numbered_match := _NUMBERED_LABEL_PATTERN.fullmatch(text))
        and text[0] not in "-._"
        and not _parse_month_name(numbered_match["series"])
    ):
        series = WEEK if re.fullmatch(_WEEK_WORD, numbered_match["series"]) else numbered_match["series"]
        return NumberedPeriod(_SERIES_ABBREVIATIONS.get(series, series), int(numbered_match["number"]))
    return None


def _build_span(groups: dict[str, str], day_first: bool, prefer_weeks: bool) -> DateSpan:
    """Build a span from the named `groups` of a date pattern. Raises ValueError if the date does not exist."""
    numbers = {group_name: int(text) for group_name, text in groups.items() if text and group_name != "name"}
    year = numbers["year"]
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    if "month_or_week" in numbers:
        numbers["week" if prefer_weeks else "month"] = numbers["month_or_week"]
    if "first_number" in numbers:
        first_number, second_number = numbers["first_number"], numbers["second_number"]
        is_day_first = first_number > 12 or (day_first and second_number <= 12)
        numbers["day"], numbers["month"] = (
            (first_number, second_number) if is_day_first else (second_number, first_number)
        )
    if "week" in numbers:
        return DateSpan(CalendarUnit.WEEK, date.fromisocalendar(year, numbers["week"], 1))
    if "quarter" in numbers:
        return DateSpan(CalendarUnit.QUARTER, date(year, 3 * numbers["quarter"] - 2, 1))
    month = numbers["month"] if "month" in numbers else _parse_month_name(groups["name"])
    return DateSpan(
        CalendarUnit.DAY if "day" in numbers else CalendarUnit.MONTH, date(year, month, numbers.get("day", 1))
    )


@lru_cache(maxsize=1024)
def _parse_month_name(name: str) -> int:
    """Return the month number for `name` or a prefix of at least 3 letters, or 0 if it is unknown or ambiguous."""
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if len(name) >= 3 and any(full_name.startswith(name) for full_name in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def format_numbered_label(example_label: str, numbered_period: NumberedPeriod) -> str:
    """Return the label of `numbered_period`.

    Args:
        example_label: Another label of the same series, whose prefix and zero padding are copied.
        numbered_period: The period to format. A month is always formatted as its English abbreviation.
    """
    if numbered_period.series == MONTH_NAME:
        return _MONTH_NAMES[(numbered_period.number - 1) % 12][:3].title()
    return re.sub(
        r"\d+", lambda digit_match: f"{numbered_period.number:0{len(digit_match[0])}}", example_label, count=1
    )
