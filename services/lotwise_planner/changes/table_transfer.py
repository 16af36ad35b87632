"""Transfer of tables from one version of a plant to another, with rows matched by name."""

from dataclasses import replace

from lotwise_model.ledgers import ledgers
from lotwise_model.plant import Plant
from lotwise_model.schema import ROW_TABLES

PERIOD_TABLES = tuple(
    name
    for name, table_type in ROW_TABLES.items()
    if any(column.referenced_table == "periods" for column in table_type.schema.stored_columns)
)
"""The names of the Plant tables in which each row refers to an open period."""


def transfer_ledgers(source_plant: Plant, target_plant: Plant) -> Plant:
    """Return `target_plant` with the budget, actuals and closing records of `source_plant`, matched by name."""
    return replace(
        target_plant,
        budget=source_plant.budget and ledgers.reindex_ledger(source_plant.budget, source_plant, target_plant),
        actuals=source_plant.actuals and ledgers.reindex_ledger(source_plant.actuals, source_plant, target_plant),
        as_closed=source_plant.as_closed and ledgers.reindex_ledger(source_plant.as_closed, source_plant, target_plant),
    )
