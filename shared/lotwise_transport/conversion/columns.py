"""Conversion between dataclass tables and messages with one repeated field per column.

A column in which every value is the default is left empty in the message.
"""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from lotwise_model.issues import InputError, ValidationIssue

T = TypeVar("T")
Shape = tuple[int, ...]

_DTYPES = {
    FieldDescriptor.CPPTYPE_DOUBLE: np.float64,
    FieldDescriptor.CPPTYPE_INT32: np.int64,
    FieldDescriptor.CPPTYPE_BOOL: np.bool_,
}


def write_columns(message: Message, table: Any, defaults: Mapping[str, Any]) -> None:
    """Copy each field of the dataclass `table` to the repeated field of `message` with the same name.

    Args:
        message: The message to modify.
        table: The dataclass whose fields are the columns.
        defaults: The default value of each column, by name. An unlisted column defaults to 0 or "". A column that holds
            only its default is omitted, except for the first column, whose length is the row count.
    """
    message.SetInParent()
    for column_index, column_name in enumerate(field.name for field in fields(table)):
        column = getattr(table, column_name)
        if isinstance(column, tuple):
            if not column_index or set(column) - {defaults.get(column_name, "")}:
                getattr(message, column_name).extend(column)
        elif not column_index or not _is_all_default(column, defaults.get(column_name, 0)):
            getattr(message, column_name).extend(column.ravel().tolist())


def read_columns(
    table_type: type[T], message: Message, defaults: Mapping[str, Any], shape: Shape | None = None, **overrides: object
) -> T:
    """Build a `table_type` dataclass from the repeated fields of `message` that have the same names.

    Args:
        table_type: The dataclass to build.
        message: The message with one repeated field per column.
        defaults: The value that fills an empty column, by column name.
        shape: The shape of every column. By default, the length of the first column.
        **overrides: Field values to use instead of reading them from `message`.
    """
    column_names = [field.name for field in fields(table_type)]  # type: ignore[arg-type]
    shape = shape or (len(getattr(message, column_names[0])),)
    columns = {
        column_name: read_column(message, column_name, shape, defaults.get(column_name))
        for column_name in column_names
        if column_name not in overrides
    }
    return table_type(**columns, **overrides)


def read_column(message: Message, field_name: str, shape: Shape, default: Any = None) -> Any:
    """Return a repeated field as an array, or as a tuple if it holds strings.

    Args:
        message: The message with one repeated field per column.
        field_name: The name of the field to read.
        shape: The shape of the result.
        default: The value that fills an empty field. None means 0 or "".

    Raises:
        InputError: If the field is not empty and its length does not match `shape`.
    """
    values, value_count = getattr(message, field_name), math.prod(shape)
    if len(values) not in (0, value_count):
        reason = f"has {len(values):,} values; expected {value_count:,} or none"
        raise InputError([ValidationIssue(reason, message.DESCRIPTOR.name, column=field_name)])
    dtype = _DTYPES.get(message.DESCRIPTOR.fields_by_name[field_name].cpp_type)
    if dtype is None:
        return tuple(values) or (default or "",) * value_count
    return np.fromiter(values, dtype, value_count).reshape(shape) if values else np.full(shape, default or 0, dtype)


def _is_all_default(column: Any, default: float) -> bool:
    return bool((np.isnan(column) if math.isnan(default) else column == default).all())
