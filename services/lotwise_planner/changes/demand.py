"""Revision of the demand table for single periods, multi-period spans and dates after the horizon."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, LineReader, describe_scope, open_reader
from lotwise_model.demand.forecasts import apply_forecasts, compute_carried_demand, is_dated_demand
from lotwise_model.plant import Plant
from lotwise_model.tables import DatedDemand, Demand
from lotwise_model.text.phrases import format_count
from lotwise_planner.changes.rows import Row, to_table


def revise_demand(plant: Plant, lines: Sequence[Line], list_name: str = "lines") -> ChangeResult:
    """Clear the demand that `lines` replace, then add the quantities of all `lines`.

    `list_name` identifies `lines` in error messages.
    """
    additions = np.zeros((2, *plant.demand.ordinary.shape))  # Indexed as [is_rush, point, period].
    is_replaced = np.zeros(additions.shape, bool)
    dated_rows: dict[bool, list[Row]] = {False: [], True: []}  # Keyed by the line's `add` flag.
    is_dated = cache(partial(is_dated_demand, plant))
    with open_reader(plant, list_name) as reader:
        for line in reader.iter_lines(lines):
            is_rush, is_addition, point = bool(line.get("rush")), bool(line.get("add")), reader.read_line_item(line)
            due_label = reader.read_period_or_date("period", line.get("period", ""))
            period = None if not due_label or is_dated(due_label) else _read_open_period(due_label, reader)
            quantity = reader.read_number("quantity", line.get("quantity"))
            if period is None:
                dated_rows[is_addition].append({"item": point, "due": due_label, "quantity": quantity, "rush": is_rush})
            else:
                additions[int(is_rush), point, period] += quantity
                is_replaced[int(is_rush), point, period] |= not is_addition

    demand, backlog = np.stack([plant.demand.ordinary, plant.demand.rush]), compute_carried_demand(plant)
    demand[is_replaced] = 0.0
    demand[..., 0] += backlog * is_replaced[..., 0]  # A new forecast does not replace the backlog.
    revised_plant = replace(plant, demand=Demand(*demand))
    for is_addition, rows in dated_rows.items():
        if rows:
            revised_plant = apply_forecasts(
                revised_plant, to_table(DatedDemand, rows), is_additive=is_addition, backlog=backlog
            )
    demand = np.stack([revised_plant.demand.ordinary, revised_plant.demand.rush]) + additions
    return ChangeResult(replace(revised_plant, demand=Demand(*demand)), _describe_revision(plant, lines, dated_rows))


def _read_open_period(due_label: str, reader: LineReader) -> int:
    """Return the index of the open period that `due_label` refers to.

    If `due_label` ends in a closed period, add an issue to `reader` that names the closed period.
    """
    history = reader.plant.history
    last_period = (
        history.locate_period(due_label, use_last_day=True) if due_label not in reader.plant.periods.index else -1
    )
    return reader.read_open_period(
        history.periods.ids[last_period] if 0 <= last_period < len(reader.plant.closed) else due_label
    )


def _describe_revision(plant: Plant, lines: Sequence[Line], dated_rows: dict[bool, list[Row]]) -> str:
    period_indices = plant.locate_periods([row["due"] for rows in dated_rows.values() for row in rows], 0)
    beyond_horizon_count = int(np.count_nonzero(period_indices >= len(plant.periods)))
    return (
        f"Demand for {describe_scope(lines)}"
        + f"; {format_count(beyond_horizon_count, 'line')} kept for after the horizon" * (beyond_horizon_count > 0)
    )
