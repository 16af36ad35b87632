"""Stock on hand: stock counts, batch revisions and first-expired, first-out depletion."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise_io.change_lines import ChangeResult, Line, open_reader, summarize_field
from lotwise_model.arrays import FloatArray, IntArray, mark_nonempty, remove_rounding_error, sum_by_group
from lotwise_model.plant import Plant
from lotwise_model.tables import Stock
from lotwise_planner.changes.rows import read_row, read_rows, to_rows, to_table

NO_EXPIRY = 2**40
"""The last period of use of stock that does not expire."""


def apply_stock_count(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Set the total stock of each item in `lines`. A line without a batch adjusts the item's existing batches."""
    unbatched_counts: dict[int, float] = defaultdict(float)
    batch_rows = []
    with open_reader(plant) as reader:
        for line in reader.iter_lines(lines):
            if line.get("batch") or line.get("expires"):
                batch_rows.append(read_row(Stock, line, reader))
            else:
                unbatched_counts[reader.read_line_item(line)] += reader.read_number(
                    "quantity", line.get("quantity"), allow_negative=True
                )
            if line.get("period"):
                reader.check_first_period(line["period"])
    counted_quantities, new_batches = np.full(len(plant.items), np.nan), to_table(Stock, batch_rows)
    counted_quantities[new_batches.item] = 0.0
    counted_quantities[list(unbatched_counts)] = list(unbatched_counts.values())

    old_batches = plant.stock.select_rows(~np.isin(plant.stock.item, new_batches.item))
    last_use_periods = compute_last_use_periods(plant, old_batches.item, old_batches.expires)
    usable_quantities = np.where(last_use_periods >= 0, old_batches.quantity, 0.0)
    # Unbatched stock is the freshest, so a deficit reduces it last and a surplus is added to it.
    old_unbatched_quantities = np.maximum(plant.items.opening_stock, 0.0)
    batched_totals = sum_by_group(old_batches.item, usable_quantities, len(counted_quantities))
    target_totals = np.where(
        old_unbatched_quantities > 0,
        np.clip(counted_quantities - old_unbatched_quantities, 0.0, batched_totals),
        counted_quantities,
    )
    batch_quantities = np.where(
        np.isnan(counted_quantities[old_batches.item]),
        old_batches.quantity,
        adjust_batches_to_count(old_batches.item, usable_quantities, last_use_periods, target_totals),
    )
    opening_stock = counted_quantities - sum_by_group(old_batches.item, batch_quantities, len(counted_quantities))
    opening_stock = np.where(
        np.isnan(counted_quantities),
        plant.items.opening_stock,
        remove_rounding_error(opening_stock, counted_quantities),
    )
    stock = replace(old_batches, quantity=batch_quantities).concatenate_rows(new_batches)
    revised_plant = replace(
        plant, items=replace(plant.items, opening_stock=opening_stock), stock=stock.select_rows(stock.quantity > 0)
    )
    return ChangeResult(revised_plant, f"Stock of {summarize_field(lines, 'item')}")


def revise_batches(plant: Plant, lines: Sequence[Line]) -> ChangeResult:
    """Replace the batches in `lines`. A batch is identified by item and number, or by item and expiry if unnumbered."""
    rows = to_rows(read_rows(Stock, plant, lines))
    with open_reader(plant) as reader:
        for row in reader.iter_lines(rows):
            if not (row["batch"] or row["expires"]):
                reader.add_issue("the line names no batch; expected batch or expires")
    old_rows = to_rows(plant.stock)
    expiry_by_batch = {(row["item"], row["batch"]): row["expires"] for row in old_rows if row["batch"]}
    for row in rows:
        row["expires"] = row["expires"] or expiry_by_batch.get((row["item"], row["batch"]), "")
    replaced_keys = {(row["item"], row["batch"], "" if row["batch"] else row["expires"]) for row in rows}
    retained_rows = [
        row
        for row in old_rows
        if (row["item"], row["batch"], "" if row["batch"] else row["expires"]) not in replaced_keys
    ]
    stock = to_table(Stock, retained_rows + [row for row in rows if row["quantity"] > 0])
    return ChangeResult(replace(plant, stock=stock), f"Batches of {summarize_field(lines, 'item')}")


def compute_last_use_periods(plant: Plant, point_indices: IntArray, expiry_labels: tuple[str, ...]) -> IntArray:
    """Return the index of the last period in which each batch can be used.

    Args:
        plant: The plant that defines the periods and shelf lives.
        point_indices: The stock point of each batch.
        expiry_labels: The expiry date or period of each batch. If a label is empty, the item's shelf life is counted
            from period 0, which gives NO_EXPIRY for an item that does not expire.
    """
    shelf_lives = np.minimum(plant.problem.points.shelf_life[point_indices], NO_EXPIRY).astype(np.int64)
    return np.where(
        mark_nonempty(expiry_labels), plant.locate_periods(expiry_labels, 0, use_last_day=True), shelf_lives
    )


def deplete_batches(
    point_indices: IntArray, batch_quantities: FloatArray, last_use_periods: IntArray, withdrawals: FloatArray
) -> FloatArray:
    """Return the batch quantities that remain after withdrawals in first-expired, first-out order.

    Args:
        point_indices: The stock point of each batch.
        batch_quantities: The initial quantity of each batch.
        last_use_periods: The last usable period of each batch.
        withdrawals: The quantity to withdraw from each stock point. A negative value counts as 0.
    """
    remaining_quantities, outstanding_quantities = batch_quantities.copy(), np.maximum(withdrawals, 0.0)
    for batch_index in np.argsort(last_use_periods, kind="stable").tolist():
        withdrawn_quantity = min(remaining_quantities[batch_index], outstanding_quantities[point_indices[batch_index]])
        remaining_quantities[batch_index] -= withdrawn_quantity
        outstanding_quantities[point_indices[batch_index]] -= withdrawn_quantity
    return remove_rounding_error(remaining_quantities, batch_quantities)


def adjust_batches_to_count(
    point_indices: IntArray, batch_quantities: FloatArray, last_use_periods: IntArray, counted_quantities: FloatArray
) -> FloatArray:
    """Return the batch quantities adjusted so that each stock point's total equals its stock count.

    A deficit is taken from the batches that expire first. A surplus is added to the non-empty batch that expires last.

    Args:
        point_indices: The stock point of each batch.
        batch_quantities: The quantity of each batch before the count.
        last_use_periods: The last usable period of each batch.
        counted_quantities: The count of each stock point, or NaN if it was not counted.
    """
    surplus = np.nan_to_num(counted_quantities - sum_by_group(point_indices, batch_quantities, len(counted_quantities)))
    remaining_quantities = deplete_batches(point_indices, batch_quantities, last_use_periods, -surplus)
    sorted_batch_indices = [
        batch_index
        for batch_index in np.argsort(last_use_periods, kind="stable").tolist()
        if batch_quantities[batch_index] > 0
    ]
    for point, batch_index in {point_indices[batch_index]: batch_index for batch_index in sorted_batch_indices}.items():
        remaining_quantities[batch_index] += max(surplus[point], 0.0)
    return remaining_quantities
