"""The data of an editable, spreadsheet-like table. static/sheet.js implements the editing."""

import json
import math
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from lotwise_model.tables import Items


class CellField(StrEnum):
    """The field that an editable cell holds. Values for actuals equal the field names of `LedgerLine`."""

    FORECAST = "forecast"
    ORDERS = "orders"  # On all routes together.
    ROUTE = "route"  # The order on one route.
    PRODUCTION = "production"
    SALES = "sales"
    CLOSING_STOCK = "closing_stock"
    HOURS = "hours"


class Cell(NamedTuple):
    text: str
    css_classes: str = ""
    note: str = ""  # The tooltip that explains `css_classes`.
    key: str = ""  # Empty unless the cell is editable.
    value: str = ""  # The value at full precision.
    placeholder: str = ""  # Displayed while the cell is empty.


class Line(NamedTuple):
    label: str
    cells: Sequence[Cell]


class Block(NamedTuple):
    """The lines of one stock point or resource."""

    entity_id: str
    name: str
    details_text: str
    lines: Sequence[Line]


def build_cell_key(field: CellField, entity_id: str, route_name: str, period_id: str) -> str:
    """Return the JSON key that identifies an editable cell. `parse_edits` reads it back.

    Args:
        field: The value that the cell holds.
        entity_id: The id of the stock point or resource.
        route_name: The route's name, or "" if the cell has none.
        period_id: The period's id.
    """
    return json.dumps([field, entity_id, route_name, period_id], separators=(",", ":"), ensure_ascii=False)


def format_full_precision(number: float) -> str:
    """Format `number` for an input field, with up to 6 decimal places. Return "" if it is not finite."""
    return f"{round(number, 6):z.12g}" if math.isfinite(number) else ""


def format_item_details(items: Items, point: int) -> str:
    return " · ".join(filter(None, (items.site[point], items.description[point], items.unit[point])))
