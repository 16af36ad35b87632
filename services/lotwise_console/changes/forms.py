"""The what-if forms, which edit the values of one item or resource by period, and the changes they produce."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise_console.views.sheet import format_full_precision
from lotwise_model.arrays import FloatArray
from lotwise_model.demand.forecasts import compute_demand_without_backlog
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.results.report import Table
from lotwise_model.tables.declaration import KeyedTable
from lotwise_model.tables.names import format_stock_point_id
from lotwise_model.text.number_format import Kind, format_number
from lotwise_transport.conversion.messages import from_json, to_json
from lotwise_transport.v1.changes_pb2 import Change

Fields = Mapping[str, Any]  # The fields of one line of a change.

_KEY_FIELDS = ("item", "site", "resource", "period", "route")


@dataclass(frozen=True)
class FormRow:
    """A row of the form."""

    key: str
    label: str
    get_grid: Callable[[Evaluation], FloatArray]  # NaN and infinity are shown as a blank.
    field_name: str = ""  # The field that the row sets in a change's line. Empty for a read-only row.
    cleared_fields: Fields | None = None  # The fields that an emptied cell sets, or None if a value is required.
    is_rush: bool = False

    def parse_cell(self, text: str) -> Fields:
        fields = self.cleared_fields if self.cleared_fields and not text else {self.field_name: parse_amount(text)}
        return {**fields, "rush": True} if self.is_rush else fields

    def is_set_by_line(self, line: Fields) -> bool:
        return bool(self.field_name) and self.field_name in line and line.get("rush", False) == self.is_rush


@dataclass(frozen=True)
class Editor:
    title: str
    entity_type: str  # "item" or "resource".
    change_field: str  # The name of the field of `Change` that the form sets.
    hint: str
    rows: tuple[FormRow, ...]

    def get_entity_table(self, plant: Plant) -> KeyedTable:
        return plant.items if self.entity_type == "item" else plant.resources

    def format_cells(self, evaluation: Evaluation, entity_index: int) -> dict[str, list[str]]:
        """Return the text of each period's cell for the item or resource `entity_index`, by row key."""
        return {
            row.key: list(map(format_full_precision, row.get_grid(evaluation)[entity_index].tolist()))
            for row in self.rows
        }

    def parse_form(self, entity_id: str, period_ids: Iterable[str], form: Mapping[str, Any]) -> Change:
        """Convert the edited cells of `form` to a change.

        Unedited cells are ignored, so a stale form reverts nothing.

        Raises:
            InputError: If a value is invalid, or no cell was edited.
        """
        lines: dict[tuple[str, bool], dict[str, Any]] = {}
        issues = []
        for period_id in period_ids:
            for row in self.rows:
                input_name = f"{row.key}:{period_id}"
                text = str(form.get(input_name, "")).strip()
                if row.field_name and text != form.get(f"was:{input_name}", ""):
                    line = lines.setdefault(
                        (period_id, row.is_rush), {self.entity_type: entity_id, "period": period_id}
                    )
                    try:
                        line.update(row.parse_cell(text))
                    except ValueError as error:
                        issues.append(ValidationIssue(str(error), row.label, column=period_id, value=text))
        if issues or not lines:
            raise InputError(issues or [ValidationIssue("nothing was changed; edit at least one value")])
        return from_json(Change, {self.change_field: {"lines": list(lines.values())}})


def _compute_firm_orders(evaluation: Evaluation) -> FloatArray:
    """Return the firm quantities as `[stock point, period]`, with NaN where no order is firm."""
    problem = evaluation.problem
    is_firm = problem.sum_by_point(problem.routes.is_firm.astype(np.float64)) > 0
    return np.where(is_firm, problem.sum_by_point(problem.routes.firm_quantity), np.nan)


EDITORS = {
    "demand": Editor(
        "Demand",
        "item",
        "demand_revised",
        "Type over the forecast. Rush demand ships before all other.",
        (
            FormRow(
                "ordinary",
                "Demand",
                lambda evaluation: compute_demand_without_backlog(evaluation.plant)[0],
                "quantity",
                {"quantity": 0},
            ),
            FormRow(
                "rush",
                "Rush demand",
                lambda evaluation: compute_demand_without_backlog(evaluation.plant)[1],
                "quantity",
                {"quantity": 0},
                is_rush=True,
            ),
            FormRow("stock", "Planned closing stock", lambda evaluation: evaluation.stock),
        ),
    ),
    "capacity": Editor(
        "Capacity",
        "resource",
        "capacity_changed",
        "Type over the hours: 0 for a breakdown, more for an extra shift. Blank overtime has no limit.",
        (
            FormRow("capacity", "Capacity (h)", lambda evaluation: evaluation.problem.resources.capacity, "capacity"),
            FormRow(
                "overtime",
                "Most overtime (h)",
                lambda evaluation: evaluation.problem.resources.max_overtime,
                "max_overtime",
            ),
            FormRow("load", "Planned load (h)", lambda evaluation: evaluation.load),
        ),
    ),
    "firm": Editor(
        "Firm orders",
        "item",
        "orders_firmed",
        "A quantity fixes the order, on the item's first open route. 0 forbids one, and a blank frees it.",
        (
            FormRow("firm", "Firm order", _compute_firm_orders, "quantity", {"unfirm": True}),
            FormRow("orders", "Planned order", lambda evaluation: evaluation.plan.orders),
        ),
    ),
}


def parse_amount(text: str) -> float:
    """Parse the value of an HTML number input, which always uses a decimal point. It must be finite and at least 0."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError("expected a number of at least 0")
    return number


def build_changes_table(changes: Iterable[Change], evaluation: Evaluation) -> Table:
    """Tabulate a scenario's `changes`, of any kind, next to the live values from `evaluation`."""
    key_column_kinds = {"change": Kind.TEXT, "item": Kind.ITEM, "resource": Kind.RESOURCE, "period": Kind.PERIOD}
    column_kinds = key_column_kinds | {
        "route": Kind.TEXT,
        "live": Kind.QUANTITY,
        "scenario": Kind.QUANTITY,
        "detail": Kind.TEXT,
    }
    rows = (
        (label, _get_point_id(line), line.get("resource"), line.get("period"), line.get("route"), *values)
        for change in changes
        for kind, data in ({"new_tables": {}} if change.HasField("plant_pushed") else to_json(change)).items()
        for line in data.get("lines", [{}])
        for label, *values in _iter_line_effects(kind, line, evaluation)
    )
    return Table.from_rows("changes", "Changes", column_kinds, rows).hide_blank_columns()


def _iter_line_effects(
    kind: str, line: Fields, evaluation: Evaluation
) -> Iterator[tuple[str, float | None, float | None, str]]:
    """Yield (label, live value, scenario value, detail) for each value that `line` of a `kind` change sets."""
    editor = next((candidate for candidate in EDITORS.values() if candidate.change_field == kind), None)
    if editor is None or not (rows := [row for row in editor.rows if row.is_set_by_line(line)]):
        yield kind.replace("_", " ").capitalize(), None, None, _describe_line(line)
        return
    cell = (
        editor.get_entity_table(evaluation.plant).index.get(line.get("resource") or _get_point_id(line)),
        evaluation.plant.periods.index.get(line["period"]),
    )
    for row in rows:
        live_value = None if None in cell or line.get("route") else float(row.get_grid(evaluation)[cell])
        yield row.label, live_value, line[row.field_name], "added to the live value" * line.get("add", False)


def _get_point_id(line: Fields) -> str:
    return format_stock_point_id(line.get("item", ""), line.get("site", ""))


def _describe_line(line: Fields) -> str:
    value_fields = {field_name: value for field_name, value in line.items() if field_name not in _KEY_FIELDS}
    return ", ".join(
        field_name if value is True else f"{field_name} {format_number(value) if isinstance(value, float) else value}"
        for field_name, value in value_fields.items()
        if value is not False and value != ""
    )
