"""The columnar tables that make up a Problem.

A column has one entry per row. A grid also has one column per open period. Period ranges are half-open:
`[first_period, end_period)`. An infinite cost means that the violation counts as a shortfall instead of a cost. Arrays
are never modified.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, create_empty_floats, create_empty_ints, round_to_lots
from lotwise_model.tables.declaration import KeyedTable


@dataclass(frozen=True, eq=False, kw_only=True)
class StockPoints(KeyedTable):
    """Each item at each of its sites, in the order of the plant's `items` table."""

    item: IntArray  # An index shared by all stock points of the same item.
    on_hand: FloatArray
    backlog_cost: FloatArray  # For a unit of ordinary demand that is late at the end of a period.
    unmet_cost: FloatArray  # Per unit that is never delivered.
    surplus_cost: FloatArray
    below_floor_cost: FloatArray  # The explicit or derived safety_stock_penalty.
    final_gap_cost: FloatArray  # Added to below_floor_cost in the last period. 0 unless that is derived.
    has_derived_price: BoolArray
    above_ceiling_cost: FloatArray  # max_stock_penalty
    shelf_life: FloatArray  # Stock that arrives in period t is usable through t + shelf_life. May be infinite.
    waste_cost: FloatArray
    store: IntArray  # The store's index, or NO_INDEX.
    space: FloatArray  # The storage space per unit.
    # Grids
    receipt_quantity: FloatArray  # From orders that were released before the horizon.
    ordinary_demand: FloatArray  # Includes the backlog of a negative opening stock.
    rush_demand: FloatArray
    holding_cost: FloatArray
    floor: FloatArray
    max_stock: FloatArray  # The input limit, given in units or in weeks of cover.
    ceiling: FloatArray  # max_stock, raised so that the smallest order is feasible.

    @cached_property
    def outside_demand(self) -> FloatArray:
        return self.ordinary_demand + self.rush_demand

    @cached_property
    def ordinary_demand_points(self) -> IntArray:
        return np.flatnonzero(self.ordinary_demand.any(axis=1))

    @cached_property
    def rush_demand_points(self) -> IntArray:
        return np.flatnonzero(self.rush_demand.any(axis=1))

    @cached_property
    def has_ceilings(self) -> bool:
        return bool(np.isfinite(self.ceiling).any())

    @cached_property
    def floor_gap_cost(self) -> FloatArray:
        """The cost per unit below the floor, as `[point, period]`. It is infinite where the gap is a shortfall."""
        is_final_period = np.arange(self.floor.shape[1]) == self.floor.shape[1] - 1
        cost: FloatArray = self.below_floor_cost[:, None] + self.final_gap_cost[:, None] * is_final_period
        return cost

    @cached_property
    def has_lost_sales(self) -> BoolArray:
        """A mask of the stock points whose ordinary demand is lost, at `unmet_cost`, if it is not met on time."""
        return np.isfinite(self.unmet_cost) & np.isinf(self.backlog_cost)

    @cached_property
    def can_backlog(self) -> BoolArray:
        """A `[point, period]` mask that is true if ordinary backlog is a cost rather than a shortfall."""
        can_backlog = np.repeat(np.isfinite(self.backlog_cost)[:, None], self.floor.shape[1], axis=1)
        can_backlog[:, -1] &= np.isfinite(self.unmet_cost)
        return can_backlog


@dataclass(frozen=True, eq=False)
class Batches:
    """The stock on hand and the receipts that have an expiry date.

    `StockPoints.on_hand` and `StockPoints.receipt_quantity` include these batches. Any other quantity in those two
    fields has its full shelf life on arrival.
    """

    point: IntArray = field(default_factory=create_empty_ints)
    period: IntArray = field(default_factory=create_empty_ints)  # The arrival period, or 0 for stock on hand.
    last_use_period: IntArray = field(
        default_factory=create_empty_ints
    )  # At least `period`. It may lie past the horizon.
    quantity: FloatArray = field(default_factory=create_empty_floats)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stores(KeyedTable):
    capacity: FloatArray = field(default_factory=create_empty_floats)


class Source(IntEnum):
    MAKE = 0
    BUY = 1
    TRANSFER = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Routes:
    """The supply routes, sorted by stock point and then by priority."""

    point: IntArray
    name: tuple[str, ...]  # Blank for the default route of a stock point without named routes.
    source: IntArray  # A Source.
    supplier: tuple[str, ...]
    origin: IntArray  # The origin stock point of a transfer, or NO_INDEX.
    yields: FloatArray
    lot_multiple: FloatArray  # 0: any quantity.
    in_whole_units: BoolArray  # lot_multiple defaulted to 1 because the item's unit is discrete.
    min_lot: FloatArray
    max_lot: FloatArray  # The maximum quantity per run.
    setup_cost: FloatArray  # Charged per run, even with a carried-over set-up.
    # Grids, by period of release
    unit_cost: FloatArray  # The production, purchase or transport cost per unit started.
    transit_cost: FloatArray  # The holding cost per unit for the whole transit time of a transfer.
    arrival_period: IntArray  # The arrival period. It is non-decreasing and may lie after the horizon.
    is_open: BoolArray  # The route is valid, has a valid bill of materials, and has a resource or a working day.
    lacks_bom: BoolArray  # The route, or a phantom that it uses, has BOM lines and none of them is valid.
    firm_quantity: FloatArray
    is_firm: BoolArray

    def __len__(self) -> int:
        return len(self.point)

    @cached_property
    def min_order(self) -> FloatArray:
        """The smallest positive order that each route's lot rules allow, or 0 if they allow any quantity."""
        rounded_min_lot = round_to_lots(self.min_lot, self.lot_multiple, round_up=True, tolerance=1e-9)
        return np.maximum(rounded_min_lot, self.lot_multiple)

    def round_up_quantity(self, route: int, quantity: float) -> float:
        """Return the smallest order of at least `quantity` that the lot rules of `route` allow."""
        lot_multiple, min_quantity = self.lot_multiple[route], max(quantity, self.min_order[route])
        return float(
            round_to_lots(
                min_quantity, lot_multiple, round_up=True, tolerance=1e-12 * min_quantity / (lot_multiple or 1.0)
            )
        )

    @cached_property
    def can_order(self) -> BoolArray:
        """A `[route, period]` mask of the orders a plan can choose: open, not firm, and arriving within the horizon."""
        arrives_in_horizon: BoolArray = self.arrival_period < self.arrival_period.shape[1]
        return self.is_open & ~self.is_firm & arrives_in_horizon

    @cached_property
    def variable_cost(self) -> FloatArray:
        """The unit cost plus the transit cost, as `[route, period]`. It excludes the cost of inputs."""
        return self.unit_cost + self.transit_cost if self.transit_cost.any() else self.unit_cost


@dataclass(frozen=True, eq=False)
class Inputs:
    """The stock that routes consume at release: components or, for a transfer, the item at the origin site."""

    route: IntArray
    point: IntArray
    quantity: FloatArray  # For each unit started.
    first_period: IntArray  # The line is valid for release periods in [first_period, end_period).
    end_period: IntArray

    def __len__(self) -> int:
        return len(self.route)

    def get_unit_quantities(self, horizon: int) -> FloatArray:
        """Return the input quantity per unit started, as `[line, release period]`.

        If every line is valid in all `horizon` periods, the result has a single column that broadcasts.
        """
        if not self.first_period.any() and (self.end_period >= horizon).all():
            return self.quantity[:, None]
        periods = np.arange(horizon)
        is_valid = (periods >= self.first_period[:, None]) & (periods < self.end_period[:, None])
        return np.where(is_valid, self.quantity[:, None], 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """The use of resources by routes. There is at most one step for each route and resource."""

    route: IntArray
    resource: IntArray
    hours_per_unit: FloatArray
    setup_hours: FloatArray
    setup_cost: FloatArray
    group: IntArray  # The 0-based set-up group index on a sequenced resource, and otherwise 0.
    group_name: tuple[str, ...]  # The routing's setup_group, or else the item code.
    pinned_position: (
        IntArray  # `[step, period]`. A positive value is the step's required relative position, if it runs.
    )

    def __len__(self) -> int:
        return len(self.route)


@dataclass(frozen=True, eq=False, kw_only=True)
class Capacities(KeyedTable):
    """The resources, with their capacities, costs and set-up rules."""

    overtime_cost: FloatArray
    idle_cost: FloatArray
    min_utilization: FloatArray
    max_items: FloatArray  # The maximum items with orders per period: 1 if exclusive, infinite if unlimited.
    carry_over: BoolArray  # A set-up lasts into the next period.
    is_sequenced: BoolArray  # The runs are ordered, with a changeover between consecutive runs.
    initial_setup: IntArray  # The initial set-up's route. NO_INDEX if there is none or no carry-over.
    # Grids
    capacity: FloatArray
    max_overtime: FloatArray
    is_closed: BoolArray  # The period has no working day, and the capacity table gives it no hours.


@dataclass(frozen=True, eq=False)
class Changeovers:
    """The changeover matrices of the sequenced resources, flattened and concatenated.

    The entry from set-up group `a` to group `b` on resource `k` is at `offsets[k] + a * group_counts[k] + b`. The
    diagonal applies between two items of the same group. NaN means that the following step's own set-up applies.
    """

    offsets: IntArray
    group_counts: IntArray
    hours: FloatArray = field(default_factory=create_empty_floats)
    cost: FloatArray = field(default_factory=create_empty_floats)


@dataclass(frozen=True, eq=False)
class HourLimits:
    """Limits on a resource's total hours and total overtime in a range of periods. A limit may be infinite."""

    resource: IntArray = field(default_factory=create_empty_ints)
    first_period: IntArray = field(default_factory=create_empty_ints)
    end_period: IntArray = field(default_factory=create_empty_ints)
    max_hours: FloatArray = field(default_factory=create_empty_floats)
    max_overtime: FloatArray = field(default_factory=create_empty_floats)

    def __len__(self) -> int:
        return len(self.resource)

    def sum_hours(self, hours: FloatArray) -> FloatArray:
        """Sum the `[resource, period]` grid `hours` over the resource and period range of each limit."""
        periods = np.arange(hours.shape[1])
        is_in_range = (periods >= self.first_period[:, None]) & (periods < self.end_period[:, None])
        total_hours: FloatArray = np.where(is_in_range, hours[self.resource], 0.0).sum(axis=1)
        return total_hours
