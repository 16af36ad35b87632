"""Creating, overlaying and reindexing ledgers."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from lotwise_model.arrays import FloatArray, find_indices, select_cells
from lotwise_model.plant import Plant
from lotwise_model.tables import Ledger
from lotwise_model.tables.declaration import list_columns

LedgerT = TypeVar("LedgerT", bound=Ledger)


def create_empty_ledger(ledger_class: type[LedgerT], plant: Plant) -> LedgerT:
    """Return a ledger with NaN in every cell.

    Args:
        ledger_class: The type of ledger to create.
        plant: The plant whose items, resources, and closed and open periods determine the shapes.
    """
    period_count = len(plant.closed) + len(plant.periods)
    shapes = {
        column.attribute: (len(getattr(plant, column.grid_row_table)), period_count)
        for column in list_columns(ledger_class)
    }
    return ledger_class(**{field_name: np.full(shape, np.nan) for field_name, shape in shapes.items()})


def reindex_ledger(ledger: LedgerT, source_plant: Plant, target_plant: Plant) -> LedgerT:
    """Return `ledger` rearranged for another plant, matching rows and periods by id.

    Args:
        ledger: The ledger to rearrange.
        source_plant: The plant that `ledger` belongs to.
        target_plant: The plant that the result belongs to. Cells that `source_plant` lacks are NaN.
    """
    column_indices = find_indices(
        target_plant.closed.ids + target_plant.periods.ids, source_plant.closed.ids + source_plant.periods.ids
    )
    row_indices_by_table = {
        table_name: find_indices(getattr(target_plant, table_name).ids, getattr(source_plant, table_name).ids)
        for table_name in ("items", "resources")
    }
    grids = {
        column.attribute: (getattr(ledger, column.attribute), row_indices_by_table[column.grid_row_table])
        for column in list_columns(type(ledger))
    }
    return replace(
        ledger, **{field_name: select_cells(*grid, column_indices, np.nan) for field_name, grid in grids.items()}
    )


def overlay_ledger(base_ledger: LedgerT, overrides: LedgerT) -> LedgerT:
    """Return a ledger that combines two ledgers of the same shape.

    Args:
        base_ledger: The default values.
        overrides: The values that take precedence unless they are NaN.
    """
    pairs = {
        field_name: (getattr(overrides, field_name), getattr(base_ledger, field_name))
        for field_name in vars(base_ledger)
    }
    return replace(base_ledger, **{field_name: fill_nan(*pair) for field_name, pair in pairs.items()})


def fill_nan(values: FloatArray, default: FloatArray | float) -> FloatArray:
    """Return a copy of `values` with each NaN replaced.

    Args:
        values: The array to fill.
        default: The replacement: a scalar, or an array that is broadcast against `values`.
    """
    return np.where(np.isnan(values), default, values)
