"""A mixed-integer program as plain lists, with a row-wise sparse matrix."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

Terms = list[tuple[int, float]]  # Pairs of a column index and a coefficient.


class Column(NamedTuple):
    cost: float
    lower_bound: float
    upper_bound: float
    is_integer: bool


class Program:
    def __init__(self, period_count: int) -> None:
        self.columns: list[Column] = []
        self.row_bounds: list[tuple[float, float]] = []
        self.row_starts = [0]
        self.entries: Terms = []
        self.period_by_column: dict[int, int] = {}
        self._period_count = period_count

    def add_variable(
        self, cost: float = 0.0, lower_bound: float = 0.0, upper_bound: float = math.inf, is_integer: bool = False
    ) -> int:
        self.columns.append(Column(cost, lower_bound, upper_bound, is_integer))
        return len(self.columns) - 1

    def add_binary(self, cost: float = 0.0) -> int:
        return self.add_variable(cost, upper_bound=1, is_integer=True)

    def add_cost(self, column: int, cost: float) -> None:
        self.columns[column] = self.columns[column]._replace(cost=self.columns[column].cost + cost)

    def get_upper_bound(self, column: int) -> float:
        return self.columns[column].upper_bound

    def add_row(
        self, terms: Iterable[tuple[int, float]], lower_bound: float = -math.inf, upper_bound: float = math.inf
    ) -> None:
        coefficient_by_column: dict[int, float] = defaultdict(float)
        for column, coefficient in terms:
            coefficient_by_column[column] += coefficient
        self.entries += [entry for entry in coefficient_by_column.items() if entry[1]]
        self.row_starts.append(len(self.entries))
        self.row_bounds.append((lower_bound, upper_bound))

    def iter_periods(self) -> Iterator[int]:
        """Yield each period, and assign the variables that are added during an iteration to that period."""
        for period in range(self._period_count):
            first_column = len(self.columns)
            yield period
            self.period_by_column.update(dict.fromkeys(range(first_column, len(self.columns)), period))
