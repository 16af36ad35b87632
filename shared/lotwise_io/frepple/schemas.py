"""Schemas of frePPLe's tables, with the headings that frePPLe exports.

The `description` field of each table and column holds its comma-separated aliases.
"""

from math import nan

from lotwise_model.tables.columns import POSITIVE, SIGNED, Column, ColumnKind, Schema

DURATION_COLUMNS = {
    "duration",
    "duration per unit",
    "lead time",
    "hard safety lead time",
    "soft safety lead time",
    "post-op time",
    "release fence",
    "offset",
    "maximum lateness",
    "start time",
    "end time",
}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# These columns are descriptive, control frePPLe's solver, or are outputs of its plan.
IGNORED_COLUMNS = (
    "identifier, id, description, category, subcategory, source, last modified, search mode, search, "
    "batching window, max early, transfer batch quantity, transferbatch, weight, volume, period of cover, "
    "criticality, delay, color, remark, planned quantity, delivery date, forecast method, method, discrete"
)


def _declare_text(column_name: str, aliases: str = "", *, required: bool = False) -> Column:
    return Column(column_name, aliases, ColumnKind.NAME if required else ColumnKind.TEXT, required=required)


def _declare_reference(column_name: str, table_name: str = "", aliases: str = "", *, required: bool = False) -> Column:
    aliases = ", ".join(filter(None, (f"{column_name} id", aliases)))
    return Column(column_name, aliases, ColumnKind.NAME, required=required, referenced_table=table_name or column_name)


def _declare_number(column_name: str, default_value: float = nan, aliases: str = "") -> Column:
    return Column(column_name, aliases, default_value=default_value)


def _declare_date(column_name: str, aliases: str = "") -> Column:
    return Column(column_name, aliases, ColumnKind.DAY)


_NAME, _ITEM = _declare_text("name", required=True), _declare_reference("item", required=True)
_OPERATION, _LOCATION = _declare_reference("operation", required=True), _declare_reference("location")
_PRIORITY = Column("priority", "", value_range=SIGNED, default_value=1)
_VALIDITY_COLUMNS = (_declare_date("effective start"), _declare_date("effective end"))
_LOT_SIZE_COLUMNS = (
    _declare_number("size minimum", aliases="sizeminimum"),
    _declare_number("size multiple"),
    _declare_number("size maximum", aliases="sizemaximum"),
)
_RELEASE_FENCE = _declare_text("release fence", "fence")
_SUPPLY_COLUMNS = (
    _ITEM,
    _LOCATION,
    _declare_text("lead time"),
    *_LOT_SIZE_COLUMNS,
    _declare_number("cost"),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
    _declare_reference("resource"),
    _declare_number("resource quantity", 1),
    _RELEASE_FENCE,
)
_ORDER_COLUMNS = (
    _declare_text("reference"),
    _declare_text("status"),
    Column("quantity", "", required=True),
    _declare_text("batch"),
)
_DELIVERY_OPERATION = _declare_reference("delivery operation", "operation", "operation")

PARAMETER = Schema("parameter", "", _NAME, _declare_text("value"))
CALENDAR = Schema("calendar", "", _NAME, _declare_number("default value", 0, "default"))
CALENDAR_BUCKET = Schema(
    "calendar bucket",
    "",
    _declare_reference("calendar", required=True),
    _declare_date("start date"),
    _declare_date("end date"),
    _declare_number("value", 0),
    Column("priority", "", value_range=SIGNED),
    *(Column(column_name, "", ColumnKind.FLAG, default_value=True) for column_name in WEEKDAYS),
    _declare_text("start time"),
    _declare_text("end time"),
)
LOCATION = Schema(
    "location", "", _NAME, _declare_reference("owner", "location"), _declare_reference("available", "calendar")
)
CUSTOMER = Schema("customer", "", _NAME, _declare_reference("owner", "customer"))
SUPPLIER = Schema(
    "supplier", "", _NAME, _declare_reference("owner", "supplier"), _declare_reference("available", "calendar")
)
ITEM = Schema(
    "item",
    "",
    _NAME,
    _declare_reference("owner", "item"),
    _declare_text("description"),
    _declare_text("category"),
    _declare_number("cost"),
    _declare_text("type"),
    _declare_text("unit of measure", "uom"),
    _DELIVERY_OPERATION,
)
BUFFER = Schema(
    "buffer",
    "",
    _ITEM,
    _LOCATION,
    _declare_text("type"),
    _declare_text("batch"),
    Column("onhand", "", value_range=SIGNED),
    _declare_number("minimum", 0),
    _declare_reference("minimum calendar", "calendar"),
    _declare_number("maximum", 0),
    _declare_reference("maximum calendar", "calendar"),
)
RESOURCE = Schema(
    "resource",
    "",
    _NAME,
    _declare_reference("owner", "resource"),
    _LOCATION,
    _declare_text("type"),
    Column("constrained", "", ColumnKind.FLAG, default_value=True),
    _declare_number("maximum", 1),
    _declare_reference("maximum calendar", "calendar"),
    _declare_reference("available", "calendar"),
    _declare_number("cost", 0),
    Column("efficiency %", "efficiency", value_range=POSITIVE, default_value=100),
    _declare_reference("efficiency % calendar", "calendar", "efficiency calendar"),
    _declare_text("setup matrix"),
    _declare_text("setup"),
)
RESOURCE_SKILL = Schema(
    "resource skill",
    "",
    _declare_reference("resource", required=True),
    _declare_text("skill", required=True),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
)
SETUP_RULE = Schema(
    "setup matrix rule",
    "setup rule",
    _declare_text("setup matrix", required=True),
    _PRIORITY,
    _declare_text("from setup"),
    _declare_text("to setup"),
    _declare_text("duration"),
    _declare_number("cost", 0),
    _declare_reference("resource"),
)
OPERATION = Schema(
    "operation",
    "",
    _NAME,
    _declare_text("type"),
    _declare_reference("item"),
    _LOCATION,
    _declare_reference("owner", "operation"),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
    _RELEASE_FENCE,
    _declare_text("post-op time", "posttime"),
    *_LOT_SIZE_COLUMNS,
    _declare_number("cost", 0),
    _declare_text("duration"),
    _declare_text("duration per unit", "duration per"),
    _declare_reference("available", "calendar"),
)
SUBOPERATION = Schema(
    "suboperation",
    "",
    _OPERATION,
    _declare_reference("suboperation", "operation", required=True),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
)
OPERATION_MATERIAL = Schema(
    "operation material",
    "",
    _OPERATION,
    _ITEM,
    _LOCATION,
    Column("quantity", "", value_range=SIGNED, default_value=1),
    Column("fixed quantity", "quantity fixed", value_range=SIGNED),
    _declare_text("type"),
    _declare_text("name"),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
    _declare_text("offset"),
)
OPERATION_RESOURCE = Schema(
    "operation resource",
    "",
    _OPERATION,
    _declare_reference("resource", required=True),
    _declare_text("skill"),
    _declare_number("quantity", 1),
    _declare_number("quantity fixed", 0),
    _declare_text("name"),
    _PRIORITY,
    *_VALIDITY_COLUMNS,
    _declare_text("setup"),
)
OPERATION_DEPENDENCY = Schema(
    "operation dependency", "", _OPERATION, _declare_text("blocked by operation", "blockedby")
)
ITEM_SUPPLIER = Schema(
    "item supplier",
    "",
    _declare_reference("supplier", required=True),
    *_SUPPLY_COLUMNS,
    _declare_text("hard safety lead time"),
    _declare_text("soft safety lead time", "extra safety leadtime"),
)
ITEM_DISTRIBUTION = Schema(
    "item distribution", "", _declare_reference("origin", "location", required=True), *_SUPPLY_COLUMNS
)
SALES_ORDER = Schema(
    "sales order",
    "demand",
    _declare_text("name"),
    _ITEM,
    _LOCATION,
    _declare_text("customer", "customer id"),
    Column("due", "", ColumnKind.DAY, required=True),
    _declare_text("status"),
    Column("quantity", "", required=True),
    _declare_number("priority", 10),
    _DELIVERY_OPERATION,
    _declare_number("minimum shipment", 0, "minshipment"),
    _declare_text("maximum lateness", "maxlateness"),
    _declare_text("owner"),
    _declare_text("policy"),
    _declare_text("batch"),
)
FORECAST = Schema(
    "forecast",
    "",
    _declare_text("name"),
    _ITEM,
    _LOCATION,
    _declare_text("customer", "customer id"),
    _declare_number("priority", 10),
    Column("planned", "", ColumnKind.FLAG, default_value=True),
)
FORECAST_PLAN = Schema(
    "forecast plan",
    "",
    _ITEM,
    _LOCATION,
    _declare_text("customer", "customer id"),
    Column("start date", "", ColumnKind.DAY, required=True),
    _declare_date("end date"),
    _declare_number("total forecast", aliases="forecast total"),
    Column("forecast override", "", value_range=SIGNED, default_value=nan),
    _declare_number("forecast baseline"),
)
PURCHASE_ORDER = Schema(
    "purchase order",
    "",
    *_ORDER_COLUMNS,
    _ITEM,
    _LOCATION,
    _declare_reference("supplier"),
    _declare_date("ordering date", "start date"),
    _declare_date("receipt date", "end date"),
)
DISTRIBUTION_ORDER = Schema(
    "distribution order",
    "",
    *_ORDER_COLUMNS,
    _ITEM,
    _declare_reference("origin", "location"),
    _declare_reference("destination", "location"),
    _declare_date("shipping date", "start date"),
    _declare_date("receipt date", "end date"),
)
MANUFACTURING_ORDER = Schema(
    "manufacturing order",
    "",
    *_ORDER_COLUMNS,
    _OPERATION,
    _declare_number("completed quantity", 0, "quantity completed"),
    _declare_date("start date"),
    _declare_date("end date"),
    _declare_text("owner"),
)

TABLES = (
    PARAMETER,
    CALENDAR,
    CALENDAR_BUCKET,
    LOCATION,
    CUSTOMER,
    SUPPLIER,
    ITEM,
    BUFFER,
    RESOURCE,
    RESOURCE_SKILL,
    SETUP_RULE,
    OPERATION,
    SUBOPERATION,
    OPERATION_MATERIAL,
    OPERATION_RESOURCE,
    OPERATION_DEPENDENCY,
    ITEM_SUPPLIER,
    ITEM_DISTRIBUTION,
    SALES_ORDER,
    FORECAST,
    FORECAST_PLAN,
    PURCHASE_ORDER,
    DISTRIBUTION_ORDER,
    MANUFACTURING_ORDER,
)
UNUSED_TABLES = "skill, setup matrix, measure, bucket, bucket date, resource detail, inventory detail"
