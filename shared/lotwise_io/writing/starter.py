"""The starter workbook: a template with every input column.

Only the required tables have example rows. Rows in other tables would refer to the example's items and periods, and
would become invalid or wrong once those are replaced. Their examples are in the guide sheet.
"""

from datetime import date
from pathlib import Path

from lotwise_io.writing.formats import OutputTable, Value
from lotwise_io.writing.plant import write_tables
from lotwise_model import schema
from lotwise_model.calendar.labels import CalendarUnit, DateSpan
from lotwise_model.tables import Bom, CapacityOverrides, Items, Periods, Receipts, Resources, Routings
from lotwise_model.tables.columns import Schema

Rows = list[dict[str, Value]]

_EXTRA_COLUMNS = ("site", "rush", "units_per_hour", "alternative_group", "efficiency")

_SETTING_DESCRIPTIONS = {
    **{setting.name: setting.description for setting in schema.SETTING_KEYS},
    "decimal": "point or comma. Needed only if a number such as 1,234 is ambiguous",
    "dates": "day-first or month-first. Needed only if a date such as 03/04/2027 is ambiguous",
    "encoding": "The code page of text files that are not Unicode, if it is guessed wrong",
}


def write_starter(path: Path) -> None:
    """Write the starter tables, with example demand for the next six months.

    Args:
        path: A workbook if it ends in .xlsx, a zip archive if it ends in .zip, and otherwise a directory of CSV files.

    Raises:
        InputError: If `path` exists and is not an empty directory, or has another spreadsheet or CSV suffix.
    """
    months = [DateSpan.from_day(CalendarUnit.MONTH, date.today()).next_span]
    while len(months) < 6:
        months.append(months[-1].next_span)
    examples = _build_examples([month.label for month in months])
    rows_by_schema = {table_schema: examples[table_schema] for table_schema in (Items.schema, schema.DEMAND)}
    rows_by_schema[schema.SETTINGS] = [{"key": key} for key in _SETTING_DESCRIPTIONS]
    table_schemas = dict.fromkeys(
        [*examples, *rows_by_schema, *(candidate for candidate in schema.PLANT_TABLES if not candidate.only_in_exports)]
    )
    output_tables = [
        _build_template_table(table_schema, rows_by_schema.get(table_schema, [])) for table_schema in table_schemas
    ]
    write_tables([_build_guide_table(output_tables, examples), *output_tables], path)


def _build_rows(column_names: str, *rows: tuple[Value, ...]) -> Rows:
    """Return each of `rows` as a dictionary keyed by the space-separated `column_names`."""
    return [dict(zip(column_names.split(), row, strict=True)) for row in rows]


def _build_examples(month_labels: list[str]) -> dict[Schema, Rows]:
    return {
        Items.schema: _build_rows(
            "item description unit group opening_stock safety_stock lead_time "
            "lot_multiple setup_cost unit_cost holding_cost",
            ("CITY", "City bicycle", "pcs", "Bicycles", 40, 10, 0, 10, 400, 90, 3),
            ("TOUR", "Touring bicycle", "pcs", "Bicycles", 15, 5, 0, 5, 500, 140, 4.5),
        ),
        schema.DEMAND: _build_rows(
            f"item {' '.join(month_labels)}",
            ("CITY", 120, 140, 210, 260, 180, 130),
            ("TOUR", 40, 50, 80, 110, 70, 45),
        ),
        Periods.schema: _build_rows("period working_days", (month_labels[0], 20)),
        Bom.schema: _build_rows("parent component quantity", ("CITY", "WHEEL", 2)),
        Resources.schema: _build_rows(
            "resource kind hours_per_day count max_overtime overtime_cost",
            ("ASSEMBLY", "labour", 7.5, 2, 40, 35),
        ),
        Routings.schema: _build_rows("item resource hours_per_unit setup_hours", ("CITY", "ASSEMBLY", 0.8, 3)),
        CapacityOverrides.schema: _build_rows("resource period capacity", ("ASSEMBLY", month_labels[3], 80)),
        Receipts.schema: _build_rows("item period quantity order", ("WHEEL", month_labels[0], 200, "PO-1001")),
    }


def _build_template_table(table_schema: Schema, rows: Rows) -> OutputTable:
    comment_by_column = {
        column_name: column.description
        for column_name, column in table_schema.columns.items()
        if not column.is_file_only or column.required or column.referenced_table or column_name in _EXTRA_COLUMNS
    }
    column_names = (
        ["item", "site", *list(rows[0])[1:], "rush"] if table_schema is schema.DEMAND else list(comment_by_column)
    )
    return OutputTable(
        table_schema.name,
        {column_name: [row.get(column_name) for row in rows] for column_name in column_names},
        comment_by_column,
    )


def _build_guide_table(output_tables: list[OutputTable], examples: dict[Schema, Rows]) -> OutputTable:
    schema_by_name = {table_schema.name: table_schema for table_schema in (*schema.PLANT_TABLES, schema.SETTINGS)}
    introduction = "Only items and demand are required. A blank cell switches its feature off."
    rows: list[tuple[Value, ...]] = [("", "", "", None, introduction)]
    for output_table in output_tables:
        table_schema = schema_by_name[output_table.name]
        example_row = examples.get(table_schema, [{}])[0]
        rows.append((table_schema.name, "", "", None, table_schema.description))
        rows += [
            (
                "",
                column_name,
                "yes" if table_schema.columns[column_name].required else "",
                example_row.get(column_name),
                comment,
            )
            for column_name, comment in output_table.comment_by_column.items()
        ]
    rows += [("", f"key: {key}", "", None, description) for key, description in _SETTING_DESCRIPTIONS.items()]
    headings = ("table", "column", "required", "example", "meaning")
    return OutputTable("guide", dict(zip(headings, zip(*rows, strict=True), strict=True)))
