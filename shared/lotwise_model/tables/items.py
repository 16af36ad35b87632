"""The items, and the limits on their stock."""

from functools import cached_property
from math import inf, nan

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.tables.columns import (
    DAY_COUNT,
    FRACTION,
    PERIOD_COUNT,
    POSITIVE,
    SIGNED,
    YIELD,
    Column,
    ColumnKind,
    OutsideHorizon,
)
from lotwise_model.tables.declaration import (
    InputTable,
    KeyedTable,
    StringTuple,
    declare_limit,
    declare_number,
    declare_reference,
    declare_table,
    declare_text,
)
from lotwise_model.tables.names import ItemNameIndex


@declare_table(
    "items",
    "Everything that is made or bought, with a row for each site that holds it.",
    Column("price_unit", "How many units unit_cost is for. Blank: 1", default_value=1),
    Column("scrap", "The share to start on top of what is needed", ColumnKind.FRACTION, FRACTION),
    Column("production_time", "The lead_time, if the item is made", ColumnKind.PERIODS, PERIOD_COUNT, nan),
    Column("phantom", "Yes if its components go straight into its parents", ColumnKind.FLAG),
)
class Items(InputTable, KeyedTable):
    """A row is a stock point: an item at a site. Its id is the item's code, or `code@site`."""

    ids: StringTuple = declare_text("The item's code, as text", ColumnKind.NAME, name="item", required=True)
    site: StringTuple = declare_text("The site that holds it", ColumnKind.NAME)
    description: StringTuple = declare_text("Its name, for people", affects_plan=False)
    unit: StringTuple = declare_text(
        "Its unit of measure. Orders in pieces, each or cases are whole numbers", affects_plan=False
    )
    group: StringTuple = declare_text("The group that reports total it under", affects_plan=False)
    business: StringTuple = declare_text("The business that reports total it under", affects_plan=False)
    abc: StringTuple = declare_text("Its ABC class", affects_plan=False)
    source: StringTuple = declare_text(
        "make, buy, or transfer if only lanes supply it. Blank: make",
        default_value="make",
        choices=("make", "buy", "transfer"),
    )
    opening_stock: FloatArray = declare_number(
        "On hand now. Negative: owed, and due in the first period", value_range=SIGNED
    )
    safety_stock: FloatArray = declare_number("Stock to keep at the end of every period")
    closing_stock: FloatArray = declare_number("Stock to keep at the end of the last period")
    lead_time: IntArray = declare_number("Whole periods from release to arrival", ColumnKind.PERIODS, PERIOD_COUNT)
    lead_days: FloatArray = declare_number(
        "Instead of lead_time: days to arrival", value_range=DAY_COUNT, default_value=nan
    )
    yields: FloatArray = declare_number(
        "The share of the started quantity that arrives. Blank: 1",
        ColumnKind.FRACTION,
        YIELD,
        name="yield",
        default_value=1,
    )
    lot_multiple: FloatArray = declare_number("An order is a whole multiple of this")
    min_lot: FloatArray = declare_number("The smallest order")
    max_lot: FloatArray = declare_limit("The most that one set-up can make. Blank: no limit", value_range=POSITIVE)
    setup_cost: FloatArray = declare_number("The cost of each run")
    unit_cost: FloatArray = declare_number("The cost of a unit")
    imported_cost: FloatArray = declare_number("A further cost of a unit, multiplied by the period's exchange_rate")
    holding_cost: FloatArray = declare_number("The cost of a unit in stock at the end of a period")
    holding_rate: FloatArray = declare_number(
        "A further cost of stock in each period, as a share of its value", ColumnKind.FRACTION
    )
    backlog_cost: FloatArray = declare_number(
        "The cost of a unit late for a period. Blank: may not be late", default_value=inf
    )
    surplus_cost: FloatArray = declare_number("The cost of a unit left after the last period, above the stock to keep")
    max_stock: FloatArray = declare_limit("The most stock at the end of a period. Blank: no limit")
    max_cover_weeks: FloatArray = declare_limit("The most stock, in weeks of the demand ahead", ColumnKind.WEEKS)
    labour_cost: FloatArray = declare_number(
        "The labour in a unit, for the variance report. Part of unit_cost", affects_plan=False
    )
    lot_rule: StringTuple = declare_text("Its lot rule in plain MRP. Blank: wagner-whitin")
    min_cover_weeks: FloatArray = declare_number("The least stock, in weeks of the demand ahead", ColumnKind.WEEKS)
    storage: IntArray = declare_reference("storage", "The store that it is kept in", required=False)
    space: FloatArray = declare_number("What a unit takes of that store. Blank: 1", default_value=1)
    unmet_cost: FloatArray = declare_number("The cost of a unit never delivered. Blank: a shortfall", default_value=inf)
    safety_stock_penalty: FloatArray = declare_number(
        "The cost of a unit below the stock to keep, for a period. Blank: derived, or a shortfall", default_value=inf
    )
    max_stock_penalty: FloatArray = declare_number(
        "The cost of a unit above the most stock, for a period. Blank: a shortfall", default_value=inf
    )
    stock_value: FloatArray = declare_number(
        "What a unit in stock is worth. Blank: its cost with its inputs", default_value=nan
    )
    price: FloatArray = declare_number("What a unit sells for, for the reports", affects_plan=False)
    shelf_life: FloatArray = declare_limit(
        "Whole periods for which it keeps after it arrives", ColumnKind.PERIODS, PERIOD_COUNT
    )
    shelf_days: FloatArray = declare_limit(
        "Instead of shelf_life: days, rounded down to periods", value_range=DAY_COUNT
    )
    waste_cost: FloatArray = declare_number("The cost of a unit that is written off")

    @cached_property
    def has_sites(self) -> bool:
        return any(self.site)

    @cached_property
    def code(self) -> StringTuple:
        """The item code of each row, without the site suffix."""
        if not self.has_sites:
            return self.ids
        rows = zip(self.ids, self.site, strict=True)
        return tuple(item_id.removesuffix(f"@{site}") if site else item_id for item_id, site in rows)

    @cached_property
    def names(self) -> ItemNameIndex:
        """An index that finds a row by id, by code and site, or by code alone if only one site holds the item."""
        return ItemNameIndex(self.ids, self.code, self.site)


@declare_table("storage", "Stores, whose room the items in them share.")
class Storage(InputTable, KeyedTable):
    ids: StringTuple = declare_text("The store's name", ColumnKind.NAME, name="storage", required=True)
    capacity: FloatArray = declare_number("The room for closing stock × space", required=True)


@declare_table(
    "stock_limits",
    "An item's limits on stock in single periods, such as seasons.",
    key="item period",
    outside_horizon=OutsideHorizon.SKIP,
)
class StockLimits(InputTable):
    item: IntArray = declare_reference("items", "The item")
    period: IntArray = declare_reference("periods", "The period")
    safety_stock: FloatArray = declare_number("Stock to keep. Blank: as usual", default_value=nan)
    max_stock: FloatArray = declare_limit("The most stock. Blank: as usual", default_value=nan)
    max_cover_weeks: FloatArray = declare_limit(
        "The most stock, in weeks of demand. Blank: as usual", ColumnKind.WEEKS, default_value=nan
    )
