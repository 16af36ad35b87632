"""The input tables of a plant, and their calendar."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from lotwise_model.arrays import IntArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.calendar.working_days import WorkCalendar
from lotwise_model.tables import (
    ActualsByRoute,
    AsReleased,
    AsRun,
    Bom,
    CapacityOverrides,
    ChangeoverRows,
    ClosingLedger,
    CostLedger,
    DatedDemand,
    Demand,
    FirmOrders,
    ForecastBuckets,
    Holidays,
    HourLimitRows,
    Items,
    Lanes,
    Ledger,
    Periods,
    PinnedSequences,
    Receipts,
    Resources,
    RouteRows,
    Routings,
    SalesOrders,
    Settings,
    Stock,
    StockLimits,
    Storage,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantTables:
    """The tables of a plant, without any value that must be compiled from them.

    A grid has a row for each item or resource and a column for each open period.
    """

    periods: Periods
    items: Items
    resources: Resources
    demand: Demand
    bom: Bom = field(default_factory=Bom)
    routings: Routings = field(default_factory=Routings)
    capacity_overrides: CapacityOverrides = field(default_factory=CapacityOverrides)
    stock_limits: StockLimits = field(default_factory=StockLimits)
    receipts: Receipts = field(default_factory=Receipts)
    firm_orders: FirmOrders = field(default_factory=FirmOrders)
    routes: RouteRows = field(default_factory=RouteRows)
    lanes: Lanes = field(default_factory=Lanes)
    changeovers: ChangeoverRows = field(default_factory=ChangeoverRows)
    pinned_sequences: PinnedSequences = field(default_factory=PinnedSequences)
    hour_limits: HourLimitRows = field(default_factory=HourLimitRows)
    storage: Storage = field(default_factory=Storage)
    holidays: Holidays = field(default_factory=Holidays)
    stock: Stock = field(default_factory=Stock)
    sales_orders: SalesOrders = field(default_factory=SalesOrders)
    later_receipts: Receipts = field(default_factory=Receipts)  # Due after the horizon; period is NO_INDEX.
    dated_demand: DatedDemand = field(default_factory=DatedDemand)
    forecast_buckets: ForecastBuckets = field(default_factory=ForecastBuckets)
    actuals_by_route: ActualsByRoute = field(default_factory=ActualsByRoute)
    as_released: AsReleased = field(default_factory=AsReleased)
    settings: Settings = field(default_factory=Settings)
    closed: Periods = field(default_factory=Periods)
    budget: CostLedger | None = None
    actuals: Ledger | None = None
    as_closed: ClosingLedger | None = None  # The values recorded at each close: actuals, or else the plan's.
    as_run: AsRun = field(default_factory=AsRun)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a grid by item and period."""
        return len(self.items), len(self.periods)

    @cached_property
    def horizon(self) -> Horizon:
        """The calendar of the open periods."""
        return Horizon(self.periods)

    @cached_property
    def history(self) -> Horizon:
        """The calendar of the closed periods followed by the open ones."""
        return Horizon(self.closed, self.periods) if self.closed else self.horizon

    @cached_property
    def calendar(self) -> WorkCalendar:
        return WorkCalendar(self.settings.work_week, self.holidays)

    def locate_periods(self, labels: Sequence[str], default: int, *, use_last_day: bool = False) -> IntArray:
        """Convert period labels or dates to open-period indices.

        Args:
            labels: The labels or dates.
            default: The index for a blank entry.
            use_last_day: For a span longer than the periods, locate its last day instead of its first.

        Returns:
            The indices, which are negative before the horizon and at least the period count after it.

        Raises:
            NoMatchError: If an entry is ambiguous or cannot be located.
        """
        if not any(labels):
            return np.full(len(labels), default)
        period_by_label = {
            label: self.history.locate_period(label, use_last_day=use_last_day) - len(self.closed)
            for label in set(labels)
            if label
        }
        return np.fromiter((period_by_label.get(label, default) for label in labels), np.int64, len(labels))


TablesT = TypeVar("TablesT", bound=PlantTables)
