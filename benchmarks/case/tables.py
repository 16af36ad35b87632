"""Reading and writing of CSV tables as lists of rows, and parsing of their cells."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Row = dict[str, str]
Record = dict[str, Any]  # A row to write.
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def read_rows(directory: Path, table_name: str) -> list[Row]:
    """Return the rows of `<table_name>.csv` in `directory`, or an empty list if the file does not exist."""
    path = directory / f"{table_name}.csv"
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def write_csv_tables(directory: Path, tables: Mapping[str, Sequence[Record]]) -> None:
    """Write `tables` to `directory` as CSV files, omitting empty tables and empty columns."""
    for table_name, records in tables.items():
        if not records:
            continue
        directory.mkdir(parents=True, exist_ok=True)
        nonempty_columns = (
            column_name for record in records for column_name, cell in record.items() if cell not in (None, "")
        )
        with (directory / f"{table_name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(
                file, list(dict.fromkeys(nonempty_columns)), extrasaction="ignore", lineterminator="\n"
            )
            writer.writeheader()
            writer.writerows(records)


def get_number(row: Row, column_name: str, default_value: float = 0.0) -> float:
    return float(row[column_name]) if row.get(column_name) else default_value


def get_numbers(rows: Sequence[Row], column_name: str, default_value: float = 0.0) -> FloatArray:
    return np.array([get_number(row, column_name, default_value) for row in rows], float)


def get_text(row: Row, column_name: str) -> str:
    return row.get(column_name) or ""


def get_flag(row: Row, column_name: str, default_value: bool = False) -> bool:
    return get_text(row, column_name).lower() in ("yes", "true", "1") if get_text(row, column_name) else default_value
