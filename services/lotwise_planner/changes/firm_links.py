"""Links between firm orders.

Moving a run or fixing an item's total creates firm orders of 0 in addition to the order that the user sees. They
share that order's `link` and are freed with it. A firm order of 0 without a link was set by the user and is retained.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lotwise_planner.changes.rows import Row


class Replacement(NamedTuple):
    old_row: Row
    new_row: Row | None  # None if the order was freed.


def update_links(rows: Sequence[Row], replacements: Sequence[Replacement]) -> list[Row]:
    """Return the firm orders `rows` with their links updated for `replacements`.

    A new row inherits the link of the row that it replaces, and the two links are merged if both rows have one. Firm
    orders of 0 that are linked to a freed order are removed. The new rows in `replacements` are modified in place.
    """
    merged_links = {}
    for old_row, new_row in replacements:
        if new_row is None:
            continue
        if old_row["quantity"] == new_row["quantity"] == 0 and not old_row["link"]:
            new_row["link"] = ""  # A firm 0 that the user set stays unlinked.
        elif old_row["quantity"] > 0 and old_row["link"] and new_row["link"]:
            merged_links[old_row["link"]] = new_row["link"]  # This happens when a run is moved a second time.
        elif old_row["quantity"] > 0 and new_row["quantity"] > 0 and old_row["link"]:
            new_row["link"] = old_row["link"]
    relinked_rows = (row | {"link": merged_links.get(row["link"], row["link"])} for row in rows)
    return drop_linked_zeros(relinked_rows, [old_row for old_row, new_row in replacements if new_row is None])


def drop_linked_zeros(rows: Iterable[Row], freed_rows: Iterable[Row]) -> list[Row]:
    """Return `rows` without the firm orders of 0 that are linked to an order in `freed_rows`."""
    freed_links = {row["link"] for row in freed_rows if row["quantity"] > 0} - {""}
    return [row for row in rows if row["quantity"] > 0 or row["link"] not in freed_links]
