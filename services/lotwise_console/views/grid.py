"""The planning grid: items by periods, with editable forecasts and orders."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from lotwise_console.views.orders import STATUSES, OrderStatus, compute_order_statuses, list_route_labels
from lotwise_console.views.sheet import (
    Block,
    Cell,
    CellField,
    Line,
    build_cell_key,
    format_full_precision,
    format_item_details,
)
from lotwise_model.arrays import BoolArray, FloatArray
from lotwise_model.demand.forecasts import compute_demand_without_backlog
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plan import mark_changed_orders
from lotwise_model.results.orders import list_route_keys
from lotwise_model.text.number_format import Kind, choose_decimal_places, format_number
from lotwise_model.text.plan_exceptions import EntityType, Finding, Severity, list_findings
from lotwise_model.text.routes import list_supply_types

LAYOUTS = {
    "": "Demand, orders, stock",
    "routes": "Orders by route too",
    "demand": "Demand",
    "orders": "Orders",
    "stock": "Stock",
}
_CSS_CLASS_BY_FINDING = {"below_floor": "low", "waste": "expires", "above_ceiling": "high"}

RowGetter = Callable[[Evaluation], FloatArray]


class Grid:
    """Builds the grid for `evaluation`. Cells that differ from `live_evaluation`, if given, are highlighted."""

    def __init__(self, evaluation: Evaluation, live_evaluation: Evaluation | None = None) -> None:
        self._evaluation, self._plant, self._problem = evaluation, evaluation.plant, evaluation.problem
        self._live_evaluation = (
            live_evaluation if live_evaluation and _has_same_layout(evaluation, live_evaluation) else None
        )
        self._statuses, self._supply_types = compute_order_statuses(self._plant), list_supply_types(self._problem)
        self._forecasts = {
            plan_evaluation: compute_demand_without_backlog(plan_evaluation.plant)[0]
            for plan_evaluation in (evaluation, live_evaluation)
            if plan_evaluation
        }

    @property
    def attention_mask(self) -> BoolArray:
        """A `[point]` mask: True if the stock point has a finding that is more severe than a notice."""
        return np.asarray(np.any([finding.amounts.any(axis=1) for _, finding in self._findings], axis=0))

    @property
    def live_difference_mask(self) -> BoolArray:
        """A `[point]` mask: True if the orders, forecast or stock differ from the live plan."""
        evaluation, live_evaluation = self._evaluation, self._live_evaluation or self._evaluation
        orders_differ = (
            self._problem.sum_by_point(
                np.where(mark_changed_orders(evaluation.plan.quantities, live_evaluation.plan.quantities), 1.0, 0.0)
            )
            > 0
        )
        demand_differs = mark_changed_orders(self._forecasts[evaluation], self._forecasts[live_evaluation])
        return np.asarray(
            (orders_differ | demand_differs | mark_changed_orders(evaluation.stock, live_evaluation.stock)).any(axis=1)
        )

    @cached_property
    def forecast_mask(self) -> BoolArray:
        """A `[point]` mask: True if the stock point has outside demand or is not an input of any route."""
        is_sold = self._plant.outside_demand.any(axis=1) | self._forecasts[self._evaluation].any(axis=1)
        return np.asarray(is_sold | ~self._problem.is_input)

    def build_block(self, point: int, layout: str) -> Block:
        """Return the lines of `point` for `layout`, a key of `LAYOUTS`.

        The layouts "demand" and "orders" have one line per item, so that a column of values can be pasted.
        """
        items = self._plant.items
        line_builders = {
            "demand": self._build_demand_lines,
            "orders": self._build_order_lines,
            "stock": self._build_stock_lines,
        }
        lines = [
            line
            for layout_name, build_lines in line_builders.items()
            if layout in (layout_name, "", "routes")
            for line in build_lines(point, layout)
        ]
        return Block(items.ids[point], items.code[point], format_item_details(items, point), lines)

    def _build_demand_lines(self, point: int, layout: str) -> Iterator[Line]:
        def compute_requirements(evaluation: Evaluation) -> FloatArray:
            return np.asarray(evaluation.problem.points.outside_demand[point] + evaluation.usage[point])

        forecast, has_forecast = self._forecasts[self._evaluation][point], self.forecast_mask[point]
        if has_forecast:
            cells = self._build_cells(lambda evaluation: self._forecasts[evaluation][point])
            yield Line("Forecast", self._make_cells_editable(cells, CellField.FORECAST, point))
        if layout != "demand" and (
            not has_forecast or mark_changed_orders(compute_requirements(self._evaluation), forecast).any()
        ):
            yield Line("Required", self._build_cells(compute_requirements))

    def _build_order_lines(self, point: int, layout: str) -> Iterator[Line]:
        first_route, end_route = self._problem.route_starts[point : point + 2].tolist()
        if layout != "orders" and self._problem.points.receipt_quantity[point].any():
            yield Line(
                "Receipts", self._build_cells(lambda evaluation: evaluation.problem.points.receipt_quantity[point])
            )
        if layout == "routes" and end_route - first_route > 1:
            for route in range(first_route, end_route):
                route_name = self._problem.routes.name[route]
                cells = self._build_order_cells(slice(route, route + 1), CellField.ROUTE, point, route_name)
                yield Line(self._route_labels[route], cells)
        elif end_route > first_route:
            supply_types = set(self._supply_types[first_route:end_route])
            label = (
                "Orders"
                if len(supply_types) > 1
                else {"make": "Make", "buy": "Buy", "ship": "Ship in"}[supply_types.pop()]
            )
            yield Line(label, self._build_order_cells(slice(first_route, end_route), CellField.ORDERS, point))

    def _build_order_cells(self, route_slice: slice, field: CellField, point: int, route_name: str = "") -> list[Cell]:
        cells = self._make_cells_editable(
            self._build_cells(lambda evaluation: evaluation.plan.quantities[route_slice].sum(axis=0)),
            field,
            point,
            route_name,
        )
        status_indices, quantities = self._statuses[route_slice], self._evaluation.plan.quantities[route_slice]
        displayed_statuses = np.where(
            quantities.any(axis=0), (status_indices * (quantities > 0)).max(axis=0), status_indices.min(axis=0)
        )
        for period in np.flatnonzero(displayed_statuses).tolist():
            status = STATUSES[displayed_statuses[period]]
            cells[period] = _highlight_cell(cells[period], status, status.capitalize())
            if status is OrderStatus.RELEASED:
                cells[period] = cells[period]._replace(key="")
        is_forbidden = (status_indices == STATUSES.index(OrderStatus.FIRM)) & (quantities == 0)
        if len(status_indices) > 1:  # A total would otherwise hide a firm 0 on one of its routes.
            for period in np.flatnonzero(is_forbidden.any(axis=0)).tolist():
                labels = compress(self._route_labels[route_slice], is_forbidden[:, period])
                cells[period] = _highlight_cell(cells[period], "forbidden", f"Firm at 0: {'; '.join(labels)}")
        return cells

    def _build_stock_lines(self, point: int, _: str) -> Iterator[Line]:
        """Yield the expiry line, if any, and then the stock line. A shortage is shown as negative stock."""

        def compute_balance(evaluation: Evaluation) -> FloatArray:
            shortage = sum(
                grid[point]
                for grid in (
                    evaluation.backlog,
                    evaluation.rush_backlog,
                    evaluation.lost_sales,
                    evaluation.input_shortage,
                )
            )
            return np.asarray(np.where(np.round(shortage, 5) > 0, -shortage, evaluation.stock[point]))

        cells = self._build_cells(compute_balance)
        for css_class, finding in self._findings:
            for period in np.flatnonzero(finding.amounts[point]).tolist():
                cells[period] = _highlight_cell(
                    cells[period], css_class, f"{finding.label}: {format_number(finding.amounts[point, period])}"
                )
        if self._evaluation.waste[point].round(5).any():
            yield Line("Expires", self._build_cells(lambda evaluation: evaluation.waste[point]))
        yield Line("Stock", cells)

    @cached_property
    def _route_labels(self) -> list[str]:
        return list_route_labels(self._problem)

    @cached_property
    def _findings(self) -> list[tuple[str, Finding]]:
        return [
            (_CSS_CLASS_BY_FINDING.get(finding.key, "lacking"), finding)
            for finding in list_findings(self._evaluation)
            if finding.entity_type is EntityType.ITEM and finding.severity is not Severity.NOTICE
        ]

    def _build_cells(self, get_row: RowGetter) -> list[Cell]:
        values = get_row(self._evaluation).round(6)
        decimal_places = 0 if np.abs(values).max() >= 100 else choose_decimal_places(values, Kind.QUANTITY)
        cells = [
            Cell(
                format_number(value, decimal_places=decimal_places),
                "" if value else "z",
                value=format_full_precision(value),
            )
            for value in values.tolist()
        ]
        if self._live_evaluation:
            for period in np.flatnonzero(
                mark_changed_orders(values, live_values := get_row(self._live_evaluation))
            ).tolist():
                cells[period] = _highlight_cell(
                    cells[period], "differs", f"In the live plan: {format_number(live_values[period])}"
                )
        return cells

    def _make_cells_editable(self, cells: list[Cell], field: CellField, point: int, route_name: str = "") -> list[Cell]:
        point_id, period_ids = self._plant.items.ids[point], self._plant.periods.ids
        return [
            cell._replace(key=build_cell_key(field, point_id, route_name, period_id))
            for cell, period_id in zip(cells, period_ids, strict=True)
        ]


def _highlight_cell(cell: Cell, css_class: str, note: str) -> Cell:
    return cell._replace(
        css_classes=f"{cell.css_classes} {css_class}".strip(), note="\n".join(filter(None, (cell.note, note)))
    )


def _has_same_layout(first_evaluation: Evaluation, second_evaluation: Evaluation) -> bool:
    layouts = [
        (evaluation.plant.periods.ids, evaluation.plant.items.ids, list_route_keys(evaluation.plant))
        for evaluation in (first_evaluation, second_evaluation)
    ]
    return layouts[0] == layouts[1]
