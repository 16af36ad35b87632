"""Construction of a plant from a frePPLe model."""

from dataclasses import replace

from lotwise_io.frepple import demand, schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.open_orders import OpenOrderTranslator, collect_order_dates
from lotwise_io.frepple.operations import OperationTranslator
from lotwise_io.frepple.plant_tables import PlantTables
from lotwise_io.frepple.resources import ResourceTranslator
from lotwise_io.frepple.stock_points import StockPointTranslator
from lotwise_io.frepple.timeline import Timeline
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.parsing.headings import to_key
from lotwise_io.tables.periods import read_periods
from lotwise_io.tables.plant import read_plant_tables
from lotwise_io.tables.settings import read_settings
from lotwise_io.tables.table_reader import TableReader
from lotwise_model.issues import InputError, IssueCollector, ValidationIssue
from lotwise_model.plant import Plant
from lotwise_model.tables import Items, Periods, Settings


def read_frepple_plant(reader: TableReader, source: str) -> Plant:
    """Translate the frePPLe model in `reader` into lotwise tables, then read and validate those as a plant."""
    tables = _translate_model(reader, source)

    def relabel_issue(issue: ValidationIssue) -> ValidationIssue:
        return replace(issue, source=f"{source}, read as {issue.source.removesuffix('.csv')}", row=None)

    collector = IssueCollector(lambda notice: reader.collector.warn(relabel_issue(notice)))
    try:
        return read_plant_tables(
            TableReader(tables.to_files(), Items.schema, Conventions(decimal="point"), collector), source
        )
    except InputError as error:
        raise InputError(map(relabel_issue, error.faults)) from None


def _translate_model(reader: TableReader, source: str) -> PlantTables:
    model, tables = FreppleModel(reader), PlantTables()
    demand_dates = demand.collect_demand_dates(model)
    if not demand_dates:
        model.flush_issues()
        order_count = len(model[schemas.SALES_ORDER].table)
        order_summary = f"none of its {order_count:,} sales orders is open" if order_count else "it has no sales orders"
        raise InputError(
            [ValidationIssue(f"is a frePPLe model, but {order_summary} and it has no forecast plan", source)]
        )
    timeline = Timeline(model, _read_user_periods(reader), demand_dates + collect_order_dates(model), source)
    resource_translator = ResourceTranslator(model, timeline, tables)
    operation_translator = OperationTranslator(model, timeline, tables, resource_translator)
    point_translator, order_translator = (
        StockPointTranslator(model, timeline, tables, resource_translator),
        OpenOrderTranslator(model, timeline, tables),
    )

    operation_translator.add_routes()
    no_backlog_points = demand.add_sales_orders(model, timeline, tables, operation_translator)
    demand.add_forecasts(model, timeline, tables)
    order_translator.add_purchase_orders(point_translator)
    order_translator.add_distribution_orders(point_translator)
    order_translator.add_manufacturing_orders(operation_translator)
    point_translator.add_stock_and_supply()
    resource_translator.add_used_resources()
    model.flush_issues()
    demand.add_backlog_costs(model, tables, no_backlog_points, source)
    for label, start_date, day_count in zip(
        timeline.period_ids, timeline.horizon.start_dates, timeline.horizon.periods.days, strict=True
    ):
        tables.rows_by_table["periods"].append({"period": label, "start": start_date, "days": float(day_count)})
    _add_settings(reader, model, tables)
    return tables


def _read_user_periods(reader: TableReader) -> Periods | None:
    locations = (location for location in reader.finder.locations if to_key(location.name) == to_key("periods"))
    table = reader.open_raw_table(Periods.schema, next(locations, None))
    periods = read_periods(table)[1] if len(table) else None
    reader.collector.raise_if_errors()
    return periods


def _add_settings(reader: TableReader, model: FreppleModel, tables: PlantTables) -> None:
    """Add the settings table to `tables`. The user's settings override those that `model` implies."""
    implied_settings = {"currency": model.get_parameter("currency")} | {
        str(row["key"]): row["value"] for row in tables.rows_by_table["settings"]
    }
    user_settings = vars(read_settings(reader.settings)).items()
    explicit_settings = {
        setting_name: value for setting_name, value in user_settings if value != getattr(Settings, setting_name)
    }
    reader.collector.raise_if_errors()
    tables.rows_by_table["settings"] = [
        {"key": setting_name, "value": value}
        for setting_name, value in (implied_settings | explicit_settings).items()
        if value != ""
    ]
