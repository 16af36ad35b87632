"""The total amount in the Quantity elements of one material, equipment or personnel actual."""

import re
from enum import Enum, auto
from typing import NamedTuple
from xml.etree.ElementTree import Element

from lotwise_io.change_lines import LineReader

# Each row lists the spellings of one unit, starting with its UN/ECE Recommendation 20 codes.
_UNIT_SPELLINGS = (
    "c62 h87 ea nar each pc pcs pce piece pieces unit units st",
    "kgm kg kilogram kilograms",
    "grm g gram grams",
    "mgm mg",
    "tne t tonne tonnes",
    "lbr lb lbs",
    "ltr l litre litres liter liters",
    "mlt ml",
    "hlt hl",
    "mtr m metre metres meter meters",
    "mtk m2 m²",
    "mtq m3 m³",
    "xcs cs case cases",
    "xbx bx box boxes",
    "xbo bo bottle bottles",
    "xpx px pallet pallets",
    "hur h hr hrs hour hours",
    "min minute minutes",
    "sec s second seconds",
    "ie person persons people",
)
_UNIT_CODES = {spelling: row.split()[0] for row in _UNIT_SPELLINGS for spelling in row.split()}
_HOURS_PER_UNIT = {"": 1.0, "hur": 1.0, "min": 1 / 60, "sec": 1 / 3600}
_COUNT_UNITS = ("c62", "ie")  # These units count machines or people, not hours.


class QuantityRole(Enum):
    """The meaning of a Quantity, according to its Key."""

    TOTAL = auto()
    PART = auto()
    SCRAP = auto()
    NOT_ACTUAL = auto()


_KEYS_BY_ROLE = {
    QuantityRole.TOTAL: "total gross started",
    QuantityRole.PART: "good yield net produced output accepted ok setup changeover run running production",
    QuantityRole.SCRAP: "scrap scrapped reject rejects rejected waste defect defects bad nok",
    QuantityRole.NOT_ACTUAL: "plan planned target scheduled requested ordered expected standard remaining idle down",
}
_ROLE_BY_KEY = {key: role for role, keys in _KEYS_BY_ROLE.items() for key in keys.split()}
_IGNORED_KEY_TEXT = re.compile(r"[\W_]|quantity|qty|amount|count|actual|hours|time")


class _Quantity(NamedTuple):
    amount_text: str
    unit: str
    key: str

    @property
    def role(self) -> QuantityRole | None:
        return _ROLE_BY_KEY.get(_IGNORED_KEY_TEXT.sub("", self.key.lower()))


def read_item_quantity(actual: Element, item_unit: str, reader: LineReader, *, include_scrap: bool) -> float | None:
    """Return the amount of a material actual in the item's unit.

    Args:
        actual: The material actual. Quantities that repeat its amount in other units are ignored.
        item_unit: The item's unit of measure, or "" if it has none.
        reader: Records the issues.
        include_scrap: Whether scrap counts towards the amount.

    Returns:
        The amount, or None if `actual` has no usable amount.
    """
    quantities = _parse_quantities(actual)
    unit_codes = {_get_unit_code(quantity.unit) for quantity in quantities} - {""}
    if not item_unit and len(unit_codes) > 1:
        reader.add_issue("expected a single unit, as the item defines none", "UnitOfMeasure", quantities[-1].unit)
        return None
    usable_quantities = [
        quantity
        for quantity in quantities
        if not item_unit or _get_unit_code(quantity.unit) in ("", _get_unit_code(item_unit))
    ]
    for quantity in quantities:
        if not any(candidate.role is quantity.role for candidate in usable_quantities):
            reader.add_issue(f"expected the item's own unit, {item_unit}", "UnitOfMeasure", quantity.unit)
    return _sum_amounts(
        [(quantity, _parse_amount(quantity, reader)) for quantity in usable_quantities],
        reader,
        include_scrap=include_scrap,
    )


def read_hours(actual: Element, reader: LineReader) -> float | None:
    """Return the hours in `actual`, or None if it only names a resource or counts machines or people."""
    amounts = []
    for quantity in _parse_quantities(actual):
        if (unit_code := _get_unit_code(quantity.unit)) in _HOURS_PER_UNIT:
            amounts.append((quantity, _parse_amount(quantity, reader) * _HOURS_PER_UNIT[unit_code]))
        elif unit_code not in _COUNT_UNITS:
            reader.add_issue("expected h, min or s", "UnitOfMeasure", quantity.unit)
    return _sum_amounts(amounts, reader, include_scrap=True)


def is_scrap(key: str) -> bool:
    return _Quantity("", "", key).role is QuantityRole.SCRAP


def _parse_quantities(actual: Element) -> list[_Quantity]:
    quantities = (
        _Quantity(*(element.findtext(tag, "").strip() for tag in ("QuantityString", "UnitOfMeasure", "Key")))
        for element in actual.findall("Quantity")
    )
    return [
        quantity for quantity in quantities if quantity.amount_text and quantity.role is not QuantityRole.NOT_ACTUAL
    ]


def _get_unit_code(unit: str) -> str:
    return _UNIT_CODES.get(unit.lower(), unit.lower())


def _parse_amount(quantity: _Quantity, reader: LineReader) -> float:
    try:
        return reader.read_number("QuantityString", float(quantity.amount_text))
    except ValueError:
        reader.add_issue("expected a number, with '.' as the decimal separator", "QuantityString", quantity.amount_text)
        return 0.0


def _sum_amounts(amounts: list[tuple[_Quantity, float]], reader: LineReader, *, include_scrap: bool) -> float | None:
    """Return the entry of `amounts` with the role TOTAL, or else the sum of the entries.

    Scrap is excluded unless `include_scrap` is true. Return None if there is nothing to sum. If the keys are ambiguous,
    record an issue in `reader` and return None.
    """

    def select_amounts(role: QuantityRole | None) -> list[float]:
        return [amount for quantity, amount in amounts if quantity.role is role]

    total_amounts, partial_amounts, scrap_amounts, unclassified_amounts = map(
        select_amounts, (QuantityRole.TOTAL, QuantityRole.PART, QuantityRole.SCRAP, None)
    )
    if len(total_amounts) > 1 or (
        unclassified_amounts and not total_amounts and len(unclassified_amounts + partial_amounts) > 1
    ):
        key = next(quantity.key for quantity, _ in amounts if quantity.role in (None, QuantityRole.TOTAL))
        reason = "the quantities are ambiguous; expected keys such as Good and Scrap, or one Total"
        reader.add_issue(reason, "Key", key)
        return None
    if total_amounts:
        return total_amounts[0] if include_scrap else max(total_amounts[0] - sum(scrap_amounts), 0.0)
    addends = partial_amounts + unclassified_amounts + (scrap_amounts if include_scrap else [])
    return sum(addends) if addends else None
