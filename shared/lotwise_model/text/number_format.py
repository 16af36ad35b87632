"""The kinds of value in a table, and the formatting of numbers for display."""

import math
from enum import StrEnum

import numpy as np

from lotwise_model.arrays import TOLERANCE, FloatArray


class Kind(StrEnum):
    TEXT = "text"
    ITEM = "item"
    RESOURCE = "resource"
    PERIOD = "period"
    QUANTITY = "quantity"
    MONEY = "money"
    HOURS = "hours"
    PERCENT = "percent"  # From 0 to 100.
    COUNT = "count"
    DECIMAL = "decimal"  # Weeks, periods and people.
    RATE = "rate"  # A value per unit, which is often below 1.

    @property
    def is_text(self) -> bool:
        return self in (Kind.TEXT, Kind.ITEM, Kind.RESOURCE, Kind.PERIOD)

    @property
    def unit(self) -> str:
        return {Kind.HOURS: "h", Kind.PERCENT: "%"}.get(self, "")


def choose_decimal_places(numbers: FloatArray, kind: Kind) -> int:
    """Choose one number of decimal places for a column, so that its values align.

    Args:
        numbers: The column's values. Zeros and non-finite values are ignored.
        kind: The kind of the values.

    Returns:
        The number of decimal places.
    """
    magnitudes = np.abs(numbers[np.isfinite(numbers)])
    magnitudes = magnitudes[magnitudes > TOLERANCE]
    mean_magnitude = float(magnitudes.mean()) if len(magnitudes) else math.inf
    match kind:
        case Kind.COUNT:
            return 0
        case Kind.MONEY:
            return 2 if mean_magnitude < 1000 else 0
        case Kind.QUANTITY:
            is_integral = bool((np.abs(magnitudes - np.round(magnitudes)) < 0.005).all())
            return 0 if is_integral or mean_magnitude >= 1000 else 1 if mean_magnitude >= 10 else 2
        case Kind.RATE:
            return 4 if mean_magnitude < 1 else 2
        case Kind.HOURS:
            return 0 if 1000 <= mean_magnitude < math.inf else 1
        case _:
            return 1


def format_number(number: float, kind: Kind = Kind.QUANTITY, decimal_places: int | None = None) -> str:
    """Format a number with thousands separators.

    If `abs(number)` exceeds TOLERANCE but would round to zero, money, quantities and rates get more decimal places.
    Other kinds are shown as a bound, such as `<0.1`.

    Args:
        number: The value to format.
        kind: The kind of the value.
        decimal_places: The precision. By default, it is chosen from `number` and `kind`.

    Returns:
        The text. It is "" for NaN and "∞" for an infinite value.
    """
    if not math.isfinite(number):
        return "" if math.isnan(number) else "∞"
    if decimal_places is None:
        decimal_places = choose_decimal_places(np.array([number]), kind)
    if TOLERANCE < abs(number) < 0.5 * 10**-decimal_places:
        if kind not in (Kind.MONEY, Kind.QUANTITY, Kind.RATE):
            return f"<{10**-decimal_places}" if number > 0 else f">-{10**-decimal_places}"
        decimal_places = 1 - math.floor(math.log10(abs(number)))
    return f"{number:z,.{decimal_places}f}"


def compute_percent(part: FloatArray, total: FloatArray | float) -> FloatArray:
    """Return `100 * part / total`.

    Args:
        part: The numerators.
        total: The denominators. The result is NaN where one is within TOLERANCE of 0.
    """
    return 100 * part / np.where(np.abs(total) > TOLERANCE, total, np.nan)
