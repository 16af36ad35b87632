"""Generic reading of a table according to its declared schema."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.dates import read_date_spans, read_period_labels, resolve_due_periods, resolve_periods
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import DAYS_PER_UNIT, to_key
from lotwise_io.parsing.units import UnitConverter
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, mark_nonempty
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.limits import MAX_PERIODS
from lotwise_model.tables.columns import Column, ColumnKind, OutsideHorizon
from lotwise_model.tables.declaration import InputTable
from lotwise_model.tables.names import ItemNameIndex, NameIndex

T = TypeVar("T", bound=InputTable)

_DAY_COLUMN_BY_DURATION_COLUMN = {"lead_time": "lead_days", "shelf_life": "shelf_days"}
_MONTH_LENGTHS = (28, 31)
_MAX_LEAD_DAYS = 3 * 365


class PlantReferences(NamedTuple):
    """The names, periods and units that rows can refer to.

    A field is None if its defining table is unreadable, in which case references to it are not validated.
    """

    items: ItemNameIndex | None = None
    resources: NameIndex | None = None
    horizon: Horizon | None = None  # The open periods.
    history: Horizon | None = None  # The closed periods and the open ones.
    storage: NameIndex | None = None
    units: UnitConverter | None = None

    def get_unit_factors(
        self, table: FileTable, point_indices: IntArray, *, for_base_quantity: bool = False
    ) -> FloatArray:
        """Return the factor that converts each row's quantity to the unit of its stock point in `point_indices`."""
        return (
            self.units.compute_factors(table, point_indices, for_base_quantity=for_base_quantity)
            if self.units
            else np.ones(len(table))
        )


def read_columns(table: FileTable, table_class: type[T], references: PlantReferences, /, **overrides: Any) -> T:
    """Read every row of `table`, valid or not.

    Args:
        table: The table to read.
        table_class: The class of the result. Its schema lists the columns.
        references: The names and periods that the rows may refer to.
        **overrides: Column values, by attribute name, to use instead of reading those columns.
    """
    if table_class.schema.outside_horizon is OutsideHorizon.KEEP:
        period_indices, due_labels = resolve_due_periods(
            table, references.horizon, references.history, keep_day_labels="customer" in table_class.schema.columns
        )
        overrides |= {"period": period_indices, "due": tuple(due_labels)}
    for column_name, day_column in _DAY_COLUMN_BY_DURATION_COLUMN.items():
        if day_column in table_class.schema.columns and column_name not in overrides:
            column, (periods, days) = (
                table_class.schema.columns[column_name],
                read_duration(table, column_name, references.horizon),
            )
            overrides[column_name] = np.where(np.isnan(periods), column.default_value, periods).astype(column.dtype)
            overrides[day_column] = np.where(np.isnan(days), table.read_numbers(day_column), days)
    columns = {
        column.attribute: _read_column(table, column, references)
        for column in table_class.schema.stored_columns
        if column.in_files and column.attribute not in overrides
    }
    return table_class(**columns, **overrides)


def read_valid_rows(
    table: FileTable, table_class: type[T], references: PlantReferences, /, **overrides: Any
) -> tuple[T, FileTable]:
    """Read the rows of `table` that have all required values and a unique key.

    Args:
        table: The table to read.
        table_class: The class of the result. Its schema lists the columns.
        references: The names and periods that the rows may refer to.
        **overrides: Column values, by attribute name, to use instead of reading those columns.

    Returns:
        The valid rows as `table_class`, and `table` filtered to those rows.
    """
    rows = read_columns(table, table_class, references, **overrides)
    is_valid: BoolArray = np.ones(len(table), np.bool_)
    for column in (column for column in table_class.schema.stored_columns if column.required):
        values = rows.get_values(column)
        if column.referenced_table == "periods" and table_class.schema.outside_horizon is OutsideHorizon.KEEP:
            is_valid &= (values != NO_INDEX) | mark_nonempty(rows.due)  # type: ignore[attr-defined]
        elif column.referenced_table or not column.dtype:
            is_valid &= values != NO_INDEX if column.referenced_table else mark_nonempty(values)
    for column in (column for column in table_class.schema.stored_columns if column.item_attribute):
        # An unknown name was read as blank, so a blank value in a non-blank cell marks an invalid row.
        is_valid &= mark_nonempty(rows.get_values(column)) | ~table.mark_rows_with_value(column.name)
    if key_names := [
        column_name
        for column_name in table_class.schema.key
        if column_name in table or table_class.schema.columns[column_name].required
    ]:
        key_columns = [np.where(is_valid, column, NO_INDEX) for column in rows.encode_key_columns()]
        is_valid &= ~table.report_duplicates(
            key_names[0],
            *key_columns,
            key_description=" and ".join(key_names).replace(" and ", ", ", max(len(key_names) - 2, 0)),
        )
    return rows.select_rows(is_valid), table.filter_rows(is_valid)


def read_duration(table: FileTable, column_name: str, horizon: Horizon | None) -> tuple[FloatArray, FloatArray]:
    """Read the duration in `column_name`, either in periods or in days.

    The duration is in days if the heading names a calendar unit, and otherwise in whole periods. As an exception,
    months are read as periods if the periods of `horizon` are months.

    Returns:
        A tuple (periods, days), with one element per row in each array. The array of the unit that is not used is all
        NaN.
    """
    values, unit = table.read_optional_numbers(column_name), table.get_heading(column_name).unit
    nan_values = np.full(len(table), np.nan)
    if horizon is not None and column_name != "shelf_life":
        _check_lead_times(table, column_name, values, horizon)
    if unit not in DAYS_PER_UNIT:
        return values, nan_values
    is_monthly = horizon is not None and (horizon.periods.days.clip(*_MONTH_LENGTHS) == horizon.periods.days).all()
    if unit == "month" and is_monthly:  # One month is one period, whatever its number of days.
        return (np.floor if column_name == "shelf_life" else np.ceil)(values), nan_values
    return nan_values, values * DAYS_PER_UNIT[unit]


def _check_lead_times(table: FileTable, column_name: str, lead_times: FloatArray, horizon: Horizon) -> None:
    """Report `lead_times` that are implausibly long.

    An ERP exports lead times in days or seconds, often with no unit in the heading.
    """
    heading, period_days = table.get_heading(column_name), horizon.periods.days
    lead_days = lead_times * DAYS_PER_UNIT.get(heading.unit, float(np.median(period_days)))
    if heading.text == column_name:  # The canonical column name implies periods.
        is_implausible = lead_times > MAX_PERIODS
    else:
        is_implausible = lead_days > max(_MAX_LEAD_DAYS, 2 * period_days.sum())
    unit, base_heading = heading.unit or "period", heading.text.partition("(")[0].strip()
    hint = f"if it is in another unit, call the column '{base_heading} (days)' or '{base_heading} (seconds)'"
    table.get_cells(column_name).report_error_once(
        is_implausible, f"is read in {unit}s, which far exceeds the horizon: {hint}"
    )
    is_long = ~is_implausible & (lead_days >= period_days.sum()) & (not heading.unit and heading.text != column_name)
    table.report_notice(column_name, is_long, f"is read in periods, so no order arrives within the horizon: {hint}")


def read_choices(table: FileTable, column: Column) -> tuple[str, ...]:
    """Return each row's canonical choice for `column`. A blank or invalid cell gives the column's default value."""
    choice_aliases = aliases.CHOICES.get(column.name, {})
    choice_by_key = {
        to_key(alias): choice for choice in column.choices for alias in choice_aliases.get(choice, choice).split(", ")
    }
    cells = table.get_cells(column.name)
    is_unknown = cells.match_rows(lambda text: to_key(text) not in ("", *choice_by_key))
    cells.report_error(is_unknown, f"expected {' or '.join(column.choices)}")
    choices = [choice_by_key.get(to_key(text), column.default_value) for text in cells.texts]
    return tuple(map(choices.__getitem__, cells.cell_indices.tolist()))


def _read_column(table: FileTable, column: Column, references: PlantReferences) -> Any:
    """Return the values of `column` in its stored form, or None if `column` is optional and absent from `table`."""
    column_name = column.name
    if column_name not in table and not column.required:
        return None
    if column.referenced_table == "periods":
        return _read_period_column(table, column, references)
    if column.referenced_table:
        return table.resolve_names(
            column_name, getattr(references, column.referenced_table), is_optional=not column.required
        )
    if column.item_attribute:
        name_index = references.items and getattr(references.items, f"{column.item_attribute}_names")
        indices = table.resolve_names(column_name, name_index, is_optional=not column.required)
        return tuple(np.array([*(name_index.ids if name_index else ()), ""], object)[indices])
    if column.required and column.attribute != "ids":
        table.report_error(
            column_name,
            ~table.mark_nonblank_rows(column_name),
            f"expected {column.description[0].lower()}{column.description[1:]}",
        )
    match column.kind:
        case ColumnKind.FLAG:
            return table.read_flags(column_name)
        case ColumnKind.PERIOD_OR_DATE:
            return read_period_labels(table, column_name, references.history)
        case ColumnKind.DAY:
            return tuple(span and span.first_day for span in read_date_spans(table, column_name))
    if column.kind.is_numeric:
        return table.read_numbers(column_name).astype(column.dtype)
    return read_choices(table, column) if column.choices else table.read_texts(column_name)


def _read_period_column(table: FileTable, column: Column, references: PlantReferences) -> IntArray:
    period_indices, has_period = np.full(len(table), NO_INDEX), table.mark_nonblank_rows(column.name) | column.required
    period_indices[has_period] = resolve_periods(
        table.filter_rows(has_period), references.horizon, table.schema.outside_horizon
    )
    return period_indices
