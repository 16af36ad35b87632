"""Machine-readable forms of tables and reports, with one flat record for each row and period."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from lotwise_model.results.report import Column, Report, Table

RecordValue = str | float | bool | None
TOTAL_PERIOD_ID = "total"


def to_records(table: Table) -> list[dict[str, RecordValue]]:
    """Return one record for each row of `table`, or for each row and period if it has columns by period."""
    values_by_key = _flatten_columns(table)
    return [dict(zip(values_by_key, row, strict=True)) for row in zip(*values_by_key.values(), strict=True)]


def list_record_keys(table: Table) -> list[str]:
    """Return the keys of the records of `table`, even if it has no rows."""
    return list(_flatten_columns(table.get_page(0, 1)))


def report_to_json(report: Report) -> dict[str, Any]:
    """Return `report` as a JSON-serialisable dict, without its non-finite headline metrics."""
    return {
        "report": report.name,
        "title": report.title,
        "filters": asdict(report.query),
        "notes": list(report.notes),
        "headline": {metric.key: metric.value for metric in report.headline if math.isfinite(metric.value)},
        "tables": {table.key: _table_to_json(table) for table in report.tables},
    }


def _table_to_json(table: Table) -> dict[str, Any]:
    columns = [
        {
            "key": column.key,
            "label": column.label,
            "kind": column.kind,
            "unit": column.unit or column.kind.unit,
        }
        for column in table.columns
    ]
    return {
        "title": table.title,
        "columns": columns,
        "rows": to_records(table),
    }


def _flatten_columns(table: Table) -> dict[str, list[RecordValue]]:
    """Return the values of each record field, by key, with one value for each row and period of `table`."""
    table = table.append_total_period(TOTAL_PERIOD_ID)
    has_period_columns = any(column.is_by_period for column in table.columns)
    repeat_count = len(table.periods) if has_period_columns else 1

    def repeat_values(values: Iterable[RecordValue]) -> list[RecordValue]:
        return [value for value in values for _ in range(repeat_count)]

    values_by_key: dict[str, list[RecordValue]] = (
        {"level": repeat_values(map(str, table.levels))} if table.levels else {}
    )
    for column in table.columns:
        if column.is_by_period:
            values_by_key.setdefault("period", [*table.periods] * len(table))
        values_by_key[column.key] = _list_values(column) if column.is_by_period else repeat_values(_list_values(column))
        if column.estimated_mask is not None:
            values_by_key[f"{column.key}_estimated"] = [*column.estimated_mask.ravel().tolist()]
    return values_by_key


def _list_values(column: Column) -> list[RecordValue]:
    """Return the cells of `column` as a flat list, with None for each non-finite number."""
    if column.kind.is_text:
        return list(column.texts)
    numbers = column.numbers.ravel() + 0.0  # Adding zero turns -0.0 into 0.0.
    return [
        number if is_finite else None for number, is_finite in zip(numbers.tolist(), np.isfinite(numbers), strict=True)
    ]
