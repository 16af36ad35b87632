"""Conversion of shortages that have a cost into shortfalls, so that a search must avoid them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_model.plant import Plant


def remove_shortage_prices(plant: Plant, column_names: Iterable[str]) -> Plant:
    """Return `plant` with some shortage costs set to infinity, which makes those shortages shortfalls.

    Args:
        plant: The plant to convert.
        column_names: The cost columns of `items` to set. The safety stock penalty keeps its current value unless it is
            listed.
    """
    prices: dict[str, Any] = dict.fromkeys(column_names, np.full(len(plant.items), np.inf))
    if not prices:
        return plant
    # The derived penalty depends on the costs of missed sales, so it is set explicitly rather than derived again.
    prices.setdefault("safety_stock_penalty", plant.problem.points.below_floor_cost)
    settings = replace(plant.settings, hard_safety_stock=True)
    return replace(plant, items=replace(plant.items, **prices), settings=settings)
