"""Assembly and validation of a plant from its input tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lotwise_io.parsing.dates import ParsedLabels
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_io.parsing.schema_reader import PlantReferences
from lotwise_io.parsing.side_tables import REORDERING_RULES, SIDE_TABLES, UNITS
from lotwise_io.parsing.units import UnitConverter
from lotwise_io.profiles.inventory import apply_reordering_rules, apply_stock_on_hand
from lotwise_io.tables import period_tables
from lotwise_io.tables.bom import BomLines
from lotwise_io.tables.changeovers import read_changeovers
from lotwise_io.tables.demand import read_demand
from lotwise_io.tables.implied_periods import infer_periods_from_demand
from lotwise_io.tables.ledgers import read_ledger
from lotwise_io.tables.master_data import (
    drop_invalid_keys,
    read_efficiency,
    read_item_names,
    read_items,
    read_resources,
    read_sources,
)
from lotwise_io.tables.periods import read_periods
from lotwise_io.tables.routings import read_routings
from lotwise_io.tables.settings import read_settings
from lotwise_io.tables.table_reader import TableReader
from lotwise_model import schema
from lotwise_model.arrays import NO_INDEX, BoolArray, IntArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.compilation.resources import mark_sequenced_resources
from lotwise_model.compilation.route_list import LANE_PREFIX
from lotwise_model.demand.forecasts import assign_pending_demand
from lotwise_model.demand.rolling import fill_working_days
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import check_plant_size
from lotwise_model.plant import Plant
from lotwise_model.tables import (
    Bom,
    CapacityOverrides,
    ChangeoverRows,
    Demand,
    Items,
    Periods,
    Receipts,
    Resources,
    RouteRows,
    Routings,
    SalesOrders,
    Stock,
    Storage,
)
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.declaration import InputTable
from lotwise_model.tables.names import NameIndex
from lotwise_model.validation.plant import validate_grids, validate_tables
from lotwise_model.validation.plant_warnings import find_warnings
from lotwise_model.validation.relations import UNROUTED_MESSAGE, find_relation_errors, mark_unrouted_setups


def read_plant_tables(reader: TableReader, source: str) -> Plant:
    """Read and validate the plant in `reader`. `source` is its name in messages.

    Every table is read even if others have errors, so that one pass reports all errors.
    """
    reader.locate_tables((*schema.PLANT_TABLES, *SIDE_TABLES))
    if Items.schema not in reader and any(
        to_key(location.name) == to_key("orders") for location in reader.finder.locations
    ):
        raise InputError([ValidationIssue("has orders but no items: expected a plant, not a plan", source)])
    tables = reader.open_tables(dict.fromkeys((*schema.MASTER_TABLES, *schema.PLANT_TABLES, *SIDE_TABLES)))
    _check_required_tables(reader, tables, source)
    for table_schema in (Items.schema, Resources.schema, Storage.schema):
        tables[table_schema] = drop_invalid_keys(tables[table_schema], table_schema.stored_columns[0].name)
    with reader.collector.collect_errors():
        plant, source_tables = _build_plant(reader, tables)
    reader.collector.raise_if_errors()
    validate_tables(plant)  # Catches values that are invalid only after summing or conversion.
    plant = assign_pending_demand(fill_working_days(plant))
    validate_grids(plant)
    for table_name, column_name, row_mask, message in find_relation_errors(plant):
        source_tables[table_name].report_error(column_name, row_mask, message)
    reader.collector.raise_if_errors()
    for table_name, column_name, row_mask, message in find_warnings(plant):
        source_tables[table_name].report_notice(
            _get_reported_column(source_tables[table_name], column_name), row_mask, message
        )
    _report_ineffective_settings(reader, plant)
    return plant


def _get_reported_column(table: FileTable, column_name: str) -> str:
    """Return the column to name in a message. A changeover matrix has no `to` column, so `from` is used instead."""
    return column_name if column_name in table.schema.columns else "from"


def _build_plant(reader: TableReader, tables: dict[Schema, FileTable]) -> tuple[Plant, dict[str, FileTable]]:
    """Return the plant, and the source `FileTable` of each row table by plant field name."""
    closed_periods, periods, demand_labels = _read_horizon(reader, tables)
    check_plant_size(len(tables[Items.schema]), len(closed_periods) + len(periods or ()), len(tables[Resources.schema]))
    item_name_index = read_item_names(tables[Items.schema]) if len(tables[Items.schema]) else None
    references = PlantReferences(
        item_name_index,
        _read_defined_names(reader, tables[Resources.schema]),
        Horizon(periods) if periods else None,
        Horizon(closed_periods, periods) if periods else None,
        _read_defined_names(reader, tables[Storage.schema]),
        UnitConverter(item_name_index, tables[Items.schema].read_texts("unit"), tables[UNITS])
        if item_name_index
        else None,
    )
    result_by_field = _read_master_data(reader, tables, references)
    for field_name, table_class in schema.ROW_TABLES.items():
        if field_name not in (*result_by_field, "periods", "closed", "later_receipts"):
            result_by_field[field_name] = period_tables.read_table(tables[table_class.schema], table_class, references)
    plant_fields: dict[str, Any] = {field_name: rows for field_name, (rows, _) in result_by_field.items()}
    source_tables = {field_name: table for field_name, (_, table) in result_by_field.items()}

    is_after_horizon = plant_fields["receipts"].period == NO_INDEX
    plant_fields["later_receipts"], plant_fields["receipts"] = (
        plant_fields["receipts"].select_rows(is_after_horizon),
        plant_fields["receipts"].select_rows(~is_after_horizon),
    )
    source_tables["receipts"] = source_tables["receipts"].filter_rows(~is_after_horizon)
    demand, dated_demand = read_demand(tables[schema.DEMAND], references, demand_labels)
    plant_fields["dated_demand"] = plant_fields["dated_demand"].concatenate_rows(dated_demand)
    actuals = tables[schema.ACTUALS]
    message = "in a whole plant, expected production by route in the table actuals_by_route"
    actuals.report_error(
        "route", actuals.mark_nonblank_rows("route") & actuals.mark_rows_with_value("production"), message
    )
    for ledger_schema in schema.LEDGERS:
        if len(tables[ledger_schema]):
            plant_fields[ledger_schema.name] = read_ledger(tables[ledger_schema], references)
    plant = Plant(
        periods=periods or Periods(),
        closed=closed_periods,
        demand=Demand(np.nan_to_num(demand.ordinary), np.nan_to_num(demand.rush)),
        settings=read_settings(reader.settings),
        **plant_fields,
    )
    return plant, source_tables


def _read_defined_names(reader: TableReader, table: FileTable) -> NameIndex | None:
    """Return an index of the names in the first column of `table`, or None if the table is unreadable."""
    key_column_name = table.schema.stored_columns[0].name
    return (
        None
        if table.schema in reader.unreadable_tables
        else NameIndex(table.read_texts(key_column_name), key_column_name)
    )


def _read_master_data(
    reader: TableReader, tables: dict[Schema, FileTable], references: PlantReferences
) -> dict[str, tuple[InputTable, FileTable]]:
    """Read the interdependent tables. Return a (rows, source_table) pair for each, by plant field name."""
    item_rows, resource_rows = tables[Items.schema], tables[Resources.schema]
    sources = read_sources(item_rows)
    routes, route_rows = period_tables.read_table(tables[RouteRows.schema], RouteRows, references)
    lot_multiple = item_rows.read_numbers("lot_multiple")
    lot_multiple[routes.item[~np.isnan(routes.lot_multiple)]] = np.nan
    routing_rows = tables[Routings.schema].fill_down_column("item", "site", "route", "base_quantity")
    routed_points = routing_rows.resolve_names("item", references.items)
    routings, routing_rows = read_routings(
        routing_rows, references, routed_points, lot_multiple, read_efficiency(resource_rows)
    )
    bom_lines = BomLines(
        tables[Bom.schema],
        references,
        _mark_made_points(sources, routes, routings, references.items.sites if references.items else ()),
    )
    items = read_items(
        item_rows,
        references,
        sources,
        _build_row_mask(item_rows, np.append(bom_lines.bom.parent, routed_points)),
        bom_lines.process_loss,
    )
    items = apply_reordering_rules(items, tables[REORDERING_RULES], references)
    is_export = not reader.has_exact_name(Stock.schema)
    items, batches = apply_stock_on_hand(items, tables[Stock.schema], references, is_export=is_export)
    stock, receipts = (
        period_tables.read_table(batches, Stock, references),
        period_tables.read_table(tables[Receipts.schema], Receipts, references),
    )
    bom = bom_lines.mark_phantoms(items, item_rows.read_flags("phantom"))
    changeovers = read_changeovers(tables[ChangeoverRows.schema], references, items, routings)
    overrides = period_tables.read_table(tables[CapacityOverrides.schema], CapacityOverrides, references)
    resources = read_resources(
        resource_rows,
        references.items,
        routings,
        has_overrides=_build_row_mask(resource_rows, overrides[0].resource),
        is_sequenced=mark_sequenced_resources(len(resource_rows), routings, changeovers[0]),
    )
    if Routings.schema not in reader.unreadable_tables:
        resource_rows.report_error("initial_setup", mark_unrouted_setups(resources, routings), UNROUTED_MESSAGE)
    return {
        "items": (items, item_rows),
        "resources": (resources, resource_rows),
        "routes": (routes, route_rows),
        "routings": (routings, routing_rows),
        "bom": (bom, bom_lines.table),
        "stock": stock,
        "receipts": receipts,
        "changeovers": changeovers,
        "capacity_overrides": overrides,
    }


def _mark_made_points(
    sources: tuple[str, ...], routes: RouteRows, routings: Routings, sites: Sequence[str]
) -> BoolArray:
    """Return a mask of the stock points that have a make route. A lane named in the routings is not a make route."""
    excluded_route_names = {"", *(LANE_PREFIX + site for site in set(sites) if site)}
    source_by_route = dict.fromkeys(routings.iterate_rows("item", "route"), "")
    source_by_route |= dict(zip(routes.iterate_rows("item", "route"), routes.source, strict=True))
    source_by_route = {
        route_key: route_source
        for route_key, route_source in source_by_route.items()
        if route_key[1] not in excluded_route_names
    }
    is_made = np.array([item_source == "make" for item_source in sources], np.bool_)
    is_made[[point for point, _ in source_by_route]] = False
    is_made[
        [point for (point, _), route_source in source_by_route.items() if (route_source or sources[point]) != "buy"]
    ] = True
    return is_made


def _build_row_mask(table: FileTable, row_indices: IntArray) -> BoolArray:
    return np.isin(np.arange(len(table)), row_indices)


def _report_ineffective_settings(reader: TableReader, plant: Plant) -> None:
    def report_setting(setting_name: str, message: str) -> None:
        reader.settings.report_notice(
            "key",
            reader.settings.get_cells("key").match_rows(lambda text: to_key(text) == to_key(setting_name)),
            message,
        )

    if plant.settings.work_week and not plant.horizon.start_dates:
        report_setting("work_week", "is ignored, as the periods have no dates")
    if plant.settings.demand_fence and not len(plant.sales_orders):
        report_setting(
            "demand_fence",
            "there are no sales orders, so the periods inside the fence have no ordinary demand",
        )


def _check_required_tables(reader: TableReader, tables: dict[Schema, FileTable], source: str) -> None:
    collector = reader.collector
    missing_names = [table_schema.name for table_schema in (Items.schema, schema.DEMAND) if table_schema not in reader]
    if len(missing_names) == 2 or (missing_names and len(reader.finder.locations) == 1):
        message = "expected a directory, a zip or a workbook with at least the tables items and demand"
        raise InputError(
            [*collector.errors, ValidationIssue(f"{message}; `lotwise init` writes one to start from", source)]
        )
    for table_name in missing_names:
        collector.add_error(
            ValidationIssue(
                f"has no {table_name} table: expected a file {table_name}.csv, or a sheet of that name", source
            )
        )
    if Resources.schema not in reader and (len(tables[Routings.schema]) or len(tables[CapacityOverrides.schema])):
        collector.add_error(ValidationIssue("has no resources table, which its routings and capacity need", source))
        reader.unreadable_tables.add(Resources.schema)
    items, demand = tables[Items.schema], tables[schema.DEMAND]
    if items.header.texts and not len(items):
        collector.add_error(ValidationIssue("has a header but no rows: expected at least one item", items.sheet.source))
    if len(demand.closed_rows) and not len(demand) and not len(tables[SalesOrders.schema]):
        message = f"none of its {len(demand.closed_rows):,} rows is open, so there is nothing to plan"
        raise InputError([*collector.errors, ValidationIssue(message, demand.sheet.source)])
    if demand.header.texts and not len(demand) and not len(tables[SalesOrders.schema]):
        collector.warn(ValidationIssue("has a header but no rows, so there is no demand", demand.sheet.source))


def _read_horizon(
    reader: TableReader, tables: dict[Schema, FileTable]
) -> tuple[Periods, Periods | None, ParsedLabels | None]:
    """Read the periods table, or infer the periods from the demand table if there is none.

    Returns:
        A tuple (closed_periods, open_periods, demand_labels).
        `open_periods` is None if the periods are unreadable.
        `demand_labels` holds the parsed period cells of the demand if the periods were inferred, and is otherwise None.
    """
    with reader.collector.collect_errors():
        if len(tables[Periods.schema]):
            return *read_periods(tables[Periods.schema]), None
        if Periods.schema not in reader.unreadable_tables and tables[schema.DEMAND].header.texts:
            return Periods(), *infer_periods_from_demand(tables[schema.DEMAND])
    return Periods(), None, None
