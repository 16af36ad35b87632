"""The periods of the horizon."""

from pathlib import Path

import numpy as np

from benchmarks.case.tables import BoolArray, FloatArray, Row, get_number, get_numbers, get_text, read_rows


class Periods:
    def __init__(self, directory: Path) -> None:
        rows = read_rows(directory, "periods")
        if not rows:
            raise ValueError("there is no periods.csv")
        self.ids = [row["period"] for row in rows]
        self.index = {period_id: period for period, period_id in enumerate(self.ids)}
        days = get_numbers(rows, "days", 7)
        # The start of each period as a day offset, followed by the end of the horizon.
        self.starts: FloatArray = np.concatenate([[0], np.cumsum(days)])
        self.working_days: FloatArray = np.array(
            [get_number(row, "working_days", calendar_days) for row, calendar_days in zip(rows, days, strict=True)]
        )
        self.exchange_rate = get_numbers(rows, "exchange_rate", 1)

    def __len__(self) -> int:
        return len(self.ids)

    def find_index(self, row: Row) -> int:
        return self.index[row["period"]]

    def build_range_mask(self, row: Row, first_column: str = "valid_from", last_column: str = "valid_to") -> BoolArray:
        """Return a mask of the periods from `first_column` to `last_column` of `row`, inclusive.

        A blank cell leaves that end of the range unbounded.
        """
        period_indices = np.arange(len(self))
        return (period_indices >= self.index.get(get_text(row, first_column), 0)) & (
            period_indices <= self.index.get(get_text(row, last_column), len(self))
        )
