"""Resource load: the heat map, and the details of one of its cells."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise_model.arrays import FloatArray, IntArray, compute_tolerance
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.results.report import Chart, Column, Table
from lotwise_model.text.number_format import Kind, compute_percent

_BAND_THRESHOLDS = (
    0,
    50,
    75,
    90,
)  # Thresholds in percent of capacity. "overtime" and "overloaded" follow the last band.


class HeatCell(NamedTuple):
    period_id: str
    utilization: float  # In percent. NaN where there is no capacity.
    band: str
    load: float
    capacity: float


class HeatRow(NamedTuple):
    resource_id: str
    utilization: float  # In percent, over the whole horizon.
    cells: list[HeatCell]


@dataclass(frozen=True)
class CellLoad:
    resource_id: str
    heat: HeatCell
    overtime: float
    max_overtime: float
    item_table: Table
    chart: Chart


def sort_resources_by_load(evaluation: Evaluation) -> IntArray:
    """Return resource indices by descending overload hours, and then by descending utilisation."""
    return np.lexsort((-np.nan_to_num(_compute_utilization(evaluation)), -evaluation.overload_hours.sum(axis=1)))


def build_heat_map(evaluation: Evaluation, resource_indices: IntArray) -> list[HeatRow]:
    resource_ids, utilizations = evaluation.plant.resources.ids, _compute_utilization(evaluation)
    return [
        HeatRow(resource_ids[resource], utilizations[resource], _build_heat_cells(evaluation, resource))
        for resource in resource_indices.tolist()
    ]


def build_load_chart(evaluation: Evaluation, resource: int | None = None) -> Chart:
    """Return a chart of load and capacity for `resource`, or for all resources if it is None."""
    rows = slice(None) if resource is None else [resource]
    load, capacity = (
        Column(label.lower(), label, Kind.HOURS, grid[rows].sum(axis=0, keepdims=True))
        for label, grid in (("Load", evaluation.load), ("Capacity", evaluation.problem.resources.capacity))
    )
    return Chart("Load against capacity", evaluation.plant.periods.ids, load, (capacity,))


def build_cell_load(evaluation: Evaluation, resource: int, period: int) -> CellLoad:
    problem = evaluation.problem
    step_indices = np.flatnonzero(problem.steps.resource == resource)
    routes = problem.steps.route[step_indices]
    point_ids = [problem.points.ids[point] for point in problem.routes.point[routes].tolist()]
    quantities, setup_hours = evaluation.plan.quantities[routes, period], evaluation.setup_hours[step_indices, period]
    hours = problem.steps.hours_per_unit[step_indices] * quantities + setup_hours
    sorted_indices = [
        index for index in np.argsort(-hours, kind="stable").tolist() if hours[index] or quantities[index]
    ]
    table = Table.from_rows(
        "items",
        "Items that load it",
        {
            "item": Kind.ITEM,
            "route": Kind.TEXT,
            "quantity": Kind.QUANTITY,
            "set-up": Kind.HOURS,
            "in_all": Kind.HOURS,
        },
        (
            (point_ids[index], problem.routes.name[routes[index]], quantities[index], setup_hours[index], hours[index])
            for index in sorted_indices
        ),
    ).hide_blank_columns()
    if len(set(table["item"].texts)) == len(table):  # The route is needed only to tell two rows apart.
        table = table.hide_columns("route")
    return CellLoad(
        problem.resources.ids[resource],
        _build_heat_cells(evaluation, resource)[period],
        float(evaluation.overtime[resource, period]),
        float(problem.resources.max_overtime[resource, period]),
        table,
        build_load_chart(evaluation, resource),
    )


def _compute_utilization(evaluation: Evaluation) -> FloatArray:
    return compute_percent(evaluation.load.sum(axis=1), evaluation.problem.resources.capacity.sum(axis=1))


def _build_heat_cells(evaluation: Evaluation, resource: int) -> list[HeatCell]:
    load, capacity = evaluation.load[resource], evaluation.problem.resources.capacity[resource]
    utilizations = compute_percent(load, capacity)
    bands = np.select(
        [evaluation.overload_hours[resource] > 0, evaluation.overtime[resource] > compute_tolerance(capacity)],
        ["overloaded", "overtime"],
        np.char.mod("heat%d", np.searchsorted(_BAND_THRESHOLDS, np.nan_to_num(utilizations))),
    )
    columns = (column.tolist() for column in (utilizations, bands, load, capacity))
    return list(map(HeatCell, evaluation.plant.periods.ids, *columns))
