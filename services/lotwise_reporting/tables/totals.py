"""The total rows of a table: their labels, and the detail rows that each one sums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lotwise_model.arrays import BoolArray, FloatArray, IntArray, sum_rows_by_group
from lotwise_model.results.report import Level


@dataclass(frozen=True, eq=False)
class Totals:
    """The total rows of one aggregation level, such as one row for each group."""

    level: Level
    row_count: int
    total_index_by_row: IntArray  # For each detail row, the index of the total row that includes it.
    labels_by_key: Mapping[str, Sequence[str]]  # For each column key, the label of each total row.

    @classmethod
    def create_overall(cls, detail_count: int) -> Self:
        return cls(Level.OVERALL, 1, np.zeros(detail_count, np.int64), {})

    @classmethod
    def from_names(cls, level: Level, name_indices: IntArray, **names_by_key: Sequence[str]) -> Self:
        """Create one total row for each distinct combination of names among the detail rows.

        Args:
            level: The aggregation level of the totals.
            name_indices: For each detail row, its index into every sequence in `names_by_key`.
            **names_by_key: For each column key, the names to group by.
        """
        unique_indices, inverse_indices = np.unique(name_indices, return_inverse=True)
        combinations = [tuple(column[index] for column in names_by_key.values()) for index in unique_indices.tolist()]
        index_by_combination = {combination: index for index, combination in enumerate(dict.fromkeys(combinations))}
        total_index_by_row = np.array([index_by_combination[combination] for combination in combinations], np.int64)[
            inverse_indices
        ]
        return cls(
            level,
            len(index_by_combination),
            total_index_by_row,
            {
                key: [combination[index] for combination in index_by_combination]
                for index, key in enumerate(names_by_key)
            },
        )

    def get_labels(self, key: str) -> Sequence[str]:
        return self.labels_by_key.get(key) or [""] * self.row_count

    def sum_rows(self, grid: FloatArray) -> FloatArray:
        """Sum `grid`, `[detail row, column]`, into `[total row, column]`."""
        return sum_rows_by_group(self.total_index_by_row, grid, self.row_count)

    def compute_mixed_mask(self, codes: IntArray) -> BoolArray:
        """Return a mask of the total rows whose detail rows differ in `codes`, which has one integer per detail row."""
        sample_codes = np.zeros(self.row_count, np.int64)
        sample_codes[self.total_index_by_row] = codes
        return np.bincount(self.total_index_by_row, codes != sample_codes[self.total_index_by_row], self.row_count) > 0
