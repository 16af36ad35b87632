"""Stock points: the items at their sites, with their costs and limits. A blank limit or penalty is infinite."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.case.periods import Periods
from benchmarks.case.tables import FloatArray, Row, get_numbers, get_text, read_rows


class Points:
    def __init__(self, directory: Path, periods: Periods) -> None:
        self.rows = rows = read_rows(directory, "items")
        self.keys = [(row["item"], get_text(row, "site")) for row in rows]
        self.names = ["@".join(filter(None, key)) for key in self.keys]
        self.index_by_item_and_site: dict[str, dict[str, int]] = defaultdict(dict)
        for point, (item_code, site) in enumerate(self.keys):
            self.index_by_item_and_site[item_code][site] = point

        self.opening_stock = get_numbers(rows, "opening_stock")
        self.safety_stock = get_numbers(rows, "safety_stock")
        self.closing_stock = get_numbers(rows, "closing_stock")
        self.min_cover_weeks = get_numbers(rows, "min_cover_weeks")
        self.max_stock = get_numbers(rows, "max_stock", math.inf)
        self.max_cover_weeks = get_numbers(rows, "max_cover_weeks", math.inf)
        self.shelf_life = get_numbers(rows, "shelf_life", math.inf)

        self.surplus_cost = get_numbers(rows, "surplus_cost")
        self.waste_cost = get_numbers(rows, "waste_cost")
        self.backlog_cost = get_numbers(rows, "backlog_cost", math.inf)
        self.unmet_cost = get_numbers(rows, "unmet_cost", math.inf)
        self.safety_stock_penalty = get_numbers(rows, "safety_stock_penalty", math.inf)
        self.max_stock_penalty = get_numbers(rows, "max_stock_penalty", math.inf)
        self.loses_sales = np.isfinite(self.unmet_cost) & np.isinf(self.backlog_cost)

        imported_cost = np.outer(get_numbers(rows, "imported_cost"), periods.exchange_rate)
        explicit_value = get_numbers(rows, "stock_value", math.nan)[:, None]
        unit_value = np.where(
            np.isnan(explicit_value), get_numbers(rows, "unit_cost")[:, None] + imported_cost, explicit_value
        )
        self.holding_cost: FloatArray = (
            get_numbers(rows, "holding_cost")[:, None] + get_numbers(rows, "holding_rate")[:, None] * unit_value
        )
        space_per_unit = get_numbers(rows, "space", 1)
        # For each storage: its capacity, and the space per unit of each stock point.
        self.stores: list[tuple[float, FloatArray]] = [
            (
                float(storage_row["capacity"]),
                space_per_unit * [get_text(row, "storage") == storage_row["storage"] for row in rows],
            )
            for storage_row in read_rows(directory, "storage")
        ]

    def __len__(self) -> int:
        return len(self.keys)

    def find_index(self, row: Row, column_name: str = "item") -> int:
        """Return the stock point index for the item in `column_name` of `row`. A single-site item needs no site."""
        point_by_site, site = self.index_by_item_and_site[row[column_name]], get_text(row, "site")
        return next(iter(point_by_site.values())) if len(point_by_site) == 1 and not site else point_by_site[site]
