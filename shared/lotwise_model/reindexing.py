"""Reindexing of a table from one version of a plant to another, such as the version after a period close."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from lotwise_model.arrays import NO_INDEX
from lotwise_model.plant import Plant
from lotwise_model.tables.declaration import InputTable, KeyedTable

T = TypeVar("T", bound=InputTable)


def reindex_table(table: T, source_plant: Plant, target_plant: Plant) -> T:
    """Translate the references in a table from one plant to another by name.

    A row is dropped if it refers to an item, site, resource or open period that `target_plant` lacks. A row of a
    KeyedTable is retained instead, and a missing reference becomes NO_INDEX.

    Args:
        table: A table whose indices refer to `source_plant`.
        source_plant: The original plant.
        target_plant: The plant that the result refers to.

    Returns:
        The reindexed table.
    """
    indices_by_attribute, is_dropped = {}, np.zeros(len(table), np.bool_)
    for column in table.schema.stored_columns:
        if column.referenced_table:
            index_by_id = getattr(target_plant, column.referenced_table).index
            new_indices = [
                index_by_id.get(row_id, NO_INDEX) for row_id in getattr(source_plant, column.referenced_table).ids
            ]
            indices_by_attribute[column.attribute] = np.array([*new_indices, NO_INDEX], np.int64)[
                table.get_values(column)
            ]
            is_dropped |= (indices_by_attribute[column.attribute] == NO_INDEX) & (table.get_values(column) != NO_INDEX)
        elif column.item_attribute:
            valid_names = {"", *getattr(target_plant.items, column.item_attribute)}
            is_dropped |= np.array([name not in valid_names for name in table.get_values(column)], np.bool_)
    table = replace(table, **indices_by_attribute)
    return table if isinstance(table, KeyedTable) else table.select_rows(~is_dropped)
