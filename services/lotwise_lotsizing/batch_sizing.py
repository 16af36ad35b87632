"""Lot sizing of many items in one call, each by its own rule."""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from lotwise_lotsizing.cumulative_limits import CumulativeLimits
from lotwise_lotsizing.look_ahead_back import refine_orders
from lotwise_lotsizing.rules import compute_rule_orders
from lotwise_lotsizing.wagner_whitin import solve_wagner_whitin
from lotwise_model.arrays import FloatArray, IntArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.lot_rules import LotBatch, LotMethod, LotRule, parse_lot_rule

_BLOCK_CELLS = 32_768
_THREAD_COUNT = 2
_COLUMN_FIELDS = ("setup_cost", "lot_multiple", "min_lot", "max_lot")
_GRID_FIELDS = ("need", "may_order", "room", "unit_cost", "holding_cost")
_INFINITE_ALLOWED_FIELDS = ("max_lot", "room")


def size_lots(batch: LotBatch) -> FloatArray:
    """Solve a batch of lot-sizing problems.

    Args:
        batch: The problems, one per row, each with its own rule.

    Returns:
        The quantity to start, as `[row, period]`.

    Raises:
        InputError: If `batch` has an invalid shape, rule or value.
    """
    if issues := list(_check_shapes(batch)) or list(_check_values(batch)):
        raise InputError(issues)
    orders = np.zeros(batch.need.shape)

    def size_block(rule: LotRule, rows: IntArray) -> None:
        limits = CumulativeLimits.from_batch(batch.select_rows(rows))
        orders[rows] = limits.to_quantities(_apply_lot_rule(rule, limits))

    blocks = list(_split_into_blocks(batch))
    if orders.size <= _BLOCK_CELLS:
        for block in blocks:
            size_block(*block)
    else:
        with ThreadPoolExecutor(_THREAD_COUNT) as pool:
            list(pool.map(size_block, *zip(*blocks, strict=True)))
    return orders


def _split_into_blocks(batch: LotBatch) -> Iterator[tuple[LotRule, IntArray]]:
    """Yield blocks of rows that share a rule, each small enough for its grids to fit in the CPU cache."""
    rows_by_rule = defaultdict(list)
    for row, rule_text in enumerate(batch.rule):
        rows_by_rule[rule_text].append(row)
    max_rows = max(_BLOCK_CELLS // batch.need.shape[1], 1)
    for rule_text, rows in rows_by_rule.items():
        for first_index in range(0, len(rows), max_rows):
            yield parse_lot_rule(rule_text), np.array(rows[first_index : first_index + max_rows])


def _apply_lot_rule(rule: LotRule, limits: CumulativeLimits) -> FloatArray:
    if rule.method is LotMethod.WAGNER_WHITIN:
        return solve_wagner_whitin(limits)  # No refinement can improve on it.
    orders = compute_rule_orders(limits, rule.method)
    if rule.use_look_ahead_back:
        refine_orders(limits, orders)
    return orders


def precompile_kernels(rules: tuple[str, ...] = ("wagner-whitin", "eoq+look-ahead-back")) -> None:
    """Compile or load the kernels that `rules` need. The default covers all kernels."""
    rules = tuple(set(rules))
    column, grid = np.ones(len(rules)), np.ones((len(rules), 2))
    grids = {"need": grid, "room": grid, "holding_cost": grid, "unit_cost": grid}
    size_lots(LotBatch(rule=rules, may_order=grid > 0, **dict.fromkeys(_COLUMN_FIELDS, column), **grids))


def _check_shapes(batch: LotBatch) -> Iterator[ValidationIssue]:
    row_count, horizon = len(batch.rule), max(batch.need.shape[-1], 1)
    for field_names, expected_shape in ((_COLUMN_FIELDS, (row_count,)), (_GRID_FIELDS, (row_count, horizon))):
        for field_name in field_names:
            if (actual_shape := getattr(batch, field_name).shape) != expected_shape:
                yield ValidationIssue(
                    f"expected the shape {expected_shape}, with a row for each rule",
                    field_name,
                    value=str(actual_shape),
                )


def _check_values(batch: LotBatch) -> Iterator[ValidationIssue]:
    for rule_text in dict.fromkeys(batch.rule):
        try:
            parse_lot_rule(rule_text)
        except ValueError as error:
            yield ValidationIssue(str(error), "rule", batch.rule.index(rule_text), value=rule_text)
    for field_name in (*_COLUMN_FIELDS, *_GRID_FIELDS):
        values = getattr(batch, field_name)
        is_valid = values > 0 if field_name == "max_lot" else values >= 0
        if field_name not in _INFINITE_ALLOWED_FIELDS:
            is_valid &= np.isfinite(values)
        if not is_valid.all():
            message = "expected a number above 0" if field_name == "max_lot" else "expected a number of at least 0"
            yield ValidationIssue(
                message, field_name, int(np.argwhere(~is_valid)[0, 0]), value=str(values[~is_valid][0])
            )
    is_too_early = (batch.need > 0) & ~np.logical_or.accumulate(batch.may_order, axis=1)
    if is_too_early.any():
        row = int(np.argwhere(is_too_early)[0, 0])
        yield ValidationIssue("need is positive before the first period in which may_order is true", "need", row)
