"""Translation of frePPLe's sales orders and forecasts."""

from collections.abc import Iterator
from datetime import date, timedelta
from math import ceil, isnan

import numpy as np

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.operations import OperationTranslator
from lotwise_io.frepple.plant_tables import PlantTables, Point
from lotwise_io.frepple.records import Record
from lotwise_io.frepple.timeline import Timeline
from lotwise_model.calendar.labels import CalendarUnit, DateSpan
from lotwise_model.issues import ValidationIssue

_OPEN_STATUSES, _CLOSED_STATUSES = ("", "open", "quote"), ("inquiry", "closed", "canceled")
_BACKLOG_COST_FACTOR = 10  # Multiplies the highest unit cost, so that backlog costs more than any route.


def iter_open_sales_orders(model: FreppleModel) -> Iterator[Record]:
    for order in model[schemas.SALES_ORDER]:
        if order["status"].lower() in _OPEN_STATUSES:
            yield order
        elif order["status"].lower() in _CLOSED_STATUSES:
            order.report_notice("status", "is not open, so the order is skipped")
        else:
            order.report_error("status", f"expected one of {', '.join((*_OPEN_STATUSES[1:], *_CLOSED_STATUSES))}")


def collect_demand_dates(model: FreppleModel) -> list[date]:
    forecast_dates = (row["start date"] for row in model[schemas.FORECAST_PLAN] if _get_forecast_quantity(row))
    return [*(order["due"] for order in iter_open_sales_orders(model)), *forecast_dates]


def add_sales_orders(
    model: FreppleModel, timeline: Timeline, tables: PlantTables, operation_translator: OperationTranslator
) -> set[Point]:
    """Add the open sales orders to `tables`.

    Args:
        model: The frePPLe model.
        timeline: The planning horizon.
        tables: The tables to add the rows to.
        operation_translator: Resolves each order's delivery operation.

    Returns:
        The stock points that have an order whose maximum lateness is less than one period.
    """
    orders, no_backlog_points = list(iter_open_sales_orders(model)), set()
    for order in orders:
        item_name, due_date, item_record = order["item"], order["due"], model.find_record(schemas.ITEM, order["item"])
        if delivery_operation := order["delivery operation"] or (
            item_record["delivery operation"] if item_record else ""
        ):
            item_name, delivery_days = operation_translator.resolve_delivery(delivery_operation, order)
            due_date = max(due_date - timedelta(delivery_days), min(due_date, timeline.current_date))
            order.report_notice(
                "delivery operation", "the order is read as demand for the shipped item, due when this operation starts"
            )
        point, max_lateness_hours = (item_name, model.resolve_site(order)), order["maximum lateness"]
        tables.add_row(
            "sales_orders",
            point,
            period=due_date,
            quantity=order["quantity"],
            order=order["name"],
            customer=order["customer"],
        )
        if max_lateness_hours is not None and max_lateness_hours < 24 * timeline.median_period_days:
            no_backlog_points.add(point)
        elif (
            max_lateness_hours is not None
            and timeline.find_period(due_date + timedelta(hours=max_lateness_hours)) < len(timeline.period_ids) - 1
        ):
            order.report_unsupported(
                "maximum lateness", "a limit on lateness: an item allows either unlimited lateness or none"
            )
        if order["batch"]:
            order.report_unsupported("batch", "an order that only one batch may serve")
        if order["policy"] not in ("", "independent"):
            order.report_unsupported("policy", "orders that must ship together")
        if order["minimum shipment"]:
            order.report_notice("minimum shipment", "is ignored: a late order ships as stock arrives")
        if order["priority"] != orders[0]["priority"]:
            order.report_notice("priority", "is ignored: orders ship in order of due date")
    return no_backlog_points


def add_forecasts(model: FreppleModel, timeline: Timeline, tables: PlantTables) -> None:
    """Add the forecast plan to `tables` as demand.

    Each bucket's quantity is spread evenly over the bucket's days from `timeline.current_date` onwards.
    """
    rows = [row for row in model[schemas.FORECAST_PLAN] if _get_forecast_quantity(row)]
    if not rows:
        for forecast in (record for record in model[schemas.FORECAST] if record["planned"]):
            remedy = "add its values as a table `forecast plan`, or remove this table to plan on orders alone"
            forecast.report_error(
                "planned", f"frePPLe computes this forecast from past sales, and lotwise does not: {remedy}"
            )
        return
    forecast_keys = {(row["item"], row["location"], row["customer"]) for row in rows}
    period_bounds, buckets = timeline.horizon.bounds, set[tuple[Point, date, date]]()
    for row in rows:
        customer_groups = list(model.iter_lineage(schemas.CUSTOMER, row["customer"]))[1:]
        if model.get_members(schemas.ITEM, row["item"]) or model.get_members(schemas.LOCATION, row["location"]):
            row.report_unsupported(
                "item", "a forecast for a group of items or locations: export its members' rows only"
            )
        elif any((row["item"], row["location"], customer_group) in forecast_keys for customer_group in customer_groups):
            row.report_error("customer", "its group also has a forecast, which would be counted twice: keep one level")
        end_date = _resolve_bucket_end(model, row)
        start_ordinal, end_ordinal = max(row["start date"], timeline.current_date).toordinal(), end_date.toordinal()
        days_by_period = np.diff(period_bounds.clip(start_ordinal, max(start_ordinal, end_ordinal)))
        point = row["item"], model.resolve_site(row)
        for period in np.flatnonzero(days_by_period).tolist():
            quantity = _get_forecast_quantity(row) * float(days_by_period[period]) / (end_ordinal - start_ordinal)
            tables.add_row("demand", point, period=timeline.period_ids[period], quantity=quantity)
        if end_ordinal - start_ordinal > timeline.median_period_days:
            buckets.add((point, row["start date"], end_date - timedelta(1)))
        if end_ordinal > (overflow_ordinal := max(start_ordinal, int(period_bounds[-1]))):
            quantity = _get_forecast_quantity(row) * (end_ordinal - overflow_ordinal) / (end_ordinal - start_ordinal)
            tables.add_row("demand", point, period=date.fromordinal(overflow_ordinal), quantity=quantity)
    for point, first_day, last_day in sorted(buckets):
        tables.add_row("forecast_buckets", point, **{"from": first_day, "to": last_day})
    # frePPLe nets against any bucket that overlaps the netting window, but lotwise only against one inside it. The
    # window is therefore extended by the longest bucket.
    max_bucket_days = max(((last_day - first_day).days for _, first_day, last_day in buckets), default=0)
    for setting_name, parameter_name in (
        ("consume_back", "forecast.Net_NetEarly"),
        ("consume_ahead", "forecast.Net_NetLate"),
    ):
        if netting_days := int(text) if (text := model.get_parameter(parameter_name)).isdecimal() else 0:
            tables.rows_by_table["settings"].append(
                {"key": setting_name, "value": ceil((max_bucket_days + netting_days) / timeline.median_period_days)}
            )


def add_backlog_costs(model: FreppleModel, tables: PlantTables, no_backlog_points: set[Point], source: str) -> None:
    """Set a high backlog cost on the stock points that have demand.

    frePPLe delivers late when necessary and assigns no cost to it, but lotwise needs a cost to allow backlog.

    Args:
        model: The frePPLe model, whose collector receives a notice about the cost.
        tables: The tables to update.
        no_backlog_points: The stock points to exclude.
        source: The model's name in messages.
    """
    demand_points = {
        (str(row["item"]), str(row["site"]))
        for table_name in ("sales_orders", "demand")
        for row in tables.rows_by_table[table_name]
    }
    costs = [
        *(row["unit_cost"] for row in tables.rows_by_table["routes"]),
        *(item["cost"] for item in model[schemas.ITEM]),
    ]
    max_unit_cost = max([1.0, *(cost for cost in costs if isinstance(cost, float) and not isnan(cost))])
    for point in demand_points - no_backlog_points:
        tables.item_row_by_point[point]["backlog_cost"] = _BACKLOG_COST_FACTOR * max_unit_cost
    if demand_points - no_backlog_points:
        cost_text = f"{_BACKLOG_COST_FACTOR * max_unit_cost:g} per unit and period"
        message = f"demand may be late, as in frePPLe; backlog costs {cost_text}, so that it is the last resort"
        model.collector.warn(ValidationIssue(message, source))


def _get_forecast_quantity(row: Record) -> float:
    """Return the first of the total, override and baseline forecasts that is set in `row`, or 0 if none is.

    An override of -1 counts as not set.
    """
    quantities = (row[column_name] for column_name in ("total forecast", "forecast override", "forecast baseline"))
    return next((quantity for quantity in quantities if quantity >= 0), 0.0)


def _resolve_bucket_end(model: FreppleModel, row: Record) -> date:
    """Return the exclusive end date of the forecast `row`. The default comes from the `forecast.calendar` parameter."""
    start_date, end_date = row["start date"], row.get_exclusive_end("end date")
    if end_date and end_date > start_date:
        return end_date
    unit = {member.value: member for member in CalendarUnit}.get(model.get_parameter("forecast.calendar"))
    if end_date or unit is None:
        row.report_error("end date", "expected a date after the start, or the parameter forecast.calendar")
    return DateSpan.from_day(unit or CalendarUnit.DAY, start_date).next_span.first_day
