"""The tables that define how items are made, bought and transferred."""

from math import nan

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.tables.columns import DAY_COUNT, FRACTION, PERIOD_COUNT, POSITIVE, SIGNED, YIELD, Column, ColumnKind
from lotwise_model.tables.declaration import (
    InputTable,
    StringTuple,
    declare_flag,
    declare_limit,
    declare_number,
    declare_period_or_date,
    declare_reference,
    declare_table,
    declare_text,
)


@declare_table(
    "bom",
    "The bill of materials: what goes into what.",
    Column("base_quantity", "How many parents the quantity is for", value_range=POSITIVE, default_value=1),
    Column("scrap", "The share of the component to use on top", ColumnKind.FRACTION, FRACTION),
    Column("bom_type", "Kit or phantom if the parent is a phantom", ColumnKind.FLAG),
    Column("version", "Which of the parent's bills this is. Only one may be given", ColumnKind.TEXT),
    key="parent component route valid_from valid_to",
)
class Bom(InputTable):
    parent: IntArray = declare_reference("items", "The item that is made")
    component: IntArray = declare_reference("items", "The item that goes into it")
    quantity: FloatArray = declare_number(
        "How much, for each unit of the parent started", required=True, may_be_percent=True
    )
    route: StringTuple = declare_text("The parent's route. Blank: each of its make routes")
    valid_from: StringTuple = declare_period_or_date("The first period of release in which the line holds")
    valid_to: StringTuple = declare_period_or_date("The last")
    phantom: BoolArray = declare_flag("Yes if the component is a phantom on this line")


@declare_table(
    "routings",
    "The time that each item takes on each of its resources.",
    Column("units_per_hour", "Instead of hours_per_unit", value_range=POSITIVE, default_value=nan),
    Column("units_per_minute", "Likewise", value_range=POSITIVE, default_value=nan),
    Column("base_quantity", "How many units hours_per_unit is for", value_range=POSITIVE, default_value=1),
    Column("time_unit", "The unit of the row's times: h, min or s", ColumnKind.TEXT),
    Column("setup_unit", "The unit of its set-up time, if that differs", ColumnKind.TEXT),
    Column("alternative_group", "An item's rows with the same group are alternatives", ColumnKind.TEXT),
    key="item resource route",
)
class Routings(InputTable):
    item: IntArray = declare_reference("items", "The item")
    resource: IntArray = declare_reference("resources", "The resource")
    hours_per_unit: FloatArray = declare_number("Hours for each unit started", ColumnKind.HOURS, always_written=True)
    setup_hours: FloatArray = declare_number("Hours for each set-up", ColumnKind.HOURS)
    setup_cost: FloatArray = declare_number("The cost of each set-up on this resource")
    route: StringTuple = declare_text("The item's route. Blank: each of its make routes")
    setup_group: StringTuple = declare_text("Items of one group share their set-up. Blank: the item is its own group")
    hours_per_lot: FloatArray = declare_number(
        "Instead of hours_per_unit: hours for one lot_multiple", ColumnKind.HOURS
    )


@declare_table(
    "routes",
    "The ways to get an item: lines, recipes and suppliers. A blank cell uses the item's value.",
    key="item route",
)
class RouteRows(InputTable):
    item: IntArray = declare_reference("items", "The item")
    route: StringTuple = declare_text("The route's name", required=True)
    source: StringTuple = declare_text("make or buy", choices=("make", "buy"))
    supplier: StringTuple = declare_text("Whom it is bought from", affects_plan=False)
    priority: FloatArray = declare_number(
        "The route with the lowest comes first. Blank: 1", value_range=SIGNED, default_value=1
    )
    valid_from: StringTuple = declare_period_or_date("The first period in which an order may be released")
    valid_to: StringTuple = declare_period_or_date("The last")
    lead_time: FloatArray = declare_number(
        "Whole periods from release to arrival", ColumnKind.PERIODS, PERIOD_COUNT, default_value=nan
    )
    lead_days: FloatArray = declare_number(
        "Instead of lead_time: days to arrival", value_range=DAY_COUNT, default_value=nan
    )
    yields: FloatArray = declare_number(
        "The share of an order that arrives", ColumnKind.FRACTION, YIELD, name="yield", default_value=nan
    )
    unit_cost: FloatArray = declare_number("The cost of a unit", default_value=nan)
    imported_cost: FloatArray = declare_number(
        "A further cost of a unit, multiplied by the exchange_rate", default_value=nan
    )
    setup_cost: FloatArray = declare_number("The cost of each run", default_value=nan)
    min_lot: FloatArray = declare_number("The smallest order", default_value=nan)
    lot_multiple: FloatArray = declare_number("An order is a whole multiple of this", default_value=nan)
    max_lot: FloatArray = declare_limit("The most that one set-up can make", value_range=POSITIVE, default_value=nan)


@declare_table("lanes", "Transport from one site to another.", key="from_site to_site item")
class Lanes(InputTable):
    from_site: StringTuple = declare_text("The site that sends", ColumnKind.NAME, item_attribute="site", required=True)
    to_site: StringTuple = declare_text("The site that receives", ColumnKind.NAME, item_attribute="site", required=True)
    item: StringTuple = declare_text(
        "The item. Blank: every item that both sites hold", ColumnKind.NAME, item_attribute="code"
    )
    priority: FloatArray = declare_number("As that of a route. Blank: 1", value_range=SIGNED, default_value=1)
    lead_time: IntArray = declare_number("Whole periods under way", ColumnKind.PERIODS, PERIOD_COUNT)
    lead_days: FloatArray = declare_number(
        "Instead of lead_time: days under way", value_range=DAY_COUNT, default_value=nan
    )
    unit_cost: FloatArray = declare_number("The cost of sending a unit")
    setup_cost: FloatArray = declare_number("The cost of each shipment")
    min_lot: FloatArray = declare_number("The smallest shipment")
    lot_multiple: FloatArray = declare_number("A shipment is a whole multiple of this")
    max_lot: FloatArray = declare_limit("The most in one shipment. Blank: no limit", value_range=POSITIVE)
    valid_from: StringTuple = declare_period_or_date("The first period in which a shipment may leave")
    valid_to: StringTuple = declare_period_or_date("The last")
