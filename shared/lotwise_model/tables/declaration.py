"""Declaration of input tables as dataclasses with one field per column.

Reading, defaults, validation, writing, protobuf conversion and the replan digest are all derived from the declarations
in `lotwise_model.tables`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from math import inf
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np

from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray, factorize_values, mark_duplicates
from lotwise_model.tables.columns import NON_NEGATIVE, Column, ColumnKind, OutsideHorizon, Schema, ValueRange

StringTuple = tuple[str, ...]

_DTYPES: dict[Any, type[np.generic]] = {FloatArray: np.float64, IntArray: np.int64, BoolArray: np.bool_}


@dataclass(frozen=True, eq=False)
class InputTable:
    """An immutable table of equal-length columns. An omitted column is filled with its default value."""

    schema: ClassVar[Schema]

    def __post_init__(self) -> None:
        for column in self.schema.stored_columns:
            if self.get_values(column) is None:
                object.__setattr__(self, column.attribute, self.get_default_values(column))

    def __len__(self) -> int:
        first_column = self.get_values(self.schema.stored_columns[0])
        return 0 if first_column is None else len(first_column)

    def get_values(self, column: Column) -> Any:
        return getattr(self, column.attribute)

    def get_default_values(self, column: Column) -> Any:
        """Return the values that `column` has when it is omitted."""
        if column.default_attribute:
            return getattr(self, column.default_attribute)
        return (
            np.full(len(self), column.default_value, column.dtype)
            if column.dtype
            else (column.default_value,) * len(self)
        )

    def is_default(self, column: Column) -> bool:
        values, default_values = self.get_values(column), self.get_default_values(column)
        return (
            np.array_equal(values, default_values, equal_nan=True) if column.dtype else bool(values == default_values)
        )

    def select_rows(self, rows: IntArray | BoolArray | Sequence[int] | slice) -> Self:
        """Return a table with only `rows` (indices, a mask or a slice), in that order."""
        row_indices = np.arange(len(self))[rows]
        return self._map_columns(
            lambda column, values: (
                values[row_indices] if column.dtype else tuple(map(values.__getitem__, row_indices.tolist()))
            )
        )

    def concatenate_rows(self, *tables: Self) -> Self:
        """Return a table with this table's rows followed by those of `tables`."""

        def concatenate_column(column: Column, values: Any) -> Any:
            parts = [values, *(table.get_values(column) for table in tables)]
            return np.concatenate(parts) if column.dtype else tuple(chain.from_iterable(parts))

        return self._map_columns(concatenate_column)

    def upsert_rows(self, new_rows: Self, key: Sequence[str] = ()) -> Self:
        """Return this table with `new_rows` appended and the existing rows with the same key removed.

        `key` names the key columns and defaults to the schema's key.
        """
        key_columns = key or self.schema.key
        replaced_keys = set(new_rows.iterate_rows(*key_columns))
        return self.select_rows(
            np.array([row not in replaced_keys for row in self.iterate_rows(*key_columns)], np.bool_)
        ).concatenate_rows(new_rows)

    def iterate_rows(self, *column_names: str) -> Iterator[tuple[Any, ...]]:
        """Return an iterator of row tuples with the columns in `column_names`, or with all columns if none is given."""
        columns_by_name = {column.name: column for column in self.schema.stored_columns}
        columns = [columns_by_name[column_name] for column_name in column_names or columns_by_name]
        column_values = (
            self.get_values(column).tolist() if column.dtype else self.get_values(column) for column in columns
        )
        return zip(*column_values, strict=True)

    def encode_key_columns(self) -> list[IntArray]:
        """Return the key columns as integer arrays, with each distinct string replaced by an integer code."""
        columns = (self.schema.columns[column_name] for column_name in self.schema.key)
        return [
            self.get_values(column) if column.dtype else factorize_values(self.get_values(column)) for column in columns
        ]

    def sum_by_key(self, *extra_keys: IntArray) -> tuple[Self, IntArray, IntArray]:
        """Merge the rows that have the same key by summing their numeric columns.

        Args:
            *extra_keys: Additional key columns.

        Returns:
            A tuple `(merged_table, first_row_indices, merged_indices)`. `first_row_indices[i]` is the first original
            row of merged row `i`. `merged_indices[j]` is the merged row that contains original row `j`.
        """
        keys = np.column_stack([*self.encode_key_columns(), *extra_keys])
        if not mark_duplicates(*keys.T).any():
            return self, np.arange(len(self)), np.arange(len(self))
        _, first_row_indices, merged_indices = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        merged_indices, first_row_indices = (
            np.argsort(np.argsort(first_row_indices))[merged_indices.ravel()],
            np.sort(first_row_indices),
        )
        summed_columns = {
            column.attribute: np.bincount(merged_indices, self.get_values(column), len(first_row_indices)).astype(
                np.float64
            )
            for column in self.schema.stored_columns
            if column.kind.is_numeric
        }
        return replace(self.select_rows(first_row_indices), **summed_columns), first_row_indices, merged_indices

    def _map_columns(self, transform: Callable[[Column, Any], Any]) -> Self:
        return replace(
            self,
            **{column.attribute: transform(column, self.get_values(column)) for column in self.schema.stored_columns},
        )


@dataclass(frozen=True, eq=False)
class KeyedTable:
    """A table whose rows have unique ids, by which other tables refer to them."""

    ids: StringTuple = ()

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {row_id: row_index for row_index, row_id in enumerate(self.ids)}


T = TypeVar("T", bound=InputTable)


@dataclass_transform(frozen_default=True, eq_default=False)
def declare_table(
    name: str,
    description: str,
    *file_only_columns: Column,
    key: str = "",
    outside_horizon: OutsideHorizon = OutsideHorizon.REJECT,
    only_in_exports: bool = False,
) -> Callable[[type[T]], type[T]]:
    """Return a class decorator that makes a frozen dataclass and attaches its Schema.

    Args:
        name: The table's name in files.
        description: Its description for users.
        *file_only_columns: Additional columns that files may have.
        key: The names of the unique key's columns, separated by spaces.
        outside_horizon: How rows dated outside the horizon are handled.
        only_in_exports: Whether the table is written by lotwise rather than entered by users.
    """

    def attach_schema(table_class: type[T]) -> type[T]:
        table_class = dataclass(frozen=True, eq=False)(table_class)
        table_class.schema = Schema(
            name,
            description,
            *list_columns(table_class),
            *file_only_columns,
            key=tuple(key.split()),
            outside_horizon=outside_horizon,
            only_in_exports=only_in_exports,
        )
        return table_class

    return attach_schema


def list_columns(table_class: type) -> list[Column]:
    """Return the columns that the dataclass `table_class` declares."""
    columns = ((table_field, table_field.metadata["column"]) for table_field in fields(table_class))
    return [
        replace(
            column,
            name=column.name or table_field.name,
            attribute=table_field.name,
            dtype=_DTYPES.get(table_field.type),
        )
        for table_field, column in columns
    ]


# Field factories for table declarations. `options` are passed to Column.


def declare_number(
    description: str, kind: ColumnKind = ColumnKind.NUMBER, value_range: ValueRange = NON_NEGATIVE, **options: Any
) -> Any:
    """Declare a numeric column.

    Args:
        description: The column's help text.
        kind: The column kind, which determines the units that a header may name.
        value_range: The allowed values.
        **options: Other fields of Column.
    """
    return _declare_column(description, kind, value_range=value_range, **options)


def declare_limit(
    description: str, kind: ColumnKind = ColumnKind.NUMBER, value_range: ValueRange = NON_NEGATIVE, **options: Any
) -> Any:
    """Declare a numeric column that may be infinite and defaults to infinity.

    Args:
        description: The column's help text.
        kind: The column kind, which determines the units that a header may name.
        value_range: The allowed finite values.
        **options: Other fields of Column.
    """
    return declare_number(description, kind, value_range, **{"default_value": inf, "is_limit": True, **options})


def declare_text(description: str, kind: ColumnKind = ColumnKind.TEXT, **options: Any) -> Any:
    return _declare_column(description, kind, **{"default_value": "", **options})


def declare_flag(description: str, **options: Any) -> Any:
    return _declare_column(description, ColumnKind.FLAG, default_value=False, **options)


def declare_date(description: str, **options: Any) -> Any:
    return _declare_column(description, ColumnKind.DAY, default_value=None, **options)


def declare_period_or_date(description: str, **options: Any) -> Any:
    return declare_text(description, ColumnKind.PERIOD_OR_DATE, **options)


def declare_reference(target_table: str, description: str, *, required: bool = True, **options: Any) -> Any:
    """Declare a column of row indices into another table.

    Args:
        target_table: The name of the Plant attribute that holds the other table.
        description: The column's help text.
        required: Whether each row needs a value. An optional column defaults to NO_INDEX.
        **options: Other fields of Column.
    """
    kind, default_index = (
        ColumnKind.PERIOD if target_table == "periods" else ColumnKind.NAME,
        0 if required else NO_INDEX,
    )
    return _declare_column(
        description, kind, default_value=default_index, required=required, referenced_table=target_table, **options
    )


def declare_setting(default: Any, description: str, kind: ColumnKind = ColumnKind.NUMBER, **options: Any) -> Any:
    """Declare a scalar setting, which files store as one row of the settings table.

    Args:
        default: The value if the setting is omitted.
        description: The setting's help text.
        kind: The kind of value.
        **options: Other fields of Column.
    """
    return field(default=default, metadata={"column": Column("", description, kind, default_value=default, **options)})


def _declare_column(description: str, kind: ColumnKind, name: str = "", **options: Any) -> Any:
    return field(default=None, metadata={"column": Column(name, description, kind, **options)})
