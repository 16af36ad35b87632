"""Location and reading of frePPLe's tables in a source."""

from collections.abc import Iterator
from functools import cached_property

from lotwise_io.frepple import schemas
from lotwise_io.frepple.records import Record, RecordTable
from lotwise_io.parsing.header import IGNORE
from lotwise_io.parsing.headings import to_key, to_keys
from lotwise_io.profiles.frepple_detection import to_table_key
from lotwise_io.tables.master_data import drop_invalid_keys
from lotwise_io.tables.table_finder import TableLocation
from lotwise_io.tables.table_reader import TableReader
from lotwise_model.issues import ValidationIssue
from lotwise_model.tables.columns import Schema
from lotwise_model.tables.names import NameIndex

_DEFINING_TABLES = (
    schemas.CALENDAR,
    schemas.LOCATION,
    schemas.CUSTOMER,
    schemas.SUPPLIER,
    schemas.ITEM,
    schemas.RESOURCE,
    schemas.OPERATION,
)
_OPTIONAL_DEFINING_TABLES = (schemas.LOCATION, schemas.CUSTOMER, schemas.SUPPLIER)  # If absent, any name is valid.
_IGNORED_TABLES = (*schemas.UNUSED_TABLES.split(", "), "periods", "settings", "mapping")


class FreppleModel:
    """The parsed tables of a frePPLe model, indexed by schema."""

    def __init__(self, reader: TableReader) -> None:
        self.collector = reader.collector
        locations = self._locate_tables(reader)
        tables = {
            schema: reader.open_raw_table(schema, locations.get(schema), _build_alias_mapping(schema))
            for schema in schemas.TABLES
        }
        self.collector.raise_if_errors()
        tables |= {schema: drop_invalid_keys(tables[schema], "name") for schema in _DEFINING_TABLES}
        name_indexes = {
            schema.name: NameIndex(tables[schema].read_texts("name"), schema.name)
            for schema in _DEFINING_TABLES
            if schema in locations or schema not in _OPTIONAL_DEFINING_TABLES
        }
        self._tables = {schemas.PARAMETER: RecordTable(tables.pop(schemas.PARAMETER), name_indexes, 0)}
        self.parameter_by_key = {to_key(record["name"]): record for record in self[schemas.PARAMETER]}
        hours_per_workbook_unit = 24 if self.get_parameter("excel_duration_in_days").lower() == "true" else 1 / 3600
        self._tables |= {
            schema: RecordTable(table, name_indexes, hours_per_workbook_unit) for schema, table in tables.items()
        }
        self._records_by_name = {
            schema: {record["name"]: record for record in self[schema]} for schema in _DEFINING_TABLES
        }
        self._members_by_owner = {
            schema: self[schema].group_by_column("owner") for schema in _DEFINING_TABLES if "owner" in schema.columns
        }
        for owner_schema in self._members_by_owner:
            self._report_owner_cycles(owner_schema)
        self.flush_issues()

    def __getitem__(self, schema: Schema) -> RecordTable:
        return self._tables[schema]

    def find_record(self, schema: Schema, name: str) -> Record | None:
        return self._records_by_name[schema].get(name)

    def get_parameter(self, parameter_name: str) -> str:
        """Return the value of the frePPLe parameter `parameter_name`, or "" if it is not set."""
        record = self.parameter_by_key.get(to_key(parameter_name))
        return str(record["value"]) if record else ""

    def iter_lineage(self, schema: Schema, name: str) -> Iterator[str]:
        """Yield `name` and then its ancestors, following the `owner` column of the table `schema`."""
        while name:
            yield name
            name = record["owner"] if (record := self.find_record(schema, name)) else ""

    def get_members(self, schema: Schema, owner_name: str) -> list[Record]:
        """Return the records of the table `schema` whose owner is `owner_name`."""
        return self._members_by_owner[schema].get(owner_name, []) if owner_name else []

    @cached_property
    def sites(self) -> list[str]:
        """The names of the locations that have no members, or `[""]` if there are none."""
        referenced_names = (
            name for table in self._tables.values() for name in table.values_by_column.get("location", ())
        )
        location_names = [record["name"] for record in self[schemas.LOCATION]] or dict.fromkeys(
            filter(None, referenced_names)
        )
        return [name for name in location_names if not self.get_members(schemas.LOCATION, name)] or [""]

    def resolve_site(self, record: Record) -> str:
        """Return the location of `record`. A blank gives the first site, and is an error if the model has several."""
        if not record["location"] and len(self.sites) > 1:
            record.report_error("location", "expected the location")
        return str(record["location"] or self.sites[0])

    def flush_issues(self) -> None:
        """Report the issues buffered on all records, and raise InputError if there is any error."""
        for record_table in self._tables.values():
            record_table.flush_issues()
        self.collector.raise_if_errors()

    def _locate_tables(self, reader: TableReader) -> dict[Schema, TableLocation]:
        schema_by_key = {
            table_key: schema
            for schema in schemas.TABLES
            for table_key in map(to_table_key, (schema.name, schema.description))
            if table_key
        }
        locations: dict[Schema, TableLocation] = {}
        for location in reader.finder.locations:
            matched_schema = schema_by_key.get(to_table_key(location.name))
            if matched_schema is None:
                if to_table_key(location.name) not in map(to_table_key, _IGNORED_TABLES):
                    self.collector.warn(ValidationIssue("matches no frePPLe table, and is ignored", location.source))
            elif locations.setdefault(matched_schema, location) is not location:
                message = (
                    f"{locations[matched_schema].source} could be the {matched_schema.name} table too: keep only one"
                )
                self.collector.add_error(ValidationIssue(message, location.source))
        return locations

    def _report_owner_cycles(self, schema: Schema) -> None:
        for record in self[schema]:
            visited_names = set()
            for name in self.iter_lineage(schema, record["name"]):
                if name in visited_names:
                    record.report_error("owner", "forms a cycle of owners: expected a hierarchy")
                    break
                visited_names.add(name)


def _build_alias_mapping(schema: Schema) -> dict[str, str]:
    ignored_columns = dict.fromkeys(to_keys(schemas.IGNORED_COLUMNS) - set(map(to_key, schema.columns)), IGNORE)
    column_by_alias = {
        alias_key: column_name
        for column_name, column in schema.columns.items()
        for alias_key in to_keys(column.description)
        if alias_key
    }
    return ignored_columns | column_by_alias
