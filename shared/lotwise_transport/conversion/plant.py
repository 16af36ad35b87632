"""Conversion of a plant, driven by the table declarations. plant.proto documents the same defaults."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from google.protobuf.message import Message

from lotwise_model.demand.rolling import fill_working_days
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import check_plant_size
from lotwise_model.plant import Plant
from lotwise_model.schema import LEDGER_TABLES, ROW_TABLES
from lotwise_model.tables import Demand, Settings
from lotwise_model.tables.columns import Column, ColumnKind
from lotwise_model.tables.declaration import InputTable, list_columns
from lotwise_model.validation.plant import validate_plant, validate_tables
from lotwise_transport.conversion.columns import read_column, write_columns
from lotwise_transport.conversion.messages import decode_dataclass, encode_dataclass, truncate_value
from lotwise_transport.v1 import plant_pb2


def encode_plant(plant: Plant) -> plant_pb2.Plant:
    """Convert `plant` to a message. Columns that hold only their default are left empty."""
    message = plant_pb2.Plant(settings=encode_dataclass(plant_pb2.Settings, plant.settings))
    for table_name in ROW_TABLES:
        _write_table(getattr(message, table_name), getattr(plant, table_name))
    for table_name in ("demand", *LEDGER_TABLES):
        if grid_table := getattr(plant, table_name):
            default_values = {column.attribute: column.default_value for column in list_columns(type(grid_table))}
            write_columns(getattr(message, table_name), grid_table, default_values)
    return message


def decode_plant(message: plant_pb2.Plant) -> Plant:
    """Convert a message to a validated plant. Working days are derived if `message` omits them.

    Raises:
        InputError: If the plant is invalid or exceeds the size limits.
    """
    item_count, period_count, resource_count = (
        len(message.items.ids),
        len(message.periods.ids),
        len(message.resources.ids),
    )
    ledger_period_count = len(message.closed.ids) + period_count
    check_plant_size(item_count, period_count, resource_count)
    check_plant_size(item_count, ledger_period_count, resource_count)
    tables: dict[str, Any] = {
        table_name: _read_table(getattr(message, table_name), table_type)
        for table_name, table_type in ROW_TABLES.items()
    }
    for table_name, ledger_type in LEDGER_TABLES.items():
        if message.HasField(table_name):  # type: ignore[arg-type]
            tables[table_name] = _read_grids(message, table_name, ledger_type, ledger_period_count)
    plant = Plant(
        demand=_read_grids(message, "demand", Demand, period_count),
        settings=decode_dataclass(Settings, message.settings),
        **tables,
    )
    if not message.periods.working_days:
        validate_tables(plant)
        closed_periods = replace(
            plant.closed, working_days_stated=np.full(len(plant.closed), bool(message.closed.working_days))
        )
        plant = fill_working_days(replace(plant, closed=closed_periods))
    validate_plant(plant)
    return plant


def _write_table(message: Message, table: InputTable) -> None:
    """Copy `table` to `message`. The first column is always written, because its length is the row count."""
    for column in table.schema.stored_columns:
        if column is table.schema.stored_columns[0] or column.always_written or not table.is_default(column):
            values = table.get_values(column)
            if column.kind is ColumnKind.DAY:
                values = [day.isoformat() if day else "" for day in values]
            getattr(message, column.attribute).extend(values.tolist() if column.dtype else values)


def _read_table(message: Message, table_type: type[InputTable]) -> InputTable:
    shape = (len(getattr(message, table_type.schema.stored_columns[0].attribute)),)
    columns = {}
    for column in table_type.schema.stored_columns:
        if getattr(message, column.attribute):
            values = read_column(message, column.attribute, shape)
            is_date_column = column.kind is ColumnKind.DAY
            columns[column.attribute] = (
                tuple(_parse_date(message, column, text) for text in values) if is_date_column else values
            )
    return table_type(**columns)


def _read_grids(plant_message: plant_pb2.Plant, table_name: str, table_type: type, period_count: int) -> Any:
    """Read the table `table_name` of `plant_message` as a `table_type`, whose columns are `[row, period]` arrays."""
    grids = {}
    for column in list_columns(table_type):
        shape = len(getattr(plant_message, column.grid_row_table).ids), period_count
        grids[column.attribute] = read_column(
            getattr(plant_message, table_name), column.attribute, shape, column.default_value
        )
    return table_type(**grids)


def _parse_date(message: Message, column: Column, text: str) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        issue = ValidationIssue(
            "expected YYYY-MM-DD", message.DESCRIPTOR.name, column=column.name, value=truncate_value(text)
        )
        raise InputError([issue]) from None
