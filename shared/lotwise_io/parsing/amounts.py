"""Conversion of a column's cells to numbers in the model's units, with range validation."""

import re

import numpy as np

from lotwise_io.formats.sheet import describe_cell_error, format_cell
from lotwise_io.parsing.cells import ColumnCells
from lotwise_io.parsing.headings import DAYS_PER_UNIT, UNITS_PER_HOUR, Heading
from lotwise_io.parsing.numbers import convert_percentages, is_dash, parse_clock_hours
from lotwise_model.arrays import FloatArray
from lotwise_model.tables.columns import ColumnKind
from lotwise_model.tables.names import normalize_text


def parse_amounts(cells: ColumnCells, heading: Heading, decimal_mark: str) -> FloatArray:
    """Return each row's value in the model's units. Blank cells give NaN; invalid cells give NaN and are reported."""
    column, allowed_range = heading.column, heading.column.value_range
    values = _convert_to_model_units(cells, heading, cells.numbers.to_floats(decimal_mark))
    if column.kind is ColumnKind.PERIODS and heading.unit in DAYS_PER_UNIT:
        allowed_range = allowed_range._replace(description=f"a number of {heading.unit}s, at least 0", is_integer=False)
        allowed_range = allowed_range._replace(maximum=allowed_range.maximum / min(DAYS_PER_UNIT[heading.unit], 1))
    is_valid = allowed_range.contains_values(values)
    for cell_index in np.flatnonzero(np.isnan(values)).tolist():
        values[cell_index], is_valid[cell_index] = _parse_special_value(
            format_cell(cells.distinct_cells[cell_index]), heading
        )
    is_erp_column = heading.is_alias or (column.name == "shelf_life" and heading.unit == "day")
    if is_erp_column and column.name in ("max_lot", "max_stock", "shelf_life"):
        cells.report_notice((values == 0)[cells.cell_indices], "read as no limit, by ERP convention")
        is_valid, values = is_valid | (values == 0), np.where(values == 0, np.nan, values)

    if not is_valid.all() and _is_false_alias_match(cells, heading):
        cells.report_notice(
            ~is_valid[cells.cell_indices], f"the column has no numbers, so it is not {column.name}, and is ignored"
        )
    else:
        cells.report_error(
            ~is_valid[cells.cell_indices], lambda row: allowed_range.describe_violation(values[cells.cell_indices[row]])
        )
    if len(currencies := sorted(cells.numbers.currencies)) > 1:
        message = f"the column mixes {' and '.join(currencies)}: expected one currency"
        cells.report_error_once(cells.match_rows(lambda text: currencies[-1] in normalize_text(text)), message)
    return np.where(is_valid, values, np.nan)[cells.cell_indices]


def _is_false_alias_match(cells: ColumnCells, heading: Heading) -> bool:
    """Return whether an optional numeric column was matched by an alias but contains no numbers.

    An alias may have another meaning in another system: SAP's `Lot size` is a code such as EX.
    """
    number_matches = (
        re.search(r"\d|nan|inf", normalize_text(text)) or describe_cell_error(text) for text in cells.texts
    )
    return (
        heading.is_alias
        and not heading.column.required
        and heading.column.kind is ColumnKind.NUMBER
        and not any(number_matches)
    )


def _convert_to_model_units(cells: ColumnCells, heading: Heading, values: FloatArray) -> FloatArray:
    column = heading.column
    if column.kind is ColumnKind.FRACTION and heading.unit:
        lacks_percent_sign = ~cells.numbers.is_percent
        is_usually_near_one = column.name in ("yield", "min_utilization")  # A yield of 0.97% is implausible.
        if is_usually_near_one and not np.any(values[lacks_percent_sign] > 1):
            cells.report_notice(
                (lacks_percent_sign & (values > 0))[cells.cell_indices], "read as a fraction, not as a percentage"
            )
        else:
            values[lacks_percent_sign] = convert_percentages(values[lacks_percent_sign])
    elif column.kind is not ColumnKind.FRACTION and not column.may_be_percent:
        values[cells.numbers.is_percent] = np.nan
    if column.kind is ColumnKind.HOURS and heading.unit:
        return values / UNITS_PER_HOUR[heading.unit]
    if column.kind is ColumnKind.WEEKS and heading.unit in ("day", "month"):
        return values * DAYS_PER_UNIT[heading.unit] / 7
    return values


def _parse_special_value(text: str, heading: Heading) -> tuple[float, bool]:
    """Parse a blank, a dash, `unlimited` or a duration such as `1:30`. Return the value and whether `text` is valid."""
    if not text:
        return np.nan, True
    if is_dash(text):
        return (0.0 if heading.column.required else np.nan), True
    if heading.column.is_limit and normalize_text(text) in ("unlimited", "no limit"):
        return np.inf, True
    is_in_hours = heading.column.kind is ColumnKind.HOURS and heading.unit in ("", "hour")
    hours = parse_clock_hours(text) if is_in_hours else np.nan
    return hours, not np.isnan(hours)
