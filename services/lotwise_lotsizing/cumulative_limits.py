"""Lot sizing in cumulative form: the cumulative quantity ordered must stay between a minimum and a maximum."""

from typing import NamedTuple, Self

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray
from lotwise_model.lot_rules import LotBatch

_EPSILON = 1e-9
_DECIMALS = 9


class CumulativeLimits(NamedTuple):
    """A batch of single-item problems, one per row, in the form that the kernels take.

    For an item with a `lot_multiple`, quantities are in lots and costs are per lot.
    """

    unit: FloatArray  # The quantity that counts as 1.
    is_discrete: BoolArray
    min_order: FloatArray
    max_lot: FloatArray  # The maximum quantity per set-up.
    setup_cost: FloatArray

    # `[item, period]` grids. `min_total` and `max_total` bound the cumulative quantity ordered and are non-decreasing.
    # `min_total` increases only where `can_order` is true.
    min_total: FloatArray
    max_total: FloatArray
    can_order: BoolArray
    unit_cost: FloatArray
    holding_cost: FloatArray

    @classmethod
    def from_batch(cls, batch: LotBatch) -> Self:
        """Convert `batch` to cumulative form."""
        is_discrete = batch.lot_multiple > 0
        unit = np.where(is_discrete, batch.lot_multiple, 1.0)
        cumulative_need = np.cumsum(batch.need, axis=1)
        min_total, max_total = cumulative_need / unit[:, None], (cumulative_need + batch.room) / unit[:, None]
        min_order = batch.min_lot / unit
        min_total[is_discrete] = np.ceil(min_total[is_discrete] * (1 - _EPSILON))
        max_total[is_discrete] = np.floor(max_total[is_discrete] * (1 + _EPSILON))
        min_order[is_discrete] = np.ceil(min_order[is_discrete] * (1 - _EPSILON))

        # If the next period allows no order, raise `min_total` to cover the periods up to the next allowed order.
        min_total[:, :-1][~batch.may_order[:, 1:]] = np.inf
        min_total = _compute_suffix_minimum(min_total)
        return cls(
            unit=unit,
            is_discrete=is_discrete,
            min_order=min_order,
            max_lot=batch.max_lot / unit,
            setup_cost=batch.setup_cost.copy(),
            min_total=min_total,
            max_total=_compute_suffix_minimum(np.maximum(max_total, min_total)),
            can_order=batch.may_order.copy(),
            unit_cost=batch.unit_cost * unit[:, None],
            holding_cost=batch.holding_cost * unit[:, None],
        )

    def select_rows(self, rows: IntArray | BoolArray | slice) -> Self:
        return type(self)._make(column[rows] for column in self)

    def to_quantities(self, orders: FloatArray) -> FloatArray:
        """Convert `orders` from multiples of `unit` to the plant's units, removing rounding errors."""
        return np.round(orders * self.unit[:, None], _DECIMALS)


def _compute_suffix_minimum(grid: FloatArray) -> FloatArray:
    suffix_minimum = np.empty(grid.shape)
    np.minimum.accumulate(grid[:, ::-1], axis=1, out=suffix_minimum[:, ::-1])
    return suffix_minimum
