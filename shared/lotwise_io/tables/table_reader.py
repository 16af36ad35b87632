"""Opening of the tables in one source, using that source's settings and mapping tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotwise_io.formats.sheet import Sheet, build_sheet
from lotwise_io.formats.sources import InputFile, Source, list_files
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.parsing.data_rows import find_data_rows
from lotwise_io.parsing.file_table import FileTable, ReadContext
from lotwise_io.parsing.header import Header, Vocabulary
from lotwise_io.parsing.header_search import find_header, find_matrix_header, is_header_missing
from lotwise_io.parsing.mapping import NameMatch, UserMapping
from lotwise_io.profiles.frepple_detection import is_frepple_model
from lotwise_io.profiles.normalization import normalize_tables
from lotwise_io.tables.settings import read_conventions
from lotwise_io.tables.table_finder import TableFinder, TableLocation
from lotwise_model.arrays import create_empty_ints
from lotwise_model.issues import InputError, IssueCollector, ValidationIssue
from lotwise_model.schema import CHANGEOVER_MATRIX, DEMAND, MAPPING, MASTER_TABLES, ORDERS, SETTINGS
from lotwise_model.tables import ANY_GROUP, ChangeoverRows, Items, Lanes, Periods
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import NameIndex, format_stock_point_id, normalize_text

_CONFIGURATION_TABLES = (SETTINGS, MAPPING)  # These control how the other tables are read.
_ENCODING_SETTING = re.compile(rb'encoding["\s]*[,;|\t]["\s]*([\w-]+)', re.IGNORECASE)


class TableReader:
    """Locates and opens the tables of one source.

    Unless a whole plant is being read, a single file is read as `main_schema`, whatever the file name.

    `item_ids`, `resource_ids`, `period_ids` and `has_sites` describe an existing plant that the tables refer to. For a
    new plant, these values are collected while the tables are read.
    """

    def __init__(
        self,
        source: Source,
        main_schema: Schema,
        conventions: Conventions,
        collector: IssueCollector,
        *,
        item_ids: Sequence[str] = (),
        resource_ids: Sequence[str] = (),
        period_ids: Sequence[str] = (),
        has_sites: bool = True,
    ) -> None:
        self.context = ReadContext(collector, conventions)
        self.collector = collector
        self.unreadable_tables: set[Schema] = set()
        self._defined_names, self._period_labels = (
            {*item_ids, *resource_ids, *period_ids},
            set(map(normalize_text, period_ids)),
        )
        self._item_name_index = NameIndex(list(dict.fromkeys(item_ids)))
        self._has_sites = has_sites
        self._user_mapping = UserMapping()
        self._main_schema, self._files = main_schema, list_files(source)
        self.finder = TableFinder(self._files, main_schema, self._user_mapping, self._build_vocabulary, self.context)
        self.is_frepple = main_schema is Items.schema and is_frepple_model(
            [location.name for location in self.finder.locations]
        )
        self._location_by_table = {
            table_schema: locations[0]
            for table_schema, locations in self.finder.find_candidates(_CONFIGURATION_TABLES).items()
        }
        # frePPLe's parameter table is not a settings table.
        if self.is_frepple and not self.has_exact_name(SETTINGS):
            self._location_by_table.pop(SETTINGS, None)
        self.settings = self._read_settings()
        self._read_mappings()

    def locate_tables(self, schemas: Sequence[Schema]) -> None:
        """Find the file or sheet of each table in `schemas` that is present."""
        self._location_by_table = self.finder.choose_locations([*schemas, *_CONFIGURATION_TABLES])
        if self._main_schema is Items.schema and (Items.schema in self or DEMAND in self):
            self.finder.report_unused_locations(self._location_by_table, [*schemas, *_CONFIGURATION_TABLES])
        elif self._main_schema is not Items.schema and len(self._files) == 1:
            self._location_by_table.setdefault(self._main_schema, self._files[0])

    def __contains__(self, table_schema: Schema) -> bool:
        return table_schema in self._location_by_table

    def open_table(self, table_schema: Schema) -> FileTable:
        """Return the table for `table_schema`, or an empty table without a header if it is absent or unreadable."""
        return self.open_tables([table_schema])[table_schema]

    def open_tables(self, table_schemas: Iterable[Schema]) -> dict[Schema, FileTable]:
        """Open and normalize the tables of `table_schemas`. List the tables that define names first."""
        raw_tables = {
            table_schema: self.open_raw_table(table_schema, self._location_by_table.get(table_schema))
            for table_schema in table_schemas
        }
        return normalize_tables(raw_tables, self._user_mapping.is_open_by_status)

    def has_exact_name(self, table_schema: Schema) -> bool:
        """Return whether the file or sheet for `table_schema` has the table's canonical name, and not an alias."""
        return (
            table_schema in self
            and self._user_mapping.match_table(self._location_by_table[table_schema].name, table_schema)
            is NameMatch.EXACT
        )

    def open_raw_table(
        self, table_schema: Schema, location: TableLocation | None, extra_mapping: Mapping[str, str] | None = None
    ) -> FileTable:
        """Open the table for `table_schema` from `location` without normalizing it.

        `extra_mapping` maps further heading keys to column names. If `location` is None or unreadable, return an empty
        table.
        """
        self._user_mapping.add_defaults(table_schema, extra_mapping or {})
        if location is not None:
            with self.collector.collect_errors():
                return self._read_table(table_schema, location)
            self.unreadable_tables.add(table_schema)
        return self._build_empty_table(table_schema)

    def _read_settings(self) -> FileTable:
        context, location = self.context, self._location_by_table.get(SETTINGS)
        encoding_match = _ENCODING_SETTING.search(location.data) if isinstance(location, InputFile) else None
        if encoding_match and not context.conventions.encoding:  # The file may itself be in the encoding that it names.
            with suppress(InputError):
                context.conventions = replace(context.conventions, encoding=encoding_match[1].decode())
        settings = self.open_table(SETTINGS)
        context.conventions = read_conventions(settings, context.conventions)
        return settings

    def _read_mappings(self) -> None:
        self._user_mapping.load_entries(self.open_table(MAPPING))
        if path := self.context.conventions.mapping:
            files = list_files(path)
            if len(files) != 1:
                raise InputError([ValidationIssue("expected one file, with the columns from and to", str(path))])
            self._user_mapping.load_entries(self._read_table(MAPPING, files[0]))

    def _build_vocabulary(self, table_schema: Schema) -> Vocabulary:
        mapping, item_name_index = (
            self._user_mapping.get_column_mapping(table_schema),
            self._item_name_index if table_schema is DEMAND else None,
        )
        return Vocabulary(table_schema, mapping, self._period_labels, self._has_sites, item_name_index)

    def _build_empty_table(self, table_schema: Schema) -> FileTable:
        return FileTable(
            build_sheet(table_schema.name, []),
            Header(Vocabulary(table_schema), [], [0]),
            create_empty_ints(),
            self.context,
        )

    def _read_table(self, schema: Schema, location: TableLocation) -> FileTable:
        sheet = self.finder.load_sheet(location, schema)
        header = find_header(sheet, self._build_vocabulary(schema))
        if header is None:
            if schema in (Items.schema, DEMAND, ORDERS):
                raise InputError([ValidationIssue(f"is empty: expected the {schema.name} table", sheet.source)])
            self.collector.warn(ValidationIssue("is empty, and is ignored", sheet.source))
            return self._build_empty_table(schema)
        if schema is ChangeoverRows.schema and "to" in header.missing_required_names:
            header = find_matrix_header(sheet, self._build_vocabulary(CHANGEOVER_MATRIX)) or header
        if schema is Items.schema:
            self._has_sites = self._has_site_key(sheet, header)
            header = replace(header, vocabulary=self._build_vocabulary(schema))
        if header.missing_required_names and is_header_missing(header, self._defined_names):
            required_names = ", ".join(name for name, column in schema.columns.items() if column.required)
            message = f"has no header row: expected a row above the data that names its columns ({required_names})"
            raise InputError([ValidationIssue(message, sheet.source, header.rows[0] + 1)])
        if header.missing_required_names:
            raise InputError(header.iter_errors(sheet.source))
        self.collector.errors.extend(header.iter_errors(sheet.source))

        _fill_merged_cells(sheet, header)
        # In other tables, * marks a total.
        defined_names = {*self._defined_names, ANY_GROUP} if schema is ChangeoverRows.schema else self._defined_names
        rows = find_data_rows(sheet, header, defined_names, self.collector.warn)
        if not len(rows):
            _check_no_data_above_header(sheet, header)
        table = _drop_overlong_rows(FileTable(sheet, header, rows, self.context))
        nonempty_column_indices = np.flatnonzero(sheet.grid[table.rows].any(axis=0))
        if table.schema is not CHANGEOVER_MATRIX:
            for notice in header.iter_notices(sheet.source, set(nonempty_column_indices.tolist())):
                self.collector.warn(notice)
        self.context.tables.append(table)
        if schema in MASTER_TABLES:
            names = table.get_cells(next(iter(schema.columns))).texts
            self._defined_names.update(names)
            if schema is Items.schema:
                point_ids = map(format_stock_point_id, table.read_texts("item"), table.read_texts("site"))
                self._item_name_index = NameIndex(
                    list(dict.fromkeys([*names, *(point_ids if "site" in table else ())]))
                )
            self._period_labels.update(map(normalize_text, names) if schema is Periods.schema else ())
        return table

    def _has_site_key(self, sheet: Sheet, header: Header) -> bool:
        """Return whether the site column of the items table is part of an item's key.

        A column named `site` is part of the key if it has any value. A column with an alias such as `Plant` also
        requires lanes, or an item that occurs at several sites. A single-site export often has such a column, while its
        other tables name warehouses.
        """
        if "site" not in header.columns or "item" not in header.columns:
            return False
        site_codes, item_codes = (
            sheet.grid[header.rows[-1] + 1 :, header.columns[column_name].column_index]
            for column_name in ("site", "item")
        )
        if not header.columns["site"].is_alias or Lanes.schema in self:
            return bool(site_codes.any())
        item_site_pairs = np.unique(
            np.column_stack([item_codes, site_codes])[(item_codes != 0) & (site_codes != 0)], axis=0
        )
        return len(np.unique(item_site_pairs[:, 0])) < len(item_site_pairs)


def _check_no_data_above_header(sheet: Sheet, header: Header) -> None:
    """Raise InputError if a row above `header` has at least as many cells as the header.

    This is called for a table with no data rows. A title has fewer cells than a header, so such a row suggests that the
    detected header is the last data row.
    """
    cell_counts = np.count_nonzero(sheet.grid[: header.rows[0] + 1], axis=1)
    if len(wide_rows := np.flatnonzero(cell_counts[:-1] >= max(cell_counts[-1], 2))):
        message = f"has no data below the header in row {header.rows[0] + 1}: expected the header above the data"
        raise InputError([ValidationIssue(message, sheet.source, int(wide_rows[0]) + 1)])


def _fill_merged_cells(sheet: Sheet, header: Header) -> None:
    """Copy the value of each vertically merged range in a non-numeric column to its non-blank rows, in place."""
    text_column_indices = {
        heading.column_index for heading in header.columns.values() if not heading.column.kind.is_numeric
    }
    for first_row, last_row, column_index in sheet.merged_ranges:
        if column_index in text_column_indices and header.rows[-1] < first_row < len(sheet.grid):
            rows = first_row + np.flatnonzero(sheet.grid[first_row : last_row + 1].any(axis=1))
            sheet.grid[rows, column_index] = sheet.grid[first_row, column_index]


def _drop_overlong_rows(table: FileTable) -> FileTable:
    """Report rows with fewer or more cells than the header, and return `table` without the longer ones.

    An extra delimiter, such as an unquoted 13,75 in a comma-separated file, shifts the rest of the row.
    """
    sheet, header = table.sheet, table.header
    lengths, header_length = sheet.row_lengths[table.rows], sheet.row_lengths[header.rows].max()
    heading_count = max(column_index for column_index, text in enumerate(header.texts) if text) + 1
    is_short, is_long = (
        lengths < heading_count,
        (lengths > header_length) & sheet.grid[table.rows, heading_count:].any(axis=1),
    )
    if is_short.any() or is_long.any():
        first_column = table.get_cells(min(header.columns.values(), key=lambda heading: heading.column_index))
        first_column.report_notice(is_short, "the row has fewer cells than the header: the rest are read as blank")
        first_column.report_error(
            is_long, f"the row has more cells than the header: quote a cell that holds {sheet.delimiter!r}"
        )
    return table.filter_rows(~is_long)
