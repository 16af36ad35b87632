"""Converts an uploaded table to a change, and lists the values that the change modifies."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from google.protobuf.message import Message

from lotwise_io.formats.sources import Upload
from lotwise_io.parsing.conventions import Conventions
from lotwise_io.reading import read_change
from lotwise_io.tables.lines import convert_ledger_to_lines
from lotwise_model.arrays import NO_INDEX, TOLERANCE
from lotwise_model.issues import InputError, ValidationIssue, WarningHandler
from lotwise_model.plant import Plant
from lotwise_model.results.report import Table
from lotwise_model.tables import Receipts, SalesOrders
from lotwise_model.text.number_format import Kind
from lotwise_transport.conversion.messages import from_json
from lotwise_transport.grpc.planner import SCENARIO_FIELD_BY_CHANGE_TYPE
from lotwise_transport.v1 import changes_pb2 as pb

Key = tuple[str, str, str, str]  # (stock point, resource, period, label)
KeyedValues = Iterator[tuple[Key, float]]


@dataclass(frozen=True)
class TableKind:
    """A kind of table that can be uploaded on the cycle page."""

    table_name: Literal["demand", "sales_orders", "stock", "receipts", "actuals"]
    title: str
    hint: str
    message_type: type[Message]
    iter_values: Callable[[Plant], KeyedValues]
    default_value: float = 0.0  # The value of a key that a plant does not have.

    @property
    def is_allowed_in_scenario(self) -> bool:
        return self.message_type.DESCRIPTOR in SCENARIO_FIELD_BY_CHANGE_TYPE

    def read_file(self, file: Upload, plant: Plant, conventions: Conventions, on_warning: WarningHandler) -> Message:
        """Parse an uploaded table as a change of type `message_type`.

        Args:
            file: The uploaded CSV file or workbook.
            plant: The plant that resolves the file's names.
            conventions: How to read ambiguous numbers and dates.
            on_warning: Called with each warning about the file.

        Raises:
            InputError: If the file is invalid or has no rows.
        """
        if not (lines := read_change(file, plant, self.table_name, conventions=conventions, on_warning=on_warning)):
            raise InputError([ValidationIssue("has no rows, so it would change nothing", file.name)])
        # Set `period` on a stock count, so that it is rejected if that period is closed after the preview.
        if self.table_name == "stock":
            lines = [line | {"period": plant.periods.ids[0]} for line in lines]
        return from_json(self.message_type, {"lines": lines})

    def compare_plants(self, old_plant: Plant, new_plant: Plant) -> Table:
        """Return the values of this table that differ between the plants, the largest change first."""
        old_values, new_values = _sum_by_key(self.iter_values(old_plant)), _sum_by_key(self.iter_values(new_plant))
        value_rows = (
            (key, old_values.get(key, self.default_value), new_values.get(key, self.default_value))
            for key in new_values | old_values
        )
        rows = [
            (*key, old_value, new_value, new_value - old_value)
            for key, old_value, new_value in value_rows
            if not abs(new_value - old_value) <= TOLERANCE
        ]
        rows.sort(key=lambda row: -math.inf if math.isnan(row[-1]) else -abs(row[-1]))
        column_kinds = {"item": Kind.ITEM, "resource": Kind.RESOURCE, "period": Kind.PERIOD, "what": Kind.TEXT}
        column_kinds |= dict.fromkeys(("now", "after_the_upload", "change"), Kind.QUANTITY)
        return Table.from_rows("altered", "What changes", column_kinds, rows).hide_blank_columns()


def _sum_by_key(values: KeyedValues) -> dict[Key, float]:
    sums = defaultdict[Key, float](float)
    for key, value in values:
        sums[key] += value
    return sums


def _iter_forecast_values(plant: Plant) -> KeyedValues:
    point_ids, period_ids, dated_demand = plant.items.ids, plant.periods.ids, plant.dated_demand
    for label, grid in (("", plant.demand.ordinary), ("Rush", plant.demand.rush)):
        cells = np.nonzero(grid)
        for point, period, quantity in zip(*(array.tolist() for array in (*cells, grid[cells])), strict=True):
            yield (point_ids[point], "", period_ids[period], label), quantity
    for point, due_date, quantity, is_rush in dated_demand.select_rows(dated_demand.period == NO_INDEX).iterate_rows(
        "item", "from", "quantity", "rush"
    ):
        yield (point_ids[point], "", due_date, "Rush, after the horizon" if is_rush else "After the horizon"), quantity


def _iter_order_values(plant: Plant, orders: Receipts | SalesOrders) -> KeyedValues:
    """Yield a keyed value for each numeric column of each row of `orders`.

    The non-numeric columns form the key's label. A change to such a column therefore appears in the preview as a
    quantity that moves between two labels.
    """
    columns = [
        column for column in orders.schema.stored_columns if column.name not in ("item", "period", "due", "order")
    ]
    for point, period, due_date, order_number, *values in orders.iterate_rows(
        "item", "period", "due", "order", *(column.name for column in columns)
    ):
        cells, labels = list(zip(columns, values, strict=True)), [order_number]
        for column, value in cells:
            if value and not column.kind.is_numeric:
                labels.append(column.name if value is True else f"{column.name} {value}")
        for column, value in cells:
            if column.kind.is_numeric:
                suffix = "" if column.name == "quantity" else column.name.replace("_", " ")
                label = ", ".join(filter(None, (*labels, suffix)))
                yield (plant.items.ids[point], "", due_date or plant.periods.ids[period], label), value


def _iter_stock_values(plant: Plant) -> KeyedValues:
    for item, quantity in plant.items.iterate_rows("item", "opening_stock"):
        yield (item, "", "", ""), quantity
    for item, batch, expiry, quantity in plant.stock.iterate_rows("item", "batch", "expires", "quantity"):
        label = ", ".join(filter(None, (batch and f"Batch {batch}", expiry and f"expires {expiry}")))
        yield (plant.items.ids[item], "", "", label), quantity


def _iter_actual_values(plant: Plant) -> KeyedValues:
    for line in convert_ledger_to_lines(plant, plant.actuals) if plant.actuals else ():
        item_id, resource_id, period_id = (
            str(line.get(field_name, "")) for field_name in ("item", "resource", "period")
        )
        for field_name, value in line.items():
            if isinstance(value, float):
                yield (item_id, resource_id, period_id, field_name.replace("_", " ").capitalize()), value
    for point, route_name, period, quantity in plant.actuals_by_route.iterate_rows(
        "item", "route", "period", "quantity"
    ):
        yield (plant.items.ids[point], "", plant.periods.ids[period], f"Started, route {route_name}"), quantity


TABLE_KINDS = {
    kind.table_name: kind
    for kind in (
        TableKind(
            "demand",
            "Forecast",
            "item, period and quantity, or a column for each period. It replaces the values that it names.",
            pb.DemandRevised,
            _iter_forecast_values,
        ),
        TableKind(
            "sales_orders",
            "Sales orders",
            "item, period, quantity, order and customer. Orders that it does not name stay; 0 cancels one.",
            pb.SalesOrdersRevised,
            lambda plant: _iter_order_values(plant, plant.sales_orders),
        ),
        TableKind(
            "stock",
            "Stock count",
            "item and quantity, as the first open period began. Batch and expires, if you have them.",
            pb.StockCounted,
            _iter_stock_values,
        ),
        TableKind(
            "receipts",
            "Receipts",
            "item, period, quantity and order. Orders that it does not name stay; 0 cancels one.",
            pb.ReceiptsRevised,
            lambda plant: _iter_order_values(plant, plant.receipts.concatenate_rows(plant.later_receipts)),
        ),
        TableKind(
            "actuals",
            "Actuals",
            "item, period and any route, with production, sales or closing_stock: the totals so far.",
            pb.ActualsRecorded,
            _iter_actual_values,
            math.nan,
        ),
    )
}
