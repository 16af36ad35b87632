"""Lot rule names, and the batch of single-item problems that lot sizing takes as input."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple, Self

from lotwise_model.arrays import BoolArray, FloatArray, IntArray

LOOK_AHEAD_BACK = "look-ahead-back"


class LotMethod(StrEnum):
    LOT_FOR_LOT = "lot-for-lot"
    EOQ = "eoq"
    POQ = "poq"
    PART_PERIOD = "part-period"
    LEAST_UNIT_COST = "least-unit-cost"
    LEAST_TOTAL_COST = "least-total-cost"
    SILVER_MEAL = "silver-meal"
    WAGNER_WHITIN = "wagner-whitin"


class LotRule(NamedTuple):
    """A parsed `lot_rule` cell, such as `silver-meal` or `silver-meal+look-ahead-back`."""

    method: LotMethod = LotMethod.WAGNER_WHITIN
    use_look_ahead_back: bool = False  # Refine the method's lots.

    def __str__(self) -> str:
        return f"{self.method}+{LOOK_AHEAD_BACK}" if self.use_look_ahead_back else self.method.value


@lru_cache(maxsize=256)
def parse_lot_rule(text: str) -> LotRule:
    """Parse a lot rule, ignoring case and accepting spaces or underscores for hyphens.

    Returns:
        The rule, which is Wagner-Whitin for blank `text`.

    Raises:
        ValueError: If `text` is not a known rule.
    """
    method_name, separator, refinement = (
        re.sub(r"[\s_/-]+", "-", part.strip()) for part in text.lower().partition("+")
    )
    if not method_name and not separator:
        return LotRule()
    if method_name in list(LotMethod) and (not separator or refinement in (LOOK_AHEAD_BACK, "look-ahead-look-back")):
        return LotRule(LotMethod(method_name), use_look_ahead_back=bool(separator))
    raise ValueError(f"expected one of {', '.join(LotMethod)}, alone or followed by +{LOOK_AHEAD_BACK}")


@dataclass(frozen=True, eq=False, kw_only=True)
class LotBatch:
    """Single-item lot-sizing problems, one per row. A solution is a grid of orders with the shape of `need`.

    Stock, receipts, firm orders, yield and lead time are already netted out, so quantities are quantities started and
    columns are release periods. No need may precede the first period in which its row may order.
    """

    rule: tuple[str, ...]
    setup_cost: FloatArray  # For each run.
    lot_multiple: FloatArray  # 0: any quantity.
    min_lot: FloatArray
    max_lot: FloatArray  # Infinite: one run makes any quantity.

    # By item and period
    need: FloatArray
    may_order: BoolArray
    room: FloatArray  # The maximum of cumulative orders minus cumulative needs. Infinite: no ceiling.
    unit_cost: FloatArray
    holding_cost: FloatArray  # Per unit of cumulative orders above cumulative needs at period end.

    def select_rows(self, rows: IntArray) -> Self:
        arrays = {field_name: values[rows] for field_name, values in vars(self).items() if field_name != "rule"}
        return type(self)(rule=tuple(self.rule[row] for row in rows.tolist()), **arrays)
