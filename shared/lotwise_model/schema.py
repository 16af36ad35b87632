"""The schemas of all file tables: those that a Plant stores and those that exist only in files."""

from dataclasses import fields

from lotwise_model import tables
from lotwise_model.plant import Plant
from lotwise_model.tables.columns import (
    NON_NEGATIVE,
    POSITION,
    SIGNED,
    Column,
    ColumnKind,
    OutsideHorizon,
    Schema,
    ValueRange,
)
from lotwise_model.tables.declaration import InputTable, list_columns

ROW_TABLES: dict[str, type[InputTable]] = {
    field.name: field.type
    for field in fields(Plant)
    if isinstance(field.type, type) and issubclass(field.type, InputTable)
}
"""The Plant's tables of rows, by attribute. Its other attributes are the settings, and grids by period."""

LEDGER_TABLES: dict[str, type[tables.Ledger]] = {
    "budget": tables.CostLedger,
    "actuals": tables.Ledger,
    "as_closed": tables.ClosingLedger,
}
SETTING_KEYS = list_columns(tables.Settings)


def _create_key_column(name: str, description: str, kind: ColumnKind = ColumnKind.NAME) -> Column:
    return Column(name, description, kind, required=True)


def _create_quantity_column(description: str, value_range: ValueRange = NON_NEGATIVE) -> Column:
    return Column("quantity", description, value_range=value_range, required=True)


def _create_period_column(description: str) -> Column:
    return Column("period", description, ColumnKind.PERIOD, required=True, referenced_table="periods")


def _create_item_column(description: str = "The item", *, required: bool = True) -> Column:
    return Column("item", description, ColumnKind.NAME, required=required, referenced_table="items")


def _create_resource_column(description: str = "The resource", *, required: bool = True) -> Column:
    return Column("resource", description, ColumnKind.NAME, required=required, referenced_table="resources")


def _create_ledger_schema(table_name: str, description: str, *extra_columns: Column) -> Schema:
    value_columns = list_columns(LEDGER_TABLES[table_name])
    return Schema(
        table_name,
        description,
        _create_item_column("The item. Blank on a row of hours", required=False),
        _create_period_column("The period"),
        *extra_columns,
        *(column for column in value_columns if column.grid_row_table == "items"),
        _create_resource_column("The resource, on a row of hours", required=False),
        *(column for column in value_columns if column.grid_row_table == "resources"),
        outside_horizon=OutsideHorizon.SKIP,
        only_in_exports=LEDGER_TABLES[table_name] is tables.ClosingLedger,
    )


DEMAND = Schema(
    "demand",
    "The forecast, or all demand if there are no sales_orders. It may have a column for each period.",
    _create_item_column(),
    _create_period_column("The period, or the date, in which it is due"),
    _create_quantity_column("How much", SIGNED),
    Column("rush", "Yes if it ships before all other demand", ColumnKind.FLAG),
    outside_horizon=OutsideHorizon.KEEP,
    allows_wide_format=True,
)
BUDGET = _create_ledger_schema("budget", "What the variance report compares with.")
ACTUALS = _create_ledger_schema(
    "actuals", "What was really made and sold.", Column("route", "The route of `production`", ColumnKind.TEXT)
)
AS_CLOSED = _create_ledger_schema("as_closed", "What each closed period was taken to be.")
CHANGEOVER_MATRIX = Schema(
    "changeovers",
    "The changeovers as a matrix. After these columns, it has one for each group that runs next.",
    _create_resource_column(required=False),
    Column("measure", "What the row's values are: hours, minutes or cost", ColumnKind.TEXT),
    tables.ChangeoverRows.schema.columns["from"],
)
SETTINGS = Schema(
    "settings",
    "How the plant is read and planned.",
    _create_key_column("key", "The setting"),
    _create_key_column("value", "Its value", ColumnKind.TEXT),
)
MAPPING = Schema(
    "mapping",
    "Your own names for tables and columns.",
    Column("table", "The table. Blank: every table", ColumnKind.TEXT),
    _create_key_column("from", "The name in your file", ColumnKind.TEXT),
    _create_key_column("to", "The name here, with a unit if need be, or `ignore`", ColumnKind.TEXT),
)
_ROUTE = Column("route", "The item's route. Blank: the first that will do", ColumnKind.TEXT)
ORDERS = Schema(
    "orders",
    "A plan's orders.",
    _create_item_column(),
    _create_period_column("The period of release"),
    _create_quantity_column("The quantity started"),
    _ROUTE,
    Column("arrival", "The period in which it arrives. Not read", ColumnKind.TEXT),
    Column("release_date", "The working day on which it is released. Not read", ColumnKind.TEXT),
    Column("due_date", "The working day on which it is due. Not read", ColumnKind.TEXT),
    Column("description", "The item's name. Not read", ColumnKind.TEXT),
    Column("unit", "Its unit of measure. Not read", ColumnKind.TEXT),
    Column("order", "The order's number. Not read", ColumnKind.TEXT),
    allows_wide_format=True,
)
CARRY_OVER = Schema(
    "carry_over",
    "What each resource is set up for as a period opens.",
    _create_resource_column(),
    _create_period_column("The period"),
    _create_item_column("The item. Blank: none"),
    _ROUTE,
)
SEQUENCE = Schema(
    "sequence",
    "The order of the runs on each sequenced resource.",
    _create_resource_column(),
    _create_period_column("The period"),
    Column("position", "The run's position in the period, from 1", value_range=POSITION, required=True),
    _create_item_column(),
    _ROUTE,
)
STOCK_COUNT = Schema(
    "stock",
    "A count of the stock.",
    _create_item_column(),
    _create_quantity_column("How much is on hand", SIGNED),
    tables.Stock.schema.columns["expires"],
    tables.Stock.schema.columns["batch"],
)

PLAN_TABLES = (ORDERS, CARRY_OVER, SEQUENCE)
MASTER_TABLES = (
    tables.Items.schema,
    tables.Resources.schema,
    tables.Periods.schema,
    tables.Storage.schema,
)  # The other tables refer to these.
LEDGERS = (BUDGET, ACTUALS, AS_CLOSED)
PLANT_TABLES = tuple(
    dict.fromkeys((tables.Items.schema, DEMAND, *(kind.schema for kind in ROW_TABLES.values()), *LEDGERS))
)
