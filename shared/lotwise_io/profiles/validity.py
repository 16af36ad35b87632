"""Resolution of BOM lines whose validity dates overlap within one period of the plan."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from lotwise_io.parsing.file_table import FileTable
from lotwise_model.arrays import BoolArray
from lotwise_model.calendar.horizon import Horizon
from lotwise_model.calendar.labels import CalendarUnit, DateSpan, parse_period_label
from lotwise_model.tables import Bom


def resolve_validity_overlaps(lines: Bom, table: FileTable, history: Horizon | None) -> tuple[Bom, BoolArray]:
    """Adjust validity dates so that a BOM line and its replacement never apply in the same period.

    The line that is valid on the period's first day applies.

    Returns:
        The adjusted lines, and a mask of the lines that are still valid in at least one period.
    """
    is_effective = np.ones(len(lines), np.bool_)
    if history is None or not history.start_dates or not (any(lines.valid_from) and any(lines.valid_to)):
        return lines, is_effective
    labels = {text for text in (*lines.valid_from, *lines.valid_to) if not history.names.find_matches(text)}
    date_by_label = {text: day for text in {*labels, *lines.valid_from} if (day := _parse_day(text))}
    period_by_label = {text: history.locate_period(text) for text in date_by_label}
    rows_by_parent_and_end_period: dict[tuple[int, int], list[int]] = {}
    for row, (parent_point, end_label) in enumerate(lines.iterate_rows("parent", "valid_to")):
        if end_label in date_by_label and period_by_label[end_label] >= 0:
            rows_by_parent_and_end_period.setdefault((parent_point, period_by_label[end_label]), []).append(row)

    start_labels, end_labels = list(lines.valid_from), list(lines.valid_to)
    for row, (parent_point, start_label) in enumerate(lines.iterate_rows("parent", "valid_from")):
        replaced_rows = (
            rows_by_parent_and_end_period.get((parent_point, period_by_label[start_label]), [])
            if start_label in date_by_label
            else []
        )
        replaced_rows = [
            replaced_row
            for replaced_row in replaced_rows
            if replaced_row != row and date_by_label[lines.valid_to[replaced_row]] <= date_by_label[start_label]
        ]
        if not replaced_rows:
            continue
        previous_day = (date_by_label[start_label] - timedelta(1)).isoformat()
        if history.locate_period(previous_day) < period_by_label[start_label]:  # The old lines' end date is exclusive.
            for replaced_row in replaced_rows:
                end_labels[replaced_row] = previous_day
        else:
            start_labels[row] = history.get_label(period_by_label[start_label] + 1)
    changed_masks = (np.array(start_labels, object) != lines.valid_from, np.array(end_labels, object) != lines.valid_to)
    for row in np.flatnonzero(changed_masks[0] | changed_masks[1]).tolist():
        if start_labels[row] and end_labels[row]:
            is_effective[row] = history.locate_period(start_labels[row]) <= history.locate_period(
                end_labels[row], use_last_day=True
            )
    table.report_notice(
        "valid_from", changed_masks[0], "replaces another line within a period, and applies from the next period"
    )
    table.report_notice(
        "valid_to", changed_masks[1], "is the start date of a replacement line, so this line ends the day before"
    )
    return replace(lines, valid_from=tuple(start_labels), valid_to=tuple(end_labels)), is_effective


def _parse_day(text: str) -> date | None:
    parsed_label = parse_period_label(text)
    return (
        parsed_label.first_day if isinstance(parsed_label, DateSpan) and parsed_label.unit is CalendarUnit.DAY else None
    )
