"""The tables for budgets, actuals and closed periods."""

from dataclasses import dataclass
from math import nan
from typing import Any

from lotwise_model.arrays import FloatArray
from lotwise_model.tables.columns import NON_NEGATIVE, SIGNED, ColumnKind, ValueRange
from lotwise_model.tables.declaration import InputTable, StringTuple, declare_number, declare_table, declare_text


def _declare_ledger_column(
    description: str, value_range: ValueRange = SIGNED, kind: ColumnKind = ColumnKind.NUMBER, row_table: str = "items"
) -> Any:
    return declare_number(description, kind, value_range, default_value=nan, grid_row_table=row_table)


@dataclass(frozen=True, eq=False)
class Ledger:
    """Grids with a column for each closed period and then each open period. NaN means that no value was given."""

    production: FloatArray = _declare_ledger_column("The quantity started", NON_NEGATIVE)
    sales: FloatArray = _declare_ledger_column("The quantity shipped")
    labour_amount: FloatArray = _declare_ledger_column("The cost of labour")
    closing_stock: FloatArray = _declare_ledger_column("Stock at the end of the period")
    hours: FloatArray = _declare_ledger_column(
        "The resource's hours", NON_NEGATIVE, ColumnKind.HOURS, row_table="resources"
    )


@dataclass(frozen=True, eq=False)
class CostLedger(Ledger):
    """A ledger with cost components. In a period that has a `cost_of_production`, a blank component is 0."""

    cost_of_production: FloatArray = _declare_ledger_column("The cost of what is made or bought")
    cost_of_transport: FloatArray = _declare_ledger_column("The cost of what lanes bring")
    cost_of_holding: FloatArray = _declare_ledger_column(
        "The cost of holding stock above the safety stock, and goods under way"
    )
    cost_of_safety_stock: FloatArray = _declare_ledger_column("The cost of holding the safety stock")
    cost_of_setup: FloatArray = _declare_ledger_column("The cost of set-ups and changeovers")
    cost_of_backlog: FloatArray = _declare_ledger_column("The cost of late demand")
    cost_of_unmet: FloatArray = _declare_ledger_column("The cost of demand that is never delivered")
    cost_of_penalty: FloatArray = _declare_ledger_column("The cost of stock outside its limits")
    cost_of_waste: FloatArray = _declare_ledger_column("The cost of stock that expires")
    cost_of_surplus: FloatArray = _declare_ledger_column("The cost of stock left after the last period")
    cost_of_overtime: FloatArray = _declare_ledger_column("The cost of overtime", row_table="resources")
    cost_of_idle: FloatArray = _declare_ledger_column("The cost of idle time", row_table="resources")


@dataclass(frozen=True, eq=False)
class ClosingLedger(CostLedger):
    """The values recorded when each period was closed. Backlogs were carried into the next period's demand."""

    opening_stock: FloatArray = _declare_ledger_column("Stock at the start of the period")
    backlog: FloatArray = _declare_ledger_column("Ordinary demand that was carried into the next period")
    rush_backlog: FloatArray = _declare_ledger_column("Rush demand that was carried likewise")
    arrivals: FloatArray = _declare_ledger_column("What orders and receipts delivered")
    usage: FloatArray = _declare_ledger_column("What parents and transfers took")
    waste: FloatArray = _declare_ledger_column("What expired")
    lost: FloatArray = _declare_ledger_column("Sales that were lost because there was no stock")
    demand: FloatArray = _declare_ledger_column("The period's own demand that was shipped, carried or lost")
    sales_orders: FloatArray = _declare_ledger_column(
        "Open orders that were due, and other demand that is carried if unmet"
    )
    capacity: FloatArray = _declare_ledger_column(
        "The resource's hours of capacity", NON_NEGATIVE, ColumnKind.HOURS, row_table="resources"
    )


@declare_table("as_run", "The orders and runs of the closed periods.", only_in_exports=True)
class AsRun(InputTable):
    """The orders and runs of the closed periods.

    A row without a resource is an order. A row with a resource is that order's run on it, or a set-up without
    production. Rows use names rather than indices, so they stay valid after a route or resource is removed.
    """

    item: StringTuple = declare_text("The item", required=True, affects_plan=False)
    site: StringTuple = declare_text("Its site", affects_plan=False)
    route: StringTuple = declare_text("The route", affects_plan=False)
    resource: StringTuple = declare_text("The resource. Blank on the row of the order itself", affects_plan=False)
    period: StringTuple = declare_text("The closed period", required=True, affects_plan=False)
    after: StringTuple = declare_text("In a sequence, the set-up group that ran before", affects_plan=False)
    position: FloatArray = declare_number(
        "Its position in the resource's sequence, if that has one", affects_plan=False
    )
    quantity: FloatArray = declare_number("The quantity started", affects_plan=False)
    unit_cost: FloatArray = declare_number("The cost of a unit", affects_plan=False)
    setups: FloatArray = declare_number("How many set-ups or changeovers it paid", affects_plan=False)
    setup_hours: FloatArray = declare_number("Their hours", ColumnKind.HOURS, affects_plan=False)
    setup_cost: FloatArray = declare_number("Their cost", affects_plan=False)
    hours: FloatArray = declare_number(
        "Its hours on the resource, with those of set-ups", ColumnKind.HOURS, affects_plan=False
    )
