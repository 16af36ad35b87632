"""The periods and holidays tables."""

from datetime import date

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.tables.columns import PERIOD_LENGTH, Column, ColumnKind
from lotwise_model.tables.declaration import (
    InputTable,
    KeyedTable,
    StringTuple,
    declare_date,
    declare_flag,
    declare_number,
    declare_reference,
    declare_table,
    declare_text,
)


@declare_table(
    "periods",
    "The time buckets. Without this table, they are those of the demand.",
    Column("closed", "Yes for a past period that is kept for the reports", ColumnKind.FLAG),
)
class Periods(InputTable, KeyedTable):
    ids: StringTuple = declare_text(
        "A month such as 2027-03, a week such as 2027-W09, a date or any label",
        ColumnKind.PERIOD,
        name="period",
        required=True,
    )
    start: tuple[date | None, ...] = declare_date("Its first day")
    days: FloatArray = declare_number(
        "Its length in days. Blank: as the label says, or else 7",
        value_range=PERIOD_LENGTH,
        default_value=7,
        always_written=True,
    )
    working_days: FloatArray = declare_number(
        "The days on which resources work. Blank: by work_week and holidays",
        default_attribute="days",
        always_written=True,
    )
    exchange_rate: FloatArray = declare_number("What imported_cost is multiplied by. Blank: 1", default_value=1)
    working_days_stated: BoolArray = declare_flag("Holidays do not change them", in_files=False, affects_plan=False)


@declare_table("holidays", "Days without work, in the periods that have dates and state no working_days.")
class Holidays(InputTable):
    first_day: tuple[date | None, ...] = declare_date("The first day", name="from", required=True)
    last_day: tuple[date | None, ...] = declare_date("The last day. Blank: the first", name="to")
    site: StringTuple = declare_text("The site that is closed. Blank: all", ColumnKind.NAME, item_attribute="site")
    resource: IntArray = declare_reference("resources", "The resource that is closed. Blank: all", required=False)
