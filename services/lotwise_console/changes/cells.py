"""Converts edited sheet cells to changes: forecasts and firm orders in the grid, and actuals before a close."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from lotwise_console.changes.firm_orders import (
    FirmQuantities,
    build_firm_change,
    get_point_routes,
    split_total_by_route,
)
from lotwise_console.changes.forms import parse_amount
from lotwise_console.views.sheet import CellField
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.tables.declaration import KeyedTable
from lotwise_model.text.number_format import format_number
from lotwise_model.text.phrases import format_count, format_list
from lotwise_transport.v1.changes_pb2 import ActualsRecorded, Change, DemandLine, DemandRevised, LedgerLine


class Edit(NamedTuple):
    field: CellField
    entity_id: str  # The id of a stock point or a resource.
    route_name: str
    period_id: str
    quantity: float | None  # None if the cell was emptied.


def parse_edits(edits_json: str) -> list[Edit]:
    """Parse a JSON list of edited cells. Each entry is the four parts of the cell's key, followed by its text."""
    try:
        cells = [list(map(str, cell)) for cell in json.loads(edits_json or "[]")]
        text_by_edit = {
            Edit(CellField(field), entity_id, route_name, period_id, None): text
            for field, entity_id, route_name, period_id, text in cells
        }
    except (ValueError, TypeError):
        raise InputError([ValidationIssue("expected a list of edited cells", "edits")]) from None
    edits, issues = [], []
    for edit, text in text_by_edit.items():
        try:
            edits.append(edit._replace(quantity=parse_amount(text) if text else None))
        except ValueError as error:
            issues.append(ValidationIssue(str(error), edit.entity_id, column=edit.period_id, value=text))
    if issues:
        raise InputError(issues)
    return edits


def build_grid_changes(evaluation: Evaluation, edits: Sequence[Edit]) -> list[Change]:
    """Convert grid `edits` to a demand revision, firm orders, or both.

    An edited total is split among the stock point's routes. An edit of a single route overrides that route's share.

    Raises:
        InputError: If `edits` is empty, or names an item, period or route that the plan does not have.
    """
    plant, demand_lines, firm_quantities = evaluation.plant, [], dict[tuple[int, int], float | None]()
    split_totals: list[FirmQuantities] = []  # For each edited total, its quantities by route.
    for edit in edits:
        point, period = (
            _find_index(plant.items, edit.entity_id, "item"),
            _find_index(plant.periods, edit.period_id, "period"),
        )
        if edit.field is CellField.FORECAST:
            demand_lines.append(DemandLine(item=edit.entity_id, period=edit.period_id, quantity=edit.quantity or 0.0))
        elif edit.field is CellField.ORDERS and get_point_routes(plant.problem, point):
            split_totals.append(split_total_by_route(evaluation, point, period, edit.quantity))
        else:
            firm_quantities[find_route(plant, edit.entity_id, edit.route_name), period] = edit.quantity
    linked_groups = [
        route_quantities.keys() - firm_quantities.keys()
        for route_quantities in split_totals
        if len(route_quantities) > 1
    ]
    firm_quantities = {
        cell: quantity for route_quantities in split_totals for cell, quantity in route_quantities.items()
    } | firm_quantities
    changes = [Change(demand_revised=DemandRevised(lines=demand_lines))] if demand_lines else []
    changes += (
        [Change(orders_firmed=build_firm_change(evaluation, firm_quantities, linked_groups))] if firm_quantities else []
    )
    if not changes:
        raise InputError([ValidationIssue("nothing was changed; edit at least one value")])
    return changes


def describe_edits(edits: Sequence[Edit]) -> str:
    """Return a scenario title for `edits`, which are edits of the planning grid."""
    field, entity_id, route_name, period_id, quantity = edits[0]
    if edits[1:]:
        entity_ids = list(dict.fromkeys(edit.entity_id for edit in edits))
        return f"{format_count(len(edits), 'figure')} of {format_list(entity_ids, max_count=3)}"
    cell_text = f"{entity_id} ({route_name}) in {period_id}" if route_name else f"{entity_id} in {period_id}"
    if field is CellField.FORECAST:
        return f"A forecast of {format_number(quantity or 0.0)} for {cell_text}"
    return (
        f"The order of {cell_text} freed"
        if quantity is None
        else f"A firm order for {format_number(quantity)} of {cell_text}"
    )


def build_actuals_change(edits: Sequence[Edit]) -> ActualsRecorded:
    """Convert `edits` to actuals. An emptied cell is rejected, because an actual can be corrected but not removed."""
    values_by_line_key: defaultdict[tuple[str, str, str, str], dict[str, Any]] = defaultdict(dict)
    for edit in edits:
        if edit.quantity is None or edit.field not in LedgerLine.DESCRIPTOR.fields_by_name:
            message = "expected a number: a recorded actual can be corrected but not removed"
            raise InputError([ValidationIssue(message, edit.entity_id, column=edit.field)])
        entity_type = "resource" if edit.field is CellField.HOURS else "item"
        values_by_line_key[entity_type, edit.entity_id, edit.route_name, edit.period_id][edit.field] = edit.quantity
    return ActualsRecorded(
        lines=[
            LedgerLine(route=route_name, period=period_id, **values | {entity_type: entity_id})
            for (entity_type, entity_id, route_name, period_id), values in values_by_line_key.items()
        ]
    )


def find_route(plant: Plant, point_id: str, route_name: str) -> int:
    """Return the index of the route `route_name` of `point_id`. Raise InputError if either is unknown."""
    problem = plant.problem
    for route in get_point_routes(problem, _find_index(plant.items, point_id, "item")):
        if problem.routes.name[route] == route_name:
            return route
    raise InputError([ValidationIssue("the plan has no such route", point_id, column="route", value=route_name)])


def _find_index(table: KeyedTable, row_id: str, entity_type: str) -> int:
    if row_id not in table.index:
        raise InputError([ValidationIssue(f"the plan no longer has this {entity_type}", entity_type, value=row_id)])
    return table.index[row_id]
