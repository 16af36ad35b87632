"""The tables of fixed supply: stock, receipts, and firm and released orders."""

from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.tables.columns import OutsideHorizon
from lotwise_model.tables.declaration import (
    InputTable,
    StringTuple,
    declare_number,
    declare_period_or_date,
    declare_reference,
    declare_table,
    declare_text,
)


@declare_table("receipts", "Open purchase orders and work in process.", outside_horizon=OutsideHorizon.KEEP)
class Receipts(InputTable):
    item: IntArray = declare_reference("items", "The item")
    period: IntArray = declare_reference("periods", "The period, or the date, of arrival")
    quantity: FloatArray = declare_number("How much arrives", required=True)
    order: StringTuple = declare_text("The order's number")
    expires: StringTuple = declare_period_or_date("The last period of use, or a date. Blank: it is fresh as it arrives")
    due: StringTuple = declare_period_or_date(
        "Its own period or date, if that lies outside the horizon", in_files=False
    )


@declare_table("stock", "Batches on hand, in addition to opening_stock.")
class Stock(InputTable):
    item: IntArray = declare_reference("items", "The item")
    quantity: FloatArray = declare_number("How much is on hand", required=True)
    expires: StringTuple = declare_period_or_date("The last period of use, or a date. Blank: it is fresh")
    batch: StringTuple = declare_text("The batch's number", affects_plan=False)


@declare_table("firm_orders", "Orders that the planner has fixed.", key="item period route")
class FirmOrders(InputTable):
    item: IntArray = declare_reference("items", "The item")
    period: IntArray = declare_reference("periods", "The period of release")
    quantity: FloatArray = declare_number("The quantity, or 0 to forbid an order", required=True)
    route: StringTuple = declare_text("Its route. Blank: the first that is open, and no other has an order then")
    link: StringTuple = declare_text(
        "Freeing an order also frees the firm orders of 0 with its link", affects_plan=False
    )


@declare_table(
    "as_released",
    "The firm orders that have been released.",
    only_in_exports=True,
    key="item period route",
    outside_horizon=OutsideHorizon.SKIP,
)
class AsReleased(InputTable):
    item: IntArray = declare_reference("items", "The item", affects_plan=False)
    period: IntArray = declare_reference("periods", "The period of release", affects_plan=False)
    quantity: FloatArray = declare_number("The quantity", required=True, affects_plan=False)
    route: StringTuple = declare_text("Its route, if that has a name", affects_plan=False)
    order: StringTuple = declare_text("The order's number", affects_plan=False)


@declare_table(
    "actuals_by_route",
    "What was really started on each route.",
    only_in_exports=True,
    key="item route period",
    outside_horizon=OutsideHorizon.SKIP,
)
class ActualsByRoute(InputTable):
    item: IntArray = declare_reference("items", "The item", affects_plan=False)
    route: StringTuple = declare_text("The route", affects_plan=False)
    period: IntArray = declare_reference("periods", "The open period", affects_plan=False)
    quantity: FloatArray = declare_number("The quantity started", required=True, affects_plan=False)
