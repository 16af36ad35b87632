"""Parses the lines of a change from files or from NAME=VALUE arguments."""

import re
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lotwise._cli.inputs import get_conventions
from lotwise._cli.output import print_notice
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.plant import Plant

if TYPE_CHECKING:
    from lotwise._api.client import Client

ChangeLine = dict[str, Any]

LINES_HELP = "A table as CSV or a workbook, or one line such as item=0041,period=1991-02,quantity=52000."
_FIELD_NAME = re.compile(r"[A-Za-z_]+=")
_FIELD_SEPARATOR = re.compile(rf",\s*(?={_FIELD_NAME.pattern})")


class ChangeTable(StrEnum):
    DEMAND = "demand"
    STOCK = "stock"
    RECEIPTS = "receipts"
    CAPACITY = "capacity"
    LIMITS = "limits"
    FIRM = "firm"
    SALES_ORDERS = "sales-orders"
    BATCHES = "batches"
    HOLIDAYS = "holidays"
    SEQUENCE = "sequence"
    ACTUALS = "actuals"
    BUDGET = "budget"


EVENT_BY_TABLE = {
    ChangeTable.DEMAND: "demand.revised",
    ChangeTable.STOCK: "stock.counted",
    ChangeTable.RECEIPTS: "receipts.revised",
    ChangeTable.CAPACITY: "capacity.changed",
    ChangeTable.LIMITS: "limits.changed",
    ChangeTable.FIRM: "orders.firmed",
    ChangeTable.SALES_ORDERS: "sales_orders.revised",
    ChangeTable.BATCHES: "batches.revised",
    ChangeTable.HOLIDAYS: "holidays.revised",
    ChangeTable.SEQUENCE: "sequence.pinned",
    ChangeTable.ACTUALS: "actuals.recorded",
    ChangeTable.BUDGET: "budget.set",
}
# The input table that each file is read as, if its name differs from the argument.
_INPUT_TABLE = {
    ChangeTable.LIMITS: "stock_limits",
    ChangeTable.FIRM: "firm_orders",
    ChangeTable.SALES_ORDERS: "sales_orders",
    ChangeTable.BATCHES: "stock",
    ChangeTable.SEQUENCE: "pinned_sequences",
}


def build_change_data(client: "Client", plant_id: str, table: ChangeTable, arguments: Sequence[str]) -> dict[str, Any]:
    """Build the event data of a change from command-line arguments.

    Args:
        client: Fetches the plant, if a file's names must be resolved.
        plant_id: The plant's id.
        table: The table to change.
        arguments: NAME=VALUE lines or file paths. For actuals, a single .xml path is read as B2MML.

    Returns:
        A mapping with the key "lines" or "b2mml".
    """
    if table is ChangeTable.ACTUALS and len(arguments) == 1 and arguments[0].lower().endswith(".xml"):
        from lotwise_transport.nats.event_parsing import decode_xml

        return {"b2mml": decode_xml(_require_existing_path(arguments[0]).read_bytes())}
    return {"lines": parse_lines(table, arguments, cache(partial(client.plant, plant_id)))}


def parse_lines(table: ChangeTable, arguments: Sequence[str], get_plant: Callable[[], Plant]) -> list[ChangeLine]:
    """Parse each of `arguments` as a NAME=VALUE line or a file.

    `get_plant` is called only to resolve a file's names.
    """
    lines: list[ChangeLine] = []
    for argument in arguments:
        lines += (
            [parse_inline_line(argument)]
            if _FIELD_NAME.match(argument)
            else _read_lines(table, _require_existing_path(argument), get_plant())
        )
    return lines


def parse_inline_line(text: str) -> ChangeLine:
    """Parse "NAME=VALUE,NAME=VALUE" into a dict. Raise InputError if a "=" is missing or a name is repeated."""
    pairs = [pair.partition("=") for pair in _FIELD_SEPARATOR.split(text)]
    line = {field_name: value for field_name, separator, value in pairs if separator}
    if len(line) < len(pairs):
        raise InputError([ValidationIssue("expected NAME=VALUE with commas between, and each name once", value=text)])
    return line


def _require_existing_path(argument: str) -> Path:
    if not Path(argument).exists():
        raise InputError(
            [ValidationIssue("expected a file, or a line of NAME=VALUE with commas between", value=argument)]
        )
    return Path(argument)


def _read_lines(table: ChangeTable, path: Path, plant: Plant) -> list[ChangeLine]:
    from lotwise_io import reading

    table_name: Any = _INPUT_TABLE.get(table, table.value)
    return reading.read_change(path, plant, table_name, conventions=get_conventions(), on_warning=print_notice)
