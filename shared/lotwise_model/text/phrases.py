"""Formatting of counts, quantities, periods and lists for use in messages."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from lotwise_model.plant import Plant
from lotwise_model.text.number_format import Kind, format_number

_MAX_RANGES = 4


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 item" or "1,200 items".

    Args:
        count: The number.
        noun: The singular noun. An "s" is appended unless `count` is 1.
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_quantity(plant: Plant, point: int, quantity: float) -> str:
    """Return a quantity with its unit, such as "80 kg".

    Args:
        plant: The plant that provides the unit.
        point: The stock point index.
        quantity: The quantity to format.
    """
    return f"{format_number(quantity)} {plant.items.unit[point]}".rstrip()


def format_hours(hours: float) -> str:
    return f"{format_number(hours, Kind.HOURS).removesuffix('.0')} h"


def format_periods(plant: Plant, periods: Iterable[int]) -> str:
    """Format a set of open periods as ranges.

    Args:
        plant: The plant that provides the period labels.
        periods: The period indices, in any order. There must be at least one.

    Returns:
        Text such as "periods 1 to 3, 7" for numeric labels, or "2027-03" for other labels.
    """
    labels, sorted_periods = plant.periods.ids, sorted(set(periods))
    ranges = [
        [period for _, period in period_range]
        for _, period_range in groupby(enumerate(sorted_periods), lambda pair: pair[1] - pair[0])
    ]
    text = ", ".join(
        labels[period_range[0]] + (f" to {labels[period_range[-1]]}" if period_range[1:] else "")
        for period_range in ranges
    )
    if len(ranges) > _MAX_RANGES:
        return f"{len(sorted_periods)} periods from {labels[sorted_periods[0]]} to {labels[sorted_periods[-1]]}"
    return f"{'periods' if sorted_periods[1:] else 'period'} {text}" if labels[0].isdecimal() else text


def format_hundredths(amount: float) -> str:
    """Format `amount` with up to two decimal places, which is the precision of remedies."""
    return f"{amount:,.2f}".rstrip("0").removesuffix(".")


def format_list(names: Sequence[str], max_count: int = 5) -> str:
    """Join names into a phrase.

    Args:
        names: At least one name.
        max_count: The maximum number of entries, including a final "N others".

    Returns:
        Text such as "A, B and C" or "A, B and 12 others".
    """
    entries = [*names[: max_count - 1], f"{len(names) - max_count + 1:,} others"] if len(names) > max_count else names
    return " and ".join(filter(None, [", ".join(entries[:-1]), entries[-1]]))
