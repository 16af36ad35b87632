"""The `orders`, `purchases` and `transfers` reports."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.results.dates import compute_order_dates
from lotwise_model.results.orders import find_released_routes
from lotwise_model.results.report import Chart, Column, Level, Metric, Table
from lotwise_model.text.number_format import Kind
from lotwise_model.text.routes import compute_purchase_mask
from lotwise_reporting.scope import ReportContent, Scope
from lotwise_reporting.tables.quantity_rows import QuantityRows
from lotwise_reporting.tables.rows import Rows, build_total_metric
from lotwise_reporting.tables.totals import Totals


@dataclass(frozen=True, eq=False)
class OrderSelection:
    """The orders that a report lists, sorted by period and then by route."""

    scope: Scope
    route_indices: IntArray
    period_indices: IntArray  # Column indices of the timeline.

    @classmethod
    def from_routes(cls, scope: Scope, route_mask: BoolArray) -> "OrderSelection":
        route_indices, period_indices = scope.find_nonzero_cells(
            scope.timeline.work.quantities, np.flatnonzero(route_mask)
        )
        sort_order = np.argsort(period_indices, kind="stable")
        return cls(scope, route_indices[sort_order], period_indices[sort_order])

    @cached_property
    def quantities(self) -> FloatArray:
        return self.scope.timeline.work.quantities[self.route_indices, self.period_indices]

    @cached_property
    def unit_costs(self) -> FloatArray:
        return self.scope.timeline.work.unit_cost[self.route_indices, self.period_indices]

    @property
    def count_metric(self) -> Metric:
        return Metric("orders", "Orders", Kind.COUNT, len(self.route_indices))

    def build_rows(self, *extra_totals: Totals) -> QuantityRows:
        return self.scope.build_quantity_rows(self.scope.problem.routes.point[self.route_indices], *extra_totals)

    def build_table(
        self, rows: QuantityRows, key: str, title: str, *extra_columns: Column, value_label: str = "Value"
    ) -> Table:
        """Return a table with one detail row for each order.

        Args:
            rows: The table builder from `build_rows`.
            key: The table's key.
            title: The table's title.
            *extra_columns: Columns to insert after the item's name columns.
            value_label: The header of the column that holds quantity times unit cost.
        """
        return rows.build_table(
            key,
            title,
            rows.build_text_column("period", self.scope.timeline.periods.ids, self.period_indices, Kind.PERIOD),
            *rows.name_columns,
            *extra_columns,
            *self._build_timing_columns(rows),
            (rows.build_sum_column if self._can_sum_quantities else rows.build_detail_column)(
                "quantity", "Quantity", Kind.QUANTITY, self.quantities
            ),
            rows.build_detail_column("unit_cost", "Unit cost", Kind.MONEY, self.unit_costs),
            rows.build_sum_column("value", value_label, Kind.MONEY, self.quantities * self.unit_costs),
        )

    def sum_by_period(self, values: FloatArray, group_indices: IntArray, group_count: int) -> FloatArray:
        """Sum `values`, one for each order, into [group, reported period]."""
        grid = np.zeros((group_count, len(self.scope.period_ids)))
        np.add.at(grid, (group_indices, self.period_indices - self.scope.period_slice.start), values)
        return grid

    def build_charts(self, title: str) -> list[Chart]:
        order_values = self.sum_by_period(self.quantities * self.unit_costs, np.zeros_like(self.route_indices), 1)
        value_column = Column("value", "Value", Kind.MONEY, order_values, self.scope.currency)
        return [Chart(title, self.scope.period_ids, value_column)] if order_values.any() else []

    @property
    def _can_sum_quantities(self) -> bool:
        """False if transfers are mixed with other orders, because a total would count shipped goods twice."""
        return len(set(self.scope.timeline.rates.is_transfer[self.route_indices].tolist())) < 2

    def _build_timing_columns(self, rows: Rows) -> Iterator[Column]:
        """Yield the due period, release date, due date and state columns."""
        timeline, routes = self.scope.timeline, self.scope.problem.routes
        period_labels, release_periods = (
            (*timeline.periods.ids, "after the horizon"),
            self.period_indices - timeline.closed_period_count,
        )
        due_periods = timeline.find_arrival_periods(self.route_indices, self.period_indices)
        yield rows.build_text_column("due", period_labels, np.minimum(due_periods, len(period_labels) - 1), Kind.PERIOD)
        row_indices = np.arange(len(release_periods))
        release_dates, due_dates = compute_order_dates(
            self.scope.plant, self.route_indices, self.period_indices, due_periods
        )
        yield rows.build_text_column("release_date", release_dates, row_indices)
        yield rows.build_text_column("due_date", due_dates, row_indices)
        is_firm = routes.is_firm[self.route_indices, np.maximum(release_periods, 0)]
        plant = self.scope.plant
        released_orders = set(zip(find_released_routes(plant).tolist(), plant.as_released.period.tolist(), strict=True))
        is_released = [
            order in released_orders
            for order in zip(self.route_indices.tolist(), release_periods.tolist(), strict=True)
        ]
        state_indices = np.select([release_periods < 0, np.array(is_released, np.bool_), is_firm], [3, 2, 1], 0)
        yield rows.build_text_column("state", ("planned", "firm", "released", "closed"), state_indices)


def build_orders_report(scope: Scope) -> ReportContent:
    selected_orders = OrderSelection.from_routes(scope, scope.route_mask)
    rows = selected_orders.build_rows()
    table = selected_orders.build_table(
        rows, "orders", "What to make, buy and ship", *rows.build_source_columns(selected_orders.route_indices)
    )
    return ReportContent(
        (table,),
        (selected_orders.count_metric, build_total_metric(table["value"])),
        selected_orders.build_charts("Value ordered"),
    )


def build_purchases_report(scope: Scope) -> ReportContent:
    routes = scope.problem.routes
    selected_orders = OrderSelection.from_routes(scope, scope.route_mask & compute_purchase_mask(scope.problem))
    supplier_totals = Totals.from_names(Level.SUPPLIER, selected_orders.route_indices, supplier=routes.supplier)
    rows = selected_orders.build_rows(*[supplier_totals] * any(supplier_totals.get_labels("supplier")))
    source_columns = (
        rows.build_text_column(key, names, selected_orders.route_indices)
        for key, names in (("supplier", routes.supplier), ("route", routes.name))
    )
    table = selected_orders.build_table(rows, "orders", "What to order", *source_columns)

    supplier_rows = Rows(scope.plant, scope.period_ids, np.arange(supplier_totals.row_count))
    order_counts, supplier_values = (
        selected_orders.sum_by_period(order_values, supplier_totals.total_index_by_row, supplier_totals.row_count)
        for order_values in (
            np.ones_like(selected_orders.quantities),
            selected_orders.quantities * selected_orders.unit_costs,
        )
    )
    supplier_table = supplier_rows.build_table(
        "suppliers",
        "By supplier",
        supplier_rows.build_text_column(
            "supplier", [name or "(none named)" for name in supplier_totals.get_labels("supplier")]
        ),
        supplier_rows.build_sum_column("orders", "Orders", Kind.COUNT, order_counts),
        supplier_rows.build_sum_column("value", "Value", Kind.MONEY, supplier_values),
    )
    note = "An order is a purchase if its route is marked `buy`, or has neither a routing nor components."
    return ReportContent(
        (table, supplier_table),
        (selected_orders.count_metric, build_total_metric(table["value"])),
        selected_orders.build_charts("Value ordered"),
        [note],
    )


def build_transfers_report(scope: Scope) -> ReportContent:
    selected_orders = OrderSelection.from_routes(scope, scope.route_mask & scope.timeline.rates.is_transfer)
    routes, sites = scope.problem.routes, scope.plant.items.site
    origin_sites, destination_sites = (
        [sites[point] for point in route_points.tolist()] for route_points in (routes.origin, routes.point)
    )
    rows = selected_orders.build_rows(
        Totals.from_names(Level.LANE, selected_orders.route_indices, from_site=origin_sites, site=destination_sites)
    )
    from_site_column = rows.build_text_column("from_site", origin_sites, selected_orders.route_indices)
    shipment_table = selected_orders.build_table(
        rows, "orders", "What to ship", from_site_column, value_label="Transport cost"
    )
    headline = replace(selected_orders.count_metric, label="Shipments"), build_total_metric(shipment_table["value"])
    has_lanes = scope.timeline.rates.is_transfer.any()
    note = "A transfer counts in the period in which it leaves." if has_lanes else "The plant has no lanes."
    tables = _build_lane_table(selected_orders, origin_sites, destination_sites), shipment_table
    return ReportContent(tables, headline, selected_orders.build_charts("Transport cost"), [note])


def _build_lane_table(selected_orders: OrderSelection, origin_sites: list[str], destination_sites: list[str]) -> Table:
    """Return a table with one row for each route that has a shipment.

    `origin_sites` and `destination_sites` hold one site name for each route of the plant.
    """
    scope, used_routes = selected_orders.scope, np.unique(selected_orders.route_indices).tolist()
    used_routes.sort(key=lambda route: (origin_sites[route], destination_sites[route]))
    route_indices, row_by_route = np.array(used_routes, np.int64), np.zeros(len(origin_sites), np.int64)
    row_by_route[route_indices] = np.arange(len(route_indices))
    lane_totals = Totals.from_names(Level.LANE, route_indices, from_site=origin_sites, site=destination_sites)
    rows = scope.build_quantity_rows(scope.problem.routes.point[route_indices], lane_totals)
    quantities, transport_costs = (
        selected_orders.sum_by_period(values, row_by_route[selected_orders.route_indices], len(route_indices))
        for values in (selected_orders.quantities, selected_orders.quantities * selected_orders.unit_costs)
    )
    to_site_column = replace(
        rows.build_text_column("site", destination_sites, route_indices), key="to_site", label="To site"
    )
    return rows.build_table(
        "lanes",
        "By lane and item",
        rows.build_text_column("from_site", origin_sites, route_indices),
        to_site_column,
        *rows.name_columns,
        rows.build_sum_column("quantity", "Quantity", Kind.QUANTITY, quantities),
        rows.build_sum_column("value", "Transport cost", Kind.MONEY, transport_costs),
    ).hide_columns("site")
