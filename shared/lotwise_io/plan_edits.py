"""Detection of the files in a plan directory that were edited after lotwise wrote them.

A plan is written twice, as CSV tables and as a workbook, and a user may edit either.
"""

import csv
import hashlib
import math
from collections.abc import Mapping
from pathlib import Path

from lotwise_io.formats.formulas import escape_formula
from lotwise_model.issues import InputError, ValidationIssue, WarningHandler

ORDERS_FILE = "orders.csv"
TABLE_FILES = (ORDERS_FILE, "carry_over.csv", "sequence.csv")
WORKBOOK_FILE = "plan.xlsx"
CHECKSUMS_FILE = ".checksums"

_EDITABLE_FILES = (*TABLE_FILES, WORKBOOK_FILE)


def format_checksums(content_by_file_name: Mapping[str, bytes]) -> str:
    """Return the content of CHECKSUMS_FILE in the format of sha256sum, with one line per editable file."""
    return "".join(
        f"{_format_checksum(file_name, content_by_file_name[file_name])}\n"
        for file_name in _EDITABLE_FILES
        if file_name in content_by_file_name
    )


def find_edited_files(directory: Path) -> list[str]:
    """Return the names of the CSV tables and the workbook in `directory` that may contain a user's edits.

    A directory written before version 0.3 has no checksums. It counts as unedited if its workbook and tables are equal.
    """
    file_names = [file_name for file_name in _EDITABLE_FILES if (directory / file_name).is_file()]
    if (directory / CHECKSUMS_FILE).is_file():
        lines = (directory / CHECKSUMS_FILE).read_text(errors="replace").splitlines()
        return [
            file_name
            for file_name in file_names
            if _format_checksum(file_name, (directory / file_name).read_bytes()) not in lines
        ]
    if WORKBOOK_FILE in file_names:
        return [] if is_workbook_in_sync(directory) else file_names
    return [] if (directory / "summary.json").is_file() else file_names  # A large plan has no workbook.


def is_workbook_in_sync(directory: Path) -> bool:
    """Return whether the workbook and the CSV files in `directory` hold the same tables; False if one is unreadable."""
    from python_calamine import CalamineError, CalamineWorkbook  # Imported lazily: CSV input does not need it.

    try:
        with CalamineWorkbook.from_path(directory / WORKBOOK_FILE) as workbook:
            rows_by_file_name = {
                f"{name}.csv": workbook.get_sheet_by_name(name).to_python() for name in workbook.sheet_names
            }
        return {ORDERS_FILE} <= rows_by_file_name.keys() <= {*TABLE_FILES, "summary.csv"} and all(
            _are_cells_equal(cell, text)
            for name in TABLE_FILES
            for cells, texts in zip(rows_by_file_name.get(name, ()), _read_rows(directory / name), strict=True)
            for cell, text in zip(cells, texts, strict=True)
        )
    except (CalamineError, csv.Error, ValueError):  # ValueError: the shapes or the cell types differ.
        return False


def _format_checksum(file_name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {file_name}"


def _read_rows(path: Path) -> list[list[str]]:
    if not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def _are_cells_equal(workbook_cell: object, csv_cell: str) -> bool:
    if isinstance(workbook_cell, int | float):
        return math.isclose(workbook_cell, float(csv_cell), rel_tol=1e-14)  # Excel keeps 15 digits.
    return escape_formula(str(workbook_cell)) == csv_cell


def resolve_plan_path(path: Path, on_warning: WarningHandler) -> Path:
    """Return the file or directory to read for the plan at `path`.

    The path of orders.csv selects all CSV tables in its directory. The path of a directory selects the workbook if only
    that was edited, and otherwise the CSV tables.

    Raises:
        InputError: If the directory's workbook and tables differ, and both may have been edited.
    """
    if path.name == ORDERS_FILE and path.is_file():
        return path.parent if sum(path.with_name(file_name).is_file() for file_name in TABLE_FILES) > 1 else path
    if not (path / ORDERS_FILE).is_file() or WORKBOOK_FILE not in (edited_files := find_edited_files(path)):
        return path
    if edited_files == [WORKBOOK_FILE]:
        on_warning(ValidationIssue("was edited, so it is read instead of the CSV files", WORKBOOK_FILE))
        return path / WORKBOOK_FILE
    if is_workbook_in_sync(path):
        return path
    choices = f"{path / WORKBOOK_FILE} or {path / ORDERS_FILE}"
    message = f"{WORKBOOK_FILE} differs from the CSV files; name the one to use: {choices}"
    raise InputError([ValidationIssue(message, str(path))])
