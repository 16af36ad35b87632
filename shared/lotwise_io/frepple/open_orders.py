"""Translation of frePPLe's open purchase, distribution and manufacturing orders."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta

from lotwise_io.frepple import schemas
from lotwise_io.frepple.model import FreppleModel
from lotwise_io.frepple.operations import OperationTranslator
from lotwise_io.frepple.plant_tables import PlantTables, Point, Row
from lotwise_io.frepple.records import Record
from lotwise_io.frepple.stock_points import StockPointTranslator
from lotwise_io.frepple.timeline import Timeline
from lotwise_model.compilation.route_list import LANE_PREFIX
from lotwise_model.tables.columns import Schema

_DATE_COLUMNS = {
    schemas.PURCHASE_ORDER: ("ordering date", "receipt date"),
    schemas.DISTRIBUTION_ORDER: ("shipping date", "receipt date"),
    schemas.MANUFACTURING_ORDER: ("start date", "end date"),
}
_OPEN_STATUSES, _SKIPPED_STATUSES = ("approved", "confirmed", "completed"), ("", "proposed", "closed")
_SINGLE_ORDER_PRIORITY = 1_000_000  # The priority of a route that serves only one order.


def iter_open_orders(model: FreppleModel, schema: Schema) -> Iterator[Record]:
    """Yield the open orders of the table `schema`. Report the orders that are skipped or invalid."""
    for order in model[schema]:
        status = order["status"].lower()
        if status in _SKIPPED_STATUSES:
            order.report_notice("status", "is proposed or closed, so the order is skipped")
        elif status not in _OPEN_STATUSES:
            order.report_error("status", f"expected one of {', '.join((*_OPEN_STATUSES, *_SKIPPED_STATUSES[1:]))}")
        elif not any(order[column_name] for column_name in _DATE_COLUMNS[schema]):
            order.report_error(_DATE_COLUMNS[schema][1], f"expected the {' or the '.join(_DATE_COLUMNS[schema])}")
        else:
            yield order


def collect_order_dates(model: FreppleModel) -> list[date]:
    return [
        order[column_name]
        for schema, column_names in _DATE_COLUMNS.items()
        for order in iter_open_orders(model, schema)
        for column_name in column_names
        if order[column_name]
    ]


class OpenOrderTranslator:
    """Adds started orders as receipts, and unstarted orders as firm orders, which still consume their inputs."""

    def __init__(self, model: FreppleModel, timeline: Timeline, tables: PlantTables) -> None:
        self._model, self._timeline, self._tables = model, timeline, tables

    def add_purchase_orders(self, point_translator: StockPointTranslator) -> None:
        for order in iter_open_orders(self._model, schemas.PURCHASE_ORDER):
            point = order["item"], self._model.resolve_site(order)
            supplier_rows = [
                row
                for row in point_translator.iter_supply_rows(schemas.ITEM_SUPPLIER, point)
                if row["supplier"] == order["supplier"]
            ]
            _, end_date = _get_order_dates(
                order, schemas.PURCHASE_ORDER, (supplier_rows[0]["lead time"] or 0) / 24 if supplier_rows else 0
            )
            safety_hours = (supplier_rows[0]["hard safety lead time"] or 0) if supplier_rows else 0
            self._add_receipt(order, point, end_date + timedelta(hours=safety_hours), order["quantity"])

    def add_distribution_orders(self, point_translator: StockPointTranslator) -> None:
        firm_quantities: dict[tuple[Point, str, int], float] = defaultdict(float)
        for order in iter_open_orders(self._model, schemas.DISTRIBUTION_ORDER):
            point = order["item"], order["destination"]
            lanes = [
                row
                for row in point_translator.iter_supply_rows(schemas.ITEM_DISTRIBUTION, point)
                if row["origin"] == order["origin"]
            ]
            start_date, end_date = _get_order_dates(
                order, schemas.DISTRIBUTION_ORDER, (lanes[0]["lead time"] or 0) / 24 if lanes else 0
            )
            if not order["destination"]:
                order.report_unsupported(
                    "destination", "a shipment that leaves the plant's locations: make it a sales order"
                )
            elif not order["origin"] or self._has_started(order, start_date):
                self._add_receipt(order, point, end_date, order["quantity"])
            elif not any(lane["priority"] for lane in lanes):
                order.report_error("origin", "expected an item distribution from this origin to the destination")
            elif (period := self._find_start_period(order, start_date)) is not None:
                firm_quantities[point, order["origin"], period] += order["quantity"]
                order.report_notice("reference", "is a firm order on its lane, which sends nothing else in that period")
        for (point, origin_site, period), quantity in firm_quantities.items():
            period_label = self._timeline.period_ids[period]
            self._tables.add_row(
                "firm_orders", point, route=LANE_PREFIX + origin_site, period=period_label, quantity=quantity
            )

    def add_manufacturing_orders(self, operation_translator: OperationTranslator) -> None:
        """Add the manufacturing orders.

        A firm order fixes its route's quantity, so each unstarted order gets a separate route that is valid only in the
        order's start period.
        """
        for order in iter_open_orders(self._model, schemas.MANUFACTURING_ORDER):
            recipe = operation_translator.recipe_by_operation.get(order["operation"])
            if recipe is None:
                # An order with an owner is a step of another order, which has its own row.
                if not order["owner"]:
                    order.report_unsupported(
                        "operation",
                        "an order for one step of a routing, or for an operation that makes nothing",
                    )
                continue
            remaining_quantity = max(order["quantity"] - order["completed quantity"], 0)
            start_date, end_date = _get_order_dates(
                order,
                schemas.MANUFACTURING_ORDER,
                operation_translator.compute_elapsed_days(recipe, remaining_quantity),
            )
            if self._has_started(order, start_date):
                self._add_receipt(order, recipe.point, end_date, remaining_quantity * recipe.output_quantity)
            elif remaining_quantity and (period := self._find_start_period(order, start_date)) is not None:
                period_label, route_name = (
                    self._timeline.period_ids[period],
                    order["reference"] or f"order {order.row_index + 1}",
                )
                route_fields: Row = {
                    "priority": _SINGLE_ORDER_PRIORITY,
                    "valid_from": period_label,
                    "valid_to": period_label,
                }
                route_fields["lead_time"] = max(self._timeline.find_period(end_date) - period, 0)
                operation_translator.add_preferred_route(recipe, route_name, route_fields)
                self._tables.add_row(
                    "firm_orders",
                    recipe.point,
                    route=route_name,
                    period=period_label,
                    quantity=remaining_quantity * recipe.output_quantity,
                )

    def _has_started(self, order: Record, start_date: date) -> bool:
        return start_date < self._timeline.current_date or order["status"].lower() == "completed"

    def _find_start_period(self, order: Record, start_date: date) -> int | None:
        """Return the index of the period that contains `start_date`.

        If `start_date` is after the horizon, report a notice and return None.
        """
        if (period := self._timeline.find_period(start_date)) < len(self._timeline.period_ids):
            return period
        order.report_notice("reference", "starts after the horizon, and is skipped")
        return None

    def _add_receipt(self, order: Record, point: Point, due_date: date, quantity: float) -> None:
        if order["batch"]:
            order.report_unsupported("batch", "supply that is reserved for one order")
        arrival_date = self._timeline.current_date if order["status"].lower() == "completed" else due_date
        self._tables.add_row("receipts", point, period=arrival_date, quantity=quantity, order=order["reference"])


def _get_order_dates(order: Record, schema: Schema, duration_days: float) -> tuple[date, date]:
    """Return the start and end dates of `order`. If one is missing, derive it using `duration_days`."""
    start_date, end_date = (order[column_name] for column_name in _DATE_COLUMNS[schema])
    return start_date or end_date - timedelta(duration_days), end_date or start_date + timedelta(duration_days)
