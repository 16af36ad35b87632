"""Tables and reports as CSV. Numbers keep their full precision."""

import csv
import io
from collections.abc import Sequence

from lotwise_io.formats.formulas import escape_formula
from lotwise_model.results.report import Table
from lotwise_reporting.rendering.records import RecordValue, list_record_keys, to_records


def render_csv(tables: Sequence[Table]) -> str:
    """Render `tables` as CSV under one header. With several tables, the first column is each row's table key."""
    column_keys = ["table"] * (len(tables) > 1) + list(
        dict.fromkeys(key for table in tables for key in list_record_keys(table))
    )
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(escape_formula, column_keys))
    for table in tables:
        for record in to_records(table):
            record.setdefault("table", table.key)
            writer.writerow([_to_csv_value(record.get(key)) for key in column_keys])
    return buffer.getvalue()


def _to_csv_value(value: RecordValue) -> RecordValue:
    if isinstance(value, str):
        return escape_formula(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return int(value) if value is not None and value.is_integer() else value
