"""The expected rows of a report's table, and their totals by the rules of docs/reference/reports.md."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

ITEM_TYPES = ("finished", "part", "purchased")
LABELS_BY_LEVEL = {
    "overall": (),
    "group_and_business": ("group", "business"),
    "type_and_unit": ("item_type", "unit"),
    "lane": ("from_site", "site"),
    **{label: (label,) for label in ("group", "business", "site", "supplier", "resource", "customer")},
}


def compute_percentage(numerator, denominator):
    return 100 * numerator / denominator if abs(denominator) > 1e-6 else None


def has_mixed_measures(rows):
    return len({(row.get("item_type"), row.get("unit")) for row in rows}) > 1


@dataclass
class ExpectedTable:
    """The expected detail rows of a report table.

    Each row is a dict of labels and values. A value is a scalar or an array by period.
    """

    key_labels: tuple  # The labels that identify a detail row.
    rows: list
    snapshot_keys: tuple = ()  # Columns, such as stock, that have no total over the periods.
    # For each computed column, a function `(get_sum, rows, period)`. `get_sum(key)` sums another column over `rows`.
    # `period` is a period index, or None for all periods.
    formulas: dict = field(default_factory=dict)
    detail_only_keys: tuple = ()  # Columns that are blank in total rows.
    total_only_keys: tuple = ()  # Columns that are checked only in total rows.
    _row_indexes: dict = field(default_factory=dict)

    def select_rows(self, record):
        """Return the expected detail rows that the report row `record` represents or totals."""
        level = record.get("level", "detail")
        labels = self.key_labels if level == "detail" else LABELS_BY_LEVEL[level]
        row_indexes = self._row_indexes
        if labels not in row_indexes:
            row_indexes[labels] = {}
            for row in self.rows:
                row_indexes[labels].setdefault(tuple(row[label] for label in labels), []).append(row)
        return row_indexes[labels].get(tuple(record[label] for label in labels), [])

    def has_column(self, key):
        return key in self.formulas or not self.rows or key in self.rows[0]

    def compute_value(self, rows, key, period=None):
        if key in self.formulas:
            return self.formulas[key](lambda other_key: self.compute_value(rows, other_key, period), rows, period)
        if period is None and key in self.snapshot_keys:
            return None
        return float(sum(np.sum(row[key]) if period is None else row[key][period] for row in rows))

    def sum_column(self, key):
        return self.compute_value(self.rows, key)

    def compute_quantity_headline(self, key, all_items, metric_key=None, *, skip_zero_totals=False):
        """Return the expected headline metrics of the quantity column `key`, by metric key.

        Only the first item type is totalled, with one metric for each of its three most frequent units in `all_items`.
        """
        item_count_by_measure = Counter((item["item_type"], item["unit"]) for item in all_items)
        present_measures = {(row["item_type"], row["unit"]) for row in self.rows}
        measures = [measure for measure, _ in item_count_by_measure.most_common() if measure in present_measures]
        totals = {
            measure: self.compute_value([row for row in self.rows if (row["item_type"], row["unit"]) == measure], key)
            for measure in sorted(measures, key=lambda measure: ITEM_TYPES.index(measure[0]))
        }
        if skip_zero_totals and any(totals.values()):
            totals = {measure: total for measure, total in totals.items() if total}
        unit_totals = [
            (unit, total) for (item_type, unit), total in totals.items() if item_type == next(iter(totals))[0]
        ]
        metric_key = metric_key or key
        return {
            f"{metric_key}_{unit or 'units'}" if rank else metric_key: total
            for rank, (unit, total) in enumerate(unit_totals[:3] or [("", 0.0)])
        }
