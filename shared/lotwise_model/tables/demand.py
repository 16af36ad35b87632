"""The tables of external demand."""

from dataclasses import dataclass
from datetime import date

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.tables.columns import PERIOD_COUNT, OutsideHorizon
from lotwise_model.tables.declaration import (
    InputTable,
    StringTuple,
    declare_date,
    declare_flag,
    declare_number,
    declare_period_or_date,
    declare_reference,
    declare_table,
    declare_text,
)


@dataclass(frozen=True, eq=False)
class Demand:
    """Demand as `[item, open period]` grids. If the plant has sales orders, `ordinary` is the forecast."""

    ordinary: FloatArray = declare_number("Demand that is not rush", grid_row_table="items")
    rush: FloatArray = declare_number("Demand that ships before all other", grid_row_table="items")


@declare_table(
    "sales_orders", "Customers' orders. They consume the forecast in demand.", outside_horizon=OutsideHorizon.KEEP
)
class SalesOrders(InputTable):
    """Customer orders. `period` is NO_INDEX for an order that is due after the horizon."""

    item: IntArray = declare_reference("items", "The item")
    period: IntArray = declare_reference("periods", "The period, or the date, in which it is due")
    quantity: FloatArray = declare_number("How much was ordered", required=True)
    order: StringTuple = declare_text("The order's number")
    customer: StringTuple = declare_text("Who ordered it", affects_plan=False)
    rush: BoolArray = declare_flag("Yes if it ships before all other demand")
    due: StringTuple = declare_period_or_date(
        "Its own period or date, if that is not the label of `period`", in_files=False
    )
    shipped: FloatArray = declare_number("How much of it has shipped. That part still consumes the forecast")
    consumed: FloatArray = declare_number("How much of the forecast of closed periods it has consumed")
    periods_late: IntArray = declare_number("How many closes it has been carried over", value_range=PERIOD_COUNT)

    @property
    def open_quantity(self) -> FloatArray:
        return (self.quantity - self.shipped).clip(min=0.0)


@declare_table("dated_demand", "Demand whose days are not those of an open period.", only_in_exports=True)
class DatedDemand(InputTable):
    """Demand whose date range is not exactly one open period.

    A row without a period is pending until the horizon reaches it. A row with a period is already included in that
    period's Demand. It records the days that the quantity is for, so that revising one month does not change the other
    month's part of a week that spans both.
    """

    item: IntArray = declare_reference("items", "The item")
    due: StringTuple = declare_period_or_date(
        "The period or date that it was stated for, or its first day", name="from", required=True
    )
    quantity: FloatArray = declare_number("How much", required=True)
    rush: BoolArray = declare_flag("Yes if it ships before all other demand")
    until: StringTuple = declare_period_or_date("Its last day, if it is what is left of a longer span", name="to")
    period: IntArray = declare_reference("periods", "The open period whose demand includes it, if any", required=False)


@declare_table("forecast_buckets", "Spans of several periods that a forecast was given for.", only_in_exports=True)
class ForecastBuckets(InputTable):
    """A sales order consumes the forecast of its whole bucket. One item's buckets do not overlap."""

    item: IntArray = declare_reference("items", "The item")
    first_day: tuple[date, ...] = declare_date("The first day", name="from", required=True)
    last_day: tuple[date, ...] = declare_date("The last day", name="to", required=True)
    closed_quantity: FloatArray = declare_number("How much of its forecast lies in closed periods", name="quantity")
