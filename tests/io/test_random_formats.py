"""Randomized tests that save plants in random combinations of the accepted formats, and corrupt them."""

import csv
import random
from datetime import date
from decimal import Decimal

import pytest

from lotwise_io.formats.sources import Upload
from lotwise_io.reading import read_plant
from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.issues import InputError
from lotwise_model.plan import Plan
from lotwise_model.schema import PLANT_TABLES
from lotwise_model.tables.columns import ColumnKind
from tests.support.plants import assert_same_plant, build_plant, build_uploads, generate_plant_tables
from tests.support.spreadsheets import (
    Percentage,
    build_workbook_upload,
    build_zip,
    format_delimited_rows,
    read_plant_with_notices,
)

pytestmark = pytest.mark.slow

SCHEMAS = {table.name: table for table in PLANT_TABLES}
TEXT_BY_CODE_PAGE = {"cp1252": "Écrou größe", "cp1254": "Dişli çarkı", "cp1251": "Болт стальной", "cp932": "六角ボルト"}
ALIASES = {"item": "Material", "opening_stock": "On hand", "resource": "Work center", "min_lot": "MOQ"}
CORRUPT_CELLS = [
    "",
    "-",
    "0",
    "-1",
    "1e999",
    "1e15",
    "NaN",
    "#N/A",
    "Total",
    "1,234",
    "03/04/2027",
    "2999-12-31",
    "W53",
]
CORRUPT_CELLS += [
    "I1",
    "R1",
    "item",
    "yes",
    '"',
    "\0",
    "9" * 400,
    "1e-320",
    "٣",
    "0:00",
    "2027",
    "Jan",
    "%",
    "()",
    "é",
]


def build_valid_tables(seed, description):
    """Return random plant tables with names that Excel would convert to numbers, and texts that need quoting."""
    tables = generate_plant_tables(seed, period_count=random.Random(seed).randint(2, 14))
    for row in (row for rows in tables.values() for row in rows):
        for column_name in ("item", "parent", "component", "initial_setup"):
            if row.get(column_name):
                row[column_name] = row[column_name].replace("I", "00")
        if row.get("quantity", 0) > 2:
            row["quantity"] *= 125
    for row in tables["items"]:
        row["description"] = f'{description}; 5" long,\nor more'
    return tables


class RandomPlantWriter(random.Random):
    """Saves a plant in a randomly chosen file format, encoding, locale and layout."""

    def __init__(self, seed):
        super().__init__(seed)
        self.file_format = self.choice(["csv", "csv", "csv", "zip", "xlsx", "xlsm", "xls", "ods"])
        self.is_text = self.file_format in ("csv", "zip")
        self.code_page = self.choice(list(TEXT_BY_CODE_PAGE))
        self.encoding = self.choice(["utf-8", "utf-8-sig", "utf-16", self.code_page])
        self.delimiter = self.choice(",;\t|")
        self.decimal = self.choice(["point", "comma"] if self.delimiter != "," else ["point"])
        self.group_separator = self.choice(["", " ", "'", "," if self.decimal == "point" else "."])
        self.date_order = self.choice(["day-first", "month-first"])

    def save_tables(self, tables):
        sheets = {
            self.randomize_name_style(table_name): self.build_sheet(table_name, rows)
            for table_name, rows in tables.items()
            if rows
        }
        if not self.is_text:
            return [build_workbook_upload(self.file_format, sheets)]
        files = [
            Upload(f"{table_name}.{self.choice(['csv', 'CSV', 'tsv'])}", self.encode_rows(rows))
            for table_name, rows in sheets.items()
        ]
        return [Upload("plant.zip", build_zip(files))] if self.file_format == "zip" else files

    def encode_rows(self, rows):
        quoting = self.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        line_ending = self.choice(["\n", "\r\n", "\r"])
        sep_directive = self.choice(["", "", f"sep={self.delimiter}{line_ending}"])
        return (sep_directive + format_delimited_rows(rows, self.delimiter, line_ending, quoting)).encode(self.encoding)

    def randomize_name_style(self, name):
        if name.endswith("s") and name != "business" and self.random() < 0.3:
            name = name[:-1]
        return self.choice([str, str.upper, str.title])(name.replace("_", self.choice("_ ")))

    def build_sheet(self, table_name, rows):
        column_names = list(dict.fromkeys(column for row in rows for column in row))
        self.shuffle(column_names)
        format_period = self.choose_period_formatter(table_name)
        formatters = {column: self.choose_formatter(table_name, column, format_period) for column in column_names}
        header = [
            self.randomize_name_style(self.choice([column, ALIASES.get(column, column)])) for column in column_names
        ]
        if table_name == "demand" and self.random() < 0.5:
            months = sorted({row["period"] for row in rows})
            header = ["Item", "Rush", *map(format_period, months)]
            rows = [row | {row["period"]: row["quantity"]} for row in rows]
            column_names = ["item", "rush", *months]
            formatters |= dict.fromkeys(months, formatters["quantity"])
        body_rows = [
            [
                None if row.get(column_name) is None else formatters[column_name](row[column_name])
                for column_name in column_names
            ]
            for row in rows
        ]
        if table_name == "bom" and self.random() < 0.5:
            for row_index in range(1, len(rows)):
                if rows[row_index]["parent"] == rows[row_index - 1]["parent"]:
                    body_rows[row_index][column_names.index("parent")] = None
        if table_name in ("demand", "receipts") and self.random() < 0.3:
            body_rows.append(["Total" if column == "item" else None for column in column_names])
        body_rows.insert(self.randint(0, len(body_rows)), self.choice([[], [None] * len(header)]))
        title_rows = self.choice(
            [[], [], [[f"{table_name.title()} of the north plant"], ["Printed:", "2026-12-24"], []]]
        )
        margin_cells = self.choice([[], [], [None]])
        return [*title_rows, *(margin_cells + row for row in (header, *body_rows))]

    def choose_formatter(self, table_name, column_name, format_period):
        column = SCHEMAS[table_name].columns[column_name]
        if column.kind is ColumnKind.PERIOD:
            return format_period
        if column.kind is ColumnKind.FLAG:
            return lambda _: self.choice(["Yes", "x", "TRUE", "1", True])
        if column.kind is ColumnKind.NAME and column_name not in (table_name.removesuffix("s"), "resource"):
            return self.choice([str, int, float, "\u00a0{} ".format if self.encoding != "cp932" else str])
        if column.kind is ColumnKind.FRACTION and self.random() < 0.5:
            return (
                (lambda fraction: self.format_number(Decimal(str(fraction)) * 100) + "%")
                if self.is_text
                else Percentage
            )
        if not column.kind.is_numeric or not (self.is_text or self.random() < 0.1):
            return lambda value: value
        return (lambda cost: f"$ {self.format_number(cost)}") if column_name == "unit_cost" else self.format_number

    def format_number(self, value):
        decimal_mark = "." if self.decimal == "point" else ","
        return f"{Decimal(str(value)):,f}".translate({ord(","): self.group_separator, ord("."): decimal_mark})

    def choose_period_formatter(self, table_name):
        day = 1 if table_name == "periods" else self.choice([1, 5, 20])
        numeric_format = f"{day}/%m/%Y" if self.date_order == "day-first" else f"%m/{day}/%Y"
        date_formats = ["%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%Y%m"] if table_name != "periods" else ["%Y-%m"]
        formatters = [
            lambda first_day, date_format=date_format: first_day.strftime(date_format)
            for date_format in (*date_formats, numeric_format, f"{day}.%m.%Y")
        ]
        formatters.append(lambda first_day: (first_day - date(1899, 12, 30)).days + day - 1)
        formatters += [] if self.is_text else [lambda first_day: first_day.replace(day=day)]
        formatter = self.choice(formatters)
        return lambda month: formatter(date.fromisoformat(f"{month}-01"))


@pytest.mark.parametrize("seed", range(60))
def test_plant_in_random_format_round_trips_or_reports_ambiguity(seed):
    writer = RandomPlantWriter(seed)
    tables = build_valid_tables(seed, TEXT_BY_CODE_PAGE[writer.code_page])
    files = writer.save_tables(tables)
    try:
        plant, _ = read_plant_with_notices(files)
    except InputError as error:
        if not all("is ambiguous" in issue.message for issue in error.faults):
            raise
        plant, _ = read_plant_with_notices(files, conventions={"decimal": writer.decimal, "dates": writer.date_order})
    assert_same_plant(plant, build_plant(**tables))


def corrupt_cells(rng, data):
    rows = [line.split(",") for line in data.decode(errors="ignore").splitlines()] or [[""]]
    row = rng.choice(rows[: rng.choice([1, 2, len(rows)])])
    column_index = rng.randrange(len(row))
    match rng.randrange(6):
        case 0:
            rows.remove(row)
        case 1:
            rows.insert(rng.randint(0, len(rows)), row)
        case 2:
            rows = [cells[:column_index] + cells[column_index + 1 :] for cells in rows]
        case 3:
            rows = rows[: rng.randint(0, 2)]
        case _:
            row[column_index] = rng.choice(CORRUPT_CELLS)
    return "\n".join(map(",".join, rows)).encode()


def corrupt_bytes(rng, data):
    offset = rng.randint(0, len(data))
    return data[:offset] + rng.randbytes(rng.randint(0, 3)) + data[offset + rng.choice([0, 1, 3, 40, len(data)]) :]


@pytest.mark.parametrize("seed", range(30))
def test_corrupt_file_is_read_or_rejected_with_source_and_message(seed):
    rng, tables = random.Random(seed), generate_plant_tables(seed)
    if seed % 3 == 0:
        del tables["periods"]
    saved_files = RandomPlantWriter(seed).save_tables(build_valid_tables(seed, "Bolt"))
    for valid_files, corrupt_data in [(build_uploads(**tables), corrupt_cells)] * 5 + [
        (saved_files, corrupt_bytes)
    ] * 3:
        files = list(valid_files)
        for file_index in rng.choices(range(len(files)), k=rng.randint(1, 3)):
            files[file_index] = files[file_index]._replace(data=corrupt_data(rng, files[file_index].data))
        try:
            plant = read_plant(files)
        except InputError as error:
            incomplete_issues = [issue for issue in error.faults if not (issue.source and issue.message)]
            assert error.faults  # noqa: PT017
            assert not incomplete_issues
        else:
            plan = Plan.from_route_quantities(plant.problem, plant.problem.routes.firm_quantity)
            assert Evaluation(plant, plan).cost < float("inf")
