"""Matching of file and sheet names to tables, by canonical name, alias or the user's mapping table."""

import re
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache

import numpy as np

from lotwise_io.parsing import aliases
from lotwise_io.parsing.file_table import FileTable
from lotwise_io.parsing.header import IGNORE, Vocabulary
from lotwise_io.parsing.headings import is_heading, split_words, to_key
from lotwise_io.parsing.qualifiers import find_qualifier
from lotwise_io.parsing.side_tables import SIDE_TABLES, UNITS
from lotwise_model import schema
from lotwise_model.tables import Stock, Storage
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import format_suggestion

ALL_TABLES = (*schema.PLANT_TABLES, *SIDE_TABLES, schema.SETTINGS, schema.MAPPING, *schema.PLAN_TABLES)
# These tables' names occur in many unrelated file names, such as `safety stock`.
_TABLES_WITHOUT_PARTIAL_MATCH = (Stock.schema, Storage.schema, UNITS)
_ODOO_MODEL = re.compile(r".*\((\w+(?:\.\w+)+)\)")  # As in `Work Center (mrp.workcenter)`.
_STATUS_IS_OPEN = {"open": True, "closed": False}
_OBSOLETE_FILE_WORDS = set(split_words("old backup bak previous archive unused draft"))


class NameMatch(IntEnum):
    """How well the name of a file or sheet matches a table. Lower is better."""

    EXACT = 0
    ALIAS = 1
    PARTIAL = 2  # Such as `demand March (2)`.
    NONE = 3


def extract_model_name(file_name: str) -> str:
    """Return the Odoo model in a name such as `Work Center (mrp.workcenter)`, or `file_name` if it has none."""
    model_match = _ODOO_MODEL.match(file_name)
    return model_match[1] if model_match else file_name


@lru_cache(maxsize=4096)
def _match_table_name(name: str, table_schema: Schema) -> NameMatch:
    table_aliases = aliases.TABLES.get(table_schema.name, table_schema.name).split(", ")
    if to_key(name) == to_key(table_schema.name):
        return NameMatch.EXACT
    if to_key(extract_model_name(name)) in map(to_key, table_aliases):
        return NameMatch.ALIAS
    if table_schema in _TABLES_WITHOUT_PARTIAL_MATCH:
        return NameMatch.NONE
    name_words = split_words(re.sub(r"(?<=\D)(?=\d)", " ", name))
    phrases = (" ".join(split_words(alias)) for alias in (table_schema.name, *table_aliases))
    is_mentioned = any(f" {phrase} " in f" {' '.join(name_words)} " for phrase in phrases)
    return NameMatch.PARTIAL if is_mentioned and _OBSOLETE_FILE_WORDS.isdisjoint(name_words) else NameMatch.NONE


def _is_column(table_schema: Schema, heading_text: str) -> bool:
    return is_heading(table_schema, heading_text) or bool(find_qualifier(table_schema, heading_text))


class UserMapping:
    """The user's own names for tables, columns and statuses, from mapping tables."""

    def __init__(self) -> None:
        self._targets: dict[tuple[Schema | None, str], str] = {}  # Keyed by (table or None, name key).
        self.is_open_by_status: dict[str, bool] = {}  # Whether a row with each of the user's statuses is open.

    def match_table(self, name: str, table_schema: Schema) -> NameMatch:
        return _match_table_name(self._targets.get((None, to_key(name)), name), table_schema)

    def is_ignored(self, name: str) -> bool:
        return to_key(self._targets.get((None, to_key(name)), "")) == IGNORE

    def get_column_mapping(self, table_schema: Schema) -> dict[str, str]:
        """Return the target of each mapped heading key in `table_schema`.

        Table-specific entries override global ones.
        """
        return {
            heading_key: target
            for active_scope in (None, table_schema)
            for (scope, heading_key), target in self._targets.items()
            if scope is active_scope and (scope or _is_column(table_schema, target) or to_key(target) == IGNORE)
        }

    def add_defaults(self, table_schema: Schema, target_by_heading_key: Mapping[str, str]) -> None:
        """Add the entries of `target_by_heading_key` for `table_schema`. The user's own entries take precedence."""
        for heading_key, target in target_by_heading_key.items():
            if (None, heading_key) not in self._targets:
                self._targets.setdefault((table_schema, heading_key), target)

    def load_entries(self, mapping_table: FileTable) -> None:
        """Add the rows of `mapping_table`, and report those with an unknown table, target or status."""
        rows = list(zip(*(mapping_table.read_texts(name) for name in ("table", "from", "to")), strict=True))
        is_unknown_table, is_unknown_target, is_unknown_status = np.zeros((3, len(rows)), np.bool_)
        for row, (scope, name, target) in enumerate(rows):
            if to_key(scope) == to_key("status"):
                is_unknown_status[row] = to_key(target) not in _STATUS_IS_OPEN
                self.is_open_by_status[to_key(name)] = _STATUS_IS_OPEN.get(to_key(target), True)
                continue
            table_schemas = [
                table_schema
                for table_schema in ALL_TABLES
                if not scope or self.match_table(scope, table_schema) <= NameMatch.ALIAS
            ]
            is_column = any(
                _is_column(table_schema, target) or Vocabulary(table_schema).is_period(target)
                for table_schema in table_schemas
            )
            is_table = any(to_key(table_schema.name) == to_key(target) for table_schema in table_schemas)
            if not table_schemas:
                is_unknown_table[row] = True
            elif is_column or is_table or to_key(target) == IGNORE:
                self._targets[table_schemas[0] if scope and (is_column or not is_table) else None, to_key(name)] = (
                    target
                )
            else:
                is_unknown_target[row] = True
        mapping_table.report_error(
            "table", is_unknown_table, f"expected one of {', '.join(table_schema.name for table_schema in ALL_TABLES)}"
        )
        mapping_table.report_error("to", is_unknown_status, "expected open or closed")
        valid_targets = [name for table_schema in ALL_TABLES for name in (table_schema.name, *table_schema.columns)]
        message = f"expected a column, a table or {IGNORE}"
        mapping_table.report_error(
            "to", is_unknown_target, lambda row: message + format_suggestion(rows[row][2], valid_targets)
        )
