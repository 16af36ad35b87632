"""Column and table schemas: names, descriptions and allowed values."""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Any, NamedTuple

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.limits import MAX_NUMBER


class ValueRange(NamedTuple):
    """The allowed values of a numeric column, with their description for error messages."""

    description: str
    minimum: float = 0.0
    maximum: float = MAX_NUMBER
    is_integer: bool = False

    def contains_values(self, values: FloatArray) -> BoolArray:
        """Return a mask of the `values` that are in this range."""
        is_within_bounds = (values >= self.minimum) & (values <= self.maximum)
        return is_within_bounds & (values == np.floor(values)) if self.is_integer else is_within_bounds

    def describe_violation(self, value: float) -> str:
        """Return the error message for a `value` that is outside this range."""
        if MAX_NUMBER < abs(value) < inf:
            return f"is larger than the limit of {MAX_NUMBER:g}"
        return f"expected {self.description}"


_MIN_POSITIVE = 1e-9
SIGNED = ValueRange("a number", -MAX_NUMBER)
NON_NEGATIVE = ValueRange("a number of at least 0")
POSITIVE = ValueRange("a number above 0", _MIN_POSITIVE)
PERIOD_COUNT = ValueRange("a whole number of periods, at least 0", maximum=1_000_000, is_integer=True)
COUNT = ValueRange("a whole number, at least 0", maximum=1_000_000, is_integer=True)
POSITION = ValueRange("a whole number, at least 1", 1, 1_000_000, is_integer=True)
DAY_COUNT = ValueRange("a number of days, at least 0", maximum=1_000_000)
PERIOD_LENGTH = ValueRange("a number of days above 0 and up to 1,000", _MIN_POSITIVE, 1000)
FRACTION = ValueRange("a share from 0 to 1, such as 0.05 or 5%", maximum=1)
YIELD = ValueRange("a share above 0 and up to 1, such as 0.97 or 97%", _MIN_POSITIVE, 1)


class ColumnKind(Enum):
    NAME = auto()  # The name of an item, a resource or a setting.
    PERIOD = auto()
    DAY = auto()
    PERIOD_OR_DATE = auto()  # Stored as text because it may lie outside the horizon.
    TEXT = auto()
    FLAG = auto()
    NUMBER = auto()
    # Numbers whose header may name another unit:
    FRACTION = auto()
    HOURS = auto()
    PERIODS = auto()
    WEEKS = auto()

    @property
    def is_temporal(self) -> bool:
        return self in (ColumnKind.PERIOD, ColumnKind.DAY, ColumnKind.PERIOD_OR_DATE)

    @property
    def is_numeric(self) -> bool:
        return not self.is_temporal and self not in (ColumnKind.NAME, ColumnKind.TEXT, ColumnKind.FLAG)


@dataclass(frozen=True)
class Column:
    name: str  # The name in files and error messages.
    description: str
    kind: ColumnKind = ColumnKind.NUMBER
    value_range: ValueRange = NON_NEGATIVE
    default_value: Any = 0.0  # The value of an empty cell or an omitted column.
    required: bool = False
    attribute: str = ""  # The field name in Plant and protobuf. Empty for a file-only column.
    dtype: type[np.generic] | None = None  # The array dtype, or None for a tuple.
    referenced_table: str = ""  # The Plant table that the values are indices into.
    item_attribute: str = ""  # The Items attribute that the values must occur in: site or code.
    grid_row_table: str = ""  # For a grid by period, the Plant table that defines its rows.
    choices: tuple[str, ...] = ()  # The allowed values, if they are restricted.
    default_attribute: str = ""  # The attribute to copy if the column is omitted.
    is_limit: bool = False  # Infinity is allowed.
    may_be_percent: bool = False  # Percentages are accepted, as in recipe quantities.
    always_written: bool = False  # In a file, an empty cell would not read back as `default_value`.
    in_files: bool = True  # If False, the reader derives it from other columns.
    affects_plan: bool = True  # If False, changing it does not trigger a replan.

    @property
    def is_file_only(self) -> bool:
        """Whether the column exists only in files, and the reader merges its values into other columns."""
        return not self.attribute


class OutsideHorizon(Enum):
    """How a row dated outside the horizon is handled."""

    KEEP = auto()  # An earlier row counts in the first period. A later row stays pending.
    SKIP = auto()
    REJECT = auto()


_SITE = Column("site", "The item's site. Needed only if it is at more than one", ColumnKind.NAME)
_YEAR = Column("year", "The year, where the period is only a month or a week", ColumnKind.TEXT)


class Schema:
    """The columns and constraints of a table as it appears in files."""

    def __init__(
        self,
        name: str,
        description: str,
        *columns: Column,
        key: tuple[str, ...] = (),
        outside_horizon: OutsideHorizon = OutsideHorizon.REJECT,
        allows_wide_format: bool = False,
        only_in_exports: bool = False,
    ) -> None:
        self.name = name
        self.description = description
        self.columns = {  # The columns of the file, by name.
            file_column.name: file_column
            for column in columns
            if column.in_files
            for file_column in (column, *_get_qualifier_columns(column))
        }
        self.key = key  # The columns of the unique key.
        self.outside_horizon = outside_horizon
        self.allows_wide_format = allows_wide_format  # Wide format has one column per period.
        self.only_in_exports = only_in_exports  # Written by lotwise, not entered by users.
        self.stored_columns = [column for column in columns if not column.is_file_only]


def _get_qualifier_columns(column: Column) -> tuple[Column, ...]:
    """Return the optional file columns that qualify `column`: `site` for an item, `year` for a period."""
    if column.referenced_table == "items" and column.name in ("item", "parent"):
        return (_SITE,)
    return (_YEAR,) if column.referenced_table == "periods" else ()
