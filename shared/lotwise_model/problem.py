"""The Problem class: a plant compiled into stock points and routes.

A Plant holds the input tables. A Problem has every default filled in and every date converted to a period index. The
evaluator and the planning methods read only the Problem.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lotwise_model.arrays import NO_INDEX, TOLERANCE, BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.bom import compute_low_level_codes, group_by_level
from lotwise_model.problem_tables import (
    Batches,
    Capacities,
    Changeovers,
    HourLimits,
    Inputs,
    Routes,
    Steps,
    StockPoints,
    Stores,
)
from lotwise_model.tables import Bom, Periods


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The input to every planning method. A `quantities` parameter is always a `[route, release period]` grid."""

    periods: Periods
    points: StockPoints
    routes: Routes
    inputs: Inputs
    steps: Steps
    resources: Capacities
    changeovers: Changeovers
    hour_limits: HourLimits = field(default_factory=HourLimits)
    stores: Stores = field(default_factory=Stores)
    batches: Batches = field(default_factory=Batches)
    frozen_periods: int = 0  # The number of leading periods in which a previous plan's orders were made firm.

    @property
    def horizon(self) -> int:
        return len(self.periods)

    @property
    def point_shape(self) -> tuple[int, int]:
        return len(self.points), self.horizon

    @property
    def route_shape(self) -> tuple[int, int]:
        return len(self.routes), self.horizon

    # Routes

    @cached_property
    def route_starts(self) -> IntArray:
        """Route index offsets: stock point `p` has the routes in `range(route_starts[p], route_starts[p + 1])`."""
        return np.searchsorted(self.routes.point, np.arange(len(self.points) + 1))

    @cached_property
    def has_one_route_per_point(self) -> bool:
        """Whether every stock point has exactly one route, in which case route and stock point indices coincide."""
        return bool((np.diff(self.route_starts) == 1).all())

    @cached_property
    def first_route(self) -> IntArray:
        """The highest-priority route of each stock point, or NO_INDEX if it has none."""
        return np.where(np.diff(self.route_starts) > 0, self.route_starts[:-1], NO_INDEX)

    @cached_property
    def first_open_route(self) -> IntArray:
        """The index of the first open route, as `[point, release period]`. If none is open, it is the first route."""
        route_count = len(self.routes)
        first_routes = np.full(self.point_shape, route_count)
        np.minimum.at(
            first_routes, self.routes.point, np.where(self.routes.is_open, np.arange(route_count)[:, None], route_count)
        )
        return np.where(first_routes < route_count, first_routes, self.first_route[:, None])

    def format_route_label(self, route: int) -> str:
        """Return the name of `route` for messages: its stock point id, followed by the route name if it has one."""
        point_id, route_name = self.points.ids[self.routes.point[route]], self.routes.name[route]
        return f"{point_id} ({route_name})" if route_name else point_id

    def find_latest_releases(self, route_indices: IntArray) -> IntArray:
        """Return the last release period whose order arrives by each period, or NO_INDEX if there is none.

        The result has a row for each of `route_indices` and a column for each period.
        """
        arrival_periods, column_count = (
            np.minimum(self.routes.arrival_period[route_indices], self.horizon),
            self.horizon + 1,
        )
        cells = np.arange(len(route_indices))[:, None] * column_count + arrival_periods
        arrival_counts = np.bincount(cells.ravel(), minlength=len(route_indices) * column_count).reshape(
            -1, column_count
        )
        return np.cumsum(arrival_counts[:, :-1], axis=1) - 1

    # BOM levels

    @cached_property
    def levels(self) -> IntArray:
        """The low-level code of each stock point. A stock point's code is smaller than the codes of its inputs.

        Lanes may run in both directions, so a transfer's origin counts as an input only if the transfer is the first
        route.
        """
        routes, inputs = self.routes, self.inputs
        parent_points = routes.point[inputs.route]
        is_counted = (routes.origin[inputs.route] == NO_INDEX) | (self.first_route[parent_points] == inputs.route)
        lines = Bom(parent_points[is_counted], inputs.point[is_counted], inputs.quantity[is_counted])
        return compute_low_level_codes(lines, len(self.points))

    @cached_property
    def is_input(self) -> BoolArray:
        """A mask of the stock points that are an input of any route."""
        return np.bincount(self.inputs.point, minlength=len(self.points)) > 0

    @cached_property
    def is_perishable(self) -> BoolArray:
        """A mask of the stock points that have a shelf life or a batch with an expiry date."""
        has_batches = np.bincount(self.batches.point, minlength=len(self.points)) > 0
        return np.isfinite(self.points.shelf_life) | has_batches

    @cached_property
    def exploded_demand(self) -> FloatArray:
        """The demand exploded through the first routes, lot for lot and without netting, as `[point, period]`.

        A release that would precede the horizon is moved to the first period.
        """
        routes, inputs, gross_demand = self.routes, self.inputs, self.points.outside_demand.copy()
        first_route_lines = np.flatnonzero(self.first_route[routes.point[inputs.route]] == inputs.route)
        for level_rows in group_by_level(self.levels[routes.point[inputs.route[first_route_lines]]]):
            lines = first_route_lines[level_rows]
            route_indices = inputs.route[lines]
            release_period = np.maximum(self.find_latest_releases(route_indices), 0)
            is_valid = (release_period >= inputs.first_period[lines, None]) & (
                release_period < inputs.end_period[lines, None]
            )
            usage = (
                gross_demand[routes.point[route_indices]]
                * (inputs.quantity[lines] / routes.yields[route_indices])[:, None]
            )
            np.add.at(gross_demand, (inputs.point[lines, None], release_period), usage * is_valid)
        return gross_demand

    # Effects of order quantities

    def sum_by_point(self, quantities: FloatArray) -> FloatArray:
        """Sum the `[route, period]` grid `quantities` into a `[point, period]` grid."""
        return (
            quantities
            if self.has_one_route_per_point
            else sum_rows_by_group(self.routes.point, quantities, len(self.points))
        )

    def count_runs(self, quantities: FloatArray) -> FloatArray:
        """Return the number of runs of each order, as `[route, period]`.

        The count is `ceil(quantity / max_lot)`, and at least 1 for a positive quantity.
        """
        if np.isinf(self.routes.max_lot).all():
            return (quantities > 0).astype(np.float64)
        run_count = np.ceil(quantities / self.routes.max_lot[:, None] - TOLERANCE)
        return np.where(quantities > 0, np.maximum(run_count, 1.0), 0.0)

    def compute_arrivals(self, quantities: FloatArray) -> FloatArray:
        """Return the arrivals from `quantities` after lead time and yield, as `[point, period]`."""
        routes, horizon = self.routes, self.horizon
        order_cells = np.flatnonzero((quantities != 0) & (routes.arrival_period < horizon))
        route_indices = order_cells // horizon
        cells = routes.point[route_indices] * horizon + routes.arrival_period.take(order_cells)
        arrivals = np.bincount(
            cells, quantities.take(order_cells) * routes.yields[route_indices], len(self.points) * horizon
        )
        return arrivals.astype(np.float64, copy=False).reshape(self.point_shape)

    def compute_usage(self, quantities: FloatArray) -> FloatArray:
        """Return the inputs that `quantities` consume, as `[point, period]`."""
        line_usage = quantities[self.inputs.route].astype(np.float64, copy=False)
        line_usage *= self.inputs.get_unit_quantities(self.horizon)
        return sum_rows_by_group(self.inputs.point, line_usage, len(self.points))

    def compute_cumulative_supply(self, arrivals: FloatArray) -> FloatArray:
        """Return the stock on hand plus cumulative receipts and `arrivals`, as `[point, period]`."""
        cumulative_supply = self.points.receipt_quantity + arrivals
        np.cumsum(cumulative_supply, axis=1, out=cumulative_supply)
        cumulative_supply += self.points.on_hand[:, None]
        return cumulative_supply

    def compute_load(self, quantities: FloatArray, setup_hours: FloatArray) -> FloatArray:
        """Return the load in hours, as `[resource, period]`.

        Args:
            quantities: The quantity started, as `[route, period]`.
            setup_hours: The hours of set-ups and changeovers, as `[step, period]`.
        """
        steps = self.steps
        hours = quantities[steps.route].astype(np.float64, copy=False)
        hours *= steps.hours_per_unit[:, None]
        hours += setup_hours
        return sum_rows_by_group(steps.resource, hours, len(self.resources))

    def get_changeover(self, from_steps: IntArray, to_steps: IntArray) -> tuple[FloatArray, FloatArray]:
        """Look up changeovers on sequenced resources.

        Args:
            from_steps: The preceding steps, with NO_INDEX where the resource has no set-up.
            to_steps: The following steps.

        Returns:
            The hours and the cost of each changeover.
        """
        steps, changeovers, route_items = self.steps, self.changeovers, self.points.item[self.routes.point]
        resource_indices = steps.resource[to_steps]
        entry_indices = (
            changeovers.offsets[resource_indices]
            + steps.group[from_steps] * changeovers.group_counts[resource_indices]
            + steps.group[to_steps]
        )
        entry_indices = np.where(from_steps == NO_INDEX, changeovers.offsets[resource_indices], entry_indices)
        has_entry = (from_steps != NO_INDEX) & ~np.isnan(changeovers.hours[entry_indices])
        is_item_change = (from_steps == NO_INDEX) | (
            route_items[steps.route[from_steps]] != route_items[steps.route[to_steps]]
        )
        return (
            np.where(has_entry, changeovers.hours[entry_indices], steps.setup_hours[to_steps]) * is_item_change,
            np.where(has_entry, changeovers.cost[entry_indices], steps.setup_cost[to_steps]) * is_item_change,
        )

    @cached_property
    def initial_step(self) -> IntArray:
        """The step that each resource is initially set up for, or NO_INDEX."""
        steps, initial_steps = self.steps, np.full(len(self.resources), NO_INDEX)
        matching_steps = np.flatnonzero(self.resources.initial_setup[steps.resource] == steps.route)
        initial_steps[steps.resource[matching_steps]] = matching_steps
        return initial_steps

    # Every plan includes the firm orders, so the hard limits are relaxed to allow them.

    @cached_property
    def firm_load(self) -> FloatArray:
        """The hours of the firm orders as `[resource, period]`, assuming no carry-over and the longest changeovers."""
        if not self.routes.firm_quantity.any():
            return np.zeros(self.resources.capacity.shape)
        steps, runs = self.steps, self.count_runs(self.routes.firm_quantity)[self.steps.route]
        setup_hours = steps.setup_hours[:, None] * runs
        for step in np.flatnonzero(self.resources.is_sequenced[steps.resource] & runs.any(axis=1)).tolist():
            predecessors = np.append(np.flatnonzero(steps.resource == steps.resource[step]), NO_INDEX)
            max_changeover_hours = self.get_changeover(predecessors, np.full(len(predecessors), step))[0].max()
            setup_hours[step] += (max_changeover_hours - steps.setup_hours[step]) * (runs[step] > 0)
        return self.compute_load(self.routes.firm_quantity, setup_hours)

    @cached_property
    def load_limit(self) -> FloatArray:
        """The maximum hours in a valid plan, as `[resource, period]`."""
        return np.maximum(self.resources.capacity + self.resources.max_overtime, self.firm_load)

    @cached_property
    def effective_hour_limits(self) -> tuple[FloatArray, FloatArray]:
        """The maximum total hours and overtime in a valid plan, for each row of `hour_limits`."""
        limits, overtime = self.hour_limits, np.maximum(self.firm_load - self.resources.capacity, 0.0)
        return (
            np.maximum(limits.max_hours, limits.sum_hours(self.firm_load)),
            np.maximum(limits.max_overtime, limits.sum_hours(overtime)),
        )

    @cached_property
    def fixed_supply(self) -> FloatArray:
        """The cumulative supply from stock on hand, receipts and firm orders, as `[point, period]`."""
        return self.compute_cumulative_supply(self.compute_arrivals(self.routes.firm_quantity))

    @cached_property
    def allowed_input_shortage(self) -> FloatArray:
        """The input shortage allowed in a valid plan, as `[point, period]`: the cumulative usage of firm orders.

        Frozen orders contribute only the usage that fixed supply did not cover. Otherwise a later order could use
        components that a frozen order has already consumed.
        """
        if not self.routes.firm_quantity.any():
            return np.zeros(self.point_shape)
        return np.cumsum(self.compute_usage(self.routes.firm_quantity), axis=1) - self.covered_frozen_usage

    @cached_property
    def covered_frozen_usage(self) -> FloatArray:
        """The cumulative usage of frozen orders that fixed supply covers, as `[point, period]`.

        It is 0 for perishable inputs, which may have expired or been sold before they were needed.
        """
        if not self.frozen_periods:
            return np.zeros(self.point_shape)
        is_frozen = np.arange(self.horizon) < self.frozen_periods
        cumulative_usage = np.cumsum(self.compute_usage(self.routes.firm_quantity * is_frozen), axis=1)
        return np.where(self.is_perishable[:, None], 0.0, np.minimum(cumulative_usage, self.fixed_supply))
