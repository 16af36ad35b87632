"""The lotwise tables that are built from a frePPLe model."""

import csv
import io
from collections import defaultdict
from datetime import date
from math import isnan

from lotwise_io.formats.sources import Upload

Point = tuple[str, str]  # An item and a site.
Value = str | float | date | None
Row = dict[str, Value]


class PlantTables:
    """The rows of the lotwise input tables, accumulated while a frePPLe model is translated."""

    def __init__(self) -> None:
        self.item_row_by_point: dict[Point, Row] = {}  # The rows of the items table.
        self.supplied_points: set[Point] = set()  # The points with a route or lane for new orders.
        self.rows_by_table: dict[str, list[Row]] = defaultdict(list)

    def ensure_point(self, point: Point) -> Row:
        """Return the items row of `point`, creating it if necessary."""
        return self.item_row_by_point.setdefault(point, {"item": point[0], "site": point[1]})

    def add_row(self, table_name: str, point: Point, **cells: Value) -> None:
        self.ensure_point(point)
        self.rows_by_table[table_name].append(
            {"parent" if table_name == "bom" else "item": point[0], "site": point[1], **cells}
        )

    def to_files(self) -> list[Upload]:
        """Return the tables as CSV files. The site column is omitted if there is only one site."""
        omitted_columns = {"site"} if len({site for _, site in self.item_row_by_point}) == 1 else set()
        rows_by_table = {"items": list(self.item_row_by_point.values()), "demand": [], **self.rows_by_table}
        return [
            Upload(f"{table_name}.csv", _format_csv(rows, omitted_columns))
            for table_name, rows in rows_by_table.items()
            if rows or table_name == "demand"
        ]


def _format_csv(rows: list[Row], omitted_columns: set[str]) -> bytes:
    text_rows = [
        {column_name: text for column_name, value in row.items() if (text := _format_value(value))} for row in rows
    ]
    column_names = [
        column_name
        for column_name in dict.fromkeys(column_name for row in text_rows for column_name in row)
        if column_name not in omitted_columns
    ]
    file = io.StringIO()
    writer = csv.DictWriter(file, column_names or ["item", "period", "quantity"], extrasaction="ignore")
    writer.writeheader()
    writer.writerows(text_rows)
    return file.getvalue().encode()


def _format_value(value: Value) -> str:
    if isinstance(value, float):
        return "" if isnan(value) else f"{value:.12g}"
    return "" if value is None else str(value)
