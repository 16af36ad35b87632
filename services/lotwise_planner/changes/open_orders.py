"""Revision of open orders: scheduled receipts and sales orders."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import eq, gt, lt
from typing import NamedTuple

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, describe_scope
from lotwise_model.arrays import NO_INDEX
from lotwise_model.demand.buckets import find_buckets, list_due_days, list_spans
from lotwise_model.demand.closed_forecast import update_consumption_after_order_revision
from lotwise_model.plant import Plant
from lotwise_model.tables import Receipts, SalesOrders
from lotwise_planner.changes.releases import reconcile_released_receipts
from lotwise_planner.changes.rows import Row, read_rows, to_rows, to_table


class _BucketKey(NamedTuple):
    """Identifies a sales order's bucket. Earlier buckets sort first."""

    position: int  # The bucket's first day, or its period index if the periods have no dates.
    # True if no row of `forecast_buckets` contains the order, so that its period is its bucket.
    is_period: bool


def revise_receipts(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    new_rows = to_rows(read_rows(Receipts, plant, lines))
    for row in new_rows:  # Clear `due` unless the date is outside the horizon.
        row["due"] = row["due"] if _is_outside_horizon(plant, row) else ""
    retained_rows, _ = _partition_rows(plant, to_rows(plant.receipts.concatenate_rows(plant.later_receipts)), new_rows)
    revised_plant, description_suffix = reconcile_released_receipts(
        replace_receipts(plant, to_table(Receipts, retained_rows + new_rows))
    )
    return ChangeResult(revised_plant, f"Receipts of {describe_scope(lines)}{description_suffix}")


def replace_receipts(plant: Plant, receipts: Receipts) -> Plant:
    """Return `plant` with all its receipts, including those after the horizon, replaced by `receipts`."""
    nonzero_receipts = receipts.select_rows(receipts.quantity > 0)
    return replace(
        plant,
        receipts=nonzero_receipts.select_rows(nonzero_receipts.period != NO_INDEX),
        later_receipts=nonzero_receipts.select_rows(nonzero_receipts.period == NO_INDEX),
    )


def revise_sales_orders(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Replace the sales orders that `lines` refer to.

    The shipped quantity stays with the order, and the consumed forecast stays with its bucket.
    """
    new_rows = to_rows(read_rows(SalesOrders, plant, lines))
    retained_rows, replaced_rows = _partition_rows(plant, to_rows(plant.sales_orders), new_rows)
    due_periods = plant.locate_periods([row["due"] for row in new_rows], 0).tolist()
    for row, due_period in zip(new_rows, due_periods, strict=True):
        row["periods_late"] = max(-due_period, 0) if plant.closed else 0
    previous_rows: dict[tuple[int, str], list[tuple[_BucketKey, Row]]] = defaultdict(list)
    for bucket_key, row in zip(_list_bucket_keys(plant, replaced_rows), replaced_rows, strict=True):
        previous_rows[row["item"], row["order"] or row["due"]].append((bucket_key, row))
    for row, _, line, bucket_key in sorted(
        zip(new_rows, due_periods, lines, _list_bucket_keys(plant, new_rows), strict=True),
        key=lambda entry: _get_due_sort_key(*entry[:2]),
    ):
        _transfer_order_amounts(row, line, bucket_key, previous_rows[row["item"], row["order"] or row["due"]])
    orders = to_table(SalesOrders, retained_rows + [row for row in new_rows if row["quantity"] > 0])
    revised_plant = update_consumption_after_order_revision(replace(plant, sales_orders=orders), plant)
    return ChangeResult(revised_plant, f"Sales orders for {describe_scope(lines)}")


def _transfer_order_amounts(
    row: Row, line: Line, bucket_key: _BucketKey, previous_rows: list[tuple[_BucketKey, Row]]
) -> None:
    """Move the "shipped" and "consumed" amounts from `previous_rows` to `row`, modifying both in place.

    `previous_rows` are the replaced rows of the same order, each with its bucket key. A "shipped" value in `line`
    overrides the inherited amount.
    """
    same_bucket_rows, earlier_rows, later_rows = (
        [old_row for old_bucket_key, old_row in previous_rows if comparison_operator(old_bucket_key, bucket_key)]
        for comparison_operator in (eq, lt, gt)
    )
    shipped_quantity = line.get(
        "shipped", min(sum(old_row["shipped"] for _, old_row in previous_rows), row["quantity"])
    )
    remaining_quantity = shipped_quantity - _subtract_amount(same_bucket_rows, "shipped", shipped_quantity)
    earlier_shipped_quantity = _subtract_amount(earlier_rows, "shipped", remaining_quantity)
    _subtract_amount(later_rows, "shipped", remaining_quantity - earlier_shipped_quantity)
    # A quantity shipped for an earlier bucket counts as consumed, so it consumes no forecast in this bucket.
    consumed_quantity = _subtract_amount(same_bucket_rows, "consumed", row["quantity"]) + earlier_shipped_quantity
    # A closed period's forecast is not stored, so a late order is assumed to have consumed its shipped quantity.
    if row["periods_late"] and bucket_key.is_period and not same_bucket_rows:
        consumed_quantity = shipped_quantity
    row["shipped"], row["consumed"] = shipped_quantity, min(consumed_quantity, row["quantity"])


def _subtract_amount(rows: list[Row], column_name: str, max_amount: float) -> float:
    """Subtract up to `max_amount` in total from `column_name` of `rows` in place. Return the amount subtracted."""
    subtracted_amount = 0.0
    for row in rows:
        amount = min(row[column_name], max_amount - subtracted_amount)
        row[column_name] -= amount
        subtracted_amount += amount
    return subtracted_amount


def _list_bucket_keys(plant: Plant, rows: list[Row]) -> list[_BucketKey]:
    orders = to_table(SalesOrders, rows)
    if not plant.history.start_dates:
        original_periods = np.where(orders.period == NO_INDEX, len(plant.periods), orders.period - orders.periods_late)
        return [_BucketKey(period, True) for period in original_periods.tolist()]
    due_days, period_bounds = list_due_days(replace(plant, sales_orders=orders)), plant.history.bounds
    bucket_indices = find_buckets(plant.forecast_buckets, orders.item, due_days)
    period_start_days = np.append(0, period_bounds)[np.searchsorted(period_bounds, due_days, side="right")]
    first_days = np.where(
        bucket_indices == NO_INDEX,
        period_start_days,
        np.append(list_spans(plant.forecast_buckets)[0], 0)[bucket_indices],
    )
    return list(map(_BucketKey, first_days.tolist(), (bucket_indices == NO_INDEX).tolist()))


def _get_due_sort_key(row: Row, due_period: int) -> tuple[bool, int, int]:
    return row["period"] == NO_INDEX, row["period"], due_period


def _partition_rows(plant: Plant, old_rows: list[Row], new_rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split `old_rows` into the rows that are retained and the rows that `new_rows` replace.

    A new row with an order number replaces the item's rows of that order. A new row without a number replaces all the
    item's rows in its period or, outside the horizon, on its date. A sales order that was carried forward by a close is
    matched by its original period.
    """
    order_keys = {(row["item"], row["order"]) for row in new_rows if row["order"]}
    period_keys = {
        (row["item"], row["due"] if _is_outside_horizon(plant, row) else row["period"])
        for row in new_rows
        if not row["order"]
    }
    retained_rows: list[Row] = []
    replaced_rows: list[Row] = []
    for row in old_rows:
        point, period = row["item"], NO_INDEX if row.get("periods_late") else row["period"]
        is_replaced = (
            (point, row["order"]) in order_keys or (point, period) in period_keys or (point, row["due"]) in period_keys
        )
        (replaced_rows if is_replaced else retained_rows).append(row)
    return retained_rows, replaced_rows


def _is_outside_horizon(plant: Plant, row: Row) -> bool:
    return bool(row["period"] == NO_INDEX or (row["period"] == 0 and plant.locate_periods([row["due"]], 0)[0] < 0))
