"""The tables that `lotwise demo` prints, reduced to fit a small terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from lotwise_model.plan import mark_changed_orders
from lotwise_model.plant import Plant
from lotwise_model.results.report import Level, Report
from lotwise_model.results.result import Result

_PERIOD_COLUMN_WIDTH = 8


def build_forecast_table(plant: Plant, lines: Iterable[Mapping[str, Any]]) -> Table:
    table = _create_table(["Item", "Product", "Month"], ["Was", "Now"])
    for line in lines:
        item_index, period = plant.items.index[line["item"]], plant.periods.index[line["period"]]
        old_quantity, new_quantity = (
            f"{plant.demand.ordinary[item_index, period]:,.0f}",
            Text(f"{line['quantity']:,}", "cyan"),
        )
        table.add_row(line["item"], plant.items.description[item_index], line["period"], old_quantity, new_quantity)
    return table


def build_plan_table(old_result: Result, new_result: Result) -> Table:
    plant, orders = new_result.plant, new_result.plan.orders
    table, changed_mask = (
        _create_period_table(["Item", "Product"], plant.periods.ids),
        mark_changed_orders(orders, old_result.plan.orders),
    )
    for item_index, item_labels in enumerate(zip(plant.items.ids, plant.items.description, strict=True)):
        cells = (
            _format_cell(f"{quantity:,.0f}", "*", "bold cyan")
            if is_changed
            else _format_cell(f"{quantity:,.0f}" if quantity else "·")
            for quantity, is_changed in zip(orders[item_index], changed_mask[item_index], strict=True)
        )
        table.add_row(*item_labels, *cells)
    table.add_row()
    for resource_id, utilizations in zip(plant.resources.ids, new_result.evaluation.load / plant.capacity, strict=True):
        table.add_row("Load", resource_id, *(_format_cell(f"{utilization:.0%}") for utilization in utilizations))
    return table


def build_variance_table(report: Report) -> Table:
    """Return a table of the products with a non-zero variance, followed by the totals."""
    table = _create_table(["", "Item", "Product"], ["First plan", "Now", "Difference"])
    for report_table in (report["production"], report["sales"]):
        budget, actual, difference = (report_table[key].numbers for key in ("budget", "actual", "difference"))
        title = report_table.title
        for row_index, aggregation_level in enumerate(report_table.levels):
            formatted_values = (
                f"{budget[row_index]:,.0f}",
                f"{actual[row_index]:,.0f}",
                f"{difference[row_index]:+,.0f}",
            )
            if aggregation_level is Level.OVERALL:
                table.add_row(title, "", "All products", *formatted_values, style="bold")
            elif aggregation_level is Level.DETAIL and difference[row_index]:
                table.add_row(
                    title,
                    report_table["item"].texts[row_index],
                    report_table["description"].texts[row_index],
                    *formatted_values,
                )
                title = ""
    return table


def build_weeks_table(report: Report) -> Table:
    item_table = report["items"]
    cover_column, table = item_table["weeks"], _create_period_table(["Group", "Business"], item_table.periods)
    suffixes = np.where(False if cover_column.estimated_mask is None else cover_column.estimated_mask, "+", "")
    for row_index, aggregation_level in enumerate(item_table.levels):
        cells = [
            _format_cell(f"{cover:.1f}", suffix)
            for cover, suffix in zip(cover_column.numbers[row_index], suffixes[row_index], strict=True)
        ]
        if aggregation_level is Level.OVERALL:
            table.add_row("All", "", *cells, style="bold")
        elif aggregation_level is Level.GROUP_AND_BUSINESS:
            table.add_row(item_table["group"].texts[row_index], item_table["business"].texts[row_index], *cells)
    return table


def _create_table(label_headers: Sequence[str], value_headers: Sequence[str] = ()) -> Table:
    table = Table(*label_headers, box=None, pad_edge=False, header_style="dim")
    for header in value_headers:
        table.add_column(header, justify="right")
    return table


def _create_period_table(label_headers: Sequence[str], period_ids: Sequence[str]) -> Table:
    return _create_table([*label_headers, *(period_id.rjust(_PERIOD_COLUMN_WIDTH) for period_id in period_ids)])


def _format_cell(text: str, suffix: str = "", style: str = "") -> Text:
    """Right-justify `text` and append `suffix`, so that digits line up whether or not a cell has a suffix."""
    return Text(text.rjust(_PERIOD_COLUMN_WIDTH) + suffix, style)
