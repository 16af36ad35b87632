"""The production plan: opening stock, production and sales (Varol's appendix C)."""

from dataclasses import replace

import numpy as np

from lotwise_model.arrays import FloatArray
from lotwise_model.results.report import Chart, Column
from lotwise_model.text.number_format import Kind
from lotwise_reporting.scope import ReportContent, Scope


def build_plan_report(scope: Scope) -> ReportContent:
    timeline, rows = scope.timeline, scope.build_quantity_rows()

    def build_flow_column(key: str, label: str, grid: FloatArray, *, hide_if_zero: bool = False) -> Column:
        """Return a quantity column with totals over the rows and the periods.

        Args:
            key: The column's key in CSV and JSON.
            label: The column's header.
            grid: The quantities, `[stock point, timeline period]`.
            hide_if_zero: Whether to hide the column if all reported values are zero.
        """
        return rows.build_sum_column(
            key, label, Kind.QUANTITY, scope.slice_grid(grid, rows.entity_indices), hide_if_zero=hide_if_zero
        )

    def build_stock_column(key: str, label: str, grid: FloatArray) -> Column:
        return rows.build_snapshot_column(key, label, Kind.QUANTITY, scope.slice_grid(grid, rows.entity_indices))

    production_column = build_flow_column("production", "Production", timeline.production)
    arrivals_column = build_flow_column("arrivals", "Arrivals", timeline.arrivals)
    sales_column = build_flow_column("sales", "Sales", timeline.sales)
    are_arrivals_equal_to_production = np.allclose(arrivals_column.numbers, production_column.numbers, equal_nan=True)
    table = rows.build_table(
        "items",
        "Stock, production and sales",
        *rows.name_columns,
        build_stock_column("opening_stock", "Opening stock", timeline.opening_stock),
        production_column,
        replace(arrivals_column, is_visible=not are_arrivals_equal_to_production),
        build_flow_column("usage", "Used by parents", timeline.usage, hide_if_zero=True),
        build_flow_column("sent", "Sent to other sites", timeline.shipments, hide_if_zero=True),
        sales_column,
        build_flow_column("waste", "Expired", timeline.waste, hide_if_zero=True),
        build_flow_column("count_difference", "Count difference", timeline.count_difference, hide_if_zero=True),
        build_stock_column("closing_stock", "Closing stock", timeline.closing_stock),
        build_flow_column("lost", "Sales lost", timeline.lost_sales, hide_if_zero=True),
    )
    chart = Chart(
        rows.qualify_label("Production and sales"),
        scope.period_ids,
        rows.get_chart_series(production_column),
        (rows.get_chart_series(sales_column),),
    )
    note = (
        "Production is what is started, to be made or bought. Arrivals follow after lead time and yield, "
        "and include open receipts and what comes from other sites."
    )
    notes = [*[note] * (not are_arrivals_equal_to_production), *scope.item_notes]
    return ReportContent(
        (table,),
        (*rows.build_headline(production_column), *rows.build_headline(sales_column)),
        (chart,),
        notes,
    )
