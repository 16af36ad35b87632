"""Reading of the sheets in a source workbook."""

from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from benchmarks.convert.source import SourceError, parse_number


@dataclass(frozen=True)
class SheetRow:
    location: str
    cells: dict[str, object]

    def get_text(self, column_name: str) -> str:
        if column_name not in self.cells:
            raise SourceError(self.location, f"there is no column {column_name}")
        return str(self.cells[column_name])

    def get_number(self, column_name: str) -> float:
        return parse_number(self.get_text(column_name), self.location, column_name)

    def get_optional_number(self, column_name: str) -> float | None:
        return self.get_number(column_name) if self.get_text(column_name) else None

    def get_choice(self, column_name: str, valid_names: Container[str]) -> str:
        if (name := self.get_text(column_name)) not in valid_names:
            raise SourceError(self.location, f"{column_name} is {name!r}, which is not declared")
        return name


class Workbook:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._workbook = CalamineWorkbook.from_path(path)
        except (CalamineError, OSError) as error:
            raise SourceError(path, f"cannot be read as a workbook ({error})") from None
        self.sheet_names = self._workbook.sheet_names

    def read_rows(self, sheet_name: str) -> list[SheetRow]:
        if sheet_name not in self.sheet_names:
            raise SourceError(self._path, f"there is no sheet {sheet_name}")
        raw_rows = self._workbook.get_sheet_by_name(sheet_name).to_python(skip_empty_area=False)
        return [
            SheetRow(
                f"{self._path}, sheet {sheet_name}, row {row_number}",
                dict(zip(map(str, raw_rows[0]), cells, strict=True)),
            )
            for row_number, cells in enumerate(raw_rows[1:], 2)
            if any(cell != "" for cell in cells)
        ]
