"""Recording of actuals, and parsing of the ledger lines that actuals and budgets share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, LineReader, open_reader, summarize_field
from lotwise_model.arrays import NO_INDEX
from lotwise_model.ledgers.ledgers import create_empty_ledger, overlay_ledger
from lotwise_model.plant import Plant
from lotwise_model.problem_tables import Source
from lotwise_model.tables import ActualsByRoute, Ledger
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.rows import Row, to_rows, to_table

L = TypeVar("L", bound=Ledger)

_ITEM_METRICS = ("production", "sales", "labour_amount", "closing_stock")


def record_actuals(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Record the actuals in `lines`.

    An item's total production replaces its production by route in the same period, and vice versa. Transfers are
    recorded separately.
    """
    new_actuals, route_rows = create_empty_ledger(Ledger, plant), []
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            if line.get("route") and (row := _read_route_row(line, reader)):
                route_rows.append(row)
                line = {field_name: value for field_name, value in line.items() if field_name != "production"}
                if not any(field_name in line for field_name in _ITEM_METRICS):
                    continue
            _write_ledger_line(new_actuals, line, reader)

    actuals, closed_period_count = (
        overlay_ledger(plant.actuals or create_empty_ledger(Ledger, plant), new_actuals),
        len(plant.closed),
    )
    production_totals = new_actuals.production[:, closed_period_count:]
    for row in route_rows:
        if not _is_transfer(plant, row):
            actuals.production[row["item"], closed_period_count + row["period"]] = production_totals[
                row["item"], row["period"]
            ]
    retained_rows = [
        row
        for row in to_rows(plant.actuals_by_route)
        if np.isnan(production_totals[row["item"], row["period"]]) or _is_transfer(plant, row)
    ]
    actuals_by_route = to_table(ActualsByRoute, retained_rows).upsert_rows(to_table(ActualsByRoute, route_rows))
    description = f"Actuals of {summarize_field(lines, 'period')}, {format_count(len(lines), 'line')}"
    return ChangeResult(replace(plant, actuals=actuals, actuals_by_route=actuals_by_route), description)


def read_ledger(ledger_type: type[L], plant: Plant, lines: Sequence[Line]) -> L:
    """Return a `ledger_type` that has the values in `lines` and is otherwise blank."""
    ledger = create_empty_ledger(ledger_type, plant)
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            if line.get("route"):
                reader.add_issue("a budget is by item and site; expected no route", "route", line["route"])
            _write_ledger_line(ledger, line, reader)
    return ledger


def _write_ledger_line(ledger: Ledger, line: Line, reader: LineReader) -> None:
    """Write the values of `line` to `ledger` in place. Report invalid values to `reader`."""
    resource_id = line.get("resource", "")
    row_kind, allowed_metrics = ("resource", ("hours",)) if resource_id else ("item", _ITEM_METRICS)
    row_index = reader.read_resource(resource_id) if resource_id else reader.read_line_item(line)
    period = reader.read_history_period(line.get("period", ""))
    value_by_metric = {metric: line[metric] for metric in (*_ITEM_METRICS, "hours") if metric in line}
    if line.get("item") and resource_id:
        reader.add_issue("the line names an item and a resource; expected one of them")
    elif not value_by_metric:
        reader.add_issue(f"the line has no values; expected {', '.join(allowed_metrics)}")
    for metric, value in value_by_metric.items():
        if metric not in allowed_metrics:
            reader.add_issue(f"does not apply to the line's {row_kind}; expected {', '.join(allowed_metrics)}", metric)
        reader.check_unique_key(metric, row_index, period)
        amount = reader.read_number(metric, value, allow_negative=metric == "closing_stock")
        if not reader.issues:
            getattr(ledger, metric)[row_index, period] = amount


def _read_route_row(line: Line, reader: LineReader) -> Row | None:
    """Return `line` as a row of the `actuals_by_route` table.

    Return None if the line's route is the only route that makes or buys the item. The caller then records the line in
    the ledger.
    """
    problem, point = reader.plant.problem, reader.read_line_item(line)
    route = reader.read_route(point, line["route"])
    if route != NO_INDEX and problem.routes.source[route] != Source.TRANSFER:
        route_sources = problem.routes.source[problem.route_starts[point] : problem.route_starts[point + 1]]
        if np.count_nonzero(route_sources != Source.TRANSFER) == 1:
            return None
    period = reader.read_history_period(line.get("period", ""))
    if 0 <= period < len(reader.plant.closed):
        reason = "the period is closed, and can be corrected only by the item's total; expected no route"
        reader.add_issue(reason, "route", line["route"])
    reader.check_unique_key("route", route, period)
    quantity = reader.read_number("production", line.get("production"))
    return {
        "item": point,
        "route": line["route"],
        "period": period - len(reader.plant.closed),
        "quantity": quantity,
    }


def _is_transfer(plant: Plant, row: Row) -> bool:
    problem = plant.problem
    routes = range(*problem.route_starts[row["item"] : row["item"] + 2])
    return any(
        problem.routes.name[route] == row["route"] and problem.routes.origin[route] != NO_INDEX for route in routes
    )
