"""Assignment of a source's files and sheets to tables, and loading of their cells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import permutations

from lotwise_io.formats.delimited import check_text_file, read_delimited
from lotwise_io.formats.encodings import detect_unicode_encoding, find_undecodable_line, guess_code_page
from lotwise_io.formats.sheet import LazySheet, Sheet
from lotwise_io.formats.sources import WORKBOOK_SUFFIXES, InputFile
from lotwise_io.parsing import aliases
from lotwise_io.parsing.conventions import format_setting_hint
from lotwise_io.parsing.file_table import ReadContext
from lotwise_io.parsing.header import IGNORE, Header, Vocabulary
from lotwise_io.parsing.header_search import find_header
from lotwise_io.parsing.headings import parse_line_field, to_key, to_keys
from lotwise_io.parsing.mapping import ALL_TABLES, NameMatch, UserMapping, extract_model_name
from lotwise_io.parsing.qualifiers import find_qualifier
from lotwise_io.parsing.side_tables import UNITS
from lotwise_io.profiles.documents import find_link_columns, join_documents
from lotwise_model import schema
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_UNPACKED_BYTES, check_limit
from lotwise_model.tables import Bom, Resources, RouteRows, Routings, SalesOrders, Stock
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import format_suggestion

TableLocation = InputFile | LazySheet

_DOCUMENTATION_NAMES = set(map(to_key, ("readme", "guide", "notes", "summary", "about", "help")))
_SMALL_FILE_BYTES = 2**24
# Unrelated files also use these tables' aliases, so such a file matches only if it has the required columns.
_TABLES_WITH_GENERIC_ALIASES = (schema.SETTINGS, Stock.schema)


class TableFinder:
    """Assigns the files and sheets of one source to table schemas, and loads their cells."""

    def __init__(
        self,
        files: Sequence[InputFile],
        main_schema: Schema,
        user_mapping: UserMapping,
        build_vocabulary: Callable[[Schema], Vocabulary],
        context: ReadContext,
    ) -> None:
        self._user_mapping, self._build_vocabulary, self._context = user_mapping, build_vocabulary, context
        self._document_locations: dict[TableLocation, TableLocation] = {}  # Maps a lines table to its document table.
        self.locations = list(self._iter_locations(files, main_schema))

    def _iter_locations(self, files: Sequence[InputFile], main_schema: Schema) -> Iterator[TableLocation]:
        """Yield each file or sheet that may hold a table.

        A single file is always used, and is expanded into its sheets if it is a workbook. Among several files, a
        workbook with more than one sheet is expanded if its name is not a table name and no file is named after
        `main_schema`. Any other file with a supported extension is yielded as one table. Unsupported files are skipped,
        with a notice if named after a plant table.
        """
        match_table = self._user_mapping.match_table
        has_main_table = any(file.is_table and match_table(file.name, main_schema) is NameMatch.EXACT for file in files)
        for file in files:
            has_table_name = any(match_table(file.name, table_schema) <= NameMatch.ALIAS for table_schema in ALL_TABLES)
            may_hold_all_tables = (
                not has_main_table and not has_table_name and file.source.lower().endswith(WORKBOOK_SUFFIXES)
            )
            if len(files) == 1:
                yield from file.sheets if file.is_workbook else [file]
            elif may_hold_all_tables and file.is_workbook and len(file.sheets) > 1:
                yield from file.sheets
            elif file.is_table:
                yield file
            elif any(
                match_table(file.name.partition(".")[0], table_schema) is NameMatch.EXACT
                for table_schema in schema.PLANT_TABLES
            ):
                notice = ValidationIssue("is ignored: expected CSV, TSV, .xlsx, .xlsm, .xls or .ods", file.source)
                self._context.collector.warn(notice)

    def find_candidates(self, schemas: Sequence[Schema]) -> dict[Schema, list[TableLocation]]:
        """Return the best-matching locations of each table in `schemas` that is present. More than one is ambiguous.

        Sales orders are a separate table only if there is also a demand table. Otherwise they are the demand table.
        """
        if SalesOrders.schema not in schemas:
            return self._match_locations(schemas, excluded_schema=SalesOrders.schema)
        candidates = self._match_locations([SalesOrders.schema, *schemas])
        return (
            candidates
            if schema.DEMAND in candidates
            else self._match_locations(schemas, excluded_schema=SalesOrders.schema)
        )

    def _match_locations(
        self, schemas: Sequence[Schema], excluded_schema: Schema | None = None
    ) -> dict[Schema, list[TableLocation]]:
        candidates: dict[Schema, dict[NameMatch, list[TableLocation]]] = {}
        for location in self.locations:
            match_by_table = {
                table_schema: self._user_mapping.match_table(location.name, table_schema)
                for table_schema in (*schemas, *ALL_TABLES)
            }
            if excluded_schema:
                match_by_table[excluded_schema] = NameMatch.NONE
            if (
                RouteRows.schema in schemas
                and match_by_table[RouteRows.schema] is not NameMatch.NONE
                and self._has_routing_columns(location)
            ):
                match_by_table[RouteRows.schema] = NameMatch.NONE
            best_match = min(match_by_table.values())
            for table_schema in (
                table_schema
                for table_schema in schemas
                if match_by_table[table_schema] is best_match is not NameMatch.NONE
            ):
                is_certain = best_match is NameMatch.EXACT or (
                    best_match is NameMatch.ALIAS and table_schema not in _TABLES_WITH_GENERIC_ALIASES
                )
                if (is_certain and table_schema is not UNITS) or self._may_have_required_columns(
                    location, table_schema
                ):
                    candidates.setdefault(table_schema, {}).setdefault(best_match, []).append(location)
                    break
        return {
            table_schema: self._find_lines_location(table_schema, locations_by_match)
            or locations_by_match[min(locations_by_match)]
            for table_schema, locations_by_match in candidates.items()
        }

    def _find_lines_location(
        self, table_schema: Schema, locations_by_match: dict[NameMatch, list[TableLocation]]
    ) -> list[TableLocation]:
        """Detect a table that is split into documents and lines, such as mrp.bom and mrp.bom.line.

        The pair of locations is recorded, so that `load_sheet` joins them.

        Returns:
            A list that holds only the location of the lines, or an empty list if the table is not split.
        """
        locations = [*locations_by_match.get(NameMatch.EXACT, ()), *locations_by_match.get(NameMatch.ALIAS, ())]
        line_locations = [
            location
            for location in locations
            if to_key(extract_model_name(location.name)) in to_keys(aliases.LINE_TABLES)
        ]
        if len(locations) != 2 or len(line_locations) != 1:
            return []
        document_location = next(location for location in locations if location is not line_locations[0])
        if self._may_have_required_columns(document_location, table_schema):
            return []
        self._document_locations[line_locations[0]] = document_location
        return line_locations

    def _locate_operations(self, location_by_table: dict[Schema, TableLocation]) -> None:
        """Locate routings that an ERP stores with the BOM, either in the same table or in one that refers to it."""
        bom_location, routings_location = location_by_table[Bom.schema], location_by_table.get(Routings.schema)
        bom_document_location = self._document_locations.get(bom_location, bom_location)
        with suppress(InputError):  # The error is reported when the table is opened.
            if routings_location is None:
                header = (
                    self._load_header(bom_document_location, Routings.schema)
                    if Resources.schema in location_by_table
                    else None
                )
                if (
                    header
                    and not header.missing_required_names
                    and parse_line_field(Routings.schema, header.columns["resource"].text)
                ):
                    location_by_table[Routings.schema] = bom_document_location
                    self._ignore_shared_columns(header.texts)
            elif (
                (header := self._load_header(routings_location, Routings.schema))
                and "item" in header.missing_required_names
                and find_link_columns(header)
            ):
                self._document_locations[routings_location] = bom_document_location

    def _ignore_shared_columns(self, texts: Sequence[str]) -> None:
        """Make the BOM and the routings ignore each other's headings among `texts`, for a sheet that holds both."""
        for table_schema, other_schema in permutations((Bom.schema, Routings.schema)):
            other_table_keys = [
                to_key(text)
                for text in texts
                if parse_line_field(other_schema, text)
                or (
                    find_qualifier(other_schema, text)
                    and not find_qualifier(table_schema, text)
                    and not parse_line_field(table_schema, text)
                )
            ]
            self._user_mapping.add_defaults(table_schema, dict.fromkeys(other_table_keys, IGNORE))

    def _has_routing_columns(self, location: TableLocation) -> bool:
        """Return whether `location` has the required routings columns. If so, a table named routes is the routings."""
        try:
            return self._has_required_columns(location, Routings.schema)
        except InputError:
            return False

    def choose_locations(self, schemas: Sequence[Schema]) -> dict[Schema, TableLocation]:
        """Return the location of each table in `schemas` that is present. Report an error if a table has several."""
        collector, location_by_table = self._context.collector, {}
        for table_schema, (location, *other_locations) in self.find_candidates(schemas).items():
            if other_locations:
                message = f"{other_locations[0].source} could be the {table_schema.name} table too: keep only one"
                collector.add_error(ValidationIssue(message, location.source))
            elif self._user_mapping.match_table(location.name, table_schema) is not NameMatch.EXACT:
                collector.warn(ValidationIssue(f"read as the {table_schema.name} table", location.source))
            location_by_table[table_schema] = location
        if Bom.schema in location_by_table:
            self._locate_operations(location_by_table)
        file_sizes = [location.size_bytes for location in location_by_table.values() if isinstance(location, InputFile)]
        check_limit(sum(file_sizes), MAX_UNPACKED_BYTES, "bytes in all", "the tables")
        return location_by_table

    def report_unused_locations(
        self, location_by_table: dict[Schema, TableLocation], schemas: Sequence[Schema]
    ) -> None:
        absent_names = [table_schema.name for table_schema in schemas if table_schema not in location_by_table]
        used_locations = [
            *location_by_table.values(),
            *(self._document_locations.get(location) for location in location_by_table.values()),
        ]
        for location in self.locations:
            is_expected = to_key(location.name) in _DOCUMENTATION_NAMES or self._user_mapping.is_ignored(location.name)
            if not is_expected and not any(location is used_location for used_location in used_locations):
                message = f"matches no table, and is ignored{format_suggestion(location.name, absent_names, 0.6)}"
                self._context.collector.warn(ValidationIssue(message, location.source))

    def load_sheet(self, location: TableLocation, table_schema: Schema) -> Sheet:
        """Load the sheet for `table_schema` from `location`, joined to the document table if there is one."""
        sheet = self._load_single_sheet(location, table_schema)
        if location not in self._document_locations:
            return sheet
        document_sheet = self._load_single_sheet(self._document_locations[location], table_schema)
        line_header, document_header = (
            find_header(loaded_sheet, self._build_vocabulary(table_schema)) for loaded_sheet in (sheet, document_sheet)
        )
        return (
            join_documents(sheet, line_header, document_sheet, document_header)
            if line_header and document_header
            else sheet
        )

    def _load_single_sheet(
        self, location: TableLocation, table_schema: Schema, *, suppress_notice: bool = False
    ) -> Sheet:
        if isinstance(location, LazySheet):
            return location.load()
        if location.is_workbook:
            return self._select_sheet(location, table_schema).load()
        check_text_file(location.source, location.data)
        encoding = detect_unicode_encoding(location.data) or self._context.conventions.encoding
        if not encoding:
            encoding = self._detect_code_page(location)
            if not suppress_notice:
                message = f"read as {encoding}; if its letters look wrong, {format_setting_hint('encoding', 'another')}"
                self._context.collector.warn(ValidationIssue(message, location.source))
        return read_delimited(location.source, location.data, encoding, self._build_vocabulary(table_schema).is_column)

    def _may_have_required_columns(self, location: TableLocation, table_schema: Schema) -> bool:
        """Return whether `location` has the required columns of `table_schema`, or is a file that cannot be read."""
        try:
            return self._has_required_columns(location, table_schema)
        except InputError:
            return isinstance(location, InputFile)  # The error is then reported when the file is opened.

    def _has_required_columns(self, location: TableLocation, table_schema: Schema) -> bool:
        header = self._load_header(location, table_schema)
        return header is not None and not header.missing_required_names

    def _load_header(self, location: TableLocation, table_schema: Schema) -> Header | None:
        return find_header(
            self._load_single_sheet(location, table_schema, suppress_notice=True), self._build_vocabulary(table_schema)
        )

    def _select_sheet(self, workbook: InputFile, table_schema: Schema) -> LazySheet:
        """Return the sheet of `workbook` that holds `table_schema`. Raise InputError if none or several match."""
        sheets = [
            sheet
            for sheet in workbook.sheets
            if self._user_mapping.match_table(sheet.name, table_schema) is NameMatch.EXACT
        ] or workbook.sheets
        if len(sheets) > 1:
            sheets = [sheet for sheet in sheets if self._may_have_required_columns(sheet, table_schema)]
        if len(sheets) != 1:
            sheet_names = ", ".join(sheet.name for sheet in sheets or workbook.sheets)
            message = (
                f"cannot tell which sheet ({sheet_names}) has the {table_schema.name} table: "
                f"name it {table_schema.name}"
            )
            raise InputError([ValidationIssue(message, workbook.source)])
        return sheets[0]

    def _detect_code_page(self, file: InputFile) -> str:
        """Guess the code page of `file` from all non-Unicode files, so that names decode consistently."""
        small_files = [
            other_file
            for other_file in self.locations
            if isinstance(other_file, InputFile) and other_file.size_bytes < _SMALL_FILE_BYTES
        ]
        other_contents = [
            other_file.data
            for other_file in small_files
            if not (other_file is file or other_file.is_workbook or detect_unicode_encoding(other_file.data))
        ]
        if code_page := guess_code_page([file.data, *other_contents]) or guess_code_page([file.data]):
            return code_page
        remedy = f"save it as CSV UTF-8, or {format_setting_hint('encoding', 'its code page')}"
        message = f"is not UTF-8, and its encoding cannot be detected: {remedy}"
        raise InputError([ValidationIssue(message, file.source, find_undecodable_line(file.data, "utf-8"))])
