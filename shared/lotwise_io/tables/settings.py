"""Reading of the settings table."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_io.parsing.conventions import Conventions, parse_convention
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.headings import to_key
from lotwise_model import schema
from lotwise_model.calendar.working_days import parse_work_week
from lotwise_model.results.options import Method
from lotwise_model.tables import Settings
from lotwise_model.tables.columns import Column, ColumnKind
from lotwise_model.tables.names import format_suggestion, normalize_text

_CONVENTIONS = ("decimal", "dates", "encoding")
_SETTING_NAME_BY_KEY = {
    to_key(setting_name): setting_name
    for setting_name in (*(setting.name for setting in schema.SETTING_KEYS), *_CONVENTIONS)
}


def _select_setting_rows(table: FileTable, setting_name: str) -> FileTable:
    """Return the rows of `table` whose key is `setting_name` and whose value is not blank."""
    return table.filter_rows(
        table.get_cells("key").match_rows(lambda text: to_key(text) == to_key(setting_name))
        & table.mark_nonblank_rows("value")
    )


def read_conventions(table: FileTable, overrides: Conventions) -> Conventions:
    """Return the conventions in the settings `table`. Values in `overrides` take precedence."""
    explicit_values: dict[str, Any] = {}
    for setting_name in _CONVENTIONS:
        setting_rows = _select_setting_rows(table, setting_name)
        try:
            for text in setting_rows.read_texts("value"):
                explicit_values[setting_name] = getattr(overrides, setting_name) or parse_convention(setting_name, text)
        except ValueError as error:
            setting_rows.report_error("value", np.ones(len(setting_rows), np.bool_), str(error))
    return replace(overrides, **explicit_values)


def read_settings(table: FileTable) -> Settings:
    """Read the settings `table`. An unknown key gets a notice, and a duplicate key is an error."""
    keys = table.read_texts("key")
    setting_indices = np.array(
        [
            list(_SETTING_NAME_BY_KEY).index(to_key(text)) if to_key(text) in _SETTING_NAME_BY_KEY else -1
            for text in keys
        ],
        np.int64,
    )
    for row in np.flatnonzero(setting_indices < 0)[:50]:
        message = f"unknown setting, ignored{format_suggestion(keys[row], _SETTING_NAME_BY_KEY.values())}"
        table.report_notice("key", np.arange(len(keys)) == row, message)
    table.report_duplicates("key", setting_indices)

    explicit_values = {
        setting.name: value
        for setting in schema.SETTING_KEYS
        for value in _parse_setting(_select_setting_rows(table, setting.name), setting)
    }
    return Settings(**explicit_values)


def _parse_setting(setting_rows: FileTable, setting: Column) -> list[Any]:
    """Return a list of the usable values of `setting` in `setting_rows`, which may be empty."""
    if setting.kind.is_numeric:
        numbers = setting_rows.convert_to_numeric("value", setting.value_range).read_optional_numbers("value")
        return [(int if setting.value_range.is_integer else float)(value) for value in numbers[~np.isnan(numbers)]]
    if setting.kind is ColumnKind.FLAG:
        return [bool(value) for value in setting_rows.read_flags("value")]
    texts = list(setting_rows.read_texts("value"))
    if setting.name == "method":
        texts = [normalize_text(text).replace("_", "-").replace(" ", "-") for text in texts]
        setting_rows.report_error("value", ~np.isin(texts, list(Method)), f"expected one of {', '.join(Method)}")
    if setting.name == "work_week":
        try:
            parse_work_week(" ".join(texts))
        except ValueError as error:
            setting_rows.report_error("value", np.ones(len(setting_rows), np.bool_), str(error))
            return []
    return texts
