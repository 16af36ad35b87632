"""The actuals sheet: the planned and recorded values of the first open period."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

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
from lotwise_model.arrays import NO_INDEX, BoolArray, FloatArray, IntArray
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.ledgers.actuals import compute_actual_quantities
from lotwise_model.plan import mark_changed_orders
from lotwise_model.tables import Ledger
from lotwise_model.text.number_format import Kind, format_number

HEADERS = ("Planned", "Actual", "Difference")
SECTION_TITLES = {"orders": "Orders started", "sales": "Sales and stock", "hours": "Hours"}


class _Series(NamedTuple):
    """The planned and actual values of one field, with an entry for each possible line of the sheet."""

    field: CellField
    labels: list[str]
    entity_indices: IntArray  # The index of each line's stock point or resource.
    route_names: tuple[str, ...]
    planned_values: FloatArray
    actual_values: FloatArray  # NaN where nothing is recorded.


def compute_unreleased_mask(evaluation: Evaluation) -> BoolArray:
    """Return a `[route]` mask: True if the first-period order is unreleased and has no recorded actual.

    Closing the period would count these orders as started. The mask is all False if no order of the period is released.
    """
    plant, planned_quantities = evaluation.plant, evaluation.plan.quantities
    is_released = compute_order_statuses(plant)[:, 0] == STATUSES.index(OrderStatus.RELEASED)
    return np.asarray(
        (planned_quantities[:, 0] > 0)
        & ~is_released
        & is_released.any()
        & np.isnan(_compute_recorded_starts(evaluation))
    )


def _compute_recorded_starts(evaluation: Evaluation) -> FloatArray:
    """Return the recorded quantity started on each route, or NaN if none is recorded."""
    plant, routes, planned_quantities = evaluation.plant, evaluation.problem.routes, evaluation.plan.quantities
    recorded_keys, actual_quantities = (
        set(plant.actuals_by_route.iterate_rows("item", "route", "period")),
        compute_actual_quantities(plant, planned_quantities)[:, 0],
    )
    is_recorded = mark_changed_orders(actual_quantities, planned_quantities[:, 0])
    is_recorded |= np.array(
        [(*key, 0) in recorded_keys for key in zip(routes.point.tolist(), routes.name, strict=True)], np.bool_
    )
    if plant.actuals:
        is_recorded |= ~np.isnan(plant.actuals.production[routes.point, len(plant.closed)]) & (
            routes.origin == NO_INDEX
        )
    return np.where(is_recorded, actual_quantities, np.nan)


class ActualsSheet:
    """Builds one section of the actuals sheet.

    Args:
        evaluation: The live plan.
        section: A key of `SECTION_TITLES`.
        preview_close: Returns the ledger that closing the period would store, or None if it is unknown.
    """

    def __init__(self, evaluation: Evaluation, section: str, preview_close: Callable[[], Ledger | None]) -> None:
        self._preview_close = cache(preview_close)
        self._evaluation, self._plant, self._is_by_resource = evaluation, evaluation.plant, section == "hours"
        if section == "hours":
            self._series = [self._build_total_series(CellField.HOURS, "Hours worked", evaluation.load)]
        elif section == "sales":
            self._series = [
                self._build_total_series(CellField.SALES, "Sold", evaluation.sales),
                self._build_total_series(CellField.CLOSING_STOCK, "Closing stock", evaluation.stock),
            ]
        else:
            self._series = [self._build_production_series()]

    @property
    def active_mask(self) -> BoolArray:
        """A mask of the stock points or resources that have a planned, recorded or default value."""
        mask = np.zeros(len(self._plant.resources if self._is_by_resource else self._plant.items), np.bool_)
        for series in self._series:
            has_default = np.abs(self._compute_default_values(series)) > 0
            mask[series.entity_indices[(series.planned_values > 0) | ~np.isnan(series.actual_values) | has_default]] = (
                True
            )
        return mask

    def build_block(self, entity_index: int) -> Block:
        items = self._plant.items
        entity_id = self._plant.resources.ids[entity_index] if self._is_by_resource else items.ids[entity_index]
        lines = [
            self._build_line(series, line_index, entity_id)
            for series in self._series
            for line_index in range(*np.searchsorted(series.entity_indices, [entity_index, entity_index + 1]))
            if series.field is not CellField.SALES
            or self._is_sold(entity_index)
            or not math.isnan(series.actual_values[line_index])
        ]
        if self._is_by_resource:
            return Block(entity_id, entity_id, "", lines)
        return Block(entity_id, items.code[entity_index], format_item_details(items, entity_index), lines)

    def _is_sold(self, point: int) -> bool:
        return bool(self._plant.outside_demand[point].any() or not self._plant.problem.is_input[point])

    def _build_line(self, series: _Series, line_index: int, entity_id: str) -> Line:
        planned_value, actual_value = (
            round(float(series.planned_values[line_index]), 6),
            float(series.actual_values[line_index]),
        )
        value_kind = Kind.HOURS if self._is_by_resource else Kind.QUANTITY
        key = build_cell_key(series.field, entity_id, series.route_names[line_index], self._plant.periods.ids[0])
        is_blank = math.isnan(actual_value)
        value = float(self._compute_default_values(series)[line_index]) if is_blank else actual_value
        is_different = bool(mark_changed_orders(np.array(value), np.array(planned_value)))
        if math.isnan(value):
            placeholder = "calculated at the close"
        else:
            placeholder = f"{format_number(value, value_kind)} expected" if is_different else "as planned"
        css_classes = "" if series.field is CellField.PRODUCTION else "derived"
        cells = [
            Cell(
                format_number(planned_value, value_kind),
                "" if planned_value else "z",
                value=format_full_precision(planned_value),
            ),
            Cell(
                format_number(actual_value, value_kind),
                css_classes,
                key=key,
                value=format_full_precision(actual_value),
                placeholder=placeholder * is_blank,
            ),
            Cell(
                f"{'+' * (value > planned_value)}{format_number(value - planned_value, value_kind)}" * is_different,
                "differs" * is_different,
            ),
        ]
        return Line(series.labels[line_index], cells)

    def _compute_default_values(self, series: _Series) -> FloatArray:
        """Return the values that closing the period would store for the blank lines of `series`, or NaN if unknown.

        Production defaults to the plan. Sales, stock and hours are derived from the recorded actuals, so they default
        to the plan only if no actual is recorded.
        """
        if series.field is CellField.PRODUCTION or not (self._plant.actuals or len(self._plant.actuals_by_route)):
            return series.planned_values
        if ledger := self._preview_close():
            return np.asarray(getattr(ledger, series.field)[:, len(self._plant.closed)])
        return np.full(len(series.planned_values), np.nan)

    def _get_recorded_values(self, field: CellField, row_count: int) -> FloatArray:
        actuals = self._plant.actuals
        return getattr(actuals, field)[:, len(self._plant.closed)] if actuals else np.full(row_count, np.nan)

    def _build_total_series(self, field: CellField, label: str, planned_grid: FloatArray) -> _Series:
        row_count = len(planned_grid)
        return _Series(
            field,
            [label] * row_count,
            np.arange(row_count),
            ("",) * row_count,
            planned_grid[:, 0],
            self._get_recorded_values(field, row_count),
        )

    def _build_production_series(self) -> _Series:
        evaluation, routes = self._evaluation, self._plant.problem.routes
        labels = [
            f"{label}, not released" if is_unreleased else label
            for label, is_unreleased in zip(
                list_route_labels(evaluation.problem), compute_unreleased_mask(evaluation), strict=True
            )
        ]
        planned_quantities, actual_quantities = evaluation.plan.quantities[:, 0], _compute_recorded_starts(evaluation)
        return _Series(CellField.PRODUCTION, labels, routes.point, routes.name, planned_quantities, actual_quantities)
