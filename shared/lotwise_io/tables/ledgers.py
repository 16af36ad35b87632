"""Reading of the budget and actuals tables."""

import numpy as np

from lotwise_io.parsing.dates import resolve_periods
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.tables.period_tables import QUANTITY_COLUMNS, count_entries
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX
from lotwise_model.tables import Ledger


def read_ledger(table: FileTable, references: PlantReferences) -> Ledger:
    """Read a budget or actuals table. A row may hold an item's values, a resource's hours, or both.

    Production on a named route is not an item total, so it is skipped here and read by `lines.read_route_lines`.
    """
    period_indices = resolve_periods(table, references.history, table.schema.outside_horizon)
    grid_axis_by_column = {column.name: column.grid_row_table for column in table.schema.stored_columns}
    if len(table) and not any(column_name in table for column_name in grid_axis_by_column):
        table.report_error(
            "period", np.arange(len(table)) == 0, f"expected a value column: {', '.join(grid_axis_by_column)}"
        )
    grid_by_column, is_excluded = {}, dict.fromkeys(grid_axis_by_column, np.zeros(len(table), np.bool_))
    is_excluded["production"] = table.mark_nonblank_rows("route")
    for key_column_name, name_index in (("item", references.items), ("resource", references.resources)):
        value_column_names = [
            column_name
            for column_name, grid_axis in grid_axis_by_column.items()
            if grid_axis == table.schema.columns[key_column_name].referenced_table
        ]
        entity_indices = table.resolve_names(key_column_name, name_index, is_optional=True)
        has_values = np.any(
            [table.mark_rows_with_value(column_name) & ~is_excluded[column_name] for column_name in value_column_names],
            axis=0,
        )
        table.report_error(
            key_column_name,
            has_values & ~table.mark_rows_with_value(key_column_name),
            f"expected the {key_column_name} that the values belong to",
        )
        entity_indices[~has_values] = NO_INDEX
        is_used = (
            (entity_indices != NO_INDEX)
            & (period_indices != NO_INDEX)
            & ~table.report_duplicates(key_column_name, entity_indices, period_indices)
        )
        factors = references.get_unit_factors(table, entity_indices) if key_column_name == "item" else 1.0
        for column_name in value_column_names:
            grid_by_column[column_name] = np.full(
                (count_entries(name_index), count_entries(references.history)), np.nan
            )
            values, row_mask = (
                table.read_optional_numbers(column_name) * (factors if column_name in QUANTITY_COLUMNS else 1),
                is_used & ~is_excluded[column_name],
            )
            grid_by_column[column_name][entity_indices[row_mask], period_indices[row_mask]] = values[row_mask]
    return schema.LEDGER_TABLES[table.schema.name](**grid_by_column)
