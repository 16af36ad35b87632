"""Reading of plants, plans and single tables from files. The input documentation lists the accepted formats.

The `formats` package decodes bytes into sheets. A `TableReader` locates each table's sheet and header and returns a
`FileTable`, which the `tables` package converts to the tables of `lotwise_model.tables`. The `profiles` package
normalizes ERP exports, and the `frepple` package translates a frePPLe model.

Every function here raises one InputError with all the errors that it found, and calls `on_warning` for input that it
skipped or had to interpret.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np

from lotwise_io.formats.sources import Source, Upload
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.parsing.units import UnitConverter
from lotwise_io.plan_edits import resolve_plan_path
from lotwise_io.tables import ledgers
from lotwise_io.tables.lines import Line, LineTable, convert_ledger_to_lines, read_route_lines, read_table_lines
from lotwise_io.tables.plan import read_plan_tables
from lotwise_io.tables.plant import read_plant_tables
from lotwise_io.tables.table_reader import TableReader
from lotwise_model import schema
from lotwise_model.issues import InputError, IssueCollector, ValidationIssue, WarningHandler, ignore_warning
from lotwise_model.plan import Plan
from lotwise_model.plant import Plant
from lotwise_model.tables import Items, Ledger
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import NameIndex

_PLANNER_COMPUTED_COLUMNS = ("consumed", "periods_late")  # An exported table of sales orders has these columns.


def read_plant(
    source: Source, *, conventions: Conventions | None = None, on_warning: WarningHandler = ignore_warning
) -> Plant:
    """Read and validate a plant.

    Args:
        source: The path of a directory, zip archive or workbook, or uploaded files. It may hold a frePPLe model.
        conventions: How to read ambiguous numbers, dates, encodings and names.
        on_warning: Called with each notice about input that was skipped or interpreted.

    Returns:
        The validated plant.

    Raises:
        InputError: If the input is invalid. It lists every error found.
    """
    reader = TableReader(source, Items.schema, conventions or Conventions(), IssueCollector(on_warning))
    if reader.is_frepple:
        # Imported lazily, because the import is slow and rarely needed.
        from lotwise_io.frepple.translation import read_frepple_plant

        return read_frepple_plant(reader, _describe_source(source))
    return read_plant_tables(reader, _describe_source(source))


def read_plan(
    source: Source,
    plant: Plant,
    *,
    is_warm_start: bool = False,
    conventions: Conventions | None = None,
    on_warning: WarningHandler = ignore_warning,
) -> Plan:
    """Read a plan for `plant`.

    Args:
        source: The path of a plan directory or file, or uploaded files.
        plant: The plant that the plan refers to.
        is_warm_start: Whether the plan is the starting point of a replan. It may then be older than `plant`, so rows
            that `plant` has no item, route or period for are skipped instead of rejected.
        conventions: How to read ambiguous numbers, dates, encodings and names.
        on_warning: Called with each notice about input that was skipped or interpreted.

    Returns:
        The plan, which has not been evaluated.

    Raises:
        InputError: If the orders table is missing or a table is invalid.
    """
    if isinstance(source, str | os.PathLike):
        source = resolve_plan_path(Path(source), on_warning)
    with _open_tables(source, plant, list(schema.PLAN_TABLES), conventions, on_warning) as (reader, references):
        return read_plan_tables(reader, plant, references, is_warm_start=is_warm_start)


def read_ledger(
    source: Source,
    plant: Plant,
    table_name: Literal["budget", "actuals"],
    *,
    conventions: Conventions | None = None,
    on_warning: WarningHandler = ignore_warning,
) -> Ledger:
    """Read the budget or the actuals of `plant`.

    Args:
        source: The path or upload that contains the table.
        plant: The plant whose items, resources and periods the rows refer to.
        table_name: The name of the table to read.
        conventions: How to read ambiguous numbers, dates, encodings and names.
        on_warning: Called with each notice about input that was skipped or interpreted.

    Returns:
        The ledger, with NaN where the table gives no value.

    Raises:
        InputError: If the table is missing or invalid.
    """
    table_schema = schema.BUDGET if table_name == "budget" else schema.ACTUALS
    with _open_tables(source, plant, [table_schema], conventions, on_warning) as (reader, references):
        return ledgers.read_ledger(reader.open_table(table_schema), references)


def read_lines(
    source: Source,
    plant: Plant,
    table_name: LineTable,
    *,
    conventions: Conventions | None = None,
    on_warning: WarningHandler = ignore_warning,
) -> list[Line]:
    """Read one table as a list of lines.

    Args:
        source: The path or upload that contains the table.
        plant: The plant whose items, resources and periods the rows refer to.
        table_name: The name of the table to read.
        conventions: How to read ambiguous numbers, dates, encodings and names.
        on_warning: Called with each notice about input that was skipped or interpreted.

    Returns:
        One dictionary per line, with names and period labels spelt as in `plant`. Blank cells are omitted.

    Raises:
        InputError: If the table is missing or invalid.
    """
    table_schema = next(
        candidate for candidate in (schema.STOCK_COUNT, *schema.PLANT_TABLES) if candidate.name == table_name
    )
    with _open_tables(source, plant, [table_schema], conventions, on_warning) as (reader, references):
        return read_table_lines(reader.open_table(table_schema), plant, references)


def read_change(
    source: Source,
    plant: Plant,
    table_name: LineTable | Literal["budget", "actuals"],
    *,
    conventions: Conventions | None = None,
    on_warning: WarningHandler = ignore_warning,
) -> list[Line]:
    """Read one table as the lines of the event that revises that table.

    Args:
        source: The path or upload that contains the table.
        plant: The plant whose items, resources and periods the rows refer to.
        table_name: The name of the table to read.
        conventions: How to read ambiguous numbers, dates, encodings and names.
        on_warning: Called with each notice about input that was skipped or interpreted.

    Returns:
        One dictionary per line, without the columns that the planner computes itself.

    Raises:
        InputError: If the table is missing or invalid.
    """
    if table_name == "actuals":
        with _open_tables(source, plant, [schema.ACTUALS], conventions, on_warning) as (reader, references):
            actuals = reader.open_table(schema.ACTUALS)
            total_lines = convert_ledger_to_lines(plant, ledgers.read_ledger(actuals, references))
            return total_lines + read_route_lines(actuals, plant, references)
    if table_name == "budget":
        ledger = read_ledger(source, plant, table_name, conventions=conventions, on_warning=on_warning)
        if any(
            field_name.startswith("cost_of_") and not np.isnan(grid).all() for field_name, grid in vars(ledger).items()
        ):
            message = "its cost_of columns are not sent, and are recomputed from its quantities; `push` keeps them"
            on_warning(ValidationIssue(message, _describe_source(source)))
        return convert_ledger_to_lines(plant, ledger)
    lines = read_lines(source, plant, table_name, conventions=conventions, on_warning=on_warning)
    return [
        {column_name: cell for column_name, cell in line.items() if column_name not in _PLANNER_COMPUTED_COLUMNS}
        for line in lines
    ]


@contextmanager
def _open_tables(
    source: Source, plant: Plant, schemas: list[Schema], conventions: Conventions | None, on_warning: WarningHandler
) -> Iterator[tuple[TableReader, PlantReferences]]:
    """Yield a reader for the tables in `schemas`, and the names in `plant` that their rows may refer to.

    The first schema's table is required. Collected errors are raised as one InputError when the block exits.
    """
    collector = IssueCollector(on_warning)
    reader = TableReader(
        source,
        schemas[0],
        conventions or Conventions(),
        collector,
        item_ids=(*plant.items.ids, *plant.items.code),
        resource_ids=plant.resources.ids,
        period_ids=plant.history.periods.ids,
        has_sites=plant.items.has_sites,
    )
    reader.locate_tables(schemas)
    if schemas[0] not in reader:
        table_name = schemas[0].name
        raise InputError(
            [
                ValidationIssue(
                    f"has no {table_name} table: expected a file {table_name}.csv, or a sheet of that name",
                    _describe_source(source),
                )
            ]
        )
    item_name_index, resource_name_index = plant.items.names, NameIndex(plant.resources.ids, "resource")
    yield (
        reader,
        PlantReferences(
            item_name_index,
            resource_name_index,
            plant.horizon,
            plant.history,
            units=UnitConverter(item_name_index, plant.items.unit),
        ),
    )
    collector.raise_if_errors()


def _describe_source(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return source.name if isinstance(source, Upload) else "the upload"
