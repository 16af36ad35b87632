"""Writing of a plant as input files that can be read back."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from lotwise_io.writing.disk import write_file, write_files
from lotwise_io.writing.formats import OutputTable, Value, build_csv_files, build_workbook, select_texts
from lotwise_model import schema
from lotwise_model.arrays import FloatArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.tables import Items, Ledger, Periods, Receipts, Resources, SalesOrders, Settings
from lotwise_model.tables.columns import Column, ColumnKind, Schema
from lotwise_model.tables.declaration import InputTable, list_columns

_UNLIMITED = "unlimited"


def write_plant(plant: Plant, path: str | Path) -> None:
    """Write `plant` as input tables.

    Args:
        plant: The plant to write.
        path: A workbook if it ends in .xlsx, a zip archive if it ends in .zip, and otherwise a directory of CSV files.

    Raises:
        InputError: If `path` exists and is not an empty directory, or has another spreadsheet or CSV suffix.
    """
    write_tables(list(iter_plant_tables(plant)), Path(path))


def build_plant_workbook(plant: Plant) -> bytes:
    """Return the content of an .xlsx workbook with the tables of `plant` at full precision."""
    return build_workbook(iter_plant_tables(plant), full_precision=True)


def write_tables(tables: Sequence[OutputTable], path: Path) -> None:
    """Write `tables` in the format that the suffix of `path` selects.

    An existing file or non-empty directory is never replaced, because it may be the only copy of a plant.
    """
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError([ValidationIssue("already exists: name a new file or directory", str(path))])
    match path.suffix.lower():
        case ".xlsx":
            write_file(path, build_workbook(tables, full_precision=True))
        case ".zip":
            write_file(path, _build_zip(build_csv_files(tables)))
        case ".xls" | ".xlsm" | ".ods" | ".csv":
            raise InputError([ValidationIssue("expected a directory, or a name that ends in .xlsx or .zip", str(path))])
        case _:
            write_files(path, build_csv_files(tables))


def _build_zip(content_by_file_name: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for file_name, content in content_by_file_name.items():
            archive.writestr(file_name, content)
    return buffer.getvalue()


def iter_plant_tables(plant: Plant) -> Iterator[OutputTable]:
    """Yield the demand table and every non-empty table of `plant`, without optional columns that are all blank."""
    rows_by_schema: dict[Schema, InputTable] = {}
    for field_name, table_class in schema.ROW_TABLES.items():
        rows_by_schema[table_class.schema] = rows_by_schema.get(table_class.schema, table_class()).concatenate_rows(
            getattr(plant, field_name)
        )
    columns_by_schema = {
        table_schema: _format_columns(plant, table_rows) for table_schema, table_rows in rows_by_schema.items()
    }
    columns_by_schema[Periods.schema] = _format_periods(plant)
    columns_by_schema[Items.schema]["item"] = plant.items.code
    columns_by_schema[Resources.schema] |= _format_resource_hours(plant.resources) | {
        "carry_over": _format_carry_over(plant)
    }
    columns_by_schema[schema.DEMAND] = _format_demand(plant)
    columns_by_schema[schema.SETTINGS] = _format_settings(plant.settings)
    for table_schema in schema.LEDGERS:
        ledger = getattr(plant, table_schema.name)
        columns_by_schema[table_schema] = _format_ledger(plant, ledger) if ledger else {}
    for table_schema in (*schema.PLANT_TABLES, schema.SETTINGS):
        used_columns = {
            column_name: cells
            for column_name, cells in columns_by_schema[table_schema].items()
            if table_schema.columns[column_name].required or any(cell not in (None, "") for cell in cells)
        }
        if table_schema is schema.DEMAND or any(used_columns.values()):
            yield OutputTable(table_schema.name, used_columns)


def _format_columns(plant: Plant, table: InputTable) -> dict[str, Sequence[Value]]:
    columns: dict[str, Sequence[Value]] = {}
    for column in (column for column in table.schema.stored_columns if column.in_files):
        columns |= _format_column(plant, column, table.get_values(column))
    if isinstance(table, Receipts | SalesOrders):
        columns["period"] = [due_label or label for due_label, label in zip(table.due, columns["period"], strict=True)]
    return columns


def _format_periods(plant: Plant) -> dict[str, Sequence[Value]]:
    """Return the periods table's columns. Working days derived from the calendar are blank, so they stay derived."""
    periods = plant.history.periods
    columns = _format_columns(plant, periods) | {"closed": ["yes"] * len(plant.closed) + [""] * len(plant.periods)}
    if plant.settings.work_week or len(plant.holidays):
        columns["working_days"] = _format_numbers(
            np.where(plant.calendar.mark_derived_periods(plant.history), np.nan, periods.working_days)
        )
    return columns


def _format_carry_over(plant: Plant) -> list[Value]:
    """Return the `carry_over` column. A blank means yes on a sequenced resource, so "no" is explicit there."""
    flag_pairs = zip(plant.resources.carry_over, plant.problem.resources.is_sequenced, strict=True)
    return ["yes" if has_carry_over else "no" if is_sequenced else "" for has_carry_over, is_sequenced in flag_pairs]


def _format_column(plant: Plant, column: Column, values: Any) -> dict[str, Sequence[Value]]:
    """Return the cells of `column` by column name, followed by a `site` column if it is `item` or `parent`."""
    column_name = column.name
    if column.kind.is_numeric:
        return {
            column_name: _format_numbers(
                values, np.nan if column.required or column.always_written else column.default_value
            )
        }
    if column.kind is ColumnKind.FLAG:
        return {column_name: ["yes" if value else "" for value in values]}
    if not column.referenced_table:
        return {column_name: ["" if value == column.default_value else str(value) for value in values]}
    if column.referenced_table != "items":
        return {column_name: select_texts(getattr(plant, column.referenced_table).ids, values)}
    site_columns = {"site": select_texts(plant.items.site, values)} if column_name in ("item", "parent") else {}
    return {column_name: select_texts(plant.items.code, values), **site_columns}


def _format_numbers(values: FloatArray, default_value: float = np.nan) -> list[Value]:
    """Return `values` as cells, with "unlimited" for infinity and a blank for NaN and for `default_value`."""
    cells = values.astype(np.float64).astype(object)
    cells[np.isinf(values)] = _UNLIMITED
    cells[np.isnan(values) | (values == default_value)] = None
    return list(cells)


def _format_resource_hours(resources: Resources) -> dict[str, Sequence[Value]]:
    """Return the hours and overtime columns of `resources`. A zero is written if a blank would be read differently."""
    uses_daily_hours = np.isnan(resources.capacity) | (resources.hours_per_day > 0)
    has_overtime_cost = (resources.overtime_cost > 0) | np.isinf(resources.max_overtime)
    is_default_overtime = resources.max_overtime == np.where(has_overtime_cost, np.inf, 0)
    return {
        "hours_per_day": _format_numbers(np.where(uses_daily_hours, resources.hours_per_day, np.nan)),
        "overtime_cost": _format_numbers(np.where(has_overtime_cost, resources.overtime_cost, np.nan)),
        "max_overtime": _format_numbers(np.where(is_default_overtime, np.nan, resources.max_overtime)),
    }


def _format_demand(plant: Plant) -> dict[str, Sequence[Value]]:
    grids = np.stack([plant.demand.ordinary, plant.demand.rush], axis=2)
    point_indices, period_indices, rush_indices = np.nonzero(grids)
    values_by_column = {
        "item": point_indices,
        "period": period_indices,
        "quantity": grids[point_indices, period_indices, rush_indices],
        "rush": rush_indices,
    }
    column_groups = (
        _format_column(plant, schema.DEMAND.columns[column_name], cells)
        for column_name, cells in values_by_column.items()
    )
    return {column_name: cells for column_group in column_groups for column_name, cells in column_group.items()}


def _format_ledger(plant: Plant, ledger: Ledger) -> dict[str, Sequence[Value]]:
    """Return the columns of `ledger`, with the item rows followed by the resource rows."""
    item_grids, resource_grids = (
        {
            ledger_column.name: getattr(ledger, ledger_column.attribute)
            for ledger_column in list_columns(type(ledger))
            if ledger_column.grid_row_table == grid_axis
        }
        for grid_axis in ("items", "resources")
    )
    (point_indices, item_periods), (resource_indices, resource_periods) = (
        np.nonzero(~np.isnan(list(grids.values())).all(axis=0)) for grids in (item_grids, resource_grids)
    )
    period_ids = plant.closed.ids + plant.periods.ids
    resource_row_blanks, item_row_blanks = [None] * len(resource_indices), [None] * len(point_indices)
    return {
        "item": [*select_texts(plant.items.code, point_indices), *resource_row_blanks],
        "site": [*select_texts(plant.items.site, point_indices), *resource_row_blanks],
        "period": [period_ids[period] for period in (*item_periods, *resource_periods)],
        **{
            column_name: [*_format_numbers(grid[point_indices, item_periods]), *resource_row_blanks]
            for column_name, grid in item_grids.items()
        },
        "resource": [*item_row_blanks, *(plant.resources.ids[resource] for resource in resource_indices)],
        **{
            column_name: [*item_row_blanks, *_format_numbers(grid[resource_indices, resource_periods])]
            for column_name, grid in resource_grids.items()
        },
    }


def _format_settings(settings: Settings) -> dict[str, Sequence[Value]]:
    non_default_values = {key: value for key, value in asdict(settings).items() if value != getattr(Settings(), key)}
    return {
        "key": list(non_default_values),
        "value": ["yes" if value is True else value for value in non_default_values.values()],
    }
