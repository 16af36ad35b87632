"""Declarations of the input tables described in docs/reference/input.md. See `lotwise_model.tables.declaration`.

Rows refer to items, resources and periods by index. A blank cell is stored as the value that disables its feature:
infinity for a limit, zero for a lot rule, NaN for an override.
"""

from lotwise_model.tables.calendar import Holidays, Periods
from lotwise_model.tables.demand import DatedDemand, Demand, ForecastBuckets, SalesOrders
from lotwise_model.tables.items import Items, StockLimits, Storage
from lotwise_model.tables.ledgers import AsRun, ClosingLedger, CostLedger, Ledger
from lotwise_model.tables.resources import (
    ANY_GROUP,
    CapacityOverrides,
    ChangeoverRows,
    HourLimitRows,
    PinnedSequences,
    Resources,
)
from lotwise_model.tables.routes import Bom, Lanes, RouteRows, Routings
from lotwise_model.tables.settings import Settings
from lotwise_model.tables.supply import ActualsByRoute, AsReleased, FirmOrders, Receipts, Stock

__all__ = [
    "ANY_GROUP",
    "ActualsByRoute",
    "AsReleased",
    "AsRun",
    "Bom",
    "CapacityOverrides",
    "ChangeoverRows",
    "ClosingLedger",
    "CostLedger",
    "DatedDemand",
    "Demand",
    "FirmOrders",
    "ForecastBuckets",
    "Holidays",
    "HourLimitRows",
    "Items",
    "Lanes",
    "Ledger",
    "Periods",
    "PinnedSequences",
    "Receipts",
    "Resources",
    "RouteRows",
    "Routings",
    "SalesOrders",
    "Settings",
    "Stock",
    "StockLimits",
    "Storage",
]
