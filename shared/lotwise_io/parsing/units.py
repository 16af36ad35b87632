"""Conversion of quantities to their item's unit of measure."""

import re
from collections.abc import Sequence

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import Heading, parse_line_field, split_words, to_key
from lotwise_model.arrays import NO_INDEX, FloatArray, IntArray, factorize_values
from lotwise_model.tables.columns import POSITIVE, Column
from lotwise_model.tables.names import ItemNameIndex

# Tons, gallons and pints are omitted, because their size depends on the country.
_UNIT_SIZES: dict[str, dict[float, str]] = {
    "count": {
        1: "ea, each, pc, pcs, pce, piece, unit, nos, st, stk, stück",
        2: "pair",
        12: "dozen, doz, dz",
    },
    "mass": {
        1e-6: "mg, milligram",
        1e-3: "g, gr, gram, gramme",
        1: "kg, kilo, kilogram, kilogramme",
        1000: "t, tonne, metric ton",
        0.45359237: "lb, pound",
        0.028349523125: "oz, ounce",
    },
    "volume": {
        1e-3: "ml, millilitre, milliliter, cm3",
        1e-2: "cl, centilitre, centiliter",
        1: "l, ltr, litre, liter",
        100: "hl, hectolitre, hectoliter",
        1000: "m3, cubic metre, cubic meter",
    },
    "length": {
        1e-3: "mm, millimetre, millimeter",
        1e-2: "cm, centimetre, centimeter",
        1: "m, metre, meter",
        1000: "km, kilometre, kilometer",
        0.0254: "in, inch, inches",
        0.3048: "ft, foot, feet",
        0.9144: "yd, yard",
    },
    "area": {1e-4: "cm2, square centimetre, square centimeter", 1: "m2, square metre, square meter"},
}
_STANDARD_UNITS = {
    to_key(name): (dimension, size)
    for dimension, sizes in _UNIT_SIZES.items()
    for size, names in sizes.items()
    for name in names.split(", ")
}
_ODOO_ID = re.compile(r"^(?:uom|product)\.product_uom_(kg(?=m)|\w+)m?$")  # `uom.product_uom_gram`


def _to_unit_key(unit: str) -> str:
    return to_key(_ODOO_ID.sub(r"\1", unit))


def _get_standard_factor(from_unit: str, to_unit: str) -> float:
    """Return the number of `to_unit` in one `from_unit`, or NaN if there is no standard conversion."""
    if from_unit == to_unit:
        return 1.0
    (from_dimension, from_size), (to_dimension, to_size) = (
        _STANDARD_UNITS.get(unit, (unit, 1)) for unit in (from_unit, to_unit)
    )
    return from_size / to_size if from_dimension == to_dimension else np.nan


class UnitConverter:
    """Converts quantities to each stock point's unit, using standard units and the factors of the `units` table."""

    def __init__(
        self, item_name_index: ItemNameIndex, item_units: Sequence[str], units_table: FileTable | None = None
    ) -> None:
        self._item_codes, self._item_units = item_name_index.codes, item_units
        self._first_seen_units: dict[str, str] = {}  # By item code, for items that have no unit.
        self._factors_by_item: dict[str, dict[str, float]] = {}
        if units_table is not None and len(units_table):
            code_indices, unit_keys = (
                units_table.resolve_names("item", item_name_index.code_names),
                list(map(_to_unit_key, units_table.read_texts("unit"))),
            )
            units_table.report_error("factor", ~units_table.mark_rows_with_value("factor"), "expected the factor")
            units_table.report_duplicates(
                "unit", code_indices, factorize_values(unit_keys), key_description="item and unit"
            )
            for code_index, unit_key, factor in zip(
                code_indices.tolist(), unit_keys, units_table.read_numbers("factor"), strict=True
            ):
                if code_index != NO_INDEX:
                    self._factors_by_item.setdefault(item_name_index.code_names.ids[code_index], {})[unit_key] = factor

    def compute_factors(
        self, table: FileTable, point_indices: IntArray, *, for_base_quantity: bool = False
    ) -> FloatArray:
        """Return the factor that converts each row's quantity to the unit of its stock point in `point_indices`.

        If `for_base_quantity` is true, the factors apply to the BOM's base quantity instead. A unit that cannot be
        converted is reported as an error and gets the factor 1.
        """
        heading, explicit_factors = (
            _find_unit_heading(table, for_base_quantity=for_base_quantity),
            np.full(len(table), np.nan),
        )
        for factor_heading in () if for_base_quantity else table.header.qualifiers.get("factor", ())[:1]:
            explicit_factors = table.read_optional_numbers(
                factor_heading._replace(column=Column("factor", "", value_range=POSITIVE))
            )
        if heading is None:
            factors: FloatArray = np.where(
                np.isnan(explicit_factors),
                self._compute_heading_factors(table, point_indices, for_base_quantity),
                explicit_factors,
            )
            return np.nan_to_num(factors, nan=1.0)
        cells = table.get_cells(heading)
        needs_lookup = (point_indices != NO_INDEX) & cells.match_rows(to_key) & np.isnan(explicit_factors)
        index_pairs, pair_indices = np.unique(
            np.column_stack([point_indices, cells.cell_indices])[needs_lookup], axis=0, return_inverse=True
        )
        factors = np.nan_to_num(explicit_factors, nan=1.0)
        factors[needs_lookup] = np.array(
            [self._find_factor(point, cells.texts[cell_index]) for point, cell_index in index_pairs.tolist()]
        )[pair_indices.ravel()]
        cells.report_error(np.isnan(factors), lambda row: self._format_conversion_error(point_indices[row]))
        factors = np.nan_to_num(factors, nan=1.0)
        cells.report_notice(factors != 1, lambda row: f"is converted to the item's unit by the factor {factors[row]:g}")
        is_non_count_unit = cells.match_rows(lambda text: _STANDARD_UNITS.get(_to_unit_key(text)) != ("count", 1))
        lacks_item_unit = np.array([*(not unit for unit in self._item_units), False])[point_indices]
        message = "the item has no unit, so all its quantities are assumed to be in this unit"
        cells.report_notice(needs_lookup & is_non_count_unit & lacks_item_unit & (factors == 1), message)
        return factors

    def _compute_heading_factors(
        self, table: FileTable, point_indices: IntArray, for_base_quantity: bool
    ) -> FloatArray:
        """Return each row's factor for the unit in a heading such as `Quantity (g)`.

        The factor is NaN if that unit cannot be converted to the item's unit.
        """
        heading = table.header.columns.get("base_quantity" if for_base_quantity else "quantity")
        unit = split_words(heading.text)[-1] if heading and len(split_words(heading.text)) > 1 else ""
        if heading is None or _STANDARD_UNITS.get(unit, ("count", 1))[0] == "count":
            return np.ones(len(table))
        factors: FloatArray = np.array(
            [*(_get_standard_factor(unit, _to_unit_key(item_unit)) for item_unit in self._item_units), 1.0]
        )[point_indices]
        cells, has_unit = table.get_cells(heading), np.array([*map(bool, self._item_units), False])[point_indices]
        cells.report_notice(abs(factors - 1) > 0, f"is converted from {unit} to the item's own unit")
        cells.report_notice(np.isnan(factors) & has_unit, f"is read in the item's own unit, and not in {unit}")
        return factors

    def _find_factor(self, point: int, unit_text: str) -> float:
        """Return the factor from `unit_text` to the unit of stock point `point`, or NaN if there is no conversion."""
        item_code, unit_key = self._item_codes[point], _to_unit_key(unit_text)
        item_factors = self._factors_by_item.get(item_code, {})
        if unit_key in item_factors:
            return item_factors[unit_key]
        if not self._item_units[point]:  # The item has no unit, so accept only the first unit seen for it.
            return (
                1.0
                if _get_standard_factor(unit_key, _to_unit_key(self._first_seen_units.setdefault(item_code, unit_text)))
                == 1
                else np.nan
            )
        candidates = (
            _get_standard_factor(unit_key, known_unit) * size
            for known_unit, size in {_to_unit_key(self._item_units[point]): 1.0, **item_factors}.items()
        )
        return next((candidate for candidate in candidates if not np.isnan(candidate)), np.nan)

    def _format_conversion_error(self, point: int) -> str:
        item_code, item_unit = self._item_codes[point], self._item_units[point]
        if not item_unit:
            return f"{item_code} is also given in {self._first_seen_units[item_code]}: state its own unit in items"
        return f"{item_code} is counted in {item_unit}: expected that unit, or a factor for this one in a units table"


def _find_unit_heading(table: FileTable, *, for_base_quantity: bool) -> Heading | None:
    """Return the heading of the unit column for the quantity or the base quantity, or None.

    If a BOM's line columns are marked as such, an unmarked unit column belongs to the parent.
    """
    qualifiers = table.header.qualifiers
    unit_headings = [
        heading
        for heading in qualifiers.get("unit", ())
        if not all(map(_has_no_letters, table.get_cells(heading).texts))
    ]
    line_unit_headings = [heading for heading in unit_headings if parse_line_field(table.schema, heading.text)]
    if "base_quantity" in table.schema.columns and parse_line_field(table.schema, table.get_heading("quantity").text):
        unit_headings = (
            [heading for heading in unit_headings if heading not in line_unit_headings]
            if for_base_quantity
            else line_unit_headings
        )
    else:
        unit_headings = [] if for_base_quantity else [*line_unit_headings, *unit_headings]
    return next(iter([*(qualifiers.get("base_unit", ()) if for_base_quantity else ()), *unit_headings]), None)


def _has_no_letters(text: str) -> bool:
    """Return whether `text` has no letters. A `Units` column of such cells holds piece counts, not units."""
    return not re.search(r"[^\W\d_]", text)
